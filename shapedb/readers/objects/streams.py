"""Open files and bytes, and the items of a stream of shapes."""

import io
import os
import re
from collections.abc import Iterable, Iterator, Sized
from pathlib import PurePath
from typing import Any, NamedTuple

from shapedb.errors import InputError, UsageError
from shapedb.readers import limits
from shapedb.readers.base import open_zip, parsing
from shapedb.readers.decoding import decode
from shapedb.readers.formats import READERS

_OPENING_BYTES = 4096
_CHUNK_BYTES = 1 << 20
_TEXT_SIGNS = {
    ".json": r"\s*[\[{]",
    ".svg": r"\s*<",
    ".dxf": r"\s*(999\n.*\n\s*)*0\s*\nSECTION",
    ".tps": r"(?i)\s*LM3?\s*=",
}
_BINARY_SIGNS = {b"\x93NUMPY": ".npy", b"Iout": ".roi", b"AutoCAD Binary": ".dxf"}


class Content(NamedTuple):
    """What a file object held. Unlike the object, it can be sent to a worker."""

    data: bytes
    name: str


class Labelled(NamedTuple):
    source: Any
    label: Any


def is_file(source: object) -> bool:
    return isinstance(source, bytes | bytearray) or callable(getattr(type(source), "read", None)) or _wraps_file(source)


def _wraps_file(source: object) -> bool:
    return isinstance(getattr(source, "file", None), io.IOBase) and hasattr(source, "read")  # As tempfile's do.


def content_of(source: Any) -> Content:
    """The rest of a file object, from where it stands."""
    stream = io.BytesIO(source) if isinstance(source, bytes | bytearray) else source
    data = bytearray()
    with parsing("as a file"):
        while chunk := stream.read(_CHUNK_BYTES):
            if isinstance(chunk, str):  # The mark says UTF-8, whichever code page the options name.
                mark = "" if data or chunk.isascii() or chunk.startswith("\ufeff") else "\ufeff"
                chunk = (mark + chunk).encode(errors="surrogateescape")
            data += chunk
            limits.within(len(data), limits.FILE_BYTES, "bytes or more")
    if not data:
        raise InputError("the file is empty, or has been read to its end; seek(0) goes back")
    name = getattr(source, "name", "")
    return Content(bytes(data), PurePath(name).name if isinstance(name, str | os.PathLike) else "")


def telling_name(content: Content) -> str:
    """A name whose extension says the format: the file's own, or else one that goes by the content."""
    from shapedb.readers.images.raster import format_of

    data = content.data
    if PurePath(content.name).suffix.lower() in READERS or format_of(data):
        return content.name
    if data.startswith(b"PK\3\4"):
        with open_zip(data) as archive:
            members = archive.namelist()
        arrays = all(member.endswith(".npy") for member in members)
        return "file.xlsx" if "xl/workbook.xml" in members else "file.npz" if arrays else "file.zip"
    for sign, extension in _BINARY_SIGNS.items():
        if data.startswith(sign):
            return "file" + extension
    try:
        opening = decode(data, "latin-1")[:_OPENING_BYTES]
    except InputError:
        raise InputError("its format cannot be told from its content; give a path, or set its `name`") from None
    return "file" + next((extension for extension, sign in _TEXT_SIGNS.items() if re.match(sign, opening)), ".csv")


def stream_of(sources: Iterable[Any], labels: Iterable[object] | None) -> Iterator[Any]:
    """Items for `read_source`: each source with its label. A fault becomes an item, so those before it are kept."""
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable | None):
        raise UsageError("labels is a list or a stream, with one label for each shape")
    if isinstance(sources, Sized) and isinstance(labels, Sized) and len(sources) != len(labels):
        raise UsageError(f"there are {len(sources)} shapes, but {len(labels)} labels")
    return map(_loaded, sources) if labels is None else _paired(sources, iter(labels))


def _paired(sources: Iterable[Any], labels: Iterator[object]) -> Iterator[Any]:
    end = object()
    for source in sources:
        if (label := next(labels, end)) is end:
            yield InputError("there are more shapes than labels")
            return
        yield Labelled(_loaded(source), label)
    if next(labels, end) is not end:
        yield InputError("there are more labels than shapes")


def _loaded(source: Any) -> Any:
    try:
        return content_of(source) if is_file(source) else source
    except InputError as error:
        return error
