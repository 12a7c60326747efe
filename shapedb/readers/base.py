"""What every format's reader takes and gives."""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from shapedb.config import ReadOptions
from shapedb.errors import InputError, ShapeDBError
from shapedb.readers import limits
from shapedb.shape import Shape


class Reading(NamedTuple):
    options: ReadOptions
    #: Whether images become weighted points, for a database in grey mode.
    grey: bool = False


class Part(NamedTuple):
    """One shape of a file. It is built later, so that one bad part does not stop the others."""

    key: str
    build: Callable[[], Shape]
    label: str | None = None
    metadata: Mapping[str, Any] = {}
    warnings: tuple[str, ...] = ()


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Around a library's parser, which may raise anything on a broken file."""
    try:
        yield
    except (ShapeDBError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in a Rust library is no Exception.
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"this is not readable {kind}: {reason}") from error


def open_zip(data: bytes) -> zipfile.ZipFile:
    """An archive whose members are within the limits. Reading one stops at the size that it declares."""
    with parsing("as a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    limits.within(sum(member.file_size for member in archive.infolist()), limits.FILE_BYTES, "bytes unpacked")
    return archive
