"""The `pm` method over many descriptors at once, and the prefix of them that an index holds."""

import cmath
from collections.abc import Sequence

import numpy as np

from shapedb.moments.principal import padded_distance
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.compiled import kernel

# M_0 is 1 and M_1 is 0 for every shape, so the index holds M_2 .. M_9.
_FIRST, _COUNT = 2, 8
DIMENSIONS = 2 * _COUNT
# Squares must fit a float32. Clipping never lengthens a distance, so the prefix's stays a lower bound.
_LARGEST = 1e15


def as_moments(blob: bytes) -> Complex:
    return np.frombuffer(blob, "<c16").astype(np.complex128)


def prefixes(blobs: Sequence[bytes]) -> Singles:
    """Vectors whose distances are lower bounds of the zero-padded ones."""
    joined = b"".join(blob[16 * _FIRST : 16 * (_FIRST + _COUNT)].ljust(16 * _COUNT, b"\0") for blob in blobs)
    return np.frombuffer(joined, "<f8").clip(-_LARGEST, _LARGEST).astype(np.float32).reshape(-1, DIMENSIONS)


def pm_distances(blobs: Sequence[bytes], first: Integers, second: Integers, angles: Real | None) -> Real:
    """The distances between pairs of descriptors; with `angles`, as the shapes lay before PMA."""
    moments = as_moments(b"".join(blobs))
    offsets = np.cumsum([0, *map(len, blobs)]) // 16
    if angles is not None:
        _turn(moments, offsets, angles)
    return _distances(moments, offsets, first, second)


@kernel
def _turn(moments: Complex, offsets: Integers, angles: Real) -> None:
    for shape in range(len(angles)):
        step, turn = cmath.exp(1j * angles[shape]), 1 + 0j
        for i in range(offsets[shape], offsets[shape + 1]):
            moments[i] *= turn
            turn *= step


@kernel
def _distances(moments: Complex, offsets: Integers, first: Integers, second: Integers) -> Real:
    distances = np.empty(len(first))
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        distances[pair] = padded_distance(moments[offsets[a] : offsets[a + 1]], moments[offsets[b] : offsets[b + 1]])
    return distances
