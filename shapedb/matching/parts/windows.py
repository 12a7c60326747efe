"""Windows: segments of a curve, each described by a short vector that no translation, scaling or rotation changes.

The vector is the segment's discrete cosine transform, divided by its first term.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from shapedb.geometry.polygons import abs_squared
from shapedb.matching.parts.contours import Contours
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

_POINTS = 20
# FAISS compares 16 dimensions several times faster than 12 or 14.
_TERMS = 9
DIMENSIONS = 2 * (_TERMS - 1)
# Cosines are nearly the principal components of smooth curves, and need no training. Row k - 1 is term k.
_COSINES = np.cos(np.outer(np.arange(1, _TERMS + 1), np.arange(_POINTS) + 0.5) * np.pi / _POINTS) * (2 / _POINTS)
# Higher terms are smaller but just as informative, so they are amplified.
_EMPHASIS = np.sqrt(np.arange(1, _TERMS + 1) / 2)
# A mirror image that runs backwards has the terms (-1)^(k - 1) conj(c_k).
MIRROR_SIGNS = np.array([(-1) ** term * sign for term in range(1, _TERMS) for sign in (1, -1)], np.float32)

# How many windows a stored shape has of each length, which is a share of its outline.
_STORED_COUNTS, _STORED_LENGTHS = np.array([38, 32, 27, 23]), np.array([0.1, 0.16, 0.25, 0.4])
MOST_STORED = int(_STORED_COUNTS.sum())
# A query has more lengths and starts, since its outline may be longer or shorter than the stored one.
_QUERY_STARTS, _QUERY_LENGTHS = 48, np.geomspace(0.07, 0.7, 16)
# A query with many outlines has at most this many times the windows of a query with one.
_MOST_SHARES = 2.5
# Multiples of the golden ratio stagger the starts most evenly.
_GOLDEN = 0.382


class Windows(NamedTuple):
    """N windows: their (N, DIMENSIONS) vectors and their poses.

    Window i is centred on `centres[i]`. The angle of the complex number `axes[i]` is its rotation, and the magnitude
    its size.
    """

    vectors: Singles
    centres: Complex
    axes: Complex

    @classmethod
    def joined(cls, parts: Iterable["Windows"]) -> "Windows":
        return cls(*map(np.concatenate, zip(_NONE, *parts, strict=True)))

    def subset(self, positions: np.ndarray | slice) -> "Windows":
        return Windows(self.vectors[positions], self.centres[positions], self.axes[positions])

    def mirrored(self) -> "Windows":
        """The windows of the mirror image, -conj(z), whose curve runs backwards."""
        return Windows(self.vectors * MIRROR_SIGNS, -self.centres.conj(), self.axes.conj())

    def reversed(self) -> "Windows":
        """The windows of the same segments, run backwards."""
        return Windows(self.vectors * np.repeat(MIRROR_SIGNS[::2], 2), self.centres, -self.axes)


_NONE = Windows(np.empty((0, DIMENSIONS), np.float32), np.empty(0, np.complex128), np.empty(0, np.complex128))


def stored_windows(contours: Contours) -> Windows:
    """The windows to index, at most MOST_STORED."""
    return _windows_of(contours, _stored_counts(contours.offsets), _STORED_LENGTHS)


@kernel
def _stored_counts(offsets: Integers) -> Integers:
    """How many windows each outline has of each length. Long ones get more than their share: small holes look alike."""
    counts, total, so_far = empty((len(offsets) - 1, len(_STORED_COUNTS)), np.int64), 0, 0
    for outline in range(len(counts)):
        total += (offsets[outline + 1] - offsets[outline]) * (offsets[outline + 1] - offsets[outline])
    for outline in range(len(counts)):
        before = so_far
        so_far += (offsets[outline + 1] - offsets[outline]) * (offsets[outline + 1] - offsets[outline])
        for size in range(len(_STORED_COUNTS)):
            wanted = _STORED_COUNTS[size]
            counts[outline, size] = np.rint(so_far * wanted / total) - np.rint(before * wanted / total)
    return counts


def query_windows(contours: Contours) -> Windows:
    """The windows to search with. An outline's number grows with the root of its share, so a small part gets enough."""
    shares = np.sqrt(np.diff(contours.offsets) / len(contours.points))
    starts = np.round(_QUERY_STARTS * shares * min(1, _MOST_SHARES / shares.sum())).astype(int)
    starts[0] = max(starts[0], 1)
    return _windows_of(contours, np.repeat(starts[:, None], len(_QUERY_LENGTHS), axis=1), _QUERY_LENGTHS)


def _windows_of(contours: Contours, counts: Integers, shares: Real) -> Windows:
    """Describe `counts[i, j]` segments of outline i, each with the share `shares[j]` of its length."""
    return describe_segments(*_segments(contours.points, contours.offsets, counts, shares))


@kernel
def _segments(points: Complex, offsets: Integers, counts: Integers, shares: Real) -> tuple[Complex, Real, Real]:
    """A curve that runs twice round each outline, and the starts and lengths of segments on it, in samples.

    The starts of each length are staggered, to leave no gaps.
    """
    room = 0
    for outline in range(len(counts)):
        for size in range(len(shares)):
            room += counts[outline, size]
    curve, starts, lengths, window = (
        empty(2 * len(points), np.complex128),
        empty(room, np.float64),
        empty(room, np.float64),
        0,
    )
    for outline in range(len(counts)):
        first, samples = offsets[outline], offsets[outline + 1] - offsets[outline]
        for i in range(first, first + samples):
            curve[first + i] = curve[first + i + samples] = points[i]
        for size in range(len(shares)):
            for step in range(counts[outline, size]):
                starts[window] = 2 * first + (step + size * _GOLDEN % 1) * samples / counts[outline, size]
                lengths[window] = shares[size] * samples
                window += 1
    return curve, starts, lengths


def describe_segments(curve: Complex, starts: Real, lengths: Real) -> Windows:
    """The windows of segments of an evenly sampled curve. `starts` and `lengths` are in samples.

    With c_k the cosine terms of a segment and n² the sum of |c_k|², its axis is n c_1 / |c_1|, and its vector holds
    c_k / axis for k from 2.
    """
    count = len(starts)
    found = np.empty((count, DIMENSIONS), np.float32), np.empty(count, np.complex128), np.empty(count, np.complex128)
    _describe(curve, starts, lengths, *found)
    return Windows(*found)


@kernel
def _describe(curve: Complex, starts: Real, lengths: Real, vectors: Singles, centres: Complex, axes: Complex) -> None:
    sums = empty(len(curve) + 2, np.complex128)
    sums[0] = sums[-1] = 0
    for i in range(len(curve)):
        sums[i + 1] = sums[i] + curve[i]
    xs, ys, terms = empty(_POINTS, np.float64), empty(_POINTS, np.float64), empty(_TERMS, np.complex128)
    for window in range(len(starts)):
        step = lengths[window] / _POINTS
        first = before = _sum_to(sums, starts[window])
        for i in range(_POINTS):
            after = _sum_to(sums, starts[window] + (i + 1) * step)
            xs[i], ys[i], before = (after - before).real / step, (after - before).imag / step, after
        energy = 1e-30
        for term in range(_TERMS):
            x = y = 0.0
            for i in range(_POINTS):
                x += _COSINES[term, i] * xs[i]
                y += _COSINES[term, i] * ys[i]
            terms[term] = complex(x, y)
            energy += x * x + y * y
        first_term = terms[0] + 1e-15
        centres[window] = (before - first) * (1 / lengths[window])
        axes[window] = first_term * np.sqrt(energy / abs_squared(first_term))
        inverse_axis = axes[window].conjugate() * (1 / energy)
        for term in range(1, _TERMS):
            value = terms[term] * inverse_axis * _EMPHASIS[term]
            vectors[window, 2 * term - 2], vectors[window, 2 * term - 1] = value.real, value.imag


@kernel
def _sum_to(sums: Complex, position: float) -> complex:
    """Interpolate the cumulative sums at a fractional position."""
    whole = int(position)
    return complex(sums[whole] + (position - whole) * (sums[whole + 1] - sums[whole]))
