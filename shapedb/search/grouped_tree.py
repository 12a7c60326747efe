"""A k-d tree that finds a point's nearest neighbours outside its own group.

As in Borůvka's algorithm on a tree, a node whose points are all in the query's group is skipped. A group of any size
therefore costs its members little. No library's tree can do that.
"""

import math

import numpy as np

from shapedb.shape import Integers, Singles
from shapedb.support.compiled import kernel
from shapedb.support.cores import run_in_threads

#: In place of a group: the point is nobody's neighbour. In place of a point: there is none.
NONE = -1
# The group of a node whose points are in several.
_MIXED = -2
_LEAF_POINTS = 32
_LEAST_FOR_A_THREAD = 256


class GroupedTree:
    """A complete binary tree of the rows of `points`. The root is node 1, and node i has the children 2i and 2i + 1."""

    def __init__(self, points: Singles) -> None:
        count, dimensions = points.shape
        depth = max(math.ceil(math.log2(count / _LEAF_POINTS)), 0)
        # Some points are repeated, so that all leaves have the same size. Only the first slot of each counts.
        slots = np.linspace(0, count - 1, math.ceil(count / 2**depth) << depth).round().astype(np.int64)
        for level in range(depth):
            nodes = slots.reshape(1 << level, -1)
            widest = points[nodes[:, :: nodes.shape[1] // 32 + 1]].var(axis=1).argmax(axis=1)
            halves = np.argpartition(points[nodes, widest[:, None]], nodes.shape[1] // 2, axis=1)
            slots = np.take_along_axis(nodes, halves, axis=1).ravel()
        self._points, self._point_in_slot, self._in_slots = points, slots, points[slots]
        self._counts = np.zeros(len(slots), bool)
        self._counts[np.unique(slots, return_index=True)[1]] = True
        leaves = self._in_slots.reshape(1 << depth, -1, dimensions)
        self._lows, self._highs = _upwards(leaves.min(axis=1), np.minimum), _upwards(leaves.max(axis=1), np.maximum)
        #: The points' numbers, in an order that keeps near points together.
        self.order: Integers = slots[self._counts]

    def distances(self, first: Integers, second: Integers) -> Singles:
        """The distance of the points `first[i]` and `second[i]`, for each i."""
        return np.asarray(np.linalg.norm(self._points[first] - self._points[second], axis=1))

    def neighbours(
        self, queries: Integers, groups: Integers, hidden: Integers, after: Integers, count: int, radius: float
    ) -> Integers:
        """For each of the points `queries`, the nearest `count` points of other groups within `radius`.

        Args:
            queries: The numbers of points.
            groups: The group of each point.
            hidden: Points that are nobody's neighbours.
            after: For each query, a neighbour that the list is to continue from, or NONE.
            count: The length of a list.
            radius: The largest distance.

        Returns:
            A row for each query, with the nearest first, and padded with NONE. Ties are in the order of the points.
        """
        visible = groups.copy()
        visible[hidden] = NONE
        in_slots = np.where(self._counts, visible[self._point_in_slot], NONE)
        by_leaf = in_slots.reshape(len(self._lows) // 2, -1)
        highest = _upwards(by_leaf.max(axis=1), np.maximum)
        lowest = _upwards(np.where(by_leaf == NONE, len(groups), by_leaf).min(axis=1), np.minimum)
        of_nodes = np.where(lowest < highest, _MIXED, highest)
        found = np.full((len(queries), count), NONE)

        def search(start: int, stop: int) -> None:
            tree = self._in_slots, self._point_in_slot, in_slots, self._lows, self._highs, of_nodes
            work_space = np.empty(count, np.float32), np.empty(64, np.int64), np.empty(64, np.float32)
            part = np.s_[start:stop]
            _search(*tree, self._points, groups, queries[part], after[part], radius**2, found[part], *work_space)

        run_in_threads(search, len(queries), least=_LEAST_FOR_A_THREAD)
        return found


def _upwards(of_leaves: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """A value for every node, by its number, from those of the leaves."""
    levels = [of_leaves]
    while len(levels[0]) > 1:
        levels.insert(0, combine(levels[0][::2], levels[0][1::2]))
    return np.concatenate([levels[0], *levels])


@kernel
def _squared_distance(first: Singles, a: int, second: Singles, b: int) -> np.float32:
    total = np.float32(0)
    for axis in range(first.shape[1]):
        difference = first[a, axis] - second[b, axis]
        total += difference * difference
    return total


@kernel
def _search(
    in_slots: Singles,
    point_in_slot: Integers,
    group_in_slot: Integers,
    lows: Singles,
    highs: Singles,
    group_of_node: Integers,
    points: Singles,
    groups: Integers,
    queries: Integers,
    after: Integers,
    squared_radius: float,
    found: Integers,
    distances: Singles,
    stack: Integers,
    bounds: Singles,
) -> None:
    """Fill `found` by a depth-first search. `stack` holds the nodes to visit, and `bounds` their squared distances."""
    leaves, last = len(lows) // 2, len(distances) - 1
    leaf_size = len(in_slots) // leaves
    for row in range(len(queries)):
        query, group = queries[row], groups[queries[row]]
        seen = -1.0 if after[row] == NONE else _squared_distance(points, query, points, after[row])
        for place in range(len(distances)):
            distances[place] = squared_radius
        stack[0], bounds[0], height = 1, 0, 1
        while height:
            height -= 1
            node = stack[height]
            if bounds[height] > distances[last] or group_of_node[node] == group or group_of_node[node] == NONE:
                continue
            if node < leaves:
                for side in range(2):
                    child, bound = 2 * node + side, np.float32(0)
                    for axis in range(points.shape[1]):
                        value = points[query, axis]
                        gap = value - min(max(value, lows[child, axis]), highs[child, axis])
                        bound += gap * gap
                    stack[height + side], bounds[height + side] = child, bound
                if bounds[height] < bounds[height + 1]:  # The nearer child is visited first.
                    stack[height], stack[height + 1] = stack[height + 1], stack[height]
                    bounds[height], bounds[height + 1] = bounds[height + 1], bounds[height]
                height += 2
                continue
            for slot in range((node - leaves) * leaf_size, (node - leaves + 1) * leaf_size):
                if group_in_slot[slot] == group or group_in_slot[slot] == NONE:
                    continue
                point, distance = point_in_slot[slot], _squared_distance(points, query, in_slots, slot)
                if distance < seen or (distance == seen and point <= after[row]):
                    continue
                place = last + 1
                while place and (
                    distance < distances[place - 1]
                    or (distance == distances[place - 1] and point < found[row, place - 1])
                ):
                    place -= 1
                    if place < last:
                        distances[place + 1], found[row, place + 1] = distances[place], found[row, place]
                if place <= last:
                    distances[place], found[row, place] = distance, point
