"""The analytic signature (ANSIG) on the unit circle, whose Fourier coefficients are the PMs."""

import numpy as np
from numpy.typing import ArrayLike

from shapedb.moments.normalization import weighted
from shapedb.shape import Complex


def ansig(points: ArrayLike, samples: int = 512, weights: ArrayLike | None = None) -> Complex:
    """The mean of exp(z e^(it)) over normalized points, at t = 2 pi j / samples for each j.

    >>> ansig([(-1, 0), (1, 0)], 4).real.round(4)  # cosh 1 and cos 1
    array([1.5431, 0.5403, 1.5431, 0.5403])
    """
    z, masses = weighted(points, weights)
    turns = np.exp(2j * np.pi * np.arange(samples) / samples)
    return np.array([masses @ np.exp(z * turn) for turn in turns])


def ansig_from_moments(moments: ArrayLike, samples: int = 512) -> Complex:
    """The same samples, summed from the PMs M_0, M_1, ... Any number of samples works."""
    terms = np.asarray(moments, dtype=np.complex128)
    aliased = np.pad(terms, (0, -len(terms) % samples)).reshape(-1, samples).sum(axis=0)
    return np.fft.ifft(aliased, norm="forward")


def resample_ansig(signature: ArrayLike, samples: int) -> Complex:
    """Interpolate an ANSIG to `samples` samples. Its spectrum is one-sided, so k_B samples are enough."""
    return ansig_from_moments(np.fft.fft(np.asarray(signature), norm="forward"), samples)


def ansig_distance(first: ArrayLike, second: ArrayLike) -> float:
    """The RMS difference of two ANSIGs of any lengths. By Parseval it is the `pm_distance` of their PMs.

    The longer length serves as the common rate; the paper's least common multiple gives the same value.
    """
    samples = max(np.size(first), np.size(second))
    gap = resample_ansig(first, samples) - resample_ansig(second, samples)
    return float(np.sqrt(np.mean(np.abs(gap) ** 2)))
