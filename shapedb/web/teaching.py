"""Teaching the segmenter from reviewed outlines, and undoing that."""

import secrets
from dataclasses import replace
from typing import NamedTuple

from fastapi import HTTPException

from shapedb.config import ReadOptions
from shapedb.database.connection import Connection, stored_shape
from shapedb.database.reviewing import reading_options
from shapedb.errors import InputError
from shapedb.ingest.reviewed import page_of, review_of
from shapedb.pictures.photographs import Photograph, photograph
from shapedb.readers.images.examples import read_example
from shapedb.segmentation import taught
from shapedb.segmentation.interactive import filled
from shapedb.segmentation.teaching import Example, distinct
from shapedb.storage import browsing
from shapedb.storage.reader import EVERYTHING
from shapedb.storage.schema import ShapeRow
from shapedb.storage.store import TaughtSegmenterRow
from shapedb.web.jobs import RunningJob

# The server keeps this many earlier segmenters for undoing. Each can take megabytes.
_MOST_UNDOABLE = 5
_RGB_CHANNELS = (0, 1, 2, "red", "green", "blue")


class _Replacement(NamedTuple):
    before: bytes | None
    after_id: int | None


class Teacher:
    """Changes a database's taught segmenter. The history does not record that, so its tickets last while this does."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._undoable: dict[str, _Replacement] = {}

    def teach(self, job: RunningJob) -> None:
        """Add the pictures with reviewed outlines to the examples, the latest first while there is room, and fit."""
        from shapedb.database.teaching import MOST_EXAMPLES, teach_examples

        before = self._current()
        stored = taught.examples_in(before.data) if before.data else []
        new, warnings = self._examples(job, MOST_EXAMPLES)
        if not new:
            raise InputError("there is nothing to learn from: correct or accept the outline of a photograph first")
        examples = distinct([*stored, *new])
        if len(examples) > MOST_EXAMPLES:
            warnings.append(f"the segmenter keeps {MOST_EXAMPLES} examples; make it forget them to teach it others")
        job.begin("Teaching the segmenter")
        report = teach_examples(self._connection, examples[:MOST_EXAMPLES], "auto", False, job.progress)
        job.status.undo = self._ticket(before)
        job.status.taught = replace(report, warnings=[*warnings, *report.warnings])

    def forget(self) -> str:
        """Drop the taught segmenter, and return the ticket that undoes this."""
        before = self._current()
        with self._connection.store.writing() as writer:
            writer.store_taught(None)
        return self._ticket(before)

    def undo(self, ticket: str) -> bool:
        """Undo a change if this object gave the ticket, and return whether it did. Raises a 409 after a later one."""
        if (replacement := self._undoable.get(ticket)) is None:
            return False
        with self._connection.store.writing() as writer:
            if writer.settings_and_taught_id()[1] != replacement.after_id:
                raise HTTPException(409, "the segmenter has been taught again since, so nothing was undone")
            writer.store_taught(replacement.before)
        self._undoable.pop(ticket, None)
        return True

    def _current(self) -> TaughtSegmenterRow:
        self._connection.store.refresh_settings()
        return self._connection.store.taught

    def _ticket(self, before: TaughtSegmenterRow) -> str:
        ticket = secrets.token_hex(8)
        self._undoable[ticket] = _Replacement(before.data, self._current().id)
        for old in list(self._undoable)[:-_MOST_UNDOABLE]:
            self._undoable.pop(old, None)
        return ticket

    def _examples(self, job: RunningJob, most: int) -> tuple[list[Example], list[str]]:
        """Up to `most` examples from reviewed outlines, and a warning for each that is of no use."""
        job.begin("Collecting reviewed outlines")
        with self._connection.store.reading() as reader:
            ids = browsing.select_ids(reader, EVERYTHING, "", "reviewed")[0]
            rows = sorted(reader.rows(ids).values(), reverse=True)
        examples, warnings, seen = list[Example](), list[str](), set()
        for done, row in enumerate(rows):
            job.progress(done, len(rows))
            if (picture := _picture_of(row)) in seen or len(examples) == most:
                continue
            seen.add(picture)
            try:
                if (photo := photograph(self._connection, row.id)) is None:
                    raise InputError("its picture has been moved or changed")
                examples.append(self._example(row, photo, warnings))
            except InputError as error:
                warnings.append(f"{row.name}: {error}")
        return examples, warnings

    def _example(self, row: ShapeRow, photo: Photograph, warnings: list[str]) -> Example:
        """A picture, with the mask of all its stored shapes. Unmarked objects would be learned as background."""
        with self._connection.store.reading() as reader:
            of_file = reader.shapes_by_source([row.source or 0])[row.source or 0]
            rows = [other for other in of_file if _picture_of(other) == _picture_of(row)]
            descriptions = reader.descriptions([other.id for other in rows])
        if unreviewed := sum(review_of(other) is None for other in rows):
            warnings.append(f"{row.name}: {unreviewed:,} unreviewed outline(s) in its picture were taken as right")
        mask = filled([], photo.pixels.shape)
        for other in rows:
            rings = stored_shape(other, descriptions[other.id]).outlines
            mask |= filled([photo.to_pixels(ring) for ring in rings], mask.shape)
        options = reading_options(self._connection, row)
        # The photograph is RGB. Any other channel has been selected in decoding it.
        channel = options.channel if options.channel in _RGB_CHANNELS else None
        return read_example(photo.pixels, mask > 0, ReadOptions(crop=options.crop, channel=channel))


def _picture_of(row: ShapeRow) -> tuple[int | None, str]:
    """What the shapes of one picture have in common: their file, and their page in it."""
    return row.source, page_of(row, row.name.partition("#")[0])
