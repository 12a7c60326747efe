"""Writing a table as CSV or as an Excel workbook, so that users' text stays text and never runs as a formula."""

import csv
import io
import itertools
import json
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias

from shapedb.errors import UsageError, require
from shapedb.support.text import printable, spreadsheet_cell

SpreadsheetFormat: TypeAlias = Literal["csv", "xlsx"]
Rows: TypeAlias = Iterable[Sequence[object]]

#: The Content-Type of each format.
MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

# Excel's limits.
_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS, _MAX_DIGITS = 1_048_576, 16_384, 32_767, 15
_CUT_MARK = "[cut to fit the cell]"
# Excel reads _x0041_ as the letter A, unless its first underscore is itself escaped.
_EXCEL_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_NOT_XML = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}


def spreadsheet_bytes(header: Sequence[str], rows: Rows, file_format: SpreadsheetFormat) -> bytes:
    """A table as a file to download. CSV starts with a byte order mark, without which Excel misreads UTF-8."""
    if file_format == "xlsx":
        workbook = io.BytesIO()
        write_xlsx(workbook, header, rows)
        return workbook.getvalue()
    text = io.StringIO(newline="")
    write_csv(text, header, rows)
    return text.getvalue().encode("utf-8-sig")


def write_table(path: Path, suffix: str, header: Sequence[str], rows: Rows) -> None:
    """Write a table to a file, in the format of `suffix`, which is ".csv" or ".xlsx"."""
    if suffix == ".xlsx":
        with path.open("wb") as workbook:
            write_xlsx(workbook, header, rows)
    else:
        with path.open("w", encoding="utf-8", newline="") as text:
            write_csv(text, header, rows)


def write_csv(file: IO[str], header: Sequence[str], rows: Rows, line_end: str = "\r\n") -> None:
    """Write a table as CSV. Text that would run as a formula gets a leading apostrophe; a dict or list becomes JSON."""
    writer = csv.writer(file, lineterminator=line_end)
    writer.writerows(map(spreadsheet_cell, row) for row in itertools.chain([header], rows))


def write_xlsx(file: IO[bytes], header: Sequence[str], rows: Rows) -> None:
    """Write a table as a workbook. Rows beyond Excel's limit continue on further sheets, under the same header.

    Raises:
        UsageError: There are more columns than Excel allows.
        ShapeDBError: The extra `xlsx` is not installed.
    """
    if len(header) > _MAX_COLUMNS:
        raise UsageError(f"the table has {len(header):,} columns, and Excel allows {_MAX_COLUMNS:,}; write CSV instead")
    openpyxl = require("openpyxl", "xlsx")
    workbook = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, value: object) -> object:
        value = _excel_value(value)
        if not isinstance(value, str):
            return value
        # Left to guess, openpyxl stores "=1+1" as a formula and "#N/A" as an error.
        text_cell = openpyxl.cell.WriteOnlyCell(sheet, value)
        text_cell.data_type = "s"
        return text_cell

    def new_sheet() -> Any:
        count = len(workbook.worksheets)
        sheet = workbook.create_sheet(f"shapes {count + 1}" if count else "shapes")
        sheet.freeze_panes = "A2"
        sheet.append([cell(sheet, name) for name in header])
        return sheet

    sheet = new_sheet()
    for number, row in enumerate(rows):
        if number and number % (_MAX_ROWS - 1) == 0:
            sheet = new_sheet()
        sheet.append([cell(sheet, value) for value in row])
    workbook.save(file)


def _excel_value(value: Any) -> str | int | float | None:
    """A value that a cell can hold. A number that Excel would change becomes text, and NaN an empty cell."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or (isinstance(value, int) and abs(value) < 10**_MAX_DIGITS):
        return value
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list | tuple) else str(value)
    text = _EXCEL_ESCAPE.sub("_x005F_", printable(text).translate(_NOT_XML))
    units = text.encode("utf-16-le")  # Excel counts UTF-16 code units.
    if len(units) > 2 * _MAX_CHARACTERS:
        return units[: 2 * (_MAX_CHARACTERS - len(_CUT_MARK))].decode("utf-16-le", "ignore") + _CUT_MARK
    return text
