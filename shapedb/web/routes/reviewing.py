"""The routes that correct outlines, and that teach the segmenter from them."""

from fastapi import APIRouter

from shapedb.database import ShapeDB, connection_of
from shapedb.storage.journal import Recording
from shapedb.web import listing, models, outlines
from shapedb.web.curation_models import Canvas, Correction, Outline, Undoable
from shapedb.web.job_models import Job
from shapedb.web.jobs import Jobs
from shapedb.web.teaching import Teacher


def add_routes(writing: APIRouter, db: ShapeDB, jobs: Jobs, teacher: Teacher) -> None:
    connection = connection_of(db)

    @writing.get("/shapes/{shape_id}/outline")
    def canvas(shape_id: int) -> Canvas:
        """The picture on which to correct a shape's outline, encoded anew."""
        return outlines.canvas_of(connection, listing.record(db, shape_id).id)

    @writing.post("/shapes/{shape_id}/outline/preview")
    def preview(shape_id: int, correction: Correction) -> Outline:
        """The outline that these strokes would give. Nothing is stored."""
        return outlines.preview(connection, listing.record(db, shape_id).id, correction.strokes)

    @writing.put("/shapes/{shape_id}/outline")
    def save(shape_id: int, correction: Correction) -> models.Changed:
        """Store a reviewed outline, which outlasts later ingests. With any stroke, the shape gets a new id."""
        recording = Recording("review", keep_empty=True)
        new_id = outlines.save(connection, listing.record(db, shape_id).id, correction.strokes, recording)
        return models.Changed(**dict(listing.stored(db, new_id)), undo=recording.ticket)

    @writing.post("/segmenter", status_code=202)
    def teach() -> Job:
        """Start teaching the segmenter from the reviewed outlines."""
        return jobs.start("teach", teacher.teach)

    @writing.delete("/segmenter")
    def forget() -> Undoable:
        """Drop what the segmenter was taught."""
        return Undoable(undo=teacher.forget())
