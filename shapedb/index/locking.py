"""A lock for many searches or one change."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class SharedLock:
    """A waiting change goes before later searches, so that it cannot starve."""

    def __init__(self) -> None:
        self._gate = threading.Lock()
        self._idle = threading.Condition()
        self._sharers = 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._gate, self._idle:
            self._sharers += 1
        try:
            yield
        finally:
            with self._idle:
                self._sharers -= 1
                self._idle.notify()

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with self._gate:
            with self._idle:
                self._idle.wait_for(lambda: self._sharers == 0)
            yield
