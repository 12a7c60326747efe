"""Ingesting files: storing their shapes so that running the same ingest again changes only what has changed.

`Ingest.run` takes these steps:

1. List the files under the given paths.
2. Detect the stored files that have moved, and update their paths.
3. Report the stored files that are gone, or prune them.
4. Skip the files that are stored with the same content and options, but relabel them if that is asked for.
5. Read, describe and commit the other files, which `storing` does.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from shapedb.descriptors.description import Entry
from shapedb.index.indexes import Indexes
from shapedb.ingest.input_files import InputFile, Machine, distinct_files, without_database_files
from shapedb.ingest.labelling import LabelOptions
from shapedb.ingest.moves import MoveDetector
from shapedb.ingest.pruning import missing_files
from shapedb.ingest.read_options import ReadOptionsResolver
from shapedb.ingest.storing import FileStorer, FileToRead
from shapedb.ingest.tasks import Describer
from shapedb.ingest.updating import ShapeUpdater
from shapedb.readers.formats import files_under, folders_without_shapes, skipped_file_warnings
from shapedb.results import IngestReport
from shapedb.storage.history import list_changes
from shapedb.storage.journal import Recording
from shapedb.storage.schema import SourceFile, sources
from shapedb.storage.store import Store
from shapedb.support.batches import batches
from shapedb.support.open_databases import IN_USE
from shapedb.support.progress import Progress

# The number of files that are looked up, or pruned, in one transaction.
_LOOKUP_BATCH = 512


class IngestOptions(NamedTuple):
    """The arguments of `ShapeDB.ingest`, which documents them, and two by which the page ingests in several runs."""

    paths: Sequence[Path]
    reading: Mapping[str, Any]
    labelling: LabelOptions
    reread: bool
    forget_options: bool
    prune: bool
    jobs: int | None
    scheduler: str | None
    #: The folder from which new files are named. By default it is the common folder of `paths`.
    root: Path | None = None
    #: The change that this run is part of. By default it is a change of its own.
    recording: Recording | None = None


class Ingest:
    """One run of an ingest, which is one change in the history.

    Each commit holds whole files, or whole chunks of a streamed one, so an interrupted run can be repeated.

    Args:
        store: The database to write.
        indexes: The indexes to keep up to date, or None for a dry run.
        machine: The machine that the files are on.
        options: What to ingest, and how.
        progress: Receives the work that is committed, and the total, as `FileStorer` counts them.
    """

    def __init__(
        self, store: Store, indexes: Indexes | None, machine: Machine, options: IngestOptions, progress: Progress
    ) -> None:
        self._store, self._indexes, self._machine, self._options = store, indexes, machine, options
        self._labelling, self._progress, self.report = options.labelling, progress, IngestReport()
        others = len(options.paths) - 1
        detail = str(options.paths[0]) if options.paths else ""
        if others > 0:
            detail += f" and {others:,} more"
        self._skipped_extensions: Counter[str] = Counter()
        self._recording = options.recording or Recording("ingest", detail)
        given = {key: value for key, value in options.reading.items() if value is not None}
        #: Settings that are recorded with the first commit, so that an ingest that stores nothing changes none.
        self._new_settings = dict(store.deferred_settings)
        if _is_unused(store):  # The first ingest's options, except `split`, become the database's defaults.
            defaults = {key: value for key, value in given.items() if key != "split"}
            self._new_settings["read"] = {**self._new_settings.get("read", {}), **defaults}
        store.refresh_settings()
        self._taught, default_options = store.taught, store.settings.updated(self._new_settings).read
        self._read_options = ReadOptionsResolver(default_options, given, options.forget_options, self._taught.id)

    def run(self) -> IngestReport:
        """Run the ingest. A file that cannot be read is listed in the report's errors, and does not stop it."""
        files = self._find_files()
        self._update_indexes(finished=False)
        self._progress(0, len(files))
        files, moves = MoveDetector(self._store, self._machine, self._read_options).detect(files)
        if moves:
            with self._transaction() as updater:
                updater.apply_moves(moves)
        # This comes before reading, so that a label given by hand can pass to a file that was both moved and edited.
        self._handle_missing(files)
        to_read = [each for batch in batches(files, _LOOKUP_BATCH) for each in self._select_files_to_read(batch)]
        storer = self._read_and_store(to_read, len(files))
        self._report_skipped(files, storer.not_shapes)
        if self._new_settings and self.report.unchanged:
            with self._transaction():
                pass  # No file needed storing, but the settings are still to be recorded.
        self._progress(storer.total, storer.total)
        self._update_indexes(finished=True)
        manifest = self._labelling.manifest
        if manifest and not self.report.unchanged and (unused := manifest.unused()):
            warning = f"{len(unused)} rows name nothing that was read, such as {unused[0]!r}"
            self.report.warnings.append(f"{self._labelling.manifest_path}: {warning}")
        return self.report

    def _find_files(self) -> list[InputFile]:
        paths, root = self._options.paths, self._options.root
        found, self.report.errors, self._skipped_extensions = files_under(paths)
        distinct = distinct_files(found, [root] if root else paths, self._labelling.manifest_path)
        files = without_database_files(distinct)
        if distinct and not files:
            self.report.errors.append(f"{distinct[0].shown}: {IN_USE}")
        self.report.ignored = self._skipped_extensions.total() + len(distinct) - len(files)
        return files

    def _handle_missing(self, files: list[InputFile]) -> None:
        """Count the stored files that are gone, and prune them if that was asked for."""
        with self._store.reading() as reader:
            gone, unreachable = missing_files(reader, self._machine, self._options.paths, {file.path for file in files})
        self.report.gone = len(gone)
        for folder, count in unreachable.items():
            self.report.warnings.append(
                f"{folder}: it is empty or unreadable, as if unmounted, so the shapes of {count:,} stored file(s) "
                "in it stay. If they were deleted, delete the folder too, and --prune the one above it"
            )
        if gone and not self._options.prune:
            sentence = f"{len(gone):,} stored file(s) are gone, such as this one; --prune removes their shapes"
            self.report.warnings.append(f"{gone[0].path}: {sentence}")
        if self._options.prune:
            for batch in batches(gone, _LOOKUP_BATCH):
                with self._transaction() as updater:
                    updater.prune(batch)

    @contextmanager
    def _transaction(self, adding: Sequence[Entry] = ()) -> Iterator[ShapeUpdater]:
        """Yield an updater in a transaction of this ingest's change. The first one also records the new settings."""
        with self._store.writing(self._recording, adding=adding) as writer:
            if self._new_settings:
                writer.change_settings(self._new_settings)
            yield ShapeUpdater(writer, self._machine, self._labelling, self.report)
        if self._new_settings:
            self._store.refresh_settings(recorded=self._new_settings)
            self._new_settings = {}

    def _update_indexes(self, *, finished: bool) -> None:
        if self._indexes:
            self._indexes.after_write(finished=finished)

    def _select_files_to_read(self, files: list[InputFile]) -> list[FileToRead]:
        """Return the files that must be read. The others are counted as unchanged, and relabelled if necessary."""
        to_read, unchanged_ids, to_relabel = [], [], []
        with self._store.reading() as reader:
            stored = reader.sources_at([file.path for file in files])
            for file in files:
                source = self._machine.choose_source(stored.get(file.path, []), file.content)
                if source is None or not self._is_current(source, file):
                    to_read.append(FileToRead(file, source or SourceFile(None, file.path, file.name)))
                    continue
                unchanged_ids.append(source.id or 0)
                if source.machine is None or self._labelling.fingerprint(file.absolute) not in (None, source.labelling):
                    to_relabel.append(file)
            self.report.unchanged += reader.count_by_sources(unchanged_ids)
        if to_relabel:
            with self._transaction() as updater:
                updater.relabel(to_relabel)
        return to_read

    def _is_current(self, source: SourceFile, file: InputFile) -> bool:
        """Whether the file is stored with its present content, and with the reading options that now apply."""
        if self._options.reread or file.content is None or source.content != file.content:
            return False
        return source.read_as == self._read_options.after_reading(source, self._read_options.for_source(source)).read_as

    def _read_and_store(self, to_read: list[FileToRead], total: int) -> FileStorer:
        store = self._store
        describer = Describer(
            self._read_options.defaults,
            store.settings.describe,
            frozenset(),
            store.contours_as_points,
            self._taught.data,
        )
        storer = FileStorer(
            store, self._machine, describer, self._read_options, self._labelling, self._indexed_transaction,
            self.report, self._options.reread, self._progress, total,
        )  # fmt: skip
        storer.run(to_read, self._options.jobs, self._options.scheduler)
        return storer

    @contextmanager
    def _indexed_transaction(self, adding: Sequence[Entry] = ()) -> Iterator[ShapeUpdater]:
        with self._transaction(adding) as updater:
            yield updater
        self._update_indexes(finished=False)

    def _report_skipped(self, files: list[InputFile], not_shapes: dict[str, str]) -> None:
        """Report the files of other kinds. One that holds no shapes is an error if it was named, and not just found."""
        named = set(map(str, self._options.paths))
        skipped = not_shapes.keys() - named
        self.report.errors += (message for file, message in not_shapes.items() if file in named)
        self.report.errors += folders_without_shapes(self._options.paths, (file.shown for file in files), skipped)
        self.report.ignored += len(skipped)
        extensions = self._skipped_extensions + Counter(Path(file).suffix.lower() for file in sorted(skipped))
        self.report.warnings[:0] = skipped_file_warnings(extensions)


def _is_unused(store: Store) -> bool:
    """Whether nothing was ever stored in the database, or everything that was has been undone."""
    with store.reading() as reader:
        head = reader.head()
        return head.last_id == 0 or not (head.shapes or reader.has_any(sources.c.id) or list_changes(reader, 1))
