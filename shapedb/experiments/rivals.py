"""The earlier ways to orient normalized points, which the paper argues against. None means no answer."""

import math

import numpy as np

from shapedb.shape import Complex

_ZERO = 1e-9
_ORDERS = range(1, 21)


def principal_axis(points: Complex) -> float:
    """PCA: the direction of greatest variance, which cannot tell an axis's two ends apart."""
    return float(np.angle(np.sum(points**2)) / 2)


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
    candidates = (np.angle(moments[first]) + 2 * np.pi * np.arange(first)) / first
    partner = min(orders, key=lambda q: math.gcd(first, q))
    return float(candidates[np.cos(np.angle(moments[partner]) - partner * candidates - 0.1).argmax()])
