"""The kernels that sort and select, against NumPy."""

import numpy as np
import pytest

from shapedb.matching.selection import among_nearest
from shapedb.support.compiled import argsort


@pytest.mark.parametrize("count", [0, 1, 2, 7, 64, 401])
def test_argsort_is_stable(rng, count):
    keys = rng.choice([-1, 0, 0.5, 2, np.inf], count)
    assert argsort(keys).tolist() == np.argsort(keys, kind="stable").tolist()


@pytest.mark.parametrize("count", [0, 1, 5, 30, 100])
def test_the_nearest_of_each_probe_are_flagged_with_their_ties(rng, count):
    probes, distances = np.repeat([0, 2, 3], [30, 1, 60]), rng.choice([*range(20), np.inf], 91)
    nearer = ((probes[:, None] == probes) & (distances < distances[:, None])).sum(axis=1)
    assert among_nearest(distances, probes, count).tolist() == (nearer < count).tolist()
