"""Which rows are one shape: whatever the columns are called, and in whatever order the rows come."""

import unicodedata
from pathlib import Path

import pytest
from figures import cloud

import shapedb
from shapedb import InputError
from shapedb.readers.tables.manifest import Manifest

SPECIES = ["oak", "oak", "elm", "elm"]


def read(tmp_path, lines, **options):
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return shapedb.read(tmp_path / "a.csv", **options)


def long_rows(pattern, wings, order, rng):
    cells = [(wing, point) for wing in range(len(wings)) for point in range(wings.shape[1])]
    cells = {"specimen": cells, "landmark": sorted(cells, key=lambda cell: cell[1]), "any": rng.permutation(cells)}
    return [
        pattern.format(
            w=w + 1, p=p + 1, s=SPECIES[w], k=w % 2 + 1, t="ab"[p % 2], x=wings[w, p].real, y=wings[w, p].imag
        )
        for w, p in cells[order]
    ]


@pytest.fixture
def wings(rng):
    return cloud(rng, 24).reshape(4, 6)


def contents(points):
    return {frozenset(own.tolist()) for own in points}


@pytest.mark.parametrize("order", ["specimen", "landmark", "any"])
@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("filename,species", "f{w}.png,{s}"),
        ("leaf_id,species", "l{w},{s}"),
        ("species,wing", "{s},w{w}"),
        ("file,id", "f{w},{p}"),
        ("id,name", "w{w},tip{p}"),
        ("wing,landmark", "{w},{p}"),
        ("specimen_id,coord_id,genus", "{w},{p},{s}"),
        ("genus,wing,point,type", "{s},{w},{p},{t}"),
        ("image,id", "{s}.png,{k}"),
        ("Specimen,Sex,LM", "{w},{k},{p}"),
        ("id,landmark_name", "{w},tip{p}"),
    ],
)
def test_the_specimen_is_found_in_any_row_order(tmp_path, wings, rng, header, pattern, order):
    shapes = read(tmp_path, [header + ",x,y", *long_rows(pattern + ",{x},{y}", wings, order, rng)])
    assert contents(shape.points for shape in shapes) == contents(wings)
    assert not any(shape.warnings for shape in shapes)
    if "species" in header:
        assert {frozenset(shape.points.tolist()): shape.label for shape in shapes} == {
            frozenset(wing.tolist()): label for wing, label in zip(wings, SPECIES, strict=True)
        }


@pytest.mark.parametrize(
    ("header", "pattern", "order"),
    [
        ("species,id", "{s},{k}", "any"),
        ("species,leaf", "{s},{k}", "specimen"),
        ("wing,id", "{w},{p}", "specimen"),
        ("wing", "w{w}", "any"),
        ("label,id", "w{w},{p}", "specimen"),
        ("group,wing", "{s},w{w}", "any"),
        ("species,id", "{s},{p}", "specimen"),
        ("species,landmark", "{s},{p}", "landmark"),
        ("id,side,landmark", "{s},{k},{p}", "any"),
    ],
)
def test_a_guess_names_the_option_that_settles_it(tmp_path, wings, rng, header, pattern, order):
    shapes = read(tmp_path, [header + ",x,y", *long_rows(pattern + ",{x},{y}", wings, order, rng)])
    assert contents(shape.points for shape in shapes) == contents(wings)
    assert all("--id-column" in shape.warnings[0] for shape in shapes)


def test_labels_that_name_landmarks_are_no_classes(tmp_path, wings, rng):
    shapes = read(tmp_path, ["id,label,x,y", *long_rows("{w},tip{p},{x},{y}", wings, "specimen", rng)])
    assert [(shape.points.tolist(), shape.label) for shape in shapes] == [(wing, None) for wing in wings.tolist()]


def test_numbered_points_are_put_in_order(tmp_path, wings, rng):
    shapes = read(tmp_path, ["id,vertex,x,y", *long_rows("{w},{p},{x},{y}", wings, "any", rng)], outline=True)
    assert [shape.outlines[0].tolist() for shape in sorted(shapes, key=lambda shape: shape.name)] == wings.tolist()


def test_options_name_the_columns(tmp_path, wings, rng):
    lines = ["Frame,Tree,x,y", *long_rows("{w},{s},{x},{y}", wings, "specimen", rng)]
    shapes = read(tmp_path, lines, id_column="frame", label_column="2")
    assert [(shape.label, shape.warnings) for shape in shapes] == [(label, ()) for label in SPECIES]
    with pytest.raises(InputError, match=r"no column 'fram' for --id-column.*'Frame'"):
        read(tmp_path, lines, id_column="fram")


@pytest.mark.parametrize("header", ["file,length,width", "file,a,b", "species,area,mass", "file,size_x,size_y"])
def test_measurements_are_not_points(tmp_path, header):
    with pytest.raises(InputError, match="measurements"):
        read(tmp_path, [header, *(f"leaf{i}.png,{50 + i * i}.5,{20 + 3 * i}.5" for i in range(5))])


@pytest.mark.parametrize("name", ["{a}{n}", "{a}.{n}", "LM{n}_{a}", "{n}{a}", "{a}{n} (mm)"])
@pytest.mark.parametrize("interleaved", [True, False])
def test_wide_tables(tmp_path, wings, name, interleaved):
    places = [(axis, n) for axis in "xy" for n in range(6)]
    places = sorted(places, key=lambda place: place[1]) if interleaved else places
    lines = ["id,species,mass," + ",".join(name.format(a=axis, n=n + 1) for axis, n in places)]
    for key, label, wing in zip("abcd", SPECIES, wings, strict=True):
        lines.append(
            f"{key},{label},2.5," + ",".join(str(wing[n].real if a == "x" else wing[n].imag) for a, n in places)
        )
    shapes = read(tmp_path, lines)
    assert [shape.points.tolist() for shape in shapes] == wings.tolist()
    assert (shapes[2].name, shapes[2].label, shapes[2].metadata) == ("a.csv#c", "elm", {"mass": 2.5})
    assert (shapes[0].unit, shapes[0].warnings) == ("mm" if "mm" in name else None, ())


def test_a_wide_tables_units_and_total_are_no_specimens(tmp_path):
    [shape] = read(tmp_path, ["id,x1,y1,x2,y2,x3,y3", "-" + ",cm" * 6, "a,0,0,4,0,0,3", "Total,0,0,4,0,0,3"])
    assert (shape.points.tolist(), shape.unit) == ([0, 4, 3j], "cm") and "summary" in shape.warnings[0]


def test_a_missing_landmark_is_left_out_with_a_warning(tmp_path):
    first, second = read(tmp_path, ["id,x1,y1,x2,y2,x3,y3,x4,y4", "a,0,0,NA,NA,4,0,0,3", "b,0,0,1,1,4,0,0,3"])
    assert (first.points.tolist(), len(second.points), second.warnings) == ([0, 4, 3j], 4, ())
    assert "1 of its 4" in first.warnings[0]


def test_a_manifest_gives_metadata_and_minds_unicode_forms():
    manifest = Manifest("file,label,tray,code\né.png,oak,2,007\né.png#2,elm,3.5,\nb.png,,4,x\n".encode(), None)
    path = Path(unicodedata.normalize("NFD", "/scans/é.png"))
    assert (manifest.label(path, ""), manifest.metadata(path, "")) == ("oak", {"tray": 2, "code": "007"})
    assert manifest.metadata(path, "#2") == {"tray": 3.5, "code": "007"}
    assert (manifest.label(Path("b.png"), ""), manifest.metadata(Path("b.png"), "")) == (None, {"tray": 4, "code": "x"})
    assert manifest.metadata(Path("c.png"), "") == {}
