"""Points without ids: count lines, the two sides of an airfoil, and blocks that are shapes of their own."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from shapedb.readers.base import Part, Reading
from shapedb.readers.curves import curve_kind
from shapedb.readers.decoding import wording
from shapedb.readers.tables.points import warned
from shapedb.shape import Complex, Shape

_FEWEST_POINTS = 3
# The sides of an airfoil start, and end, within this share of its chord of each other.
_SIDES_MEET = 0.1


class Gap(NamedTuple):
    """Empty rows or text before the point at `place`, which may be 0."""

    place: int
    title: str = ""


def block_parts(
    points: Complex, gaps: Sequence[Gap], build: Callable[[Complex], Shape], reading: Reading
) -> Iterator[Part]:
    inner = [gap.place for gap in gaps if 0 < gap.place < len(points)]
    if (foil := _lednicer(points, inner)) is not None:
        yield Part("", partial(build, foil))
        return
    if counted := _counted_blocks(points):
        yield from (Part(str(place), partial(build, block)) for place, block in enumerate(counted, 1))
        return
    blocks = np.split(points, inner)
    titles = {gap.place: gap.title for gap in gaps}
    names = [titles.get(place, "") for place in (0, *inner)]
    counts = [name == str(len(block)) for name, block in zip(names, blocks, strict=True)]
    keys = [str(place + 1) if counts[place] else name or str(place + 1) for place, name in enumerate(names)]
    apart = (Part(wording(key) or "", partial(build, block)) for key, block in zip(keys, blocks, strict=True))
    whole = [Part("", partial(build, points))]
    if len(blocks) == 1:
        doubt = f"The first row may count the {len(points) - 1} others, but was read as a point; delete it if so."
        yield from warned(whole, *[doubt] * bool(points[0] == complex(len(points) - 1, 2)))
    elif reading.options.split != "none":
        yield from apart
    elif reading.options.keep == "all" or (not any(names[1:]) and 2 * len(blocks) > len(points)):  # Double spacing.
        yield from whole
    elif all(counts) or all(len(block) > _FEWEST_POINTS and block[0] == block[-1] for block in blocks):
        yield from apart
    elif all(names[1:]) or _are_outlines(blocks, points):
        yield from warned(apart, f"Its {len(blocks)} blocks of rows were read as a shape each; --keep all joins them.")
    elif min(map(len, blocks)) < _FEWEST_POINTS or curve_kind(points):
        yield from whole
    else:
        yield from warned(
            whole, f"Its {len(blocks)} blocks of rows were read as one shape; --split objects parts them."
        )


def _are_outlines(blocks: list[Complex], points: Complex) -> bool:
    """Whether each block closes on itself, rather than leading on to the next."""
    if not all(curve_kind(block) == "closed" for block in blocks):
        return False
    closing = sum(abs(block[-1] - block[0]) for block in blocks)
    leading = sum(abs(block[-1] - after[0]) for block, after in zip(blocks, blocks[1:] + blocks[:1], strict=True))
    return bool(closing < leading and (2 * closing < leading or curve_kind(points) != "closed"))


def _lednicer(points: Complex, breaks: list[int]) -> Complex | None:
    """An airfoil given as its upper and then its lower side, each from the nose, as one way round."""
    upper_count, lower_count = points[0].real, points[0].imag
    if min(upper_count, lower_count) >= 2 and upper_count % 1 == 0 and upper_count + lower_count == len(points) - 1:
        upper, lower = np.split(points[1:], [int(upper_count)])
    elif len(breaks) == 1:
        upper, lower = np.split(points, breaks)
        if min(len(upper), len(lower)) < _FEWEST_POINTS or any(
            (np.diff(side.real) < 0).any() for side in (upper, lower)
        ):
            return None
    else:
        return None
    if max(abs(upper[0] - lower[0]), abs(upper[-1] - lower[-1])) >= _SIDES_MEET * abs(upper[-1] - upper[0]):
        return None
    return np.concatenate([upper[::-1], lower[1:] if lower[0] == upper[0] else lower])


def _counted_blocks(points: Complex) -> list[Complex]:
    """The blocks, if each follows a row such as "6 2" that counts its rows and columns, or Surfer's "6 1"."""
    blocks, start = [], 0
    while start < len(points):
        count, second = points[start].real, points[start].imag
        if count % 1 or not _FEWEST_POINTS <= count < len(points) - start or second not in (0, 1, 2):
            return []
        blocks.append(points[start + 1 : start + 1 + int(count)])
        start += 1 + int(count)
    if len(blocks) > 1:
        return blocks if len(blocks) > 2 or _stands_out(points[0], blocks[0]) or points[0].imag == 2 else []
    return blocks if _stands_out(points[0], blocks[0]) else []


def _stands_out(row: complex, block: Complex) -> bool:
    """Whether a row that could be a count is unlike the points: far from them, or whole numbers among fractions."""
    far = np.abs(block - row).min() > np.abs(block - block.mean()).max()
    return bool(far or (row.imag == 2 and (block != block.round()).mean() > 0.5))
