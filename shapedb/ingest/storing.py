"""The last step of an ingest: reading and describing files, in workers if there is enough to do, and committing them.

Small files go to the workers in batches, and a large map or annotation file goes in chunks. Results come back in the
order of their tasks, so ids follow the order of the files and of the shapes in them.
"""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from shapedb.errors import InputError
from shapedb.ingest.input_files import InputFile, Machine
from shapedb.ingest.labelling import LabelOptions
from shapedb.ingest.read_options import ReadOptionsResolver
from shapedb.ingest.streamed_file import StreamedFile, file_state
from shapedb.ingest.streamed_update import StreamedUpdate, Transaction
from shapedb.ingest.tasks import ChunkTask, DescribedChunk, DescribedInput, Describer, ReadTask
from shapedb.ingest.updating import ParsedFile
from shapedb.readers import as_input_error
from shapedb.readers.base import NotShapesError
from shapedb.readers.inventory import Inventory
from shapedb.readers.streaming import may_stream, open_stream
from shapedb.readers.walk import content_fingerprint, load
from shapedb.results import IngestReport
from shapedb.storage.schema import SourceFile
from shapedb.storage.store import Store
from shapedb.support import workers
from shapedb.support.cores import available_cores
from shapedb.support.digests import fingerprint
from shapedb.support.kernels.parallel import announce_if_uncompiled
from shapedb.support.progress import Progress

# A batch for a worker ends when it reaches this many files or bytes.
_BATCH_FILES = 64
_BATCH_BYTES = 2 << 20
# A transaction is committed once this many shapes are waiting, or after this many seconds.
_COMMIT_SHAPES = 2000
_COMMIT_SECONDS = 0.5
# With fewer files and fewer bytes than these, starting workers costs more time than it saves.
_PARALLEL_FILES = 1000
_PARALLEL_BYTES = 16 << 20


class FileToRead(NamedTuple):
    file: InputFile
    #: The stored source, or a new one without an id.
    source: SourceFile


# A task for a worker, and the function that takes its result.
_Job = tuple[list[ReadTask] | ChunkTask, Callable[[Any], None]]


@dataclass
class FileStorer:
    """Reads and stores the files of one ingest."""

    store: Store
    machine: Machine
    describer: Describer
    read_options: ReadOptionsResolver
    labelling: LabelOptions
    transaction: Transaction
    report: IngestReport
    #: Whether to describe even the shapes that an interrupted ingest has stored.
    reread: bool
    #: Receives the work that is committed, and the total. A file counts once, but a streamed one for each of its items.
    progress: Progress
    #: The number of files that the ingest has found, and then the total of `progress`.
    total: int
    #: The files that turned out to be of a kind that holds no shapes, each with its error message.
    not_shapes: dict[str, str] = field(default_factory=dict)

    def run(self, to_read: list[FileToRead], jobs: int | None, scheduler: str | None) -> None:
        """Store the files. `jobs` and `scheduler` are as for `ShapeDB.ingest`."""
        self._ready: list[ParsedFile] = []
        self._streamed: StreamedFile | None = None
        self._done, self._waiting_shapes, self._last_commit = self.total - len(to_read), 0, time.monotonic()
        large = {file.shown for file, _ in to_read if may_stream(Path(file.shown))}
        if jobs is None:
            jobs = available_cores() if large or _is_much_work(to_read) else 1
        if jobs != 1 and scheduler is None:
            announce_if_uncompiled("describe")
        collectors: deque[Callable[[Any], None]] = deque()

        def tasks() -> Generator[list[ReadTask] | ChunkTask, None, None]:
            for task, collect in self._jobs(to_read, large):
                collectors.append(collect)
                yield task

        with (
            closing(tasks()) as submitted,
            closing(workers.run(self.describer.run, submitted, jobs=jobs, scheduler=scheduler)) as results,
        ):
            for result in results:
                collectors.popleft()(result)
                if self._waiting_shapes >= _COMMIT_SHAPES or time.monotonic() > self._last_commit + _COMMIT_SECONDS:
                    self._commit()
        self._commit()

    def _jobs(self, to_read: list[FileToRead], large: set[str]) -> Iterator[_Job]:
        """Load the files, or open those that are `large`, and yield their tasks."""
        tasks: list[ReadTask] = []
        files: list[FileToRead] = []
        size = 0
        for file, source in to_read:
            if tasks and (len(tasks) >= _BATCH_FILES or size > _BATCH_BYTES or file.shown in large):
                yield tasks, partial(self._collect_files, files)
                tasks, files, size = [], [], 0
            options, given = self.read_options.for_source(source), self.read_options.names_given_for(source)
            if self.labelling.manifest:
                # An encoding may be meant only for the manifest, so no file should warn that it ignored it.
                given -= {"encoding"}
            task = ReadTask(b"", source.name, file.shown, options, given)
            source = self.read_options.after_reading(source, options)
            try:
                if file.shown in large and (yield from self._chunk_jobs(file, source, task)):
                    continue
                data = load(Path(file.shown))
            except NotShapesError as error:
                self.not_shapes[file.shown] = f"{file.shown}: {error}"
            except InputError as error:
                self.report.errors.append(f"{file.shown}: {error}")
            else:
                tasks.append(task._replace(data=data))
                files.append(FileToRead(file, source._replace(content=fingerprint(data))))
                size += len(data)
        if tasks:
            yield tasks, partial(self._collect_files, files)

    def _chunk_jobs(self, file: InputFile, source: SourceFile, whole: ReadTask) -> Generator[_Job, None, bool]:
        """Yield the tasks of a large file. Return False if it cannot be streamed. `whole` has its options."""
        path = Path(file.shown)
        context = self.describer.context._replace(options=whole.options, given=whole.given, inventory=Inventory())
        with ExitStack() as stack:
            try:
                state, source = file_state(path), source._replace(content=content_fingerprint(path))
                opened = stack.enter_context(open_stream(path, context))
            except Exception as error:
                raise as_input_error("", error) from error
            if opened is None:
                return False
            update = StreamedUpdate(file, source, self.store, self.machine, self.transaction, self.report)
            if not self.reread:
                update.resume(self.labelling.fingerprint(file.absolute))
            streamed = StreamedFile(file, context, update, self.describer, self.report)
            # The first and the last task are empty. Their results mark the file's place among the others.
            yield [], lambda _: self._start_streamed(streamed, opened.size)
            for task in streamed.tasks(opened, state):
                yield task, partial(self._collect_chunk, streamed, task)
        yield [], lambda _: self._finish_streamed(streamed, opened.size)
        return True

    def _collect_files(self, files: list[FileToRead], results: list[DescribedInput]) -> None:
        """Add the files' errors and warnings to the report, and keep those with shapes for the next commit."""
        for (file, source), result in zip(files, results, strict=True):
            self._done += 1
            if result.is_not_shapes and not result.entries:
                self.not_shapes[file.shown] = result.errors[0]
                continue
            self.report.errors += result.errors
            for entry in result.entries:
                shown = file.shown + entry.name.removeprefix(source.name)
                self.report.warnings += [f"{shown}: {warning}" for warning in entry.warnings]
            if result.errors:  # The file was only partly read, so the next ingest must read it again.
                source = source._replace(read_as=None)
            if result.entries:
                self._ready.append(ParsedFile(file, source, result.entries))
                self._waiting_shapes += len(result.entries)

    def _start_streamed(self, streamed: StreamedFile, size: int) -> None:
        self._streamed = streamed
        self.total += max(size, 1) - 1
        self._commit()

    def _collect_chunk(self, streamed: StreamedFile, task: ChunkTask, result: DescribedChunk) -> None:
        streamed.collect(task, result)
        self._waiting_shapes += len(result.parts)

    def _finish_streamed(self, streamed: StreamedFile, size: int) -> None:
        streamed.finish()
        self._streamed = None
        self._done += max(size, 1)

    def _commit(self) -> None:
        if self._ready:
            all_seem_new = all(parsed.source.id is None for parsed in self._ready)
            entries = [entry for parsed in self._ready for entry in parsed.entries]
            with self.transaction(entries if all_seem_new else ()) as updater:
                updater.replace(self._ready)
        if self._streamed:
            self._streamed.commit()
        self._ready, self._waiting_shapes, self._last_commit = [], 0, time.monotonic()
        self.progress(min(self._done + (self._streamed.items_done if self._streamed else 0), self.total), self.total)


def _is_much_work(to_read: list[FileToRead]) -> bool:
    """Whether there are enough small files to be worth starting workers."""
    if len(to_read) >= _PARALLEL_FILES:
        return True
    return len(to_read) > 1 and sum(_file_size(file.shown) for file, _ in to_read) > _PARALLEL_BYTES


def _file_size(file: str) -> int:
    try:
        return Path(file).stat().st_size
    except (OSError, ValueError):
        return 0
