"""ShapeDB, the one entry object."""

import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, Self, TypedDict, TypeVar, Unpack

from shapedb.analysis.check import check
from shapedb.analysis.evaluation import evaluate
from shapedb.analysis.export import export
from shapedb.analysis.metrics import Evaluation
from shapedb.config import Config, ReadKeywords, Settings, load_config
from shapedb.descriptors.describe import entry_of, source_shape
from shapedb.descriptors.description import Description
from shapedb.errors import InputError, StorageError, UsageError
from shapedb.index.indexes import Indexes
from shapedb.ingest.labelling import LabelFrom, Labelling, labelled_shapes
from shapedb.ingest.pipeline import Ingest
from shapedb.ingest.remembering import OptionsInForce
from shapedb.ingest.stream import add_stream
from shapedb.ingest.tasks import Describer
from shapedb.matching.method import Probe
from shapedb.readers import Source, read_one
from shapedb.readers.objects.streams import stream_of
from shapedb.results import CheckReport, Classification, Hit, IngestReport, Record
from shapedb.search.answering import Answer, Subject, answer_each
from shapedb.search.classify import classify
from shapedb.search.query import Search, SearchOptions
from shapedb.shape import Shape
from shapedb.storage import schema
from shapedb.storage.backups import back_up, restore
from shapedb.storage.copying import copy_store
from shapedb.storage.reader import Filter, Scalar, record_of, valid_ids
from shapedb.storage.schema import ShapeRow
from shapedb.storage.store import Store
from shapedb.support.arguments import PathLike, as_paths, at_least, not_negative, several
from shapedb.support.batches import batches
from shapedb.support.overwriting import check_output, same_file
from shapedb.support.progress import Progress, silent
from shapedb.support.text import label_text, storable

Result = TypeVar("Result", Hit, Record)
Query = Source | Hit | Record
Label = str | int | None
_DEFAULTS = SearchOptions()


class SearchKeywords(TypedDict, total=False):
    """The options of every search. `ShapeDB.search` explains them."""

    method: str
    upright: bool
    mirror: bool | None
    diffuse: bool
    exact: bool


class QueryKeywords(SearchKeywords, ReadKeywords, total=False):
    """The options of a search, and those by which its query is read."""


class ShapeDB:
    """A database of shapes. One object can be used from many threads, and one file from many processes.

    Wherever a shape is expected, give a path, a file object, a `Shape`, points, an image array, or another
    library's contour, geometry or table (docs/python.md). Whatever reads shapes takes the reading options of
    docs/formats.md as keywords. What a reader left out or guessed is logged to the logger "shapedb".

    Args:
        database: A file's path or a SQLAlchemy URL.
        config: Settings: a TOML file, "paper" or "default" for the bundled ones, or the tables as a mapping.
        create: Whether to create a missing database.
        readonly: Refuse every change.
        progress: Called with the shapes done and their total, if the database's format must be upgraded.

    Raises:
        StorageError: It cannot be opened, is not shapedb's, or is from a newer version.
        UsageError: A setting is wrong, or differs from those that the database was described with.

    >>> with ShapeDB("parts.db") as db:
    ...     db.add([(0, 0), (4, 0), (0, 3)], label="wedge", outline=True)
    ...     db.add([(0, 0), (4, 0), (4, 1), (0, 1)], label="bar", outline=True)
    ...     db.classify([(1, 1), (1, 9), (7, 1)], outline=True).label
    1
    2
    'wedge'
    """

    def __init__(
        self,
        database: PathLike,
        config: Config | None = None,
        *,
        create: bool = True,
        readonly: bool = False,
        progress: Progress = silent,
    ) -> None:
        tables = load_config(config)
        settings = Settings().updated(tables) if create and not readonly else None
        self._store = Store(database, create=settings, access="read" if readonly else "write", progress=progress)
        try:
            self._store.configure(tables)
        except BaseException:
            self._store.close()
            raise
        self._indexes = Indexes(self._store)
        self._changed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"ShapeDB({self._store.name!r})"

    def __len__(self) -> int:
        with self._store.reading() as reader:
            return reader.head().shapes

    @property
    def settings(self) -> dict[str, Any]:
        """The recorded settings, laid out like the TOML file. They can be given as any `config`."""
        return asdict(self._store.settings)

    def close(self) -> None:
        """Save the indexes if that is worth it, and let go of the database. Nothing is lost without it."""
        try:
            if self._changed:
                self._changed = False
                with suppress(StorageError):  # The next search catches up.
                    self._indexes.keep_up(finished=True)
        finally:
            self._indexes.close()
            self._store.close()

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
        text = label_text(_filter(label).label) or None
        with self._store.writing() as writer:
            present = writer.rows(valid_ids(ids))
            writer.relabel(dict.fromkeys(present, text))
        return len(present)

    def search(
        self,
        query: Query,
        k: int = 10,
        *,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        size_within: float | None = None,
        **options: Unpack[QueryKeywords],
    ) -> list[Hit]:
        """The stored shapes nearest to a query, whatever their position, size and rotation.

        Args:
            query: A shape; or a `Hit` or a `Record`, to search from a stored one.
            k: How many hits.
            label: Only shapes with this label.
            where: Only shapes with these metadata values.
            size_within: Only shapes whose longest extent is within this share of the query's, across units.
            **options: Reading options for the query, and these:
                method: "pm", "fast", "refined", or "auto": `pm` among loose points, and otherwise `refined`.
                upright: Rotation counts, so 6 is not 9.
                mirror: Mirror images match. True by default, but for `pm`.
                diffuse: Let the collection's neighbourhoods improve the order.
                exact: Do not trust a trained index: find the true nearest vectors.

        Returns:
            Up to `k` hits, nearest first, each with the pose that lays it on the query.

        Raises:
            InputError: The query holds no shape or several, or its size cannot be compared with any stored.

        >>> with ShapeDB("parts.db") as db:
        ...     _ = db.add([(0, 0), (4, 0), (0, 3)], "wedge")
        ...     [hit] = db.search([(0, 0), (0, 8), (-6, 0)], k=1)
        >>> hit.name, round(hit.distance, 6), round(hit.angle), round(hit.scale, 6)
        ('wedge', 0.0, 90, 2.0)
        """
        return self.search_many([query], k, label=label, where=where, size_within=size_within, **options)[0]

    def search_many(
        self,
        queries: Iterable[Query],
        k: int = 10,
        *,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        size_within: float | None = None,
        **options: Unpack[QueryKeywords],
    ) -> list[list[Hit]]:
        """`search` for each of `queries`, sharing the work. The other arguments are those of `search`.

        Returns:
            A list of hits for each query, in order.
        """

        def answer(search: Search, probes: list[Probe]) -> list[list[Hit]]:
            return [list(map(self._linked, hits)) for hits in map(search.hits, probes, search.rank(probes, count))]

        count = at_least(1, k, "k")
        return self._answer(queries, answer, options, _filter(label, where), size_within)

    def classify(
        self,
        query: Query,
        k: int = 1,
        *,
        max_distance: float | None = None,
        where: Mapping[str, Scalar] | None = None,
        size_within: float | None = None,
        **options: Unpack[QueryKeywords],
    ) -> Classification:
        """Name a shape by a vote of its nearest labelled neighbours. A tie goes to the nearest.

        Args:
            query: As for `search`.
            k: How many neighbours vote.
            max_distance: Shapes beyond it do not vote. `evaluate` suggests a value.
            where, size_within, **options: As for `search`.

        Returns:
            The label, or None where no shape voted; with its distance, and its margin over the next class.

        Raises:
            ShapeDBError: No stored shape has a label.

        >>> with ShapeDB("parts.db") as db:
        ...     _ = db.add([(0, 0), (4, 0), (0, 3)], label="wedge", outline=True)
        ...     db.classify([(0, 0), (4, 0), (4, 4), (0, 4)], max_distance=0.1, outline=True).unknown
        True
        """
        count, among = at_least(1, k, "k"), replace(_filter(None, where), labelled=True)
        reach = not_negative(max_distance, "max_distance")
        return self._answer(
            [query], lambda search, probes: classify(search, probes, count, reach), options, among, size_within
        )[0]

    def evaluate(
        self,
        queries: PathLike | Iterable[PathLike] | None = None,
        *,
        label_from: LabelFrom | None = None,
        sample: int = 5000,
        progress: Progress = silent,
        **options: Unpack[SearchKeywords],
    ) -> Evaluation:
        """Measure how well a method finds each shape's own class, leaving each labelled shape out in turn.

        Args:
            queries: Held-out files and folders to score instead.
            label_from: Where those take their labels. By default from the file, its folder or its prefix,
                whichever names the most stored classes.
            sample: At most this many stored shapes are queries, drawn at random.
            progress: Called with the queries done and their total.
            **options: `method`, `upright`, `mirror`, `diffuse` and `exact`, as for `search`.

        Returns:
            The scores that docs/matching.md defines, by class too, with the mistakes and a `max_distance`.

        Raises:
            ShapeDBError: There are too few labelled shapes.
        """
        held_out, errors = None, list[str]()
        if queries is not None:
            reading = self._describer({}).reading
            held_out, errors = labelled_shapes(as_paths(queries), reading, label_from, self.labels())
        how = _DEFAULTS.updated(options)
        return evaluate(self._indexes, how, held_out, errors, at_least(1, sample, "sample"), progress)

    def duplicates(
        self,
        *,
        tolerance: float = 0.05,
        mirror: bool = False,
        size_within: float | None = None,
        progress: Progress = silent,
    ) -> list[list[Record]]:
        """Find the shapes that are the same up to pose.

        Args:
            tolerance: The largest gap between two copies once they are aligned, as a share of their RMS radius.
            mirror: Count mirror images as copies.
            size_within: Copies must also have longest extents within this share of each other, across units.
            progress: Called with the shapes done and their total.

        Returns:
            Groups of two or more, in the order of their ids.
        """
        from shapedb.search.duplicates import duplicate_groups  # SciPy is slow to import.

        if not (isinstance(tolerance, numbers.Real) and 0 < tolerance <= 1):
            raise UsageError(f"tolerance must be above 0 and at most 1, not {tolerance!r}")
        groups = duplicate_groups(self._indexes, tolerance, mirror, not_negative(size_within, "size_within"), progress)
        return [[self._linked(record_of(row)) for row in group] for group in groups]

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
        among = replace(_filter(label, where), name=_filter(name).label)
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
            "indexes": {space.name: self._indexes[space].kind() for space in self._indexes.spaces},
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

    def check(self, *, repair: bool = False, progress: Progress = silent) -> CheckReport:
        """Verify every shape against its checksum, and rebuild an index that is wrong.

        Args:
            repair: Also remove the shapes that are damaged, so that ingesting their files restores them.
            progress: Called with the shapes done and their total.

        Returns:
            The problems that remain, and those that were repaired.
        """
        return check(self._indexes, repair, progress)

    def copy(self, target: PathLike, *, progress: Progress = silent) -> int:
        """Copy a snapshot to another database. Repeating an interrupted copy resumes it.

        Args:
            target: A new SQLite file, or the URL of an empty PostgreSQL database.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.
        """
        return copy_store(self._store, target, progress)

    def backup(self, path: PathLike, *, progress: Progress = silent) -> int:
        """Copy a snapshot to a file, which appears only once it is whole and verified.

        Args:
            path: A name that no file has.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.

        Raises:
            StorageError: The name is taken, the disk is full, or a shape is damaged. Nothing is then left.
        """
        return back_up(self._store, path, progress)

    def restore_to(self, target: PathLike, *, force: bool = False, progress: Progress = silent) -> int:
        """Put a verified copy of this database, a backup, in another's place.

        Args:
            target: A SQLite file that no program has open, or the URL of an empty PostgreSQL database.
            force: Replace a file that is there, and keep it as TARGET.before-restore-N.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were restored.
        """
        return restore(self._store, target, force, progress)

    def _check_output(self, path: PathLike, inputs: Iterable[PathLike] = (), *, force: bool) -> None:
        """`check_output`, where the files that were ingested are inputs too, and nothing may replace the database."""
        own = [f"{self._store.path}{ending}" for ending in ("", "-wal", "-shm", "-journal")] if self._store.path else []
        real = os.path.realpath(path)
        if real in own or any(same_file(path, each) for each in own):
            raise UsageError(f"{os.fspath(path)}: this is the database itself")
        with self._store.reading() as reader:
            ingested = [real] if reader.sources_at([storable(real)]) else []
        check_output(path, [*inputs, *ingested], force=force)

    def _describer(self, reading: Mapping[str, Any]) -> Describer:
        return Describer.of(self._store.settings, reading)

    def _stored(self, shape_id: int) -> tuple[ShapeRow, Description]:
        with self._store.reading() as reader:
            for found, description in reader.descriptions(valid_ids([shape_id])).items():
                return reader.rows([found])[found], description
        raise InputError(f"there is no shape {shape_id}")

    def _linked(self, result: Result) -> Result:
        """The result, with the means by which `compare` gets its shape."""
        object.__setattr__(result, "_fetch", self._fetch)
        return result

    def _fetch(self, result: Hit | Record) -> tuple[Description, Describer]:
        return self._stored(result.id)[1], self._describer({})

    def _answer(
        self,
        queries: Iterable[Query],
        answer: Callable[[Search, list[Probe]], list[Answer]],
        options: Mapping[str, Any],
        among: Filter,
        size_within: float | None,
    ) -> list[Answer]:
        given = {key: value for key, value in options.items() if key in ReadKeywords.__optional_keys__}
        how = _DEFAULTS.updated({key: value for key, value in options.items() if key not in given})
        reading = self._describer(given).reading

        def subject(query: Query) -> Subject:
            if not isinstance(query, Hit | Record):
                return Subject(read_one(query, reading))
            row, description = self._stored(query.id)
            return Subject(description, row.size)

        share = not_negative(size_within, "size_within")
        return answer_each(self._indexes, map(subject, several(queries)), answer, how, among, share)


def _filter(label: Label, where: Mapping[str, Scalar] | None = None) -> Filter:
    if isinstance(label, numbers.Integral) and not isinstance(label, bool):
        label = str(label)
    if not isinstance(label, str | None):
        raise UsageError(f"a name or a label must be text, not {label!r}")
    return Filter(label=label and storable(label), where=Filter.conditions(where) if where else ())
