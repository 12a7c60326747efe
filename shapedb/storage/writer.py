"""Every statement that changes shapes, within one transaction that holds the write lock."""

import itertools
import secrets
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, Table, bindparam, delete, exists, func, insert, select, update

from shapedb.descriptors.description import Entry, Size
from shapedb.storage.reader import Reader, among_ids
from shapedb.storage.schema import (
    BLOBS,
    Revision,
    ShapeRow,
    SourceFile,
    displaced_labels,
    removals,
    revisions,
    shapes,
    sources,
)


class Writer(Reader):
    def __init__(self, connection: Connection, name: str) -> None:
        super().__init__(connection, name)
        self._before = self.head()
        self._last_id, self._count = self._before.last_id, self._before.shapes

    def add(self, entries: Sequence[Entry], owners: Sequence[int] | None = None) -> list[int]:
        """Store shapes, and give their ids. `owners` are the sources that they came from."""
        ids = list(range(self._last_id + 1, self._last_id + 1 + len(entries)))
        rows: list[dict[str, Any]] = []
        blobs: dict[str, list[dict[str, Any]]] = {name: [] for name in BLOBS}
        for place, (name, label, metadata, described, size, _) in enumerate(entries):
            rows.append(
                {
                    "id": ids[place],
                    "name": name or f"shape-{ids[place]}",
                    "label": label,
                    "found_label": label if owners else None,
                    "metadata": metadata,
                    "source": owners[place] if owners else None,
                    "x": described.centroid.real,
                    "y": described.centroid.imag,
                    "checksum": described.checksum(),
                    **size._asdict(),
                    **{key: getattr(described, key) for key in ("scale", "angle", "confidence", "fold", "loose")},
                }
            )
            for kind, data in described.blobs.items():
                blobs[kind].append({"id": ids[place], "data": data})
        for table, values in zip((shapes, *BLOBS.values()), (rows, *blobs.values()), strict=True):
            if values:
                self.connection.execute(insert(table), values)
        self._last_id += len(ids)
        self._count += len(ids)
        return ids

    def remove(self, ids: Sequence[int]) -> int:
        """Remove those of `ids` that exist, and make the next ingest read their files again."""
        owners = select(shapes.c.source).where(among_ids(shapes.c.id, self.dialect))
        self.connection.execute(update(sources).where(sources.c.id.in_(owners)).values(read_as=None), self.bound(ids))
        return self.delete(ids)

    def relabel(self, labels: dict[int, str | None]) -> None:
        if labels:
            statement = update(shapes).where(shapes.c.id == bindparam("shape")).values(label=bindparam("text"))
            self.connection.execute(statement, [{"shape": i, "text": label} for i, label in labels.items()])

    def edit(self, rows: Sequence[ShapeRow]) -> None:
        """Store the names, labels, metadata and sizes of these rows."""
        columns = ("name", "label", "found_label", "metadata", *Size._fields)
        self._update(shapes, [{"key": row.id, **{name: getattr(row, name) for name in columns}} for row in rows])

    def record_sources(self, files: Sequence[SourceFile]) -> list[int]:
        """Update the rows of files that have an id, and insert the others. Gives all their ids."""
        fresh_ids = itertools.count((self.connection.execute(select(func.max(sources.c.id))).scalar() or 0) + 1)
        ids = [file.id or next(fresh_ids) for file in files]
        self._update(sources, [{"key": file.id, **file._asdict()} for file in files if file.id])
        if new := [file._replace(id=i)._asdict() for i, file in zip(ids, files, strict=True) if not file.id]:
            self.connection.execute(insert(sources), new)
        return ids

    def forget_sources(self, ids: Sequence[int]) -> None:
        self.connection.execute(delete(sources).where(among_ids(sources.c.id, self.dialect)), self.bound(ids))

    def shelve_labels(self, labels: dict[int, str]) -> None:
        """Keep labels, by `Description.figure`, for shapes that are about to go."""
        if labels:
            self.take_shelved_labels(labels)
            self.connection.execute(insert(displaced_labels), [{"figure": k, "label": v} for k, v in labels.items()])

    def take_shelved_labels(self, figures: Iterable[int]) -> dict[int, str]:
        wanted, bound = among_ids(displaced_labels.c.figure, self.dialect), self.bound(figures)
        found = {
            row.figure: row.label for row in self.connection.execute(select(displaced_labels).where(wanted), bound)
        }
        self.connection.execute(delete(displaced_labels).where(wanted), bound)
        return found

    def skip_ids(self, last: int) -> None:
        """Never give an id up to `last`."""
        self._last_id = max(self._last_id, last)

    def record_revision(self) -> None:
        if (self._last_id, self._count) != (self._before.last_id, self._before.shapes):
            revision = Revision(self._before.number + 1, secrets.randbits(63), self._last_id, self._count)
            self.connection.execute(insert(revisions).values(revision._asdict()))

    def recount(self) -> None:
        """Take the number of shapes from the table, after something else has changed it."""
        self._count = self.count(shapes)
        emptied = ~exists().where(shapes.c.source == sources.c.id)
        self.connection.execute(update(sources).where(emptied).values(read_as=None))

    def delete_orphaned_blobs(self) -> None:
        for table in BLOBS.values():
            self.connection.execute(delete(table).where(~exists().where(shapes.c.id == table.c.id)))

    def delete(self, ids: Sequence[int]) -> int:
        """Remove those of `ids` that exist, and give their number."""
        present = list(self.rows(ids)) if ids else []
        if present:
            for table in (shapes, *BLOBS.values()):
                self.connection.execute(delete(table).where(among_ids(table.c.id, self.dialect)), self.bound(present))
            self.connection.execute(insert(removals), [{"id": i, "revision": self._before.number + 1} for i in present])
            self._count -= len(present)
        return len(present)

    def _update(self, table: Table, rows: list[dict[str, Any]]) -> None:
        if rows:
            self.connection.execute(update(table).where(table.c.id == bindparam("key")), rows)
