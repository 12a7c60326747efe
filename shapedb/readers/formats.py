"""Which reader takes which file."""

import importlib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from shapedb.errors import InputError
from shapedb.readers import annotations, drawings, images, tables
from shapedb.readers.base import Part, Reading
from shapedb.readers.walk import walk

# The module and function that read each extension. A module is imported when it is first needed.
READERS = {
    extension: reader
    for family in (images, tables, drawings, annotations)
    for reader, extensions in family.EXTENSIONS.items()
    for extension in extensions.split()
}
IMAGE_READER = READERS[".png"]


class Found(NamedTuple):
    files: list[str]
    errors: list[str]
    #: How many files of each other extension the folders hold.
    passed_over: Counter[str]


def files_under(paths: Iterable[Path]) -> Found:
    """The files given, and those below the folders given that are of a kind that shapedb reads."""
    found = Found([], [], Counter())
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112 - false, not an error, for a name that is too long
            found.files.append(str(path))
            continue
        before = len(found.files)
        for file in walk(path):
            if isinstance(file, InputError):
                found.errors.append(str(file))
            elif file.suffix.lower() in READERS:
                found.files.append(str(file))
            else:
                found.passed_over[file.suffix.lower()] += 1
        if len(found.files) == before:
            found.errors.append(f"{path}: the folder has no file of a kind that shapedb reads")
    return found


def parts_in(data: bytes, name: str, reading: Reading) -> Iterator[Part]:
    if not data:
        raise InputError("the file is empty")
    extension = PurePath(name).suffix.lower()
    if extension not in READERS and not importlib.import_module("shapedb.readers.images.raster").format_of(data):
        raise InputError(f"shapedb does not read this kind of file; it reads {' '.join(READERS)}")
    module, _, function = READERS.get(extension, IMAGE_READER).rpartition(".")
    reader: Callable[[bytes, Reading], Iterator[Part]]
    reader = getattr(importlib.import_module(f"shapedb.readers.{module}"), function)
    yield from reader(data, reading)
