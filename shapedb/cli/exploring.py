"""The command `explore`, and its table, CSV and JSON outputs."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from shapedb.cli import options as opt
from shapedb.cli.output import print_message, print_result, progress_bar
from shapedb.errors import UsageError
from shapedb.support.spreadsheets import write_table

if TYPE_CHECKING:
    from shapedb.analysis.exploration import Exploration

_TABLES = (".csv", ".xlsx")
_LISTED = 10


def explore(
    database: opt.Database,
    outputs: Annotated[
        list[Path] | None,
        Option(
            "--output", "-o", metavar="FILE", help="A report as .html, or its numbers as .csv or .xlsx. Repeatable."
        ),
    ] = None,
    label: opt.Label = None,
    where: opt.Where = None,
    clusters: Annotated[int | None, Option(min=1, help="How many clusters. By default, the clearest number.")] = None,
    sample: Annotated[int, Option(min=1, help="Explore at most this many shapes, drawn at random.")] = 2000,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same sample and map.")] = 0,
    method: opt.Method = "auto",
    upright: opt.Upright = False,
    mirror: opt.Mirror = None,
    force: opt.Force = False,
    output_format: opt.Format = "table",
) -> None:
    """Map a collection: clusters, mean shapes, outliers and doubtful labels.

    Example: shapedb explore leaves.db -o report.html -o shapes.csv
    """
    from shapedb.analysis.exploration import place_rows
    from shapedb.database import connection_of

    with opt.open_database(database) as db:
        for path in outputs or []:
            connection_of(db).check_output(path, force=force)
            if path.suffix.lower() not in (".html", ".htm", *_TABLES):
                raise UsageError(f"{path}: the name must end in .html, .csv or .xlsx")
        with progress_bar("comparing") as progress:
            result = db.explore(
                label=label, where=opt.conditions(where), clusters=clusters, sample=sample, seed=seed,
                method=method, upright=upright, mirror=mirror, progress=progress,
            )  # fmt: skip
        for path in outputs or []:
            _write(result, path, force)
    if output_format == "table":
        _summarize(result)
    else:
        rows = place_rows(result)
        print_result(output_format, _json_document(result), rows, list(rows[0]))
    for note in result.notes:
        print_message(f"note: {note}")
    if len(result.places) < result.shapes:
        print_message("note: --sample sets the sample's size, --seed draws another, and --label takes one class.")
    for path in outputs or []:
        print_message(f"wrote {path}")
    if output_format == "table" and not outputs:
        print_message("For the map and the mean shapes, add: -o report.html")


def _summarize(result: "Exploration") -> None:
    """Print the counts, and the first few doubtful labels and outliers."""
    summary = {"method": result.method, "shapes": result.shapes, "explored": len(result.places)}
    summary |= {name: len(getattr(result, name)) for name in ("classes", "clusters", "outliers", "suspects")}
    print_result("table", None, [summary], list(summary))
    for title, places, columns in (
        ("Labels that look wrong", result.suspects, ["id", "name", "label", "suggested"]),
        ("Outliers", result.outliers, ["id", "name", "label", "isolation"]),
    ):
        if places:
            print(f"\n{title} ({len(places[:_LISTED])} of {len(places)}):")
            print_result("table", None, map(asdict, places[:_LISTED]), columns)


def _json_document(result: "Exploration") -> dict[str, Any]:
    from shapedb.analysis.exploration import group_columns

    return vars(result) | {
        "places": list(map(asdict, result.places)),
        "classes": [{"name": group.name, **group_columns(group)} for group in result.classes],
        "clusters": [{"name": group.name, **group_columns(group)} for group in result.clusters],
    }


def _write(result: "Exploration", path: Path, force: bool) -> None:
    from shapedb.analysis.exploration import place_rows
    from shapedb.support.files import write_output

    if path.suffix.lower() not in _TABLES:
        result.save_report(path, force=force)
        return
    rows = place_rows(result)
    with write_output(path) as draft:
        write_table(draft, path.suffix.lower(), list(rows[0]), (list(row.values()) for row in rows))
