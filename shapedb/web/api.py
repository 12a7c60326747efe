"""The application: the routes of the JSON API, the rule of who may write, and the page's static files."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from shapedb import __version__
from shapedb.database import ShapeDB, connection_of
from shapedb.errors import ShapeDBError, StorageError
from shapedb.support.text import storable
from shapedb.web.guard import STATIC
from shapedb.web.jobs import STORAGE_FAILURE, Jobs
from shapedb.web.originals import Originals
from shapedb.web.routes import adding, browsing, editing, reviewing, searching
from shapedb.web.routes import jobs as job_routes
from shapedb.web.teaching import Teacher


def create_app(db: ShapeDB, *, writable: bool) -> FastAPI:
    """The application for a database. Without `writable`, the routes that serve to change it answer 403.

    The application checks no host, origin or token, so `server.run` wraps it in a `RequestGuard`.
    """
    connection = connection_of(db)
    jobs, originals, teacher = Jobs(), Originals(connection.store), Teacher(connection)

    def require_writable() -> None:
        if not writable:
            raise HTTPException(403, "the server is read-only; start it with --writable")

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        if writable and not connection.store.readonly:
            try:
                originals.relink()
            except StorageError as error:  # The page still works, with silhouettes, and the next start tries again.
                logging.getLogger("shapedb").warning("the paths of the originals were not updated: %s", error)
        yield
        jobs.stop()
        originals.discard_uploads()

    reading, writing = APIRouter(), APIRouter(dependencies=[Depends(require_writable)])
    browsing.add_routes(reading, db, storable(originals.folder.name) if writable else None)
    searching.add_routes(reading, db)
    job_routes.add_routes(reading, db, jobs)
    editing.add_routes(writing, db, teacher)
    adding.add_routes(writing, connection, jobs, originals)
    reviewing.add_routes(writing, db, jobs, teacher)
    # The interactive documentation is off: it loads its scripts from the network.
    app = FastAPI(title="shapedb", version=__version__, docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_exception_handler(ShapeDBError, _error_response)
    app.include_router(reading, prefix="/api")
    app.include_router(writing, prefix="/api")
    app.mount("/", StaticFiles(directory=STATIC, html=True))
    return app


def _error_response(request: Request, error: Exception) -> JSONResponse:
    """Answer 422 with the message for bad input, and 503 without it for a failure of the database."""
    if not isinstance(error, StorageError):
        return JSONResponse({"detail": storable(str(error))}, 422)
    logging.getLogger("shapedb").error("error: %s", error)  # The message names paths, which clients should not see.
    return JSONResponse({"detail": STORAGE_FAILURE}, 503)
