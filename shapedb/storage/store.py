"""`Store`, an open database. It creates or upgrades the tables, holds the settings, and starts transactions."""

import json
import logging
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from sqlalchemy import Connection, Engine, select
from sqlalchemy.exc import DBAPIError

from shapedb.config import Settings
from shapedb.descriptors.description import Entry
from shapedb.errors import StorageError, UsageError
from shapedb.storage import migrating, opening, postgres, schema, sqlite
from shapedb.storage.fork_safety import delaying_forks, fork_safe_connection
from shapedb.storage.journal import Recording
from shapedb.storage.location import display_name, parse_location, translate_errors
from shapedb.storage.reader import Reader
from shapedb.storage.schema import Revision, collection
from shapedb.storage.staging import begin_writing_staged
from shapedb.storage.transactions import begin_reading, begin_writing
from shapedb.storage.writer import Writer
from shapedb.support import open_databases
from shapedb.support.forks import reset_after_fork
from shapedb.support.progress import Progress, no_progress

#: What a store is opened for. "copy" is like "write", but accepts an unfinished copy. "temporary" is like "copy", for a
#: file that is deleted after any failure and so has no log.
Access: TypeAlias = Literal["write", "read", "copy", "temporary"]

_log = logging.getLogger("shapedb")


class MissingDatabaseError(StorageError):
    """There is no database at a location where one could be created."""


class TaughtSegmenterRow(NamedTuple):
    """The row of `taught_segmenter`: a fingerprint of the data, and the data. Both are None if there is no row."""

    id: int | None = None
    data: bytes | None = None


class Store:
    """An open SQLite or PostgreSQL database, at the newest format.

    A database of an older format is upgraded when it is opened. If it may not be changed, a temporary copy is upgraded
    and read instead.

    Args:
        database: A path or a SQLAlchemy URL.
        create: The settings for a new database. With None, a missing database raises MissingDatabaseError.
        access: What the database is opened for.
        progress: Receives the progress of an upgrade.
        permissions_from: A file whose mode and owner a new SQLite file gets.

    Attributes:
        name: The database's name in messages, without any password.
        path: The resolved path of a SQLite file, or None for PostgreSQL.
        settings: The recorded settings, overridden by those given to `configure`.
        uid: The database's random identifier.
        index_key: The secret key that signs its FAISS files.
        contours_as_points: Whether OpenCV contours are read as plain points, as they were in format 0001.
    """

    def __init__(
        self,
        database: str | os.PathLike[str],
        *,
        create: Settings | None = None,
        access: Access = "write",
        progress: Progress = no_progress,
        permissions_from: Path | None = None,
    ) -> None:
        location = parse_location(database)
        self.name = display_name(location)
        self.path = location.resolve() if isinstance(location, Path) else None
        #: The error that a write would raise, or None if the database can be written.
        self.readonly_error = StorageError(f"{self.name}: it was opened read-only") if access == "read" else None
        #: Whether this is a file that the process may not write. No file may then be created beside it.
        self.write_protected = False
        self._closed, self._resources = False, ExitStack()
        #: For an old format that may not be changed: the engine of its upgraded copy, and the revision that was copied.
        self._upgraded_copy: tuple[Engine, Revision | None] | None = None
        self._upgraded_copy_lock = threading.Lock()
        #: The settings given to `configure`. They apply to this store, whatever other processes record.
        self._overrides: dict[str, dict[str, Any]] = {}
        #: Those of `_overrides` that the next ingest will record, as part of its change.
        self.deferred_settings: Mapping[str, Any] = {}
        #: The taught segmenter, as of the last `refresh_settings`.
        self.taught = TaughtSegmenterRow()
        reset_after_fork(self, Store._reset_after_fork)
        with translate_errors(self.name), delaying_forks():
            if isinstance(location, Path):
                self._engine = self._connect_file(location.resolve(), create, access, permissions_from)
            else:
                self._engine = postgres.connect(location)
            self._resources.callback(self._engine.dispose)
            try:
                self._create_or_upgrade(create, access, progress)
                self._load_collection_row(copying=access in ("copy", "temporary"))
            except BaseException:
                self.close()
                raise

    @property
    def readonly(self) -> bool:
        return self.readonly_error is not None

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """Yield a `Reader`, whose queries all see one snapshot. It neither waits for writers nor blocks them."""
        with self._connection() as connection:
            begin_reading(connection)
            try:
                yield Reader(connection, self.name)
            finally:
                if self.write_protected and self.path:
                    sqlite.check_unchanged(connection, self.path, self.name)

    @contextmanager
    def writing(
        self, recording: Recording | None = None, *, commit: bool = True, adding: Sequence[Entry] = ()
    ) -> Iterator[Writer]:
        """Wait for the write lock, and yield a `Writer`. Its changes are committed and durable once the block ends.

        An exception in the block rolls the transaction back.

        Args:
            recording: The change in the history that the transaction is part of. Without one, it cannot be undone.
            commit: If false, the transaction is rolled back, as for a dry run.
            adding: The shapes that the block expects to `add`, in one call. On PostgreSQL their blobs are written
                before the lock is taken. The block may add other shapes instead, but not more.
        """
        self.require_writable()
        self._check_same_file()
        with self._connection() as connection:
            staged = None
            if adding and not self.path:
                staged = begin_writing_staged(connection, [entry.description for entry in adding])
            else:
                begin_writing(connection)
            writer = Writer(connection, self.name, recording, staged)
            yield writer
            if not commit:
                return
            writer.finish()
            self._check_same_file()
            connection.commit()
        if self.path:
            # A failed checkpoint is harmless: the commit is safe in the log, and the next commit tries again.
            with suppress(DBAPIError, OSError), delaying_forks():
                sqlite.checkpoint(self._engine, self.path)

    def require_writable(self) -> None:
        """Raise a StorageError that gives the reason, if the database is read-only."""
        if self.readonly_error:
            raise StorageError(*self.readonly_error.args)

    def checkpoint(self) -> None:
        """Copy SQLite's log into the database, so that the file alone holds everything that was committed."""
        if self.path:
            with translate_errors(self.name), delaying_forks():
                sqlite.checkpoint(self._engine, self.path, always=True)

    def configure(self, tables: Mapping[str, Any], *, defer: bool = False) -> None:
        """Apply settings to this store, and record them in the database unless it is read-only.

        Args:
            tables: The settings, laid out like the TOML file.
            defer: If true, they are not recorded now, but by the next ingest.

        Raises:
            UsageError: They change the [describe] settings, which are fixed when a database is created.
        """
        wanted = self.settings.updated(tables)
        if wanted.describe != self.settings.describe:
            built = ", ".join(f"{key} = {json.dumps(v)}" for key, v in asdict(self.settings.describe).items())
            raise UsageError(f"{self.name} was built with {built}; other [describe] settings need a new database")
        if defer:
            self.deferred_settings = tables
        elif wanted != self.settings and not self.readonly:
            with self.writing() as writer:
                writer.change_settings(tables)
        for name, table in tables.items():
            self._overrides.setdefault(name, {}).update(table)
        self.settings: Settings = wanted

    def refresh_settings(self, *, recorded: Mapping[str, Any] | None = None) -> None:
        """Reload the settings and the taught segmenter, which any process may have changed.

        Args:
            recorded: Settings that this store has just recorded. They replace those given to `configure`.
        """
        if self._closed:
            return
        if recorded:
            self.deferred_settings = {}
            for name, table in recorded.items():
                self._overrides[name] = {
                    key: value for key, value in self._overrides.get(name, {}).items() if key not in table
                }
        with self.reading() as reader:
            text, taught_id = reader.settings_and_taught_id()
            if taught_id != self.taught.id:
                self.taught = TaughtSegmenterRow(taught_id, reader.taught_segmenter_data())
        if recorded or text != self._settings_text:
            self._parse_settings(text)

    def close(self) -> None:
        self._closed = True
        with delaying_forks():
            self._resources.close()

    def _check_same_file(self) -> None:
        """Raise a StorageError if the file was deleted, moved or replaced since it was opened.

        A commit to such a file would succeed, but nobody who opens the path would find it.
        """
        if self.path and not self._closed and open_databases.file_id(self.path) != self._file_id:
            raise StorageError(f"{self.name}: it was deleted, moved or replaced while it was open; open it again")

    def _reset_after_fork(self) -> None:
        self._upgraded_copy_lock = threading.Lock()
        # The parent deletes its copy when it closes. Forgetting the revision makes the child take its own.
        if self._upgraded_copy:
            self._upgraded_copy = self._upgraded_copy[0], None

    def _connect_file(
        self, path: Path, create: Settings | None, access: Access, permissions_from: Path | None
    ) -> Engine:
        opening.refuse_log_file(path, self.name)
        if access == "temporary":
            return sqlite.connect_temporary(path)
        if not path.exists():
            if create is None:
                raise MissingDatabaseError(f"{self.name}: no such database; `ingest` creates one")
            opening.create_file(path, self.name, create, for_copy=access == "copy", permissions_from=permissions_from)
        if not path.is_file():
            raise StorageError(f"{self.name}: this is not a file")
        self.write_protected = not sqlite.may_write(path)
        with open_databases.opening_lock():
            engine = opening.open_file(path, self.name, writable=not self.write_protected)
            self._resources.callback(open_databases.register(self, path))
        self.readonly_error = self.readonly_error or opening.write_access_error(path, self.name)
        return engine

    def _create_or_upgrade(self, create: Settings | None, access: Access, progress: Progress) -> None:
        """Bring the tables to the newest format, or make an upgraded copy if the database may not be changed."""
        version = migrating.read_format(self._engine, self.name)
        if version is None and (create is None or self.readonly_error):
            raise MissingDatabaseError(f"{self.name}: there is no shapedb database here; `ingest` creates one")
        if self.path and not self.write_protected:
            sqlite.match_log_permissions(self.path)
        if self.path and not self.readonly_error and access != "temporary":
            sqlite.use_write_ahead_log(self._engine)
        if version == schema.FORMAT:
            return
        if version and not self.path and not self.readonly_error and not postgres.may_alter(self._engine):
            self.readonly_error = StorageError(f"{self.name}: it is readonly until its owner has opened it once")
        if self.readonly_error:
            _log.warning("%s is of format %s and may not be changed, so a scratch copy is upgraded", self.name, version)
            self._engine_for_old_format(progress)
            return
        migrating.migrate(self._engine, self.name, create, progress, for_copy=access == "copy")

    def _engine_for_old_format(self, progress: Progress = no_progress) -> Engine:
        """The engine to read from, for a database of an old format that may not be changed.

        This is an upgraded copy, which is made again whenever the original has a new revision. Once another process has
        upgraded the original, it is the original's engine.
        """
        with self._upgraded_copy_lock, fork_safe_connection(self._engine) as connection:
            begin_reading(connection)
            if migrating.format_of(connection, self.name) == schema.FORMAT:
                self._upgraded_copy = None
                return self._engine
            head = Reader(connection, self.name).head()
            if self._upgraded_copy is None or self._upgraded_copy[1] != head:
                folder = tempfile.mkdtemp(prefix="shapedb-")
                self._resources.callback(weakref.finalize(self, _remove_own_folder, folder, os.getpid()))
                engine = migrating.upgraded_copy(connection, self.name, Path(folder, "copy.db"), progress)
                self._resources.callback(engine.dispose)
                if self.path:
                    sqlite.check_unchanged(connection, self.path, self.name)
                self._upgraded_copy = engine, head
            return self._upgraded_copy[0]

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        if self._closed:
            raise UsageError(f"{self.name}: the database is closed")
        with translate_errors(self.name):
            engine = self._engine_for_old_format() if self._upgraded_copy else self._engine
            with fork_safe_connection(engine) as connection:
                yield connection

    def _load_collection_row(self, *, copying: bool) -> None:
        with self.reading() as reader:
            row = reader.connection.execute(select(collection)).one()
        if row.unfinished_copy and not copying:
            raise StorageError(f"{self.name}: this is an unfinished copy; run the same `shapedb copy` again")
        self.uid: str = row.uid
        self.index_key: bytes = row.index_key.encode()
        self.contours_as_points = bool(row.contours_as_points)
        self._file_id = self.path and open_databases.file_id(self.path)
        self._parse_settings(row.settings)

    def _parse_settings(self, text: str) -> None:
        try:
            self.settings = Settings().updated(json.loads(text)).updated(self._overrides)
            self._settings_text: str = text
        except (ValueError, UsageError) as error:
            raise StorageError(f"{self.name}: its settings are damaged or too new: {error}") from error


def _remove_own_folder(folder: str, creator_pid: int) -> None:
    if os.getpid() == creator_pid:  # The child of a fork must not delete its parent's folder.
        shutil.rmtree(folder, ignore_errors=True)


def upgrade_if_allowed(database: str | os.PathLike[str], progress: Progress) -> None:
    """Upgrade a database of an older format in place, if this process may write it.

    A missing or read-only database is left alone. Opening a `Store` on it reports any problem.
    """
    location = parse_location(database)
    name = display_name(location)
    with translate_errors(name), delaying_forks():
        if not isinstance(location, Path):
            engine = postgres.connect(location)
        elif location.is_file() and not opening.write_access_error(location.resolve(), name):
            engine = opening.open_file(location.resolve(), name, writable=True)
        else:
            return
        try:
            version = migrating.read_format(engine, name)
            if version not in (None, schema.FORMAT) and (isinstance(location, Path) or postgres.may_alter(engine)):
                migrating.migrate(engine, name, None, progress)
        finally:
            engine.dispose()
