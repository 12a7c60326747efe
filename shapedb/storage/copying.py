"""Copying one snapshot of a whole database to another database, so that an interrupted copy can be resumed.

Until the copy is complete, the target's `unfinished_copy` column holds the source's revision, and the target cannot be
opened for normal use.
"""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

from sqlalchemy import Table, delete, func, select, update

from shapedb.config import Settings
from shapedb.errors import StorageError
from shapedb.storage import schema
from shapedb.storage.reader import Reader
from shapedb.storage.schema import Revision, collection, shapes
from shapedb.storage.store import Store
from shapedb.storage.writer import Writer
from shapedb.support.progress import Progress, no_progress

_BATCH_ROWS = 4096
# Batches of `change_steps` are smaller, because one step can hold the blobs of hundreds of shapes.
_BATCH_STEPS = 64


def copy_store(source: Store, target: str | os.PathLike[str], progress: Progress) -> int:
    """Copy `source` to a new database, or finish an earlier attempt. Returns the number of shapes."""
    copy = Store(target, create=source.settings, access="copy", permissions_from=source.path)
    try:
        with source.reading() as reader:
            if copy.uid == source.uid:
                raise StorageError(f"{copy.name}: this is the source itself")
            count = copy_tables(copy, reader, source.settings, progress)
        copy.checkpoint()
        return count
    finally:
        copy.close()


@contextmanager
def scratch_copy(source: Store) -> Iterator[Store]:
    """Yield a temporary copy of a snapshot, on which a dry run can write without blocking the source's writers."""
    with (
        tempfile.TemporaryDirectory(prefix="shapedb-") as folder,
        closing(Store(Path(folder, "copy.db"), create=source.settings, access="temporary")) as copy,
    ):
        with source.reading() as reader:
            copy_tables(copy, reader, source.settings, no_progress)
        copy.contours_as_points = source.contours_as_points
        yield copy


def copy_tables(copy: Store, reader: Reader, settings: Settings, progress: Progress) -> int:
    """Make `copy` hold the snapshot that `reader` sees, with `settings`. Returns the number of shapes.

    The copy keeps its own `uid`, and so gets its own indexes.

    Every batch is committed, and the source may change between attempts. Blobs never change, so a later attempt resumes
    after the last blob that was copied, or from the first one that an undo has restored. The other tables are compared,
    and only the batches that differ are rewritten.
    """
    head = reader.head()
    if _mark_unfinished(copy, reader, settings):
        first_restored = reader.lowest_restored_id() or head.last_id + 1
        large_tables = [*schema.BLOBS.values(), shapes]
        for table in (*large_tables, *schema.BOOKKEEPING_TABLES):
            after = min(_last_key(copy, table), first_restored - 1) if table in schema.BLOBS.values() else -1
            while (last := _copy_batch(reader, copy, table, after)) is not None:
                after = last
                if table in large_tables:
                    fraction = (large_tables.index(table) + last / head.last_id) / len(large_tables)
                    progress(int(fraction * head.shapes), head.shapes)
        _mark_finished(reader, copy)
    progress(head.shapes, head.shapes)
    return head.shapes


def _mark_unfinished(copy: Store, reader: Reader, settings: Settings) -> bool:
    """Mark `copy` as an unfinished copy of this snapshot. Returns False if it is a finished copy of it already."""
    with copy.writing() as writer:
        earlier = _revision_being_copied(writer)
        if earlier and not reader.has_revision(earlier):
            raise StorageError(f"{copy.name}: it holds an unfinished copy of another database")
        if not earlier and writer.head().last_id:
            if writer.head() == reader.head() and all(reader.rows(i) == writer.rows(i) for i in reader.id_chunks()):
                return False
            raise StorageError(f"{copy.name}: it holds other shapes already; copy to a new database")
        as_points = reader.connection.scalar(select(collection.c.contours_as_points))
        values = {"unfinished_copy": json.dumps(reader.head()), "settings": json.dumps(asdict(settings))}
        writer.connection.execute(update(collection).values(**values, contours_as_points=as_points))
    return True


def _revision_being_copied(writer: Writer) -> Revision | None:
    """The source's revision, if this database is an unfinished copy that has been begun."""
    recorded = writer.connection.execute(select(collection.c.unfinished_copy)).scalar()
    fields = json.loads(recorded or "null")
    return Revision(*fields) if fields else None


def _check_not_taken_over(writer: Writer, reader: Reader) -> None:
    """Raise a StorageError if another process has since begun to copy a different snapshot to the same target."""
    if _revision_being_copied(writer) != reader.head():
        raise StorageError(f"{writer.name}: another `shapedb copy` has taken over")


def _last_key(copy: Store, table: Table) -> int:
    with copy.reading() as reader:
        return reader.connection.execute(select(func.max(table.c.id))).scalar() or 0


def _copy_batch(reader: Reader, copy: Store, table: Table, after: int) -> int | None:
    """Copy the next batch of rows with keys above `after`. Returns the last key, or None at the end of the table.

    Rows of `copy` that the source lacks are deleted.
    """
    key, size = table.columns[0], _BATCH_STEPS if table is schema.change_steps else _BATCH_ROWS
    rows = reader.connection.execute(select(table).where(key > after).order_by(key).limit(size)).all()
    in_batch = [key > after, key <= rows[-1][0]] if rows else [key > after]
    with copy.writing() as writer:
        _check_not_taken_over(writer, reader)
        if writer.connection.execute(select(table).where(*in_batch).order_by(key)).all() != rows:
            writer.connection.execute(delete(table).where(*in_batch))
            writer.insert_tuples(table, rows)
    return int(rows[-1][0]) if rows else None


def _mark_finished(reader: Reader, copy: Store) -> None:
    with copy.writing() as writer:
        _check_not_taken_over(writer, reader)
        writer.delete_orphaned_blobs()  # Shapes may have been removed between two attempts.
        writer.connection.execute(update(collection).values(unfinished_copy=None))
