"""Starting a transaction on either kind of database."""

from sqlalchemy import Connection

from shapedb.storage import postgres, sqlite


def begin_reading(connection: Connection) -> None:
    """Start a transaction that sees one snapshot."""
    (sqlite if connection.dialect.name == "sqlite" else postgres).begin_reading(connection)


def begin_writing(connection: Connection, *, migrating: bool = False) -> None:
    """Start a transaction, and wait until no other writer is in one."""
    if connection.dialect.name == "sqlite":
        sqlite.begin_writing(connection)
    else:
        postgres.begin_writing(connection, migrating=migrating)
