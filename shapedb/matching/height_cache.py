"""A bounded cache of the height functions of stored silhouettes, laid out so that one kernel can align any of them."""

import threading
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors.features import Features
from shapedb.matching.height_functions import CHANNELS, POINTS, Channels, heights
from shapedb.shape import Integers, Real
from shapedb.support.compiled import kernel
from shapedb.support.forks import reset_after_fork

# A shape takes 4 KB, once its row is used.
_CAPACITY = 8192


class HeightTable:
    """The height functions of some shapes, a row each. A row never changes once it is filled.

    Attributes:
        channels: For each row, two variants: the silhouette as it is, and with its cracks bridged.
        cracked: Whether the second variant differs. If not, it is left unfilled.
        lengths: The length of each silhouette, in its own RMS radii.
    """

    def __init__(self, capacity: int) -> None:
        self.channels = np.empty((capacity, 2, CHANNELS, POINTS), np.uint8)
        self.cracked, self.lengths = np.empty(capacity, bool), np.empty(capacity)
        self.row_by_key: dict[Hashable, int] = {}
        self.rows_taken = 0


class _HeightCache:
    """Rows are found by content, so they are never stale. A full table is replaced, and lives on while it is in use."""

    def __init__(self) -> None:
        self._table = HeightTable(0)
        self._new_lock()
        reset_after_fork(self, _HeightCache._new_lock)

    def _new_lock(self) -> None:
        self._lock = threading.Lock()

    def lookup(self, blobs: Sequence[bytes], features: Features, angles: Real | None) -> tuple[HeightTable, Integers]:
        """A table that holds these shapes, and the row of each.

        Args:
            blobs: The stored records of N shapes.
            features: The same as an array.
            angles: Their N rotations in radians if rotation counts, and otherwise None.
        """
        keys: Sequence[Hashable] = blobs if angles is None else list(zip(blobs, angles.tolist(), strict=True))
        with self._lock:
            table = self._table
            rows = np.array([table.row_by_key.get(key, -1) for key in keys], np.int64)
            missing = np.flatnonzero(rows < 0)
            if table.rows_taken + len(missing) > len(table.lengths):
                table, missing = HeightTable(max(_CAPACITY, len(keys))), np.arange(len(keys))
                if len(keys) <= _CAPACITY:
                    self._table = table
            start = table.rows_taken
            table.rows_taken = stop = start + len(missing)
        if len(missing):
            rows[missing] = np.arange(start, stop)
            silhouettes, new = features["silhouettes"][missing], slice(start, stop)
            table.cracked[new] = (silhouettes[:, 0] != silhouettes[:, 1]).any(axis=(1, 2))
            rotations = np.zeros(len(missing)) if angles is None else angles[missing]
            _fill(silhouettes, rotations, table.cracked[new], table.channels[new], table.lengths[new])
            table.row_by_key.update(zip([keys[i] for i in missing.tolist()], range(start, stop), strict=True))
        return table, rows


HEIGHTS = _HeightCache()


@kernel
def _fill(
    silhouettes: NDArray[np.int8], angles: Real, cracked: NDArray[np.bool_], channels: Channels, lengths: Real
) -> None:
    for i in range(len(silhouettes)):
        for variant in range(1 if cracked[i] else 0, -1, -1):
            lengths[i] = heights(silhouettes[i, variant], angles[i], channels[i, variant])
