import csv
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from shapedb import ShapeDB, UsageError
from shapedb.support import spreadsheets
from shapedb.support.spreadsheets import spreadsheet_bytes


def sheets(header, rows):
    return openpyxl.load_workbook(io.BytesIO(spreadsheet_bytes(header, rows, "xlsx"))).worksheets


@pytest.mark.oldest
def test_text_stays_text_in_a_workbook():
    texts = ["=1+1", "#N/A", "007", "-3", " é葉 ", "<b>&"]
    others = ["a\0\x0b\ud800\uffff", 10**18 + 1, float("inf"), float("nan"), np.float32(0.5), True, {"é": [1]}]
    [sheet] = sheets(["=A1"], [texts, others])
    assert {cell.data_type for cell in (sheet["A1"], *sheet[2][:6])} == {"s"}
    assert [cell.value for cell in sheet[2][:6]] == texts
    assert [cell.value for cell in sheet[3]] == [
        r"a\x00\x0b\ud800\uffff", "1000000000000000001", "inf", None, 0.5, True, '{"é": [1]}',
    ]  # fmt: skip
    written = zipfile.ZipFile(io.BytesIO(spreadsheet_bytes(["leaf_x0041_"], [], "xlsx")))
    assert any(b"leaf_x005F_x0041_" in written.read(name) for name in written.namelist())


def test_excels_limits(monkeypatch):
    monkeypatch.setattr(spreadsheets, "_MAX_ROWS", 3)
    found = [[row[0] for row in sheet.values] for sheet in sheets(["n"], [[n] for n in range(4)])]
    assert found == [["n", 0, 1], ["n", 2, 3]]
    long = sheets(["🍁" * 20_000], [])[0]["A1"].value
    assert len(long.encode("utf-16-le")) <= 2 * 32_767 and long.endswith("[cut to fit the cell]")
    with pytest.raises(UsageError, match="16,384"):
        sheets(["n"] * 16_385, [])


def test_csv_runs_no_formula():
    text = spreadsheet_bytes(["=key", "n"], [["@é", -1.5]], "csv").decode()
    assert text == "\ufeff'=key,n\r\n'@é,-1.5\r\n"


def test_an_exported_workbook_has_what_the_csv_has(stocked, tmp_path):
    with ShapeDB(stocked) as db:
        db.export(tmp_path / "all.csv")
        db.export(tmp_path / "all.xlsx")
    header, *rows = csv.reader((tmp_path / "all.csv").read_text().splitlines())
    first, *cells = openpyxl.load_workbook(tmp_path / "all.xlsx").active.values
    assert sorted(first) == sorted(header) and first.index("area") < first.index("k_b") and len(cells) == 40
    for row, values in zip(rows, cells, strict=True):
        for text, value in zip([row[header.index(name)] for name in first], values, strict=True):
            assert text == (value or "") if isinstance(value, str | None) else float(text) == pytest.approx(value)
