"""What the name of a column says of it."""

import re
from collections.abc import Sequence

from shapedb.config import Unit
from shapedb.errors import InputError

LABELS = ("label", "class", "category", "species")
LONGITUDES = ("lon", "lng", "long", "longitude", "decimal longitude", "lon dd", "longitude deg")
LATITUDES = ("lat", "latitude", "decimal latitude", "lat dd", "latitude deg")
_SERIAL = r"( ?(id|name|index|idx|no|nr|num|number|code))?"
#: Names that say a shape's id and nothing else.
ID = re.compile(
    r"((shape|object|specimen|contour|outline|polygon|group|roi|sample) ?)?(id|name)|"
    r"shape|object|specimen|contour|outline|polygon|group|roi|sample"
)
FILE = re.compile(rf"(file|image|img|photo|picture|scan|path|file ?path|image (file|path)){_SERIAL}")
#: Names that probably do.
LIKELY_ID = re.compile(r".+ (id|name|no|nr|num|number|code)|individual|ind|indiv|subject|spec|uid|uuid|fid")
#: Names of a point's number within its shape.
POINT = re.compile(rf"(point|pt|vertex|landmark|lm|lmk|coord|node|keypoint){_SERIAL}|order|seq|sequence")
#: Names of a row's number, which may start again with each shape.
INDEX = re.compile(r"|index|idx|i|n|no|nr|row|unnamed 0")
#: Names of what kind of point a row is.
KIND = re.compile(r"(.+ )?(type|kind|colou?r|flag|status|visible|visibility|v|note|comment)")
#: Words for what is measured of a thing, as against where a point is.
_MEASURES = re.compile(
    r"length|len|width|height|area|perimeter|diameter|radius|weight|mass|volume|size|count|age|year|price|score|"
    r"mean|median|std|sd|stdev|err|error|sigma|min|max|ratio|circularity|solidity|eccentricity|roundness|angle|"
    r"thickness|temperature|temp|time|date|scale|resolution|res|spacing|velocity|speed|bbox|confidence"
)
_UNITS: dict[Unit, str] = {
    "nm": "nm|nanomet(er|re)s?",
    "um": "[u\u00b5\u03bc]m|microns?|micromet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "m": "m|met(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "pt": "pt",
    "in": "in|inch(es)?",
    "ft": "ft|feet|foot",
}
_LONGEST_NAME = 200


def words(name: str) -> str:
    """A name in lower case, with single spaces between its words, and without what it has in brackets.

    >>> words("LeafID"), words("pos_X (mm)"), words("x12"), words("12x")
    ('leaf id', 'pos x', 'x 12', '12 x')
    """
    bare = re.sub(r"[(\[].*", "", name[:_LONGEST_NAME])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", bare)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_measure(name: str) -> bool:
    return any(map(_MEASURES.fullmatch, name.split()))


def unit_in(name: str) -> Unit | None:
    """The unit that ends a name, as in "x (mm)" or "x_mm"."""
    last = re.findall(r"[^\W_]+", name[:_LONGEST_NAME].lower())[-1:]
    return next((unit for unit, spelt in _UNITS.items() if last and re.fullmatch(spelt, last[0])), None)


def shared_unit(x_name: str, y_name: str) -> Unit | None:
    across, up = unit_in(x_name), unit_in(y_name)
    if across and up and across != up:
        raise InputError(f"x is in {across} and y in {up}; give both in one unit")
    return across or up


def column_called(wanted: str, header: Sequence[str]) -> int | None:
    """The column that an option names, by its heading or else by its number from 1."""
    for spelling in (str, str.casefold, words):
        if spelling(wanted) and spelling(wanted) in (spelt := list(map(spelling, header))):
            return spelt.index(spelling(wanted))
    return {str(place + 1): place for place in range(len(header))}.get(wanted)
