"""GeoJSON. Each feature is projected about its own centre, in metres, with north up."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import shapely

from shapedb.errors import InputError, require
from shapedb.readers import limits
from shapedb.readers.base import Part, parsing
from shapedb.readers.decoding import numbers, objects, plain_values, wording
from shapedb.readers.polygons import area_of, rings_of
from shapedb.shape import Complex, Shape, as_points

# How many lists deep each type keeps its lists of positions.
_DEPTHS = {"Point": -1, "MultiPoint": 0, "LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
TYPES = (*_DEPTHS, "GeometryCollection", "Feature", "FeatureCollection")
_LABEL_KEYS = ("label", "class", "classification", "category", "name")
_IN_DEGREES = re.compile(r"CRS84|CRS83|\b4[0-9]{3}\b")
_LONGEST_EDGE = 0.5  # degrees; edges are straight in longitude and latitude, so they bend when projected
_SEAM = 1.0  # metres


def parts(document: dict[str, Any]) -> Iterator[Part]:
    features = objects(document.get("features"), "features") if document["type"] == "FeatureCollection" else [document]
    planar = bool(document.get("crs")) and not _IN_DEGREES.search(json.dumps(document["crs"]))
    if not planar:
        require("pyproj", "geo")
    for place, feature in enumerate(features, 1):
        properties = plain_values(feature.get("properties"))
        words = {
            key.lower(): value.get("name") if isinstance(value, dict) else value for key, value in properties.items()
        }
        label = next(filter(None, (wording(words.get(key)) for key in _LABEL_KEYS)), None)
        key = wording(feature.get("id")) or wording(words.get("id")) or wording(words.get("name")) or str(place)
        # QuPath writes pixels, with y down.
        frame = "image" if "objectType" in properties else "plane" if planar else "globe"
        geometry = feature.get("geometry") if feature.get("type") == "Feature" else feature
        yield Part(key, partial(_shape, geometry, frame), label, properties)


def _figures(geometry: object) -> Iterator[tuple[str, list[Complex]]]:
    """Each polygon, line or set of points, as its kind and its lists of positions."""
    if not isinstance(geometry, dict) or geometry.get("type") not in (*_DEPTHS, "GeometryCollection"):
        raise InputError("the feature has no geometry")
    kind, nested = geometry["type"], geometry.get("coordinates")
    if kind == "GeometryCollection":
        for member in objects(geometry.get("geometries"), "geometries"):
            yield from _figures(member)
        return
    for _ in range(2 - _DEPTHS[kind]):
        nested = [nested]
    if not isinstance(nested, list) or not all(isinstance(figure, list) for figure in nested):
        raise InputError(f"the coordinates of a {kind} are not nested as they should be")
    for figure in filter(None, nested):
        lines = [numbers(line, "positions") for line in figure]
        if any(line.ndim != 2 or line.shape[1] < 2 for line in lines):
            raise InputError(f"the coordinates of a {kind} are not nested as they should be")
        yield kind.removeprefix("Multi"), [as_points(line[:, :2]) for line in lines]


def _shape(geometry: object, frame: str) -> Shape:
    figures = list(_figures(geometry))
    if not figures:
        raise InputError("there are no points")
    places = np.concatenate([line for _, lines in figures for line in lines])
    on_globe = frame == "globe" and np.abs(places.real).max() <= 360 and np.abs(places.imag).max() <= 90.001
    if on_globe:
        figures = [(kind, [line if kind == "Point" else _densified(line) for line in lines]) for kind, lines in figures]
        centre = _centre([line for _, lines in figures for line in lines])
        figures = [(kind, [_projected(line, centre) for line in lines]) for kind, lines in figures]
    elif frame == "image":
        figures = [(kind, [line.conj() for line in lines]) for kind, lines in figures]
    polygons = [lines for kind, lines in figures if kind == "Polygon"]
    strokes = [line for kind, lines in figures if kind == "LineString" for line in lines]
    if not polygons and not strokes:
        return Shape(np.concatenate([lines[0] for _, lines in figures]))
    with parsing("as polygons"):
        area = shapely.union_all([area_of(rings) for rings in polygons])
        if on_globe and np.abs(places.real).max() > 179.999:  # Heal the cut along the antimeridian.
            area = area.buffer(_SEAM, join_style="mitre").buffer(-_SEAM, join_style="mitre")
    return Shape(outlines=rings_of(area), strokes=strokes)


def _densified(line: Complex) -> Complex:
    """With longitudes that go the short way round, and no long edges."""
    line = np.unwrap(line.real, period=360) + 1j * line.imag
    pieces = np.ceil(np.abs(np.diff(line)) / _LONGEST_EDGE).clip(1).astype(np.int64)
    limits.within(int(pieces.sum()), limits.POINTS, "points once projected")
    return np.asarray(np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), line))


def _centre(lines: list[Complex]) -> complex:
    """The longitude and latitude of the middle of the box, in space, around some lines."""
    places = np.radians(np.concatenate(lines).view(np.float64)).view(np.complex128)
    around, up = np.cos(places.imag) * np.exp(1j * places.real), np.sin(places.imag)
    x, y, z = ((axis.min() + axis.max()) / 2 for axis in (around.real, around.imag, up))
    return complex(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))))


def _projected(line: Complex, centre: complex) -> Complex:
    """The azimuthal equidistant projection of WGS 84."""
    origin = np.full(len(line), centre)
    geodesics = require("pyproj", "geo").Geod(ellps="WGS84")
    lists = (origin.real, origin.imag, line.real, line.imag.clip(-90, 90))
    azimuths, _, metres = geodesics.inv(*(values.tolist() for values in lists))
    return np.asarray(1j * np.array(metres) * np.exp(-1j * np.radians(azimuths)))
