"""The picture that a shape was read from, where there is one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from shapedb.config import ReadOptions
from shapedb.readers.formats import IMAGE_READER, READERS
from shapedb.readers.images import raster
from shapedb.readers.images.foreground import Bytes, as_bytes
from shapedb.readers.images.preparing import selected, without_hot_pixels
from shapedb.readers.walk import load
from shapedb.shape import Shape


class Cutout(NamedTuple):
    """A part of a picture, with the place of its first pixel in the whole, and the height of a pixel over its width."""

    pixels: Bytes
    left: int
    top: int
    aspect: float


def picture_to_turn(file: Path, shape: Shape, options: ReadOptions) -> Cutout | None:
    """The box and the channel of an image file that its one shape was read from."""
    page = image_of(file, shape.renamed(str(file)), options)
    if page is None:
        return None
    left, top = options.crop[:2] if options.crop else (0, 0)
    return Cutout(selected(page, ReadOptions(crop=options.crop)), left, top, shape.metadata.get("pixel_aspect", 1))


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
