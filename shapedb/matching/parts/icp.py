"""Iterative closest point (ICP) with robust weights, so that any share of the points may have no counterpart.

A pose is z -> linear z + translation, where the complex number `linear` rotates and scales.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared
from shapedb.matching.parts.contours import OrientedPoints
from shapedb.shape import Integers, Real, Singles
from shapedb.support import lanes
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel
from shapedb.support.lanes import LANES, padded

# A difference of one radian in direction counts as much as a distance of this many RMS radii.
_DIRECTION_WEIGHT = 0.22
# A residual along the tangent has this weight against one across it. Without it, a straight edge could slide freely.
_TANGENT_WEIGHT = 0.05
# Levenberg damping, as a share of the total weight.
_DAMPING = 0.002
# The nearest-point search skips runs of this many points. Rounding changes its distances by less than _ROUNDING.
_RUN, _ROUNDING = 8, 0.002

#: The rows of `PointTable.rows`. A heading is the tangent as two more coordinates for the nearest-point search.
X, Y, HEADING_X, HEADING_Y, SQUARED_NORM, TANGENT_X, TANGENT_Y = range(7)
_ROWS = 7


class PointTable(NamedTuple):
    """`OrientedPoints` for SIMD: a column of single floats for each point.

    The columns are padded to whole vectors, with copies of the last point whose tangents are zero.
    """

    rows: Singles
    offsets: Integers
    step: float


class Matches(NamedTuple):
    """For each column of one table: the nearest point of another, as a number and as a column, and the residual."""

    positions: NDArray[np.uint32]
    rows: Singles
    squared_residuals: Singles


@kernel
def table_of(shape: OrientedPoints) -> PointTable:
    """A table with only the points and the tangents. `moved` fills in the rest."""
    rows = empty((_ROWS, padded(len(shape.points))), np.float32)
    for i in range(rows.shape[1]):
        point, tangent = (shape.points[i], shape.tangents[i]) if i < len(shape.points) else (shape.points[-1], 0j)
        rows[X, i], rows[Y, i], rows[TANGENT_X, i], rows[TANGENT_Y, i] = (
            point.real,
            point.imag,
            tangent.real,
            tangent.imag,
        )
    return PointTable(rows, shape.offsets, shape.step)


@kernel
def moved(table: PointTable, linear: complex, translation: complex, undirected: bool) -> PointTable:
    """The table after z -> linear z + translation. With `undirected`, opposite tangents get the same heading."""
    old, size = table.rows, np.sqrt(abs_squared(linear))
    rows, cosine, sine = empty(old.shape, np.float32), linear.real / size, linear.imag / size
    for i in range(0, old.shape[1], LANES):
        x, y = lanes.load(old, (X, i)), lanes.load(old, (Y, i))
        new_x = linear.real * x - linear.imag * y + translation.real
        new_y = linear.imag * x + linear.real * y + translation.imag
        x, y = lanes.load(old, (TANGENT_X, i)), lanes.load(old, (TANGENT_Y, i))
        tangent_x, tangent_y = cosine * x - sine * y, sine * x + cosine * y
        # Half of the tangent's square turns as fast as the tangent does, and has no sign.
        u = _DIRECTION_WEIGHT * ((tangent_x * tangent_x - tangent_y * tangent_y) * 0.5 if undirected else tangent_x)
        v = _DIRECTION_WEIGHT * (tangent_x * tangent_y if undirected else tangent_y)
        lanes.store(rows, (X, i), new_x)
        lanes.store(rows, (Y, i), new_y)
        lanes.store(rows, (HEADING_X, i), u)
        lanes.store(rows, (HEADING_Y, i), v)
        lanes.store(rows, (SQUARED_NORM, i), new_x * new_x + new_y * new_y + u * u + v * v)
        lanes.store(rows, (TANGENT_X, i), tangent_x)
        lanes.store(rows, (TANGENT_Y, i), tangent_y)
    return PointTable(rows, table.offsets, table.step * size)


@kernel
def nearest_points(own: PointTable, other: PointTable) -> Matches:
    """Match each point of `own` with the nearest of `other`, by position and heading. Both come from `moved`.

    The residual is measured to a short segment along the nearest point's tangent. The points must lie within a few RMS
    radii of the origin, or single floats are too coarse.
    """
    mine, theirs, count = own.rows, other.rows, other.offsets[-1]
    positions, found = empty(mine.shape[1], np.uint32), empty(mine.shape, np.float32)
    # The other points are taken in runs. Each run lies within a radius of its middle point.
    runs = (count + _RUN - 1) // _RUN
    radii, to_middles = empty(runs, np.float32), empty((runs, LANES), np.float32)
    for run in range(runs):
        # The last run may include padding, which can only make its radius larger.
        first, middle = np.uint64(run * _RUN), np.uint64(min(run * _RUN + _RUN // 2, count - 1))
        farthest = np.int32(0)
        for j in range(_RUN):
            separation = np.float32(0)
            for row in range(SQUARED_NORM):
                difference = theirs[row, first + np.uint64(j)] - theirs[row, middle]
                separation += difference * difference
            farthest = max(farthest, np.float32(separation).view(np.int32))  # A maximum vectorizes only for integers.
        radii[run] = np.sqrt(np.int32(farthest).view(np.float32)) + _ROUNDING
    for i in range(0, len(positions), LANES):
        x, y = -2 * lanes.load(mine, (X, i)), -2 * lanes.load(mine, (Y, i))
        u, v = -2 * lanes.load(mine, (HEADING_X, i)), -2 * lanes.load(mine, (HEADING_Y, i))
        norm = lanes.load(mine, (SQUARED_NORM, i))
        least = bound = lanes.broadcast(np.inf)
        for run in range(runs):
            j = min(run * _RUN + _RUN // 2, count - 1)
            squared = norm + lanes.load_one(theirs, (SQUARED_NORM, j))
            squared = squared + x * lanes.load_one(theirs, (X, j)) + y * lanes.load_one(theirs, (Y, j))
            squared = squared + u * lanes.load_one(theirs, (HEADING_X, j)) + v * lanes.load_one(theirs, (HEADING_Y, j))
            lanes.store(to_middles, (run, 0), squared)
            bound = lanes.minimum(bound, squared)
        bound = lanes.sqrt(lanes.maximum(bound, 0))
        for run in range(runs):
            # By the triangle inequality, a run beyond this reach has no point that is nearer than the nearest middle.
            reach = bound + lanes.load_one(radii, (run,))
            if lanes.at_most(lanes.load(to_middles, (run, 0)), reach * reach):
                for j in range(run * _RUN, min((run + 1) * _RUN, count)):
                    squared = norm + lanes.load_one(theirs, (SQUARED_NORM, j))
                    squared = squared + x * lanes.load_one(theirs, (X, j)) + y * lanes.load_one(theirs, (Y, j))
                    squared += u * lanes.load_one(theirs, (HEADING_X, j))
                    squared += v * lanes.load_one(theirs, (HEADING_Y, j))
                    least = lanes.tagged_minimum(least, squared, j)
        lanes.store_tags(positions, (i,), least)
    for row in range(_ROWS):
        for i in range(len(positions)):
            found[row, i] = theirs[row, positions[i]]
    squared_residuals = empty(len(positions), np.float32)
    for i in range(0, len(positions), LANES):
        x, y = (
            lanes.load(mine, (X, i)) - lanes.load(found, (X, i)),
            lanes.load(mine, (Y, i)) - lanes.load(found, (Y, i)),
        )
        u = lanes.load(mine, (HEADING_X, i)) - lanes.load(found, (HEADING_X, i))
        v = lanes.load(mine, (HEADING_Y, i)) - lanes.load(found, (HEADING_Y, i))
        tangent_x, tangent_y = lanes.load(found, (TANGENT_X, i)), lanes.load(found, (TANGENT_Y, i))
        along, across = x * tangent_x + y * tangent_y, y * tangent_x - x * tangent_y
        beyond = lanes.maximum(lanes.maximum(along, 0 - along) - other.step / 2, 0)
        lanes.store(squared_residuals, (i,), across * across + beyond * beyond + u * u + v * v)
    return Matches(positions, found, squared_residuals)


@kernel
def point_to_line_step(query: PointTable, matches: Matches, tolerance: float, upright: bool) -> tuple[complex, complex]:
    """A damped least-squares step: the a and b that bring each match a z + b to its point, mostly along its normal.

    A pair with the residual r has the Geman-McClure weight 1 / (1 + r² / tolerance²)². With `upright`, a is real.
    """
    targets, found, columns = query.rows, matches.rows, query.rows.shape[1]
    # A column is an equation: its factors of the four unknowns, and its right side, times the root of its weight.
    # Each pair has one across its tangent and one along it.
    equations, weights = empty((5, 2 * columns), np.float32), lanes.broadcast(0)
    for i in range(0, columns, LANES):
        target_x, target_y = lanes.load(targets, (TANGENT_X, i)), lanes.load(targets, (TANGENT_Y, i))
        is_point = lanes.less(0, target_x * target_x + target_y * target_y)
        root = is_point / (1 + lanes.load(matches.squared_residuals, (i,)) * (1 / (tolerance * tolerance)))
        weights += root * root
        x, y = lanes.load(found, (X, i)), lanes.load(found, (Y, i))
        gap_x, gap_y = lanes.load(targets, (X, i)) - x, lanes.load(targets, (Y, i)) - y
        axis_x, axis_y = 0 - root * lanes.load(found, (TANGENT_Y, i)), root * lanes.load(found, (TANGENT_X, i))
        for column in range(2 * i, 2 * (i + LANES), LANES):
            lanes.store(equations, (0, column), x * axis_x + y * axis_y)
            lanes.store(equations, (1, column), (x * axis_y - y * axis_x) * (0.0 if upright else 1.0))
            lanes.store(equations, (2, column), axis_x)
            lanes.store(equations, (3, column), axis_y)
            lanes.store(equations, (4, column), gap_x * axis_x + gap_y * axis_y)
            axis_x, axis_y = _TANGENT_WEIGHT**0.5 * axis_y, -(_TANGENT_WEIGHT**0.5) * axis_x
    system = empty((4, 5), np.float64)
    for a in range(4):
        for b in range(a, 5):
            products = lanes.broadcast(0)
            for column in range(0, 2 * columns, LANES):
                products += lanes.load(equations, (a, column)) * lanes.load(equations, (b, column))
            system[a, b] = lanes.total(products)
        system[a, a] += _DAMPING * (lanes.total(weights) + 1e-9)
    solve_positive_definite(system)
    return complex(1 + system[0, 4], system[1, 4]), complex(system[2, 4], system[3, 4])


@kernel
def solve_positive_definite(system: Real) -> None:
    """Solve A x = b by elimination in place. `system` is A and then b as a last column, which becomes x.

    A is positive definite, and only its upper triangle is read.
    """
    size = len(system)
    for i in range(size):
        for j in range(i + 1, size):
            factor = system[i, j] / system[i, i]
            for k in range(j, size + 1):
                system[j, k] -= factor * system[i, k]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            system[i, size] -= system[i, k] * system[k, size]
        system[i, size] /= system[i, i]
