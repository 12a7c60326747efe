import numpy as np
import pytest
from figures import FLAG, cloud, xy
from scipy.spatial import procrustes

import shapedb
from shapedb import InputError, Shape


@pytest.mark.oldest
def test_distances_are_those_of_scipy(db, rng):
    base = cloud(rng, 12)
    sets = [(base + 0.3 * cloud(rng, 12)) * cloud(rng, 1) + 5 for _ in range(20)] + [base.conj(), cloud(rng, 12)]
    db.add_many(sets)
    expected = np.sqrt([[procrustes(xy(one), xy(other))[2] for other in sets] for one in sets])
    assert db.distances(method="procrustes") == pytest.approx(expected, abs=2e-4)
    hits = db.search(sets[0], 30, method="procrustes")
    assert [hit.id - 1 for hit in hits] == np.argsort(expected[0]).tolist()


def test_the_pose_the_order_and_forbidden_poses(rng):
    points = cloud(rng, 9)
    moved = -points.conj() * 3 * np.exp(0.5j) + 7

    def compare(first, **options):
        return shapedb.compare(first, points, method="procrustes", **options)

    match = compare(moved)
    assert (match.distance, np.radians(match.angle), match.scale) == pytest.approx((0, 0.5, 3), abs=1e-3)
    assert match.mirrored
    for apart in (compare(moved, mirror=False), compare(points * 1j, upright=True), compare(np.roll(points, 1))):
        assert apart.distance > 0.3


def test_what_does_not_correspond_is_refused_or_left_out_with_a_warning(db, rng, caplog):
    db.add_many([cloud(rng, 9), cloud(rng, 9), cloud(rng, 8), Shape(outlines=[FLAG])], labels=list("aabb"))
    assert {hit.id for hit in db.search(cloud(rng, 9), method="procrustes")} == {1, 2}
    assert "left out 2 of the stored shapes" in caplog.text
    assert db.evaluate(method="procrustes").queries == 2
    for query, cause in ((cloud(rng, 5), "same 5 landmarks"), (Shape(outlines=[FLAG]), "needs landmarks")):
        with pytest.raises(InputError, match=cause):
            db.search(query, method="procrustes")
    with pytest.raises(InputError, match="same 9 landmarks"):
        db.distances(method="procrustes")
    with pytest.raises(InputError, match="landmarks"):
        shapedb.compare(cloud(rng, 5), cloud(rng, 6), method="procrustes")


def test_a_missing_landmark_does_not_shift_the_others(db, tmp_path, rng):
    db.add(cloud(rng, 4))
    (tmp_path / "a.tps").write_text("LM=5\n0 0\n4 0\nNA NA\n4 3\n1 5\nID=a\n")
    with pytest.raises(InputError, match="a landmark is missing"):
        db.search(tmp_path / "a.tps", method="procrustes")
