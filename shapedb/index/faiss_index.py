"""The default index, which holds one vector for each shape in FAISS."""

import math
from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

from shapedb.index.base import IndexNeighbours, PendingShapes, read_blobs, read_vectors
from shapedb.index.faiss_cache import FaissCache, threads_for
from shapedb.matching.method import Space
from shapedb.shape import Integers, Singles
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store

# The number of training vectors for each cell of an inverted file index.
_SAMPLES_PER_CELL = 48
# A trained index of a compressed space keeps this many principal components, of one byte each.
_PCA_COMPONENTS = 96
_LANES = 16
# Raise this when the structure of an index changes, so that older files are not loaded.
_STRUCTURE_VERSION = 1


class FaissIndex(FaissCache):
    """An `Index` of one vector space, in FAISS. The id of each vector is that of its shape."""

    max_neighbours = 1 << 16

    def __init__(self, store: Store, space: Space) -> None:
        super().__init__(
            store, space.name, space.version + _STRUCTURE_VERSION * space.compressed, saved_flat=space.saved_flat
        )
        self._space = space

    def search(self, vectors: Singles, count: int, *, exact: bool) -> IndexNeighbours | None:
        with self._lock.shared(), threads_for(len(vectors)):
            if isinstance(self._index, faiss.IndexIDMap):  # A flat index
                squared, ids = self._index.search(vectors, count)
                return IndexNeighbours(ids, squared, True)
            if exact and self._space.compressed:
                return None
            cells = faiss.extract_index_ivf(self._index).nlist
            # Visit enough cells to hold several times the number of neighbours that is asked for.
            visited = max(4 * count, self._space.least_visited)
            needed = math.ceil(visited * cells / max(self._index.ntotal, 1))
            configured = int(self._store.settings.index.probes * self._space.probe_factor)
            nprobe = cells if exact else min(cells, max(configured, needed))
            parameters = faiss.SearchParametersIVF()  # Each search has its own, because threads must not share one.
            parameters.nprobe = nprobe
            squared, ids = self._index.search(vectors, count, params=parameters)
            return IndexNeighbours(ids, squared, nprobe == cells and not self._space.compressed)

    def _flat_limit(self) -> int:
        return self._store.settings.index.flat_limit * self._space.flat_factor

    def _new_flat_index(self) -> Any:
        # The store holds the vectors of a compressed space as half floats, so SQfp16 loses nothing.
        # FAISS scans those ten times faster if their number is a multiple of its vector registers' lanes.
        padded = -(-self._space.dimensions // _LANES) * _LANES
        factory_string = f"IDMap,Pad{padded},SQfp16" if self._space.compressed else "IDMap,Flat"
        return faiss.index_factory(self._space.dimensions, factory_string)

    def _new_trained_index(self, ids: Integers) -> Any:
        cells = min(round(2 * math.sqrt(len(ids))), len(ids) // _SAMPLES_PER_CELL)
        chosen = np.sort(np.random.default_rng(0).choice(ids, cells * _SAMPLES_PER_CELL, replace=False))
        chunks = np.array_split(chosen, len(chosen) // 4096 + 1)
        with self._store.reading() as reader:
            sample = np.concatenate(
                [self._space.vectors(read_blobs(self._space, reader, chunk.tolist())[1]) for chunk in chunks]
            )
        if not np.isfinite(sample).all():
            raise reader.damage_error()
        factory_string = f"PCA{_PCA_COMPONENTS},IVF{cells},SQ8" if self._space.compressed else f"IVF{cells},Flat"
        index = faiss.index_factory(self._space.dimensions, factory_string)
        index.train(sample)
        return index

    def _read_vectors(self, pending: PendingShapes) -> Iterator[tuple[int, Integers, Singles]]:
        return ((len(ids), ids, vectors) for ids, vectors in read_vectors(self._space, self._store, pending))

    def _vector_ids_of(self, ids: list[int]) -> Integers:
        return np.array(ids, np.int64)

    def _count_mismatch(self, index: Any, revision: Revision) -> str | None:
        return None if index.ntotal == revision.shapes else f"holds {index.ntotal} shapes, not {revision.shapes}"
