"""The responses to searches: hits with their drawings and a verdict on the label, and detections in a picture."""

from typing import Any

from fastapi import UploadFile

from shapedb.analysis.neighbours import COPY_DISTANCE
from shapedb.config import ReadOptions
from shapedb.database import ShapeDB
from shapedb.errors import InputError
from shapedb.matching.comparison import method_used
from shapedb.pictures.centring import centroid_and_radius
from shapedb.pictures.overlays import outlines_in_image, overlay, polylines
from shapedb.readers.images.scene import read_scene
from shapedb.results import Hit, Record
from shapedb.shape import Shape
from shapedb.support.text import label_text, storable
from shapedb.web import models
from shapedb.web.listing import with_shapes
from shapedb.web.models import Answer, Drawing, Found, Scene, Sighting, Verdict
from shapedb.web.uploads import DECODING, name_of, warnings_of

# How many of the nearest labelled hits a verdict counts.
_VOTERS = 5
# The distance between a label's shapes is estimated from the nearest neighbours of this many of them.
_SAMPLED_MEMBERS = 8
# With fewer shapes than this, it is not estimated.
_FEWEST_MEMBERS = 3
# A query is far from a label beyond this multiple of the distance between the label's own shapes.
_DISTANCE_FACTOR = 1.5


def search_and_draw(db: ShapeDB, query: Shape | Record, shape: Shape, parts: int, options: models.Searching) -> Answer:
    """Search, and draw the hits.

    Args:
        db: The database to search.
        query: An uploaded shape, or the record of a stored one.
        shape: The query's geometry, for drawing.
        parts: How many shapes the query's file holds.
        options: The request's parameters.
    """
    comparison = options.model_dump(include={"method", "upright", "mirror", "diffuse", "label"})
    count = max(options.k, _VOTERS) if options.verdict else options.k
    hits = _search(db, query, count, options.without, comparison)
    return Answer(
        query=shape.name,
        parts=parts,
        method=hits[0].method if hits else method_used(options.method, shape, db.settings),
        drawing=Drawing.of(shape),
        hits=[_drawn_hit(shape, hit, stored) for hit, stored in with_shapes(db, hits[: options.k])],
        warnings=warnings_of(shape),
        verdict=_verdict(db, query, hits, options.without, comparison) if options.verdict else None,
    )


def find_in_upload(db: ShapeDB, file: UploadFile) -> Scene:
    """Detect the stored shapes in an uploaded picture, and give each one's outlines in the picture's pixels."""
    name = name_of(file)
    with DECODING:
        picture = read_scene(file.file, ReadOptions(), name)
        finds = db.find(picture)
    found = [
        Sighting(**vars(each), path=polylines(outlines_in_image(shape, each), closed=True))
        for each, shape in with_shapes(db, finds)
    ]
    (height, width), warnings = picture.photograph.shape[:2], list(map(storable, picture.warnings_with(finds)))
    return Scene(query=name, width=width, height=height, found=found, warnings=warnings)


def _search(db: ShapeDB, query: Shape | Record, k: int, without: list[int], comparison: dict[str, Any]) -> list[Hit]:
    """The nearest `k` hits whose ids are not in `without`."""
    return [hit for hit in db.search(query, k + len(without), **comparison) if hit.id not in without][:k]


def _drawn_hit(query: Shape, hit: Hit, stored: Shape) -> Found:
    """A hit with a drawing that is aligned with the query's."""
    if hit.coverage is None:
        return Found(**vars(hit), drawing=Drawing.of(stored, hit))
    # A part's centre and size differ from the whole's, so the whole is drawn in the query's coordinates.
    aligned, matched = overlay(query, stored, hit)
    centre, radius = centroid_and_radius(query)
    drawing = Drawing.of_centred(aligned.mapped(lambda points: (points - centre) / radius))
    lines = (100 * (line - centre) / radius for line in matched)
    return Found(**vars(hit), drawing=drawing, matched=polylines(lines, closed=False))


def _verdict(
    db: ShapeDB, query: Shape | Record, hits: list[Hit], without: list[int], comparison: dict[str, Any]
) -> Verdict | None:
    """The label of the nearest labelled hit, with the evidence for it. None if no hit has a label."""
    voters = [hit for hit in hits if hit.label][:_VOTERS]
    if not voters:
        return None
    labels = [label_text(hit.label) or "" for hit in voters]
    # Diffused distances depend on what else is searched, so `far` is decided by the direct distances.
    within = comparison | {"label": labels[0], "method": voters[0].method, "diffuse": False}
    nearest = _search(db, query, 1, without, within) if comparison["diffuse"] else voters
    limit = class_threshold(db, without, within)
    return Verdict(
        label=labels[0],
        agreeing=labels.count(labels[0]),
        voters=len(voters),
        runner_up=next((label for label in labels if label != labels[0]), None),
        far=None if limit is None or not nearest else nearest[0].distance > limit,
    )


def class_threshold(db: ShapeDB, without: list[int], within: dict[str, Any]) -> float | None:
    """The distance beyond which a query is far from the label in `within`, or None if its shapes cannot tell."""
    records = db.records(label=within["label"], limit=_SAMPLED_MEMBERS + len(without))
    members = [record for record in records if record.id not in without][:_SAMPLED_MEMBERS]
    if len(members) < _FEWEST_MEMBERS:
        return None
    try:
        found = db.search_many(members, 2 + len(without), **within)
    except InputError:  # The method suits the query, but not all of the label's shapes.
        return None
    distances = sorted(
        next((hit.distance for hit in hits if hit.id not in (member.id, *without)), 0.0)
        for member, hits in zip(members, found, strict=True)
    )
    usual = distances[-2]  # The largest is skipped, since it may be that of a shape with a wrong label.
    return _DISTANCE_FACTOR * usual if usual > COPY_DISTANCE else None
