"""The commands `ingest`, `info`, `list`, `export`, `check`, `backup`, `restore` and `copy`."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from typer import Argument, Option

from shapedb.cli import options as opt
from shapedb.cli.compiling import compile_if_first_run
from shapedb.cli.output import exit_on_errors, note_dry_run, print_message, print_result, progress_bar
from shapedb.cli.reading import reads_files
from shapedb.config import ReadKeywords
from shapedb.errors import UsageError
from shapedb.results import Record

if TYPE_CHECKING:
    from shapedb.database import ShapeDB

# The columns that `list` leaves out of a table that is too wide, in the order in which they go.
_OPTIONAL_COLUMNS = ("perimeter", "confidence", "x", "y", "fold", "scale", "area", "angle")


@reads_files()
def ingest(
    database: opt.Database,
    paths: Annotated[list[str], Argument(metavar="PATH...", help="Files and folders.")],
    label: Annotated[str | None, Option(help="One label for every shape.")] = None,
    label_from: opt.LabelFrom = None,
    manifest: Annotated[str | None, Option(metavar="CSV", help="A table of file names and labels.")] = None,
    config: opt.Config = None,
    jobs: Annotated[int | None, Option(min=1, help="Worker processes. By default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Read on this Dask cluster.")] = None,
    reread: Annotated[bool, Option("--reread", help="Read even the files that have not changed.")] = False,
    forget_options: Annotated[
        bool, Option("--forget-options", help="Drop the reading options that files remember.")
    ] = False,
    prune: Annotated[bool, Option("--prune", help="Remove the shapes of files deleted from these folders.")] = False,
    dry_run: opt.DryRun = False,
    mode: opt.Mode = None,
    output_format: opt.Format = "table",
    **reading: Unpack[ReadKeywords],
) -> None:
    """Add files and folders, creating the database if need be.

    Running it again adds nothing. A changed file replaces its shapes, and a moved one keeps them. Each file
    remembers its reading options.

    Example: shapedb ingest leaves.db scans/ --label-from folder
    """
    from shapedb.support.warning_log import log_once_per_kind

    if label is not None and label_from is not None:
        raise UsageError("give --label or --label-from, not both")
    if not any(map(os.path.lexists, paths)):  # So that a mistyped path does not create a database.
        exit_on_errors([f"{path}: no such file or directory" for path in paths])
    compile_if_first_run()
    with _opened_to_ingest(database, opt.settings(config, mode), dry_run) as db, progress_bar("ingesting") as progress:
        report = db.ingest(
            paths, label=label, label_from=label_from, manifest=manifest, jobs=jobs, scheduler=scheduler,
            reread=reread, forget_options=forget_options, prune=prune, dry_run=dry_run, progress=progress, **reading,
        )  # fmt: skip
        total = len(db) + report.added - report.removed if dry_run else len(db)
        counts = asdict(report) | {"refused": len(report.errors), "shapes": total}
    print_result(
        output_format,
        counts,
        [counts],
        ["added", "replaced", "unchanged", "refused", "ignored", "shapes", "removed", "moved"],
    )
    log_once_per_kind(report.warnings)
    if prune and report.gone:
        print_message(f"{'this would prune' if dry_run else 'pruned'} the shapes of {report.gone:,} deleted file(s)")
    note_dry_run(dry_run)
    exit_on_errors(report.errors)


@contextmanager
def _opened_to_ingest(database: str, settings: dict[str, Any], dry_run: bool) -> Iterator["ShapeDB"]:
    """Open or create a database. A dry run opens it read-only, or uses a temporary empty one if it is missing."""
    from shapedb.database import ShapeDB, connection_of
    from shapedb.storage.store import MissingDatabaseError

    fixed = {"describe": settings.get("describe", {})}
    with ExitStack() as stack:
        with progress_bar("upgrading") as progress:
            try:
                db = ShapeDB(database, fixed, readonly=dry_run, progress=progress)
            except MissingDatabaseError:
                if not dry_run:
                    raise
                db = ShapeDB(Path(stack.enter_context(tempfile.TemporaryDirectory()), "empty.db"), fixed)
        stack.enter_context(db)
        connection_of(db).configure_at_next_ingest(settings)
        yield db


def info(database: opt.Database, output_format: opt.Format = "table") -> None:
    """Show a database's size, indexes and settings.

    Example: shapedb info leaves.db
    """
    with opt.open_database(database) as db:
        facts = db.info()
    tables = {"indexes": facts["indexes"], **facts["settings"]}
    flat = {key: value for key, value in facts.items() if not isinstance(value, dict)}
    flat |= {f"{table}.{key}": value for table, values in tables.items() for key, value in values.items()}
    flat["taught"] = flat.pop("taught")  # It goes last, so that the other columns keep their positions.
    if output_format == "table":
        shown = ({"key": key, "value": "" if value is None else str(value)} for key, value in flat.items())
        print_result(output_format, facts, shown, ["key", "value"])
    else:
        print_result(output_format, facts, [flat], list(flat))


def list_(
    database: opt.Database,
    label: opt.Label = None,
    where: opt.Where = None,
    limit: Annotated[int | None, Option(min=0, help="At most this many.")] = None,
    offset: Annotated[int, Option(min=0, help="Skip this many.")] = 0,
    mask_confidence_below: Annotated[
        float | None, Option(min=0, max=1, help="Only outlines that are less sure than this, as in 0.8.")
    ] = None,
    output_format: opt.Format = "table",
) -> None:
    """List the stored shapes, with their poses.

    Example: shapedb list leaves.db --label oak
    """
    with opt.open_database(database) as db:
        chosen: dict[str, Any] = {"label": label, "where": opt.conditions(where), "limit": limit, "offset": offset}
        rows = [vars(record) for record in db.records(**chosen, mask_confidence_below=mask_confidence_below)]
    columns = [field.name for field in fields(Record) if output_format == "csv" or field.name != "metadata"]
    if output_format == "table" and all(row["mask_confidence"] is None for row in rows):
        columns.remove("mask_confidence")
    print_result(output_format, rows, rows, columns, optional=_OPTIONAL_COLUMNS)


def export(
    database: opt.Database,
    path: Annotated[str, Argument(metavar="OUT", help="A .csv, .xlsx or .npz file.")],
    force: opt.Force = False,
) -> None:
    """Write names, labels, poses and descriptors.

    Example: shapedb export leaves.db leaves.csv
    """
    with opt.open_database(database) as db:
        print_message(f"wrote {db.export(path, force=force)} shapes to {path}")


def check(
    database: opt.Database,
    repair: Annotated[bool, Option("--repair", help="Also remove shapes that are damaged.")] = False,
    config: opt.Config = None,
    output_format: opt.Format = "table",
) -> None:
    """Verify every shape, and rebuild an index that is wrong.

    With --config, first record new [read] or [index] settings.

    Example: shapedb check leaves.db
    """
    with opt.open_database(database, config, readonly=False) as db, progress_bar("checking") as progress:
        report = db.check(repair=repair, progress=progress)
    counts = {
        "ok": report.ok,
        "shapes": report.shapes,
        "problems": len(report.problems),
        "repaired": len(report.repaired),
    }
    print_result(output_format, {"ok": report.ok, **asdict(report)}, [counts], list(counts))
    for line in report.repaired:
        print_message(f"repaired: {line}")
    exit_on_errors(report.problems)


def backup(
    database: opt.Database,
    path: Annotated[str, Argument(metavar="OUT", help="A new file.")],
    force: Annotated[bool, Option("--force", help="Replace the file OUT, once the copy is verified.")] = False,
) -> None:
    """Copy a database, even one in use, to a new SQLite file.

    Example: shapedb backup leaves.db monday.db
    """
    with opt.open_database(database, upgrade=False) as db, progress_bar("copying") as progress:
        count = db.backup(path, force=force, progress=progress)
    print_message(f"copied {count} shapes to {path}")


def restore(
    backup: Annotated[str, Argument(metavar="BACKUP", help="A file that `backup` wrote.")],
    database: Annotated[str, Argument(metavar="DB", help="Where to put it: a file, or an empty database's URL.")],
    force: Annotated[bool, Option("--force", help="Replace the file DB, and keep it as DB.before-restore-N.")] = False,
) -> None:
    """Verify a backup, and put a copy of it in a database's place.

    Example: shapedb restore monday.db leaves.db --force
    """
    with opt.open_database(backup, upgrade=False) as db, progress_bar("restoring") as progress:
        count = db.restore_to(database, force=force, progress=progress)
    print_message(f"restored {count} shapes from {backup}")


def copy(
    source: Annotated[str, Argument(help="A file or a URL.")],
    target: Annotated[str, Argument(help="A new file, or the URL of an empty database.")],
) -> None:
    """Move a database between SQLite and PostgreSQL.

    If it is interrupted, run it again to resume.

    Example: shapedb copy leaves.db postgresql://ana@localhost/leaves
    """
    with opt.open_database(source, upgrade=False) as db, progress_bar("copying") as progress:
        count = db.copy(target, progress=progress)
    print_message(f"copied {count} shapes")
