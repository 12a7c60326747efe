"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import copy
import gc
import logging
import os
import sys
import warnings
from typing import Annotated

import typer

from shapedb.cli import (
    classifying,
    compiling,
    editing,
    exploring,
    files,
    finding,
    searching,
    showcase,
    storing,
    teaching,
    undoing,
)
from shapedb.cli.hints import with_hints
from shapedb.cli.output import print_message
from shapedb.errors import ShapeDBError, UsageError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for command in (
    showcase.demo,
    storing.ingest,
    searching.query,
    finding.find,
    classifying.classify,
    classifying.evaluate,
    searching.duplicates,
    exploring.explore,
    files.show,
    teaching.teach,
    files.compare,
    files.normalize,
    storing.info,
    storing.list_,
    editing.labels,
    editing.relabel,
    editing.remove,
    undoing.history,
    undoing.undo,
    storing.export,
    storing.check,
    storing.backup,
    storing.restore,
    storing.copy,
    showcase.serve,
    showcase.experiment,
    compiling.compile_,
):
    name = command.__name__.rstrip("_")
    app.command(name)(with_hints(name, command))


def _show_version(wanted: bool) -> None:
    if wanted:
        from shapedb import __version__

        print(f"shapedb {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Find the same or similar 2D shapes, whatever their position, size and rotation."""


class _StderrHandler(logging.Handler):
    """Prints the library's log records on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        print_message(prefix + record.getMessage())


def main() -> None:
    """Run the command line.

    The exit status is 0 for success, 1 if some input was refused or the work failed, 2 for wrong usage, and 130 after
    an interrupt.
    """
    logger = logging.getLogger("shapedb")
    logger.setLevel(logging.INFO)
    logger.handlers, logger.propagate = [_StderrHandler()], False
    # Pillow warns of large images, which shapedb limits itself, and of unusual tags, which are harmless.
    warnings.filterwarnings("ignore", module=r"PIL\.")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make many objects that live to the end. Collecting garbage among them takes a third of a query's time.
    gc.set_threshold(200_000)
    # Typer prepares the options of every command that it has, which is wasted on the others.
    if chosen := [each for each in app.registered_commands if [each.name] == sys.argv[1:2]]:
        application = copy.copy(app)
        application.registered_commands = chosen
    else:
        application = app
    try:
        try:
            application(prog_name="shapedb")
        finally:
            gc.freeze()
            sys.stdout.flush()
    except (ShapeDBError, MemoryError) as error:
        print_message(f"error: {str(error) or 'there is not enough memory'}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            print_message(f"error: {error}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Otherwise Python's flush at exit fails too.
        sys.exit(1)
