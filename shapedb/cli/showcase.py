"""The commands `demo`, `serve` and `experiment`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from shapedb.cli import classifying, searching, storing
from shapedb.cli import options as opt
from shapedb.cli.output import print_message, print_result, progress_bar
from shapedb.errors import UsageError, require
from shapedb.support.overwriting import check_output

if TYPE_CHECKING:
    from shapedb.database import ShapeDB


def demo(
    folder: Annotated[Path, Argument(help="Where to put the samples and the database.")] = Path("shapedb-demo"),
    force: opt.Force = False,
) -> None:
    """Make sample shapes, then ingest, classify and draw them.

    Example: shapedb demo
    """
    from shapedb.pictures.samples import KINDS, write_samples

    database, samples, unseen = (str(folder / name) for name in ("shapes.db", "samples", "unseen"))
    if Path(database).exists() and not force:
        with opt.open_database(database, upgrade=False) as db:
            if any(record.name.partition("/")[0] not in KINDS for record in db.records()):
                raise UsageError(f"{database}: it holds other shapes; give another folder, or --force to add to it")
    write_samples(Path(samples), each=10, seed=1, force=force)
    queries = [str(path) for path in write_samples(Path(unseen), each=1, seed=2, force=force)]
    print_message("The first run compiles the kernels, which takes about a minute.")
    print(f"$ shapedb ingest {database} {samples} --label-from folder", flush=True)
    storing.ingest(database, [samples], label_from="folder")
    print(f"\n$ shapedb classify {database} {unseen}", flush=True)
    classifying.classify(database, [unseen])
    print(f"\n$ shapedb query {database} {queries[0]} -k 5 --plot {folder / 'hits.png'}", flush=True)
    searching.query(database, queries[:1], k=5, plot=folder / "hits.png", force=force)


def serve(
    database: opt.Database,
    host: Annotated[str, Option(help="Any address but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    writable: Annotated[bool, Option("--writable", help="Allow changes, and create a missing database.")] = False,
    token: Annotated[
        str | None, Option(envvar="SHAPEDB_TOKEN", help="What clients must send. Also read from SHAPEDB_TOKEN.")
    ] = None,
    allow_host: Annotated[list[str] | None, Option(metavar="NAME", help="Another name that clients use.")] = None,
) -> None:
    """Serve a page on which to add, review, label and search shapes, and its JSON API.

    Example: shapedb serve leaves.db --writable
    """
    for module in ("fastapi", "uvicorn", "python_multipart"):
        require(module, "web")
    from shapedb.web.server import check_access, run

    check_access(host, token or None, allow_host or [])
    with opt.open_database(database) if not writable else _open_or_create(database) as db:
        run(db, host, port, writable=writable, token=token or None, names=allow_host or [])


def _open_or_create(database: str) -> "ShapeDB":
    from shapedb.database import ShapeDB
    from shapedb.storage.store import MissingDatabaseError

    try:
        return opt.open_database(database, readonly=False)
    except MissingDatabaseError:
        db = ShapeDB(database)
        print_message("there was no such database, so an empty one was started")
        return db


def experiment(
    out: Annotated[Path, Option("--output", "--out", "-o", help="A folder for the report.")] = Path(
        "shapedb-experiment"
    ),
    seed: Annotated[int, Option(min=0, help="The same seed gives the same numbers.")] = 0,
    force: opt.Force = False,
    output_format: opt.Format = "table",
) -> None:
    """Rerun the paper's experiments, and write a report.

    Example: shapedb experiment --seed 1
    """
    from shapedb.experiments.paper import run_experiments

    for name in ("report.html", "results.json"):
        check_output(out / name, [], force=force)
    with progress_bar("experimenting") as progress:
        results = run_experiments(out, seed, progress)
    rows = ({"experiment": name, **result} for name, result in results["experiments"].items())
    print_result(output_format, results, rows, ["experiment", "agrees", "title"])
    print_message(f"wrote {out / 'report.html'} and {out / 'results.json'}")
