"""Shapefiles, by pyshp. One comes as the bytes of its .shp, or as a zip of that and its companions."""

import codecs
import io
import logging
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from shapedb.errors import InputError, require
from shapedb.readers import limits
from shapedb.readers.annotations import geojson
from shapedb.readers.base import Part, Reading, open_zip, parsing

_SIGNATURE = (9994).to_bytes(4)


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    files = {".shp": data}
    if data.startswith(b"PK"):
        archive = open_zip(data)
        with parsing("as a Shapefile"):
            files = {name: archive.read(name) for name in archive.namelist()}
    return parts(files, reading)


def parts(files: Mapping[str, bytes], reading: Reading) -> Iterator[Part]:
    """`files` has the content for each extension. The index, .shx, is not needed to read every record."""
    library = require("shapefile", "geo")
    logging.getLogger("shapefile").setLevel(logging.CRITICAL)
    data = files.get(".shp", b"")
    if not data.startswith(_SIGNATURE):
        raise InputError("this is not a Shapefile")
    _check_records(data)
    with parsing("as a Shapefile"), warnings.catch_warnings(action="ignore"):
        geometries = [_geometry(shape) for shape in library.Reader(shp=io.BytesIO(data)).iterShapes()]
        records = _records(library, files, reading, len(geometries))
    features = [
        {"type": "Feature", "geometry": geometry, "properties": record}
        for geometry, record in zip(geometries, records, strict=True)
        if record is not None
    ]
    system = files.get(".prj", b"").decode("utf-8-sig", "replace").strip()
    return geojson.feature_parts(features, system, reading)


def _check_records(data: bytes) -> None:
    """Check the sizes that the file declares, which pyshp trusts."""
    if 2 * int.from_bytes(data[24:28]) > len(data):
        raise InputError("the Shapefile is cut short")
    place, count = 100, 0
    while place + 12 <= len(data):
        size = 2 * int.from_bytes(data[place + 4 : place + 8])
        kind, first, second = (int.from_bytes(data[place + at : place + at + 4], "little") for at in (8, 44, 48))
        # The last digit of a type is 3 for lines, 5 for polygons and 8 for sets of points; 31 is a patch.
        pieces, points = (first, second) if kind % 10 in (3, 5) or kind == 31 else (0, first * (kind % 10 == 8))
        limits.within(points, limits.POINTS, "points")
        place, count = place + 8 + size, count + 1
        if place > len(data) or size < max(4, 4 * pieces + 16 * points):
            raise InputError(f"record {count} of the Shapefile is damaged or cut short")
        limits.within(count, limits.SHAPES, "shapes")


def _geometry(shape: Any) -> Any:
    with suppress(Exception):  # pyshp has no one error for an empty shape, or for a patch.
        return geojson.listed(shape.__geo_interface__)
    return None


def _records(library: Any, files: Mapping[str, bytes], reading: Reading, count: int) -> list[dict[str, Any] | None]:
    """Each shape's attributes, or None where it is marked as deleted."""
    if not files.get(".dbf"):
        return [{}] * count
    if (declared := int.from_bytes(files[".dbf"][4:8], "little")) != count:
        raise InputError(f"it has {count:,} shapes, but its .dbf has {declared:,} rows")
    encoding = _code_page(files) or reading.options.encoding or "utf-8"
    try:
        table = library.Reader(dbf=io.BytesIO(files[".dbf"]), encoding=encoding)
        return [
            None if row is None else row.as_dict(date_strings=True) for row in table.iterRecords(deleted_as_None=True)
        ]
    except Exception as error:
        if isinstance(error, UnicodeError) or "decod" in str(error).lower():
            raise InputError(f"its .dbf is not {encoding}; name the code page, as in --encoding cp1252") from error
        raise


def _code_page(files: Mapping[str, bytes]) -> str | None:
    name = files.get(".cpg", b"").decode("utf-8-sig", "replace").strip()
    name = re.sub(r"^(?:ANSI |OEM )?(\d{3,4})$", r"cp\1", re.sub(r"^8859-?(\d+)$", r"iso8859-\1", name))
    with suppress(LookupError, ValueError):
        return codecs.lookup(name).name
    return None
