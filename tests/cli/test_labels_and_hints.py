"""Listing and changing labels, limiting a search, and what a slip of the hand is told."""

import shutil

import pytest
from figures import FLAG, save_outline

from shapedb import ShapeDB, UsageError

JSON = ("--format", "json")


def test_labels_are_listed_changed_and_renamed(cli, db):
    for name, label in (("a", "oak"), ("b", "oak"), ("twin", "elm"), ("twin", "elm"), ("c", None)):
        db.add(FLAG, name, label)
    listed = cli("labels", "shapes.db", *JSON)
    assert listed.json == [{"label": "elm", "shapes": 2}, {"label": "oak", "shapes": 2}] and "1 of 5" in listed.stderr
    done = cli("relabel", "shapes.db", 1, "c", "twin", 99, "--to", "ash", *JSON, status=1)
    assert done.json == {"relabelled": 2, "label": "ash"}
    assert "give their ids: 3, 4" in done.stderr and "99: no shape" in done.stderr
    assert "did you mean 'elm'?" in cli("relabel", "shapes.db", "--label", "Elm", "--to", "x", status=1).stderr
    cli("relabel", "shapes.db", "--label", "elm", "--to", "ulmus")
    cli("relabel", "shapes.db", "b", "--to", "")
    cli("relabel", "shapes.db", 1, "--label", "ash", "--to", "x", status=2)
    assert [record.label for record in db.records()] == ["ash", None, "ulmus", "ulmus", "ash"]


def test_max_distance_keeps_exactly_the_nearer_hits(cli, stocked, samples, tmp_path):
    query = samples / "key/key-2.png"
    with ShapeDB(stocked) as db:
        for method in ("pm", "fast", "refined"):
            hits = db.search(query, method=method)
            reach = (hits[2].distance + hits[3].distance) / 2
            assert db.search(query, method=method, max_distance=reach) == hits[:3]
        with pytest.raises(UsageError, match="max_distance"):
            db.search(query, max_distance=float("nan"))
    [answer] = cli("query", stocked, query, "--max-distance", reach, *JSON).json
    assert [hit["id"] for hit in answer["hits"]] == [hit.id for hit in hits[:3]]
    stranger = save_outline(tmp_path / "flag.png", FLAG).name
    assert "flag.png: no hit within" in cli("query", stocked, stranger, "--max-distance", 1e-6).stderr


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("query a.png --label quercus", "did you mean 'Quercus robur'?"),
        ("list --label zzz", "the labels are 'Quercus robur', 'elm'"),
        ("classify a.png --where trya=1", "trya: no shape has this metadata key; did you mean 'tray'?"),
        ("list --where tray=12", "did you mean '\"12\"'"),
        ("list --where tray=1 --label elm", "no shape passes them all"),
    ],
)
def test_a_filter_that_matches_nothing_gets_a_hint(cli, db, tmp_path, command, hint):
    db.add(FLAG, label="Quercus robur", metadata={"tray": 1})
    db.add(FLAG, label="elm", metadata={"tray": "12"})
    save_outline(tmp_path / "a.png", FLAG)
    name, *rest = command.split()
    assert hint in cli(name, "shapes.db", *rest, status=int(name == "classify")).stderr


def test_an_empty_database_gets_a_hint_and_a_match_gets_none(cli, db, tmp_path):
    save_outline(tmp_path / "a.png", FLAG)
    done = cli("query", "shapes.db", "a.png", *JSON)
    assert done.json[0]["hits"] == [] and "the database is empty" in done.stderr
    db.add(FLAG, label="oak", metadata={"tray": 1})
    assert cli("list", "shapes.db", "--label", "oak", "--where", "tray=1").stderr == ""


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("query a.png old.db", "query old.db a.png"),
        ("classify scans old.db", "classify old.db scans"),
        ("ingest scans new.db", "ingest new.db scans"),
        ("ingest mistyped old.db", "ingest old.db mistyped"),
        ("ingest gone.png a.png old.db", "ingest old.db gone.png a.png"),
        ("ingest a.png scans", "ingest DB a.png scans"),
        ("ingest scans postgresql://ana:sesame@127.0.0.1/x", "ingest DB scans"),
        ("export out.csv old.db", "export old.db out.csv"),
        ("evaluate scans", "evaluate DB"),
    ],
)
def test_swapped_arguments_get_a_hint_and_change_nothing(cli, stocked, tmp_path, given, meant):
    shutil.copy(stocked, tmp_path / "old.db")
    shutil.copy(save_outline(tmp_path / "scans/a.png", FLAG), tmp_path)

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = files()
    assert cli(*given.split(), status=2).stderr.endswith(f"comes first: shapedb {meant}\n")
    assert files() == before


def test_a_database_may_have_any_name(cli, stocked, tmp_path):
    save_outline(tmp_path / "a.png", FLAG)
    assert cli("ingest", "mine", "a.png", stocked, *JSON, status=1).json["added"] == 1
    assert cli("info", shutil.copy(stocked, tmp_path / "odd.csv"), *JSON).json["shapes"] == 40
