"""Aligning two shapes as sets of points: soft assignment and a smooth warp (after Chui and Rangarajan, 2003)."""

import numpy as np

from shapedb.descriptors.geometry import Geometry
from shapedb.matching.pose import ORDERS, correlation
from shapedb.moments.normalization import standardize
from shapedb.moments.orientation import peak
from shapedb.moments.sampling import squared
from shapedb.shape import Complex, Real, Singles
from shapedb.support.compiled import ascending, kernel

DOTS = 64
# A warp is an affine map plus Gaussian bumps on this grid, each part with its own stiffness.
_KNOTS = (np.linspace(-1.3, 1.3, 4)[:, None] + 1j * np.linspace(-1.3, 1.3, 4)).ravel()
_STIFFNESS = np.array([1e-4, 0.04, 0.04] + [0.02] * len(_KNOTS))
_TERMS = len(_STIFFNESS)
# The rows of a sketch: each dot's place, axis and mass; the warp's terms there; and the least-squares fit of those.
# An axis is a doubled angle, so that a stroke's two directions are one.
_X, _Y = 0, 1
_AXIS_X, _AXIS_Y = 2, 3
_MASS = 4
_BASIS = 5
_FIT = _BASIS + _TERMS
# How much a difference of axis counts beside one of place, and how far round a dot its axis is measured.
_AXIS_WEIGHT = 0.3
_AXIS_REACH = 0.19
# Assignment starts vague, to bridge large moves, and ends at about the spacing of the dots.
_BLURS = np.geomspace(0.5, 0.15, 6)
_BENDING = 2.0
# A warp can make much of a chance likeness, and a mirror doubles the chances.
_MIRROR_TOLL = 1.4
# Turns tried on each side of the mirror; and how many poses are warped, if they fit nearly as well as the best.
_POSES = 4
_WARPED, _NEARLY = 2, 1.5
# Two turns whose difference has a larger cosine, about 14 degrees, are one.
_SAME_TURN = 0.97
_TURNS = np.arange(48) * (2 * np.pi / 48)
_WAVES = np.exp(-1j * np.outer(_TURNS, np.arange(ORDERS)))


def sketch(geometry: Geometry, angle: float) -> Singles:
    """Up to DOTS dots that sum up a shape as it lay in its source, and the means to warp them."""
    points = standardize(geometry.points, geometry.weights).points
    dots, axes, masses = _dots(points, geometry.weights)
    basis = np.exp(-(np.abs(dots - _KNOTS[:, None]) ** 2))
    dots, axes = dots * np.exp(1j * angle), _AXIS_WEIGHT * axes * np.exp(2j * angle)
    basis = np.concatenate([[np.ones(DOTS), dots.real, dots.imag], basis])
    fit = np.linalg.solve((basis * masses) @ basis.T + np.diag(_STIFFNESS), basis * masses)
    return np.concatenate([[dots.real, dots.imag, axes.real, axes.imag, masses], basis, fit], dtype=np.float32)


@kernel
def _dots(points: Complex, weights: Real) -> tuple[Complex, Complex, Real]:
    """Cluster around farthest-point samples; give each cluster's centre, local axis and mass."""
    gaps, owners = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    # A slight slope breaks ties the same way whatever the order of the points.
    slope = 1 + 3e-3 * np.tanh(0.8 * points.real + 0.6 * points.imag)
    chosen = points[np.argmax(np.abs(points) * slope)]
    for dot in range(DOTS):
        farthest, following = 0.0, chosen
        for i in range(len(points)):
            gap = squared(points[i] - chosen)
            if gap < 0.999 * gaps[i]:
                gaps[i], owners[i] = gap, dot
            if gaps[i] * slope[i] > farthest:
                farthest, following = gaps[i] * slope[i], points[i]
        chosen = following
    dots, axes, masses = np.zeros(DOTS, np.complex128), np.zeros(DOTS, np.complex128), np.zeros(DOTS)
    for i in range(len(points)):
        dots[owners[i]] += weights[i] * points[i]
        masses[owners[i]] += weights[i]
    for dot in range(DOTS):
        if masses[dot] == 0:  # A spare dot copies the first, and weighs nothing.
            dots[dot], axes[dot] = dots[0], axes[0]
            continue
        dots[dot] *= 1 / masses[dot]
        spread = 1e-4 * masses[dot]
        for i in range(len(points)):
            offset = points[i] - dots[dot]
            if squared(offset) < _AXIS_REACH**2:
                nearness = weights[i] * (1 - squared(offset) / _AXIS_REACH**2) ** 2
                axes[dot] += nearness * offset * offset
                spread += nearness * squared(offset)
        axes[dot] *= 1 / spread
    return dots, axes, masses


@kernel
def point_distance(
    first: Singles, second: Singles, moments: tuple[Complex, Complex], upright: bool, mirror: bool
) -> float:
    """sqrt(min over poses of (warped_gap(a, b) + warped_gap(b, a)) / 2), or of the rigid gap if that is less."""
    work = np.empty((2, DOTS, DOTS), np.float32)
    gaps = np.full(2 * _POSES, np.inf)
    turns = np.ones(2 * _POSES, np.complex128)
    flips = np.arange(2 * _POSES) >= _POSES
    for start in range(0, 2 * _POSES if mirror else _POSES, _POSES):
        angles = np.zeros(1) if upright else _likely_turns(correlation(moments[0], moments[1], start > 0))
        for i in range(len(angles)):
            turns[start + i] = np.exp(1j * angles[i])
            gaps[start + i] = _gap(first, _posed(second, turns[start + i], start > 0), work[0])
    best = gaps.min()
    for pose in ascending(gaps)[:_WARPED]:
        if gaps[pose] <= _NEARLY * gaps.min():
            turn, flip = turns[pose], flips[pose]
            there = _warped_gap(first, _posed(second, turn, flip), work)
            back = _warped_gap(second, _posed(first, turn if flip else turn.conjugate(), flip), work)
            best = min(best, (there + back) / 2 * (_MIRROR_TOLL if flip else 1.0))
    return float(np.sqrt(best))


@kernel
def _likely_turns(terms: Complex) -> Real:
    """The exact best turn, then up to three more local peaks of the correlation."""
    best = peak(terms)[0]
    curve = np.zeros(len(_TURNS))
    for i in range(len(_TURNS)):
        for order in range(ORDERS):
            curve[i] += (terms[order] * _WAVES[i, order]).real
    turns, count = np.full(_POSES, best), 1
    for i in ascending(-curve):
        summit = curve[i] > max(curve[i - 1], curve[(i + 1) % len(curve)])
        if summit and count < _POSES and np.cos(_TURNS[i] - best) < _SAME_TURN:
            turns[count] = _summit_near(terms, _TURNS[i])
            count += 1
    return turns[:count]


@kernel
def _summit_near(terms: Complex, angle: float) -> float:
    """Newton's method on sum Re(terms[k] e^(-ikt)). A symmetric shape's peaks tie, and any may be the true one."""
    for _ in range(3):
        step, turn = np.exp(-1j * angle), 1 + 0j
        slope = bend = 0.0
        for k in range(len(terms)):
            slope += k * (terms[k] * turn).imag
            bend += k * k * (terms[k] * turn).real
            turn *= step
        if bend > 0:
            angle += min(max(slope / bend, -_TURNS[1]), _TURNS[1])
    return angle


@kernel
def _posed(dots: Singles, turn: complex, flip: bool) -> Singles:
    """Each place z becomes z turn, and each axis a becomes a turn^2, after mirroring if `flip`."""
    posed = np.empty((_BASIS, DOTS), np.float32)
    for i in range(DOTS):
        place = complex(-dots[_X, i] if flip else dots[_X, i], dots[_Y, i]) * turn
        axis = complex(dots[_AXIS_X, i], -dots[_AXIS_Y, i] if flip else dots[_AXIS_Y, i]) * turn * turn
        posed[_X, i], posed[_Y, i], posed[_MASS, i] = place.real, place.imag, dots[_MASS, i]
        posed[_AXIS_X, i], posed[_AXIS_Y, i] = axis.real, axis.imag
    return posed


@kernel
def _costs(first: Singles, second: Singles, costs: Singles) -> None:
    """C[i, j] = |z_i - z'_j|^2 + |a_i - a'_j|^2, over places and axes."""
    xs, ys, us, vs = second[_X], second[_Y], second[_AXIS_X], second[_AXIS_Y]
    for i in range(DOTS):
        x, y, u, v, row = first[_X, i], first[_Y, i], first[_AXIS_X, i], first[_AXIS_Y, i], costs[i]
        for j in range(DOTS):
            dx, dy, du, dv = x - xs[j], y - ys[j], u - us[j], v - vs[j]
            row[j] = dx * dx + dy * dy + du * du + dv * dv


@kernel
def _gap(first: Singles, second: Singles, costs: Singles) -> float:
    """sum_j mass_j min_i C[i, j], added to the same the other way round."""
    total = 0.0
    nearest = np.empty(DOTS, np.float32)
    for source, target in ((first, second), (second, first)):
        _costs(source, target, costs)
        for j in range(DOTS):
            nearest[j] = costs[0, j]
        for i in range(1, DOTS):
            for j in range(DOTS):
                nearest[j] = costs[i, j] if costs[i, j] < nearest[j] else nearest[j]
        for j in range(DOTS):
            total += nearest[j] * target[_MASS, j]
    return total


@kernel
def _warped_gap(source: Singles, target: Singles, work: Singles) -> float:
    """gap(warp(source), target) + BENDING sum(stiffness amount^2), after one round of fitting at each blur."""
    moved = source[:_BASIS].copy()
    pulls = np.empty((2, DOTS), np.float32)
    bending = 0.0
    for blur in _BLURS:
        _costs(moved, target, work[0])
        _pull(source, target, blur, work, pulls)
        bending = _warp(source, pulls, moved)
    return _gap(moved, target, work[0]) + _BENDING * bending


@kernel
def _pull(source: Singles, target: Singles, blur: float, work: Singles, pulls: Singles) -> None:
    """pull_i = sum_j S[i, j] z'_j / sum_j S[i, j] - z_i, where S[i, j] = A[i, j] mass'_j / sum_i mass_i A[i, j].

    A = exp(-C / blur^2), with C in `work[0]`. Each target dot hands out its own mass, so no stroke is left unmatched.
    """
    one = np.float32(1)
    tiny = np.float32(1e-20)  # No sum is 0, and none so small that it is slow.
    sharpness = np.float32(1 / (8 * blur * blur))
    claims = np.full(DOTS, tiny, np.float32)
    for i in range(DOTS):
        mass = source[_MASS, i]
        costs, affinities = work[0, i], work[1, i]
        for j in range(DOTS):
            # (1 + x/8)^-8 stands in for exp(-x), which does not vectorize.
            near = one / (one + costs[j] * sharpness)
            near *= near
            near *= near
            affinities[j] = near * near + tiny
            claims[j] += mass * affinities[j]
    for j in range(DOTS):
        claims[j] = target[_MASS, j] / claims[j]
    for i in range(DOTS):
        affinities = work[1, i]
        total = np.float32(1e-37)
        x = y = np.float32(0)
        for j in range(DOTS):
            share = affinities[j] * claims[j]
            total += share
            x += share * target[_X, j]
            y += share * target[_Y, j]
        pulls[0, i] = x / total - source[_X, i]
        pulls[1, i] = y / total - source[_Y, i]


@kernel
def _warp(source: Singles, pulls: Singles, moved: Singles) -> float:
    """Set moved = z + basis amounts, where amounts = fit pulls, and give sum(stiffness amount^2)."""
    bending = 0.0
    for axis in (_X, _Y):
        for i in range(DOTS):
            moved[axis, i] = source[axis, i]
        for term in range(_TERMS):
            amount = np.float32(0)
            for i in range(DOTS):
                amount += source[_FIT + term, i] * pulls[axis, i]
            for i in range(DOTS):
                moved[axis, i] += amount * source[_BASIS + term, i]
            bending += _STIFFNESS[term] * amount * amount
    return bending
