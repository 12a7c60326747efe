"""Aligning a stored shape with a picture by iterative closest point (ICP), under an affine map or a smooth warp.

A pose is an array c of complex coefficients, which maps a point z of the shape, in RMS radii, to pixels:

    c[0] + c[1] z + c[2] conj(z) + sum over k of c[3 + k] bump_k(z)

c[0] is the translation, c[1] the rotation and scale, and c[2] the foreshortening of a tilted view. The Gaussian bumps
bend the shape. An affine pose has only the first three coefficients.
"""

from typing import NamedTuple

import numpy as np

from shapedb.geometry.polygons import abs_squared
from shapedb.matching.parts.contours import OrientedPoints
from shapedb.matching.parts.icp import moved, nearest_points, solve_positive_definite, table_of
from shapedb.matching.scene.edges import MOST_UNCERTAIN, Edges
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import kernel

TRANSLATION, LINEAR, TILT = 0, 1, 2
# The centres of the bumps and their standard deviation, in RMS radii.
_KNOTS = (np.linspace(-1.2, 1.2, 4)[:, None] + 1j * np.linspace(-1.2, 1.2, 4)).ravel()
_BUMP_WIDTH = 0.6
#: The number of coefficients of an affine pose, and of a bent one.
AFFINE, BENT = 3, 3 + len(_KNOTS)
# The usual size of c[2] and of a bump, as shares of the radius. They are the priors of the least-squares fit.
_USUAL_TILT, _USUAL_BEND = 0.07, 0.06
# The residuals along an outline are correlated. They count as this many independent measurements.
_MEASUREMENTS = 20
# Levenberg damping keeps a pose from sliding along a straight edge.
_DAMPING = 0.003
# A difference of this many radians in direction counts as much as a distance of one tolerance.
_ANGLE_TOLERANCE = 0.25
# The tolerances of the ICP on the curve that voted for a pose, in RMS radii.
_ON_CURVE = np.array([0.16, 0.1, 0.06, 0.035])


class Basis(NamedTuple):
    """The terms of the warp at the sample points of a shape, and their derivatives along its tangents.

    Both arrays have a row for each point and a column for each coefficient. `offsets` and `step` are the sampling's.
    """

    values: Complex
    slopes: Complex
    offsets: Integers
    step: float


@kernel
def basis_of(shape: OrientedPoints, terms: int) -> Basis:
    """The basis of a sampled shape. `terms` is AFFINE or BENT."""
    values = empty((len(shape.points), terms), np.complex128)
    slopes = empty((len(shape.points), terms), np.complex128)
    for i in range(len(values)):
        point, tangent = shape.points[i], shape.tangents[i]
        values[i, TRANSLATION], values[i, LINEAR], values[i, TILT] = 1, point, point.conjugate()
        slopes[i, TRANSLATION], slopes[i, LINEAR], slopes[i, TILT] = 0, tangent, tangent.conjugate()
        for term in range(AFFINE, terms):
            offset = point - _KNOTS[term - AFFINE]
            bump = np.exp(-abs_squared(offset) / (2 * _BUMP_WIDTH**2))
            values[i, term], slopes[i, term] = bump, -bump * (offset * tangent.conjugate()).real / _BUMP_WIDTH**2
    return Basis(values, slopes, shape.offsets, shape.step)


@kernel
def posed(basis: Basis, pose: Complex) -> OrientedPoints:
    """The shape's points and unit tangents in a pose."""
    points, tangents = empty(len(basis.values), np.complex128), empty(len(basis.values), np.complex128)
    for i in range(len(points)):
        point = slope = 0j
        for term in range(len(pose)):
            point += basis.values[i, term] * pose[term]
            slope += basis.slopes[i, term] * pose[term]
        points[i], tangents[i] = point, slope * (1 / np.sqrt(abs_squared(slope) + 1e-18))
    return OrientedPoints(points, tangents, basis.offsets, basis.step * abs(pose[LINEAR]))


@kernel
def tolerance_for(radius: float) -> float:
    """How many pixels the edges may stray from the outline of a shape with this RMS radius in pixels."""
    return max(0.8, 0.012 * radius)


@kernel
def align_with_curve(basis: Basis, pose: Complex, curve: OrientedPoints, max_tilt: float) -> tuple[Complex, float]:
    """Refine a pose on a curve, of which any share may belong to something else.

    `max_tilt` bounds |c[2] / c[1]|. Returns the new pose, and the length of the curve, in RMS radii, that fits it.
    """
    # The work is done in RMS radii from the shape's first centre.
    radius, centre, undirected = abs(pose[LINEAR]), pose[TRANSLATION], True
    result, targets = empty(len(pose), np.complex128), empty(len(curve.points), np.complex128)
    for term in range(len(pose)):
        result[term] = 0 if term == TRANSLATION else pose[term] * (1 / radius)
    for i in range(len(targets)):
        targets[i] = (curve.points[i] - centre) * (1 / radius)
    own = moved(table_of(OrientedPoints(targets, curve.tangents, curve.offsets, curve.step)), 1 + 0j, 0j, undirected)
    matched, weights, support = empty(len(targets), np.int64), empty(len(targets), np.float64), 0.0
    for stage in range(len(_ON_CURVE)):
        outline, tolerance, support = posed(basis, result), _ON_CURVE[stage], 0.0
        matches = nearest_points(own, moved(table_of(outline), 1 + 0j, 0j, undirected))
        for i in range(len(targets)):
            root = 1 / (1 + matches.squared_residuals[i] / (tolerance * tolerance + 0.0006))
            matched[i], weights[i] = matches.positions[i], root * root
            support += weights[i] * curve.step / radius
        _improve(result, basis, outline, matched, targets, weights, tolerance, max_tilt)
    for term in range(len(pose)):
        result[term] *= radius
    result[TRANSLATION] += centre
    return result, support


@kernel
def align_with_edges(basis: Basis, pose: Complex, edges: Edges, tolerances: Real, max_tilt: float) -> None:
    """Refine a pose in place, with one iteration for each tolerance in pixels. `max_tilt` bounds |c[2] / c[1]|."""
    count = len(basis.values)
    own, targets, weights = empty(count, np.int64), empty(count, np.complex128), empty(count, np.float64)
    for tolerance in tolerances:
        outline = posed(basis, pose)
        nearest, misfits = nearest_edges(outline, edges, tolerance)
        for i in range(count):
            root = 1 / (1 + misfits[i] / 2)
            own[i], targets[i], weights[i] = i, edges.points[nearest[i]], root * root
        _improve(pose, basis, outline, own, targets, weights, tolerance / abs(pose[LINEAR]), max_tilt)


@kernel
def nearest_edges(outline: OrientedPoints, edges: Edges, tolerance: float) -> tuple[Integers, Real]:
    """For each point, the index of the best edge point along its normal, and its misfit.

    The misfit is (distance / tolerance)² + (angle / ANGLE_TOLERANCE)², where a blurred edge widens the tolerance.
    Without an edge within three tolerances, the index is -1 and the misfit infinite.
    """
    found, misfits = empty(len(outline.points), np.int64), empty(len(outline.points), np.float64)
    height, width = edges.nearby.shape
    steps = int(1.5 * max(tolerance, 0.7 * MOST_UNCERTAIN))
    for i in range(len(found)):
        point, tangent = outline.points[i], outline.tangents[i]
        found[i], misfits[i] = -1, np.inf
        for step in range(-steps, steps + 1):
            where = point + 2j * step * tangent
            row, column = 0.5 - where.imag, 0.5 + where.real
            edge = edges.nearby[int(row), int(column)] if 0 <= row < height and 0 <= column < width else -1
            if edge >= 0:
                distance = ((edges.points[edge] - point) * tangent.conjugate()).imag
                sine = (edges.tangents[edge] * tangent.conjugate()).imag
                misfit = distance**2 / (tolerance**2 + edges.uncertainties[edge] ** 2) + (sine / _ANGLE_TOLERANCE) ** 2
                if misfit < misfits[i]:
                    found[i], misfits[i] = edge, misfit
    return found, misfits


@kernel
def _improve(
    pose: Complex,
    basis: Basis,
    outline: OrientedPoints,
    matched: Integers,
    targets: Complex,
    weights: Real,
    noise: float,
    max_tilt: float,
) -> None:
    """One Gauss-Newton step, in place, that moves the point `matched[i]` along its normal toward `targets[i]`.

    `noise` is the expected residual in RMS radii. The larger it is, the more the priors hold the tilt and the bumps.
    """
    unknowns = 2 * len(pose)
    # The last column is the right side of the normal equations.
    system, row = zeros((unknowns, unknowns + 1), np.float64), empty(unknowns + 1, np.float64)
    total = 1e-9
    for i in range(len(matched)):
        if weights[i] > 0.005:
            across = (1j * outline.tangents[matched[i]]).conjugate()
            for term in range(len(pose)):
                along_normal = basis.values[matched[i], term] * across
                row[2 * term], row[2 * term + 1] = along_normal.real, -along_normal.imag
            row[unknowns] = ((targets[i] - outline.points[matched[i]]) * across).real
            total += weights[i]
            for a in range(unknowns):
                weighted = weights[i] * row[a]
                for b in range(unknowns + 1):
                    system[a, b] += weighted * row[b]
    for term in range(len(pose)):
        usual = _USUAL_TILT if term == TILT else _USUAL_BEND
        stiffness = total * (noise / usual) ** 2 / _MEASUREMENTS if term >= TILT else 0.0
        for a, value in ((2 * term, pose[term].real), (2 * term + 1, pose[term].imag)):
            system[a, a] += stiffness + _DAMPING * total
            system[a, unknowns] -= stiffness * value
    solve_positive_definite(system)
    for term in range(len(pose)):
        pose[term] += complex(system[2 * term, unknowns], system[2 * term + 1, unknowns])
    pose[TILT] *= min(1.0, max_tilt * abs(pose[LINEAR]) / (abs(pose[TILT]) + 1e-12))
