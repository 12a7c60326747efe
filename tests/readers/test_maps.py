"""Shapefiles and GeoPackages."""

import numpy as np
import pytest
from figures import FLAG
from writers import ON_MAP, areas_of, geopackage, read_written, said, shapefile, write, zipped

import shapedb
from shapedb import InputError
from shapedb.readers import limits
from shapedb.readers.walk import load

HOLE = ON_MAP[0] + np.array([5 + 5j, 15 + 5j, 15 + 15j, 5 + 15j])


def saved(folder, files):
    return {kind: write(folder / f"map{kind}", content) for kind, content in files.items()}[".shp"]


def test_a_shapefile_is_read_with_its_companions_or_zipped(tmp_path):
    files = shapefile([[ON_MAP[::-1], HOLE], None, [ON_MAP[::-1]]], ["Åland", "none", "b"], 32633, "cp1252")
    with pytest.raises(InputError, match="--encoding"):
        shapedb.read(saved(tmp_path, files))
    files[".cpg"] = b"1252"
    archive = zipped(**{f"maps/MAP{kind.upper()}": content for kind, content in files.items()})
    for shapes in (shapedb.read(saved(tmp_path, files)), read_written(tmp_path, "a.zip", archive)):
        assert [(shape.label, areas_of(shape)) for shape in shapes] == [("Åland", [14400, 100]), ("b", [14400])]
        assert (shapes[0].unit, shapes[0].pixel_size, len(shapes[0].warnings)) == ("m", 1, 1)


def test_a_change_to_a_companion_changes_the_content(tmp_path):
    contents = [load(saved(tmp_path, shapefile([[ON_MAP]], [name]))) for name in "aab"]
    assert contents[0] == contents[1] != contents[2]


@pytest.mark.parametrize(
    ("system", "outline", "metres"),
    [
        (2263, FLAG + (1e6 + 2e5j), 200 * 0.3048006),  # in US feet
        (3857, FLAG + 8_399_738j, 100),  # Web Mercator doubles lengths at 60 degrees north.
        (4326, FLAG / 110_574, 200),
    ],
)
def test_real_sizes(tmp_path, system, outline, metres):
    paths = saved(tmp_path, shapefile([[outline[::-1]]], ["a"], system)), tmp_path / "a.gpkg"
    write(paths[1], geopackage(system, a=[outline]))
    for [shape] in map(shapedb.read, paths):
        assert (shape.unit, np.ptp(shape.points.imag) * shape.pixel_size) == ("m", pytest.approx(metres, rel=0.005))


def test_geopackage_tables_are_layers_and_views_are_not_run(tmp_path):
    endless = """CREATE VIEW v AS WITH RECURSIVE n(geom) AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT * FROM n;
        INSERT INTO gpkg_geometry_columns VALUES ('v', 'geom', 32633)"""
    data = geopackage(more=endless, lakes=[ON_MAP, ON_MAP], parks=[ON_MAP])
    shapes = read_written(tmp_path, "a.gpkg", data)
    assert [shape.name for shape in shapes] == ["a.gpkg#lakes/1", "a.gpkg#lakes/2", "a.gpkg#parks/1"]
    assert "view 'v'" in said(shapes[0])
    assert [shape.label for shape in read_written(tmp_path, "a.gpkg", data, layers=["parks"])] == ["parks"]


@pytest.mark.parametrize(("limit", "cause"), [("POINTS", "points"), ("SHAPES", "shapes"), ("FILE_BYTES", "bytes")])
def test_limits(tmp_path, monkeypatch, limit, cause):
    paths = saved(tmp_path, shapefile([[ON_MAP]] * 3, "abc")), write(tmp_path / "a.gpkg", geopackage(a=[ON_MAP] * 3))
    monkeypatch.setattr(limits, limit, 2)
    for path in paths:
        with pytest.raises(InputError, match=f"{cause}, and the limit"):
            shapedb.read(path)
