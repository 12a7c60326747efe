"""A shape is the same whichever library holds it."""

import dataclasses
import io
import pickle
import sqlite3
import unicodedata
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import shapely
from figures import FLAG, assert_is_flag, blob, cloud, mask, xy
from PIL import Image
from skimage import measure

import shapedb
from shapedb import InputError, Shape, UsageError
from shapedb.readers.curves import curve_kind


def contours(image, method=cv2.CHAIN_APPROX_SIMPLE):
    return cv2.findContours(image.astype(np.uint8), cv2.RETR_LIST, method)[0]


def boundary(image):
    return contours(image, cv2.CHAIN_APPROX_NONE)[0][:, 0] * [1, -1]


def frame(**columns):
    return pytest.importorskip("pandas").DataFrame(columns)


def png(image):
    Image.fromarray(image).save(stream := io.BytesIO(), "PNG")
    return io.BytesIO(stream.getvalue())


OUTLINES = {
    "contour": lambda image: contours(image)[0],
    "contour with y negated": lambda image: contours(image)[0] * [1, -1],
    "contour with y flipped": lambda image: contours(image)[0] * [1, -1] + [0, len(image)],
    "contours": contours,
    "contours and hierarchy": lambda image: (contours(image), np.full((1, 1, 4), -1)),
    "find_contours": lambda image: measure.find_contours(image, 0.5),
    "region": lambda image: measure.regionprops(measure.label(image))[0],
    "regions": lambda image: measure.regionprops(measure.label(image)),
    "polygon": lambda image: shapely.Polygon(boundary(image)),
    "geo interface": lambda image: SimpleNamespace(
        __geo_interface__=shapely.Polygon(boundary(image)).__geo_interface__
    ),
    "channels first": lambda image: np.stack([np.full(image.shape, 1.0), 1.0 - image, 1 - 0.8 * image]),
    "Pillow image": lambda image: Image.fromarray(image).convert("P"),
    "file object": png,
}
POINTS = {
    "array": boundary,
    "data frame": lambda image: frame(area=7.5, y=boundary(image)[:, 1], x=boundary(image)[:, 0], tray=3),
    "text stream": lambda image: io.StringIO("".join(f"{x},{y}\n" for x, y in boundary(image))),
    "records": lambda image: np.rec.fromarrays(boundary(image).T[::-1], names="y,x"),
}


@pytest.fixture(scope="module")
def leaves():
    rng = np.random.default_rng(5)
    return [mask(110 * outline / np.abs(outline).max() + 130 + 130j) for outline in (blob(rng) for _ in range(6))]


@pytest.mark.parametrize("kind", OUTLINES)
def test_an_object_is_neither_turned_nor_mirrored(kind):
    assert_is_flag(OUTLINES[kind](mask()))


@pytest.mark.parametrize("kind", OUTLINES | POINTS)
def test_an_object_is_classified_as_its_mask_is(db, leaves, kind):
    db.add_many(leaves, labels=np.arange(len(leaves)))
    for number, leaf in enumerate(leaves[:3]):
        found = db.classify((OUTLINES | POINTS)[kind](leaf), upright=True, mirror=False)
        assert (found.label, found.method) == (str(number), "refined") and found.distance < found.margin


def test_a_saved_contour_is_an_outline_and_corners_stay_loose(tmp_path, rng):
    np.save(tmp_path / "a.npy", contours(mask())[0])
    assert_is_flag(tmp_path / "a.npy")
    assert shapedb.read(rng.uniform(0, 99, (30, 1, 2)))[0].loose


def test_contours_keep_their_holes():
    image = np.zeros((60, 120), bool)
    image[5:55, 5:55] = image[10:40, 70:110] = True
    image[20:30, 20:30] = False
    assert [len(shape.outlines) for shape in shapedb.read(contours(image))] == [3]
    assert sorted(len(shape.outlines) for shape in shapedb.read(contours(image), split="objects")) == [1, 2]


def test_a_data_frame_is_a_table_and_never_an_image(rng):
    points = cloud(rng, 12)
    table = frame(specimen_id=np.repeat([4, 5], 6), coord_id=[*range(6)] * 2, x=points.real, y=points.imag)
    shapes = shapedb.read(table.set_index(["specimen_id", "coord_id"]))
    assert [shape.points.tolist() for shape in shapes] == points.reshape(2, 6).tolist()
    with pytest.raises(InputError, match="ambiguous"):
        shapedb.read(frame(**{name: rng.uniform(size=30) for name in "abcdef"}))


def test_three_different_masks_are_a_stack(leaves):
    assert len(shapedb.read(np.stack(leaves[:3]).astype(np.uint8) * 255)) == 3


def test_only_ordered_points_trace_a_curve(rng, leaves):
    for _ in range(50):
        outline = blob(rng, rng.integers(30, 200))
        assert (curve_kind(outline), curve_kind(rng.permutation(outline))) == ("closed", None)
        assert curve_kind(np.sort(cloud(rng, 60))) is None
    assert curve_kind(np.linspace(0.2, 1, 200) * np.exp(1j * np.linspace(0, 12, 200))) == "open"
    assert not any(curve_kind(np.argwhere(leaf) @ [1, 1j]) for leaf in leaves)


def test_points_get_their_outlines_answer_but_pm_ignores_order(db, leaves, rng):
    db.add_many(leaves)
    points = boundary(leaves[2])
    assert db.search(points) == db.search(Shape(outlines=[points])) == db.search(points, outline=True)
    shuffled = rng.permutation(points)
    assert (db.search(shuffled)[0].id, db.search(shuffled)[0].method) == (3, "refined")
    ordered, mixed = ([hit.distance for hit in db.search(each, method="pm")] for each in (points, shuffled))
    assert ordered == pytest.approx(mixed)


@pytest.mark.parametrize("outlines", [0, 6])
@pytest.mark.parametrize("method", ["auto", "pm"])
def test_a_contour_finds_itself_however_it_was_stored(db, leaves, outlines, method):
    db.add_many(leaves[:outlines])
    old, other, new = (contours(leaf)[0] for leaf in leaves[:3])
    ids = db.add_many([Shape(old), Shape(other), new])
    for query, own in ((old, ids[0]), (old[:, 0], ids[0]), (new, ids[2])):
        [hit] = db.search(query, 1, method=method)
        assert hit.id == own and hit.distance < 1e-3


def test_labels_come_with_a_stream(db):
    ids = db.add_many(iter([xy(FLAG)] * 3), labels=iter([0, np.int64(7), None]))
    assert [record.label for record in db.records()] == ["0", "7", None]
    assert [hit.id for hit in db.search(xy(FLAG), label=0)] == ids[:1]
    with pytest.raises(UsageError, match="1 shapes, but 2 labels"):
        db.add_many([FLAG], labels=[1, 2])
    with pytest.raises(InputError, match="more shapes than labels"):
        db.add_many(iter([FLAG, FLAG]), labels=[1])


def test_labels_have_one_unicode_form(db, tmp_path):
    apart = unicodedata.normalize("NFD", "érable")
    db.add_many([FLAG, FLAG], labels=[apart, "old"])
    assert next(db.records()).label == "érable"
    connection = sqlite3.connect(tmp_path / "shapes.db")
    with connection:
        connection.execute("UPDATE shapes SET label = ? WHERE id = 2", [apart])
    connection.close()
    assert (db.labels(), db.classify(FLAG).runner_up) == ({"érable": 2}, None)
    assert [len(db.search(FLAG, label=label)) for label in (apart, "érable")] == [2, 2]


def test_hits_can_be_compared(db, leaves):
    db.add_many(leaves)
    first, second = db.search(leaves[0], 2)
    assert shapedb.compare(leaves[0], second).distance == pytest.approx(second.distance, rel=1e-4)
    assert shapedb.compare(first, second).distance == pytest.approx(second.distance, rel=1e-4)
    assert vars(first) == dataclasses.asdict(first)
    copy = pickle.loads(pickle.dumps(first))
    assert copy == first
    with pytest.raises(UsageError, match=r"db\.get"):
        shapedb.compare(copy, second)
    db.close()
    with pytest.raises(UsageError, match="closed"):
        shapedb.compare(first, second)
