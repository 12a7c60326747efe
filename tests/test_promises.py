"""The two promises, against the released code itself, which is taken from the repository's history."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from figures import FLAG, blob, save_outline, save_scan

from shapedb import ShapeDB

ROOT = Path(__file__).parents[1]
RELEASE = "e36a5ae"
JSON = ("--format", "json")

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs Python with the release as its shapedb."""
    archive = shutil.which("git") and subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if not archive or archive.returncode:
        pytest.skip(f"this checkout does not have commit {RELEASE}")
    # One place for every run, since Numba's cache goes by the path.
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or tmp_path_factory.mktemp("release") / "x").parent / RELEASE
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def run(*arguments, cwd):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=cwd, env=environment | {"PYTHONPATH": str(folder)}, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout or "null")

    return run


def test_the_public_surface_only_grows(released, tmp_path):
    import surface

    before = set(released(surface.__file__, cwd=tmp_path))
    assert len(before) > 400 and "shapedb restore --force" not in before
    assert before - set(surface.facts()) == set()


_USE = """
import sys, shapedb
with shapedb.ShapeDB(sys.argv[1]) as db:
    db.ingest("in", label_from="folder")
    db.ingest("in/trays/scan.png", split="objects", label_from="folder")
    db.ingest("in/oak/1.png", polarity="dark", threshold=0.35, label_from="folder")
    db.ingest("in/oak/2.png", polarity="dark", label_from="folder")
    for record in db.records():
        if "scan" in record.name or "2" in record.name:
            db.relabel(record.id, f"mine {record.id}")
"""


@pytest.fixture
def files(tmp_path, rng):
    for number in range(1, 5):
        save_outline(tmp_path / f"in/oak/{number}.png", blob(rng))
    save_scan(tmp_path / "in/trays/scan.png", {(100, 200): blob(rng), (300, 300): blob(rng)})
    return tmp_path / "in"


def holds(new, old):
    """Whether JSON has all the keys, texts and whole numbers of older JSON. Keys may be added."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return isinstance(new, float) if isinstance(old, float) else new == old


@pytest.mark.parametrize("store", ["sqlite", "postgres"])
def test_a_released_database_is_whole_and_safe_to_ingest_into(released, files, tmp_path, cli, request, store):
    place = request.getfixturevalue("new_postgres")() if store == "postgres" else str(tmp_path / "a.db")
    released("-c", _USE, place, cwd=tmp_path)
    commands = [("list", place), ("query", place, "in/oak/3.png", "-k", 1), ("check", place)]
    before = [released("-m", "shapedb", *command, *JSON, cwd=tmp_path) for command in commands]
    with ShapeDB(place, readonly=True) as reader:
        assert reader.search(files / "oak/3.png", 1)[0].distance < 2e-3
        assert released("-m", "shapedb", *commands[0], *JSON, cwd=tmp_path) == before[0]
        assert all(holds(cli(*command, *JSON).json, old) for command, old in zip(commands, before, strict=True))
        records = list(reader.records())
        assert [{key: vars(record)[key] for key in before[0][0]} for record in records] == before[0]
        with ShapeDB(place) as db:
            assert (db.ingest(files / "trays").unchanged, db.ingest(files / "oak/1.png").unchanged) == (2, 1)
            (files / "oak/2.png").rename(files / "oak/two.png")
            report = db.ingest(files, label_from="folder")
            assert (report.unchanged, report.moved, db.ingest(files, reread=True).unchanged) == (6, 1, 6)
            assert [(r.id, r.label) for r in db.records()] == [(r.id, r.label) for r in records]
            added = db.add(FLAG)
        assert reader.search(np.array(FLAG), 1, method="pm")[0].id == added


def test_a_changed_scan_in_a_released_database_stays_split(released, files, tmp_path):
    released("-c", _USE, "a.db", cwd=tmp_path)
    with (files / "trays/scan.png").open("ab") as file:
        file.write(b"saved again")
    with ShapeDB(tmp_path / "a.db") as db:
        before = list(db.records())
        assert db.ingest(files, label_from="folder").unchanged == 6
        assert [(r.id, r.name, r.label) for r in db.records()] == [(r.id, r.name, r.label) for r in before]
