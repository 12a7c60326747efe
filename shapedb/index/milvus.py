"""An index on a Milvus server, which many machines can share."""

import logging
import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from shapedb.errors import StorageError
from shapedb.index.base import Index, IndexNeighbours, PendingShapes, read_vectors
from shapedb.index.milvus_collection import MAX_HITS, NLIST, MilvusCollection, MilvusServer, SyncState
from shapedb.matching.method import Space
from shapedb.shape import Integers, Singles
from shapedb.storage.claims import Claim, claim_of, renew_claim
from shapedb.storage.reader import EVERYTHING
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store

_log = logging.getLogger("shapedb")
_EMPTY_REVISION = Revision(0, 0, 0, 0)
# While writes go on, shapes are sent once this many are waiting, and this many at a time. Each sending costs several
# calls that wait for the server's newest state.
_SENT_AT_ONCE = 1 << 15
# A collection is flushed after the last write, if this process has sent it this many shapes. Flushing after fewer would
# leave the server many small segments.
_WORTH_FLUSHING = 2000


class MilvusIndex:
    """An `Index` of one vector space, in a Milvus collection that follows the store.

    The collection is updated only while it belongs to this database (see `storage.claims`), and reflects a revision in
    this database's history. That is not so for an older or diverged copy of the database, or for a standby that lags.
    In those cases the collection is left unchanged: a reader falls back to a local FAISS index, and a writer starts new
    collections of its own.
    """

    max_neighbours = MAX_HITS

    def __init__(self, store: Store, space: Space) -> None:
        self._store, self._space, self._server = store, space, MilvusServer(store.settings.index.uri)
        self._sync_lock = threading.RLock()
        self._collection: MilvusCollection | None = None
        #: The revision at which the last sync left `_collection`. None means that the next sync must load it again.
        self._revision: Revision | None = None
        self._fallback: Index | None = None
        self._use_fallback = False
        self._sent_since_flush = 0

    def is_at(self, revision: Revision) -> bool:
        return self._fallback.is_at(revision) if self._use_fallback and self._fallback else self._revision == revision

    def sync(self) -> None:
        with self._sync_lock:
            if self._try_to_catch_up(self._read_claim()):
                self._flush_if_worthwhile()
                return
            if self._fallback is None:
                from shapedb.index.faiss_index import FaissIndex

                _log.warning(
                    "%s is a copy of, or lags behind, the database that its Milvus index follows, so a local index "
                    "is used. `shapedb check` gives it one of its own",
                    self._store.name,
                )
                self._fallback = FaissIndex(self._store, self._space)
            self._fallback.sync()
            self._use_fallback = True

    def search(self, vectors: Singles, count: int, *, exact: bool) -> IndexNeighbours | None:
        if self._use_fallback and self._fallback:
            return self._fallback.search(vectors, count, exact=exact)
        collection, revision, options = self._collection, self._revision, self._store.settings.index
        # Milvus cannot promise exact results: it searches its newest rows through an index of its own choosing,
        # whatever `nprobe` says.
        if exact or collection is None or revision is None:
            return None
        is_small = revision.shapes <= options.flat_limit
        try:
            ids, squared = collection.search(vectors, count, NLIST if is_small else min(options.probes, NLIST))
            sync_state = collection.sync_state()
        except StorageError:
            self._revision = None
            if collection.exists():
                raise
            return None
        done = sync_state.done
        if done is None or done.number < revision.number or (done != revision and not self._is_in_history(sync_state)):
            self._revision = None  # The collection has been replaced since the last sync.
            return None
        return IndexNeighbours(ids, squared, is_small)

    def after_write(self, *, finished: bool) -> None:
        """Send the latest writes to the collection, or claim a new collection if this one is not the database's own."""
        with self._sync_lock:
            claim = self._read_claim()
            if not finished and claim.same_location and self._sending_can_wait():
                return
            if claim.same_location is not False and self._try_to_catch_up(claim):
                if claim.same_location is None:
                    renew_claim(self._store, claim, keep_name=True)
                if finished:
                    self._flush_if_worthwhile()
                return
            _log.warning("%s starts a Milvus index of its own; %s_* is left as it is", self._store.name, claim.prefix)
            renew_claim(self._store, claim, keep_name=False)
            self.sync()

    def problem(self) -> str | None:
        with self._sync_lock:
            claim = self._read_claim()
            if not self._try_to_catch_up(claim):
                return f"the Milvus collection {self._collection_of(claim).name} follows another copy of this database"
            collection = self._collection_of(claim)
            rows = collection.count()
            done, begun = collection.sync_state()
        # While an update is under way, the number of rows matches no revision.
        if done and done == self._revision and begun in (None, done) and rows != done.shapes:
            return f"the Milvus collection {collection.name} holds {rows} shapes, not {done.shapes}"
        return None

    def rebuild(self) -> None:
        with self._sync_lock:
            claim = self._read_claim()
            if claim.same_location is not False and self._try_to_catch_up(claim):
                self._collection_of(claim).drop()
                self._revision = None
            self.after_write(finished=True)

    def kind(self) -> str:
        return f"Milvus, collection {self._collection_of(self._read_claim()).name}"

    def close(self) -> None:
        with self._sync_lock:
            self._server.close()
            self._revision = None
            if self._fallback:
                self._fallback.close()

    def _sending_can_wait(self) -> bool:
        """Whether few shapes are unsent, or another process is sending. Raises StorageError if the server is down."""
        collection = self._collection
        if collection is None or self._revision is None:
            return False
        try:
            done, begun = collection.sync_state()
        except StorageError:
            self._revision = None  # A full sync loads or creates the collection again, or reports the failure.
            return False
        with self._store.reading() as reader:
            return done is not None and (begun != done or reader.head().last_id - done.last_id < _SENT_AT_ONCE)

    def _flush_if_worthwhile(self) -> None:
        if self._collection and self._sent_since_flush >= _WORTH_FLUSHING:
            with suppress(StorageError):  # A server may refuse a flush, as too frequent. The rows are safe without.
                self._collection.flush()
            self._sent_since_flush = 0

    def _read_claim(self) -> Claim:
        with self._store.reading() as reader:
            return claim_of(self._store, reader)

    def _collection_of(self, claim: Claim) -> MilvusCollection:
        space = self._space
        name = f"{claim.prefix}_{space.name}{space.version if space.version > 1 else ''}"
        return MilvusCollection(self._server, name, space.dimensions)

    def _is_in_history(self, sync_state: SyncState) -> bool:
        """Whether the revisions that a collection records are all in this database's history."""
        # The snapshot begins after `sync_state` was read, so no other process's update can be ahead of it.
        with self._store.reading() as reader:
            return all(reader.has_revision(revision) for revision in sync_state if revision)

    def _try_to_catch_up(self, claim: Claim) -> bool:
        """Bring the claimed collection up to date, and return whether that succeeded.

        It fails if the collection reflects a revision that this database lacks. It also fails if the collection needs
        changing, but the database has moved since the claim and so may not change it.
        """
        collection, has_moved = self._collection_of(claim), claim.same_location is False
        is_loaded = (
            self._revision is not None and self._collection is not None and self._collection.name == collection.name
        )
        try:
            exists = collection.exists()
            if has_moved and not exists:
                return False
            if not (is_loaded and exists):
                collection.create_and_load()
            sync_state = collection.sync_state()
            if not self._is_in_history(sync_state):
                return False
            with self._store.reading() as reader:
                head, changed = reader.head(), reader.removed_or_restored_since(sync_state.done or _EMPTY_REVISION)
                removed = sorted(set(changed) - set(reader.filter_ids(changed, EVERYTHING))) if changed else []
            if sync_state.done != head:
                if has_moved:
                    return False
                pending = PendingShapes((sync_state.done or _EMPTY_REVISION).last_id, head.last_id, changed)
                self._send(collection, sync_state, head, removed, pending)
        except BaseException:
            self._revision = None  # After a restart of the server, the collection must be loaded again.
            raise
        self._collection, self._revision, self._use_fallback = collection, head, False
        return True

    def _send(
        self,
        collection: MilvusCollection,
        sync_state: SyncState,
        head: Revision,
        removed: list[int],
        pending: PendingShapes,
    ) -> None:
        """Update the collection to the revision `head`, which is recorded as begun before the update, and done after.

        Every step can be repeated and skips what is already there, so the next attempt resumes one that failed.
        """
        collection.record_revision(head, done=False)
        if sync_state.done or sync_state.begun or collection.count():
            collection.remove(removed)
        for ids, vectors in _joined(read_vectors(self._space, self._store, pending)):
            collection.add(ids, vectors)
            self._sent_since_flush += len(ids)
        collection.record_revision(head, done=True)


def _joined(batches: Iterator[tuple[Integers, Singles]]) -> Iterator[tuple[Integers, Singles]]:
    """Join batches of ids and vectors into ones of at least `_SENT_AT_ONCE` shapes, but for the last."""
    for first in batches:
        ids, vectors = [first[0]], [first[1]]
        while sum(map(len, ids)) < _SENT_AT_ONCE and (batch := next(batches, None)):
            ids.append(batch[0])
            vectors.append(batch[1])
        yield np.concatenate(ids), np.concatenate(vectors)
