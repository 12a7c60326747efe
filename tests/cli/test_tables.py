"""Tables fit the terminal, and lose nothing by it."""

import os
import re
import unicodedata

import pytest
from figures import blob, save_outline

from shapedb import Shape
from shapedb.cli.tables import table_lines

LETTERS = [*list("abcW/_-.#標本葉한é"), "é"]


def columns_of(text):
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def read_back(lines):
    """The cells of tables that start with an id, by id and column, with the pieces of wrapped ones joined."""
    cells = {}
    for table in "\n".join(lines).split("\n\n"):
        header, rule, *body = table.splitlines()
        spans = dict(zip(header.split(), (found.span() for found in re.finditer("-+", rule)), strict=True))
        for line in body:
            places = [columns_of(line[: place + 1]) for place in range(len(line))]
            pieces = {
                name: "".join(c for c, place in zip(line, places, strict=True) if start < place <= stop).strip()
                for name, (start, stop) in spans.items()
            }
            if number := pieces.pop("id"):
                row = cells.setdefault(int(number), {})
            row.update({name: row.get(name, "") + piece for name, piece in pieces.items()})
    return cells


@pytest.mark.parametrize("width", [80, 131])
def test_any_table_fits_and_can_be_read_back_whole(rng, width):
    for _ in range(25):
        texts, numbers = ([f"{kind}{n}" for n in range(rng.integers(1, most))] for kind, most in (("t", 5), ("n", 14)))
        rows = [
            {name: "".join(rng.choice(LETTERS, rng.integers(1, 70))) for name in texts}
            | {name: int(rng.integers(10**6)) for name in numbers}
            for _ in range(3)
        ]
        lines = list(table_lines([row | {"id": n} for n, row in enumerate(rows)], ["id", *texts, *numbers], width))
        assert max(map(columns_of, lines)) <= width
        assert read_back(lines) == {n: {name: str(cell) for name, cell in row.items()} for n, row in enumerate(rows)}


def test_spare_columns_go_only_for_want_of_room_and_are_named():
    rows = [{"name": "n" * 60, "label": "l" * 60, "a": 10**19, "b": 10**19, "c": 1}] * 2
    narrow, wide = (list(table_lines(rows, list(rows[0]), width, ["a", "c"])) for width in (80, 200))
    assert (narrow[0].split(), wide[0].split()) == (["name", "label", "b", "c"], list(rows[0]))
    assert "no room for a;" in narrow[-1] and len(wide) == 4


def test_what_a_terminal_cannot_show_is_measured_as_it_is_spelled():
    lines = list(table_lines([{"name": "葉" * 30}] * 2, ["name"], 80, encoding="ascii"))
    assert max(map(len, lines)) <= 80 and "".join(lines[2:]) == "\\u8449" * 60


def test_the_commands_fit_and_tell_long_names_apart(cli, db, tmp_path, rng):
    label, outline = "Quercus robur subsp. pedunculiflora 標本コレクション", blob(rng)
    names = [f"標本/{'a' * 50}{middle}{'z' * 50}.png" for middle in "QR"]
    db.add_many(Shape(outlines=[outline], name=name, label=label + name[53]) for name in names)
    query = save_outline(tmp_path / f"{'日本産広葉樹' * 9}.png", outline).name
    for command, *files in (["list"], ["labels"], ["duplicates"], ["query", query], ["classify", query], ["info"]):
        printed = cli(command, "shapes.db", *files).stdout
        assert max(map(columns_of, printed.splitlines())) <= 80, printed
        if command in ("list", "duplicates", "query"):
            assert "aQz" in printed and "aRz" in printed, printed
    assert names[0] in cli("list", "shapes.db", env=os.environ | {"COLUMNS": "400"}).stdout
    assert names[0] in cli("list", "shapes.db", "--format", "csv").stdout
