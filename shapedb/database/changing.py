"""The calls of `ShapeDB` that add, remove and relabel shapes."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from shapedb.config import ReadKeywords
from shapedb.database.connection import Connection, Label, filter_of
from shapedb.descriptors.describe import entry_of
from shapedb.ingest.labelling import LabelFrom, Labelling
from shapedb.ingest.pipeline import Ingest
from shapedb.ingest.remembering import OptionsInForce
from shapedb.ingest.stream import add_stream
from shapedb.readers import Source, read_one
from shapedb.readers.objects.streams import stream_of
from shapedb.results import IngestReport
from shapedb.storage.reader import valid_ids
from shapedb.support.arguments import PathLike, as_paths, several
from shapedb.support.progress import Progress, silent
from shapedb.support.text import label_text


class Changing(Connection):
    def ingest(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        label: Label = None,
        label_from: LabelFrom | None = None,
        manifest: PathLike | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        reread: bool = False,
        forget_options: bool = False,
        progress: Progress = silent,
        **reading: Unpack[ReadKeywords],
    ) -> IngestReport:
        """Add files and folders. It is safe to repeat: a changed file replaces its shapes, and a moved one keeps them.

        Args:
            paths: Files, and folders to walk.
            label: One label for every shape.
            label_from: Each file's "folder", or the "prefix" of its name.
            manifest: A table of file names, labels and metadata, which comes before the other two.
            jobs: Worker processes. By default one a core, if there is enough to do.
            scheduler: The address of a Dask scheduler, whose workers then read and describe.
            reread: Read even the files that have not changed.
            forget_options: Drop the reading options that these files remember.
            progress: Called with the number of files that are safely stored, and the total.
            **reading: Each file remembers these. Those of the first ingest, but for `split`, become the database's.

        Returns:
            The counts. A bad file does not raise: it is named in `errors`, and the others go in.

        >>> from pathlib import Path
        >>> _ = Path("wedge-1.csv").write_text("0,0\\n4,0\\n0,3\\n")
        >>> from shapedb import ShapeDB
        >>> with ShapeDB("parts.db") as db:
        ...     [db.ingest(".", label_from="prefix").added for _ in range(2)], db.labels()
        ([1, 0], {'wedge': 1})
        """
        labelling = Labelling(label, label_from, manifest, self._describer(reading).read)
        with self._store.writing() as writer:
            first = writer.head().last_id == 0
        if first:
            self._store.configure({"read": {key: value for key, value in reading.items() if key != "split"}})
        given = {key: value for key, value in reading.items() if value is not None}
        options = OptionsInForce(self._store.settings.read, given, forget_options)
        run = Ingest(self._indexes, options, labelling, progress, reread)
        return run.run(as_paths(paths), jobs=jobs, scheduler=scheduler)

    def add(
        self,
        shape: Source,
        name: str | None = None,
        label: Label = None,
        metadata: Mapping[str, Any] | None = None,
        **reading: Unpack[ReadKeywords],
    ) -> int:
        """Store one shape, durably. Unlike `ingest`, adding twice stores two.

        Args:
            shape: Anything that holds exactly one shape.
            name: By default the file's name, or "shape-ID".
            label: Text or a whole number. By default the shape's own.
            metadata: JSON values, added to the shape's own.
            **reading: Reading options.

        Returns:
            The new id.

        Raises:
            InputError: It holds no shape, or several.

        >>> from shapedb import ShapeDB
        >>> with ShapeDB("parts.db") as db:
        ...     db.add([(0, 0), (40, 0), (0, 30)], "wedge", outline=True, unit="mm")
        ...     [(part.width, part.area, part.unit) for part in db.records()]
        1
        [(40.0, 600.0, 'mm')]
        """
        found = read_one(shape, self._describer(reading).reading).renamed(name, label_text(label), metadata)
        entry = entry_of(found, self._store.settings.describe)
        with self._store.writing() as writer:
            [shape_id] = writer.add([entry])
        self._changed = True
        return shape_id

    def add_many(
        self,
        shapes: Iterable[Source],
        *,
        labels: Iterable[Label] | None = None,
        jobs: int = 1,
        **reading: Unpack[ReadKeywords],
    ) -> list[int]:
        """Store a stream of any length, in batches.

        Args:
            shapes: Items that each hold one shape or more. `Shape` objects carry their names and labels.
            labels: One for each item, where None keeps the item's own.
            jobs: Worker processes.
            **reading: Reading options.

        Returns:
            The new ids, in order.

        Raises:
            InputError: An item is bad. Those before it are stored.
        """
        return add_stream(self._indexes, self._describer(reading), stream_of(several(shapes), labels), jobs)

    def remove(self, ids: int | Iterable[int]) -> int:
        """Remove shapes. Their ids are never used again.

        Args:
            ids: One id or several. Those that no shape has are passed over.

        Returns:
            How many shapes were removed.
        """
        with self._store.writing() as writer:
            removed = writer.remove(valid_ids(ids))
        self._changed = True
        return removed

    def relabel(self, ids: int | Iterable[int], label: Label) -> int:
        """Label shapes by hand. Such a label outlasts `label_from` and the file's own.

        Args:
            ids: One id or several. Those that no shape has are passed over.
            label: Text, a whole number, or None for no label.

        Returns:
            How many shapes were labelled.
        """
        text = label_text(filter_of(label).label) or None
        with self._store.writing() as writer:
            present = writer.rows(valid_ids(ids))
            writer.relabel(dict.fromkeys(present, text))
        return len(present)
