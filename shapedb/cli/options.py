"""The arguments and options that several commands share, and turning them into a database, settings and filters."""

import json
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from shapedb import config
from shapedb.cli import hints
from shapedb.cli.output import progress_bar
from shapedb.errors import UsageError
from shapedb.matching.registry import CHOICES

if TYPE_CHECKING:
    from shapedb.database import ShapeDB

Database = Annotated[str, Argument(metavar="DB", help="A file, such as shapes.db, or a SQLAlchemy URL.")]
Files = Annotated[list[str], Argument(metavar="FILE...", help="Files, or folders of them.")]
Format = Annotated[Literal["table", "json", "csv"], Option("--format", help="How to print the result.")]
Config = Annotated[str | None, Option("--config", metavar="FILE", help="TOML settings, or 'paper'.")]
LabelFrom = Annotated[
    Literal["folder", "prefix"] | None,
    Option(help="Label each shape by its folder, or by its file name without the final number."),
]
DryRun = Annotated[bool, Option("--dry-run", help="Say what would change, and change nothing.")]
Force = Annotated[bool, Option("--force", help="Overwrite even an input, or a file that shapedb did not write.")]
Label = Annotated[str | None, Option(help="Only shapes with this label.")]
Where = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Only shapes with this metadata. Repeatable.")]

if TYPE_CHECKING:
    Method = str
else:
    Method = Annotated[
        Literal[CHOICES],
        Option(
            help="auto is refined, or pm between loose points. partial takes damaged shapes; procrustes, landmarks."
        ),
    ]
SizeWithin = Annotated[
    float | None, Option(min=0, metavar="SHARE", help="Only shapes of the same real size, to within this, as in 0.02.")
]
Upright = Annotated[bool, Option("--upright", help="Rotation counts: 6 is not 9.")]
Mirror = Annotated[bool | None, Option("--mirror/--no-mirror", help="Match mirror images. On, except for pm.")]
Diffuse = Annotated[bool, Option("--diffuse", help="Also rank by chains of similar stored shapes.")]
Exact = Annotated[bool, Option("--exact", help="Do not trust a trained index. Slower on large collections.")]

Mode = Annotated[config.Mode | None, Option(help="Take the PMs over outlines, the filled region, or grey levels.")]


def open_database(
    database: str, config_file: str | None = None, *, readonly: bool = True, upgrade: bool = True, hint: bool = True
) -> "ShapeDB":
    """Open a database that must already exist, with progress bars for upgrading and indexing.

    Args:
        database: A file or a URL.
        config_file: The value of `--config`, if its settings are to be recorded.
        readonly: Whether to open it for reading only.
        upgrade: Whether a read-only command first upgrades an older format in place, where that is allowed.
        hint: Whether such a command warns if the database is empty or its filter matches nothing.
    """
    from shapedb.database import ShapeDB, connection_of
    from shapedb.storage.store import upgrade_if_allowed

    with progress_bar("upgrading") as progress:
        if readonly and upgrade:
            upgrade_if_allowed(database, progress)
        db = ShapeDB(database, config_file, create=False, readonly=readonly, progress=progress)
    connection_of(db).show_indexing(lambda: progress_bar("indexing segments of outlines"))
    with ExitStack() as on_failure:
        on_failure.enter_context(db)
        if readonly and upgrade and hint:  # The other commands change a database or copy it whole.
            given = hints.current_arguments.get({})
            hints.warn_if_nothing_matches(db, given.get("label"), conditions(given.get("where")))
        on_failure.pop_all()
    return db


def settings(file: str | None, mode: config.Mode | None) -> dict[str, Any]:
    """The settings tables of `--config`, with `--mode` applied."""
    tables = dict(config.load_config(file))
    return tables | {"describe": {**tables.get("describe", {}), "mode": mode}} if mode else tables


def conditions(where: Where) -> dict[str, Any]:
    """Parse the KEY=VALUE pairs of `--where`.

    A value is JSON if it reads as a number, true, false, null or a quoted string. Otherwise it is text.
    """
    found = {}
    for condition in where or []:
        key, equals, text = condition.partition("=")
        if not equals:
            raise UsageError(f"--where takes KEY=VALUE, not {condition!r}")
        try:
            found[key] = text if text.startswith(("[", "{")) else json.loads(text, parse_constant=str)
        except ValueError:
            found[key] = text
    return found
