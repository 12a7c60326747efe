"""Scoring a shape that has been aligned with a picture's edges.

    score = sqrt(fit information² / (information² + needed²))

`fit` is the share of the outline that has edges along it. `information` is how unlikely those edges are by chance, in
nats: the outline counts as the number of chords that approximate it, and each chord needs an edge of its own. So a
plain shape, a small one, and one on a busy background must fit better. `needed` grows with the number of stored shapes,
with the tilt and the bending that the pose took, and with the share of the outline that must be hidden.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared, perimeter, signed_area
from shapedb.matching.parts.contours import Contours, OrientedPoints, oriented_points
from shapedb.matching.parts.evidence import best_segments
from shapedb.matching.scene import alignment
from shapedb.matching.scene.alignment import (
    AFFINE,
    LINEAR,
    TILT,
    TRANSLATION,
    Basis,
    nearest_edges,
    posed,
    tolerance_for,
)
from shapedb.matching.scene.edges import Edges, density_at
from shapedb.matching.scene.steps import steps_along
from shapedb.shape import Complex, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

#: A shape with a smaller RMS radius than this, in pixels, would fit any edges.
SMALLEST_RADIUS = 10
#: A shape is scored on the finest level of the pyramid where its RMS radius is at most this many pixels.
LARGEST_RADIUS = 100
#: Two poses are of the same object, in whatever rotation, if `separations` gives less than this.
SAME_OBJECT = 0.25
# In pixels: the step along an outline, and half of the chord that gives its tangent.
_STEP, _HALF_CHORD = 2.0, 2.5
# At most this share of an outline may lie outside the picture.
_MOST_OUTSIDE = 0.35
# The tolerances of the final ICP, as multiples of `tolerance_for`.
_FINAL_TOLERANCES = np.array([2.2, 1.4, 1.0])
# An edge that is this many tolerances from the outline is one standard deviation away.
_SLACK = 1.4
# A segment matches if its mean agreement is above _AGREEING, after a penalty of this many pixels for each of its ends.
_AGREEING, _SEGMENT_PENALTY = 0.4, 2.5
# Curvature is clipped to this range, per pixel. A long straight edge is still some evidence, and blur leaves no sharper
# corner.
_CURVATURES = (0.001, 0.2)
# A point can meet an edge by chance in _SEARCHED pixels for each pixel of tolerance. That chance is at least _RAREST.
_SEARCHED, _RAREST = 8, 0.03
# The information that is needed with one shape stored, and what each factor of e in their number adds.
_NEEDED, _NEEDED_BY_CHOICE = 15.0, 2.7
# Tilt and bending each cost this many times log(1 + (size / _SLIGHT)²) nats, where the size is in RMS radii.
_TILT_COST, _BEND_COST, _SLIGHT = 1.0, 7.0, 0.012
# Few objects are much hidden, so a hidden share of the outline costs this many nats times that share. An outline is
# hidden where its contrast is under _FLAT times that of its matched edges.
_HIDDEN_COST, _FLAT = 45.0, 0.2
# Up to this share of an outline may lie beneath other detections. That part's lack of edges is excused by this much.
_MOST_COVERED, _EXCUSED = 0.55, 0.9
# When detections compete, each chord without an edge counts this many nats against its detection.
_MISSING_COST = 1.0


class Support(NamedTuple):
    """What the edges say of each point of a posed outline."""

    #: From 0 to 1: how well an edge follows the outline there.
    agreement: Real
    #: How many chords the point stands for.
    chords: Real
    #: How unlikely an edge is there by chance, in nats.
    self_information: Real
    #: Whether the point is on a stroke, which has no inside.
    on_stroke: NDArray[np.bool_]


@dataclass(eq=False)
class Detection:
    """A stored shape in a picture. All coordinates are the picture's own pixels, as column - i row."""

    #: Twice the shape's id, plus 1 if the pose applies to its mirror image.
    key: int
    #: The affine part of the pose, as in `alignment`.
    pose: Complex
    #: The outline that was scored, with any bending.
    outline: OrientedPoints
    support: Support
    #: The information that any detection needs, and what this one's tilt and bending add, in nats.
    needed: float
    cost: float
    #: Whether the object only resembles the shape. `outline` is then the object's own.
    is_lookalike: bool = False
    #: Whether it may be only the tray or the sheet on which other objects lie.
    may_be_background: bool = False
    #: Whether each point has the same colour on both sides, so that the outline must be hidden there.
    hidden: NDArray[np.bool_] | bool = False
    fit: float = field(init=False)
    information: float = field(init=False)
    score: float = field(init=False)
    #: A log-likelihood ratio in nats. Unlike the score it has no ceiling, so the fuller explanation has more.
    evidence: float = field(init=False)

    def __post_init__(self) -> None:
        self.rescore(1.0)

    def rescore(self, unclaimed: Real | float, covered: NDArray[np.bool_] | None = None) -> None:
        """Set `fit`, `information`, `score` and `evidence`.

        Args:
            unclaimed: The share of each point's edge that no other detection explains.
            covered: Which points lie inside other detections. If the object scores better beneath those, the points
                count neither for it nor against it.
        """
        results = [self._scores(unclaimed, 1.0)]
        if covered is not None and 0 < covered.mean() < _MOST_COVERED:
            results.append(self._scores(np.where(covered, 0.0, unclaimed), 1 - _EXCUSED * covered))
        self.score, self.fit, self.information, self.evidence = max(results)

    def _scores(self, unclaimed: Real | float, expected: Real | float) -> tuple[float, float, float, float]:
        """The score, fit, information and evidence. `expected` is how much each point should have an edge."""
        agreement, chords = self.support.agreement * unclaimed, self.support.chords
        information, total = (
            float((agreement * self.support.self_information) @ chords),
            float(np.sum(chords * expected)),
        )
        fit, cost = float(agreement @ chords / total), self.cost + _HIDDEN_COST * float(np.mean(self.hidden * expected))
        evidence = information - _MISSING_COST * (1 - fit) * total - cost
        return _score(fit, information, self.needed + cost), fit, information, evidence

    @property
    def mirrored(self) -> bool:
        return self.key % 2 == 1

    @property
    def radius(self) -> float:
        """Its RMS radius in pixels."""
        return float(abs(self.pose[LINEAR]))


def separations(poses: Complex, pose: Complex) -> Real:
    """How far each row of `poses` is from `pose` in centre and in size, as a share of that one's RMS radius."""
    radius = abs(pose[LINEAR])
    offsets = np.hypot(np.abs(poses[..., TRANSLATION] - pose[TRANSLATION]), np.abs(poses[..., LINEAR]) - radius)
    return np.asarray(offsets / radius)


def information_needed(choices: int) -> float:
    """How many nats make a detection as likely as not, if this many shapes are searched for."""
    return _NEEDED + _NEEDED_BY_CHOICE * math.log(choices)


def level_for(radius: float, levels: list[Edges]) -> int:
    """The level of the pyramid on which a shape with this RMS radius, in the picture's pixels, is scored."""
    return min(max(math.ceil(math.log2(radius / LARGEST_RADIUS)), 0), len(levels) - 1)


def detect(
    key: int, contours: Contours, pose: Complex, levels: list[Edges], needed: float, max_tilt: float, coarser: int = 0
) -> Detection | None:
    """Refine a pose on the picture's edges, and score it.

    Args:
        key: As in `Detection`.
        contours: The shape, or its mirror image, at an RMS radius of 1.
        pose: Affine or bent, to the picture's own pixels.
        levels: The picture's edges on each level of its pyramid.
        needed: From `information_needed`.
        max_tilt: The bound of |c[2] / c[1]|.
        coarser: Use a level this many above the usual one.

    Returns:
        The detection, or None if it is too small, too far outside the picture, or more tilted than is allowed.
    """
    level = min(level_for(abs(pose[LINEAR]), levels) + coarser, len(levels) - 1)
    edges, zoom = levels[level], 2**level
    radius = float(abs(pose[LINEAR])) / zoom
    if radius < SMALLEST_RADIUS or not len(edges.points):
        return None
    tolerance, is_bent = tolerance_for(radius), len(pose) > AFFINE
    basis = alignment.basis_of(oriented_points(contours, _STEP / radius, _HALF_CHORD / radius), len(pose))
    pose = pose / zoom
    alignment.align_with_edges(basis, pose, edges, _FINAL_TOLERANCES * tolerance, max_tilt)
    outline, cost = posed(basis, pose), 0.0
    if is_bent:
        affine = basis.values[:, :AFFINE]
        pose = np.linalg.lstsq(affine, outline.points, rcond=1e-3)[0].astype(np.complex128)
        cost = _BEND_COST * math.log1p(
            float(np.mean(np.abs(outline.points - affine @ pose) ** 2)) / (_SLIGHT * radius) ** 2
        )
    tilt = abs(pose[TILT] / pose[LINEAR])
    (height, width), x, y = edges.nearby.shape, outline.points.real, -outline.points.imag
    if tilt > max_tilt + _SLIGHT or np.mean((x < 0) | (x > width) | (y < 0) | (y > height)) > _MOST_OUTSIDE:
        return None
    cost += _TILT_COST * math.log1p((tilt / _SLIGHT) ** 2)
    in_picture = outline._replace(points=outline.points * zoom, step=outline.step * zoom)
    steps, contrast = steps_along(outline, edges.colours, _SLACK * tolerance)
    support = support_of(outline, edges, tolerance, steps)
    usual = contrast @ support.agreement / (support.agreement.sum() + 1e-9)
    # A stroke may be a faint inner edge, so it is never taken for hidden.
    hidden = (contrast < _FLAT * usual) & (support.agreement == 0) & ~support.on_stroke
    return Detection(key, pose * zoom, in_picture, support, needed, cost, hidden=hidden)


@kernel
def try_pose(
    basis: Basis, pose: Complex, curve: OrientedPoints, edges: Edges, max_tilt: float
) -> tuple[float, float, Complex]:
    """Quickly refine a voted pose on its curve and then on all edges, with a sparse `basis`.

    Returns an estimate of its score, the share of its outline that lies on the curve, and the new pose.
    """
    pose, on_curve = alignment.align_with_curve(basis, pose, curve, max_tilt)
    radius = abs(pose[LINEAR])
    if not SMALLEST_RADIUS < radius < max(edges.nearby.shape[0], edges.nearby.shape[1]):
        return 0.0, 0.0, pose
    tolerance, tolerances = tolerance_for(radius), empty(2, np.float64)
    tolerances[0], tolerances[1] = 3 * tolerance, 2 * tolerance
    alignment.align_with_edges(basis, pose, edges, tolerances, max_tilt)
    agreement, chords, self_information, _ = support_of(
        posed(basis, pose), edges, 1.2 * tolerance, empty(0, np.float64)
    )
    matched = total = information = 0.0
    for i in range(len(chords)):
        matched, total = matched + agreement[i] * chords[i], total + chords[i]
        information += agreement[i] * chords[i] * self_information[i]
    return _score(matched / total, information, _NEEDED), on_curve / (len(basis.values) * basis.step), pose


@kernel
def _score(fit: float, information: float, needed: float) -> float:
    return float(np.sqrt(fit * information**2 / (information**2 + needed**2)))


@kernel
def support_of(outline: OrientedPoints, edges: Edges, tolerance: float, steps: Real) -> Support:
    """Compare a posed outline with the edges of one level.

    `tolerance` is in that level's pixels. `steps` is from `steps_along`, or is empty. It stands in where it is above
    the edges' agreement.
    """
    misfits = nearest_edges(outline, edges, _SLACK * tolerance)[1]
    count = len(misfits)
    agreement, chords, self_information, gains = (
        empty(count, np.float64),
        empty(count, np.float64),
        empty(count, np.float64),
        empty(count, np.float64),
    )
    matched, on_stroke = empty(count, np.bool_), empty(count, np.bool_)
    for i in range(len(misfits)):
        agreement[i] = np.exp(-misfits[i] / 2)
        if len(steps):
            agreement[i] = max(agreement[i], steps[i])
        gains[i] = (agreement[i] - _AGREEING) * outline.step
    for ring in range(len(outline.offsets) - 1):
        start, stop = outline.offsets[ring], outline.offsets[ring + 1]
        best_segments(gains[start:stop], _SEGMENT_PENALTY, matched[start:stop])
        # A ring that is under a pixel wide runs out and back, so it meets each of its edges twice.
        is_stroke = 2 * abs(signed_area(outline.points[start:stop])) < perimeter(outline.points[start:stop])
        for i in range(start, stop):
            after, before = i + 1 if i + 1 < stop else start, i - 1 if i > start else stop - 1
            curvature = np.sqrt(abs_squared(outline.tangents[after] - outline.tangents[before])) / (2 * outline.step)
            curvature = min(max(curvature, _CURVATURES[0]), _CURVATURES[1])
            # A chord of length l leaves an arc of curvature k by k l² / 8.
            chords[i] = outline.step * np.sqrt(curvature / (8 * tolerance)) * (0.5 if is_stroke else 1.0)
            chance = 1 - np.exp(-_SEARCHED * tolerance * density_at(edges, outline.points[i], outline.tangents[i]))
            self_information[i], on_stroke[i] = -np.log(max(chance, _RAREST)), is_stroke
            agreement[i] *= matched[i]
    return Support(agreement, chords, self_information, on_stroke)
