"""ShapeDB, the class that users call. Each method checks its arguments and hands the work to another package."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Self, TypedDict, Unpack

from shapedb.analysis.check import check
from shapedb.analysis.evaluation import evaluate
from shapedb.analysis.export import export
from shapedb.analysis.metrics import Evaluation
from shapedb.config import (
    MAX_TILT,
    MIN_SCORE,
    Config,
    ReadKeywords,
    ReadOptions,
    RecordedSettings,
    Segmenter,
)
from shapedb.database import matrices
from shapedb.database.connection import Connection, Label, filter_of, stored_shape
from shapedb.errors import ShapeDBError, UsageError
from shapedb.ingest.input_files import Machine
from shapedb.ingest.labelling import LabelFrom, LabelOptions, labelled_shapes
from shapedb.ingest.pipeline import Ingest, IngestOptions
from shapedb.ingest.stream import add_stream
from shapedb.matching.comparison import Comparison
from shapedb.matching.method import Probe
from shapedb.readers import Source, read_one
from shapedb.readers.objects.streams import source_items
from shapedb.results import Change, CheckReport, Classification, Found, Hit, IngestReport, Record, TeachReport
from shapedb.search.classify import classify
from shapedb.search.queries import AnswerT, QueryShape, answer_each
from shapedb.search.searcher import Search, SearchOptions
from shapedb.shape import Real, Shape, Singles
from shapedb.storage import history, schema
from shapedb.storage.backups import back_up, restore
from shapedb.storage.copying import copy_store, scratch_copy
from shapedb.storage.journal import Recording
from shapedb.storage.reader import Filter, Scalar, valid_ids
from shapedb.support.arguments import (
    PathLike,
    as_paths,
    check_fraction,
    check_integer,
    check_non_negative,
    require_iterable,
)
from shapedb.support.batches import batches
from shapedb.support.progress import Progress, no_progress
from shapedb.support.text import label_text

if TYPE_CHECKING:
    from shapedb.analysis.exploration import Exploration

Query = Source | Hit | Record

_DEFAULTS = SearchOptions()
# `records` reads this many rows in one transaction.
_AT_ONCE = 4096
# The time and the memory of `explore` grow with the square of its sample.
_LARGEST_SAMPLE = 10_000
# At a steeper slant, in degrees, an affine map no longer describes an object, and nearly any shape fits.
_STEEPEST_TILT = 60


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
        progress: Called with the shapes done and their total, while the format is upgraded or windows are indexed.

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
        progress: Progress = no_progress,
    ) -> None:
        self._connection = Connection(database, config, create=create, readonly=readonly, progress=progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"ShapeDB({self._connection.store.name!r})"

    def __len__(self) -> int:
        with self._connection.store.reading() as reader:
            return reader.head().shapes

    def close(self) -> None:
        """Release the database, and save its indexes if they have changed much. Nothing is lost without this call."""
        self._connection.close()

    # Adding and changing shapes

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
        prune: bool = False,
        dry_run: bool = False,
        progress: Progress = no_progress,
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
            prune: Remove the shapes of files that have been deleted from these folders.
            dry_run: Only report what would change. The ingest runs on a temporary copy of the database.
            progress: Called with the number of files that are safely stored, and the total. A large map or COCO file
                counts once for each of its shapes, so the total grows when it is opened.
            **reading: Each file remembers these. Those of the first ingest that stores a shape, but for `split`,
                become the database's.

        Returns:
            The counts. A bad file does not raise: it is named in `errors`, and the others go in.

        >>> from pathlib import Path
        >>> _ = Path("wedge-1.csv").write_text("0,0\\n4,0\\n0,3\\n")
        >>> with ShapeDB("parts.db") as db:
        ...     [db.ingest(".", label_from="prefix").added for _ in range(2)], db.labels()
        ([1, 0], {'wedge': 1})
        """
        labelling = LabelOptions(label, label_from, manifest, self._connection.describer(reading).read)
        options = IngestOptions(as_paths(paths), reading, labelling, reread, forget_options, prune, jobs, scheduler)
        machine = Machine(self._connection.store)
        if dry_run:
            with scratch_copy(self._connection.store) as copy:
                return Ingest(copy, None, machine, options, progress).run()
        self._connection.store.require_writable()
        return Ingest(self._connection.store, self._connection.indexes, machine, options, progress).run()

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
        found = read_one(shape, self._connection.describer(reading).context).renamed(name, label_text(label), metadata)
        return self._connection.add(found, Recording("add", found.name or ""))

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
        return add_stream(
            self._connection.indexes,
            self._connection.describer(reading),
            source_items(require_iterable(shapes), labels),
            jobs,
        )

    def remove(self, ids: int | Iterable[int], *, dry_run: bool = False) -> int:
        """Remove shapes. No other shape ever gets their ids, and `undo` brings them back.

        Args:
            ids: One id or several. Those that no shape has are passed over.
            dry_run: Only count them.

        Returns:
            How many shapes were removed.
        """
        chosen = valid_ids(ids)
        return (
            self._connection.count_present(chosen) if dry_run else self._connection.remove(chosen, Recording("remove"))
        )

    def relabel(self, ids: int | Iterable[int], label: Label, *, dry_run: bool = False) -> int:
        """Label shapes by hand. Such a label outlasts `label_from` and the file's own.

        Args:
            ids: One id or several. Those that no shape has are passed over.
            label: Text, a whole number, or None for no label.
            dry_run: Only count them.

        Returns:
            How many shapes were labelled.
        """
        text, chosen = label_text(filter_of(label).label) or None, valid_ids(ids)
        return (
            self._connection.count_present(chosen)
            if dry_run
            else self._connection.relabel(chosen, text, Recording("relabel"))
        )

    def teach(
        self,
        pairs: Iterable[tuple[Any, Any]] = (),
        *,
        forget: bool = False,
        segmenter: Segmenter | None = None,
        crop: Sequence[int] | None = None,
        channel: int | str | None = None,
        progress: Progress = no_progress,
    ) -> TeachReport:
        """Learn from a few masks what the object of a picture is. Every later reading of a photograph uses that.

        The examples join those that the database holds, and a new mask for a known picture replaces its old one.
        Stored shapes stay as they are until their files are ingested again.

        Args:
            pairs: Each is a picture and its mask, as paths, file objects, Pillow images or arrays. A mask has two
                tones, or one value for each object.
            forget: First drop the examples that the database holds.
            segmenter: "network" or "dinov2", the model to build on. By default the one that was taught before, or
                else the database's.
            crop, channel: As for reading. By default the database's.
            progress: Called with the steps done and their total.

        Returns:
            The cross-validated score, beside that of the untaught segmenter.

        Raises:
            InputError: A picture or a mask is unusable. Nothing is then changed.
        """
        from shapedb.database.teaching import teach  # The segmenters are slow to import.

        return teach(
            self._connection, pairs, {"segmenter": segmenter, "crop": crop, "channel": channel}, forget, progress
        )

    def history(self) -> list[Change]:
        """The changes that `undo` can take back, the latest first, whichever process made them."""
        with self._connection.store.reading() as reader:
            return history.list_changes(reader)

    def undo(self, change: int | None = None, *, dry_run: bool = False) -> Change:
        """Take back an ingest, addition, relabelling or removal. Each call goes one change further back.

        Removed shapes return with their ids, labels, metadata and sources. An undo cannot itself be undone.

        Args:
            change: The id of a change in `history`. By default the latest.
            dry_run: Only find out what would be undone, and whether it can be.

        Returns:
            The change that was undone.

        Raises:
            InputError: There is no such change, or a later one has touched the same shapes. Nothing is then changed.

        >>> with ShapeDB("parts.db") as db:
        ...     db.remove(db.add([(0, 0), (4, 0), (0, 3)], label="wedge"))
        ...     db.undo().kind, db.labels()
        1
        ('remove', {'wedge': 1})
        """
        return self._connection.undo(
            None if change is None else check_integer(1, change, "change"), None, dry_run=dry_run
        )

    def clear_history(self) -> int:
        """Forget every change, and the removed shapes that were kept for `undo`. Returns how many changes."""
        with self._connection.store.writing() as writer:
            return history.clear(writer)

    # Searching and classifying

    def search(
        self,
        query: Query,
        k: int = 10,
        *,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        size_within: float | None = None,
        max_distance: float | None = None,
        **options: Unpack[QueryKeywords],
    ) -> list[Hit]:
        """The stored shapes nearest to a query, whatever their position, size and rotation.

        Args:
            query: A shape; or a `Hit` or a `Record`, to search from a stored one, also of another open database.
            k: How many hits.
            label: Only shapes with this label.
            where: Only shapes with these metadata values.
            size_within: Only shapes whose longest extent is within this share of the query's, across units.
            max_distance: Only shapes within this distance. `evaluate` suggests a value.
            **options: Reading options for the query, and these:
                method: "pm", "fast", "refined", or "auto": `pm` among loose points, and otherwise `refined`.
                    "partial" for a damaged shape or a stroke, and "procrustes" for landmarks in a fixed order.
                upright: Rotation counts, so 6 is not 9.
                mirror: Mirror images match. True by default, but for `pm`.
                diffuse: Let the collection's neighbourhoods improve the order.
                exact: Do not trust a trained index: find the true nearest vectors.

        Returns:
            Up to `k` hits, nearest first, each with the pose that aligns it with the query.

        Raises:
            InputError: The query holds no shape or several, or its size cannot be compared with any stored.
            UsageError: The query is a result whose database is closed, and whose shape is not in this one.

        >>> with ShapeDB("parts.db") as db:
        ...     _ = db.add([(0, 0), (4, 0), (0, 3)], "wedge")
        ...     [hit] = db.search([(0, 0), (0, 8), (-6, 0)], k=1)
        >>> hit.name, round(hit.distance, 6), round(hit.angle), round(hit.scale, 6)
        ('wedge', 0.0, 90, 2.0)
        """
        [hits] = self.search_many(
            [query], k, label=label, where=where, size_within=size_within, max_distance=max_distance, **options
        )
        return hits

    def search_many(
        self,
        queries: Iterable[Query],
        k: int = 10,
        *,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        size_within: float | None = None,
        max_distance: float | None = None,
        **options: Unpack[QueryKeywords],
    ) -> list[list[Hit]]:
        """`search` for each of `queries`, sharing the work. The other arguments are those of `search`.

        Returns:
            A list of hits for each query, in order.
        """

        def answer(search: Search, probes: list[Probe]) -> list[list[Hit]]:
            rankings = [ranking.within(limit) for ranking in search.rank(probes, count)]
            return [list(map(self._connection.linked, hits)) for hits in map(search.hits, probes, rankings)]

        count, limit = check_integer(1, k, "k"), check_non_negative(max_distance, "max_distance")
        return self._answer(queries, answer, options, filter_of(label, where), size_within)

    def classify(
        self,
        query: Query,
        k: int = 1,
        *,
        max_distance: float | None = None,
        where: Mapping[str, Scalar] | None = None,
        size_within: float | None = None,
        learn: bool = False,
        group_by: str | None = None,
        **options: Unpack[QueryKeywords],
    ) -> Classification:
        """Name a shape by a vote of its nearest labelled neighbours, where a tie goes to the nearest; or by a model.

        Args:
            query: As for `search`.
            k: How many neighbours vote.
            max_distance: Shapes beyond it do not vote. `evaluate` suggests a value.
            learn: Fit a model to the stored labels (docs/learning.md), which is kept until the data change. It gives a
                `probability`, and without a `max_distance` it decides what is unknown. It takes no `k`,
                `size_within` or `diffuse`.
            group_by: With `learn`: a metadata key whose value is the same for all views of one object.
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
        [answer] = self.classify_many(
            [query], k, max_distance=max_distance, where=where, size_within=size_within, learn=learn,
            group_by=group_by, **options,
        )  # fmt: skip
        return answer

    def classify_many(
        self,
        queries: Iterable[Query],
        k: int = 1,
        *,
        max_distance: float | None = None,
        where: Mapping[str, Scalar] | None = None,
        size_within: float | None = None,
        learn: bool = False,
        group_by: str | None = None,
        **options: Unpack[QueryKeywords],
    ) -> list[Classification]:
        """`classify` for each of `queries`, sharing the work. The other arguments are those of `classify`.

        Returns:
            An answer for each query, in order.
        """
        count, among = check_integer(1, k, "k"), replace(filter_of(None, where), labelled=True)
        limit = check_non_negative(max_distance, "max_distance")
        if not learn:
            if group_by is not None:
                raise UsageError("classify takes --group-by only with --learn, since a vote has nothing to validate")
            return self._answer(
                queries, lambda search, probes: classify(search, probes, count, limit), options, among, size_within
            )
        if count != 1:
            raise UsageError("--learn cannot be used with -k, since a model takes no vote")
        if size_within is not None:
            raise UsageError("--learn cannot be used with --size-within; the model weighs real sizes itself")
        shapes, comparison = self._read_queries(queries, options)
        return self._connection.learner.classify(shapes, comparison, among, group_by, limit)

    def find(
        self,
        image: Source,
        *,
        min_score: float = MIN_SCORE,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        mirror: bool = True,
        crop: tuple[int, int, int, int] | None = None,
        channel: int | str | None = None,
        max_tilt: float = MAX_TILT,
        sheet: str | None = None,
        marker: float | None = None,
        size_within: float | None = None,
    ) -> list[Found]:
        """The stored shapes that appear in a cluttered picture, even where they touch or are partly hidden.

        Args:
            image: A path, a file object, a Pillow image, or a grey or RGB array.
            min_score: Only finds with this score are returned. None is below 0.35.
            label, where: Look only for shapes with this label, and these metadata values.
            mirror: Mirror images count.
            crop, channel: Look only in this box (x, y, width, height), and in this channel.
            max_tilt: The steepest slant of the view, in degrees up to 60. With 0, only exact, rigid copies are found.
            sheet, marker: The objects lie on this sheet, or beside this marker, as for reading. Finds then have sizes.
            size_within: Only shapes whose real size is within this share of the object's. It needs one of those two.

        Returns:
            One for each appearance, the best first. None of them explains the same edges as another.

        Raises:
            InputError: It is not a picture, or its sheet or marker is not found.

        >>> import numpy as np
        >>> photo = np.zeros((200, 300))
        >>> photo[40:160, 50:90] = photo[120:160, 50:130] = 1
        >>> with ShapeDB("parts.db") as db:
        ...     _ = db.add([(0, 0), (2, 0), (2, 1), (1, 1), (1, 3), (0, 3)], label="bracket", outline=True)
        ...     [(found.label, found.bbox, round(found.scale)) for found in db.find(photo)]
        [('bracket', (50, 40, 80, 120), 40)]
        """
        # SciPy is slow to import.
        from shapedb.readers.images.scene import SceneImage, read_scene
        from shapedb.search.find import FindOptions, find

        tilt, share = check_non_negative(max_tilt, "max_tilt"), check_non_negative(size_within, "size_within")
        if tilt is None or tilt > _STEEPEST_TILT:
            raise UsageError(f"max_tilt must be from 0 to {_STEEPEST_TILT} degrees, not {max_tilt!r}")
        options = FindOptions(check_fraction(min_score, "min_score"), bool(mirror), tilt, share)
        if isinstance(image, SceneImage):  # The caller has read it, and shows the warnings.
            return find(self._connection.indexes, image, filter_of(label, where), options)
        scene = read_scene(
            image, ReadOptions().updated({"crop": crop, "channel": channel, "sheet": sheet, "marker": marker})
        )
        finds = find(self._connection.indexes, scene, filter_of(label, where), options)
        scene.log_warnings(finds)
        return finds

    def duplicates(
        self,
        *,
        tolerance: float = 0.05,
        mirror: bool = False,
        size_within: float | None = None,
        progress: Progress = no_progress,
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
        from shapedb.search.duplicates import duplicate_groups

        tolerance = check_fraction(tolerance, "tolerance")
        groups = duplicate_groups(
            self._connection.store, tolerance, mirror, check_non_negative(size_within, "size_within"), progress
        )
        return [[self._connection.record(row) for row in group] for group in groups]

    def evaluate(
        self,
        queries: PathLike | Iterable[PathLike] | None = None,
        *,
        label_from: LabelFrom | None = None,
        sample: int = 5000,
        learn: bool = False,
        group_by: str | None = None,
        progress: Progress = no_progress,
        **options: Unpack[SearchKeywords],
    ) -> Evaluation:
        """Measure how well a method finds each shape's own class, leaving each labelled shape out in turn.

        Args:
            queries: Held-out files and folders to score instead.
            label_from: Where those take their labels. By default from the file, its folder or its prefix,
                whichever names the most stored classes.
            sample: At most this many stored shapes are queries, drawn at random.
            learn: Score the answers of `classify(learn=True)`, in ten folds that each get a model of their own.
            group_by: A metadata key. Shapes that share its value, such as views of one object, are left out together.
            progress: Called with the steps done and their total.
            **options: `method`, `upright`, `mirror`, `diffuse` and `exact`, as for `search`.

        Returns:
            The scores that docs/matching.md defines, by class too, with the mistakes and a `max_distance`.

        Raises:
            ShapeDBError: There are too few labelled shapes.

        >>> with ShapeDB("parts.db") as db:
        ...     for length in (4, 4.2, 4.4):
        ...         _ = db.add([(0, 0), (length, 0), (0, 3)], label="wedge", outline=True)
        ...         _ = db.add([(0, 0), (length, 0), (length, 1), (0, 1)], label="bar", outline=True)
        ...     result = db.evaluate()
        >>> result.accuracy, result.method
        (1.0, 'refined')
        """
        held_out, errors = None, list[str]()
        if queries is not None:
            reading = self._connection.describer({}).context
            held_out, errors = labelled_shapes(as_paths(queries), reading, label_from, self.labels())
        comparison = _DEFAULTS.updated(options)
        most = check_integer(1, sample, "sample")
        return evaluate(
            self._connection.indexes, comparison, held_out, errors, most, progress, learn=learn, group_by=group_by
        )

    def explore(
        self,
        *,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        clusters: int | None = None,
        sample: int = 2000,
        seed: int = 0,
        method: str = "auto",
        upright: bool = False,
        mirror: bool | None = None,
        progress: Progress = no_progress,
    ) -> "Exploration":
        """Map the collection, and find its clusters, mean shapes, outliers and labels that look wrong.

        Args:
            label, where: Only the shapes with this label, and these metadata values.
            clusters: How many clusters. By default, the number that parts the map most clearly.
            sample: At most this many shapes, drawn at random. Up to 10,000.
            seed: The same seed gives the same sample and the same map.
            method, upright, mirror: As for `search`.
            progress: Called with the shapes compared and their total.

        Returns:
            The numbers that docs/exploring.md defines, with `notes` on what limits them.

        Raises:
            ShapeDBError: There are no such shapes.

        >>> with ShapeDB("parts.db") as db:
        ...     for length in (4, 4.1, 4.2, 4.3):
        ...         _ = db.add([(0, 0), (length, 0), (0, 3)], outline=True)
        ...         _ = db.add([(0, 0), (length, 0), (length, 1), (0, 1)], outline=True)
        ...     [place.cluster for place in db.explore().places]
        [1, 2, 1, 2, 1, 2, 1, 2]
        """
        from shapedb.analysis.exploration import explore  # SciPy is slow to import.
        from shapedb.analysis.neighbours import Sample

        most, seed = check_integer(1, sample, "sample"), check_integer(0, seed, "seed")
        wanted = None if clusters is None else check_integer(1, clusters, "clusters")
        if most > _LARGEST_SAMPLE:
            raise UsageError(f"sample must be at most {_LARGEST_SAMPLE}, not {most}")
        comparison, among = Comparison(method=method, upright=upright, mirror=mirror), filter_of(label, where)
        with self._connection.store.reading() as reader:
            drawn = Sample(reader, among, comparison, self._connection.store.settings.describe, most, seed)
        if not len(drawn):
            reason = "no shape passes --label and --where" if among else "it is empty; add shapes with ingest"
            raise ShapeDBError(f"{self._connection.store.name}: there is nothing to explore: {reason}")
        if wanted and wanted > len(drawn):
            raise UsageError(f"clusters must be at most the {len(drawn)} shapes explored, not {wanted}")
        return explore(drawn, wanted, seed, progress)

    # Listing what is stored

    def get(self, shape_id: int) -> Shape:
        """The stored shape with this id, where its source had it. Outlines come back evenly sampled.

        Raises:
            InputError: There is no such shape.
        """
        return stored_shape(*self._connection.stored(shape_id))

    def records(
        self,
        *,
        ids: int | Iterable[int] | None = None,
        label: Label = None,
        name: str | None = None,
        where: Mapping[str, Scalar] | None = None,
        limit: int | None = None,
        offset: int = 0,
        mask_confidence_below: float | None = None,
    ) -> Iterator[Record]:
        """List the stored shapes, with their poses and sizes.

        Args:
            ids, label, name, where: Only those with these ids, this label, this whole name, and these metadata values.
            limit: At most this many.
            offset: Skip this many.
            mask_confidence_below: Only those whose outlines a model found, with less confidence than this.

        Yields:
            Records, in the order of their ids.
        """
        below = check_non_negative(mask_confidence_below, "mask_confidence_below")
        among = replace(filter_of(label, where), name=filter_of(name).label, mask_confidence_below=below)
        most = None if limit is None else check_integer(0, limit, "limit")
        skipped = check_integer(0, offset, "offset")
        with self._connection.store.reading() as reader:
            if ids is None:
                found = reader.ids(among, limit=most, offset=skipped)
            else:
                found = sorted(reader.filter_ids(valid_ids(ids), among))[skipped:][:most]
        for batch in batches(found, _AT_ONCE):
            with self._connection.store.reading() as reader:
                rows = reader.rows(batch)
            yield from (self._connection.record(rows[i]) for i in batch if i in rows)

    def labels(self) -> dict[str, int]:
        """How many shapes have each label, in the order of the labels."""
        with self._connection.store.reading() as reader:
            return {label: count for label, count in reader.label_counts().items() if label is not None}

    def info(self) -> dict[str, Any]:
        """Its name as `database`, counts of `shapes` and `labels`, `format`, `indexes`, `settings` and `taught`."""
        return {
            "database": self._connection.store.name,
            "shapes": len(self),
            "labels": len(self.labels()),
            "format": schema.FORMAT,
            "indexes": {name: index.kind() for name, index in self._connection.indexes.maintained().items()},
            "settings": self.settings,
            "taught": self._connection.store.taught.id is not None,
        }

    @property
    def settings(self) -> dict[str, Any]:
        """The recorded settings, laid out like the TOML file. They can be given as any `config`."""
        self._connection.store.refresh_settings()
        settings = RecordedSettings(asdict(self._connection.store.settings))
        settings.taught = self._connection.store.taught.data
        return settings

    def vectors(
        self,
        *,
        ids: int | Iterable[int] | None = None,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
    ) -> Singles:
        """The vectors of the `fast` method, which no position, size, rotation or mirroring changes.

        Args:
            ids, label, where: As for `records`.

        Returns:
            A row for each shape, in the order of `records`, which is that of their ids.

        >>> with ShapeDB("parts.db") as db:
        ...     _ = db.add([(0, 0), (4, 0), (0, 3)], outline=True)
        ...     db.vectors().shape
        (1, 465)
        """
        return matrices.vectors(self._connection, ids, filter_of(label, where))

    def distances(
        self,
        *,
        ids: int | Iterable[int] | None = None,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        method: str = "auto",
        upright: bool = False,
        mirror: bool | None = None,
        progress: Progress = no_progress,
    ) -> Real:
        """The distance between each two stored shapes, as `compare` gives it.

        Args:
            ids, label, where: As for `records`.
            method, upright, mirror: As for `search`. One method serves all pairs: "auto" is `pm` only if all the
                shapes are loose points.
            progress: Called with the steps done and their total.

        Returns:
            A symmetric matrix with zeros on its diagonal, in the order of `records`.

        Raises:
            UsageError: There are over 20,000 shapes.
            InputError: The method cannot compare some of them.
        """
        comparison = Comparison(method=method, upright=upright, mirror=mirror)
        return matrices.distances(self._connection, ids, filter_of(label, where), comparison, progress)

    def export(self, path: PathLike, *, force: bool = False) -> int:
        """Write names, labels, poses, sizes and descriptors.

        Args:
            path: A .csv or .npz file.
            force: Overwrite even a file that shapedb did not write, or that has since been edited or ingested.

        Returns:
            How many shapes were written.
        """
        self._connection.check_output(path, force=force)
        with self._connection.store.reading() as reader:
            return export(reader, path, self._connection.store.settings.describe.lookalikes)

    # Checking and copying

    def check(self, *, repair: bool = False, progress: Progress = no_progress) -> CheckReport:
        """Verify every shape against its checksum, and rebuild an index that is wrong.

        Args:
            repair: Also remove the shapes that are damaged, so that ingesting their files restores them.
            progress: Called with the shapes done and their total.

        Returns:
            The problems that remain, and those that were repaired.
        """
        return check(self._connection.indexes, repair, progress)

    def copy(self, target: PathLike, *, progress: Progress = no_progress) -> int:
        """Copy a snapshot to another database. Repeating an interrupted copy resumes it.

        Args:
            target: A new SQLite file, or the URL of an empty PostgreSQL database.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.
        """
        return copy_store(self._connection.store, target, progress)

    def backup(self, path: PathLike, *, progress: Progress = no_progress) -> int:
        """Copy a snapshot to a file, which appears only once it is whole and verified.

        Args:
            path: A name that no file has.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.

        Raises:
            StorageError: The name is taken, the disk is full, or a shape is damaged. Nothing is then left.
        """
        return back_up(self._connection.store, path, progress)

    def restore_to(self, target: PathLike, *, force: bool = False, progress: Progress = no_progress) -> int:
        """Put a verified copy of this database, a backup, in another's place.

        Args:
            target: A SQLite file that no program has open, or the URL of an empty PostgreSQL database.
            force: Replace a file that is there, and keep it as TARGET.before-restore-N.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were restored.
        """
        return restore(self._connection.store, target, force, progress)

    # Shared by the searches

    def _answer(
        self,
        queries: Iterable[Query],
        answer: Callable[[Search, list[Probe]], list[AnswerT]],
        options: Mapping[str, Any],
        among: Filter,
        size_within: float | None,
    ) -> list[AnswerT]:
        """Read the queries, and call `answer` with an open search for each group of them."""
        shapes, comparison = self._read_queries(queries, options)
        return answer_each(
            self._connection.indexes, shapes, answer, comparison, among, check_non_negative(size_within, "size_within")
        )

    def _read_queries(
        self, queries: Iterable[Query], options: Mapping[str, Any]
    ) -> tuple[Iterator[QueryShape], SearchOptions]:
        """Split the keywords of a search: the reading options read the queries, lazily, and the others are returned."""
        given = {key: value for key, value in options.items() if key in ReadKeywords.__optional_keys__}
        comparison = _DEFAULTS.updated({key: value for key, value in options.items() if key not in given})
        reading = self._connection.describer(given).context

        def read(query: Query) -> QueryShape:
            return (
                self._connection.as_query(query)
                if isinstance(query, Hit | Record)
                else QueryShape(read_one(query, reading))
            )

        return map(read, require_iterable(queries)), comparison


def connection_of(db: ShapeDB) -> Connection:
    """The connection behind a database, for what the command line and the page need beyond the public interface."""
    return db._connection
