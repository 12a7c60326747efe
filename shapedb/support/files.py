"""Writing files so that a crash never leaves half of one."""

import glob
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from shapedb.errors import ShapeDBError

_ABANDONED = 3600  # seconds without a write


@contextmanager
def publish(path: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """Give a draft to write, which takes the name `path` once the block succeeds.

    Without `overwrite`, a file that has appeared at `path` meanwhile wins.
    """
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.*.draft*"):
        with suppress(OSError):
            if leftover.stat().st_mtime < time.time() - _ABANDONED:
                leftover.unlink()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.draft")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if overwrite:
            draft.replace(path)
        else:
            _link(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _link(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)
    except OSError:  # It exists already, or the file system has no links.
        if not path.exists():
            draft.rename(path)


@contextmanager
def output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """`publish` for a file that the user asked for: makes its folder, and explains a failure."""
    target = Path(path)
    try:
        if target.is_dir():
            raise ShapeDBError(f"{target}: this is a folder; give a file name")
        target.parent.mkdir(parents=True, exist_ok=True)
        with publish(target) as draft:
            yield draft
    except OSError as error:
        raise ShapeDBError(f"{target}: {error.strerror or error}") from error
