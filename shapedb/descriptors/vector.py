"""The `fast` method: one vector that position, size, rotation and mirroring leave unchanged."""

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.rings import RINGS, edge_moments, region_moments
from shapedb.descriptors.silhouette import POINTS, perimeter
from shapedb.moments.sampling import squared
from shapedb.shape import Complex, Real
from shapedb.support.compiled import kernel

_SPANS = (1, 2, 4, 8, 16, 32, 64)
_QUANTILES = (np.array([0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97]) * (POINTS - 1)).round().astype(int)
_HARMONICS = 12
_BANDS = np.array([8, 12, 17, 24, 34, 48, 67, 93])
_ORDERS = 13
# Order 0 is how much lies at each radius: all that tells a ring from a disc.
_ORDER_WEIGHTS = np.array([6.0] + [1.0] * (_ORDERS - 1))[:, None]
# Keeps the square root from blowing up the slightest departure from a symmetry.
_FLOOR = 0.0005
# For each block: its size, its weight, and its typical squared distance between unrelated shapes.
# These are constants, so that a distance never depends on the collection.
_BLOCKS = {
    "bends": (42, 1.0, 0.283),
    "unskewed bends": (42, 0.5, 0.280),
    "chords": (72, 0.8, 0.609),
    "radii": (12, 0.3, 0.094),
    "margin": (8, 0.2, 0.0228),
    "region": (_ORDERS * RINGS, 0.6, 0.894),
    "edges": (_ORDERS * RINGS, 0.2, 1.22),
}
_SCALES = np.concatenate([np.full(size, (weight / usual) ** 0.5) for size, weight, usual in _BLOCKS.values()])
DIMENSIONS = len(_SCALES)


def vector(
    geometry: Geometry, signs: Real, outer: Complex, ring: Complex, unskewed: Complex, uncracked: Complex
) -> NDArray[np.float64]:
    """The vector of a shape, given its silhouette `outer` and three variants of POINTS points each."""
    bends, chords = _chords(ring)
    sorted_bends = np.sort(np.concatenate([bends[1:], _chords(unskewed)[0][1:]]))
    spectra = np.abs(np.fft.rfft(np.concatenate([chords[1:], [np.abs(uncracked), 2 * bends[0]]]), norm="forward"))
    if geometry.loose:
        region = region_moments(outer, np.array([0, len(outer)]), np.ones(1), _ORDERS)
    else:
        region = region_moments(geometry.points, geometry.offsets, signs, _ORDERS)
    magnitudes = [
        spectra[:-1, :_HARMONICS].ravel() + _FLOOR,
        np.sqrt(np.add.reduceat(spectra[-1] ** 2, _BANDS)),
        ((np.abs(region) + _FLOOR) * _ORDER_WEIGHTS).ravel(),
        ((np.abs(edge_moments(geometry.points, geometry.weights, _ORDERS)) + _FLOOR) * _ORDER_WEIGHTS).ravel(),
    ]
    # Square roots stop the few large magnitudes from deciding alone.
    blocks = np.concatenate([sorted_bends[:, _QUANTILES].ravel(), np.sqrt(np.concatenate(magnitudes))])
    return np.asarray(blocks * _SCALES)


@kernel
def _chords(ring: Complex) -> tuple[Real, Real]:
    """For each span and point: the point's height over the chord, as a share of the arc; the chord's length."""
    count = len(ring)
    step = perimeter(ring) / count
    thrice = np.concatenate((ring, ring, ring))
    bends, chords = np.empty((len(_SPANS), count)), np.empty((len(_SPANS), count))
    for row, span in enumerate(_SPANS):
        before, after = thrice[count - span :], thrice[count + span :]
        for i in range(count):
            chord = after[i] - before[i]
            chords[row, i] = np.sqrt(squared(chord))
            height = ((ring[i] - before[i]) * chord.conjugate()).imag / max(chords[row, i], 1e-3)
            bends[row, i] = height / (2 * span * step)
    return bends, chords
