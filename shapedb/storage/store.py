"""Opening, creating and migrating a database, and its transactions."""

import json
import os
import secrets
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, insert, inspect, select, update

from shapedb.config import Settings, bundled
from shapedb.errors import StorageError, UsageError
from shapedb.storage import engines, schema
from shapedb.storage.reader import Reader
from shapedb.storage.schema import collection
from shapedb.storage.writer import Writer
from shapedb.support.files import publish

# Alembic keeps its context in module globals.
_ALEMBIC = threading.Lock()


class Store:
    """A SQLite or PostgreSQL database at the newest format.

    Args:
        database: A path or a SQLAlchemy URL.
        create: The settings of a new database, or None to refuse a missing one.
        readonly: Refuse every write.
        copying: Accept a database that `copy` has not finished.
    """

    def __init__(
        self,
        database: str | os.PathLike[str],
        *,
        create: Settings | None = None,
        readonly: bool = False,
        copying: bool = False,
    ) -> None:
        location = engines.locate(database)
        self.name = engines.display_name(location)
        self.path = location.resolve() if isinstance(location, Path) else None
        self.readonly = readonly
        self._closed = False
        with engines.explained(self.name):
            if self.path and not self.path.exists():
                self._create_file(self.path, create)
            if self.path and not self.path.is_file():
                raise StorageError(f"{self.name}: this is not a file")
            # A file that is refused must stay untouched. A read-only look would leave log files beside it,
            # and an ordinary one would apply a log that is there.
            logged = any(Path(f"{self.path}-{log}").exists() for log in ("wal", "journal"))
            probe = engines.connect(location, readonly=logged)
            try:
                with probe.connect() as connection:
                    engines.begin_reading(connection)
                    version = self._format_of(connection)
            finally:
                probe.dispose()
            if version is None and create is None:
                raise StorageError(f"{self.name}: there is no shapedb database here; `ingest` creates one")
            self._engine = engines.connect(location, readonly=False)
            try:
                if version != schema.FORMAT:
                    self._migrate(self._engine, create)
                self._load(copying)
            except BaseException:
                self._engine.dispose()
                raise

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        with self._connection() as connection:
            engines.begin_reading(connection)
            yield Reader(connection, self.name)

    @contextmanager
    def writing(self) -> Iterator[Writer]:
        """A transaction that is durable once the block ends."""
        if self.readonly:
            raise StorageError(f"{self.name}: it was opened read-only")
        with self._connection() as connection:
            engines.begin_writing(connection)
            writer = Writer(connection, self.name)
            yield writer
            writer.record_revision()
            connection.commit()

    def configure(self, tables: Mapping[str, Any]) -> None:
        """Apply settings, and record them unless the store is read-only."""
        wanted = self.settings.updated(tables)
        if wanted.describe != self.settings.describe:
            built = ", ".join(f"{key} = {json.dumps(v)}" for key, v in asdict(self.settings.describe).items())
            raise UsageError(f"{self.name} was built with {built}; other [describe] settings need a new database")
        if wanted != self.settings and not self.readonly:
            with self.writing() as writer:
                writer.connection.execute(update(collection).values(settings=json.dumps(asdict(wanted))))
        self.settings: Settings = wanted

    def close(self) -> None:
        self._closed = True
        self._engine.dispose()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        if self._closed:
            raise UsageError(f"{self.name}: the database is closed")
        with engines.explained(self.name), self._engine.connect() as connection:
            yield connection

    def _load(self, copying: bool) -> None:
        with self.reading() as reader:
            row = reader.connection.execute(select(collection)).one()
        if row.unfinished_copy and not copying:
            raise StorageError(f"{self.name}: this is an unfinished copy; run the same `shapedb copy` again")
        self.uid: str = row.uid
        self.index_key: bytes = row.index_key.encode()
        try:
            self.settings = Settings().updated(json.loads(row.settings))
        except (ValueError, UsageError) as error:
            raise StorageError(f"{self.name}: its settings are damaged or too new: {error}") from error

    def _create_file(self, path: Path, settings: Settings | None) -> None:
        if settings is None:
            raise StorageError(f"{self.name}: no such database; `ingest` creates one")
        path.parent.mkdir(parents=True, exist_ok=True)
        # The log of a database that was deleted would be applied to this one.
        for log in (Path(f"{path}-wal"), Path(f"{path}-shm")):
            if log.exists() and not path.exists():
                log.unlink(missing_ok=True)
        # Built aside, so that a crash leaves either no file or a whole one.
        with publish(path, overwrite=False) as draft:
            engine = engines.connect(draft, readonly=False)
            try:
                self._migrate(engine, settings)
            finally:
                engine.dispose()

    def _format_of(self, connection: Connection) -> str | None:
        """The format version, or None for an empty database. Refuses what is foreign or too new."""
        names = set(inspect(connection).get_table_names())
        # A PostgreSQL schema may be shared, as long as no name clashes.
        if not (names if self.path else names & {"alembic_version", *schema.tables.tables}):
            return None
        if not names >= {"alembic_version", collection.name, schema.revisions.name}:
            raise StorageError(f"{self.name}: this is not a shapedb database")
        version = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
        if version != schema.FORMAT and not any(
            script.name.startswith(f"{version}_") for script in (bundled("migrations") / "versions").iterdir()
        ):
            raise StorageError(f"{self.name}: its format ({version}) is from a newer shapedb; upgrade to open it")
        return version

    def _migrate(self, engine: Engine, settings: Settings | None) -> None:
        # Alembic is slow to import, and most opens do not need it.
        from alembic import command
        from alembic.config import Config

        if self.path:
            engines.use_write_ahead_log(engine)
        with engine.connect() as connection:
            engines.begin_writing(connection, migrating=True)
            empty = self._format_of(connection) is None
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(bundled("migrations")).replace("%", "%%"))
            with _ALEMBIC:
                command.upgrade(config, "head")
            if empty:
                identity = {"uid": secrets.token_hex(12), "index_key": secrets.token_hex(32)}
                recorded = json.dumps(asdict(settings or Settings()))
                connection.execute(insert(collection).values(**identity, settings=recorded))
                first = schema.Revision(0, secrets.randbits(63), 0, 0)
                connection.execute(insert(schema.revisions).values(first._asdict()))
            connection.commit()
