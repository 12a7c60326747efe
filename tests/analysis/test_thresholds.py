"""The recommended `max_distance`, and what `evaluate` says of each threshold."""

import re

import numpy as np
import pytest
from figures import cloud
from scipy.stats import lognorm

from shapedb import Shape, ShapeDB
from shapedb.analysis.metrics import threshold_advice
from shapedb.analysis.thresholds import tolerance_limit

LANDMARKS = {"method": "procrustes"}


@pytest.mark.parametrize("count", [4, 15, 32, 200])
def test_the_limit_covers_95_percent_in_four_samples_of_five(rng, count):
    population = lognorm(0.3)
    covered = population.cdf([tolerance_limit(np.sort(each)) for each in population.rvs((1000, count), rng)])
    assert 0.76 < np.mean(covered >= 0.95) < 0.93 and covered.mean() > 0.95


@pytest.fixture
def shapes(rng):
    kinds = [cloud(rng, 12) for _ in range(6)]
    return [Shape(kinds[kind] + 0.2 * cloud(rng, 12), label=str(kind)) for kind in np.repeat(range(6), [8] * 5 + [1])]


def test_costs_are_those_of_classifying_each_shape_without_it_or_without_its_class(db, shapes):
    db.add_many(shapes)
    distances, labels = db.distances(**LANDMARKS) + np.diag([np.inf] * 41), np.array([shape.label for shape in shapes])
    known = distances.min(axis=1)[:40]  # The last shape has no classmate, so it is not of a known class.
    unknown = np.where(labels[:, None] == labels, np.inf, distances).min(axis=1)
    result = db.evaluate(**LANDMARKS)
    assert len(result.thresholds) > 4 and result.known_queries == 40
    for cost in result.thresholds:
        assert cost.known_rejected == pytest.approx(np.mean(known > cost.max_distance))
        assert cost.unknown_accepted == pytest.approx(np.mean(unknown <= cost.max_distance))
    assert [cost.max_distance for cost in result.thresholds if cost.recommended] == [result.max_distance]
    assert result.known_accepted >= 0.95 and f"--max-distance {result.max_distance} " in threshold_advice(result)


def test_duplicates_do_not_lower_the_threshold(db, shapes, rng):
    db.add_many(shapes)
    before = db.evaluate(**LANDMARKS)
    db.add_many(Shape(3j * (each.points + 0.01 * cloud(rng, 12)), label=each.label) for each in shapes * 2)
    after = db.evaluate(**LANDMARKS)
    assert after.known_queries == 40 and after.max_distance == pytest.approx(before.max_distance, rel=0.05)


def test_classes_of_copies_and_a_single_class(db, shapes):
    db.add_many([shapes[0]] * 2)
    assert (db.evaluate().max_distance, db.evaluate().thresholds) == (None, [])
    db.add_many([shapes[-1]] * 2)
    result = db.evaluate()
    assert result.max_distance == pytest.approx(db.distances().max() / 2, rel=0.02)
    assert "nearly identical" in threshold_advice(result)


def test_an_unknown_shape_has_its_nearest_label(cli, stocked, samples):
    with ShapeDB(stocked) as db:
        db.remove(record.id for record in db.records(label="gear"))
        [hit] = db.search(query := samples / "gear/gear-1.png", 1)
        answer = db.classify(query, max_distance=0.01)
    assert (answer.label, answer.nearest_label, answer.nearest_id) == (None, hit.label, hit.id)
    printed = cli("classify", stocked, query, "--max-distance", 0.01).stdout
    assert re.search(rf"unknown\s+(nearest_label +)?{hit.label}", printed) and "nearest_label" in printed


def test_the_threshold_keeps_new_real_leaves(db, data, rng):
    db.ingest(sorted((data / "leaves50").iterdir())[::4], label_from="folder", jobs=1)
    species, unknown = {label: list(db.records(label=label)) for label in db.labels()}, []
    for _ in range(4):  # One split has too few new leaves to measure a share of 5%.
        new = []
        for label, records in species.items():
            held_out = [records[position] for position in rng.permutation(10)[:5]]
            db.relabel([record.id for record in records], label)
            db.relabel([record.id for record in held_out], None)
            new += held_out
        unknown += (answer.unknown for answer in db.classify_many(new, max_distance=db.evaluate().max_distance))
    assert len(unknown) == 260 and np.mean(unknown) <= 0.05
