"""Verifying a database against its own checksums, and its indexes against it."""

import json

from sqlalchemy import delete, exists, func, select

from shapedb.index.indexes import Indexes
from shapedb.results import CheckReport
from shapedb.storage import schema
from shapedb.storage.reader import Reader, description_of
from shapedb.storage.schema import ShapeRow, shapes
from shapedb.support.progress import Progress


def check(indexes: Indexes, repair: bool, progress: Progress) -> CheckReport:
    """Indexes are only caches, so a bad one is rebuilt unless the store is read-only. Rows need `repair`."""
    store = indexes.store
    with store.reading() as reader:
        expected = reader.head().shapes
        if faults := _file_faults(reader):
            return CheckReport(shapes=expected, problems=faults, repaired=[])
        damaged = _damaged(reader, expected, progress)
        count = reader.connection.execute(select(func.count()).select_from(shapes)).scalar_one()
    problems = [f"shape {i} ({name}) is damaged" for i, name in damaged.items()]
    if count != expected:
        problems.append(f"there are {count} shapes where {expected} were stored")
    repaired = []
    if repair and problems:
        with store.writing() as writer:
            writer.remove(list(damaged))
            writer.recount()
            for table in schema.BLOBS:
                writer.connection.execute(delete(table).where(~exists().where(shapes.c.id == table.c.id)))
        repaired = [f"{problem}: removed; ingest its file again" for problem in problems[: len(damaged)]]
        repaired += [f"{problem}: counted again" for problem in problems[len(damaged) :]]
        problems, count = [], count - len(damaged)
    for space in [] if problems else indexes.spaces:
        index = indexes[space]
        problem = index.problem()
        if problem and store.readonly:
            problems.append(problem)
        elif problem or repaired:
            index.rebuild()
            repaired += [f"{problem}: rebuilt"] if problem else []
        elif not store.readonly:
            index.keep_up(finished=True)
    return CheckReport(shapes=count, problems=problems, repaired=repaired)


def _file_faults(reader: Reader) -> list[str]:
    if reader.dialect != "sqlite":
        return []
    verdict = reader.connection.exec_driver_sql("PRAGMA integrity_check(5)").scalars().all()
    return [] if verdict == ["ok"] else [f"the file is damaged, so restore a backup: {line}" for line in verdict]


def _damaged(reader: Reader, total: int, progress: Progress) -> dict[int, str]:
    damaged, done = {}, 0
    for ids in reader.id_chunks():
        progress(done, total)
        moments, features, geometries = (reader.blobs(table, ids) for table in schema.BLOBS)
        for i, row in reader.rows(ids).items():
            if not _sound(row, moments.get(i, b""), features.get(i), geometries.get(i, b"")):
                damaged[i] = row.name
        done += len(ids)
    progress(total, total)
    return damaged


def _sound(row: ShapeRow, moments: bytes, features: bytes | None, geometry: bytes) -> bool:
    try:
        json.loads(row.metadata)
        return bool(description_of(row, moments, features, geometry).checksum() == row.checksum)
    except (TypeError, ValueError):
        return False
