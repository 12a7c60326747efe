"""The calls of `ShapeDB` that name shapes, and score that."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Unpack

from shapedb.analysis.evaluation import evaluate
from shapedb.analysis.metrics import Evaluation
from shapedb.database.connection import Query, filter_of
from shapedb.database.listing import Listing
from shapedb.database.searching import DEFAULTS, QueryKeywords, Searching, SearchKeywords
from shapedb.ingest.labelling import LabelFrom, labelled_shapes
from shapedb.results import Classification
from shapedb.search.classify import classify
from shapedb.storage.reader import Scalar
from shapedb.support.arguments import PathLike, as_paths, at_least, not_negative
from shapedb.support.progress import Progress, silent


class Classifying(Searching, Listing):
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

        >>> from shapedb import ShapeDB
        >>> with ShapeDB("parts.db") as db:
        ...     _ = db.add([(0, 0), (4, 0), (0, 3)], label="wedge", outline=True)
        ...     db.classify([(0, 0), (4, 0), (4, 4), (0, 4)], max_distance=0.1, outline=True).unknown
        True
        """
        count, among = at_least(1, k, "k"), replace(filter_of(None, where), labelled=True)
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
        how = DEFAULTS.updated(options)
        return evaluate(self._indexes, how, held_out, errors, at_least(1, sample, "sample"), progress)
