"""Searching, against brute force over the pure functions."""

import numpy as np
import pytest
from figures import FLAG, angle_error, blob, cloud, mask, posed, xy

import shapedb
from shapedb import Shape, ShapeDB, ShapeDBError, UsageError
from shapedb.moments import normalize, orient, pm_distance, principal_moments
from shapedb.pictures.samples import KINDS, sample, warped
from shapedb.support.file_locks import try_lock


def descriptor(points, upright=False):
    return principal_moments(normalize(points).points * np.exp(0 if upright else -1j * orient(points).angle))


def mixed_clouds(rng, count):
    """Of many lengths, some with far outliers, whose energy lies beyond the indexed prefix."""
    clouds = [cloud(rng, rng.integers(3, 400)) for _ in range(count)]
    return [np.append(points, 60 * cloud(rng, 1)) if place % 3 == 0 else points for place, points in enumerate(clouds)]


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"upright": True}, {"mirror": True}])
def test_pm_equals_brute_force(db, rng, options):
    clouds = mixed_clouds(rng, 400)
    ids = np.array(db.add_many(clouds))
    stored = [descriptor(points, "upright" in options) for points in clouds]
    queries = mixed_clouds(rng, 24)
    for query, hits in zip(queries, db.search_many(queries, 7, **options), strict=True):
        sides = [descriptor(z, "upright" in options) for z in [query, -query.conj()][: 1 + ("mirror" in options)]]
        true = np.array([min(pm_distance(side, other) for side in sides) for other in stored])
        assert [hit.id for hit in hits] == ids[true.argsort()[:7]].tolist()
        assert [hit.distance for hit in hits] == pytest.approx(np.sort(true)[:7], rel=1e-7)


def test_near_copies_below_float32_resolution_are_ranked_rightly(db, rng):
    base, push = cloud(rng, 30), cloud(rng, 30)
    steps = rng.permutation(200)
    ids = np.array(db.add_many(base + 1e-10 * step * push for step in steps))
    assert [hit.id for hit in db.search(base, 3)] == ids[steps.argsort()[:3]].tolist()


@pytest.mark.parametrize(("sigma", "floor"), [(0, 1), (0.005, 0.95)])
def test_prototypes_are_recognized_in_any_pose(db, rng, sigma, floor):
    prototypes = [normalize(rng.uniform(size=(rng.integers(50, 101), 2))).points for _ in range(100)]
    db.add_many(Shape(points, label=str(place)) for place, points in enumerate(prototypes))
    answers = [db.classify(xy(posed(rng, z + sigma * cloud(rng, len(z))))).label for z in prototypes * 3]
    assert np.mean(np.array(answers) == [str(place) for place in range(100)] * 3) >= floor


@pytest.mark.parametrize("method", ["pm", "fast", "refined"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_hit_carries_the_pose_onto_the_query(db, rng, method, mirrored):
    outline = blob(rng) * 3 * np.exp(0.8j) + 5
    db.add_many([Shape(outlines=[outline]), *(Shape(outlines=[blob(rng)]) for _ in range(5))])
    query = (-outline.conj() if mirrored else outline) * 2.5 * np.exp(1j * np.radians(-130)) + 40j
    hit = db.search(Shape(outlines=[query]), 1, method=method, mirror=True)[0]
    assert (hit.id, hit.mirrored, hit.method) == (1, mirrored, method)
    assert (hit.angle, hit.scale) == pytest.approx((-130, 2.5), abs=0.05)
    assert hit.distance < 0.003
    assert shapedb.compare(Shape(outlines=[query]), db.get(1), method=method, mirror=True).mirrored == mirrored


def test_auto_names_its_method_and_the_paper_database_has_only_pm(db, tmp_path):
    db.add(mask())
    assert [hits[0].method for hits in db.search_many([xy(FLAG), mask()])] == ["refined", "refined"]
    with ShapeDB(tmp_path / "paper.db", "paper") as paper:
        paper.add(mask())
        assert paper.search(mask())[0].method == "pm"
        with pytest.raises(UsageError, match="PMs alone"):
            paper.search(mask(), method="fast")


def test_a_vote_its_margin_and_unknown(db, rng):
    base, push = cloud(rng, 20), cloud(rng, 20)
    db.add(base, name="unlabelled")
    for step, label in ((1, "near"), (2, "many"), (3, "many")):
        db.add(base + 1e-3 * step * push, label=label)
    gaps = [hit.distance for hit in db.search(base)]
    nearest, voted = db.classify(base), db.classify(base, 3)
    assert (nearest.label, nearest.runner_up, nearest.margin) == ("near", "many", pytest.approx(gaps[2] - gaps[1]))
    assert (voted.label, voted.distance, voted.margin) == ("many", gaps[2], pytest.approx(gaps[1] - gaps[2]))
    assert db.classify(base, 2).label == db.classify(base, 3, max_distance=gaps[1]).label == "near"
    assert db.classify(base, max_distance=gaps[1] / 2).unknown


def test_the_runner_up_is_found_behind_a_large_class(db, rng):
    base = cloud(rng, 20)
    db.add_many(Shape(base + 1e-4 * cloud(rng, 20), label="crowd") for _ in range(80))
    assert db.classify(base).margin is None
    db.add(cloud(rng, 20), label="far")
    assert db.classify(base).runner_up == "far"


def test_an_empty_database_has_no_hits_and_cannot_classify(db):
    assert db.search(mask()) == db.search(mask(), diffuse=True) == db.search(xy(FLAG), label="x") == []
    with pytest.raises(ShapeDBError, match="no labelled shape"):
        db.classify(mask())


@pytest.mark.parametrize(
    "wrong", [{"k": 0}, {"k": 1.5}, {"method": "best"}, {"upright": 1}, {"colour": 1}, {"label": 1.5}]
)
def test_wrong_options_are_usage_errors(db, wrong):
    with pytest.raises(UsageError):
        db.search(mask(), **wrong)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Big enough for both indexes to be trained."""
    rng = np.random.default_rng(5)
    bases = [Shape(outlines=[blob(rng)]) for _ in range(40)]

    def shapes():
        for place in range(10_200):
            shape = warped(bases[place % 40], rng)
            yield shape.renamed(label="rare" if place % 700 == 0 else f"half{place % 2}", metadata={"tray": place % 3})

    with ShapeDB(tmp_path_factory.mktemp("large") / "large.db", {"index": {"flat_limit": 1000, "probes": 16}}) as db:
        db.add_many(shapes(), jobs=2)
        db.export(table := tmp_path_factory.mktemp("export") / "all.npz")
        yield db, dict(np.load(table))


@pytest.mark.xdist_group("large")
@pytest.mark.parametrize("method", ["pm", "fast"])
@pytest.mark.parametrize("among", [{}, {"label": "rare"}, {"label": "half1"}, {"where": {"tray": 2}}])
def test_a_trained_index_has_high_recall_and_is_exact_on_request(large, method, among):
    db, table = large
    assert "trained" in db.info()["indexes"][method]
    allowed = table["label"] == among["label"] if "label" in among else np.ones(len(db), bool)
    allowed &= table["metadata"] == '{"tray":2}' if "where" in among else True
    queries = list(db.records(limit=30))
    gaps = [np.linalg.norm(table[method][allowed] - table[method][place], axis=1) for place in range(30)]
    true = [table["id"][allowed][gap.argsort()[:10]].tolist() for gap in gaps]
    exact, quick = (db.search_many(queries, method=method, exact=flag, **among) for flag in (True, False))
    assert [[hit.id for hit in hits] for hits in exact] == true
    assert {len(hits) for hits in quick} == {10}
    assert np.mean([hit.id in ids for hits, ids in zip(quick, true, strict=True) for hit in hits]) >= 0.98


def test_the_index_is_trained_again_as_the_collection_grows(tmp_path, rng):
    kinds = []
    with ShapeDB(tmp_path / "a.db", {"index": {"flat_limit": 1000}}) as db:
        for count in (900, 200, 3400):
            db.add_many(Shape(outlines=[blob(rng, 24)]) for _ in range(count))
            kinds.append(db.info()["indexes"]["fast"])
        db.remove(range(1, 4400))
        assert db.search(db.get(4450), 1, method="fast")[0].id == 4450
        kinds.append(db.info()["indexes"]["fast"])
    assert kinds == ["FAISS, flat", "FAISS, trained on 1100 shapes", "FAISS, trained on 4500 shapes", "FAISS, flat"]


def test_a_writer_leaves_an_index_to_one_that_is_training_it_and_a_search_does_not(tmp_path, rng):
    shapes = [Shape(outlines=[blob(rng, 24)]) for _ in range(1100)]
    with ShapeDB(tmp_path / "a.db", {"index": {"flat_limit": 1000}}) as db:
        with try_lock(tmp_path / ".a.db.fast.faiss.lock"):
            db.add_many(shapes)
            assert [db.info()["indexes"][name][:12] for name in ("fast", "layout")] == ["FAISS, not b", "FAISS, train"]
            assert db.search(shapes[7], 1, method="fast")[0].id == 8
        assert db.info()["indexes"]["fast"] == "FAISS, trained on 1100 shapes"
    assert not list(tmp_path.glob("*.lock"))


def test_diffusion_serves_a_query_that_is_not_stored(stocked, rng):
    with ShapeDB(stocked) as db:
        for kind in KINDS:
            assert [hit.label for hit in db.search(sample(kind, rng), 5, diffuse=True)] == [kind] * 5
        own = db.search(next(db.records()), 2, diffuse=True)
        assert (own[0].id, own[0].distance) == (1, 0)


def test_duplicates_are_copies_and_not_look_alikes(stocked, samples, rng):
    from PIL import Image

    original = Image.open(samples / "key" / "key-2.png")
    with ShapeDB(stocked) as db:
        assert db.duplicates() == []
        db.add(np.asarray(original.resize((500, 500)).rotate(37, Image.BILINEAR, True, fillcolor=255)), name="turned")
        db.add(np.asarray(original)[:, ::-1], name="mirrored")
        points = cloud(rng, 40)
        db.add_many([Shape(points, name="a"), Shape(posed(rng, points), name="b")])
        plain, mirrored = (
            [[shape.name for shape in group] for group in db.duplicates(mirror=m)] for m in (False, True)
        )
    assert plain == [["key/key-2.png", "turned"], ["a", "b"]]
    assert mirrored == [["key/key-2.png", "turned", "mirrored"], ["a", "b"]]


@pytest.mark.parametrize("mode", ["outline", "region", "grey"])
def test_every_mode_finds_a_turned_image_and_leads_back_to_its_source(tmp_path, mode):
    image = mask() * np.linspace(100, 255, 260).astype(np.uint8) if mode == "grey" else mask()
    with ShapeDB(tmp_path / "a.db", {"describe": {"mode": mode}}) as db:
        db.add_many([image, image[::-1]])
        hit, record = db.search(np.rot90(image), 1, method="pm")[0], next(db.records())
    assert hit.id == 1 and hit.distance < 1e-3 and angle_error(np.radians(hit.angle - 90)) < 0.01
    if mode != "outline":
        rows, columns = np.indices(image.shape)
        centroid = np.average(columns - 1j * rows, weights=image)
        assert complex(record.x, record.y) == pytest.approx(centroid, abs=0.6)


def test_stages_and_shortlists_give_what_comparing_each_pair_does(db, rng):
    shapes = [sample(kind, rng) for kind in KINDS for _ in range(8)]
    shapes += [Shape(outlines=[blob(rng), blob(rng) / 4 + shift]) for shift in (0, 3) for _ in range(8)]
    ids = np.array(db.add_many(shapes))
    for query in shapes[3::16]:
        query = warped(query, rng)
        true = np.array([shapedb.compare(query, shape).distance for shape in shapes])
        hits = db.search(query, 4)
        assert [hit.id for hit in hits] == ids[true.argsort()[:4]].tolist()
        assert [hit.distance for hit in hits] == pytest.approx(np.sort(true)[:4])


def test_refined_finds_a_bent_cloud_whose_envelope_has_changed(db, rng):
    clouds = [rng.uniform(size=(60, 2)) @ [1, 1j] for _ in range(150)]
    db.add_many(clouds)
    bent = [posed(rng, (z + 0.03 * np.sin(3 * z.imag) + 0.004 * cloud(rng, 60))[:54]) for z in clouds[:12]]
    assert [hit.id for [hit] in db.search_many(bent, 1, method="refined")] == list(range(1, 13))
