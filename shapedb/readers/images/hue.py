"""Telling an object from its ground by colour, which a shadow does not change."""

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.readers.images.foreground import Bytes, above
from shapedb.readers.images.ground import border_of, coarse
from shapedb.readers.images.parts import Parts, filled

# Light multiplies the channels, so it shifts their logarithms alike. The offset calms the noise of dark pixels.
_LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 8)
# Two axes of hue, and brightness at a weight that lets black and white count, but not shade.
_AXES = np.array([[0.707, -0.707, 0], [0.408, 0.408, -0.816], [0.07, 0.07, 0.07]], np.float32)
_GROUND_COLOURS = 4
# Distances are kept as bytes: this many levels times their square root.
_LEVELS = 160
# The least difference in hue that is colour, and not a tint or noise.
_COLOURFUL = 0.3


def _log_colour(image: Bytes) -> NDArray[np.float32]:
    return np.asarray(cv2.transform(cv2.LUT(image, _LOGARITHM), _AXES))


def has_coloured_ground(image: Bytes) -> bool:
    edge = _log_colour(border_of(coarse(image))[None])[0]
    return bool(np.median(np.hypot(edge[:, 0], edge[:, 1])) > _COLOURFUL)


def _ground_colours(edge: NDArray[np.float32]) -> NDArray[np.float32]:
    """Centres of clusters of the border's colours, but for those of an object that reaches the border."""
    ordered = edge[np.argsort(edge[:, 2])]
    centres = np.array([np.median(group, axis=0) for group in np.array_split(ordered, _GROUND_COLOURS)])
    for _ in range(5):
        nearest = np.linalg.norm(edge[:, None] - centres, axis=2).argmin(axis=1)
        centres = np.array([edge[nearest == each].mean(axis=0) for each in np.unique(nearest)])
    shares = np.unique(nearest, return_counts=True)[1] / len(edge)
    alike = np.linalg.norm(centres - centres[shares.argmax()], axis=1) < 1.5 * _COLOURFUL
    return np.asarray(centres[alike | (shares > 0.25)])


def unlike_in_hue(image: Bytes) -> Bytes | None:
    """Where the colour is none of the ground's. None if nothing stands out by colour."""
    colours = _log_colour(image)
    nearest = np.full(image.shape[:2], np.inf, np.float32)
    for centre in _ground_colours(border_of(coarse(colours))):
        gap = cv2.transform(colours, np.c_[np.eye(3), -centre])
        np.minimum(nearest, cv2.transform(gap * gap, np.ones((1, 3))), out=nearest)
    distance: Bytes = np.asarray(cv2.convertScaleAbs(np.sqrt(np.sqrt(nearest)), alpha=_LEVELS), np.uint8)
    level = cv2.threshold(distance, 0, 255, cv2.THRESH_OTSU)[0]
    mask = above(distance, level)
    ground = float(np.quantile(border_of(distance), 0.75))
    if cv2.mean(distance, mask)[0] < max(_LEVELS * np.sqrt(0.7 * _COLOURFUL), 2 * ground):
        return None
    return without_false_holes(mask, distance, (level + ground) / 2)


def without_false_holes(mask: Bytes, distance: Bytes, level: float) -> Bytes:
    """Fill the holes through which the ground does not show: glints, and patches that only resemble it."""
    solid = filled(mask)
    holes = Parts(solid & ~mask)
    inside = holes.numbered > 0
    ground = np.bincount(holes.numbered[inside], distance[inside] <= level, len(holes) + 1)[1:]
    return mask | holes.mask(ground < 0.4 * holes.area)
