"""The methods, by name. The command line, the page, the indexes and the search ask here, and test no name."""

import importlib
from functools import cache
from typing import TYPE_CHECKING

from shapedb.config import DescribeOptions
from shapedb.errors import UsageError

if TYPE_CHECKING:
    from shapedb.matching.method import Method

# Each is `METHOD` in the module of its name, which is imported on use so that `--help` is quick.
_GENERAL = ("pm", "fast", "refined")
# These serve one kind of query. `auto` never picks them, and an ingest builds no index for them.
_SPECIAL = ("partial", "procrustes")
NAMES = (*_GENERAL, *_SPECIAL)
AUTO = "auto"
CHOICES = (AUTO, *NAMES)


@cache
def method_named(name: str) -> "Method":
    if name not in NAMES:
        raise UsageError(f"method must be one of {', '.join(map(repr, CHOICES))}, not {name!r}")
    return importlib.import_module(f"shapedb.matching.{name}").METHOD  # type: ignore[no-any-return]


def methods_for(options: DescribeOptions, *, special: bool = False) -> list["Method"]:
    """The general methods whose descriptors a database with these settings keeps, weakest first; then the `special`."""
    return [
        method for method in map(method_named, NAMES if special else _GENERAL) if method.descriptor.is_kept(options)
    ]


def automatic(options: DescribeOptions, *, loose: bool) -> "Method":
    """What `auto` stands for: the paper's method between sets of loose points, and otherwise the strongest."""
    return methods_for(options)[0 if loose else -1]
