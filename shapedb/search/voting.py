"""Asking the index of windows which stored shapes, in which poses, share stretches with a query."""

from typing import TYPE_CHECKING

import numpy as np

from shapedb.index.indexes import Indexes
from shapedb.matching.parts.votes import Poses
from shapedb.matching.parts.windows import Windows
from shapedb.shape import Integers, Singles
from shapedb.storage.reader import Filter, Reader

if TYPE_CHECKING:
    from shapedb.index.window_index import Likes

_NEIGHBOURS, _MOST_NEIGHBOURS = 20, 400
# A filter that passes under one shape in this many, and no more than this, gets an index of its own.
_NARROW, _FEW = 3, 10_000
# The squared distance below which windows differ only by noise.
_NOISE = 2e-4
# A window also votes for being alike at all: within this share of its own squared bend, and with this weight.
_ALIKE, _ALIKE_WEIGHT = 0.03, 0.3
# Weaker votes are most of all votes, and change nothing.
_WEAKEST = 0.15


class Electorate:
    """The shapes of one snapshot that pass a filter."""

    def __init__(self, indexes: Indexes, reader: Reader, among: Filter, *, exact: bool = False) -> None:
        self._indexes, self._reader, self._exact = indexes, reader, exact
        self._head = reader.head()
        self._allowed = np.array(reader.ids(among), np.int64) if among else None
        self.size = self._head.shapes if self._allowed is None else len(self._allowed)
        if not indexes.windows.is_at(self._head):
            indexes.sync_windows()
        self.has_windows = indexes.windows.count() > 0

    def candidates(self, sides: list[Windows], count: int) -> Integers:
        """The `count` shapes with the best supported poses; or all, if there are no more than that."""
        if self.size <= count:
            return np.array(self._reader.ids(Filter()), np.int64) if self._allowed is None else self._allowed
        ids = self.votes(sides).agreed(1).owners // 2
        return ids[np.sort(np.unique(ids, return_index=True)[1])[:count]]

    def votes(self, sides: list[Windows], neighbours: int = _NEIGHBOURS) -> Poses:
        """Each vote's owner is twice a shape's id, plus the place in `sides` of the window that it is like.

        A vote weighs the log of how much nearer its window is than the last neighbour, so common stretches say little.
        """
        query = Windows.joined(sides)
        likes = self._likes(query.vectors, neighbours)
        squared = np.where(likes.ids > 0, likes.squared, 0).astype(np.float64)
        weights = np.log((squared.max(axis=1, keepdims=True) + _NOISE) / (squared + _NOISE))
        bends = np.einsum("ij,ij->i", query.vectors, query.vectors)[:, None]
        weights += _ALIKE_WEIGHT * np.log1p(_ALIKE * bends / (squared + _NOISE))
        counted = (likes.ids > 0) & (weights > _WEAKEST)
        if self._allowed is not None:
            counted &= np.isin(likes.ids, self._allowed)
        voters = np.nonzero(counted)[0]
        owners = 2 * likes.ids[counted] + (voters >= len(sides[0].axes))
        return Poses.between(query.taken(voters), likes.centres[counted], likes.axes[counted], owners, weights[counted])

    def _likes(self, vectors: Singles, neighbours: int) -> "Likes":
        """Enough of them that about `neighbours` pass the filter."""
        index, dilution = self._indexes.windows, self._head.shapes / max(self.size, 1)
        if self._allowed is not None and dilution > _NARROW and self.size <= _FEW:
            return index.search_among(self._allowed, vectors, neighbours, exact=self._exact)
        count = min(round(neighbours * max(dilution, 1)), _MOST_NEIGHBOURS)
        return index.search(vectors, count, exact=self._exact)
