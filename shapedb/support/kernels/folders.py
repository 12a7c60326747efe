"""The folders in which machine code is cached."""

import logging
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from shapedb.support.output_checksums import cache_folder

_PACKAGE = Path(__file__).parents[2]


def readable_folders() -> Iterator[Path]:
    """Yield the folders to look in, the preferred one first. They need not exist.

    The one in the package is read even if it is write-protected, since that is where a container image has its kernels.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "shapedb")
        if _can_write(Path(chosen, "shapedb")):
            return
    yield _PACKAGE / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # The user has no home.
        yield cache_folder() / "kernels"
    if private := _private_temporary_folder():
        yield private


@cache
def writable_folder() -> Path | None:
    """The folder in which to save kernels. If there is none, this warns once."""
    for folder in readable_folders():
        if _can_write(folder):
            return folder
    logging.getLogger("shapedb").warning(
        "compiled code cannot be saved, so every run compiles it again; set NUMBA_CACHE_DIR to a folder you can write"
    )
    return None


@cache
def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    """A temporary folder that only this user can write. Cached code is run, so no other user may plant any."""
    try:
        if sys.platform == "win32":  # There each user has a temporary folder of their own.
            return Path(tempfile.gettempdir(), "shapedb-kernels")
        folder = Path(tempfile.gettempdir(), f"shapedb-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private else None
