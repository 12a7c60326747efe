"""Counting a drawing's elements with every reuse, before a library expands them."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from shapedb.errors import InputError
from shapedb.readers import limits

Node = TypeVar("Node", bound=Hashable)


def check_expansion(root: Node, contents: Callable[[Node], Iterable[tuple[Node | None, int]]]) -> None:
    """`contents` gives what a node holds, and how often: other nodes, or None for plain elements."""
    sizes: dict[Node, tuple[int, int]] = {}

    def measure(node: Node, above: int) -> tuple[int, int]:
        if node not in sizes and above <= limits.NESTING:
            size = height = 0
            for child, times in contents(node):
                inner, below = (0, 0) if child is None else measure(child, above + 1)
                size, height = size + times * (1 + inner), max(height, below + 1)
            limits.within(size, limits.ELEMENTS, "elements, with every reuse counted")
            sizes[node] = size, height
        if node not in sizes or above + sizes[node][1] > limits.NESTING:
            raise InputError(f"it refers to itself, or is nested more than {limits.NESTING} levels deep")
        return sizes[node]

    measure(root, 0)
