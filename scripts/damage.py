"""Damaged copies of a shape. Each kind of damage takes a given share of its outline."""

import numpy as np
import shapely
from shapely import Polygon

from shapedb import Shape
from shapedb.moments import sample_outlines

_BITES = 3


def cut(solid: Polygon, edge: np.ndarray, share: float, rng: np.random.Generator) -> Polygon:
    """What is left on one side of a straight line."""
    heading = np.exp(2j * np.pi * rng.random())
    depth, far = np.quantile((edge / heading).real, 1 - share), 4 * np.abs(edge).max()
    return solid & _polygon(heading * (depth + far * np.array([-1j, 1j, -1 + 1j, -1 - 1j])))


def covered(solid: Polygon, edge: np.ndarray, share: float, rng: np.random.Generator) -> Polygon:
    """Merged with a wavy disc, whose centre is a little outside the outline."""
    centre, phases = 1.4 * rng.choice(edge), rng.uniform(0, 2 * np.pi, 2)

    def wave(angles: np.ndarray) -> np.ndarray:
        return 1 + 0.15 * np.cos(3 * angles + phases[0]) + 0.1 * np.cos(7 * angles + phases[1])

    radius = np.quantile(np.abs(edge - centre) / wave(np.angle(edge - centre)), share)
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    return solid | _polygon(centre + radius * wave(angles) * np.exp(1j * angles))


def bitten(solid: Polygon, edge: np.ndarray, share: float, rng: np.random.Generator) -> Polygon:
    """Less three discs, each of which takes a third of the share."""
    each = round(len(edge) * share / _BITES)
    for _ in range(_BITES):
        centre = rng.choice(edge)
        gaps = np.abs(edge - centre)
        radius = np.sort(gaps)[each]
        solid, edge = solid - shapely.Point(centre.real, centre.imag).buffer(radius), edge[gaps >= radius]
    return solid


KINDS = {"cut": cut, "covered": covered, "bitten": bitten}


def damaged(shape: Shape, kind: str, share: float, rng: np.random.Generator) -> Shape:
    """The largest piece that the damage leaves of the largest outline, turned, scaled and perhaps mirrored."""
    ring = max(shape.outlines, key=lambda each: _polygon(each).area)
    ring = ring - ring.mean()
    left = KINDS[kind](_polygon(ring).buffer(0), sample_outlines([ring], 600)[0], share, rng)
    piece = max(shapely.get_parts(left), key=lambda each: each.area)
    points = shapely.get_coordinates(piece.exterior) @ [1, 1j]
    points = points.conj() if rng.random() < 0.5 else points
    return Shape(outlines=[points * np.exp(rng.uniform(-0.7, 0.7) + 2j * np.pi * rng.random())], label=shape.label)


def _polygon(ring: np.ndarray) -> Polygon:
    return Polygon(np.column_stack([ring.real, ring.imag]))
