"""Robust point matching (after Chui and Rangarajan, 2003): aligning two shapes by soft assignment and a smooth warp.

Each shape is reduced to CLUSTERS weighted points, each with the local axis of the stroke or edge that it lies on.
"""

import numpy as np

from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.polygons import abs_squared, phasor_of
from shapedb.matching.ring_correlation import ORDERS, correlation
from shapedb.moments.normalization import standardize
from shapedb.moments.orientation import correlation_peak
from shapedb.shape import Complex, Real, Singles
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import argsort, extremes, full, kernel

CLUSTERS = 64
# A warp is an affine map plus Gaussian bumps on this grid, each part with its own stiffness.
_KNOTS = (np.linspace(-1.3, 1.3, 4)[:, None] + 1j * np.linspace(-1.3, 1.3, 4)).ravel()
_STIFFNESS = np.array([1e-4, 0.04, 0.04] + [0.02] * len(_KNOTS))
_TERMS = len(_STIFFNESS)
# The rows of a point model: each cluster's position, axis and mass; the warp's basis functions there; and the matrix
# that fits those by least squares. An axis is stored as a doubled angle, so that both directions of a stroke are equal.
_X, _Y = 0, 1
_AXIS_X, _AXIS_Y = 2, 3
_MASS = 4
_BASIS = 5
_FIT = _BASIS + _TERMS
# The weight of a difference in axis against one in position, and the radius within which an axis is measured.
_AXIS_WEIGHT = 0.3
_AXIS_RADIUS = 0.19
# Deterministic annealing: the assignment starts wide, to bridge large moves, and ends at about the spacing of the
# clusters.
_TEMPERATURES = np.geomspace(0.5, 0.15, 6)
# The weight of the bending energy against the chamfer distance.
_BENDING = 2.0
# Allowing a reflection doubles the chance that a warp finds an accidental fit, so a reflected fit costs this many times
# more.
_MIRROR_PENALTY = 1.4
# This many rotations are tried with a reflection, and as many without.
_POSES = 4
# This many poses are then warped, if their rigid distance is within this factor of the best.
_MOST_WARPED, _WARP_WITHIN = 2, 1.5
# Two rotations count as one if the cosine of their difference is above this, which is about 14 degrees.
_SAME_ROTATION = 0.97
_ANGLES = np.arange(48) * (2 * np.pi / 48)
_WAVES = np.exp(-1j * np.outer(_ANGLES, np.arange(ORDERS)))


def point_model(geometry: Geometry, angle: float) -> Singles:
    """Cluster a stored geometry, rotated by `angle` radians, into an array with a column for each cluster."""
    points = standardize(geometry.points, geometry.weights).points
    # A slight slope breaks ties the same way whatever the order of the points.
    slope = 1 + 3e-3 * np.tanh(0.8 * points.real + 0.6 * points.imag)
    centres, axes, masses = _clusters(points, geometry.weights, slope, points[np.argmax(np.abs(points) * slope)])
    basis = np.exp(-(np.abs(centres - _KNOTS[:, None]) ** 2))
    centres, axes = centres * np.exp(1j * angle), _AXIS_WEIGHT * axes * np.exp(2j * angle)
    basis = np.concatenate([[np.ones(CLUSTERS), centres.real, centres.imag], basis])
    fit = np.linalg.solve((basis * masses) @ basis.T + np.diag(_STIFFNESS), basis * masses)
    return np.concatenate([[centres.real, centres.imag, axes.real, axes.imag, masses], basis, fit], dtype=np.float32)


@kernel
def _clusters(points: Complex, weights: Real, slope: Real, chosen: complex) -> tuple[Complex, Complex, Real]:
    """Cluster around farthest-point samples; give each cluster's centre, local axis and mass.

    The first sample is `chosen`, and each point's distances count `slope` times.
    """
    distances, assignment = full(len(points), np.inf), zeros(len(points), np.int64)
    for cluster in range(CLUSTERS):
        farthest, following = 0.0, chosen
        for i in range(len(points)):
            distance = abs_squared(points[i] - chosen)
            if distance < 0.999 * distances[i]:
                distances[i], assignment[i] = distance, cluster
            if distances[i] * slope[i] > farthest:
                farthest, following = distances[i] * slope[i], points[i]
        chosen = following
    centres, axes, masses = zeros(CLUSTERS, np.complex128), zeros(CLUSTERS, np.complex128), zeros(CLUSTERS, np.float64)
    for i in range(len(points)):
        centres[assignment[i]] += weights[i] * points[i]
        masses[assignment[i]] += weights[i]
    for cluster in range(CLUSTERS):
        if masses[cluster] == 0:  # An empty cluster copies the first, and weighs nothing.
            centres[cluster], axes[cluster] = centres[0], axes[0]
            continue
        centres[cluster] *= 1 / masses[cluster]
        spread = 1e-4 * masses[cluster]
        for i in range(len(points)):
            offset = points[i] - centres[cluster]
            falloff = 1 - abs_squared(offset) / (_AXIS_RADIUS * _AXIS_RADIUS)
            if falloff > 0:
                nearness = weights[i] * falloff * falloff
                axes[cluster] += nearness * offset * offset
                spread += nearness * abs_squared(offset)
        axes[cluster] *= 1 / spread
    return centres, axes, masses


@kernel
def point_distance(
    first: Singles, second: Singles, moments: tuple[Complex, Complex], upright: bool, mirror: bool
) -> float:
    """The root of the least chamfer distance between two point models, rigid or warped, over the allowed poses.

    `moments` are the two shapes' ring moments, which suggest the rotations. The warp is fitted both ways, and averaged.
    """
    work = empty((2, CLUSTERS, CLUSTERS), np.float32)
    distances, rotations = full(2 * _POSES, np.inf), empty(2 * _POSES, np.complex128)
    for start in range(0, 2 * _POSES if mirror else _POSES, _POSES):
        angles = zeros(1, np.float64) if upright else _likely_angles(correlation(moments[0], moments[1], start > 0))
        for i in range(len(angles)):
            rotations[start + i] = phasor_of(angles[i])
            distances[start + i] = _chamfer(first, _transformed(second, rotations[start + i], start > 0), work[0])
    best = best_rigid = extremes(distances)[0]
    for pose in argsort(distances)[:_MOST_WARPED]:
        if distances[pose] <= _WARP_WITHIN * best_rigid:
            rotation, flip = rotations[pose], pose >= _POSES
            forward = _warped_chamfer(first, _transformed(second, rotation, flip), work)
            backward = _warped_chamfer(
                second, _transformed(first, rotation if flip else rotation.conjugate(), flip), work
            )
            best = min(best, (forward + backward) / 2 * (_MIRROR_PENALTY if flip else 1.0))
    return float(np.sqrt(best))


@kernel
def _likely_angles(terms: Complex) -> Real:
    """The angle of the correlation's highest peak, and of up to three more local peaks."""
    best = correlation_peak(terms)[0]
    depths = zeros(len(_ANGLES), np.float64)  # The negative correlation, so that the highest peak sorts first.
    for i in range(len(_ANGLES)):
        for order in range(ORDERS):
            depths[i] -= (terms[order] * _WAVES[i, order]).real
    rotations, count = full(_POSES, best), 1
    for i in argsort(depths):
        is_peak = depths[i] < min(depths[i - 1], depths[(i + 1) % len(depths)])
        if is_peak and count < _POSES and np.cos(_ANGLES[i] - best) < _SAME_ROTATION:
            rotations[count] = _peak_near(terms, _ANGLES[i])
            count += 1
    return rotations[:count]


@kernel
def _peak_near(terms: Complex, angle: float) -> float:
    """Refine a peak of sum Re(terms[k] e^(-ikt)) by Newton's method.

    Any of a symmetric shape's peaks may be the true one.
    """
    for _ in range(3):
        step, rotation = phasor_of(-angle), 1 + 0j
        slope = curvature = 0.0
        for k in range(len(terms)):
            slope += k * (terms[k] * rotation).imag
            curvature += k * k * (terms[k] * rotation).real
            rotation *= step
        if curvature > 0:
            angle += min(max(slope / curvature, -_ANGLES[1]), _ANGLES[1])
    return angle


@kernel
def _transformed(centres: Singles, rotation: complex, flip: bool) -> Singles:
    """A point model's position, axis and mass rows, reflected if `flip`, and rotated by a unit complex number."""
    transformed = empty((_BASIS, CLUSTERS), np.float32)
    for i in range(CLUSTERS):
        point = complex(-centres[_X, i] if flip else centres[_X, i], centres[_Y, i]) * rotation
        axis = complex(centres[_AXIS_X, i], -centres[_AXIS_Y, i] if flip else centres[_AXIS_Y, i]) * rotation * rotation
        transformed[_X, i], transformed[_Y, i], transformed[_MASS, i] = point.real, point.imag, centres[_MASS, i]
        transformed[_AXIS_X, i], transformed[_AXIS_Y, i] = axis.real, axis.imag
    return transformed


@kernel
def _costs(first: Singles, second: Singles, costs: Singles) -> None:
    """Fill costs[i, j] with the squared difference in position and axis of `first`'s cluster i and `second`'s j."""
    xs, ys, us, vs = second[_X], second[_Y], second[_AXIS_X], second[_AXIS_Y]
    for i in range(CLUSTERS):
        x, y, u, v, row = first[_X, i], first[_Y, i], first[_AXIS_X, i], first[_AXIS_Y, i], costs[i]
        for j in range(CLUSTERS):
            dx, dy, du, dv = x - xs[j], y - ys[j], u - us[j], v - vs[j]
            row[j] = dx * dx + dy * dy + du * du + dv * dv


@kernel
def _chamfer(first: Singles, second: Singles, costs: Singles) -> float:
    """The weighted mean cost from each cluster to the nearest of the other model, summed over both directions."""
    total = 0.0
    nearest = empty(CLUSTERS, np.float32)
    for source, target in ((first, second), (second, first)):
        _costs(source, target, costs)
        for j in range(CLUSTERS):
            nearest[j] = costs[0, j]
        for i in range(1, CLUSTERS):
            for j in range(CLUSTERS):
                nearest[j] = costs[i, j] if costs[i, j] < nearest[j] else nearest[j]
        for j in range(CLUSTERS):
            total += nearest[j] * target[_MASS, j]
    return total


@kernel
def _warped_chamfer(source: Singles, target: Singles, work: Singles) -> float:
    """The chamfer distance after warping `source` toward `target`, plus the warp's bending energy."""
    moved = _transformed(source, 1 + 0j, False)
    displacements = empty((2, CLUSTERS), np.float32)
    bending = 0.0
    for temperature in _TEMPERATURES:
        _costs(moved, target, work[0])
        _soft_assign(source, target, temperature, work, displacements)
        bending = _fit_warp(source, displacements, moved)
    return _chamfer(moved, target, work[0]) + _BENDING * bending


@kernel
def _soft_assign(source: Singles, target: Singles, temperature: float, work: Singles, displacements: Singles) -> None:
    """Fill `displacements` with the vector from each source cluster to the weighted mean of the targets assigned to it.

    With the costs C in `work[0]`, the affinity is A = exp(-C / temperature^2), and target j gives source i the weight
    A[i, j] mass_j / sum_i (mass_i A[i, j]). Each target shares out its whole mass, so no stroke is left unmatched.
    """
    one = np.float32(1)
    tiny = np.float32(1e-20)  # This keeps sums above 0, and out of the slow denormal range.
    sharpness = np.float32(1 / (8 * temperature * temperature))
    column_weights = zeros(CLUSTERS, np.float32)
    for i in range(CLUSTERS):
        mass = source[_MASS, i]
        costs, affinities = work[0, i], work[1, i]
        for j in range(CLUSTERS):
            # (1 + x/8)^-8 stands in for exp(-x), which does not vectorize.
            near = one / (one + costs[j] * sharpness)
            near *= near
            near *= near
            affinities[j] = near * near + tiny
            column_weights[j] += mass * affinities[j]
    for j in range(CLUSTERS):
        column_weights[j] = target[_MASS, j] / (column_weights[j] + tiny)
    for i in range(CLUSTERS):
        affinities = work[1, i]
        total = np.float32(1e-37)
        x = y = np.float32(0)
        for j in range(CLUSTERS):
            share = affinities[j] * column_weights[j]
            total += share
            x += share * target[_X, j]
            y += share * target[_Y, j]
        displacements[0, i] = x / total - source[_X, i]
        displacements[1, i] = y / total - source[_Y, i]


@kernel
def _fit_warp(source: Singles, displacements: Singles, moved: Singles) -> float:
    """Fit the warp to the displacements, write the warped positions to `moved`, and return the bending energy."""
    bending = 0.0
    for axis in (_X, _Y):
        for i in range(CLUSTERS):
            moved[axis, i] = source[axis, i]
        for term in range(_TERMS):
            coefficient = np.float32(0)
            for i in range(CLUSTERS):
                coefficient += source[_FIT + term, i] * displacements[axis, i]
            for i in range(CLUSTERS):
                moved[axis, i] += coefficient * source[_BASIS + term, i]
            bending += _STIFFNESS[term] * coefficient * coefficient
    return bending
