"""Tables that fit the terminal. A cell is never cut, so two names that differ never look the same.

Rich's own table is not used, since it is slow on long lists.
"""

import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from shapedb.support.text import printable
from shapedb.support.wrapping import wrapped

_GAP = "  "
# Text that gets this many terminal cells reads well enough, and with fewer than the second it does not read at all.
_ROOMY, _NARROWEST = 24, 14
_HEADED_BY = ("query", "method")
# Beyond these decimals there is only noise, which would widen a column.
_DECIMALS = {"angle": 1, "coverage": 2, "score": 2, "probability": 3}


@dataclass
class _Column:
    name: str
    cells: list[str]
    numeric: bool

    def __post_init__(self) -> None:
        self.width = max(map(cell_len, [self.name, *self.cells]))

    def width_within(self, limit: int) -> int:
        """Its width if text is wrapped at `limit`. Numbers and headers never are."""
        return self.width if self.numeric else min(self.width, max(limit, cell_len(self.name)))


def table_lines(
    rows: Sequence[Mapping[str, object]],
    names: Sequence[str],
    width: int,
    spare: Sequence[str] = (),
    encoding: str = "utf-8",
) -> Iterator[str]:
    """The lines of a table, none of them wider than `width`.

    One that is too wide loses its empty columns, and gives its queries and its method as headings. Then the `spare`
    columns go, in their order, and a last line says so. Then long text is wrapped. If even that is not enough, the
    remaining columns follow in a second table. A single row is given as a list instead.
    """
    columns = [
        _Column(name, [_cell(name, row[name], encoding) for row in rows], any(_is_number(row[name]) for row in rows))
        for name in names
    ]
    if _span(columns, width) <= width and all(column.width <= width for column in columns):
        yield from _grid(columns, width)
        return
    columns = [column for column in columns if any(column.cells) or not rows]
    if len(rows) == 1:
        names, values = [column.name for column in columns], [column.cells[0] for column in columns]
        yield from _grid([_Column("key", list(names), False), _Column("value", values, False)], width)
        return

    headings = _heading_columns(columns)
    columns = [column for column in columns if column not in headings]
    left_out = []
    for name in spare:
        if _span(columns, _ROOMY) > width and any(column.name == name for column in columns):
            columns = [column for column in columns if column.name != name]
            left_out.append(name)
    for place, part in enumerate(_parts(columns, width)):
        if place:
            yield ""
        yield from _grid(part, width, headings)
    if left_out and rows:
        yield from textwrap.wrap(f"(no room for {', '.join(left_out)}; --format csv has every column)", width)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _cell(column: str, value: object, encoding: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        value = round(value, _DECIMALS[column]) if column in _DECIMALS else value
        return str(round(value)) if abs(value) <= 1e-9 or 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    # What the terminal cannot show is spelled out here, so that its true width counts.
    return "" if value is None else printable(str(value)).encode(encoding, "backslashreplace").decode(encoding)


def _span(columns: Sequence[_Column], limit: int) -> int:
    return sum(column.width_within(limit) for column in columns) + len(_GAP) * (len(columns) - 1)


def _heading_columns(columns: Sequence[_Column]) -> list[_Column]:
    """In a table of hits, the query and its method. In any other, a method that all rows share."""
    if {"query", "name"} <= {column.name for column in columns}:
        return [column for column in columns if column.name in _HEADED_BY]
    return [column for column in columns if column.name == "method" and len(set(column.cells)) == 1]


def _parts(columns: Sequence[_Column], width: int) -> list[list[_Column]]:
    """The columns in as few tables as hold them. Each starts with the first column, which tells the rows apart."""
    parts = [list(columns[:1])]
    for column in columns[1:]:
        if _span([*parts[-1], column], _NARROWEST) > width:
            parts.append(list(columns[:1]))
        parts[-1].append(column)
    return parts


def _grid(columns: Sequence[_Column], width: int, headings: Sequence[_Column] = ()) -> Iterator[str]:
    limit = next((limit for limit in range(width, _NARROWEST, -1) if _span(columns, limit) <= width), _NARROWEST)
    widths = [column.width_within(limit) for column in columns]

    def lines(cells: Sequence[str]) -> Iterator[str]:
        pieces = (wrapped(cell, room, cell_len) for cell, room in zip(cells, widths, strict=True))
        for line in itertools.zip_longest(*pieces, fillvalue=""):
            yield _GAP.join(map(_padded, line, widths, columns)).rstrip()

    def heading(row: int) -> list[str]:
        facts = [f"{column.name}: {column.cells[row]}" for column in headings]
        return [_GAP.join(facts)] if facts and cell_len(_GAP.join(facts)) <= width else facts

    rows = list(zip(*(column.cells for column in columns), strict=True))
    groups = [(title, list(places)) for title, places in itertools.groupby(range(len(rows)), heading)]
    for number, (title, places) in enumerate(groups or [([], [])]):
        if number:
            yield ""
        for fact in title:
            yield from wrapped(fact, width, cell_len)
        yield from lines([column.name for column in columns])
        yield _GAP.join("-" * room for room in widths)
        for place in places:
            yield from lines(rows[place])


def _padded(cell: str, width: int, column: _Column) -> str:
    padding = " " * (width - cell_len(cell))
    return padding + cell if column.numeric else cell + padding
