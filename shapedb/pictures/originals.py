"""Decoding the pictures in an ingested file, provided that the file still has the content that was ingested."""

import zipfile
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.config import ReadOptions
from shapedb.errors import InputError
from shapedb.readers import limits, read_bytes
from shapedb.readers.base import ReadContext, parsing
from shapedb.readers.formats import IMAGE_READER, READERS
from shapedb.readers.images import raster
from shapedb.readers.images.perspective import plane_of
from shapedb.readers.images.selection import select_crop_and_channel
from shapedb.readers.walk import content_fingerprint, is_ignored_name, load
from shapedb.segmentation.conversion import as_rgb, to_uint8, without_hot_pixels
from shapedb.segmentation.masks import Bytes
from shapedb.shape import Real, Shape

# Transparent pixels are shown in this grey, against which both black and white shapes are visible.
_BACKDROP = 200
# An 8-bit picture with fewer levels than this, such as a label image, is stretched so that it can be seen.
_MIN_LEVELS = 32


class IngestedFile(NamedTuple):
    """A file that holds the content that was ingested, and how it was read."""

    path: Path
    #: What `file_state` gave when the content was verified.
    state: tuple[int, ...]
    options: ReadOptions
    #: False if some of its parts failed. The shapes of those parts may then be from an earlier content.
    fully_read: bool


class Original(NamedTuple):
    """One decoded picture of an ingested file."""

    #: 8-bit RGB, whole, and rotated as its EXIF data says.
    pixels: Bytes
    #: The 3 x 3 map from the (x, -y) of a shape that was read from it to its (column, row).
    from_shape: Real
    #: The height of a pixel over its width.
    aspect: float
    #: Each `pixel_size` that such a shape can have, where None stands for no real size.
    pixel_sizes: tuple[float | None, ...]


def verified_file(path: Path, content: int, options: ReadOptions, *, fully_read: bool) -> IngestedFile | None:
    """The file at `path` if it can hold pictures and its fingerprint is `content`, or else None."""
    if path.suffix.lower() != ".zip" and READERS.get(path.suffix.lower(), IMAGE_READER) != IMAGE_READER:
        return None
    try:
        state = file_state(path)
        return IngestedFile(path, state, options, fully_read) if _fingerprint(path, state) == content else None
    except (OSError, ValueError, InputError):
        return None


def file_state(path: Path) -> tuple[int, ...]:
    """Numbers that change whenever a file is written or replaced."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=4096)
def _fingerprint(path: Path, state: tuple[int, ...]) -> int:
    """A file's fingerprint. `state` is part of the cache's key, so that a large archive is hashed only once."""
    return content_fingerprint(path)


def originals(file: IngestedFile, keys: Sequence[str]) -> Iterator[tuple[str, Original]]:
    """Yield the picture of each key that has one. A key is what follows the # in a shape's name, or else "".

    Each picture is decoded once. A file or a member that can no longer be read yields nothing more.
    """
    try:
        for member, data, keys_within in _image_files(file.path, keys):
            if file_state(file.path) != file.state:
                return
            if not file.fully_read and (readable := _readable_keys(file, member)) is not None:
                keys_within = {key: within for key, within in keys_within.items() if within in readable}
            try:
                yield from _pages(data, file.options, keys_within)
            except InputError:
                continue
    except (OSError, InputError):
        return


def _image_files(path: Path, keys: Sequence[str]) -> Iterator[tuple[str, bytes, dict[str, str]]]:
    """Yield "" and the file's content, or the path and content of each of an archive's members that the keys lead to.

    With each comes a map from those keys to the rest of them, which names a page and an object in that content.
    """
    if path.suffix.lower() != ".zip":
        yield "", load(path), {key: key for key in keys}
        return
    with parsing("as a zip archive"), zipfile.ZipFile(path) as archive:
        members = _image_members(archive)
        wanted: dict[PurePosixPath, dict[str, str]] = {}
        for key in keys:
            # The only shape of an archive has no key.
            candidates = [PurePosixPath(key), *PurePosixPath(key).parents] if key or len(members) > 1 else members
            if member := next((each for each in candidates if each in members), None):
                wanted.setdefault(member, {})[key] = key.removeprefix(str(member)).removeprefix("/")
        for member, keys_within in wanted.items():
            limits.enforce(members[member].file_size, limits.FILE_BYTES, "bytes unpacked")
            yield str(member), archive.read(members[member]), keys_within


def _image_members(archive: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    """The image files that the archive's reader takes shapes from. It takes none beside ImageJ's regions."""
    listed = {PurePosixPath(each.filename.replace("\\", "/")): each for each in archive.infolist() if not each.is_dir()}
    visible = [
        path
        for path in listed
        if not is_ignored_name(path.name, folder=False)
        and not any(is_ignored_name(name, folder=True) for name in path.parent.parts if name != "..")
    ]
    if any(path.suffix.lower() == ".roi" for path in visible):
        return {}
    return {path: listed[path] for path in visible if READERS.get(path.suffix.lower()) == IMAGE_READER}


@lru_cache(maxsize=256)
def _readable_keys(file: IngestedFile, member: str) -> frozenset[str] | None:
    """The keys for which a file, or a member of it, gives a shape. None if no part of it fails.

    This segments the pictures, so it is cached.
    """
    name = PurePosixPath(member).name or file.path.name
    items = [
        item
        for _, data, _ in _image_files(file.path, [member])
        for item in read_bytes(data, name, ReadContext(file.options))
    ]
    keys = [item.name.removeprefix(name).removeprefix("#") for item in items if isinstance(item, Shape)]
    return None if keys and len(keys) == len(items) else frozenset(keys)


def _pages(data: bytes, options: ReadOptions, keys: dict[str, str]) -> Iterator[tuple[str, Original]]:
    """Yield each key with its page of an image file. `keys` maps each to its "PAGE/OBJECT", where either may lack."""
    remaining = dict(keys)
    frames = raster.frames(data, options)
    while remaining and (frame := next(frames, None)):
        on_page = [key for key, within in remaining.items() if frame.key in ("", within.partition("/")[0])]
        if on_page:
            original = _original(frame)
            for key in on_page:
                del remaining[key]
                yield key, original


def _original(frame: raster.ImageFrame) -> Original:
    """A frame for display, with the inverse of what reading did to the coordinates of its shapes."""
    options, scale = frame.options, frame.scale
    plane = plane_of(select_crop_and_channel(frame.pixels, options), options)
    if plane is None:
        sizes = (None, scale.size, options.pixel_size)
        return Original(_as_visible_rgb(frame.pixels), np.diag([1, 1 / scale.aspect, 1]), scale.aspect, sizes)
    left, top = options.crop[:2] if options.crop else (0, 0)
    from_shape = np.array([[1, 0, left], [0, 1, top], [0, 0, 1]]) @ np.linalg.inv(plane.from_photograph)
    return Original(_as_visible_rgb(frame.pixels), from_shape, scale.aspect, (plane.pixel_size,))


def _as_visible_rgb(pixels: NDArray[Any]) -> Bytes:
    image = to_uint8(without_hot_pixels(pixels), absolute=False)
    if image.shape[2:] == (4,):
        opacity = image[..., 3:].astype(np.uint16)
        image = ((image[..., :3] * opacity + _BACKDROP * (255 - opacity)) // 255).astype(np.uint8)
    if image.max() < _MIN_LEVELS:
        image = image * np.uint8(255 // max(int(image.max()), 1))
    return as_rgb(image)
