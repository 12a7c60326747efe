"""Outlines that a person has corrected or accepted, and which new readings of a file they stand in for.

Such a shape has the metadata key `REVIEWED`, whose value is an object:

- `replaces` is the placement digest of the segmenter's outline, in hexadecimal.
- `view` names the sheet or the marker that its coordinates rest on, or is null.
"""

import json
from collections.abc import Sequence
from functools import reduce
from typing import Any

from shapedb.config import ReadOptions
from shapedb.descriptors.describe import source_shape
from shapedb.descriptors.description import Description, Entry, Size
from shapedb.shape import coordinates
from shapedb.storage.schema import ShapeRow
from shapedb.support.text import metadata_json

REVIEWED = "reviewed_outline"

# A newly read object is the reviewed one if this share of its area lies inside the reviewed outline.
_MIN_OVERLAP = 1 / 3
# The metadata that describes a shape's own outline.
_OUTLINE_METADATA = (REVIEWED, "bbox", "touches_edge")


def review_of(row: ShapeRow) -> dict[str, Any] | None:
    """The value of a shape's `REVIEWED` key, or None if nobody has reviewed its outline."""
    review = json.loads(row.metadata).get(REVIEWED) if REVIEWED in row.metadata else None
    return review if isinstance(review, dict) else None


def new_review(row: ShapeRow, description: Description, options: ReadOptions) -> dict[str, Any]:
    """The `REVIEWED` value for an outline that takes the place of a stored shape, which was read with `options`."""
    return review_of(row) or {"replaces": _digest(description), "view": _view(options)}


def still_applies(row: ShapeRow, entries: Sequence[Entry], options: ReadOptions, *, same_bytes: bool) -> bool:
    """Whether a reviewed outline fits its file, which now gives `entries` when it is read with `options`.

    A file whose bytes have changed has the same picture if it still gives the very outline that was replaced. That
    happens when a program edits only its tags.
    """
    review = review_of(row) or {}
    if review.get("view") != _view(options):
        return False
    return same_bytes or any(_digest(entry.description) == review.get("replaces") for entry in entries)


def readings_of(row: ShapeRow, description: Description, entries: Sequence[Entry], file_name: str) -> list[int]:
    """The positions of the entries that are the same object as a reviewed shape. `file_name` starts their names."""
    page, replaced = page_of(row, file_name), (review_of(row) or {}).get("replaces")
    on_page = [(at, entry) for at, entry in enumerate(entries) if page_of(entry, file_name) == page]
    region = _region(description)

    def is_same_object(entry: Entry) -> bool:
        if _digest(entry.description) == replaced or not (_is_split(row) or _is_split(entry)):
            return True
        if abs(entry.description.centroid - description.centroid) > 3 * (entry.description.scale + description.scale):
            return False
        other = _region(entry.description)
        return bool(other.intersection(region).area > _MIN_OVERLAP * other.area)

    return [at for at, entry in on_page if is_same_object(entry)]


def with_outline_of(reviewed: ShapeRow, updated: ShapeRow) -> ShapeRow:
    """The row of a new reading, with all that describes the outline taken from the reviewed shape.

    The unit is the new reading's, so that a new pixel size applies to the reviewed outline too.
    """
    own = {key: value for key, value in json.loads(reviewed.metadata).items() if key in _OUTLINE_METADATA}
    other = {key: value for key, value in json.loads(updated.metadata).items() if key not in _OUTLINE_METADATA}
    metadata = reviewed.metadata if json.loads(reviewed.metadata) == other | own else metadata_json(other | own)
    old, factor = reviewed.size, updated.pixel_size / reviewed.pixel_size
    size = Size(
        updated.unit,
        updated.pixel_size,
        old.width * factor,
        old.height * factor,
        old.area and old.area * factor**2,
        old.perimeter and old.perimeter * factor,
        old.diameter * factor,
    )
    return updated._replace(metadata=metadata, mask_confidence=reviewed.mask_confidence, **size._asdict())


def _digest(description: Description) -> str:
    return f"{description.placement_digest():x}"


def _view(options: ReadOptions) -> str | None:
    if options.sheet_size:
        return "sheet {:g}x{:g}".format(*options.sheet_size)
    return f"marker {options.marker:g}" if options.marker else None


def _is_split(shape: ShapeRow | Entry) -> bool:
    return '"bbox"' in shape.metadata


def page_of(shape: ShapeRow | Entry, file_name: str) -> str:
    """The part of a shape's name that says which picture of its file it is on: a TIFF's page, or a zip's member."""
    key = shape.name.removeprefix(file_name).removeprefix("#")
    page, _, last = key.rpartition("/")
    # The only object of a zip's member has no number, so its key ends with the member's name.
    return page if _is_split(shape) and "." not in last else key


def _region(description: Description) -> Any:
    """The area inside a shape's outlines, by the even-odd rule, as a Shapely geometry."""
    import shapely

    rings = (coordinates(ring) for ring in source_shape(description).outlines if len(ring) > 2)
    polygons = (shapely.make_valid(shapely.Polygon(ring)).buffer(0) for ring in rings)
    return reduce(shapely.symmetric_difference, polygons, shapely.Polygon())
