"""What the benchmarks share: the data folder, timing, and Markdown tables."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import faiss
from threadpoolctl import threadpool_limits

SHAPEDB = [sys.executable, "-m", "shapedb"]


def data_folder() -> Path:
    if not os.environ.get("SHAPEDB_DATA"):
        sys.exit("Set SHAPEDB_DATA to the folder that holds mpeg7, leaves50 and the other public data sets.")
    return Path(os.environ["SHAPEDB_DATA"]).resolve()


def machine() -> str:
    cpu = platform.processor()
    if (info := Path("/proc/cpuinfo")).exists():
        cpu = next((line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line), cpu)
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}, FAISS {faiss.__version__}"


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Its result, and its seconds."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def seconds(work: Callable[[], object]) -> float:
    return timed(work)[1]


def median_ms(work: Callable[[Any], object], items: Sequence[Any]) -> float:
    """The median time for an item, after one call that loads whatever is needed."""
    work(items[-1])
    return 1000 * statistics.median(seconds(partial(work, item)) for item in items)


def run_process(command: Sequence[object]) -> tuple[float, float]:
    """A command's seconds, and the peak of its processes' summed resident memory in MB."""
    import psutil

    start, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while True:
        try:
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            if status := process.wait(0.02):
                sys.exit(f"{command} ended with status {status}")
            return time.perf_counter() - start, peak / 1e6
        except (psutil.TimeoutExpired, psutil.NoSuchProcess):
            continue


@contextmanager
def one_core() -> Iterator[None]:
    """Linux only."""
    allowed, threads = os.sched_getaffinity(0), cv2.getNumThreads()
    os.sched_setaffinity(0, {min(allowed)})
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        os.sched_setaffinity(0, allowed)
        cv2.setNumThreads(threads)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
