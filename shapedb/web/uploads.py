"""Reading uploaded files. A file's name gives its format and names its shapes, and is never used as a path."""

import threading
from pathlib import PureWindowsPath

from fastapi import UploadFile

from shapedb.database import ShapeDB
from shapedb.errors import InputError
from shapedb.readers import read_bytes
from shapedb.shape import Shape
from shapedb.standalone import describer_for
from shapedb.support.text import storable
from shapedb.web import models

MOST_PARTS = 1000
#: A small upload can unpack to a large image, so few are decoded at once.
DECODING = threading.Semaphore(2)


def name_of(file: UploadFile) -> str:
    """An upload's file name without any folder, cut to its last 200 characters."""
    return PureWindowsPath(storable(file.filename or "upload")).name[-200:]


def extract(db: ShapeDB, file: UploadFile, options: models.Extracting) -> tuple[Shape, int]:
    """The shape that `options.part` selects from an upload, and how many it holds, counted up to `MOST_PARTS`."""
    name = name_of(file)
    reading = describer_for(db.settings, options.keywords()).context
    wanted, first_error, count = None, None, 0
    with DECODING:
        for item in read_bytes(file.file.read(), name, reading):
            if isinstance(item, InputError):
                first_error = first_error or item
            else:
                count += 1
                if count == options.part:
                    wanted = item
            if count == MOST_PARTS:
                break
    if wanted is None:
        raise first_error if first_error and not count else InputError(f"{name}: it has only {count} shapes")
    return wanted, count


def warnings_of(shape: Shape) -> list[str]:
    """A shape's warnings, as text that can be encoded in a response."""
    return [storable(warning) for warning in shape.warnings]
