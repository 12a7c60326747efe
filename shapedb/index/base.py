"""What an index must do, and how it reads its vectors from the store."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from shapedb.matching.method import Space
from shapedb.shape import Integers, Singles
from shapedb.storage.reader import Reader
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store


def read_blobs(space: Space, reader: Reader, ids: Sequence[int]) -> tuple[Integers, list[bytes]]:
    """The blobs that exist among `ids`, with their ids."""
    blobs = reader.blobs(space.descriptor, ids)
    if not all(map(space.sound, blobs.values())):
        raise reader.damage()
    return np.fromiter(blobs, np.int64, len(blobs)), list(blobs.values())


def stream(space: Space, store: Store, after: int, last: int) -> Iterator[tuple[Integers, Singles]]:
    """The vectors of the shapes whose ids are above `after`, up to `last`, in batches.

    Each batch is read in a transaction of its own, so that none is held while an index works. A shape that is
    removed meanwhile may be left out.
    """
    while after < last:
        with store.reading() as reader:
            chunk = [i for i in next(reader.id_chunks(after=after), []) if i <= last]
            ids, blobs = read_blobs(space, reader, chunk)
        if not chunk:
            return
        vectors = space.vectors(blobs)
        if len(ids) < len(chunk) or not np.isfinite(vectors).all():
            raise reader.damage()
        yield ids, vectors
        after = chunk[-1]


class Neighbours(NamedTuple):
    """For each query, ids and squared distances, nearest first, padded with id -1.

    When `exact`, nothing nearer was missed and the distances are true up to rounding.
    """

    ids: Integers
    squared: Singles
    exact: bool


class Index(Protocol):
    """Safe to use from many threads. It may return ids that the store no longer has."""

    #: The most neighbours that one search can return.
    most: int

    def is_at(self, revision: Revision) -> bool:
        """Whether it was at this revision after its last `sync`."""

    def sync(self) -> None:
        """Catch up with the store, or start again from it if the index is missing, damaged or foreign."""

    def search(self, vectors: Singles, count: int, *, exact: bool) -> Neighbours | None:
        """Nearest neighbours, after a `sync`. None if it cannot give what is asked, and SQL must."""

    def keep_up(self, *, finished: bool) -> None:
        """Told after each batch of writes, and at their end: do now what is worth doing now."""

    def problem(self) -> str | None:
        """What is wrong with the index as it is kept. Being a little behind is not wrong."""

    def rebuild(self) -> None: ...

    def kind(self) -> str:
        """A few words for `info`."""

    def close(self) -> None: ...
