"""Writing names, labels, poses and descriptors as CSV, .xlsx or .npz."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import func, select

from shapedb.descriptors.features import as_features
from shapedb.descriptors.registry import FEATURES, MOMENTS
from shapedb.descriptors.vector import DIMENSIONS
from shapedb.errors import UsageError
from shapedb.matching.pm import as_moments
from shapedb.results import MEASURES, Record
from shapedb.shape import Complex
from shapedb.storage import schema
from shapedb.storage.reader import Reader, record_of
from shapedb.support.files import write_output
from shapedb.support.spreadsheets import Rows, write_table
from shapedb.support.text import metadata_json

# New columns go at the end, so that the others keep their positions.
_LAST_COLUMNS = (*MEASURES, "mask_confidence")
_FIRST_COLUMNS = [field.name for field in fields(Record) if field.name not in _LAST_COLUMNS]
_Shapes = Iterator[tuple[Record, Complex, Any]]


def export(reader: Reader, path: str | os.PathLike[str], lookalikes: bool) -> int:
    """Write a row for every shape. Principal Moments that are shorter than the longest are padded with zeros.

    Args:
        reader: An open read transaction.
        path: The file to write, which ends in .csv, .xlsx or .npz.
        lookalikes: Whether the database stores `fast` vectors, which are then written too.

    Returns:
        How many shapes were written.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx", ".npz"):
        raise UsageError(f"{os.fspath(path)}: the name must end in .csv, .xlsx or .npz")
    count = reader.head().shapes
    longest_blob = select(func.max(func.length(schema.BLOBS[MOMENTS.name].c.data)))
    orders = (reader.connection.execute(longest_blob).scalar() or 0) // 16  # A complex double has 16 bytes.
    dimensions = DIMENSIONS if lookalikes else 0
    with write_output(path) as draft:
        if suffix != ".npz":
            write_table(draft, suffix, *_table(_shapes(reader), orders, dimensions, descriptors_last=suffix == ".xlsx"))
        else:
            _write_npz(draft, _shapes(reader), np.zeros((count, orders), complex), np.zeros((count, dimensions), "f4"))
    return count


def _shapes(reader: Reader) -> _Shapes:
    """Each shape's record, Principal Moments and `fast` vector, which is empty if none is stored."""
    for ids in reader.id_chunks():
        rows, described = reader.rows(ids), reader.descriptions(ids)
        for i in ids:
            features = described[i].blobs.get(FEATURES.name)
            vector = as_features([features])["vector"][0] if features else np.empty(0)
            yield record_of(rows[i]), as_moments(described[i].moments), vector


def _table(shapes: _Shapes, orders: int, dimensions: int, *, descriptors_last: bool) -> tuple[list[str], Rows]:
    """The header and the rows of a spreadsheet, with `orders` Principal Moments and `dimensions` of the vector.

    With `descriptors_last`, the measurements come before those hundreds of columns, where a person will find them.
    """
    before, after = ((*_FIRST_COLUMNS, *_LAST_COLUMNS), ()) if descriptors_last else (_FIRST_COLUMNS, _LAST_COLUMNS)

    def row(record: Record, moments: Complex, vector: Any) -> list[object]:
        padded = np.pad(moments, (0, orders - len(moments))).view(np.float64)
        first, last = ([getattr(record, name) for name in names] for names in (before, after))
        return [*first, len(moments), *padded.tolist(), *vector.tolist(), *last]

    parts = [f"pm{order}_{part}" for order in range(orders) for part in ("re", "im")]
    header = [*before, "k_b", *parts, *(f"fast{index}" for index in range(dimensions)), *after]
    return header, itertools.starmap(row, shapes)


def _write_npz(path: Path, shapes: _Shapes, all_moments: Complex, vectors: Any) -> None:
    """Fill the zeroed arrays `all_moments` and `vectors`, and save them with an array for each column."""
    columns: dict[str, list[Any]] = {name: [] for name in [*_FIRST_COLUMNS, "k_b", *_LAST_COLUMNS]}
    for row, (record, moments, vector) in enumerate(shapes):
        all_moments[row, : len(moments)], vectors[row] = moments, vector
        texts = {"label": record.label or "", "metadata": metadata_json(record.metadata), "unit": record.unit or ""}
        numbers = {name: np.nan for name in _LAST_COLUMNS if getattr(record, name) is None}
        for name, value in (asdict(record) | numbers | texts | {"k_b": len(moments)}).items():
            columns[name].append(value)
    arrays: dict[str, Any] = {name: np.array(values) for name, values in columns.items()} | {"pm": all_moments}
    with path.open("wb") as file:
        np.savez(file, **arrays, **({"fast": vectors} if vectors.shape[1] else {}))
