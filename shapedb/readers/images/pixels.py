"""From an array of pixels to shapes: one, or one for each object or each value."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.errors import InputError
from shapedb.moments.grey import image_points
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading
from shapedb.readers.images.foreground import Bytes, border_of, foreground, ink
from shapedb.readers.images.tracing import speck_limit, trace
from shapedb.shape import Shape

# Grey images are averaged down to this many pixels.
_GREY_PIXELS = 1 << 20
# How many times over the boxes of a label image's values may cover it. Each box costs its area.
_MOST_OVERLAP = 100


def image_parts(pixels: NDArray[Any], reading: Reading, page: str = "") -> Iterator[Part]:
    if pixels.ndim not in (2, 3) or pixels.size == 0 or pixels.dtype.kind not in "biuf" or pixels[0, 0].size > 4:
        raise InputError(f"expected a grey or colour image, not {pixels.dtype} of shape {pixels.shape}")
    limits.within(pixels.shape[0] * pixels.shape[1], limits.PIXELS, "pixels")
    if reading.options.split == "none":
        yield Part(page, partial(_whole, pixels, reading))
        return
    try:
        regions = _objects(pixels, reading) if reading.options.split == "objects" else _values(pixels)
    except InputError as error:
        yield Part(page, partial(refuse, error))
        return
    numbered, found = regions
    levels = ink(pixels, reading.options) if reading.grey and reading.options.split == "objects" else None
    for key, number, (left, top, width, height) in found:
        window = np.s_[top : top + height, left : left + width]
        build = partial(_region, numbered[window], number, None if levels is None else levels[window], left - 1j * top)
        yield Part(f"{page}/{key}" if page else key, build, None, {"bbox": [left, top, width, height]})


def refuse(error: InputError) -> Shape:
    """Stands in for the builder of a part that is known to be bad."""
    raise error


def mask_shape(mask: Bytes, origin: complex = 0) -> Shape:
    """The outlines of a mask of 0 and 255, whose top left pixel is at `origin`."""
    outlines = trace(mask)
    if not outlines:
        raise InputError("the image is blank")
    return Shape(outlines=[outline + origin for outline in outlines])


def _whole(pixels: NDArray[Any], reading: Reading) -> Shape:
    if reading.grey:
        return _grey_shape(ink(pixels, reading.options), 0)
    return mask_shape(foreground(pixels, reading.options))


def _grey_shape(levels: NDArray[np.float32], origin: complex) -> Shape:
    step = int(np.ceil(np.sqrt(levels.size / _GREY_PIXELS)))
    if step > 1:
        padded = np.pad(levels, [(0, -size % step) for size in levels.shape])
        levels = padded.reshape(len(padded) // step, step, -1, step).mean(axis=(1, 3))
    points, weights = image_points(levels)
    return Shape(points * step + (step - 1) * (0.5 - 0.5j) + origin, weights=weights)


def _region(numbered: NDArray[Any], number: int, levels: NDArray[np.float32] | None, origin: complex) -> Shape:
    if levels is not None:
        return _grey_shape(levels * (numbered == number), origin)
    return mask_shape((numbered == number) * np.uint8(255), origin)


# An image of region numbers, and for each region its key, its number and its box.
_Regions = tuple[NDArray[Any], list[tuple[str, int, list[int]]]]


def _objects(pixels: NDArray[Any], reading: Reading) -> _Regions:
    _, numbered, stats, _ = cv2.connectedComponentsWithStats(foreground(pixels, reading.options))
    areas = stats[1:, cv2.CC_STAT_AREA]
    if not len(areas):
        raise InputError("the image is blank")
    kept = np.flatnonzero(areas >= max(speck_limit(areas), min(12, areas.max()))) + 1
    limits.within(len(kept), limits.SHAPES, "objects")
    kept = kept[np.lexsort((stats[kept, 0], stats[kept, 1]))]
    return numbered, [(str(place), number, stats[number, :4].tolist()) for place, number in enumerate(kept.tolist(), 1)]


def _values(pixels: NDArray[Any]) -> _Regions:
    from skimage.measure import regionprops

    coloured = pixels.ndim == 3 and pixels.shape[2] >= 3 and np.ptp(pixels[..., :3], axis=2).any()
    if coloured and pixels.dtype == np.uint8:
        visible = pixels[..., 3] > 0 if pixels.shape[2] == 4 else True
        pixels = (pixels[..., :3] @ np.array([1 << 16, 1 << 8, 1], np.int32)) * visible
    elif pixels.ndim == 3 and not coloured:
        pixels = pixels[..., 0]
    values = np.unique(pixels)
    if pixels.ndim == 3 or (values.dtype.kind == "f" and not (np.isfinite(values) & (values == np.rint(values))).all()):
        raise InputError("a label image holds whole numbers or 8-bit colours")
    if len(values) == 1:
        raise InputError("the image is blank")
    limits.within(len(values) - 1, limits.SHAPES, "values")
    edge, counts = np.unique(border_of(pixels), return_counts=True)
    background = 0 if 0 in values and not coloured else edge[counts.argmax()]
    numbered = np.searchsorted(values, pixels).astype(np.int32) + 1
    found, covered = [], 0
    for region in regionprops(numbered):
        top, left, bottom, right = region.bbox
        if (covered := covered + (right - left) * (bottom - top)) > _MOST_OVERLAP * numbered.size:
            raise InputError("its values are scattered all over it, so it is a picture and not a label image")
        if (value := values[region.label - 1]) != background:
            key = f"{int(value):06x}" if coloured else str(int(value))
            found.append((key, region.label, [left, top, right - left, bottom - top]))
    return numbered, found
