"""Choosing the distance beyond which a shape is called unknown, and measuring what each such threshold costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.shape import Integers, Real

#: The recommended threshold keeps this share of new shapes of known classes.
KEPT_SHARE = 0.95
# It does so for this share of the collections that could have been drawn.
_CONFIDENCE = 0.8
#: Below this many shapes, even the largest distance is no such bound, and the threshold is extrapolated.
ENOUGH_SHAPES = math.ceil(math.log(1 - _CONFIDENCE) / math.log(KEPT_SHARE))
#: So many of a query's neighbours are kept, among which to look past its duplicates.
NEIGHBOURS_KEPT = 200
# A neighbour is a duplicate if it is nearer than this share of the distance between distinct shapes.
_DUPLICATE_SHARE = 0.25
# The table of costs has about this many round thresholds.
_ROWS = 10


@dataclass(frozen=True, kw_only=True)
class ThresholdCost:
    """The two kinds of error that one value of `max_distance` makes.

    Attributes:
        max_distance: The threshold.
        known_rejected: The share of the shapes of stored classes that it calls unknown.
        unknown_accepted: The share of shapes that would still get a label if their own class were not stored.
        recommended: Whether this is the evaluation's `max_distance`.
    """

    max_distance: float
    known_rejected: float
    unknown_accepted: float
    recommended: bool


class QueryNeighbours(NamedTuple):
    """A query's nearest stored shapes, nearest first."""

    #: None for a held-out query.
    id: int | None
    ids: Integers
    distances: Real
    #: Which of those shapes have the query's label.
    same_class: NDArray[np.bool_]
    #: How many stored shapes with its label it was compared with.
    class_size: int
    #: To the nearest shape of another class, which would be its nearest if its own class were not stored.
    other_class_distance: float | None


def threshold_costs(
    queries: Sequence[QueryNeighbours], predicted_distances: Sequence[float]
) -> tuple[list[ThresholdCost], int]:
    """The costs of a range of thresholds, one of which is recommended.

    Args:
        queries: Each query's neighbours.
        predicted_distances: Each query's distance to the class that was predicted for it.

    Returns:
        The costs in ascending order of the threshold, or none if there is one class or no query has a classmate. Then
        how many distinct shapes of known classes they rest on, which is 0 if all classmates are duplicates.
    """
    unknown = np.sort([each.other_class_distance for each in queries if each.other_class_distance is not None])
    if not len(unknown):
        return [], 0
    known = _known_distances(queries, predicted_distances, _duplicate_distance(queries, float(np.median(unknown))))
    count = len(known)
    if not count:
        known = _known_distances(queries, predicted_distances, 0)
    if not len(known):
        return [], 0
    limit = tolerance_limit(known) if count else float(known[-1])
    # Up to the next shape of an absent class, a larger threshold has no measured cost. Half of that gap is a margin.
    beyond = unknown[unknown > limit]
    recommended = _rounded_up((limit + beyond[0]) / 2 if len(beyond) else limit)
    highest = max(min(recommended, 2 * known[-1]), np.quantile(known, 0.99), np.median(unknown))
    costs = [
        ThresholdCost(
            max_distance=threshold,
            known_rejected=float(np.mean(known > threshold)),
            unknown_accepted=float(np.mean(unknown <= threshold)),
            recommended=threshold == recommended,
        )
        for threshold in sorted({recommended, *_round_values(float(np.quantile(known, 0.25)), float(highest))})
    ]
    return costs, count


def tolerance_limit(distances: Real) -> float:
    """A one-sided tolerance limit: a value that `KEPT_SHARE` of future distances stay within, at 80% confidence.

    It is an order statistic of the sorted `distances`, which assumes no distribution (Wilks, 1941). Too small a sample
    has no such order statistic. The limit of a log-normal distribution is then used, if it exceeds the largest value.
    """
    from scipy.special import bdtr, nctdtrit, ndtri

    count = len(distances)
    if count >= ENOUGH_SHAPES:
        return float(distances[np.argmax(bdtr(np.arange(count), count, KEPT_SHARE) >= _CONFIDENCE)])
    logs = np.log(distances[distances > 0])
    if (count := len(logs)) < 2:
        return float(distances[-1])
    factor = nctdtrit(count - 1, ndtri(KEPT_SHARE) * math.sqrt(count), _CONFIDENCE) / math.sqrt(count)
    return max(float(distances[-1]), math.exp(logs.mean() + factor * logs.std(ddof=1)))


def _duplicate_distance(queries: Sequence[QueryNeighbours], between_classes: float) -> float:
    """The distance below which two shapes count as duplicates, given the median distance to another class."""
    to_classmates = [np.median(each.distances[each.same_class]) for each in queries if each.same_class.any()]
    # The more varied classes set the scale, since others may consist of duplicates. The floor is for when all do.
    within_classes = np.quantile(to_classmates, 0.9) if to_classmates else 0
    return _DUPLICATE_SHARE * float(np.clip(within_classes, between_classes / 10, between_classes))


def _known_distances(
    queries: Sequence[QueryNeighbours], predicted_distances: Sequence[float], duplicate_distance: float
) -> Real:
    """The sorted distances that `classify` would test, for the queries whose class is stored.

    A new shape has no duplicate in the collection. So neighbours within `duplicate_distance` are passed over, and a set
    of duplicates counts as one query.
    """
    distances, counted = [], set[int | None]()
    for query, predicted in zip(queries, predicted_distances, strict=True):
        is_duplicate = query.distances < duplicate_distance
        has_classmate = query.class_size > np.count_nonzero(is_duplicate & query.same_class)
        if has_classmate and not is_duplicate.all() and counted.isdisjoint(query.ids[is_duplicate].tolist()):
            counted.add(query.id)
            distances.append(max(predicted, query.distances[~is_duplicate][0]))
    return np.sort(distances)


def _rounded_up(value: float) -> float:
    """A value with three significant digits, so that what is printed can be typed."""
    return float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(float(value))))


def _round_values(low: float, high: float) -> list[float]:
    """About `_ROWS` evenly spaced, round, positive numbers that span `low` to `high`."""
    if high <= low:
        return []
    rough = (high - low) / _ROWS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(multiple * power for multiple in (1, 2, 2.5, 5, 10) if multiple * power >= rough)
    return [float(f"{n * step:.4g}") for n in range(max(math.floor(low / step), 1), math.ceil(high / step) + 1)]
