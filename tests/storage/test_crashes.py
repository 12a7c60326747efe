"""Real processes, killed, interrupted and starved of disk."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from services import wait_for

from shapedb import ShapeDB

# Forks once for each line of input, so that a round does not pay for imports. The child prints each
# step once it is acknowledged; the parent kills it after the given time, or lets it finish.
_VICTIM = """
import os, signal, sys, time
import alembic.command, alembic.config
from shapedb import ShapeDB

def ingest(path):
    with ShapeDB(path) as db:
        db.ingest(files, jobs=1, progress=lambda done, total: print(done, flush=True))

def remove(path):
    with ShapeDB(path) as db:
        for first in range(1, 241, 8):
            db.remove(range(first, first + 8))
            print(first + 7, flush=True)

def index(path):
    with ShapeDB(path) as db:
        for space in db._indexes.spaces * 3:
            db._indexes[space].rebuild()

def migrate(path):
    ShapeDB(path).close()

files = sorted(os.scandir(sys.argv[1]), key=str)[:600]
ingest(os.path.join(sys.argv[2], "full", "a.db"))
print("end 0", flush=True)
for line in sys.stdin:
    job, delay, path = line.rstrip().split(" ", 2)
    start = time.monotonic()
    if (child := os.fork()) == 0:
        globals()[job](path)
        os._exit(0)
    if delay != "never":
        time.sleep(float(delay))
        os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    print("\\nend", time.monotonic() - start if status == 0 else -status, flush=True)
"""


@pytest.mark.parametrize(("job", "rounds"), [("ingest", 20), ("remove", 12), ("index", 10), ("migrate", 12)])
def test_sigkill_at_random_moments(job, rounds, many_files, tmp_path, rng):
    files = sorted(many_files.iterdir())[:600]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}  # Threads do not survive a fork.
    command = [sys.executable, "-c", _VICTIM, many_files, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment) as victim:

        def outcome():
            """The last acknowledgement, and the seconds taken or else minus the signal."""
            acknowledged = 0
            while not (line := victim.stdout.readline()).startswith("end"):
                assert line, "the victim's parent died"
                acknowledged = int(line) if line.strip() else acknowledged
            return acknowledged, float(line.split()[1])

        def run(path, delay):
            print(job, delay, path, file=victim.stdin, flush=True)
            return outcome()

        def fresh(name):
            path = tmp_path / name / "a.db"
            shutil.copytree(tmp_path / "full", path.parent) if job in ("remove", "index") else path.parent.mkdir()
            if job == "migrate" and rng.uniform() < 0.5:
                path.touch()  # An empty file is migrated in place.
            return path

        outcome()
        duration, kills = run(fresh("timing"), "never")[1], 0
        for attempt in range(10 * rounds):
            path = fresh(str(attempt))
            acknowledged, result = run(path, rng.uniform(0, duration))
            if result > 0:
                duration = min(duration, result)
                continue
            assert result == -signal.SIGKILL
            with ShapeDB(path) as db:
                stored = [record.id for record in db.records()]
                report = db.check()
                assert (report.problems, report.repaired) == ([], [])
                assert len(stored) >= acknowledged if job == "ingest" else all(i > acknowledged for i in stored)
                assert sorted(hit.id for hit in db.search(files[0], 1000, method="pm")) == stored
                if stored:
                    assert db.search(files[stored[-1] - 1], 1, method="fast")[0].id == stored[-1]
                assert run(path, "never")[1] > 0
                expected = {"ingest": files, "remove": files[240:], "index": files, "migrate": []}[job]
                assert [record.name for record in db.records()] == [file.name for file in expected]
            shutil.rmtree(path.parent)
            if (kills := kills + 1) == rounds:
                break
        assert kills == rounds


@pytest.mark.parametrize(
    ("blow", "status", "message"),
    [("interrupt", 130, ""), ("kill a worker", 1, "a worker process died"), ("kill", -9, "")],
)
def test_a_parallel_ingest_that_is_struck_leaves_no_workers_and_can_finish(
    blow, status, message, many_files, db, tmp_path
):
    command = [sys.executable, "-m", "shapedb", "ingest", tmp_path / "shapes.db", many_files, "--jobs", "2"]
    ingest = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    wait_for(lambda: len(db))
    children = psutil.Process(ingest.pid).children()
    workers = [child for child in children if "popen_loky" in " ".join(child.cmdline())]
    assert len(workers) == 2
    {"interrupt": lambda: os.killpg(ingest.pid, signal.SIGINT), "kill a worker": workers[0].kill, "kill": ingest.kill}[
        blow
    ]()
    errors = ingest.communicate(timeout=60)[1]
    assert (ingest.returncode, message in errors, "Traceback" in errors) == (status, True, False), errors

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, children)), 20)
    before = len(db)
    assert (db.ingest(many_files, jobs=1).unchanged, len(db)) == (before, 3000)


def test_a_full_disk_gives_a_clear_error_and_loses_nothing(stocked, many_files, cli):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    assert (
        "is the disk full?" in cli("ingest", stocked, many_files, "--jobs", 1, status=1, preexec_fn=small_disk).stderr
    )
    with ShapeDB(stocked) as db:
        assert db.check().ok and sum(db.labels().values()) == 40


# Root ignores permissions, so the child gives up that right once it has loaded what it needs.
_READ_ONLY = """
import os, sys, shapedb
with shapedb.ShapeDB(sys.argv[1]) as warm:
    query = warm.get(7)
    warm.search(query)
if os.geteuid() == 0:
    os.setuid(65534)
with shapedb.ShapeDB(sys.argv[2]) as db:
    print(db.search(query)[0].id)
    try:
        db.remove(7)
    except shapedb.StorageError as error:
        print(error)
"""


@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_a_read_only_database_can_be_searched(stocked, folder_mode):
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(stocked, folder))
        copy.chmod(0o444)
        Path(folder).chmod(folder_mode)
        done = subprocess.run([sys.executable, "-c", _READ_ONLY, stocked, copy], capture_output=True, text=True)
        assert done.stdout.startswith("7\n") and "readonly" in done.stdout, done.stderr
        assert copy.read_bytes() == stocked.read_bytes()


def test_a_backup_of_a_live_database_is_a_whole_snapshot(many_files, db, tmp_path):
    command = [sys.executable, "-m", "shapedb", "ingest", tmp_path / "shapes.db", many_files, "--jobs", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL):
        before = wait_for(lambda: len(db))
        count = db.backup(tmp_path / "backup.db", progress=lambda *_: time.sleep(0.2))
    with ShapeDB(tmp_path / "backup.db") as backup:
        assert before <= count == len(backup) < 3000 and backup.check().ok
        assert list(backup.records()) == list(db.records(limit=count))
        assert np.isclose(backup.search(many_files / "0000.json")[0].distance, 0)
