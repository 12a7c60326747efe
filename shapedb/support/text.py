"""Normalizing and escaping users' text, so that it is safe in SQL, in a terminal and in a spreadsheet."""

import json
import numbers
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from shapedb.errors import InputError

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
# Control characters, line separators, characters that reorder the text around them, and lone surrogates.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def _escape(match: re.Match[str]) -> str:
    return match[0].encode("unicode_escape").decode()


def storable(text: str) -> str:
    """Replace the characters that databases refuse with backslash escapes.

    These are NUL, and the lone surrogates by which Python represents the undecodable bytes of a file name.
    """
    return _UNSTORABLE.sub(_escape, text)


def label_text(label: object) -> str | None:
    """A label in its stored form, so that labels which look equal compare equal. None stays None.

    A whole number becomes its digits, and text is normalized to NFC.

    Raises:
        InputError: The label is of any other type.
    """
    if isinstance(label, str) and label.isascii():
        return storable(label)
    value = label.item() if getattr(label, "ndim", None) == 0 and hasattr(label, "item") else label
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(int(value))
    if not isinstance(value, str | None):
        raise InputError(f"a label must be text or a whole number, not {label!r}")
    return value and storable(unicodedata.normalize("NFC", value))


def unicode_forms(label: str) -> list[str]:
    """The Unicode forms in which another program may have written a label into the database."""
    return sorted({label, unicodedata.normalize("NFC", label), unicodedata.normalize("NFD", label)})


def original_path(stored: str) -> str:
    """Undo `storable` for a path, so that a file whose name has undecodable bytes can be found again."""
    return re.sub(r"\\u(dc[0-9a-f]{2})", lambda match: chr(int(match[1], 16)), stored)


def printable(text: str) -> str:
    """Escape control characters, so that the text is one line and cannot send commands to a terminal."""
    return _UNPRINTABLE.sub(_escape, text)


def spreadsheet_cell(value: object) -> object:
    """A value for a CSV cell, escaped so that a spreadsheet will not run it as a formula.

    A dict or list becomes JSON. Other values that are not text are returned unchanged.
    """
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)


def metadata_json(metadata: Mapping[str, Any]) -> str:
    """Metadata as compact JSON, with NumPy values converted. Raises InputError for NaN and other non-JSON values."""
    if isinstance(metadata, dict) and not metadata:  # The usual case, and the encoder is slow to start.
        return "{}"
    try:
        return json.dumps(_to_json_value(metadata), allow_nan=False, ensure_ascii=False, separators=(",", ":"))
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the metadata is not JSON: {error}") from error


def _to_json_value(value: Any) -> Any:
    if isinstance(value, str):
        return storable(value)
    if isinstance(value, Mapping):
        return {_to_json_value(key): _to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_value(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
