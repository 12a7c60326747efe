"""Keeping what searches have read of stored shapes, since the candidates of one are often those of the next."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

from shapedb.descriptors.registry import DESCRIPTORS

Value = TypeVar("Value")

# Each table is emptied when it would exceed this.
_MOST_BYTES = 32 << 20
# About what Python needs for an entry, beside its value.
_ENTRY_BYTES = 150


class CachedById(Generic[Value]):
    """A bounded cache of values by shape id. Threads may share it.

    Args:
        size: The bytes of a value.
    """

    def __init__(self, size: Callable[[Any], int]) -> None:
        self._size, self._bytes = size, 0
        self._values: dict[int, Value] = {}

    def get(self, ids: list[int], read: Callable[[list[int]], Mapping[int, Value]]) -> list[Value | None]:
        """The value of each id. `read` is asked for those that are not cached. None stands for any that it lacks."""
        found = list(map(self._values.get, ids))
        if None not in found:
            return found
        new = read([i for i, value in zip(ids, found, strict=True) if value is None])
        size = sum(map(self._size, new.values())) + _ENTRY_BYTES * len(new)
        if self._bytes + size > _MOST_BYTES:
            self._values, self._bytes = {}, 0
        if size <= _MOST_BYTES:
            self._values.update(new)
            self._bytes += size
        return list(map(new.get, ids, found))


class BlobCache:
    """The blobs and PMA angles of shapes. It holds for one revision of a database, in which those cannot change."""

    def __init__(self) -> None:
        self.blobs = {descriptor.name: CachedById[bytes](len) for descriptor in DESCRIPTORS}
        self.angles = CachedById[float](lambda angle: 0)
