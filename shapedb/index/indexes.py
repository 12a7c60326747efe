"""The set of a store's indexes."""

import threading
from typing import Any

from shapedb.index.base import Index
from shapedb.matching.method import Space
from shapedb.matching.registry import methods_for
from shapedb.storage.store import Store


def open_index(store: Store, space: Space) -> Index:
    # Each kind is imported only when it is used.
    if store.settings.index.uri:
        from shapedb.index.milvus import MilvusIndex

        return MilvusIndex(store, space)
    from shapedb.index.faiss_index import FaissIndex

    return FaissIndex(store, space)


class Indexes:
    """A store's indexes, each opened when it is first needed."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.spaces = list(dict.fromkeys(s for method in methods_for(store.settings.describe) for s in method.spaces))
        self._open: dict[str, Index] = {}
        self._lock = threading.Lock()
        #: What searches remember from one to the next, and the state and options that it holds for.
        self.remembered: tuple[Any, dict[int, Any]] = (None, {})

    def __getitem__(self, space: Space) -> Index:
        with self._lock:
            if space.name not in self._open:
                self._open[space.name] = open_index(self.store, space)
            return self._open[space.name]

    def keep_up(self, *, finished: bool) -> None:
        for space in self.spaces:
            self[space].keep_up(finished=finished)

    def close(self) -> None:
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()
