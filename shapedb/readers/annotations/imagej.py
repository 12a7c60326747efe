"""ImageJ regions of interest, with y down."""

import logging
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import shapely
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading, parsing
from shapedb.readers.polygons import area_of, ellipse, rectangle, rings_of
from shapedb.shape import Complex, Shape, as_points, coordinates

logging.getLogger("roifile").setLevel(logging.CRITICAL)

_STEPS = np.linspace(0, 1, 17)[1:, None]
_LINES = (ROI_TYPE.LINE, ROI_TYPE.FREELINE, ROI_TYPE.POLYLINE, ROI_TYPE.ANGLE)


def read_roi(data: bytes, reading: Reading) -> Iterator[Part]:
    yield Part("", partial(region_shape, lambda: data))


def region_shape(load: Callable[[], bytes]) -> Shape:
    with parsing("as an ImageJ ROI"):
        data = load()
        if not data.startswith(b"Iout"):
            raise InputError("this is not an ImageJ ROI")
        roi = ImagejRoi.frombytes(data)
        limits.within(roi.n_coordinates, limits.POINTS, "points")
        shape = _figure(roi)
    shape.metadata = {"roi": roi.name} if roi.name else {}
    return shape


def _figure(roi: ImagejRoi) -> Shape:
    if roi.multi_coordinates is not None:
        return Shape(outlines=_subpaths(roi.multi_coordinates.tolist()))
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        box = (roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top)
        left, top, width, height = (roi.xd, roi.yd, roi.widthd, roi.heightd) if roi.widthd else box
        corner, diagonal = complex(left, -top), complex(width, -height)
        if roi.roitype == ROI_TYPE.OVAL:
            return Shape(outlines=[ellipse(corner + diagonal / 2, width / 2, height / 2)])
        outline = rectangle(corner, corner + diagonal)
        if (radius := 0.4999 * min(roi.rounded_rect_arc_size, width, height)) > 0:
            return Shape(outlines=rings_of(shapely.buffer(area_of([outline]).buffer(-radius), radius)))
        return Shape(outlines=[outline])
    points = as_points(roi.coordinates()).conj()
    if roi.roitype == ROI_TYPE.POINT:
        return Shape(points)
    if roi.options & ROI_OPTIONS.SPLINE_FIT and roi.roitype not in (ROI_TYPE.LINE, ROI_TYPE.ANGLE):
        points = _spline(points, closed=roi.roitype not in _LINES)
    return Shape(strokes=[points]) if roi.roitype in _LINES else Shape(outlines=[points])


def _spline(knots: Complex, *, closed: bool) -> Complex:
    """ImageJ's "Fit Spline": a cubic whose parameter grows by the square root of each chord."""
    from scipy.interpolate import CubicSpline

    knots = np.append(knots, knots[0]) if closed else knots
    knots = np.asarray(knots[np.append(True, np.diff(knots) != 0)])
    if len(knots) < 3 + closed:
        return knots
    limits.within(len(knots) * len(_STEPS), limits.POINTS, "points along its spline")
    at_knots = np.append(0, np.sqrt(np.abs(np.diff(knots))).cumsum())
    along = np.append(0, (at_knots[:-1] + _STEPS * np.diff(at_knots)).T)
    curve = CubicSpline(at_knots, coordinates(knots), bc_type="periodic" if closed else "natural")(along)
    return as_points(curve[:-1] if closed else curve)


def _subpaths(path: list[float]) -> list[Complex]:
    """Flatten a Java path: move, line, quadratic curve, cubic curve and close are 0 to 4."""
    outlines: list[list[complex]] = []
    place = 0
    while place < len(path):
        count = {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}[int(path[place])]
        controls = [complex(path[place + 1 + 2 * i], -path[place + 2 + 2 * i]) for i in range(count)]
        if path[place] == 0:
            outlines.append([])
        if count > 1:  # De Casteljau's algorithm
            curve = np.array([[outlines[-1][-1], *controls]])
            for _ in range(count):
                curve = curve[:, :-1] * (1 - _STEPS) + curve[:, 1:] * _STEPS
            controls = curve[:, 0].tolist()
        outlines[-1] += controls
        place += 1 + 2 * count
    return [np.array(outline) for outline in outlines]
