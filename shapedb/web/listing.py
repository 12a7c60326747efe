"""The responses that list what is stored: the counts, one shape, a page of shapes, or a map."""

import threading
from contextlib import suppress
from dataclasses import asdict
from typing import Protocol, TypeVar

from fastapi import HTTPException

from shapedb.analysis.maps import thumbnail_width
from shapedb.config import DescribeOptions
from shapedb.database import ShapeDB, connection_of
from shapedb.database.connection import filter_of
from shapedb.errors import InputError
from shapedb.matching.registry import AUTO, available_methods
from shapedb.pictures import thumbnails
from shapedb.results import Record
from shapedb.shape import Shape
from shapedb.storage import browsing
from shapedb.support.text import storable
from shapedb.web import models
from shapedb.web.models import Drawing, StoredShape


class _HasId(Protocol):
    """Any result that has the id of a stored shape."""

    @property
    def id(self) -> int: ...


ItemT = TypeVar("ItemT", bound=_HasId)

# More shapes on a map would be too small to see, and too slow to compute.
_MOST_MAPPED = 500
# A map takes seconds, so only one is made at a time, which leaves the CPU to searches.
_MAP_LOCK = threading.Lock()


def record(db: ShapeDB, shape_id: int) -> Record:
    """The record of a stored shape. Raises a 404 if there is none."""
    for found in db.records(ids=shape_id):
        return found
    raise HTTPException(404, "there is no such shape")


def with_shapes(db: ShapeDB, items: list[ItemT]) -> list[tuple[ItemT, Shape]]:
    """Pair each item with its stored shape. An item whose shape has been removed meanwhile is left out."""
    pairs = []
    for item in items:
        with suppress(InputError):
            pairs.append((item, db.get(item.id)))
    return pairs


def stored(db: ShapeDB, shape_id: int) -> StoredShape:
    """A stored shape with its drawing. Raises a 404 if there is none."""
    return StoredShape(**vars(record(db, shape_id)), drawing=Drawing.of(db.get(shape_id)))


def info(db: ShapeDB, originals: str | None) -> models.Info:
    """The counts of a database. `originals` is the name of the folder for added files, or None if it is read-only."""
    methods = [AUTO, *(method.name for method in available_methods(DescribeOptions(**db.settings["describe"])))]
    store = connection_of(db).store
    with store.reading() as reader:
        counts, shapes = reader.label_counts(), reader.head().shapes
        doubtful, reviewed = browsing.count_doubtful_and_reviewed(reader)
    return models.Info(
        shapes=shapes,
        labels={label: count for label, count in counts.items() if label is not None},
        methods=methods,
        writable=originals is not None,
        unlabelled=counts.get(None, 0),
        doubtful=doubtful,
        reviewed=reviewed,
        taught=store.taught.id is not None,
        reading=asdict(store.settings.read),
        originals=originals,
    )


def selected_ids(
    db: ShapeDB, options: models.Browsing, limit: int | None = None, offset: int = 0
) -> tuple[list[int], int]:
    """At most `limit` of the ids that the options select, after the first `offset`; and how many they select."""
    with connection_of(db).store.reading() as reader:
        return browsing.select_ids(
            reader, filter_of(options.label), storable(options.name), options.only, limit, offset
        )


def drawn(db: ShapeDB, ids: list[int]) -> list[StoredShape]:
    """The stored shapes with these ids, in the same order, with their drawings."""
    records = {each.id: each for each in db.records(ids=ids)}
    pairs = with_shapes(db, [records[i] for i in ids if i in records])
    return [StoredShape(**vars(each), drawing=Drawing.of(shape)) for each, shape in pairs]


def page(db: ShapeDB, options: models.Paging) -> models.Page:
    """One page of the shapes that the options select."""
    ids, total = selected_ids(db, options, options.limit, options.offset)
    return models.Page(shapes=drawn(db, ids), more=options.offset + options.limit < total, total=total)


def map_of(db: ShapeDB, options: models.Comparing) -> models.Map:
    """The t-SNE map of the shapes, or of a sample of them, with a thumbnail for each."""
    if not any(db.records(label=options.label, limit=1)):
        return models.Map(method=options.method, shapes=0, room=thumbnail_width(0), marks=[], notes=[])
    with _MAP_LOCK:
        result = db.explore(sample=_MOST_MAPPED, **options.model_dump())
    hues = {group.name: thumbnails.hue(number) for number, group in enumerate(result.classes)}
    marks = [
        models.Mark(
            **vars(place),
            hue=hues.get(place.label or "") if hues else thumbnails.hue(place.cluster - 1),
            drawing=Drawing(path=thumbnails.thumbnail(shape), reach=thumbnails.RADIUS, loose=shape.loose),
        )
        for place, shape in with_shapes(db, result.places)
    ]
    width = thumbnail_width(len(result.places))
    return models.Map(method=result.method, shapes=result.shapes, room=width, marks=marks, notes=result.notes)
