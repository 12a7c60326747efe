"""The routes that receive files in pieces and ingest them, and that read stored files again."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Query, Request
from starlette.concurrency import run_in_threadpool

from shapedb.database.connection import Connection
from shapedb.errors import UsageError
from shapedb.readers import limits
from shapedb.web.ingesting import add_files, read_again
from shapedb.web.job_models import AddingFiles, Job, Rereading, Upload
from shapedb.web.jobs import Jobs
from shapedb.web.originals import Originals

_LONGEST_PATH = 4096


def add_routes(writing: APIRouter, connection: Connection, jobs: Jobs, originals: Originals) -> None:
    @writing.post("/uploads", status_code=201)
    def start_upload() -> Upload:
        """Start sending a set of files."""
        with _disk_errors():
            return Upload(id=originals.start_upload())

    @writing.put("/uploads/{upload_id}/files/{number}", status_code=204)
    async def send_piece(
        upload_id: str,
        number: Annotated[int, Path(ge=0, le=limits.SHAPES)],
        path: Annotated[str, Query(max_length=_LONGEST_PATH, description="Its name, after any folders.")],
        request: Request,
        offset: Annotated[int, Query(ge=0)] = 0,
    ) -> None:
        """Send the bytes of a file from `offset` on, as the body. A large file takes several requests."""
        with _disk_errors():
            await run_in_threadpool(originals.upload(upload_id).write, number, path, offset, await request.body())

    @writing.delete("/uploads/{upload_id}", status_code=204)
    def discard_upload(upload_id: str) -> None:
        originals.upload(upload_id, take=True).discard()

    @writing.post("/uploads/{upload_id}/ingest", status_code=202)
    def ingest_upload(upload_id: str, options: AddingFiles) -> Job:
        """Start adding the files that were sent. They are kept in a folder beside the database."""
        originals.upload(upload_id)
        connection.describer(options.reading.keywords())  # A wrong option is refused while the files are still there.
        if options.label and options.label_from:
            raise UsageError("give either a label or where to take labels from, not both")
        return jobs.start("add", partial(add_files, connection, originals, upload_id, options))

    @writing.post("/rereadings", status_code=202)
    def reread(options: Rereading) -> Job:
        """Start reading the files of these shapes again."""
        connection.describer(options.reading.keywords())
        return jobs.start("reread", partial(read_again, connection, options))


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HTTPException(507, f"the folder of originals cannot be written: {error.strerror}") from error
