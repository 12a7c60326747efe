"""PostgreSQL, Milvus and Dask: moving to them, and losing them."""

import os
import subprocess
import sys
import time

import pytest
import services
from figures import FLAG
from services import HOST, refusing_port, wait_for

from shapedb import ShapeDB, StorageError, UsageError

pytestmark = pytest.mark.xdist_group("services")


def start_ingest(*arguments):
    command = [sys.executable, "-m", "shapedb", "ingest", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def assert_whole(db, folder):
    assert sorted(record.name for record in db.records()) == sorted(file.name for file in folder.iterdir())
    for method in ("pm", "fast"):
        files = sorted(folder.iterdir())[::100]
        assert [hits[0].name for hits in db.search_many(files, 1, method=method)] == [file.name for file in files]
    report = db.check()
    assert (report.problems, report.repaired) == ([], [])


@pytest.mark.oldest
def test_copy_there_and_back_is_whole_and_resumes(stocked, new_postgres, samples, tmp_path, cli):
    url = new_postgres()

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with ShapeDB(stocked) as source:
        with pytest.raises(KeyboardInterrupt):
            source.copy(url, progress=interrupt)
        with pytest.raises(StorageError, match="unfinished copy"):
            ShapeDB(url)
        source.remove([3, source.add(FLAG, "late"), 5])
        source.relabel(1, "changed")
        source.add(FLAG, "later", metadata={"b": 1, "a": 2.0})
        for arguments in ((stocked, url), (stocked, url), (url, "back.db")):
            assert "copied 39 shapes" in cli("copy", *arguments).stderr
        with ShapeDB(tmp_path / "back.db") as back:
            assert list(back.records()) == list(source.records())
            assert back.search(FLAG, method="refined") == source.search(FLAG, method="refined")
            assert (back.add(FLAG), back.ingest(samples).added, back.check().ok) == (43, 2, True)
    assert "holds other shapes" in cli("copy", "back.db", url, status=1).stderr


def test_a_slow_transaction_cannot_be_overtaken(new_postgres):
    from concurrent.futures import ThreadPoolExecutor

    from shapedb.config import DescribeOptions
    from shapedb.descriptors.describe import entry_of
    from shapedb.shape import Shape
    from shapedb.storage.store import Store

    with ShapeDB(url := new_postgres()) as db, ThreadPoolExecutor(1) as pool:
        store = Store(url)
        with store.writing() as slow:
            slow.add([entry_of(Shape(FLAG), DescribeOptions())])
            quick = pool.submit(db.add, FLAG)
            time.sleep(0.5)
            assert (quick.done(), db.search(FLAG)) == (False, [])
        store.close()
        assert (quick.result(), [hit.id for hit in db.search(FLAG)]) == (2, [1, 2])


def test_a_service_that_is_down_is_named_and_its_secret_is_not(new_postgres, milvus, samples, stocked, tmp_path, cli):
    pytest.importorskip("distributed")
    wrong_password = new_postgres().replace("tester:pw", "tester:sesame")
    with refusing_port() as port:
        (tmp_path / "down.toml").write_text(f'[index]\nuri = "http://{HOST}:{port}"')
        environment = os.environ | {"SHAPEDB_MILVUS_TOKEN": "root:sesame"}
        for expected, arguments in [
            (f"{port}/shapes", ["info", f"postgresql://ana:sesame@{HOST}:{port}/shapes?sslpassword=sesame"]),
            ("authentication failed", ["info", wrong_password]),
            ("Milvus at", ["ingest", "m.db", samples, "--config", "down.toml"]),
            ("Dask scheduler", ["ingest", stocked, samples, "--scheduler", f"tcp://{HOST}:{port}"]),
        ]:
            message = cli(*arguments, status=1, env=environment).stderr
            assert (expected in message, "sesame" in message, message.count("\n")) == (True, False, 1), message
    assert b"sesame" not in (tmp_path / "m.db").read_bytes()


def test_an_idle_reader_does_not_ping_milvus_until_it_hangs_up(milvus, tmp_path):
    with (
        services.relay(milvus.port) as (port, traffic),
        ShapeDB(tmp_path / "a.db", {"index": {"uri": f"http://{HOST}:{port}"}}) as db,
    ):
        shape_id = db.add(FLAG)
        assert db.search(FLAG, method="pm")[0].id == shape_id
        time.sleep(4)  # For the last acknowledgements.
        before = len(traffic)
        time.sleep(11)  # pymilvus would ping every 10 s.
        assert len(traffic) == before > 0


@pytest.mark.parametrize(
    "place", ["postgresql://a:sesame@h:port/x", "postgresql://a:open@sesame@h/x", "mysql://a:sesame@h"]
)
def test_a_wrong_url_does_not_echo_its_password(place, tmp_path):
    for arguments in ((place,), (tmp_path / "a.db", {"index": {"uri": "http://a:sesame@h"}})):
        with pytest.raises(UsageError) as refusal:
            ShapeDB(*arguments)
        assert "sesame" not in str(refusal.value)


def test_killing_milvus_in_mid_ingest_loses_and_doubles_nothing(many_files, tmp_path, cli):
    with (
        services.milvus(tmp_path / "milvus") as server,
        ShapeDB(tmp_path / "a.db", {"index": {"uri": server.uri}}) as db,
    ):
        ingest = start_ingest(tmp_path / "a.db", many_files, "--jobs", 1)
        wait_for(lambda: len(db) > 400)
        server.kill()
        assert ("Milvus at" in ingest.communicate(timeout=200)[1], ingest.returncode) == (True, 1)
        db.remove(1)
        assert len(db) < 2999
        server.start()
        cli("ingest", "a.db", many_files)
        assert_whole(db, many_files)


def test_killing_a_dask_worker_in_mid_ingest_loses_and_doubles_nothing(many_files, db, tmp_path):
    with services.dask(tmp_path) as scheduler:
        ingest = start_ingest(tmp_path / "shapes.db", many_files, "--scheduler", scheduler.address)
        wait_for(lambda: len(db))
        scheduler.workers[0].kill()
        assert len(db) < 3000
        assert (ingest.communicate(timeout=200)[1], ingest.returncode) == ("", 0)
    assert_whole(db, many_files)


def test_mpeg7_gives_the_same_answers_on_the_whole_stack(data, new_postgres, milvus, db, tmp_path):
    queries = sorted((data / "mpeg7").glob("*-7.png"))
    db.ingest(data / "mpeg7", label_from="prefix")
    with services.dask(tmp_path) as scheduler, ShapeDB(new_postgres(), {"index": {"uri": milvus.uri}}) as stack:
        assert stack.ingest(data / "mpeg7", label_from="prefix", scheduler=scheduler.address).added == 1400
        for method in ("pm", "fast", "refined"):
            assert stack.search_many(queries, method=method) == db.search_many(queries, method=method)
