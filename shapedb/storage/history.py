"""Listing, undoing and clearing the history of changes.

A change is one ingest, addition, relabelling, removal or review of an outline. The module `journal` records each of its
statements as a step, and an undo reverts those steps, the last first.
"""

from collections import defaultdict
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import ColumnElement, delete, func, select, true, update

from shapedb.errors import InputError
from shapedb.results import Change
from shapedb.storage import schema
from shapedb.storage.journal import Step, expand_key_ranges, steps_in_reverse
from shapedb.storage.reader import Reader
from shapedb.storage.schema import change_steps, changes, collection, displaced_labels, shapes, sources
from shapedb.storage.writer import Writer
from shapedb.support.batches import batches

# A change that was undone or forgotten has no ticket. Its row may stay, so that its id is not used again.
_UNDOABLE = select(changes).where(changes.c.ticket.is_not(None)).order_by(changes.c.id.desc())


class UnknownChangeError(InputError):
    """The history does not have the change that is to be undone."""


class ConflictError(InputError):
    """Undoing a change would overwrite a later one."""


def list_changes(reader: Reader, limit: int | None = None) -> list[Change]:
    """The changes that can be undone, the latest first, and at most `limit` of them."""
    return [_change_of(row) for row in reader.connection.execute(_UNDOABLE.limit(limit))]


def list_tickets(reader: Reader, limit: int) -> list[tuple[Change, str]]:
    """What `list_changes` gives, and with each change its ticket."""
    return [(_change_of(row), row.ticket) for row in reader.connection.execute(_UNDOABLE.limit(limit))]


def undo(writer: Writer, *, change_id: int | None = None, ticket: str | None = None) -> Change:
    """Revert the change with this id or ticket, or else the latest, and remove it from the history.

    After an error the change may be partly reverted, so the caller must not commit.

    Returns:
        The change that was undone.

    Raises:
        UnknownChangeError: The history has no such change.
        ConflictError: Something later depends on the change, or its record is damaged.
    """
    change = _find_change(writer, change_id, ticket)
    try:
        has_later_steps = _check_later_steps(writer, change)
        paths: set[str] = set()
        for step in steps_in_reverse(writer.connection, change.id):
            _revert(writer, step)
            if has_later_steps and step.table == sources.name:
                paths.update(source.path for source in writer.sources_with("id", step.keys))
        _check_no_duplicate_sources(writer, paths)
    except ConflictError as error:
        raise ConflictError(f"change {change.id} ({_title(change)}) cannot be undone: {error}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise ConflictError(f"change {change.id} cannot be undone: its record is damaged") from error
    _forget(writer, changes.c.id == change.id)
    writer.require_revision()
    return change


def clear(writer: Writer) -> int:
    """Forget every change, with the removed shapes that were kept for it. Returns the number of changes."""
    count = len(list_changes(writer))
    _forget(writer, true())
    return count


def _find_change(reader: Reader, change_id: int | None, ticket: str | None) -> Change:
    query = _UNDOABLE.limit(1)
    if change_id is not None:
        query = query.where(changes.c.id == change_id)
    if ticket is not None:
        query = query.where(changes.c.ticket == ticket)
    if row := reader.connection.execute(query).first():
        return _change_of(row)
    if change_id is None and ticket is None:
        raise UnknownChangeError("there is nothing to undo")
    name = "this change" if change_id is None else f"change {change_id}"
    raise UnknownChangeError(f"{name} is not in the history: it may be undone already, or forgotten")


def _change_of(row: Any) -> Change:
    fields = {name: getattr(row, name) for name in ("id", "kind", "detail", "added", "removed", "edited")}
    return Change(**fields, time=datetime.fromtimestamp(row.time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"))


def _title(change: Change) -> str:
    return f"{change.kind} {change.detail}".strip()


def _check_later_steps(reader: Reader, change: Change) -> bool:
    """Raise a ConflictError if another change has since touched the same rows, or relies on this change's settings.

    Returns whether any other change has a step after this change's first.
    """
    columns = change_steps.c
    first = select(func.min(columns.id)).where(columns.change == change.id).scalar_subquery()
    query = (
        select(columns.change, columns.table_name, columns.key_ranges).where(columns.id >= first).order_by(columns.id)
    )
    steps_since = reader.connection.execute(query.where(columns.table_name.not_in(schema.BLOBS))).all()
    if all(step.change == change.id for step in steps_since):
        return False
    touched: dict[str, set[int]] = defaultdict(set)
    conflicts: dict[int, str] = {}
    for change_id, table, key_ranges in steps_since:
        if change_id == change.id:
            touched[table].update(expand_key_ranges(key_ranges))
        elif shared := touched.get(table, set()).intersection(expand_key_ranges(key_ranges)):
            if table == shapes.name or change_id not in conflicts:
                conflicts[change_id] = f"has since changed {_describe_row(table, min(shared))}"
        elif table == sources.name and collection.name in touched:
            conflicts.setdefault(change_id, "relies on the settings that it made")
    if conflicts:
        later = _find_change(reader, max(conflicts), None)
        raise ConflictError(f"change {later.id} ({_title(later)}) {conflicts[later.id]}; undo that first")
    return True


def _describe_row(table: str, key: int) -> str:
    """A phrase that names a row in an error message."""
    if table == shapes.name:
        return f"shape {key}"
    return "a label that it set aside" if table == displaced_labels.name else "what is stored of one of its files"


def _revert(writer: Writer, step: Step) -> None:
    table = schema.tables.tables[step.table]
    if table is collection:
        writer.revert_settings(step.rows[0])
    elif step.action == "delete":
        writer.reinsert(table, step.rows)
    elif step.action == "update":
        _revert_update(writer, step)
    elif table is shapes:
        writer.delete(step.keys)
    elif table is sources and writer.count_by_sources(step.keys):
        raise ConflictError("a later ingest has stored more shapes from one of its files")
    else:
        writer.delete_rows(table, step.keys)


def _revert_update(writer: Writer, step: Step) -> None:
    """Restore the old values, if the rows still have the values that the step left.

    Checking later steps is not enough, because a repair changes rows without entering the history.
    """
    table = schema.tables.tables[step.table]
    current = writer.rows_by_key(table, step.keys)
    by_columns: dict[tuple[str, ...], dict[int, dict[str, Any]]] = defaultdict(dict)
    for key, columns in zip(step.keys, step.rows, strict=True):
        if key not in current or any(current[key][name] != after for name, (_, after) in columns.items()):
            raise ConflictError(f"{_describe_row(step.table, key)} has since been changed or removed, as by a repair")
        if columns:
            by_columns[tuple(columns)][key] = {name: before for name, (before, _) in columns.items()}
    for values in by_columns.values():
        writer.update_rows(table, values)


def _check_no_duplicate_sources(reader: Reader, paths: set[str]) -> None:
    """Raise a ConflictError if a restored source has the path of one that a later ingest has stored."""
    for batch in batches(sorted(paths), 512):
        for path, found in reader.sources_at(batch).items():
            # Only PostgreSQL keeps a separate source for each machine.
            machines = {None if reader.dialect == "sqlite" else source.machine for source in found}
            if len(machines) < len(found):
                raise ConflictError(f"{path} has since been ingested again; undo that first")


def _forget(writer: Writer, condition: ColumnElement[bool]) -> None:
    """Delete the steps of the changes that meet `condition`, and mark those changes as no longer undoable."""
    execute = writer.connection.execute
    execute(delete(change_steps).where(change_steps.c.change.in_(select(changes.c.id).where(condition))))
    execute(update(changes).where(condition).values(ticket=None, detail="", bytes=0))
