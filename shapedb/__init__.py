"""A database for 2D shapes.

The names below, and those of `shapedb.moments`, are the public interface. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from shapedb.errors import InputError, ShapeDBError, StorageError, UsageError

if TYPE_CHECKING:
    from shapedb.analysis.exploration import Exploration
    from shapedb.analysis.metrics import Evaluation
    from shapedb.database import ShapeDB
    from shapedb.display import ResultList
    from shapedb.pictures.show import show
    from shapedb.results import (
        Change,
        CheckReport,
        Classification,
        Found,
        Hit,
        IngestReport,
        Match,
        Record,
        TeachReport,
    )
    from shapedb.shape import Shape
    from shapedb.standalone import Upright, compare, normalize, read

__version__ = "0.2.0"

__all__ = [
    "Change",
    "CheckReport",
    "Classification",
    "Evaluation",
    "Exploration",
    "Found",
    "Hit",
    "IngestReport",
    "InputError",
    "Match",
    "Record",
    "ResultList",
    "Shape",
    "ShapeDB",
    "ShapeDBError",
    "StorageError",
    "TeachReport",
    "Upright",
    "UsageError",
    "compare",
    "normalize",
    "read",
    "show",
]

_HOMES = {
    "ShapeDB": "database",
    "Shape": "shape",
    "ResultList": "display",
    "show": "pictures.show",
    "Evaluation": "analysis.metrics",
    "Exploration": "analysis.exploration",
    **dict.fromkeys(("Upright", "compare", "normalize", "read"), "standalone"),
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `shapedb --help` and worker processes skip the heavy imports.
    if name not in __all__:
        raise AttributeError(f"module 'shapedb' has no attribute {name!r}")
    return getattr(importlib.import_module(f"shapedb.{_HOMES.get(name, 'results')}"), name)


def __dir__() -> list[str]:
    return __all__
