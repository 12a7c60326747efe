"""ShapeDB, the class that users call. Each method checks its arguments and hands the work to another package.

What a search does not need is imported on use, so that a `query` command starts quickly.
"""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypedDict, Unpack

from shapedb.analysis.metrics import Evaluation
from shapedb.config import (
    MAX_TILT,
    MIN_SCORE,
    Config,
    ReadKeywords,
    RecordedSettings,
    Segmenter,
)
from shapedb.database.connection import Connection, Label, filter_of, stored_shape
from shapedb.database.result_context import QuerySketch, ResultContext, classifications, hit_lists
from shapedb.display import ResultList, result_list
from shapedb.errors import UsageError
from shapedb.ingest.labelling import LabelFrom
from shapedb.matching.comparison import Comparison
from shapedb.matching.method import Probe
from shapedb.readers import Source, read_one
from shapedb.readers.objects.streams import source_items
from shapedb.results import Change, CheckReport, Classification, Found, Hit, IngestReport, Record, TeachReport
from shapedb.search.classify import classify
from shapedb.search.queries import AnswerT, QueryShape, answer_each
from shapedb.search.searcher import Search, SearchOptions
from shapedb.shape import Real, Shape, Singles
from shapedb.storage import schema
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
        progress: Called with the shapes done and their total, while the format is upgraded or an index is built.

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
            label_from: Label each shape by its file's "folder", or by the "prefix" of its name before the final number.
            manifest: A table of file names, labels and metadata, which overrules `label` and `label_from`.
            jobs: Worker processes. By default one for each core, if there is enough to do.
            scheduler: The address of a Dask scheduler, whose workers then read and describe.
            reread: Read even the files that have not changed.
            forget_options: Drop the reading options that these files remember.
            prune: Remove the shapes of files that have been deleted from these folders.
            dry_run: Only report what would change. The ingest runs on a temporary copy of the database.
            progress: Called with the number of files that are safely stored, and the total. A large map or COCO file
                counts once for each of its shapes, so the total grows when it is opened.
            **reading: Reading options (docs/formats.md), which each file remembers. Those of a database's first ingest
                also become its defaults, except for `split`.

        Returns:
            The counts. A bad file does not raise: it is named in `errors`, and the others go in.

        >>> from pathlib import Path
        >>> _ = Path("wedge-1.csv").write_text("0,0\\n4,0\\n0,3\\n")
        >>> with ShapeDB("parts.db") as db:
        ...     [db.ingest(".", label_from="prefix").added for _ in range(2)], db.labels()
        ([1, 0], {'wedge': 1})
        """
        from shapedb.ingest.input_files import Machine
        from shapedb.ingest.labelling import LabelOptions
        from shapedb.ingest.pipeline import Ingest, IngestOptions
        from shapedb.storage.copying import scratch_copy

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
        from shapedb.ingest.stream import add_stream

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
        """Label shapes by hand. A later ingest does not replace such a label by `label_from` or the file's own.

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
        """Train the segmenter on a few pictures with their true masks. It then reads every later photograph.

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
        from shapedb.storage import history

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
        from shapedb.storage import history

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
    ) -> ResultList[Hit]:
        """Find the stored shapes nearest to a query, whatever their position, size and rotation.

        Args:
            query: A shape. A `Hit` or a `Record` stands for its stored shape, even from another open database.
            k: How many hits.
            label: Only shapes with this label.
            where: Only shapes with these metadata values.
            size_within: Only shapes whose longest extent is within this share of the query's, across units.
            max_distance: Only shapes within this distance. `evaluate` recommends a value.
            **options: Reading options for the query, and these:
                method: How shapes are compared (docs/matching.md). The default, "auto", is "pm" for loose points and
                    "refined" for outlines. "fast" is quicker, "partial" takes a damaged shape or a stroke, and
                    "procrustes" takes landmarks in a fixed order.
                upright: If true, rotation counts, so 6 is not 9.
                mirror: Whether mirror images match. They do by default, except with "pm".
                diffuse: Rank again by diffusion over the graph of the stored shapes' nearest neighbours.
                exact: Scan every vector, in place of the approximate index that a large collection has.

        Returns:
            Up to `k` of `Hit`, nearest first, each with the pose that aligns it with the query.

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
    ) -> ResultList[ResultList[Hit]]:
        """`search` for each of `queries`, sharing the work. The other arguments are those of `search`.

        Returns:
            A list of hits for each query, in order.
        """

        def answer(search: Search, probes: list[Probe]) -> list[list[Hit]]:
            rankings = [ranking.within(limit) for ranking in search.rank(probes, count)]
            return [list(map(self._connection.linked, hits)) for hits in map(search.hits, probes, rankings)]

        count, limit = check_integer(1, k, "k"), check_non_negative(max_distance, "max_distance")
        contexts: list[ResultContext] = []
        answers = self._answer(queries, answer, options, filter_of(label, where), size_within, contexts)
        return hit_lists(answers, contexts)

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
        """Give a shape a label, by a vote of its nearest labelled neighbours or by a model of the labels.

        Args:
            query: As for `search`.
            k: How many neighbours vote. A tie goes to the nearest.
            max_distance: Shapes beyond it do not vote, and a query with no voter is unknown. `evaluate` recommends a
                value.
            learn: Fit a model to the stored labels (docs/learning.md), which is kept until the data change. It gives a
                `probability`, and without a `max_distance` it decides what is unknown. It takes no `k`,
                `size_within` or `diffuse`.
            group_by: With `learn`: a metadata key whose value is the same for all views of one object.
            where, size_within, **options: As for `search`.

        Returns:
            The label, which is None for an unknown shape, with its distance and its margin over the next class.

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
    ) -> ResultList[Classification]:
        """`classify` for each of `queries`, sharing the work. The other arguments are those of `classify`.

        Returns:
            An answer for each query, in order.
        """
        count, among = check_integer(1, k, "k"), replace(filter_of(None, where), labelled=True)
        limit = check_non_negative(max_distance, "max_distance")
        contexts: list[ResultContext] = []
        if not learn:
            if group_by is not None:
                raise UsageError("classify takes --group-by only with --learn, since a vote has nothing to validate")
            vote = partial(classify, k=count, max_distance=limit)
            return classifications(self._answer(queries, vote, options, among, size_within, contexts), contexts)
        if count != 1:
            raise UsageError("--learn cannot be used with -k, since a model takes no vote")
        if size_within is not None:
            raise UsageError("--learn cannot be used with --size-within; the model weighs real sizes itself")
        readers, comparison = self._read_queries(queries, options, contexts)
        shapes = (read() for read in readers)
        return classifications(self._connection.learner.classify(shapes, comparison, among, group_by, limit), contexts)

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
    ) -> ResultList[Found]:
        """Find the stored shapes that appear in a cluttered picture, even where they touch or are partly hidden.

        Args:
            image: A path, a file object, a Pillow image, or a grey or RGB array.
            min_score: Only finds with at least this score are returned. No find scores under 0.35.
            label, where: Look only for shapes with this label, and these metadata values.
            mirror: Mirror images count.
            crop, channel: Look only in this box (x, y, width, height), and in this channel.
            max_tilt: The steepest slant of the view, in degrees up to 60. With 0, only exact, rigid copies are found.
            sheet, marker: The objects lie on this sheet, or beside this marker, as for reading. Finds then have sizes.
            size_within: Only shapes whose real size is within this share of the object's. It needs one of those two.

        Returns:
            A `Found` for each appearance, the best first. No two are based on the same edges of the picture.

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
        from shapedb.database import analyses

        reading = {"crop": crop, "channel": channel, "sheet": sheet, "marker": marker}
        return analyses.find(
            self._connection, image, reading, filter_of(label, where),
            min_score=min_score, mirror=mirror, max_tilt=max_tilt, size_within=size_within,
        )  # fmt: skip

    def duplicates(
        self,
        *,
        tolerance: float = 0.05,
        mirror: bool = False,
        size_within: float | None = None,
        progress: Progress = no_progress,
    ) -> ResultList[ResultList[Record]]:
        """Find the shapes that are copies of each other, apart from position, size and rotation.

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
        return result_list((result_list(map(self._connection.record, group), Record) for group in groups), Record)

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
            queries: Files and folders of labelled shapes that are not stored, to score instead.
            label_from: Where those take their labels. By default from the file, its folder or its prefix,
                whichever names the most stored classes.
            sample: At most this many stored shapes are queries, drawn at random.
            learn: Score the answers of `classify(learn=True)`, in ten folds that each get a model of their own.
            group_by: A metadata key. Shapes that share its value, such as views of one object, are left out together.
            progress: Called with the steps done and their total.
            **options: `method`, `upright`, `mirror`, `diffuse` and `exact`, as for `search`.

        Returns:
            The scores, overall and by class, with the mistakes and a recommended `max_distance`.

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
        from shapedb.database import analyses

        return analyses.evaluate(
            self._connection, queries, _DEFAULTS.updated(options),
            label_from=label_from, sample=sample, learn=learn, group_by=group_by, progress=progress,
        )  # fmt: skip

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
            clusters: How many clusters. By default, the number that separates the map most clearly.
            sample: At most this many shapes, drawn at random. Up to 10,000.
            seed: The same seed gives the same sample and the same map.
            method, upright, mirror: As for `search`.
            progress: Called with the shapes compared and their total.

        Returns:
            The map and what was found on it (docs/exploring.md), with `notes` on what limits them.

        Raises:
            ShapeDBError: There are no such shapes.

        >>> with ShapeDB("parts.db") as db:
        ...     for length in (4, 4.1, 4.2, 4.3):
        ...         _ = db.add([(0, 0), (length, 0), (0, 3)], outline=True)
        ...         _ = db.add([(0, 0), (length, 0), (length, 1), (0, 1)], outline=True)
        ...     [place.cluster for place in db.explore().places]
        [1, 2, 1, 2, 1, 2, 1, 2]
        """
        from shapedb.database import analyses

        comparison, among = Comparison(method=method, upright=upright, mirror=mirror), filter_of(label, where)
        return analyses.explore(
            self._connection, among, comparison, clusters=clusters, sample=sample, seed=seed, progress=progress
        )

    # Listing what is stored

    def get(self, shape_id: int) -> Shape:
        """The stored shape with this id, in the coordinates of its source. Its outlines are evenly resampled.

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
        """Describe the database.

        Returns:
            A dict with its name as `database`, the numbers of `shapes` and `labels`, its storage `format`, the kinds of
            its `indexes`, its `settings`, and whether its segmenter was `taught`.
        """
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
        from shapedb.database import matrices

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
        from shapedb.database import matrices

        comparison = Comparison(method=method, upright=upright, mirror=mirror)
        return matrices.distances(self._connection, ids, filter_of(label, where), comparison, progress)

    def export(self, path: PathLike, *, force: bool = False) -> int:
        """Write names, labels, poses, sizes and descriptors.

        Args:
            path: A .csv, .xlsx or .npz file. For .xlsx, install the extra `xlsx`.
            force: Overwrite even a file that shapedb did not write, or that has since been edited or ingested.

        Returns:
            How many shapes were written.
        """
        from shapedb.analysis.export import export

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
        from shapedb.analysis.check import check

        return check(self._connection.indexes, repair, progress)

    def copy(self, target: PathLike, *, progress: Progress = no_progress) -> int:
        """Copy a snapshot to another database. Repeating an interrupted copy resumes it.

        Args:
            target: A new SQLite file, or the URL of an empty PostgreSQL database.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.
        """
        from shapedb.storage.copying import copy_store

        return copy_store(self._connection.store, target, progress)

    def backup(self, path: PathLike, *, force: bool = False, progress: Progress = no_progress) -> int:
        """Copy a snapshot to a file, which appears only once it is whole and verified.

        Args:
            path: The file to write.
            force: Replace a file that is there, unless it is a database in use.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.

        Raises:
            StorageError: The name is taken, the disk is full, or a shape is damaged. Nothing is then left.
        """
        from shapedb.storage.backups import back_up

        return back_up(self._connection.store, path, progress, force=force)

    def restore_to(self, target: PathLike, *, force: bool = False, progress: Progress = no_progress) -> int:
        """Put a verified copy of this database, a backup, in another's place.

        Args:
            target: A SQLite file that no program has open, or the URL of an empty PostgreSQL database.
            force: Replace a file that is there, and keep it as TARGET.before-restore-N.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were restored.
        """
        from shapedb.storage.backups import restore

        return restore(self._connection.store, target, force, progress)

    # Shared by the searches

    def _answer(
        self,
        queries: Iterable[Query],
        answer: Callable[[Search, list[Probe]], list[AnswerT]],
        options: Mapping[str, Any],
        among: Filter,
        size_within: float | None,
        contexts: list[ResultContext],
    ) -> list[AnswerT]:
        """Read the queries, and call `answer` with an open search for each group of them."""
        shapes, comparison = self._read_queries(queries, options, contexts)
        return answer_each(
            self._connection.indexes, shapes, answer, comparison, among, check_non_negative(size_within, "size_within")
        )

    def _read_queries(
        self, queries: Iterable[Query], options: Mapping[str, Any], contexts: list[ResultContext]
    ) -> tuple[Iterator[Callable[[], QueryShape]], SearchOptions]:
        """Split the keywords of a search into the reading options and the others.

        Returns a function for each query that reads it, and the other options. For each query that is read, `contexts`
        gets what is needed to draw its results.
        """
        given = {key: value for key, value in options.items() if key in ReadKeywords.__optional_keys__}
        comparison = _DEFAULTS.updated({key: value for key, value in options.items() if key not in given})
        reading = self._connection.describer(given).context

        def read(position: int, query: Query) -> QueryShape:
            if isinstance(query, Hit | Record):
                found, name = self._connection.as_query(query), query.name
            else:
                shape = read_one(query, reading)
                found, name = QueryShape(shape), shape.name
            contexts[position] = ResultContext(self._connection.context.database, QuerySketch.of(found.shape, name))
            return found

        def reader(position: int, query: Query) -> Callable[[], QueryShape]:
            contexts.append(self._connection.context)
            if isinstance(query, str | os.PathLike):
                return partial(read, position, query)
            shape = read(position, query)  # At once, since the caller may refill an array for the next query.
            return lambda: shape

        return map(reader, itertools.count(), require_iterable(queries)), comparison


def connection_of(db: ShapeDB) -> Connection:
    """The connection behind a database, for what the command line and the page need beyond the public interface."""
    return db._connection
