"""Even resampling, against Shapely's interpolation."""

import numpy as np
import pytest
import shapely
from figures import cloud

from shapedb.geometry.resampling import resample


@pytest.mark.parametrize(("vertices", "count"), [(3, 100), (500, 7), (64, 64)])
def test_points_are_evenly_spaced_whatever_vertices_repeat(rng, vertices, count):
    ring = np.repeat(cloud(rng, vertices), rng.integers(1, 4, vertices))
    line = shapely.LineString([(z.real, z.imag) for z in [*ring, ring[0]]])
    expected = shapely.line_interpolate_point(line, np.arange(count) / count, normalized=True)
    assert resample(np.append(ring, ring[0]), count) == pytest.approx(shapely.get_coordinates(expected) @ [1, 1j])


def test_a_ring_of_no_length_gives_its_one_point():
    assert resample(np.full(3, 2 + 1j), 5).tolist() == [2 + 1j] * 5
