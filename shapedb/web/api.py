"""The routes."""

import logging
import threading
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path, PureWindowsPath
from typing import Annotated, TypeVar

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, UploadFile
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from shapedb.config import DescribeOptions
from shapedb.database import ShapeDB
from shapedb.errors import InputError, ShapeDBError, StorageError
from shapedb.matching.comparison import method_used
from shapedb.matching.registry import AUTO, methods_for
from shapedb.readers import read_bytes
from shapedb.results import Hit, Record
from shapedb.shape import Shape
from shapedb.standalone import describer_for
from shapedb.support.text import storable
from shapedb.web import models
from shapedb.web.models import Answer, Drawing, Found, StoredShape

Item = TypeVar("Item", Hit, Record)

_MOST_PARTS = 1000
# A small upload can unpack to a large image, so few are decoded at once.
_DECODING = threading.Semaphore(2)


def create_app(db: ShapeDB, *, writable: bool) -> FastAPI:
    # The interactive documentation is off: it loads its scripts from the network.
    app = FastAPI(title="shapedb", version=version("shapedb"), docs_url=None, redoc_url=None)
    app.add_exception_handler(ShapeDBError, _explain)
    app.include_router(_reading_routes(db, writable), prefix="/api")
    app.include_router(_writing_routes(db, writable), prefix="/api")
    app.mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True))
    return app


def _reading_routes(db: ShapeDB, writable: bool) -> APIRouter:
    routes = APIRouter()

    @routes.get("/info")
    def info() -> models.Info:
        methods = [
            AUTO,
            *(method.name for method in methods_for(DescribeOptions(**db.settings["describe"]), special=True)),
        ]
        return models.Info(shapes=len(db), labels=db.labels(), methods=methods, writable=writable)

    @routes.get("/shapes")
    def browse(
        label: str | None = None,
        limit: Annotated[int, Query(ge=1, le=models.MOST_LISTED)] = 24,
        offset: Annotated[int, Query(ge=0)] = 0,
    ) -> models.Page:
        records = list(db.records(label=label, limit=limit + 1, offset=offset))
        return models.Page(shapes=[_stored(*pair) for pair in _drawn(db, records[:limit])], more=len(records) > limit)

    @routes.get("/shapes/{shape_id}")
    def get(shape_id: int) -> StoredShape:
        return _stored(_record(db, shape_id), db.get(shape_id))

    @routes.get("/shapes/{shape_id}/similar")
    def similar(shape_id: int, options: Annotated[models.Searching, Query()]) -> Answer:
        """Search from a stored shape."""
        return _answer(db, _record(db, shape_id), db.get(shape_id), 1, options)

    @routes.post("/search")
    def search(file: UploadFile, options: Annotated[models.SearchingUpload, Query()]) -> Answer:
        """Search from an uploaded file, in any format that shapedb reads."""
        shape, parts = _extract(db, file, options)
        return _answer(db, shape, shape, parts, options)

    return routes


def _writing_routes(db: ShapeDB, writable: bool) -> APIRouter:
    def allowed() -> None:
        if not writable:
            raise HTTPException(403, "the server is read-only; start it with --writable")

    routes = APIRouter(dependencies=[Depends(allowed)])

    @routes.post("/shapes", status_code=201)
    def add(file: UploadFile, options: Annotated[models.Adding, Query()]) -> models.Added:
        shape = _extract(db, file, options)[0]
        shape_id = db.add(shape, label=options.label)
        return models.Added(**dict(_stored(_record(db, shape_id), db.get(shape_id))), warnings=_warnings(shape))

    @routes.patch("/shapes/{shape_id}")
    def relabel(shape_id: int, change: models.Labelling) -> StoredShape:
        db.relabel(shape_id, change.label)
        return _stored(_record(db, shape_id), db.get(shape_id))

    @routes.delete("/shapes/{shape_id}", status_code=204)
    def remove(shape_id: int) -> None:
        db.remove(_record(db, shape_id).id)

    return routes


def _explain(request: Request, error: Exception) -> JSONResponse:
    if not isinstance(error, StorageError):
        return JSONResponse({"detail": storable(str(error))}, 422)
    logging.getLogger("shapedb").error("error: %s", error)  # It names paths, which clients need not see.
    return JSONResponse({"detail": "the database cannot be used just now; the server's log says why"}, 503)


def _extract(db: ShapeDB, file: UploadFile, options: models.Extracting) -> tuple[Shape, int]:
    """The wanted shape of an upload, and how many it holds. The file's name only tells its format."""
    name = PureWindowsPath(storable(file.filename or "upload")).name[-200:]
    reading = describer_for(db.settings, options.model_dump(include={"polarity", "outline", "keep"})).reading
    wanted, first_error, count = None, None, 0
    with _DECODING:
        for item in read_bytes(file.file.read(), name, reading):
            if isinstance(item, InputError):
                first_error = first_error or item
            elif (count := count + 1) == options.part:
                wanted = item
            if count == _MOST_PARTS:
                break
    if wanted is None:
        raise first_error if first_error and not count else InputError(f"{name}: it has only {count} shapes")
    return wanted, count


def _record(db: ShapeDB, shape_id: int) -> Record:
    for record in db.records(ids=shape_id):
        return record
    raise HTTPException(404, "there is no such shape")


def _drawn(db: ShapeDB, items: list[Item]) -> list[tuple[Item, Shape]]:
    """Each with its geometry, but for any that has been removed since."""
    drawn = []
    for item in items:
        with suppress(InputError):
            drawn.append((item, db.get(item.id)))
    return drawn


def _warnings(shape: Shape) -> list[str]:
    return [storable(warning) for warning in shape.warnings]


def _stored(record: Record, shape: Shape) -> StoredShape:
    return StoredShape(**vars(record), drawing=Drawing.of(shape))


def _answer(db: ShapeDB, query: Shape | Record, shape: Shape, parts: int, options: models.Searching) -> Answer:
    hits = db.search(query, **options.model_dump(include=set(models.Searching.model_fields)))
    return Answer(
        query=shape.name,
        parts=parts,
        method=hits[0].method if hits else method_used(options.method, shape, db.settings),
        drawing=Drawing.of(shape),
        hits=[Found(**vars(hit), drawing=Drawing.of(found, hit)) for hit, found in _drawn(db, hits)],
        warnings=_warnings(shape),
    )
