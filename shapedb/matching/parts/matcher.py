"""Partial matching of one query with stored shapes: Hough voting for poses, then coarse and fine ICP.

A pose is z -> linear z + translation, where the complex number `linear` rotates and scales.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared
from shapedb.matching.method import Invariances
from shapedb.matching.parts.contours import Contours, OrientedPoints, oriented_points
from shapedb.matching.parts.evidence import evidence, inliers
from shapedb.matching.parts.hough import votes_of_nearest
from shapedb.matching.parts.icp import PointTable, moved, nearest_points, point_to_line_step, table_of
from shapedb.matching.parts.template import Template, Templates
from shapedb.matching.parts.windows import query_windows
from shapedb.shape import Complex, Integers, Real
from shapedb.support.compiled import kernel

# The evidence is a geometric mean of the query's and the stored shape's, so that a speck does not match everywhere.
# This is the query's weight.
_QUERY_SHARE = 0.65
# The least and the most RMS radius of the aligned stored shape, in the query's radii.
_SCALES = (0.25, 6.0)
# If rotation counts, only votes within this many radians of upright are used.
_NEARLY_UPRIGHT = 0.35
# How many poses of each stored shape get coarse ICP, and how many fine.
_COARSE_POSES, _FINE_POSES = 4, 2
# A pose gets no fine ICP if its coarse evidence is under this share of its shape's best.
_CONTENDER = 0.8
# A symmetric shape fits its mirror image equally well but for noise, so a mirrored fit's evidence counts this much.
_MIRRORED_SHARE = 0.97


class _Stage(NamedTuple):
    """The sampling and the ICP tolerances of one stage. All are in the query's RMS radii."""

    #: The spacing of the points that are scored.
    sparse_step: float
    #: The spacing of the points among which their nearest are sought.
    dense_step: float
    #: Half of the chord whose direction is a point's tangent.
    half_chord: float
    #: There is one iteration for each.
    tolerances: Real


_COARSE = _Stage(0.2, 0.09, 0.09, np.array([0.2, 0.11, 0.06]))
_FINE = _Stage(0.06, 0.025, 0.06, np.array([0.06, 0.03, 0.02, 0.015]))


class Fits(NamedTuple):
    """Poses of stored shapes, as arrays of one length. Where `mirrored`, a pose is on the query's mirror image."""

    #: The number of each pose's shape in its batch.
    shapes: Integers
    mirrored: NDArray[np.bool_]
    linears: Complex
    translations: Complex
    #: Before ICP, the support of the votes.
    evidence: Real

    def subset(self, positions: np.ndarray) -> "Fits":
        return Fits(*(field[positions] for field in self))

    def joined(self, other: "Fits") -> "Fits":
        return Fits._make(np.append(mine, theirs) for mine, theirs in zip(self, other, strict=True))

    def best(self, most: int, merits: Real) -> "Fits":
        """For each shape in ascending order, its `most` fits of the highest merit, the best first."""
        order = np.lexsort((-merits, self.shapes))
        shapes = self.shapes[order]
        return self.subset(order[np.arange(len(order)) - np.searchsorted(shapes, shapes) < most])

    def winners(self) -> "Fits":
        """The best fit of each shape, in ascending order of shape. A near tie goes to an unmirrored one."""
        return self.best(1, self.evidence * np.where(self.mirrored, _MIRRORED_SHARE, 1))


class PartialMatcher:
    """A query, ready to be fitted to many stored shapes."""

    def __init__(self, contours: Contours, invariances: Invariances) -> None:
        self._thin, self._invariances = contours.is_thin, Invariances(*map(bool, invariances))
        windows, self._sides = query_windows(contours), (contours, contours.mirrored())
        #: The query's windows, and then its mirror image's if that counts.
        self.windows = [windows, windows.mirrored()][: 1 + invariances.mirror]
        self._coarse, self._fine = (
            tuple(
                tuple(self._table(oriented_points(side, step, stage.half_chord)) for side in self._sides)
                for step in (stage.sparse_step, stage.dense_step)
            )
            for stage in (_COARSE, _FINE)
        )

    def coarse_fits(self, shapes: Sequence[Template], angles: Real, most: int) -> Fits:
        """Each shape's best few poses, of those that its windows and the query's vote for, after coarse ICP.

        `angles` are the rotations at which the shapes are upright. They matter only if rotation counts. Only the `most`
        poses with the strongest support are tried.
        """
        upright, mirror = self._invariances
        tables = np.stack([each.windows for each in shapes])
        votes = votes_of_nearest(tables, self.windows[0], mirror, _SCALES)
        if upright:
            votes = votes.subset(
                np.abs(np.angle(votes.linears * np.exp(-1j * angles)[votes.keys // 2])) < _NEARLY_UPRIGHT
            )
        keys, linears, translations, weights = votes.modes(_COARSE_POSES - 1)
        if upright:
            linears = np.abs(linears) * np.exp(1j * angles[keys // 2])
        starts = Fits(keys // 2, keys % 2 == 1, linears, translations, weights).best(_COARSE_POSES, weights)
        fits = self._refined(
            shapes, starts.subset(np.argsort(-starts.evidence, kind="stable")[:most]), _COARSE, self._coarse
        )
        fits = fits.best(_FINE_POSES, fits.evidence)
        return fits.subset(fits.evidence >= _CONTENDER * fits.evidence[np.searchsorted(fits.shapes, fits.shapes)])

    def fine_fits(self, shapes: Sequence[Template], starts: Fits) -> Fits:
        """Each of the poses after fine ICP."""
        return self._refined(shapes, starts, _FINE, self._fine)

    def coverage(self, shape: Template, linear: complex, translation: complex, mirrored: bool) -> float:
        """The share of the query's outlines that lies on the shape in a pose."""
        own = self._fine[0][mirrored]
        return float(_inliers_of(own, shape.contours, linear, translation, self._thin).mean())

    def _table(self, points: OrientedPoints) -> PointTable:
        return moved(table_of(points), 1 + 0j, 0j, self._thin)

    def _refined(
        self, shapes: Sequence[Template], starts: Fits, stage: _Stage, tables: tuple[tuple[PointTable, ...], ...]
    ) -> Fits:
        if not len(starts.shapes):
            return starts
        used, numbers = np.unique(starts.shapes, return_inverse=True)
        fits = Fits._make(field.copy() for field in starts._replace(shapes=numbers))
        batch, (sparse, dense) = Templates.of([shapes[i] for i in used.tolist()]), tables
        _fit_and_score(sparse, dense, batch, fits, stage, self._thin, self._invariances.upright)
        return fits._replace(shapes=starts.shapes)


def _inliers_of(
    query: PointTable, shape: Contours, linear: complex, translation: complex, undirected: bool
) -> NDArray[np.bool_]:
    theirs = table_of(oriented_points(shape, _FINE.dense_step / abs(linear), _FINE.half_chord / abs(linear)))
    return inliers(query, nearest_points(query, moved(theirs, linear, translation, undirected)).squared_residuals)


def matched_segments(query: Contours, aligned: Contours) -> list[Complex]:
    """The polylines along the query that lie on a shape that has been aligned with it."""
    own, thin, runs = oriented_points(query, _FINE.sparse_step, _FINE.half_chord), query.is_thin, []
    marks = _inliers_of(moved(table_of(own), 1 + 0j, 0j, thin), aligned, 1 + 0j, 0j, thin)
    for start, stop in zip(own.offsets, own.offsets[1:], strict=False):
        first = int(np.argmin(marks[start:stop]))  # Start at an unmatched point, so that no segment is split.
        ring, marked = (np.roll(each[start:stop], -first) for each in (own.points, marks))
        if marked.all():
            runs.append(np.append(ring, ring[0]))
        else:
            runs += np.split(ring, np.flatnonzero(np.diff(marked)) + 1)[1::2]
    return runs


@kernel
def _fit_and_score(
    sparse: tuple[PointTable, ...],
    dense: tuple[PointTable, ...],
    batch: Templates,
    fits: Fits,
    stage: _Stage,
    thin_query: bool,
    upright: bool,
) -> None:
    """Run ICP from each pose of `fits`, and put the new pose and its evidence in its place.

    `sparse` and `dense` are two samplings of the query, each with that of its mirror image.
    """
    for fit in range(len(fits.shapes)):
        number, side = fits.shapes[fit], int(fits.mirrored[fit])
        offsets = batch.offsets[batch.starts[number] : batch.starts[number + 1]]
        shape, query = Contours(batch.points, offsets, batch.steps[number]), sparse[side]
        linear, translation = fits.linears[fit], fits.translations[fit]
        size = np.sqrt(abs_squared(linear))
        theirs = table_of(oriented_points(shape, stage.dense_step / size, stage.half_chord / size))
        for tolerance in stage.tolerances:
            matches = nearest_points(query, moved(theirs, linear, translation, thin_query))
            linear_step, translation_step = point_to_line_step(query, matches, tolerance, upright)
            linear, translation = linear * linear_step, translation * linear_step + translation_step
        fits.evidence[fit], new_size = 0, np.sqrt(abs_squared(linear))
        if not _SCALES[0] < new_size < _SCALES[1]:
            continue
        # The unit is the geometric mean of the two radii, so that neither a huge nor a tiny shape is favoured.
        unit, thin = np.sqrt(new_size), batch.thin[number]
        matches = nearest_points(query, moved(theirs, linear, translation, thin_query))
        own = evidence(query, matches.squared_residuals, unit)
        few = table_of(oriented_points(shape, stage.sparse_step / min(size, 1.0), stage.half_chord / size))
        few = moved(few, linear, translation, thin)
        other = evidence(few, nearest_points(few, moved(dense[side], 1 + 0j, 0j, thin)).squared_residuals, unit)
        fits.linears[fit], fits.translations[fit] = linear, translation
        fits.evidence[fit] = own**_QUERY_SHARE * other ** (1 - _QUERY_SHARE)
