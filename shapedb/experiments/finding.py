"""What one of the paper's experiments gives."""

from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.figure import Figure

Rule = Literal["shapedb", "paper"]
#: The name of each rule in results.json, and below, in the figures.
RULES: dict[str, Rule] = {"paper": "paper", "PMA": "shapedb"}
CAPTIONS = {"paper": "the paper's PMA", "PMA": "shapedb's PMA"}


class Finding(NamedTuple):
    title: str
    claim: str
    measured: str
    #: Whether the numbers bear the whole claim out, by the paper's own method.
    agrees: bool
    numbers: dict[str, Any]
    figure: Figure
    #: The same verdict with shapedb's PMA, where the claim is about orienting.
    agrees_with_our_rule: bool | None = None
    #: What was measured beyond the paper's claim. It has no part in a verdict.
    apart: str = ""


def panels(columns: int, rows: int = 1, height: float = 3.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def noise(rng: np.random.Generator, *size: int) -> Any:
    """Complex noise whose two coordinates each have a standard deviation of 1."""
    return rng.normal(size=size) + 1j * rng.normal(size=size)


def degrees_off(angle: Any, fold: int = 1) -> Any:
    """The size of an angular error in radians, up to a symmetry, in degrees."""
    return np.degrees(np.abs(np.angle(np.exp(1j * fold * np.asarray(angle))))) / fold
