"""The functions that need no database: `read`, `compare` and `normalize`."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from shapedb.config import Config, ReadKeywords, RecordedSettings, Settings, load_config
from shapedb.descriptors.describe import describe, source_shape
from shapedb.descriptors.description import Description
from shapedb.display import ResultList, result_list
from shapedb.errors import UsageError
from shapedb.ingest.tasks import Describer
from shapedb.matching.comparison import Comparison, match
from shapedb.moments.grey import why_unorientable
from shapedb.moments.normalization import standardize, weighted
from shapedb.readers import Source, read_all, read_one
from shapedb.readers.curves import pair_forms
from shapedb.results import Hit, Match, Record
from shapedb.shape import Shape
from shapedb.support.open_databases import refuse_if_in_use


@dataclass(frozen=True, kw_only=True)
class Upright:
    """A normalized shape, and the pose that was removed from it.

    Attributes:
        shape: The shape at the origin, with an RMS radius of 1, rotated by `-angle` degrees.
        x, y: The centroid that it had.
        scale: The RMS radius that it had: the root mean square distance of its points from the centroid.
        angle: The orientation that it had, in degrees counter-clockwise.
        fold: How many rotations map it onto itself; 0 for a round shape.
        confidence: From 0, where the slightest noise changes the angle, to 1.
        warning: Why the angle means nothing, if that is so.
    """

    shape: Shape
    x: float
    y: float
    scale: float
    angle: float
    fold: int
    confidence: float
    warning: str | None


def describer_for(config: Config | None, reading: Mapping[str, Any]) -> Describer:
    """What reads and describes shapes under these settings, with the given reading options on top of them."""
    refuse_if_in_use(config)
    taught = config.taught if isinstance(config, RecordedSettings) else None
    return Describer.of(Settings().updated(load_config(config)), reading)._replace(taught=taught)


def read(source: Source, config: Config | None = None, **reading: Unpack[ReadKeywords]) -> ResultList[Shape]:
    """Read every shape of a file or a Python object.

    Args:
        source: A path, a file object, points, an image array, or another library's contour, geometry or table.
        config: Settings, as for `ShapeDB`. Give `db.settings` to read as a database does.
        **reading: The reading options of docs/formats.md.

    Returns:
        The shapes. Each one's `warnings` say what was left out or guessed.

    Raises:
        InputError: The source, or any shape in it, is refused.

    >>> read([(0, 0), (4, 0), (0, 3)], outline=True)
    [Shape(name='', label=None, outlines=1, points=3)]
    """
    return result_list(read_all(source, describer_for(config, reading).context), Shape)


def compare(
    first: Source | Hit | Record,
    second: Source | Hit | Record,
    config: Config | None = None,
    *,
    method: str = "auto",
    upright: bool = False,
    mirror: bool | None = None,
    **reading: Unpack[ReadKeywords],
) -> Match:
    """The distance between two shapes, and the pose that aligns the second with the first.

    Args:
        first, second: Anything that holds one shape. A `Hit` or a `Record` stands for its stored shape.
        config: Settings, as for `ShapeDB`. By default those of a hit's database.
        method, upright, mirror: As for `ShapeDB.search`.
        **reading: Reading options, for both.

    Returns:
        The distance, which is the same either way round, and the pose.

    Raises:
        InputError: Either holds no shape, or several.

    >>> wedge = [(0, 0), (4, 0), (0, 3)]
    >>> found = compare([(0, 0), (0, 8), (-6, 0)], wedge)
    >>> round(found.distance, 9), round(found.angle), round(found.scale, 9)
    (0.0, 90, 2.0)
    """
    comparison, sources = Comparison(method=method, upright=upright, mirror=mirror), (first, second)
    stored = {place: _fetched(each) for place, each in enumerate(sources) if isinstance(each, Hit | Record)}
    describer = describer_for(config, reading)
    if stored and config is None:
        _, own = next(iter(stored.values()))
        describer = own._replace(read=own.read.updated(reading), given=describer.given)
    shapes = [
        source_shape(stored[place][0]) if isinstance(each, Hit | Record) else read_one(each, describer.context)
        for place, each in enumerate(sources)
    ]
    forms: list[Shape | Description] = [*pair_forms(shapes[0], shapes[1], keep_loose=comparison.keeps_points_unordered)]
    for place, (description, own) in stored.items():
        # The stored description gives exactly the distance of a search. Resampling its geometry would give only nearly
        # that.
        if forms[place] is shapes[place] and own.describe == describer.describe:
            forms[place] = description
    return match(forms[0], forms[1], comparison, describer.describe)


def _fetched(result: Hit | Record) -> tuple[Description, Describer]:
    fetch: Callable[[Hit | Record], tuple[object, Description, Describer]] | None = getattr(result, "_fetch", None)
    if fetch is None:
        raise UsageError(f"this copy of a result has no link to its database; give db.get({result.id})")
    return fetch(result)[1:]


def normalize(source: Source, config: Config | None = None, **reading: Unpack[ReadKeywords]) -> Upright:
    """Remove a shape's position, size and rotation, by Principal Moment Analysis.

    Args:
        source: Anything that holds one shape.
        config: Settings, as for `ShapeDB`.
        **reading: Reading options.

    Returns:
        The upright shape, the pose that it had, and how far its angle can be trusted.

    Raises:
        InputError: It holds no shape, or several.

    >>> square = normalize([(1, 1), (3, 1), (3, 3), (1, 3)])
    >>> square.x, square.y, square.fold
    (2.0, 2.0, 4)
    """
    describer = describer_for(config, reading)
    shape = read_one(source, describer.context)
    found = describe(shape, describer.describe, moments_only=True)
    warning = "PMA cannot orient it: it is round, the same in every direction" if found.fold == 0 else None
    if shape.weights is not None:
        points, weights = weighted(shape.points, shape.weights)
        warning = why_unorientable(standardize(points, weights).points, weights, found.fold) or warning
    frame = cmath.rect(found.scale, found.angle)
    return Upright(
        shape=shape.mapped(lambda points: (points - found.centroid) / frame),
        x=found.centroid.real,
        y=found.centroid.imag,
        scale=found.scale,
        angle=math.degrees(found.angle),
        fold=found.fold,
        confidence=0.0 if warning else found.confidence,
        warning=warning,
    )
