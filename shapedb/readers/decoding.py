"""From bytes to text, and from text to JSON values."""

import codecs
import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.shape import Complex, as_points

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def decode(data: bytes, encoding: str | None) -> str:
    """The text, with newlines as LF.

    A code page cannot be told from its bytes, so without `encoding` the bytes that are not UTF-8 stay
    undecoded. They do no harm in a title or a header; `wording` refuses them in names and labels.
    """
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:256]
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if not marked and zeros.count(0) > len(head) / 3:
            marked = name
    chosen = marked or encoding or "utf-8"
    try:
        text = data.decode(chosen, "surrogateescape" if chosen == "utf-8" else "strict")
    except UnicodeError as error:
        raise InputError(f"this is not {chosen} text, or it is cut short") from error
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("it holds binary data, not text; is its extension right?")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def wording(value: object) -> str | None:
    """A name or a label from a file, or None if the value is empty or not a word or number."""
    if not isinstance(value, str | int | float) or value != value:
        return None
    text = str(value).strip()
    if _UNDECODED.search(text):
        shown = _UNDECODED.sub("?", text)
        raise InputError(f"{shown!r} is not UTF-8; name the code page, as in --encoding cp1252")
    return text or None


def parse_json(text: str) -> Any:
    brackets = _JSON_STRING.sub("", text).encode("ascii", "ignore").translate(None, _NOT_BRACKETS)
    steps = (np.frombuffer(brackets, np.int8) & 2) - 1  # [ and { have this bit; ] and } do not.
    limits.within(int(steps.cumsum(dtype=np.int32).max(initial=0)), limits.NESTING, "levels of nesting")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"this is not valid JSON: {error}") from error


def numbers(value: object, what: str) -> NDArray[np.float64]:
    """Nested lists of finite numbers, as an array."""
    try:
        array = np.array(value)
        if array.dtype.kind in "UO" and array.size:  # Numbers in quotes, or beyond 64 bits.
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not isinstance(value, list):
        raise InputError(f"expected {what} as lists of numbers, of equal length")
    limits.within(array.size // 2, limits.POINTS, "points")
    if not np.isfinite(array).all():
        raise InputError("a coordinate is missing, NaN or infinite")
    return array.astype(np.float64)


def image_coordinates(value: object) -> Complex:
    """Pairs of x and y with y down, as points."""
    return as_points(numbers(value, "points")).conj()


def objects(value: object, what: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise InputError(f"expected {what} as a list of objects")
    return value


def plain_values(value: object) -> dict[str, Any]:
    """The entries of a JSON object that can be stored as metadata: strict JSON has no NaN."""
    if not isinstance(value, dict):
        return {}
    lenient = json.dumps(value)
    return dict(json.loads(lenient, parse_constant=lambda _: None))
