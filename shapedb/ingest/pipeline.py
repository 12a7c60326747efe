"""Adding shapes from files, repeatably."""

import json
import logging
import os
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from shapedb.descriptors.description import Entry
from shapedb.errors import InputError
from shapedb.index.indexes import Indexes
from shapedb.ingest.labelling import Labelling
from shapedb.ingest.tasks import Describer
from shapedb.readers.formats import files_under
from shapedb.readers.walk import common_folder, load
from shapedb.results import IngestReport
from shapedb.storage.reader import AnyRow
from shapedb.storage.schema import SourceFile
from shapedb.support import workers
from shapedb.support.compiled import cores
from shapedb.support.digests import fingerprint
from shapedb.support.progress import Progress
from shapedb.support.text import storable

_log = logging.getLogger("shapedb")

_BATCH_FILES, _BATCH_BYTES = 32, 2 << 20
_COMMIT_SHAPES, _COMMIT_SECONDS = 2000, 0.5
# With fewer files and bytes than these, starting workers costs more than they save.
_WORTH_FILES, _WORTH_BYTES = 1000, 16 << 20


class _File(NamedTuple):
    shown: str
    #: Absolute, but with links left as they are, since labels come from the names that the user sees.
    path: Path
    source: SourceFile


@dataclass
class Ingest:
    """One run over some paths. Each commit holds whole files, so a run that is cut off can be repeated."""

    indexes: Indexes
    describer: Describer
    labelling: Labelling
    progress: Progress
    report: IngestReport = field(default_factory=IngestReport)

    def run(self, paths: Sequence[Path], *, jobs: int | None, scheduler: str | None) -> IngestReport:
        files, self.report.errors, passed_over = files_under(paths)
        self.report.ignored = passed_over.total()
        if jobs is None:
            large = len(files) >= _WORTH_FILES or (len(files) > 1 and sum(map(_size, files)) > _WORTH_BYTES)
            jobs = cores() if large else 1
        self.indexes.keep_up(finished=False)
        root = common_folder([Path(os.path.abspath(path)) for path in paths if os.path.lexists(path)])  # noqa: PTH100
        sent: deque[tuple[list[_File], int]] = deque()
        ready: list[tuple[SourceFile, list[Entry]]] = []
        shapes, committed = 0, time.monotonic()
        self.progress(0, len(files))
        tasks = self._tasks(files, root, sent)
        with closing(workers.run(self.describer.files, tasks, jobs=jobs, scheduler=scheduler)) as results:
            for described in results:
                batch, done = sent.popleft()
                for file, (entries, errors) in zip(batch, described, strict=True):
                    self.report.errors += errors
                    if entries:
                        source = file.source._replace(digest=None) if errors else file.source
                        ready.append((source, [self._labelled(file, entry) for entry in entries]))
                        shapes += len(entries)
                if shapes >= _COMMIT_SHAPES or time.monotonic() > committed + _COMMIT_SECONDS:
                    self._commit(ready)
                    ready, shapes, committed = [], 0, time.monotonic()
                    self.progress(done, len(files))
        self._commit(ready)
        self.progress(len(files), len(files))
        self.indexes.keep_up(finished=True)
        manifest = self.labelling.manifest
        if manifest and not self.report.unchanged and (unused := manifest.unused()):
            _log.warning("%d rows of the manifest name nothing that was read, such as %s", len(unused), unused[0])
        return self.report

    def _tasks(
        self, files: list[str], root: Path, sent: deque[tuple[list[_File], int]]
    ) -> Iterator[list[tuple[bytes, str, str]]]:
        """Batches of the files that are new or changed. `sent` gets each batch's files and the count so far."""
        options = json.dumps(asdict(self.describer.read)).encode()
        seen = {str(self.labelling.manifest_path)}
        loaded: list[tuple[_File, bytes]] = []
        for done, shown in enumerate(files, 1):
            path = Path(os.path.abspath(shown))  # noqa: PTH100
            try:
                data, real = load(Path(shown)), os.path.realpath(shown)
            except InputError as error:
                self.report.errors.append(f"{shown}: {error}")
            else:
                if real not in seen:
                    seen.add(real)
                    name = "/".join(path.parts[len(root.parts) :]) or path.name
                    digest, labels = fingerprint(options, data), self.labelling.fingerprint(path)
                    loaded.append(
                        (_File(shown, path, SourceFile(storable(real), storable(name), digest, labels)), data)
                    )
            if len(loaded) >= _BATCH_FILES or sum(len(data) for _, data in loaded) > _BATCH_BYTES or done == len(files):
                changed, loaded = self._changed(loaded), []
                sent.append(([file for file, _ in changed], done))
                yield [(data, file.source.name, file.shown) for file, data in changed]

    def _changed(self, loaded: list[tuple[_File, bytes]]) -> list[tuple[_File, bytes]]:
        """Count and relabel the files that are stored as they are, and give the others."""
        known = self._known([file.source for file, _ in loaded])
        changed, same, relabelled = [], [], {}
        for file, data in loaded:
            row = known.get(file.source.path)
            if row is not None:  # A file keeps its name, whichever folder a later ingest starts from.
                file = file._replace(source=file.source._replace(name=row.name))
            if row is None or row.digest != file.source.digest:
                changed.append((file, data))
                continue
            same.append(row.id)
            if file.source.labelling not in (None, row.labelling):
                relabelled[row.id] = file
        if same:
            with self.indexes.store.reading() as reader:
                self.report.unchanged += len(reader.shapes_of(same))
        if relabelled:
            with self.indexes.store.writing() as writer:
                owned = ((row, relabelled[row.source]) for row in writer.shapes_of(list(relabelled)))
                writer.relabel({row.id: self._label(file, row.name) or row.label for row, file in owned})
                writer.record_labelling({owner: file.source.labelling for owner, file in relabelled.items()})
        return changed

    def _known(self, sources: list[SourceFile]) -> dict[str, AnyRow]:
        """The stored rows of these files, after following those that have moved."""
        store, paths = self.indexes.store, [source.path for source in sources]
        with store.reading() as reader:
            known = reader.sources_at(paths)
            new = [source for source in sources if source.path not in known]
            twins = reader.sources_like(new) if new else []
        vacated = defaultdict(list)
        for row in twins:
            if not os.path.lexists(row.path):
                vacated[row.digest, row.name].append(row.path)
        moves = [(old.pop(), source.path) for source in new if (old := vacated[source.digest, source.name])]
        if not moves:
            return known
        with store.writing() as writer:
            for move in moves:
                writer.move_source(*move)
            return writer.sources_at(paths)

    def _label(self, file: _File, name: str) -> str | None:
        return self.labelling.of(file.path, name.removeprefix(file.source.name))

    def _labelled(self, file: _File, entry: Entry) -> Entry:
        return entry._replace(label=self._label(file, entry.name) or entry.label)

    def _commit(self, files: list[tuple[SourceFile, list[Entry]]]) -> None:
        if files:
            with self.indexes.store.writing() as writer:
                counts = writer.replace_files(files)
            self.report.added += counts.added
            self.report.replaced += counts.replaced
            self.report.unchanged += counts.unchanged
            self.indexes.keep_up(finished=False)


def _size(file: str) -> int:
    try:
        return Path(file).stat().st_size
    except (OSError, ValueError):
        return 0
