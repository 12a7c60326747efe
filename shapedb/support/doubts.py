"""Telling of what a reader left out or guessed, without a flood."""

import logging
import re
from collections.abc import Iterable, Iterator

from shapedb.shape import Shape

_PARTICULARS = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\d[\d.,]*""")


def kind_of(sentence: str) -> str:
    """Warnings are of one kind if they differ only in numbers and quotations."""
    return _PARTICULARS.sub("", sentence)


def warnings_of(shapes: Iterable[Shape]) -> Iterator[str]:
    """Each warning as "name: sentence"."""
    return (f"{shape.name or 'the input'}: {warning}" for shape in shapes for warning in shape.warnings)


def log_once_a_kind(warnings: Iterable[str]) -> None:
    """Log the first "name: sentence" of each kind, with a count of the others."""
    first: dict[str, str] = {}
    counts: dict[str, int] = {}
    for warning in warnings:
        first.setdefault(kind := kind_of(warning.partition(": ")[2]), warning)
        counts[kind] = counts.get(kind, 0) + 1
    for kind, warning in first.items():
        more = f" ({counts[kind]:,} like this)" if counts[kind] > 1 else ""
        logging.getLogger("shapedb").warning("%s%s", warning, more)


def log_warnings(shapes: Iterable[Shape]) -> None:
    log_once_a_kind(warnings_of(shapes))
