"""Pieces of HTML for a notebook's cell. Each function escapes the text that it is given, and returns HTML.

Notebooks strip style sheets and inline SVG from output that they do not trust. So styles are attributes here, and every
picture is an embedded image.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from shapedb.pictures import html
from shapedb.pictures.figures import BLUE, ORANGE, PALE_BLUE
from shapedb.pictures.thumbnails import RADIUS, small_path
from shapedb.shape import Shape

#: The side of a small picture on the screen, in CSS pixels.
SIDE = 112
_MOST_CHARACTERS = 200


def text(value: object) -> str:
    """A value as escaped text. A number is rounded, None is empty, and a long text loses its middle."""
    shown = "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
    if len(shown) > _MOST_CHARACTERS:
        shown = f"{shown[: _MOST_CHARACTERS // 2]}...{shown[-_MOST_CHARACTERS // 2 :]}"
    return html.text(shown)


def cell_output(*parts: str) -> str:
    """The whole output. Its classes keep MathJax from typesetting a name with dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{"".join(parts)}</div>'


def paragraph(sentence: str) -> str:
    return f'<p style="margin:.5em 0;max-width:50em;overflow-wrap:anywhere">{html.text(sentence)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose header is plain text, and whose cells are HTML."""

    def line(tag: str, cells: Iterable[str]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left;padding:.3em .6em">{cell}</{tag}>' for cell in cells)
            + "</tr>"
        )

    body = "".join(line("td", row) for row in rows)
    return f'<table style="margin:.5em 0"><thead>{line("th", map(text, header))}</thead><tbody>{body}</tbody></table>'


def card(pictures: str, title: object, *lines: object) -> str:
    """Pictures, which are HTML, above a bold title and lines of plain values. Cards flow like words."""
    caption = "<br>".join([f"<b>{text(title)}</b>", *(text(line) for line in lines if line not in (None, ""))])
    style = f"display:inline-block;vertical-align:top;width:{SIDE}px;margin:0 10px 10px 0;font-size:11px"
    return f'<div style="{style};line-height:1.3;overflow-wrap:anywhere">{pictures}{caption}</div>'


def image(data: bytes, media_type: str, description: str, side: int | None = SIDE) -> str:
    """An embedded picture, in a square of `side` pixels or else at its own size."""
    size = f"width:{side}px;height:{side}px;max-width:none;object-fit:contain" if side else "max-width:100%"
    style = f"display:block;margin:0 0 3px;background:white;{size}"
    return f'<img alt="{text(description)}" style="{style}" src="{html.data_uri(data, media_type)}">'


def svg_image(content: str, view_box: str, description: str, side: int = SIDE) -> str:
    """An embedded SVG picture with these elements."""
    document = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{view_box}" stroke-linecap="round">{content}</svg>'
    return image(document.encode(), "image/svg+xml", description, side)


def silhouette(shape: Shape, overlay: Shape | None = None, *, is_query: bool = False, side: int = SIDE) -> str:
    """A shape in blue, or a query in orange. `overlay` is a query in the same coordinates, drawn as a line."""
    points = np.concatenate([each.points for each in (shape, overlay) if each is not None])
    middle = complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
    radius = float(np.abs((points - middle).view(np.float64)).max())

    def path(drawn: Shape, fill: str, line: str) -> str:
        width = (3.5 if drawn.loose else 1) * 2 * RADIUS / side * (0.6 if drawn.loose and drawn is overlay else 1)
        style = f'fill="{fill}" fill-rule="evenodd" stroke="{line}" stroke-width="{width:.2f}" stroke-linejoin="round"'
        return f'<path {style} d="{small_path(drawn, middle, radius)}"/>'

    content = path(shape, *(("#f6cdb9", ORANGE) if is_query else (PALE_BLUE, BLUE)))
    content += path(overlay, "none", ORANGE) if overlay is not None else ""
    half = 1.05 * RADIUS
    return svg_image(content, f"{-half:g} {-half:g} {2 * half:g} {2 * half:g}", shape.name or "a shape", side)
