"""Deciding whether the points of a table without ids are one shape or several.

A block is a run of rows that empty lines, a title or a count line set apart. Blocks may be separate shapes, pieces of
one shape, or the two sides of an airfoil.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from shapedb.readers.base import FilePart, ReadContext, with_warnings
from shapedb.readers.curves import curve_kind
from shapedb.readers.decoding import as_text
from shapedb.shape import Complex, Shape

_MIN_POINTS = 3
# At both ends of an airfoil, its two sides are nearer to each other than this share of its chord.
_AIRFOIL_END_TOLERANCE = 0.1
# A title of two numbers lies more than this many times the points' radius away from all of them.
_MIN_TITLE_DISTANCE = 10


class BlockStart(NamedTuple):
    """The start of a block, which follows empty lines or text."""

    #: The index of the block's first point, which may be 0.
    position: int
    #: The text above the block, if there is any.
    title: str = ""


def block_parts(
    points: Complex,
    block_starts: Sequence[BlockStart],
    build: Callable[[Complex], Shape],
    context: ReadContext,
    *,
    may_have_title: bool,
) -> Iterator[FilePart]:
    """Yield one part for all the points, or one for each block.

    `build` makes a shape from some of the points, of which missing ones are NaN. `may_have_title` says that the table
    has no header, so that its first row may be a title that consists of numbers.
    """
    splits = [start.position for start in block_starts if 0 < start.position < len(points)]
    if (airfoil := _lednicer_airfoil(points, splits)) is not None:
        yield FilePart("", partial(build, airfoil))
        return
    if counted := _counted_blocks(points):
        yield from (FilePart(str(number), partial(build, block)) for number, block in enumerate(counted, 1))
        return
    if may_have_title and _starts_with_title(points):
        context.inventory.register("a first row of whole numbers, far from the points", [object()])
        later_starts = [start._replace(position=max(start.position - 1, 0)) for start in block_starts]
        yield from block_parts(points[1:], later_starts, build, context, may_have_title=False)
        return
    blocks = np.split(points, splits)
    title_at = {start.position: start.title for start in block_starts}
    titles = [title_at.get(position, "") for position in (0, *splits)]
    is_count = [title == str(len(block)) for title, block in zip(titles, blocks, strict=True)]
    keys = [title if title and not is_count[index] else str(index + 1) for index, title in enumerate(titles)]
    separate = (FilePart(as_text(key) or "", partial(build, block)) for key, block in zip(keys, blocks, strict=True))
    joined = FilePart("", partial(build, points))
    is_double_spaced = not any(titles[1:]) and 2 * len(blocks) > len(points)
    if len(blocks) == 1:
        warning = f"The first row may count the {len(points) - 1} others, but was read as a point; delete it if so."
        yield joined._replace(warnings=(warning,)) if points[0] == complex(len(points) - 1, 2) else joined
    elif context.options.split != "none":
        yield from separate
    elif context.options.keep == "all" or is_double_spaced:
        yield joined
    elif all(is_count) or all(len(block) > _MIN_POINTS and block[0] == block[-1] for block in blocks):
        yield from separate
    elif all(titles[1:]) or _are_separate_outlines(blocks, points):
        warning = f"Its {len(blocks)} blocks of rows were read as a shape each; --keep all joins them."
        yield from with_warnings(separate, warning)
    elif min(map(len, blocks)) < _MIN_POINTS or curve_kind(points[~np.isnan(points)]):
        yield joined
    else:
        warning = f"Its {len(blocks)} blocks of rows were read as one shape; --split objects separates them."
        yield joined._replace(warnings=(warning,))


def _starts_with_title(points: Complex) -> bool:
    """Whether the first point is two whole numbers, such as a profile's name, far from points that have fractions."""
    first, others = points[0], points[1:]
    if len(others) < _MIN_POINTS or first != first.round() or first.real == first.imag:
        return False
    is_far = np.abs(others - first).min() > _MIN_TITLE_DISTANCE * np.abs(others - others.mean()).max()
    return bool(is_far and (others != others.round()).mean() > 0.5)


def _are_separate_outlines(blocks: list[Complex], points: Complex) -> bool:
    """Whether each block is a closed curve, and the blocks end nearer to their own starts than to the next ones."""
    if np.isnan(points).any() or not all(curve_kind(block) == "closed" for block in blocks):
        return False
    to_own = sum(abs(block[-1] - block[0]) for block in blocks)
    to_next = sum(abs(block[-1] - after[0]) for block, after in zip(blocks, blocks[1:] + blocks[:1], strict=True))
    return bool(to_own < to_next and (2 * to_own < to_next or curve_kind(points) != "closed"))


def _lednicer_airfoil(points: Complex, splits: list[int]) -> Complex | None:
    """If the points are an airfoil in Lednicer's format, return them in order around its outline. Else return None.

    That format lists the upper side and then the lower, each from the leading edge. The first row counts the points of
    each side. Without that row, the sides must be two blocks, which meet at the one index in `splits`.
    """
    upper_count, lower_count = points[0].real, points[0].imag
    if min(upper_count, lower_count) >= 2 and upper_count % 1 == 0 and upper_count + lower_count == len(points) - 1:
        upper, lower = np.split(points[1:], [int(upper_count)])
    elif len(splits) == 1:
        upper, lower = np.split(points, splits)
        if min(len(upper), len(lower)) < _MIN_POINTS or any((np.diff(side.real) < 0).any() for side in (upper, lower)):
            return None
    else:
        return None
    chord = abs(upper[-1] - upper[0])
    if not np.abs(upper[[0, -1]] - lower[[0, -1]]).max() < _AIRFOIL_END_TOLERANCE * chord:
        return None
    return np.concatenate([upper[::-1], lower[1:] if lower[0] == upper[0] else lower])


def _counted_blocks(points: Complex) -> list[Complex]:
    """Split the points at count lines that were read as points. Return [] unless every block follows such a line.

    The line "6 2" counts a block's rows and columns. In Surfer's "6 1", the second number is a flag of 0 or 1.
    """
    blocks, start = [], 0
    while start < len(points):
        count, second = points[start].real, points[start].imag
        if count % 1 or not _MIN_POINTS <= count < len(points) - start or second not in (0, 1, 2):
            return []
        blocks.append(points[start + 1 : start + 1 + int(count)])
        start += 1 + int(count)
    # One or two rows may look like counts by chance, so they need more evidence.
    if len(blocks) > 2 or _is_unlike_points(points[0], blocks[0]) or (len(blocks) == 2 and points[0].imag == 2):
        return blocks
    return []


def _is_unlike_points(row: complex, block: Complex) -> bool:
    """Whether a possible count line lies far from the block's points, or is "N 2" above points with fractions."""
    is_far = np.abs(block - row).min() > np.abs(block - block.mean()).max()
    return bool(is_far or (row.imag == 2 and (block != block.round()).mean() > 0.5))
