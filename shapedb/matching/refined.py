"""The `refined` method. It aligns silhouettes by DTW, and compares interiors where the silhouettes say too little.

`refined_terms` defines the distance. Each pair starts with estimates of its terms. Only the pairs that rank near the
top get the exact, costlier terms.
"""

from collections.abc import Sequence

import numpy as np

from shapedb.descriptors import vector
from shapedb.descriptors.features import summary_of
from shapedb.descriptors.registry import FEATURES
from shapedb.matching import fast
from shapedb.matching.fast import VectorMethod
from shapedb.matching.height_cache import HEIGHTS
from shapedb.matching.method import (
    LEAST_WANTED,
    Candidates,
    Invariances,
    Method,
    Pairs,
    Pose,
    Probe,
    Shortlist,
    Space,
)
from shapedb.matching.prepared import INTRICATE_LENGTH, NEGLIGIBLE_COST, ShapeBatch
from shapedb.matching.refined_terms import DENSE_LENGTHS, Terms
from shapedb.shape import Real
from shapedb.support.cores import map_in_threads

# Precision at ten levels off at about this many candidates.
_LEAST_CANDIDATES, _CANDIDATES_PER_HIT = 400, 20
# The pairs of several probes are shared among threads in slices of about this many.
_PAIRS_AT_ONCE = 3000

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
        own = summary_of(probe.description.blobs[FEATURES.name])
        size = max(k, min(most, max(_LEAST_CANDIDATES, _CANDIDATES_PER_HIT * k)))
        is_solid = own.interior_weight == 0 and own.simplification_cost <= NEGLIGIBLE_COST
        if (is_solid and own.length < DENSE_LENGTHS[0]) or own.length == 0:
            return [Shortlist(fast.METHOD, size)]
        return [Shortlist(fast.METHOD, size), Shortlist(_LAYOUT, max(k, size // 4))]

    def uses_directions(self, probe: Probe) -> bool:
        return summary_of(probe.description.blobs[FEATURES.name]).length > INTRICATE_LENGTH

    def distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int
    ) -> Real:
        return self.ranking_distances(probes, others, pairs, invariances, k, len(others.blobs))

    def ranking_distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int, depth: int
    ) -> Real:
        batch = ShapeBatch(probes, others)
        table, rows = HEIGHTS.lookup(batch.blobs, batch.angles if invariances.upright else None)
        # Estimates order the candidates only roughly, so more pairs get exact terms than are wanted.
        wanted = max(k, LEAST_WANTED)
        correlated, finished = 2 * wanted + 12, wanted + wanted // 2 + 10

        def distances_of(part: Pairs) -> Real:
            terms = Terms(batch, table, rows, part, invariances, max(depth, correlated + wanted))
            if k:
                # A good match of whole shapes may rank low until its layout term is exact.
                terms.correlate(terms.nearest(wanted, as_wholes=True))
                while True:
                    terms.correlate(terms.nearest(correlated))
                    terms.finish(terms.nearest(finished))
                    if terms.are_finished(terms.nearest(k)):
                        break
            return terms.distances()

        if len(probes) == 1:
            return distances_of(pairs)
        return np.concatenate([np.empty(0), *map_in_threads(distances_of, pairs.split(_PAIRS_AT_ONCE))])

    def poses(self, probe: Probe, others: Candidates, invariances: Invariances) -> list[Pose]:
        return ShapeBatch([probe], others).poses(invariances)


METHOD = Refined()
