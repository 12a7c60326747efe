"""What a file's coordinates mean: degrees, a map's plane or an image's pixels. A file has one such frame."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from shapedb.config import Unit
from shapedb.errors import ShapeDBError, require
from shapedb.readers.base import Reading, parsing, sized
from shapedb.shape import Complex, Shape

_DEGREES = re.compile(r"CRS84|CRS83|\b4[0-9]{3}\b|^\s*GEOG", re.IGNORECASE)
_CODE = re.compile(r"EPSG\D{1,12}?(?:[\d.]+[:/])?(\d{4,6})\b", re.IGNORECASE)
# What would let PROJ open a file that the text names.
_NAMES_A_FILE = re.compile(r"PROJ4|PARAMETERFILE|\+|PROJ[ -]|grid(s|file)", re.IGNORECASE)
# A map whose scale is off by more than this, as Web Mercator's is, does not give real sizes as it stands.
_TRUE_SCALE = 0.01


class Frame(NamedTuple):
    #: "globe", "plane", or "image", which has y down.
    kind: str
    warnings: tuple[str, ...] = ()
    #: For a map: the metres in a step of 1, and the projection where it is known.
    metres: float | None = None
    projection: Any = None

    def sized(self, shape: Shape) -> Shape:
        if self.metres is None:
            return shape
        scale = 1.0
        if self.projection is not None:
            middle = shape.points.mean()
            with suppress(ShapeDBError), parsing("as a place on its map"):
                place = self.projection(middle.real, middle.imag, inverse=True)
                scale = float(np.sqrt(self.projection.get_factors(*place).areal_scale))
        unit: Unit = "m"
        return sized(
            shape, unit, self.metres / scale if _TRUE_SCALE < abs(scale - 1) < np.inf and scale else self.metres
        )


def in_degrees(places: Complex) -> bool:
    return bool(np.abs(places.real).max() <= 360 and np.abs(places.imag).max() <= 90.001)


def frame_of(places: Complex, system: str | None, reading: Reading, *, pixels: bool = False) -> Frame:
    """From every position of a file, its coordinate system as WKT or a name, and whether it says it is in pixels."""
    y_down, degrees = reading.options.y_down, not len(places) or in_degrees(places)
    if pixels:
        return Frame("plane" if y_down is False and "y_down" in reading.given else "image")
    if system:
        crs = _system(system)
        if not (crs.is_geographic if crs is not None else _DEGREES.search(system)):
            return _map(crs)
        if degrees:
            return Frame("globe")
    elif y_down is not None and (not degrees or "y_down" in reading.given or _whole_numbers(places)):
        return Frame("image" if y_down else "plane")
    if not degrees:
        return Frame(
            "plane", ("The coordinates are not degrees, and were read with y up; --y-down or --y-up decides.",)
        )
    if not system and _whole_numbers(places):
        return Frame("globe", ("Whole numbers were read as longitude and latitude; --y-down reads them as pixels.",))
    return Frame("globe")


def _whole_numbers(places: Complex) -> bool:
    values = places.view(np.float64)
    return bool(len(values) and values.min() >= 0 and not (values % 1).any())


def _system(text: str) -> Any:
    """pyproj's coordinate system, if that is installed and knows it."""
    with suppress(ShapeDBError), parsing("as a coordinate system"):
        systems = require("pyproj", "geo").CRS
        if re.match(r"\s*[A-Za-z_]+\[", text):
            if not _NAMES_A_FILE.search(text):
                return systems.from_wkt(text)
            own_code = re.search(r'"EPSG",\s*"?(\d+)"?\]\s*\]\s*$', text)
            return systems.from_epsg(own_code[1]) if own_code else None
        if code := _CODE.search(text):
            return systems.from_epsg(code[1])
    return None


def _map(crs: Any) -> Frame:
    if crs is None or not crs.is_projected:
        return Frame("plane")
    projection = None
    with suppress(ShapeDBError), parsing("as a coordinate system"):
        projection = require("pyproj", "geo").Proj(crs)
    return Frame("plane", (), crs.axis_info[0].unit_conversion_factor, projection)
