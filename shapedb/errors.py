"""The errors that shapedb raises. Anything else that escapes is a bug."""

import importlib
from types import ModuleType


class ShapeDBError(Exception):
    """The base of every error that input, settings or storage can cause."""


class InputError(ShapeDBError):
    """A file or an array holds no usable shape."""


class UsageError(ShapeDBError):
    """An argument or a setting is wrong."""


class StorageError(ShapeDBError):
    """The database or its index cannot be opened, read or written."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ShapeDBError(
            f"this needs the '{extra}' extra ({error}); in shapedb's source folder run: pip install \".[{extra}]\""
        ) from error
