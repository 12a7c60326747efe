"""PostgreSQL, Milvus Lite and Dask, on servers that this script starts on this machine, as the tests do.

Usage:
    bench_stack.py costs RELEASE [SHAPES]
        What a shape and a query cost, beside a release. RELEASE is a folder with its source. 10,000 shapes by default.
    bench_stack.py ingests [SHAPES] [INGESTS] [CONFIG]
        Several ingests at once, through Dask into PostgreSQL, and a check that every shape arrives once and can be
        found. A million shapes and three ingests by default. With the CONFIG `paper`, only the moments are computed.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from benchmarking import SHAPEDB, machine, print_table, seconds
from footprints import stepped, write_geopackage
from stack_costs import QUERIES

from shapedb import Shape, ShapeDB

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))
import services  # noqa: E402

#: Every ingest is also given one file with this share of the shapes, which must be stored only once.
COMMON_SHARE = 0.01
SEARCHES = 1000


def costs(release: str, shapes: str = "10000") -> None:
    from bench_scale import copies

    results = []
    with tempfile.TemporaryDirectory() as folder, services.postgres() as new_database:
        outlines = Path(folder, "outlines.npy")
        np.save(outlines, [shape.outlines[0] for shape in copies(QUERIES + int(shapes), seed=1)])
        for source in (Path(release).resolve(), ROOT):
            with services.milvus(Path(folder, f"milvus{len(results)}")) as milvus:
                command = [sys.executable, ROOT / "scripts/stack_costs.py", new_database(), milvus.uri, outlines]
                results.append(
                    json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}))
                )
    old, new = results
    print(machine())
    print_table(
        [f"at {int(shapes):,} shapes", "the release", "now", "ratio"],
        ([name, f"{old[name]:.4g}", f"{new[name]:.4g}", f"{old[name] / new[name]:.1f}"] for name in new),
    )


def plan(file: int, feature: int) -> np.ndarray:
    """A footprint that is unlike any other."""
    return stepped(np.random.default_rng([file, feature]))


def run_at_once(commands: list[list[object]]) -> None:
    processes = [subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) for command in commands]
    if any(statuses := [process.wait() for process in processes]):
        sys.exit(f"the ingests ended with the statuses {statuses}")


def verify(db: ShapeDB, sizes: list[int]) -> list[list[str]]:
    """Exit unless each feature is stored once, and the database and its indexes are whole. Returns rows to print."""
    features = [(file, feature) for file, size in enumerate(sizes) for feature in range(size)]
    stored = Counter(record.name for record in db.records())
    if stored != Counter(f"{file}.gpkg#{feature}" for file, feature in features):
        sys.exit(f"{stored.total()} shapes are stored, under {len(stored)} names, in place of {len(features)}")
    report = db.check()
    if report.problems or report.repaired:
        sys.exit(f"`check` found {report.problems}, and repaired {report.repaired}")
    rows = [["stored exactly once, and in the indexes", f"{len(stored):,} of {len(features):,}"]]
    chosen = features[:: max(len(features) // SEARCHES, 1)]
    for method in [name for name in ("pm", "fast") if name in db.info()["indexes"]]:
        hits = db.search_many([Shape(outlines=[plan(*each)]) for each in chosen], 1, method=method)
        found = sum(hit.name == "{}.gpkg#{}".format(*each) for [hit], each in zip(hits, chosen, strict=True))
        rows.append([f"its own first hit by `{method}`", f"{found:,} of {len(chosen):,}"])
    return rows


def ingests(shapes: str = "1000000", count: str = "3", config: str = "default") -> None:
    total, common = int(shapes), max(round(COMMON_SHARE * int(shapes)), 1)
    sizes = [common, *map(len, np.array_split(np.arange(total - common), int(count)))]
    with tempfile.TemporaryDirectory() as folder, services.postgres() as new_database:
        os.environ["XDG_CACHE_HOME"] = folder  # The index files go with the database.
        common_file, *own_files = (
            write_geopackage(Path(folder, f"{file}.gpkg"), (plan(file, feature) for feature in range(size)))
            for file, size in enumerate(sizes)
        )
        with ShapeDB(Path(folder, "kernels.db"), config) as db:  # Compiles the kernels.
            db.add(Shape(outlines=[plan(0, 0)]))
        ShapeDB(url := new_database(), config).close()
        with services.dask(folder) as scheduler:
            commands = [
                [*SHAPEDB, "ingest", url, common_file, own, "--scheduler", scheduler.address] for own in own_files
            ]
            time = seconds(lambda: run_at_once(commands))
        print(machine())
        print_table(
            [f"{count} ingests at once, two Dask workers", ""],
            [[f"{total:,} shapes, with their indexes", f"{time:.0f} s, {1000 * time / total:.2f} ms a shape"]],
        )
        with ShapeDB(url) as db:
            for row in verify(db, sizes):
                print("| " + " | ".join(row) + " |")


if __name__ == "__main__":
    run = {"costs": costs, "ingests": ingests}.get(sys.argv[1] if len(sys.argv) > 1 else "")
    run(*sys.argv[2:]) if run else sys.exit(__doc__)
