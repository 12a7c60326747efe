"""Tables in text: CSV, TSV and the like. This tells their kinds apart, and turns their rows into columns."""

import itertools
import re
from collections.abc import Iterable, Iterator

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading
from shapedb.readers.decoding import decode
from shapedb.readers.tables import flat, layout, wide
from shapedb.readers.tables.blocks import Gap
from shapedb.readers.tables.cells import Row, filled, is_comment, is_missing, is_number, split_rows
from shapedb.readers.tables.geometries import WKT
from shapedb.readers.tables.points import warned
from shapedb.readers.tables.table import parts_of

_MOST_COLUMNS, _MOST_PREAMBLE = 256, 1000
# A wide table's header is looked for among this many rows, and WKT among this many characters.
_HEADER_ROWS, _OPENING = 20, 20_000
_MOST_CELLS = 4 * limits.POINTS
_BRACKET = re.compile(r"[()]")
# ImageJ heads the column of row numbers with a space.
_IMAGEJ = re.compile(r" [,\t](.*[,\t])?XM?[,\t]YM?\b")


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    text = decode(data, reading.options.encoding)
    if (wkt_rows := _wkt_rows(text)) is not None:
        return row_parts(iter(wkt_rows), ",", reading)
    parts = row_parts(*split_rows(text), reading)
    if _IMAGEJ.match(text[:_OPENING]) and reading.options.y_down is None:
        return warned(parts, "This looks like ImageJ's table, whose y runs down, but was read with y up; see --y-down.")
    return parts


def row_parts(rows: Iterator[Row], delimiter: str, reading: Reading) -> Iterator[Part]:
    first = list(itertools.islice(rows, _MOST_PREAMBLE))
    if flat.is_yolo(first):
        return iter(flat.yolo_parts(itertools.chain(first, rows), reading))
    if flat.is_cellpose(first):
        return iter(flat.cellpose_parts(itertools.chain(first, rows), reading))
    if (found := _one_shape_a_row(first)) is not None:
        header, start = found
        return _shape_rows(header, itertools.chain(first[start:], rows), delimiter, reading)
    opening = layout.find_opening(first, delimiter)
    header, width = _fitted(opening.header, filled(first[opening.start][1]))
    if width > _MOST_COLUMNS:
        raise InputError(f"it has {width} columns; give one point a row, or name them x1, y1, x2, y2 and so on")
    above = first[opening.start - 1][1] if opening.start else [""]
    # A title such as "HN-801 glider" may hold a tab, but headings seldom hold a number.
    numbered = bool(header and re.search(r"\d", header[0]))
    maybe_title = (delimiter == " " and width == 2) or (delimiter == "\t" and numbered and len(opening.numeric) == 2)
    opening = opening._replace(first_word=above[0])
    points, gaps, warnings = layout.find_body(itertools.chain(first[opening.start :], rows), opening, width)
    if not points:
        raise InputError("there are no points")
    if gaps and (above != opening.header or maybe_title) and not is_comment(above):
        gaps.insert(0, Gap(0, layout.title_of(above)))
    columns, lines = _columns(points, width, ragged=delimiter != " "), [line for line, _ in points]
    return warned(parts_of(header, columns, lines, delimiter, reading, gaps, maybe_title=maybe_title), *warnings)


def _shape_rows(header: list[str] | None, rows: Iterable[Row], delimiter: str, reading: Reading) -> Iterator[Part]:
    body = [row for row in rows if not is_comment(row[1]) or filled(row[1]) > 2]
    while len(body) > 1 and filled(body[-1][1]) == 1 < filled(header or []) and not WKT.match(body[-1][1][0]):
        body.pop()  # A note.
    if not body:
        raise InputError("there are no points: nothing is below the header")
    top = body[0][1]
    holds_units = not any(map(is_number, top)) and not is_missing(top[-1]) and len(body) > 1
    if header and holds_units and len(top) == len(header) and wide.landmark_columns(header):
        header, body = layout.with_units(header, top), body[1:]
    warnings = layout.drop_summary(body, 1)
    header, width = _fitted(header, filled(body[0][1]))
    columns, lines = _columns(body, width, ragged=True), [line for line, _ in body]
    return warned(parts_of(header, columns, lines, delimiter, reading), *warnings)


def _one_shape_a_row(rows: list[Row]) -> tuple[list[str] | None, int] | None:
    """The header of a wide table or a table of WKT, and the place of the first row below it."""
    for place, (_, cells) in enumerate(rows[:_HEADER_ROWS]):
        if any(map(WKT.match, cells)) and not is_comment(cells):
            start = place
            while start > 1 and len(cells) > 1 and filled(rows[start - 2][1]) >= filled(cells):
                start -= 1  # A row whose geometry is missing or flawed must be refused, not taken for the header.
            headed = start and filled(rows[start - 1][1]) >= filled(cells) - 1
            return rows[start - 1][1] if headed else None, start
        if not all(map(is_number, cells)) and wide.landmark_columns(cells):
            return cells[1:] if cells[0] == "#" else cells, place + 1
    return None


def _fitted(header: list[str] | None, width: int) -> tuple[list[str] | None, int]:
    if header and len(header) == width - 1 and header[0]:
        return ["", *header], width  # R leaves the row names without a heading.
    if header:
        width = max(width, filled(header))
        return (header + [""] * width)[:width], width
    return None, width


def _columns(rows: list[Row], width: int, *, ragged: bool) -> list[list[str]]:
    if width > _MOST_COLUMNS:
        limits.within(width * len(rows), _MOST_CELLS, "cells")
    for line, cells in rows:
        if any(cells[width:]) or (not ragged and len(cells) < width):
            raise InputError(f"line {line}: expected {width} values, not {len(cells)}")
    return [[cells[place] if place < len(cells) else "" for _, cells in rows] for place in range(width)]


def _wkt_rows(text: str) -> Iterable[Row] | None:
    """The rows, if they hold WKT. It is set aside while they are split: it has commas, and often no quotes."""
    opening = "\n".join(line for line in text[:_OPENING].split("\n") if not line.startswith("#"))
    if not any(
        re.match(r"[\s(]*[-+.\d]+(e[-+]?\d+)? +[-+.\d]", opening[found.end() :], re.I)
        for found in WKT.finditer(opening)
    ):
        return None
    pieces, geometries, end = [], list[str](), 0
    while found := WKT.search(text, end):
        pieces += [text[end : found.start()], f"\0{len(geometries)}\0"]
        end = _closing(text, found.end()) if found[0].endswith("(") else found.end()
        geometries.append(" ".join(text[found.start() : end].split()))
    rest = "".join([*pieces, text[end:]])
    rows, _ = split_rows(rest, numeric=False)
    return [
        (line, [re.sub("\0([0-9]+)\0", lambda mark: geometries[int(mark[1])], cell) for cell in cells])
        for line, cells in rows
    ]


def _closing(text: str, start: int) -> int:
    """The end of the bracket that opens just before `start`."""
    depth = 1
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "(" else -1
        if depth == 0:
            return bracket.end()
    line = text.count("\n", 0, start) + 1
    raise InputError(f"line {line}: a bracket of the geometry is never closed")
