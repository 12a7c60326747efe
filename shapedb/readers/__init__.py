"""From files and arrays to Shapes. See docs/formats.md."""

import importlib
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePath
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from shapedb.errors import InputError, ShapeDBError
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading
from shapedb.readers.walk import load, walk
from shapedb.shape import Shape

Source: TypeAlias = Shape | str | os.PathLike[str] | ArrayLike

# The module and function that read each extension. A module is imported when it is first needed.
READERS = {
    extension: reader
    for reader, extensions in {
        "raster.read": ".png .jpg .jpeg .gif .bmp .tif .tiff .webp .pbm .pgm .ppm .pnm",
        "table.read": ".csv .tsv .txt .xy .dat",
        "arrays.read_npy": ".npy",
        "arrays.read_npz": ".npz",
        "documents.read": ".json .geojson",
        "svg.read": ".svg",
        "dxf.read": ".dxf",
        "imagej.read_roi": ".roi",
        "imagej.read_zip": ".zip",
        "tps.read": ".tps",
    }.items()
    for extension in extensions.split()
}
NOTHING_TO_READ = "the folder has no file of a kind that shapedb reads"


def parts_in(data: bytes, name: str, reading: Reading) -> Iterator[Part]:
    if not data:
        raise InputError("the file is empty")
    extension = PurePath(name).suffix.lower()
    if extension not in READERS and not importlib.import_module("shapedb.readers.raster").format_of(data):
        raise InputError(f"shapedb does not read this kind of file; it reads {' '.join(READERS)}")
    module, _, function = READERS.get(extension, "raster.read").partition(".")
    reader: Callable[[bytes, Reading], Iterator[Part]]
    reader = getattr(importlib.import_module(f"shapedb.readers.{module}"), function)
    yield from reader(data, reading)


def read_bytes(data: bytes, name: str, reading: Reading, shown: str | None = None) -> Iterator[Shape | InputError]:
    """A file's shapes, called `name` or `name#part`, and an error for whatever is refused.

    Errors call the file `shown`, which defaults to `name`.
    """
    return _built(parts_in(data, name, reading), name, shown or name)


def read_source(source: Source, reading: Reading) -> Iterator[Shape | InputError]:
    """The same for a path, an array or a Shape."""
    if isinstance(source, Shape):
        yield source
    elif isinstance(source, str | os.PathLike):
        try:
            data = load(Path(source))
        except InputError as error:
            yield InputError(f"{os.fspath(source)}: {error}")
        else:
            yield from read_bytes(data, Path(source).name, reading, os.fspath(source))
    else:
        from shapedb.readers.arrays import array_parts

        try:
            array = np.asarray(source)
        except ValueError:
            yield InputError("the points are not rows of equal length")
        else:
            yield from _built(array_parts(array, reading), "", "")


def read_paths(paths: Iterable[Path], reading: Reading) -> tuple[list[tuple[Path, Shape]], list[str]]:
    """The shapes of some files and folders, each with its file and named by its path; and the errors."""
    found: list[tuple[Path, Shape]] = []
    errors: list[str] = []
    for root in paths:
        before = len(found) + len(errors)
        for file in walk(root) if os.path.isdir(root) else [root]:  # noqa: PTH112
            if isinstance(file, InputError):
                errors.append(str(file))
            elif file == root or file.suffix.lower() in READERS:
                for shape in read_source(file, reading):
                    if isinstance(shape, InputError):
                        errors.append(str(shape))
                    else:
                        found.append((file, shape.renamed(str(file) + shape.name.removeprefix(file.name))))
        if len(found) + len(errors) == before:
            errors.append(f"{root}: {NOTHING_TO_READ}")
    return found, errors


def read_all(source: Source, reading: Reading) -> list[Shape]:
    """Every shape of a source, or the first error."""
    shapes = []
    for item in read_source(source, reading):
        if isinstance(item, InputError):
            raise item
        shapes.append(item)
    return shapes


def read_one(source: Source, reading: Reading) -> Shape:
    shapes = read_all(source, reading)
    if len(shapes) > 1:
        where = os.fspath(source) if isinstance(source, str | os.PathLike) else "the array"
        raise InputError(f"{where}: it holds {len(shapes)} shapes where one is needed")
    return shapes[0]


def _built(parts: Iterator[Part], name: str, shown: str) -> Iterator[Shape | InputError]:
    keys: Counter[str] = Counter()
    try:
        opening = list(itertools.islice(parts, 2))
        if not opening:
            raise InputError("there are no shapes in it")
        for count, part in enumerate(itertools.chain(opening, parts), 1):
            limits.within(count, limits.SHAPES, "shapes")
            key = part.key
            while keys[key]:  # Ids repeat in real files, and names must not.
                keys[part.key] += 1
                key = f"{part.key}~{keys[part.key]}"
            keys[key] += 1
            suffix = f"#{key}" if len(opening) > 1 else ""
            try:
                with np.errstate(all="ignore"):
                    shape = part.build()
                limits.within(len(shape.points), limits.POINTS, "points")
            except Exception as error:
                yield _refusal(shown + suffix, error)
            else:
                shape.name, shape.label = name + suffix, part.label
                shape.metadata.update(part.metadata)
                yield shape
    except Exception as error:
        yield _refusal(shown, error)


def _refusal(where: str, error: Exception) -> InputError:
    # Even a failure that no reader foresaw must cost only its own file.
    reason = str(error) if isinstance(error, ShapeDBError) else f"it could not be read ({error!r:.200})"
    refusal = InputError(f"{where}: {reason}" if where else reason)
    refusal.__cause__ = error
    return refusal
