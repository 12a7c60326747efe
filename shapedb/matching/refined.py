"""The `refined` method. It aligns silhouettes by DTW, and compares interiors where the silhouettes say too little.

    interior   = (1 - m) POINT_WEIGHT point_distance + m LAYOUT_WEIGHT sqrt(misfit of the direction moments)
    simplified = (VECTOR_WEIGHT (1 - b / 2) |v - v'| + (1 - b) dtw) (l l')^(-LENGTH_EXPONENT (1 - b)) + b interior
    distance   = min(simplified + simplification penalty, WHOLE_WEIGHT interior of the whole shapes + plain penalty)

v is a shape's `fast` vector, and l its silhouette's length over a circle's. The interior weight b grows with holes,
parts and thin strokes, and m with the length of all outlines. The second argument of the minimum applies only to
intricate shapes, and to those that simplifying has changed.

Each pair starts with estimates of its terms. Only the pairs that rank near the top get the exact, costlier terms.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors import vector
from shapedb.descriptors.features import HOLES_WEIGHT, STROKES_WEIGHT, as_features
from shapedb.descriptors.registry import FEATURES
from shapedb.matching import direction_correlation, direction_vectors, dtw, fast
from shapedb.matching.fast import VectorMethod, among_nearest, vector_distances
from shapedb.matching.height_cache import HEIGHTS, HeightTable
from shapedb.matching.method import Candidates, Invariances, Method, Pairs, Pose, Probe, Shortlist, Space
from shapedb.matching.point_matching import point_distance
from shapedb.matching.prepared import NEGLIGIBLE_COST, PreparedShape, ShapeBatch
from shapedb.shape import Integers, Real, Singles
from shapedb.support.cores import map_in_threads

_Flags = NDArray[np.bool_]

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
_DENSE_LENGTHS = (15.0, 21.0)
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
# Precision at ten levels off at about this many candidates.
_LEAST_CANDIDATES, _CANDIDATES_PER_HIT = 400, 20
# A search for fewer hits does the work of this many, so that the first hit does not depend on k.
_LEAST_WANTED = 10
# The pairs of several probes are shared among threads in slices of about this many.
_PAIRS_AT_ONCE = 3000
# A misfit this small is the rounding of single floats. It is subtracted, so that a shape's distance from itself is 0.
_NO_MISFIT = 2e-6

# A glyph's neighbours in another weight are spread over many cells of the index, so a search must visit many.
_LAYOUT = VectorMethod("layout", vector.LAYOUT, least_visited=16_000, saved_flat=False)


class Refined(Method):
    name = "refined"
    descriptor = FEATURES
    space = fast.METHOD.space

    @property
    def spaces(self) -> list[Space]:
        return [self.space, _LAYOUT.space]

    @property
    def shortlist_spaces(self) -> list[Space]:
        return self.spaces

    def hit_counts(self, k: int, exact_count: int) -> tuple[int, int]:
        return k, exact_count

    def ranking_depth(self, wanted: int, shortlist: int) -> int:
        return shortlist

    def shortlists(self, probe: Probe, k: int, most: int, invariances: Invariances, *, exact: bool) -> list[Shortlist]:
        [own] = as_features([probe.description.blobs[FEATURES.name]])
        size = max(k, min(most, max(_LEAST_CANDIDATES, _CANDIDATES_PER_HIT * k)))
        plain = (
            own["interior_weight"] == 0
            and own["simplification_cost"] <= NEGLIGIBLE_COST
            and own["length"] < _DENSE_LENGTHS[0]
        )
        if plain or own["length"] == 0:
            return [Shortlist(fast.METHOD, size)]
        return [Shortlist(fast.METHOD, size), Shortlist(_LAYOUT, max(k, size // 4))]

    def direction_queries(self, probe: Probe, invariances: Invariances) -> Singles | None:
        if not direction_vectors.are_intricate([probe.description.blobs[FEATURES.name]])[0]:
            return None
        return direction_vectors.query_vectors(probe.description.geometry, mirror=invariances.mirror)

    def distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int
    ) -> Real:
        return self.ranking_distances(probes, others, pairs, invariances, k, len(others.blobs))

    def ranking_distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int, depth: int
    ) -> Real:
        batch = ShapeBatch(probes, others)
        silhouettes = HEIGHTS.lookup(batch.blobs, batch.features, batch.angles if invariances.upright else None)
        # Estimates order the candidates only roughly, so more pairs get exact terms than are wanted.
        wanted = max(k, _LEAST_WANTED)
        correlated, finished = 2 * wanted + 12, wanted + wanted // 2 + 10

        def distances_of(part: slice) -> Real:
            own = Pairs(pairs.first[part], pairs.second[part])
            scores = _Scores(batch, silhouettes, own, invariances, max(depth, correlated + wanted))
            found = scores.distances()
            if k and scores.as_wholes.any():
                likely = among_nearest(scores.estimates_of_wholes(), own.first, wanted)
                scores.correlate(np.flatnonzero(likely & scores.as_wholes))
            while k and not scores.finished[among_nearest(found, own.first, k)].all():
                scores.correlate(np.flatnonzero(among_nearest(scores.distances(), own.first, correlated)))
                scores.finish(np.flatnonzero(among_nearest(scores.distances(), own.first, finished)))
                found = scores.distances()
            return found

        parts = pairs.slices(_PAIRS_AT_ONCE) if len(probes) > 1 else [slice(None)]
        return np.concatenate([np.empty(0), *map_in_threads(distances_of, parts)])

    def poses(self, probe: Probe, others: Candidates, invariances: Invariances) -> list[Pose]:
        return ShapeBatch([probe], others).poses(invariances)


METHOD = Refined()


class _InteriorTerm:
    """The interior term of each pair, for the simplified or for the whole shapes.

    `layout` and `points` are its two components, which start as estimates. `layout_due` and `points_due` flag the pairs
    whose exact values are still needed.
    """

    def __init__(self, needed: _Flags, directed: _Flags, layout_share: Real, estimate: Real, *, whole: bool) -> None:
        self.whole, self.layout_share = whole, layout_share
        self.layout, self.points = estimate.copy(), _POINTS_BY_LAYOUT * estimate
        # Even where the layout term has no weight, it is the cheap estimate of the point term.
        self.layout_due, self.points_due = needed & directed, needed & (layout_share < 1)

    def value(self) -> Real:
        return np.asarray((1 - self.layout_share) * self.points + self.layout_share * self.layout)


class _Scores:
    """The terms of each pair's distance. They are estimates until `correlate` and `finish` replace them.

    `silhouettes` are the batch's height functions and its rows there. Beyond the nearest `depth` of a probe, the
    estimates are rougher.
    """

    def __init__(
        self,
        batch: ShapeBatch,
        silhouettes: tuple[HeightTable, Integers],
        pairs: Pairs,
        invariances: Invariances,
        depth: int,
    ) -> None:
        self._batch, self._invariances = batch, invariances
        self._heights, self._rows = silhouettes
        self._first, self._second = first, second = batch.positions(pairs)
        features, interior_weights, lengths = batch.features, batch.interior_weights, batch.lengths
        shorter = np.minimum(lengths[first], lengths[second])
        density = np.interp(shorter, _DENSE_LENGTHS, (0.0, 1.0))
        # If either of two long shapes has holes or parts, silhouettes say little, because bold strokes merge.
        intricacy = density * np.minimum(
            np.maximum(interior_weights[first], interior_weights[second]) / HOLES_WEIGHT, 1
        )
        # If the rotation is known, point matching is reliable, so it gets most of the weight for every kind of shape.
        least = STROKES_WEIGHT if invariances.upright else 0
        self._interior_weight = interior_weight = np.maximum(
            (interior_weights[first] + interior_weights[second]) / 2, least
        )
        simplification_cost = np.maximum(batch.simplification_costs[first], batch.simplification_costs[second])
        self.as_wholes = (simplification_cost > NEGLIGIBLE_COST) | (intricacy > 0)
        self._plain_penalty = _PLAIN_PENALTY * (1 - intricacy) * (simplification_cost <= NEGLIGIBLE_COST)
        penalties = _SIMPLIFICATION_PENALTY * np.maximum(batch.simplification_costs - NEGLIGIBLE_COST, 0)
        self._unshared_penalty, self._shared_penalty = (
            np.abs(penalties[first] - penalties[second]),
            np.minimum(penalties[first], penalties[second]),
        )

        by_vector = vector_distances(features, slice(0, vector.DIMENSIONS), first, second)
        self._vectors = _VECTOR_WEIGHT * by_vector * (1 - interior_weight / 2)
        invariants = vector_distances(features, vector.LAYOUT, first, second) / vector.SCALES[-1]
        estimate = _LAYOUT_WEIGHT * _MISFIT_BY_INVARIANTS * invariants
        directed = shorter > 0  # Loose points have no length, and no directions.
        estimate *= np.where(directed, 1, _POINT_SET_ESTIMATE)
        self._simplified = _InteriorTerm(interior_weight > 0, directed, density, estimate, whole=False)
        self._wholes = _InteriorTerm(simplification_cost > NEGLIGIBLE_COST, directed, density, estimate, whole=True)
        self._same_interiors = simplification_cost <= NEGLIGIBLE_COST

        lengths = self._heights.lengths[self._rows] / (2 * np.pi)
        self._length_factor = (lengths[first] * lengths[second]) ** (-_LENGTH_EXPONENT * (1 - interior_weight))
        self._solidity = np.maximum(1 - interior_weight / STROKES_WEIGHT, 0)
        self._dtw_costs = self._estimated_dtw_costs(depth)
        self.finished = np.zeros(len(first), bool)
        self._distances: Real | None = None

    def _estimated_dtw_costs(self, depth: int) -> Real:
        without_dtw = self._vectors * self._length_factor + self._interior_weight * self._simplified.value()
        without_dtw += self._unshared_penalty + self._shared_penalty
        weighting = np.column_stack([without_dtw, (1 - self._interior_weight) * self._length_factor])
        order = np.lexsort((self._vectors, self._first))
        order = order[self._interior_weight[order] < 1]
        pairs = Pairs(self._first[order], self._second[order])
        costs = np.zeros(len(self._first))
        costs[order] = dtw.estimated_costs(self._heights, self._rows, pairs, self._invariances, weighting[order], depth)
        return costs

    def distances(self) -> Real:
        """Each pair's distance, from the terms as they are now."""
        if self._distances is None:
            self._distances = self._combined()
        return self._distances

    def _combined(self) -> Real:
        simplified = (
            self._vectors + (1 - self._interior_weight) * self._dtw_costs
        ) * self._length_factor + self._interior_weight * self._simplified.value()
        wholes = _WHOLE_WEIGHT * np.where(self._same_interiors, self._simplified.value(), self._wholes.value())
        # Any two solid shapes agree roughly in where their edges lie, so only a close match of them counts.
        wholes = wholes * np.maximum(wholes / _CLOSE, 1) ** self._solidity + self._plain_penalty
        # The penalty that both share is small if the whole shapes agree, so two thin annuli are nearer than an annulus
        # and a disc.
        penalty = self._unshared_penalty + np.minimum(self._shared_penalty, _WHOLE_WEIGHT * self._wholes.layout / 2)
        return np.asarray(np.where(self.as_wholes, np.minimum(simplified + penalty, wholes), simplified))

    def estimates_of_wholes(self) -> Real:
        """The layout term of the whole shapes, where that applies. A good match may rank low until this is exact."""
        return np.where(self.as_wholes, self._wholes.layout, np.inf)

    def correlate(self, chosen: Integers) -> None:
        """Compute the exact layout terms of the chosen pairs."""
        for term in (self._simplified, self._wholes):
            if not len(due := chosen[term.layout_due[chosen]]):
                continue
            for pair, one, other in zip(due.tolist(), *self._prepared(due, term), strict=True):
                misfit = direction_correlation.best_pose(
                    one.direction_moments, other.direction_moments, *self._invariances
                )[0]
                term.layout[pair] = _LAYOUT_WEIGHT * np.sqrt(max(misfit - _NO_MISFIT, 0))
            term.points[due] = _POINTS_BY_LAYOUT * term.layout[due]
            term.layout_due[due], self._distances = False, None

    def finish(self, chosen: Integers) -> None:
        """Compute every remaining exact term of the chosen pairs."""
        chosen = chosen[~self.finished[chosen]]
        self.correlate(chosen)
        aligned = chosen[self._interior_weight[chosen] < 1]
        first, second = self._in_order(aligned)
        self._dtw_costs[aligned] = dtw.exact_costs(
            self._heights, self._rows[first], self._rows[second], self._invariances
        )
        for term in (self._simplified, self._wholes):
            due = chosen[term.points_due[chosen]]
            for pair, one, other in zip(due.tolist(), *self._prepared(due, term), strict=True):
                distance = point_distance(
                    one.point_model, other.point_model, (one.ring_moments, other.ring_moments), *self._invariances
                )
                term.points[pair] = _POINT_WEIGHT * distance
        self.finished[chosen], self._distances = True, None

    def _prepared(self, chosen: Integers, term: _InteriorTerm) -> list[list[PreparedShape]]:
        return (
            [self._batch.prepared(side, whole=term.whole) for side in self._in_order(chosen)]
            if len(chosen)
            else [[], []]
        )

    def _in_order(self, chosen: Integers) -> tuple[Integers, Integers]:
        """Each pair's two sides in a canonical order, so that its distance does not depend on which is the query."""
        first, second, vectors = self._first[chosen], self._second[chosen], self._batch.features["vector"]
        keys = [vectors[side].view(np.uint16).sum(axis=1) for side in (first, second)]
        swap = keys[0] > keys[1]
        return np.where(swap, second, first), np.where(swap, first, second)
