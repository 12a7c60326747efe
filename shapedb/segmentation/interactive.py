"""Correcting a mask by a person's clicks and strokes.

A stroke that follows edges takes the pixels that are nearer to it than to any pixel that must stay, by a geodesic
distance in which a change of colour is long (Bai and Sapiro, 2007). GrabCut (Rother, Kolmogorov and Blake, 2004) then
extends that region through textures. Only what is connected to the stroke changes, so the rest of the outline stays.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import cv2
import numpy as np

from shapedb.segmentation.masks import Bytes, Components, as_mask, dilated, eroded, mask_above, resized
from shapedb.shape import Real, Singles

# A region is grown at this many pixels on the longer side, which takes a fraction of a second.
_WORKING_SIDE = 280
# The geodesic length of a step between pixels of one colour, as a difference of colours in CIELAB.
_STEP_LENGTH = 0.5
# Distances from the stroke count this many times, since a second click is less trouble than a region that leaks.
_CAUTION = 1.5
# GrabCut may extend the region by this many working pixels.
_GRABCUT_REACH = 16
# A stroke's colours are represented by at most this many of its pixels.
_SAMPLED_COLOURS = 24
# A stroke is a loop if its ends are within this share of its length, as on the page's drawing pad.
_LOOP_GAP = 0.12
# OpenCV draws at coordinates with this many fractional bits.
_FRACTION_BITS = 4


class Stroke(NamedTuple):
    """One gesture on a picture."""

    #: "add" and "remove" mark object and background. "trace" is a polygon that replaces the whole mask.
    tool: Literal["add", "remove", "trace"]
    #: (N, 2) columns and rows. A click is one point.
    points: Real
    #: The brush's radius in pixels.
    radius: float
    #: Whether the change spreads to the picture's edges. If not, exactly the brushed pixels change.
    follow_edges: bool


def filled(rings: Sequence[Real], size: tuple[int, ...]) -> Bytes:
    """A mask of `size`, as (rows, columns), of the pixels whose centres are inside the rings by the even-odd rule."""
    from skimage.draw import polygon

    # OpenCV would also fill the pixels that a ring passes through, and each correction would grow the shape.
    mask = np.zeros(size[:2], np.uint8)
    for ring in rings:
        mask[polygon(ring[:, 1], ring[:, 0], mask.shape)] ^= 255
    return mask


def apply_stroke(image: Bytes, mask: Bytes, stroke: Stroke, earlier: Sequence[Stroke]) -> Bytes:
    """The mask after one more stroke. A stroke that is a loop changes exactly what it encloses.

    Args:
        image: The RGB picture.
        mask: The mask so far, of the picture's size.
        stroke: The new stroke.
        earlier: The strokes that led to `mask`. What they brushed changes only where the new stroke brushes it.
    """
    if stroke.tool == "trace":
        return filled([stroke.points], mask.shape)
    # From here on, the stroke's side is 255, so that adding and removing are nearly the same problem.
    adding, marked = stroke.tool == "add", _marked(stroke, mask.shape)
    side = mask if adding else ~mask
    grown = side | marked
    if stroke.follow_edges and not _is_loop(stroke):
        opposed = np.zeros_like(mask)
        for other in earlier:
            if other.tool == "trace":
                opposed[:] = 0
            elif other.tool != stroke.tool:
                opposed |= _marked(other, mask.shape)
        opposed &= ~grown
        grown |= _region_of(marked, image, side, opposed, adding) & ~opposed
        grown |= _cut_off(~side, ~grown, opposed | _frame(mask.shape) if adding else opposed)
    return grown if adding else ~grown


def _is_loop(stroke: Stroke) -> bool:
    length = np.linalg.norm(np.diff(stroke.points, axis=0), axis=1).sum()
    gap = np.linalg.norm(stroke.points[-1] - stroke.points[0])
    # A line that is drawn out and back encloses hardly more than it brushes.
    area = cv2.contourArea(stroke.points.astype(np.float32))
    return bool(gap < _LOOP_GAP * length and area > stroke.radius * length)


def _marked(stroke: Stroke, size: tuple[int, ...]) -> Bytes:
    """The pixels that a stroke brushes, or that a loop encloses."""
    if _is_loop(stroke):
        return filled([stroke.points], size)
    mask = np.zeros(size, np.uint8)
    line = np.rint(np.r_[stroke.points[:1], stroke.points] * 2**_FRACTION_BITS).astype(np.int32)
    cv2.polylines(mask, [line], False, (255,), max(round(2 * stroke.radius), 1), cv2.LINE_8, _FRACTION_BITS)
    return mask


def _frame(size: tuple[int, ...]) -> Bytes:
    """A mask of a picture's outermost pixels."""
    mask = np.full(size, 255, np.uint8)
    mask[1:-1, 1:-1] = 0
    return mask


def _region_of(brushed: Bytes, image: Bytes, side: Bytes, opposed: Bytes, adding: bool) -> Bytes:
    """The region that joins the mask `side` together with the `brushed` pixels. `opposed` pixels must stay out."""
    rows, columns = side.shape
    zoom = min(_WORKING_SIDE / max(rows, columns), 1)
    size = max(round(columns * zoom), 1), max(round(rows * zoom), 1)
    small, before = np.ascontiguousarray(resized(image, size)), mask_above(resized(side, size), 127)
    # A stroke may start on its own side, which says nothing about the missing region.
    covered = (
        np.asarray(cv2.resize(each, size, interpolation=cv2.INTER_AREA), np.uint8) for each in (brushed, opposed)
    )
    seeds, barred = (mask_above(each, each.max() / 2) & ~before for each in covered)
    if not seeds.any():
        return brushed
    lab = cv2.cvtColor(cv2.GaussianBlur(small, (0, 0), 0.8).astype(np.float32) / 255, cv2.COLOR_RGB2Lab)
    colours = np.asarray(lab, np.float32)
    # The picture's frame is background. Of the object, the parts that look least like the stroke are taken to be right.
    staying = (barred | (_frame(before.shape) if adding else _of_other_colour(colours, seeds, ~before))) & ~before
    from_seeds, from_staying = _geodesic_distances(colours, [seeds, staying & ~seeds])
    region = _connected_to(as_mask(_CAUTION * from_seeds < from_staying) & ~before, seeds)
    # The opening cuts the thin rims along the old boundary, by which the change would run round the whole shape.
    extension = dilated(eroded(_grabcut(small, before | region, seeds, barred) & ~before, 1), 1)
    region = _connected_to(region | extension, seeds)
    # The overlap with the old side leaves no seam once the region is enlarged.
    enlarged = cv2.resize(region | (before & dilated(region, 2)), (columns, rows))
    return mask_above(np.asarray(cv2.GaussianBlur(enlarged, (0, 0), 0.6 / zoom)), 127)


def _of_other_colour(colours: Singles, seeds: Bytes, candidates: Bytes) -> Bytes:
    """The patches among `candidates` whose colours are far from those of the seeds, by Otsu's threshold."""
    sampled = colours[seeds > 0]
    distance = np.full(seeds.shape, np.inf, np.float32)
    for colour in sampled[:: len(sampled) // _SAMPLED_COLOURS + 1]:
        distance = np.minimum(distance, np.linalg.norm(colours - colour, axis=2))
    # The square root spreads the small distances, so that a small region of the seeds' colour can be a class.
    levels = np.minimum(20 * np.sqrt(distance), 255).astype(np.uint8)
    threshold = cv2.threshold(levels[candidates > 0][None], 0, 255, cv2.THRESH_OTSU)[0]
    return eroded(as_mask(levels > threshold) & candidates, 2)


def _geodesic_distances(colours: Singles, seed_masks: Sequence[Bytes]) -> list[Real]:
    """For each mask, every pixel's distance from it on the grid of eight neighbours. Infinite if the mask is empty."""
    from scipy.sparse import coo_array, csgraph

    index = np.arange(colours[..., 0].size, dtype=np.int32).reshape(colours.shape[:2])
    # For each of four directions: the pixels, their neighbours, and the length of the step.
    neighbours: tuple[tuple[Any, Any, float], ...] = (
        (np.s_[:, 1:], np.s_[:, :-1], 1),
        (np.s_[1:], np.s_[:-1], 1),
        (np.s_[1:, 1:], np.s_[:-1, :-1], 2**0.5),
        (np.s_[1:, :-1], np.s_[:-1, 1:], 2**0.5),
    )
    lengths = [step * _STEP_LENGTH + np.linalg.norm(colours[a] - colours[b], axis=2) for a, b, step in neighbours]
    starts = np.concatenate([index[a].ravel() for a, _, _ in neighbours])
    ends = np.concatenate([index[b].ravel() for _, b, _ in neighbours])
    graph = coo_array(
        (np.concatenate([each.ravel() for each in lengths]), (starts, ends)), (index.size, index.size)
    ).tocsr()
    return [
        csgraph.dijkstra(graph, False, np.flatnonzero(mask), min_only=True).reshape(index.shape)
        if mask.any()
        else np.full(index.shape, np.inf)
        for mask in seed_masks
    ]


def _grabcut(image: Bytes, mask: Bytes, seeds: Bytes, barred: Bytes) -> Bytes:
    """The mask after one iteration of GrabCut near it. The `seeds` stay in, and the `barred` pixels out."""
    labels = np.where(mask, cv2.GC_PR_FGD, cv2.GC_PR_BGD).astype(np.uint8)
    labels[(~dilated(mask, _GRABCUT_REACH) | barred) > 0] = cv2.GC_BGD
    labels[(eroded(mask, 2) | seeds) > 0] = cv2.GC_FGD
    if 0 < np.count_nonzero(labels & 1) < labels.size:
        cv2.setRNGSeed(0)  # GrabCut starts from k-means, and a saved outline must be the one that was shown.
        cv2.grabCut(image, labels, (0, 0, 1, 1), np.zeros((1, 65)), np.zeros((1, 65)), 1, cv2.GC_INIT_WITH_MASK)
    return as_mask(labels & 1 > 0)


def _connected_to(mask: Bytes, seeds: Bytes) -> Bytes:
    """The connected components of a mask that hold a seed."""
    components = Components(mask)
    return components.mask(np.isin(np.arange(1, len(components) + 1), components.labels[seeds > 0]))


def _cut_off(before: Bytes, after: Bytes, anchors: Bytes) -> Bytes:
    """Where a component of `before` has fallen into pieces: all but the largest, and those that hold an anchor."""
    wholes, pieces = Components(before), Components(after)
    whole_of = np.zeros(len(pieces) + 1, np.int64)
    whole_of[pieces.labels] = wholes.labels
    largest = np.zeros(len(wholes) + 1, np.int64)
    np.maximum.at(largest, whole_of[1:], pieces.area)
    return pieces.mask(pieces.area < largest[whole_of[1:]]) & ~_connected_to(after, anchors)
