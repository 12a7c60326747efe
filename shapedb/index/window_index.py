"""The index of every stored shape's windows, which `partial` and `find` search.

A window is a stretch of an outline, described by a short vector that does not depend on its pose. This index is always
a local FAISS index, even if the others are in Milvus.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import faiss
import numpy as np

from shapedb.descriptors.registry import GEOMETRY
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.errors import StorageError
from shapedb.index.base import PendingShapes, read_pending
from shapedb.index.faiss_cache import FaissCache
from shapedb.index.faiss_file import FaissHeader
from shapedb.index.window_scan import InvertedLists
from shapedb.matching.parts.contours import Contours
from shapedb.matching.parts.windows import DIMENSIONS, MOST_STORED, Windows, stored_windows
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store

# Raise this when the windows or the layout of their ids change, so that old files are rebuilt.
_VERSION = 1
# The most shapes for which the index is flat.
_FLAT_SHAPES = 50
_SAMPLES_PER_CELL = 40
_MAX_CELLS = 16384
_KMEANS_ITERATIONS = 8
_MIN_NPROBE = 3
_BATCH_SHAPES = 512

# A window's id in FAISS is its shape's id, followed by this many bits of its pose. A vote then needs nothing from SQL.
_POSE_BITS = 31
# How each part of the pose is quantized: its number of bits, its lowest value and its highest value.
_POSE_FIELDS = {"rotation": (8, -np.pi, np.pi), "log_size": (7, -5.5, 1.5), "x": (8, -3.0, 3.0), "y": (8, -3.0, 3.0)}


class WindowNeighbours(NamedTuple):
    """The stored windows that are nearest to each of Q query windows. Each field is (Q, count), the nearest first."""

    #: The id of each window's shape, padded with -1.
    ids: Integers
    #: Each window's pose within its shape, as in `Windows`, but quantized.
    centres: Complex
    axes: Complex
    #: The squared distances between the windows' vectors.
    squared_distances: Singles


class WindowIndex(FaissCache):
    """A FAISS index that holds a vector for each window of each stored shape."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, "windows", _VERSION, saved_flat=True)
        #: The shape ids of the last `search_among`, the index of their windows, and its lists.
        self._subset_index: tuple[Integers, Any, InvertedLists | None] = np.empty(0, np.int64), None, None
        #: The state in which the index was last searched, and its lists then.
        self._searched: tuple[FaissHeader | None, InvertedLists | None] = None, None

    def count(self) -> int:
        """The number of windows in the index. Call `sync` first."""
        return int(self._index.ntotal)

    def search(self, vectors: Singles, count: int, *, exact: bool = False) -> WindowNeighbours:
        """The `count` nearest windows to each of the (Q, DIMENSIONS) `vectors`. Call `sync` first.

        With `exact`, every cell of a trained index is searched. The windows may be of shapes that have been removed.
        """
        with self._lock.shared():
            # The header is cleared before any change to the index, and a new object is set afterwards. So the lists'
            # addresses are right for as long as it is the same object.
            header, (searched, lists) = self._header, self._searched
            if header is None or header is not searched:
                lists = _lists_of(self._index)
                self._searched = header, lists
            return _nearest_windows(self._index, lists, vectors, count, exact)

    def search_among(self, ids: Integers, vectors: Singles, count: int, *, exact: bool = False) -> WindowNeighbours:
        """Like `search`, but only among the windows of the shapes `ids`.

        This builds an index of those shapes alone, and keeps it until it is called with other ids.
        """
        cached_ids, index, lists = self._subset_index
        if index is None or not np.array_equal(cached_ids, ids):
            index = self._new_flat_index() if len(ids) <= _FLAT_SHAPES else self._new_trained_index(ids)
            read = 0
            last = int(ids.max(initial=0))
            for shapes, vector_ids, windows in self._read_vectors(PendingShapes(last, last, ids.tolist())):
                index.add_with_ids(windows, vector_ids)
                read += shapes
            lists = _lists_of(index)
            # If a shape was removed meanwhile, the index is not kept, because an undo could restore that shape.
            if read == len(ids):
                self._subset_index = ids, index, lists
        return _nearest_windows(index, lists, vectors, count, exact)

    def _flat_limit(self) -> int:
        return _FLAT_SHAPES

    def _new_flat_index(self) -> Any:
        return faiss.index_factory(DIMENSIONS, "IDMap,SQfp16")

    def _new_trained_index(self, ids: Integers) -> Any:
        cells = min(round(2.5 * math.sqrt(MOST_STORED * len(ids))), _MAX_CELLS)
        # The windows of one shape overlap, so twice as many shapes are chosen as the sample would need.
        chosen = np.sort(np.random.default_rng(0).permutation(ids)[: 2 * _SAMPLES_PER_CELL * cells // MOST_STORED])
        sample = np.concatenate(
            [
                self._read_windows(chunk.tolist())[1]
                for chunk in np.array_split(chosen, len(chosen) // _BATCH_SHAPES + 1)
            ]
        )
        cells = min(cells, len(sample) // _SAMPLES_PER_CELL)
        if cells < 2:  # Nearly all the shapes are loose points, which have no windows.
            return self._new_flat_index()
        index: Any = faiss.index_factory(DIMENSIONS, f"IVF{cells},SQ8")
        index.cp.niter, index.cp.max_points_per_centroid = _KMEANS_ITERATIONS, _SAMPLES_PER_CELL
        index.train(sample)
        return index

    def _read_vectors(self, pending: PendingShapes) -> Iterator[tuple[int, Integers, Singles]]:
        if pending.last >> (63 - _POSE_BITS):
            raise StorageError(
                f"{self._store.name}: ids above {1 << (63 - _POSE_BITS)} do not fit the index of windows"
            )
        for ids, blobs in read_pending(
            self._store, pending, _BATCH_SHAPES, lambda reader, ids: reader.blobs(GEOMETRY, ids)
        ):
            yield len(ids), *_windows_of(blobs)

    def _read_windows(self, ids: Sequence[int]) -> tuple[Integers, Singles]:
        with self._store.reading() as reader:
            blobs = reader.blobs(GEOMETRY, ids)
        return _windows_of(blobs)

    def _vector_ids_of(self, ids: list[int]) -> Integers:
        if isinstance(self._index, faiss.IndexIDMap):
            lists = [faiss.vector_to_array(self._index.id_map)]
        else:
            cells = self._index.invlists
            filled = (cell for cell in range(self._index.nlist) if cells.list_size(cell))
            lists = [faiss.rev_swig_ptr(cells.get_ids(cell), cells.list_size(cell)) for cell in filled]
        vector_ids = np.concatenate([np.empty(0, np.int64), *lists])
        return vector_ids[np.isin(vector_ids >> _POSE_BITS, ids)]

    def _count_mismatch(self, index: Any, revision: Revision) -> str | None:
        most = MOST_STORED * revision.shapes
        return f"holds {index.ntotal} windows, where {most} is the most" if index.ntotal > most else None


def _windows_of(geometries: dict[int, bytes]) -> tuple[Integers, Singles]:
    """The FAISS ids and the vectors of the windows of some shapes, from their geometry blobs by shape id."""
    per_shape = [stored_windows(Contours.of(Geometry.decode(blob))) for blob in geometries.values()]
    windows = Windows.joined(per_shape)
    shape_ids = np.repeat(np.fromiter(geometries, np.int64), [len(each.axes) for each in per_shape])
    return _pack_vector_ids(shape_ids, windows), windows.vectors


def _lists_of(index: Any) -> InvertedLists | None:
    return None if isinstance(index, faiss.IndexIDMap) else InvertedLists.of(index)


def _nearest_windows(
    index: Any, lists: InvertedLists | None, vectors: Singles, count: int, exact: bool
) -> WindowNeighbours:
    if lists is None:
        squared, vector_ids = index.search(vectors, count)
    elif exact:
        parameters = faiss.SearchParametersIVF()  # Each search has its own, because threads must not share one.
        parameters.nprobe = index.nlist
        squared, vector_ids = index.search(vectors, count, params=parameters)
    else:
        needed = math.ceil(4 * count * index.nlist / max(index.ntotal, 1))
        squared, vector_ids = lists.search(vectors, count, min(index.nlist, max(_MIN_NPROBE, needed)))
    return WindowNeighbours(*_unpack_vector_ids(vector_ids), squared)


def _pack_vector_ids(ids: Integers, windows: Windows) -> Integers:
    """Each window's id in FAISS, from the id of its shape and its quantized pose."""
    values: list[Real] = [
        np.angle(windows.axes),
        np.log(np.abs(windows.axes)),
        windows.centres.real,
        windows.centres.imag,
    ]
    vector_ids = ids
    for value, (bits, low, high) in zip(values, _POSE_FIELDS.values(), strict=True):
        vector_ids = vector_ids << bits | ((value - low) / (high - low) * 2**bits).astype(np.int64).clip(0, 2**bits - 1)
    return vector_ids


def _unpack_vector_ids(vector_ids: Integers) -> tuple[Integers, Complex, Complex]:
    """The shape ids, centres and axes that `_pack_vector_ids` encoded."""
    (centres, axes), pose = _quantized_poses(), vector_ids & (2**_POSE_BITS - 1)
    return vector_ids >> _POSE_BITS, centres.take(pose & (len(centres) - 1)), axes.take(pose // len(centres))


@cache
def _quantized_poses() -> tuple[Complex, Complex]:
    """The centre for each value of the bits of x and y, and the axis for each value of those of rotation and size."""
    rotation, log_size, x, y = (
        low + (np.arange(2**bits) + 0.5) * ((high - low) / 2**bits) for bits, low, high in _POSE_FIELDS.values()
    )
    return np.add.outer(x, 1j * y).ravel(), np.outer(np.exp(1j * rotation), np.exp(log_size)).ravel()
