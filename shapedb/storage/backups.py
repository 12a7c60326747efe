"""Making a verified backup of a database, and restoring one."""

import itertools
import logging
import os
import sqlite3
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from shapedb.errors import StorageError, UsageError
from shapedb.storage import schema, sqlite
from shapedb.storage.copying import copy_store, copy_tables
from shapedb.storage.integrity import damaged_shapes, integrity_errors
from shapedb.storage.location import parse_location, translate_errors
from shapedb.storage.opening import move_orphaned_logs, refuse_log_file
from shapedb.storage.store import Store
from shapedb.support.files import link_or_rename, make_folder, rename_durably, temporary_path_for
from shapedb.support.open_databases import refuse_if_in_use
from shapedb.support.overwriting import same_file
from shapedb.support.permissions import copy_permissions, create_private
from shapedb.support.progress import Progress, no_progress

_log = logging.getLogger("shapedb")


def back_up(source: Store, target: str | os.PathLike[str], progress: Progress, *, force: bool = False) -> int:
    """Copy one snapshot of `source` to a SQLite file, and return the number of shapes.

    The file appears at `target` only once it is complete, verified and synced. It replaces a file only with `force`.
    """
    path = parse_location(target)
    if not isinstance(path, Path):
        raise UsageError("a backup is a file; `copy` writes to a server")
    with translate_errors(str(path)):
        refuse_log_file(path, str(path))
        if source.path and same_file(source.path, path):
            raise StorageError(f"{path}: this is the database itself")
        if replacing := force and path.is_file():
            refuse_if_in_use(path)
        # The log names must be free too: SQLite would apply a log that a deleted database left to the new one.
        for needed in (path, sqlite.log_path(path, "wal"), sqlite.log_path(path, "journal")):
            if os.path.lexists(needed) and not replacing:
                advice = "give another name, or --force to replace it" if path.is_file() else "give another name"
                raise StorageError(f"{needed}: it exists already; {advice}")
        make_folder(path.parent)
        with temporary_path_for(path.resolve()) as temporary:
            count = _write_verified(source, temporary, str(path), progress, permissions_from=source.path)
            if replacing:
                _overwrite(path.resolve(), temporary, str(path))
            else:
                rename_durably(temporary, path, overwrite=False)
        return count


def _overwrite(path: Path, temporary: Path, name: str) -> None:
    """Put `temporary` in the place of the file at `path`, unless that is a database which a program has open."""
    with ExitStack() as lock:
        try:
            lock.enter_context(closing(sqlite.lock_exclusively(path)))
        except sqlite3.Error as error:  # The file need not be a database.
            _refuse_if_locked(error, name)
        if os.name == "nt":  # Windows cannot rename an open file.
            lock.close()
        for suffix in ("wal", "journal", "shm"):
            sqlite.log_path(path, suffix).unlink(missing_ok=True)
        rename_durably(temporary, path, overwrite=True)


def _refuse_if_locked(error: sqlite3.Error, name: str) -> None:
    if error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        raise StorageError(f"{name}: it is in use; stop every program that has it open") from None


def restore(backup: Store, target: str | os.PathLike[str], force: bool, progress: Progress) -> int:
    """Write a verified copy of `backup` to `target`, a path or a PostgreSQL URL, and return the number of shapes.

    An existing file is replaced only with `force`, and is then kept as NAME.before-restore-N.
    """
    location = parse_location(target)
    if not isinstance(location, Path):
        _verify(backup, backup.name)
        backup.settings = backup.settings.updated({"index": {"uri": ""}})
        return copy_store(backup, target, progress)
    path = location.resolve()
    with translate_errors(str(location)):
        if backup.path and same_file(backup.path, path):
            raise UsageError(f"{location}: this is the backup itself")
        refuse_log_file(path, str(location))
        if path.is_dir():
            raise StorageError(f"{location}: this is not a file")
        if path.exists() and not force:
            raise UsageError(f"{location}: it exists; give --force to replace it with {backup.name}, and keep it aside")
        make_folder(path.parent)
        with temporary_path_for(path) as temporary:
            original = path if path.exists() else backup.path
            count = _write_verified(backup, temporary, str(location), progress, permissions_from=original)
            if path.exists():
                _replace_database(path, temporary, str(location))
            else:
                move_orphaned_logs(path)
                rename_durably(temporary, path, overwrite=False)
        return count


def _write_verified(
    source: Store, temporary: Path, name: str, progress: Progress, *, permissions_from: Path | None
) -> int:
    """Copy a snapshot to `temporary`, verify it by reading it back, and return the number of shapes.

    Errors call the file `name`. It gets the mode and owner of the file `permissions_from`.
    """
    if permissions_from:
        create_private(temporary)
    # A backup must not connect to the live database's Milvus server.
    settings = source.settings.updated({"index": {"uri": ""}})
    try:
        with closing(Store(temporary, create=settings, access="temporary")) as copy, source.reading() as reader:
            count = copy_tables(copy, reader, settings, progress)
            expected = [reader.count(table) for table in (schema.shapes, *schema.BOOKKEEPING_TABLES)]
        # The copy is opened again, so that the check reads the file and not SQLite's cache of it.
        with closing(Store(temporary, access="read")) as written:
            _verify(written, source.name)
            with written.reading() as reader:
                if [reader.count(table) for table in (schema.shapes, *schema.BOOKKEEPING_TABLES)] != expected:
                    raise StorageError(f"{temporary}: the copy lacks rows; is the disk failing?")
    except StorageError as error:
        raise StorageError(str(error).replace(str(temporary), name)) from None
    if permissions_from:
        copy_permissions(permissions_from, temporary)
    return count


def _verify(store: Store, source_name: str) -> None:
    """Raise a StorageError if the file or any shape is damaged. Damaged shapes are blamed on `source_name`."""
    with store.reading() as reader:
        if integrity_errors(reader):
            raise StorageError(f"{store.name}: SQLite finds the file damaged; is the disk failing?")
        if damaged_shapes(reader, no_progress) or reader.count(schema.shapes) != reader.head().shapes:
            raise StorageError(
                f"{source_name}: it has damaged shapes, so nothing was written. `shapedb check --repair` removes them, "
                "and `shapedb copy` copies them as they are"
            )


def _replace_database(path: Path, temporary: Path, name: str) -> None:
    """Replace the database at `path` with `temporary`, and keep the old file and its logs under another name.

    The old database stays locked meanwhile, so that no other program is using it. The ids that it had assigned stay
    used. It gets its new name by a hard link, so that a crash does not leave `path` without a database.
    """
    names = (path.with_name(f"{path.name}.before-restore-{number}") for number in itertools.count(1))
    kept_path = next(each for each in names if not os.path.lexists(each))
    with ExitStack() as lock:
        last_id = 0
        try:
            old = lock.enter_context(closing(sqlite.lock_exclusively(path)))
            last_id = old.execute("SELECT max(last_id) FROM revisions").fetchone()[0] or 0
        except sqlite3.Error as error:  # Any error but a lock means damage, which is what a restore is for.
            _refuse_if_locked(error, name)
        with closing(Store(temporary, access="temporary")) as restored, restored.writing() as writer:
            writer.skip_ids(last_id)
        if os.name == "nt":  # Windows cannot rename an open file.
            lock.close()
        link_or_rename(path, kept_path)
        for suffix in ("wal", "journal", "shm"):
            with suppress(FileNotFoundError):
                sqlite.log_path(path, suffix).rename(sqlite.log_path(kept_path, suffix))
        rename_durably(temporary, path, overwrite=True)
    _log.info("what %s held is kept as %s", name, kept_path.name)
