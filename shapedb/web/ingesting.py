"""The jobs that add uploaded files, and that read stored files again. Each is one change in the history."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from shapedb.config import ReadOptions
from shapedb.database.connection import Connection
from shapedb.errors import InputError
from shapedb.ingest.input_files import Machine
from shapedb.ingest.labelling import LabelOptions
from shapedb.ingest.pipeline import Ingest, IngestOptions
from shapedb.readers.walk import SIDECAR_OWNERS, content_fingerprint
from shapedb.results import IngestReport
from shapedb.storage import browsing
from shapedb.storage.journal import Recording
from shapedb.storage.reader import valid_ids
from shapedb.support.batches import batches
from shapedb.support.progress import Progress
from shapedb.support.text import original_path, storable
from shapedb.web.job_models import AddingFiles, Ingested, Rereading
from shapedb.web.jobs import RunningJob
from shapedb.web.originals import Originals
from shapedb.web.unpacking import place_files

# An ingest reports its progress after dozens of small files, which can be many seconds of segmenting. So up to
# `_FEW_FILES` and `_FEW_BYTES`, it is run on `_STEP` files at a time. More work goes in one run, which uses all cores.
_FEW_FILES, _FEW_BYTES, _STEP = 500, 16 << 20, 4

_NO_LABELS = LabelOptions(None, None, None, ReadOptions())
_PLAIN_INGEST = IngestOptions(
    (), {}, _NO_LABELS, reread=False, forget_options=False, prune=False, jobs=None, scheduler=None
)


def add_files(
    connection: Connection, originals: Originals, upload_id: str, given: AddingFiles, job: RunningJob
) -> None:
    """Ingest an upload. Of its files, only those that gave shapes stay among the originals, even after a cancel."""
    result = job.status.ingested = Ingested()
    incoming, folder = originals.upload(upload_id, take=True), originals.new_folder()
    try:
        job.begin("Unpacking")
        placed = place_files(incoming, folder, result.refused, job.progress)
        incoming.discard()
        has_folders = len({file.parent for file in placed}) > 1
        rule = ("folder" if has_folders else None) if given.label_from == "folders" else given.label_from
        job.begin("Looking for files that are already stored")
        files = _without_stored(connection, placed, folder, result.refused, job.progress)
        labelling = LabelOptions(given.label or None, rule, None, ReadOptions())
        # A file that came in no folder must not get the name of the addition's own folder as its label.
        loose = [file for file in files if file.parent == folder and rule == "folder"]
        groups = [(loose, _NO_LABELS), (sorted(set(files) - set(loose)), labelling)]
        tops = sorted({file.relative_to(folder).parts[0] for file in files})
        recording = Recording("ingest", ", ".join(tops[:1]) + (f" and {len(tops) - 1:,} more" if len(tops) > 1 else ""))
        options = _PLAIN_INGEST._replace(reading=given.reading.keywords(), root=folder, recording=recording)
        _ingest(connection, groups, options, lambda message: message.replace(f"{folder}{os.sep}", ""), job, result)
    finally:
        incoming.discard()
        _delete_unstored(connection, folder)


def read_again(connection: Connection, given: Rereading, job: RunningJob) -> None:
    """Read the files of some shapes again. Reviewed outlines and labels stay, as in any ingest."""
    result = job.status.ingested = Ingested()
    with connection.store.reading() as reader:
        sources = browsing.sources_of(reader, valid_ids(given.ids))
    if not sources:
        raise InputError("none of these shapes was read from a stored file")
    names = {}
    for source in sources:
        if os.path.isfile(path := original_path(source.path)):  # noqa: PTH113 - no error for a name that is too long
            names[path] = source.name
        else:
            result.refused.append(f"{source.name}: its file has been moved or deleted")

    def by_name(message: str) -> str:
        ends = (at for at, character in enumerate(message) if character in ":#" and message[:at] in names)
        return next((names[message[:end]] + message[end:] for end in ends), message)

    recording = Recording("ingest", f"{len(names):,} file(s) read again")
    options = _PLAIN_INGEST._replace(reading=given.reading.keywords(), reread=True, recording=recording)
    _ingest(connection, [(list(map(Path, names)), _NO_LABELS)], options, by_name, job, result)


def _ingest(
    connection: Connection,
    groups: Sequence[tuple[list[Path], LabelOptions]],
    options: IngestOptions,
    without_paths: Callable[[str], str],
    job: RunningJob,
    result: Ingested,
) -> None:
    """Ingest each group of files with its labels, and fill in the job's result even if it is cancelled."""
    store, files = connection.store, [file for group, _ in groups for file in group]
    is_little = len(files) <= _FEW_FILES and sum(file.stat().st_size for file in files) <= _FEW_BYTES
    runs = [(run, labels) for group, labels in groups for run in batches(group, _STEP if is_little else len(files))]

    def progress(before: int, size: int, done: int, total: int) -> None:
        job.progress(before + done * size // max(total, 1), len(files))

    job.begin("Reading files")
    with store.reading() as reader:
        last_id, before = reader.head().last_id, 0
    try:
        for paths, labelling in runs:
            run_options = options._replace(paths=paths, labelling=labelling)
            ingest = Ingest(store, None, Machine(store), run_options, partial(progress, before, len(paths)))
            try:
                ingest.run()
            finally:
                _add_up(result, ingest.report, without_paths)
            before += len(paths)
    finally:
        if options.recording and options.recording.id is not None:
            job.status.undo = options.recording.ticket
        with store.reading() as reader:
            result.first_id = next((chunk[0] for chunk in reader.id_chunks(after=last_id)), None)
    job.status.stage = "Indexing"
    connection.indexes.after_write(finished=True)


def _add_up(result: Ingested, report: IngestReport, without_paths: Callable[[str], str]) -> None:
    for count in ("added", "replaced", "unchanged", "removed"):
        setattr(result, count, getattr(result, count) + getattr(report, count))
    result.refused += (storable(without_paths(message)) for message in report.errors)
    result.warnings += (storable(without_paths(message)) for message in report.warnings)


def _without_stored(
    connection: Connection, files: list[Path], folder: Path, refused: list[str], progress: Progress
) -> list[Path]:
    """Leave out, and list as refused, the files whose very bytes are stored. So an addition can safely be repeated."""
    new = []
    for done, file in enumerate(files):
        progress(done, len(files))
        if name := _stored_name(connection, file):
            refused.append(f"{file.relative_to(folder).as_posix()}: it is already in the collection, as {name}")
        else:
            new.append(file)
    return new


def _stored_name(connection: Connection, file: Path) -> str | None:
    """The name of a completely stored file with the same content, if that file is still in its place."""
    with suppress(InputError), connection.store.reading() as reader:  # The ingest reports an unreadable file.
        for source in reader.sources_with("content", [content_fingerprint(file)]):
            is_unfinished = (source.read_as or 0) < 0
            if is_unfinished or not reader.count_by_sources([source.id or 0]):
                continue
            if content_fingerprint(Path(original_path(source.path))) == source.content:
                return source.name
    return None


def _delete_unstored(connection: Connection, folder: Path) -> None:
    """Delete the files of an addition's folder that the database does not know, and the folders that this empties."""
    with connection.store.reading() as reader:
        stored = {Path(original_path(path)) for _, path in reader.source_paths_starting(storable(f"{folder}{os.sep}"))}
    for path in sorted([folder, *folder.rglob("*")], reverse=True):
        owner = SIDECAR_OWNERS.get(path.suffix.lower(), path.suffix)
        with suppress(OSError):  # A folder that is not empty stays.
            if path.is_dir():
                path.rmdir()
            elif stored.isdisjoint({path, path.with_suffix(owner), path.with_suffix(owner.upper())}):
                path.unlink()
