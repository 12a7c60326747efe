"""ShapeDB, the one entry object."""

import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self, TypedDict, TypeVar, Unpack

from shapedb.analysis.check import check
from shapedb.analysis.evaluation import evaluate
from shapedb.analysis.export import export
from shapedb.analysis.metrics import Evaluation
from shapedb.config import Config, Method, ReadKeywords, Settings, load_config
from shapedb.descriptors.describe import entry_of, source_shape
from shapedb.descriptors.description import Description
from shapedb.errors import InputError, StorageError, UsageError
from shapedb.index.indexes import Indexes
from shapedb.ingest.labelling import LabelFrom, Labelling, labelled_shapes
from shapedb.ingest.pipeline import Ingest
from shapedb.ingest.stream import add_stream
from shapedb.ingest.tasks import Describer
from shapedb.matching.comparison import Probe
from shapedb.readers import Source, read_one
from shapedb.readers.objects.streams import stream_of
from shapedb.results import CheckReport, Classification, Hit, IngestReport, Record
from shapedb.search.classify import classify
from shapedb.search.forms import suited
from shapedb.search.query import Search, SearchOptions, open_search
from shapedb.shape import Shape
from shapedb.storage import schema
from shapedb.storage.copying import back_up, copy_store
from shapedb.storage.reader import Filter, Scalar, record_of, valid_ids
from shapedb.storage.store import Store
from shapedb.support.batches import batches
from shapedb.support.progress import Progress, silent
from shapedb.support.text import label_text, storable

Answer = TypeVar("Answer")
Item = TypeVar("Item")
Result = TypeVar("Result", Hit, Record)
Query = Source | Hit | Record
_Path = str | os.PathLike[str]
_DEFAULTS = SearchOptions()


class SearchKeywords(TypedDict, total=False):
    """The options of every search.

    Attributes:
        method: "pm", "fast", "refined", or "auto": `pm` for loose points among loose points, else `refined`.
        upright: Rotation counts, so 6 is not 9.
        mirror: Mirror images match. True by default, but for `pm`.
        diffuse: Let the collection's neighbourhoods improve the order.
        exact: Do not trust a trained index: find the true nearest vectors.
    """

    method: Method
    upright: bool
    mirror: bool | None
    diffuse: bool
    exact: bool


class QueryKeywords(SearchKeywords, ReadKeywords, total=False):
    """The options of a search, and those by which its query is read."""


class ShapeDB:
    """A database of shapes. One object can be used from many threads, and one file from many processes.

    Args:
        database: A file's path or a SQLAlchemy URL.
        config: Settings: a TOML file, "paper" or "default" for the bundled ones, or the tables as a mapping.
        create: Whether to create a missing database.
        readonly: Refuse every change.

    Wherever a shape is expected, give a path, a `Shape`, an (N, 2) or complex array, or an image array.
    A query can also be a `Hit` or a `Record`, to search from a stored shape.
    """

    def __init__(
        self, database: _Path, config: Config | None = None, *, create: bool = True, readonly: bool = False
    ) -> None:
        tables = load_config(config)
        settings = Settings().updated(tables) if create and not readonly else None
        self._store = Store(database, create=settings, readonly=readonly)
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
        paths: _Path | Iterable[_Path],
        *,
        label: str | int | None = None,
        label_from: LabelFrom | None = None,
        manifest: _Path | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = silent,
        **reading: Unpack[ReadKeywords],
    ) -> IngestReport:
        """Add files and folders. An unchanged file adds nothing, and a changed one replaces its shapes.

        A bad file does not raise: it is named in the report's `errors`, and the others go in. The `reading`
        options of the first ingest, but for `split`, become the database's own.

        Args:
            label: One label for every shape.
            label_from: Each file's "folder", or the "prefix" of its name.
            manifest: A CSV file of names and labels, which comes before the other two.
            jobs: Worker processes. By default one a core, if there is enough to do.
            scheduler: The address of a Dask scheduler, whose workers then read and describe.
            progress: Called with the number of files that are safely stored, and the total.
        """
        describer = self._describer(reading)
        labelling = Labelling(label, label_from, manifest, describer.read.encoding)
        with self._store.writing() as writer:
            first = writer.head().last_id == 0
        if first:
            self._store.configure({"read": {key: value for key, value in reading.items() if key != "split"}})
        return Ingest(self._indexes, describer, labelling, progress).run(_paths(paths), jobs=jobs, scheduler=scheduler)

    def add(
        self,
        shape: Source,
        name: str | None = None,
        label: str | int | None = None,
        metadata: Mapping[str, Any] | None = None,
        **reading: Unpack[ReadKeywords],
    ) -> int:
        """Store one shape, durably, and return its id. Unlike `ingest`, adding twice stores two."""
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
        labels: Iterable[str | int | None] | None = None,
        jobs: int = 1,
        **reading: Unpack[ReadKeywords],
    ) -> list[int]:
        """Store a stream of any length in batches, and return the ids. `Shape` objects carry names and labels.

        `labels` has one label for each item, where None keeps the item's own.
        A bad item raises `InputError`, once the items before it are stored.
        """
        return add_stream(self._indexes, self._describer(reading), stream_of(_several(shapes), labels), jobs)

    def remove(self, ids: int | Iterable[int]) -> int:
        """Remove shapes by id, and return how many of them there were. Ids are never used again."""
        with self._store.writing() as writer:
            removed = writer.remove(valid_ids(ids))
        self._changed = True
        return removed

    def relabel(self, ids: int | Iterable[int], label: str | int | None) -> int:
        """Give shapes a label, or none, and return how many of them there were."""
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
        label: str | int | None = None,
        where: Mapping[str, Scalar] | None = None,
        **options: Unpack[QueryKeywords],
    ) -> list[Hit]:
        """The `k` nearest shapes, nearest first, among those with this `label` and these metadata values."""
        return self.search_many([query], k, label=label, where=where, **options)[0]

    def search_many(
        self,
        queries: Iterable[Query],
        k: int = 10,
        *,
        label: str | int | None = None,
        where: Mapping[str, Scalar] | None = None,
        **options: Unpack[QueryKeywords],
    ) -> list[list[Hit]]:
        """`search` for each query, sharing the work."""

        def answer(search: Search, probes: list[Probe]) -> list[list[Hit]]:
            return [list(map(self._linked, hits)) for hits in map(search.hits, probes, search.rank(probes, count))]

        count = _at_least(1, k, "k")
        return self._answer(queries, answer, options, _filter(label, where))

    def classify(
        self,
        query: Query,
        k: int = 1,
        *,
        max_distance: float | None = None,
        where: Mapping[str, Scalar] | None = None,
        **options: Unpack[QueryKeywords],
    ) -> Classification:
        """The label that most of the `k` nearest labelled shapes have. Those beyond `max_distance` do not vote."""
        count, among = _at_least(1, k, "k"), replace(_filter(None, where), labelled=True)
        if max_distance is not None and not (isinstance(max_distance, numbers.Real) and max_distance >= 0):
            raise UsageError(f"max_distance must be a number from 0 up, not {max_distance!r}")
        return self._answer(
            [query], lambda search, probes: classify(search, probes, count, max_distance), options, among
        )[0]

    def evaluate(
        self,
        queries: _Path | Iterable[_Path] | None = None,
        *,
        label_from: LabelFrom | None = None,
        sample: int = 5000,
        progress: Progress = silent,
        **options: Unpack[SearchKeywords],
    ) -> Evaluation:
        """Score the labelled shapes by leaving each out in turn; at most `sample` of them, drawn at random.

        With `queries`, score those held-out files and folders instead. They take their labels by
        `label_from`, or else from the file, its folder or its prefix, whichever names a stored class.
        """
        held_out, errors = None, list[str]()
        if queries is not None:
            reading = self._describer({}).reading
            held_out, errors = labelled_shapes(_paths(queries), reading, label_from, self.labels())
        how = _DEFAULTS.updated(options)
        return evaluate(self._indexes, how, held_out, errors, _at_least(1, sample, "sample"), progress)

    def duplicates(
        self, *, tolerance: float = 0.05, mirror: bool = False, progress: Progress = silent
    ) -> list[list[Record]]:
        """Groups of shapes that differ, once aligned, by nowhere more than `tolerance` of their RMS radius."""
        from shapedb.search.duplicates import duplicate_groups  # SciPy is slow to import.

        if not (isinstance(tolerance, numbers.Real) and 0 < tolerance <= 1):
            raise UsageError(f"tolerance must be above 0 and at most 1, not {tolerance!r}")
        lookalikes = self._store.settings.describe.lookalikes
        how = SearchOptions(method="fast", mirror=True) if lookalikes else SearchOptions(method="pm", mirror=mirror)
        with open_search(self._indexes, how) as search:
            groups = duplicate_groups(search, tolerance, mirror, progress)
            return [
                [self._linked(record_of(row)) for _, row in sorted(search.reader.rows(group).items())]
                for group in groups
            ]

    def get(self, shape_id: int) -> Shape:
        """A stored shape, where its source had it. Outlines come back evenly sampled."""
        with self._store.reading() as reader:
            for found, description in reader.descriptions(valid_ids([shape_id])).items():
                record = record_of(reader.rows([found])[found])
                return source_shape(description).renamed(record.name, record.label, record.metadata)
        raise InputError(f"there is no shape {shape_id}")

    def records(
        self,
        *,
        ids: int | Iterable[int] | None = None,
        label: str | int | None = None,
        name: str | None = None,
        where: Mapping[str, Scalar] | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> Iterator[Record]:
        """The stored shapes that match, in the order of their ids."""
        among = replace(_filter(label, where), name=_filter(name).label)
        most = None if limit is None else _at_least(0, limit, "limit")
        skipped = _at_least(0, offset, "offset")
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
        """How many shapes have each label."""
        with self._store.reading() as reader:
            return {label: count for label, count in reader.label_counts().items() if label is not None}

    def info(self) -> dict[str, Any]:
        """Counts, the format version, the kind of each index, and the settings."""
        return {
            "database": self._store.name,
            "shapes": len(self),
            "labels": len(self.labels()),
            "format": schema.FORMAT,
            "indexes": {space.name: self._indexes[space].kind() for space in self._indexes.spaces},
            "settings": self.settings,
        }

    def export(self, path: _Path) -> int:
        """Write names, labels, poses and descriptors to a .csv or .npz file, and return how many shapes."""
        if Path(path).resolve() == self._store.path:
            raise UsageError(f"{os.fspath(path)}: this is the database itself")
        with self._store.reading() as reader:
            return export(reader, path, self._store.settings.describe.lookalikes)

    def check(self, *, repair: bool = False, progress: Progress = silent) -> CheckReport:
        """Verify every shape and rebuild a bad index. With `repair`, also remove shapes that are damaged."""
        return check(self._indexes, repair, progress)

    def copy(self, target: _Path, *, progress: Progress = silent) -> int:
        """Copy a snapshot to a new SQLite or PostgreSQL database. Repeating an interrupted copy resumes it."""
        return copy_store(self._store, target, progress)

    def backup(self, path: _Path, *, progress: Progress = silent) -> int:
        """`copy` to a new SQLite file, which appears only once it is whole."""
        return back_up(self._store, path, progress)

    def _describer(self, reading: Mapping[str, Any]) -> Describer:
        settings = self._store.settings
        return Describer(settings.read.updated(reading), settings.describe)

    def _linked(self, result: Result) -> Result:
        """The result, with the means by which `compare` gets its shape."""
        object.__setattr__(result, "_fetch", self._fetch)
        return result

    def _fetch(self, result: Hit | Record) -> tuple[Shape | Description, Describer]:
        describer = self._describer({})
        return self._subject(result, describer), describer

    def _subject(self, query: Query, describer: Describer) -> Shape | Description:
        if not isinstance(query, Hit | Record):
            return read_one(query, describer.reading)
        with self._store.reading() as reader:
            for description in reader.descriptions([query.id]).values():
                return description
        raise InputError(f"there is no shape {query.id}")

    def _answer(
        self,
        queries: Iterable[Query],
        answer: Callable[[Search, list[Probe]], list[Answer]],
        options: Mapping[str, Any],
        among: Filter,
    ) -> list[Answer]:
        reading = {key: value for key, value in options.items() if key in ReadKeywords.__optional_keys__}
        how = _DEFAULTS.updated({key: value for key, value in options.items() if key not in reading})
        describer = self._describer(reading)
        answers: list[Answer] = []
        for batch in batches(_several(queries), 256):
            shapes = [self._subject(query, describer) for query in batch]
            shapes, settled = suited(self._indexes, shapes, how, among)
            found: dict[int, Answer] = {}
            for method in dict.fromkeys(settled):
                places = [place for place, own in enumerate(settled) if own == method]
                probes = [Probe.of(shapes[place], method, describer.describe) for place in places]
                with open_search(self._indexes, method, among) as search:
                    found.update(zip(places, answer(search, probes), strict=True))
            answers += (found[place] for place in range(len(batch)))
        return answers


def _paths(paths: _Path | Iterable[_Path]) -> list[Path]:
    try:
        return [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    except (TypeError, RuntimeError) as error:
        raise UsageError(f"expected paths of files or folders: {error}") from error


def _several(sources: Iterable[Item]) -> Iterable[Item]:
    if isinstance(sources, str) or not isinstance(sources, Iterable):
        raise UsageError("expected a list or a stream of shapes, not a single one")
    return sources


def _at_least(least: int, value: int, name: str) -> int:
    if not isinstance(value, numbers.Integral) or value < least:
        raise UsageError(f"{name} must be a whole number from {least} up, not {value!r}")
    return min(int(value), 1 << 60)


def _filter(label: str | int | None, where: Mapping[str, Scalar] | None = None) -> Filter:
    if isinstance(label, numbers.Integral) and not isinstance(label, bool):
        label = str(label)
    if not isinstance(label, str | None):
        raise UsageError(f"a name or a label must be text, not {label!r}")
    return Filter(label=label and storable(label), where=Filter.conditions(where) if where else ())
