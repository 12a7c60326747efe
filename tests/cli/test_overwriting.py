"""No output replaces an input, a database or someone else's picture, unless it is forced to."""

import shutil

import numpy as np
import pytest
from figures import FLAG, save_outline, xy
from matplotlib.figure import Figure

import shapedb
from shapedb import ShapeDB, UsageError
from shapedb.pictures.figures import save
from shapedb.pictures.upright import write_upright
from shapedb.support.overwriting import check_output


@pytest.mark.parametrize(
    ("command", "victim", "kind"),
    [
        ("query shapes.db --plot a.jpg b.jpg", "a.jpg", "did not draw"),
        ("query shapes.db . --plot a.jpg", "a.jpg", "an input"),
        ("show b.jpg -o a.jpg", "a.jpg", "did not draw"),
        ("normalize flag.csv -o link.csv", "flag.csv", "an input"),
        ("normalize b.jpg -o other.csv", "other.csv", "a database"),
        ("export shapes.db flag.csv", "flag.csv", "an input"),
        ("evaluate shapes.db --report report.html", "report.html", "a database"),
        ("experiment -o .", "report.html", "a database"),
        ("demo .", "shapes.db", "other shapes"),
    ],
)
def test_what_is_precious_is_kept(cli, tmp_path, command, victim, kind):
    for name in "ab":
        save_outline(tmp_path / f"{name}.jpg", FLAG)
    np.savetxt(tmp_path / "flag.csv", xy(FLAG), delimiter=",")
    (tmp_path / "link.csv").symlink_to("flag.csv")
    with ShapeDB(tmp_path / "shapes.db") as db:
        db.ingest(tmp_path / "flag.csv")
    for name in ("other.csv", "report.html"):
        shutil.copy(tmp_path / "shapes.db", tmp_path / name)
    before = (tmp_path / victim).read_bytes()
    message = cli(*command.split(), status=2).stderr
    assert (kind in message, "--force" in message, (tmp_path / victim).read_bytes()) == (True, True, before)


def test_force_overwrites_all_but_the_database_in_use(cli, stocked, tmp_path):
    before = save_outline(tmp_path / "a.png", FLAG).read_bytes()
    cli("query", stocked, "a.png", "--plot", "a.png", "--force")
    assert (tmp_path / "a.png").read_bytes() != before
    with ShapeDB(tmp_path / "db.csv") as db, pytest.raises(UsageError, match="database itself"):
        db.export(tmp_path / "db.csv", force=True)


def test_each_kind_of_picture_that_we_draw_can_be_drawn_again(tmp_path):
    for suffix in ("png", "svg", "pdf", "jpg"):
        save(Figure(), tmp_path / f"plot.{suffix}")
    for suffix in ("png", "tif", "bmp", "jpg"):
        write_upright(shapedb.normalize(FLAG, outline=True), None, tmp_path / f"upright.{suffix}")
        assert len(shapedb.read(tmp_path / f"upright.{suffix}")[0].outlines) == 1
    for file in tmp_path.iterdir():
        check_output(file, [], force=False)
        file.write_bytes(file.read_bytes().replace(b"shapedb", b"someone"))
        with pytest.raises(UsageError, match="did not draw"):
            check_output(file, [], force=False)
