"""Models of labels, on classes that differ in a small way while their shapes vary in large ones."""

import pickle

import numpy as np
import pytest
from figures import FLAG, blob, cloud

import shapedb
from shapedb import Shape, ShapeDB, UsageError
from shapedb.analysis.metrics import threshold_advice

pytest.importorskip("sklearn")
pytestmark = pytest.mark.xdist_group("learning")

TURN = np.linspace(0, 2 * np.pi, 120, endpoint=False)
FAST = {"method": "fast"}


def specimen(rng, label, **more):
    """Its label is the depth of a fine ripple."""
    waves = sum(rng.normal(0, 0.14) * np.cos(k * TURN + rng.uniform(0, 7)) for k in (2, 3, 4))
    ripple = {"smooth": 0.001, "rough": 0.008}[label] * np.cos(14 * TURN + rng.uniform(0, 7))
    return Shape(outlines=[np.exp(waves + ripple + 1j * TURN)], label=label, **more)


def specimens(rng, smooth, rough):
    return [specimen(rng, label) for label in ["smooth"] * smooth + ["rough"] * rough]


@pytest.mark.oldest
def test_a_model_beats_the_nearest_neighbour_on_unequal_classes_and_knows_what_it_does_not_know(db, rng, tmp_path):
    db.add_many([*specimens(rng, 45, 15), Shape(outlines=[FLAG], label="flag")])
    unseen, files = specimens(rng, 20, 20), set(tmp_path.iterdir())
    plain, learned = (db.classify_many(unseen, learn=learn) for learn in (False, True))
    right = [np.mean([a.label == b.label for a, b in zip(each, unseen, strict=True)]) for each in (plain, learned)]
    assert right[1] >= max(right[0] + 0.1, 0.9), right
    assert np.mean([answer.probability or 0 for answer in learned]) == pytest.approx(right[1], abs=0.15)
    assert {answer.probability for answer in plain} == {None} and set(tmp_path.iterdir()) == files
    assert db.classify(Shape(outlines=[FLAG * 1j]), learn=True).label == "flag"
    comb = Shape(outlines=[np.exp(1j * TURN) * np.where(np.cos(9 * TURN) > 0.7, 1, 0.15)])
    assert db.classify(comb, learn=True).unknown and db.classify(unseen[0], learn=True, max_distance=1e-6).unknown
    assert db.classify(unseen[0], learn=True, max_distance=0).nearest_label == db.classify(unseen[0], learn=True).label


def test_a_stored_shape_keeps_its_label_against_the_model(db, rng):
    base, (noise, mark) = cloud(rng, 10), (0.1 * (np.arange(10) > 2), 0.08 * np.eye(10)[0])
    wings = [base + noise * cloud(rng, 10) + mark * (number % 2) for number in range(120)]
    db.add_many(wings, labels=["b", "b", *["a", "b"] * 59])  # The first is wrong.
    same, other = db.classify_many([wings[0], base], learn=True, method="procrustes")
    assert (same.label, other.label) == ("b", "a") and same.probability > 0.9


def test_new_labels_are_noticed(db, rng, tmp_path):
    db.add_many(specimens(rng, 15, 15))
    [first] = db.records(limit=1)
    assert db.classify(first, learn=True, **FAST).label == "smooth"
    with ShapeDB(tmp_path / "shapes.db") as other:
        other.relabel([record.id for record in other.records(label="smooth")], "even")
    assert db.classify(first, learn=True, **FAST).label == "even"


@pytest.mark.parametrize("copies", [1, 2])
def test_labels_that_mean_nothing_are_scored_as_guesses_even_if_shapes_are_stored_twice(db, rng, copies):
    shapes = [Shape(outlines=[blob(rng)], label="abcd"[number % 4]) for number in range(60)]
    db.add_many(shapes * copies)
    result = db.evaluate(learn=True, **FAST)
    assert result.learned and result.accuracy < 0.45 and result.calibration_error < 0.2
    assert "overlap too much" in threshold_advice(result)


@pytest.mark.parametrize("learn", [False, True])
def test_views_of_one_object_stay_together(db, rng, learn):
    for number in range(40):
        outline = blob(rng)
        views = (outline + 0.002 * cloud(rng, 80) for _ in range(2))
        db.add_many(Shape(outlines=[view], label="abcd"[number % 4], metadata={"object": number}) for view in views)
    assert db.evaluate(learn=learn, **FAST).accuracy > 0.8
    assert db.evaluate(learn=learn, group_by="object", **FAST).accuracy < 0.5
    with pytest.raises(UsageError, match="the keys are 'object'"):
        db.evaluate(learn=learn, group_by="objet")


def test_the_smallest_collections_and_options_that_do_not_go_together(db, caplog):
    db.add(Shape(outlines=[FLAG], label="flag"))
    assert db.classify(Shape(outlines=[FLAG]), learn=True).label == "flag" and "rough" in caplog.text
    for options in ({"k": 3}, {"diffuse": True}, {"size_within": 0.1}, {"method": "partial"}):
        with pytest.raises(UsageError, match="--learn"):
            db.classify(FLAG, learn=True, **options)


def test_the_commands_never_score_a_stored_file_by_itself(cli, stocked, samples, tmp_path):
    [answer] = cli("classify", stocked, samples / "key/key-1.png", "--learn", "--format", "json").json
    assert answer["label"] == "key" and 0.5 < answer["probability"] <= 1
    done = cli("evaluate", stocked, "--queries", samples / "key", "--learn", "--report", "r.html", "--format", "json")
    assert done.json["accuracy"] == 0 and "does without 5 of the stored shapes" in done.stderr
    assert "accuracy of --learn" in (tmp_path / "r.html").read_text()


def test_vectors_distances_and_many_answers_agree_with_single_calls(stocked):
    with ShapeDB(stocked) as db:
        records = list(db.records())[::7]
        ids = [record.id for record in records]
        vectors = db.vectors(ids=ids)
        assert db.distances(ids=ids, **FAST) == pytest.approx(np.linalg.norm(vectors[:, None] - vectors, axis=2), 1e-3)
        for method in ("pm", "refined"):
            pairs = [[shapedb.compare(a, b, method=method).distance for b in records] for a in records]
            assert db.distances(ids=ids, method=method) == pytest.approx(np.array(pairs), abs=1e-4)
        assert [answer.label for answer in db.classify_many(records)] == [record.label for record in records]
        assert (db.vectors(label="none").shape, db.distances(label="none").shape) == ((0, 465), (0, 0))


@pytest.mark.oldest
def test_the_estimators_clone_pickle_and_work_in_searches(db, rng):
    from sklearn.base import clone
    from sklearn.model_selection import GridSearchCV
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import make_pipeline

    from shapedb.sklearn import ShapeClassifier, ShapeEmbedding

    shapes, classes = specimens(rng, 24, 24), np.repeat([7, 9], 24)
    db.add_many(shapes)
    assert np.array_equal(clone(ShapeEmbedding()).fit_transform(shapes), db.vectors())
    pipeline = make_pipeline(ShapeEmbedding(), KNeighborsClassifier(1)).fit(shapes, classes)
    assert pipeline.predict(shapes[::24]).tolist() == [7, 9]
    search = GridSearchCV(ShapeClassifier(**FAST), {"learn": [False, True]}, cv=3).fit(shapes, classes)
    assert search.best_params_ == {"learn": True} and search.best_score_ > 0.9
    unseen, again = specimens(rng, 15, 15), pickle.loads(pickle.dumps(search.best_estimator_))
    chances = again.predict_proba(unseen)
    assert chances == pytest.approx(search.predict_proba(unseen)) and chances.sum(axis=1) == pytest.approx(np.ones(30))
    assert again.classes_[chances.argmax(axis=1)].tolist() == again.predict(unseen).tolist()
    plain = ShapeClassifier(learn=False, **FAST).fit(shapes, classes)
    assert again.score(unseen, np.repeat([7, 9], 15)) > plain.score(unseen, np.repeat([7, 9], 15))


def test_new_sizes_are_noticed(db, rng, tmp_path):
    """The classes differ only in size, and a second ingest swaps their sizes without changing an id."""
    for label in ("a", "b"):
        (tmp_path / label).mkdir()
        for number in range(15):
            np.save(tmp_path / label / f"{number}.npy", blob(rng))
    query = Shape(outlines=[blob(rng)])
    for large, small in ("ab", "ba"):
        db.ingest(tmp_path / large, label=large, outline=True, unit="m")
        db.ingest(tmp_path / small, label=small, outline=True, unit="mm")
        assert [record.id for record in db.records()] == list(range(1, 31))
        answer = db.classify(query, learn=True, unit="m", max_distance=9, **FAST)
        with ShapeDB(tmp_path / "shapes.db") as fresh:
            assert answer == fresh.classify(query, learn=True, unit="m", max_distance=9, **FAST)
        assert answer.label == large


@pytest.mark.parametrize("learn", [False, True])
def test_predict_names_the_class_of_the_highest_probability(rng, caplog, learn):
    from shapedb.sklearn import ShapeClassifier

    rings = [Shape(outlines=[np.exp(1j * TURN + depth * np.cos(5 * TURN))]) for depth in np.linspace(0, 0.1, 12)]
    stars = [Shape(outlines=[np.exp(1j * TURN + depth * np.cos(5 * TURN))]) for depth in np.linspace(0.4, 0.5, 12)]
    model = ShapeClassifier("fast", learn=learn).fit(rings + stars, ["ring"] * 12 + ["star"] * 12)
    queries = [Shape(outlines=[np.exp(1j * TURN + 2 * np.cos(5 * TURN))]), rings[0], stars[0]]
    probabilities = model.predict_proba(queries)
    assert "unlike any" in caplog.text and probabilities[0] == pytest.approx([0.5, 0.5])
    assert model.predict(queries).tolist() == model.classes_[probabilities.argmax(axis=1)].tolist()
    assert model.predict(queries).tolist() == ["star", "ring", "star"]


def test_a_query_is_known_as_a_stored_shape_despite_rounding(db, rng, tmp_path, caplog):
    outlines = [blob(rng) for _ in range(4)]
    db.add_many(outlines, labels=list("abbb"), outline=True)
    np.save(tmp_path / "a-1.npy", outlines[0] * (1 + 1e-14))
    with ShapeDB(tmp_path / "shapes.db", {"read": {"outline": True}}) as again:
        assert again.evaluate(tmp_path / "a-1.npy", learn=True, **FAST).accuracy == 0
    assert "does without 1 of the stored shapes" in caplog.text
