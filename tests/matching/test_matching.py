"""What the look-alike methods must not notice, and what they must."""

import itertools
from functools import partial

import numpy as np
import pytest
from figures import FLAG, blob, cloud, polygon, posed

from shapedb import Shape, compare
from shapedb.descriptors.direction_moments import direction_moments
from shapedb.descriptors.features import _encode_steps
from shapedb.descriptors.ring_moments import region_moments
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.transforms import resampled_normalized
from shapedb.matching import dtw, height_functions
from shapedb.matching.direction_correlation import best_pose
from shapedb.matching.height_functions import POINTS
from shapedb.support import simd

_RNG = np.random.default_rng(3)
SIX = Shape(strokes=[np.concatenate([[0.9 + 3j, -0.4 + 2.3j], -polygon(40)[[*range(40), 0]]])])
FIGURES = {
    "solid": Shape(outlines=[blob(_RNG)]),
    "square": Shape(outlines=[polygon(4)]),
    "disc": Shape(outlines=[polygon(200)]),
    "holes": Shape(outlines=[3 * polygon(50), FLAG / 150 - 2j, polygon(3, 0.6) - 1 + 1j]),
    "parts": Shape(outlines=[blob(_RNG), polygon(5) + 4, FLAG / 100 + 3j]),
    "strokes": SIX,
    "segment": Shape(strokes=[[0j, 2 + 1j]]),
    "two points": Shape([0j, 1 + 1j]),
    "few points": Shape(cloud(_RNG, 9)),
    "many points": Shape(cloud(_RNG, 700)),
    "very many points": Shape(cloud(_RNG, 9000)),
    "grid": Shape((np.arange(12)[:, None] + 1j * np.arange(9)).ravel()),
    "outlier": Shape(np.append(cloud(_RNG, 300), 1e4)),
}


def restated(shape, rng):
    """The same figure in another pose, order, direction and start, with repeated vertices."""
    if shape.loose:
        return Shape(posed(rng, shape.points))
    rings = [np.repeat(np.roll(ring, 1)[::-1], rng.integers(1, 3, len(ring))) for ring in shape.outlines[::-1]]
    return Shape(outlines=[ring * (3 - 7j) + 100 for ring in rings])


@pytest.mark.parametrize("method", ["pm", "fast", "refined"])
@pytest.mark.parametrize("kind", FIGURES)
def test_only_the_figure_counts(kind, method, rng):
    shape = FIGURES[kind]
    for options in ({}, {"upright": True}, {"mirror": False}):
        assert compare(shape, shape, method=method, **options).distance < 1e-9
    nearest_other = min(
        compare(shape, other, method=method).distance for name, other in FIGURES.items() if name != kind
    )
    assert compare(restated(shape, rng), shape, method=method).distance < min(0.005, nearest_other / 5)


@pytest.mark.parametrize("method", ["fast", "refined"])
def test_what_lies_inside_the_outline_counts(method, rng):
    def logo(*inner, wobble=0.0):
        return Shape(outlines=[ring + wobble * np.sin(2 * ring.real) * 1j for ring in (polygon(99), *inner)])

    for one, other in [((), (polygon(60, 0.5),)), ((polygon(3, 0.7),), (FLAG / 200 - 0.5 - 0.65j,))]:
        variant = compare(logo(*one), logo(*one, wobble=0.02), method=method).distance
        assert compare(logo(*one), logo(*other), method=method).distance > 2 * variant


@pytest.mark.parametrize("method", ["pm", "fast", "refined"])
@pytest.mark.parametrize("shape", [SIX, Shape(outlines=[FLAG]), FIGURES["few points"]], ids=["six", "flag", "points"])
def test_upright_and_mirror(method, shape):
    turned, flipped = shape.mapped(lambda z: -z), shape.mapped(lambda z: -z.conj())
    same = [compare(turned, shape, method=method), compare(flipped, shape, method=method, mirror=True, upright=True)]
    differing = [
        compare(turned, shape, method=method, upright=True),
        compare(flipped, shape, method=method, mirror=False),
    ]
    assert 3 * max(match.distance for match in same) < min(match.distance for match in differing)
    assert [match.mirrored for match in same + differing[1:]] == [False, True, False]
    assert differing[0].angle == 0


def test_refined_aligns_loose_points(rng):
    clouds = [rng.uniform(size=(60, 2)) @ [1, 1j] for _ in range(12)]
    for truth, points in enumerate(clouds[:6]):
        bent = posed(rng, (points + 0.04 * np.sin(3 * points.imag) + 0.005 * cloud(rng, 60))[:56])
        assert np.argmin([compare(bent, other, method="refined").distance for other in clouds]) == truth


def channels_of(ring):
    """A ring's channels, with the points in their order, and its stored steps."""
    steps, striped = np.empty((POINTS, 2), np.int8), np.empty((height_functions.CHANNELS, POINTS), np.uint8)
    _encode_steps(ring, steps)
    height_functions.heights(steps, 0.0, striped)
    return striped[:, simd.COLUMNS], steps


def striped(channels):
    return np.ascontiguousarray(channels[..., simd.COLUMNS.argsort()])


def stored_view(ring):
    """A ring's channels, and the points that its stored steps stand for."""
    channels, steps = channels_of(resampled_normalized(ring, POINTS))
    points = np.cumsum(steps @ [1, 1j])
    return channels, (points - points.mean()) / points.std()


def test_heights_equal_their_definition(rng):
    ring = blob(rng)
    channels, z = stored_view(ring)
    assert np.abs(z - resampled_normalized(ring, POINTS)).max() < 1e-3
    tangents = np.roll(z, -1) - np.roll(z, 1)
    edges = (z + np.roll(z, -1)) / 2
    groups = [np.mean([np.roll(edges, -6 * g - j) for j in range(6)], axis=0) for g in range(16)]
    heights = ((groups - z) * tangents.conj() / np.abs(tangents)).imag
    weights = 1 / np.minimum(np.arange(1, 17), np.arange(16, 0, -1))
    scaled = heights * (weights / weights.sum() / (2 * np.sqrt((heights**2).mean(axis=1)) + 0.004))[:, None]
    assert np.abs(channels[:16] - (128 + 510 * scaled).clip(1, 255)).max() < 1.1
    flipped = np.empty(channels.shape, np.uint8)
    height_functions.mirror_channels(striped(channels), flipped)
    assert np.abs(flipped.astype(int) - striped(channels_of(-z[::-1].conj())[0])).max() <= 2


def plain_dtw(first, second, upright, stride, penalties):
    """The mean cost of every `stride`-th point of `first`. `penalties` has that of each allowed advance in `second`."""
    used, totals = slice(20 if upright else 16), np.zeros(POINTS)
    for row in np.abs(first[used, ::stride, None].astype(int) - second[used, None]).sum(axis=0).clip(max=255):
        totals = row + np.min([np.roll(totals, step) + penalty for step, penalty in penalties.items()], axis=0)
    return totals.min() / 510 / (POINTS / stride)


@pytest.mark.parametrize("upright", [False, True])
def test_the_outline_alignment_and_its_estimates_equal_a_plain_dynamic_program(rng, upright):
    first, second = (stored_view(blob(rng))[0] for _ in range(2))
    exact = plain_dtw(first, second, upright, 1, {0: 41, 1: 0, 2: 41, 3: 82})
    assert dtw.cyclic_dtw(striped(first), striped(second), upright) == pytest.approx(exact)
    query = dtw.prepare_query(striped(first[None]))
    estimate = partial(dtw.estimated_cost, query, striped(second[None]), upright, False)
    close = plain_dtw(first, second, upright, 2, {0: 40, 1: 20, 2: 0, 3: 20, 4: 40})
    rough = plain_dtw(first, second, upright, 8, {2: 30, 5: 15, 8: 0, 11: 15, 14: 30})
    assert estimate(np.inf) == estimate(1.0) == pytest.approx(close)
    assert estimate(rough / 2) == pytest.approx(rough)


def test_direction_moments_equal_their_formula(rng):
    outer, hole = resampled_normalized(blob(rng), 300), 0.2 * polygon(60) + 0.25
    z = np.concatenate([outer, hole])
    found = direction_moments(z, np.array([0, 300, 360]), np.array([1.0, -1.0]))
    t = np.concatenate([sign * (np.roll(ring, -1) - np.roll(ring, 1)) for ring, sign in ((outer, 1), (hole, -1))])
    z = (z - z.mean()) / z.std()
    h, r, k = np.array([0, 1, 2, 4])[:, None, None], np.linspace(0.1, 1.9, 10)[:, None], np.arange(-20, 21)
    u, t = (each / np.abs(each) for each in (z, t))
    terms = np.exp(-0.5 * ((np.abs(z) - r[..., None]) / 0.13) ** 2) * (t / u) ** h[..., None] * u ** -k[:, None]
    true = terms.mean(axis=-1) * np.exp(-0.5 * (0.13 * k / r) ** 2) / np.sqrt(r + 0.1)
    true *= np.array([0.5, 0.8, 1, 0.5])[:, None, None]
    assert np.linalg.norm(found - true / np.linalg.norm(true)) < 0.02


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_correlation_finds_the_turn_and_the_mirror(rng, mirrored):
    ring, offsets = resampled_normalized(blob(rng), 300), np.array([0, 300])
    turned = (-ring[::-1].conj() if mirrored else ring) * np.exp(1.1j)
    misfit, angle, flipped = best_pose(
        *(direction_moments(z, offsets, np.ones(1)) for z in (turned, ring)), False, True
    )
    assert (misfit < 1e-5, angle, flipped) == (True, pytest.approx(1.1, abs=1e-4), mirrored)


@pytest.mark.parametrize("method", ["auto", "pm", "fast", "refined"])
@pytest.mark.parametrize("options", [{}, {"upright": True}, {"mirror": False}, {"mirror": True}])
def test_compare_is_symmetric(method, options):
    kinds = ["solid", "holes", "parts", "strokes", "few points"]
    for one, other in itertools.combinations((FIGURES[kind] for kind in kinds), 2):
        there, back = (compare(*pair, method=method, **options).distance for pair in ((one, other), (other, one)))
        assert there == pytest.approx(back, rel=1e-5)


def test_region_moments_along_the_edge_equal_those_over_the_area(rng):
    from matplotlib.path import Path

    from shapedb.descriptors.ring_moments import edge_moments

    outer = resampled_normalized(blob(rng), 2000)
    hole = 0.2 * polygon(400) + 0.1
    grid = (np.linspace(-3, 3, 600)[:, None] + 1j * np.linspace(-3, 3, 600)).ravel()
    within = Path(outer.view(float).reshape(-1, 2)).contains_points(grid.view(float).reshape(-1, 2))
    area = grid[within & (np.abs(grid - 0.1) > 0.2)]
    found = region_moments(np.concatenate([outer, hole]), np.array([0, 2000, 2400]), np.array([1.0, -1.0]), 6)
    assert found == pytest.approx(edge_moments(area, np.full(len(area), 1 / len(area)), 6), abs=0.005)


@pytest.mark.parametrize(("offsets", "error"), [([0], 3e-6), ([0, 40, 100], 1e-3)])
def test_geometry_survives_its_encoding(rng, offsets, error):
    weights = rng.dirichlet(np.ones(100)) if offsets == [0] else np.full(100, 0.01)
    geometry = Geometry(cloud(rng, 100) * 20, np.array(offsets), weights)
    again = Geometry.decode(geometry.encode())
    assert np.abs(again.points - geometry.points).max() < error
    assert (again.offsets.tolist(), again.weights) == (offsets, pytest.approx(weights, rel=1e-6))
