"""Stored shapes in the form that partial matching needs, one by one and in batches for its kernels."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shapedb.descriptors.stored_geometry import Geometry
from shapedb.matching.parts.contours import Contours
from shapedb.matching.parts.hough import window_table
from shapedb.matching.parts.windows import stored_windows
from shapedb.shape import Complex, Integers, Real, Singles

# The candidates of one query are often those of the next. A template takes about 20 KB, and at most 80.
_CACHED_SHAPES = 2048


class Template(NamedTuple):
    """A stored shape's contours, upright and at an RMS radius of 1, and its `window_table`."""

    contours: Contours
    thin: bool
    windows: Singles


# The key is the geometry itself, so no change to a database can make an entry wrong.
@lru_cache(maxsize=_CACHED_SHAPES)
def template_of(geometry: bytes) -> Template:
    contours = Contours.of(Geometry.decode(geometry))
    return Template(contours, contours.is_thin, window_table(stored_windows(contours)))


class Templates(NamedTuple):
    """Several templates in flat arrays. Template i has the `offsets` from `starts[i]` to before `starts[i + 1]`."""

    points: Complex
    offsets: Integers
    starts: Integers
    steps: Real
    thin: np.ndarray

    @classmethod
    def of(cls, templates: Sequence[Template]) -> "Templates":
        points, offsets, steps = zip(*(each.contours for each in templates), strict=True)
        counts, first_points = list(map(len, offsets)), np.cumsum([0, *map(len, points[:-1])])
        return cls(
            np.concatenate(points),
            np.concatenate(offsets) + np.repeat(first_points, counts),
            np.cumsum([0, *counts]),
            np.array(steps),
            np.array([each.thin for each in templates]),
        )
