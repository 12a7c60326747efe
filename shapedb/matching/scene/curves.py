"""Curves in a picture that may be segments of an outline: linking edge pixels into them, and ranking them."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.geometry.polygons import abs_squared, signed_area
from shapedb.matching.parts.contours import OrientedPoints
from shapedb.matching.parts.windows import Windows, describe_segments
from shapedb.matching.scene.edges import Gradient
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

# In pixels: the spacing of a curve's points, its smoothing, and the shortest that is of use.
STEP, _SMOOTHING, _SHORTEST = 1.5, 1.2, 45
# A chain jumps gaps of up to this many pixels.
_GAP = 3
# The cost in pixels of a right angle, and of a change in edge strength by a factor of e; and the cosine of the sharpest
# allowed bend.
_BEND_PENALTY, _STRENGTH_PENALTY, _SHARPEST = 1.2, 2.0, -0.3
# Windows: the shortest in pixels, the ratio of one length to the next, and how many begin within one's length.
_SHORTEST_WINDOW, _LENGTH_RATIO, _STARTS_A_LENGTH = 30, 1.25, 2.5
# Longer windows are cut on a coarser level of the pyramid.
_LONGEST_WINDOW = 400
# A window whose vector is shorter than this is straight, and so identifies nothing.
_STRAIGHT = 0.07
# In pixels: the width of a curve's surroundings, and the length beyond which it is no more salient.
_SURROUNDINGS, _LONG = 41, 400
# Colours are counted in steps of this many levels, and no colour is rarer than this share.
_COLOUR_STEP, _RAREST = 24, 0.002


class Curve(NamedTuple):
    """An open or closed curve, as complex points that are `STEP` pixels apart."""

    points: Complex
    closed: bool

    @classmethod
    def through(cls, pixels: Complex, *, closed: bool) -> "Curve":
        """Smooth and resample a chain of pixel positions."""
        return cls(_smoothed_and_resampled(pixels, closed), closed)

    def oriented_points(self, count: int) -> OrientedPoints:
        """About `count` of its points, with their tangents."""
        stride, last = max(1, len(self.points) // count), len(self.points) - 1
        chosen = np.arange(0, last + 1, stride)
        chords = self.points[np.minimum(chosen + 1, last)] - self.points[np.maximum(chosen - 1, 0)]
        points, tangents = self.points[chosen], chords / (np.abs(chords) + 1e-9)
        return OrientedPoints(points, tangents, np.array([0, len(points)]), STEP * stride)

    def windows(self) -> Windows:
        """Its windows at every length, without the straight ones.

        A closed curve is taken to have the object inside it. Either side of an open one may be the object, so it runs
        both ways.
        """
        points = self.points[::-1] if self.closed and signed_area(self.points) < 0 else self.points
        found = describe_segments(np.tile(points, 1 + self.closed), *_segments(len(points), self.closed))
        found = found.subset(np.einsum("ij,ij->i", found.vectors, found.vectors) > _STRAIGHT**2)
        return found if self.closed else Windows.joined([found, found.reversed()])


@kernel
def _smoothed_and_resampled(pixels: Complex, closed: bool) -> Complex:
    """A Gaussian filter, and then points STEP apart. A large picture has so many curves that SciPy would be slow."""
    count, reach = len(pixels), round(4 * _SMOOTHING)
    smooth, total = empty(count + closed, np.complex128), 0.0
    for i in range(len(smooth)):
        smooth[i] = 0
    for shift in range(-reach, reach + 1):
        weight = np.exp(-((shift / _SMOOTHING) ** 2) / 2)
        total += weight
        for i in range(len(smooth)):
            j = i + shift
            smooth[i] += weight * pixels[j if 0 <= j < count else j % count if closed else min(max(j, 0), count - 1)]
    lengths, length = empty(len(smooth) - 1, np.float64), 0.0
    for i in range(len(lengths)):
        lengths[i] = np.sqrt(abs_squared(smooth[i + 1] - smooth[i])) / total + 1e-12
        length += lengths[i]
    points, segment, along = empty(int(np.ceil(length / STEP)), np.complex128), 0, 0.0
    for i in range(len(points)):
        while along > lengths[segment] and segment < len(lengths) - 1:
            along, segment = along - lengths[segment], segment + 1
        points[i] = (smooth[segment] + (smooth[segment + 1] - smooth[segment]) * (along / lengths[segment])) * (
            1 / total
        )
        along += STEP
    return points


@lru_cache(maxsize=4096)
def _segments(count: int, closed: bool) -> tuple[Real, Real]:
    """The starts and the lengths, in points, of the windows of a curve with `count` points."""
    starts, lengths = [np.empty(0)], [np.empty(0)]
    # A long curve is seldom a small object's, so its shortest windows are skipped.
    length = min(max(_SHORTEST_WINDOW / STEP, min(count / 16, 40)), count / 6 if closed else count)
    while length < min(0.5 * count if closed else count, _LONGEST_WINDOW / STEP):
        room = count if closed else count - length
        starts.append(np.linspace(0, room, int(room * _STARTS_A_LENGTH / length) + 2)[: -1 if closed else None])
        lengths.append(np.full(len(starts[-1]), length))
        length *= _LENGTH_RATIO
    return np.concatenate(starts), np.concatenate(lengths)


def saliencies(curves: Sequence[Curve], gradient: Gradient) -> list[float]:
    """How much each curve stands out, by its length, its edges' strength for their surroundings, and its colour."""
    around = cv2.blur(gradient.magnitude, (_SURROUNDINGS, _SURROUNDINGS))
    contrast = gradient.magnitude / (around + gradient.floor) * _rarity(gradient)
    if not curves:
        return []
    points, (height, width) = np.concatenate([curve.points for curve in curves]), contrast.shape
    rows, columns = (0.5 - points.imag).astype(int), (0.5 + points.real).astype(int)
    along = contrast[rows.clip(0, height - 1), columns.clip(0, width - 1)]
    return list(map(_saliency, np.split(along, np.cumsum([len(curve.points) for curve in curves[:-1]], dtype=int))))


def _saliency(contrasts: Singles) -> float:
    """The median contrast along a curve, times the root of its length."""
    ordered, count = np.sort(contrasts), len(contrasts)
    return (float(ordered[count // 2]) + float(ordered[(count - 1) // 2])) / 2 * math.sqrt(min(count, _LONG / STEP))


def _rarity(gradient: Gradient) -> Singles:
    """For each pixel, -log of the share of all edge strength that has its colour. The edges of a texture are common."""
    colours = gradient.colour_bins(_COLOUR_STEP)
    strengths = np.bincount(colours.ravel(), gradient.magnitude.ravel()) + 1e-9
    return np.asarray(-np.log(strengths / (2 * strengths.sum()) + _RAREST), np.float32)[colours]


def chains(gradient: Gradient, ridges: NDArray[np.uint8], shortest: float = _SHORTEST) -> Iterator[Curve]:
    """Link the edge pixels `ridges` into curves of `shortest` pixels or more, each from its strongest pixel."""
    rows, columns = np.nonzero(ridges)
    order = np.argsort(-gradient.magnitude[rows, columns], kind="stable")
    unvisited = np.pad(ridges > 0, _GAP)
    strength = np.pad(gradient.magnitude, _GAP)
    rows, columns = rows[order], columns[order]
    normals = gradient.along_x[rows, columns].astype(np.float64) + 1j * gradient.along_y[rows, columns]
    points, offsets = _link_edges(unvisited, strength, rows + _GAP, columns + _GAP, normals)
    for position in np.flatnonzero(np.diff(offsets) >= shortest):
        chain = points[offsets[position] : offsets[position + 1]] - _GAP * (1 - 1j)
        yield Curve.through(chain, closed=abs(chain[0] - chain[-1]) <= 2 * _GAP)


@kernel
def _link_edges(
    unvisited: NDArray[np.bool_], strength: Singles, rows: Integers, columns: Integers, normals: Complex
) -> tuple[Complex, Integers]:
    """The points of all chains, and the offset of each chain. It clears `unvisited` as it goes."""
    points, offsets = empty(len(rows), np.complex128), empty(len(rows) + 1, np.int64)
    offsets[0] = count = made = 0
    for seed in range(len(rows)):
        if not unvisited[rows[seed], columns[seed]]:
            continue
        unvisited[rows[seed], columns[seed]] = False
        points[count] = complex(columns[seed], -rows[seed])
        count += 1
        for way in (1j, -1j):
            row, column = rows[seed], columns[seed]
            heading = way * normals[seed]
            while True:
                down, across = _next_step(unvisited, strength, row, column, heading)
                if down == 0 and across == 0:
                    break
                row, column = row + down, column + across
                unvisited[row, column] = False
                points[count] = complex(column, -row)
                count += 1
                heading += complex(across, down) * (1 / np.sqrt(across * across + down * down))
                heading *= 1 / (np.sqrt(abs_squared(heading)) + 1e-9)
            # Reverse the chain, so that the second half continues from the seed.
            for i in range((count - offsets[made]) // 2):
                points[offsets[made] + i], points[count - 1 - i] = points[count - 1 - i], points[offsets[made] + i]
        made += 1
        offsets[made] = count
    return points, offsets[: made + 1]


@kernel
def _next_step(
    unvisited: NDArray[np.bool_], strength: Singles, row: int, column: int, heading: complex
) -> tuple[int, int]:
    """The step in rows and columns to the best unvisited edge pixel: near, straight ahead and alike in strength.

    It is (0, 0) if there is none.
    """
    best, least = (0, 0), np.inf
    for down in range(-_GAP, _GAP + 1):
        for across in range(-_GAP, _GAP + 1):
            if unvisited[row + down, column + across]:
                distance = np.sqrt(down * down + across * across)
                ahead = (across * heading.real + down * heading.imag) / distance
                strength_change = abs(np.log(strength[row + down, column + across] / strength[row, column]))
                cost = distance + _BEND_PENALTY * (1 - ahead) + _STRENGTH_PENALTY * strength_change
                if ahead > _SHARPEST and cost < least:
                    best, least = (down, across), cost
    return best
