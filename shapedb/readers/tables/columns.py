"""Which columns of a table hold x and y."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from shapedb.errors import InputError
from shapedb.readers.tables import names as naming
from shapedb.readers.tables.cells import is_number

_ROLES = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "z": ("z",),
    "longitude": naming.LONGITUDES,
    "latitude": naming.LATITUDES,
    "row": ("row", "axis 0"),
    "column": ("col", "column", "axis 1"),
}
# Names that say nothing against coordinates: those that programs make up, and other words for the axes.
_NEUTRAL = re.compile(r"((v|x|var|dim|col|column|coord|axis|field) )?\d*|[a-z]|east|north|re|im|real|imag|[xy]\w+")
_SAMPLE = 50
_ADVICE = "give one point a row, under a header that names x and y"


class Axes(NamedTuple):
    x: int
    y: int
    y_down: bool = False
    #: Whether they are longitude and latitude.
    on_globe: bool = False
    warnings: tuple[str, ...] = ()


def find_axes(header: Sequence[str] | None, columns: Sequence[Sequence[str]], taken: Collection[int] = ()) -> Axes:
    """Go by the header where it names x and y, and otherwise by what the columns but those `taken` hold."""
    names = [naming.words(name) for name in header or [""] * len(columns)]
    roles = {role: [i for i, name in enumerate(names) if name in words] for role, words in _ROLES.items()}
    on_globe = bool(roles["longitude"] and roles["latitude"]) and not (roles["x"] and roles["y"])
    for axis in "z" if on_globe else "xyz":  # As in "pos_x" or "x1", but not "size_x".
        loosely = [i for i, name in enumerate(names) if axis in name.split() and not naming.is_measure(name)]
        roles[axis] = roles[axis] or loosely
        if len(roles[axis]) > 1:
            raise InputError(f"several columns could be {axis}; give one point a row, under the names x and y")
    if any(len(set(columns[i])) > 1 for i in roles["z"]):
        raise InputError("the points have a z that varies; remove that column to use x and y alone")
    if on_globe:
        found = Axes(roles["longitude"][0], roles["latitude"][0], on_globe=True)
    elif roles["x"] and roles["y"] and roles["x"] != roles["y"]:
        found = Axes(roles["x"][0], roles["y"][0])
    elif roles["row"] and roles["column"]:
        found = Axes(roles["column"][0], roles["row"][0], y_down=True)
    else:
        return _by_content(header, names, columns, taken)
    if _lists_files(names, columns):
        warning = "Each row is of another file, yet the rows were read as the points of one shape; see --id-column."
        return found._replace(warnings=(warning,))
    return found


def _lists_files(names: list[str], columns: Sequence[Sequence[str]]) -> bool:
    return any(naming.FILE.fullmatch(name) and not repeats(column) for name, column in zip(names, columns, strict=True))


def _by_content(
    header: Sequence[str] | None, names: list[str], columns: Sequence[Sequence[str]], taken: Collection[int]
) -> Axes:
    def describes(place: int) -> bool:
        is_id = any(pattern.fullmatch(names[place]) for pattern in (naming.ID, naming.LIKELY_ID, naming.FILE))
        # Two words above two columns may be a title, such as "Sample wing".
        return len(columns) > 2 and (names[place] in naming.LABELS or (is_id and repeats(columns[place])))

    numeric = [
        i
        for i, column in enumerate(columns)
        if i not in taken and not describes(i) and sum(map(is_number, column[:_SAMPLE])) * 2 >= len(column[:_SAMPLE])
    ]
    while len(numeric) > 1:
        name, column = names[numeric[0]], columns[numeric[0]]
        is_index = naming.INDEX.fullmatch(name) or naming.POINT.fullmatch(name) or name == "id"
        if not (header and is_index and counts(column)) and not (
            len(numeric) > 2 and (counts(column) or in_runs(column))
        ):
            break
        numeric.pop(0)
    if len(numeric) != 2:
        raise InputError(f"there are {len(numeric)} columns of numbers, so x and y are ambiguous; {_ADVICE}")
    x, y = numeric
    if header is None:
        return Axes(x, y)
    measures = sum(naming.is_measure(names[i]) for i in numeric)
    pair = f"{header[x][:40]!r} and {header[y][:40]!r}"
    if measures == 2 or (measures and len(columns) > 2) or _lists_files(names, columns):
        raise InputError(f"{pair} are measurements, not coordinates; {_ADVICE}")
    if all(_NEUTRAL.fullmatch(names[i]) for i in numeric):
        return Axes(x, y)
    return Axes(x, y, warnings=(f"The columns {pair} were taken for x and y; name them so if they are.",))


def repeats(column: Sequence[object]) -> bool:
    return len(set(column)) < len(column)


def counts(column: Sequence[str]) -> bool:
    """Whether a column numbers the rows, perhaps starting again for each shape."""
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 12 for cell in column):
        return False
    values = list(map(int, column))
    return values[0] <= 1 and all(b in (a + 1, values[0]) for a, b in itertools.pairwise(values))


def in_runs(column: Sequence[str]) -> bool:
    """Whether each value fills one run of at least three rows, as an id does."""
    runs = [sum(1 for _ in run) for _, run in itertools.groupby(column)]
    return (
        len(runs) == len(set(column))
        and min(runs) >= 3
        and not any("." in cell for cell in set(column) if is_number(cell))
    )
