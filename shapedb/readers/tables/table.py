"""Tables of points: CSV, TSV and text."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from shapedb.errors import InputError
from shapedb.readers.base import Part, Reading
from shapedb.readers.decoding import decode, wording
from shapedb.readers.tables.cells import Row, is_number, split_rows, to_numbers
from shapedb.readers.tables.columns import identify
from shapedb.shape import Complex, Shape

_MISSING = {"", "nan", "na", "n/a", "inf", "-inf", "null", "none"}
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{4,}")
_MOST_COLUMNS, _MOST_PREAMBLE = 256, 1000


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    rows, delimiter = split_rows(decode(data, reading.options.encoding))
    opening = list(itertools.islice(rows, _MOST_PREAMBLE))
    header, start = _find_header(opening, delimiter)
    width = _filled(opening[start][1])
    if header and len(header) == width - 1 and header[0]:
        header = ["", *header]  # R leaves the row names without a heading.
    elif header:
        width = max(width, _filled(header))
        header = (header + [""] * width)[:width]
    if width > _MOST_COLUMNS:
        raise InputError(f"it has {width} columns; give one point a row")
    lines: list[int] = []
    columns: list[list[str]] = [[] for _ in range(width)]
    for line, cells in itertools.chain(opening[start:], rows):
        if _is_comment(cells) and not (header and len(cells) == len(header) and is_number(cells[-1])):
            continue
        if any(cells[width:]) or (delimiter == " " and len(cells) < width):
            raise InputError(f"line {line}: expected {width} values, not {len(cells)}")
        lines.append(line)
        for column, cell in itertools.zip_longest(columns, cells[:width], fillvalue=""):
            column.append(cell)  # type: ignore[union-attr]
    return parts_of(header, columns, lines, delimiter, reading)


def parts_of(
    header: Sequence[str] | None, columns: Sequence[Sequence[str]], lines: list[int], delimiter: str, reading: Reading
) -> Iterator[Part]:
    """The shapes of a table whose rows came from `lines`."""
    found = identify(header, columns)
    x, y = to_numbers([*columns[found.x], *columns[found.y]], lines * 2, delimiter).reshape(2, -1)
    points = x + 1j * (-y if found.y_down else y)
    if found.id is None:
        yield Part("", partial(point_shape, points, reading))
        return
    groups = defaultdict(list)
    for row, key in enumerate(columns[found.id]):
        groups[key].append(row)
    if "" in groups and len(groups) > 1:
        raise InputError(f"line {lines[groups[''][0]]}: the id is empty")
    for key, members in groups.items():
        labels = set() if found.label is None else {columns[found.label][row] for row in members} - {""}
        if len(labels) > 1:
            raise InputError(f"the rows of {key!r} have different labels")
        label = wording(next(iter(labels), None))
        yield Part(wording(key) or "", partial(point_shape, points[members], reading), label)


def point_shape(points: Complex, reading: Reading) -> Shape:
    return Shape(outlines=[points]) if reading.options.outline else Shape(points)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _filled(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _find_header(rows: list[Row], delimiter: str) -> tuple[list[str] | None, int]:
    """The header, if there is one, and the place of the first row of points."""
    patterns = [
        () if _is_comment(cells) else tuple(i for i, cell in enumerate(cells) if is_number(cell)) for _, cells in rows
    ]
    usual = max({p for p in patterns if len(p) > 1}, key=lambda p: (patterns.count(p), len(p), p), default=None)
    if usual is None:
        raise InputError("there are no points: no row has two numbers")
    start = patterns.index(usual)
    width = len(rows[start][1])
    # A row of points with a flaw must be refused, not passed over as a title.
    while start and _flawed_point(rows[start - 1][1], usual, width):
        if start == 1 and delimiter == " " and rows[0][1][0].isalpha() and rows[0][1][0].lower() not in _MISSING:
            return None, start  # A title such as "Leaf 12".
        start -= 1
    first, later = rows[start][1], [cells for _, cells in rows[start + 1 :]]
    if first == ["0", "1"] and later and all("." in cell for cells in later for cell in cells):
        return None, start + 1  # The column numbers that pandas writes.
    headers = []
    for _, cells in reversed(rows[:start]):
        commented = _is_comment(cells)
        if commented:  # As NumPy writes a header.
            cells = [cells[0].lstrip("# "), *cells[1:]] if cells[0] != "#" or len(cells) == width else cells[1:]
        if _filled(cells) > 1 and width - 1 <= len(cells) and _filled(cells) <= width:
            if {"x", "y"} <= {re.split(r"[\W_]", cell.lower())[0] for cell in cells}:
                return cells, start  # Even above a row of units.
            headers += [] if commented else [cells]
    return next(iter(headers), None), start


def _flawed_point(cells: list[str], usual: tuple[int, ...], width: int) -> bool:
    if len(cells) != width or _is_comment(cells) or cells == ["", "0", "1"]:
        return False
    found = [cells[i] for i in usual]
    return any(map(is_number, found)) or (any(found) and all(cell.lower() in _MISSING for cell in found))
