"""Finding the object of a picture: separate it, take away what is not it, and separate it again."""

from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.config import ReadOptions
from shapedb.errors import InputError
from shapedb.readers.images import clutter
from shapedb.readers.images.foreground import Bytes, above, brightness, flattened, foreground, two_toned
from shapedb.readers.images.ground import background_of
from shapedb.readers.images.parts import Parts, grown
from shapedb.readers.images.photograph import Separated, separate
from shapedb.readers.images.preparing import without_hot_pixels

# A photograph is separated at no more than this many pixels, or four times as many if its detail is fine.
_WORKING_PIXELS = 600_000
_KEEP_IT = "--keep all keeps everything"
SEVERAL_PARTS = "separate parts were read as one shape; --keep largest or --split objects decides otherwise"


@dataclass
class Subject:
    mask: Bytes
    warnings: list[str] = field(default_factory=list)


def subject_of(pixels: NDArray[Any], options: ReadOptions) -> Subject:
    """The mask of a picture's object or, if it is to be split, of all its objects."""
    if options.threshold is None:
        pixels = without_hot_pixels(pixels)
    image, options = flattened(pixels, options)
    if options.threshold is not None or (image.ndim == 2 and two_toned(image)):
        return _found(image, options)
    budget = _WORKING_PIXELS * (1 if options.split == "none" else 8)
    found = _reduced(image, options, budget)
    if options.split == "none" and found.mask.size > budget:
        # A small object deserves the pixels that its ground took, and a thin one needs more.
        left, top, width, height = cv2.boundingRect(found.mask)
        margin = max(width, height) // 4 + 16
        window = np.s_[max(top - margin, 0) : top + height + margin, max(left - margin, 0) : left + width + margin]
        fine = cv2.countNonZero(found.mask) < 0.02 * found.mask.size
        if fine:
            near = grown(found.mask[window], 3 * _step(image, budget))
            try:
                closer = _reduced(image[window], options, 4 * budget).mask & near
            except InputError:
                return found
            if cv2.countNonZero(closer) > 0.3 * cv2.countNonZero(found.mask):
                found.mask[window] = closer
    return found


def _step(image: Bytes, budget: int) -> int:
    return min(int(np.ceil(np.sqrt(image.shape[0] * image.shape[1] / budget))), *image.shape[:2])


def _reduced(image: Bytes, options: ReadOptions, budget: int) -> Subject:
    step = _step(image, budget)
    if step == 1:
        return _found(np.ascontiguousarray(image), options)
    rows, columns = image.shape[0] // step, image.shape[1] // step
    small = cv2.resize(image[: rows * step, : columns * step], (columns, rows), interpolation=cv2.INTER_AREA)
    found = _found(np.asarray(small), options)
    mask = above(np.asarray(cv2.resize(found.mask, (columns * step, rows * step))), 127)
    found.mask = np.pad(mask, [(0, size % step) for size in image.shape[:2]], mode="edge")
    return found


def _separated(image: Bytes, options: ReadOptions) -> tuple[Separated, bool]:
    """And whether the picture has just two tones."""
    if image.ndim == 2 and two_toned(image):
        mask = foreground(image, options)
        return Separated(mask, mask, True), True
    return separate(image, options), False


def _found(image: Bytes, options: ReadOptions, trims: int = 2) -> Subject:
    separated, two_tones = _separated(image, options)
    parts = Parts(separated.mask)
    if not len(parts):
        raise InputError("the image is blank")
    window = clutter.inside_edge_lines(separated.mask)
    if window is None and (sheet := clutter.inside_sheet(parts, two_tones)):
        window = sheet if (two_tones or clutter.is_paper(image, sheet)) and options.polarity == "auto" else None
    if window is not None and trims:
        try:
            inner = _found(np.ascontiguousarray(image[window]), options, trims - 1)
        except InputError:  # There is nothing else, so this is the object.
            pass
        else:
            mask = np.zeros_like(separated.mask)
            mask[window] = inner.mask
            return Subject(mask, [f"a frame or a line along the edge was left out; {_KEEP_IT}", *inner.warnings])
    if options.split != "none":
        return Subject(separated.mask)
    warnings = []
    if (rest := _without_scale_bars(image, options, separated)) is not None:
        separated, parts = rest, Parts(rest.mask)
        warnings.append(f"a scale bar or a ruler was left out, with any caption; {_KEEP_IT}")
    return _chosen(image, separated, parts, warnings)


def _without_scale_bars(image: Bytes, options: ReadOptions, separated: Separated) -> Separated | None:
    """The picture separated anew without its bars, whose darkness may have hidden a pale object."""
    # At half of their own height, bars and letters stand clear of the ripple around them.
    strong = above(separated.contrast, int(separated.contrast.max()) // 2) & separated.mask
    parts = Parts(strong)
    bars, thickness = clutter.scale_bars(parts, separated.contrast)
    if not bars.any():
        return None
    where = grown(parts.mask(bars), 1 if separated.contrast is separated.mask else 4)
    # A straight stretch of the object's own edge is no bar.
    touched = Parts(separated.mask)
    hit = np.isin(np.arange(1, len(touched) + 1), touched.numbered[where > 0])
    if touched.area[hit].sum() > 1.5 * cv2.countNonZero(where):
        return None
    try:
        rest = _separated(clutter.painted_over(image, where, background_of(image)), options)[0]
    except InputError:
        return None
    others = Parts(rest.mask)
    if not len(others) or others.area.max() < 30:
        return None
    main = int(others.area.argmax())
    tone = np.median(brightness(image)[others.window(main)][others.own(main)])
    other_ink = abs(tone - np.median(brightness(image)[parts.mask(bars) > 0])) > 0.3 * separated.contrast.max()
    solid = clutter.is_blob(others, main) and others.thickness(main) > 4 * thickness
    # Otherwise the bars are strokes like the rest, as in a Han character.
    return rest if solid or (other_ink and others.thickness(main) > 2 * thickness) else None


def _chosen(image: Bytes, separated: Separated, parts: Parts, warnings: list[str]) -> Subject:
    mask = separated.mask
    if not separated.flat and len(parts) > 1:
        for what, find in (
            ("something that reaches in from the edge", clutter.surroundings),
            ("a rectangle, such as a ruler or a colour card,", lambda parts: clutter.cards(parts, image)),
        ):
            if (found := find(parts)).any():
                if parts.area[found].sum() > 5 * clutter.DUST * parts.area[~found].max():
                    warnings.append(f"{what} was left out; {_KEEP_IT}")
                parts = Parts(mask := parts.mask(~found))
    captioned = clutter.has_caption(parts)
    if len(parts) > 1 and (found := clutter.dust(parts, separated.flat)).any():
        visible = np.count_nonzero(parts.area[found] >= 30)
        if separated.flat and parts.area[found].max() >= 12:
            warnings.append(f"small parts away from the object were left out as dust; {_KEEP_IT}")
        elif parts.area[found].sum() > 5 * clutter.DUST * parts.area.max() or visible >= clutter.SHOWER:
            warnings.append(f"many small parts were left out as dust or lettering; {_KEEP_IT}")
        parts = Parts(mask := parts.mask(~found))
    main = int(parts.area.argmax())
    others = np.count_nonzero(parts.area > clutter.DUST * parts.area[main]) - 1
    apart = ((parts.gaps(main) > 0.15 * parts.length[main]) & (parts.area >= 12)).any()
    crowd = others >= clutter.SHOWER and parts.thickness(main) > 0.4 * parts.length[main]
    if (
        crowd
        or (captioned and len(parts) > 3)
        or (others and (not separated.flat or (apart and clutter.is_blob(parts, main, 0.18))))
    ):
        warnings.append(SEVERAL_PARTS)
    if not separated.flat and parts.on_edge[main]:
        warnings.append("the object reaches the picture's edge, and may be cut or merged with it; see --crop")
    return Subject(mask, warnings)
