"""Every statement that changes shapes, within one transaction that holds the write lock."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, exists, func, insert, select, update

from shapedb.descriptors.description import Entry
from shapedb.storage.reader import AnyRow, Reader, among_ids
from shapedb.storage.schema import BLOBS, Revision, SourceFile, removals, revisions, shapes, sources


class Replacement(NamedTuple):
    added: int
    replaced: int
    unchanged: int


class Writer(Reader):
    def __init__(self, connection: Connection, name: str) -> None:
        super().__init__(connection, name)
        self._before = self.head()
        self._last_id, self._count = self._before.last_id, self._before.shapes

    def add(self, entries: Sequence[Entry], owners: Sequence[int] | None = None) -> list[int]:
        ids = list(range(self._last_id + 1, self._last_id + 1 + len(entries)))
        rows: list[dict[str, Any]] = []
        blobs: tuple[list[dict[str, Any]], ...] = ([], [], [])
        for place, (name, label, metadata, described) in enumerate(entries):
            rows.append(
                {
                    "id": ids[place],
                    "name": name or f"shape-{ids[place]}",
                    "label": label,
                    "metadata": metadata,
                    "source": owners[place] if owners else None,
                    "x": described.centroid.real,
                    "y": described.centroid.imag,
                    "checksum": described.checksum(),
                    **{key: getattr(described, key) for key in ("scale", "angle", "confidence", "fold", "loose")},
                }
            )
            for kind, data in zip(blobs, (described.moments, described.features, described.geometry), strict=True):
                if data is not None:
                    kind.append({"id": ids[place], "data": data})
        for table, values in zip((shapes, *BLOBS), (rows, *blobs), strict=True):
            if values:
                self.connection.execute(insert(table), values)
        self._last_id += len(ids)
        self._count += len(ids)
        return ids

    def remove(self, ids: Sequence[int]) -> int:
        """Remove those of `ids` that exist, and make the next ingest read their files again."""
        owners = select(shapes.c.source).where(among_ids(shapes.c.id, self.dialect))
        self.connection.execute(update(sources).where(sources.c.id.in_(owners)).values(digest=None), self.bound(ids))
        return self._delete(ids)

    def relabel(self, labels: dict[int, str | None]) -> None:
        if labels:
            statement = update(shapes).where(shapes.c.id == bindparam("shape")).values(label=bindparam("text"))
            self.connection.execute(statement, [{"shape": i, "text": label} for i, label in labels.items()])

    def replace_files(self, files: Sequence[tuple[SourceFile, list[Entry]]]) -> Replacement:
        """Make each file's stored shapes those given. One that has not changed keeps its id.

        Where an entry has no label it inherits that of the shape it replaces. A file that was only partly
        read loses no shape.
        """
        owners = self.record_sources([source for source, _ in files])
        stored: dict[int, dict[str, AnyRow]] = defaultdict(dict)
        for row in self.shapes_of(owners):
            stored[row.source][row.name] = row
        fresh, fresh_owners, outdated, replaced, unchanged = [], [], [], 0, 0
        for owner, (source, entries) in zip(owners, files, strict=True):
            for entry in entries:
                old = stored[owner].pop(entry.name, None)
                if old is not None:
                    entry = entry._replace(label=entry.label or old.label)
                    if old.checksum == entry.description.checksum():
                        if (old.label, old.metadata) != (entry.label, entry.metadata):
                            texts = {"label": entry.label, "metadata": entry.metadata}
                            self.connection.execute(update(shapes).where(shapes.c.id == old.id).values(texts))
                        unchanged += 1
                        continue
                    outdated.append(old.id)
                    replaced += 1
                fresh.append(entry)
                fresh_owners.append(owner)
            if source.digest is not None:
                outdated += [row.id for row in stored[owner].values()]
        self._delete(outdated)
        self.add(fresh, fresh_owners)
        return Replacement(len(fresh) - replaced, replaced, unchanged)

    def record_sources(self, files: Sequence[SourceFile]) -> list[int]:
        """Insert or update the rows of distinct files, and give their ids."""
        known = self.sources_at([file.path for file in files])
        last = self.connection.execute(select(func.max(sources.c.id))).scalar() or 0
        ids: list[int] = []
        new: list[dict[str, Any]] = []
        for file in files:
            if file.path in known:
                ids.append(known[file.path].id)
                self.connection.execute(update(sources).where(sources.c.id == ids[-1]).values(file._asdict()))
            else:
                ids.append(last + 1 + len(new))
                new.append({"id": ids[-1], **file._asdict()})
        if new:
            self.connection.execute(insert(sources), new)
        return ids

    def record_labelling(self, fingerprints: dict[int, int | None]) -> None:
        for owner, labelling in fingerprints.items():
            self.connection.execute(update(sources).where(sources.c.id == owner).values(labelling=labelling))

    def move_source(self, old: str, new: str) -> None:
        if not self.sources_at([new]):
            self.connection.execute(update(sources).where(sources.c.path == old).values(path=new))

    def record_revision(self) -> None:
        if (self._last_id, self._count) != (self._before.last_id, self._before.shapes):
            revision = Revision(self._before.number + 1, secrets.randbits(63), self._last_id, self._count)
            self.connection.execute(insert(revisions).values(revision._asdict()))

    def recount(self) -> None:
        """Take the number of shapes from the table, after something else has changed it."""
        self._count = self.connection.execute(select(func.count()).select_from(shapes)).scalar_one()
        emptied = ~exists().where(shapes.c.source == sources.c.id)
        self.connection.execute(update(sources).where(emptied).values(digest=None))

    def _delete(self, ids: Sequence[int]) -> int:
        present = list(self.rows(ids)) if ids else []
        if present:
            for table in (shapes, *BLOBS):
                self.connection.execute(delete(table).where(among_ids(table.c.id, self.dialect)), self.bound(present))
            self.connection.execute(insert(removals), [{"id": i, "revision": self._before.number + 1} for i in present])
            self._count -= len(present)
        return len(present)
