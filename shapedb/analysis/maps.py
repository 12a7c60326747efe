"""Laying shapes out in a square, so that neighbours lie together: t-SNE (van der Maaten and Hinton, 2008)."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from shapedb.analysis.neighbours import Neighbours
from shapedb.shape import Complex, Integers, coordinates

# About how many neighbours pull on each shape. Classes of ten still part at this.
_PERPLEXITY = 10
# Pulls are stronger at first, so that groups gather before they settle: (strength, momentum, steps).
_PHASES = ((12.0, 0.5, 120), (1.0, 0.8, 330))
# Rows of the pairwise table that fit a CPU's cache.
_ROWS = 128
# The share of the map that the shapes' own squares cover, and the widest that one of them gets.
_COVERED, _WIDEST = 0.3, 0.14
_BETWEEN_GROUPS = 1.4
# Shapes swell to their room over half of these steps, and give way softly, so that no group bursts through another.
_NUDGES, _FIRMNESS = 600, 0.4


def affinities(neighbours: Neighbours) -> sparse.csr_array:
    """Symmetric weights that sum to 1: each shape's Gaussian over its neighbours, at the width of the perplexity."""
    count, k = neighbours.places.shape
    if not k:
        return sparse.csr_array((count, count))
    squares = neighbours.distances**2 - neighbours.distances[:, :1] ** 2
    squares /= np.maximum(squares[:, -1:], 1e-12)
    wanted = np.log(np.clip(k / 3, 1.5, _PERPLEXITY))
    low, high = np.full((count, 1), -10.0), np.full((count, 1), 30.0)  # The logarithm of 1 / (2 sigma^2).
    for _ in range(40):
        middle = (low + high) / 2
        weights = np.exp(-np.exp(middle) * squares)
        weights /= weights.sum(axis=1, keepdims=True)
        too_wide = -(weights * np.log(weights + 1e-300)).sum(axis=1, keepdims=True) > wanted
        low, high = np.where(too_wide, middle, low), np.where(too_wide, high, middle)
    pairs = np.repeat(np.arange(count), k), neighbours.places.ravel()
    one_way = sparse.csr_array((weights.ravel(), pairs), (count, count))
    return (one_way + one_way.T) / (2 * count)


def embedded(weights: sparse.csr_array, seed: int) -> Complex:
    """Points that minimize KL(weights || q), where q_ij is in proportion to 1 / (1 + |z_i - z_j|^2)."""
    count, links = weights.shape[0], weights.tocoo()
    if count < 3:
        return np.arange(count, dtype=np.complex128)
    points = np.random.default_rng(seed).normal(0, 1e-2, (count, 2))
    for strength, momentum, steps in _PHASES:
        step, gains = np.zeros_like(points), np.ones_like(points)
        for _ in range(steps):
            z = points.view(np.complex128).ravel()
            gaps = z[links.row] - z[links.col]
            pulls = gaps * (links.data / (1 + gaps.real**2 + gaps.imag**2))
            pull = np.column_stack([np.bincount(links.row, part, count) for part in (pulls.real, pulls.imag)])
            slope = strength * pull - _push(points)
            gains = np.where(slope * step < 0, gains + 0.2, gains * 0.8).clip(0.01)
            # The rate of Belkina et al. (2019), which suits any number of points.
            step = momentum * step - count / _PHASES[0][0] * gains * slope
            points = points + step
    return points.view(np.complex128).ravel()


def _push(points: np.ndarray) -> np.ndarray:
    """sum_j w_ij^2 (z_i - z_j) / sum_jk w_jk, where w_ij = 1 / (1 + |z_i - z_j|^2)."""
    x, y = points.T.astype(np.float32)
    with_ones = np.column_stack([x, y, np.ones_like(x)])
    sums, total = np.empty_like(with_ones), -float(len(x))
    for start in range(0, len(x), _ROWS):
        rows = slice(start, start + _ROWS)
        table = np.square(x[rows, None] - x)
        table += np.square(y[rows, None] - y)
        table += 1
        np.reciprocal(table, out=table)
        total += float(table.sum())
        sums[rows] = np.square(table, out=table) @ with_ones
    return np.asarray((points * sums[:, 2:] - sums[:, :2]) / max(total, 1e-6))


def room(count: int) -> float:
    """How wide each of so many shapes may be drawn, on a map whose side is 1."""
    return min(float(np.sqrt(_COVERED / max(count, 1))), _WIDEST)


def spread_out(points: Complex, groups: Integers, seed: int) -> Complex:
    """The points fitted into the unit square, and nudged until each has about its `room`, and more between groups."""
    if len(points) < 2:
        return np.full(len(points), 0.5 + 0.5j)
    width = room(len(points))
    places = coordinates(points)
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    places = 0.5 + places * (1 - 2 * width) / max(np.ptp(places), 1e-12)
    places += np.random.default_rng(seed).normal(0, width / 1000, places.shape)  # Copies need a way to part.
    for reach in np.minimum(np.linspace(0, 2 * width, _NUDGES), width)[1:]:
        first, second = KDTree(places).query_pairs(_BETWEEN_GROUPS * reach, output_type="ndarray").T
        gaps = places[first] - places[second]
        lengths = np.maximum(np.linalg.norm(gaps, axis=1, keepdims=True), 1e-12)
        wanted = reach * np.where(groups[first] == groups[second], 1, _BETWEEN_GROUPS)[:, None]
        nudges = gaps / lengths * (wanted - lengths).clip(0) * _FIRMNESS
        np.add.at(places, first, nudges)
        np.add.at(places, second, -nudges)
        places = places.clip(width / 2, 1 - width / 2)
    return np.asarray(places[:, 0] + 1j * places[:, 1])
