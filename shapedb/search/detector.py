"""Turning a picture's curves into detections: Hough voting suggests poses, and the edges verify them.

Every curve is searched unless a good detection already explains it. No limit ends the search early.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from shapedb.config import MIN_SCORE
from shapedb.descriptors.registry import GEOMETRY
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.matching.parts.contours import Contours, OrientedPoints, oriented_points
from shapedb.matching.parts.hough import Votes
from shapedb.matching.parts.windows import Windows
from shapedb.matching.scene.alignment import AFFINE, BENT, LINEAR, TRANSLATION, Basis, align_with_curve, basis_of
from shapedb.matching.scene.curves import Curve
from shapedb.matching.scene.detection import (
    LARGEST_RADIUS,
    SAME_OBJECT,
    SMALLEST_RADIUS,
    Detection,
    detect,
    information_needed,
    separations,
    try_pose,
)
from shapedb.matching.scene.pyramid import CELL, Pyramid, SceneCurve, map_shape
from shapedb.matching.scene.repeats import shifts_to_copies
from shapedb.matching.scene.selection import LOWEST_SCORE, select_detections
from shapedb.search.voting import GROUP_SHIFT, HoughVoter
from shapedb.shape import Complex, coordinates
from shapedb.storage.reader import Reader
from shapedb.support.batches import batches

#: Given a shape's id and an affine pose, whether the shape may have that size.
SizeTest = Callable[[int, Complex], bool]

# The least saliency of a curve with one shape stored, and what each factor of e in their number adds. A fainter curve
# cannot give the information that so many shapes need.
_SALIENT, _SALIENT_BY_CHOICE = 45.0, 5.0
# Curves of this level and above are searched first.
_COARSE_LEVEL = 2
# A curve that is this salient, and still unexplained, is searched again as if it were seen at a slant.
_VERY_SALIENT = 150.0
# Those views are foreshortened in four directions, by this share of the limit. Each has half the windows.
_VIEWS = 0.75 * np.exp(2j * np.pi * np.arange(4) / 4)
# How many curves share a search of the index, and how many stored windows each of their windows votes for.
_BATCH, _NEIGHBOURS = 12, 10
# A curve has _TRIED poses tried, and one more for every _POINTS_PER_POSE points. The best _SCORED are then scored.
_TRIED, _POINTS_PER_POSE, _MOST_TRIED, _SCORED = 6, 12, 50, 4
# How many points of the curve and of the shape are used to try a pose, and the least spacing of the latter in RMS
# radii.
_CURVE_POINTS, _SHAPE_POINTS, _SHAPE_STEP = 50, 200, 0.1
# A tried pose is scored if its estimated score, or the share of its outline on the curve, is at least this.
_PROMISING, _ON_CURVE = 0.36, 0.45
# Two poses are the same if no point moves by more than about this many RMS radii.
_SAME_POSE = 0.05
# A detection is bent if it scores this much, or if it lies on its curve.
_WORTH_BENDING = 0.45
# A detection explains the curves along it if both its score and its fit are above this.
_GOOD = 0.72
# A detection with this score and this much information explains the curves inside it too, which are its details.
_FILLING_SCORE, _FILLING_INFORMATION = 0.68, 70.0
# A detection may be a tray or a sheet if it covers this share of the picture, and this share of its convex hull.
_SHEET_SHARE, _CONVEX = 0.25, 0.95
# A curve is explained if this share of it lies along such detections.
_EXPLAINED = 0.85


class SampledShape(NamedTuple):
    """A stored shape or its mirror image, at an RMS radius of 1, with the sparse sampling that poses are tried with."""

    contours: Contours
    sparse: OrientedPoints
    basis: Basis


def least_saliency(choices: int) -> float:
    """How salient a curve must be, if this many shapes are searched for."""
    return _SALIENT + _SALIENT_BY_CHOICE * math.log(choices)


class Detector:
    """Collects the detections of one picture.

    Args:
        reader: A snapshot of the database.
        voter: Votes for the shapes that are searched for.
        pyramid: The picture.
        max_tilt: In degrees. With 0, shapes are neither tilted nor bent.
        has_size: Refuses the poses that give a shape the wrong real size.
    """

    def __init__(
        self, reader: Reader, voter: HoughVoter, pyramid: Pyramid, max_tilt: float, has_size: SizeTest
    ) -> None:
        self._reader, self._voter, self.pyramid, self._has_size = reader, voter, pyramid, has_size
        #: A view at the angle t shortens one axis by cos t, so |c[2] / c[1]| is tan² (t / 2).
        self.max_tilt = math.tan(math.radians(max_tilt) / 2) ** 2
        self.needed = information_needed(voter.size)
        self.detections: list[Detection] = []
        self._shapes: dict[int, SampledShape] = {}
        self._scored: dict[int, Complex] = defaultdict(lambda: np.empty((0, AFFINE), np.complex128))
        self._repeated: set[Detection] = set()
        self._explained = np.zeros(map_shape(pyramid.greys[0]), np.uint8)

    def search(self) -> None:
        """Search for large objects, whose insides then need no search; then for the others; then at a slant."""
        curves = self.pyramid.curves
        slanted = [(each, view) for each in curves if each.saliency > _VERY_SALIENT for view in self.max_tilt * _VIEWS]
        for views in (
            [(each, 0j) for each in curves if each.level >= _COARSE_LEVEL],
            [(each, 0j) for each in curves if each.level < _COARSE_LEVEL],
            slanted if self.max_tilt else [],
        ):
            for batch in batches((view for view in views if not self.is_explained(view[0])), _BATCH):
                votes = self._votes(batch)
                for number, (curve, tilt) in enumerate(batch):
                    if not self.is_explained(curve):
                        self._try_votes(curve, tilt, votes.subset(votes.keys >> GROUP_SHIFT == number))
            self._search_repeats()

    def _search_repeats(self) -> None:
        """Try each confident detection's pose wherever the picture looks the same."""
        confident = [each for each in self.detections if each.score >= MIN_SCORE]
        winners = [each.detection for each in select_detections(confident, mirror=True)]
        waiting = [each for each in winners if each.score >= MIN_SCORE and each not in self._repeated]
        self._repeated.update(waiting)
        while waiting:
            seed = waiting.pop(0)
            for shift in shifts_to_copies(self.pyramid.greys, seed.outline.points):
                pose = seed.pose + shift * (np.arange(AFFINE) == TRANSLATION)
                # A copy would only find the same places again.
                waiting = [
                    each
                    for each in waiting
                    if each.key // 2 != seed.key // 2 or separations(each.pose, pose) >= SAME_OBJECT
                ]
                if self._is_new(seed.key, pose):
                    self._score(seed.key, pose, None)

    def is_explained(self, curve: SceneCurve) -> bool:
        return bool(np.count_nonzero(self._explained.take(curve.cells)) > _EXPLAINED * len(curve.cells))

    def has_found(self, shape_id: int, pose: Complex) -> bool:
        """Whether this shape has a confident detection at about this place and size, in any rotation."""
        return any(
            separations(each.pose, pose) < SAME_OBJECT
            for each in self.detections
            if each.key // 2 == shape_id and each.score >= MIN_SCORE
        )

    def add(self, detection: Detection | None) -> None:
        """Keep a detection if it may be reported, and mark what it explains if it is good."""
        if (
            detection is None
            or detection.score < LOWEST_SCORE
            or not self._has_size(detection.key // 2, detection.pose)
        ):
            return
        self.detections.append(detection)
        cells = coordinates(detection.outline.points.conj() / CELL).astype(np.int32)
        rings = np.split(cells, detection.outline.offsets[1:-1])
        area, hull_area = cv2.contourArea(rings[0]), cv2.contourArea(cv2.convexHull(rings[0]))
        is_sheet = area > max(_SHEET_SHARE * self._explained.size, _CONVEX * hull_area)
        detection.may_be_background = is_sheet or detection.is_lookalike
        if min(detection.score, detection.fit) > _GOOD:
            cv2.polylines(self._explained, rings, True, (1,), max(3, int(detection.radius / 20)))
        is_sure = detection.score > _FILLING_SCORE and detection.information > _FILLING_INFORMATION
        if is_sure and not detection.may_be_background:
            cv2.fillPoly(self._explained, [cv2.convexHull(cells)] if detection.support.on_stroke[0] else rings, (1,))

    def shape(self, key: int) -> SampledShape | None:
        """The shape that a key stands for. None if the index is ahead of the snapshot, and that lacks the shape."""
        self._read([key])
        return self._shapes.get(key)

    def _votes(self, batch: Sequence[tuple[SceneCurve, complex]]) -> Votes:
        """The peaks of the votes of some curves, each of which is first mapped by z -> z - tilt conj(z)."""
        windows = []
        for found, tilt in batch:
            curve = found.curve
            seen = Curve.through(curve.points - tilt * curve.points.conj(), closed=curve.closed) if tilt else curve
            windows.append(seen.windows().subset(np.s_[:: 2 if tilt else 1]))
        joined, groups = Windows.joined(windows), np.repeat(np.arange(len(batch)), [len(each.axes) for each in windows])
        votes = self._voter.votes([joined, joined.mirrored()], _NEIGHBOURS, groups)
        radii = np.abs(votes.linears)
        # With few shapes stored, there is time for several poses of each, which a nearly symmetric shape needs.
        peaks_per_shape = min(max(100 // self._voter.size, 1), 4)
        return votes.subset((radii > SMALLEST_RADIUS) & (radii < 2 * LARGEST_RADIUS)).modes(peaks_per_shape)

    def _try_votes(self, found: SceneCurve, tilt: complex, votes: Votes) -> None:
        curve, zoom = found.curve, 2**found.level
        votes = votes.subset(slice(min(_TRIED + len(curve.points) // _POINTS_PER_POSE, _MOST_TRIED)))
        keys = votes.keys % (1 << GROUP_SHIFT)
        # A vote for the mirrored picture is a pose of the mirrored shape. Then the view's tilt is undone.
        linears = np.where(keys % 2, votes.linears.conj(), votes.linears)
        translations = np.where(keys % 2, -votes.translations.conj(), votes.translations)
        poses = np.column_stack([translations + tilt * translations.conj(), linears, tilt * linears.conj()]) / (
            1 - abs(tilt) ** 2
        )
        self._read(keys.tolist())
        along, edges = curve.oriented_points(_CURVE_POINTS), self.pyramid.levels[found.level]
        tried = [
            (*try_pose(self._shapes[key].basis, pose, along, edges, self.max_tilt), key)
            for key, pose in zip(keys.tolist(), poses, strict=True)
            if key in self._shapes
        ]
        tried = [
            each
            for each in tried
            if (each[0] > _PROMISING or each[1] > _ON_CURVE) and self._has_size(each[3] // 2, each[2] * zoom)
        ]
        for _, on_curve, pose, key in sorted(tried, key=lambda each: -each[0] - each[1] / 2)[:_SCORED]:
            if self._is_new(key, pose * zoom):
                self._score(key, pose * zoom, found if on_curve > _ON_CURVE else None)

    def _score(self, key: int, pose: Complex, along: SceneCurve | None) -> None:
        """Score an affine pose, and then a bent one. `along` is the curve that most of the shape lies on, if any."""
        shape, levels = self._shapes[key], self.pyramid.levels
        affine = detect(key, shape.contours, pose, levels, self.needed, self.max_tilt)
        self.add(affine)
        if affine is not None and LOWEST_SCORE < affine.score < _GOOD and affine.radius > 4 * SMALLEST_RADIUS:
            # Faint and blurred edges show better on a coarser level.
            self.add(detect(key, shape.contours, affine.pose, levels, self.needed, self.max_tilt, coarser=1))
        if affine is None or not self.max_tilt or (affine.score < _WORTH_BENDING and along is None):
            return
        pose = np.append(affine.pose, np.zeros(BENT - AFFINE))
        if along is not None:
            points, zoom = along.curve.oriented_points(2 * _CURVE_POINTS), 2**along.level
            pose = align_with_curve(basis_of(shape.sparse, BENT), pose / zoom, points, self.max_tilt)[0] * zoom
        self.add(detect(key, shape.contours, pose, levels, self.needed, self.max_tilt))

    def _read(self, keys: list[int]) -> None:
        if missing := sorted({key // 2 for key in keys if key not in self._shapes}):
            for shape_id, blob in self._reader.blobs(GEOMETRY, missing).items():
                self._shapes[2 * shape_id], self._shapes[2 * shape_id + 1] = _sampled(blob)

    def _is_new(self, key: int, pose: Complex) -> bool:
        """Whether no pose like this one has been scored yet. Several curves often lead to the same object."""
        if (np.abs(self._scored[key] - pose).sum(axis=1) < _SAME_POSE * abs(pose[LINEAR])).any():
            return False
        self._scored[key] = np.vstack([self._scored[key], pose])
        return True


# The shapes of one picture are those of the next. Each takes about 40 KB.
@lru_cache(maxsize=2048)
def _sampled(geometry: bytes) -> list[SampledShape]:
    """A stored geometry, and then its mirror image."""
    contours = Contours.of(Geometry.decode(geometry))
    step = max(_SHAPE_STEP, len(contours.points) * contours.step / _SHAPE_POINTS)
    sides = [(side, oriented_points(side, step, 0.7 * _SHAPE_STEP)) for side in (contours, contours.mirrored())]
    return [SampledShape(side, sparse, basis_of(sparse, AFFINE)) for side, sparse in sides]
