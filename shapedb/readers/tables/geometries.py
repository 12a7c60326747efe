"""Geometries in tables and in memory: WKT, Shapely and `__geo_interface__`, and longitude and latitude."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from shapedb.config import ReadOptions, Unit
from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading, parsing
from shapedb.readers.decoding import plain_values, wording
from shapedb.readers.formats import parts_in
from shapedb.readers.tables import names as naming
from shapedb.readers.tables.points import point_shape, y_up
from shapedb.shape import Complex, Shape, as_points, coordinates

WKT = re.compile(
    r"(?:SRID=(\d{1,9});)?\b((?:MULTI)?(?:POLYGON|LINESTRING|POINT)|LINEARRING|GEOMETRYCOLLECTION)"
    r" ?(?:ZM?|M)? ?(?:\((?=\s*(?:[-+.\d(]|POLY|LINE|POINT|MULTI|GEOM))|EMPTY\b)",
    re.IGNORECASE,
)
_POINT = re.compile(r"POINT ?\( ?(\S+) (\S+?) ?\)", re.IGNORECASE)
_DEGREES = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
# EPSG numbers its systems of longitude and latitude from 4000.
_GEOGRAPHIC = range(4000, 5000)
# Beyond this latitude, degrees read as a plane stretch a shape by over 3%.
_STRETCHING = 15
_SAMPLE = 20


def wkt_column(columns: Sequence[Sequence[str]]) -> int | None:
    """The column of geometries, if there is one. Beside a column of centres, that of the outlines."""
    found = [place for place, column in enumerate(columns) if any(map(WKT.match, column[:_SAMPLE]))]
    return min(found, key=lambda place: bool(_POINT.match(columns[place][0])), default=None)


def as_coordinates(column: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """The cells of x and of y, if each row is one point."""
    points = [found for cell in column if (found := _POINT.fullmatch(cell))]
    return ([found[1] for found in points], [found[2] for found in points]) if len(points) == len(column) else None


def in_degrees(points: Complex) -> bool:
    return bool(np.abs(points.real).max() <= 360 and np.abs(points.imag).max() <= 90)


def projected_points(points: Complex, reading: Reading) -> Shape:
    flat = _projected({"type": "MultiPoint", "coordinates": coordinates(points).tolist()})
    return point_shape(flat.points, Reading(ReadOptions(outline=reading.options.outline)), unit="m")


def wkt_shape(text: str, reading: Reading) -> Shape:
    import shapely

    found = WKT.match(text)
    if found is None:
        raise InputError(f"{text[:40]!r} is not a WKT geometry" if text else "the row has no geometry")
    brackets = np.frombuffer(re.sub(r"[^()]+", "", text).encode(), np.uint8)
    limits.within(
        int(np.where(brackets == ord("("), 1, -1).cumsum().max(initial=0)), limits.NESTING, "levels of nesting"
    )
    with parsing("as WKT"):
        geometry = shapely.from_wkt(text[found.start(2) :])
    shape = _shape(geometry, reading, on_globe=int(found[1] or 0) in _GEOGRAPHIC)
    if not found[1] and _may_be_degrees(shape.points):
        shape.warnings += ("Its coordinates were read as a plane; if they are degrees, put SRID=4326; before them.",)
    return shape


def _may_be_degrees(points: Complex) -> bool:
    """Whether a shape is small beside its distance from the equator, as a place is and a drawing seldom is."""
    latitude = np.abs(points.imag).min()
    return in_degrees(points) and bool(
        latitude > max(_STRETCHING, 2 * np.ptp(points.imag)) and (points != points.round(1)).any()
    )


def feature_parts(value: Any, reading: Reading) -> Iterator[Part]:
    """An object with `__geo_interface__`. It lies in a plane, unless its `crs` says degrees, as GeoPandas' may."""
    crs = getattr(value, "crs", None)
    on_globe = bool(getattr(crs, "is_geographic", False))
    unit = next((naming.unit_in(axis.unit_name) for axis in getattr(crs, "axis_info", ())), None)
    document = value.__geo_interface__
    features = document["features"] if document.get("type") == "FeatureCollection" else [document]
    options = reading.options
    for place, feature in enumerate(features, 1):
        properties = plain_values(json.loads(json.dumps(dict(feature.get("properties") or {}), default=str)))
        for wanted in filter(None, (options.id_column, options.label_column)):
            if properties and wanted not in properties:
                raise InputError(f"there is no column {wanted!r}; the columns are {', '.join(properties)}")
        labels = (
            [options.label_column] if options.label_column else [k for k in properties if k.lower() in naming.LABELS]
        )
        label = wording(properties.get(labels[0])) if labels else None
        key = wording(properties.get(options.id_column or "id")) or wording(feature.get("id"))
        build = partial(_mapped_shape, feature.get("geometry", feature), reading, on_globe, unit)
        yield Part(key or (str(place) if len(features) > 1 else ""), build, label, properties)


def _mapped_shape(mapping: Any, reading: Reading, on_globe: bool, unit: Unit | None) -> Shape:
    import shapely.geometry

    if mapping is None:
        raise InputError("the feature has no geometry")
    with parsing("as a geometry"):
        geometry = shapely.geometry.shape(mapping)
    shape = _shape(geometry, reading, on_globe=on_globe)
    shape.unit = shape.unit or unit
    return shape


def _shape(geometry: Any, reading: Reading, *, on_globe: bool) -> Shape:
    import shapely

    from shapedb.readers import polygons

    limits.within(int(shapely.get_num_coordinates(geometry)), limits.POINTS, "points")
    places = as_points(shapely.get_coordinates(geometry))
    if on_globe and in_degrees(places):
        return _projected(json.loads(shapely.to_geojson(geometry)))
    members = shapely.get_parts(geometry)
    while (shapely.get_type_id(members) >= shapely.GeometryType.MULTIPOINT).any():
        members = shapely.get_parts(members)
    members = members[~shapely.is_empty(members)]
    areas = [member for member in members if member.geom_type == "Polygon"]
    lines = [polygons.points_of(member) for member in members if member.geom_type in ("LineString", "LinearRing")]
    if not areas and not lines:
        return point_shape(places, reading)
    with parsing("as polygons"):  # By the even-odd rule alone, an overlap would be a hole.
        rings = polygons.rings_of(shapely.union_all(shapely.make_valid(areas)) if len(areas) > 1 else areas)
    rings += [line for line in lines if line[0] == line[-1] or reading.options.outline]
    strokes = [line for line in lines if line[0] != line[-1] and not reading.options.outline]
    return Shape(outlines=[y_up(ring, reading) for ring in rings], strokes=[y_up(line, reading) for line in strokes])


def _projected(geometry: dict[str, Any]) -> Shape:
    """In metres, by way of the GeoJSON reader, so that a place has one shape in both formats."""
    document = {"type": "Feature", "crs": _DEGREES, "properties": {}, "geometry": geometry}
    [part] = parts_in(json.dumps(document).encode(), "place.geojson", Reading(ReadOptions()))
    shape = part.build()
    shape.unit = "m"
    return shape
