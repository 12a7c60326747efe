"""Retrieval and classification scores, accumulated one query at a time, and the results that hold them."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from shapedb import display
from shapedb.analysis.thresholds import (
    ENOUGH_SHAPES,
    KEPT_SHARE,
    NEIGHBOURS_KEPT,
    QueryNeighbours,
    ThresholdCost,
    threshold_costs,
)
from shapedb.shape import Integers, Real

if TYPE_CHECKING:
    from pandas import DataFrame

#: The recalls at which the precision-recall curve is sampled.
RECALLS = np.linspace(0.05, 1, 20)
#: A report draws so many of an evaluation's mistakes.
MISTAKES_DRAWN = 24
# For a useless threshold, `known_accepted` and `unknown_rejected` add up to 1. For a useful one they reach this.
_LEAST_USEFUL_SUM = 1.3


@dataclass(frozen=True, kw_only=True)
class ClassScore:
    """The scores of one label's queries.

    Attributes:
        label: The queries' true label.
        queries: How many there were.
        accuracy: The share of them that were classified rightly.
        bullseye: Their bull's-eye score. None if they are held out and no stored shape has their label.
    """

    label: str
    queries: int
    accuracy: float
    bullseye: float | None


@dataclass(frozen=True, kw_only=True)
class Confusion:
    """One class that was taken for another.

    Attributes:
        label: The queries' true label.
        predicted: The label that they were given.
        count: How many such queries there were.
    """

    label: str
    predicted: str
    count: int


@dataclass(frozen=True, kw_only=True)
class Mistake:
    """A query that was classified wrongly.

    Attributes:
        id: The query's id, or None for a held-out query.
        name: The query's name.
        label: Its true label.
        predicted: The label that it was given.
        nearest_id: The id of the nearest stored shape of the `predicted` class.
        distance: From the query to that shape.
    """

    id: int | None
    name: str
    label: str
    predicted: str
    nearest_id: int
    distance: float


@dataclass(frozen=True, kw_only=True)
class Evaluation(display.Displayable):
    """How well a method recognizes a collection's classes. Scores and shares run from 0 to 1.

    Attributes:
        method: The method that compared the shapes. If "auto" chose several, they are joined by "+".
        shapes: How many shapes the database holds.
        queries: How many shapes were scored.
        accuracy: The share of queries that were given their own label.
        bullseye: The mean share of a query's class that is among its best hits, taking twice as many hits as the class
            has shapes.
        map: The mean average precision of the queries' rankings.
        max_distance: The threshold that is recommended for `classify`. It is chosen to keep 95% of new shapes of known
            classes. None if there is only one class, or no class has two shapes.
        known_accepted: The share of the queries of stored classes that are within `max_distance`.
        unknown_rejected: The share of queries that would be beyond `max_distance` if their class were not stored.
        classes: The scores of each label, in the order of the labels.
        confusions: Every pair of classes that was confused, the commonest first.
        mistakes: Every query that was classified wrongly, the nearest to its wrong class first.
        recall: The recalls at which the precision-recall curve is sampled.
        precision: The mean interpolated precision at each of those recalls.
        errors: A message for each held-out file that was refused.
        options: The command-line options for which `max_distance` holds.
        learned: Whether a model predicted the labels. `bullseye`, `map` and `precision` come from the distances anyway.
        calibration_error: With `learn`, the mean gap between the probabilities and the share of answers that are right.
        thresholds: What each of a range of values of `max_distance` costs, the smallest first.
        known_queries: How many queries of stored classes those costs rest on. Duplicates count once.
    """

    method: str
    shapes: int
    queries: int
    accuracy: float
    bullseye: float
    map: float
    max_distance: float | None
    known_accepted: float | None
    unknown_rejected: float | None
    classes: list[ClassScore]
    confusions: list[Confusion]
    mistakes: list[Mistake]
    recall: list[float]
    precision: list[float]
    errors: list[str] = field(default_factory=list)
    options: list[str] = field(default_factory=list)
    learned: bool = False
    calibration_error: float | None = None
    thresholds: list[ThresholdCost] = field(default_factory=list)
    known_queries: int = 0

    def __repr__(self) -> str:
        return display.short_repr(self, "method", "queries", "accuracy", "bullseye", "map", "max_distance")

    def to_frame(self, table: Literal["classes", "thresholds", "mistakes", "confusions"] = "classes") -> "DataFrame":
        """One of this evaluation's lists as a pandas data frame.

        Args:
            table: The name of the list.
        """
        return display.frame_of(self, table)

    def save_report(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the report of `shapedb evaluate --report`: one HTML file, with pictures of the mistakes.

        Args:
            path: A name that ends in .html.
            force: Overwrite even a file that shapedb did not write.

        Raises:
            UsageError: The file may not be overwritten, or the database can no longer be read.
        """
        display.save_report(self, path, force)


def threshold_advice(result: Evaluation) -> str:
    """A few sentences for the user about the `max_distance` that an evaluation recommends."""
    if result.max_distance is None:
        return "There are too few classes, or too few shapes in each, to suggest a --max-distance."
    kept, rejected = result.known_accepted or 0, result.unknown_rejected or 0
    sentences = [
        f"Suggested --max-distance {result.max_distance:g} for {' '.join(result.options) or result.method}, "
        f"to keep {KEPT_SHARE:.0%} of new shapes of known classes.",
        f"Here it calls {1 - kept:.0%} of known shapes unknown, and accepts {1 - rejected:.0%} of the shapes of an "
        "unseen class.",
    ]
    if not result.known_queries:
        sentences.append("The shapes of each class are nearly identical, so check it on new ones with --queries.")
    elif result.known_queries < ENOUGH_SHAPES:
        sentences.append(f"It is rough, since it rests on only {result.known_queries} distinct shape(s).")
    if kept + rejected < _LEAST_USEFUL_SUM:
        sentences.append("The classes overlap too much for a threshold to catch most unseen ones.")
    return " ".join(sentences)


class LabelledQuery(NamedTuple):
    """A query with its true label. `id` is None for a held-out query."""

    id: int | None
    name: str
    label: str


class PredictedLabel(NamedTuple):
    """The label that was predicted for a query, with that class's nearest stored shape. A model adds a probability."""

    predicted: str
    nearest_id: int
    distance: float
    probability: float | None = None


class ScoreAccumulator:
    """Collects each query's ranking and prediction, and computes an `Evaluation` from them."""

    def __init__(self) -> None:
        self._right: dict[str, list[bool]] = defaultdict(list)
        self._bullseyes: dict[str, list[float]] = defaultdict(list)
        self._average_precisions: list[float] = []
        self._curve = np.zeros(len(RECALLS))
        self._mistakes: list[Mistake] = []
        #: For each query, its neighbours and its distance to the predicted class.
        self._neighbours: list[QueryNeighbours] = []
        self._predicted_distances: list[float] = []
        #: The probability of each prediction that has one, and whether the prediction was right.
        self._probabilities: list[tuple[float, bool]] = []

    def add_ranking(
        self, query: LabelledQuery, ids: Integers, labels: Sequence[str], distances: Real, relevant_count: int
    ) -> None:
        """Score one query's ranking.

        Args:
            query: The query, which is not in the ranking. If it is stored, the bull's-eye score counts it as a hit.
            ids: The ranked shapes, nearest first.
            labels: The labels of those shapes.
            distances: The distances of those shapes.
            relevant_count: How many shapes of the query's class the ranking could have held.
        """
        itself = int(query.id is not None)
        relevant = np.array([label == query.label for label in labels], bool)
        if size := relevant_count + itself:
            self._bullseyes[query.label].append((itself + relevant[: 2 * size - itself].sum()) / size)
        if relevant_count:
            precisions = np.zeros(relevant_count)
            ranks = np.flatnonzero(relevant)
            precisions[: len(ranks)] = np.arange(1, len(ranks) + 1) / (ranks + 1)
            self._average_precisions.append(precisions.mean())
            interpolated = np.maximum.accumulate(precisions[::-1])[::-1]
            self._curve += interpolated[np.ceil(RECALLS * len(precisions) - 1e-9).astype(int) - 1]
        kept = slice(NEIGHBOURS_KEPT)
        nearest = ids[kept].copy(), distances[kept].copy(), relevant[kept].copy()
        other_class_distance = next(iter(distances[~relevant]), None)
        self._neighbours.append(QueryNeighbours(query.id, *nearest, relevant_count, other_class_distance))

    def add_prediction(self, query: LabelledQuery, prediction: PredictedLabel | None) -> None:
        """Score one query's predicted label, in the order of `add_ranking`. None, for no neighbour, is wrong."""
        right = prediction is not None and prediction.predicted == query.label
        self._right[query.label].append(right)
        self._predicted_distances.append(prediction.distance if prediction else 0)
        if prediction is None:
            return
        if prediction.probability is not None:
            self._probabilities.append((prediction.probability, right))
        if not right:
            found = {
                "predicted": prediction.predicted,
                "nearest_id": prediction.nearest_id,
                "distance": prediction.distance,
            }
            self._mistakes.append(Mistake(**query._asdict(), **found))  # type: ignore[arg-type]

    def result(self, method: str, shapes: int, errors: list[str], options: list[str]) -> Evaluation:
        """The scores of all queries. The arguments become the fields of the same names."""
        pairs = Counter((mistake.label, mistake.predicted) for mistake in self._mistakes)
        costs, known_queries = threshold_costs(self._neighbours, self._predicted_distances)
        best = next((cost for cost in costs if cost.recommended), None)
        return Evaluation(
            method=method,
            shapes=shapes,
            queries=sum(map(len, self._right.values())),
            accuracy=_mean([right for results in self._right.values() for right in results]),
            bullseye=_mean([share for shares in self._bullseyes.values() for share in shares]),
            map=_mean(self._average_precisions),
            max_distance=best.max_distance if best else None,
            known_accepted=1 - best.known_rejected if best else None,
            unknown_rejected=1 - best.unknown_accepted if best else None,
            thresholds=costs,
            known_queries=known_queries,
            classes=[
                ClassScore(
                    label=label,
                    queries=len(right),
                    accuracy=_mean(right),
                    bullseye=_mean(self._bullseyes[label]) if label in self._bullseyes else None,
                )
                for label, right in sorted(self._right.items())
            ],
            confusions=[Confusion(label=a, predicted=b, count=count) for (a, b), count in pairs.most_common()],
            mistakes=sorted(self._mistakes, key=lambda mistake: mistake.distance),
            recall=RECALLS.round(2).tolist(),
            precision=(self._curve / max(len(self._average_precisions), 1)).tolist(),
            errors=errors,
            options=options,
            learned=bool(self._probabilities),
            calibration_error=calibration_error(*np.array(self._probabilities).T) if self._probabilities else None,
        )


def calibration_error(probabilities: Real, right: Real) -> float:
    """The expected calibration error: |sum of probabilities - number right| in each of ten bins, per prediction.

    >>> calibration_error(np.array([0.75, 0.75, 1.0, 1.0]), np.array([1, 0, 1, 1]))
    0.125
    """
    bins = np.minimum(probabilities * 10, 9).astype(int)
    return float(np.abs(np.bincount(bins, probabilities - right)).sum() / len(right))


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else 0.0
