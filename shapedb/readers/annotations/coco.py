"""COCO annotations: polygons and run-length masks, with y down."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.base import Part
from shapedb.readers.decoding import numbers, objects, wording
from shapedb.readers.images.pixels import mask_shape
from shapedb.readers.polygons import united
from shapedb.shape import Shape, as_points


def parts(document: dict[str, Any]) -> Iterator[Part]:
    categories, images = (
        {wording(item.get("id")): wording(item.get(key)) for item in objects(document.get(table, []), table)}
        for table, key in (("categories", "name"), ("images", "file_name"))
    )
    for place, annotation in enumerate(objects(document["annotations"], "annotations"), 1):
        key, category, image = (wording(annotation.get(name)) for name in ("id", "category_id", "image_id"))
        metadata = {"image": images.get(image) or image, "crowd": annotation.get("iscrowd") == 1}
        build = partial(_shape, annotation.get("segmentation"))
        yield Part(key or str(place), build, categories.get(category) or category, metadata)


def _shape(segmentation: object) -> Shape:
    if isinstance(segmentation, dict):
        return _run_length_shape(segmentation.get("size"), segmentation.get("counts"))
    if not isinstance(segmentation, list) or all(polygon == [] for polygon in segmentation):
        raise InputError("the annotation has no segmentation")
    # Some tools leave out the outer list, so that one polygon's numbers or pairs stand alone.
    alone = not isinstance(segmentation[0], list) or all(
        isinstance(item, list) and len(item) == 2 and not isinstance(item[0], list) for item in segmentation
    )
    polygons = [numbers(each, "polygons").ravel() for each in ([segmentation] if alone else segmentation) if each != []]
    if any(len(polygon) % 2 for polygon in polygons):
        raise InputError("a polygon has an odd number of coordinates")
    return Shape(outlines=united([as_points(polygon.reshape(-1, 2)).conj() for polygon in polygons]))


def _run_length_shape(size: object, counts: object) -> Shape:
    # Decoded here because the C decoder of pycocotools trusts its input.
    sides = numbers(size, "the mask's size")
    if sides.shape != (2,) or sides.min() < 1:
        raise InputError("a mask's size is its height and width")
    height, width = map(int, sides)
    limits.within(height * width, limits.PIXELS, "pixels")
    runs = numbers(_unpack(counts) if isinstance(counts, str) else counts, "run lengths")
    if runs.ndim != 1 or runs.sum() != height * width or runs.min() < 0 or (runs % 1).any():
        raise InputError(f"the run lengths do not add up to a mask of {height} by {width}")
    # Runs go down the columns. Only the columns that hold the shape are unpacked.
    skipped = int(runs[0]) // height
    runs[0] -= skipped * height
    runs[-1] %= height if len(runs) % 2 else np.inf
    columns = np.repeat(np.resize(np.array([0, 255], np.uint8), len(runs)), runs.astype(np.int64))
    if not columns.any():
        raise InputError("the mask is empty")
    return mask_shape(np.ascontiguousarray(columns.reshape(-1, height).T), skipped + 0.5 - 0.5j)


def _unpack(text: str) -> list[int]:
    """Signed numbers, five bits to a character; from the fourth on, each adds to the one two before."""
    runs: list[int] = []
    value = shift = 0
    for character in text:
        bits = ord(character) - 48
        if not 0 <= bits < 64 or shift > 40:
            raise InputError("the run lengths are not in COCO's encoding")
        value, shift = value | (bits & 31) << shift, shift + 5
        if not bits & 32:
            runs.append(value - (1 << shift if bits & 16 else 0) + (runs[-2] if len(runs) > 2 else 0))
            value = shift = 0
    return runs
