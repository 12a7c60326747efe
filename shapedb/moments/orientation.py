"""Principal Moment Analysis (PMA). docs/method.md says where and why this departs from the paper."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shapedb.moments.normalization import standardize, weighted
from shapedb.moments.principal import power_means, radius_of
from shapedb.moments.sampling import squared
from shapedb.shape import Complex, Integers, Real
from shapedb.support.compiled import ascending, kernel

# Moving the points by a share e of their radius changes mu_k by up to k * e * sum |z|^k.
# A moment that a move of this share could cancel does not count against a symmetry.
SYMMETRY_TOLERANCE = 0.003
_ROUNDING = 1e-10
_USUAL_ORDERS, _MOST_ORDERS = 24, 256
# The centre of the paper's interval I, as a share of its length. At 0, mirror symmetry lands on its edge.
_INTERVAL_SHIFT = 0.127
# The move, as a share of the radius, that an angle must withstand to earn a confidence of 1 - 1/e.
_STEADY = 0.02


class Orientation(NamedTuple):
    """What PMA finds.

    Attributes:
        angle: Radians in [-pi, pi]. Turning the shape by `-angle` sets it upright.
        fold: How many turns map the shape onto itself; 0 for a round shape, which every turn does.
        confidence: From 0, where the slightest noise changes the angle (up to the fold), to 1.
    """

    angle: float
    fold: int
    confidence: float


def orient(points: ArrayLike, weights: ArrayLike | None = None) -> Orientation:
    """The PMA orientation of (N, 2) or N complex points, which need not be normalized.

    Turning the points adds the same turn to the angle, up to a multiple of 2 pi / fold.

    >>> angle, fold, _ = orient(np.exp(2j * np.pi * np.arange(5) / 5 + 0.1j))
    >>> round(angle % (2 * np.pi / fold), 6), fold
    (0.1, 5)
    """
    z, masses = weighted(points, weights)
    return orientation_of(standardize(z, masses).points, masses)


def orientation_of(points: Complex, weights: Real) -> Orientation:
    """`orient`, for normalized points whose weights sum to 1."""
    return Orientation(*_orient(points, weights))


def relative_angle(first: ArrayLike, second: ArrayLike) -> float:
    """The turn, in radians, that best carries the shape with PMs `second` onto the one with PMs `first`.

    It is the peak of the moments' correlation, and is steadier under noise than a difference of two PMA
    angles. It is 0 when the descriptors hold no direction.

    >>> round(relative_angle([1, 0, 0.3j, -0.1 + 0.1j], [1, 0, 0.3, 0.1414]), 4)
    0.7854
    """
    return turn_between(np.array(first, dtype=np.complex128), np.array(second, dtype=np.complex128))


@kernel
def turn_between(first: Complex, second: Complex) -> float:
    """`relative_angle`, for complex vectors."""
    terms = np.zeros(min(len(first), len(second), _USUAL_ORDERS), np.complex128)
    factorial = 1.0
    for k in range(2, len(terms)):
        factorial *= k
        terms[k] = first[k] * second[k].conjugate() * factorial
    angle, height = peak(terms)
    return angle if height > 1e-6 else 0.0


_GRID = np.arange(96) * (2 * np.pi / 96)
_COSINES = np.cos(np.outer(np.arange(_USUAL_ORDERS), _GRID))
_SINES = np.sin(np.outer(np.arange(_USUAL_ORDERS), _GRID))


@kernel
def peak(terms: Complex) -> tuple[float, float]:
    """The t that maximizes the sum of Re(terms[k] e^(-ikt)), and that sum. Takes up to 24 terms."""
    curve = np.zeros(len(_GRID))
    for k in range(len(terms)):
        for i in range(len(_GRID)):
            curve[i] += terms[k].real * _COSINES[k, i] + terms[k].imag * _SINES[k, i]
    # The grid can rank two close peaks wrongly, so each high one is refined.
    top, bottom = curve.max(), curve.min()
    best_angle, best = 0.0, -np.inf
    for i in range(len(_GRID)):
        if curve[i] < max(curve[i - 1], curve[(i + 1) % len(_GRID)], top - 0.1 * (top - bottom)):
            continue
        angle, height = _GRID[i], curve[i]
        for _ in range(4):  # Newton's method
            step, turn = cmath.exp(-1j * angle), 1 + 0j
            height = slope = bend = 0.0
            for k in range(len(terms)):
                term = terms[k] * turn
                height, slope, bend = height + term.real, slope + k * term.imag, bend + k * k * term.real
                turn *= step
            if bend > 0:
                angle += min(max(slope / bend, -_GRID[1]), _GRID[1])
        if height - 1e-9 * abs(height) > best:
            best_angle, best = angle, height
    return best_angle, best


@kernel
def _ranked_orders(means: Complex, slack: Real, log_sizes: Real, tolerance: float) -> tuple[Integers, int, int]:
    """The nonzero orders: those above `tolerance`, then the rest, each group by falling |M_k|.

    Also returns the size of the first group and its greatest common divisor.
    """
    keys = np.full(len(means), np.inf)
    nonzero = clear = fold = 0
    for k in range(2, len(means)):
        if slack[k] > _ROUNDING:
            nonzero += 1
            keys[k] = 1e-6 * k - log_sizes[k] + (0.0 if slack[k] > tolerance else 1e6)
        if slack[k] > tolerance:
            clear, fold = clear + 1, math.gcd(fold, k)
    return ascending(keys)[:nonzero], clear, fold


@kernel
def _choose_branch(
    angle: float, branches: int, partners: Integers, means: Complex, slack: Real, fold: int
) -> tuple[float, float]:
    """Of the angles `angle + 2 pi l / branches`, the one that puts a partner moment's phase in the interval I.

    The partner is the strongest one that is coprime (after dividing by `fold`). Without one, as among the
    orders 6, 10 and 15, several partners narrow the choice in turn. Also returns the smallest move of the
    points that could change the choice.
    """
    margin = np.inf
    coprime_only = False
    for m in partners:
        coprime_only |= math.gcd(branches, m) == fold
    for m in partners:
        left = math.gcd(branches, m)
        if left == branches or (coprime_only and left != fold):
            continue
        length = 2 * np.pi * left / branches
        nearest, chosen = np.inf, angle
        for branch in range(branches // left):
            candidate = angle + 2 * np.pi * branch / branches
            offset = abs(cmath.phase(means[m] * cmath.exp(-1j * (m * candidate + _INTERVAL_SHIFT * length))))
            if offset < nearest:
                nearest, chosen = offset, candidate
        margin = min(margin, slack[m] * math.sin(length / 2 - nearest))
        angle, branches = chosen, left
    return angle, margin


@kernel
def _spectrum(points: Complex, weights: Real, orders: int) -> tuple[Complex, Real, Real]:
    """For each order: a value with M_k's phase, the move that could cancel M_k, and log |M_k|."""
    means, sizes = power_means(points, weights, orders + 1)
    slack, log_sizes = np.zeros(orders + 1), np.zeros(orders + 1)
    log_factor = log_radius = math.log(radius_of(points))
    for k in range(2, orders + 1):
        log_factor += log_radius - math.log(k)
        slack[k] = abs(means[k]) / (k * sizes[k])
        log_sizes[k] = math.log(abs(means[k]) + 1e-300) + log_factor
    return means, slack, log_sizes


@kernel
def _orient(points: Complex, weights: Real) -> tuple[float, int, float]:
    for orders in (_USUAL_ORDERS, max(_USUAL_ORDERS, min(len(points), _MOST_ORDERS))):
        means, slack, log_sizes = _spectrum(points, weights, orders)
        ranked, clear, fold = _ranked_orders(means, slack, log_sizes, SYMMETRY_TOLERANCE)
        if fold == 1:
            break
    if len(ranked) == 0:
        farthest = points[0]
        for point in points:
            farthest = point if squared(point) > squared(farthest) else farthest
        return cmath.phase(farthest), 0, 0.0

    # Each pair gives an angle up to the fold. A round shape has only its strongest trace of a moment.
    period = fold if fold else ranked[0]
    mean, total, steadiness = 0j, 0.0, 0.0
    angle = np.nan
    for k in ranked[: max(clear, 1)]:
        weight = math.exp(4 * (log_sizes[k] - log_sizes[ranked[0]]))
        if weight < 1e-12:
            break
        pair_angle, margin = _choose_branch(cmath.phase(means[k]) / k, k, ranked[:clear], means, slack, period)
        angle = pair_angle if k == ranked[0] else angle
        mean += weight * cmath.exp(1j * period * pair_angle)
        total += weight
        steadiness += weight * min(margin, slack[k])
    if abs(mean) > 1e-3 * total:  # Otherwise the pairs cancel, and the strongest stands alone.
        angle = cmath.phase(mean) / period
    # A nearly symmetric shape's faint moments choose among its turns, so that its descriptor is invariant too.
    angle = _choose_branch(angle, period, ranked, means, slack, 1)[0]
    confidence = abs(mean) / total * (1 - math.exp(-steadiness / total / _STEADY)) if fold else 0.0
    return cmath.phase(cmath.exp(1j * angle)), fold, confidence
