"""Excel workbooks: each visible sheet is a table. Formulas give the values that Excel saved."""

import io
import warnings
from collections.abc import Iterator

from shapedb.errors import InputError, require
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading, open_zip, parsing
from shapedb.readers.tables.cells import Row, cell_of, filled
from shapedb.readers.tables.points import keyed, warned
from shapedb.readers.tables.text import row_parts

# Empty cells count too: a small file can place one value far down and to the right.
_MOST_CELLS = 4 * limits.POINTS


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    tables, refused = {}, {}
    for title, rows in sheets(data).items():
        try:
            tables[title] = list(row_parts(iter(rows), ",", reading))
        except InputError as error:
            refused[title] = error
    if not tables:
        title, first = next(iter(refused.items()))
        raise InputError(f"sheet {title!r}: {first}") from first
    left_out = [f"The sheet {title!r} was left out: {error}." for title, error in refused.items()]
    for title, parts in tables.items():
        yield from warned(keyed(title if len(tables) > 1 else "", parts), *left_out)


def sheets(data: bytes) -> dict[str, list[Row]]:
    """The rows of each sheet that has any, without the empty columns to their left."""
    openpyxl = require("openpyxl", "xlsx")
    open_zip(data).close()
    found, cells_read = {}, 0
    with parsing("as an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles and extensions, which do not matter here.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # Some programs declare them wrongly.
            rows = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                limits.within(line, limits.POINTS, "rows or more")
                limits.within(cells_read := cells_read + len(values) + 1, _MOST_CELLS, "cells or more")
                if any(cells := list(map(cell_of, values))):
                    rows.append((line, cells))
            if rows:
                margin = min(next(place for place, cell in enumerate(cells) if cell) for _, cells in rows)
                width = max(filled(cells) for _, cells in rows)
                limits.within(width * len(rows), _MOST_CELLS, "cells")
                found[sheet.title] = [(line, (cells + [""] * width)[margin:width]) for line, cells in rows]
    if not found:
        raise InputError("the workbook is empty")
    return found
