"""A digest of everything that decides a kernel's machine code, so that a changed kernel never meets a stale cache.

Numba's own cache looks only at the kernel's file. But a kernel also contains the kernels that it calls, and the values
of the constants that it reads, which may come from other files.
"""

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from shapedb.support import llvm


@cache
def fingerprint(function: FunctionType) -> bytes:
    """A digest of a function's bytecode, and of the functions and constants that it uses."""
    digest = hashlib.sha256(f"{function.__module__}.{function.__qualname__}".encode())
    for code in _nested(function.__code__):
        digest.update(code.co_code + repr((code.co_names, code.co_argcount)).encode())
        digest.update(_describe([each for each in code.co_consts if not isinstance(each, CodeType)], ()))
        for name in code.co_names:
            if name in function.__globals__:
                digest.update(_describe(function.__globals__[name], code.co_names))
    digest.update(_describe(function.__defaults__, ()))
    return digest.digest()


@cache
def source_digest(module: str) -> bytes:
    """A digest of an imported module's file."""
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).digest()


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _describe(value: Any, attributes: tuple[str, ...]) -> bytes:
    """Bytes that differ if the value does. Of one of our modules, only the `attributes` count."""
    if isinstance(value, np.ndarray):
        return repr((value.dtype.str, value.shape)).encode() + value.tobytes()
    if isinstance(value, tuple | list):
        return b"(" + b",".join(_describe(each, ()) for each in value) + b")"
    if isinstance(value, ModuleType):
        used = [getattr(value, name) for name in attributes if name in vars(value)] if _is_ours(value.__name__) else []
        return value.__name__.encode() + _describe(used, ())
    if hasattr(value, "py_func"):
        return fingerprint(value.py_func)
    if callable(value):
        # An intrinsic or a named tuple. An intrinsic's code is made by ordinary Python, so its whole file counts, and
        # that of the helpers which intrinsics share.
        module = str(getattr(value, "__module__", ""))
        sources = source_digest(module) + source_digest(llvm.__name__) if _is_ours(module) else b""
        return f"{module}.{value.__name__}".encode() + sources
    return repr(value).encode()


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == __name__.partition(".")[0]
