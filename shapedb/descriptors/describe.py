"""From a Shape to everything that is stored of it, or compared in a query."""

import cmath
import numbers
from collections.abc import Sequence

import numpy as np

from shapedb.config import DescribeOptions
from shapedb.descriptors.description import Description, Entry
from shapedb.descriptors.measuring import size_of
from shapedb.descriptors.registry import DESCRIPTORS, GEOMETRY, MOMENTS
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.errors import InputError
from shapedb.geometry.grids import downsampled, rasterize
from shapedb.geometry.resampling import CanonicalOutlines
from shapedb.moments.normalization import standardize, weighted
from shapedb.moments.orientation import orientation_of
from shapedb.moments.principal import bandwidth, moments_of
from shapedb.shape import MISSING_LANDMARKS, Complex, Real, Shape, missing_landmarks
from shapedb.support.text import label_text, metadata_json, storable

# Geometry keeps a point every _SPACING RMS radii along outlines, within these counts.
_SPACING = 0.02
_FEWEST_POINTS, _MOST_POINTS = 256, 4096
# The count is a multiple of this, so that rounding in a length seldom changes it. The offset keeps lengths that are
# round numbers, such as a rectangle's, away from the step between two counts.
_COUNT_STEP = 16
_OFF_HALF = 0.137
_MOST_OUTLINES = 1024
_REGION_PIXELS = 256

# The centroid, scale, angle, fold and confidence of a `Description`.
_Pose = tuple[complex, float, float, int, float]


def entry_of(shape: Shape, options: DescribeOptions) -> Entry:
    """Check and describe a shape for storing. Raises InputError if its name, label or metadata cannot be stored."""
    [entry] = entries_of([shape], options)
    if isinstance(entry, InputError):
        raise entry
    return entry


def entries_of(shapes: Sequence[Shape], options: DescribeOptions) -> list[Entry | InputError]:
    """`entry_of` for each shape, or the error that it raises.

    All shapes go through one step before the next begins, which keeps that step's code in the processor's caches.
    """
    entries: list[Entry | InputError] = []
    unfinished: list[tuple[dict[str, bytes], Geometry]] = []
    for shape in shapes:
        try:
            name, label, metadata, confidence = _checked_fields(shape)
            blobs, pose, stored = _normalized(shape, options)
        except InputError as error:
            entries.append(error)
            continue
        described = Description(blobs, *pose, shape.loose, missing_landmarks(shape.metadata))
        entries.append(Entry(name, label, metadata, described, size_of(shape), shape.warnings, confidence))
        unfinished.append((blobs, stored))
    for blobs, stored in unfinished:
        blobs.update(_derived_blobs(stored, options))
    return entries


def describe(shape: Shape, options: DescribeOptions, *, moments_only: bool = False) -> Description:
    """Normalize a shape, and compute its pose and its descriptors.

    `moments_only` leaves out the geometry and the features, which a `pm` query does not need.
    """
    if moments_only:
        moments, pose = _moments_and_pose(*_samples(shape, options)[:3])
        blobs = {MOMENTS.name: moments}
    else:
        blobs, pose, stored = _normalized(shape, options)
        blobs.update(_derived_blobs(stored, options))
    return Description(blobs, *pose, shape.loose, missing_landmarks(shape.metadata))


def _checked_fields(shape: Shape) -> tuple[str, str | None, str, float | None]:
    """A shape's name, label, metadata and mask confidence, as they are stored."""
    if not isinstance(shape.name, str):
        raise InputError(f"a name must be text, not {shape.name!r}")
    label, metadata, confidence = label_text(shape.label) or None, metadata_json(shape.metadata), shape.mask_confidence
    if confidence is not None and not (isinstance(confidence, numbers.Real) and 0 <= confidence <= 1):
        raise InputError(f"mask_confidence must be from 0 to 1, not {confidence!r}")
    return storable(shape.name), label, metadata, None if confidence is None else float(confidence)


def _samples(shape: Shape, options: DescribeOptions) -> tuple[Complex, Real, int, CanonicalOutlines | None]:
    """The points and weights that a shape's PMs are of, the number of those, and its outlines if it has any."""
    if shape.loose:
        points, weights = weighted(shape.points, shape.weights)
        return points, weights, bandwidth(max(2, len(points)), options.p), None
    curves = CanonicalOutlines(shape.outlines)
    points, weights, _ = curves.sample(options.samples)
    if options.mode != "outline":
        points, weights = _region(curves, points, weights)
    return points, weights, bandwidth(options.samples, options.p), curves


def _moments_and_pose(points: Complex, weights: Real, count: int) -> tuple[bytes, _Pose]:
    normalized, centroid, scale = standardize(points, weights)
    angle, fold, confidence = orientation_of(normalized, weights)
    normalized *= cmath.exp(-1j * angle)
    moments = moments_of(normalized, weights, count).astype("<c16", copy=False).tobytes()
    return moments, (centroid, scale, angle, fold, confidence)


def _normalized(shape: Shape, options: DescribeOptions) -> tuple[dict[str, bytes], _Pose, Geometry]:
    """The blobs of a shape's PMs and geometry, its pose, and that geometry as it is stored."""
    points, weights, count, curves = _samples(shape, options)
    moments, pose = _moments_and_pose(points, weights, count)
    centroid, scale, angle, _, _ = pose
    rotation = cmath.exp(-1j * angle)
    if curves and len(shape.outlines) <= _MOST_OUTLINES:
        wanted = min(max(sum(curves.lengths.tolist()) / scale / _SPACING, _FEWEST_POINTS), _MOST_POINTS)
        points, _, offsets = curves.sample(round(wanted / _COUNT_STEP + _OFF_HALF) * _COUNT_STEP)
        geometry = Geometry.of_equal_points((points - centroid) * (rotation / scale), offsets)
    else:  # Loose points, or so many outlines that they are a texture.
        geometry = _loose_geometry(standardize(points, weights).points * rotation, weights)
    packed, stored = geometry.stored()
    return {MOMENTS.name: moments, GEOMETRY.name: packed}, pose, stored


def _derived_blobs(stored: Geometry, options: DescribeOptions) -> dict[str, bytes]:
    """The descriptors that are computed from a geometry, by name.

    They are computed from the geometry as it is stored, so that an upgrade gives the same blobs as an ingest.
    """
    return {each.name: each.function()(stored) for each in DESCRIPTORS if each.function_path and each.is_kept(options)}


def source_shape(stored: Description) -> Shape:
    """A stored shape in the coordinates of its source. Its outlines are evenly resampled."""
    geometry = Geometry.decode(stored.geometry)
    points = geometry.points * cmath.rect(stored.scale, stored.angle) + stored.centroid
    if geometry.loose:
        metadata = {MISSING_LANDMARKS: list(stored.missing_landmarks)} if stored.missing_landmarks else None
        return Shape(points, weights=geometry.weights if np.ptp(geometry.weights) else None, metadata=metadata)
    return Shape(outlines=geometry._replace(points=points).outlines)


def _loose_geometry(points: Complex, weights: Real) -> Geometry:
    """The geometry of normalized loose points, which are merged on a grid if there are too many."""
    kept, masses, cells = points, weights, 96
    while len(kept) > _MOST_POINTS:
        kept, masses = downsampled(points, weights, cells)
        cells = cells * 3 // 4
    return Geometry(kept, np.zeros(1, np.int64), masses)


def _region(curves: CanonicalOutlines, samples: Complex, weights: Real) -> tuple[Complex, Real]:
    """Points on a grid over the interior. The grid follows the outlines' own pose, so it moves with them."""
    normalized, centroid, _ = standardize(samples, weights)
    points, _, offsets = curves.sample(_MOST_POINTS)
    pixel = np.abs(points - centroid).max() / (_REGION_PIXELS / 2 - 2)
    frame = pixel * cmath.exp(1j * orientation_of(normalized, weights).angle)
    middle = _REGION_PIXELS * (0.5 + 0.5j)
    rows, columns = np.nonzero(rasterize(np.split((points - centroid) / frame + middle, offsets[1:-1]), _REGION_PIXELS))
    return weighted((columns + 1j * rows - middle) * frame + centroid, None)
