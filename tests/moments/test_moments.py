import math
from fractions import Fraction

import numpy as np
import pytest
from figures import FLAG, angle_error, blob, cloud, mask, polygon, posed
from scipy import ndimage

from shapedb import moments
from shapedb.errors import InputError, UsageError


def turns(*degrees):
    return np.exp(1j * np.radians(degrees))


def mirrored(seed):
    half = cloud(np.random.default_rng(seed), 2 + seed % 7)
    return np.concatenate([half, half.conj()])


SHAPES = {
    "complex moments vanish": (turns(0, 90, -90, 120, -120), 1),
    "two-fold complex moments vanish": (turns(0, 180, 60, -60, 120, -120, 45, -45, 135, -135), 2),
    "generalized moments ambiguous": (np.array([1, -0.25, -0.75]) + 0j, 1),
    "two points": (np.array([0, 1 + 0j]), 2),
    "collinear": (np.array([0, 1, 2, 7 + 0j]), 1),
    "collinear, even": (np.arange(9) + 0j, 2),
    "no coprime pair": (np.concatenate([polygon(6), polygon(10), polygon(15)]), 1),
    "orders 12 and 27": (np.concatenate([polygon(12), polygon(27)]), 3),
    "pinwheel": (np.outer(polygon(3), [1, 2 + 1j, 0.4j]).ravel(), 3),
    "nearly square": (polygon(4) + np.array([1e-4, 0, 0, 0]), 4),
    **{f"{sides}-gon": (polygon(sides), sides) for sides in (*range(3, 25), 60)},
    **{f"mirror {seed}": (mirrored(seed), 1) for seed in range(40)},
    **{f"random {seed}": (cloud(np.random.default_rng(seed), 3 + 9 * seed), 1) for seed in range(15)},
}


def descriptor(points):
    upright = moments.normalize(points).points * np.exp(-1j * moments.orient(points).angle)
    return moments.principal_moments(upright)


@pytest.mark.parametrize(("points", "fold"), SHAPES.values(), ids=SHAPES)
def test_angle_follows_the_pose_and_descriptor_ignores_it(points, fold, rng):
    original = moments.orient(points)
    assert original.fold == fold
    assert 0 <= original.confidence <= 1
    for angle in [np.pi, np.pi / 2, *rng.uniform(-np.pi, np.pi, 20)]:
        copy = posed(rng, points, angle)
        found = moments.orient(copy)
        assert found.fold == fold
        assert angle_error(found.angle - original.angle - angle, fold) < 1e-7
        assert moments.pm_distance(descriptor(copy), descriptor(points)) < 1e-8


def test_pairs_that_would_cancel_leave_the_angle_equivariant(rng):
    # Somewhere in this mirror-symmetric family |M_2| = |M_3|, and their two pairs pull apart.
    for reach in np.linspace(0.9, 1.9, 200):
        points = np.array([reach, -0.5 + 1.1j, -0.5 - 1.1j])
        angle = rng.uniform(-3, 3)
        found = moments.orient(posed(rng, points, angle))
        assert angle_error(found.angle - moments.orient(points).angle - angle, found.fold) < 1e-6


def test_a_circle_has_no_direction():
    assert moments.orient(polygon(512))[1:] == (0, 0)


def test_moments_match_their_definition(rng):
    z, weights = moments.normalize(cloud(rng, 1300)).points, rng.uniform(size=1300)
    expected = [np.average(z**k, weights=weights) / float(math.factorial(k)) for k in range(30)]
    np.testing.assert_allclose(moments.principal_moments(z, 30, weights), expected, rtol=1e-9)


def test_bandwidth_and_bound():
    sizes = (2, 3, 7, 10, 50, 100, 512, 1000, 40000)
    assert [moments.bandwidth(n) for n in sizes] == [4, 5, 6, 7, 15, 22, 55, 78, 532]
    k = moments.bandwidth(250_000)
    exact = [Fraction(500 ** (order - 2), math.factorial(order)) for order in (k - 1, k)]
    assert exact[0] >= Fraction(1, 10) > exact[1]
    assert moments.bound(k, 250_000) == pytest.approx(float(exact[1]))
    with pytest.raises(UsageError):
        moments.bandwidth(1)


def test_a_far_outlier_among_250000_points_stays_finite_and_bounded(rng):
    z = moments.normalize(np.append(cloud(rng, 249_999), 1e7)).points
    values = moments.principal_moments(z)
    assert 1e200 < np.abs(values).max() < np.inf
    assert all(abs(values[k]) <= moments.bound(k, len(z)) * (1 + 1e-9) for k in range(2, len(values)))
    assert np.abs(values).max() < moments.pm_distance(values, [1]) < np.inf


def test_ansig_from_points_and_from_moments_agree(rng):
    first, second = (moments.normalize(cloud(rng, n)).points for n in (40, 90))
    for samples in (5, 512):
        rebuilt = moments.ansig_from_moments(moments.principal_moments(first, 40), samples)
        np.testing.assert_allclose(rebuilt, moments.ansig(first, samples), atol=1e-12)
    sparse = [moments.ansig(z, moments.bandwidth(len(z))) for z in (first, second)]
    np.testing.assert_allclose(moments.resample_ansig(sparse[0], 512), moments.ansig(first), atol=1e-4)
    padded = moments.pm_distance(*map(moments.principal_moments, (first, second)))
    assert moments.ansig_distance(*sparse) == pytest.approx(padded, abs=1e-4)


def test_relative_angle_withstands_noise(rng):
    for _ in range(30):
        z, angle = moments.normalize(blob(rng, 400)).points, rng.uniform(-3, 3)
        noisy = moments.normalize(z * np.exp(1j * angle) + 0.02 * cloud(rng, 400)).points
        found = moments.relative_angle(*map(moments.principal_moments, (noisy, z)))
        assert angle_error(found - angle) < np.radians(3)


@pytest.mark.parametrize("rings", [[FLAG], [np.array([0, 3, 3 + 1j, 1j])], [polygon(6, 3), polygon(4) + 0.2]])
def test_samples_ignore_start_direction_order_and_repeats(rings, rng):
    expected = descriptor(moments.sample_outlines(rings)[0])
    for _ in range(20):
        pose = 3 * cloud(rng, 1)
        varied = [np.roll(ring, rng.integers(9))[:: rng.choice([1, -1])] * pose + 5 for ring in rings[::-1]]
        varied = [np.repeat(ring, rng.integers(1, 3, len(ring))) for ring in varied]
        points, weights = moments.sample_outlines(varied)
        assert len(points) == 512
        assert weights.sum() == pytest.approx(1)
        assert moments.pm_distance(descriptor(points), expected) < 1e-7


@pytest.mark.parametrize("points", [[], [(1, 2)], [(0.1, 0.7)] * 7, [(0, 0), (np.nan, 1)], [1, 2, 3], "text"])
def test_degenerate_points_are_refused(points):
    with pytest.raises(InputError):
        moments.orient(points)


def test_grey_image_turns_with_its_angle():
    image = np.pad(ndimage.gaussian_filter(mask() * np.linspace(0.2, 1, 260), 2), 60)
    upright = moments.orient_image(image).angle
    for degrees in (30, 135, 260):
        turned = ndimage.rotate(image, degrees, order=1)
        assert angle_error(moments.orient_image(turned).angle - upright - np.radians(degrees)) < 0.01


def test_images_that_pma_cannot_orient_say_so():
    axis = np.linspace(-1.5, 1.5, 301)
    z = axis + 1j * axis[:, None]
    radius, angle = np.abs(z), np.angle(z)
    with pytest.raises(InputError, match="radial"):
        moments.orient_image(np.exp(-8 * radius**2))
    profile = np.where(radius < 1, 1, -1) * (radius < 2 ** (1 / 3))
    appendix_b = profile * (np.cos(angle) + np.cos(2 * angle))
    with pytest.raises(InputError, match="cannot orient"):
        moments.orient_image(appendix_b)
    with pytest.raises(InputError, match="symmetry that it does not have"):
        moments.orient_image(appendix_b + 2 * np.abs(profile))
