"""Searching a FAISS index of the kind "IVF,SQ8" whose vectors have 16 dimensions, straight from its memory.

It finds what FAISS's own search does. That is built for longer vectors, and takes several times as long on these.
"""

from typing import Any, NamedTuple

import faiss
import numpy as np
from llvmlite import ir
from numba import types

from shapedb.shape import Integers, Singles
from shapedb.support import lanes
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel
from shapedb.support.lanes import LANES, padded
from shapedb.support.llvm import intrinsic
from shapedb.support.ranks import smallest

# This many queries meet each block of centroids while it is in the processor's first cache.
_QUERIES_AT_ONCE = 8


class InvertedLists(NamedTuple):
    """Where an index keeps its cells. It is valid only while that index lives and does not change."""

    #: (blocks, LANES + 1, LANES): for LANES centroids at a time, -2 times each coordinate, and then the squared norm.
    centroids: Singles
    #: A code c in the cell i stands for the vector `origins[i] + c * steps`.
    origins: Singles
    steps: Singles
    #: For each cell, the number of its vectors, and the memory addresses of their codes and of their ids.
    sizes: Integers
    codes: Integers
    ids: Integers

    @classmethod
    def of(cls, index: Any) -> "InvertedLists":
        assert index.by_residual and index.d == index.code_size == LANES
        centroids, lists = index.quantizer.reconstruct_n(0, index.nlist), index.invlists
        table = np.zeros((-(-index.nlist // LANES) * LANES, LANES + 1), np.float32)
        table[: index.nlist] = np.column_stack([-2 * centroids, (centroids**2).sum(axis=1)])
        lowest, spans = faiss.vector_to_array(index.sq.trained).reshape(2, LANES)
        cells = [
            (size, int(lists.get_codes(cell)), int(lists.get_ids(cell)))
            if (size := lists.list_size(cell))
            else (0,) * 3
            for cell in range(index.nlist)
        ]
        blocks = table.reshape(-1, LANES, LANES + 1).transpose(0, 2, 1).copy()
        return cls(blocks, centroids + lowest + spans / 510, spans / 255, *np.array(cells, np.int64).T.copy())

    def search(self, vectors: Singles, count: int, probes: int) -> tuple[Singles, Integers]:
        """The squared distances and the ids of each vector's `count` nearest in its `probes` nearest cells.

        Rows are padded with infinity and -1.
        """
        vectors, cells = np.ascontiguousarray(vectors, np.float32), np.zeros((len(vectors), probes), np.int64)
        _nearest_cells(self.centroids, len(self.sizes), vectors, cells)
        squared, ids = np.full((len(vectors), count), np.inf, np.float32), np.full((len(vectors), count), -1)
        # Queries that share a cell follow each other, so that its codes stay in the processor's cache.
        order, longest = np.argsort(cells[:, 0]), int(self.sizes[cells].sum(axis=1).max(initial=0))
        _scan(self, vectors, cells, order, longest, squared, ids)
        return squared, ids


@kernel
def _nearest_cells(centroids: Singles, count: int, vectors: Singles, cells: Integers) -> None:
    """Fill each row of `cells` with those of the `count` centroids that are nearest to that row of `vectors`."""
    distances = empty((_QUERIES_AT_ONCE, padded(count)), np.float32)
    for first in range(0, len(vectors), _QUERIES_AT_ONCE):
        queries = min(_QUERIES_AT_ONCE, len(vectors) - first)
        for block in range(len(centroids)):
            for query in range(queries):
                squared = lanes.load(centroids, (block, LANES, 0))
                for axis in range(LANES):
                    squared += lanes.load(centroids, (block, axis, 0)) * lanes.load_one(vectors, (first + query, axis))
                lanes.store(distances, (query, block * LANES), squared)
        for query in range(queries):
            nearest = smallest(distances[query], count, cells.shape[1])
            for rank in range(len(nearest)):
                cells[first + query, rank] = nearest[rank]


@kernel
def _scan(
    lists: InvertedLists,
    vectors: Singles,
    cells: Integers,
    order: Integers,
    longest: int,
    squared: Singles,
    ids: Integers,
) -> None:
    """Fill `squared` and `ids`. No query's cells hold more than `longest` vectors together."""
    distances = empty(padded(longest), np.float32)
    steps, origins, sizes = lanes.load(lists.steps, (0,)), lists.origins, lists.sizes
    for query in order:
        seen = 0
        for probe in range(cells.shape[1]):
            cell = cells[query, probe]
            target, codes = lanes.load(vectors, (query, 0)) - lanes.load(origins, (cell, 0)), lists.codes[cell]
            for i in range(sizes[cell]):
                difference = target - steps * lanes.load_bytes(codes + i * LANES)
                distances[np.uint64(seen + i)] = lanes.total(difference * difference)
            seen += sizes[cell]
        if not seen:
            continue
        nearest = smallest(distances, seen, min(ids.shape[1], seen))
        for rank in range(len(nearest)):
            position, probe = nearest[rank], 0
            squared[query, rank] = distances[position]
            while position >= sizes[cells[query, probe]]:
                position, probe = position - sizes[cells[query, probe]], probe + 1
            ids[query, rank] = _integer_at(lists.ids[cells[query, probe]] + 8 * position)


@intrinsic
def _integer_at(typing: Any, address: Any) -> Any:
    """The int64 at a memory address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()))

    return types.int64(types.int64), emit
