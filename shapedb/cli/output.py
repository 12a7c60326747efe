"""Results go to standard output; progress and messages go to standard error."""

import csv
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

import typer

from shapedb.support.text import printable, spreadsheet_cell


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def refuse(errors: Sequence[str]) -> None:
    """Print a line for each refused input, and exit with 1 if there was any."""
    for error in errors:
        tell(f"error: {error}")
    if errors:
        raise typer.Exit(1)


def emit(form: str, document: Any, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
    """Print `document` as JSON, or the `columns` of `rows` as CSV or a table."""
    if form == "json":
        print(json.dumps(document, indent=2))
    elif form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([spreadsheet_cell(row[column]) for column in columns] for row in rows)
    else:
        _print_table([[row[column] for column in columns] for row in rows], columns)


def emit_one(form: str, values: Mapping[str, Any]) -> None:
    emit(form, values, [values], list(values))


def _print_table(rows: list[list[Any]], columns: Sequence[str]) -> None:
    # Not Rich's table, which cuts long names to fit and is slow on long lists.
    from rich.cells import cell_len

    numeric = [any(type(row[place]) in (int, float) for row in rows) for place in range(len(columns))]
    lines = [list(columns), *([_cell(value) for value in row] for row in rows)]
    widths = [max(cell_len(line[place]) for line in lines) for place in range(len(columns))]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        pads = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (pad + cell if right else cell + pad for cell, pad, right in zip(line, pads, numeric, strict=True))
        print("  ".join(cells).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return str(round(value)) if abs(value) <= 1e-9 or 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "" if value is None else printable(str(value))


@contextmanager
def progress_bar(task: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that moves a bar, which shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    with ExitStack() as shown:

        @cache
        def bar() -> Callable[..., None]:
            # On the first call, since most opens need no upgrade and Rich is slow to import.
            from rich.console import Console
            from rich.progress import MofNCompleteColumn, Progress

            columns = (*Progress.get_default_columns(), MofNCompleteColumn())
            bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            return partial(shown.enter_context(bars).update, bars.add_task(task, total=None))

        yield lambda done, total: bar()(completed=done, total=total)
