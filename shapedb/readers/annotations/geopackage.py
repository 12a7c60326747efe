"""GeoPackages: an SQLite database, opened in memory, whose feature tables hold well-known binary."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

import shapely

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.annotations import geojson
from shapedb.readers.base import Part, Reading, parsing, usable
from shapedb.readers.drawings.layers import Layers

# The bytes of a geometry's header, for each kind of envelope that it may hold.
_HEADERS = (8, 40, 56, 56, 72)
_TABLES = ("gpkg_geometry_columns", "gpkg_spatial_ref_sys")


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    if not data.startswith(b"SQLite format 3\0"):
        raise InputError("this is not a GeoPackage")
    with parsing("as a GeoPackage"), closing(sqlite3.connect(":memory:")) as database:
        # Bytes 18 and 19 may ask for a write-ahead log, which a database in memory cannot have.
        database.deserialize(data[:18] + b"\1\1" + data[20:])
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("PRAGMA query_only = ON")
        return usable(list(_parts(database, reading)))


def _parts(database: sqlite3.Connection, reading: Reading) -> Iterator[Part]:
    # Only stored tables are read: a view or a virtual table is a program, which might never end.
    stored = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type='table' AND rootpage")}
    if not stored.issuperset(_TABLES):
        raise InputError("this database has no GeoPackage features")
    systems = {
        row["srs_id"]: row["definition"] for row in _rows(database, _TABLES[1]) if row["definition"] != "undefined"
    }
    tables = {row["table_name"]: row for row in _rows(database, _TABLES[0])}
    layers = Layers(tables, reading)
    chosen = [name for name in tables if not layers.skips(name) and (layers.wants(name) or not layers.only_some)]
    notes = layers.warnings + tuple(f"Left out the view {name!r}." for name in chosen if name not in stored)
    count = 0
    for name in filter(stored.__contains__, chosen):
        features = []
        for row in _rows(database, name):
            limits.within(count := count + 1, limits.SHAPES, "shapes")
            geometry = _geometry(row.pop(tables[name]["column_name"].lower()))
            properties = {key: value for key, value in row.items() if not isinstance(value, bytes)}
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
        for part in geojson.every_part(features, systems.get(tables[name]["srs_id"]), reading):
            key = f"{name}/{part.key}" if len(tables) > 1 else part.key
            yield part._replace(key=key, warnings=notes + part.warnings)


def _rows(database: sqlite3.Connection, table: str) -> Iterator[dict[str, Any]]:
    # Generated columns, which are programs too, are not in table_info.
    names = [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [table])]
    for row in database.execute(f"SELECT {', '.join(map(_quoted, names))} FROM {_quoted(table)}"):
        yield dict(zip(map(str.lower, names), row, strict=True))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _geometry(blob: object) -> Any:
    """As GeoJSON has it, or None if there is none that can be read."""
    if not isinstance(blob, bytes) or not blob.startswith(b"GP"):
        return None
    with suppress(shapely.errors.ShapelyError, NotImplementedError, IndexError):
        binary = blob[_HEADERS[blob[3] >> 1 & 7] :]
        # GEOS recurses into collections, and each begins with its byte order and its type, 7.
        starts = [(7 + extra).to_bytes(4, order) for extra in (0, 1000, 2000, 3000) for order in ("little", "big")]
        if binary[1:5] in starts:
            limits.within(max(map(binary.count, starts)), limits.NESTING, "collections in one geometry")
        geometry = shapely.from_wkb(binary)
        limits.within(int(shapely.get_num_coordinates(geometry)), limits.POINTS, "points")
        return geojson.listed(geometry.__geo_interface__)
    return None
