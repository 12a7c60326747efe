"""Telling an object from its ground in a picture that has more than two tones."""

from typing import NamedTuple

import cv2
import numpy as np

from shapedb.config import ReadOptions
from shapedb.errors import InputError
from shapedb.readers.images.foreground import Bytes, above, foreground, unlike_background
from shapedb.readers.images.ground import background_of, border_of, coarse
from shapedb.readers.images.hue import has_coloured_ground, unlike_in_hue, without_false_holes
from shapedb.readers.images.parts import Parts, as_mask, grown, shrunk

# In grey levels: the least that counts as something, above the ripple that JPEG leaves on white.
_FAINTEST = 8
# An edge is sharp if it climbs this share of its height within five pixels. A shadow's does not.
_SHARP = 0.6
_MOST_PATCHES = 2000


class Separated(NamedTuple):
    mask: Bytes
    #: How far each pixel is from the ground's colour.
    contrast: Bytes
    #: Whether the ground is one exact colour, as in a drawing and not in a photograph.
    flat: bool


def drawn_mask(grey: Bytes, options: ReadOptions) -> Bytes | None:
    """The mask of an antialiased drawing: one on an exact ground, with no tone away from its edges. Else None."""
    if grey.ndim == 3 or (border_of(grey) != grey[0, 0]).any():
        return None
    mask = unlike_background(grey, options.polarity)
    faint = as_mask(grey != grey[0, 0])
    return None if cv2.countNonZero(shrunk(faint & ~mask, 1)) else mask


def separate(image: Bytes, options: ReadOptions) -> Separated:
    contrast: Bytes = np.asarray(cv2.absdiff(image, background_of(image)), np.uint8)
    if contrast.ndim == 3:
        contrast = np.maximum(np.maximum(contrast[..., 0], contrast[..., 1]), contrast[..., 2])
    noise = float(np.quantile(border_of(contrast), 0.7))
    # A tightly cropped drawing has little border, but much of it is still exactly paper or exactly ink.
    flat = noise == 0 or (image.ndim == 2 and min(np.mean(coarse(image) == pure) for pure in (0, 255)) > 0.1)
    if options.threshold is not None or options.polarity != "auto":
        return Separated(foreground(image, options), contrast, flat)
    if not flat and min(contrast.shape) >= 48 and cv2.blur(contrast, (5, 5)).max() < 1.5 * noise + 3:
        raise InputError("the image holds only noise or even shading; give --threshold if there is a shape in it")
    coloured = image.ndim == 3 and not flat and has_coloured_ground(image)
    if coloured and (mask := unlike_in_hue(image)) is not None:
        return Separated(mask, contrast, flat)
    mask = foreground(image, options)
    faint = above(contrast if flat else np.asarray(cv2.blur(contrast, (3, 3)), np.uint8), _FAINTEST + 2.5 * noise)
    if noise == 0 and _translucent(faint, contrast):
        return Separated(faint, contrast, flat)
    mask = _with_pale_parts(mask, faint, contrast)
    if image.ndim == 3:
        mask = _without_shadows(mask, image, contrast)
    if not flat:
        mask = without_false_holes(mask, contrast, max(_FAINTEST + 2.5 * noise, cv2.mean(contrast, mask)[0] / 4))
    return Separated(mask, contrast, flat)


def _translucent(faint: Bytes, contrast: Bytes) -> bool:
    """Whether the object's body is of many tones, and not one tone with a blurred edge."""
    tones = contrast[faint > 0]
    if not len(tones):
        return False
    full = np.quantile(tones, 0.97)
    if np.mean(tones > 0.85 * full) > 0.3:
        return False
    graded = shrunk(faint & ~above(contrast, 0.85 * full), 2)
    return cv2.countNonZero(graded) > 0.05 * len(tones)


def _sharpness(patches: Parts, patch: int, contrast: Bytes, others: Bytes) -> tuple[float, float]:
    """The share of a patch's height that its edge with the ground climbs in five pixels, and that height."""
    window, own = patches.window(patch, 6), as_mask(patches.own(patch, 6))
    levels = np.ascontiguousarray(contrast[window])
    height = float(np.median(levels[own > 0]))
    rim = own & ~shrunk(own, 1) & ~grown(others[window], 4)
    if not rim.any():
        return 0, height
    climbs = cv2.morphologyEx(cv2.blur(levels, (2, 2)), cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
    return float(np.median(climbs[rim > 0].astype(np.float32))) / max(height, 1), height


def _with_pale_parts(mask: Bytes, faint: Bytes, contrast: Bytes) -> Bytes:
    """Add what one threshold misses: pale patches and dim objects, known from shading by their sharp edges."""
    pale = grown(shrunk(faint & ~grown(mask, 1), 2), 2)
    if not pale.any():
        return mask
    patches, result = Parts(pale), mask.copy()
    for patch in patches.largest(_MOST_PATCHES):
        window, own = patches.window(patch, 6), as_mask(patches.own(patch, 6))
        sharpness, height = _sharpness(patches, patch, contrast, mask)
        alone = not (grown(own, 2) & mask[window]).any()
        # A soft patch on its own is a dim object if it is well above the faintest that counts.
        dim = alone and height > 3 * _FAINTEST and sharpness > _SHARP / 2
        if not patches.on_edge[patch] and (dim or (sharpness > _SHARP and height > 1.5 * _FAINTEST)):
            result[window] |= grown(own, 2) & as_mask(contrast[window] > height / 2)
    return result


def _without_shadows(mask: Bytes, image: Bytes, contrast: Bytes) -> Bytes:
    """Take away soft-edged patches of the ground's own hue from beside a coloured object."""
    if np.ptp(coarse(image), axis=2).max() < 3 * _FAINTEST or (coloured := unlike_in_hue(image)) is None:
        return mask
    plain = mask & ~coloured
    patches, result = Parts(grown(shrunk(plain, 1), 1)), mask.copy()
    for patch in patches.largest(_MOST_PATCHES):
        if patches.area[patch] >= 50 and 0 < _sharpness(patches, patch, contrast, coloured)[0] < _SHARP:
            window = patches.window(patch, 6)
            result[window] &= ~(grown(as_mask(patches.own(patch, 6)), 3) & plain[window])
    return result if result.any() else mask
