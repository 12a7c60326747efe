"""How shapes, results and lists of them are shown in a notebook.

Output is bounded, whatever the length of a list. A result whose database is gone is shown without its pictures.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from shapedb.analysis.exploration import Exploration
from shapedb.analysis.maps import thumbnail_width
from shapedb.analysis.metrics import Evaluation, threshold_advice
from shapedb.database.result_context import DatabaseLink, ResultContext
from shapedb.display import ResultList, context_of
from shapedb.errors import ShapeDBError, UsageError
from shapedb.pictures import fragments, stored
from shapedb.pictures.centring import centred
from shapedb.pictures.detections import detections_figure
from shapedb.pictures.evaluation import THRESHOLD_HEADER, score_table, threshold_rows
from shapedb.pictures.figures import PLOTTED_HITS, PLOTTED_QUERIES, rendered, results_figure
from shapedb.pictures.fragments import card, paragraph, silhouette, table, text
from shapedb.pictures.overlays import overlay
from shapedb.pictures.photographs import MEDIA_TYPE
from shapedb.pictures.thumbnails import RADIUS, hue, thumbnail
from shapedb.results import Classification, Found, Hit, Record
from shapedb.shape import Shape

# A list shows this many items. A list of lists shows a few of them, with a few items each.
_MOST_ITEMS, _MOST_LISTS, _MOST_IN_EACH = 24, 8, 6
# So many mistakes, outliers or doubtful labels are shown.
_MOST_CASES = 6
# A map of more shapes than this has dots, and one of more groups has no legend.
_MOST_ON_MAP, _MOST_IN_LEGEND = 600, 24
_MAP_SIDE, _SHAPE_SIDE, _PHOTOGRAPH_SIDE = 560, 220, 160


class _Stored(NamedTuple):
    """What a database still has of a stored shape."""

    shape: Shape | None = None
    jpeg: bytes | None = None

    def photograph(self) -> str:
        return fragments.image(self.jpeg, MEDIA_TYPE, self.shape.name) if self.jpeg and self.shape else ""

    def picture(self) -> str:
        """Its photograph, or else its silhouette, or else nothing."""
        return self.photograph() or (silhouette(self.shape) if self.shape else "")


def notebook_html(value: Any) -> str:
    """A shape, a result or a `ResultList` as HTML."""
    if isinstance(value, Shape):
        return fragments.cell_output(_shape(value))
    if isinstance(value, Evaluation):
        return fragments.cell_output(*_evaluation(value))
    if isinstance(value, Exploration):
        return fragments.cell_output(*_exploration(value))
    return fragments.cell_output(_list(value if isinstance(value, ResultList) else [value], _MOST_ITEMS))


def figure_of(results: ResultList[Any]) -> Figure:
    """The figure of some finds, of a query's hits, or of several queries' hits."""
    if results._item_type is Found or (results and all(isinstance(each, Found) for each in results)):
        context, pairs = _with_shapes(results, results)
        if context.scene is None or any(context_of(each) is not context for each in results):
            raise UsageError("plot draws the finds of one picture")
        return detections_figure([(context.scene.name, context.scene, pairs)])
    lists = results[:PLOTTED_QUERIES] if results and isinstance(results[0], list) else [results]
    drawn = []
    for hits in lists:
        if not all(isinstance(hit, Hit) for hit in hits) or not (hits or context_of(hits)):
            raise UsageError("plot draws the hits of a search, or finds; a notebook shows any other list as it is")
        context, pairs = _with_shapes(hits, hits[:PLOTTED_HITS])
        if context.query is None or any(context_of(hit) is not context for hit in hits):
            raise UsageError("plot draws a list of hits for each query")
        drawn.append((context.query.shape(), pairs))
    return results_figure(drawn)


def _with_shapes(results: Sequence[Any], drawn: Sequence[Any]) -> tuple[ResultContext, list[tuple[Any, Shape]]]:
    """The context of some results, and each of those that are `drawn` with its stored shape."""
    linked = results[0] if results else results
    with stored.required_database_of(linked) as connection:
        shapes = stored.required_shapes(connection, (each.id for each in drawn))
    context = context_of(linked)
    assert context is not None
    return context, [(each, shapes[each.id]) for each in drawn]


def _fetch(wanted: Sequence[tuple[object, int | None]], *, photographs: bool = True) -> list[_Stored]:
    """For each pair of a result and an id, what the result's database has under that id."""
    positions: dict[DatabaseLink, list[int]] = defaultdict(list)
    for position, (result, shape_id) in enumerate(wanted):
        if (context := context_of(result)) and shape_id is not None:
            positions[context.database].append(position)
    found = [_Stored()] * len(wanted)
    for link, own in positions.items():
        ids = [wanted[position][1] or 0 for position in own]
        # The numbers are worth showing even if the database cannot be read.
        with suppress(ShapeDBError), link.opened() as connection:
            if connection is not None:
                shapes = stored.stored_shapes(connection, ids)
                jpegs = stored.encoded_photographs(connection, ids if photographs else [], _PHOTOGRAPH_SIDE)
                for position, i in zip(own, ids, strict=True):
                    found[position] = _Stored(shapes.get(i), jpegs.get(i))
    return found


def _query_of(result: object) -> Shape | None:
    context = context_of(result)
    return context.query.shape() if context and context.query else None


def _list(items: Sequence[Any], most: int) -> str:
    """The first `most` items, and a line that counts them."""
    if items and all(isinstance(item, list) for item in items[:_MOST_LISTS]) and most == _MOST_ITEMS:
        lists = "".join(f"<div>{_list(item, _MOST_IN_EACH)}</div>" for item in items[:_MOST_LISTS])
        return lists + _remainder(_MOST_LISTS, len(items), "lists")
    shown = items[:most]
    kinds: set[Any] = {type(item) for item in shown} or {getattr(items, "_item_type", None)}
    kind = kinds.pop() if len(kinds) == 1 else None
    if kind is Found:
        return _finds(items, shown) + _remainder(most, len(items), "finds")
    if kind is Hit:
        return _hits(shown) + _remainder(most, len(items), "hits")
    if not items:
        return paragraph("The list is empty.")
    if kind is Classification:
        return _classifications(shown) + _remainder(most, len(items), "answers")
    if kind is Record:
        pictures = _fetch([(record, record.id) for record in shown])
        cards = (
            card(each.picture(), record.label or "no label", record.name, f"id {record.id}")
            for record, each in zip(shown, pictures, strict=True)
        )
    elif all(isinstance(item, Shape) for item in shown):
        cards = (card(silhouette(shape), shape.label or "", shape.name, *shape.warnings[:1]) for shape in shown)
    else:
        cards = (f"<div><code>{text(repr(item))}</code></div>" for item in shown)
    return "".join(cards) + _remainder(most, len(items), "items")


def _remainder(shown: int, count: int, what: str) -> str:
    return paragraph(f"These are the first {shown} of {count:,} {what}.") if count > shown else ""


def _shape(shape: Shape) -> str:
    width, height = (float(np.ptp(values)) * shape.pixel_size for values in (shape.points.real, shape.points.imag))
    facts = {
        "name": shape.name,
        "label": shape.label,
        "outlines": len(shape.outlines),
        "points": len(shape.points),
        "size": f"{width:.4g} x {height:.4g} {shape.unit or ''}",
        "mask confidence": shape.mask_confidence,
    }
    lines = [f"{name}: <b>{text(value)}</b>" for name, value in facts.items() if value]
    lines += [f"warning: {text(warning)}" for warning in shape.warnings[:_MOST_CASES]]
    return (
        f'<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">{silhouette(shape, side=_SHAPE_SIDE)}'
        f'<div style="max-width:36em;overflow-wrap:anywhere">{"<br>".join(lines)}</div></div>'
    )


def _hits(hits: Sequence[Hit]) -> str:
    """Each query, followed by its hits. A hit is aligned with the query, whose outline is over it."""
    if not hits:
        query = _query_of(hits)
        return (
            card(silhouette(query, is_query=True), "query", query.name, "no hits") if query else paragraph("No hits.")
        )
    cards, context, query = [], None, None
    for hit, found in zip(hits, _fetch([(hit, hit.id) for hit in hits]), strict=True):
        if context_of(hit) is not context:
            context, query = context_of(hit), _query_of(hit)
            cards += [card(silhouette(query, is_query=True), "query", query.name, hit.method)] if query else []
        if found.shape is None or query is None:
            aligned = silhouette(found.shape) if found.shape else ""
        elif hit.coverage is None:
            aligned = silhouette(centred(found.shape, hit), centred(query))
        else:
            aligned = silhouette(overlay(query, found.shape, hit)[0], query)
        facts = f"distance {hit.distance:.3g}" + (", mirrored" if hit.mirrored else "")
        coverage = None if hit.coverage is None else f"{hit.coverage:.0%} matched"
        cards.append(card(aligned + found.photograph(), hit.label or "no label", facts, coverage, hit.name))
    return "".join(cards)


def _classifications(answers: Sequence[Classification]) -> str:
    learned = any(answer.probability is not None for answer in answers)
    rows = []
    for answer, nearest in zip(answers, _fetch([(answer, answer.nearest_id) for answer in answers]), strict=True):
        query = _query_of(answer)
        label = f"<b>{text(answer.label)}</b>" if answer.label is not None else "<i>unknown</i>"
        if answer.unknown and answer.nearest_label is not None:
            label += f"<br>nearest: {text(answer.nearest_label)}"
        numbers = [*([answer.probability] if learned else []), answer.distance, answer.runner_up, answer.margin]
        rows.append(
            [
                card(silhouette(query, is_query=True), query.name) if query else "",
                label,
                card(nearest.picture(), nearest.shape.name) if nearest.shape else "",
                *map(text, numbers),
            ]
        )
    header = [
        "query",
        "label",
        "nearest shape",
        *(["probability"] if learned else []),
        "distance",
        "runner-up",
        "margin",
    ]
    return table(header, rows)


def _finds(finds: Sequence[Found], shown: Sequence[Found]) -> str:
    """The picture with all the finds outlined, above a table of those that are `shown`."""
    picture = ""
    with suppress(ShapeDBError):
        figure = figure_of(finds if isinstance(finds, ResultList) else ResultList(finds))
        picture = fragments.image(rendered(figure, "jpg"), "image/jpeg", "The picture with its finds", None)
    if not finds:
        return picture or paragraph("Nothing was found.")
    rows = (
        [each.label, each.name, each.score, each.bbox, round(each.angle), each.scale, each.warning] for each in shown
    )
    return picture + table(
        ["label", "name", "score", "bbox", "angle", "scale", "warning"], (list(map(text, row)) for row in rows)
    )


def _evaluation(result: Evaluation) -> list[str]:
    header, scores = score_table(result)
    parts = [table(header, [list(map(text, scores))]), paragraph(threshold_advice(result))]
    if result.thresholds:
        parts.append(table(THRESHOLD_HEADER, (list(map(text, row)) for row in threshold_rows(result))))
    if result.errors:
        parts.append(paragraph(f"{len(result.errors):,} of the queries' files were refused; see .errors."))
    if mistakes := result.mistakes[:_MOST_CASES]:
        context = context_of(result)
        found = _fetch([(result, i) for mistake in mistakes for i in (mistake.id, mistake.nearest_id)])
        parts.append(
            paragraph(f"{len(mistakes)} of {len(result.mistakes):,} mistakes, each above the shape it was taken for:")
        )
        for mistake, query, nearest in zip(mistakes, found[::2], found[1::2], strict=True):
            if mistake.id is None and context:
                query = _Stored(context.held_out[mistake.name].shape)
            pictures = query.picture() + nearest.picture()
            parts.append(card(pictures, mistake.label, f"taken for {mistake.predicted}", mistake.name))
    return parts


def _exploration(result: Exploration) -> list[str]:
    counts = {name: len(getattr(result, name)) for name in ("classes", "clusters", "outliers", "suspects")}
    counts = {"shapes": result.shapes, "explored": len(result.places), **counts}
    parts = [table(list(counts), [[f"{count:,}" for count in counts.values()]]), *map(paragraph, result.notes)]
    parts.append(_map(result))
    for title, places in (("Labels that look wrong", result.suspects), ("Outliers", result.outliers)):
        if shown := places[:_MOST_CASES]:
            parts.append(paragraph(f"{title} ({len(shown)} of {len(places):,}):"))
            for place, found in zip(shown, _fetch([(result, place.id) for place in shown]), strict=True):
                remark = f"neighbours say {place.suggested}" if place.suspect else None
                parts.append(card(found.picture(), place.label or "no label", remark, place.name))
    return parts


def _map(result: Exploration) -> str:
    """The map and its legend, coloured by label, or by cluster if there are no labels."""
    names = [group.name for group in result.classes or result.clusters]
    hues = {name: hue(number) for number, name in enumerate(names)}
    places, side = result.places, 2 * RADIUS / thumbnail_width(len(result.places))
    drawn = len(places) <= _MOST_ON_MAP
    found = _fetch([(result, place.id if drawn else None) for place in places], photographs=False)
    marks = defaultdict(list)
    for place, (shape, _) in zip(places, found, strict=True):
        x, y = round(place.x * side), round((1 - place.y) * side)
        own_hue = hues.get(place.label or "") if result.classes else hues[str(place.cluster)]
        if shape is None:
            marks[own_hue].append(f'<circle cx="{x}" cy="{y}" r="{0.7 * RADIUS:g}"/>')
        else:
            dots = f' stroke-width="{RADIUS / 6:.0f}"' if shape.loose else ""
            marks[own_hue].append(f'<path transform="translate({x} {y})"{dots} d="{thumbnail(shape)}"/>')
    content = ""
    for own_hue, own_marks in marks.items():
        colour = "0,0%" if own_hue is None else f"{own_hue},65%"
        style = f'fill="hsl({colour},72%)" stroke="hsl({colour},28%)" stroke-width="{0.7 * side / _MAP_SIDE:.1f}"'
        content += f'<g {style} fill-rule="evenodd" stroke-linejoin="round">{"".join(own_marks)}</g>'
    picture = fragments.svg_image(content, f"0 0 {side:.0f} {side:.0f}", "The map", _MAP_SIDE)
    if len(names) > _MOST_IN_LEGEND:
        return picture + paragraph(f"The colours stand for {len(names):,} groups, which are too many for a legend.")
    prefix = "" if result.classes else "cluster "
    keys = (f'<span style="color:hsl({hues[name]},65%,55%)">■</span>&nbsp;{prefix}{text(name)}' for name in names)
    return f'{picture}<p style="margin:.5em 0;max-width:{_MAP_SIDE}px;font-size:12px">{"&emsp; ".join(keys)}</p>'
