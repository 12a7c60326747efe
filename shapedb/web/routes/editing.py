"""The routes that add one shape, that label and remove shapes, and that undo any change."""

import logging
from dataclasses import replace
from pathlib import PurePath
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Response, UploadFile

from shapedb.database import ShapeDB, connection_of
from shapedb.storage.history import ConflictError, UnknownChangeError, list_tickets
from shapedb.storage.journal import Recording
from shapedb.storage.reader import valid_ids
from shapedb.support.text import label_text
from shapedb.web import listing, models
from shapedb.web.curation_models import ChangedMany, Ids, LabellingMany, PastChange, Suggestions
from shapedb.web.suggestions import suggest
from shapedb.web.teaching import Teacher
from shapedb.web.uploads import extract, warnings_of

_MOST_CHANGES = 200


def add_routes(writing: APIRouter, db: ShapeDB, teacher: Teacher) -> None:
    connection = connection_of(db)

    @writing.post("/shapes", status_code=201)
    def add(file: UploadFile, options: Annotated[models.Adding, Query()]) -> models.Added:
        """Add one shape of a file, without keeping the file."""
        shape = extract(db, file, options)[0]
        recording = Recording("add", shape.name)
        shape_id = connection.add(shape.renamed(label=label_text(options.label)), recording)
        return models.Added(**dict(listing.stored(db, shape_id)), undo=recording.ticket, warnings=warnings_of(shape))

    @writing.patch("/shapes/{shape_id}")
    def relabel(shape_id: int, change: models.Labelling) -> models.Changed:
        recording = Recording("relabel", keep_empty=True)  # The ticket must work even if the label is unchanged.
        connection.relabel([listing.record(db, shape_id).id], label_text(change.label) or None, recording)
        return models.Changed(**dict(listing.stored(db, shape_id)), undo=recording.ticket)

    @writing.delete("/shapes/{shape_id}", status_code=204)
    def remove(shape_id: int, response: Response) -> None:
        """Remove a shape. The header `Undo-Ticket` holds what `POST /api/undo/{ticket}` takes to undo this."""
        recording = Recording("remove")
        connection.remove([listing.record(db, shape_id).id], recording)
        response.headers["Undo-Ticket"] = recording.ticket

    @writing.get("/suggestions")
    def suggestions(after: int = 0) -> Suggestions:
        """Labels for the first unlabelled shapes whose ids are above `after`, the most confident first."""
        return suggest(db, after)

    @writing.post("/labels")
    def relabel_many(change: LabellingMany) -> ChangedMany:
        """Label several shapes, as one change."""
        recording = Recording("relabel", keep_empty=True)
        count = connection.relabel(valid_ids(change.ids), label_text(change.label) or None, recording)
        return ChangedMany(shapes=count, undo=recording.ticket)

    @writing.post("/removals")
    def remove_many(shapes: Ids) -> ChangedMany:
        """Remove several shapes, as one change."""
        recording = Recording("remove", keep_empty=True)
        return ChangedMany(shapes=connection.remove(valid_ids(shapes.ids), recording), undo=recording.ticket)

    @writing.get("/history")
    def history() -> list[PastChange]:
        """The latest changes that can be undone, whoever made them, the latest first."""
        with connection.store.reading() as reader:
            changes = list_tickets(reader, _MOST_CHANGES)
        # The detail of an ingest is a path on the server, of which clients see only the end.
        return [
            PastChange(
                change=replace(each, detail=PurePath(each.detail).name) if each.kind == "ingest" else each, undo=ticket
            )
            for each, ticket in changes
        ]

    @writing.post("/undo/{ticket}", status_code=204)
    def undo(ticket: str) -> None:
        """Take back a change, unless its shapes have changed since."""
        if teacher.undo(ticket):
            return
        try:
            # Quoting leaves plain ASCII, which a database server can take in any encoding.
            connection.undo(None, quote(ticket, errors="replace"))
        except UnknownChangeError as error:
            raise HTTPException(404, str(error)) from None
        except ConflictError as error:
            # The full reason can name the server's paths.
            logging.getLogger("shapedb").info("%s", error)
            raise HTTPException(409, "a shape has been changed or removed since, so nothing was undone") from None
