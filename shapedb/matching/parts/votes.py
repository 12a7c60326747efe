"""Each pair of like windows votes for a pose, z -> turn z + move, that lays a stored shape on the query."""

from typing import NamedTuple

import numpy as np

from shapedb.matching.parts.windows import DIMENSIONS, Windows
from shapedb.moments.sampling import squared
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.compiled import kernel

# Two poses agree while they put a shape's points within about this many of its radii of each other.
_AGREEMENT = 0.45
# Only a shape's strongest votes are tried as the centre of a pose, which bounds the work.
_MOST_CENTRES = 48


class Poses(NamedTuple):
    """Votes, or the poses that they agree on. An owner is a number for a shape and its mirroring."""

    owners: Integers
    turns: Complex
    moves: Complex
    weights: Real

    @classmethod
    def between(cls, query: Windows, centres: Complex, axes: Complex, owners: Integers, weights: Real) -> "Poses":
        """Votes that lay stored windows, by their `centres` and `axes`, on the query's, one for one."""
        turns = query.axes / axes
        return cls(owners, turns, query.centres - turns * centres, weights)

    def taken(self, places: np.ndarray | slice) -> "Poses":
        return Poses(self.owners[places], self.turns[places], self.moves[places], self.weights[places])

    def agreed(self, most: int) -> "Poses":
        """Up to `most` poses for each owner, each with the weight of its votes; the strongest first."""
        found = Poses(*_modes(*self.taken(np.lexsort((-self.weights, self.owners))), most))
        return found.taken(np.argsort(-found.weights, kind="stable"))


@kernel
def _modes(
    owners: Integers, turns: Complex, moves: Complex, weights: Real, most: int
) -> tuple[Integers, Complex, Complex, Real]:
    """Again and again, the vote with the most support, as the mean of those that support it, which are then spent.

    The votes are ordered by owner, and then by falling weight.
    """
    left, count, start = weights.copy(), 0, 0
    found = np.empty_like(owners), np.empty_like(turns), np.empty_like(moves), np.empty_like(weights)
    while start < len(owners):
        stop = start
        while stop < len(owners) and owners[stop] == owners[start]:
            stop += 1
        for _ in range(most):
            best, best_support, tried = -1, 0.0, 0
            for centre in range(start, stop):
                if left[centre] > 0 and tried < _MOST_CENTRES:
                    support, tried = 0.0, tried + 1
                    for vote in range(start, stop):
                        support += left[vote] * _agreement(turns[centre], moves[centre], turns[vote], moves[vote])
                    if support > best_support:
                        best, best_support = centre, support
            if best < 0:
                break
            turn = move = 0j
            for vote in range(start, stop):
                share = _agreement(turns[best], moves[best], turns[vote], moves[vote])
                turn += left[vote] * share * turns[vote]
                move += left[vote] * share * moves[vote]
                left[vote] = 0 if share > 0 else left[vote]
            found[0][count], found[3][count] = owners[start], best_support
            found[1][count], found[2][count] = turn * (1 / best_support), move * (1 / best_support)
            count += 1
        start = stop
    return found[0][:count], found[1][:count], found[2][:count], found[3][:count]


@kernel
def _agreement(turn: complex, move: complex, other_turn: complex, other_move: complex) -> float:
    """1 - (the mean squared gap between a shape's points in two poses) / (AGREEMENT |turn|)², or 0."""
    return max(0.0, 1 - (squared(turn - other_turn) + squared(move - other_move)) / (_AGREEMENT**2 * squared(turn)))


@kernel
def nearest_windows(stored: Singles, query: Singles) -> tuple[Integers, Real]:
    """For each row of `stored`, the nearest column of `query`, and its squared distance. At most 4096 columns."""
    places, distances = np.empty(len(stored), np.int64), np.empty(len(stored))
    gaps = np.empty(query.shape[1], np.float32)
    for window in range(len(stored)):
        own = stored[window]
        for other in range(len(gaps)):
            total = np.float32(0)
            for axis in range(DIMENSIONS):
                total += (query[axis, other] - own[axis]) ** 2
            gaps[other] = total
        places[window] = place_of_least(gaps)
        distances[window] = gaps[places[window]]
    return places, distances


@kernel
def place_of_least(values: Singles) -> int:
    """argmin of up to 4096 values that are not negative, to 11 bits.

    Such floats order as their bits do. With the place in the lowest bits, one minimum finds it, and that vectorizes.
    """
    bits = values.view(np.int32)
    least = np.int32(0x7FFFFFFF)
    for i in range(len(bits)):
        least = min(least, np.int32(bits[i] & np.int32(~4095) | np.int32(i)))
    return int(least & 4095)
