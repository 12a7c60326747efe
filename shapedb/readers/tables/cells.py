"""Delimited text as rows of cells, and cells as numbers."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.shape import Real

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+\-\u2212]?(\d[\d.,'\u2019\xa0\u202f]*|[.,]\d+)([eE][+-]?\d+)?")
_SPACERS = str.maketrans({"\u2212": "-"} | dict.fromkeys("'\u2019\xa0\u202f"))
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLE = 60

Row = tuple[int, list[str]]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split_rows(text: str, *, numeric: bool = True) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, each with its line number, and the delimiter.

    The delimiter is the one that gives the most numbers, or for a table that is not `numeric`, the most
    rows of several cells.
    """
    limits.within(text.count("\n") - 1000, limits.POINTS, "rows")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        return _rows(["", *lines[1:]], declared[1]), declared[1]
    filled = (line for line in lines if line.strip() and not (numeric and line.startswith("#")))
    sample = [line[:4000] for line in itertools.islice(filled, _SAMPLE)]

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
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield reader.line_num, cells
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
