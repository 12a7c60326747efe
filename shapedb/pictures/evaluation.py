"""The HTML report of an evaluation."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from shapedb.analysis.metrics import Evaluation, Mistake, threshold_advice
from shapedb.pictures import html
from shapedb.pictures.confusion import confusion_matrix
from shapedb.pictures.figures import BLUE
from shapedb.pictures.photographs import MEDIA_TYPE
from shapedb.shape import Shape

#: The columns of `threshold_rows`.
THRESHOLD_HEADER = ("max distance", "known shapes called unknown", "shapes of an unseen class accepted")
# The most confused pairs of classes that are shown.
_SHOWN = 24


class Pictured(NamedTuple):
    """A shape, and its photograph with the outline if it has one."""

    shape: Shape
    jpeg: bytes | None


def evaluation_page(database: str, result: Evaluation, mistakes: Sequence[tuple[Pictured, Pictured]]) -> str:
    """The report as a self-contained HTML page.

    Args:
        database: The name for the title.
        result: The evaluation.
        mistakes: For each of its first mistakes, the query and the nearest shape of the predicted class.
    """
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(result.recall, result.precision, color=BLUE, marker="o", markersize=3)
    axes.set(xlabel="recall", ylabel="precision", xlim=(0, 1.02), ylim=(0, 1.03))
    axes.grid(alpha=0.3)
    header, scores = score_table(result)
    body = [
        html.table(header, [scores]),
        "<h2>Unknown shapes</h2>",
        f"<p>{html.text(threshold_advice(result))}</p>",
        html.table(THRESHOLD_HEADER, threshold_rows(result)) if result.thresholds else "",
        "<h2>Confusion matrix</h2>",
        confusion_matrix(result),
        "<h2>Precision and recall</h2>",
        html.image(figure, "Precision against recall"),
        "<h2>Worst mistakes</h2>",
    ]
    if result.mistakes:
        cards = "".join(_card(mistake, *pair) for mistake, pair in zip(result.mistakes, mistakes, strict=False))
        confused = ([pair.label, pair.predicted, pair.count] for pair in result.confusions[:_SHOWN])
        body += [
            "<p>Each query is on the left of the nearest shape of the class that it was taken for. Nearest first.</p>",
            f'<div class="cards">{cards}</div>',
            "<h2>Most confused</h2>",
            html.table(["label", "taken for", "queries"], confused),
        ]
    else:
        body.append("<p>There are no mistakes, and so no confusions.</p>")
    classes = sorted(result.classes, key=lambda score: (score.accuracy, score.bullseye or 0))
    rows = (
        [c.label, c.queries, f"{c.accuracy:.0%}", "" if c.bullseye is None else f"{c.bullseye:.0%}"] for c in classes
    )
    body += ["<h2>Classes, weakest first</h2>", html.table(["label", "queries", "accuracy", "bull's-eye"], rows)]
    return html.page(f"Evaluation of {database}", body)


def score_table(result: Evaluation) -> tuple[list[str], list[object]]:
    """The header and the one row of the overall scores."""
    accuracy = "accuracy of --learn" if result.learned else "1-NN accuracy"
    scores = [f"{share:.1%}" for share in (result.accuracy, result.bullseye, result.map)]
    header = ["method", "shapes", "queries", accuracy, "bull's-eye", "mean average precision"]
    return header, [result.method, result.shapes, result.queries, *scores]


def threshold_rows(result: Evaluation) -> list[list[str]]:
    """What each threshold costs, in words."""
    return [
        [f"{c.max_distance:g}{' (suggested)' * c.recommended}", f"{c.known_rejected:.1%}", f"{c.unknown_accepted:.1%}"]
        for c in result.thresholds
    ]


def _picture(pictured: Pictured) -> str:
    if pictured.jpeg is None:
        return html.drawing(pictured.shape)
    return f'<img alt="{html.text(pictured.shape.name)}" src="{html.data_uri(pictured.jpeg, MEDIA_TYPE)}">'


def _card(mistake: Mistake, query: Pictured, nearest: Pictured) -> str:
    return (
        f'<div class="card">{_picture(query)}{_picture(nearest)}'
        f"<span><b>{html.text(mistake.label)}</b><br>{html.text(mistake.name)}</span>"
        f"<span><b>{html.text(mistake.predicted)}</b> at {mistake.distance:.3g}<br>"
        f"{html.text(nearest.shape.name)}</span></div>"
    )
