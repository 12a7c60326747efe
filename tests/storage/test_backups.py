import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from figures import FLAG, cloud

from shapedb import ShapeDB, StorageError, UsageError


@contextmanager
def room_for(size):
    """No file of this process can grow past `size`."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def records(path):
    with ShapeDB(path, readonly=True) as db:
        return list(db.records())


def test_a_backup_is_whole_or_absent_whatever_the_room(stocked, tmp_path):
    with ShapeDB(stocked, readonly=True) as db:
        db.backup(tmp_path / "whole.db")
        size, target = (tmp_path / "whole.db").stat().st_size, tmp_path / "out/b.db"
        for share in (0.1, 0.5, 0.8, 0.9, 0.99):
            with room_for(share * size), pytest.raises(StorageError, match=r"out/b.db: .*is the disk full"):
                db.backup(target)
            assert list(target.parent.iterdir()) == []
        with room_for(size):
            assert db.backup(target) == 40
    assert (records(target), list(target.parent.iterdir())) == (records(stocked), [target])


def test_a_file_that_appears_during_a_backup_stays(stocked, tmp_path):
    with ShapeDB(stocked) as db, pytest.raises(StorageError, match="exists"):
        db.backup(tmp_path / "b.db", progress=lambda *_: (tmp_path / "b.db").write_text("mine"))
    assert (tmp_path / "b.db").read_text() == "mine"


def test_force_replaces_a_backup_but_no_database_in_use(stocked, tmp_path, cli):
    (target := tmp_path / "b.db").write_text("mine")
    with ShapeDB(stocked) as db, pytest.raises(StorageError, match="--force"):
        db.backup(target)
    cli("backup", stocked, target, "--force")
    with ShapeDB(target) as backup:
        backup.remove(range(9))
        shutil.copy(f"{target}-wal", tmp_path / "log")
        assert "in use" in cli("backup", stocked, target, "--force", status=1).stderr and len(backup) == 32
    (tmp_path / "log").rename(f"{target}-wal")
    with ShapeDB(stocked) as db:
        with pytest.raises(StorageError, match="itself"):
            db.backup(stocked, force=True)
        db.backup(target, force=True)
    assert not list(tmp_path.glob("b.db-*")) and records(target) == records(stocked)


def test_a_backup_does_not_point_at_the_index_server(stocked, tmp_path):
    with ShapeDB(stocked, {"index": {"uri": "http://127.0.0.1:9"}}, readonly=True) as db:
        db.backup(tmp_path / "b.db")
    with ShapeDB(tmp_path / "b.db") as backup:
        assert (backup.settings["index"]["uri"], len(backup.search(FLAG))) == ("", 10)


def test_restore_keeps_the_backup_and_what_it_replaces(stocked, cli):
    backup, saved = Path(f"{stocked}.bak"), records(stocked)
    cli("backup", stocked, backup)
    content = backup.read_bytes()
    with ShapeDB(stocked) as db:
        db.add(FLAG)
        db.remove(3)
        changed = list(db.records())
        assert "in use" in cli("restore", backup, stocked, "--force", status=1).stderr
    assert "--force" in cli("restore", backup, stocked, status=2).stderr
    assert "restored 40" in cli("restore", backup, stocked, "--force").stderr
    assert (records(stocked), records(f"{stocked}.before-restore-1"), backup.read_bytes()) == (saved, changed, content)
    with ShapeDB(stocked) as db:
        assert (db.add(FLAG), len(db.search(FLAG, 99)), db.check().ok) == (42, 41, True)


@pytest.mark.parametrize("remains", [b"", b"no database", None])
def test_restore_over_a_ruin_does_not_apply_its_log(stocked, tmp_path, remains):
    saved, ruin = records(stocked), tmp_path / "ruin.db"
    with ShapeDB(stocked) as db:
        db.backup(tmp_path / "b.db")
        db.remove(range(9))
        shutil.copy(f"{stocked}-wal", f"{ruin}-wal")
    if remains is not None:
        ruin.write_bytes(remains)
    with ShapeDB(tmp_path / "b.db", readonly=True) as backup:
        backup.restore_to(ruin, force=True)
    assert records(ruin) == saved


def test_a_damaged_backup_replaces_nothing(stocked, tmp_path):
    bad, content = shutil.copy(stocked, tmp_path / "bad.db"), stocked.read_bytes()
    with closing(sqlite3.connect(bad)) as connection:
        connection.executescript("UPDATE geometries SET data = x'00' WHERE id = 3")
    with ShapeDB(bad, readonly=True) as backup:
        with pytest.raises(StorageError, match=r"bad\.db: it has damaged shapes"):
            backup.restore_to(stocked, force=True)
        with pytest.raises(UsageError, match="backup itself"):
            backup.restore_to(bad, force=True)
    assert (stocked.read_bytes(), list(stocked.parent.glob(".*"))) == (content, [])


def test_a_copy_resumes_in_any_table_and_rewrites_only_what_differs(tmp_path, rng):
    with ShapeDB(tmp_path / "a.db", "paper") as db:
        db.add_many(cloud(rng, 3) for _ in range(9000))

        def interrupt(done, total):
            if done > 0.85 * total:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            db.copy(tmp_path / "b.db", progress=interrupt)
        with closing(sqlite3.connect(tmp_path / "b.db")) as connection:
            assert connection.execute("SELECT count(*) FROM shapes").fetchone() == (4096,)
            connection.executescript("""
                CREATE TRIGGER once BEFORE DELETE ON shapes BEGIN SELECT raise(FAIL, 'copied twice'); END
            """)
        db.relabel(5000, "late")
        assert db.copy(tmp_path / "b.db") == 9000
        assert records(tmp_path / "b.db") == list(db.records())


def test_the_log_stays_short_without_sqlites_own_checkpoints(db, tmp_path, rng):
    for _ in range(30):
        db.add(cloud(rng, 3), metadata={"filler": "x" * (1 << 20)})
    assert (tmp_path / "shapes.db-wal").stat().st_size < 11 << 20
