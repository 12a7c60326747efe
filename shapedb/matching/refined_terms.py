"""The terms of the `refined` distance for many pairs, and the kernels that estimate and combine them.

    interior   = (1 - m) POINT_WEIGHT point_distance + m LAYOUT_WEIGHT sqrt(misfit of the direction moments)
    simplified = (VECTOR_WEIGHT (1 - b / 2) |v - v'| + (1 - b) dtw) (l l')^(-LENGTH_EXPONENT (1 - b)) + b interior
    distance   = min(simplified + simplification penalty, WHOLE_WEIGHT interior of the whole shapes + plain penalty)

v is a shape's `fast` vector, and l its silhouette's length over a circle's. The interior weight b grows with holes,
parts and thin strokes, and m with the length of all outlines. The second argument of the minimum applies only to
intricate shapes, and to those that simplifying has changed.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors import vector
from shapedb.descriptors.features import HOLES_WEIGHT, STROKES_WEIGHT, half_float_column
from shapedb.matching import direction_correlation, dtw
from shapedb.matching.height_cache import HeightTable
from shapedb.matching.height_functions import Channels
from shapedb.matching.method import Invariances, Pairs
from shapedb.matching.point_matching import point_distance
from shapedb.matching.prepared import NEGLIGIBLE_COST, ShapeBatch
from shapedb.matching.selection import among_nearest
from shapedb.shape import Integers, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import argsort, full, keep_lowest, kernel, short_kernel
from shapedb.support.half_floats import Halves, single, squared_distance

# These weights bring each term to one scale, on which two shapes of a class are about 0.12 apart.
_VECTOR_WEIGHT = 0.06
_POINT_WEIGHT = 0.6
_LAYOUT_WEIGHT = 0.3
_WHOLE_WEIGHT = 1.35
# Intricate outlines differ more among their own kind, so their distances shrink by this power of length.
_LENGTH_EXPONENT = 0.15
# A match of simplified shapes is penalized by this multiple of the simplification's cost.
_SIMPLIFICATION_PENALTY = 0.2
# As the outlines grow between these lengths, in RMS radii, 64 clusters cease to resolve a shape, and direction moments
# take over.
DENSE_LENGTHS = (15.0, 21.0)
# A match of whole shapes is penalized by up to this much as they become less intricate, so that the distance stays
# continuous.
_PLAIN_PENALTY = 0.1
# About the distance between one glyph in two typefaces, compared as whole shapes.
_CLOSE = 0.13
# Two ratios for estimates, each just under its usual value: sqrt(misfit) over the distance of the layout vectors, and
# the point term over the layout term.
_MISFIT_BY_INVARIANTS = 0.8
_POINTS_BY_LAYOUT = 0.95
# The layout of loose points describes only their envelope. Their estimate is multiplied by this, so that most get exact
# terms.
_POINT_SET_ESTIMATE = 0.3
# A misfit this small is the rounding of single floats. It is subtracted, so that a shape's distance from itself is 0.
_NO_MISFIT = 2e-6

# Where the fields of a stored record are, if it is viewed as half floats.
_INTERIOR_WEIGHT_COLUMN = half_float_column("interior_weight")
_COST_COLUMN, _LENGTH_COLUMN = half_float_column("simplification_cost"), half_float_column("length")
_LAYOUT_COLUMN, _END_COLUMN = vector.LAYOUT.start, vector.LAYOUT.stop
_LAYOUT_SCALE = float(vector.SCALES[-1])

_PAIR = np.dtype(
    [
        # The two shapes' positions in their batch. The order depends on the shapes alone, and so the distance does not
        # depend on which is the query.
        ("one", np.int64),
        ("other", np.int64),
        ("distance", np.float64),
        ("vector_term", np.float64),
        ("dtw", np.float64),
        ("length_factor", np.float64),
        ("interior_weight", np.float64),
        ("layout_share", np.float64),
        ("unshared_penalty", np.float64),
        ("shared_penalty", np.float64),
        ("plain_penalty", np.float64),
        # Whether simplifying has changed either shape.
        ("is_simplified", np.bool_),
        # Whether the second argument of the minimum applies.
        ("as_wholes", np.bool_),
        # Whether all its terms are exact.
        ("is_finished", np.bool_),
    ],
    align=True,
)
# The two components of an interior term, and whether each is an estimate that must still be replaced. A pair has two
# such terms: of the simplified shapes, and of the whole shapes.
_INTERIOR = np.dtype(
    [("layout", np.float64), ("points", np.float64), ("layout_due", np.bool_), ("points_due", np.bool_)], align=True
)
_Records = NDArray[Any]


class Terms:
    """The terms of each pair's distance. They are estimates until `correlate` and `finish` replace them.

    Args:
        batch: The shapes.
        table: A table that holds them.
        rows: The row of each in `table`.
        pairs: Which to compare.
        invariances: What leaves a shape the same.
        depth: Beyond this many of the nearest of a probe, the estimates are rougher.
    """

    def __init__(
        self, batch: ShapeBatch, table: HeightTable, rows: Integers, pairs: Pairs, invariances: Invariances, depth: int
    ) -> None:
        self._batch, self._invariances = batch, invariances
        self._probes, candidates = batch.positions(pairs)
        self._silhouettes = table.channels, table.variants, rows
        self._pairs, self._interiors = np.zeros(len(candidates), _PAIR), np.zeros((len(candidates), 2), _INTERIOR)
        shapes = table.records, table.lengths, rows
        _estimate_terms(self._pairs, self._interiors, self._probes, candidates, *shapes, invariances.upright)
        _estimate_dtw(self._pairs, self._interiors, self._probes, *self._silhouettes, *invariances, depth)

    def distances(self) -> Real:
        """Each pair's distance, from the terms as they are now."""
        self.nearest(0)  # This brings the distances up to date.
        return self._pairs["distance"].copy()

    def nearest(self, count: int, *, as_wholes: bool = False) -> Integers:
        """The numbers of the pairs that are among the `count` nearest of their probe.

        With `as_wholes`, they are chosen by the layout term of the whole shapes, among the pairs where that applies.
        """
        return _nearest(self._pairs, self._interiors, self._probes, count, as_wholes)

    def are_finished(self, chosen: Integers) -> bool:
        """Whether all terms of the chosen pairs are exact."""
        return bool(self._pairs["is_finished"][chosen].all())

    def correlate(self, chosen: Integers) -> None:
        """Compute the exact layout terms of the chosen pairs."""
        for term, one, other in self._due(chosen, "layout_due"):
            misfit = direction_correlation.best_pose(one.direction_moments, other.direction_moments, *self._invariances)
            term["layout"] = layout = _LAYOUT_WEIGHT * math.sqrt(max(misfit[0] - _NO_MISFIT, 0))
            term["points"], term["layout_due"] = _POINTS_BY_LAYOUT * layout, False

    def finish(self, chosen: Integers) -> None:
        """Compute every remaining exact term of the chosen pairs."""
        self.correlate(chosen)
        for term, one, other in self._due(chosen, "points_due"):
            moments = one.ring_moments, other.ring_moments
            distance = point_distance(one.point_model, other.point_model, moments, *self._invariances)
            term["points"], term["points_due"] = _POINT_WEIGHT * distance, False
        _finish_dtw(self._pairs, chosen, *self._silhouettes, *self._invariances)

    def _due(self, chosen: Integers, flag: str) -> list[tuple[Any, Any, Any]]:
        """The interior terms of the chosen pairs that have a flag set, each with its two `PreparedShape`s."""
        positions, are_whole = self._interiors[flag][chosen].nonzero()
        if not len(positions):
            return []
        numbers = chosen[positions]
        ones, others = self._pairs["one"][numbers].tolist(), self._pairs["other"][numbers].tolist()
        self._batch.fetch(ones + others)
        prepared = self._batch.prepared
        return [
            (self._interiors[number, whole], prepared(one, whole=whole == 1), prepared(other, whole=whole == 1))
            for number, whole, one, other in zip(numbers.tolist(), are_whole.tolist(), ones, others, strict=True)
        ]


@kernel
def _estimate_terms(
    pairs: _Records,
    interiors: _Records,
    probes: Integers,
    candidates: Integers,
    records: Halves,
    lengths: Real,
    rows: Integers,
    upright: bool,
) -> None:
    """Fill in all but the DTW cost, for the shapes at the positions `probes[i]` and `candidates[i]` of `rows`."""
    for i in range(len(pairs)):
        pair, own_row, other_row = pairs[i], rows[probes[i]], rows[candidates[i]]
        own, other = records[own_row], records[other_row]
        advantage = np.int32(0)
        for column in range(_END_COLUMN):
            advantage = np.int32(advantage + np.int32(own[column]) - np.int32(other[column]))
        pair.one, pair.other = (candidates[i], probes[i]) if advantage > 0 else (probes[i], candidates[i])

        shorter = float(min(single(own[_LENGTH_COLUMN]), single(other[_LENGTH_COLUMN])))
        density = min(max((shorter - DENSE_LENGTHS[0]) / (DENSE_LENGTHS[1] - DENSE_LENGTHS[0]), 0.0), 1.0)
        own_weight = np.float64(single(own[_INTERIOR_WEIGHT_COLUMN]))
        other_weight = np.float64(single(other[_INTERIOR_WEIGHT_COLUMN]))
        # If either of two long shapes has holes or parts, silhouettes say little, because bold strokes merge.
        intricacy = density * min(max(own_weight, other_weight) / HOLES_WEIGHT, 1.0)
        # If the rotation is known, point matching is reliable, so it gets most of the weight for every kind of shape.
        weight = max((own_weight + other_weight) / 2, STROKES_WEIGHT if upright else 0.0)
        pair.interior_weight, pair.layout_share = weight, density
        both_lengths = lengths[own_row] * lengths[other_row] / (4 * np.pi * np.pi)
        pair.length_factor = both_lengths ** (-_LENGTH_EXPONENT * (1 - weight))

        own_penalty, other_penalty = _simplification_penalty(own), _simplification_penalty(other)
        pair.unshared_penalty, pair.shared_penalty = abs(own_penalty - other_penalty), min(own_penalty, other_penalty)
        pair.is_simplified = max(own_penalty, other_penalty) > 0
        pair.as_wholes = pair.is_simplified or intricacy > 0
        pair.plain_penalty = 0.0 if pair.is_simplified else _PLAIN_PENALTY * (1 - intricacy)

        of_layouts = squared_distance(own, other, _LAYOUT_COLUMN, _END_COLUMN)
        of_vectors = squared_distance(own, other, 0, _LAYOUT_COLUMN) + of_layouts
        pair.vector_term = _VECTOR_WEIGHT * np.sqrt(of_vectors) * (1 - weight / 2)
        is_directed = shorter > 0  # Loose points have no length, and no directions.
        estimate = _LAYOUT_WEIGHT * _MISFIT_BY_INVARIANTS * np.sqrt(of_layouts) / _LAYOUT_SCALE
        estimate *= 1.0 if is_directed else _POINT_SET_ESTIMATE
        for whole in range(2):
            term, is_needed = interiors[i, whole], pair.is_simplified if whole else weight > 0
            term.layout, term.points = estimate, _POINTS_BY_LAYOUT * estimate
            # Even where the layout term has no weight, it is the cheap estimate of the point term.
            term.layout_due, term.points_due = is_needed and is_directed, is_needed and density < 1


@kernel
def _simplification_penalty(record: Halves) -> float:
    excess = float(single(record[_COST_COLUMN]) - NEGLIGIBLE_COST)
    return _SIMPLIFICATION_PENALTY * max(excess, 0.0)


@kernel
def _estimate_dtw(
    pairs: _Records,
    interiors: _Records,
    probes: Integers,
    channels: Channels,
    variants: Integers,
    rows: Integers,
    upright: bool,
    mirror: bool,
    depth: int,
) -> None:
    """Estimate the DTW costs. An alignment is abandoned once its pair cannot be among its probe's nearest `depth`."""
    start = 0
    while start < len(pairs):
        probe, stop = probes[start], start
        while stop < len(pairs) and probes[stop] == probe:
            stop += 1
        query = dtw.prepare_query(channels[rows[probe], : variants[rows[probe]]])
        lowest, keys = full(min(depth, stop - start), np.inf), empty(stop - start, np.float64)
        for i in range(start, stop):
            keys[i - start] = pairs[i].vector_term
        # The likeliest pairs go first, so that the limit falls soon.
        for offset in argsort(keys):
            pair = pairs[start + offset]
            if pair.interior_weight < 1:
                row = rows[pair.other if pair.one == probe else pair.one]
                others = _simplified_distance(pair, interiors[start + offset, 0])
                others += pair.unshared_penalty + pair.shared_penalty
                factor = (1 - pair.interior_weight) * pair.length_factor
                limit = (lowest[-1] - others) / factor
                pair.dtw = dtw.estimated_cost(query, channels[row, : variants[row]], upright, mirror, limit)
                keep_lowest(lowest, others + factor * pair.dtw)
        start = stop


@kernel
def _finish_dtw(
    pairs: _Records,
    chosen: Integers,
    channels: Channels,
    variants: Integers,
    rows: Integers,
    upright: bool,
    mirror: bool,
) -> None:
    """Compute the exact DTW costs of the chosen pairs, and mark those as finished."""
    for i in chosen:
        pair = pairs[i]
        if pair.interior_weight < 1 and not pair.is_finished:
            one, other = rows[pair.one], rows[pair.other]
            pair.dtw = dtw.exact_cost(
                channels[one, : variants[one]], channels[other, : variants[other]], upright, mirror
            )
        pair.is_finished = True


@short_kernel
def _nearest(pairs: _Records, interiors: _Records, probes: Integers, count: int, as_wholes: bool) -> Integers:
    """Bring each pair's distance up to date, and do the work of `Terms.nearest`."""
    keys = empty(len(pairs), np.float64)
    for i in range(len(pairs)):
        pair = pairs[i]
        pair.distance = _distance(pair, interiors[i, 0], interiors[i, 1])
        keys[i] = (interiors[i, 1].layout if pair.as_wholes else np.inf) if as_wholes else pair.distance
    flags, chosen, found = among_nearest(keys, probes, count), empty(len(pairs), np.int64), 0
    for i in range(len(pairs)):
        if flags[i] and (pairs[i].as_wholes or not as_wholes):
            chosen[found], found = i, found + 1
    return chosen[:found]


@kernel
def _interior(pair: Any, term: Any) -> float:
    return float((1 - pair.layout_share) * term.points + pair.layout_share * term.layout)


@kernel
def _simplified_distance(pair: Any, term: Any) -> float:
    of_silhouettes = (pair.vector_term + (1 - pair.interior_weight) * pair.dtw) * pair.length_factor
    return float(of_silhouettes + pair.interior_weight * _interior(pair, term))


@kernel
def _distance(pair: Any, of_simplified: Any, of_wholes: Any) -> float:
    simplified = _simplified_distance(pair, of_simplified)
    if not pair.as_wholes:
        return simplified
    wholes = _WHOLE_WEIGHT * _interior(pair, of_wholes if pair.is_simplified else of_simplified)
    # Any two solid shapes agree roughly in where their edges lie, so only a close match of them counts.
    if wholes > _CLOSE:
        wholes *= (wholes / _CLOSE) ** max(1 - pair.interior_weight / STROKES_WEIGHT, 0.0)
    # The penalty that both share is small if the whole shapes agree, so two thin annuli are nearer than an annulus and
    # a disc.
    penalty = pair.unshared_penalty + min(pair.shared_penalty, _WHOLE_WEIGHT * of_wholes.layout / 2)
    return float(min(simplified + penalty, wholes + pair.plain_penalty))
