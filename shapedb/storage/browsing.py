"""The queries by which the page lists shapes: by label and name, and by what still needs a person's attention."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

from sqlalchemy import ColumnElement, and_, exists, func, select

from shapedb.config import UNSURE_BELOW
from shapedb.storage.reader import Filter, Reader, in_ids
from shapedb.storage.schema import SourceFile, shapes, sources
from shapedb.support.text import label_text

Subset: TypeAlias = Literal["unlabelled", "unreviewed", "doubtful", "reviewed"]

# A reviewed outline has a confidence of 1, which is tested first because searching the metadata is slow. The key is
# `ingest.reviewed.REVIEWED`.
_REVIEWED = and_(
    shapes.c.mask_confidence == 1,
    shapes.c.source.is_not(None),
    shapes.c.metadata.contains('"reviewed_outline":{', autoescape=True),
)
_CONDITIONS: dict[Subset, ColumnElement[bool]] = {
    "unlabelled": shapes.c.label.is_(None),
    "unreviewed": and_(shapes.c.mask_confidence.is_not(None), shapes.c.source.is_not(None), ~_REVIEWED),
    "doubtful": and_(shapes.c.mask_confidence < UNSURE_BELOW, shapes.c.source.is_not(None)),
    "reviewed": _REVIEWED,
}


def select_ids(
    reader: Reader, among: Filter, name: str, only: Subset | None, limit: int | None = None, offset: int = 0
) -> tuple[list[int], int]:
    """One page of a list of ids, and the length of the whole list.

    Args:
        reader: An open read transaction.
        among: A filter by label.
        name: Text that the names must contain, in any case.
        only: A subset. Outlines that await review come in order of confidence, and all others in order of id.
        limit: The most ids on the page.
        offset: How many ids come before it.
    """
    end = None if limit is None else offset + limit
    if only is None and not name:
        total = reader.label_counts().get(label_text(among.label), 0) if among else reader.head().shapes
        return reader.ids(among, limit=limit, offset=offset), total
    if only is None:
        ids = reader.ids_named(name, among)
        return ids[offset:end], len(ids)
    order = [shapes.c.mask_confidence] if only in ("unreviewed", "doubtful") else []
    conditions, parameters = [_CONDITIONS[only]], {}
    if name or among:
        conditions.append(in_ids(shapes.c.id, reader.dialect))
        parameters = reader.ids_parameter(reader.ids_named(name, among))
    page = select(shapes.c.id).where(*conditions).order_by(*order, shapes.c.id).limit(limit).offset(offset or None)
    total = reader.connection.execute(select(func.count()).where(*conditions), parameters).scalar_one()
    return list(reader.connection.scalars(page, parameters)), total


def count_doubtful_and_reviewed(reader: Reader) -> tuple[int, int]:
    """The sizes of the subsets `doubtful` and `reviewed`."""
    query = select(func.count().filter(_CONDITIONS["doubtful"]), func.count().filter(_REVIEWED))
    doubtful, reviewed = reader.connection.execute(query).one()
    return doubtful, reviewed


def sources_of(reader: Reader, ids: Iterable[int]) -> list[SourceFile]:
    """The sources that these shapes were ingested from."""
    query = select(shapes.c.source).where(in_ids(shapes.c.id, reader.dialect), shapes.c.source.is_not(None))
    return reader.sources_with("id", reader.connection.scalars(query.distinct(), reader.ids_parameter(ids)).all())


def sources_with_shapes(reader: Reader, path_part: str) -> list[SourceFile]:
    """The sources that have shapes, and whose paths contain this text."""
    has_shapes = exists().where(shapes.c.source == sources.c.id)
    query = select(sources).where(sources.c.path.contains(path_part, autoescape=True), has_shapes)
    return list(map(SourceFile._make, reader.connection.execute(query.order_by(sources.c.id))))
