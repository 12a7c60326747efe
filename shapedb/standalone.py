"""What needs no database: reading a file, comparing two shapes, and setting one upright."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any, Unpack

from shapedb.config import Config, Method, ReadKeywords, Settings, load_config
from shapedb.descriptors.describe import describe
from shapedb.ingest.tasks import Describer
from shapedb.matching.comparison import Comparison, match
from shapedb.moments.grey import why_unorientable
from shapedb.moments.normalization import standardize, weighted
from shapedb.readers import Source, read_all, read_one
from shapedb.readers.curves import pair_forms
from shapedb.results import Match
from shapedb.shape import Shape


@dataclass(frozen=True, kw_only=True)
class Upright:
    """A shape at the origin, with an RMS radius of 1, turned by `-angle` degrees.

    Attributes:
        x, y, scale: The centroid and RMS radius that it had.
        fold: How many turns map it onto itself; 0 for a round shape.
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


def describer_for(config: Config | None, reading: Any) -> Describer:
    settings = Settings().updated(load_config(config))
    return Describer(settings.read.updated(reading), settings.describe)


def read(source: Source, config: Config | None = None, **reading: Unpack[ReadKeywords]) -> list[Shape]:
    """Every shape of a file or a Python object. Raises `InputError` if any of them is refused."""
    return read_all(source, describer_for(config, reading).reading)


def compare(
    first: Source,
    second: Source,
    config: Config | None = None,
    *,
    method: Method = "auto",
    upright: bool = False,
    mirror: bool | None = None,
    **reading: Unpack[ReadKeywords],
) -> Match:
    """The distance between two shapes, and the pose that lays the second on the first.

    >>> wedge = [(0, 0), (4, 0), (0, 3)]
    >>> found = compare([(0, 0), (0, 8), (-6, 0)], wedge)
    >>> round(found.distance, 9), round(found.angle), round(found.scale, 9)
    (0.0, 90, 2.0)
    """
    describer, how = describer_for(config, reading), Comparison(method=method, upright=upright, mirror=mirror)
    one, other = read_one(first, describer.reading), read_one(second, describer.reading)
    one, other, method = pair_forms(one, other, how.method, lookalikes=describer.describe.lookalikes)
    return match(one, other, replace(how, method=method), describer.describe)


def normalize(source: Source, config: Config | None = None, **reading: Unpack[ReadKeywords]) -> Upright:
    """Remove a shape's position, size and rotation, by Principal Moment Analysis."""
    describer = describer_for(config, reading)
    shape = read_one(source, describer.reading)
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
