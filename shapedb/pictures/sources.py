"""The picture that a shape was read from, where there is one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from shapedb.config import ReadOptions
from shapedb.readers.formats import IMAGE_READER, READERS
from shapedb.readers.images import raster
from shapedb.readers.images.foreground import Bytes, as_bytes
from shapedb.readers.images.preparing import selected, without_hot_pixels
from shapedb.readers.walk import load
from shapedb.shape import Shape


def image_pages(file: Path) -> Iterator[tuple[str, Any]]:
    """The pages of an image file that has been read, with their numbers; nothing for another kind of file."""
    if READERS.get(file.suffix.lower(), IMAGE_READER) == IMAGE_READER:
        yield from raster.pages(load(file))


def source_pictures(found: Sequence[tuple[Path, Shape]], options: ReadOptions | None = None) -> list[Any]:
    pictures = []
    for file, shape in found:
        picture = image_of(file, shape, options or ReadOptions())
        if file.suffix.lower() == ".svg":
            from shapedb.readers.drawings.svg import painting

            picture = as_bytes(painting(load(file), None, _page_of(file, shape)).pixels, absolute=False)
        pictures.append(picture)
    return pictures


def image_of(file: Path, shape: Shape, options: ReadOptions) -> Bytes | None:
    """The whole page of an image file that a shape is on, in the channel that was read."""
    if READERS.get(file.suffix.lower(), IMAGE_READER) != IMAGE_READER:
        return None
    page = _page_of(file, shape)
    for frame in raster.frames(load(file), options):
        if frame.key in ("", page) or not page:
            return as_bytes(
                without_hot_pixels(selected(frame.pixels, replace(frame.options, crop=None))), absolute=False
            )
    return None


def _page_of(file: Path, shape: Shape) -> str:
    return shape.name.removeprefix(str(file)).lstrip("#").partition("/")[0]
