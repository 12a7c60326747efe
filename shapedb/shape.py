"""The shape that readers yield and everything else consumes.

A point is ``x + iy`` with y up, and angles run counter-clockwise as seen on screen. The centre of an
image's pixel at (row, column) is ``column - 1j * row``.
"""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shapedb import display
from shapedb.config import Unit
from shapedb.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

Complex: TypeAlias = NDArray[np.complex128]
Real: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Integers: TypeAlias = NDArray[np.int64]
#: What a shape was read from, where that decides how the options `unit` and `pixel_size` apply.
Medium: TypeAlias = Literal["picture", "drawing"]

#: The metadata key that lists which landmarks a specimen lacks, counting from 1. Its points are the others.
MISSING_LANDMARKS = "missing_landmarks"

# Squares of coordinates must stay finite.
_LARGEST_COORDINATE = 1e150


def as_points(values: ArrayLike) -> Complex:
    """Copy (N, 2) coordinates, an (N, 1, 2) OpenCV contour or N complex numbers into a complex vector."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError("the points are not rows of equal length") from error
    if array.size == 0:
        raise InputError("there are no points")
    if array.dtype.kind == "c" and array.ndim == 1:
        points = array.astype(np.complex128)
    elif array.dtype.kind in "iuf" and array.shape[1:] in ((2,), (1, 2)):
        points = np.array(array, dtype=np.float64, order="C").view(np.complex128).ravel()
    else:
        raise InputError(f"expected (N, 2) coordinates or N complex numbers, not {array.dtype} of shape {array.shape}")
    if not np.abs(points.view(np.float64)).max() < _LARGEST_COORDINATE:
        if np.isfinite(points).all():
            raise InputError(f"a coordinate is larger than {_LARGEST_COORDINATE:g}")
        raise InputError("a coordinate is NaN or infinite")
    return points


def coordinates(points: Complex) -> Real:
    """N complex points as an (N, 2) array of x and y."""
    return np.column_stack([points.real, points.imag])


def as_weights(values: ArrayLike, count: int) -> Real:
    """Copy one finite, non-negative weight for each of `count` points."""
    try:
        weights = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("the weights are not numbers") from error
    if weights.shape != (count,):
        raise InputError(f"expected {count} weights, not an array of shape {weights.shape}")
    if not np.isfinite(weights).all() or weights.min() < 0 or weights.max() == 0:
        raise InputError("the weights must be finite, not negative and not all zero")
    return weights


def missing_landmarks(metadata: Mapping[str, Any]) -> tuple[int, ...]:
    """The numbers under `MISSING_LANDMARKS`. A user's own value of another type counts as none."""
    listed = metadata.get(MISSING_LANDMARKS)
    if not isinstance(listed, list | tuple | np.ndarray):
        return ()
    return tuple(sorted(int(number) for number in listed if isinstance(number, int | np.integer)))


class Shape:
    """A 2D shape: either curves or loose points, with a name, a label and metadata.

    A point is the complex number `x + iy`, with y up. The pixel at (row, column) is `column - 1j * row`.

    Args:
        points: Unordered points, as (N, 2) coordinates or N complex numbers.
        weights: A mass for each point, such as a grey level.
        outlines: Closed polygons, in any direction and from any start. One inside another is a hole.
        strokes: Open polylines. Each is kept among `outlines` as a polygon that runs out and back.
        name: What results call it.
        label: Its class, if that is known.
        metadata: Any JSON values to store with it.

    Attributes:
        points: The loose points, or every vertex of the outlines, as complex numbers.
        weights: The mass of each loose point, or None if all are equal.
        outlines: The closed polygons, each an array of complex numbers. Loose points have none.
        name, label, metadata: As given, or as its reader set them.
        warnings: What its reader left out or guessed. Each sentence names the option that decides the matter.
        unit: The unit of its real size, such as "mm", or None if that is unknown.
        pixel_size: How many of `unit` a step of 1 in its coordinates is.
        mask_confidence: From 0 to 1, an estimate of how well its outline fits the object (the mask's IoU with the true
            one). None unless a model segmented a picture.

    Raises:
        InputError: There are no points, fewer than two distinct ones, or a coordinate is not finite.

    >>> Shape(outlines=[[(0, 0), (4, 0), (0, 3)]], label="wedge")
    Shape(name='', label='wedge', outlines=1, points=3)
    """

    __slots__ = (
        "_medium",
        "label",
        "mask_confidence",
        "metadata",
        "name",
        "outlines",
        "pixel_size",
        "points",
        "unit",
        "warnings",
        "weights",
    )

    def __init__(
        self,
        points: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        outlines: Iterable[ArrayLike] = (),
        strokes: Iterable[ArrayLike] = (),
        name: str = "",
        label: str | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        curves = [as_points(outline) for outline in outlines]
        curves += [np.concatenate([line, line[-2:0:-1]]) for line in map(as_points, strokes)]
        if curves and (points is not None or weights is not None):
            raise InputError("a shape has either points or curves, not both")
        self.outlines: tuple[Complex, ...] = tuple(curve for curve in curves if (curve != curve[0]).any())
        self.points: Complex
        if curves:
            self.points = np.concatenate(self.outlines or [curves[0]])
        else:
            self.points = as_points([] if points is None else points)
        self.weights = None if weights is None else as_weights(weights, len(self.points))
        massive = self.points if self.weights is None else self.points[self.weights > 0]
        if not self.outlines and (massive == massive[0]).all():
            raise InputError("there is only one distinct point")
        self.name = name
        self.label = label
        self.metadata: dict[str, Any] = dict(metadata or {})
        self.warnings: tuple[str, ...] = ()
        self.unit: Unit | None = None
        self.pixel_size = 1.0
        self.mask_confidence: float | None = None
        # Set by its reader. `mapped` drops it, since the coordinates are then the caller's own.
        self._medium: Medium | None = None

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # A Shape that an earlier version pickled lacks these.
        for name, value in ({"_medium": None, "mask_confidence": None} | state[1]).items():
            setattr(self, name, value)

    @property
    def loose(self) -> bool:
        """Whether it is unordered points, with no curves."""
        return not self.outlines

    def mapped(self, transform: Callable[[Complex], Complex]) -> "Shape":
        """A copy with `transform` applied to its points, which it takes and returns as a complex array."""
        texts: dict[str, Any] = {"name": self.name, "label": self.label, "metadata": self.metadata}
        if self.outlines:
            other = Shape(outlines=map(transform, self.outlines), **texts)
        else:
            other = Shape(transform(self.points), weights=self.weights, **texts)
        other.warnings, other.unit, other.pixel_size = self.warnings, self.unit, self.pixel_size
        other.mask_confidence = self.mask_confidence
        return other

    def renamed(
        self, name: str | None = None, label: str | None = None, metadata: Mapping[str, Any] | None = None
    ) -> "Shape":
        """A copy with another name or label, where given, and with more metadata."""
        if not isinstance(metadata, Mapping | None):
            raise InputError(f"metadata is a mapping, not {type(metadata).__name__}")
        other = copy.copy(self)
        other.name, other.label = self.name if name is None else name, self.label if label is None else label
        other.metadata = {**self.metadata, **(metadata or {})}
        return other

    def to_frame(self) -> "DataFrame":
        """A pandas data frame of its points: `x` and `y`, with the number of each one's `outline`, or its `weight`."""
        return display.frame_of(self)

    def __repr__(self) -> str:
        return display.short_repr(self, "name", "label", outlines=len(self.outlines), points=len(self.points))

    def _repr_html_(self) -> str:
        return display.html_of(self)
