"""Parts of outlines, against the poses and the shares that they were cut with."""

import itertools
import json
import shutil

import faiss
import numpy as np
import pytest
import shapely
from figures import FLAG, blob, cloud, mask, xy
from PIL import Image

import shapedb
from shapedb import InputError, Shape, ShapeDB, UsageError
from shapedb.database import connection_of
from shapedb.index.window_scan import InvertedLists
from shapedb.matching.parts import icp
from shapedb.matching.parts.contours import OrientedPoints
from shapedb.matching.parts.evidence import best_segments
from shapedb.moments import sample_outlines

pytestmark = pytest.mark.xdist_group("parts")

# More than are all compared, so that the index has to choose.
WHOLES = [sample_outlines([blob(np.random.default_rng(seed), 200)], 200)[0] for seed in range(150)]
TURN, MOVE = 2.5 * np.exp(0.7j), 40 - 9j


@pytest.fixture(scope="module")
def _wholes(tmp_path_factory):
    path = tmp_path_factory.mktemp("wholes") / "a.db"
    with ShapeDB(path) as db:
        db.add_many(Shape(outlines=[ring], label=f"k{n}", metadata={"odd": n % 2}) for n, ring in enumerate(WHOLES))
    return path


@pytest.fixture
def wholes(_wholes, tmp_path):
    with ShapeDB(shutil.copy(_wholes, tmp_path)) as db:
        yield db


def cut(ring):
    return ring[:120]


def with_disc(ring, operation):
    result = operation(shapely.Polygon(xy(ring)), shapely.Point(*xy(ring[:1])[0]).buffer(0.6))
    return shapely.get_coordinates(max(shapely.get_parts(result), key=shapely.area).exterior) @ [1, 1j]


DAMAGES = {
    "cut": lambda ring: Shape(outlines=[cut(ring)]),
    "bitten": lambda ring: Shape(outlines=[with_disc(ring, shapely.difference)]),
    "merged": lambda ring: Shape(outlines=[with_disc(ring, shapely.union)]),
    "stroke": lambda ring: Shape(strokes=[ring[:100]]),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_shape_finds_its_whole_and_its_pose(wholes, damage):
    for number, mirrored in ((3, False), (71, True), (140, False)):
        query = DAMAGES[damage](WHOLES[number]).mapped(
            lambda z, flip=mirrored: (-z.conj() if flip else z) * TURN + MOVE
        )
        hit = wholes.search(query, 3, method="partial")[0]
        assert (hit.label, hit.mirrored) == (f"k{number}", mirrored)
        assert hit.scale * np.exp(1j * np.radians(hit.angle)) == pytest.approx(TURN, rel=0.02)
        [whole] = wholes.records(ids=hit.id)
        centre = complex(-whole.x if mirrored else whole.x, whole.y) * TURN + MOVE
        assert complex(*hit.centre) == pytest.approx(centre, abs=0.05)


@pytest.mark.oldest
def test_coverage_is_the_share_that_was_not_cut_and_the_stored_shape_may_be_the_fragment(db):
    fragment = cut(WHOLES[5])
    kept, chord = np.abs(np.diff(fragment)).sum(), abs(fragment[0] - fragment[-1])
    match = shapedb.compare(Shape(outlines=[fragment]), Shape(outlines=[WHOLES[5]]), method="partial")
    assert match.coverage == pytest.approx(kept / (kept + chord), abs=0.05)
    db.add_many(Shape(outlines=[cut(ring)]) for ring in WHOLES[:10])
    hit = db.search(Shape(outlines=[WHOLES[5]]), method="partial")[0]
    assert (hit.id, hit.coverage) == (6, pytest.approx(0.6, abs=0.06))


def test_a_short_cut_by_the_pictures_edge_is_not_counted_as_matched():
    # The edge takes 60 pixels from the top arm and 20 from the other, and leaves two cuts of 40 in an outline of 640.
    match = shapedb.compare(mask()[:, :110], mask(), method="partial")
    assert (match.coverage, match.angle, match.scale) == pytest.approx((560 / 640, 0, 1), abs=0.06)


def test_a_sound_shape_keeps_the_answer_of_refined(wholes, rng):
    query = Shape(outlines=[WHOLES[9] + 0.001 * cloud(rng, 200)])
    [whole], [part] = (wholes.search(query, 1, method=method) for method in ("refined", "partial"))
    assert (part.id, part.distance, whole.coverage) == (whole.id, pytest.approx(whole.distance), None)
    assert part.coverage > 0.95


def test_a_noisy_shape_is_nearer_by_its_stretches_and_so_beats_a_chipped_copy(wholes, rng):
    query = Shape(outlines=[WHOLES[9] + 0.003 * cloud(rng, 200)])
    chipped = wholes.add(Shape(outlines=[WHOLES[9][:180]]))
    [whole] = wholes.search(query, 1, method="refined", label="k9")
    first, second = wholes.search(query, 2, method="partial")
    assert (first.id, second.id) == (whole.id, chipped) and first.coverage > 0.95
    # With the distance that `refined` gives it, the sound shape would come second.
    assert first.distance < second.distance < whole.distance


def test_forbidden_poses_and_filters(wholes):
    part, turned = (Shape(outlines=[cut(WHOLES[8]) * turn]) for turn in (1, 1j))
    mirrored = part.mapped(np.conj)
    for query, options, found in (
        (part, {"upright": True, "mirror": False, "where": {"odd": 0}, "exact": True}, True),
        (turned, {"upright": True}, False),
        (mirrored, {"mirror": False}, False),
        (part, {"where": {"odd": 1}}, False),
    ):
        hits = wholes.search(query, 5, method="partial", **options)
        assert (len(hits), hits[0].label == "k8") == (5, found), options
    assert wholes.classify(mirrored, method="partial").label == "k8"


def test_the_index_is_made_on_first_use_and_follows_changes(wholes, tmp_path, rng):
    def first(db, ring):
        return db.search(Shape(outlines=[cut(ring)]), 1, method="partial")[0].id

    file, new = tmp_path / "a.db.windows.faiss", sample_outlines([blob(rng, 200)], 200)[0]
    wholes.search(FLAG)
    assert wholes.check().ok and not file.exists() and "windows" not in wholes.info()["indexes"]
    assert first(wholes, WHOLES[20]) == 21 and "trained" in wholes.info()["indexes"]["windows"]
    with ShapeDB(tmp_path / "a.db") as other:
        added = other.add(Shape(outlines=[new]))
        other.remove(21)
    assert first(wholes, new) == added and first(wholes, WHOLES[20]) != 21
    file.write_bytes(file.read_bytes()[:-100])
    assert ["windows" in line for line in wholes.check().repaired] == [True]
    with ShapeDB(tmp_path / "a.db", readonly=True) as again:
        assert first(again, new) == added


def test_what_has_no_outline(db, rng):
    query = Shape(outlines=[FLAG])
    assert db.search(query, method="partial") == []
    db.add_many(cloud(rng, 9) for _ in range(120))
    assert [hit.coverage for hit in db.search(query, 2, method="partial")] == [None, None]
    with pytest.raises(InputError, match="not loose points"):
        db.search(cloud(rng, 9), method="partial")
    with pytest.raises(UsageError, match="--diffuse"):
        db.search(query, method="partial", diffuse=True)


def test_the_commands(cli, stocked, samples, tmp_path, rng):
    with Image.open(samples / "wrench/wrench-2.png") as whole:
        whole.crop((0, 0, whole.width * 0.7, whole.height * 0.7)).save(tmp_path / "torn.png")
    (tmp_path / "dots.json").write_text(json.dumps({"points": xy(cloud(rng, 9)).tolist()}))
    partial = ("--method", "partial", "--format", "json")
    done = cli("query", stocked, "torn.png", "dots.json", "--plot", "hits.png", *partial, status=1)
    [answer] = done.json
    assert answer["hits"][0]["name"] == "wrench/wrench-2.png" and 0.5 < answer["hits"][0]["coverage"] < 1
    assert "error: dots.json: `partial` needs outlines" in done.stderr and (tmp_path / "hits.png").exists()
    assert cli("evaluate", stocked, "--sample", 8, *partial).json["accuracy"] == 1


def test_the_first_search_among_a_few_shapes_gives_as_many_neighbours_as_the_next(stocked):
    with ShapeDB(stocked) as db:
        index = connection_of(db).indexes.windows
        first, second = (index.search_among(np.array([1, 2]), np.zeros((3, 16), np.float32), 20) for _ in range(2))
    assert first.ids.shape == second.ids.shape == (3, 20)


@pytest.mark.oldest
@pytest.mark.parametrize(("count", "probes"), [(1, 1), (20, 3), (400, 2), (50, 21)])
def test_the_scan_of_the_index_finds_what_faiss_does(rng, count, probes):
    vectors, queries = (rng.normal(size=(size, 16)).astype(np.float32) for size in (900, 19))
    index = faiss.index_factory(16, "IVF21,SQ8")
    index.train(vectors)
    vectors[:300] = queries[0]  # Equal distances, as straight windows have.
    index.add_with_ids(vectors, np.arange(900) << 31)
    index.nprobe = probes
    (squared, ids), (expected, _) = InvertedLists.of(index).search(queries, count, probes), index.search(queries, count)
    assert np.minimum(squared, 1e9) == pytest.approx(np.minimum(expected, 1e9), abs=1e-3)
    rows, columns = np.nonzero(ids >= 0)
    true = np.linalg.norm(vectors[ids[rows, columns] >> 31] - queries[rows], axis=1)
    assert np.sqrt(squared[rows, columns]) == pytest.approx(true, abs=0.1) and np.isinf(squared[ids < 0]).all()


def test_the_best_segments_are_those_of_brute_force(rng):
    choices, chosen = np.array(list(itertools.product([False, True], repeat=8))), np.empty(8, bool)
    ends = (choices != np.roll(choices, 1, axis=1)).sum(axis=1)
    for gains in rng.normal(size=(30, 8)):
        best_segments(gains, 0.4, chosen)
        assert chosen.tolist() == choices[np.argmax(choices @ gains - 0.4 * ends)].tolist()


@pytest.mark.parametrize("count", [3, 17, 200])
def test_the_nearest_points_are_those_of_brute_force(count):
    def table(ring):
        tangents = np.gradient(ring) / np.abs(np.gradient(ring))
        points = OrientedPoints(ring, tangents, np.array([0, len(ring)]), 0.03)
        return icp.moved(icp.table_of(points), 1 + 0j, 0j, False)

    own, other = table(WHOLES[0]), table(WHOLES[1][:count])
    distances = np.linalg.norm(own.rows[:4, :200, None] - other.rows[:4, None, :count], axis=0)
    found = icp.nearest_points(own, other).positions[:200]
    assert distances[np.arange(200), found] == pytest.approx(distances.min(axis=1), rel=1e-3, abs=1e-4)
