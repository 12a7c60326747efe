"""Real sizes: keeping them, and searching by them."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from figures import FLAG, blob, mask, polygon, xy
from PIL import Image

import shapedb
from shapedb import InputError, Shape, ShapeDB

PLATE = np.array([0, 100, 100 + 60j, 60j])
JSON = ("--format", "json")


def plate(factor=1.0, hole=8.0):
    return Shape(outlines=[PLATE * factor, (polygon(720, hole) + 30 + 20j) * factor])


def write_dxf(path, factor, units):
    drawing = pytest.importorskip("ezdxf").new(units=units)
    drawing.modelspace().add_lwpolyline(xy(PLATE * factor), close=True)
    drawing.modelspace().add_circle((30 * factor, 20 * factor), 8 * factor)
    drawing.saveas(path)
    return path


def measures(shape):
    return shape.unit, shape.width, shape.height, shape.area, shape.perimeter


def test_measures_equal_their_closed_forms(db, tmp_path):
    db.add(plate(), unit="mm")
    db.add(Shape(strokes=[[0, 3 + 4j]]))
    db.add(PLATE, pixel_size=2, unit="um")
    holed, line, points = db.records()
    assert measures(holed) == measures(db.search(plate(3), 1)[0])
    assert holed.unit == "mm"
    assert measures(holed)[1:] == pytest.approx((100, 60, 6000 - 64 * np.pi, 320 + 16 * np.pi), rel=1e-5)
    assert (measures(line)[1:], line.unit, points.width, points.area) == (pytest.approx((3, 4, 0, 5)), None, 200, None)
    assert (db.get(3).unit, db.get(3).pixel_size) == ("um", 2)
    db.export(tmp_path / "a.npz")
    db.export(tmp_path / "a.csv")
    assert np.load(tmp_path / "a.npz")["perimeter"][1:].tolist() == pytest.approx([5, np.nan], nan_ok=True)
    assert [row["unit"] for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines())] == ["mm", "", "um"]


def test_sizes_are_compared_across_units(cli, tmp_path):
    (parts := tmp_path / "parts").mkdir()
    for name, factor, units in (("half", 0.5, 4), ("inches", 1 / 25.4, 1), ("metric", 1.01, 4)):
        write_dxf(parts / f"{name}.dxf", factor, units)
    write_dxf(tmp_path / "cm.dxf", 0.1, 5)
    write_dxf(tmp_path / "big.dxf", 1, 5)
    cli("ingest", "p.db", "parts", "--label-from", "prefix")
    [answer] = cli("query", "p.db", "cm.dxf", "--size-within", 0.02, *JSON).json
    assert sorted((hit["name"], hit["unit"]) for hit in answer["hits"]) == [("inches.dxf", "in"), ("metric.dxf", "mm")]
    named = cli("classify", "p.db", "cm.dxf", "big.dxf", "--size-within", 0.005, *JSON).json
    assert [(each["label"], each["unknown"]) for each in named] == [("inches", False), (None, True)]
    assert [len(group["shapes"]) for group in cli("duplicates", "p.db", *JSON).json] == [3]
    table = cli("duplicates", "p.db", "--size-within", 0.02).stdout
    assert ("101 x 60.6 mm" in table, "half" in table, "distance" in table) == (True, False, True)


def test_a_size_filter_still_gives_k_hits(db, rng):
    rings = [blob(rng, 24) for _ in range(2600)]
    diameters = np.where(np.arange(2600) % 8, 50.0, 80.0)
    sized = (ring * size / np.abs(ring - ring[:, None]).max() for ring, size in zip(rings, diameters, strict=True))
    db.add_many((Shape(outlines=[ring]) for ring in sized), unit="mm")
    for record in db.records(limit=2):
        hits = db.search(record, 30, size_within=0.02)
        assert [diameters[hit.id - 1] for hit in hits] == [diameters[record.id - 1]] * 30


def test_pixels_are_never_taken_for_millimetres(db, tmp_path, caplog):
    db.add(plate(), unit="mm")
    with pytest.raises(InputError, match="give --unit or --pixel-size"):
        db.search(plate(), size_within=0.02)
    db.add(plate())
    assert [hit.id for hit in db.search(plate(), size_within=0.02)] == [2]
    assert "leaves shapes out" in caplog.text
    Image.fromarray(mask()).save(tmp_path / "a.png")
    [picture] = shapedb.read(tmp_path / "a.png", unit="in")
    assert (picture.unit, "--pixel-size" in picture.warnings[0]) == (None, True)


def test_an_option_overrules_a_file_and_is_remembered_but_a_setting_does_not(db, tmp_path):
    wrong, right = write_dxf(tmp_path / "wrong.dxf", 1, 6), write_dxf(tmp_path / "right.dxf", 1, 1)
    assert "overruled" in db.ingest(wrong, unit="mm").warnings[0]
    db.ingest([wrong, right], reread=True)
    assert [(record.id, record.unit) for record in db.records()] == [(1, "mm"), (2, "in")]
    db.ingest(right, unit="cm")
    assert [(record.id, record.unit) for record in db.records()] == [(1, "mm"), (2, "cm")]


def test_a_scanners_pixel_size_serves_its_queries_and_not_drawings(db, tmp_path):
    Image.fromarray(mask()).save(tmp_path / "a.png")
    db.ingest(tmp_path / "a.png", pixel_size=0.5)
    [hit] = db.search(tmp_path / "a.png", size_within=0.01)
    assert (hit.unit, hit.height) == ("mm", pytest.approx(np.ptp(FLAG.imag) / 2, abs=1))
    assert shapedb.read(write_dxf(tmp_path / "a.dxf", 1, 0), db.settings)[0].unit is None


def test_an_upgraded_database_has_sizes_and_keeps_all_parts(tmp_path):
    with ShapeDB(shutil.copy(Path(__file__).parents[1] / "formats/0001.sqlite", tmp_path)) as db:
        assert db.settings["read"]["keep"] == "all"
        for record in db.records():
            assert (record.unit, record.width) == (None, pytest.approx(np.ptp(db.get(record.id).points.real)))


def test_duplicates_keep_emblems_and_holes_apart(db):
    discs = [Shape(outlines=[polygon(200), polygon(sides, 0.1)]) for sides in (3, 4, 200)]
    turned = plate().mapped(lambda z: z * (0.3 + 0.4j))
    db.add_many([*discs, plate(), plate(hole=8.6), plate(hole=2.5), plate(hole=3), turned])
    assert [[record.id for record in group] for group in db.duplicates()] == [[4, 8]]
