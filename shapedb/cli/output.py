"""Printing. Results go to standard output, and progress and messages go to standard error."""

import json
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

import typer

from shapedb.support.spreadsheets import write_csv
from shapedb.support.text import printable

_LEAST_WIDTH = 80


def print_message(message: str) -> None:
    """Print a line on standard error, with control characters spelled out."""
    print(printable(message), file=sys.stderr)


def note_dry_run(dry_run: bool) -> None:
    if dry_run:
        print_message("dry run: nothing was changed")


def exit_on_errors(errors: Sequence[str]) -> None:
    """Print a line for each error, and exit with status 1 if there was any."""
    for error in errors:
        print_message(f"error: {error}")
    if errors:
        raise typer.Exit(1)


def print_result(
    output_format: str,
    document: Any,
    rows: Iterable[Mapping[str, Any]],
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
) -> None:
    """Print a command's result.

    Args:
        output_format: "json", "csv" or "table".
        document: What is printed as JSON.
        rows: What is printed as CSV or a table.
        columns: The keys of the rows to print, in order.
        optional: The columns that a table which is too wide leaves out, in that order.
    """
    if output_format == "json":
        print(json.dumps(document, indent=2))
    elif output_format == "csv":
        write_csv(sys.stdout, columns, ([row[column] for column in columns] for row in rows), line_end="\n")
    else:
        from shapedb.cli.tables import table_lines

        width = max(shutil.get_terminal_size().columns, _LEAST_WIDTH)
        for line in table_lines(list(rows), columns, width, optional, sys.stdout.encoding or "utf-8"):
            print(line)


def print_row(output_format: str, values: Mapping[str, Any]) -> None:
    """Print a result that is a single row."""
    print_result(output_format, values, [values], list(values))


@contextmanager
def progress_bar(task: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a callback that takes the work done and the total. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    with ExitStack() as shown:

        @cache
        def bar() -> Callable[..., None]:
            # The bar is made on the first call, since most databases open with no upgrade and Rich is slow to import.
            from rich.console import Console
            from rich.progress import MofNCompleteColumn, Progress

            columns = (*Progress.get_default_columns(), MofNCompleteColumn())
            bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            return partial(shown.enter_context(bars).update, bars.add_task(task, total=None))

        yield lambda done, total: bar()(completed=done, total=total)
