"""Telling a shape from its background."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.config import ReadOptions
from shapedb.errors import InputError
from shapedb.readers.images.ground import GRID, background_of, coarse
from shapedb.readers.images.ground import border_of as border_of

Bytes: TypeAlias = NDArray[np.uint8]

_BLANK = "the image is blank"
# An opaque area that fills more of the image than this is a card that the shape is printed on.
_CARD = 0.9


def as_bytes(pixels: NDArray[Any], *, absolute: bool) -> Bytes:
    """Any depth as 8 bits: over the type's own range if `absolute`, else over the range that is used."""
    if pixels.ndim == 3 and pixels.shape[2] <= 2:
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels[..., [0, 0, 0, 1]]
    if pixels.dtype == bool:
        return np.ascontiguousarray(pixels).view(np.uint8) * np.uint8(255)
    if pixels.dtype == np.uint8 and not (absolute and pixels.max() <= 1):
        return np.ascontiguousarray(pixels)
    if pixels.ndim == 3 and pixels.shape[2] == 4:
        opacity = pixels[..., 3] * np.float32(255 / max(float(pixels[..., 3].max()), 1e-9))
        return np.dstack([as_bytes(pixels[..., :3], absolute=absolute), opacity.clip(0, 255).astype(np.uint8)])
    low, high = float(pixels.min()), float(pixels.max())
    if not np.isfinite(high - low):
        raise InputError("the image holds NaN or infinite values")
    if absolute and low >= 0 and high <= 1:
        low, high = 0, 1
    elif absolute and pixels.dtype.itemsize == 2 and pixels.dtype.kind == "u":
        low, high = 0, 65535
    result = np.empty(pixels.shape, np.uint8)
    for start in range(0, len(pixels), 256):  # In strips, to bound memory.
        strip = pixels[start : start + 256].astype(np.float64)
        result[start : start + 256] = np.rint((strip - low) * (255 / max(high - low, 1e-300)))
    return result


def foreground(pixels: NDArray[Any], options: ReadOptions) -> Bytes:
    """255 where the shape is, and 0 elsewhere, by one threshold."""
    image, options = flattened(pixels, options)
    if options.threshold is None:
        clean = clean_mask(image, options.polarity)
        return unlike_background(image, options.polarity) if clean is None else clean
    mask = _shape_side(image, min(int(options.threshold * 255), 254), options.polarity)
    if not 0 < cv2.countNonZero(mask) < mask.size:
        raise InputError("every pixel is on one side of the threshold")
    return mask


def flattened(pixels: NDArray[Any], options: ReadOptions) -> tuple[Bytes, ReadOptions]:
    """8-bit grey where that loses nothing, or else colour; and the options, with any polarity that this settles."""
    image = as_bytes(pixels, absolute=options.threshold is not None)
    light = pixels.dtype == bool and options.polarity == "auto" and pixels.ndim == 2 and not border_of(pixels).all()
    if image.ndim == 3:
        image, light = without_alpha(image, options)
    if image.ndim == 3:
        plain = options.polarity != "auto" or options.threshold is not None
        image = brightness(image) if plain else _two_colours_as_grey(image)
    return image, _with_light_shape(options) if light else options


@lru_cache(maxsize=16)
def _with_light_shape(options: ReadOptions) -> ReadOptions:
    return replace(options, polarity="light")


def clean_mask(image: Bytes, polarity: str) -> Bytes | None:
    """The mask of a picture that has two tones, apart from its edges; None for any other."""
    level = _clean_level(image) if image.ndim == 2 else None
    return None if level is None else _shape_side(image, level, polarity)


def two_toned(grey: Bytes) -> bool:
    return _clean_level(grey) is not None


def _shape_side(grey: Bytes, level: float, polarity: str) -> Bytes:
    dark = polarity == "dark" or (polarity == "auto" and _fills_border(grey, int(level)))
    return np.asarray(cv2.threshold(grey, level, 255, cv2.THRESH_BINARY_INV if dark else cv2.THRESH_BINARY)[1])


def without_alpha(image: Bytes, options: ReadOptions) -> tuple[Bytes, bool]:
    """The opacity and True where that holds the shape; else the colours, as grey if they are."""
    colours = image[..., :3]
    if image.shape[2] == 4 and not image[..., 3].any():
        raise InputError(_BLANK)
    if image.shape[2] == 4 and image[..., 3].min() < image[..., 3].max() * 0.9:
        alpha = np.ascontiguousarray(image[..., 3])
        opaque = alpha > alpha.max() // 2
        on_card = opaque.mean() > _CARD or options.polarity != "auto"
        if not on_card or np.ptp(colours[opaque], axis=0).max() < 64:
            return alpha, True
        card = np.median(coarse(colours)[coarse(opaque)], axis=0) if coarse(opaque).any() else 255
        backdrop = {"auto": card, "dark": 255, "light": 0}[options.polarity]
        colours = np.where(opaque[..., None], colours, np.uint8(backdrop))
    if all(np.array_equal(some[..., 0], some[..., other]) for some in (coarse(colours), colours) for other in (1, 2)):
        colours = colours[..., 0]
    return np.ascontiguousarray(colours), False


def brightness(image: Bytes) -> Bytes:
    return image if image.ndim == 2 else np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY))


def ink(pixels: NDArray[Any], options: ReadOptions) -> NDArray[np.float32]:
    """For grey mode: how far each pixel is from the background, toward the shape's side."""
    if pixels.ndim == 2:
        levels, polarity = pixels.astype(np.float32), options.polarity
    else:
        image = as_bytes(pixels, absolute=False)
        image, in_alpha = without_alpha(image, options) if image.ndim == 3 else (image, False)
        levels, polarity = brightness(image).astype(np.float32), "light" if in_alpha else options.polarity
    if not np.isfinite(levels).all():
        raise InputError("the image holds NaN or infinite values")
    low, high, edge = levels.min(), levels.max(), border_of(levels)
    background = np.median(edge)
    wobble = 4 * np.median(np.abs(edge - background))
    if wobble > 0.15 * (high - low):  # A photograph: there is no plain background, so light is mass.
        background, wobble = (high if polarity == "dark" else low), 0
    if polarity == "dark" or (polarity == "auto" and background > (low + high) / 2):
        levels, background = -levels, -background
    return np.asarray(np.maximum(levels - background - wobble, 0))


def _fills_border(grey: Bytes, level: int) -> bool:
    # Corners count extra: a shape that is cropped tightly touches the sides, but seldom the corners.
    corners = 255 * sum(grey.item(row, column) > level for row in (0, -1) for column in (0, -1))
    edge = border_of(grey) > level
    return bool(0.8 * np.count_nonzero(edge) / len(edge) + 0.2 * corners / (4 * 255) > 0.5)


def above(image: Bytes, level: float) -> Bytes:
    return np.asarray(cv2.threshold(image, level, 255, cv2.THRESH_BINARY)[1])


def _two_colours_as_grey(image: Bytes) -> Bytes:
    """The channel that best parts an image of just two colours; any other image as it is."""
    if len(np.unique(coarse(image)[..., 0])) > 2:  # Spares a photograph the full test.
        return image
    low, high = image.min(axis=0).min(axis=0), image.max(axis=0).max(axis=0)
    channel = np.ascontiguousarray(image[..., (high - low).argmax()])
    palette = np.zeros((256, 3), np.uint8)
    palette[coarse(channel)] = coarse(image)
    plain = len(np.unique(coarse(channel))) == 2 and np.array_equal(palette[channel], image)
    return channel if plain else image


def _clean_level(grey: Bytes) -> float | None:
    """The middle level of an image that has two tones, apart from its edges; None for any other."""
    low, high = float(grey.min()), float(grey.max())
    if low == high:
        raise InputError(_BLANK)
    margin = (high - low) / 8
    between = cv2.countNonZero(cv2.inRange(grey, (int(low + margin) + 1,), (int(high - margin),)))
    light = np.count_nonzero(grey > int(high - margin)) if between else 0
    return (low + high) / 2 if between <= 0.25 * min(grey.size - between - light, light) else None


def _split(levels: Bytes) -> float:
    """Halfway between the usual levels of Otsu's two classes, where an antialiased edge lies."""
    level = cv2.threshold(levels, 0, 255, cv2.THRESH_OTSU)[0]
    counts = cv2.calcHist([levels], [0], None, [256], [0, 256]).ravel().astype(np.float64).cumsum()
    below = counts[int(level)]
    middle = np.searchsorted(counts, [below / 2, (below + counts[-1]) / 2]).mean()
    # A shape of several tones has a high median, which must not cut off the faint ones.
    return float(min(middle, max(level, middle * 0.8)))


def unlike_background(image: Bytes, polarity: str) -> Bytes:
    """Threshold the difference from a smooth model of the background, which follows uneven light."""
    if (image == image[0, 0]).all():
        raise InputError(_BLANK)
    background: Any = background_of(image)
    darker, lighter = cv2.subtract(background, image), cv2.subtract(image, background)
    difference: Any = {"dark": darker, "light": lighter}.get(polarity, cv2.max(darker, lighter))
    if difference.ndim == 3:
        difference = np.maximum(np.maximum(difference[..., 0], difference[..., 1]), difference[..., 2])
    light = brightness(background)
    if (
        sum(cv2.sumElems(darker)) > sum(cv2.sumElems(lighter)) and light.min() > 16
    ):  # Ink takes a share of the light that falls on it.
        difference = cv2.divide(difference, light, scale=float(light.min() / 2 + light.max() / 2))
    if difference.max() <= 0.1 * np.ptp(image):
        # The model has explained everything: the image is smooth, or the shape is on the other side.
        grey = brightness(image) if np.ptp(brightness(image)) else image.max(axis=2)
        return _shape_side(grey, _split(grey), polarity)
    level = _split(difference)
    sample = coarse(difference)
    noisy = 2 * np.count_nonzero(sample) >= sample.size and level < 12 * np.median(sample)
    if noisy and min(image.shape[:2]) >= 48 and _roughness(difference, level) > 0.02:
        difference = cv2.GaussianBlur(difference, (5, 5), 0)
        level = _split(difference)
        if level < 3 * np.median(coarse(difference)) and _roughness(difference, level) > 0.08:
            raise InputError("the image holds only noise; give --threshold if there is a shape in it")
    return above(difference, level)


def _roughness(levels: Bytes, level: float) -> float:
    """The share of pixels that the threshold parts from their right-hand neighbour."""
    mask = levels[:: len(levels) // GRID + 1] > level
    return float(np.mean(mask[:, 1:] != mask[:, :-1]))
