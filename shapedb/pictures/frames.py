"""Shapes and results as pandas data frames."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from shapedb.analysis.exploration import Exploration, place_rows
from shapedb.analysis.metrics import ClassScore, Confusion, Evaluation, Mistake
from shapedb.analysis.thresholds import ThresholdCost
from shapedb.display import ResultList, context_of
from shapedb.errors import UsageError, require
from shapedb.results import Classification, Hit
from shapedb.shape import Shape

if TYPE_CHECKING:
    from pandas import DataFrame

_EVALUATION_TABLES = {"classes": ClassScore, "thresholds": ThresholdCost, "mistakes": Mistake, "confusions": Confusion}
_SHAPE_COLUMNS = (
    "name",
    "label",
    "outlines",
    "points",
    "unit",
    "pixel_size",
    "mask_confidence",
    "warnings",
    "metadata",
)
# These columns come first, where a table has them.
_LEADING = ("query_number", "group", "query", "id", "name", "label")


def data_frame(value: Any, table: str | None = None) -> "DataFrame":
    """A shape, a result or a `ResultList` as a data frame. `table` names one of an evaluation's lists."""
    frame = require("pandas", "notebook").DataFrame
    if isinstance(value, Shape):
        return frame(_point_columns(value))
    if isinstance(value, Exploration):
        return frame(place_rows(value))
    if isinstance(value, Evaluation):
        if table not in _EVALUATION_TABLES:
            raise UsageError(f"table must be one of {', '.join(map(repr, _EVALUATION_TABLES))}, not {table!r}")
        return frame(list(map(vars, getattr(value, table))), columns=_columns_of(_EVALUATION_TABLES[table]))
    items = value if isinstance(value, ResultList) else [value]
    rows = _rows(items)
    columns = _columns_of(getattr(value, "_item_type", None)) if not rows else _keys_of(rows)
    leading = [name for name in _LEADING if name in columns]
    return frame(rows, columns=leading + [name for name in columns if name not in leading])


def _point_columns(shape: Shape) -> dict[str, Any]:
    coordinates = {"x": shape.points.real, "y": shape.points.imag}
    if shape.loose:
        return coordinates | {"weight": np.ones(len(shape.points)) if shape.weights is None else shape.weights}
    return coordinates | {"outline": np.repeat(range(len(shape.outlines)), list(map(len, shape.outlines)))}


def _rows(items: Iterable[Any]) -> list[dict[str, Any]]:
    """A row for each item. The items of an inner list also get its position."""
    rows: list[dict[str, Any]] = []
    for position, item in enumerate(items):
        if isinstance(item, list):
            rows += ({"query_number" if isinstance(each, Hit) else "group": position, **_row(each)} for each in item)
        else:
            rows.append(_row(item))
    return rows


def _row(item: Any) -> dict[str, Any]:
    if isinstance(item, Shape):
        row = {name: getattr(item, name) for name in _SHAPE_COLUMNS}
        return row | {"outlines": len(item.outlines), "points": len(item.points)}
    if not is_dataclass(item):
        raise UsageError(f"a data frame is made of shapes or results, not of {type(item).__name__}")
    row = dict(vars(item))
    if isinstance(item, Hit | Classification):
        context = context_of(item)
        row["query"] = context.query.name if context and context.query else None
    return row | {"unknown": item.unknown} if isinstance(item, Classification) else row


def _keys_of(rows: Sequence[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _columns_of(item_type: type | None) -> list[str]:
    """The keys that `_row` gives for an item of this class."""
    if item_type is None or item_type is Shape:
        return list(_SHAPE_COLUMNS) if item_type else []
    extra = {Hit: ["query"], Classification: ["query", "unknown"]}.get(item_type, [])
    return [field.name for field in fields(item_type)] + extra
