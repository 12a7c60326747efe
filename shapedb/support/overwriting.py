"""Which existing files an output may replace without being forced to."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from shapedb.errors import UsageError

#: Every picture that shapedb draws holds this, near its start or its end.
SIGNATURE = "Drawn by shapedb"
_LOOKED_AT = 1 << 16

_DATABASE_STARTS = (b"SQLite format 3\0", b"\x37\x7f\x06\x82", b"\x37\x7f\x06\x83")  # and its log's two
_PICTURE_NAME = re.compile(r"\.(png|jpe?g|jfif|gif|bmp|tiff?|webp|avif|hei[cf]|p[bgpn]m|svg|pdf|dxf)", re.IGNORECASE)
_PICTURE_STARTS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*", b"%PDF")


def check_output(path: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]], *, force: bool) -> None:
    """Refuse to replace one of the `inputs`, a database, or a picture that shapedb did not draw."""
    target = Path(path)
    if force or not os.path.isfile(target):  # noqa: PTH113 - false, not an error, for a name that is too long
        return
    if kind := _kind_worth_keeping(target, inputs):
        raise UsageError(f"{target}: this is {kind}; give another name, or --force to overwrite it")


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    try:
        return Path(first).samefile(second)
    except (OSError, ValueError):
        return False


def _kind_worth_keeping(target: Path, inputs: Iterable[str | os.PathLike[str]]) -> str | None:
    if any(same_file(target, each) for each in inputs):
        return "an input"
    try:
        with target.open("rb") as file:
            start = file.read(_LOOKED_AT)
            file.seek(max(target.stat().st_size - _LOOKED_AT, 0))
            signed = SIGNATURE.encode() in start + file.read()
    except OSError:
        return "a file that cannot be read"
    if start.startswith(_DATABASE_STARTS):
        return "a database"
    picture = _PICTURE_NAME.fullmatch(target.suffix) or start.startswith(_PICTURE_STARTS)
    return "a picture that shapedb did not draw" if start and picture and not signed else None
