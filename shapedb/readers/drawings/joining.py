"""Joining the loose segments of a drawing into closed outlines."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from shapedb.readers.polygons import area_of, points_of, rings_of
from shapedb.shape import Complex, coordinates

# As shares of the drawing's size: ends this near are the same point, and free ends this near are joined.
_SAME, NEAR = 1e-6, 1e-3
# The widest gap that is bridged, as a share of the size of the outline that it closes.
_GAP = 0.02


class Line(NamedTuple):
    points: Complex
    layer: str = ""
    dashed: bool = False


def extent(points: Complex) -> float:
    """The longer side of the box round some points."""
    return float(max(np.ptp(points.real), np.ptp(points.imag)))


def joined(lines: list[Complex]) -> tuple[list[Complex], list[Complex]]:
    """The closed outlines, and the strokes that are left open. A line drawn twice counts once."""
    everything = np.concatenate(lines)
    size = np.abs(everything - everything[0]).max()
    outlines: list[Complex] = []
    for reach in (_SAME * size, NEAR * size):
        lines = [line for line in _snapped(lines, reach) if np.abs(line - line[0]).max() > reach]
        lines = _distinct(lines, _SAME * size * 100)
        chains = [line for line in lines if line[0] == line[-1]]
        chains += _merged(shapely.MultiLineString([coordinates(line) for line in lines if line[0] != line[-1]]))
        outlines += [chain for chain in chains if chain[0] == chain[-1]]
        lines = [chain for chain in chains if chain[0] != chain[-1]]
        if not lines:
            return _distinct(outlines, _SAME * size * 100), []
    # What is left branches or overlaps: take the edge of all that it encloses, and keep the other lines.
    network = shapely.union_all([shapely.LineString(coordinates(line)) for line in lines], grid_size=_SAME * size)
    enclosed = shapely.union_all(shapely.get_parts(shapely.polygonize(shapely.get_parts(network))))
    rest = network if enclosed.is_empty else network.difference(enclosed.boundary)
    return outlines + rings_of(enclosed), _merged(rest)


def bridged(strokes: list[Complex]) -> tuple[list[Complex], list[Complex], float]:
    """The outlines that strokes form across small gaps, the strokes that are left, and the widest gap."""
    if not strokes:
        return [], [], 0.0
    # The ends of stroke i are 2i and 2i + 1. Two ends are partners if each is the other's nearest.
    ends, places = np.concatenate([stroke[[0, -1]] for stroke in strokes]), np.arange(2 * len(strokes))
    near = KDTree(coordinates(ends)).query(coordinates(ends), k=2)[1]
    partners = np.where(near[:, 0] == places, near[:, 1], near[:, 0])
    outlines, widest, seen, closed = [], 0.0, set[int](), set[int]()
    for first in places[::2].tolist():
        end, chain = first, []
        while end // 2 not in seen and partners[partners[end ^ 1]] == end ^ 1:
            seen.add(end // 2)
            chain.append(end)
            end = int(partners[end ^ 1])
        if chain and end == first:
            ring = np.concatenate([strokes[each // 2][:: -1 if each % 2 else 1] for each in chain])
            gap = float(np.abs(ends[chain] - ends[partners[chain]]).max())
            if gap <= _GAP * extent(ring) and area_of([ring]).area > _GAP * extent(ring) * gap:
                outlines.append(np.append(ring, ring[0]))
                widest = max(widest, gap)
                closed.update(each // 2 for each in chain)
    return outlines, [stroke for place, stroke in enumerate(strokes) if place not in closed], widest


def _merged(lines: Any) -> list[Complex]:
    return [points_of(chain) for chain in shapely.get_parts(shapely.line_merge(lines)) if not chain.is_empty]


def _snapped(lines: list[Complex], reach: float) -> list[Complex]:
    """Move ends that are within `reach` of each other onto one point."""
    ends = np.array([end for line in lines for end in (line[0], line[-1])])
    gaps, near = KDTree(coordinates(ends)).query(coordinates(ends), k=4, distance_upper_bound=reach)
    starts, ranks = np.nonzero(np.isfinite(gaps))
    links = coo_array((np.ones(len(starts)), (starts, near[starts, ranks])), shape=(len(ends), len(ends)))
    groups = connected_components(links, directed=False)[1]
    ends = ends[np.unique(groups, return_index=True)[1][groups]]
    return [np.concatenate([[a], line[1:-1], [b]]) for line, a, b in zip(lines, ends[::2], ends[1::2], strict=True)]


def _distinct(lines: list[Complex], grain: float) -> list[Complex]:
    """Without the lines that have the ends, length and centre of an earlier one."""
    seen = {}
    for line in lines:
        steps = np.abs(np.diff(line))
        centre = steps @ (line[1:] + line[:-1]) / 2 / steps.sum()
        ends = frozenset([line[0], line[-1]] if line[0] != line[-1] else [])
        marks = (round(value / grain + 0.137) for value in (centre.real, centre.imag, steps.sum()))
        seen[ends, *marks] = line
    return list(seen.values())
