"""Made-up building footprints, with the copies and near copies that a town has."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from shapedb.shape import Complex, coordinates


def rectangle(width: float, depth: float) -> Complex:
    return np.array([0, width, width + 1j * depth, 1j * depth])


def l_shape(width: float, depth: float, across: float, along: float) -> Complex:
    x, y = across * width, along * depth
    return np.array([0, width, width + 1j * y, x + 1j * y, x + 1j * depth, 1j * depth])


def stepped(rng: np.random.Generator) -> Complex:
    """A row of three to six wings of different widths and depths."""
    wings = rng.integers(3, 7)
    x = np.repeat(np.cumsum([0, *rng.uniform(3, 10, wings)]), 2)
    return x + 1j * np.array([0, *np.repeat(rng.uniform(5, 20, wings), 2), 0])


def new_plan(rng: np.random.Generator) -> Complex:
    """Two in five are rectangles, as many are L-shapes, and the rest are stepped. Lengths are in metres."""
    kind, sides = rng.uniform(), rng.uniform(8, 30, 2)
    if kind < 0.4:
        return rectangle(*sides)
    return l_shape(*sides, *rng.uniform(0.3, 0.7, 2)) if kind < 0.8 else stepped(rng)


def footprints(count: int, seed: int = 0) -> Iterator[Complex]:
    """Footprints in a square of 10 km. Half repeat an earlier plan: as it is, rotated, scaled, or surveyed to 5 cm."""
    rng, plans = np.random.default_rng(seed), []
    for _ in range(count):
        if not plans or rng.uniform() < 0.5:
            plans.append(new_plan(rng))
            plan = plans[-1] * np.exp(2j * np.pi * rng.uniform())
        else:
            plan = plans[int(len(plans) * rng.uniform() ** 3)]  # The first plans are repeated most.
            change = rng.integers(4)
            if change > 0:
                plan = plan * np.exp(2j * np.pi * rng.uniform())
            if change == 2:
                plan = plan * rng.uniform(0.5, 2)
            if change == 3:
                plan = plan + rng.normal(0, 0.05, (len(plan), 2)) @ [1, 1j]
        yield plan + complex(*rng.uniform(0, 10_000, 2))


def write_geopackage(path: Path, plans: Iterable[Complex]) -> Path:
    """Write footprints as the features of a map in metres. Their attribute `id` counts from 0."""
    import pyogrio.raw
    import shapely

    origin = 390_000 + 5_810_000j  # Berlin, in UTM zone 33.
    geometries = np.array([shapely.Polygon(coordinates(plan + origin)).wkb for plan in plans], object)
    ids = np.arange(len(geometries))
    pyogrio.raw.write(path, geometries, [ids], ["id"], geometry_type="Polygon", crs="EPSG:25833")
    return path
