"""Generalized Hough voting: each pair of similar windows votes for a pose that aligns a stored shape with the query.

A pose is z -> linear z + translation, where the complex number `linear` rotates and scales.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared
from shapedb.matching.parts.windows import DIMENSIONS, MIRROR_SIGNS, MOST_STORED, Windows
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support import lanes
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel
from shapedb.support.lanes import LANES, padded
from shapedb.support.ranks import smallest

# Two poses support each other if they put a shape's points within about this many of its RMS radii of each other.
_BANDWIDTH = 0.45
# Only a shape's strongest votes are tried as the centre of a pose, which bounds the work.
_MOST_CENTRES = 3 * LANES
# A vote is strong while the squared distance of its two windows is below this share of the window's squared norm, plus
# the noise.
_SIMILAR, _WINDOW_NOISE = 0.05, 2e-4

# The dimensions that mirroring keeps, and then those that it negates.
_BY_SYMMETRY = np.argsort(-MIRROR_SIGNS, kind="stable")
# The rows of a `window_table` are -2 times the vector in that order, its squared norm, and two complex numbers.
_SQUARED_NORM, _CENTRE, _INVERSE_AXIS, _TABLE_ROWS = DIMENSIONS, DIMENSIONS + 1, DIMENSIONS + 3, DIMENSIONS + 5
_BLOCKS = -(-MOST_STORED // LANES)


class Votes(NamedTuple):
    """Weighted poses, as four arrays of one length. A key identifies a stored shape and whether it is mirrored."""

    keys: Integers
    linears: Complex
    translations: Complex
    weights: Real

    def subset(self, positions: np.ndarray | slice) -> "Votes":
        return Votes(
            self.keys[positions], self.linears[positions], self.translations[positions], self.weights[positions]
        )

    def modes(self, most: int) -> "Votes":
        """Up to `most` peaks of the votes for each key, each with the weight of its support.

        The strongest comes first.
        """
        is_sorted = (self.keys[1:] >= self.keys[:-1]).all()  # NumPy sorts such keys no faster than others.
        found = Votes(*_modes(*self, np.arange(len(self.keys)) if is_sorted else np.argsort(self.keys), most))
        return found.subset(np.argsort(-found.weights, kind="stable"))


@kernel
def _modes(
    keys: Integers, linears: Complex, translations: Complex, weights: Real, order: Integers, most: int
) -> tuple[Integers, Complex, Complex, Real]:
    """Find peaks greedily: take the vote with the most support, average its supporters, remove them, and repeat.

    `order` sorts the votes by key.
    """
    room = len(keys)
    peak_keys, supports = empty(room, np.int64), empty(room, np.float64)
    peak_linears, peak_translations = empty(room, np.complex128), empty(room, np.complex128)
    # One key's unspent votes have a column each: the four coordinates of the pose, and the weight, negated.
    votes, centres = empty((5, padded(room)), np.float32), empty((5, _MOST_CENTRES), np.float32)
    peaks = stop = 0
    while stop < room:
        key, count = keys[order[stop]], 0
        while stop < room and keys[order[stop]] == key:
            vote = order[stop]
            votes[0, count], votes[1, count] = linears[vote].real, linears[vote].imag
            votes[2, count], votes[3, count] = translations[vote].real, translations[vote].imag
            votes[4, count] = -weights[vote]
            count, stop = count + (weights[vote] > 0), stop + 1
        for _ in range(most):
            if not count:
                break
            best = _best_supported(votes, count, centres)
            a, b, x, y = centres[0, best], centres[1, best], centres[2, best], centres[3, best]
            falloff, support, linear, translation, left = 1 / (_BANDWIDTH**2 * (a * a + b * b)), 0.0, 0j, 0j, 0
            for vote in range(count):
                da, db, dx, dy = votes[0, vote] - a, votes[1, vote] - b, votes[2, vote] - x, votes[3, vote] - y
                share = votes[4, vote] * (falloff * (da * da + db * db + dx * dx + dy * dy) - 1)
                if share > 0:
                    support += share
                    linear += share * complex(votes[0, vote], votes[1, vote])
                    translation += share * complex(votes[2, vote], votes[3, vote])
                else:
                    for row in range(5):
                        votes[row, left] = votes[row, vote]
                    left += 1
            if support > 0:
                peak_keys[peaks], supports[peaks] = key, support
                peak_linears[peaks], peak_translations[peaks] = linear * (1 / support), translation * (1 / support)
                peaks += 1
            count = left
    return peak_keys[:peaks], peak_linears[:peaks], peak_translations[:peaks], supports[:peaks]


@kernel
def _best_supported(votes: Singles, count: int, centres: Singles) -> int:
    """Fill `centres` with the strongest votes' poses and their support, and return the column that has the most.

    A vote supports a pose by the kernel 1 - d² / BANDWIDTH², or 0, where d is the RMS distance between a shape's points
    in the two poses.
    """
    tried = min(count, _MOST_CENTRES)
    strongest = smallest(votes[4], count, tried) if count > tried else empty(0, np.int64)
    for i in range(padded(tried)):
        vote = strongest[i] if count > tried else min(i, tried - 1)
        for row in range(4):
            centres[row, i] = votes[row, vote]
    for i in range(0, tried, LANES):
        a, b = lanes.load(centres, (0, i)), lanes.load(centres, (1, i))
        x, y = lanes.load(centres, (2, i)), lanes.load(centres, (3, i))
        falloff, support = 1 / (_BANDWIDTH**2 * (a * a + b * b)), lanes.broadcast(0)
        for vote in range(count):
            da, db = a - lanes.load_one(votes, (0, vote)), b - lanes.load_one(votes, (1, vote))
            dx, dy = x - lanes.load_one(votes, (2, vote)), y - lanes.load_one(votes, (3, vote))
            share = lanes.maximum(1 - falloff * (da * da + db * db + dx * dx + dy * dy), 0)
            support -= share * lanes.load_one(votes, (4, vote))
        lanes.store(centres, (4, i), support)
    best = 0
    for i in range(1, tried):
        if centres[4, i] > centres[4, best]:
            best = i
    return best


def window_table(windows: Windows) -> Singles:
    """A stored shape's windows for `votes_of_nearest`, in blocks of LANES columns. Unused columns are zero."""
    table = np.zeros((_BLOCKS, _TABLE_ROWS, LANES), np.float32)
    _fill_table(*windows, table)
    return table


@kernel
def _fill_table(vectors: Singles, centres: Complex, axes: Complex, table: Singles) -> None:
    for window in range(len(vectors)):
        block, lane = window // LANES, window % LANES
        for row in range(DIMENSIONS):
            table[block, row, lane] = -2 * vectors[window, _BY_SYMMETRY[row]]
            table[block, _SQUARED_NORM, lane] += vectors[window, row] * vectors[window, row]
        inverse = axes[window].conjugate() * (1 / abs_squared(axes[window]))
        table[block, _CENTRE, lane], table[block, _CENTRE + 1, lane] = centres[window].real, centres[window].imag
        table[block, _INVERSE_AXIS, lane], table[block, _INVERSE_AXIS + 1, lane] = inverse.real, inverse.imag


def votes_of_nearest(tables: Singles, query: Windows, mirror: bool, scales: tuple[float, float]) -> Votes:
    """Each stored window's vote for the pose that lays it on the nearest of the query's, and of its mirror image's.

    `tables` has a `window_table` for each shape. A key is twice a shape's number, plus 1 for the mirror image. Only
    poses whose scale is between the `scales` get votes.
    """
    vectors = np.column_stack([query.vectors[:, _BY_SYMMETRY], np.einsum("ij,ij->i", query.vectors, query.vectors)])
    vectors = np.ascontiguousarray(vectors)
    squared = np.empty((len(tables), 2, _BLOCKS, LANES), np.float32)
    nearest = np.empty(squared.shape, np.uint32)
    _nearest_windows(tables, vectors, nearest, squared)
    # A straight window has a vector near 0 and resembles any other, so its vote weighs nothing.
    weights = np.log(1 + _SIMILAR * tables[:, None, :, _SQUARED_NORM] / (squared + _WINDOW_NOISE))
    return Votes(*_votes(tables, query.centres, query.axes, nearest, weights, 1 + mirror, *scales))


@kernel
def _nearest_windows(tables: Singles, vectors: Singles, nearest: NDArray[np.uint32], squared: Singles) -> None:
    """For each shape, side and stored window, find the nearest row of `vectors` and its squared distance.

    Mirroring negates the second half of a vector, so the two halves' dot products serve both sides.
    """
    half = DIMENSIONS // 2
    for shape in range(len(tables)):
        for block in range(_BLOCKS):
            norms = lanes.load(tables, (shape, block, _SQUARED_NORM, 0))
            direct = mirrored = lanes.broadcast(np.inf)
            # Two rows at a time share the loads of the table.
            for one in range(0, len(vectors), 2):
                two = min(one + 1, len(vectors) - 1)
                even_one = norms + lanes.load_one(vectors, (one, DIMENSIONS))
                even_two = norms + lanes.load_one(vectors, (two, DIMENSIONS))
                odd_one = odd_two = lanes.broadcast(0)
                for row in range(half):
                    even, odd = (
                        lanes.load(tables, (shape, block, row, 0)),
                        lanes.load(tables, (shape, block, half + row, 0)),
                    )
                    even_one += even * lanes.load_one(vectors, (one, row))
                    even_two += even * lanes.load_one(vectors, (two, row))
                    odd_one += odd * lanes.load_one(vectors, (one, half + row))
                    odd_two += odd * lanes.load_one(vectors, (two, half + row))
                direct = lanes.tagged_minimum(direct, even_one + odd_one, one)
                direct = lanes.tagged_minimum(direct, even_two + odd_two, two)
                mirrored = lanes.tagged_minimum(mirrored, even_one - odd_one, one)
                mirrored = lanes.tagged_minimum(mirrored, even_two - odd_two, two)
            for side in range(2):
                lanes.store_tags(nearest, (shape, side, block, 0), mirrored if side else direct)
                lanes.store(squared, (shape, side, block, 0), mirrored if side else direct)


@kernel
def _votes(
    tables: Singles,
    centres: Complex,
    axes: Complex,
    nearest: NDArray[np.uint32],
    all_weights: Singles,
    sides: int,
    least_scale: float,
    most_scale: float,
) -> tuple[Integers, Complex, Complex, Real]:
    keys, weights, count = empty(nearest.size, np.int64), empty(nearest.size, np.float64), 0
    linears, translations = empty(nearest.size, np.complex128), empty(nearest.size, np.complex128)
    for shape in range(len(tables)):
        for side in range(sides):
            for window in range(_BLOCKS * LANES):
                block, lane = window // LANES, window % LANES
                centre, axis = centres[nearest[shape, side, block, lane]], axes[nearest[shape, side, block, lane]]
                if side:
                    centre, axis = -centre.conjugate(), axis.conjugate()
                linear = axis * complex(
                    tables[shape, block, _INVERSE_AXIS, lane], tables[shape, block, _INVERSE_AXIS + 1, lane]
                )
                own_centre = complex(tables[shape, block, _CENTRE, lane], tables[shape, block, _CENTRE + 1, lane])
                keys[count], weights[count] = 2 * shape + side, all_weights[shape, side, block, lane]
                linears[count], translations[count] = linear, centre - linear * own_centre
                count += least_scale * least_scale < abs_squared(linear) < most_scale * most_scale
    return keys[:count], linears[:count], translations[:count], weights[:count]
