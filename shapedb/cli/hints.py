"""Saying what was probably meant: by swapped arguments, an unknown label or key, or a search of an empty database.

Every command is registered through `with_hints`, and opens its database by `options.existing`, which calls
`warn_if_nothing_matches`. So a command gets the hints by naming its parameters `database`, `label` and `where`.
"""

import difflib
import functools
import json
import os
import shlex
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_type_hints

from typer.models import ArgumentInfo

from shapedb.cli.output import tell
from shapedb.errors import UsageError

if TYPE_CHECKING:
    from shapedb.database import ShapeDB

#: What the running command was given, by the names of its parameters.
given: ContextVar[Mapping[str, Any]] = ContextVar("given")

_MOST_NEAR, _MOST_LISTED = 3, 8
# Metadata is not indexed, so suggestions come from this many shapes, which take a fraction of a second.
_SAMPLE = 20_000
_DATABASE_ENDINGS = (".db", ".sqlite", ".sqlite3")


def with_hints(name: str, command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def hinted(**arguments: Any) -> None:
        if next(iter(positional := _positional(command)), None) == "database":
            values = (arguments[each] or [] for each in positional[1:])
            others = [str(item) for value in values for item in (value if isinstance(value, list) else [value])]
            _refuse_swapped(name, arguments["database"], others)
        token = given.set(arguments)
        try:
            command(**arguments)
        finally:
            given.reset(token)

    return hinted


def _positional(command: Callable[..., None]) -> list[str]:
    annotations = get_type_hints(command, include_extras=True)
    return [
        name
        for name, annotation in annotations.items()
        if any(isinstance(note, ArgumentInfo) for note in getattr(annotation, "__metadata__", ()))
    ]


def _refuse_swapped(command: str, first: str, others: list[str]) -> None:
    """Refuse a DB that is plainly something else, before anything is opened or created."""
    if _is_database(first) or _is_named_as_database(first):
        return
    from shapedb.readers.formats import READERS

    readable = Path(first).suffix.lower() in READERS
    is_input = os.path.isdir(first) or (readable and bool(_start_of(first)))  # noqa: PTH112 - no error for a long name
    databases = [each for each in others if _is_database(each) or (is_input and _is_named_as_database(each))]
    # A new database may have any name, and a shell's * may bring an old one in among its files.
    if not (is_input or (databases and (readable or databases == others))):
        return
    # A URL may hold a password.
    meant = databases[0] if databases and "://" not in databases[0] else "DB"
    rest = [first, *(each for each in others if each not in databases and "://" not in each)]
    line = shlex.join(["shapedb", command, meant, *(rest[:_MOST_NEAR] if others else [])])
    raise UsageError(
        f"{first}: this is not a shapedb database. The database comes first: {line}" + " ..." * (len(rest) > _MOST_NEAR)
    )


def _is_database(place: str) -> bool:
    start = _start_of(place)
    # A GeoPackage is a SQLite file too, and says so in the header's application id.
    return "://" in place or (start.startswith(b"SQLite format 3\0") and start[68:70] != b"GP")


def _is_named_as_database(place: str) -> bool:
    return place.lower().endswith(_DATABASE_ENDINGS)


def _start_of(place: str) -> bytes:
    try:
        path = Path(place).expanduser()
        if not path.is_file():  # Reading a pipe would use it up.
            return b""
        with path.open("rb") as file:
            return file.read(100)
    except (OSError, RuntimeError):
        return b""


def warn_if_nothing_matches(db: "ShapeDB", label: str | None, where: Mapping[str, Any]) -> None:
    """Say why a result will be empty, if the database or a filter is the cause."""

    def any_with(**among: Any) -> bool:
        return any(True for _ in db.records(limit=1, **among))

    if not len(db):
        tell("warning: the database is empty; `shapedb ingest DB PATH` adds shapes")
    elif (label is not None or where) and not any_with(label=label, where=where):
        causes = [] if label is None or any_with(label=label) else [unknown_label(db, label)]
        causes += [
            _unknown_metadata(db, key, value) for key, value in where.items() if not any_with(where={key: value})
        ]
        for cause in causes or ["each filter matches some shapes, but no shape passes them all"]:
            tell(f"warning: {cause}")


def unknown_label(db: "ShapeDB", label: str) -> str:
    return f"{label}: no shape has this label; {_offer(label, db.labels(), 'labels')}"


def _unknown_metadata(db: "ShapeDB", key: str, value: object) -> str:
    sample = [record.metadata for record in db.records(limit=_SAMPLE)]
    values = [each[key] for each in sample if key in each]
    if not values:
        keys = {name for each in sample for name in each}
        among = "" if len(sample) < _SAMPLE else f" among the first {_SAMPLE:,}"
        return f"{key}: no shape{among} has this metadata key; {_offer(key, keys, 'keys')}"
    spellings = {_as_typed(each) for each in values if not isinstance(each, dict | list)}
    offer = _offer(_as_typed(value), spellings, "values") if spellings else "--where cannot match a list or an object"
    return f"{key}={_as_typed(value)}: no shape has this value; {offer}"


def _as_typed(value: object) -> str:
    """A value as `--where` takes it: text is quoted only where it would pass for something else."""
    if isinstance(value, str):
        try:
            json.loads(value)
        except ValueError:
            return value
    return json.dumps(value, ensure_ascii=False)


def _offer(wanted: str, known: Iterable[str], kind: str) -> str:
    """Those of the `known` that contain what was wanted or are spelt like it, in any case; or else the first few."""
    names, folded = sorted(known), wanted.casefold()
    if not names:
        return f"there are no {kind}"
    close = difflib.get_close_matches(folded, {name.casefold() for name in names}, _MOST_NEAR)
    near = sorted((name for name in names if folded and folded in name.casefold()), key=len)
    near += [name for each in close for name in names if name.casefold() == each and name not in near]
    if near:
        return f"did you mean {' or '.join(map(repr, near[:_MOST_NEAR]))}?"
    more = f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    return f"the {kind} are {', '.join(map(repr, names[:_MOST_LISTED]))}{more}"
