"""The calls of `ShapeDB` that give out what is stored."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from shapedb.analysis.export import export
from shapedb.database.connection import Connection, Label, filter_of
from shapedb.descriptors.describe import source_shape
from shapedb.results import Record
from shapedb.shape import Shape
from shapedb.storage import schema
from shapedb.storage.reader import Scalar, record_of, valid_ids
from shapedb.support.arguments import PathLike, at_least
from shapedb.support.batches import batches


class Listing(Connection):
    def get(self, shape_id: int) -> Shape:
        """The stored shape with this id, where its source had it. Outlines come back evenly sampled.

        Raises:
            InputError: There is no such shape.
        """
        row, description = self._stored(shape_id)
        record = record_of(row)
        shape = source_shape(description).renamed(record.name, record.label, record.metadata)
        shape.unit, shape.pixel_size = row.unit, row.pixel_size or 1.0  # type: ignore[assignment]
        return shape

    def records(
        self,
        *,
        ids: int | Iterable[int] | None = None,
        label: Label = None,
        name: str | None = None,
        where: Mapping[str, Scalar] | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> Iterator[Record]:
        """List the stored shapes, with their poses and sizes.

        Args:
            ids, label, name, where: Only those with these ids, this label, this whole name, and these metadata values.
            limit: At most this many.
            offset: Skip this many.

        Yields:
            Records, in the order of their ids.
        """
        among = replace(filter_of(label, where), name=filter_of(name).label)
        most = None if limit is None else at_least(0, limit, "limit")
        skipped = at_least(0, offset, "offset")
        with self._store.reading() as reader:
            if ids is None:
                found = reader.ids(among, limit=most, offset=skipped)
            else:
                found = sorted(reader.passing(valid_ids(ids), among))[skipped:][:most]
        for batch in batches(found, 4096):
            with self._store.reading() as reader:
                rows = reader.rows(batch)
            yield from (self._linked(record_of(rows[i])) for i in batch if i in rows)

    def labels(self) -> dict[str, int]:
        """How many shapes have each label, in the order of the labels."""
        with self._store.reading() as reader:
            return {label: count for label, count in reader.label_counts().items() if label is not None}

    def info(self) -> dict[str, Any]:
        """Its name as `database`, the counts of `shapes` and `labels`, its `format`, its `indexes` and `settings`."""
        return {
            "database": self._store.name,
            "shapes": len(self),
            "labels": len(self.labels()),
            "format": schema.FORMAT,
            "indexes": {name: index.kind() for name, index in self._indexes.kept().items()},
            "settings": self.settings,
        }

    def export(self, path: PathLike, *, force: bool = False) -> int:
        """Write names, labels, poses, sizes and descriptors.

        Args:
            path: A .csv or .npz file.
            force: Overwrite even a file that was ingested, or another database.

        Returns:
            How many shapes were written.
        """
        self._check_output(path, force=force)
        with self._store.reading() as reader:
            return export(reader, path, self._store.settings.describe.lookalikes)
