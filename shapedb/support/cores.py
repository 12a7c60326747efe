"""Running work on all cores, in threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from itertools import chain, islice
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

# Threads take turns at the GIL for a quarter to a half of a search, so more of them only wait.
_MOST_THREADS = 8
_THREAD_NAME = "shapedb-pool"
# If no thread of the pool has begun the next task after this long, the calling thread does it.
_STALLED_SECONDS = 0.02


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_pool_thread() -> bool:
    """Whether this thread is doing a task of `map_in_threads`. The other cores are then busy too."""
    return threading.current_thread().name.startswith(_THREAD_NAME)


def map_in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Like `map`, with a thread for each core. `work` must release the GIL to gain any speed.

    The tasks are drawn in the calling thread, a few ahead of the results. No task is left running after an error.
    Numba's own parallel loops are not used, because its default threading layer aborts when two threads enter it.
    """
    threads, stream = min(available_cores(), _MOST_THREADS), iter(tasks)
    first = [] if threads == 1 or is_pool_thread() else list(islice(stream, 2))
    if len(first) < 2:
        yield from map(work, chain(first, stream))
        return
    pool = _thread_pool(os.getpid(), threads)
    submitted: deque[tuple[Task, Future[Result]]] = deque()

    def next_result() -> Result:
        task, future = submitted[0]
        # The pool's threads may all be waiting for a lock that this thread holds, so it does a stalled task itself.
        is_stalled = wait([future], _STALLED_SECONDS).not_done and future.cancel()
        result = work(task) if is_stalled else future.result()
        submitted.popleft()
        return result

    try:
        for task in chain(first, stream):
            submitted.append((task, pool.submit(work, task)))
            if len(submitted) > 2 * threads:
                yield next_result()
        while submitted:
            yield next_result()
    finally:
        wait([future for _, future in submitted if not future.cancel()])


def run_in_threads(work: Callable[[int, int], None], count: int, *, least: int) -> None:
    """Split `range(count)` into at most one slice for each core, and call `work(start, stop)` for each in parallel.

    `least` is the fewest items that are worth a thread of their own.
    """
    slices = max(1, min(available_cores(), _MOST_THREADS, count // least))
    list(map_in_threads(lambda i: work(count * i // slices, count * (i + 1) // slices), range(slices)))


@cache
def _thread_pool(pid: int, threads: int) -> ThreadPoolExecutor:
    # The cache is keyed by process id, because threads do not survive a fork.
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)
