"""The first run, a warm command, a query, and two cores against one: today's code beside a release. Linux only.

Usage: bench_speed.py RELEASE [PART...], where RELEASE is a folder with a release's source, and the parts are any of
first, command, query, cores and adding.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from benchmarking import SHAPEDB, data_folder, machine, print_table, seconds

TODAY = Path(__file__).parents[1]
FILES = sorted(data_folder().glob("mpeg7/*.png"))
ADDED = 100_000


def start(source: Path, scratch: Path, command: Sequence[object], cores: int, **pipes: int) -> subprocess.Popen:
    """Start a command that has `source` as its shapedb, and its kernels in `scratch`."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(scratch / "kernels")}
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    return subprocess.Popen(
        ["taskset", "-c", allowed, *map(str, command)], cwd=scratch, env=environment, text=True, **pipes
    )


def run(source: Path, scratch: Path, *command: object) -> float:
    """The seconds of a command on two cores."""
    began = time.perf_counter()
    with start(source, scratch, command, 2, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        messages = process.communicate()[1]
    return sys.exit(messages) if process.returncode else time.perf_counter() - began


def ingest_and_query(source: Path, scratch: Path, database: str) -> float:
    ingest = run(source, scratch, *SHAPEDB, "ingest", database, *FILES[::14])
    return ingest + run(source, scratch, *SHAPEDB, "query", database, FILES[141])


def serve_jobs() -> None:
    """For each line of the input, which names a job and a number, do that part of the job and print its seconds."""
    from shapedb import ShapeDB

    def from_threads(files: list[Path]) -> None:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(db.search, files))

    with ShapeDB("all.db", readonly=True) as db:
        jobs = {
            "query": lambda number: db.search(FILES[number]),
            "`evaluate`": lambda number: db.evaluate(sample=250),
            "`search_many` of files": lambda number: db.search_many(FILES[number::7]),
            "`search` from four threads": lambda number: from_threads(FILES[number::7]),
        }
        for line in sys.stdin:
            name, number = json.loads(line)
            print(seconds(partial(jobs[name], number)), flush=True)


@contextmanager
def job_server(source: Path, scratch: Path, cores: int) -> Iterator[Callable[[str, int], float]]:
    """Yield a function that times a job in another process. Several such can take turns, and so meet the same noise."""
    command, pipes = (sys.executable, __file__, "--serve"), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with start(source, scratch, command, cores, **pipes) as process:

        def ask(name: str, number: int) -> float:
            print(json.dumps([name, number]), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        for number in range(3, len(FILES), 40):
            ask("query", number)
        yield ask


def gain_of_two(source: Path, scratch: Path) -> str:
    """The throughput of two processes that share nothing, over that of one. Two cores can give no more."""

    def seconds_of(servers: list[Callable[[str, int], float]]) -> float:
        with ThreadPoolExecutor(2) as pool:
            return sum(pool.map(lambda ask: sum(ask("query", n) for n in range(0, len(FILES), 14)), servers))

    with job_server(source, scratch, 2) as one, job_server(source, scratch, 2) as other:
        alone, together = np.median([[seconds_of([one]), seconds_of([one, other]) / 2] for _ in range(5)], axis=0)
    return f"{2 * alone / together:.2f}"


def rows(release: Path, scratch: Path, parts: tuple[str, ...]) -> Iterator[list[str]]:
    codes = [(release, scratch / "release"), (TODAY, scratch / "today")]
    for _, folder in codes:
        folder.mkdir(exist_ok=True)
    if "first" in parts:
        for title, database in (("with nothing compiled", "cold.db"), ("again", "warm.db")):
            old, new = (ingest_and_query(*code, database) for code in codes)
            yield [f"`ingest` of 100 files and a `query`, {title}", f"{old:.1f} s", f"{new:.1f} s", f"{old / new:.2f}"]
    for code in codes if set(parts) - {"first", "adding"} else []:
        run(*code, *SHAPEDB, "ingest", "all.db", FILES[0].parent, "--label-from", "prefix")
        run(*code, *SHAPEDB, "query", "all.db", *FILES[::50])
    if "command" in parts:
        commands = [(*code, *SHAPEDB, "query", "all.db", FILES[141]) for code in codes]
        commands.append((*codes[1], sys.executable, "-c", "import sqlalchemy, faiss, numba"))
        times = [[run(*command) for command in commands] for _ in range(9)]
        old, new, imports = map(statistics.median, zip(*times, strict=True))
        title = f"a `query` command, over importing its libraries ({imports:.2f} s)"
        yield [title, f"{old / imports:.2f}", f"{new / imports:.2f}", f"{old / new:.2f}"]
    if "query" in parts:
        with job_server(*codes[0], 1) as old_server, job_server(*codes[1], 1) as new_server:
            for title, first in (("the first 280 queries", 0), ("the next 280", 2)):
                # They take turns by the twenty, since each would otherwise meet the processor's caches empty.
                turns = np.arange(first, len(FILES), 5).reshape(-1, 20).tolist()
                times = [[[ask("query", n) for n in turn] for ask in (old_server, new_server)] for turn in turns]
                old, new = 1000 * np.median(times, axis=(0, 2))
                yield [
                    f"from a file to ten hits, one core: {title}",
                    f"{old:.1f} ms",
                    f"{new:.1f} ms",
                    f"{old / new:.2f}",
                ]
    if "cores" in parts:
        with ExitStack() as stack:
            servers = [stack.enter_context(job_server(*code, cores)) for code in codes for cores in (1, 2)]
            for name in ("`evaluate`", "`search_many` of files", "`search` from four threads"):
                old_one, old_two, one, two = np.median([[ask(name, n) for ask in servers] for n in range(3)], axis=0)
                gains = f"{old_one / old_two:.2f}", f"{one / two:.2f}"
                yield [f"{name}: two cores against one", *gains, f"{old_two / two:.2f}"]
            yield ["the machine itself: a query in each of two processes against one", "", gain_of_two(*codes[1]), ""]
    if "adding" in parts:
        old, new = (
            run(source, folder, sys.executable, source / "scripts/bench_scale.py", "--build", "many.db", ADDED)
            for source, folder in codes
        )
        yield [f"making and adding {ADDED:,} outlines", f"{old:.0f} s", f"{new:.0f} s", f"{old / new:.2f}"]


def main(release: str, *parts: str) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        found = rows(Path(release).resolve(), Path(scratch), parts or ("first", "command", "query", "cores", "adding"))
        print_table(["", "the release", "today", "times faster"], found)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    serve_jobs() if sys.argv[1] == "--serve" else main(*sys.argv[1:])
