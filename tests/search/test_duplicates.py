"""Groups of copies, however many there are."""

import itertools

import numpy as np
import pytest
from figures import FLAG, blob, cloud
from footprints import footprints, l_shape
from scipy.sparse.csgraph import connected_components

from shapedb import Shape, compare
from shapedb.database import connection_of
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.matching.copies import join_copies
from shapedb.matching.residuals import PointTree, residuals_when_aligned
from shapedb.search.grouped_tree import NONE, GroupedTree
from shapedb.search.pair_distances import pair_distances


def ids_of(groups):
    return [[record.id for record in group] for group in groups]


@pytest.mark.parametrize("copies", [12, 110])
@pytest.mark.parametrize("posed", [False, True])
def test_left_and_right_parts_are_both_reported(db, rng, copies, posed):
    parts = [part for part in (FLAG, FLAG.conj()) for _ in range(copies)]
    outlines = [part * cloud(rng, 1) + cloud(rng, 1) if posed else part for part in parts]
    ids = db.add_many(Shape(outlines=[outline]) for outline in [*outlines, *(blob(rng) for _ in range(15))])
    assert ids_of(db.duplicates()) == [ids[:copies], ids[copies : 2 * copies]]
    assert ids_of(db.duplicates(mirror=True)) == [ids[: 2 * copies]]


def test_batches_of_identical_copies_join_if_they_are_within_the_tolerance(db):
    nudged = FLAG + np.eye(len(FLAG))[2] * 0.01 * FLAG.std()
    ids = db.add_many(Shape(outlines=[outline]) for outline in [FLAG] * 15 + [nudged] * 15)
    steps = []
    assert ids_of(db.duplicates(progress=lambda *step: steps.append(step))) == [ids]
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1]


def lies_on(tree, residuals, tolerance):
    """The documented rule, for one of the two shapes."""
    for ring in itertools.starmap(slice, itertools.pairwise(tree.offsets)):
        radius = tree.points[ring].std()
        allowed = np.clip(2 * tolerance * radius, tolerance / 8, tolerance / 4)
        if radius > tolerance / 2 and residuals[ring].mean() > allowed:
            return False
    return residuals.max() <= tolerance and residuals.mean() <= tolerance / 5


def mixed_shapes(rng):
    def noisy(points):
        return points + rng.uniform(0, 0.02) * points.std() * cloud(rng, len(points))

    house, points = l_shape(20, 12, 0.4, 0.6), cloud(rng, 9)
    shapes = [Shape(outlines=[plan]) for plan in footprints(14)]
    for _ in range(6):
        shapes += [Shape(outlines=[noisy(house), noisy(house / 5 + 2 + 2j)]), Shape(noisy(points))]
        shapes += [Shape(strokes=[noisy(house[:4])]), Shape(outlines=[noisy(house).conj()])]
    return [shape.mapped(lambda z, pose=pose: z * pose) for shape, pose in zip(shapes, cloud(rng, 38), strict=True)]


@pytest.mark.parametrize("mirror", [False, True])
def test_groups_are_those_of_comparing_all_pairs(db, rng, mirror):
    ids = db.add_many([*mixed_shapes(rng), Shape(outlines=[l_shape(20, 12, 0.4, 0.6)])])
    trees = [PointTree(Geometry.decode(connection_of(db).stored(i)[1].geometry)) for i in ids]
    same = np.zeros((len(ids), len(ids)), bool)
    for a, b in itertools.combinations(range(len(ids)), 2):
        both_ways = residuals_when_aligned(trees[a], trees[b], mirror=mirror)
        same[a, b] = all(map(lies_on, (trees[b], trees[a]), both_ways, (0.05, 0.05)))
    count, labels = connected_components(same)
    groups = sorted(group for label in range(count) if len(group := np.array(ids)[labels == label].tolist()) > 1)
    assert len(groups) > 4 and count > len(groups)
    assert ids_of(db.duplicates(mirror=mirror)) == groups


def test_the_pairs_that_are_compared_grow_with_the_shapes(db, rng, monkeypatch):
    house, pairs, join = l_shape(20, 12, 0.4, 0.6), [], join_copies
    monkeypatch.setattr("shapedb.matching.copies.join_copies", lambda *call: pairs.append(len(call[1])) or join(*call))
    plans = [plan + 0.01 * cloud(rng, 6) for plan in (house, l_shape(20, 12, 0.43, 0.6)) for _ in range(300)]
    ids = db.add_many(Shape(outlines=[plan]) for plan in plans)
    assert ids_of(db.duplicates()) == [ids[:300], ids[300:]]
    assert 600 < sum(pairs) < 40 * 600


def test_a_crowd_of_look_alikes_hides_no_copy(db, rng, monkeypatch):
    """The signatures are replaced, so that the crowd lies between the two copies."""
    places = np.float32([0, 0.1, *np.linspace(0.04, 0.06, 60)])[:, None]
    monkeypatch.setattr("shapedb.matching.copies.signatures", lambda *_: places)
    plans = [FLAG] * 2 + [l_shape(20, 12, 0.4, 0.6)] * 60
    ids = db.add_many(Shape(outlines=[plan + 0.002 * plan.std() * cloud(rng, len(plan))]) for plan in plans)
    assert ids_of(db.duplicates()) == [ids[:2], ids[2:]]


@pytest.mark.parametrize(("spread", "warns"), [(0.04, True), (1, False)])
def test_a_search_that_unrelated_shapes_cut_short_is_warned_of(db, rng, monkeypatch, caplog, spread, warns):
    """The signatures are replaced, so that 40 unlike shapes seem to be within a tolerance of each other, or not."""
    monkeypatch.setattr(
        "shapedb.matching.copies.signatures", lambda *_: np.linspace(0, spread, 40, dtype="f4")[:, None]
    )
    db.add_many(Shape(cloud(rng, 9)) for _ in range(40))
    assert db.duplicates() == []
    assert ("40 of the 40 shapes have too many look-alikes" in caplog.text) == bool(caplog.text) == warns


@pytest.mark.parametrize("count", [1, 33, 700])
def test_the_tree_lists_the_nearest_of_other_groups(rng, count):
    points = rng.integers(6, size=(count, 3)).astype(np.float32)  # There are many ties.
    groups, hidden = np.where(points[:, 0] < 3, 0, np.arange(count)), np.arange(1, count, 7)
    tree, queries = GroupedTree(points), np.arange(count)
    first = tree.neighbours(queries, groups, hidden, np.full(count, NONE), 5, 2.1)
    second = tree.neighbours(queries, groups, hidden, first[:, -1].copy(), 5, 2.1)
    assert sorted(tree.order) == list(queries)
    for query in queries:
        distances = np.linalg.norm(points - points[query], axis=1)
        distances[hidden] = distances[groups == groups[query]] = np.inf
        expected = [*np.argsort(distances, kind="stable")[: (distances < 2.1).sum()], *[NONE] * 10]
        assert list(first[query]) == expected[:5]
        assert first[query, -1] == NONE or list(second[query]) == expected[5:10]


@pytest.mark.parametrize("mirror", [False, True])
def test_distances_of_many_pairs_are_those_of_compare(db, rng, mirror):
    ids = db.add_many(mixed_shapes(rng)[8:22] * 2)
    records = {record.id: record for record in db.records()}
    pairs = [(first, other) for first in (ids[0], ids[6], ids[7]) for other in ids[3:23]]
    found = pair_distances(connection_of(db).store, pairs, mirror=mirror)
    assert set(found) == {(a, b) for a, b in pairs if db.get(a).loose == db.get(b).loose}
    expected = {(a, b): compare(records[a], records[b], mirror=mirror).distance for a, b in found}
    assert found == pytest.approx(expected, abs=1e-6)
