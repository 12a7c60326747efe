"""The routes that compare a query with the stored shapes."""

from typing import Annotated

from fastapi import APIRouter, Query, UploadFile

from shapedb.database import ShapeDB
from shapedb.web import listing, models
from shapedb.web.classifying import classify_upload
from shapedb.web.curation_models import ClassifiedFile, Classifying
from shapedb.web.models import Answer
from shapedb.web.searching import find_in_upload, search_and_draw
from shapedb.web.uploads import extract


def add_routes(reading: APIRouter, db: ShapeDB) -> None:
    @reading.get("/shapes/{shape_id}/similar")
    def similar(shape_id: int, options: Annotated[models.Searching, Query()]) -> Answer:
        """Search from a stored shape."""
        return search_and_draw(db, listing.record(db, shape_id), db.get(shape_id), 1, options)

    @reading.post("/search")
    def search(file: UploadFile, options: Annotated[models.SearchingUpload, Query()]) -> Answer:
        """Search from an uploaded file, in any format that shapedb reads."""
        shape, parts = extract(db, file, options)
        return search_and_draw(db, shape, shape, parts, options)

    @reading.post("/find")
    def find(file: UploadFile) -> models.Scene:
        """The stored shapes that appear in an uploaded picture, best first."""
        return find_in_upload(db, file)

    @reading.post("/classify")
    def classify(file: UploadFile, options: Annotated[Classifying, Query()]) -> ClassifiedFile:
        """The nearest label of each shape in an uploaded file."""
        return classify_upload(db, file, options)
