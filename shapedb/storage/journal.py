"""The undo log: recording what a transaction does, so that `history.undo` can revert it.

A change is one ingest, addition, relabelling, removal or review of an outline, and may span any number of commits. It
is stored as one row of `changes`, and one row of `change_steps` for each statement. Rows are recorded by column name,
so a new nullable column needs no work here.
"""

import io
import json
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from sqlalchemy import Connection, Table, delete, func, insert, select, update

from shapedb.storage.schema import change_steps, changes, shapes
from shapedb.support.text import storable

#: The history holds at most this many changes. The oldest are dropped first.
MAX_CHANGES = 1000
#: This many of the latest changes are kept whatever their size.
ALWAYS_KEPT = 10
#: Older changes are dropped while the history is larger than this.
MAX_BYTES = 256 << 20
_MAX_DETAIL_LENGTH = 200

Action: TypeAlias = Literal["insert", "update", "delete"]
Row: TypeAlias = dict[str, Any]

# The oldest change's id, the newest change's id, the history's size in bytes, and the last step's id.
_TOTALS = select(
    func.coalesce(func.min(changes.c.id), 0),
    func.coalesce(func.max(changes.c.id), 0),
    func.coalesce(func.sum(changes.c.bytes), 0),
    select(func.coalesce(func.max(change_steps.c.id), 0)).scalar_subquery(),
)


@dataclass
class Recording:
    """A change that is being made. Every transaction that is given this object becomes part of that change."""

    kind: Literal["ingest", "add", "relabel", "remove", "review"]
    #: A few words that distinguish the change from others of its kind.
    detail: str = ""
    #: Whether the change enters the history even if it modifies nothing.
    keep_empty: bool = False
    #: A random token that identifies the change permanently. Its id could be used again after a restore.
    ticket: str = field(default_factory=lambda: secrets.token_hex(8))
    #: The change's id, which is set just before its first commit.
    id: int | None = None
    #: The ids of the shapes that the change has edited, so that each is counted once.
    edited: set[int] = field(default_factory=set)


class Step(NamedTuple):
    """What one statement did to one table.

    Attributes:
        table: The table's name.
        action: The kind of statement.
        keys: The primary keys of the affected rows.
        rows: For a deletion, the whole rows. For an update, each row's changed columns as [before, after]. For an
            insertion, nothing.
    """

    table: str
    action: Action
    keys: list[int]
    rows: list[Row]


class Journal:
    """Records the steps of one transaction, as part of the change `recording`.

    `last_id` is the highest shape id before the transaction. A shape above it is new, so does not count as edited.
    """

    def __init__(self, connection: Connection, recording: Recording, last_id: int) -> None:
        self._connection, self._recording, self._last_id = connection, recording, last_id
        self._change_id: int | None = None
        self._is_new, self._last_step = False, 0
        self._totals = {"added": 0, "removed": 0, "edited": 0, "bytes": 0}

    def record(self, table: Table, action: Action, keys: Sequence[int], rows: Sequence[Row] = ()) -> None:
        """Add a step. The arguments are the fields of `Step`."""
        if not keys and not rows:
            return
        change_id = self._ensure_change_id()
        text, blobs = _encode(rows)
        ranges = json.dumps(_to_ranges(keys))
        self._last_step += 1
        step = {"id": self._last_step, "change": change_id, "table_name": table.name, "action": action}
        self._connection.execute(insert(change_steps), step | {"key_ranges": ranges, "images": text, "blobs": blobs})
        self._totals["bytes"] += len(ranges) + len(text) + len(blobs)
        if table is shapes and action == "update":
            edited = {key for key in keys if key <= self._last_id} - self._recording.edited
            self._recording.edited |= edited
            self._totals["edited"] += len(edited)
        elif table is shapes:
            self._totals["added" if action == "insert" else "removed"] += len(keys)

    def finish(self) -> None:
        """Insert or update the change's row in `changes`. Call this just before the commit."""
        recording = self._recording
        if self._change_id is None and not recording.keep_empty:
            return
        recording.id = self._ensure_change_id()
        if self._is_new:
            detail = storable(recording.detail)
            detail = detail if len(detail) <= _MAX_DETAIL_LENGTH else detail[: _MAX_DETAIL_LENGTH - 3] + "..."
            row = {"id": recording.id, "ticket": recording.ticket, "kind": recording.kind, "detail": detail}
            self._connection.execute(insert(changes), row | self._totals | {"time": int(time.time())})
        else:
            sums = {name: changes.c[name] + count for name, count in self._totals.items()}
            self._connection.execute(update(changes).where(changes.c.id == recording.id).values(sums))

    def _ensure_change_id(self) -> int:
        """The id of the change that the steps belong to. The first call continues the change or starts a new one."""
        if self._change_id is None:
            oldest, newest, size, self._last_step = self._connection.execute(_TOTALS).one()
            recording = self._recording
            if recording.id is not None:
                query = select(changes.c.id).where(changes.c.id == recording.id, changes.c.ticket == recording.ticket)
                self._change_id = self._connection.scalar(query)
                if self._change_id is None:  # The earlier commits were undone or forgotten while the change ran.
                    recording.detail, recording.edited = f"(the rest of) {recording.detail}", set()
            if self._change_id is None:
                self._change_id, self._is_new = newest + 1, True
                self._trim(oldest, self._change_id, size)
        return self._change_id

    def _trim(self, oldest: int, newest: int, size: int) -> None:
        """Drop the oldest changes, until the history is within `MAX_CHANGES` and `MAX_BYTES`."""
        last_dropped = newest - MAX_CHANGES
        if size > MAX_BYTES:
            older = select(changes.c.id, changes.c.bytes).where(changes.c.id <= newest - ALWAYS_KEPT)
            for change_id, change_size in self._connection.execute(older.order_by(changes.c.id)).all():
                if size > MAX_BYTES:
                    last_dropped, size = max(last_dropped, change_id), size - change_size
        if last_dropped >= oldest:
            self._connection.execute(delete(change_steps).where(change_steps.c.change <= last_dropped))
            self._connection.execute(delete(changes).where(changes.c.id <= last_dropped))


def steps_in_reverse(connection: Connection, change_id: int) -> Iterator[Step]:
    """A change's steps, the last first. They are read one by one, because the steps of a removal can be large."""
    ids = select(change_steps.c.id).where(change_steps.c.change == change_id).order_by(change_steps.c.id.desc())
    for step_id in connection.scalars(ids).all():
        row = connection.execute(select(change_steps).where(change_steps.c.id == step_id)).one()
        yield Step(row.table_name, row.action, expand_key_ranges(row.key_ranges), _decode(row.images, row.blobs))


def expand_key_ranges(key_ranges: str) -> list[int]:
    """The keys that a step's `key_ranges` column lists as [first, last] ranges."""
    return [key for first, last in json.loads(key_ranges) for key in range(first, last + 1)]


def _to_ranges(keys: Iterable[int]) -> list[list[int]]:
    """Each run of consecutive keys as [first, last], so that a batch of new shapes takes two numbers."""
    ranges: list[list[int]] = []
    for key in keys:
        if ranges and ranges[-1][1] == key - 1:
            ranges[-1][1] = key
        else:
            ranges.append([key, key])
    return ranges


def _encode(rows: Sequence[Row]) -> tuple[str, bytes]:
    """Encode rows as JSON, in which each blob is replaced by its length, and the concatenation of those blobs."""
    blobs = io.BytesIO()
    return json.dumps(rows, default=lambda blob: {"$bytes": blobs.write(blob)}), blobs.getvalue()


def _decode(text: str, data: bytes) -> list[Row]:
    """The inverse of `_encode`."""
    blobs = io.BytesIO(data)
    rows: list[Row] = json.loads(text, object_hook=lambda obj: blobs.read(obj["$bytes"]) if "$bytes" in obj else obj)
    return rows
