"""The default index: FAISS in memory, flat while small and trained when large."""

import logging
import math
import threading
from typing import Any

import faiss
import numpy as np

from shapedb.errors import StorageError
from shapedb.index.base import Neighbours, read_blobs, stream
from shapedb.index.faiss_file import FaissFile, Header
from shapedb.index.locking import SharedLock
from shapedb.matching.method import Space
from shapedb.shape import Integers, Singles
from shapedb.storage.reader import Reader
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store

_log = logging.getLogger("shapedb")

_GROWTH = 4  # A trained index is trained again once the collection has grown by this factor.
_SAMPLES_PER_CELL = 48
_COMPONENTS = 96


def _worth_saving(head: Revision, saved: Revision) -> bool:
    """Whether catching up on every open would cost more than writing the file once."""
    return head.changes_since(saved) >= min(max(head.shapes // 8, 200), 5000)


class FaissIndex:
    most = 1 << 16

    def __init__(self, store: Store, space: Space) -> None:
        self._store, self._space, self._file = store, space, FaissFile(store, space.name, space.version)
        self._index: Any = None
        self._state: Header | None = None
        self._syncing, self._lock = threading.Lock(), SharedLock()

    def is_at(self, revision: Revision) -> bool:
        return (state := self._state) is not None and state.revision == revision

    def sync(self) -> None:
        with self._syncing:
            with self._store.reading() as reader:
                if self.is_at(reader.head()):
                    return
                state = self._state
                keep = state and self._usable(state, reader) and not self._newer_on_disk(state, reader)
            if not keep and not self._load():
                self._build()
                self._try_saving()
                return
            head = self._catch_up()
            saved = self._file.header()
            if saved is None or _worth_saving(head, saved.revision):
                self._try_saving()

    def search(self, vectors: Singles, count: int, *, exact: bool) -> Neighbours | None:
        with self._lock.shared():
            if not isinstance(self._index, faiss.IndexIDMap):
                cells = faiss.extract_index_ivf(self._index).nlist
                if exact and self._space.compressed:
                    return None
                # Enough cells to hold several times what is asked for.
                visited = max(4 * count, self._space.least_visited)
                needed = math.ceil(visited * cells / max(self._index.ntotal, 1))
                usual = int(self._store.settings.index.probes * self._space.probe_factor)
                probes = cells if exact else min(cells, max(usual, needed))
                parameters = faiss.SearchParametersIVF()  # Its own, since threads must not share one.
                parameters.nprobe = probes
                squared, ids = self._index.search(vectors, count, params=parameters)
                return Neighbours(ids, squared, probes == cells and not self._space.compressed)
            squared, ids = self._index.search(vectors, count)
            return Neighbours(ids, squared, True)

    def keep_up(self, *, finished: bool) -> None:
        if finished:
            with self._store.reading() as reader:
                saved = self._file.header()
                current = saved and self._usable(saved, reader) and not _worth_saving(reader.head(), saved.revision)
                unsaved = not self._space.saved_flat and reader.head().shapes <= self._flat_limit()
            if not current and not unsaved:
                self.sync()

    def problem(self) -> str | None:
        loaded = self._file.load()
        if loaded is None:
            return f"{self._file.path} is damaged, or belongs to another database" if self._file.is_there() else None
        with self._store.reading() as reader:  # A later snapshot, which knows whatever was just loaded.
            if not reader.knows(loaded[0].revision):
                return f"{self._file.path} is from a state that the database does not have, as after a restore"
        if loaded[1].ntotal != loaded[0].revision.shapes:
            return f"{self._file.path} holds {loaded[1].ntotal} shapes, not {loaded[0].revision.shapes}"
        return None

    def rebuild(self) -> None:
        with self._syncing:
            self._build()
            self._save()

    def kind(self) -> str:
        saved = self._file.header()
        if saved is None:
            return "FAISS, not built yet" if self._space.saved_flat else "FAISS, flat, in memory"
        return f"FAISS, trained on {saved.trained_on} shapes" if saved.trained_on else "FAISS, flat"

    def close(self) -> None:
        with self._syncing, self._lock.exclusive():
            self._state = self._index = None

    def _flat_limit(self) -> int:
        return self._store.settings.index.flat_limit * self._space.flat_factor

    def _usable(self, state: Header | None, reader: Reader) -> bool:
        """Whether an index follows this database's history, and is of the right kind for its size."""
        if state is None or not reader.knows(state.revision):
            return False
        shapes, limit = reader.head().shapes, self._flat_limit()
        if state.trained_on:
            return max(limit // 2, state.trained_on // _GROWTH) < shapes <= _GROWTH * state.trained_on
        return shapes <= limit

    def _newer_on_disk(self, state: Header, reader: Reader) -> bool:
        saved = self._file.header()
        return (
            saved is not None and self._usable(saved, reader) and saved.revision.changes_since(state.revision) > 50_000
        )

    def _load(self) -> bool:
        loaded = self._file.load()
        with self._store.reading() as reader:
            if loaded is None or not self._usable(loaded[0], reader):
                return False
        with self._lock.exclusive():
            self._state, self._index = loaded
        return True

    def _catch_up(self) -> Revision:
        assert self._state is not None
        with self._store.reading() as reader:
            head, removed = reader.head(), reader.removed_since(self._state.revision)
        # Until it is done the index is in between, so an interruption must leave no state.
        state, self._state = self._state, None
        if removed:
            with self._lock.exclusive():
                self._index.remove_ids(np.array(removed, np.int64))
        for ids, vectors in stream(self._space, self._store, state.revision.last_id, head.last_id):
            with self._lock.exclusive():
                self._index.add_with_ids(vectors, ids)
        self._state = state._replace(revision=head)
        return head

    def _build(self) -> None:
        with self._store.reading() as reader:
            head = reader.head()
            trained = head.shapes > self._flat_limit()
            ids = np.concatenate([np.array(chunk) for chunk in reader.id_chunks()]) if trained else None
        if ids is not None:
            _log.info("training the %s index on %d shapes", self._space.name, head.shapes)
            index = self._trained(ids)
        else:
            # Vectors that may be compressed are stored as half floats, so this loses nothing.
            index = faiss.index_factory(
                self._space.dimensions, "IDMap,SQfp16" if self._space.compressed else "IDMap,Flat"
            )
        for ids, vectors in stream(self._space, self._store, 0, head.last_id):
            index.add_with_ids(vectors, ids)
        with self._lock.exclusive():
            self._index, self._state = index, Header(head, head.shapes if trained else 0)

    def _trained(self, ids: Integers) -> Any:
        cells = min(round(2 * math.sqrt(len(ids))), len(ids) // _SAMPLES_PER_CELL)
        chosen = np.sort(np.random.default_rng(0).choice(ids, cells * _SAMPLES_PER_CELL, replace=False))
        parts = np.array_split(chosen, len(chosen) // 4096 + 1)
        with self._store.reading() as reader:
            sample = np.concatenate(
                [self._space.vectors(read_blobs(self._space, reader, part.tolist())[1]) for part in parts]
            )
        if not np.isfinite(sample).all():
            raise reader.damage()
        recipe = f"PCA{_COMPONENTS},IVF{cells},SQ8" if self._space.compressed else f"IVF{cells},Flat"
        index = faiss.index_factory(self._space.dimensions, recipe)
        index.train(sample)
        return index

    def _save(self) -> None:
        assert self._state is not None
        if not (self._state.trained_on or self._space.saved_flat):
            self._file.remove()
            return
        if self._index.ntotal != self._state.revision.shapes:
            return  # A shape was removed while the others were being read. The next catch-up sets that right.
        try:
            self._file.save(self._state, self._index)
        except OSError as error:
            raise StorageError(f"{self._file.path}: the index cannot be saved: {error.strerror}") from error

    def _try_saving(self) -> None:
        """The file is only a cache, so a search goes on without it."""
        try:
            self._save()
        except StorageError as error:
            _log.warning("%s", error)
