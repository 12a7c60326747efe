import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from shapedb.support.cores import map_in_threads


def test_results_keep_their_order_and_nested_maps_finish():
    def work(number):
        time.sleep(0.002 * (number % 3))
        return sum(map_in_threads(abs, range(number)))

    assert list(map_in_threads(work, range(30))) == [sum(range(number)) for number in range(30)]


def test_the_first_error_is_raised_and_nothing_runs_after_it():
    running = set()

    def work(number):
        running.add(threading.get_ident())
        time.sleep(0.01 * (number % 4))
        running.discard(threading.get_ident())
        if number >= 5:
            raise ValueError(number)

    with pytest.raises(ValueError, match=r"^5$"):
        list(map_in_threads(work, range(1000)))
    assert not running


def test_a_thread_that_holds_a_lock_can_map_while_the_pool_waits_for_that_lock():
    lock, waiting = threading.Lock(), threading.Event()

    def needs_lock(number):
        waiting.set()
        assert lock.acquire(timeout=20)
        lock.release()
        return number

    with ThreadPoolExecutor(1) as other:
        with lock:
            blocked = other.submit(lambda: list(map_in_threads(needs_lock, range(40))))
            waiting.wait()
            assert list(map_in_threads(abs, range(5))) == list(range(5))
        assert blocked.result() == list(range(40))
