"""Laying a shape's outline on a picture's edges."""

import numpy as np

from shapedb.matching.parts.fitting import correction, placed, settled
from shapedb.matching.parts.traces import Dashes
from shapedb.matching.scene.edges import Edges
from shapedb.shape import Integers, Real
from shapedb.support.compiled import kernel

# A difference of this many radians in direction counts as much as a gap of one tolerance.
TURN = 0.25
# The RMS radius, in pixels, below which anything fits.
SMALLEST = 10
# In the shape's radii, for settling on the curve that voted for it.
_ON_CURVE = np.array([0.15, 0.09, 0.05, 0.03])


@kernel
def tolerance_for(turn: complex) -> float:
    """In pixels: how far edges stray from the outline of a shape of this size."""
    return max(0.8, 0.012 * abs(turn))


@kernel
def tried(curve: Dashes, shape: Dashes, edges: Edges, turn: complex, move: complex) -> tuple[float, complex, complex]:
    """A voted pose, settled on its curve and then on all edges; and roughly the share of the outline that has one."""
    size = abs(turn)
    in_radii = placed(curve, 1 / size + 0j, -move / size)
    own_turn, own_move = settled(in_radii, shape, turn / size, 0j, _ON_CURVE, True, False)
    turn, move = own_turn * size, move + own_move * size
    if not SMALLEST < abs(turn) < max(edges.nearby.shape):
        return 0.0, turn, move
    tolerance = tolerance_for(turn)
    turn, move = settled_on_edges(shape, edges, turn, move, np.array([3 * tolerance, 2 * tolerance]))
    return np.exp(-nearest_edges(placed(shape, turn, move), edges, 1.6 * tolerance)[1] / 2).mean(), turn, move


@kernel
def nearest_edges(outline: Dashes, edges: Edges, tolerance: float) -> tuple[Integers, Real]:
    """For each point, the edge along its normal with the least (gap / tolerance)² + (turn / TURN)², and that misfit.

    Where there is none within three tolerances, -1 and infinity.
    """
    found, misfits = np.full(len(outline.points), -1), np.full(len(outline.points), np.inf)
    height, width = edges.nearby.shape
    steps = int(1.5 * tolerance)
    for i in range(len(found)):
        point, tangent = outline.points[i], outline.tangents[i]
        for step in range(-steps, steps + 1):
            where = point + 2j * step * tangent
            row, column = int(0.5 - where.imag), int(0.5 + where.real)
            if 0 <= row < height and 0 <= column < width and edges.nearby[row, column] >= 0:
                edge = edges.nearby[row, column]
                gap = ((edges.points[edge] - point) * tangent.conjugate()).imag
                turn = (edges.tangents[edge] * tangent.conjugate()).imag
                misfit = (gap / tolerance) ** 2 + (turn / TURN) ** 2
                if misfit < misfits[i]:
                    found[i], misfits[i] = edge, misfit
    return found, misfits


@kernel
def settled_on_edges(
    shape: Dashes, edges: Edges, turn: complex, move: complex, tolerances: Real
) -> tuple[complex, complex]:
    """A round of iterated closest points for each tolerance, in pixels."""
    for tolerance in tolerances:
        outline = placed(shape, turn, move)
        found, misfits = nearest_edges(outline, edges, tolerance)
        weights, size = 1 / (1 + misfits / 2) ** 2, abs(turn)
        points, targets = (outline.points - move) / size, (edges.points[found] - move) / size
        more, shift = correction(points, outline.tangents, targets, weights, False)
        turn, move = turn * more, move + shift * size
    return turn, move
