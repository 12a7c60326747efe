"""A bounded cache of stored records and their height functions, laid out so that one kernel can compare any of them."""

import threading
from collections.abc import Hashable, Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors.features import RECORD, as_features
from shapedb.matching.height_functions import CHANNELS, POINTS, Channels, heights
from shapedb.shape import Integers, Real
from shapedb.support.compiled import kernel
from shapedb.support.forks import reset_after_fork

# A shape takes 5 KB, once its row is used.
_CAPACITY = 8192


class HeightTable:
    """The stored records and the height functions of some shapes, a row each. A filled row never changes.

    Attributes:
        records: Each stored record, viewed as half floats.
        channels: For each row, two variants: the silhouette as it is, and with its cracks bridged.
        variants: How many of those are filled. The second is not, if it equals the first.
        lengths: The length of each silhouette, in its own RMS radii.
    """

    def __init__(self, capacity: int) -> None:
        self.records = np.empty((capacity, RECORD.itemsize // 2), np.uint16)
        self.channels = np.empty((capacity, 2, CHANNELS, POINTS), np.uint8)
        self.variants, self.lengths = np.empty(capacity, np.int64), np.empty(capacity)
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

    def lookup(self, blobs: Sequence[bytes], angles: Real | None) -> tuple[HeightTable, Integers]:
        """A table that holds these shapes, and the row of each.

        Args:
            blobs: The stored records of N shapes.
            angles: Their N rotations in radians if rotation counts, and otherwise None.
        """
        keys: Sequence[Hashable] = blobs if angles is None else list(zip(blobs, angles.tolist(), strict=True))
        with self._lock:
            table = self._table
            rows = np.fromiter(map(table.row_by_key.get, keys, repeat(-1)), np.int64, len(keys))
            missing = (rows < 0).nonzero()[0]
            if table.rows_taken + len(missing) > len(table.lengths):
                table, missing = HeightTable(max(_CAPACITY, len(keys))), np.arange(len(keys))
                if len(keys) <= _CAPACITY:
                    self._table = table
            start = table.rows_taken
            table.rows_taken = stop = start + len(missing)
        if len(missing):
            new, positions = slice(start, stop), missing.tolist()
            rows[missing], features = np.arange(start, stop), as_features([blobs[i] for i in positions])
            table.records[new] = features.view(np.uint16).reshape(len(features), -1)
            rotations = np.zeros(len(missing)) if angles is None else angles[missing]
            silhouettes = features["silhouettes"].copy()
            _fill(silhouettes, rotations, table.channels[new], table.variants[new], table.lengths[new])
            table.row_by_key.update(zip([keys[i] for i in positions], range(start, stop), strict=True))
        return table, rows


HEIGHTS = _HeightCache()


@kernel
def _fill(silhouettes: NDArray[np.int8], angles: Real, channels: Channels, variants: Integers, lengths: Real) -> None:
    for i in range(len(silhouettes)):
        has_cracks = False
        for point in range(silhouettes.shape[2]):
            for axis in range(2):
                has_cracks |= silhouettes[i, 0, point, axis] != silhouettes[i, 1, point, axis]
        variants[i] = 2 if has_cracks else 1
        for variant in range(variants[i] - 1, -1, -1):
            lengths[i] = heights(silhouettes[i, variant], angles[i], channels[i, variant])
