"""JSON files: which kind each is, and the plain kinds that hold points with y up."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from shapedb.errors import InputError
from shapedb.readers.annotations import coco, geojson, labelme
from shapedb.readers.base import Part, Reading, usable
from shapedb.readers.decoding import decode, numbers, parse_json, plain_values, wording
from shapedb.readers.formats import noting_options
from shapedb.readers.tables.points import point_shape
from shapedb.readers.tables.table import parts_of
from shapedb.shape import Complex, Shape, as_points

_FIGURE_KEYS = {"points", "outlines", "strokes", "x"}


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    document = parse_json(decode(data, reading.options.encoding))
    if _is_list_of(document, dict):
        if all(item.get("type") in geojson.TYPES for item in document):
            document = {"type": "FeatureCollection", "features": document}
        elif any("segmentation" in item for item in document):  # A detector's results.
            document = {"annotations": document}
    if isinstance(document, dict):
        if document.get("type") in geojson.TYPES:
            return noting_options(geojson.parts(document, reading), "annotations.geojson", reading)
        if "annotations" in document:
            return noting_options(usable(coco.parts(document)), "annotations.coco", reading)
        shapes = document.get("shapes")
        if isinstance(shapes, list) and (
            "imagePath" in document or (_is_list_of(shapes, dict) and "shape_type" in shapes[0])
        ):
            return noting_options(usable(labelme.parts(document)), "annotations.labelme", reading)
        document = _lowered(document).get("shapes", document)
    if _is_list_of(document, dict) and not any(map(_is_figure, document)):
        return noting_options(_record_parts(document, reading), "tables", reading)
    return noting_options(_plain_parts(document, reading), "annotations.points", reading)


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)


def _lowered(item: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in item.items()}


def _is_figure(value: object) -> bool:
    return isinstance(value, dict) and any(isinstance(_lowered(value).get(key), list) for key in _FIGURE_KEYS)


def _record_parts(document: list[dict[str, Any]], reading: Reading) -> Iterator[Part]:
    records = [_lowered(record) for record in document]
    columns = [[_cell(record.get(key)) for record in records] for key in list(records[0])[:256]]
    yield from parts_of(list(records[0])[:256], columns, list(range(1, len(records) + 1)), ",", reading)


def _plain_parts(document: Any, reading: Reading) -> Iterator[Part]:
    if _is_figure(document):
        yield _figure("", document, reading)
    elif isinstance(document, dict) and document and all(isinstance(value, list) for value in document.values()):
        yield from (_figure(wording(key) or "", {"points": value}, reading) for key, value in document.items())
    elif _is_list_of(document, dict) or (_is_list_of(document, list) and _is_list_of(document[0], list)):
        for place, item in enumerate(document, 1):
            yield _figure(str(place), item if isinstance(item, dict) else {"points": item}, reading)
    elif isinstance(document, list):
        yield _figure("", {"points": document}, reading)
    else:
        raise InputError("this JSON is not points, GeoJSON, COCO or LabelMe")


def _cell(value: object) -> str:
    return "" if value is None else str(value).strip()


def _figure(key: str, item: dict[str, Any], reading: Reading) -> Part:
    item = _lowered(item)
    key = wording(item.get("id")) or wording(item.get("name")) or key
    return Part(key, partial(_shape, item, reading), wording(item.get("label")), plain_values(item.get("metadata")))


def _shape(item: dict[str, Any], reading: Reading) -> Shape:
    shape = _as_written(item, reading)
    return shape.mapped(np.conj) if reading.options.y_down else shape


def _as_written(item: dict[str, Any], reading: Reading) -> Shape:
    reading = reading._replace(options=replace(reading.options, y_down=None))
    if "points" in item:
        return point_shape(_points(item["points"]), reading)
    if "x" in item:
        return point_shape(as_points(numbers([item["x"], item.get("y")], "x and y").T), reading)
    outlines, strokes = item.get("outlines") or [], item.get("strokes") or []
    if not isinstance(outlines, list) or not isinstance(strokes, list):
        raise InputError("expected outlines and strokes as lists of lists of points")
    return Shape(outlines=list(map(_points, outlines)), strokes=list(map(_points, strokes)))


def _points(value: Any) -> Complex:
    if _is_list_of(value, dict):
        value = [[point.get("x"), point.get("y")] for point in map(_lowered, value)]
    return as_points(numbers(value, "points"))
