"""Connecting to SQLite and PostgreSQL, and what differs between them."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, QueuePool, create_engine, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError, SQLAlchemyError

from shapedb.errors import StorageError, UsageError, require

_PATIENCE = 3600  # seconds that a writer waits for its turn
_MIGRATION_LOCK = 0x53484150


def locate(database: str | os.PathLike[str]) -> Path | URL:
    """The file of a SQLite database, or the URL of a PostgreSQL one."""
    if not isinstance(database, str) or "://" not in database:
        location = Path(database).expanduser()
    else:
        try:
            url = make_url(database)
        except (ArgumentError, ValueError):
            raise UsageError("the database URL is malformed") from None  # It may hold a password.
        if "@" in (url.host or "") + (url.database or "") and url.get_backend_name() != "sqlite":
            raise UsageError("the database URL is malformed: write an @ in a password as %40")
        if url.drivername in ("postgres", "postgresql", "postgresql+psycopg", "postgresql+psycopg2"):
            return url.set(drivername="postgresql+psycopg")
        if url.get_backend_name() != "sqlite":
            raise UsageError(f"{url.drivername} is not supported; use a SQLite file or PostgreSQL")
        location = Path(url.database or ":memory:")
    if str(location) == ":memory:":
        raise UsageError("a database in memory is not supported; give a file name")
    return location


def display_name(location: Path | URL) -> str:
    """A name that is safe to show: no password, and no query, which may hold one."""
    if isinstance(location, Path):
        return str(location)
    return URL.create(
        "postgresql", location.username, None, location.host, location.port, location.database
    ).render_as_string()


def connect(location: Path | URL, *, readonly: bool) -> Engine:
    if isinstance(location, URL):
        require("psycopg", "postgres")
        # The keepalives notice within half a minute a server that has gone silent.
        defaults = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3}
        return create_engine(
            location,
            connect_args={key: value for key, value in defaults.items() if key not in location.query},
            pool_pre_ping=True,
            max_overflow=-1,
            hide_parameters=True,
        )
    path = location.resolve()
    uri = path.as_uri() + ("?mode=ro" if readonly else "?mode=rwc")
    # WAL needs to create files beside the database. Where no one can, no one is writing either.
    if not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
        uri = path.as_uri() + "?immutable=1"

    def open_file() -> sqlite3.Connection:
        connection = sqlite3.connect(uri, uri=True, timeout=30, isolation_level=None, check_same_thread=False)
        connection.executescript("PRAGMA synchronous=FULL; PRAGMA journal_size_limit=67108864")
        return connection

    return create_engine(
        "sqlite://", creator=open_file, poolclass=QueuePool, max_overflow=-1, pool_use_lifo=True, hide_parameters=True
    )


def use_write_ahead_log(engine: Engine) -> None:
    """Set up an empty SQLite file, so that readers and the writer do not block each other."""
    with engine.connect() as connection:
        connection.exec_driver_sql("PRAGMA page_size=8192")
        _retry_while_busy(connection, "PRAGMA journal_mode=WAL")


def begin_reading(connection: Connection) -> None:
    """Start a transaction that sees one snapshot."""
    if connection.dialect.name == "sqlite":
        connection.connection.cursor().execute("BEGIN")
    else:
        connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")


def begin_writing(connection: Connection, *, migrating: bool = False) -> None:
    """Start a transaction, and wait until no other writer is in one."""
    if connection.dialect.name == "sqlite":
        # Short waits, since Ctrl-C cannot interrupt SQLite's own.
        connection.exec_driver_sql("PRAGMA busy_timeout=250")
        _retry_while_busy(connection, "BEGIN IMMEDIATE")
        connection.exec_driver_sql("PRAGMA busy_timeout=30000")
        return
    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
    lock = f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"
    connection.exec_driver_sql(lock if migrating else "SELECT uid FROM collection FOR UPDATE")


def _retry_while_busy(connection: Connection, statement: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            connection.exec_driver_sql(statement)
            return
        except OperationalError as error:
            if "BUSY" not in getattr(error.orig, "sqlite_errorname", "") or time.monotonic() > deadline:
                raise
            time.sleep(0.005)


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn the failures of a database into one line that names it."""
    try:
        yield
    except (SQLAlchemyError, sqlite3.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        reason = str(cause).strip().partition("\n")[0]
        code = getattr(cause, "sqlite_errorname", "")
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            reason += " (is the disk full?); what was stored before is safe"
        elif code.startswith("SQLITE_CORRUPT"):
            reason += "; restore a backup"
        elif code == "SQLITE_NOTADB":
            reason = "this is not a shapedb database"
        raise StorageError(f"{name}: {reason}") from None
    except OSError as error:
        raise StorageError(f"{name}: {error.strerror}") from error
