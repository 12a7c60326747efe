"""From pixels of any depth and any channels to the grey or colour picture that is to be separated."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.config import ReadOptions
from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.images.foreground import Bytes, as_bytes
from shapedb.readers.images.ground import coarse
from shapedb.readers.images.parts import as_mask, filled, shrunk

# In levels of a channel: how far an emblem's colour is from its badge's.
_EMBLEM_CONTRAST = 80


def check_pixels(pixels: NDArray[Any]) -> None:
    """Refuse an array that is no picture, or too large a one."""
    if pixels.ndim not in (2, 3) or pixels.size == 0 or pixels.dtype.kind not in "biuf" or pixels[0, 0].size > 4:
        raise InputError(f"expected a grey or colour image, not {pixels.dtype} of shape {pixels.shape}")
    limits.within(pixels.shape[0] * pixels.shape[1], limits.PIXELS, "pixels")


def channel_number(channel: int | str, names: list[str]) -> int:
    known = [name.casefold() for name in names]
    if isinstance(channel, str) and channel.casefold() in known:
        return known.index(channel.casefold())
    if isinstance(channel, int) and 0 <= channel < len(names):
        return channel
    listed = ", ".join(f"{number} ({name})" if name else str(number) for number, name in enumerate(names))
    raise InputError(f"it has no channel {channel!r}; its channels are {listed}")


def selected(pixels: NDArray[Any], options: ReadOptions) -> NDArray[Any]:
    """The box and the channel that the options ask for."""
    if options.channel is not None:
        planes = np.atleast_3d(pixels)
        names = ["grey", "alpha"] if planes.shape[2] <= 2 else ["red", "green", "blue", "alpha"]
        pixels = planes[..., channel_number(options.channel, names[: planes.shape[2]])]
    if options.crop is not None:
        left, top, width, height = options.crop
        if top >= pixels.shape[0] or left >= pixels.shape[1]:
            raise InputError(f"--crop lies outside the image, which is {pixels.shape[1]} x {pixels.shape[0]} pixels")
        pixels = pixels[top : top + height, left : left + width]
    return pixels


def without_hot_pixels(pixels: NDArray[Any]) -> NDArray[Any]:
    """Replace lone pixels that are so far out of range that they would flatten everything else."""
    if pixels.dtype == bool or min(pixels.shape[:2]) < 16 or pixels.shape[2:] not in ((), (3,)):
        return pixels
    levels = np.ascontiguousarray(pixels, None if pixels.dtype in (np.uint8, np.uint16) else np.float32)
    span = float(levels.max()) - float(levels.min())
    if not np.isfinite(span) or (np.ptp(coarse(levels)) > 0.9 * span > 0 and pixels.dtype == np.uint8):
        return pixels
    calm = cv2.medianBlur(levels, 3)
    low, high = float(calm.min()), float(calm.max())
    if not 0 < high - low < span / 3:
        return pixels
    wild = (levels > 2 * high - low) | (levels < 2 * low - high)
    # Thin lines vanish under a median too, but their pixels have neighbours.
    crowded = cv2.boxFilter(wild.view(np.uint8), -1, (3, 3), normalize=False)[wild] > 2
    return pixels if not wild.any() or crowded.mean() > 0.5 else np.where(wild, calm, levels)


def badge(pixels: NDArray[Any]) -> Bytes | None:
    """For a plain opaque badge with an emblem on it: the mask that it would give when printed on white."""
    image = as_bytes(pixels, absolute=False)
    alpha = image[..., 3]
    grid = coarse(image)
    colours = grid[..., :3][grid[..., 3] > 127]
    if len(colours) == grid[..., 3].size or (colours == colours[:1]).all():  # The usual cases, told cheaply.
        return None
    opaque = as_mask(alpha > alpha.max() // 2)
    if not 0 < cv2.countNonZero(opaque) <= 0.9 * opaque.size:
        return None
    inner = shrunk(opaque, 2)
    sample = coarse(image)[coarse(inner) > 0][:, :3]
    if len(sample) < 50 or np.ptp(sample, axis=0).max() < _EMBLEM_CONTRAST:
        return None
    hull = cv2.convexHull(cv2.findNonZero(opaque))
    if cv2.countNonZero(filled(opaque)) < 0.93 * cv2.contourArea(hull):
        return None  # The silhouette has a shape of its own.
    rim = image[(inner & ~shrunk(inner, 2)) > 0][:, :3]
    field = np.median(rim, axis=0).astype(np.int16)
    unlike = np.abs(image[..., :3] - field).max(axis=2)
    emblem = as_mask(unlike > max(np.quantile(unlike[inner > 0], 0.99) / 2, _EMBLEM_CONTRAST / 2)) & inner
    area = cv2.countNonZero(emblem)
    if area < 0.01 * cv2.countNonZero(inner) or np.mean(np.abs(rim - field).max(axis=1) < _EMBLEM_CONTRAST) < 0.85:
        return None
    # A cut-out photograph shades from one colour to another, where print has sharp edges.
    steps = cv2.morphologyEx(unlike, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
    if np.median(steps[(emblem & ~shrunk(emblem, 1)) > 0]) < _EMBLEM_CONTRAST:
        return None
    return emblem if field.min() > 255 - _EMBLEM_CONTRAST / 2 else opaque & ~emblem
