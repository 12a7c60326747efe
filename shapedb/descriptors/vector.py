"""The vector of the `fast` method, which no translation, scaling, rotation or reflection changes."""

from typing import NamedTuple

import cv2
import numpy as np

from shapedb.descriptors.direction_moments import INVARIANTS, Directions, invariants
from shapedb.descriptors.ring_moments import RINGS, region_moments
from shapedb.descriptors.silhouette import POINTS
from shapedb.geometry.polygons import abs_squared, perimeter, repeated
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel, short_kernel

# A span is half the length of a chord, in points of the silhouette. The long ones are 2, 4, ... 64.
_LONG_SPANS = 6
_QUANTILES = (np.array([0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97]) * (POINTS - 1)).round().astype(int)
_HARMONICS = 12
# The margin's serration is summed in bands of half an octave, between these harmonics.
_BANDS = np.array([8, 12, 17, 24, 34, 48, 67, 93, POINTS // 2 + 1])
_ORDERS = 13
# Order 0 says how much lies at each radius. Nothing else tells an annulus from a disc, so it weighs more.
_ORDER_WEIGHTS = np.array([6.0] + [1.0] * (_ORDERS - 1))
# This is added before a square root, which would otherwise amplify the slightest departure from a symmetry.
_FLOOR = 0.0005


class Block(NamedTuple):
    """A group of the vector's components that measure one thing."""

    size: int
    weight: float
    #: The block's median squared distance between two silhouettes, from scripts/fit_scales.py. It is a constant, so
    #: that a distance does not depend on the collection.
    median: float


BLOCKS = {
    "bends": Block(42, 1.0, 0.284),
    "whitened bends": Block(42, 0.5, 0.279),
    "chords": Block(72, 0.78, 0.593),
    "radii": Block(12, 0.36, 0.113),
    "margin": Block(8, 0.2, 0.0223),
    "region": Block(_ORDERS * RINGS, 0.73, 1.09),
    "layout": Block(INVARIANTS, 0.33, 1.7),
}
SCALES = np.concatenate([np.full(block.size, (block.weight / block.median) ** 0.5) for block in BLOCKS.values()])
DIMENSIONS = len(SCALES)
#: The columns of the layout block, which describes the whole shape. The other blocks describe the simplified shape.
LAYOUT = slice(DIMENSIONS - INVARIANTS, DIMENSIONS)


@kernel
def measurements(
    ring: Complex, whitened_ring: Complex, uncracked: Complex, points: Complex, offsets: Integers, signs: Real
) -> tuple[Real, Real, Complex]:
    """What `vector` needs of a simplified shape: the bends and signals of `_profiles`, and its region's moments.

    Args:
        ring: Its silhouette, as POINTS normalized points.
        whitened_ring: That ring after whitening.
        uncracked: That ring with its cracks bridged.
        points, offsets, signs: Its outlines, as for `region_moments`.
    """
    bends, signals = empty((2 * _LONG_SPANS, POINTS), np.float64), empty((_LONG_SPANS + 2, POINTS), np.float64)
    _profiles(ring, whitened_ring, uncracked, bends, signals)
    return bends, signals, region_moments(points, offsets, signs, _ORDERS)


def vector(bends: Real, signals: Real, region: Complex, directions: Directions) -> Real:
    """A shape's vector of DIMENSIONS numbers, from its `measurements` and the whole shape's direction moments."""
    bends.sort()
    # OpenCV's transform has half the overhead of NumPy's.
    spectra = cv2.dft(signals, flags=cv2.DFT_ROWS | cv2.DFT_SCALE | cv2.DFT_COMPLEX_OUTPUT)
    return _assemble(bends, spectra.view(np.complex128).reshape(signals.shape), region, directions)


@kernel
def _profiles(ring: Complex, whitened_ring: Complex, uncracked: Complex, bends: Real, signals: Real) -> None:
    """Fill two arrays with functions along the silhouette, one in each row.

    `bends` gets the bends over the long spans, of the ring and then of the whitened ring. `signals` gets the ring's
    chords over those spans, the radius of the uncracked ring, and twice the bend over the shortest span.
    """
    unused = empty(POINTS, np.float64)
    for which in range(2):
        source = whitened_ring if which else ring
        thrice, step = repeated(source, 3), perimeter(source) / POINTS
        for row in range(which, _LONG_SPANS + 1):
            own_bends = bends[which * _LONG_SPANS + row - 1] if row else signals[-1]
            _chords(thrice, 1 << row, step, own_bends, signals[row - 1] if row and not which else unused)
    for i in range(POINTS):
        signals[-2, i] = np.sqrt(abs_squared(uncracked[i]))
        signals[-1, i] *= 2


@kernel
def _chords(thrice: Complex, span: int, step: float, bends: Real, chords: Real) -> None:
    """Fill in each point's height over a chord, as a share of the arc; and that chord's length.

    For the point i, the chord runs from point i - span to point i + span. `thrice` is the ring three times over, and
    `step` the length of an edge.
    """
    before, after = thrice[POINTS - span :], thrice[POINTS + span :]
    for i in range(POINTS):
        chord = after[i] - before[i]
        length = np.sqrt(abs_squared(chord))
        height = ((thrice[i] - before[i]) * chord.conjugate()).imag / (length if length > 1e-3 else 1e-3)
        bends[i], chords[i] = height / (2 * span * step), length


@short_kernel
def _assemble(sorted_bends: Real, spectra: Complex, region: Complex, directions: Directions) -> Real:
    """Join the blocks, and scale them. Square roots stop the few large magnitudes from deciding alone."""
    result, at = empty(DIMENSIONS, np.float64), 0
    for row in range(len(sorted_bends)):
        for quantile in _QUANTILES:
            result[at] = sorted_bends[row, quantile]
            at += 1
    for row in range(len(spectra) - 1):
        for k in range(_HARMONICS):
            result[at] = np.sqrt(np.sqrt(abs_squared(spectra[row, k])) + _FLOOR)
            at += 1
    for band in range(len(_BANDS) - 1):
        energy = 0.0
        for k in range(_BANDS[band], _BANDS[band + 1]):
            energy += abs_squared(spectra[-1, k])
        result[at] = np.sqrt(np.sqrt(energy))
        at += 1
    for order in range(_ORDERS):
        for ring in range(RINGS):
            result[at] = np.sqrt((np.sqrt(abs_squared(region[order, ring])) + _FLOOR) * _ORDER_WEIGHTS[order])
            at += 1
    layout = invariants(directions)
    for i in range(DIMENSIONS):
        result[i] = (result[i] if i < at else layout[i - at]) * SCALES[i]
    return result
