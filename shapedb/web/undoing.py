"""Additions and relabellings that can be taken back, for as long as the shape has not changed again."""

import secrets
import threading
from typing import NamedTuple

from fastapi import HTTPException

from shapedb.database import ShapeDB
from shapedb.storage.reader import valid_ids
from shapedb.storage.schema import ShapeRow
from shapedb.support.text import label_text

_REMEMBERED = 1000


class _Change(NamedTuple):
    """A shape's row before, which an addition has not, and after."""

    before: ShapeRow | None
    after: ShapeRow


class History:
    """The latest changes made through one server, by ticket. Each reads and writes in one transaction."""

    def __init__(self, db: ShapeDB) -> None:
        self._db, self._lock = db, threading.Lock()
        self._changes: dict[str, _Change] = {}

    def added(self, shape_id: int) -> str:
        with self._db._store.reading() as reader:
            return self._ticket(_Change(None, _only(reader.rows([shape_id]))))

    def relabel(self, shape_id: int, label: str | None) -> str:
        with self._db._store.writing() as writer:
            before = _only(writer.rows(valid_ids(shape_id)))
            writer.relabel({shape_id: label_text(label) or None})
            after = _only(writer.rows([shape_id]))
        return self._ticket(_Change(before, after))

    def undo(self, ticket: str) -> None:
        change = self._changes.get(ticket)
        if change is None:
            raise HTTPException(404, "this change is already undone, or no longer remembered")
        before, after = change
        with self._db._store.writing() as writer:
            if writer.rows([after.id]).get(after.id) != after:
                raise HTTPException(409, "the shape has been changed or removed since, so nothing was undone")
            if before is None:
                writer.remove([after.id])
            else:
                writer.relabel({after.id: before.label})
        with self._lock:
            self._changes.pop(ticket, None)

    def _ticket(self, change: _Change) -> str:
        ticket = secrets.token_hex(8)
        with self._lock:
            self._changes[ticket] = change
            if len(self._changes) > _REMEMBERED:
                del self._changes[next(iter(self._changes))]
        return ticket


def _only(rows: dict[int, ShapeRow]) -> ShapeRow:
    for row in rows.values():
        return row
    raise HTTPException(404, "there is no such shape")
