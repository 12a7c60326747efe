"""The base classes by which results draw themselves in a notebook and become data frames.

The drawing is done in `shapedb.pictures`, which is imported only when something is shown.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar, overload

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from shapedb.database.result_context import ResultContext

Item = TypeVar("Item")
Value = TypeVar("Value")

# A list's repr has at most this many items, and a text in a repr this many characters.
_REPR_ITEMS, _REPR_CHARACTERS = 10, 60


class Displayable:
    """The base of a result that draws itself.

    What drawing needs beyond the fields is kept in a slot, so `vars`, `asdict`, equality and pickles leave it out.
    """

    __slots__ = ("_context",)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    def _repr_html_(self) -> str:
        return html_of(self)

    def to_frame(self) -> "DataFrame":
        """This result as a pandas data frame of one row."""
        return frame_of(self)


class ResultList(list[Item]):
    """A list of shapes or results, which draws itself in a notebook and converts to a data frame.

    It is an ordinary list in every other way. To draw a selection, wrap it: `ResultList(db.records(label="oak"))`.
    """

    _context: "ResultContext | None" = None
    #: The class of its items, which gives an empty list its columns.
    _item_type: type | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),), {"_item_type": self._item_type}

    @overload
    def __getitem__(self, index: SupportsIndex, /) -> Item: ...
    @overload
    def __getitem__(self, index: slice, /) -> "ResultList[Item]": ...
    def __getitem__(self, index: SupportsIndex | slice, /) -> "Item | ResultList[Item]":
        if isinstance(index, slice):
            return result_list(super().__getitem__(index), self._item_type, self._context)
        return super().__getitem__(index)

    def __repr__(self) -> str:
        more = [f"... {len(self) - _REPR_ITEMS:,} more"] if len(self) > _REPR_ITEMS else []
        return f"[{', '.join([*map(repr, self[:_REPR_ITEMS]), *more])}]"

    def _repr_html_(self) -> str:
        return html_of(self)

    def to_frame(self) -> "DataFrame":
        """A pandas data frame with a row for each item. A list of lists gives one table, with each list's number.

        Raises:
            ShapeDBError: pandas is not installed.
        """
        return frame_of(self)

    def plot(self) -> "Figure":
        """Draw hits or finds as a Matplotlib figure, as `shapedb query --plot` and `shapedb find --plot` do.

        Returns:
            The figure, with at most 12 queries of 30 hits each. Its `savefig` writes it to a file.

        Raises:
            UsageError: The items are neither hits nor finds, or their database can no longer be read.
        """
        from shapedb.pictures.notebook import figure_of

        return figure_of(self)


def result_list(
    items: Iterable[Item], item_type: type | None, context: "ResultContext | None" = None
) -> ResultList[Item]:
    """A `ResultList` that knows the class of its items, or of the items of its lists, even when it is empty."""
    results = ResultList(items)
    results._item_type, results._context = item_type, context
    return results


def with_context(result: Value, context: "ResultContext") -> Value:
    """Attach to a result or a `ResultList` what is needed to draw it, and return it."""
    object.__setattr__(result, "_context", context)
    return result


def context_of(result: object) -> "ResultContext | None":
    """What `with_context` attached. A result that was unpickled or built by hand has none."""
    return getattr(result, "_context", None)


def html_of(value: object) -> str:
    """A shape, a result or a `ResultList` as HTML for a notebook."""
    from shapedb.pictures.notebook import notebook_html

    return notebook_html(value)


def frame_of(value: object, table: str | None = None) -> "DataFrame":
    """A shape, a result or a `ResultList` as a data frame. `table` chooses one of an evaluation's."""
    from shapedb.pictures.frames import data_frame

    return data_frame(value, table)


def save_report(result: Any, path: Any, force: bool) -> None:
    """Write the HTML report of an evaluation or an exploration."""
    from shapedb.pictures.reports import write_report

    write_report(result, path, force=force)


def short_repr(result: object, *names: str, **others: object) -> str:
    """A repr with only the named attributes and the `others`. Numbers are rounded, and long texts shortened."""

    def shown(value: object) -> str:
        if isinstance(value, str) and len(value) > _REPR_CHARACTERS:
            value = f"{value[: _REPR_CHARACTERS // 2]}...{value[-_REPR_CHARACTERS // 2 :]}"
        return f"{value:.4g}" if isinstance(value, float) else repr(value)

    values = {name: getattr(result, name) for name in names} | others
    return f"{type(result).__name__}({', '.join(f'{name}={shown(value)}' for name, value in values.items())})"
