"""Each spelling of a table must give the clean table's points, or say what is ambiguous."""

import json

import numpy as np
import pytest

import shapedb
from shapedb import InputError

POINTS = np.array([0.5 + 1.25j, 1200.5 - 3j, 4 + 1500.75j, -2.5 + 7j, 9 + 9j])


def rows(pattern, points=POINTS):
    return "".join(pattern.format(x=z.real, y=z.imag, i=i, n=i + 1) + "\n" for i, z in enumerate(points))


CLEAN = "x,y\n" + rows("{x},{y}")
SPELLINGS = {
    "no header": rows("{x},{y}"),
    "spaces": rows("  {x:g}   {y:g} "),
    "tabs": "X\tY\n" + rows("{x}\t{y}\t"),
    "comma and space": rows("{x}, {y}"),
    "quoted": '"x","y"\n' + rows('"{x}","{y}"'),
    "exponents": rows("{x:e} {y:E}"),
    "swapped, with units": "Y (mm),X (mm)\n" + rows("{y},{x}"),
    "other names": "east,north\n" + rows("{x},{y}"),
    "pandas index": ",x,y\n" + rows("{i},{x},{y}"),
    "pandas default": ",0,1\n" + rows("{i},{x},{y}"),
    "pandas columns": "0,1\n" + rows("{x},{y}"),
    "R row names": '"V1" "V2"\n' + rows('"{n}" {x} {y}'),
    "bare index": rows("{n} {x} {y}"),
    "an id for each row": "id,x,y\n" + rows("{n},{x},{y}"),
    "named landmarks": rows("tip{n},{x},{y}"),
    "more columns": "area,pos_x,pos_y,z,note\n" + rows("{i}7,{x},{y},0,ok"),
    "title": "Leaf 12, scanned in May\n\n" + CLEAN,
    "title without header": "Leaf 12\n" + rows("{x} {y}"),
    "units": "y,x\nmm,mm\n" + rows("{y},{x}"),
    "count first": "5\n" + rows("{x} {y}"),
    "comments": "# made in 2024 12\n# y x\n" + rows("{y} {x}") + "# end\n",
    "semicolons and decimal commas": "x;y\n" + rows("{x:g};{y:g}").replace(".", ","),
    "spaces and decimal commas": rows("{x} {y}").replace(".", ","),
    "quoted decimal commas": rows('"{x}"|"{y}"').replace(".", ",").replace("|", ","),
    "thousands": rows('"{x:,}","{y:,}"'),
    "German thousands": rows("{x:,};{y:,}").translate(str.maketrans(",.", ".,")),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n,\n" + CLEAN.replace("\n", "\n,\n\n"),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "rows and columns": "row,col\n" + rows("{y},{x}", POINTS.conj()),
    **{name: ("Größe\n" + CLEAN).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
}


def read(tmp_path, content, name="a.CSV", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return shapedb.read(tmp_path / name, **options)


@pytest.mark.parametrize("kind", SPELLINGS)
def test_spellings(tmp_path, kind):
    [shape] = read(tmp_path, SPELLINGS[kind])
    assert (shape.points.tolist(), shape.loose, shape.name) == (POINTS.tolist(), True, "a.CSV")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y\n", "no points"),
        ("1,2\n", "one distinct point"),
        (CLEAN + "nan,1\n", "line 7: .*NaN"),
        ("nan,nan\n" + rows("{x},{y}"), "line 1: .*NaN"),
        ("1,oops\n" + rows("{x},{y}"), "line 1: 'oops' is not a number"),
        ("x,y\n#DIV/0!,1\n" + rows("{x},{y}"), "line 2: '#DIV/0!' is not a number"),
        ("x y\nabout 1\n" + rows("{x} {y}"), "line 2: 'about' is not a number"),
        (CLEAN + "3,\n", "line 7: .*missing"),
        (CLEAN + "3", "line 7: .*missing"),
        (CLEAN + "3,4,5\n", "line 7: expected 2 values"),
        (rows("{x},{y},{x}"), "3 columns of numbers"),
        ("1,5,2,5\n3,5,1,0\n7,2,9,9\n", "4 columns of numbers"),
        ("x,y,z\n" + rows("{x},{y},{i}"), "z that varies"),
        ("x1,y1,x2,y2\n" + rows("{x},{y},{y},{x}"), "several columns"),
        ("x;y\n1,200;3\n4;1,500\n7;9\n", "line 2: '1,200' is ambiguous"),
        ("frame,x,y\n" + rows("1,{x},{y}") + rows("2,{x},{y}"), "'frame' may tell shapes apart"),
        (("id,x,y\n" + rows("é,{x},{y}") + rows("b,{y},{x}")).encode("cp1252"), "--encoding"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("header", "pattern", "labels"),
    [
        ("Shape_ID,point,x,y,Label\n", "{key},{{n}},{{x}},{{y}},kind {key}", ["kind 7", "kind 8"]),
        ("x,y,leaf_id\n", "{{x}},{{y}},{key}", [None, None]),
        ("", "{key},{{x}},{{y}}", [None, None]),
    ],
)
def test_a_long_table_holds_a_shape_for_each_id(tmp_path, header, pattern, labels):
    text = header + rows(pattern.format(key=7)) + rows(pattern.format(key=8), 2 * POINTS)
    shapes = read(tmp_path, text, outline=True)
    assert [(shape.name, shape.label) for shape in shapes] == list(zip(["a.CSV#7", "a.CSV#8"], labels, strict=True))
    assert shapes[1].outlines[0].tolist() == (2 * POINTS).tolist()


def test_a_named_code_page_gives_the_labels(tmp_path):
    text = "label,x,y\n" + rows("дуб,{x},{y}")
    assert read(tmp_path, text.encode("cp1251"), encoding="cp1251")[0].label == "дуб"


PAIRS = [[z.real, z.imag] for z in POINTS]


@pytest.mark.parametrize(
    "document",
    [
        PAIRS,
        [PAIRS],
        {"Points": PAIRS},
        {"x": POINTS.real.tolist(), "y": POINTS.imag.tolist()},
        [{"Y": y, "X": x} for x, y in PAIRS],
        {"shapes": [{"points": [{"x": x, "y": y} for x, y in PAIRS]}]},
        {"leaf": PAIRS},
    ],
)
def test_json_points(tmp_path, document):
    assert read(tmp_path, json.dumps(document).encode("utf-16"), "a.json")[0].points.tolist() == POINTS.tolist()


def test_deep_json_is_refused_but_brackets_in_text_are_not(tmp_path):
    with pytest.raises(InputError, match="nesting"):
        read(tmp_path, "[" * 100_000, "a.json")
    assert read(tmp_path, json.dumps({"label": '\\"' + "[" * 500, "points": PAIRS}), "a.json")[0].label.endswith("[")


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", POINTS)
    np.savez_compressed(tmp_path / "a.npz", stack=[PAIRS, PAIRS], labels=["oak", "elm"])
    assert shapedb.read(tmp_path / "a.npy")[0].points.tolist() == POINTS.tolist()
    assert [(shape.name, shape.label) for shape in shapedb.read(tmp_path / "a.npz")] == [
        ("a.npz#stack/0", "oak"),
        ("a.npz#stack/1", "elm"),
    ]
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, (tmp_path / "a.npy").read_bytes()[:-8], "b.npy")
    np.savez(tmp_path / "a.npz", objects=np.array([{}, {}]))
    with pytest.raises(InputError, match="pickled"):
        shapedb.read(tmp_path / "a.npz")
    with pytest.raises(InputError, match="ambiguous"):
        shapedb.read(np.transpose(PAIRS))
