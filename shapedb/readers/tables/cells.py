"""Delimited text as rows of cells, and cells as numbers."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.shape import Real
from shapedb.support.text import storable

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+\-\u2212]?(\d[\d.,'\u2019\xa0\u202f]*|[.,]\d+)([eE][+-]?\d+)?")
_SPACERS = str.maketrans({"\u2212": "-"} | dict.fromkeys("'\u2019\xa0\u202f"))
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SPACED_PAIR = re.compile(r"[+-]?\d*\.\d+ +[+-]?\d*\.\d+")
_SAMPLE = 60
_MISSING = {"", "nan", "na", "n/a", "<na>", "nat", "inf", "-inf", "null", "none"}
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{4,}")

Row = tuple[int, list[str]]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not is_missing(cells[0])


def filled(cells: list[str]) -> int:
    """The width of a row, without the empty cells that end it."""
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def cell_of(value: object) -> str:
    """A value of a workbook or a data frame, as a text file would have it. Numbers lose no digit."""
    if isinstance(value, float):  # A column with a gap holds its whole numbers as floats.
        return "" if value != value else str(float(value)).removesuffix(".0")
    text = "" if value is None else value.decode(errors="surrogateescape") if isinstance(value, bytes) else str(value)
    return "" if text in ("<NA>", "NaT") else text.strip()


def attributes(titles: Mapping[int, str], cells: Sequence[str]) -> dict[str, str | int | float]:
    """Some cells of a row as metadata, under their titles. Bytes of an unknown code page are spelt out."""
    return {storable(title): _value_of(cells[place]) for place, title in titles.items() if title and cells[place]}


def _value_of(cell: str) -> str | int | float:
    """A number if the cell is plainly one, so that "007" stays text."""
    if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", cell):
        return int(cell)
    return float(cell) if re.fullmatch(r"-?(0|[1-9][0-9]{0,14})\.[0-9]+", cell) else storable(cell)


def split_rows(text: str, *, numeric: bool = True) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, each with its line number, and the delimiter.

    The delimiter is the one that gives the most numbers, or for a table that is not `numeric`, the most
    rows of several cells.
    """
    limits.within(text.count("\n") - 1000, limits.POINTS, "rows")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        return _rows(["", *lines[1:]], declared[1]), declared[1]
    written = (line for line in lines if line.strip() and not (numeric and line.startswith("#")))
    sample = [line[:4000] for line in itertools.islice(written, _SAMPLE)]

    def merit(delimiter: str) -> float:
        try:
            rows = [[cell for cell in cells if cell] for _, cells in _rows(sample, delimiter)]
        except InputError:
            return 0
        if not numeric:
            return sum(len(cells) > 1 for cells in rows)
        counts = ((sum(map(is_number, cells)), len(cells)) for cells in rows)
        # A tab or semicolon that gives pairs is no accident; commas and spaces also occur within cells.
        return sum(1.0 if delimiter in "\t;" else found / width for found, width in counts if found > 1)

    delimiter = max(_DELIMITERS if numeric else _DELIMITERS[:-1], key=merit)
    return _rows(lines, delimiter), delimiter


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            if cells := [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split():
                yield number, cells
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    tabbed = False
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                # Files that were edited by hand have spaces in some rows and a tab in others.
                tabbed = tabbed or (delimiter == "\t" and sum(map(is_number, cells)) > 1)
                spaced = tabbed and not any(cells[1:]) and _SPACED_PAIR.fullmatch(cells[0])
                yield reader.line_num, cells[0].split() if spaced else cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from error


def to_numbers(cells: Sequence[str], lines: Sequence[int], delimiter: str) -> Real:
    """Cells that share one way of writing numbers. `lines` gives each cell's line, for errors."""
    joined = "\n".join(cells)
    if "," in joined or delimiter == ";" or not joined.isascii() or "'" in joined:
        cells = _with_decimal_points([cell.translate(_SPACERS) for cell in cells], lines, delimiter)
    values = np.empty(len(cells))
    for place, cell in enumerate(cells):
        try:
            values[place] = float(cell.replace("_", "?"))
        except ValueError:
            problem = f"{cell[:40]!r} is not a number" if cell else "a coordinate is missing"
            raise InputError(f"line {lines[place]}: {problem}") from None
    if not np.isfinite(values).all():
        raise InputError(f"line {lines[int(np.isfinite(values).argmin())]}: a coordinate is NaN or infinite")
    return values


def _with_decimal_points(cells: list[str], lines: Sequence[int], delimiter: str) -> list[str]:
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
    groups = {mark: bool(found) and all(map(_GROUPED[mark].fullmatch, found)) for mark, found in marked.items()}
    if marked[","] and marked["."]:
        if groups[","] == groups["."]:
            line = lines[cells.index(marked[","][0])]
            raise InputError(f"line {line}: {marked[','][0]!r} is ambiguous, since other numbers have a point")
        grouping = "," if groups[","] else "."
        return [cell.replace(grouping, "").replace(",", ".") for cell in cells]
    for mark in ",." if delimiter == ";" else ",":
        if groups[mark] and any(cell.count(mark) > 1 for cell in marked[mark]):
            return [cell.replace(mark, "") for cell in cells]
        # Among whole numbers, 1,234 may be one of them.
        if groups[mark] and any(cell.lstrip("+-").isdigit() and cell.strip("+-0") for cell in cells):
            cell = marked[mark][0]
            raise InputError(
                f"line {lines[cells.index(cell)]}: {cell!r} is ambiguous: {mark!r} may mark decimals or "
                "thousands; save the file without thousands marks, or with a fixed number of decimals"
            )
    return [cell.replace(",", ".") for cell in cells]
