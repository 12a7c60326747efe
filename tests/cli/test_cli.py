import csv
import io
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import typer
from figures import FLAG, mask, polygon, save_outline, xy
from PIL import Image

import shapedb
from shapedb import ShapeDB
from shapedb.cli import app
from shapedb.config import Settings
from shapedb.moments import pm_distance

ROOT = Path(__file__).parents[2]
JSON = ("--format", "json")


@pytest.mark.oldest
def test_the_main_job(cli, samples, tmp_path):
    query = samples / "key/key-2.png"
    Image.open(query).rotate(90).save(tmp_path / "q.png")
    assert cli("ingest", "s.db", samples, "--label-from", "prefix", *JSON).json["added"] == 40
    assert cli("info", f"sqlite:///{tmp_path}/s.db", *JSON).json["shapes"] == 40
    [answer] = cli("query", "s.db", "q.png", "-k", 3, "--plot", "hits.png", *JSON).json
    best = answer["hits"][0]
    assert (answer["query"], answer["method"], len(answer["hits"])) == ("q.png", "refined", 3)
    assert (best["name"], best["label"], best["mirrored"]) == ("key/key-2.png", "key", False)
    assert (best["angle"], best["scale"]) == pytest.approx((90, 1), abs=0.05)
    assert np.ptp(Image.open(tmp_path / "hits.png").convert("L")) > 200
    answers = cli("classify", "s.db", "q.png", tmp_path / "hits.png", "--max-distance", 0.05, *JSON).json
    assert [(each["label"], each["unknown"]) for each in answers] == [("key", False), (None, True)]
    assert cli("remove", "s.db", 1, "key/key-2.png", "nothing", *JSON, status=1).json == {"removed": 2, "shapes": 38}
    assert len(cli("list", "s.db", "--label", "key", *JSON).json) == 4
    assert cli("check", "s.db", *JSON).json["ok"]
    assert "copied 38" in cli("backup", "s.db", "b.db").stderr
    cli("ingest", "b.db", "q.png", shutil.copy(query, tmp_path))
    assert [shape["name"] for shape in cli("duplicates", "b.db", *JSON).json[0]["shapes"]] == ["q.png", "key-2.png"]


def test_a_bad_file_is_named_and_the_rest_go_in(cli, tmp_path):
    save_outline(tmp_path / "in/good.png", FLAG)
    (tmp_path / "in/bad.txt").write_text("1 1\n1 1\n")
    done = cli("ingest", "s.db", "in", *JSON, status=1)
    assert (done.json["added"], done.stderr) == (1, "error: in/bad.txt: there is only one distinct point\n")
    assert len(cli("query", "s.db", "in", *JSON, status=1).json) == 1


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("info new.db", 1, "no such database"),
        ("ingest new.db nowhere", 1, "nowhere: no such file"),
        ("ingest new.db . --config bad.toml", 2, "bad.toml: [describe] unknown key 'smaples'"),
        ("ingest new.db . --label a --label-from folder", 2, "not both"),
        ("ingest new.db . --threshold 128", 2, "between 0 and 1"),
        ("query new.db a.png -k 0", 2, "-k"),
        ("remove new.db", 2, "give either"),
    ],
)
def test_mistakes_create_nothing(cli, tmp_path, arguments, status, message):
    (tmp_path / "bad.toml").write_text("[describe]\nsmaples = 9")
    done = cli(*arguments.split(), status=status)
    assert (message in done.stderr, done.stdout, list(tmp_path.glob("*.db*"))) == (True, "", [])


def test_text_stays_text(cli, db, tmp_path):
    name, label = "=cmd()\x1b[2J,[red]", "<script>$\\bad$"
    db.add_many([shapedb.Shape(FLAG, name=name, label=label), shapedb.Shape(FLAG[:7], label="b")])
    np.save(tmp_path / "q.npy", FLAG)
    table = cli("query", "shapes.db", "q.npy", "--plot", "p.png").stdout
    assert "\x1b" not in table and "=cmd()\\x1b[2J,[red]" in table
    cli("export", "shapes.db", "all.csv")
    for text in (cli("list", "shapes.db", "--format", "csv").stdout, (tmp_path / "all.csv").read_text()):
        assert next(csv.DictReader(io.StringIO(text)))["name"].startswith("'=cmd()")
    cli("evaluate", "shapes.db", "--report", "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and page.count("<svg") == 4


def test_exported_descriptors_give_the_searchs_distances(db, tmp_path):
    db.add_many([FLAG, shapedb.Shape(outlines=[FLAG])])
    db.export(tmp_path / "a.npz")
    db.export(tmp_path / "a.csv")
    arrays, rows = (np.load(tmp_path / "a.npz"), list(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text()))))
    assert arrays["k_b"].tolist() == [7, 55] and float(rows[1]["pm2_im"]) == arrays["pm"][1, 2].imag
    assert pm_distance(*arrays["pm"]) == pytest.approx(db.search(FLAG)[1].distance)
    assert np.linalg.norm(np.subtract(*arrays["fast"])) == pytest.approx(db.search(FLAG, method="fast")[1].distance)


@pytest.mark.oldest
def test_compare_normalize_and_show(cli, tmp_path):
    Image.fromarray(mask()).save(tmp_path / "a.png")
    Image.fromarray(mask()).rotate(50, expand=True).save(tmp_path / "b.png")
    assert cli("compare", "b.png", "a.png", *JSON).json["angle"] == pytest.approx(50, abs=0.5)
    angles = [cli("normalize", name, *JSON).json["angle"] for name in ("a.png", "b.png")]
    assert (angles[1] - angles[0]) % 360 == pytest.approx(50, abs=1)
    assert [shapedb.normalize(tmp_path / f"{name}.upright.png").angle for name in "ab"] == pytest.approx(
        [0, 0], abs=1.5
    )
    np.savetxt(tmp_path / "five.txt", xy(3 * polygon(5) * np.exp(0.2j) + 9))
    assert cli("normalize", "five.txt", "-o", "u.csv", *JSON).json["fold"] == 5
    assert (np.loadtxt(tmp_path / "u.csv", delimiter=",") @ [1, 1j]) ** 5 == pytest.approx(np.ones(5))
    glow = np.exp(-(np.hypot(*np.indices((99, 99)) - 49) ** 2) / 300)
    Image.fromarray((255 * glow).astype(np.uint8)).save(tmp_path / "glow.png")
    assert "radial" in cli("normalize", "glow.png", "--mode", "grey").stderr
    cli("show", "b.png")
    assert Image.open(tmp_path / "b.show.png").width > 900


def test_the_demo_names_its_unseen_shapes(cli):
    named = re.findall(r"unseen/(\w+)/\S+ +(?:refined +)?([a-z]+) ", cli("demo").stdout)
    assert len(named) == 8 and all(truth == answer for truth, answer in named)


def test_help_imports_nothing_heavy():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "shapedb", "--help"], capture_output=True, text=True
    )
    assert "ingest" in imports.stdout and not re.search(
        r"\| +(numpy|numba|faiss|sqlalchemy|PIL)$", imports.stderr, re.M
    )


def test_the_docs_cover_every_command_flag_and_public_name():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    for name, command in typer.main.get_command(app).commands.items():
        assert f"shapedb {name}" in manual and f"Example: shapedb {name}" in command.help
        assert [each.opts for each in command.params if each.opts[0][0] == "-" and each.opts[0] not in manual] == []
    public = [*shapedb.__all__, *(name for name in dir(ShapeDB) if name[0] != "_"), *shapedb.moments.__all__]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", manual)] == []


def test_the_default_file_holds_the_defaults():
    written = tomllib.loads((ROOT / "configs/default.toml").read_text())
    assert written == {
        name: {k: v for k, v in table.items() if v is not None} for name, table in asdict(Settings()).items()
    }
