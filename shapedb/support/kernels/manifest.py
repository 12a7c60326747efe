"""The list of the kernels that Python calls, with their signatures, grouped by the job that first needs each.

With it, kernels can be compiled without running them, and so in parallel. scripts/list_kernels.py writes it. A kernel
that is missing from it is still compiled at its first call, but it must not name one that is gone.
"""

import importlib
import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, types

from shapedb.support.kernels.cache import Signature

PATH = Path(__file__).with_name("manifest.json")


class Entry(NamedTuple):
    """A kernel and one of its signatures."""

    job: str
    #: The kernel's module and name, joined by a dot.
    name: str
    #: Each argument's type, from `encode`.
    arguments: list[Any]

    @property
    def kernel(self) -> Any:
        return _imported(self.name)

    @property
    def signature(self) -> Signature:
        return tuple(map(_decode, self.arguments))


def entries(*jobs: str) -> list[Entry]:
    """The entries of some jobs, or by default of all, in the order of their first use."""
    return [entry for entry in _all_entries() if not jobs or entry.job in jobs]


def encode(kind: Any) -> Any:
    """A Numba type as JSON: "float64", "float32 2 C readonly", a list for a tuple, or an object for a named tuple.

    The type of an array's aligned records is like "id:int64,flag:bool".
    """
    if isinstance(kind, types.Record):
        return ",".join(f"{name}:{member}" for name, member in kind.members)
    if isinstance(kind, types.Array):
        return f"{encode(kind.dtype)} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, types.BaseNamedTuple):
        return {f"{kind.instance_class.__module__}.{kind.instance_class.__name__}": list(map(encode, kind))}
    return list(map(encode, kind)) if isinstance(kind, types.BaseTuple) else str(kind)


def _decode(encoded: Any) -> Any:
    if isinstance(encoded, dict):
        [(name, fields)] = encoded.items()
        return types.BaseTuple.from_types(list(map(_decode, fields)), _imported(name))
    if isinstance(encoded, list):
        return types.BaseTuple.from_types(list(map(_decode, encoded)))
    name, *array = encoded.split()
    fields = [tuple(field.split(":")) for field in name.split(",")]
    scalar = from_dtype(np.dtype(fields, align=True) if ":" in name else np.dtype(name))
    return types.Array(scalar, int(array[0]), array[1], readonly="readonly" in array) if array else scalar


@cache
def _all_entries() -> list[Entry]:
    return [Entry(*fields) for fields in json.loads(PATH.read_text(encoding="utf-8"))]


def _imported(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)
