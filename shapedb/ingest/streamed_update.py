"""Making a large file's stored shapes those that are being read, over many transactions.

As the shapes arrive, one that is identical to the stored shape of its name keeps that shape's id. Any other is added at
once if every stored shape has been matched, as in a first ingest. Otherwise it may be a stored shape that was
renumbered or retouched, so it waits in a temporary file until the end, when `ShapeUpdater` pairs what is left.

Until then the source's `read_as` tells the next ingest that the file is unfinished. It is `resumable(read_as)` while
all stored shapes are from the present content and options. Otherwise it is None, and the source keeps its old content.
"""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Protocol

import numpy as np

from shapedb.descriptors.description import Entry
from shapedb.errors import StorageError
from shapedb.ingest.input_files import InputFile, Machine
from shapedb.ingest.updating import ParsedFile, ShapeUpdater
from shapedb.results import IngestReport
from shapedb.shape import coordinates
from shapedb.storage.reader import Reader
from shapedb.storage.schema import SourceFile
from shapedb.storage.store import Store
from shapedb.support.batches import batches
from shapedb.support.text import storable

# The number of shapes that one transaction pairs, renames or removes.
_BATCH = 2000


class Transaction(Protocol):
    """Starts a transaction of an ingest's change. `adding` is as for `Store.writing`."""

    def __call__(self, adding: Sequence[Entry] = ()) -> AbstractContextManager[ShapeUpdater]: ...


def resumable(read_as: int | None) -> int | None:
    """The `read_as` of a file that is stored in part. It is negative, which no fingerprint is."""
    return None if read_as is None else ~read_as


class _WaitingEntries:
    """A list of entries in a temporary file. What pairs them with stored shapes stays in memory."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._offsets: list[int] = []
        self.names: list[str] = []
        self.digests: list[int] = []
        self.centroids: list[complex] = []

    def __len__(self) -> int:
        return len(self._offsets)

    def extend(self, entries: Sequence[Entry]) -> None:
        try:
            for entry in entries:
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - `close` closes it.
                self._offsets.append(self._file.seek(0, 2))
                pickle.dump(entry, self._file)
        except OSError as error:
            raise StorageError(f"{tempfile.gettempdir()}: changed shapes cannot wait here: {error.strerror}") from error
        self.names += (entry.name for entry in entries)
        self.digests += (entry.description.placement_digest() for entry in entries)
        self.centroids += (entry.description.centroid for entry in entries)

    def __getitem__(self, position: int) -> Entry:
        assert self._file
        self._file.seek(self._offsets[position])
        entry: Entry = pickle.load(self._file)
        return entry

    def close(self) -> None:
        if self._file:
            self._file.close()


class StreamedUpdate:
    """The update of one file's shapes. Another process may ingest the same file, or remove its shapes, meanwhile.

    Args:
        file: The file that is read.
        source: Its source as it is to be stored once the file is finished.
        store: The database.
        machine: The machine that the file is on.
        transaction: Starts a transaction of the ingest's change.
        report: Counts the shapes that an interrupted ingest has stored.
    """

    def __init__(
        self,
        file: InputFile,
        source: SourceFile,
        store: Store,
        machine: Machine,
        transaction: Transaction,
        report: IngestReport,
    ) -> None:
        self._file, self._source, self._store, self._machine = file, source, store, machine
        self._transaction, self._report = transaction, report
        self._ready: list[Entry] = []
        self._waiting = _WaitingEntries()
        #: The stored shapes that no shape of the file has matched yet: their names by id, and the reverse.
        self._unmatched: dict[int, str] = {}
        self._id_by_name: dict[str, int] = {}
        #: The highest shape id that has been looked at, and the number of shapes that the file has given.
        self._last_id = self._count = 0
        #: Whether the unmatched shapes are known to be from the present content and options.
        self._unmatched_are_current = False
        #: The number of shapes that an interrupted ingest has stored, and that need not be described again.
        self.resumed = 0

    @property
    def uncommitted(self) -> int:
        return len(self._ready) + len(self._waiting)

    def resume(self, labelling: int | None) -> None:
        """Go on from an interrupted ingest, if it had the same content, options and `labelling` fingerprint."""
        with self._store.reading() as reader:
            old, new = self._stored_source(reader), self._source
            is_unfinished = old and (old.content, old.read_as) == (new.content, resumable(new.read_as))
            if old and is_unfinished and labelling in (None, old.labelling):
                self._notice_stored_shapes(reader, old)
                self._unmatched_are_current, self.resumed = True, len(self._unmatched)

    def keep_resumed(self, suffixes: Sequence[str]) -> bool:
        """Count the shapes with these ends of names as unchanged, if the interrupted ingest has stored them all."""
        names = [self._source.name + storable(suffix) for suffix in suffixes]
        if not all(name in self._id_by_name for name in names):
            return False
        for name in names:
            del self._unmatched[self._id_by_name.pop(name)]
        self._count += len(names)
        self._report.unchanged += len(names)
        return True

    def append(self, entry: Entry) -> None:
        """Take the file's next shape. Its name is only the end, from the "#"."""
        self._ready.append(entry)

    def commit(self) -> None:
        """Store the shapes that were appended, but for those that must wait."""
        if not self._ready:
            return
        all_seem_new = not self._unmatched and (self._count or self._source.id is None)
        with self._transaction(self._ready if all_seem_new else ()) as updater:
            old = self._stored_source(updater.writer)
            new = updater.updated_source(ParsedFile(self._file, self._source, []), old)
            entries = [entry._replace(name=new.name + storable(entry.name)) for entry in self._ready]
            if old:
                self._notice_stored_shapes(updater.writer, old)
                entries = self._keep_same_names(updater, old, entries)
            if self._unmatched:
                self._waiting.extend(entries)
                entries = []
            if old and self._unmatched and not self._unmatched_are_current:
                state = old._replace(read_as=None, options=new.options)
            else:
                state = new._replace(read_as=None if len(self._waiting) else resumable(new.read_as))
            [source_id] = updater.writer.save_sources([state])
            updater.add(ParsedFile(self._file, new._replace(id=source_id), entries))
            self._last_id = updater.writer.last_id
        self._count += len(self._ready)
        self._ready = []

    def finish(self, *, is_complete: bool) -> None:
        """Store the rest. If the whole file was read, remove the shapes that it no longer holds, and mark it done."""
        self.commit()
        self._id_by_name = {}
        if not is_complete:
            self._source = self._source._replace(read_as=None)
        self._store_waiting()
        for ids in batches(self._unmatched if is_complete else (), _BATCH):
            with self._transaction() as updater:
                updater.remove(self._file, list(updater.writer.rows(ids).values()))
        with self._sources() as (updater, _, new):
            # Another process may have added or removed shapes of this file. The next ingest then reads it again.
            is_whole = updater.writer.count_by_sources([new.id or 0]) == self._count
            updater.writer.save_sources([new if is_whole else new._replace(read_as=None)])

    def close(self) -> None:
        self._waiting.close()

    def _stored_source(self, reader: Reader) -> SourceFile | None:
        at_path = reader.sources_at([self._file.path]).get(self._file.path, [])
        return self._machine.choose_source(at_path, self._source.content)

    @contextmanager
    def _sources(self) -> Iterator[tuple[ShapeUpdater, SourceFile, SourceFile]]:
        """Start a transaction. Yield its updater, and the source as it is stored and as it is to be."""
        with self._transaction() as updater:
            old = self._stored_source(updater.writer)
            new = updater.updated_source(ParsedFile(self._file, self._source, []), old)
            if old is None:  # The earlier commits were undone.
                new = new._replace(id=updater.writer.save_sources([new._replace(read_as=None)])[0])
            yield updater, old or new, new

    def _notice_stored_shapes(self, reader: Reader, source: SourceFile) -> None:
        """Add the source's shapes that this update has not seen yet to the unmatched ones."""
        for shape_id, name in reader.names_by_source(source.id or 0, after=self._last_id):
            self._unmatched[shape_id], self._id_by_name[name] = name, shape_id
            self._last_id, self._unmatched_are_current = shape_id, False

    def _keep_same_names(self, updater: ShapeUpdater, old: SourceFile, entries: list[Entry]) -> list[Entry]:
        """Keep the stored shapes that are identical to the entries of their names. Return the other entries."""
        by_id = {self._id_by_name.pop(entry.name): entry for entry in entries if entry.name in self._id_by_name}
        if not by_id:
            return entries
        same = {
            shape_id: by_id[shape_id]
            for shape_id, stored in updater.writer.descriptions(list(by_id)).items()
            if stored.placement_digest() == by_id[shape_id].description.placement_digest()
        }
        names = {entry.name for entry in same.values()}
        self._keep(updater, old, same)
        return [entry for entry in entries if entry.name not in names]

    def _keep(self, updater: ShapeUpdater, old: SourceFile, entries: dict[int, Entry]) -> None:
        rows = updater.writer.rows(entries)
        updater.keep(self._file, old, [(row, entries[shape_id]) for shape_id, row in rows.items()])
        for shape_id in entries:
            del self._unmatched[shape_id]

    def _store_waiting(self) -> None:
        """Pair the waiting shapes with the unmatched ones: first those that are identical, then those that are near."""
        waiting = self._waiting
        if not len(waiting):
            return
        ids_by_digest: dict[int, list[int]] = defaultdict(list)
        centroids: dict[int, complex] = {}
        for ids in batches(reversed(self._unmatched), _BATCH):
            with self._store.reading() as reader:
                for shape_id, stored in sorted(reader.descriptions(ids).items(), reverse=True):
                    ids_by_digest[stored.placement_digest()].append(shape_id)
                    centroids[shape_id] = stored.centroid
        identical = {at: copies.pop() for at, each in enumerate(waiting.digests) if (copies := ids_by_digest.get(each))}
        del ids_by_digest
        surviving_names = {self._unmatched[shape_id] for shape_id in identical.values()}
        for positions in batches(identical, _BATCH):
            with self._sources() as (updater, old, _):
                self._keep(updater, old, {identical[position]: waiting[position] for position in positions})
        rest = [position for position in range(len(waiting)) if position not in identical]
        is_one_group = len(rest) <= _BATCH and len(self._unmatched) <= _BATCH
        groups = self._groups(rest, centroids, is_renumbered=bool(identical))
        for positions, ids in [(rest, list(self._unmatched))] if is_one_group else groups:
            with self._sources() as (updater, old, new):
                parsed = ParsedFile(self._file, new, [waiting[position] for position in positions])
                rows = list(updater.writer.rows(ids).values())
                updater.reconcile(parsed, old, rows, surviving_names, is_part=len(positions) < self._count)
            for shape_id in ids:
                del self._unmatched[shape_id]

    def _groups(
        self, positions: list[int], centroids: dict[int, complex], *, is_renumbered: bool
    ) -> Iterator[tuple[list[int], list[int]]]:
        """Split waiting shapes into batches, each with the ids of the unmatched shapes that it may replace.

        Those are the shapes of the same names, and the nearest ones. A stored shape that two waiting shapes want goes
        with the one of its name, or if the file `is_renumbered`, with the one that is nearer to it.
        """
        from scipy.spatial import KDTree  # SciPy is slow to import.

        ids = [shape_id for shape_id in self._unmatched if shape_id in centroids]
        claims: dict[int, tuple[float, int]] = {}
        if ids and positions:
            id_by_name = {self._unmatched[shape_id]: shape_id for shape_id in ids}
            places = np.array([self._waiting.centroids[position] for position in positions])
            _, nearest = KDTree(coordinates(np.array([centroids[each] for each in ids]))).query(coordinates(places))
            for position, place, index in zip(positions, places.tolist(), nearest.tolist(), strict=True):
                named = id_by_name.get(self._waiting.names[position])
                for shape_id in {ids[index], named or ids[index]}:
                    is_first = shape_id == named and not is_renumbered
                    claim = -1.0 if is_first else abs(centroids[shape_id] - place), position
                    claims[shape_id] = min(claim, claims.get(shape_id, claim))
        claimed: dict[int, list[int]] = defaultdict(list)
        for shape_id, (_, position) in claims.items():
            claimed[position].append(shape_id)
        for batch in batches(positions, _BATCH):
            yield batch, sorted(shape_id for position in batch for shape_id in claimed.get(position, ()))
