import numpy as np
import pytest
from figures import cloud

from shapedb import Shape, ShapeDB
from shapedb.pictures.samples import write_samples


def test_scores_equal_their_definitions(db, rng):
    kinds = [cloud(rng, 12) for _ in range(5)]
    labels = np.repeat(range(5), [9, 7, 6, 2, 1])
    shapes = [Shape(kinds[kind] + 0.15 * cloud(rng, 12), label=str(kind)) for kind in labels]
    db.add_many(shapes)
    rankings = [[hit.label == shape.label for hit in db.search(shape, 99)] for shape in shapes]
    db.add(kinds[0], "unlabelled, and so left out")
    result = db.evaluate()
    precisions = [[np.mean(r[1 : i + 1]) for i in range(1, len(r)) if r[i]] for r in rankings]
    assert (result.method, result.shapes, result.queries) == ("pm", 26, 25)
    assert result.accuracy == pytest.approx(np.mean([ranking[1] for ranking in rankings]))
    assert result.bullseye == pytest.approx(np.mean([sum(r[: 2 * sum(r)]) / sum(r) for r in rankings]))
    assert result.map == pytest.approx(np.mean([np.mean(each) for each in precisions if each]))
    assert 0 < sum(pair.count for pair in result.confusions) == round(25 * (1 - result.accuracy))
    assert [(score.label, score.queries) for score in result.classes] == [
        ("0", 9),
        ("1", 7),
        ("2", 6),
        ("3", 2),
        ("4", 1),
    ]


def test_held_out_queries_and_the_suggested_threshold(stocked, tmp_path):
    unseen = write_samples(tmp_path / "unseen", each=2, seed=9)
    with ShapeDB(stocked) as db:
        db.remove(record.id for record in db.records(label="gear"))
        threshold = db.evaluate().max_distance
        answers = [(db.classify(file, max_distance=threshold).label, file.parent.name) for file in unseen]
        held_out = db.evaluate(tmp_path / "unseen")
    assert all(answer == (None if truth == "gear" else truth) for answer, truth in answers)
    assert (held_out.queries, held_out.accuracy, {mistake.label for mistake in held_out.mistakes}) == (
        16,
        14 / 16,
        {"gear"},
    )
