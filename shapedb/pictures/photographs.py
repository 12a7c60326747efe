"""The pictures that stored shapes were read from, with their outlines.

A shape has a photograph only if it was ingested from an image file, alone or in a zip archive, and that file is still
there with the stored fingerprint. Callers draw the silhouette of any other shape. That includes a shape from an
annotation file: no fingerprint of the picture that it names is stored, so nothing shows that the outline fits it.
"""

import io
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

from shapedb.database.connection import Connection, stored_shape
from shapedb.pictures.originals import IngestedFile, Original, originals, verified_file
from shapedb.segmentation.masks import Bytes
from shapedb.shape import Complex, Real, Shape
from shapedb.storage.reader import valid_ids
from shapedb.storage.schema import ShapeRow
from shapedb.support.text import original_path

#: The Content-Type of what `Photograph.jpeg` returns.
MEDIA_TYPE = "image/jpeg"
#: No side of an encoded picture is longer than this, in pixels.
MAX_SIDE = 2048

# A crop leaves this share of the shape's longer side free on each side.
_MARGIN = 0.12
# Magenta is rare in specimens and backgrounds. The white line under it shows where it is not.
_OUTLINE_COLOUR, _HALO_COLOUR = (255, 45, 149), (255, 255, 255)
# OpenCV draws at coordinates with this many fractional bits.
_FRACTION_BITS = 4
_JPEG_QUALITY = 80


class Box(NamedTuple):
    """A rectangle of whole pixels."""

    left: int
    top: int
    width: int
    height: int


@dataclass(frozen=True, eq=False)
class Photograph:
    """A stored shape on the picture that it was read from.

    Pixel coordinates are (column, row) in the whole picture, and a pixel's centre has whole coordinates. The picture is
    as the camera saw it: with a sheet or a marker, the outline is mapped back from the rectified view.
    """

    shape: Shape
    original: Original

    @property
    def pixels(self) -> Bytes:
        """The whole picture, as 8-bit RGB. Other photographs share the array, so it must not be changed."""
        return self.original.pixels

    @property
    def outlines(self) -> list[Real]:
        """Each ring as (N, 2) pixel coordinates. A shape that was read in grey mode has none."""
        return [self.to_pixels(ring) for ring in self.shape.outlines]

    def to_pixels(self, points: Complex) -> Real:
        """Points in the shape's coordinates, as (N, 2) pixel coordinates."""
        return _projected(np.column_stack([points.real, -points.imag]), self.original.from_shape)

    def to_shape(self, pixel_coordinates: Real) -> Complex:
        """The inverse of `to_pixels`."""
        x, y = _projected(np.asarray(pixel_coordinates, float), np.asarray(np.linalg.inv(self.original.from_shape))).T
        return np.asarray(x - 1j * y)

    def box(self, *, whole: bool = False) -> Box:
        """The part of the picture that `jpeg` shows: all of it, or the shape with a margin."""
        size = np.array(self.pixels.shape[1::-1])
        if whole:
            return Box(0, 0, *size.tolist())
        points = self.to_pixels(self.shape.points)
        margin = _MARGIN * np.ptp(points, axis=0).max() + 2
        low = np.clip(np.floor(points.min(axis=0) - margin), 0, size - 1).astype(int)
        high = np.clip(np.ceil(points.max(axis=0) + margin) + 1, low + 1, size).astype(int)
        return Box(*low.tolist(), *(high - low).tolist())

    def jpeg(self, side: int = 256, *, whole: bool = False, outline: bool = True) -> bytes:
        """Encode the `box` anew, without any of the file's metadata.

        Args:
            side: The longer side of the result in pixels, up to `MAX_SIDE`. A small picture is enlarged.
            whole: Show the whole picture, and not only the shape's surroundings.
            outline: Draw the outline.
        """
        left, top, width, height = self.box(whole=whole)
        extent = np.array([width, height * self.original.aspect])
        size = np.maximum(np.rint(extent * min(side, MAX_SIDE) / extent.max()), 1).astype(int)
        method = cv2.INTER_AREA if size[0] < width else cv2.INTER_LINEAR
        image = cv2.resize(self.pixels[top : top + height, left : left + width], size.tolist(), interpolation=method)
        if outline:
            rings = [(ring - (left, top) + 0.5) * size / (width, height) - 0.5 for ring in self.outlines]
            fixed = [np.rint(ring * 2**_FRACTION_BITS).astype(np.int32) for ring in rings]
            thickness = 1 + int(size.max()) // 600
            if thickness > 1:  # In a small picture, a halo would hide thin parts.
                cv2.polylines(image, fixed, True, _HALO_COLOUR, thickness + 2, cv2.LINE_AA, _FRACTION_BITS)
            cv2.polylines(image, fixed, True, _OUTLINE_COLOUR, thickness, cv2.LINE_AA, _FRACTION_BITS)
        encoded = io.BytesIO()
        # Chroma subsampling would blur a thin coloured line.
        Image.fromarray(image).save(encoded, "JPEG", quality=_JPEG_QUALITY, subsampling=0, optimize=True)
        return encoded.getvalue()


def photograph(connection: Connection, shape_id: int) -> Photograph | None:
    """A stored shape's photograph, or None if it has none or there is no such shape.

    The last few pictures stay decoded, since a page asks for the objects of one picture one after another.
    """
    for file, shapes in _shapes_by_file(connection, [shape_id]):
        for key, [(_, shape)] in shapes.items():
            # The keys of a split picture's objects differ only in their last part, which is never a file's name.
            picture_key, _, last = key.rpartition("/")
            is_object = file.options.split != "none" and "." not in last
            original = _cached_original(file, picture_key if is_object and file.fully_read else key)
            return Photograph(shape, original) if original and was_read_from(shape, original) else None
    return None


def photographs(connection: Connection, ids: Iterable[int]) -> Iterator[tuple[int, Photograph]]:
    """Yield the id and the photograph of each of these shapes that has one, file by file.

    Each picture is decoded once. Encode each photograph as it comes, because it holds its whole picture in memory.
    """
    for file, shapes in _shapes_by_file(connection, ids):
        for key, original in originals(file, list(shapes)):
            yield from ((i, Photograph(shape, original)) for i, shape in shapes[key] if was_read_from(shape, original))


def _shapes_by_file(
    connection: Connection, ids: Iterable[int]
) -> Iterator[tuple[IngestedFile, dict[str, list[tuple[int, Shape]]]]]:
    """Yield each unchanged file of these shapes, with their ids and shapes by their keys in that file."""
    defaults = connection.describer({}).read
    with connection.store.reading() as reader:
        rows = [row for _, row in sorted(reader.rows(valid_ids(ids)).items()) if row.source is not None]
        sources = reader.sources_with("id", {row.source or 0 for row in rows})
        descriptions = reader.descriptions([row.id for row in rows])
    rows_by_source: dict[int | None, list[ShapeRow]] = {source.id: [] for source in sources}
    for row in rows:
        rows_by_source.get(row.source, []).append(row)
    for source in sources:
        if source.content is None:
            continue
        path, options = Path(original_path(source.path)), defaults.updated(json.loads(source.options))
        if file := verified_file(path, source.content, options, fully_read=source.read_as is not None):
            shapes: dict[str, list[tuple[int, Shape]]] = {}
            for row in rows_by_source[source.id]:
                key = original_path(row.name.removeprefix(source.name).removeprefix("#"))
                shapes.setdefault(key, []).append((row.id, stored_shape(row, descriptions[row.id])))
            yield file, shapes


@lru_cache(maxsize=2)
def _cached_original(file: IngestedFile, key: str) -> Original | None:
    return dict(originals(file, [key])).get(key)


def was_read_from(shape: Shape, original: Original) -> bool:
    """Whether a shape has the real size that this picture gives.

    It has another if the database's sheet, marker or crop has changed since. Its coordinates then mean other pixels.
    """
    if shape.unit is None:
        return None in original.pixel_sizes
    return any(size and math.isclose(size, shape.pixel_size, rel_tol=1e-6) for size in original.pixel_sizes)


def _projected(points: Real, homography: Real) -> Real:
    mapped = np.column_stack([points, np.ones(len(points))]) @ homography.T
    return np.asarray(mapped[:, :2] / mapped[:, 2:])
