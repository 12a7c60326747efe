"""Scoring an alignment: which segments of one outline lie on another, and how unlikely that is by chance."""

import numpy as np
from numpy.typing import NDArray

from shapedb.matching.parts.icp import TANGENT_X, TANGENT_Y, PointTable
from shapedb.shape import Real, Singles
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

# In RMS radii: a residual that is as likely by chance as for a true match, and the noise below which residuals are
# equal.
_CHANCE_RESIDUAL, _NOISE = 0.15, 0.008
# Each end of a matched segment costs this much evidence, so that lines which only cross gain none.
_SEGMENT_PENALTY = 0.02
# A bend weighs this much more than a straight edge, which a cut or the picture's border may have made.
_BEND_WEIGHT = 4.0
# A change of direction by _FULL_BEND radians within _BEND_LENGTH radii gets that whole weight.
_FULL_BEND, _BEND_LENGTH = 0.4, 0.28
# In RMS radii: the distance within which a point is an inlier, and the shortest run of inliers or of outliers.
_INLIER_DISTANCE, _SHORTEST_RUN = 0.1, 0.15


@kernel
def evidence(own: PointTable, squared_residuals: Singles, unit: float) -> float:
    """The weighted mean of log(CHANCE_RESIDUAL / (residual + NOISE)) over `own`. An unmatched point counts as 0.

    Residuals are divided by `unit`. A point's weight grows with the bend there.
    """
    rows, offsets, span = own.rows, own.offsets, max(1, round(_BEND_LENGTH / 2 / own.step))
    gains, total_weight, total = empty(offsets[-1], np.float64), 0.0, 0.0
    for outline in range(len(offsets) - 1):
        start, stop = offsets[outline], offsets[outline + 1]
        ahead, behind = start + span % (stop - start), start + -span % (stop - start)
        for i in range(start, stop):
            x, y = rows[TANGENT_X, ahead] - rows[TANGENT_X, behind], rows[TANGENT_Y, ahead] - rows[TANGENT_Y, behind]
            weight = 1 + _BEND_WEIGHT * min(np.sqrt(x * x + y * y) / _FULL_BEND, 1.0)
            gains[i] = -weight * np.log(np.float32((np.sqrt(squared_residuals[i]) / unit + _NOISE) / _CHANCE_RESIDUAL))
            total_weight += weight
            ahead, behind = ahead + 1 if ahead + 1 < stop else start, behind + 1 if behind + 1 < stop else start
    for outline in range(len(offsets) - 1):
        ring = gains[offsets[outline] : offsets[outline + 1]]
        if_outside, if_inside = _best_totals(ring, _SEGMENT_PENALTY * total_weight)
        total += max(if_outside, if_inside)
    return total / total_weight


def inliers(own: PointTable, squared_residuals: Singles) -> NDArray[np.bool_]:
    """Flag the points of `own` that visibly lie on the other shape.

    This is stricter than `evidence`, which may bridge a short cut.
    """
    gains = np.where(squared_residuals[: own.offsets[-1]] < _INLIER_DISTANCE**2, own.step, -own.step)
    marks = np.zeros(len(gains), np.bool_)
    for ring in map(slice, own.offsets, own.offsets[1:]):
        best_segments(gains[ring], _SHORTEST_RUN / 2, marks[ring])
    return marks


@kernel
def _best_totals(gains: Real, penalty: float) -> tuple[float, float]:
    """The most that segments of a ring can gain, if its last point is outside them, and if it is inside one.

    These are two runs of the Viterbi algorithm, each of which must end in the state in which it began.
    """
    out_out, out_in, in_out, in_in = 0.0, -np.inf, -np.inf, 0.0
    for i in range(len(gains)):
        out_out, out_in = max(out_out, out_in - penalty), max(out_in, out_out - penalty) + gains[i]
        in_out, in_in = max(in_out, in_in - penalty), max(in_in, in_out - penalty) + gains[i]
    return out_out, in_in


@kernel
def best_segments(gains: Real, penalty: float, chosen: NDArray[np.bool_]) -> None:
    """Flag in `chosen` the segments of a ring that maximize the sum of `gains`, less a `penalty` for each end."""
    if_outside, if_inside = _best_totals(gains, penalty)
    is_inside = if_inside > if_outside
    outside, inside = (-np.inf, 0.0) if is_inside else (0.0, -np.inf)
    # Positive if the best way into a segment at that point begins one there, and negative if the best way out ends one.
    switches = empty(len(gains), np.int64)
    for i in range(len(gains)):
        switches[i] = int(outside - penalty > inside) - int(inside - penalty > outside)
        outside, inside = max(outside, inside - penalty), max(inside, outside - penalty) + gains[i]
    for i in range(len(gains) - 1, -1, -1):
        chosen[i] = is_inside
        is_inside = switches[i] <= 0 if is_inside else switches[i] < 0
