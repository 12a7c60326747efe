"""The interface of a vector index, and the functions with which an index reads its vectors from the store."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from shapedb.matching.method import Space
from shapedb.shape import Integers, Singles
from shapedb.storage.reader import EVERYTHING, Reader, damage_error
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store
from shapedb.support.batches import batches

Batch = TypeVar("Batch")

_BATCH_SHAPES = 8192


def valid_blobs(space: Space, reader: Reader, ids: Sequence[int]) -> dict[int, bytes]:
    """The blobs of the space's descriptor, by id. A blob of the wrong length raises a StorageError."""
    blobs = reader.blobs(space.descriptor, ids)
    if not all(map(space.is_valid, blobs.values())):
        raise reader.damage_error()
    return blobs


def read_blobs(space: Space, reader: Reader, ids: Sequence[int]) -> tuple[Integers, list[bytes]]:
    """`valid_blobs` as the ids and the blobs, in matching but arbitrary order."""
    blobs = valid_blobs(space, reader, ids)
    return np.fromiter(blobs, np.int64, len(blobs)), list(blobs.values())


class PendingShapes(NamedTuple):
    """The shapes that an index must add: those with `after < id <= last`, and those in `restored`."""

    after: int
    last: int
    #: Ids that were removed or restored since the index's revision. Only those that are stored when read are added.
    restored: Sequence[int] = ()


def read_pending(
    store: Store, pending: PendingShapes, size: int, read: Callable[[Reader, list[int]], Batch]
) -> Iterator[tuple[list[int], Batch]]:
    """Yield batches of up to `size` pending ids, each with the result of `read(reader, ids)`.

    Each batch is read in a transaction of its own, so that no transaction is open while an index works. A shape that is
    removed meanwhile may therefore be left out, and one that is restored meanwhile may be included.
    """
    after, last, restored = pending
    for candidates in batches((i for i in restored if i <= pending.after), size):
        with store.reading() as reader:
            ids = reader.filter_ids(candidates, EVERYTHING)
            batch = read(reader, ids)
        if ids:
            yield ids, batch
    while after < last:
        with store.reading() as reader:
            ids = [i for i in next(reader.id_chunks(after=after), [])[:size] if i <= last]
            batch = read(reader, ids)
        if not ids:
            return
        yield ids, batch
        after = ids[-1]


def read_vectors(space: Space, store: Store, pending: PendingShapes) -> Iterator[tuple[Integers, Singles]]:
    """Yield the pending shapes in batches of (N,) ids and (N, dimensions) vectors. Damage raises a StorageError."""
    for wanted, (ids, blobs) in read_pending(store, pending, _BATCH_SHAPES, partial(read_blobs, space)):
        vectors = space.vectors(blobs)
        if len(ids) < len(wanted) or not np.isfinite(vectors).all():
            raise damage_error(store.name)
        yield ids, vectors


class IndexNeighbours(NamedTuple):
    """The result of searching an index with Q queries. Each row is sorted with the nearest first."""

    #: (Q, count) shape ids, padded with -1.
    ids: Integers
    #: (Q, count) squared Euclidean distances.
    squared_distances: Singles
    #: If true, no nearer shape was missed, and the distances are correct up to rounding.
    exact: bool


class Index(Protocol):
    """A nearest-neighbour index of one vector for each stored shape.

    It is safe to use from many threads. It may return ids that the store no longer has.
    """

    #: The most neighbours that one search can return.
    max_neighbours: int

    def is_at(self, revision: Revision) -> bool:
        """Whether the last `sync` left the index at this revision."""

    def sync(self) -> None:
        """Catch up with the store. An index that is missing, damaged or from another database is built again."""

    def search(self, vectors: Singles, count: int, *, exact: bool) -> IndexNeighbours | None:
        """The `count` nearest shapes to each of the (Q, dimensions) `vectors`. Call `sync` first.

        Returns None if the index cannot answer, as when `exact` results are wanted from compressed vectors. The caller
        must then scan the store.
        """

    def after_write(self, *, finished: bool) -> None:
        """Do whatever updating is worthwhile after a write.

        A writer calls this after each batch of writes, and with `finished` after the last.
        """

    def problem(self) -> str | None:
        """A message that says what is wrong with the saved index, or None. Lagging behind the store is no problem."""

    def rebuild(self) -> None:
        """Discard the index, and build it again from the store."""

    def kind(self) -> str:
        """A short description of the index, for `info`."""

    def close(self) -> None:
        """Release the index's memory and connections."""
