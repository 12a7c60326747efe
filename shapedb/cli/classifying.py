"""The commands `classify` and `evaluate`."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

from typer import Option

from shapedb.cli import options as opt
from shapedb.cli.output import exit_on_errors, print_message, print_result, progress_bar
from shapedb.cli.reading import answer_or_skip, read_queries, reads_files
from shapedb.config import ReadKeywords
from shapedb.errors import UsageError

if TYPE_CHECKING:
    from shapedb.analysis.metrics import Evaluation

_BATCH = 256

Learn = Annotated[bool, Option("--learn", help="Fit a model to the stored labels. Better on subtle classes.")]
GroupBy = Annotated[
    str | None, Option(metavar="KEY", help="Shapes with the same value of this metadata key are left out together.")
]


@reads_files()
def classify(
    database: opt.Database,
    files: opt.Files,
    k: Annotated[int, Option("-k", min=1, help="How many neighbours vote.")] = 1,
    method: opt.Method = "auto",
    max_distance: Annotated[float | None, Option(min=0, help="Answer 'unknown' beyond this; see evaluate.")] = None,
    where: opt.Where = None,
    size_within: opt.SizeWithin = None,
    upright: opt.Upright = False,
    mirror: opt.Mirror = None,
    diffuse: opt.Diffuse = False,
    exact: opt.Exact = False,
    learn: Learn = False,
    group_by: GroupBy = None,
    output_format: opt.Format = "table",
    **reading: Unpack[ReadKeywords],
) -> None:
    """Name shapes by their nearest labelled neighbours, or by a model of the labels.

    Example: shapedb classify leaves.db new/ --max-distance 0.2
    """
    from shapedb.support.warning_log import log_warnings

    rows = []
    with opt.open_database(database) as db, progress_bar("classifying") as progress:
        shapes, errors = read_queries(db, files, reading)
        log_warnings(shapes)
        classify_many = partial(
            db.classify_many, k=k, max_distance=max_distance, where=opt.conditions(where), size_within=size_within,
            learn=learn, group_by=group_by, method=method, upright=upright, mirror=mirror, diffuse=diffuse, exact=exact,
        )  # fmt: skip
        for start in range(0, len(shapes), _BATCH):
            progress(start, len(shapes))
            for shape, answer in answer_or_skip(classify_many, shapes[start : start + _BATCH], errors):
                row = {"query": shape.name, **asdict(answer), "unknown": answer.unknown}
                row["warnings"] = list(shape.warnings)
                rows.append(row | {"distance": None} if math.isinf(answer.distance) else row)
    columns = ["query", "method", "label", *(["probability"] if learn else []), "distance", "runner_up", "margin"]
    if output_format != "table":
        print_result(output_format, rows, rows, [*columns, "unknown", "nearest_label"])
    elif rows:
        if any_unknown := any(row["unknown"] for row in rows):
            columns.insert(columns.index("label") + 1, "nearest_label")
        shown = (row | ({"label": "unknown"} if row["unknown"] else {"nearest_label": None}) for row in rows)
        print_result(output_format, rows, shown, columns, optional=["margin", "runner_up"] if any_unknown else [])
    exit_on_errors(errors)


def evaluate(
    database: opt.Database,
    method: opt.Method = "auto",
    queries: Annotated[list[Path] | None, Option(metavar="PATH", help="Held-out files to query with.")] = None,
    label_from: opt.LabelFrom = None,
    sample: Annotated[int, Option(min=1, help="Query with at most this many stored shapes.")] = 5000,
    upright: opt.Upright = False,
    mirror: opt.Mirror = None,
    diffuse: opt.Diffuse = False,
    exact: opt.Exact = False,
    learn: Learn = False,
    group_by: GroupBy = None,
    report: Annotated[Path | None, Option(metavar="HTML", help="Write a report with pictures.")] = None,
    force: opt.Force = False,
    output_format: opt.Format = "table",
) -> None:
    """Measure how well a method finds each shape's own class.

    Example: shapedb evaluate leaves.db --method fast --report report.html
    """
    from shapedb.database import connection_of

    if report and report.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{report}: a report's name ends in .html")
    with opt.open_database(database) as db:
        if report:
            connection_of(db).check_output(report, queries or [], force=force)
        with progress_bar("evaluating") as progress:
            result = db.evaluate(
                queries or None, label_from=label_from, sample=sample, learn=learn, group_by=group_by,
                progress=progress, method=method, upright=upright, mirror=mirror, diffuse=diffuse, exact=exact,
            )  # fmt: skip
        scores = asdict(result)
        columns = ["method", "shapes", "queries", "accuracy", "bullseye", "map", "max_distance"]
        if learn and output_format == "csv":
            columns.append("calibration_error")
        print_result(output_format, scores, [scores], columns)
        if output_format == "table":
            if (miscalibration := result.calibration_error) is not None:
                print(f"\nThe accuracy is the model's. Its probabilities are off by {miscalibration:.1%} on average.")
            weakest = sorted(scores["classes"], key=lambda score: (score["accuracy"], score["bullseye"] or 0))
            _print_thresholds(result)
            print(f"\nClasses, weakest first ({len(weakest[:10])} of {len(weakest)}):")
            print_result(output_format, None, weakest[:10], ["label", "queries", "accuracy", "bullseye"])
            if result.confusions:
                print("\nMost confused:")
                print_result(output_format, None, scores["confusions"][:10], ["label", "predicted", "count"])
        if report:
            result.save_report(report, force=force)
            print_message(f"wrote {report}")
    exit_on_errors(result.errors)


def _print_thresholds(result: "Evaluation") -> None:
    """Print the recommended `--max-distance`, and what each of a range of them costs."""
    from shapedb.analysis.metrics import threshold_advice

    print(f"\n{threshold_advice(result)}")
    rows = [
        {
            "max_distance": cost.max_distance,
            "known called unknown": f"{cost.known_rejected:6.1%}",
            "unseen class accepted": f"{cost.unknown_accepted:6.1%}",
            "": "suggested" if cost.recommended else "",
        }
        for cost in result.thresholds
    ]
    if rows:
        print("\nWhat each threshold costs:")
        print_result("table", None, rows, list(rows[0]))
