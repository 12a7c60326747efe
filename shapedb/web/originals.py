"""The folder beside the database that keeps the files which were added on the page.

Each addition gets a folder of its own in it, named by its time, so that no file is ever overwritten. A file arrives in
pieces under a number, and gets its name only from `safe_path`.
"""

import itertools
import os
import re
import secrets
import shutil
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from fastapi import HTTPException

from shapedb.config import ReadOptions
from shapedb.ingest.input_files import InputFile, Machine
from shapedb.ingest.labelling import LabelOptions
from shapedb.ingest.moves import Move
from shapedb.ingest.updating import ShapeUpdater
from shapedb.results import IngestReport
from shapedb.storage import browsing
from shapedb.storage.store import Store
from shapedb.support.text import original_path, storable

_ENDING, _INCOMING = ".originals", ".incoming-"
# An upload that has not grown for this many seconds was abandoned.
_ABANDONED_SECONDS = 24 * 3600
# These keep a whole path within the limits of common file systems.
_MOST_NAME_BYTES, _MOST_DEPTH = 200, 12
# The folder may be copied to Windows, so its rules apply everywhere.
_FORBIDDEN = re.compile('[\0-\x1f\x7f<>:"|?*\ud800-\udfff]')
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def safe_path(given: str) -> PurePosixPath:
    """A client's path as a relative one that cannot leave the folder that it is joined to.

    >>> [str(safe_path(path)) for path in ("oak/1.jpg", "../../etc/passwd", "C:\\\\a\\\\nul.png", "/..")]
    ['oak/1.jpg', 'etc/passwd', 'C_/a/_nul.png', 'unnamed']
    """
    names = (_FORBIDDEN.sub("_", name).rstrip(". ") for name in re.split(r"[/\\]", given))
    kept = [_shortened("_" + name if _RESERVED.fullmatch(name) else name) for name in names if name]
    return PurePosixPath(*kept[-_MOST_DEPTH:] or ["unnamed"])


def _shortened(name: str) -> str:
    if len(name.encode()) <= _MOST_NAME_BYTES:
        return name
    suffix = PurePosixPath(name).suffix[:12]
    return name.encode()[: _MOST_NAME_BYTES - len(suffix.encode())].decode(errors="ignore") + suffix


def free_path(folder: Path, relative: PurePosixPath) -> Path:
    """A path in `folder` that nothing has yet, whose parents exist. A name that is taken gets a number."""
    for name in relative.parent.parts:
        folder = next(path for path in _numbered(folder / name) if path.is_dir() or not os.path.lexists(path))
        folder.mkdir(exist_ok=True)
    return next(path for path in _numbered(folder / relative.name) if not os.path.lexists(path))


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_name(f"{path.stem} ({number}){path.suffix}") for number in itertools.count(2))


class IncomingFiles:
    """The files of one upload, in a hidden folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        #: The path that the client gave for each number.
        self.paths: dict[int, str] = {}

    def write(self, number: int, path: str, offset: int, data: bytes) -> None:
        """Append a piece to a file. Raises a 409 if it does not start where the last one ended."""
        with (self.folder / str(number)).open("ab") as file:
            if file.tell() != offset:
                raise HTTPException(409, f"the next piece of this file starts at byte {file.tell()}")
            file.write(data)
        self.paths[number] = path

    def files(self) -> list[tuple[Path, str]]:
        """Each file, with the path that the client gave for it."""
        return [(self.folder / str(number), path) for number, path in sorted(self.paths.items())]

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


class Originals:
    """A database's folder of originals, which is made when it is first needed, and the uploads that are under way.

    For `leaves.db` it is `leaves.db.originals`. For a database server it is in the working directory.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.folder = Path(f"{store.path or f'shapedb-{store.uid[:8]}'}{_ENDING}").resolve()
        self._uploads: dict[str, IncomingFiles] = {}
        self._lock = threading.Lock()

    def start_upload(self) -> str:
        """Make room for an upload, and return its id."""
        # Whoever may not read the database may not see its pictures.
        mode = stat.S_IMODE(self._store.path.stat().st_mode) if self._store.path else 0o666
        self.folder.mkdir(mode | (mode & 0o444) >> 2 | stat.S_IRWXU, exist_ok=True)
        for old in self.folder.glob(f"{_INCOMING}*"):
            with suppress(OSError):
                if old.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    shutil.rmtree(old)
        upload_id = secrets.token_hex(8)
        (folder := self.folder / f"{_INCOMING}{upload_id}").mkdir()
        with self._lock:
            self._uploads[upload_id] = IncomingFiles(folder)
        return upload_id

    def upload(self, upload_id: str, *, take: bool = False) -> IncomingFiles:
        """The upload with this id, or a 404. With `take`, it accepts no more files, and the caller must discard it."""
        with self._lock:
            if upload_id not in self._uploads:
                raise HTTPException(404, "there is no such upload; the server may have been restarted")
            return self._uploads.pop(upload_id) if take else self._uploads[upload_id]

    def discard_uploads(self) -> None:
        with self._lock:
            while self._uploads:
                self._uploads.popitem()[1].discard()

    def new_folder(self) -> Path:
        """Make the folder for one addition."""
        folder = free_path(self.folder, PurePosixPath(time.strftime("%Y-%m-%d_%H-%M-%S")))
        folder.mkdir()
        return folder

    def relink(self) -> None:
        """Point the stored files at this folder, if it has been moved or restored together with the database."""
        with self._store.reading() as reader:
            sources = browsing.sources_with_shapes(reader, _ENDING + os.sep)
        machine, moves, own_prefix = Machine(self._store), [], storable(str(self.folder)) + os.sep
        for source in sources:
            if source.path.startswith(own_prefix) or not machine.may_own(source):
                continue
            old = original_path(source.path)
            new = str(self.folder / old.partition(_ENDING + os.sep)[2])
            if not os.path.lexists(old) and os.path.lexists(new):
                moves.append(Move(source, InputFile(new, new, storable(new), source.name)))
        if moves:
            # This stays out of the history, where it would stand in the way of undoing the earlier additions.
            with self._store.writing() as writer:
                no_labels = LabelOptions(None, None, None, ReadOptions())
                ShapeUpdater(writer, machine, no_labels, IngestReport()).apply_moves(moves)
