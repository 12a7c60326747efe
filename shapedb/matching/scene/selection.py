"""Choosing among detections that overlap, so that each object is reported once."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.config import MIN_SCORE
from shapedb.geometry.polygons import abs_squared
from shapedb.matching.parts.contours import OrientedPoints
from shapedb.matching.scene.alignment import TRANSLATION
from shapedb.matching.scene.detection import SAME_OBJECT, Detection, separations
from shapedb.shape import Complex, Real, coordinates
from shapedb.support.compiled import kernel

#: No detection with a lower score is kept, whatever the caller's `min_score`.
LOWEST_SCORE = 0.35
# A detection explains the edges within this share of its radius, or this many pixels. That includes a rim, or the other
# side of a drawn line.
_CLAIM, _LEAST_CLAIM = 0.15, 3.0
# A mirrored detection loses this share of its evidence when it competes, since a symmetric shape fits equally well
# either way. A forbidden reflection must fit clearly better to win.
_MIRROR_PENALTY, _FORBIDDEN_MIRROR_PENALTY = 0.02, 0.15
# A detection inside another is a detail of that one, unless it has this many times its information, as a part on a tray
# has.
_MORE_THAN_A_DETAIL = 2.0
# A detection is the background of one inside it whose score is this much higher.
_MUCH_SURER = 0.15
# A rival covers the same object, and has this share of its evidence.
_CLOSE = 0.93


class Selected(NamedTuple):
    """A detection that won, and those that fit the same object nearly as well, the best first."""

    detection: Detection
    rivals: list[Detection]


def select_detections(detections: Sequence[Detection], *, mirror: bool) -> list[Selected]:
    """Greedy non-maximum suppression: take the best detection, rescore the rest without its edges, and repeat.

    The result is sorted by falling score, and does not depend on the least score that the caller wants. Without
    `mirror`, mirrored detections still explain their edges, so that a left part is not taken for a poor right one.
    """
    for each in detections:
        each.rescore(1.0)
    poses, evidence = np.array([each.pose for each in detections]), np.array([each.evidence for each in detections])
    winners = _suppress(detections, _MIRROR_PENALTY if mirror else _FORBIDDEN_MIRROR_PENALTY)
    confident = [detections[number] for number in winners if detections[number].score >= MIN_SCORE]
    objects = [each for each in confident if not any(_is_background_of(each, other) for other in confident)]
    selected = []
    for number in winners:
        own = detections[number]
        if (own in objects or own not in confident) and not any(_is_detail_of(own, other) for other in objects):
            same_object = separations(poses, own.pose) < SAME_OBJECT
            rivals = np.flatnonzero(same_object & (evidence >= evidence[number] - (1 - _CLOSE) * abs(evidence[number])))
            selected.append(
                Selected(detections[number], [detections[i] for i in rivals[np.argsort(-evidence[rivals])]])
            )
    return sorted(selected, key=lambda each: -each.detection.score)


def _suppress(detections: Sequence[Detection], mirror_penalty: float) -> list[int]:
    """The numbers of the detections that survive.

    Each is left with its score beside those that were taken before it.
    """

    def entry(number: int, taken: int) -> tuple[bool, float, int, int]:
        # The evidence decides, so that an E beats the F within it. But no doubtful detection beats a confident one.
        each = detections[number]
        return (
            each.score < MIN_SCORE,
            mirror_penalty * abs(each.evidence) * each.mirrored - each.evidence,
            number,
            taken,
        )

    unclaimed = [np.ones(len(each.outline.points)) for each in detections]
    covered = [np.zeros(len(each.outline.points), bool) for each in detections]
    centres = np.array([each.pose[TRANSLATION] for each in detections])
    extents = np.array([np.abs(each.outline.points - each.pose[TRANSLATION]).max() for each in detections])
    poses = np.array([each.pose for each in detections])
    waiting = sorted(entry(number, 0) for number, each in enumerate(detections) if each.score >= LOWEST_SCORE)
    winners: list[int] = []
    while waiting:
        *_, number, taken = heapq.heappop(waiting)
        own, newer = detections[number], np.array(winners[taken:], int)
        near = newer[np.abs(centres[newer] - centres[number]) < extents[newer] + extents[number] + _LEAST_CLAIM]
        if not len(near):
            winners.append(number)
            continue
        if separations(poses[near], own.pose).min() < SAME_OBJECT / 2:  # This is another reading of a winner.
            continue
        for other in (detections[i] for i in near):
            distance = max(_LEAST_CLAIM, _CLAIM * min(own.radius, other.radius))
            _claim(own.outline, own.support.on_stroke, other.outline, distance, unclaimed[number])
            if other.score >= MIN_SCORE and not other.support.on_stroke.any():
                _mark_inside(own.outline.points, other.outline, covered[number])
        own.rescore(unclaimed[number], covered[number])
        if own.score >= LOWEST_SCORE:
            heapq.heappush(waiting, entry(number, len(winners)))
    return winners


def _is_detail_of(inner: Detection, outer: Detection) -> bool:
    """Whether a detection is a hole, a letter or another mark on a larger one."""
    is_weaker = inner.information <= _MORE_THAN_A_DETAIL * outer.information * outer.fit
    return is_weaker and _is_inside(inner, outer)


def _is_background_of(outer: Detection, inner: Detection) -> bool:
    """Whether a detection is only the tray or the sheet on which a much surer one lies."""
    is_surer = inner.score > (MIN_SCORE if outer.may_be_background else outer.score) + _MUCH_SURER
    return is_surer and inner.radius < outer.radius / 2 and _is_inside(inner, outer)


def _is_inside(inner: Detection, outer: Detection) -> bool:
    if inner.radius > 0.9 * outer.radius or abs(inner.pose[TRANSLATION] - outer.pose[TRANSLATION]) > 2 * outer.radius:
        return False
    points = coordinates(outer.outline.points).astype(np.float32)
    ring = cv2.convexHull(points) if outer.support.on_stroke[0] else points[: outer.outline.offsets[1]]
    samples = inner.outline.points[:: len(inner.outline.points) // 20 + 1].tolist()
    return bool(np.mean([cv2.pointPolygonTest(ring, (z.real, z.imag), True) > -_LEAST_CLAIM for z in samples]) > 0.9)


@kernel
def _mark_inside(points: Complex, outline: OrientedPoints, inside: NDArray[np.bool_]) -> None:
    """Set `inside` for the points that an outline encloses, by the even-odd rule on every other vertex."""
    for i in range(len(points)):
        x, y, crossings = points[i].real, points[i].imag, 0
        for ring in range(len(outline.offsets) - 1):
            start, stop = outline.offsets[ring], outline.offsets[ring + 1]
            for j in range(start, stop, 2):
                a, b = outline.points[j], outline.points[j + 2 if j + 2 < stop else start]
                if (a.imag > y) != (b.imag > y):
                    crossings += x < a.real + (y - a.imag) * (b.real - a.real) / (b.imag - a.imag)
        inside[i] |= crossings % 2 == 1


@kernel
def _claim(
    own: OrientedPoints, on_stroke: NDArray[np.bool_], other: OrientedPoints, distance: float, unclaimed: Real
) -> None:
    """Clear `unclaimed` where `own` runs along `other`. Two objects that touch each keep half of their shared edge."""
    for i in range(len(own.points)):
        share = 1.0
        for ring in range(len(other.offsets) - 1):
            j = other.offsets[ring]
            while j < other.offsets[ring + 1] and share > 0:
                separation = np.sqrt(abs_squared(own.points[i] - other.points[j]))
                if separation < distance:
                    cosine = (own.tangents[i] * other.tangents[j].conjugate()).real
                    if cosine > 0.7 or (on_stroke[i] and cosine < -0.7):
                        share = 0.0
                    elif cosine < -0.7 and separation < _LEAST_CLAIM:
                        share = 0.5
                # The next points of the ring cannot be much nearer than this one.
                j += max(int((separation - distance) / (1.5 * other.step)), 1)
        unclaimed[i] *= share
