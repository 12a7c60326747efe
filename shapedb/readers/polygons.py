"""Outlines that several formats need: ellipses, rectangles, and the union of overlapping polygons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from shapedb.shape import Complex, coordinates

_CIRCLE = np.exp(2j * np.pi * np.arange(360) / 360)


def ellipse(centre: complex, half_width: float, half_height: float) -> Complex:
    return np.asarray(centre + half_width * _CIRCLE.real + 1j * half_height * _CIRCLE.imag)


def rectangle(corner: complex, opposite: complex) -> Complex:
    return np.array([corner, complex(corner.real, opposite.imag), opposite, complex(opposite.real, corner.imag)])


def points_of(line: Any) -> Complex:
    """The vertices of a Shapely line or ring."""
    return np.asarray(shapely.get_coordinates(line) @ [1, 1j])


def area_of(rings: Sequence[Complex]) -> Any:
    """A valid Shapely area from an outer ring and its holes. Rings of under three points enclose nothing."""
    areas = [shapely.make_valid(shapely.Polygon(coordinates(ring) if len(ring) > 2 else None)) for ring in rings]
    return areas[0].difference(shapely.union_all(areas[1:])) if len(areas) > 1 else areas[0]


def rings_of(area: Any) -> list[Complex]:
    return [points_of(ring) for ring in shapely.get_rings(shapely.get_parts(shapely.get_parts(area)))]


def united(outlines: Sequence[Complex]) -> list[Complex]:
    """The outlines of the union of polygons. By the even-odd rule alone, an overlap would be a hole."""
    if len(outlines) < 2:
        return list(outlines)
    return rings_of(shapely.union_all([area_of([ring]) for ring in outlines])) or list(outlines)
