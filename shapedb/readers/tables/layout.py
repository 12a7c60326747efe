"""Where a table's points are among its rows: below titles and a header, between gaps, and above a footer."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from shapedb.errors import InputError
from shapedb.readers.tables.blocks import Gap
from shapedb.readers.tables.cells import Row, filled, is_comment, is_missing, is_number
from shapedb.readers.tables.names import unit_in

_SUMMARY = re.compile(r"(total|sum|mean|average|median|sd|std|stdev|min|max|count|centroid):?", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_]")
_FEWEST_POINTS = 3


class Opening(NamedTuple):
    header: list[str] | None
    #: The place of the first row of points, and the places of the numbers in such a row.
    start: int
    numeric: tuple[int, ...]
    #: Of the row just above the points.
    first_word: str = ""


class Body(NamedTuple):
    rows: list[Row]
    gaps: list[Gap]
    warnings: list[str]


def find_opening(rows: list[Row], delimiter: str) -> Opening:
    patterns = [
        () if is_comment(cells) else tuple(i for i, cell in enumerate(cells) if is_number(cell)) for _, cells in rows
    ]
    tally = Counter(pattern for pattern in patterns if len(pattern) > 1)
    usual = max(tally, key=lambda pattern: (tally[pattern], len(pattern), pattern), default=None)
    if usual is None:
        raise InputError("there are no points: no row has two numbers")
    start = patterns.index(usual)
    width = len(rows[start][1])
    # A row of points with a flaw must be refused, not passed over as a title.
    while start and _flawed_point(rows[start - 1][1], usual, width):
        first = rows[0][1][0]
        if start == 1 and delimiter == " " and first[:1].isalpha() and not is_missing(first):
            return Opening(None, start, usual)  # A title such as "Leaf 12".
        start -= 1
    later = [cells for _, cells in rows[start + 1 :]]
    if rows[start][1] == ["0", "1"] and later and all("." in cell for cells in later for cell in cells):
        return Opening(None, start + 1, usual)  # The column numbers that pandas writes.
    return Opening(_header([cells for _, cells in rows[:start]], width, delimiter), start, usual)


def _header(above: list[list[str]], width: int, delimiter: str) -> list[str] | None:
    headers: list[list[str]] = []
    for cells in reversed(above):
        commented = is_comment(cells)
        if commented:  # As NumPy writes a header.
            cells = [cells[0].lstrip("# "), *cells[1:]] if cells[0] != "#" or len(cells) == width else cells[1:]
        if delimiter == " " and len(cells) > width:  # A unit in brackets belongs to the name before it.
            cells = re.split(r" (?![(\[])", " ".join(cells))
        if filled(cells) > 1 and width - 1 <= len(cells) and filled(cells) <= width:
            if {"x", "y"} <= {re.split(r"[\W_]", cell.lower())[0] for cell in cells}:
                units = headers[0] if headers and len(headers[0]) == len(cells) else [""] * len(cells)
                return with_units(cells, units)
            headers += [] if commented else [cells]
    return next(iter(headers), None)


def with_units(header: list[str], units: list[str]) -> list[str]:
    return [f"{name} ({unit})" if unit_in(unit) else name for name, unit in zip(header, units, strict=True)]


def _flawed_point(cells: list[str], usual: tuple[int, ...], width: int) -> bool:
    if len(cells) != width or is_comment(cells) or cells == ["", "0", "1"]:
        return False
    found = [cells[i] for i in usual]
    return any(map(is_number, found)) or (any(found) and all(map(is_missing, found)))


def find_body(rows: Iterable[Row], opening: Opening, width: int) -> Body:
    """The rows of points. A flawed one stays among them, to be refused with its line."""
    runs = _runs(rows, opening, width)
    body = Body([], [], [])
    for place, (notes, points) in enumerate(runs):
        if not points:
            if any(is_number(cells[0]) and len(cells) == width for _, cells in notes):
                body.warnings.append(f"What follows the points, from line {notes[0][0]} on, was left out.")
            break
        titles = [cells for _, cells in notes if cells != opening.header]
        # Text in place of both numbers, with points close on either side, is a flaw rather than a title.
        hemmed = len(notes) == 1 and filled(notes[0][1]) == width and body.rows and notes[0][0] == body.rows[-1][0] + 1
        if titles and (len(points) < _FEWEST_POINTS or (hemmed and not _is_title(titles[0], opening))):
            body.rows.extend(notes)
        elif place:
            body.gaps.append(Gap(len(body.rows), title_of(titles[0]) if titles else str(place + 1) if notes else ""))
        body.rows.extend(points)
    body.warnings.extend(drop_summary(body.rows, _FEWEST_POINTS))
    return body


def drop_summary(rows: list[Row], fewest: int) -> list[str]:
    """Remove the totals and means that end a table of at least `fewest` other rows, and give the warning."""
    kept = len(rows)
    while kept > fewest and _is_summary(rows[kept - 1][1], rows[kept - 2][1]):
        kept -= 1
    warnings = [f"The summary from line {line} on was left out." for line, _ in rows[kept : kept + 1]]
    del rows[kept:]
    return warnings


def title_of(cells: list[str]) -> str:
    return " ".join(filter(None, cells))


def _runs(rows: Iterable[Row], opening: Opening, width: int) -> list[tuple[list[Row], list[Row]]]:
    """Each run of rows of points, with the notes above it. The last run is empty if notes end the table."""
    runs: list[tuple[list[Row], list[Row]]] = [([], [])]
    previous: Row | None = None
    for line, cells in rows:
        header = opening.header
        if is_comment(cells) and not (header and len(cells) == len(header) and is_number(cells[-1])):
            previous = previous and (previous[0] + 1, previous[1])
            continue
        notes, points = runs[-1]
        spaced = previous is not None and line > previous[0] + 1
        apart = spaced or (bool(notes) and not points)
        is_note = previous is not None and _is_note(cells, previous[1], opening, width, apart=apart)
        if points and (is_note or spaced):
            runs.append(([], []))
        runs[-1][0 if is_note else 1].append((line, cells))
        previous = line, cells
    return _with_counts(runs)


def _with_counts(runs: list[tuple[list[Row], list[Row]]]) -> list[tuple[list[Row], list[Row]]]:
    """Cut runs at each lone number that counts the rows after it."""
    found = []
    for notes, points in runs:
        lone = [place for place, (_, cells) in enumerate(points) if cells[0].isdecimal() and not any(cells[1:])]
        start = 0
        for place, end in zip(lone, [*lone[1:], len(points)], strict=False):
            if points[place][1][0] == str(end - place - 1) and end - place > _FEWEST_POINTS:
                if place > start:
                    found.append((notes, points[start:place]))
                    notes = []
                notes, start = [*notes, points[place]], place + 1
        found.append((notes, points[start:]))
    return found


def _is_note(cells: list[str], above: list[str], opening: Opening, width: int, *, apart: bool) -> bool:
    """Whether a row is text. One that stands `apart` from the points may have numbers where they do."""
    held = [cells[i] if i < len(cells) else "" for i in opening.numeric[-2:]]
    if all(map(is_number, held)):
        return apart and filled(cells) > width and any(_is_word(cell) for cell in cells)
    if cells[0] == above[0] and not apart:
        return False  # It has the id of the row above.
    if any(held) and all(map(is_missing, held)):
        return False
    if not any(map(is_number, held)):
        return apart or any(map(_is_word, cells))
    leads_with_word = _is_word(cells[0]) and opening.numeric[0] == 0
    if apart:
        return leads_with_word or not all(
            is_number(cell) or is_missing(cell) for cell in cells[: opening.numeric[-1] + 1] if opening.numeric[0] == 0
        )
    return leads_with_word and (filled(cells) != width or cells[0].endswith(":") or _is_title(cells, opening))


def _is_word(cell: str) -> bool:
    return bool(_LETTER.search(cell)) and not is_number(cell) and not is_missing(cell)


def _is_title(cells: list[str], opening: Opening) -> bool:
    """Whether a row starts as the title above the first block does, as "Leaf 2" after "Leaf 1"."""
    return cells[0] == opening.first_word or bool(_SUMMARY.fullmatch(cells[0]))


def _is_summary(cells: list[str], above: list[str]) -> bool:
    return any(_SUMMARY.fullmatch(cell) and cell not in above for cell in cells[:2])
