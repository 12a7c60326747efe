"""Storing a person's review of an outline. `ingest.reviewed` says how it outlasts later ingests."""

import json
from typing import Any

from shapedb.config import ReadOptions
from shapedb.database.connection import Connection
from shapedb.descriptors.describe import entry_of
from shapedb.errors import InputError
from shapedb.ingest.reviewed import REVIEWED, new_review
from shapedb.shape import Shape
from shapedb.storage.journal import Recording
from shapedb.storage.reader import Reader
from shapedb.storage.schema import ShapeRow
from shapedb.support.text import metadata_json


def reading_options(connection: Connection, row: ShapeRow) -> ReadOptions:
    """The options with which a stored shape's file was read. Raises InputError if it is from no file."""
    defaults = connection.describer({}).read
    with connection.store.reading() as reader:
        for source in reader.sources_with("id", [row.source or 0]):
            return defaults.updated(json.loads(source.options))
    raise InputError(f"{row.name}: it was not read from a stored file")


def review_outline(connection: Connection, shape_id: int, corrected: Shape | None, recording: Recording) -> int:
    """Mark a shape's outline as right, or replace it. Either way its mask confidence becomes 1.

    Args:
        connection: The open database.
        shape_id: A shape that was ingested from a picture.
        corrected: The right outline, in the stored shape's coordinates and unit, or None to accept the stored one. Its
            metadata overrides the stored shape's, where None drops a key.
        recording: The change in the history.

    Returns:
        The shape's id. A corrected shape has a new one, since the blobs under an id never change.

    Raises:
        InputError: There is no such shape, or it is from no file.
    """
    row, description = connection.stored(shape_id)
    review = new_review(row, description, reading_options(connection, row))
    entry = corrected and entry_of(corrected, connection.store.settings.describe)
    overrides: dict[str, Any] = corrected.metadata if corrected else {}
    recording.detail = f"{row.name} {'corrected' if corrected else 'accepted'}"
    with connection.store.writing(recording) as writer:
        row = _current_row(writer, shape_id)
        kept = {key: value for key, value in json.loads(row.metadata).items() if key not in overrides}
        metadata = kept | {key: value for key, value in overrides.items() if value is not None} | {REVIEWED: review}
        row = row._replace(metadata=metadata_json(metadata), mask_confidence=1.0)
        if entry:
            writer.delete([shape_id])
            [new_id] = writer.add([entry], [row.source or 0])
            row = row._replace(id=new_id, **entry.size._asdict())
        writer.edit([row])
    return row.id


def _current_row(reader: Reader, shape_id: int) -> ShapeRow:
    """The shape's row as it is under the write lock, since another client may have just relabelled or removed it."""
    for row in reader.rows([shape_id]).values():
        return row
    raise InputError(f"there is no shape {shape_id}")
