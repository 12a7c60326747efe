"""Principal Moments, how many of them a shape needs, and the distance between two sets of them."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from shapedb.errors import InputError, UsageError
from shapedb.moments.normalization import weighted
from shapedb.moments.sampling import squared
from shapedb.shape import Complex, Real
from shapedb.support.compiled import kernel


def log_bound(k: float, n: int) -> float:
    """B(k), the logarithm of the bound b(k) = n^(k/2 - 1) / k! on |M_k| for n normalized points, k >= 2."""
    return (k / 2 - 1) * math.log(n) - math.lgamma(k + 1)


def bound(k: float, n: int) -> float:
    """b(k); infinite where it exceeds a float, which takes more than about 500,000 points.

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

    >>> [bandwidth(n) for n in (7, 100, 512, 40000)]
    [6, 22, 55, 532]
    """
    if n < 2 or not 0 < p < 1:
        raise UsageError(f"k_B needs at least 2 points and 0 < p < 1, not n={n} and p={p}")
    k = max(2, math.isqrt(n))
    while log_bound(k, n) >= math.log(p):
        k += 1
    return k


def principal_moments(points: ArrayLike, count: int | None = None, weights: ArrayLike | None = None) -> Complex:
    """M_0 .. M_(count - 1), where M_k is the weighted mean of z^k / k!. `count` defaults to k_B.

    The points are used as they are: `normalize` them first.

    >>> principal_moments([(-1, 0), (1, 0)]).real
    array([1. , 0. , 0.5, 0. ])
    """
    z, masses = weighted(points, weights)
    if count is not None and count < 1:
        raise UsageError(f"count must be at least 1, not {count}")
    return moments_of(z, masses, count or bandwidth(max(2, len(z))))


def moments_of(points: Complex, weights: Real, count: int) -> Complex:
    """`principal_moments`, for the output of `weighted`."""
    moments = _moments(points, weights, count)
    if not np.isfinite(moments).all():
        raise InputError("a point lies so far from the rest that the moments overflow")
    return moments


def pm_distance(first: ArrayLike, second: ArrayLike) -> float:
    """The Euclidean distance between two descriptors, the shorter padded with zeros.

    >>> pm_distance([1, 0, 3], [1, 0, 0, 4j])
    5.0
    """
    return padded_distance(np.array(first, dtype=np.complex128), np.array(second, dtype=np.complex128))


@kernel
def padded_distance(first: Complex, second: Complex) -> float:
    """`pm_distance`, for complex vectors."""
    total = 0.0
    for k in range(max(len(first), len(second))):
        gap = (first[k] if k < len(first) else 0j) - (second[k] if k < len(second) else 0j)
        total += squared(gap)
    if total < 1e300:
        return math.sqrt(total)
    total = 0.0  # Far outliers give moments whose squares overflow.
    for k in range(max(len(first), len(second))):
        gap = (first[k] if k < len(first) else 0j) - (second[k] if k < len(second) else 0j)
        total = math.hypot(total, abs(gap))
    return total


@kernel
def radius_of(points: Complex) -> float:
    """The distance from the origin to the farthest point."""
    largest = 1e-300
    for point in points:
        largest = max(largest, squared(point))
    return math.sqrt(largest)


@kernel
def power_means(points: Complex, weights: Real, count: int) -> tuple[Complex, Real]:
    """The means of u^k and of |u|^k for k < count, where u = z / max|z| cannot overflow."""
    shrink = 1 / radius_of(points)
    means, sizes = np.zeros(count, np.complex128), np.zeros(count)
    # Rows: u and its running power, as real part, imaginary part and size. A block stays in the cache.
    x, y, r, power_x, power_y, power_r = (
        np.empty(512), np.empty(512), np.empty(512), np.empty(512), np.empty(512), np.empty(512)
    )  # fmt: skip
    for start in range(0, len(points), 512):
        block = min(512, len(points) - start)
        for i in range(block):
            x[i], y[i] = points[start + i].real * shrink, points[start + i].imag * shrink
            r[i] = math.sqrt(x[i] * x[i] + y[i] * y[i])
            power_x[i], power_y[i], power_r[i] = weights[start + i], 0.0, weights[start + i]
        for k in range(count):
            real = imag = size = 0.0
            for i in range(block):
                a, b, c = power_x[i], power_y[i], power_r[i]
                real, imag, size = real + a, imag + b, size + c
                keep = 1.0 if c > 1e-200 else 0.0  # Denormal numbers are slow.
                power_x[i] = keep * (a * x[i] - b * y[i])
                power_y[i] = keep * (a * y[i] + b * x[i])
                power_r[i] = keep * c * r[i]
            means[k] += complex(real, imag)
            sizes[k] += size
    return means, sizes


@kernel
def _moments(points: Complex, weights: Real, count: int) -> Complex:
    radius = radius_of(points)
    factors = np.ones(count)  # radius^k / k!, by recurrence
    needed = 1
    while needed < count and factors[needed - 1] > 1e-300:
        factors[needed] = factors[needed - 1] * (radius / needed)
        needed += 1
    means = power_means(points, weights, needed)[0]
    moments = np.zeros(count, np.complex128)
    for k in range(needed):
        moments[k] = means[k] * factors[k]
    return moments
