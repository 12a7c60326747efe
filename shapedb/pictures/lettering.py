"""Users' text in a figure: in fonts that have its characters, and in lines that fit their place."""

import warnings
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

from shapedb.support.text import printable
from shapedb.support.wrapping import wrapped

_FONT = "DejaVu Sans"  # Matplotlib brings it along.
SIZE = 8
# In units of the font's size: a digit is 0.64 wide, and hinting adds a little. CJK fonts need the tallest lines.
_MEAN_WIDTH, _LINE_HEIGHT = 0.57, 1.5
_POINTS_IN_AN_INCH = 72


def fitted(text: str, width: int, most_lines: int = 3) -> list[str]:
    """Lines as wide as `width` average letters. Text that needs more of them keeps its start and its end."""
    shown = "".join(each if _family_of(each) else each.encode("unicode_escape").decode() for each in printable(text))
    room = width * _MEAN_WIDTH
    lines = wrapped(shown, room, _width_of)
    if len(lines) <= most_lines:
        return lines
    end = shown[len(lines[0]) :][-most_lines * width * 2 :]
    while len(last := wrapped("…" + end, room, _width_of)) >= most_lines:
        end = end[1:]
    return [lines[0], *last]


def style_of(text: str) -> dict[str, Any]:
    """The keywords with which Matplotlib draws this text as it is."""
    others = sorted({_family_of(each) or _FONT for each in text} - {_FONT})
    return {"fontfamily": [_FONT, *others], "parse_math": False}


def lay_out(figure: Figure, grid: Any, cell: tuple[float, float], margins: tuple[float, float]) -> None:
    """Size a figure around a grid of axes, giving each row the room that its titles need.

    `cell` is the width and height that each axes gets, in inches. Of that, `margins` stay free: on either side, and
    below. Matplotlib's own layouts misplace the titles of axes whose aspect is fixed.
    """
    (width, height), (side, below) = cell, margins
    heights = [height + max(map(_title_height, row)) for row in grid]
    whole_width, whole_height = width * len(grid[0]), sum(heights)
    figure.set_size_inches(whole_width, whole_height)
    for row, line in enumerate(grid):
        bottom = (sum(heights[row + 1 :]) + below) / whole_height
        for column, axes in enumerate(line):
            left = (column * width + side) / whole_width
            axes.set_position((left, bottom, (width - 2 * side) / whole_width, (height - below) / whole_height))
            axes.set_anchor("N")


def _title_height(axes: Axes) -> float:
    lines = axes.get_title().count("\n") + 2  # One more for the gaps above and below.
    return lines * SIZE * _LINE_HEIGHT / _POINTS_IN_AN_INCH


def _width_of(text: str) -> float:
    return sum(map(_advance, text))


@cache
def _advance(character: str) -> float:
    """How far a character moves the pen, in units of the font's size."""
    font = FontProperties(family=[_FONT, _family_of(character) or _FONT], size=1)
    with warnings.catch_warnings(action="ignore"):
        # Between two bars, since only ink is measured.
        around, bars = (
            text_to_path.get_text_width_height_descent(text, font, False)[0] for text in (f"|{character}|", "||")
        )
    return float(around - bars)


@cache
def _family_of(character: str) -> str | None:
    """An installed font that has this character."""
    for family in _families():
        with suppress(OSError, RuntimeError, ValueError):  # Gone since Matplotlib listed it, or not scalable.
            font = get_font(findfont(FontProperties(family=[family]), fallback_to_default=False))
            if font.get_char_index(ord(character)):
                return family
    return None


@cache
def _families() -> list[str]:
    # Last Resort has a box for every character, and TeX's fonts have other signs in the places of letters.
    plain = {font.name for font in fontManager.ttflist if font.style == "normal" and font.weight in (400, "normal")}
    usable = (name for name in plain if not name.startswith(("Last Resort", "cm", ".")) and "Color" not in name)
    return [_FONT, *sorted(usable, key=lambda name: ("Sans" not in name, "Mono" in name, name))]
