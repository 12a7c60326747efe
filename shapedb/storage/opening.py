"""Getting from a path or a URL to an engine, without harm to a file that turns out not to be ours."""

import logging
import secrets
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from shapedb.config import Settings
from shapedb.errors import StorageError
from shapedb.storage import migrating, sqlite
from shapedb.support.files import make_folder, publish


def create_file(path: Path, name: str, settings: Settings, *, for_copy: bool) -> None:
    """Built aside, so that a crash leaves either no file or a whole one. Another process's file wins."""
    make_folder(path.parent)
    set_aside_orphans(path)
    with suppress(FileExistsError), publish(path, overwrite=False) as draft:
        engine = sqlite.connect_draft(draft)
        try:
            migrating.migrate(engine, name, settings, for_copy=for_copy)
            sqlite.use_write_ahead_log(engine)
        finally:
            engine.dispose()


def set_aside_orphans(path: Path) -> None:
    """The logs of a database that has gone would be applied to a new one. They may hold its last commits."""
    for log in (sqlite.beside(path, ending) for ending in ("wal", "journal", "shm")):
        with suppress(FileNotFoundError):
            size = log.stat().st_size
            if path.exists():
                return
            if size == 0 or log.name.endswith("shm"):
                log.unlink()
            else:
                kept = log.rename(f"{log}.orphaned-{secrets.token_hex(2)}")
                logging.getLogger("shapedb").warning("%s had no database beside it, and is now %s", log, kept.name)


def open_file(path: Path, name: str, *, writable: bool) -> Engine:
    """Refuses a file that is foreign or too new before SQLite applies any log that lies beside it."""
    if not writable:
        return sqlite.connect_as_guest(path)
    sqlite.unlock_logs(path)
    if sqlite.beside(path, "wal").exists():
        _look_with(sqlite.connect_as_guest(path), name)
    elif sqlite.beside(path, "journal").exists():
        _look_with(sqlite.connect(path, "immutable=1"), name)
    return sqlite.connect(path)


def _look_with(engine: Engine, name: str) -> None:
    try:
        with suppress(DBAPIError):  # A file that was cut off in mid-write makes sense only once it has recovered.
            migrating.look(engine, name)
    finally:
        engine.dispose()


def why_not_writable(path: Path, name: str) -> StorageError | None:
    if not sqlite.may_write(path):
        return StorageError(f"{name}: it is readonly: the file or its folder is write-protected, or not yours")
    if logs := sqlite.foreign_logs(path):
        return StorageError(
            f"{name}: it is readonly while {' and '.join(log.name for log in logs)} belong to another user. "
            "Once no one has it open, delete the -shm file, and the -wal file if that is empty"
        )
    return None
