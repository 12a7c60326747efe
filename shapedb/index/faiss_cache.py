"""The base class of FAISS indexes, which keeps an index in step with the store, in memory and in a file.

A small collection gets a flat index, which is searched exhaustively. A large one gets an inverted file (IVF) index,
which must be trained first.
"""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np

from shapedb.errors import StorageError
from shapedb.index.base import PendingShapes
from shapedb.index.faiss_file import FaissFile, FaissHeader
from shapedb.shape import Integers, Singles
from shapedb.storage.reader import Reader
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store
from shapedb.support.cores import is_pool_thread
from shapedb.support.forks import never_finalize, reset_after_fork
from shapedb.support.progress import Progress, no_progress

_log = logging.getLogger("shapedb")

# A trained index is trained again once the collection has grown or shrunk by this factor.
_RETRAIN_FACTOR = 4
# If the file is ahead of the index in memory by more changes than this, the file is loaded instead of catching up.
_RELOAD_CHANGES = 50_000
_PARALLEL_QUERIES = 128


def _worth_saving(head: Revision, saved: Revision) -> bool:
    """Whether the file is so far behind that catching up at every opening would cost more than writing it once."""
    return head.changes_since(saved) >= min(max(head.shapes // 8, 200), 5000)


@contextmanager
def threads_for(queries: int) -> Iterator[None]:
    """Keep a FAISS search in this thread unless it has many queries, and the other cores are free.

    After any parallel loop, however short, OpenMP's threads spin for a while on cores that other searches need.
    """
    threads = faiss.omp_get_max_threads()
    if queries < _PARALLEL_QUERIES or is_pool_thread():
        faiss.omp_set_num_threads(1)  # This holds for the calling thread alone.
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)


class _ReadWriteLock:
    """A lock for many readers or one writer. A waiting writer goes before later readers, so that it cannot starve."""

    def __init__(self) -> None:
        self._gate = threading.Lock()
        self._idle = threading.Condition()
        self._readers = 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._gate, self._idle:
            self._readers += 1
        try:
            yield
        finally:
            with self._idle:
                self._readers -= 1
                self._idle.notify()

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with self._gate:
            with self._idle:
                self._idle.wait_for(lambda: self._readers == 0)
            yield


class FaissCache(ABC):
    """A FAISS index that follows a store. Subclasses say which vectors it holds, and how it is searched.

    Args:
        store: The database to follow.
        name: The index's name, in messages and in the name of its file.
        version: The version of its vectors. A file of another version is not loaded.
        saved_flat: Whether the index is saved to a file even while it is flat.
    """

    def __init__(self, store: Store, name: str, version: int, *, saved_flat: bool) -> None:
        self._store, self.name, self._saved_flat = store, name, saved_flat
        self._file = FaissFile(store, name, version)
        self._index: Any = None
        #: The state of `_index`. None if there is no index, or while it is being updated.
        self._header: FaissHeader | None = None
        #: Held through a whole update, so that only one thread updates the index.
        self._sync_lock = threading.Lock()
        #: Searches share this. An update holds it exclusively only while it modifies or replaces `_index`.
        self._lock = _ReadWriteLock()
        reset_after_fork(self, FaissCache._reset_after_fork)

    @abstractmethod
    def _flat_limit(self) -> int:
        """The most shapes for which the index is flat."""

    @abstractmethod
    def _new_flat_index(self) -> Any:
        """An empty flat index."""

    @abstractmethod
    def _new_trained_index(self, ids: Integers) -> Any:
        """An empty index, trained on a sample of the shapes with these ids."""

    @abstractmethod
    def _read_vectors(self, pending: PendingShapes) -> Iterator[tuple[int, Integers, Singles]]:
        """Yield the pending shapes in batches: the number of shapes, the vectors' ids in FAISS, and the vectors."""

    @abstractmethod
    def _vector_ids_of(self, ids: list[int]) -> Integers:
        """The ids in FAISS of the vectors that belong to these shapes."""

    @abstractmethod
    def _count_mismatch(self, index: Any, revision: Revision) -> str | None:
        """A clause for a message if the number of vectors in `index` is wrong for `revision`, and otherwise None."""

    def has_file(self) -> bool:
        """Whether the index has been saved. The file is not verified."""
        return self._file.exists()

    def is_at(self, revision: Revision) -> bool:
        header = self._header  # Read once, because another thread may reset it.
        return header is not None and header.revision == revision

    def sync(self, progress: Progress = no_progress) -> None:
        """Catch up with the store: from the index in memory, or else from the file, or else by building a new index."""
        with self._sync_lock:
            with self._store.reading() as reader:
                if self.is_at(reader.head()):
                    return
                header = self._header
                keep_in_memory = (
                    header and self._is_usable(header, reader) and not self._file_is_far_ahead(header, reader)
                )
            if not keep_in_memory and not self._load():
                self._build(progress)
                self._try_to_save()
                return
            head = self._catch_up(progress)
            saved = self._file.header()
            if saved is None or _worth_saving(head, saved.revision):
                self._try_to_save()

    def after_write(self, *, finished: bool) -> None:
        """After the last write, sync if the file is missing or far behind. Otherwise the next search catches up."""
        if not finished:
            return
        with self._store.reading() as reader:
            saved, head = self._file.header(), reader.head()
            if saved and self._is_usable(saved, reader) and not _worth_saving(head, saved.revision):
                return
        if head.shapes > self._flat_limit():
            # Training takes long, so writers that finish together leave each index to the first of them.
            with self._file.claim() as is_ours:
                if is_ours:
                    self.sync()
        elif self._saved_flat:
            self.sync()

    def problem(self) -> str | None:
        loaded = self._file.load()
        if loaded is None:
            return f"{self._file.path} is damaged, or belongs to another database" if self._file.exists() else None
        header, index = loaded
        # The snapshot begins after the file was loaded, so a file that was just saved cannot be ahead of it.
        with self._store.reading() as reader:
            if not reader.has_revision(header.revision):
                return f"{self._file.path} is from a state that the database does not have, as after a restore"
        mismatch = self._count_mismatch(index, header.revision)
        return mismatch and f"{self._file.path} {mismatch}"

    def rebuild(self) -> None:
        with self._sync_lock:
            self._build(no_progress)
            self._save()

    def kind(self) -> str:
        saved = self._file.header()
        if saved is None:
            return "FAISS, not built yet" if self._saved_flat else "FAISS, flat, in memory"
        return f"FAISS, trained on {saved.trained_on} shapes" if saved.trained_on else "FAISS, flat"

    def close(self) -> None:
        with self._sync_lock, self._lock.exclusive():
            self._header = self._index = None

    def _reset_after_fork(self) -> None:
        # If another thread was changing the index, the index may be inconsistent, so it is abandoned unfreed.
        if self._sync_lock.locked():
            never_finalize(self._index)
            self._header = self._index = None
        self._sync_lock, self._lock = threading.Lock(), _ReadWriteLock()

    def _is_usable(self, header: FaissHeader | None, reader: Reader) -> bool:
        """Whether an index is at a revision of this database, and is of the right kind for the number of shapes."""
        if header is None or not reader.has_revision(header.revision):
            return False
        shapes, limit = reader.head().shapes, self._flat_limit()
        if header.trained_on:
            return max(limit // 2, header.trained_on // _RETRAIN_FACTOR) < shapes <= _RETRAIN_FACTOR * header.trained_on
        return shapes <= limit

    def _file_is_far_ahead(self, header: FaissHeader, reader: Reader) -> bool:
        saved = self._file.header()
        return (
            saved is not None
            and self._is_usable(saved, reader)
            and saved.revision.changes_since(header.revision) > _RELOAD_CHANGES
        )

    def _load(self) -> bool:
        """Replace the index in memory with the one in the file. Returns False if the file is not usable."""
        loaded = self._file.load()
        with self._store.reading() as reader:
            if loaded is None or not self._is_usable(loaded[0], reader):
                return False
        with self._lock.exclusive():
            self._header, self._index = loaded
        return True

    def _catch_up(self, progress: Progress) -> Revision:
        """Apply the removals and additions since the index's revision, and return the new revision."""
        assert self._header is not None
        with self._store.reading() as reader:
            head, changed = reader.head(), reader.removed_or_restored_since(self._header.revision)
        # The index matches no revision until the update is complete, so an interruption must leave no header.
        header, self._header = self._header, None
        if changed:  # Restored shapes are removed too and then added again, because the index may or may not hold them.
            with self._lock.exclusive():
                self._index.remove_ids(self._vector_ids_of(changed))
        done = 0
        for count, vector_ids, vectors in self._read_vectors(
            PendingShapes(header.revision.last_id, head.last_id, changed)
        ):
            with self._lock.exclusive():
                self._index.add_with_ids(vectors, vector_ids)
            done += count
            progress(done, max(done, head.last_id - header.revision.last_id))
        self._header = header._replace(revision=head)
        return head

    def _build(self, progress: Progress) -> None:
        with self._store.reading() as reader:
            head = reader.head()
            trained = head.shapes > self._flat_limit()
            ids = np.concatenate([np.array(chunk) for chunk in reader.id_chunks()]) if trained else None
        done = 0
        progress(done, head.shapes)
        if ids is not None:
            _log.info("training the %s index on %d shapes", self.name, head.shapes)
        index = self._new_flat_index() if ids is None else self._new_trained_index(ids)
        for count, vector_ids, vectors in self._read_vectors(PendingShapes(0, head.last_id)):
            index.add_with_ids(vectors, vector_ids)
            done += count
            progress(done, head.shapes)
        with self._lock.exclusive():
            self._index, self._header = index, FaissHeader(head, head.shapes if trained else 0)

    def _save(self) -> None:
        assert self._header is not None
        if not (self._header.trained_on or self._saved_flat):
            self._file.remove()
            return
        if self._count_mismatch(self._index, self._header.revision):
            return  # A shape was removed or restored while the others were being read. The next catch-up corrects that.
        try:
            self._file.save(self._header, self._index)
        except OSError as error:
            raise StorageError(f"{self._file.path}: the index cannot be saved: {error.strerror}") from error

    def _try_to_save(self) -> None:
        """Save the index, and only warn if that fails. The file is a cache, so a search can go on without it."""
        try:
            self._save()
        except StorageError as error:
            _log.warning("%s", error)
