"""The commands `query` and `duplicates`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Unpack

from typer import Option

from shapedb.cli import options as opt
from shapedb.cli.output import exit_on_errors, print_message, print_result, progress_bar
from shapedb.cli.reading import answer_or_skip, read_queries, reads_files
from shapedb.config import ReadKeywords
from shapedb.results import MEASURES, Hit, Record

_HIT_COLUMNS = ["id", "name", "label", "distance", "angle", "scale", "mirrored"]


def _size(shape: Hit | Record) -> str:
    """A shape's width and height as a table cell, such as "12 x 8 mm"."""
    return "" if shape.width is None else f"{shape.width:.4g} x {shape.height:.4g} {shape.unit or ''}".rstrip()


def _size_columns(output_format: str) -> list[str]:
    return ["size"] if output_format == "table" else list(MEASURES)


@reads_files()
def query(
    database: opt.Database,
    files: opt.Files,
    k: Annotated[int, Option("-k", min=1, help="How many hits.")] = 10,
    method: opt.Method = "auto",
    label: opt.Label = None,
    where: opt.Where = None,
    size_within: opt.SizeWithin = None,
    max_distance: Annotated[float | None, Option(min=0, help="Only hits within this distance; see evaluate.")] = None,
    upright: opt.Upright = False,
    mirror: opt.Mirror = None,
    diffuse: opt.Diffuse = False,
    exact: opt.Exact = False,
    plot: Annotated[Path | None, Option(metavar="PNG", help="Draw each query beside its hits.")] = None,
    force: opt.Force = False,
    output_format: opt.Format = "table",
    **reading: Unpack[ReadKeywords],
) -> None:
    """Find the stored shapes nearest to those in some files.

    Example: shapedb query leaves.db new.png -k 5 --plot hits.png
    """
    from shapedb.database import connection_of
    from shapedb.matching.comparison import method_used
    from shapedb.readers.formats import files_under
    from shapedb.support.warning_log import log_warnings

    if plot:
        from shapedb.pictures import figures

        figures.picture_format(plot)
    with opt.open_database(database) as db:
        if plot:
            connection_of(db).check_output(plot, files_under(map(Path, files)).files, force=force)
        shapes, errors = read_queries(db, files, reading)
        log_warnings(shapes)
        search_many = partial(
            db.search_many, k=k, label=label, where=opt.conditions(where), size_within=size_within,
            max_distance=max_distance, method=method, upright=upright, mirror=mirror, diffuse=diffuse, exact=exact,
        )  # fmt: skip
        results = answer_or_skip(search_many, shapes, errors)
        answers = [
            {
                "query": shape.name,
                "method": hits[0].method if hits else method_used(method, shape, db.settings),
                "hits": [asdict(hit) for hit in hits],
                "warnings": list(shape.warnings),
            }
            for shape, hits in results
        ]
        rows = (
            {"query": shape.name, "rank": rank, **vars(hit), "size": _size(hit)}
            for shape, hits in results
            for rank, hit in enumerate(hits, 1)
        )
        if results or output_format != "table":
            optional = ["rank", "scale" if any(hit.unit for _, hits in results for hit in hits) else "size"]
            coverage = ["coverage"] if any(hit.coverage is not None for _, hits in results for hit in hits) else []
            columns = ["query", "method", "rank", *_HIT_COLUMNS, *_size_columns(output_format), *coverage]
            print_result(output_format, answers, rows, columns, optional=optional)
        for shape, hits in results:
            if (
                not hits and max_distance is not None and output_format != "json"
            ):  # Such a query has no row in a table or CSV.
                print_message(f"{shape.name}: no hit within --max-distance {max_distance:g}")
        if plot and results:
            drawn = [
                (shape, [(hit, db.get(hit.id)) for hit in hits[: figures.PLOTTED_HITS]])
                for shape, hits in results[: figures.PLOTTED_QUERIES]
            ]
            figures.save(figures.results_figure(drawn), plot)
            truncated = len(shapes) > figures.PLOTTED_QUERIES or k > figures.PLOTTED_HITS
            print_message(
                f"wrote {plot}"
                + (
                    f", with at most {figures.PLOTTED_QUERIES} queries and {figures.PLOTTED_HITS} hits"
                    if truncated
                    else ""
                )
            )
    exit_on_errors(errors)


def duplicates(
    database: opt.Database,
    tolerance: Annotated[float, Option(help="The largest gap between copies, as a share of their radius.")] = 0.05,
    mirror: Annotated[bool, Option("--mirror/--no-mirror", help="Count mirror images as copies.")] = False,
    size_within: opt.SizeWithin = None,
    output_format: opt.Format = "table",
) -> None:
    """Group the shapes that are the same up to pose. Each one's distance is from the first of its group.

    Example: shapedb duplicates parts.db --size-within 0.02
    """
    from shapedb.database import connection_of
    from shapedb.search.pair_distances import pair_distances
    from shapedb.standalone import compare

    def facts(record: Record, first: Record) -> dict[str, Any]:
        own = {key: getattr(record, key) for key in ("id", "name", "label", *MEASURES)}
        pair = first.id, record.id
        distance = distances[pair] if pair in distances else compare(first, record, mirror=mirror).distance
        return own | {"size": _size(record), "distance": distance}

    with opt.open_database(database) as db, progress_bar("comparing") as progress:
        groups = db.duplicates(tolerance=tolerance, mirror=mirror, size_within=size_within, progress=progress)
        pairs = [(group[0].id, record.id) for group in groups for record in group]
        distances = pair_distances(connection_of(db).store, pairs, mirror=mirror)
        members = [[facts(record, group[0]) for record in group] for group in groups]
    rows = ({"group": number, **member} for number, group in enumerate(members, 1) for member in group)
    document = [{"group": number, "shapes": group} for number, group in enumerate(members, 1)]
    if groups or output_format != "table":
        print_result(
            output_format, document, rows, ["group", "id", "name", "label", *_size_columns(output_format), "distance"]
        )
    else:
        print_message("there are no duplicates")
