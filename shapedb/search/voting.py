"""Hough voting over a database, by which the index of windows suggests stored shapes and poses for a query."""

from typing import TYPE_CHECKING

import numpy as np

from shapedb.index.indexes import Indexes
from shapedb.matching.parts.hough import Votes
from shapedb.matching.parts.windows import Windows
from shapedb.shape import Integers, Singles
from shapedb.storage.reader import Filter, Reader

if TYPE_CHECKING:
    from shapedb.index.window_index import WindowNeighbours

#: A vote's key holds its group above this many bits.
GROUP_SHIFT = 34
_NEIGHBOURS, _MOST_NEIGHBOURS = 20, 400
# A filter gets an index of its own if it passes under one shape in _NARROW, and at most _FEW shapes.
_NARROW, _FEW = 3, 10_000
# The squared distance below which windows differ only by noise.
_NOISE = 2e-4
# A vote gains weight if the squared distance of its windows is under the share _SIMILAR of the window's squared norm.
_SIMILAR, _SIMILAR_WEIGHT = 0.03, 0.3
# Most votes are weaker than this, and dropping them changes no result.
_WEAKEST = 0.15
# A query's windows overlap, so every second one is enough to choose more than this share of the collection.
_WIDE_SHORTLIST = 0.02


class HoughVoter:
    """Collects votes for the shapes of one snapshot that pass a filter.

    Attributes:
        size: How many shapes pass.
        has_windows: Whether any stored shape has an outline.
    """

    def __init__(self, indexes: Indexes, reader: Reader, among: Filter, *, exact: bool = False) -> None:
        self._indexes, self._reader, self._exact = indexes, reader, exact
        self._head = reader.revision
        self._allowed = np.array(reader.ids(among), np.int64) if among else None
        self.size = self._head.shapes if self._allowed is None else len(self._allowed)
        if not indexes.windows.is_at(self._head):
            indexes.sync_windows()
        self.has_windows = indexes.windows.count() > 0

    def candidates(self, sides: list[Windows], count: int) -> Integers:
        """The ids of the `count` shapes with the best supported poses, or of all if there are no more.

        `sides` is as for `votes`.
        """
        if self.size <= count:
            return np.array(self._reader.ids(Filter()), np.int64) if self._allowed is None else self._allowed
        if count > _WIDE_SHORTLIST * self._head.shapes:
            sides = [side.subset(np.s_[::2]) for side in sides]
        ids = self.votes(sides).modes(1).keys // 2
        return ids[np.sort(np.unique(ids, return_index=True)[1])[:count]]

    def votes(self, sides: list[Windows], neighbours: int = _NEIGHBOURS, groups: Integers | None = None) -> Votes:
        """The votes of a query's windows, each for about `neighbours` stored ones.

        `sides` holds the query's windows, and then its mirror image's if that counts. A vote's key is twice a shape's
        id, plus 1 for the mirror image. `groups` numbers the curve that each window of a side belongs to, and is added
        to the key above GROUP_SHIFT bits. A vote's weight is the log of how much nearer its window is than the last
        neighbour, so a common segment counts for little.
        """
        query = Windows.joined(sides)
        nearest = self._nearest_windows(query.vectors, neighbours)
        squared = np.where(nearest.ids > 0, nearest.squared_distances, 0).astype(np.float64)
        weights = np.log((squared.max(axis=1, keepdims=True) + _NOISE) / (squared + _NOISE))
        bends = np.einsum("ij,ij->i", query.vectors, query.vectors)[:, None]
        weights += _SIMILAR_WEIGHT * np.log1p(_SIMILAR * bends / (squared + _NOISE))
        counted = (nearest.ids > 0) & (weights > _WEAKEST)
        if self._allowed is not None:
            counted &= np.isin(nearest.ids, self._allowed)
        rows = np.nonzero(counted)[0]
        keys = 2 * nearest.ids[counted] + (rows >= len(sides[0].axes))
        if groups is not None:
            keys += groups[rows % len(groups)] << GROUP_SHIFT
        linears = query.axes[rows] / nearest.axes[counted]
        return Votes(keys, linears, query.centres[rows] - linears * nearest.centres[counted], weights[counted])

    def _nearest_windows(self, vectors: Singles, neighbours: int) -> "WindowNeighbours":
        """The nearest stored windows of each vector: enough that about `neighbours` of them pass the filter."""
        index, dilution = self._indexes.windows, self._head.shapes / max(self.size, 1)
        if self._allowed is not None and dilution > _NARROW and self.size <= _FEW:
            return index.search_among(self._allowed, vectors, neighbours, exact=self._exact)
        count = min(round(neighbours * max(dilution, 1)), _MOST_NEIGHBOURS)
        return index.search(vectors, count, exact=self._exact)
