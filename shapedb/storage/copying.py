"""Copying a whole database, from one snapshot, in steps that survive an interruption."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from sqlalchemy import Connection, Table, delete, exists, func, insert, select, update

from shapedb.errors import StorageError, UsageError
from shapedb.storage import schema
from shapedb.storage.engines import explained, locate
from shapedb.storage.reader import Reader
from shapedb.storage.schema import Revision, collection, shapes
from shapedb.storage.store import Store
from shapedb.support.files import publish

_BATCH = 4096


def copy_store(source: Store, target: str | os.PathLike[str], progress: Callable[[int, int], None]) -> int:
    """Copy to a new database, or finish an earlier attempt. Returns the number of shapes.

    Blobs, which are the bulk and never change, go first and are committed batch by batch. The small tables
    follow in one transaction, so the result is whole even if the source changed between attempts. The copy
    has an identity of its own, and so its own index.
    """
    copy = Store(target, create=source.settings, copying=True)
    try:
        with source.reading() as reader:
            head = reader.head()
            if copy.uid == source.uid:
                raise StorageError(f"{copy.name}: this is the source itself")
            if _claim(copy, source, reader):
                for place, table in enumerate(schema.BLOBS):
                    while last := _copy_blobs(reader, copy, table):
                        progress((place * head.last_id + last) * head.shapes // (3 * head.last_id), head.shapes)
                _finish(reader, copy)
            progress(head.shapes, head.shapes)
            return head.shapes
    finally:
        copy.close()


def back_up(source: Store, target: str | os.PathLike[str], progress: Callable[[int, int], None]) -> int:
    path = locate(target)
    if not isinstance(path, Path):
        raise UsageError("a backup is a file; `copy` writes to a server")
    with explained(str(path)):
        # A log left by a deleted database would be applied to the new one.
        for taken in (path, Path(f"{path}-wal")):
            if os.path.lexists(taken):
                raise StorageError(f"{taken}: it exists already, and a backup never overwrites")
        with publish(path, overwrite=False) as draft:
            return copy_store(source, draft, progress)


def _claim(copy: Store, source: Store, reader: Reader) -> bool:
    """Mark the target as an unfinished copy. False if it is a finished one."""
    with copy.writing() as writer:
        earlier = writer.connection.execute(select(collection.c.unfinished_copy)).scalar()
        if earlier and not reader.knows(Revision(*json.loads(earlier))):
            raise StorageError(f"{copy.name}: it holds an unfinished copy of another database")
        if not earlier and writer.head().last_id:
            if writer.head() == reader.head() and _same_shapes(reader, writer):
                return False
            raise StorageError(f"{copy.name}: it holds other shapes already; copy to a new database")
        marks = {"unfinished_copy": json.dumps(reader.head()), "settings": json.dumps(asdict(source.settings))}
        writer.connection.execute(update(collection).values(marks))
    return True


def _same_shapes(first: Reader, second: Reader) -> bool:
    return all(first.rows(ids) == second.rows(ids) for ids in first.id_chunks())


def _copy_blobs(reader: Reader, copy: Store, table: Table) -> int:
    with copy.writing() as writer:
        last = writer.connection.execute(select(func.max(table.c.id))).scalar() or 0
        return max(_copy_batch(reader.connection, writer.connection, table, last), 0)


def _copy_batch(source: Connection, target: Connection, table: Table, after: int) -> int:
    """Copy the rows that follow a key. Returns the last key copied, or -1."""
    key = table.columns[0]
    rows = source.execute(select(table).where(key > after).order_by(key).limit(_BATCH)).all()
    if rows:
        target.execute(insert(table), [row._asdict() for row in rows])
    return int(rows[-1][0]) if rows else -1


def _finish(reader: Reader, copy: Store) -> None:
    with copy.writing() as writer:
        target = writer.connection
        if not target.execute(select(collection.c.unfinished_copy)).scalar():
            return  # Another process has finished it.
        for table in (schema.revisions, schema.removals, schema.sources, shapes):
            target.execute(delete(table))
            last = -1
            while (last := _copy_batch(reader.connection, target, table, last)) >= 0:
                pass
        for table in schema.BLOBS:
            target.execute(delete(table).where(~exists().where(shapes.c.id == table.c.id)))
        target.execute(update(collection).values(unfinished_copy=None))
