"""The HTML report of an exploration. It has no script, and loads nothing."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shapedb.analysis.anomalies import VOTERS
from shapedb.analysis.exploration import Exploration, Group, Place
from shapedb.analysis.maps import thumbnail_width
from shapedb.pictures import html
from shapedb.pictures.html import text
from shapedb.pictures.photographs import MEDIA_TYPE
from shapedb.pictures.thumbnails import RADIUS, hue, small_path, thumbnail
from shapedb.shape import Shape

_MOST_CASES, _MOST_GROUPS, _MOST_IN_LEGEND = 60, 300, 24
_MEMBERS_DRAWN, _EXAMPLES = 12, 5
# A photograph adds about 8 kB to the report.
_MOST_PHOTOGRAPHS = 500
_VIEW_BOX = f"{-1.05 * RADIUS:g} {-1.05 * RADIUS:g} {2.1 * RADIUS:g} {2.1 * RADIUS:g}"
_STYLE = """<style>
path.stored { fill: inherit; stroke: inherit; stroke-width: .7; stroke-linejoin: round }
path.stored.loose { stroke-width: 2 }
use, .key { --hue: var(--label); --colour: 65% }
use { fill: hsl(var(--hue) var(--colour) 72%); stroke: hsl(var(--hue) var(--colour) 28%) }
use.bare { --hue: 0; --colour: 0% }
#by-cluster:checked ~ .map use { --hue: var(--cluster); --colour: 65% }
.key::before { content: "■\\a0"; color: hsl(var(--hue) 65% 55%) }
.legend { display: flex; flex-wrap: wrap; gap: 0 1rem; margin: .4rem 0; font-size: .85rem; overflow-wrap: anywhere }
.legend.of-clusters, #by-cluster:checked ~ .of-labels { display: none }
#by-cluster:checked ~ .of-clusters { display: flex }
label { margin: 0 1rem 0 .3rem }
.map { aspect-ratio: 1; overflow: auto; border: 1px solid #d5dde3; border-radius: 6px }
.map svg { display: block; width: 100% }
#enlarge:checked ~ .map svg { width: 300% }
.map circle { fill: transparent }
.map .odd circle { stroke: #b3261e; stroke-width: 1.5; vector-effect: non-scaling-stroke }
.map .outlier circle { stroke: #1c2730; stroke-dasharray: 3 2 }
.map a:hover circle { fill: #0002 }
.note { padding: .5rem .9rem; background: #fdf3e7; border-left: 4px solid #c8460f }
.groups { display: grid; grid-template-columns: repeat(auto-fill, minmax(9.5rem, 1fr)); gap: .7rem }
.groups.photographed { grid-template-columns: repeat(auto-fill, minmax(18rem, 1fr)) }
.photographed svg.mean { display: block; height: 9rem; margin: 0 auto }
.group { padding: .5rem; font-size: .8rem; border: 1px solid #d5dde3; border-radius: 6px; overflow-wrap: anywhere }
.group:target { outline: 3px solid #c8460f }
.group svg.mean path { fill: none; stroke: #24587a; stroke-opacity: .25; stroke-linejoin: round }
.group svg.mean path:last-child { fill: #f6cdb955; stroke: #c8460f; stroke-opacity: 1; stroke-width: 2 }
.group svg.mean path.loose:last-child { stroke-width: 5 }
.examples { display: grid; grid-template-columns: repeat(5, 1fr); gap: 2px }
.card { align-content: start }
.card svg { max-height: 9rem }
</style>"""


def exploration_page(
    database: str, result: Exploration, shape_of: Callable[[int], Shape], photographs: Mapping[int, bytes] | None = None
) -> str:
    """The report as a self-contained HTML page.

    Args:
        database: The name for the title.
        result: The exploration.
        shape_of: Given an id, returns the stored shape.
        photographs: A JPEG by id, for those of `photographed_ids` that have one. Other shapes are silhouettes.
    """
    return html.page(f"Exploration of {database}", _Report(result, shape_of, photographs or {}).body())


def photographed_ids(result: Exploration) -> list[int]:
    """The shapes whose photographs the report shows: the odd cases, and then as many of the groups' examples as fit."""
    cases = [*result.suspects[:_MOST_CASES], *result.outliers[:_MOST_CASES]]
    examples = [each for kind in ("class", "cluster") for each in _shown_groups(result, kind).values()]
    ids = [i for place in cases for i in (place.id, place.nearest or place.id)]
    ids += (each.examples[rank].id for rank in range(_EXAMPLES) for each in examples if rank < len(each.examples))
    return list(dict.fromkeys(ids))[:_MOST_PHOTOGRAPHS]


class _ShownGroup(NamedTuple):
    """A group that has a card."""

    group: Group
    members: list[Place]
    #: The typical member, and a few others.
    examples: list[Place]


def _shown_groups(result: Exploration, kind: str) -> dict[int, _ShownGroup]:
    """The largest groups of the `kind` "class" or "cluster", by their positions in the exploration's list."""
    groups = result.classes if kind == "class" else result.clusters
    members: dict[str | None, list[Place]] = {}
    for place in result.places:
        members.setdefault(place.label if kind == "class" else str(place.cluster), []).append(place)
    shown = {}
    for number in sorted(sorted(range(len(groups)), key=lambda number: -groups[number].shapes)[:_MOST_GROUPS]):
        group = groups[number]
        typical, *others = sorted(members[group.name], key=lambda place: place.id != group.typical)
        examples = [typical, *others[:: max(len(others) // (_EXAMPLES - 1), 1)]][:_EXAMPLES]
        shown[number] = _ShownGroup(group, members[group.name], examples)
    return shown


class _Report:
    """Builds the sections of the report. Each path and photograph is defined once, and drawn with `<use>`."""

    def __init__(self, result: Exploration, shape_of: Callable[[int], Shape], photographs: Mapping[int, bytes]) -> None:
        self._result, self._shape_of, self._photographs = result, shape_of, photographs
        self._shown = {kind: _shown_groups(result, kind) for kind in ("class", "cluster")}
        self._places = {place.id: place for place in result.places}
        self._class_numbers = {group.name: number for number, group in enumerate(result.classes)}

    def body(self) -> list[str]:
        result = self._result
        counts = {
            "shapes": f"{result.shapes:,}",
            "explored": f"{len(result.places):,}",
            "classes": len(result.classes),
            "clusters": len(result.clusters),
            "outliers": len(result.outliers),
            "labels that look wrong": len(result.suspects),
            "method": result.method,
            "seed": result.seed,
        }
        paths = "".join(self._definition(place.id) for place in result.places)
        return [
            _STYLE,
            f'<svg width="0" height="0" style="position:absolute"><defs>{paths}</defs></svg>',
            html.table(list(counts), [list(counts.values())]),
            *(f'<p class="note">{text(note)}</p>' for note in result.notes),
            *self._map(),
            *(self._suspects() if result.classes else []),
            *self._outliers(),
            *(self._groups("Classes", "class", result.classes) if result.classes else []),
            *self._groups("Clusters", "cluster", result.clusters),
        ]

    def _definition(self, shape_id: int) -> str:
        """The `<path>` of a shape, and the `<image>` of its photograph, for the `<defs>`."""
        shape = self._shape_of(shape_id)
        classes = "stored loose" if shape.loose else "stored"
        definition = f'<path id="s{shape_id}" class="{classes}" d="{thumbnail(shape)}"/>'
        if jpeg := self._photographs.get(shape_id):
            square = f'x="{-RADIUS}" y="{-RADIUS}" width="{2 * RADIUS}" height="{2 * RADIUS}"'
            definition += f'<image id="p{shape_id}" {square} href="{html.data_uri(jpeg, MEDIA_TYPE)}"/>'
        return definition

    def _use(self, place: Place) -> str:
        """A reference to a shape's path, with the hues of its label and its cluster."""
        number = self._class_numbers.get(place.label or "")
        cluster = hue(place.cluster - 1)
        colours = f"--label:{cluster if number is None else hue(number)};--cluster:{cluster}"
        unlabelled = ' class="bare"' if number is None and self._class_numbers else ""
        return f'<use href="#s{place.id}"{unlabelled} style="{colours}"/>'

    def _picture(self, place: Place) -> str:
        """A shape's photograph, or else its silhouette."""
        content = f'<use href="#p{place.id}"/>' if place.id in self._photographs else self._use(place)
        return f'<svg viewBox="{_VIEW_BOX}" role="img"><title>{text(place.name)}</title>{content}</svg>'

    def _map(self) -> list[str]:
        result = self._result
        side = 2 * RADIUS / thumbnail_width(len(result.places))
        marks = "".join(self._mark(place, side) for place in result.places)
        state = "" if result.classes else " checked disabled"
        return [
            "<h2>Map</h2><p>Shapes that are alike lie together; the gaps between groups, and the axes, mean nothing. "
            "Point at a shape for its name, and click it for its group. A red ring marks a label that looks wrong, "
            "and a dashed one an outlier.</p>",
            f'<input type="checkbox" id="by-cluster"{state}><label for="by-cluster">Colour by cluster</label>',
            '<input type="checkbox" id="enlarge"><label for="enlarge">Enlarge</label>',
            _legend("of-labels", [group.name for group in result.classes]),
            _legend("of-clusters", [f"cluster {group.name}" for group in result.clusters]),
            f'<div class="map"><svg viewBox="0 0 {side:.0f} {side:.0f}" aria-label="Map">{marks}</svg></div>',
        ]

    def _mark(self, place: Place, side: float) -> str:
        """A shape on the map, which links to the card of its class, or else of its cluster, if either has one.

        `side` is the map's width in SVG units.
        """
        numbers = {"class": self._class_numbers.get(place.label or ""), "cluster": place.cluster - 1}
        links = [f' href="#{kind}-{number}"' for kind, number in numbers.items() if number in self._shown[kind]]
        kind = "odd" if place.suspect else "odd outlier" if place.outlier else ""
        title = f"{text(place.name)}\n{text(place.label or 'no label')}, cluster {place.cluster}"
        return (
            f'<a{"".join(links[:1])} tabindex="-1" class="{kind}" '
            f'transform="translate({place.x * side:.0f} {(1 - place.y) * side:.0f})">'
            f'<title>{title}</title>{self._use(place)}<circle r="{1.1 * RADIUS:g}"/></a>'
        )

    def _suspects(self) -> list[str]:
        introduction = (
            f"Most of the {VOTERS} labelled shapes nearest to each of these have one other label. The nearest of "
            "those is on the right. Look before you relabel: two classes may simply be alike."
        )
        cases = [
            (place, f"{place.votes} neighbours say<br><b>{_breakable(place.suggested)}</b>")
            for place in self._result.suspects
        ]
        return self._cases(
            "Labels that look wrong", introduction, "No label is plainly contradicted by its neighbours.", cases
        )

    def _outliers(self) -> list[str]:
        rule = "much farther from its neighbours than is usual"
        introduction = f"Each of these is {rule}: a rare kind, or a file that was misread. Its nearest is on the right."
        cases = [(place, f"{place.isolation:.1f} times the usual gap") for place in self._result.outliers]
        return self._cases("Outliers", introduction, f"No shape is {rule}.", cases)

    def _cases(self, title: str, introduction: str, if_empty: str, cases: Sequence[tuple[Place, str]]) -> list[str]:
        """A section of cards. Each has a shape and its remark, which is HTML, beside the nearest shape."""
        cards = []
        for place, remark in cases[:_MOST_CASES]:
            other = self._places[place.nearest or place.id]
            cards.append(
                f'<div class="card">{self._picture(place)}{self._picture(other)}'
                f"<span>{_caption(place)}<br>{remark}</span>"
                f"<span>{_caption(other)}<br>at distance {place.distance:.3g}</span></div>"
            )
        shown = _truncation_note(len(cards), len(cases), "first")
        return [
            f"<h2>{title}</h2><p>{introduction if cases else if_empty}{shown}</p>",
            f'<div class="cards">{"".join(cards)}</div>',
        ]

    def _groups(self, title: str, kind: str, groups: Sequence[Group]) -> list[str]:
        """A section with a card for each group. `kind` is "class" or "cluster"."""
        largest = self._shown[kind]
        cards = "".join(self._group(kind, number, *shown) for number, shown in largest.items())
        introduction = (
            "The mean shape is in orange, over some of the members. The spread is the mean distance from the most "
            "typical member, which comes first in the row, to the others."
        )
        if kind == "cluster" and self._result.separation is not None:
            separation = f"Their separation is {self._result.separation:.2f} out of 1."
            introduction = f"Groups on the map, found without labels. {separation} {introduction}"
        return [
            f"<h2>{title}</h2><p>{introduction}{_truncation_note(len(largest), len(groups), 'largest')}</p>",
            f'<div class="groups{" photographed" if self._photographs else ""}">{cards}</div>',
        ]

    def _group(self, kind: str, number: int, group: Group, members: list[Place], examples: list[Place]) -> str:
        """A group's card: its mean shape over some members, a row of examples, and its numbers."""
        shapes = [*group.aligned[:_MEMBERS_DRAWN], group.mean]
        radius = max(float(np.abs(shape.points.view(np.float64)).max()) for shape in shapes)
        paths = "".join(f'<path{_loose_attribute(shape)} d="{small_path(shape, 0, radius)}"/>' for shape in shapes)
        facts = f"{group.shapes:,} shapes<br>spread {group.spread:.3f}" if group.spread is not None else "1 shape"
        if kind == "cluster":
            labels = Counter(place.label for place in members if place.label).most_common(2)
            facts += "".join(f"<br>{_breakable(label)} ({count:,})" for label, count in labels)
        name = group.name if kind == "class" else f"cluster {group.name}"
        return (
            f'<div class="group" id="{kind}-{number}"><svg class="mean" viewBox="{_VIEW_BOX}" role="img" '
            f'aria-label="The mean of {text(name)}">{paths}</svg>'
            f'<div class="examples">{"".join(map(self._picture, examples))}</div>'
            f'<b class="key" style="--label:{hue(number)}">{_breakable(name)}</b><br>{facts}</div>'
        )


def _loose_attribute(shape: Shape) -> str:
    return ' class="loose"' if shape.loose else ""


def _breakable(name: str | None) -> str:
    """Escaped text that may break after its separators."""
    return text(name).replace("_", "_<wbr>").replace("/", "/<wbr>")


def _caption(place: Place) -> str:
    return f"<b>{_breakable(place.label or 'no label')}</b><br>{_breakable(place.name)} (id&nbsp;{place.id})"


def _truncation_note(shown: int, count: int, which: str) -> str:
    """A sentence that says that only the `which` ("first") `shown` of `count` are shown, or "" if all are."""
    return f" These are the {which} {shown} of {count:,}; the CSV has all." if shown < count else ""


def _legend(kind: str, names: Iterable[str]) -> str:
    keys = [f'<span class="key" style="--label:{hue(number)}">{text(name)}</span>' for number, name in enumerate(names)]
    crowded = "There are too many groups for each to have a colour of its own."
    return f'<p class="legend {kind}">{"".join(keys) if len(keys) <= _MOST_IN_LEGEND else crowded}</p>'
