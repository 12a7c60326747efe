"""`explore`, against what was planted, brute force and SciPy."""

import csv
import io
import re

import numpy as np
import pytest
from figures import FLAG, blob, cloud, polygon
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist, pdist

import shapedb
from shapedb import Shape, ShapeDB, ShapeDBError, UsageError
from shapedb.analysis import maps
from shapedb.analysis.clusters import cluster_points
from shapedb.analysis.neighbours import NeighbourGraph
from shapedb.pictures.exploration import exploration_page

KINDS, EACH = 4, 9
MARKUP = '=<script>alert("x")</script>'


def moved(rng, points):
    return points * rng.uniform(1, 50) * np.exp(1j * rng.uniform(0, 7)) + 100 * cloud(rng, 1)


def families(rng):
    """Shapes of a few kinds, each a little bent and in any pose."""
    models = [blob(rng) for _ in range(KINDS)]
    return [Shape(outlines=[moved(rng, model * np.abs(blob(rng)) ** 0.12)]) for model in models for _ in range(EACH)]


def parts(keys):
    return sorted([place for place, key in enumerate(keys) if key == own] for own in set(keys))


TRUTH = np.repeat(range(KINDS), EACH).tolist()


@pytest.mark.parametrize("method", ["auto", "fast"])
def test_an_unlabelled_collection_falls_into_its_kinds(db, rng, method):
    db.add_many(families(rng))
    result = db.explore(method=method)
    assert parts([place.cluster for place in result.places]) == parts(TRUTH)
    assert (result.classes, result.suspects, result.notes, result.agreement) == ([], [], [], None)
    spots = np.array([(place.x, place.y) for place in result.places])
    assert [TRUTH[i] for i in cdist(spots, spots).argsort()[:, 1]] == TRUTH
    assert pdist(spots).min() > 0.95 * maps.thumbnail_width(len(spots)) and 0 < spots.min() < spots.max() < 1
    assert [len(db.explore(method=method, clusters=count).clusters) for count in (1, 7, 36)] == [1, 7, 36]


def test_planted_labels_and_outliers_are_found_and_nothing_else(db, rng):
    ids = db.add_many(families(rng), labels=TRUTH)
    db.relabel(ids[:2], 3)
    db.relabel(ids[EACH], "a slip of the pen")
    db.relabel(ids[-1], None)
    odd = [db.add(Shape(outlines=[FLAG]), label=2), db.add(Shape(outlines=[polygon(16) * ([1, 0.2] * 8)]), label="own")]
    result = db.explore()
    assert {place.id: place.suggested for place in result.suspects} == {ids[0]: "0", ids[1]: "0", ids[EACH]: "1"}
    assert sorted(place.id for place in result.outliers) == odd
    bare = result.places[len(ids) - 1]
    assert (bare.label, bare.suggested, bare.suspect) == (None, "3", False)
    for place in result.outliers:
        hit = db.search(next(db.records(ids=place.id)), 2)[1]
        assert (place.nearest, place.distance) == (hit.id, pytest.approx(hit.distance))


def test_labels_that_shape_says_nothing_of_are_not_called_wrong(db, rng):
    db.add_many([Shape(outlines=[blob(rng)]) for _ in range(90)], labels=rng.integers(3, size=90))
    result = db.explore(method="fast")
    assert len(result.suspects) <= 2 and len(result.clusters) <= 8
    assert ["not clearly apart" in result.notes[0], "classes overlap" in result.notes[1]] == [True, True]


def test_the_mean_lies_between_its_members_and_spread_is_their_distance(db, rng):
    def wedge(length):
        return np.array([0, length, length + 0.4j, 1j])

    lengths = [1.6, 1.7, 1.8, 2.2, 2.3, 2.4]
    db.add_many([Shape(outlines=[moved(rng, wedge(length))]) for length in lengths], labels=["wedge"] * 6)
    [group] = db.explore().classes
    tried = np.arange(1.6, 2.45, 0.05)
    gaps = [shapedb.compare(group.mean, Shape(outlines=[wedge(length)]), method="fast").distance for length in tried]
    assert tried[np.argmin(gaps)] == pytest.approx(2, abs=0.11)
    hits = db.search(next(db.records(ids=group.typical)), 6)
    assert group.spread == pytest.approx(np.mean([hit.distance for hit in hits[1:]]))


@pytest.mark.parametrize("config", [None, "paper"])
def test_loose_points_are_explored_by_their_moments(tmp_path, rng, config):
    models = [cloud(rng, 12) for _ in range(KINDS)]
    with ShapeDB(tmp_path / "a.db", config) as db:
        db.add_many([Shape(moved(rng, models[kind] + 0.01 * cloud(rng, 12))) for kind in TRUTH], labels=TRUTH)
        result = db.explore()
        assert (result.method, result.agreement) == ("pm", 1)
        assert parts([place.cluster for place in result.places]) == parts(TRUTH)
        for group, model in zip(result.classes, models, strict=True):
            assert shapedb.compare(group.mean, Shape(model)).distance < group.spread
        assert exploration_page("a.db", result, db.get).count('class="stored loose"') == len(TRUTH)


def test_tiny_collections_of_copies_and_mixed_forms(db, rng):
    with pytest.raises(ShapeDBError, match="it is empty"):
        db.explore()
    for count, shape in enumerate([*[Shape(outlines=[FLAG])] * 6, Shape([0j, 1]), Shape(strokes=[FLAG[:4]])], 1):
        db.add(shape, label="a" if count % 2 else None)
        result = db.explore()
        assert ("too few shapes" in "".join(result.notes)) == (count <= 5)
        assert len({(place.x, place.y) for place in result.places}) == count
        assert len(result.outliers) == max(count - 6, 0)
        assert not re.search(r"\bnan\b", exploration_page("a.db", result, db.get))
    for wrong in ({"clusters": 9}, {"sample": 0}, {"sample": 10**6}, {"seed": -1}, {"method": "best"}):
        with pytest.raises(UsageError):
            db.explore(**wrong)
    with pytest.raises(ShapeDBError, match="no shape passes"):
        db.explore(label="b")


def test_a_sample_is_seeded_and_declared(stocked):
    with ShapeDB(stocked) as db:
        first, again, other = (db.explore(sample=15, seed=seed) for seed in (1, 1, 2))
        assert first == again and "sample of 15 of the 40" in first.notes[0]
        assert {place.id for place in first.places} != {place.id for place in other.places}
        assert {place.label for place in db.explore(label="oak").places} == {"oak"}


def test_clusters_are_scipys_and_their_separation_is_the_silhouette(rng):
    points = cloud(rng, 60) + 4 * rng.integers(3, size=60)
    gaps = np.abs(points[:, None] - points)
    numbers, separation = cluster_points(points, 5)
    assert parts(numbers) == parts(fcluster(linkage(np.c_[points.real, points.imag], "average"), 5, "maxclust"))
    scores = []
    for row, own in zip(gaps, numbers, strict=True):
        within = row[numbers == own].sum() / max((numbers == own).sum() - 1, 1)
        beside = min(row[numbers == other].mean() for other in set(numbers) - {own})
        scores.append((beside - within) / max(within, beside) if within else 0)
    assert separation == pytest.approx(np.mean(scores))


def test_the_map_unrolls_a_line(rng):
    along = np.sort(rng.uniform(size=60))
    gaps = np.abs(along[:, None] - along)
    places = gaps.argsort()[:, 1:31]
    points = maps.tsne(maps.affinities(NeighbourGraph(places, np.take_along_axis(gaps, places, 1))), 0)
    nearest = np.abs(points[:, None] - points).argsort()[:, 1]
    assert np.abs(nearest - np.arange(60)).max() <= 3


def test_the_command_writes_one_report_and_the_same_numbers(cli, stocked, tmp_path):
    with ShapeDB(stocked) as db:
        db.relabel(1, MARKUP)
    done = cli("explore", stocked, "-o", "r.html", "-o", "r.csv", "--sample", 39, "--format", "json")
    report = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all("sample of 39 of the 40" in text for text in (report, done.stderr, done.json["notes"][0]))
    assert "<script" not in report and "&lt;script" in report and not re.search(r'src=|href="(?!#|data:)|url\(', report)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "r.csv").read_text(encoding="utf-8"))))
    assert [(int(row["id"]), float(row["x"])) for row in rows] == [(p["id"], p["x"]) for p in done.json["places"]]
    assert (rows[0]["label"], rows[0]["suspect"]) == (f"'{MARKUP}", "True")
    spreads = {group["name"]: group["spread"] for group in done.json["classes"]}
    assert all(float(row["class_spread"]) == spreads[row["label"]] for row in rows[1:])


def test_the_command_spares_an_ingested_file_unless_forced(cli, db, tmp_path):
    (table := tmp_path / "wedge.csv").write_text("0,0\n4,0\n0,3\n")
    db.ingest(table)
    assert "this is an input" in cli("explore", "shapes.db", "-o", table, status=2).stderr
    assert table.read_text() == "0,0\n4,0\n0,3\n"
    assert "explored" in cli("explore", "shapes.db", "-o", table, "--force").stdout
    assert table.read_text().startswith("id,name,label,x,y,cluster")


def test_copies_share_a_cluster_and_labels_of_one_shape_are_not_judged(db, rng):
    for count, outline in enumerate((FLAG, blob(rng)), 1):
        db.add_many([Shape(outlines=[moved(rng, outline)]) for _ in range(40)], labels=range(40))
        result = db.explore(method="pm")
        assert ([group.shapes for group in result.clusters], result.outliers) == ([40] * count, [])
        assert ["too few others" in note for note in result.notes] == [True]
