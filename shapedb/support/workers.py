"""Mapping a function over tasks: in this process, in worker processes, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from shapedb.config import plain
from shapedb.errors import ShapeDBError, UsageError, require
from shapedb.shape import Shape
from shapedb.support.shape_pickling import reduce_shape

Task = TypeVar("Task")
Result = TypeVar("Result")

# The environment of a worker process. The workers already fill the cores, so their libraries get one thread each.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1"
)
_RETRY_ADVICE = "What was stored is safe; run the same command again to finish"
_CONNECT_SECONDS = 5
# How long to wait for a Dask cluster that has no workers.
_NO_WORKER_SECONDS = 20


def run(
    work: Callable[[Task], Result], tasks: Iterable[Task], *, jobs: int, scheduler: str | None = None
) -> Generator[Result, None, None]:
    """Yield `work(task)` for each task, in the order of the tasks. Closing the generator stops the workers.

    Only a few tasks are submitted ahead of the results, so `tasks` may be a long stream.

    Args:
        work: The function to apply. For workers, it must be picklable, as must the tasks and results.
        tasks: The arguments of `work`.
        jobs: The number of worker processes. With 1, the work is done in this process.
        scheduler: The address of a Dask scheduler, to use in place of local processes.

    Raises:
        ShapeDBError: A worker died, or the cluster failed.
    """
    jobs = plain(jobs)
    if not isinstance(jobs, int) or jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {jobs!r}")
    if scheduler is None and jobs == 1:
        yield from map(work, tasks)
        return
    with _dask_pool(scheduler) if scheduler else _process_pool(jobs) as (submit, wait, max_in_flight):
        in_flight: deque[Any] = deque()
        for task in tasks:
            in_flight.append(submit(work, task))
            if len(in_flight) >= max_in_flight:
                yield wait(in_flight.popleft())
        while in_flight:
            yield wait(in_flight.popleft())


# A function that submits a task, a function that waits for a future's result, and the most tasks in flight.
_Pool = tuple[Callable[..., Any], Callable[[Any], Any], int]


@contextmanager
def _process_pool(jobs: int) -> Iterator[_Pool]:
    # loky starts fresh interpreters without running the caller's script, so the script needs no __main__ guard.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        jobs, {Shape: reduce_shape}, initializer=_initialize_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )

    def submit(*call: Any) -> Any:
        with _sigint_blocked():
            return pool.submit(*call)

    try:
        yield submit, lambda future: future.result(), 4 * jobs
    except BrokenExecutor as error:
        raise ShapeDBError(f"a worker process died, perhaps for lack of memory. {_RETRY_ADVICE}") from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block SIGINT. Workers that start meanwhile inherit the mask, so Ctrl-C cannot interrupt their imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, old_mask)


def _initialize_worker(parent_pid: int) -> None:
    """Make a worker ignore Ctrl-C, which its parent handles, and exit if the parent dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _dask_pool(address: str) -> Iterator[_Pool]:
    distributed = require("distributed", "dask")
    if "@" in address:
        raise UsageError("a Dask scheduler's address is like tcp://HOST:8786, with no user or password")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ShapeDBError(f"the Dask scheduler at {address} cannot be reached: {error}") from None

    def wait(future: Any) -> Any:
        last_seen_worker = time.monotonic()
        while True:
            try:
                return future.result(timeout=2)
            except TimeoutError:
                if client.nthreads():
                    last_seen_worker = time.monotonic()
                elif time.monotonic() > last_seen_worker + _NO_WORKER_SECONDS:
                    raise OSError("it has no workers") from None

    try:
        threads = sum(client.nthreads().values())
        yield lambda *call: client.submit(*call, pure=False), wait, 3 * max(threads, 2)
    except ShapeDBError:
        raise
    except Exception as error:  # Dask reports a lost scheduler or worker in many ways.
        reason = "the scheduler was lost" if isinstance(error, CancelledError) else str(error).partition("\n")[0]
        raise ShapeDBError(f"the Dask cluster at {address} failed: {reason}. {_RETRY_ADVICE}") from error
    finally:
        client.close(timeout=_CONNECT_SECONDS)
