"""Locks between processes that only save work: without one, at worst something is computed twice."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def try_lock(path: Path | None) -> Iterator[bool]:
    """Yield False if another process has locked the file. Otherwise create and lock it, and delete it afterwards.

    Where there can be no lock, as without a path or in a read-only folder, this yields True.
    """
    if path is None or sys.platform == "win32":
        yield True
        return
    import fcntl

    try:
        file = path.open("ab")
    except OSError:
        yield True
        return
    with file:
        claimed = True
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            claimed = not isinstance(error, BlockingIOError)
        try:
            yield claimed
        finally:
            if claimed:
                with suppress(OSError):
                    path.unlink()
                    fcntl.flock(file, fcntl.LOCK_UN)  # A forked child may hold the file open too.
