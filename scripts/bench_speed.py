"""The first run, a warm command, a query, and two cores against one: today's code beside a release. Linux only.

Usage: bench_speed.py RELEASE [PART...], where RELEASE is a folder with a release's source, and the parts are any of
first, command, query and cores.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarking import SHAPEDB, data_folder, machine, median_ms, one_core, print_table, seconds

TODAY = Path(__file__).parents[1]
FILES = sorted(data_folder().glob("mpeg7/*.png"))


def run(source: Path, scratch: Path, *command: object, cores: int = 2) -> tuple[float, str]:
    """The seconds and the output of a command that has `source` as its shapedb, and its kernels in `scratch`."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(scratch / "kernels")}
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    start = time.perf_counter()
    done = subprocess.run(
        ["taskset", "-c", allowed, *map(str, command)], cwd=scratch, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def ingest_and_query(source: Path, scratch: Path, database: str) -> float:
    ingest = run(source, scratch, *SHAPEDB, "ingest", database, *FILES[::14])
    return ingest[0] + run(source, scratch, *SHAPEDB, "query", database, FILES[141])[0]


def inside(job: str) -> object:
    """Time a job in this process, with whichever shapedb it has."""
    from shapedb import ShapeDB

    def from_threads(files: list[Path]) -> None:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(db.search, files))

    with ShapeDB("all.db", readonly=True) as db:
        for file in FILES[3::40]:
            db.search(file)
        if job == "query":
            with one_core():
                return median_ms(db.search, FILES[::5])
        db.evaluate(sample=20)
        return {
            "`evaluate`": seconds(db.evaluate),
            "`search_many` of files": seconds(lambda: db.search_many(FILES[::3])),
            "`search` from four threads": seconds(lambda: from_threads(FILES[1::3])),
        }


def rows(release: Path, scratch: Path, parts: tuple[str, ...]) -> Iterator[list[str]]:
    codes = [(release, scratch / "release"), (TODAY, scratch / "today")]
    for _, folder in codes:
        folder.mkdir(exist_ok=True)

    def job(code: tuple[Path, Path], name: str, cores: int = 2):
        return json.loads(run(*code, sys.executable, __file__, "--inside", name, cores=cores)[1])

    if "first" in parts:
        for title, database in (("with nothing compiled", "cold.db"), ("again", "warm.db")):
            old, new = (ingest_and_query(*code, database) for code in codes)
            yield [f"`ingest` of 100 files and a `query`, {title}", f"{old:.1f} s", f"{new:.1f} s", f"{old / new:.2f}"]
    for code in codes if set(parts) - {"first"} else []:
        run(*code, *SHAPEDB, "ingest", "all.db", FILES[0].parent, "--label-from", "prefix")
        run(*code, *SHAPEDB, "query", "all.db", *FILES[::50])
    if "command" in parts:
        commands = [(*code, *SHAPEDB, "query", "all.db", FILES[141]) for code in codes]
        commands.append((*codes[1], sys.executable, "-c", "import sqlalchemy, faiss, numba"))
        times = [[run(*command)[0] for command in commands] for _ in range(9)]
        old, new, imports = map(statistics.median, zip(*times, strict=True))
        title = f"a `query` command, over importing its libraries ({imports:.2f} s)"
        yield [title, f"{old / imports:.2f}", f"{new / imports:.2f}", f"{old / new:.2f}"]
    if "query" in parts:
        old, new = map(statistics.median, zip(*([job(code, "query") for code in codes] for _ in range(3)), strict=True))
        yield ["from a file to ten hits, one core", f"{old:.1f} ms", f"{new:.1f} ms", f"{old / new:.2f}"]
    if "cores" in parts:
        (old_one, old_two), (one, two) = ([job(code, "cores", cores) for cores in (1, 2)] for code in codes)
        for name in one:
            gains = f"{old_one[name] / old_two[name]:.2f}", f"{one[name] / two[name]:.2f}"
            yield [f"{name}: two cores against one", *gains, f"{old_two[name] / two[name]:.2f}"]


def main(release: str, *parts: str) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        found = rows(Path(release).resolve(), Path(scratch), parts or ("first", "command", "query", "cores"))
        print_table(["", "the release", "today", "times faster"], found)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print(json.dumps(inside(sys.argv[2]))) if sys.argv[1] == "--inside" else main(*sys.argv[1:])
