"""Showing a stored shape's photograph, and correcting its outline on it."""

import base64
import threading
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from shapedb.database.connection import Connection
from shapedb.database.reviewing import review_outline
from shapedb.errors import InputError
from shapedb.pictures.photographs import Box, Photograph, photograph
from shapedb.readers.images.single_shape import touches_edge
from shapedb.readers.images.tracing import trace
from shapedb.segmentation.interactive import Stroke, apply_stroke, filled
from shapedb.segmentation.masks import Bytes
from shapedb.shape import Real, Shape
from shapedb.storage.journal import Recording
from shapedb.web import curation_models as models
from shapedb.web.uploads import DECODING

# An outline is corrected at this many pixels on the longer side. It is stored with about 300 to 1,000 points.
_CANVAS_SIDE = 1000
# Around one object of a split picture, the canvas shows this share of its longer side.
_CANVAS_MARGIN = 0.75
_JPEG_QUALITY = 88
_MASKS_KEPT = 16
_EDITING = threading.Lock()


class _Canvas(NamedTuple):
    """A `box` of a photograph, resized to `image`."""

    photo: Photograph
    box: Box
    image: Bytes

    def from_picture(self, points: Real) -> Real:
        return np.asarray((points - self.box[:2] + 0.5) * self._zoom - 0.5)

    def to_picture(self, points: Real) -> Real:
        return np.asarray((points + 0.5) / self._zoom + self.box[:2] - 0.5)

    @property
    def _zoom(self) -> Real:
        return np.asarray(np.array(self.image.shape[1::-1]) / self.box[2:])


def thumbnail(connection: Connection, shape_id: int, side: int) -> models.Canvas | None:
    """The shape's surroundings, `side` pixels long, and its outline. None if it has no photograph."""
    with DECODING:
        photo = photograph(connection, shape_id)
        return None if photo is None else _encoded(_resized(photo, photo.box(), side))


def canvas_of(connection: Connection, shape_id: int) -> models.Canvas:
    """The picture on which a shape's outline is corrected, and that outline."""
    return _encoded(_canvas(connection, shape_id))


def preview(connection: Connection, shape_id: int, strokes: list[models.Stroke]) -> models.Outline:
    """The outline that the strokes would give."""
    return models.Outline(path=_svg_path(_corrected_rings(_canvas(connection, shape_id), strokes)))


def save(connection: Connection, shape_id: int, strokes: list[models.Stroke], recording: Recording) -> int:
    """Store the outline that the strokes give, or accept the stored one if there are none. Returns the shape's id."""
    canvas = _canvas(connection, shape_id)
    if not strokes:
        return review_outline(connection, shape_id, None, recording)
    rings, stored = [canvas.to_picture(ring) for ring in _corrected_rings(canvas, strokes)], canvas.photo.shape
    if not rings:
        raise InputError("nothing is left of the outline; mark the object, or remove the shape")
    shape = Shape(outlines=map(canvas.photo.to_shape, rings))
    shape.unit, shape.pixel_size = stored.unit, stored.pixel_size
    shape.metadata["touches_edge"] = touches_edge(_bbox(np.concatenate(rings)), canvas.photo.pixels) or None
    if "bbox" in stored.metadata:
        aspect = stored.metadata.get("pixel_aspect", 1)
        shape.metadata["bbox"] = _bbox(np.column_stack([shape.points.real, -shape.points.imag / aspect]))
    return review_outline(connection, shape_id, shape, recording)


def _canvas(connection: Connection, shape_id: int) -> _Canvas:
    with DECODING:
        photo = photograph(connection, shape_id)
    if photo is None:
        raise InputError("its picture has been moved or changed, or it was not read from one")
    if photo.shape.loose:
        raise InputError("it is stored as points, and has no outline")
    box = photo.box(whole=True)
    if "bbox" in photo.shape.metadata:
        points = np.concatenate(photo.outlines)
        margin = _CANVAS_MARGIN * np.ptp(points, axis=0).max() + 4
        low = np.clip(points.min(axis=0) - margin, 0, np.array(box[2:]) - 1).astype(int)
        high = np.clip(points.max(axis=0) + margin, low + 1, box[2:]).astype(int)
        box = Box(*low.tolist(), *(high - low).tolist())
    return _resized(photo, box, _CANVAS_SIDE)


def _resized(photo: Photograph, box: Box, side: int) -> _Canvas:
    left, top, width, height = box
    extent = np.array([width, height * photo.original.aspect])
    size = np.maximum(np.rint(extent * side / extent.max()), 1).astype(int).tolist()
    method = cv2.INTER_AREA if size[0] < width else cv2.INTER_LINEAR
    image = cv2.resize(photo.pixels[top : top + height, left : left + width], size, interpolation=method)
    return _Canvas(photo, box, np.asarray(image))


@lru_cache(maxsize=4)
def _masks_by_strokes(outline: bytes, picture_sample: bytes) -> dict[str, Bytes]:
    """The last few masks of one correction, by their strokes as JSON. Each request repeats all the earlier strokes."""
    return {}


def _corrected_rings(canvas: _Canvas, given: list[models.Stroke]) -> list[Real]:
    rings, limits = [canvas.from_picture(ring) for ring in canvas.photo.outlines], canvas.image.shape[1::-1]
    if not given:
        return rings
    strokes = [Stroke(s.tool, np.clip(s.points, -1, limits), s.radius, s.follow_edges) for s in given]
    keys = [""]
    for stroke in given:
        keys.append(keys[-1] + stroke.model_dump_json())
    with _EDITING:
        masks = _masks_by_strokes(np.concatenate(rings).tobytes(), canvas.image[::8, ::8].tobytes())
        known = max((count for count, key in enumerate(keys) if key in masks), default=0)
        mask = masks[keys[known]] if known else filled(rings, canvas.image.shape)
        for count in range(known, len(strokes)):
            mask = masks[keys[count + 1]] = apply_stroke(canvas.image, mask, strokes[count], strokes[:count])
            if len(masks) > _MASKS_KEPT:
                del masks[next(iter(masks))]
    return [np.column_stack([ring.real, -ring.imag]) for ring in trace(mask).outlines]


def _bbox(points: Real) -> list[int]:
    """The left, top, width and height of the pixels inside an outline, which runs half a pixel outside them."""
    low, high = np.maximum(np.rint(points.min(axis=0) + 0.5), 0), np.rint(points.max(axis=0) + 0.5)
    return [int(value) for value in (*low, *(high - low))]


def _svg_path(rings: list[Real]) -> str:
    return "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in ring.tolist()) + "Z" for ring in rings)


def _encoded(canvas: _Canvas) -> models.Canvas:
    """A canvas as a new JPEG, which has none of its file's metadata, and the stored outline on it."""
    jpeg = cv2.imencode(".jpg", canvas.image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()
    rows, columns = canvas.image.shape[:2]
    path = _svg_path([canvas.from_picture(ring) for ring in canvas.photo.outlines])
    image = f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"
    return models.Canvas(image=image, width=columns, height=rows, path=path)
