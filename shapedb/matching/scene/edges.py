"""The edges of a picture, in any colour and of either sign. A point is column - i row."""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from shapedb.shape import Complex, Real, Singles
from shapedb.support.compiled import kernel

# Opponent colours: brightness and two hues. Shadows and most textures change only brightness, so the hues are
# amplified.
_OPPONENTS = np.array([[1 / 3, 1 / 3, 1 / 3], [0.57, -0.57, 0], [0.33, 0.33, -0.66]], np.float32)
# An edge is this many times the gradient of the noise, and at least this many levels a pixel.
_OVER_NOISE, _FAINTEST = 3.2, 0.8
# OpenCV's Canny takes integer gradients, so they are multiplied by this.
_FIXED_POINT = 32
# A sharp edge's gradient is a Gaussian this wide, in pixels. The position of a wider one is less certain, up to a
# limit.
_SHARP_WIDTH = 1.7
MOST_UNCERTAIN = 2.0
# Edges are counted by direction in cells of this many pixels, and averaged over this many cells.
DIRECTIONS, CELL, _DENSITY_SMOOTHING = 8, 8, 2.0


class Gradient(NamedTuple):
    """The colour gradient of a smoothed picture. Each array has the picture's rows and columns."""

    colours: Singles
    magnitude: Singles
    #: The unit vector of the steepest change, with y running down. Its sign is arbitrary.
    along_x: Singles
    along_y: Singles
    #: The magnitude below which there is no edge.
    floor: float

    @classmethod
    def of(cls, picture: NDArray[np.uint8], smoothing: float) -> "Gradient":
        """Di Zenzo's gradient (1986): the larger eigenvalue and its direction, of the channels' summed tensors."""
        sharp = cv2.transform(picture.astype(np.float32), _OPPONENTS)
        colours = np.asarray(cv2.GaussianBlur(sharp, (0, 0), smoothing), np.float32)
        magnitude, along_x, along_y = (np.zeros(colours.shape[:2], np.float32) for _ in range(3))
        _steepest_change(colours, magnitude, along_x, along_y)
        # White noise of deviation s has a gradient of s / (sqrt(8 pi) smoothing²), where Sobel adds to the smoothing.
        floor = _OVER_NOISE * _noise(sharp) / (5 * (smoothing**2 + 0.4))
        return cls(colours, magnitude, along_x, along_y, max(floor, _FAINTEST / smoothing))

    def eight_bit(self) -> NDArray[np.uint8]:
        """The colours as bytes, in which a hue of 0 is 128."""
        return np.asarray(cv2.add(self.colours, (0, 128, 128, 0), dtype=cv2.CV_8U), np.uint8)

    def colour_bins(self, step: int) -> NDArray[np.int32]:
        """For each pixel, the number of its colour's bin in a histogram whose bins are `step` levels wide."""
        per_axis = 400 // step  # The hues lie between -170 and 170.
        levels = cv2.convertScaleAbs(cv2.add(self.colours, (0, 192, 192, 0)), alpha=1 / step)
        return np.asarray(
            cv2.transform(levels.astype(np.float32), np.array([[1, per_axis, per_axis**2]], float)), np.int32
        )

    def ridges(self) -> NDArray[np.uint8]:
        """A mask of the edge pixels, by Canny's non-maximum suppression and hysteresis."""
        across, down = (
            cv2.multiply(self.magnitude, along, scale=_FIXED_POINT, dtype=cv2.CV_16S)
            for along in (self.along_x, self.along_y)
        )
        low = _FIXED_POINT * self.floor
        return np.asarray(cv2.Canny(across, down, low, 1.6 * low, L2gradient=True), np.uint8)


@kernel
def _steepest_change(colours: Singles, magnitude: Singles, along_x: Singles, along_y: Singles) -> None:
    """Fill in the root of the larger eigenvalue of the channels' summed structure tensors, and its unit eigenvector."""
    height, width = magnitude.shape
    for row in range(1, height - 1):
        above, here, below = colours[row - 1], colours[row], colours[row + 1]
        for column in range(1, width - 1):
            xx = yy = xy = 0.0
            for channel in range(3):  # Sobel's filter.
                falling = below[column + 1, channel] - above[column - 1, channel]
                rising = above[column + 1, channel] - below[column - 1, channel]
                dx = (falling + rising + 2 * (here[column + 1, channel] - here[column - 1, channel])) / 8
                dy = (falling - rising + 2 * (below[column, channel] - above[column, channel])) / 8
                xx, yy, xy = xx + dx * dx, yy + dy * dy, xy + dx * dy
            larger = (xx + yy + np.sqrt((xx - yy) ** 2 + 4 * xy * xy)) / 2
            x, y = (larger - yy, xy) if xx >= yy else (xy, larger - xx)
            inverse_length = 1 / np.sqrt(x * x + y * y + 1e-30)
            magnitude[row, column] = np.sqrt(larger)
            along_x[row, column], along_y[row, column] = x * inverse_length, y * inverse_length


def _noise(channels: NDArray[Any]) -> float:
    """The deviation of the noisiest channel, from the median of a filter that edges hardly move (Immerkaer, 1996)."""
    bend = np.array([1, -2, 1], np.float32)
    residue = np.abs(cv2.sepFilter2D(channels, -1, bend, bend))[::3, ::3]
    return float(np.median(residue, axis=(0, 1)).max()) / (6 * 0.6745)


class Edges(NamedTuple):
    """Edge points, placed to a fraction of a pixel, and the means to look them up."""

    points: Complex
    #: Unit tangents, whose sign is arbitrary.
    tangents: Complex
    #: For each pixel, the number of an edge point in it or beside it, or -1.
    nearby: NDArray[np.int32]
    #: For each direction and cell, the number of edge points per pixel.
    density: Singles
    #: For each edge point, how many pixels further than a sharp edge it may be from its true place.
    uncertainties: Real
    #: The smoothed picture, as `Gradient.eight_bit` gives it.
    colours: NDArray[np.uint8]

    @classmethod
    def of(cls, gradient: Gradient, ridges: NDArray[np.uint8]) -> "Edges":
        rows, columns = np.nonzero(ridges)
        normals = gradient.along_x[rows, columns].astype(np.float64) - 1j * gradient.along_y[rows, columns]
        offsets, uncertainties = _peaks(gradient.magnitude, columns - 1j * rows, normals)
        points = columns - 1j * rows + normals * offsets
        numbers = np.full(ridges.shape, -1, np.float32)
        numbers[rows, columns] = np.arange(len(rows))
        beside = cv2.dilate(numbers, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))
        nearby = np.where(ridges, numbers, beside).astype(np.int32)
        counts = np.zeros((DIRECTIONS, len(ridges) // CELL + 1, ridges.shape[1] // CELL + 1), np.float32)
        np.add.at(counts, (_directions_of(1j * normals), rows // CELL, columns // CELL), 1 / CELL**2)
        density = np.stack([cv2.GaussianBlur(plane, (0, 0), _DENSITY_SMOOTHING) for plane in counts])
        return cls(points.astype(np.complex128), 1j * normals, nearby, density, uncertainties, gradient.eight_bit())


@kernel
def density_at(edges: Edges, point: complex, tangent: complex) -> float:
    """The number of edge points per pixel near a point that run along its tangent."""
    row = int(min(max(-point.imag / CELL, 0), edges.density.shape[1] - 1))
    column = int(min(max(point.real / CELL, 0), edges.density.shape[2] - 1))
    direction = round(np.arctan2(tangent.imag, tangent.real) * (DIRECTIONS / np.pi)) % DIRECTIONS
    return float(edges.density[direction, row, column])


def _directions_of(tangents: Complex) -> NDArray[np.int64]:
    """The bin, from 0 to DIRECTIONS - 1, of each tangent's direction, whatever its sign."""
    return np.asarray(np.round(np.angle(tangents) * (DIRECTIONS / np.pi)).astype(np.int64) % DIRECTIONS)


def _peaks(magnitude: Singles, points: Complex, normals: Complex) -> tuple[Real, Real]:
    """How far along each normal the gradient peaks, and how uncertain that is, by a Gaussian through three samples."""
    before, at, after = (
        np.log(map_coordinates(magnitude, [-where.imag, where.real], np.float64, order=1, mode="nearest") + 1e-6)
        for where in (points - 1.5 * normals, points, points + 1.5 * normals)
    )
    curvature = np.maximum(2 * at - before - after, 1e-6)
    offsets, widths = 0.75 * (after - before) / curvature, 1.5 / np.sqrt(curvature)
    return offsets.clip(-0.7, 0.7), (widths - _SHARP_WIDTH).clip(0, MOST_UNCERTAIN)
