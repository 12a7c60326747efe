import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import services
from figures import blob, xy
from forking import ForkServer

from shapedb import ShapeDB
from shapedb.pictures.samples import write_samples

NO_DATA = "SHAPEDB_DATA does not name the folder of public data sets"


@pytest.fixture(scope="session", autouse=True)
def _own_cache_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20101)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SHAPEDB_DATA"):
        pytest.skip(NO_DATA)
    return Path(os.environ["SHAPEDB_DATA"]).resolve()


@pytest.fixture
def db(tmp_path):
    with ShapeDB(tmp_path / "shapes.db") as opened:
        yield opened


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """A folder of 8 kinds of shape, 5 of each."""
    folder = tmp_path_factory.mktemp("samples")
    write_samples(folder, each=5, seed=1)
    return folder


@pytest.fixture(scope="session")
def _stocked(samples, tmp_path_factory):
    path = tmp_path_factory.mktemp("stocked") / "shapes.db"
    with ShapeDB(path) as opened:
        opened.ingest(samples, label_from="folder")
    return path


@pytest.fixture
def stocked(_stocked, tmp_path):
    """The path of a database of the samples, which the test may change."""
    return shutil.copytree(_stocked.parent, tmp_path / "stocked") / _stocked.name


@pytest.fixture(scope="session")
def _fork_server(_own_cache_folder):
    with closing(ForkServer()) as server:
        yield server


@pytest.fixture
def cli(tmp_path, request, _fork_server):
    """Run the real command, and check its exit status. With `--format json`, `.json` is what it printed.

    It starts a new interpreter where that may matter: in the tests of the main jobs, which are marked `oldest`, and
    with any `options` for `subprocess.run`.
    """

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "shapedb", *map(str, arguments)]
        if options or request.node.get_closest_marker("oldest") or not _fork_server.can_run():
            done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=300, **options)
        else:
            done = _fork_server.run(command[3:], tmp_path, timeout=300)
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
        done.json = json.loads(done.stdout) if command[-2:] == ["--format", "json"] and done.stdout else None
        return done

    return run


@pytest.fixture(scope="session")
def many_files(tmp_path_factory):
    """3,000 small outline files, each a different shape: long enough an ingest to interrupt."""
    folder, rng = tmp_path_factory.mktemp("many"), np.random.default_rng(2)
    for number in range(3000):
        (folder / f"{number:04}.json").write_text(json.dumps({"outlines": [xy(blob(rng, 24)).tolist()]}))
    return folder


@pytest.fixture(scope="session")
def new_postgres():
    with services.postgres() as new_database:
        yield new_database


@pytest.fixture(scope="session")
def milvus(tmp_path_factory):
    with services.milvus(tmp_path_factory.mktemp("milvus")) as server:
        yield server


def pytest_terminal_summary(terminalreporter, exitstatus):
    if _unwanted_skips(terminalreporter):
        terminalreporter.write_line("SHAPEDB_REQUIRE_ALL is set, so a skipped test is a failure.", red=True)


def pytest_sessionfinish(session):
    if _unwanted_skips(session.config.pluginmanager.get_plugin("terminalreporter")):
        session.exitstatus = 1


def _unwanted_skips(reporter):
    skipped = reporter.stats.get("skipped", []) if reporter and os.environ.get("SHAPEDB_REQUIRE_ALL") else []
    return [report for report in skipped if NO_DATA not in str(report.longrepr)]
