import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from figures import FLAG, blob, cloud, mask, save_outline, xy

from shapedb import InputError, Shape, ShapeDB, UsageError


def state(db):
    return {record.name: (record.id, record.label) for record in db.records()}


@pytest.fixture
def folder(tmp_path, rng):
    for name in ("oak/a-1.png", "oak/a-2.png", "elm/b-1.png"):
        save_outline(tmp_path / "in" / name, blob(rng))
    return tmp_path / "in"


def test_repeating_adds_nothing_from_any_starting_point(db, folder, tmp_path, monkeypatch):
    assert db.ingest(folder, label_from="folder").added == 3
    before = state(db)
    assert before == {"elm/b-1.png": (1, "elm"), "oak/a-1.png": (2, "oak"), "oak/a-2.png": (3, "oak")}
    monkeypatch.chdir(folder / "oak")
    (tmp_path / "link").symlink_to(folder)
    assert [db.ingest(paths).unchanged for paths in (".", ["a-1.png", ".."], tmp_path / "link")] == [2, 3, 3]
    assert db.ingest(folder.rename(tmp_path / "moved")).unchanged == 3
    assert state(db) == before


def test_a_changed_file_replaces_its_shape_and_a_broken_one_does_not(db, folder):
    db.ingest(folder, label_from="prefix")
    save_outline(folder / "oak/a-1.png", FLAG)
    (folder / "elm/b-1.png").write_bytes(b"\x89PNG broken")
    report = db.ingest(folder)
    assert (report.added, report.replaced, report.unchanged, len(report.errors)) == (0, 1, 1, 1)
    assert state(db) == {"elm/b-1.png": (1, "b"), "oak/a-2.png": (3, "a"), "oak/a-1.png": (4, "a")}
    assert [hit.id for hit in db.search(mask())] in ([4, 1, 3], [4, 3, 1])


def test_a_file_of_several_shapes_keeps_those_that_did_not_change(db, tmp_path, rng):
    file, (a, b, c, d) = tmp_path / "many.npz", (xy(cloud(rng, 9)) for _ in range(4))
    np.savez(file, a=a, b=b, c=c)
    db.ingest(file)
    np.savez(file, a=a, b=d)
    db.ingest(file)
    assert state(db) == {"many.npz#a": (1, None), "many.npz#b": (4, None)}
    db.remove(4)
    assert (db.ingest(file).added, state(db)["many.npz#b"]) == (1, (5, None))


def test_new_labels_apply_without_new_ids_and_own_edits_last(db, folder, tmp_path):
    db.ingest(folder)
    db.ingest(folder, label_from="folder")
    db.relabel(1, "ash")
    db.ingest(folder, label_from="folder")
    assert list(state(db).values()) == [(1, "ash"), (2, "oak"), (3, "oak")]
    manifest = folder / "labels.csv"
    manifest.write_text("My scans\nSpecies;File\nérable;oak\\a-1.png\nyew;b-1\n", encoding="utf-16")
    assert db.ingest(folder, manifest=manifest, label="other").errors == []
    assert list(state(db).values()) == [(1, "yew"), (2, "érable"), (3, "other")]


def test_walks_skip_clutter_and_survive_loops_and_odd_names(db, folder):
    for name in (".hidden.png", "._a-1.png", "__MACOSX/x.png", ".git/y.png", "Thumbs.db", "README.txt", "notes.doc"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("junk")
    (folder / "oak/loop").symlink_to(folder)
    (folder / "self.png").symlink_to(folder / "self.png")
    os.mkfifo(folder / "pipe.png")
    shutil.copy(folder / "oak/a-1.png", os.fsdecode(os.fsencode(folder) + b"/caf\xe9 #1'; DROP.PNG"))
    report = db.ingest(folder)
    assert (report.added, report.ignored) == (4, 1)
    assert [os.path.basename(line).split(":")[0] for line in report.errors] == ["pipe.png", "self.png"]  # noqa: PTH119
    assert db.ingest(folder).unchanged == 4


@pytest.mark.parametrize(
    "bad", [[], [[1, 1]], [[1, 1], [1, 1]], [[0, 0], [np.nan, 1]], np.zeros((9, 9)), [[1, 2], [3]], None, "no.png", {}]
)
def test_what_is_no_shape_is_refused(db, bad):
    with pytest.raises(InputError):
        db.add(bad)
    assert len(db) == 0


def test_add_many_streams_and_keeps_what_came_before_a_bad_item(db, rng):
    def shapes():
        yield from (Shape(cloud(rng, 5)) for _ in range(2500))
        assert len(db) > 0, "nothing was stored while the stream was still running"
        yield np.zeros((3, 2))

    with pytest.raises(InputError, match=r"item 2500: .*one distinct point"):
        db.add_many(shapes())
    assert len(db) == 2500


def test_metadata_and_text_come_back_as_given(db):
    text = "'; DROP TABLE shapes; -- <b>é\n"
    db.add(xy(FLAG), text, text, {text: [1, None], "size": np.float32(0.5)})
    [hit] = db.search(xy(FLAG), label=text, where={"size": 0.5})
    assert (hit.name, hit.label, hit.metadata) == (text, text, {text: [1, None], "size": 0.5})
    with pytest.raises(InputError, match="not JSON"):
        db.add(xy(FLAG), metadata={"bad": float("nan")})


def test_the_first_ingest_records_how_to_read_and_describing_is_fixed(tmp_path):
    np.savetxt(tmp_path / "flag.txt", xy(FLAG))
    with ShapeDB(tmp_path / "a.db", {"describe": {"samples": 100}}) as db:
        db.ingest(tmp_path / "flag.txt", outline=True)
    with ShapeDB(tmp_path / "a.db") as db:
        hit = db.search(tmp_path / "flag.txt")[0]
        assert (hit.method, hit.distance, db.settings["describe"]["samples"]) == ("refined", 0, 100)
    with pytest.raises(UsageError, match="samples = 100"):
        ShapeDB(tmp_path / "a.db", "paper")


@pytest.mark.oldest
def test_parallel_ingest_works_in_a_script_with_no_main_guard(stocked, samples, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import shapedb\nprint(shapedb.ShapeDB('p.db').ingest({str(samples)!r}, label_from='folder', jobs=2).added)"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("40\n", "")
    with ShapeDB(tmp_path / "p.db") as parallel, ShapeDB(stocked) as serial:
        for one, other in zip(parallel.records(), serial.records(), strict=True):
            # A kernel that was just compiled and one from the cache may round their sums differently.
            numbers = [key for key, value in vars(one).items() if isinstance(value, float)]
            assert vars(one) == vars(other) | {key: pytest.approx(vars(other)[key], rel=1e-12) for key in numbers}
