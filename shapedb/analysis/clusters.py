"""Groups of shapes that lie together on the map."""

from collections.abc import Collection

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse import coo_array, csgraph
from scipy.spatial.distance import pdist, squareform

from shapedb.analysis.neighbours import COPIES, Neighbours
from shapedb.shape import Complex, Integers, Real, coordinates

#: Points with no groups among them score up to about this silhouette, however they are cut.
CLEARLY_APART = 0.6
# Such points score best in countless threes and fours, which tell nothing, so they get at most this many clusters.
_MOST_IF_GRADUAL = 8
# Unless a number is asked for, clusters have at least this many shapes on average.
_LEAST_MEAN_SIZE = 3
# Enough for every number of clusters up to about 70, and steps of under 2% beyond.
_CUTS_TRIED = 500


def copies_joined(points: Complex, neighbours: Neighbours) -> Complex:
    """Each set of copies at its centre. The map scatters them, and what it parts by chance are no clusters."""
    first, ranks = np.nonzero(neighbours.distances < COPIES)
    links = coo_array((np.ones(len(first)), (first, neighbours.places[first, ranks])), (len(points), len(points)))
    sets = csgraph.connected_components(links, directed=False)[1]
    centres = (np.bincount(sets, points.real) + 1j * np.bincount(sets, points.imag)) / np.bincount(sets)
    return np.asarray(centres[sets])


def clustered(points: Complex, wanted: int | None) -> tuple[Integers, float | None]:
    """Each point's cluster, from 1 for the largest, and their mean silhouette (Rousseeuw, 1987) if there are two.

    Clusters merge by average linkage until `wanted` are left, or else to where the silhouette is highest.
    """
    if wanted is not None:
        return _best_cut(points, range(max(wanted, 2), wanted + 1))
    most = min(len(points) // _LEAST_MEAN_SIZE, len(np.unique(points)))
    tried = {round(count) for count in np.geomspace(2, max(most, 2), _CUTS_TRIED).tolist() if most >= 2}
    numbers, score = _best_cut(points, tried)
    if score is not None and score < CLEARLY_APART and numbers.max() > _MOST_IF_GRADUAL:
        return _best_cut(points, range(2, _MOST_IF_GRADUAL + 1))
    return numbers, score


def _best_cut(points: Complex, counts: Collection[int]) -> tuple[Integers, float | None]:
    count = len(points)
    best, highest = np.zeros(count, np.int64), None
    if count < 2 or not counts:
        return best + 1, None
    gaps = pdist(coordinates(points))
    # Row c sums the distances from cluster c's points to each point. A cluster goes by one of its points.
    sums, owners, heads = squareform(gaps), np.arange(count), list(range(count))
    if count in counts:
        best, highest = owners.copy(), 0.0
    for merged, pair in enumerate(linkage(gaps, "average")[:, :2].astype(int).tolist(), 1):
        kept, gone = (heads[node] for node in pair)
        heads.append(kept)
        sums[kept] += sums[gone]
        owners[owners == gone] = kept
        if count - merged in counts:
            score = _silhouette(sums, owners)
            if highest is None or score > highest:
                best, highest = owners.copy(), score
    _, firsts, members, sizes = np.unique(best, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((firsts, -sizes)))[members] + 1, highest


def _silhouette(sums: Real, owners: Integers) -> float:
    """The mean of (b - a) / max(a, b): a is a point's mean distance to its own cluster, and b to the next nearest."""
    heads, own, sizes = np.unique(owners, return_inverse=True, return_counts=True)
    points = np.arange(len(owners))
    within = sums[owners, points] / np.maximum(sizes[own] - 1, 1)
    means = sums[heads] / sizes[:, None]
    means[own, points] = np.inf
    beside = means.min(axis=0)
    return float(np.mean((sizes[own] > 1) * (beside - within) / np.maximum(within, beside).clip(1e-300)))
