"""From an array of pixels to shapes: one, or one for each object or each value."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shapedb.errors import InputError
from shapedb.moments.grey import image_points
from shapedb.readers.base import Part, Reading, refused
from shapedb.readers.images import regions
from shapedb.readers.images.foreground import Bytes, ink
from shapedb.readers.images.parts import as_mask, filled
from shapedb.readers.images.preparing import check_pixels, selected
from shapedb.readers.images.tracing import trace
from shapedb.readers.images.whole import masked, narrowed, narrows, touches_edge, whole_shape
from shapedb.shape import Shape

# Grey images are averaged down to this many pixels.
_GREY_PIXELS = 1 << 20


def image_parts(pixels: NDArray[Any], reading: Reading, page: str = "") -> Iterator[Part]:
    check_pixels(pixels)
    options = reading.options
    x, y = options.crop[:2] if options.crop else (0, 0)
    try:
        pixels = selected(pixels, options)
        split = regions.values if options.split == "labels" else regions.objects
        found = None if options.split == "none" else split(pixels, options)
    except InputError as error:
        yield refused(page, error)
        return
    if found is None:
        yield Part(page, partial(_whole, pixels, reading, x - 1j * y))
        return
    kept = [each for each in found.found if not (options.drop_edge and touches_edge(each[2], pixels))]
    if not kept:
        yield refused(page, InputError("--drop-edge, --min-area or --ignore-value leaves nothing of it"))
    levels = ink(pixels, options) if reading.grey and options.split != "labels" else None
    for key, number, box in kept:
        left, top, width, height = box
        window = np.s_[top : top + height, left : left + width]
        own, origin = partial(_equal, found.numbered[window], number), left + x - 1j * (top + y)
        build = partial(_region, own, None if levels is None else levels[window], origin, options.fill)
        metadata: dict[str, Any] = {"bbox": [left + x, top + y, width, height]}
        if touches_edge(box, pixels):
            metadata["touches_edge"] = True
        yield Part(f"{page}/{key}" if page else key, build, None, metadata, tuple(found.warnings))


def mask_shape(mask: Bytes, origin: complex = 0) -> Shape:
    """The outlines of a mask of 0 and 255, whose top left pixel is at `origin`."""
    outlines = trace(mask)
    if not outlines:
        raise InputError("the image is blank")
    return Shape(outlines=[outline + origin for outline in outlines])


def _whole(pixels: NDArray[Any], reading: Reading, origin: complex) -> Shape:
    options = reading.options
    if not reading.grey:
        return whole_shape(pixels, options, origin)
    levels = ink(pixels, options)
    if narrows(options):
        levels = levels * (narrowed(masked(pixels, options).mask, options) > 0)
    return _grey_shape(levels, origin)


def _grey_shape(levels: NDArray[np.float32], origin: complex) -> Shape:
    step = int(np.ceil(np.sqrt(levels.size / _GREY_PIXELS)))
    if step > 1:
        padded = np.pad(levels, [(0, -size % step) for size in levels.shape])
        levels = padded.reshape(len(padded) // step, step, -1, step).mean(axis=(1, 3))
    points, weights = image_points(levels)
    return Shape(points * step + (step - 1) * (0.5 - 0.5j) + origin, weights=weights)


def _region(own: Callable[[], Bytes], levels: NDArray[np.float32] | None, origin: complex, fill: bool) -> Shape:
    mask = filled(own()) if fill else own()
    return mask_shape(mask, origin) if levels is None else _grey_shape(levels * (mask > 0), origin)


def _equal(numbered: NDArray[Any], number: int) -> Bytes:
    return as_mask(numbered == number)
