"""Opening the indexes of a store: one for each vector space, in FAISS or Milvus, and the index of windows."""

import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from shapedb.descriptors.features import RECORD
from shapedb.descriptors.registry import FEATURES
from shapedb.index.base import Index
from shapedb.matching import direction_vectors
from shapedb.matching.method import Space
from shapedb.matching.registry import maintained_spaces
from shapedb.storage.reader import Reader
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store
from shapedb.support.forks import never_finalize, reset_after_fork
from shapedb.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from shapedb.index.window_index import WindowIndex

# The index of directions takes a third as long to build as an ingest, so it is kept only if over this share of a sample
# is intricate.
_INTRICATE_SHARE, _SAMPLE = 0.25, 256
# The id of the process that first used Milvus. The child of a fork cannot use Milvus after that, because the threads of
# its client library, gRPC, do not survive a fork.
_milvus_process: int | None = None


def _use_one_faiss_thread() -> None:
    """Run in the child of a fork, where OpenMP would wait forever for the threads that FAISS started in the parent."""
    if set_threads := getattr(sys.modules.get("faiss"), "omp_set_num_threads", None):
        set_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_use_one_faiss_thread)


def open_index(store: Store, space: Space) -> Index:
    """The index of a space: in Milvus if the settings name a server and this process can use it, or else in FAISS."""
    global _milvus_process
    # Each backend is imported only when it is used.
    if store.settings.index.uri:
        _milvus_process = _milvus_process or os.getpid()
        if _milvus_process == os.getpid():
            from shapedb.index.milvus import MilvusIndex

            return MilvusIndex(store, space)
        message = "%s: the Milvus client does not survive a fork, so this process uses a local %s index"
        logging.getLogger("shapedb").warning(message, store.name, space.name)
    from shapedb.index.faiss_index import FaissIndex

    return FaissIndex(store, space)


class Indexes:
    """A store's indexes, each opened when it is first needed. `indexes[space]` is the `Index` of that space."""

    def __init__(self, store: Store, progress: Progress = no_progress) -> None:
        self.store = store
        #: The spaces whose indexes writers keep up to date.
        self.spaces = maintained_spaces(store.settings.describe)
        self._open: dict[str, Index] = {}
        self._windows: WindowIndex | None = None
        #: Opens a context that yields the progress callback for building the index of windows.
        self.open_progress: Callable[[], AbstractContextManager[Progress]] = lambda: nullcontext(progress)
        self._lock = threading.Lock()
        #: A cache that searches share: a key for the state and options that it is valid for, and its entries by shape
        #: id.
        self.search_cache: tuple[Any, dict[int, Any]] = (None, {})
        #: Another: a revision, and the blobs that searches have read of it.
        self.blob_cache: tuple[Any, Any] = (None, None)
        self._needs_directions: tuple[Revision | None, bool] = (None, False)
        reset_after_fork(self, Indexes._reset_after_fork)

    def __getitem__(self, space: Space) -> Index:
        with self._lock:
            if space.name not in self._open:
                self._open[space.name] = open_index(self.store, space)
            return self._open[space.name]

    @property
    def windows(self) -> "WindowIndex":
        """The index of windows. Call `sync_windows` before searching it."""
        from shapedb.index.window_index import WindowIndex

        with self._lock:
            self._windows = self._windows or WindowIndex(self.store)
            return self._windows

    def sync_windows(self) -> None:
        """Bring the index of windows up to date, and show the progress of that."""
        with self.open_progress() as progress:
            self.windows.sync(progress)

    def needs_directions(self, reader: Reader) -> bool:
        """Whether the collection is so large, and so much of it is intricate, that its directions are indexed."""
        head, settings = reader.revision, self.store.settings
        # Milvus would keep these vectors uncompressed, at 4 KB a shape.
        if head.shapes <= settings.index.flat_limit or settings.index.uri or not FEATURES.is_kept(settings.describe):
            return False
        known_for, answer = self._needs_directions
        if known_for != head:
            spread = range(head.last_id, 0, -max(head.last_id // _SAMPLE, 1))
            sample = [blob for blob in reader.blobs(FEATURES, spread).values() if len(blob) == RECORD.itemsize]
            answer = bool(direction_vectors.are_intricate(sample).sum() > _INTRICATE_SHARE * len(sample))
            self._needs_directions = head, answer
        return answer

    def maintained(self) -> "dict[str, Index | WindowIndex]":
        """The indexes that writers keep up to date, by name. The index of windows is one once a search has built it."""
        with self.store.reading() as reader:
            spaces = [*self.spaces, direction_vectors.SPACE] if self.needs_directions(reader) else self.spaces
        found: dict[str, Index | WindowIndex] = {space.name: self[space] for space in spaces}
        return found | {self.windows.name: self.windows} if self.windows.has_file() else found

    def after_write(self, *, finished: bool) -> None:
        """Call `Index.after_write` on each index that writers keep up to date."""
        for index in self.maintained().values():
            index.after_write(finished=finished)

    def close(self) -> None:
        self.search_cache, self.blob_cache = (None, {}), (None, None)
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()
            if self._windows:
                self._windows.close()

    def _reset_after_fork(self) -> None:
        """Replace the lock. If the parent has used Milvus, abandon the open indexes without closing its connections."""
        self._lock = threading.Lock()
        if _milvus_process:
            never_finalize(self._open)
            self._open = {}
