"""How long jobs say how far they are."""

from collections.abc import Callable
from typing import TypeAlias

#: Called with how much is done, and how much there is.
Progress: TypeAlias = Callable[[int, int], None]


def silent(done: int, total: int) -> None:
    """The progress callback of a caller who gives none."""
