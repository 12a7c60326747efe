"""The matching methods by name, and which of them serves each purpose by default."""

import importlib
from functools import cache
from typing import TYPE_CHECKING

from shapedb.config import DescribeOptions
from shapedb.errors import UsageError

if TYPE_CHECKING:
    from shapedb.matching.method import Method, Space

#: Each method is the object `METHOD` in the module of its name. It is imported on use, so that `--help` is quick.
NAMES = ("pm", "fast", "refined", "partial", "procrustes")
AUTO = "auto"
CHOICES = (AUTO, *NAMES)


@cache
def method_named(name: str) -> "Method":
    """Raises UsageError if there is no such method."""
    if name not in NAMES:
        raise UsageError(f"method must be one of {', '.join(map(repr, CHOICES))}, not {name!r}")
    return importlib.import_module(f"shapedb.matching.{name}").METHOD  # type: ignore[no-any-return]


def available_methods(options: DescribeOptions) -> list["Method"]:
    """The methods whose descriptors a database with these settings stores."""
    return [method for method in map(method_named, NAMES) if method.descriptor.is_kept(options)]


def automatic(options: DescribeOptions, *, loose: bool) -> "Method":
    """The method that `auto` stands for. `loose` says that point sets are compared with point sets."""
    return method_named("refined" if options.lookalikes and not loose else "pm")


def maintained_spaces(options: DescribeOptions) -> list["Space"]:
    """The spaces whose indexes a writer keeps up to date, which are those that `auto` may search."""
    return list(dict.fromkeys(space for loose in (True, False) for space in automatic(options, loose=loose).spaces))
