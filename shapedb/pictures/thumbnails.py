"""Drawings that are small enough for thousands to share a map."""

from collections.abc import Iterable

import cv2
import numpy as np

from shapedb.shape import Complex, Shape

#: A thumbnail lies within this distance of the origin.
RADIUS = 100
_TOLERANCE = 0.8
_MOST_DOTS, _MOST_RINGS = 200, 60
# The golden angle keeps the hues of neighbouring numbers far apart, however many there are.
_FIRST_HUE, _HUE_STEP = 205, 137.508


def hue(number: int) -> int:
    """A group's colour, in degrees."""
    return round(_FIRST_HUE + number * _HUE_STEP) % 360


def polylines(lines: Iterable[Complex], *, closed: bool) -> str:
    """SVG path data for lines at their own scale, with y down."""
    return "".join(
        "M" + " ".join(f"{z.real:.1f} {-z.imag:.1f}" for z in line.tolist()) + "Z" * closed for line in lines
    )


def thumbnail(shape: Shape) -> str:
    """SVG path data for a shape as it lay in its source."""
    x, y = shape.points.real, shape.points.imag
    middle = complex(x.min() + x.max(), y.min() + y.max()) / 2
    return small_path(shape, middle, float(np.abs(shape.points - middle).max()))


def small_path(shape: Shape, middle: complex, radius: float) -> str:
    """Path data in whole numbers with y down, where `radius` becomes RADIUS. Loose points are strokes of no length."""

    def fitted(points: Complex) -> np.ndarray:
        moved = (points - middle) * (RADIUS / radius)
        return np.column_stack([moved.real, -moved.imag]).astype(np.float32)

    def numbers(points: np.ndarray) -> str:
        return " ".join(map(str, np.rint(points).astype(int).ravel().tolist()))

    if shape.loose:
        points = shape.points if shape.weights is None else shape.points[shape.weights >= shape.weights.max() / 4]
        return "".join(
            f"M{numbers(dot)}h0" for dot in fitted(np.random.default_rng(0).permutation(points)[:_MOST_DOTS])
        )
    rings = (cv2.approxPolyDP(fitted(ring), _TOLERANCE, closed=True) for ring in shape.outlines[:_MOST_RINGS])
    return "".join(f"M{numbers(ring)}Z" for ring in rings)
