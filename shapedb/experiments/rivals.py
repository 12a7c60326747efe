"""The earlier ways to orient normalized points, which the paper argues against. None means no answer."""

import math

import numpy as np

from shapedb.shape import Complex

# A sum below this share of its terms is rounding error.
_ZERO = 1e-9
# Radians that keep a mirror-symmetric shape's candidates from tying.
_OFF_AXIS = 0.1
# As many as the paper's PMA takes.
_ORDERS = range(1, 21)


def principal_axis(points: Complex) -> float:
    """PCA: the direction of greatest variance, which cannot tell an axis's two ends apart. 0 if there is none."""
    moment = np.sum(points**2)
    return float(np.angle(moment) / 2) if abs(moment) > _ZERO * len(points) else 0.0


def complex_moment_angle(points: Complex, fold: int) -> float | None:
    """Abu-Mostafa and Psaltis (1985): the phase of the first C_(q + fold, q) that is not zero."""
    for q in range(len(_ORDERS)):
        terms = points ** (q + fold) * points.conj() ** q
        if abs(terms.sum()) > _ZERO * np.abs(terms).sum():
            return float(np.angle(terms.sum()) / fold)
    return None


def generalized_moment_angle(points: Complex, p: int = 1) -> float | None:
    """After Shen and Ip (1997): the first nonzero GC_pq gives q candidates, and later ones choose among them."""
    moments = {q: np.sum(np.abs(points) ** p * np.exp(1j * q * np.angle(points))) for q in _ORDERS}
    orders = [q for q in _ORDERS if abs(moments[q]) > _ZERO * np.sum(np.abs(points) ** p)]
    if not orders:
        return None
    first = orders[0]
    partner = min(orders, key=lambda q: math.gcd(first, q))
    # Candidates that the partner cannot tell apart would tie, and rounding would choose. The first stands for them.
    distinct = first // math.gcd(first, partner)
    candidates = (np.angle(moments[first]) + 2 * np.pi * np.arange(distinct)) / first
    return float(candidates[np.cos(np.angle(moments[partner]) - partner * candidates - _OFF_AXIS).argmax()])
