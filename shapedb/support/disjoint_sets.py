"""Disjoint sets (union-find) of the numbers from 0, as a forest: an array of parents, in which a root is its own."""

import numpy as np
from numpy.typing import NDArray

from shapedb.support.compiled import kernel


@kernel
def find_root(parents: NDArray[np.int64], item: int) -> int:
    """The root of an item's set. The path to it is halved on the way."""
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def union(parents: NDArray[np.int64], first: NDArray[np.int64], second: NDArray[np.int64]) -> None:
    """Join the sets of `first[i]` and `second[i]`, for each i. Afterwards every item's parent is its root."""
    for pair in range(len(first)):
        parents[find_root(parents, first[pair])] = find_root(parents, second[pair])
    for item in range(len(parents)):
        parents[item] = find_root(parents, item)
