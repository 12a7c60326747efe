"""Compiling on all cores. Numba compiles in one thread, so the work is shared among processes, through the cache.

A process claims a kernel by a file lock. If the kernel that it needs is claimed, it compiles another of the same job.
"""

import atexit
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path

from shapedb.support.cores import available_cores
from shapedb.support.kernels import manifest
from shapedb.support.kernels.cache import KernelCache, Signature
from shapedb.support.kernels.folders import writable_folder
from shapedb.support.progress import Progress, no_progress

# Each takes about 250 MB, and a job has too few kernels to keep more busy.
_MOST_BACKGROUND_PROCESSES = 7
# Starting a process takes about as long as compiling this many kernels.
_KERNELS_PER_PROCESS = 3
# A process that holds a claim for longer is taken to be suspended.
_WAIT_SECONDS = 30
_NOTICE = "compiling shapedb's routines for this machine, which is needed only once"


def turn_to_compile(kernel: KernelCache, signature: Signature) -> AbstractContextManager[None]:
    """Wait until no other process is compiling this kernel. By then the cache may have it."""
    jobs = [entry.job for entry in manifest.entries() if entry.name == kernel.name and entry.signature == signature]
    # A worker process starts no others, since its pool already fills the cores.
    if multiprocessing.parent_process() is None:
        _announce()
        if jobs:
            _start_background_processes(*jobs)
    return _claimed_when_free(kernel, signature, manifest.entries(*jobs) if jobs else [])


@contextmanager
def _claimed_when_free(kernel: KernelCache, signature: Signature, meanwhile: list[manifest.Entry]) -> Iterator[None]:
    others, deadline = iter(meanwhile), time.monotonic() + _WAIT_SECONDS
    while True:
        with kernel.claim(signature) as claimed:
            if claimed or time.monotonic() > deadline:
                yield
                return
        if other := next(others, None):
            compile_unclaimed(other)
        else:
            time.sleep(0.02)


def compile_unclaimed(entry: manifest.Entry) -> None:
    """Compile a kernel, unless it is cached or another process is compiling it."""
    with entry.kernel.cache.claim(entry.signature) as claimed:
        if claimed and not _is_cached(entry):
            entry.kernel.load_or_compile(entry.signature)


def uncompiled(*jobs: str) -> list[manifest.Entry]:
    """The kernels of some jobs, or by default of all, that are not cached."""
    return [entry for entry in manifest.entries(*jobs) if not _is_cached(entry)]


def compile_jobs(*jobs: str, progress: Progress = no_progress) -> int:
    """Compile the kernels of some jobs, or by default of all, and return how many were not cached."""
    missing = uncompiled(*jobs)
    _start_background_processes(*jobs)
    for done, entry in enumerate(missing):
        progress(max(done, sum(map(_is_cached, missing))), len(missing))
        compile_unclaimed(entry)
    for entry in missing:
        with _claimed_when_free(entry.kernel.cache, entry.signature, []):
            entry.kernel.load_or_compile(entry.signature)
    return len(missing)


def announce_if_uncompiled(job: str) -> bool:
    """If a job must begin by compiling, tell the user and return True. Worker processes print nothing themselves."""
    entries = manifest.entries(job)[::4]  # A sample is enough, and some kernels are seldom needed.
    if is_uncompiled := 2 * sum(map(_is_cached, entries)) < len(entries):
        _announce()
    return is_uncompiled


def _is_cached(entry: manifest.Entry) -> bool:
    return bool(entry.kernel.cache.has(entry.signature))


@cache
def _announce() -> None:
    logger = logging.getLogger("shapedb")
    logger.info(_NOTICE)
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if is_watched and not logger.isEnabledFor(logging.INFO):
        print(_NOTICE, file=sys.stderr)


@cache
def _start_background_processes(*jobs: str) -> None:
    """Start processes that compile the kernels of some jobs, or by default of all. They end when this one does."""
    # In a program that embeds Python, the executable is that program.
    if sys.platform == "win32" or writable_folder() is None or not Path(sys.executable).name.startswith("python"):
        return
    missing = len(uncompiled(*jobs))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", str(__package__), *jobs]
    nothing = subprocess.DEVNULL
    for _ in range(min(available_cores() - 1, _MOST_BACKGROUND_PROCESSES, missing // _KERNELS_PER_PROCESS)):
        with suppress(OSError):  # Then this process does all the work.
            process = subprocess.Popen(command, env=environment, stdin=nothing, stdout=nothing, stderr=nothing)
            threading.Thread(target=process.wait, daemon=True).start()
            atexit.register(process.kill)
