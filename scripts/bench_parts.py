"""`--method partial`: damaged queries, undamaged ones, and its time and disk as a collection grows.

Usage: bench_parts.py FOLDER. A database of 100,000 shapes stays in FOLDER, as for bench_scale.py.
       bench_parts.py --release SOURCE. This only times queries among MPEG-7, beside the release whose source that is.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from bench_scale import built, into_memory
from benchmarking import data_folder, machine, median_ms, one_core, print_table, seconds
from damage import damaged

from shapedb import Record, Shape, ShapeDB

DAMAGES = (("cut", 0.5), ("covered", 0.3), ("bitten", 0.3))
METHODS = ("partial", "refined")
QUERIES, UNDAMAGED, TIMED, LARGE, SEED = 300, 500, 60, 100_000, 2026
SEEDS, ROUNDS = 5, 3


def damaged_queries(db: ShapeDB, kind: str, share: float, seed: int = SEED) -> tuple[list[Record], list[Shape]]:
    rng, records = np.random.default_rng(seed), list(db.records())
    wholes = [records[place] for place in rng.permutation(len(records))[:QUERIES]]
    return wholes, [damaged(db.get(whole.id), kind, share, rng) for whole in wholes]


def shares_right(db: ShapeDB, kind: str, share: float, method: str, seed: int = SEED) -> np.ndarray:
    """By the first hit, and by the first that is not the query's own whole."""
    wholes, queries = damaged_queries(db, kind, share, seed)
    right = [
        (hits[0].label == whole.label, next(hit for hit in hits if hit.id != whole.id).label == whole.label)
        for whole, hits in zip(wholes, db.search_many(queries, 2, method=method), strict=True)
    ]
    return np.mean(right, axis=0)


def accuracy_rows(name: str, db: ShapeDB) -> Iterator[list[str]]:
    def cell(shares: list[float]) -> str:
        return " / ".join(f"{100 * share:.1f}" for share in shares)

    scores = np.array([[shares_right(db, *damage, method) for method in METHODS] for damage in DAMAGES])
    undamaged = [db.evaluate(method=method, sample=UNDAMAGED).accuracy for method in METHODS]
    yield [f"{name}, the whole is stored", *map(cell, scores[..., 0]), ""]
    yield [f"{name}, only others of its class", *map(cell, scores[..., 1]), cell(undamaged)]


def cost_row(path: Path, queries: list[Shape]) -> tuple[list[str], float]:
    for index in path.parent.glob(f"{path.name}.windows.*"):
        index.unlink()
    with ShapeDB(path) as db:
        building, count = seconds(partial(db.search, queries[0], method="partial")), len(db)
    into_memory(path)
    with ShapeDB(path, readonly=True) as db, one_core():
        query = median_ms(partial(db.search, method="partial"), queries)
    size = path.with_name(f"{path.name}.windows.faiss").stat().st_size
    return [f"{count:,}", f"{building:.0f} s", f"{size / count:.0f} bytes a shape", f"{query:.0f} ms"], query


def timed_queries(db: ShapeDB) -> list[Shape]:
    return [query for damage in DAMAGES for query in damaged_queries(db, *damage)[1][: TIMED // 3]]


# It prints the milliseconds of the first query, the median of the others when they are new and when they come again,
# and how many times faster two threads are than one. If the database is empty, it only fills and searches it.
_TIME_QUERIES = """
import json, os, pickle, statistics, sys, time
from concurrent.futures import ThreadPoolExecutor
import shapedb

def ms(query):
    start = time.perf_counter()
    db.search(query, method="partial")
    return 1000 * (time.perf_counter() - start)

def seconds_in(threads):
    start = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(ms, queries))
    return time.perf_counter() - start

if __name__ == "__main__":
    with open("../queries.pickle", "rb") as file:
        queries = [shapedb.Shape(outlines=outlines) for outlines in pickle.load(file)]
    with shapedb.ShapeDB("mpeg7.db") as db:
        if not len(db):
            db.ingest(sys.argv[1], label_from="prefix")
            print(ms(queries[0]))
            sys.exit()
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {min(cores)})
        first, new, again = ms(queries[0]), *(statistics.median(map(ms, queries[1:])) for _ in range(2))
        alone = seconds_in(1)
        os.sched_setaffinity(0, cores)
        print(json.dumps([first, new, again, alone / seconds_in(2)]))
"""


def compare_with_release(release: Path) -> None:
    """Time the two versions in turns, each in new processes and on a database of its own making."""
    sources = {"release": release.resolve(), "today": Path(__file__).resolve().parents[1]}
    with tempfile.TemporaryDirectory() as scratch:

        def run(name: str) -> list[float]:
            Path(scratch, name).mkdir(exist_ok=True)
            command = [sys.executable, "-c", _TIME_QUERIES, data_folder() / "mpeg7"]
            variables = os.environ | {"PYTHONPATH": str(sources[name]), "OMP_NUM_THREADS": "1"}
            return json.loads(subprocess.check_output(command, cwd=Path(scratch, name), env=variables))

        Path(scratch, "today").mkdir()
        with ShapeDB(Path(scratch, "today", "mpeg7.db")) as db:
            db.ingest(data_folder() / "mpeg7", label_from="prefix")
            queries = timed_queries(db)
        Path(scratch, "queries.pickle").write_bytes(pickle.dumps([query.outlines for query in queries]))
        # The first round is not counted, since it compiles the kernels and builds the indexes.
        rounds = [[run(name) for name in sources] for _ in range(1 + ROUNDS)][1:]
    old, new = np.median(rounds, axis=0)
    rows = [
        [name, *(f"{ms:.1f} ms" for ms in row[:3]), f"{row[3]:.2f}"]
        for name, row in zip(sources, (old, new), strict=True)
    ]
    header = ["", "a process's first query", "a query", "the same again", "two threads against one core"]
    print_table(header, [*rows, ["times faster", *(f"{ratio:.1f}" for ratio in old[:3] / new[:3]), ""]])


def measure_all(folder: str) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        small = Path(scratch, "mpeg7.db")
        with ShapeDB(small) as mpeg7, ShapeDB(Path(scratch, "leaves50.db")) as leaves:
            mpeg7.ingest(data_folder() / "mpeg7", label_from="prefix")
            leaves.ingest(data_folder() / "leaves50", label_from="folder")
            header = [" / ".join(METHODS), *(f"{kind} {share:.0%}" for kind, share in DAMAGES), "undamaged"]
            print_table(header, [*accuracy_rows("mpeg7", mpeg7), *accuracy_rows("leaves50", leaves)])
            covered = [100 * shares_right(mpeg7, *DAMAGES[1], "partial", seed)[0] for seed in range(SEEDS)]
            print(f"\nCovered, over {SEEDS} other seeds: {np.round(covered, 1)}, mean {np.mean(covered):.1f}")
            queries = timed_queries(mpeg7)
        costs = [cost_row(path, queries) for path in (small, built(Path(folder), LARGE)[0])]
    rows = ([*row, f"{time / costs[0][1]:.2f}"] for row, time in costs)
    print_table(["shapes", "first use, two cores", "index of windows", "a query", "against the first"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("folder", nargs="?")
    choice.add_argument("--release", type=Path)
    asked = parser.parse_args()
    print(machine())
    if asked.release:
        compare_with_release(asked.release)
    else:
        measure_all(asked.folder)
