"""The pose in which one stored shape best shares stretches with a query."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.matching.method import Freedom
from shapedb.matching.parts.evidence import evidence, lying_on
from shapedb.matching.parts.fitting import placed, settled
from shapedb.matching.parts.traces import Dashes, Trace, dashes
from shapedb.matching.parts.votes import Poses, nearest_windows
from shapedb.matching.parts.windows import Windows, query_windows, stored_windows
from shapedb.shape import Complex, Real
from shapedb.support.compiled import kernel

# The evidence is a weighted geometric mean of the query's and the stored shape's, so a speck does not fit anywhere.
_QUERY_SHARE = 0.65
# How much larger or smaller than the query the stored shape may be, once it lies on it.
_SCALES = (0.25, 6.0)
# The turn, in radians, within which a vote counts as upright.
_NEARLY_UPRIGHT = 0.35
# A like window counts while its squared distance is below this share of its own squared bend, plus the noise.
_ALIKE, _WINDOW_NOISE = 0.05, 2e-4
_ROUGH_POSES, _FINE_POSES = 4, 2


class _Stage(NamedTuple):
    """In the query's radii: the steps of the points that are judged and of those they are laid on, and more."""

    judged: float
    laid_on: float
    #: Half of the chord that gives a tangent.
    reach: float
    tolerances: Real


_ROUGH = _Stage(0.2, 0.09, 0.09, np.array([0.2, 0.12, 0.08, 0.05]))
_FINE = _Stage(0.06, 0.025, 0.06, np.array([0.06, 0.03, 0.02, 0.015]))


class Fit(NamedTuple):
    """The stored shape, at turn z + move, lies on the query or, if `mirrored`, on the query's mirror image."""

    evidence: float
    turn: complex
    move: complex
    mirrored: bool


_NO_FIT = Fit(0.0, 1, 0, False)


class Stretches:
    """A shape with outlines, at an RMS radius of 1."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self.thin = trace, bool(trace.is_thin)

    @cached_property
    def windows(self) -> Windows:
        return stored_windows(self.trace)


class Seeker:
    """A query, ready to be fitted to many stored shapes."""

    def __init__(self, trace: Trace, freedom: Freedom) -> None:
        self._thin, self._upright = bool(trace.is_thin), freedom.upright
        windows, traces = query_windows(trace), [trace, trace.mirrored()][: 1 + freedom.mirror]
        #: Its own, and then its mirror image's if that counts.
        self.windows = [windows, windows.mirrored()][: len(traces)]
        self._columns = [np.ascontiguousarray(each.vectors.T) for each in self.windows]
        self._rough, self._fine = ([_forms(each, stage) for each in traces] for stage in (_ROUGH, _FINE))

    def rough_fits(self, shape: Stretches) -> list[Fit]:
        """The poses that the two shapes' windows vote for, roughly settled; the best first."""
        poses = Poses(
            *map(np.concatenate, zip(*(self._votes(shape, side) for side in range(len(self.windows))), strict=True))
        )
        sizes = np.abs(poses.turns)
        allowed = (sizes > _SCALES[0]) & (sizes < _SCALES[1])
        if self._upright:
            allowed &= np.abs(np.angle(poses.turns)) < _NEARLY_UPRIGHT
        sides, turns, moves, _ = poses.taken(allowed).agreed(_ROUGH_POSES - 1).taken(slice(_ROUGH_POSES))
        starts = zip(
            sides.tolist(), (np.abs(turns) + 0j if self._upright else turns).tolist(), moves.tolist(), strict=True
        )
        fits = [self._fit(shape, Fit(0, turn, move, bool(side)), fine=False) for side, turn, move in starts]
        return sorted(fits, key=lambda fit: -fit.evidence)

    def best_fit(self, shape: Stretches, rough: list[Fit], whole: Fit | None = None) -> Fit:
        """The best of the first `rough` fits and the pose of the `whole`, once they are settled finely."""
        starts = [*rough[:_FINE_POSES], *([whole] if whole else [])]
        fits = [self._fit(shape, start, fine=True) for start in starts]
        # A symmetric shape fits its mirror image as well, but for noise.
        return max(fits, key=lambda fit: fit.evidence * (0.97 if fit.mirrored else 1), default=_NO_FIT)

    def coverage(self, shape: Stretches, fit: Fit) -> float:
        """The share of the query's outlines that lies on the shape."""
        laid = Trace(shape.trace.points * fit.turn + fit.move, shape.trace.offsets, shape.trace.step * abs(fit.turn))
        return float(_marks(self._fine[fit.mirrored][0], laid, self._thin).mean())

    def _votes(self, shape: Stretches, side: int) -> Poses:
        vectors, centres, axes = shape.windows
        places, squares = nearest_windows(vectors, self._columns[side])
        # A straight stretch is like any other, and so gets no vote.
        weights = np.log1p(_ALIKE * np.einsum("ij,ij->i", vectors, vectors) / (squares + _WINDOW_NOISE))
        return Poses.between(self.windows[side].taken(places), centres, axes, np.full(len(axes), side), weights)

    def _fit(self, shape: Stretches, start: Fit, *, fine: bool) -> Fit:
        stage, forms = (_FINE, self._fine) if fine else (_ROUGH, self._rough)
        flags = self._thin, shape.thin, self._upright
        found = _fitted(*forms[start.mirrored], shape.trace, complex(start.turn), complex(start.move), stage, *flags)
        return Fit(*found, start.mirrored)


def _forms(trace: Trace, stage: _Stage) -> tuple[Dashes, Dashes]:
    return dashes(trace, stage.judged, stage.reach), dashes(trace, stage.laid_on, stage.reach)


def _marks(query: Dashes, laid: Trace, either_way: bool) -> NDArray[np.bool_]:
    return lying_on(query, dashes(laid, _FINE.laid_on, _FINE.reach), either_way)


def matched_stretches(query: Trace, laid: Trace) -> list[Complex]:
    """The runs of the query that lie on a shape, which has been laid on it."""
    own = dashes(query, _FINE.judged, _FINE.reach)
    marks, runs = _marks(own, laid, bool(query.is_thin)), []
    for start, stop in zip(own.offsets, own.offsets[1:], strict=False):
        first = int(np.argmin(marks[start:stop]))  # From an unmatched point, so that no run is split.
        ring, marked = (np.roll(each[start:stop], -first) for each in (own.points, marks))
        if marked.all():
            runs.append(np.append(ring, ring[0]))
        else:
            runs += np.split(ring, np.flatnonzero(np.diff(marked)) + 1)[1::2]
    return runs


@kernel
def _fitted(
    sparse: Dashes,
    dense: Dashes,
    shape: Trace,
    turn: complex,
    move: complex,
    stage: _Stage,
    thin_query: bool,
    thin_shape: bool,
    upright: bool,
) -> tuple[float, complex, complex]:
    """The evidence and the settled pose, for a query in its `sparse` and `dense` forms."""
    size = abs(turn)
    theirs = dashes(shape, stage.laid_on / size, stage.reach / size)
    new_turn, new_move = settled(sparse, theirs, turn, move, stage.tolerances, thin_query, upright)
    if not _SCALES[0] < abs(new_turn) < _SCALES[1]:
        return 0.0, turn, move
    # Between the two shapes' radii, so that neither a huge nor a tiny one is favoured.
    unit = np.sqrt(abs(new_turn))
    own = evidence(sparse, placed(theirs, new_turn, new_move), thin_query, unit)
    few = placed(dashes(shape, stage.judged / min(size, 1.0), stage.reach / size), new_turn, new_move)
    other = evidence(few, dense, thin_shape, unit)
    return own**_QUERY_SHARE * other ** (1 - _QUERY_SHARE), new_turn, new_move
