"""Image files, decoded by Pillow, or by tifffile for the TIFF types that Pillow lacks."""

import io
import logging
from collections.abc import Callable, Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, GifImagePlugin, Image, ImageOps, JpegImagePlugin, PngImagePlugin, PpmImagePlugin

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading, parsing
from shapedb.readers.images.pixels import image_parts

_SIGNATURES = {
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
    "GIF": (b"GIF87a", b"GIF89a"),
    "BMP": (b"BM",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "WebP": (b"RIFF",),
    "PNM": tuple(b"P" + bytes([kind]) for kind in b"123456f"),
}
_ALL_GREYS = bytes(range(256))


def format_of(data: bytes) -> str | None:
    return next((name for name, starts in _SIGNATURES.items() if data.startswith(starts)), None)


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    for key, pixels in pages(data, indexed=reading.options.split == "labels"):
        yield from image_parts(pixels, reading, key)


def pages(data: bytes, *, indexed: bool = False) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each page of a TIFF with its number, or else the first frame. `indexed` keeps a palette's indices."""
    kind = format_of(data)
    if kind is None:
        raise InputError("this is not an image that shapedb reads; is its extension right?")
    with parsing(f"as {kind}"):
        try:
            image = _open(kind, io.BytesIO(data))
        except SyntaxError:  # Pillow's word for a layout that it does not know.
            if kind != "TIFF":
                raise
            yield from _other_tiff_pages(data)
            return
        count = getattr(image, "n_frames", 1) if kind == "TIFF" else 1
        for page in range(count):
            image.seek(page)
            limits.within(image.width * image.height, limits.PIXELS, "pixels")
            yield str(page + 1) if count > 1 else "", _pixels(image, indexed)


def _open(kind: str, stream: io.BytesIO) -> Image.Image:
    # By class, so that no other plug-in sees the file, and the limit on pixels is the one stated.
    if kind == "TIFF":
        from PIL.TiffImagePlugin import TiffImageFile

        return TiffImageFile(stream)
    if kind == "WebP":
        from PIL.WebPImagePlugin import WebPImageFile

        return WebPImageFile(stream)
    classes: dict[str, Callable[[io.BytesIO], Image.Image]] = {
        "PNG": PngImagePlugin.PngImageFile,
        "JPEG": JpegImagePlugin.JpegImageFile,
        "GIF": GifImagePlugin.GifImageFile,
        "BMP": BmpImagePlugin.BmpImageFile,
        "PNM": PpmImagePlugin.PpmImageFile,
    }
    return classes[kind](stream)


def _pixels(image: Image.Image, indexed: bool) -> NDArray[Any]:
    image.load()
    if image.format != "TIFF" and ("exif" in image.info or "xmp" in image.info):  # TIFF turns as it loads.
        image = ImageOps.exif_transpose(image)
    if image.mode == "P" and indexed:
        return np.asarray(image)
    if image.mode.startswith(("I", "F")):
        levels = np.asarray(image)
        if "transparency" in image.info:
            opaque = (levels != image.info["transparency"]) * np.uint16(65535)
            return np.dstack([levels, levels, levels, opaque]).astype(np.uint16)
        return levels
    if image.has_transparency_data:
        return np.asarray(image.convert("RGBA"))
    palette = image.getpalette() if image.mode == "P" else None
    if palette and palette[::3] == palette[1::3] == palette[2::3]:  # Several times quicker than `convert`.
        indices, greys = np.asarray(image), bytes(palette[::3]).ljust(256, b"\0")
        return indices if greys == _ALL_GREYS else np.asarray(cv2.LUT(indices, np.frombuffer(greys, np.uint8)))
    mode = "L" if image.mode in ("1", "L") else "RGB"
    return np.asarray(image if image.mode == mode else image.convert(mode))


def _other_tiff_pages(data: bytes) -> Iterator[tuple[str, NDArray[Any]]]:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # It logs what it then raises.
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        for place, page in enumerate(tiff.pages, 1):
            layout = page.aspage()
            limits.within(layout.imagewidth * layout.imagelength, limits.PIXELS, "pixels")
            limits.within(layout.nbytes, 2 * limits.FILE_BYTES, "bytes unpacked")
            pixels = page.asarray()
            yield (
                str(place) if len(tiff.pages) > 1 else "",
                np.moveaxis(pixels, 0, -1) if layout.axes[0] == "S" else pixels,
            )
