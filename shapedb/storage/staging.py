"""Writing the blobs of new shapes to PostgreSQL before the write lock is taken, so that writers work side by side.

A blob's key is its shape's id, so a transaction first reserves a range of ids. Its reservation is an advisory lock on
the range's last id, which other transactions read in `pg_locks`, and which ends with the transaction, however that
ends. After writing, it waits for all lower reservations to end, and only then takes the write lock. So ids commit in
order. If a lower reservation was not used in full, the transaction starts again as an ordinary writer, so that no id is
skipped.
"""

import random
import time
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from shapedb.descriptors.description import Description
from shapedb.storage import postgres
from shapedb.storage.schema import BLOBS

# A reservation's key has an id in its low bits. The others tell this database from one in another schema.
_ID_BITS = 40
_KEY_OF_ZERO = f"((1::bigint << 62) | (('collection'::regclass::oid::bigint & 4194303) << {_ID_BITS}))"
_RESERVED_BY_OTHERS = f"""
    SELECT last_id FROM pg_locks, LATERAL (SELECT ((classid::bigint << 32) | objid::bigint) # {_KEY_OF_ZERO}) k(last_id)
    WHERE locktype = 'advisory' AND objsubid = 1 AND mode = 'ExclusiveLock' AND granted AND pid <> pg_backend_pid()
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) AND last_id >> {_ID_BITS} = 0
"""
# Two transactions that have reserved the same ids each wait a random time up to this, and try again.
_RETRY_SECONDS = 0.02


class StagedShapes(NamedTuple):
    """Shapes whose blobs the transaction has written under the reserved `ids`."""

    ids: range
    descriptions: Sequence[Description]
    checksums: list[int]


def begin_writing_staged(connection: Connection, descriptions: Sequence[Description]) -> StagedShapes | None:
    """Start a transaction, write the blobs of these new shapes, and then wait for the write lock.

    Returns None if the blobs could not be kept. The transaction then holds the lock, and has written nothing.
    """
    postgres.begin_staging(connection)
    ids, earlier = _reserve(connection, len(descriptions))
    for name, table in BLOBS.items():
        rows = [(i, each.blobs[name]) for i, each in zip(ids, descriptions, strict=True) if name in each.blobs]
        postgres.copy_rows(connection, table, rows)
    checksums = [each.checksum() for each in descriptions]
    for last_id in sorted(earlier):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock_shared({_KEY_OF_ZERO} | {last_id})")
    postgres.take_write_lock(connection)
    if _last_committed(connection) == ids.start - 1:
        return StagedShapes(ids, descriptions, checksums)
    # An ordinary writer waits for all reservations to end, so the later ones begin at the right id again.
    connection.rollback()
    postgres.begin_writing(connection)
    return None


def _reserve(connection: Connection, count: int) -> tuple[range, list[int]]:
    """Reserve `count` ids. Returns them, and the last ids of the lower reservations that have not ended.

    The range is announced, and then checked. Of two ranges that overlap, at least the later one's check sees the other.
    """
    connection.exec_driver_sql("SAVEPOINT reservation")
    while True:
        after = _highest_taken(connection)[0]
        if connection.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({_KEY_OF_ZERO} | {after + count})").scalar():
            highest, earlier = _highest_taken(connection)
            if highest <= after:
                connection.exec_driver_sql("RELEASE reservation")
                return range(after + 1, after + count + 1), earlier
        connection.exec_driver_sql("ROLLBACK TO reservation")  # This releases the lock.
        time.sleep(random.SystemRandom().uniform(0, _RETRY_SECONDS))


def _highest_taken(connection: Connection) -> tuple[int, list[int]]:
    """The highest id that is committed or reserved by another transaction, and the last id of each reservation."""
    # The locks are read first, because a commit becomes visible before its locks are released.
    reserved = list(connection.exec_driver_sql(_RESERVED_BY_OTHERS).scalars())
    return max([_last_committed(connection), *reserved]), reserved


def _last_committed(connection: Connection) -> int:
    return int(connection.exec_driver_sql("SELECT last_id FROM revisions ORDER BY number DESC LIMIT 1").scalar_one())
