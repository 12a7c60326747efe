"""The picture that a shape was read from, where there is one."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from shapedb.readers.formats import IMAGE_READER, READERS
from shapedb.readers.images import raster
from shapedb.readers.images.foreground import as_bytes
from shapedb.readers.walk import load
from shapedb.shape import Shape


def image_pages(file: Path) -> Iterator[tuple[str, Any]]:
    """The pages of an image file that has been read, with their numbers; nothing for another kind of file."""
    if READERS.get(file.suffix.lower(), IMAGE_READER) == IMAGE_READER:
        yield from raster.pages(load(file))


def source_pictures(found: Sequence[tuple[Path, Shape]]) -> list[Any]:
    pictures = []
    for file, shape in found:
        page = shape.name.removeprefix(str(file)).lstrip("#").partition("/")[0]
        picture = next((pixels for key, pixels in image_pages(file) if key in ("", page)), None)
        if file.suffix.lower() == ".svg":
            from shapedb.readers.drawings.svg import painting

            picture = painting(load(file), None).pixels
        pictures.append(None if picture is None else as_bytes(picture, absolute=False))
    return pictures
