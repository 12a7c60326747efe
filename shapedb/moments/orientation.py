"""Principal Moment Analysis (PMA). docs/method.md says where and why this departs from the paper."""

import cmath
import math
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from shapedb.errors import UsageError
from shapedb.geometry.polygons import abs_squared, phasor_of
from shapedb.moments.normalization import standardize, weighted
from shapedb.moments.paper_rule import Scaling, paper_orientation
from shapedb.moments.principal import TINY, power_means, radius_of
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import zeros
from shapedb.support.compiled import argsort, extremes, full, kernel, short_kernel

# Moving the points by a share e of their radius changes the power sum mu_k by up to k * e * sum |z|^k. The e that could
# cancel a moment is called its margin. A moment with a smaller margin than this does not count against a symmetry.
SYMMETRY_TOLERANCE = 0.003
# A moment with a smaller margin than this is rounding error, and has no phase.
_ROUNDING = 1e-10
# The orders that are tried first, a few more than the paper's 20. If they show a symmetry, more are tried.
_USUAL_ORDERS = 24
# No higher order is tried, to bound the time. So a regular polygon with more sides counts as round.
_MOST_ORDERS = 256
# This times k is subtracted from log |M_k|, so that of two equal moments the lower order leads, whatever the rounding.
_ORDER_TIE = 1e-6
# This exceeds any log |M_k|, so that every insignificant order ranks after every significant one.
_FAINT_LAST = 1e6
# A pair of orders weighs |M_k| to this power. The strongest then dominates, but the angle stays continuous when a
# second overtakes it.
_WEIGHT_POWER = 4
# A pair with less of the leader's weight cannot move the angle.
_LEAST_WEIGHT = 1e-12
# Pairs whose mean is below this share of their weight have cancelled, and its phase is noise.
_CANCELLED = 1e-3
# Round shapes have a correlation below this, which gives no direction.
_FLAT = 1e-6
# The grid can rank two close peaks wrongly, so each within this share of the range from the top is refined.
_NEAR_TOP = 0.1
# Newton's method doubles the right digits at each step, and starts within a cell of the grid.
_NEWTON_STEPS = 4
# Peaks closer in height than this share are a symmetric shape's equal ones, and the first is kept.
_PEAK_TIE = 1e-9
# The centre of the paper's interval I, as a share of its length. At 0, a mirror-symmetric shape would land on the
# interval's end.
_INTERVAL_SHIFT = 0.127
# An angle with this margin has a confidence of 1 - 1/e.
_STABLE_MARGIN = 0.02


class Orientation(NamedTuple):
    """What PMA finds.

    Attributes:
        angle: Radians in [-pi, pi]. Rotating the shape by `-angle` sets it upright.
        fold: How many rotations map the shape onto itself; 0 for a round shape, which every rotation does.
        confidence: From 0, where the slightest noise changes the angle (up to the fold), to 1.
    """

    angle: float
    fold: int
    confidence: float


def orient(
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    rule: Literal["shapedb", "paper"] = "shapedb",
    scaling: Scaling = "printed",
) -> Orientation:
    """The PMA orientation of (N, 2) or N complex points, which need not be normalized.

    Rotating the points adds the same rotation to the angle, up to a multiple of 2 pi / fold.

    Args:
        points: (N, 2) coordinates, or N complex numbers.
        weights: The points' N masses, none negative. Equal by default.
        rule: "shapedb", or "paper" for the paper's PMA, which is there for comparison. Its
            confidence is only the agreement of its pairs, and says nothing of noise. Where it has no
            answer, its angle and confidence are 0.
        scaling: For the paper's rule, what the power sum mu_k is divided by. "printed" is |mu_k|^k, which is probably
            a misprint. The paper's two alternatives are "pm", N k!, and "appendix", sqrt(N k!).

    Returns:
        The angle in radians, the fold and the confidence.

    Raises:
        InputError: The points or weights are malformed or not finite, or fewer than two points are distinct.
        UsageError: The rule or the scaling is unknown, or a scaling is given for shapedb's rule.

    >>> angle, fold, _ = orient(np.exp(2j * np.pi * np.arange(5) / 5 + 0.1j))
    >>> round(angle % (2 * np.pi / fold), 6), fold
    (0.1, 5)
    >>> orient([(4, 0), (-1, 0), (-3, 0)], rule="paper").fold
    1
    """
    if rule not in ("shapedb", "paper"):
        raise UsageError(f"rule must be 'shapedb' or 'paper', not {rule!r}")
    if scaling not in get_args(Scaling):
        raise UsageError(f"scaling must be 'printed', 'pm' or 'appendix', not {scaling!r}")
    if scaling != "printed" and rule != "paper":
        raise UsageError("scaling applies only to rule='paper'")
    z, masses = weighted(points, weights)
    normalized = standardize(z, masses).points
    if rule == "paper":
        # The paper takes sums, not means, and its threshold depends on their size.
        total = len(z) if weights is None else np.asarray(weights, dtype=np.float64).sum()
        return Orientation(*paper_orientation(normalized, masses * total, scaling))
    return orientation_of(normalized, masses)


def orientation_of(points: Complex, weights: Real) -> Orientation:
    """`orient` without its checks, for normalized complex points whose weights sum to 1."""
    return Orientation(*_orient(points, weights))


def relative_angle(first: ArrayLike, second: ArrayLike) -> float:
    """The rotation, in radians, that best maps the shape with PMs `second` onto the one with PMs `first`.

    It is the peak of the moments' correlation, and is steadier under noise than a difference of two PMA
    angles. It is 0 when the descriptors hold no direction.

    Args:
        first: The PMs of the shape to reach, from order 0.
        second: The PMs of the shape to rotate. Orders 2 to 23 that both have are used.

    Returns:
        The counter-clockwise rotation, in radians, up to multiples of 2 pi.

    >>> round(relative_angle([1, 0, 0.3j, -0.1 + 0.1j], [1, 0, 0.3, 0.1414]), 4)
    0.7854
    """
    return rotation_between(np.array(first, dtype=np.complex128), np.array(second, dtype=np.complex128))


@short_kernel
def rotation_between(first: Complex, second: Complex) -> float:
    """The kernel of `relative_angle`: the t that maximizes the sum of k! Re(first[k] conj(second[k]) e^(-ikt))."""
    terms = zeros(min(len(first), len(second), _USUAL_ORDERS), np.complex128)
    factorial = 1.0
    for k in range(2, len(terms)):
        factorial *= k
        terms[k] = first[k] * second[k].conjugate() * factorial
    angle, height = correlation_peak(terms)
    return angle if height > _FLAT else 0.0


# Four samples to each wave of the highest order, so that no peak falls between two.
_GRID_SIZE = 4 * _USUAL_ORDERS
_GRID = np.arange(_GRID_SIZE) * (2 * np.pi / _GRID_SIZE)
_COSINES = np.cos(np.outer(np.arange(_USUAL_ORDERS), _GRID))
_SINES = np.sin(np.outer(np.arange(_USUAL_ORDERS), _GRID))


@kernel
def correlation_peak_or_zero(terms: Complex, upright: bool) -> tuple[float, float]:
    """`correlation_peak`, or with `upright` the angle 0 and the correlation there."""
    if not upright:
        return correlation_peak(terms)
    height = 0.0
    for term in terms:
        height += term.real
    return 0.0, height


@kernel
def correlation_peak(terms: Complex) -> tuple[float, float]:
    """Maximize the sum of Re(terms[k] e^(-ikt)) over t, by a grid search and Newton's method.

    It takes up to 24 complex terms, and returns t in radians and the maximum.
    """
    curve = zeros(len(_GRID), np.float64)
    for k in range(len(terms)):
        for i in range(len(_GRID)):
            curve[i] += terms[k].real * _COSINES[k, i] + terms[k].imag * _SINES[k, i]
    bottom, top = extremes(curve)
    best_angle, best = 0.0, -np.inf
    for i in range(len(_GRID)):
        if curve[i] < max(max(curve[i - 1], curve[(i + 1) % len(_GRID)]), top - _NEAR_TOP * (top - bottom)):
            continue
        angle, height = _GRID[i], curve[i]
        for _ in range(_NEWTON_STEPS):
            step, phasor = phasor_of(-angle), 1 + 0j
            height = slope = curvature = 0.0
            for k in range(len(terms)):
                term = terms[k] * phasor
                height += term.real
                slope += k * term.imag
                curvature += k * k * term.real
                phasor *= step
            if curvature > 0:
                angle += min(max(slope / curvature, -_GRID[1]), _GRID[1])
        if height - _PEAK_TIE * abs(height) > best:
            best_angle, best = angle, height
    return best_angle, best


@kernel
def _ranked_orders(means: Complex, margins: Real, log_sizes: Real, tolerance: float) -> tuple[Integers, int, int]:
    """The nonzero orders: those above `tolerance`, then the rest, each group by falling |M_k|.

    Also returns the size of the first group and its greatest common divisor.
    """
    keys = full(len(means), np.inf)
    nonzero = significant = fold = 0
    for k in range(2, len(means)):
        if margins[k] > _ROUNDING:
            nonzero += 1
            penalty = 0.0 if margins[k] > tolerance else _FAINT_LAST
            keys[k] = _ORDER_TIE * k - log_sizes[k] + penalty
        if margins[k] > tolerance:
            significant, fold = significant + 1, math.gcd(fold, k)
    return argsort(keys)[:nonzero], significant, fold


@kernel
def _choose_branch(
    angle: float, branches: int, partners: Integers, means: Complex, margins: Real, fold: int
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
        remaining = math.gcd(branches, m)
        if remaining == branches or (coprime_only and remaining != fold):
            continue
        length = 2 * np.pi * remaining / branches
        nearest, chosen = np.inf, angle
        for branch in range(branches // remaining):
            candidate = angle + 2 * np.pi * branch / branches
            offset = abs(cmath.phase(means[m] * phasor_of(-(m * candidate + _INTERVAL_SHIFT * length))))
            if offset < nearest:
                nearest, chosen = offset, candidate
        margin = min(margin, margins[m] * math.sin(length / 2 - nearest))
        angle, branches = chosen, remaining
    return angle, margin


@kernel
def _spectrum(points: Complex, weights: Real, orders: int) -> tuple[Complex, Real, Real]:
    """For each order k up to `orders`: the mean m of u^k, its margin |m| / (k mean of |u|^k), and log |M_k|.

    Here u = z / max |z|, so m has the phase of M_k.
    """
    means, sizes = power_means(points, weights, orders + 1)
    margins, log_sizes = zeros(orders + 1, np.float64), zeros(orders + 1, np.float64)
    log_factor = log_radius = math.log(radius_of(points))
    for k in range(2, orders + 1):
        log_factor += log_radius - math.log(k)
        margins[k] = abs(means[k]) / (k * sizes[k])
        log_sizes[k] = math.log(abs(means[k]) + TINY) + log_factor
    return means, margins, log_sizes


@short_kernel
def _orient(points: Complex, weights: Real) -> tuple[float, int, float]:
    """angle = arg(sum of |M_k|^4 e^(i fold theta_k)) / fold, where theta_k is the chosen branch of arg(M_k) / k.

    Also returns the fold, and the confidence: the pairs' agreement times 1 - exp(-margin / _STEADY).
    """
    for orders in (_USUAL_ORDERS, max(_USUAL_ORDERS, min(len(points), _MOST_ORDERS))):
        means, margins, log_sizes = _spectrum(points, weights, orders)
        ranked, significant, fold = _ranked_orders(means, margins, log_sizes, SYMMETRY_TOLERANCE)
        if fold == 1:
            break
    if len(ranked) == 0:
        farthest = points[0]
        for point in points:
            farthest = point if abs_squared(point) > abs_squared(farthest) else farthest
        return cmath.phase(farthest), 0, 0.0

    # Each pair of orders gives an angle, up to the fold. A round shape has no significant moment, so its strongest
    # faint one is used.
    period = fold if fold else ranked[0]
    mean, total, stability = 0j, 0.0, 0.0
    angle = np.nan
    for k in ranked[: max(significant, 1)]:
        weight = math.exp(_WEIGHT_POWER * (log_sizes[k] - log_sizes[ranked[0]]))
        if weight < _LEAST_WEIGHT:
            break
        pair_angle, margin = _choose_branch(cmath.phase(means[k]) / k, k, ranked[:significant], means, margins, period)
        angle = pair_angle if k == ranked[0] else angle
        mean += weight * phasor_of(period * pair_angle)
        total += weight
        stability += weight * min(margin, margins[k])
    if abs(mean) > _CANCELLED * total:  # Otherwise the pairs cancel, and the strongest stands alone.
        angle = cmath.phase(mean) / period
    # A nearly symmetric shape has several candidate angles. Its faint moments choose one, so that its descriptor is
    # invariant too.
    angle = _choose_branch(angle, period, ranked, means, margins, 1)[0]
    confidence = abs(mean) / total * (1 - math.exp(-stability / total / _STABLE_MARGIN)) if fold else 0.0
    return cmath.phase(phasor_of(angle)), fold, confidence
