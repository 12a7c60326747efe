"""Principal Moments, how many of them a shape needs, and the distance between two sets of them."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from shapedb.errors import InputError, UsageError
from shapedb.geometry.polygons import abs_squared
from shapedb.moments.normalization import weighted
from shapedb.shape import Complex, Real
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import full, kernel, short_kernel

# Near the ends of a float's range (1e-308 to 1e308), with room for one more step of arithmetic.
TINY = 1e-300
_HUGE = 1e300
# A power below this adds nothing to a mean, and is dropped before it turns denormal, which is slow.
_NEGLIGIBLE = 1e-200
# Six rows of this many floats take 24 KB, and so stay in the first-level cache.
_BLOCK = 512


def log_bound(k: float, n: int) -> float:
    """B(k) = (k/2 - 1) log n - log k!, the logarithm of `bound`.

    Args:
        k: The order, at least 2.
        n: The number of points.

    Returns:
        B(k), which stays finite where b(k) overflows.

    Raises:
        ValueError: `n` is not positive.

    >>> round(log_bound(4, 10), 4)
    -0.8755
    """
    return (k / 2 - 1) * math.log(n) - math.lgamma(k + 1)


def bound(k: float, n: int) -> float:
    """b(k) = n^(k/2 - 1) / k!, which |M_k| cannot exceed for n normalized points.

    Args:
        k: The order, at least 2.
        n: The number of points.

    Returns:
        b(k); infinite where it exceeds a float, which takes more than about 500,000 points.

    Raises:
        ValueError: `n` is not positive.

    >>> round(bound(4, 10), 4)
    0.4167
    """
    try:
        return math.exp(log_bound(k, n))
    except OverflowError:
        return math.inf


@lru_cache(maxsize=4096)
def bandwidth(n: int, p: float = 0.1) -> int:
    """k_B: the first order past the peak of b(k) with b(k) < p. The descriptor is M_0 .. M_(k_B - 1).

    Args:
        n: The number of points.
        p: The size below which a moment is left out. The default is the paper's.

    Returns:
        How many moments to keep.

    Raises:
        UsageError: `n` is below 2, or `p` is not between 0 and 1.

    >>> [bandwidth(n) for n in (7, 100, 512, 40000)]
    [6, 22, 55, 532]
    """
    if n < 2 or not 0 < p < 1:
        raise UsageError(f"k_B needs at least 2 points and 0 < p < 1, not n={n} and p={p}")
    k = max(2, math.isqrt(n))  # b(k) peaks near sqrt(n).
    while log_bound(k, n) >= math.log(p):
        k += 1
    return k


def principal_moments(points: ArrayLike, count: int | None = None, weights: ArrayLike | None = None) -> Complex:
    """M_0 .. M_(count - 1), where M_k is the weighted mean of z^k / k!. `count` defaults to k_B.

    The points are used as they are: `normalize` them first.

    Args:
        points: (N, 2) coordinates, or N complex numbers.
        count: How many moments, or None for `bandwidth(N)`.
        weights: The points' N masses, none negative. Equal by default.

    Returns:
        The complex moments, from order 0.

    Raises:
        InputError: The points or weights are malformed or not finite, or the moments overflow.
        UsageError: `count` is below 1.

    >>> principal_moments([(-1, 0), (1, 0)]).real
    array([1. , 0. , 0.5, 0. ])
    """
    z, masses = weighted(points, weights)
    if count is not None and count < 1:
        raise UsageError(f"count must be at least 1, not {count}")
    return moments_of(z, masses, count or bandwidth(max(2, len(z))))


def moments_of(points: Complex, weights: Real, count: int) -> Complex:
    """`principal_moments` without its checks, for complex points whose weights sum to 1."""
    moments = _moments(points, weights, count)
    if not np.isfinite(moments).all():
        raise InputError("a point lies so far from the rest that the moments overflow")
    return moments


def pm_distance(first: ArrayLike, second: ArrayLike) -> float:
    """sqrt(sum of |first[k] - second[k]|^2), the shorter descriptor padded with zeros.

    Args:
        first: One shape's PMs, from order 0.
        second: Another's, of any length.

    Returns:
        The Euclidean distance.

    >>> pm_distance([1, 0, 3], [1, 0, 0, 4j])
    5.0
    """
    return padded_distance(np.array(first, dtype=np.complex128), np.array(second, dtype=np.complex128))


@kernel
def _padded(moments: Complex, k: int) -> complex:
    """moments[k], or 0 past the end."""
    return moments[k] if k < len(moments) else 0j


@short_kernel
def padded_distance(first: Complex, second: Complex) -> float:
    """sqrt(sum of |first[k] - second[k]|^2): `pm_distance`, for complex vectors."""
    total = 0.0
    for k in range(max(len(first), len(second))):
        difference = _padded(first, k) - _padded(second, k)
        total += abs_squared(difference)
    if total < _HUGE:
        return math.sqrt(total)
    total = 0.0  # Far outliers give moments whose squares overflow.
    for k in range(max(len(first), len(second))):
        difference = _padded(first, k) - _padded(second, k)
        total = math.hypot(total, abs(difference))
    return total


@kernel
def radius_of(points: Complex) -> float:
    """max |z|, kept above 0 so that it can divide."""
    largest = TINY
    for point in points:
        largest = max(largest, abs_squared(point))
    return math.sqrt(largest)


@kernel
def power_means(points: Complex, weights: Real, count: int) -> tuple[Complex, Real]:
    """The means of u^k and of |u|^k for k < count, where u = z / max|z| cannot overflow."""
    inverse_radius = 1 / radius_of(points)
    means, sizes = zeros(count, np.complex128), zeros(count, np.float64)
    # u and its running power, each as real part, imaginary part and size.
    x = empty(_BLOCK, np.float64)
    y = empty(_BLOCK, np.float64)
    r = empty(_BLOCK, np.float64)
    power_x = empty(_BLOCK, np.float64)
    power_y = empty(_BLOCK, np.float64)
    power_r = empty(_BLOCK, np.float64)
    for start in range(0, len(points), _BLOCK):
        block = min(_BLOCK, len(points) - start)
        for i in range(block):
            x[i], y[i] = points[start + i].real * inverse_radius, points[start + i].imag * inverse_radius
            r[i] = math.sqrt(x[i] * x[i] + y[i] * y[i])
            power_x[i], power_y[i], power_r[i] = weights[start + i], 0.0, weights[start + i]
        for k in range(count):
            real = imag = size = 0.0
            for i in range(block):
                a, b, c = power_x[i], power_y[i], power_r[i]
                real, imag, size = real + a, imag + b, size + c
                keep = 1.0 if c > _NEGLIGIBLE else 0.0
                power_x[i] = keep * (a * x[i] - b * y[i])
                power_y[i] = keep * (a * y[i] + b * x[i])
                power_r[i] = keep * c * r[i]
            means[k] += complex(real, imag)
            sizes[k] += size
    return means, sizes


@short_kernel
def _moments(points: Complex, weights: Real, count: int) -> Complex:
    """M_k = (sum of w u^k) radius^k / k! for k < count, where u = z / radius."""
    radius = radius_of(points)
    factors = full(count, 1.0)  # radius^k / k!, by recurrence
    needed = 1
    while needed < count and factors[needed - 1] > TINY:
        factors[needed] = factors[needed - 1] * (radius / needed)
        needed += 1
    means = power_means(points, weights, needed)[0]
    moments = zeros(count, np.complex128)
    for k in range(needed):
        moments[k] = means[k] * factors[k]
    return moments
