"""Pieces of self-contained HTML reports. Each function escapes the text that it is given, and returns HTML."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from shapedb.pictures.centring import centred, half_extent, svg_path
from shapedb.pictures.figures import BLUE, ORANGE, PALE_BLUE, rendered
from shapedb.shape import Shape
from shapedb.support.text import printable

_STYLE = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1c2730; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }}
h2 {{ margin-top: 2.5rem; border-bottom: 1px solid #d5dde3 }}
h1 {{ overflow-wrap: anywhere }}
img {{ max-width: 100% }}
.scroll {{ overflow-x: auto }}
table {{ border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .9rem .2rem 0; text-align: left; border-bottom: 1px solid #e6ebef }}
.pair {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(16rem, 1fr)); gap: 1rem; margin: 1rem 0 }}
.pair p {{ margin: 0; padding: .7rem 1rem; background: #f2f6f9; border-radius: 6px }}
.cards {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(18rem, 1fr)); gap: 1rem }}
.card {{ display: grid; grid-template-columns: 1fr 1fr; gap: .2rem .5rem; padding: .6rem; font-size: .8rem;
  border: 1px solid #d5dde3; border-radius: 6px; overflow-wrap: anywhere }}
.card img {{ width: 100%; aspect-ratio: 1; object-fit: contain }}
path {{ fill: {PALE_BLUE}; fill-rule: evenodd; stroke: {BLUE}; stroke-linecap: round;
  vector-effect: non-scaling-stroke }}
path.loose {{ stroke-width: 3 }}
svg:first-child path {{ fill: #f6cdb9; stroke: {ORANGE} }}
"""


def text(value: object) -> str:
    """A value as escaped HTML text, with control characters spelled out."""
    return escape(printable(str(value)))


def page(title: str, body: Iterable[str]) -> str:
    """A whole page. `title` is plain text, and the items of `body` are HTML."""
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{text(title)}</title><style>{_STYLE}</style><h1>{text(title)}</h1>\n" + "\n".join(body) + "</html>\n"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table of plain values, which scrolls sideways if it is too wide."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="scroll"><table>{line("th", header)}{"".join(line("td", row) for row in rows)}</table></div>'


def image(figure: Figure, description: str) -> str:
    """A figure as an embedded PNG, with `description` as its alternative text."""
    return f'<img alt="{text(description)}" src="{data_uri(rendered(figure), "image/png")}">'


def data_uri(data: bytes, media_type: str) -> str:
    """An address that holds a file's content."""
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def drawing(shape: Shape) -> str:
    """A shape as an inline SVG that it fills."""
    unit = centred(shape)
    side, kind = 100 * half_extent(unit), "" if shape.outlines else ' class="loose"'
    box = f"{-side:.0f} {-side:.0f} {2 * side:.0f} {2 * side:.0f}"
    return f'<svg viewBox="{box}" role="img" aria-label="{text(shape.name)}"><path{kind} d="{svg_path(unit)}"/></svg>'
