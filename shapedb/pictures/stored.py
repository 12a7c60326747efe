"""Fetching from a result's database the shapes and photographs that it is drawn with."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from shapedb.database.connection import Connection, stored_shape
from shapedb.database.result_context import HeldOutQuery
from shapedb.display import context_of
from shapedb.errors import UsageError
from shapedb.pictures.originals import originals, verified_file
from shapedb.pictures.photographs import Photograph, photographs, was_read_from
from shapedb.shape import Shape


@contextmanager
def database_of(result: object) -> Iterator[Connection | None]:
    """Yield the database that a result came from, or None if the result is a copy or the database is gone."""
    context = context_of(result)
    if context is None:
        yield None
    else:
        with context.database.opened() as connection:
            yield connection


@contextmanager
def required_database_of(result: object) -> Iterator[Connection]:
    """`database_of`, which raises UsageError in place of None."""
    with database_of(result) as connection:
        if connection is None:
            raise UsageError(
                "this result cannot be drawn, because it is a copy or its database can no longer be read; "
                "compute it again from an open database"
            )
        yield connection


def stored_shapes(connection: Connection, ids: Iterable[int]) -> dict[int, Shape]:
    """The shapes with these ids, but for those that have been removed."""
    with connection.store.reading() as reader:
        rows = reader.rows(set(ids))
        return {i: stored_shape(rows[i], description) for i, description in reader.descriptions(list(rows)).items()}


def required_shapes(connection: Connection, ids: Iterable[int]) -> dict[int, Shape]:
    """`stored_shapes`, which raises UsageError if one has been removed."""
    wanted = set(ids)
    shapes = stored_shapes(connection, wanted)
    if missing := wanted - shapes.keys():
        raise UsageError(f"shape {min(missing)} has been removed since this result was computed; compute it again")
    return shapes


def encoded_photographs(connection: Connection, ids: Iterable[int], side: int) -> dict[int, bytes]:
    """For each of these shapes that has a photograph, a JPEG of it with its outline, `side` pixels across."""
    return {i: photograph.jpeg(side) for i, photograph in photographs(connection, ids)}


def held_out_photograph(connection: Connection, query: HeldOutQuery, side: int) -> bytes | None:
    """The same for a shape that an evaluation read from a file."""
    options = connection.describer({}).read
    file = None if query.content is None else verified_file(query.path, query.content, options, fully_read=True)
    original = dict(originals(file, [query.key])).get(query.key) if file else None
    return Photograph(query.shape, original).jpeg(side) if original and was_read_from(query.shape, original) else None
