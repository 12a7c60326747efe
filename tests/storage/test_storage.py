"""The file, its format and its index files."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from figures import FLAG, cloud
from sqlalchemy import create_engine

from shapedb import Shape, ShapeDB, StorageError
from shapedb.storage import schema

FIXTURES = Path(__file__).parents[1] / "formats"


def sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def test_the_migrations_give_the_schema(stocked):
    engine = create_engine(f"sqlite:///{stocked}")
    with engine.connect() as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, schema.tables) == []
        assert context.get_current_revision() == schema.FORMAT
    engine.dispose()
    assert schema.ShapeRow._fields == tuple(schema.shapes.c.keys())
    assert {"0001", "0004", schema.FORMAT} <= {path.stem for path in FIXTURES.glob("*.sqlite")}


@pytest.mark.oldest
@pytest.mark.parametrize("kept", sorted(FIXTURES.glob("*.sqlite")), ids=lambda path: path.stem)
def test_a_database_of_each_released_format_gives_its_answers(kept, tmp_path):
    answers = json.loads(kept.with_suffix(".json").read_text())
    with ShapeDB(shutil.copy(kept, tmp_path), create=False) as db:
        assert db.check().ok
        for record, expected in zip(db.records(), answers["records"], strict=True):
            assert expected.items() <= asdict(record).items()
        for search in answers["searches"]:
            hits = db.search(Shape(**search["query"]), 3, method=search["method"])
            best, expected = hits[0], search["hits"][0]
            assert (best.id, best.mirrored) == (expected["id"], expected["mirrored"])
            assert (best.scale, best.angle) == (
                pytest.approx(expected["scale"]),
                pytest.approx(expected["angle"], abs=0.5),
            )
            distances = [hit["distance"] for hit in search["hits"]]
            if search["method"] == "pm" or kept.stem != "0001":
                assert [hit.id for hit in hits] == [hit["id"] for hit in search["hits"]]
                assert [hit.distance for hit in hits] == pytest.approx(distances, abs=2e-3)
            elif "outlines" in search["query"]:  # Look-alike methods improve, but keep their scale.
                assert [hit.distance for hit in hits] == pytest.approx(distances, rel=0.1)
        assert db.add(FLAG) == answers["next_id"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("my thesis\n" * 99), "not a shapedb database"),
        (lambda path: (path.unlink(), sql(path, "CREATE TABLE shapes (a)")), "not a shapedb database"),
        (lambda path: sql(path, "DROP TABLE collection"), "not a shapedb database"),
        (lambda path: sql(path, "UPDATE alembic_version SET version_num = '9999'"), "newer shapedb"),
    ],
)
def test_what_is_not_ours_is_refused_untouched(stocked, spoil, cause):
    spoil(stocked)
    before = stocked.read_bytes(), sorted(stocked.parent.iterdir())
    with pytest.raises(StorageError, match=cause):
        ShapeDB(stocked)
    assert (stocked.read_bytes(), sorted(stocked.parent.iterdir())) == before


@pytest.mark.parametrize("fault", ["missing", "cut", "flipped", "foreign", "swapped", "restored"])
@pytest.mark.parametrize("noticer", ["search", "check"])
def test_a_wrong_index_is_rebuilt(stocked, tmp_path, rng, fault, noticer):
    index, points = Path(f"{stocked}.pm.faiss"), cloud(rng, 9)
    content = index.read_bytes()
    if fault == "missing":
        index.unlink()
    elif fault in ("cut", "flipped"):
        index.write_bytes(content[:900] + (bytes(8) + content[908:]) * (fault == "flipped"))
    elif fault == "swapped":
        shutil.copy(f"{stocked}.fast.faiss", index)
    else:
        other = tmp_path / "other.db" if fault == "foreign" else shutil.copy(stocked, tmp_path / "other.db")
        with ShapeDB(other) as elsewhere:
            elsewhere.add_many(cloud(rng, 9) for _ in range(300))
        shutil.copy(f"{other}.pm.faiss", index)
    with ShapeDB(stocked) as db:
        if noticer == "check":
            assert len(db.check().repaired) == (fault != "missing")
        db.add(points)
        assert [hit.id for hit in db.search(points, 2)] == [hit.id for hit in db.search(points, 99)[:2]]
        assert (db.search(points, 1)[0].id, len(db.search(points, 99)), db.check().repaired) == (41, 41, [])


def test_a_small_change_does_not_rewrite_the_index(stocked):
    files = sorted(stocked.parent.glob("*.faiss"))
    before = [(file.stat().st_ino, file.read_bytes()) for file in files]
    with ShapeDB(stocked) as db:
        db.remove(2)
        db.add(FLAG)
    with ShapeDB(stocked) as db:
        assert {hit.id for hit in db.search(FLAG, 99, method="fast")} == set(range(1, 42)) - {2}
    assert len(files) == 2 and [(file.stat().st_ino, file.read_bytes()) for file in files] == before


def test_check_finds_damaged_shapes_and_repair_lets_ingest_restore_them(stocked, samples):
    sql(stocked, """
        UPDATE moments SET data = zeroblob(880) WHERE id = 1; DELETE FROM features WHERE id = 2;
        UPDATE geometries SET data = x'00' WHERE id = 3; DELETE FROM shapes WHERE id = 4;
    """)  # fmt: skip
    with ShapeDB(stocked) as db:
        with pytest.raises(StorageError, match="check --repair"):
            db.get(3)
        assert (len(db.check().problems), len(db.check(repair=True).repaired), len(db)) == (4, 4, 36)
        assert (db.ingest(samples).added, len(db.search(FLAG, 99)), db.check().ok) == (4, 40, True)


def test_the_paper_settings_take_under_a_kilobyte_a_shape(tmp_path, samples):
    with ShapeDB(tmp_path / "a.db", "paper") as db:
        count = db.ingest(samples).added
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection:
        [(stored,)] = connection.execute(
            "SELECT sum(length(data)) FROM (SELECT * FROM moments UNION SELECT * FROM features)"
        )
    assert 55 * 16 < (stored + sum(file.stat().st_size for file in tmp_path.glob("*.faiss"))) / count <= 1000


@pytest.mark.oldest
@pytest.mark.parametrize("protected", [False, True])
def test_an_old_format_that_may_not_be_changed_is_searched_untouched(tmp_path, monkeypatch, protected):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    path = Path(shutil.copy(FIXTURES / "0001.sqlite", tmp_path))
    path.chmod(0o444 if protected else 0o644)
    with ShapeDB(path, readonly=not protected) as db:
        assert (len(db.search(FLAG, 99, method="refined")), db.backup(tmp_path / "b.db")) == (18, 18)
    assert path.read_bytes() == (FIXTURES / "0001.sqlite").read_bytes()


def test_an_upgrade_shows_its_progress_and_hides_no_damage(tmp_path):
    path, steps = shutil.copy(FIXTURES / "0001.sqlite", tmp_path), []
    sql(path, "UPDATE moments SET data = zeroblob(880) WHERE id = 1; UPDATE geometries SET data = x'00' WHERE id = 2")
    with ShapeDB(path, progress=lambda *step: steps.append(step)) as db:
        assert (steps[0], steps[-1], len(list(db.records()))) == ((0, 18), (18, 18), 18)
        assert (len(db.check(repair=True).repaired), len(db.search(FLAG, 99, method="refined"))) == (2, 16)


def test_names_are_found_through_an_index(stocked):
    with closing(sqlite3.connect(stocked)) as connection:
        [plan] = connection.execute("EXPLAIN QUERY PLAN SELECT id FROM shapes WHERE name = 'a' ORDER BY id")
    assert "ix_shapes_name" in plan[-1]


def test_a_backup_never_overwrites(stocked):
    with ShapeDB(stocked) as db, pytest.raises(StorageError, match="the database itself"):
        db.backup(stocked)
    (other := stocked.with_name("other.db")).write_text("notes")
    with ShapeDB(stocked) as db, pytest.raises(StorageError, match="exists already"):
        db.backup(other)
    assert other.read_text() == "notes"


def test_the_log_of_a_deleted_database_does_not_reach_a_new_one(stocked, tmp_path):
    with ShapeDB(stocked) as db:
        db.add(FLAG)
        shutil.copy(f"{stocked}-wal", tmp_path / "new.db-wal")
    with ShapeDB(tmp_path / "new.db") as db:
        assert (len(db), db.check().ok) == (0, True)


def test_a_file_that_is_cut_short_is_refused_unchanged(stocked):
    stocked.write_bytes(remains := stocked.read_bytes()[:20000])
    with pytest.raises(StorageError, match="restore a backup"):
        ShapeDB(stocked)
    assert stocked.read_bytes() == remains
