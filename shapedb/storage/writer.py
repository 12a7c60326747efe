"""`Writer`, which holds the statements that change shapes, sources and settings within one transaction."""

import itertools
import json
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, Table, bindparam, delete, exists, func, insert, select, update

from shapedb.config import Settings
from shapedb.descriptors.description import Entry, Size
from shapedb.storage import postgres
from shapedb.storage.journal import Journal, Recording, Row
from shapedb.storage.reader import EVERYTHING, Reader, in_ids
from shapedb.storage.schema import (
    BLOBS,
    Revision,
    ShapeRow,
    SourceFile,
    collection,
    displaced_labels,
    removals,
    revisions,
    shapes,
    sources,
    taught_segmenter,
)
from shapedb.storage.staging import StagedShapes
from shapedb.support.batches import batches
from shapedb.support.digests import fingerprint

# An update or a deletion is split into history steps of at most this many rows.
_ROWS_PER_STEP = 512


class Writer(Reader):
    """Reads and writes within one transaction that holds the write lock. `Store.writing` makes one.

    With a `recording`, its statements enter the history as steps of that change, so that they can be undone.
    `staged` are shapes whose blobs the transaction wrote before it took the lock.
    """

    def __init__(
        self, connection: Connection, name: str, recording: Recording | None = None, staged: StagedShapes | None = None
    ) -> None:
        super().__init__(connection, name)
        self._staged, self._reserved_ids = staged, staged.ids if staged else None
        self._before = self.head()
        self._last_id, self._count = self._before.last_id, self._before.shapes
        self._needs_revision = False
        self._journal = Journal(connection, recording, self._last_id) if recording else None

    @property
    def last_id(self) -> int:
        """The highest shape id that has been assigned."""
        return self._last_id

    def add(self, entries: Sequence[Entry], source_ids: Sequence[int] | None = None) -> list[int]:
        """Store shapes, and return their new ids. For shapes from files, `source_ids` has each entry's source."""
        if not entries:
            return []
        ids = list(range(self._last_id + 1, self._last_id + 1 + len(entries)))
        if self._reserved_ids and ids[-1] not in self._reserved_ids:
            raise ValueError(f"only {len(self._reserved_ids)} shapes were announced for this transaction")
        descriptions = [entry.description for entry in entries]
        if self._staged and self._staged.descriptions == descriptions:
            checksums, self._staged = self._staged.checksums, None
        else:
            self._discard_staged()
            checksums = [each.checksum() for each in descriptions]
            # Blobs need no history step, because undoing the insertion of a shape deletes its blobs too.
            for name, table in BLOBS.items():
                pairs = zip(ids, descriptions, strict=True)
                self.insert_tuples(table, [(i, each.blobs[name]) for i, each in pairs if name in each.blobs])
        self.insert_tuples(shapes, list(map(_new_row, ids, entries, checksums, source_ids or itertools.repeat(None))))
        if self._journal:
            self._journal.record(shapes, "insert", ids)
        self._last_id += len(ids)
        self._count += len(ids)
        return ids

    def remove(self, ids: Sequence[int]) -> int:
        """`delete` these shapes, and mark their sources so that the next ingest reads those files again.

        Returns the number of shapes that were removed.
        """
        query = select(shapes.c.source).where(in_ids(shapes.c.id, self.dialect), shapes.c.source.is_not(None))
        source_ids = self.connection.scalars(query.distinct(), self.ids_parameter(ids)).all()
        # The mark is recorded even for a source that has it already. Otherwise, undoing an earlier removal would mark
        # the file as completely stored, although these shapes are missing.
        self.update_rows(sources, {source_id: {"read_as": None} for source_id in source_ids}, record_unchanged=True)
        return self.delete(ids)

    def delete(self, ids: Sequence[int]) -> int:
        """Delete those of `ids` that exist, with their blobs, and return their number. Their sources are unchanged."""
        present = sorted(self.filter_ids(ids, EVERYTHING)) if ids else []
        if present:
            for table in (shapes, *BLOBS.values()):
                self.delete_rows(table, present)
            self._log_in_removals(present)
            self._count -= len(present)
        return len(present)

    def reinsert(self, table: Table, rows: list[Row]) -> None:
        """Insert rows that were deleted, under their old keys."""
        self._insert_rows(table, rows)
        if table is shapes:
            self._log_in_removals([row["id"] for row in rows])
            self._count += len(rows)

    def relabel(self, labels: dict[int, str | None]) -> None:
        """Set the labels of shapes, by id. None removes a label."""
        self.update_rows(shapes, {i: {"label": label} for i, label in labels.items()})

    def edit(self, rows: Sequence[ShapeRow]) -> None:
        """Store the names, labels, metadata, sizes and mask confidences of these rows."""
        columns = ("name", "label", "found_label", "metadata", *Size._fields, "mask_confidence")
        self.update_rows(shapes, {row.id: {name: getattr(row, name) for name in columns} for row in rows})

    def save_sources(self, files: Sequence[SourceFile]) -> list[int]:
        """Update the sources that have an id, and insert the others. Returns the ids of all, in the same order."""
        new_ids = itertools.count((self.connection.execute(select(func.max(sources.c.id))).scalar() or 0) + 1)
        ids = [file.id or next(new_ids) for file in files]
        self.update_rows(sources, {file.id: file._asdict() for file in files if file.id})
        self._insert_rows(sources, [f._replace(id=i)._asdict() for i, f in zip(ids, files, strict=True) if not f.id])
        return ids

    def delete_sources(self, ids: Sequence[int]) -> None:
        self.delete_rows(sources, ids)

    def save_displaced_labels(self, labels: dict[int, str]) -> None:
        """Keep the labels of shapes that are about to be deleted. The keys are their `Description.placement_digest`."""
        self.delete_rows(displaced_labels, list(labels))
        self._insert_rows(displaced_labels, [{"figure": digest, "label": label} for digest, label in labels.items()])

    def pop_displaced_labels(self, digests: Iterable[int]) -> dict[int, str]:
        """Remove and return the displaced labels that are kept under these digests."""
        found = {digest: row["label"] for digest, row in self.rows_by_key(displaced_labels, digests).items()}
        self.delete_rows(displaced_labels, list(found))
        return found

    def change_settings(self, tables: Mapping[str, Any]) -> None:
        """Apply settings, laid out like the TOML file, to those that the database records."""
        old = Settings().updated(json.loads(self.recorded_settings()))
        before, after = asdict(old), asdict(old.updated(tables))
        changed = {
            f"{table}.{key}": [before[table][key], value]
            for table, values in after.items()
            for key, value in values.items()
            if value != before[table][key]
        }
        if changed:
            self.connection.execute(update(collection).values(settings=json.dumps(after)))
            if self._journal:
                self._journal.record(collection, "update", [], [changed])

    def revert_settings(self, changed: Row) -> None:
        """Undo a step of `change_settings`. A key that has been set again since keeps its later value."""
        settings = json.loads(self.recorded_settings())
        for name, (before, after) in changed.items():
            table, key = name.split(".")
            if settings[table][key] == after:
                settings[table][key] = before
        self.connection.execute(update(collection).values(settings=json.dumps(settings)))

    def store_taught(self, data: bytes | None) -> None:
        """Replace the taught segmenter's data, or delete it if `data` is None. This does not enter the history."""
        self.connection.execute(delete(taught_segmenter))
        if data is not None:
            self.connection.execute(insert(taught_segmenter).values(id=fingerprint(data), data=data))

    def skip_ids(self, last: int) -> None:
        """Make sure that new shapes get ids above `last`."""
        self._last_id = max(self._last_id, last)

    def require_revision(self) -> None:
        """Commit a new revision even if the number of shapes is unchanged, so that indexes and caches refresh."""
        self._needs_revision = True

    def finish(self) -> None:
        """Write the new revision, if one is needed, and the change's row. Call this just before the commit."""
        self._discard_staged()
        if self._needs_revision or (self._last_id, self._count) != (self._before.last_id, self._before.shapes):
            revision = Revision(self._before.number + 1, secrets.randbits(63), self._last_id, self._count)
            self.connection.execute(insert(revisions).values(revision._asdict()))
        if self._journal:
            self._journal.finish()

    def recount(self) -> None:
        """Count the shapes again, for a repair after something other than a `Writer` has changed the table.

        Sources that are left without shapes are marked, so that the next ingest reads their files again.
        """
        self._count = self.count(shapes)
        emptied = ~exists().where(shapes.c.source == sources.c.id)
        self.connection.execute(update(sources).where(emptied).values(read_as=None))

    def delete_orphaned_blobs(self) -> None:
        """Delete the blobs that have no row in `shapes`."""
        for table in BLOBS.values():
            self.connection.execute(delete(table).where(~exists().where(shapes.c.id == table.c.id)))

    def update_rows(self, table: Table, values: Mapping[int, Row], *, record_unchanged: bool = False) -> None:
        """Set columns of some rows. `values` maps each id to its new values, and all must name the same columns.

        A row that does not change is left out of the history step, unless `record_unchanged` is true.
        """
        statement = update(table).where(table.c.id == bindparam("key"))
        for keys in batches(values, _ROWS_PER_STEP):
            columns = list(values[keys[0]])
            before = self.rows_by_key(table, keys, columns) if self._journal else {}
            self.connection.execute(statement, [{"key": key, **values[key]} for key in keys])
            if self._journal:
                after = self.rows_by_key(table, keys, columns)
                changed = {key: _changed_columns(row, after[key]) for key, row in before.items()}
                changed = {key: row for key, row in changed.items() if row or record_unchanged}
                self._journal.record(table, "update", list(changed), list(changed.values()))

    def delete_rows(self, table: Table, keys: Sequence[int]) -> None:
        """Delete by primary key. For shapes, use `delete`."""
        statement = delete(table).where(in_ids(table.columns[0], self.dialect))
        for batch in batches(keys, _ROWS_PER_STEP):
            if self._journal:
                rows = self.rows_by_key(table, batch)
                self._journal.record(table, "delete", list(rows), list(rows.values()))
            self.connection.execute(statement, self.ids_parameter(batch))

    def insert_tuples(self, table: Table, rows: Sequence[Sequence[Any]]) -> None:
        """Insert rows that have all the table's columns, in order. This is not recorded in the history."""
        if self.dialect != "sqlite":
            postgres.copy_rows(self.connection, table, rows)
        elif rows:
            # SQLAlchemy's handling of named parameters would take longer than the insertion itself.
            self.connection.exec_driver_sql(str(insert(table).compile(self.connection)), list(map(tuple, rows)))

    def _insert_rows(self, table: Table, rows: list[Row]) -> None:
        """Insert rows, and record that. A column that a row lacks is null."""
        names = table.columns.keys()
        self.insert_tuples(table, [list(map(row.get, names)) for row in rows])
        if self._journal:
            self._journal.record(table, "insert", [row[names[0]] for row in rows])

    def _discard_staged(self) -> None:
        """Delete the staged blobs, if no shapes have been added for them."""
        if self._staged:
            ids, self._staged = self._staged.ids, None
            for table in BLOBS.values():
                self.connection.execute(delete(table).where(table.c.id.between(ids[0], ids[-1])))

    def _log_in_removals(self, ids: Sequence[int]) -> None:
        """Record for the indexes that these shapes were removed, or restored, in this revision."""
        self.connection.execute(delete(removals).where(in_ids(removals.c.id, self.dialect)), self.ids_parameter(ids))
        self.insert_tuples(removals, [(i, self._before.number + 1) for i in ids])
        self.require_revision()


def _new_row(shape_id: int, entry: Entry, checksum: int, source_id: int | None) -> ShapeRow:
    described = entry.description
    return ShapeRow(
        id=shape_id,
        name=entry.name or f"shape-{shape_id}",
        label=entry.label,
        metadata=entry.metadata,
        source=source_id,
        x=described.centroid.real,
        y=described.centroid.imag,
        scale=float(described.scale),
        angle=float(described.angle),
        confidence=float(described.confidence),
        fold=int(described.fold),
        loose=bool(described.loose),
        checksum=checksum,
        found_label=entry.label if source_id else None,
        mask_confidence=entry.mask_confidence,
        **entry.size._asdict(),
    )


def _changed_columns(before: Row, after: Row) -> Row:
    """The columns whose values differ, each as [before, after]."""
    return {name: [value, after[name]] for name, value in before.items() if value != after[name]}
