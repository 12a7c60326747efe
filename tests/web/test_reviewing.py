"""Correcting outlines, what later ingests do to them, and teaching from them."""

import cv2
import numpy as np
import pytest
from PIL import Image, PngImagePlugin
from specimens import specimen

from shapedb.segmentation.interactive import Stroke, apply_stroke, filled
from shapedb.segmentation.masks import as_mask, iou

# On the canvas, which is 1,000 pixels wide.
SQUARE = {"tool": "trace", "points": [(249.5, 249.5), (749.5, 249.5), (749.5, 749.5), (249.5, 749.5)]}


def correct(api, shape_id, *strokes):
    return api.put(f"/api/shapes/{shape_id}/outline", json={"strokes": strokes}).raise_for_status().json()


def state(db):
    return [vars(record) for record in db.records()]


@pytest.fixture
def folder(tmp_path, rng):
    (tmp_path / "oak").mkdir()
    for name in "ab":
        Image.fromarray(specimen("oak", rng)[0]).save(tmp_path / f"oak/{name}.png")
    return tmp_path / "oak"


@pytest.mark.parametrize(
    ("tool", "wrong", "points"),
    [
        ("add", "half", [(290, 200)]),
        ("remove", "extra", [(350, 200)]),
        ("remove", "extra", [(325, 150), (325, 250)]),
        ("remove", "extra", [(320, 150), (399, 150), (399, 250), (320, 250), (320, 155)]),
    ],
)
def test_one_stroke_mends_a_mask(rng, tool, wrong, points):
    rows, columns = np.mgrid[:400, :400]
    truth, tag = np.hypot(rows - 200, columns - 200) < 120, (abs(rows - 200) < 30) & (abs(columns - 340) < 50)
    colours = np.where(
        truth[..., None], (70, 110, 45), np.where(tag[..., None] & (wrong == "extra"), (40, 70, 170), 210)
    )
    image = (colours + rng.normal(0, 5, colours.shape)).astype(np.uint8)
    mask = as_mask(truth & (columns < 220) if wrong == "half" else truth | tag)
    mended = apply_stroke(image, mask, Stroke(tool, np.array(points, float), 2, True), [])
    assert iou(mask > 0, truth) < 0.92 and iou(mended > 0, truth) > 0.985
    assert (mended[:, :150] == mask[:, :150]).all()
    brushed = apply_stroke(image, mask, Stroke(tool, np.array(points[:1], float), 5, False), [])
    assert np.count_nonzero(brushed != mask) < 110


def test_a_correction_outlasts_every_ingest_of_its_picture_and_can_be_undone(api, db, folder, cli, tmp_path):
    db.ingest(folder, label_from="folder")
    db.relabel(1, "by hand")
    before = state(db)
    changed = correct(api, 1, SQUARE)
    assert (changed["name"], changed["label"], changed["mask_confidence"]) == ("a.png", "by hand", 1)
    assert changed["area"] == pytest.approx(100**2, rel=0.005)
    assert complex(*[vars(next(db.records(ids=3)))[axis] for axis in "xy"]) == pytest.approx(99.5 - 99.5j, abs=0.1)
    corrected = state(db)
    cli("ingest", tmp_path / "shapes.db", folder, "--reread", "--prune")
    assert state(db) == corrected
    api.post(f"/api/undo/{changed['undo']}").raise_for_status()
    assert state(db) == before

    own = correct(api, 1, SQUARE)["id"]
    tags = PngImagePlugin.PngInfo()
    tags.add_text("Author", "someone")
    moved = folder.rename(tmp_path / "moved")
    db.ingest(moved, prune=True)
    Image.open(moved / "a.png").save(moved / "a.png", pnginfo=tags)
    for options in ({}, {"segmenter": "threshold"}, {"split": "objects"}, {"split": "none", "pixel_size": 0.5}):
        report = db.ingest(moved, prune=True, **options)
        [record] = (each for each in db.records() if each.name.startswith("a.png"))
        assert (record.id, record.label, record.mask_confidence) == (own, "by hand", 1), (options, report)
    assert (record.unit, record.area) == ("mm", pytest.approx(changed["area"] / 4))
    assert db.check().ok and api.get("/api/ids?only=reviewed").json()["ids"] == [own]

    Image.open(moved / "a.png").rotate(90).save(moved / "a.png")
    assert any("reviewed by hand was read anew" in warning for warning in db.ingest(moved).warnings)
    assert (len(db), api.get("/api/info").json()["reviewed"]) == (2, 0)


def test_in_a_split_picture_only_the_reviewed_objects_stay_as_they_are(api, db, tmp_path, rng):
    Image.fromarray(np.hstack([specimen(kind, rng)[0] for kind in ("oak", "fish", "maple")])).save(tmp_path / "a.png")
    db.ingest(tmp_path / "a.png", split="objects")
    canvas = api.get("/api/shapes/1/outline").json()
    points = np.array(canvas["path"][1:].partition("Z")[0].split(), np.float32).reshape(-1, 2)
    changed = correct(api, 1, {"tool": "trace", "points": cv2.convexHull(points)[:, 0].tolist()})
    assert correct(api, 2)["id"] == 2 and changed["metadata"]["bbox"][2:] == pytest.approx(
        [changed["width"], changed["height"]], abs=1
    )
    job = api.finished(api.post("/api/rereadings", json={"ids": [3], "reading": {"segmenter": "threshold"}}))
    assert [job["ingested"][count] for count in ("added", "replaced", "removed")] == [0, 1, 0]
    assert [each.id for each in db.records()] == [2, changed["id"], 5]


def test_teaching_from_a_correction_mends_the_next_picture_and_can_be_undone(api, db, tmp_path, rng):
    cases = [specimen("oak", rng, tagged=True) for _ in range(3)]
    for number, (image, _, _) in enumerate(cases):
        Image.fromarray(image).save(tmp_path / f"{number}.png")
    db.ingest(sorted(tmp_path.glob("*.png")))

    def overlap():
        rings = db.get(next(db.records(name="2.png")).id).outlines
        return iou(filled([np.c_[ring.real, -ring.imag] for ring in rings], (200, 200)) > 0, cases[2][1])

    assert "nothing to learn from" in api.finished(api.post("/api/segmenter"))["error"]
    for number in (0, 1):
        correct(api, number + 1, {"tool": "remove", "points": [[5 * each for each in cases[number][2]]], "radius": 3})
    taught = api.finished(api.post("/api/segmenter"))
    assert taught["taught"]["improved"] and overlap() < 0.85
    api.finished(api.post("/api/rereadings", json=api.get("/api/ids?only=unreviewed").json()))
    assert overlap() > 0.9
    forgotten = api.delete("/api/segmenter").json()
    assert [api.post(f"/api/undo/{each['undo']}").status_code for each in (taught, forgotten)] == [409, 204]
    assert db.info()["taught"] and api.post(f"/api/undo/{taught['undo']}").is_success and not db.info()["taught"]
