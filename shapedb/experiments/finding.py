"""What one of the paper's experiments gives."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure


class Finding(NamedTuple):
    title: str
    claim: str
    measured: str
    #: Whether the numbers bear the whole claim out.
    agrees: bool
    numbers: dict[str, Any]
    figure: Figure


def panels(columns: int, rows: int = 1, height: float = 3.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def noise(rng: np.random.Generator, *size: int) -> Any:
    """Complex noise whose two coordinates each have a standard deviation of 1."""
    return rng.normal(size=size) + 1j * rng.normal(size=size)


def degrees_off(angle: Any, fold: int = 1) -> Any:
    """The size of an angular error in radians, up to a symmetry, in degrees."""
    return np.degrees(np.abs(np.angle(np.exp(1j * fold * np.asarray(angle))))) / fold
