"""The routes that list, show and download the stored shapes."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from shapedb.database import ShapeDB, connection_of
from shapedb.support.spreadsheets import MEDIA_TYPES
from shapedb.web import downloads, listing, models, outlines
from shapedb.web.curation_models import Canvas, Ids, Table
from shapedb.web.models import StoredShape


def add_routes(reading: APIRouter, db: ShapeDB, originals_name: str | None) -> None:
    @reading.get("/info")
    def info() -> models.Info:
        return listing.info(db, originals_name)

    @reading.get("/shapes")
    def browse(options: Annotated[models.Paging, Query()]) -> models.Page:
        return listing.page(db, options)

    @reading.get("/ids")
    def ids(options: Annotated[models.Browsing, Query()]) -> Ids:
        """The ids on all the pages of `GET /api/shapes`."""
        return Ids(ids=listing.selected_ids(db, options)[0])

    @reading.get("/drawings")
    def drawings(ids: Annotated[list[int], Query(max_length=models.MOST_LISTED)]) -> list[StoredShape]:
        """Those of these shapes that are stored, in the same order."""
        return listing.drawn(db, ids)

    @reading.get("/shapes/{shape_id}")
    def get(shape_id: int) -> StoredShape:
        return listing.stored(db, shape_id)

    @reading.get("/shapes/{shape_id}/photograph")
    def photograph(shape_id: int, side: Annotated[int, Query(ge=16, le=1024)] = 256) -> Canvas | None:
        """The picture that a shape was read from, cropped to it and encoded anew, `side` pixels long.

        Null if it was read from no picture, or if that has been moved or changed.
        """
        return outlines.thumbnail(connection_of(db), listing.record(db, shape_id).id, side)

    @reading.get("/map")
    def map_(options: Annotated[models.Comparing, Query()]) -> models.Map:
        """The shapes, or a sample of them, laid out so that those that are alike lie together."""
        return listing.map_of(db, options)

    @reading.post("/spreadsheet")
    def spreadsheet(table: Table) -> Response:
        """A CSV or xlsx file, with the names, labels, measurements and metadata of any stored shapes in it."""
        headers = {"Content-Disposition": f'attachment; filename="shapes.{table.format}"'}
        return Response(downloads.spreadsheet(db, table), headers=headers, media_type=MEDIA_TYPES[table.format])
