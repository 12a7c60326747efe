"""Ingesting again loses nothing, and each label stays with its shape."""

import shutil

import numpy as np
import pytest
from figures import FLAG, blob, mask, save_outline, save_scan
from PIL import Image

from shapedb import ShapeDB

A, B, C, D = (blob(np.random.default_rng(seed)) for seed in range(4))


def state(db):
    return {record.name: (record.id, record.label) for record in db.records()}


def counts(report):
    assert report.errors == []
    return report.added, report.replaced, report.unchanged, report.removed


@pytest.fixture
def scan(db, tmp_path):
    """Three objects, split and labelled by hand."""
    path = save_scan(tmp_path / "in/scan.png", {(100, 200): A, (300, 300): B, (150, 420): C})
    db.ingest(path.parent, split="objects", label="tray")
    for shape_id, label in enumerate("abc", 1):
        db.relabel(shape_id, label)
    return path


def test_a_file_remembers_its_options(db, scan):
    picture = save_outline(scan.with_name("flag.png"), FLAG)
    db.ingest(picture)
    db.relabel(4, "flag")
    assert counts(db.ingest(picture, polarity="dark")) == (0, 1, 0, 0)
    before = state(db)
    assert before["flag.png"] == (5, "flag")
    assert counts(db.ingest(scan.parent)) == counts(db.ingest(scan.parent, reread=True)) == (0, 0, 4, 0)
    assert state(db) == before
    assert counts(db.ingest(picture, forget_options=True)) == (0, 1, 0, 0)


def test_shapes_that_go_are_counted_and_their_labels_return_with_them(db, scan):
    report = db.ingest(scan, split="none")
    assert (counts(report), len(report.warnings), state(db)) == ((1, 0, 0, 3), 3, {"scan.png": (4, None)})
    assert counts(db.ingest(scan, split="objects")) == (3, 0, 0, 1)
    assert [label for _, label in state(db).values()] == ["a", "b", "c"]


@pytest.mark.parametrize("change", ["none", "shift", "noise", "half turn"])
def test_labels_stay_on_their_objects_when_one_is_added(db, scan, rng, change):
    save_scan(scan, {(300, 80): D, (100, 200): A, (300, 300): B, (150, 420): C})
    pixels = np.array(Image.open(scan))
    edits = {
        "none": pixels,
        "shift": np.pad(pixels, ((33, 0), (71, 0))),
        "noise": (0.7 * pixels + rng.uniform(0, 60, pixels.shape)).astype(np.uint8),
        "half turn": pixels[::-1, ::-1],
    }
    Image.fromarray(edits[change]).save(scan)
    report = db.ingest(scan)
    labels = [label for _, (_, label) in sorted(state(db).items())]
    assert labels == (["c", "b", "a", None] if change == "half turn" else [None, "a", "b", "c"])
    assert (report.added, report.removed, report.unchanged + report.replaced) == (1, 0, 3)
    assert change != "none" or state(db)["scan.png#2"] == (1, "a")


def test_identical_objects_are_told_apart_by_their_places(db, tmp_path):
    places = [(100, 150), (300, 220), (120, 400)]
    db.ingest(save_scan(tmp_path / "nuts.png", dict.fromkeys(places, A)), split="objects")
    for shape_id in (1, 2, 3):
        db.relabel(shape_id, str(shape_id))
    db.ingest(save_scan(tmp_path / "nuts.png", {(x + 9, y + 20): A for x, y in [(280, 50), *places]}))
    assert [label for _, (_, label) in sorted(state(db).items())] == [None, "1", "2", "3"]


def test_an_old_manifest_does_not_label_the_object_that_took_a_number(db, tmp_path):
    (manifest := tmp_path / "labels.csv").write_text("file,label\nscan.png#1,a\nscan.png#2,b\n")
    db.ingest(save_scan(tmp_path / "scan.png", {(100, 200): A, (300, 300): B}), split="objects", manifest=manifest)
    db.ingest(save_scan(tmp_path / "scan.png", {(300, 80): D, (100, 200): A, (300, 300): B}), manifest=manifest)
    assert state(db) == {"scan.png#1": (3, None), "scan.png#2": (1, "a"), "scan.png#3": (2, "b")}


def test_removing_a_shape_leaves_its_siblings_labels(db, scan):
    db.remove(2)
    assert counts(db.ingest(scan, label="tray")) == (1, 0, 2, 0)
    assert state(db) == {"scan.png#1": (1, "a"), "scan.png#2": (4, "tray"), "scan.png#3": (3, "c")}


def test_a_new_picture_does_not_inherit_but_a_retouched_one_does(db, tmp_path):
    db.ingest(path := save_outline(tmp_path / "1.png", FLAG))
    db.relabel(1, "flag")
    Image.fromarray(mask()).convert("L").resize((400, 400)).rotate(30, expand=True).save(path)
    assert (db.ingest(path).warnings, state(db)) == ([], {"1.png": (2, "flag")})
    [warning] = db.ingest(save_outline(path, A)).warnings
    assert ("'flag'" in warning, state(db)) == (True, {"1.png": (3, None)})


@pytest.mark.oldest
def test_moved_files_keep_their_ids_and_hand_labels(db, tmp_path):
    root = tmp_path / "in"
    for name, outline in {"oak/1.png": A, "oak/2.png": B, "elm/1.png": C, "elm/copy.png": A}.items():
        save_outline(root / name, outline)
    db.ingest(root, label_from="folder")
    db.relabel(4, "ash")
    (root / "oak").rename(root / "quercus")
    (root / "elm/copy.png").rename(root / "elm/twin.png")
    report = db.ingest(root, label_from="folder")
    expected = {"elm/1.png": (1, "elm"), "elm/twin.png": (2, "elm"), "quercus/1.png": (3, "quercus")}
    assert (counts(report), report.moved, state(db)) == ((0, 0, 4, 0), 3, expected | {"quercus/2.png": (4, "ash")})
    (tmp_path / "parent").mkdir()
    root = root.rename(tmp_path / "parent/in")
    for old, new in (("2", "3"), ("1", "2"), ("3", "1")):
        (root / f"quercus/{old}.png").rename(root / f"quercus/{new}.png")
    assert counts(db.ingest(root.parent)) == (0, 0, 4, 0)
    assert [label for name, (_, label) in state(db).items() if name.endswith("quercus/1.png")] == ["ash"]


def test_a_copy_is_no_move(db, tmp_path):
    db.ingest(save_outline(tmp_path / "a.png", A))
    assert counts(db.ingest(shutil.copy(tmp_path / "a.png", tmp_path / "b.png"))) == (1, 0, 0, 0)


def test_remove_refuses_a_name_that_two_files_have(cli, db, tmp_path):
    for folder, outline in (("oak", A), ("elm", B)):
        db.ingest(save_outline(tmp_path / folder / "1.png", outline))
    assert "give their ids: 1, 2" in cli("remove", "shapes.db", "1.png", status=1).stderr
    assert len(db) == 2


@pytest.mark.xdist_group("services")
def test_two_machines_with_one_path_keep_their_own_shapes(new_postgres, tmp_path, monkeypatch):
    def ingest_on(machine, outline):
        monkeypatch.setenv("SHAPEDB_MACHINE", machine)
        return counts(db.ingest(save_outline(tmp_path / "1.png", outline)))

    with ShapeDB(new_postgres()) as db:
        assert [ingest_on("north", A), ingest_on("south", B)] == [(1, 0, 0, 0)] * 2
        assert [ingest_on("north", A), ingest_on("south", B), ingest_on("shared disk", B)] == [(0, 0, 1, 0)] * 3
        assert (ingest_on("south", C), [record.id for record in db.records()]) == ((0, 1, 0, 0), [1, 3])


def test_a_manifests_other_columns_are_metadata_that_lasts(db, tmp_path):
    (manifest := tmp_path / "labels.csv").write_text("file,label,tray\na.png,oak,2\n")
    db.ingest(path := save_outline(tmp_path / "a.png", A), manifest=manifest)
    db.relabel(1, "ash")
    manifest.write_text("file,label,tray\na.png,oak,3\n")
    db.ingest(path, manifest=manifest)
    db.ingest(path, reread=True)
    assert [(record.id, record.label, record.metadata) for record in db.records()] == [(1, "ash", {"tray": 3})]


def test_doubts_are_reported_and_printed_once_a_kind(cli, db, tmp_path, caplog):
    for name, outline in (("a", A), ("b", B)):
        save_outline(tmp_path / f"in/{name}.png", outline)
    (tmp_path / "in/notes.doc").touch()
    done = cli("ingest", "s.db", "in", "--layer", "CUT", "--format", "json")
    assert len(done.json["warnings"]) == 3
    passed_over, ignored = done.stderr.splitlines()
    assert ".doc (1)" in passed_over and ignored.startswith("warning: in/a.png: --layer") and "2 like this" in ignored
    assert "warning: in/a.png: --outline" in cli("classify", "s.db", "in/a.png", "--outline", status=1).stderr
    db.search(tmp_path / "in/a.png", outline=True)
    assert "--outline does not apply" in caplog.text
