"""Connecting to PostgreSQL, directly or through a connection pooler, starting its transactions, and loading rows."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine
from sqlalchemy.exc import DBAPIError

from shapedb.errors import require
from shapedb.storage.fork_safety import close_before_forks

# The key of the advisory lock that a migration holds. It is "SHAP" in ASCII.
_MIGRATION_LOCK = 0x53484150
# The keys of an advisory lock that the transactions of `staging` share. Any other writer holds it alone, so it never
# assigns an id while one is reserved.
_STAGING_LOCK = f"{_MIGRATION_LOCK}, 'collection'::regclass::oid::int"
_TAKE_WRITE_LOCK = "SELECT uid FROM collection FOR UPDATE"
# A writer holds its lock for about a second, so a minute's wait is ample. A timeout that the server or the URL sets is
# left unchanged.
_SET_LOCK_TIMEOUT = "SELECT set_config('lock_timeout', '60s', true) WHERE current_setting('lock_timeout') = '0'"
# The URL can override these. The keepalives detect within half a minute that a server has stopped answering.
_CONNECT_DEFAULTS = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3}


def connect(url: URL) -> Engine:
    """An engine for `url`. It connects when it is first used."""
    require("psycopg", "postgres")
    arguments = {key: value for key, value in _CONNECT_DEFAULTS.items() if key not in url.query}
    engine = create_engine(
        url,
        # No statements are prepared: behind a pooler, the next transaction may get a session that lacks them.
        # With any client encoding but UTF-8, the driver returns bytes for text, or cannot send the text.
        connect_args={**arguments, "prepare_threshold": None, "client_encoding": "utf8"},
        pool_pre_ping=True,
        max_overflow=-1,
        hide_parameters=True,
    )
    return close_before_forks(engine)


def begin_reading(connection: Connection) -> None:
    """Start a read-only transaction that sees one snapshot."""
    connection.exec_driver_sql(f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; {_SET_LOCK_TIMEOUT}")


def begin_writing(connection: Connection, *, migrating: bool = False) -> None:
    """Start a transaction, and wait for the write lock, which is a lock on the one row of `collection`.

    A migration takes an advisory lock instead, because that table may not exist yet.
    """
    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
    if migrating:  # The lock is taken before the timeout is set, because another process's migration may take long.
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK}); {_SET_LOCK_TIMEOUT}")
    else:
        connection.exec_driver_sql(
            f"{_SET_LOCK_TIMEOUT}; SELECT pg_advisory_xact_lock({_STAGING_LOCK}); {_TAKE_WRITE_LOCK}"
        )


def begin_staging(connection: Connection) -> None:
    """Start a transaction that may reserve ids, beside others of its kind. It must `take_write_lock` to commit."""
    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
    connection.exec_driver_sql(f"{_SET_LOCK_TIMEOUT}; SELECT pg_advisory_xact_lock_shared({_STAGING_LOCK})")


def take_write_lock(connection: Connection) -> None:
    connection.exec_driver_sql(_TAKE_WRITE_LOCK)


def copy_rows(connection: Connection, table: Table, rows: Sequence[Sequence[Any]]) -> None:
    """Insert rows that have all the table's columns, in order, with a binary `COPY`."""
    if not rows:
        return
    names = ", ".join(f'"{column.name}"' for column in table.columns)
    cursor: Any = connection.connection.cursor()
    try:
        with cursor, cursor.copy(f'COPY "{table.name}" ({names}) FROM STDIN (FORMAT BINARY)') as copy:
            copy.set_types([column.type.compile(connection.dialect).lower() for column in table.columns])
            for row in rows:
                copy.write_row(row)
    except (connection.dialect.loaded_dbapi.Error, TypeError) as error:  # A damaged SQLite file can hold any type.
        raise DBAPIError(None, None, error) from error
    except BaseException:
        # After Ctrl-C the connection may still be in the middle of the COPY, where it cannot roll back.
        connection.invalidate()
        raise


def may_alter(engine: Engine) -> bool:
    """Whether this session may migrate the tables: it has their owner's rights, and is not read-only or a standby."""
    query = """
        SELECT pg_has_role(relowner, 'USAGE') AND NOT pg_is_in_recovery()
            AND current_setting('default_transaction_read_only') = 'off'
        FROM pg_class WHERE oid = 'collection'::regclass
    """
    with engine.connect() as connection:
        return bool(connection.exec_driver_sql(query).scalar())


def identity(connection: Connection) -> str:
    """A string that is the same on a server and its standbys, but differs for a dump that was loaded elsewhere."""
    query = "SELECT oid || '/' || 'collection'::regclass::oid FROM pg_database WHERE datname = current_database()"
    return str(connection.exec_driver_sql(query).scalar())


def grant_like_shapes(connection: Connection, tables: str) -> None:
    """Give each role the rights on `tables`, a comma-separated list, that it has on `shapes`.

    A migration calls this, because a role that could read or write before the upgrade needs the new tables too.
    """
    granted = connection.exec_driver_sql(
        "SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END"
        " FROM pg_class, aclexplode(relacl) WHERE oid = 'shapes'::regclass"
    )
    for privilege, role in granted.all():  # The server has quoted the role's name.
        connection.exec_driver_sql(f"GRANT {privilege} ON {tables} TO {role}".replace("%", "%%"))
