"""Finding the files to read under some paths."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from shapedb.errors import InputError
from shapedb.readers import limits

_CLUTTER = re.compile(
    r"[.].*|~\$.*|__MACOSX|__pycache__|\$RECYCLE\.BIN|System Volume Information|@eaDir|lost\+found"
    r"|Thumbs\.db|desktop\.ini|(readme|licen[sc]e)(\.(txt|md))?",
    re.IGNORECASE | re.DOTALL,
)


def walk(folder: Path) -> Iterator[Path | InputError]:
    """Every file below a folder, in order, but for hidden and system ones. Each folder is entered once."""
    entered = set()
    # Links go last, so that a folder is found under its real name.
    waiting, links = [folder], list[Path]()
    while waiting or links:
        current = waiting.pop() if waiting else links.pop(0)
        try:
            if (real := current.resolve()) in entered or (current != folder and real in folder.resolve().parents):
                continue
            entered.add(real)
            entries = sorted(os.scandir(current), key=lambda entry: entry.name)
        except OSError as error:
            yield InputError(f"{current}: {error.strerror}")
            continue
        folders: list[Path] = []
        for entry in entries:
            if _CLUTTER.fullmatch(entry.name):
                continue
            if os.path.isdir(entry):  # noqa: PTH112 - false, not an error, for a link that loops
                (links if entry.is_symlink() else folders).append(Path(entry))
            else:
                yield Path(entry)
        waiting += reversed(folders)


def common_folder(paths: Sequence[Path]) -> Path:
    """The deepest folder that holds, or is, each of some absolute paths."""
    try:
        return Path(os.path.commonpath([path if path.is_dir() else path.parent for path in paths]))
    except ValueError:  # They are on different drives.
        return Path()


def load(path: Path) -> bytes:
    """A regular file's content. The error does not name the file."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(
                "this is a folder, not a file" if stat.S_ISDIR(status.st_mode) else "this is not a regular file"
            )
        limits.within(status.st_size, limits.FILE_BYTES, "bytes")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(str(getattr(error, "strerror", None) or error).lower()) from error
