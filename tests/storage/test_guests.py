"""Reading a database that one may not write."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest
from figures import FLAG

from shapedb import ShapeDB, StorageError
from shapedb.storage.sqlite import file_uri

# Root ignores permissions, so the child gives up that right once it has loaded what it needs.
_GUEST = """
import os, sys, shapedb
with shapedb.ShapeDB(sys.argv[1]) as warm:
    query = warm.get(7)
    warm.search(query)
if os.geteuid() == 0:
    os.setuid(65534)
with shapedb.ShapeDB(sys.argv[2]) as db:
    for line in sys.stdin:
        try:
            print(db.remove(7) if "remove" in line else [db.search(query)[0].id, len(db)], flush=True)
        except shapedb.StorageError as error:
            print(error, flush=True)
"""


@pytest.fixture
def shared(stocked):
    """A copy in a folder that other users can reach."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o1777)
        yield Path(shutil.copy(stocked, folder))


def guest(stocked, path):
    command = [sys.executable, "-c", _GUEST, stocked, path]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(process, line="search"):
    print(line, file=process.stdin, flush=True)
    return process.stdout.readline().strip()


@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_a_protected_database_is_searched_and_nothing_is_left_beside_it(stocked, shared, folder_mode):
    shared.chmod(0o444)
    shared.parent.chmod(folder_mode)
    with guest(stocked, shared) as reader:
        assert (ask(reader), list(shared.parent.iterdir())) == ("[7, 40]", [shared])
        assert "readonly" in ask(reader, "remove")
    assert (list(shared.parent.iterdir()), shared.read_bytes()) == ([shared], stocked.read_bytes())


def test_a_guest_follows_the_owner_and_never_locks_them_out(stocked, shared):
    shared.chmod(0o444)
    with guest(stocked, shared) as reader:
        assert ask(reader) == "[7, 40]"
        shared.chmod(0o644)
        with ShapeDB(shared) as owner:
            owner.add(FLAG)
            assert ask(reader) == "[7, 41]"
        with ShapeDB(shared) as owner:
            owner.add(FLAG)
        assert ask(reader) == "[7, 42]"
        assert {file.stat().st_uid for file in shared.parent.iterdir()} == {os.geteuid()}


def test_a_protected_copy_with_a_log_but_no_shared_memory_is_whole(stocked, shared):
    with ShapeDB(stocked) as db:
        db.add(FLAG)
        for ending in ("", "-wal"):
            Path(shutil.copy(f"{stocked}{ending}", shared.parent)).chmod(0o444)
    before = {file: file.read_bytes() for file in shared.parent.iterdir()}
    with ShapeDB(shared) as db:
        assert len(db) == 41
    assert {file: file.read_bytes() for file in shared.parent.iterdir()} == before


def test_a_change_under_an_unlocked_read_is_an_error_and_no_answer(stocked):
    def write_meanwhile(done, total):
        stocked.chmod(0o644)
        with ShapeDB(stocked) as owner:
            owner.add(FLAG)

    stocked.chmod(0o444)
    with ShapeDB(stocked) as db, pytest.raises(StorageError, match="changed it while"):
        db.check(progress=write_meanwhile)


def test_protected_logs_that_an_earlier_reader_left_are_unlocked(stocked):
    logs = [Path(f"{stocked}-{ending}") for ending in ("wal", "shm")]
    for log in logs:
        log.touch(0o444)
    with ShapeDB(stocked) as db:
        assert db.add(FLAG) == 41
        assert {log.stat().st_mode for log in logs} == {stocked.stat().st_mode}


def test_uris_of_shares_name_no_host():
    assert file_uri(PureWindowsPath(r"\\nas\my scans\a#1.db")) == "file:////nas/my%20scans/a%231.db"
    assert file_uri(PureWindowsPath(r"C:\a.db")) == "file:///C:/a.db"
    assert file_uri(PurePosixPath("/a?.db")) == "file:///a%3F.db"
