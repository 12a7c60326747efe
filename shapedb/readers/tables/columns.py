"""Which columns of a table hold x, y, a shape's id and its label."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from shapedb.errors import InputError
from shapedb.readers.tables.cells import is_number

_ROLES = {
    "x": ("x", "lon", "lng", "longitude", "easting"),
    "y": ("y", "lat", "latitude", "northing"),
    "z": ("z",),
    "row": ("row", "axis 0"),
    "column": ("col", "column", "axis 1"),
    "label": ("label", "class", "category", "species"),
}
_ID = re.compile(r"((shape|object|specimen|contour|outline|polygon|group|roi|sample) ?)?(id|name)?")
_INDEX = re.compile(r"(|index|idx|i|n|no|nr|row|unnamed 0|(point|vertex|landmark|lm)( ?(id|index|no))?|order)")


class Columns(NamedTuple):
    x: int
    y: int
    y_down: bool = False
    id: int | None = None
    label: int | None = None


def identify(header: Sequence[str] | None, columns: Sequence[Sequence[str]]) -> Columns:
    """Go by the header where it names x and y, and otherwise by what the columns hold."""
    names = [_words(name) for name in header or [""] * len(columns)]
    roles = {role: [i for i, name in enumerate(names) if name in words] for role, words in _ROLES.items()}
    for axis in "xyz":  # As in "X (mm)", "pos_x" or "x1".
        roles[axis] = roles[axis] or [i for i, name in enumerate(names) if axis in name.split()]
        if len(roles[axis]) > 1:
            raise InputError(f"several columns could be {axis}; give one point a row, under the names x and y")
    if any(len(set(columns[i])) > 1 for i in roles["z"]):
        raise InputError("the points have a z that varies; remove that column to use x and y alone")
    label = next(iter(roles["label"]), None)
    ids = [i for i, name in enumerate(names) if name and _ID.fullmatch(name) and _repeats(columns[i])]
    if roles["x"] and roles["y"] and roles["x"] != roles["y"]:
        found = Columns(roles["x"][0], roles["y"][0])
    elif roles["row"] and roles["column"]:
        found = Columns(roles["column"][0], roles["row"][0], y_down=True)
    else:
        found = _by_content(names, columns, {*ids, *roles["label"]}, has_header=header is not None)
    ids = [i for i in ids if i not in found[:2]]
    if not ids and label is None:
        spare = (i for i in range(len(columns)) if i not in found[:2] and len(set(columns[i])) > 1)
        ids = [i for i in spare if _in_runs(columns[i]) and not (names[i] and _INDEX.fullmatch(names[i]))]
        if ids and header and is_number(columns[ids[0]][0]) and "id" not in names[ids[0]].split():
            raise InputError(f"the column {header[ids[0]]!r} may tell shapes apart; name it id, or remove it")
    varied = [i for i in ids if len(set(columns[i])) > 1]
    if len({len(set(columns[i])) for i in varied}) > 1:
        raise InputError(f"columns {varied[0] + 1} and {varied[1] + 1} could both be the id; rename one of them")
    key = next(iter(varied or ids), label if label is not None and _repeats(columns[label]) else None)
    return found._replace(id=key, label=label if key is not None else None)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", re.sub(r"[(\[].*", "", name[:200]))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _by_content(names: list[str], columns: Sequence[Sequence[str]], taken: set[int], *, has_header: bool) -> Columns:
    numeric = [
        i
        for i, column in enumerate(columns)
        if i not in taken and sum(map(is_number, column[:50])) * 2 >= len(column[:50])
    ]
    while len(numeric) > 1:
        name, column = names[numeric[0]], columns[numeric[0]]
        named = has_header and (_INDEX.fullmatch(name) or name == "id") and _counts(column)
        if not named and not (len(numeric) > 2 and (_counts(column) or _in_runs(column))):
            break
        numeric.pop(0)
    if len(numeric) != 2:
        raise InputError(
            f"there are {len(numeric)} columns of numbers, so x and y are ambiguous; "
            "give one point a row, under a header that names x and y"
        )
    return Columns(*numeric)  # type: ignore[arg-type]


def _repeats(column: Sequence[str]) -> bool:
    return len(set(column)) < len(column)


def _counts(column: Sequence[str]) -> bool:
    """Whether a column numbers the rows, perhaps starting again for each shape."""
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 12 for cell in column):
        return False
    values = list(map(int, column))
    return values[0] <= 1 and all(b in (a + 1, values[0]) for a, b in itertools.pairwise(values))


def _in_runs(column: Sequence[str]) -> bool:
    """Whether each value fills one run of at least three rows, as an id does."""
    runs = [sum(1 for _ in run) for _, run in itertools.groupby(column)]
    return (
        len(runs) == len(set(column))
        and min(runs) >= 3
        and not any("." in cell for cell in set(column) if is_number(cell))
    )
