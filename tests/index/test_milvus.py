"""A Milvus collection that copies of one database can all reach."""

import shutil

import numpy as np
import pytest
from figures import cloud

from shapedb import Shape, ShapeDB, StorageError
from shapedb.database import connection_of
from shapedb.descriptors.describe import entry_of
from shapedb.index.milvus_collection import MilvusCollection

pytestmark = pytest.mark.xdist_group("services")


@pytest.fixture
def client(milvus):
    from pymilvus import MilvusClient

    yield (opened := MilvusClient(milvus.uri))
    opened.close()


@pytest.fixture
def points(rng):
    return [cloud(rng, 6) for _ in range(30)]


@pytest.fixture
def live(milvus, tmp_path, points):
    """A database of 30 shapes, beside old.db, a plain copy of it with the first 20."""
    with ShapeDB(tmp_path / "live.db", {"index": {"uri": milvus.uri}}) as db:
        db.add_many(points[:20])
    shutil.copy(tmp_path / "live.db", tmp_path / "old.db")
    with ShapeDB(tmp_path / "live.db") as db:
        db.add_many(points[20:])
        db.remove(1)
        assert_finds(db, points, range(2, 31))
        yield db


def collection(db):
    return db.info()["indexes"]["pm"].split()[-1]


def ids_in(client, name):
    return sorted(row["id"] for row in client.query(name, "id > 0", output_fields=["id"], consistency_level="Strong"))


def assert_finds(db, points, ids):
    assert [hits[0].id for hits in db.search_many([points[i - 1] for i in ids], 1)] == list(ids)


def test_a_reader_of_an_older_copy_changes_nothing_and_answers_rightly(live, client, points, tmp_path, caplog):
    names = sorted(client.list_collections())
    with ShapeDB(tmp_path / "old.db", readonly=True) as old:
        assert_finds(old, points, range(1, 21))
        assert "another copy" in old.check().problems[0]
    assert "a local index is used" in caplog.text
    assert (sorted(client.list_collections()), ids_in(client, collection(live))) == (names, list(range(2, 31)))
    assert_finds(live, points, range(2, 31))


@pytest.mark.parametrize("in_step", [False, True])
def test_a_copy_that_is_written_to_takes_collections_of_its_own(live, client, points, tmp_path, in_step):
    if in_step:
        connection_of(live).store.checkpoint()
        shutil.copy(tmp_path / "live.db", tmp_path / "old.db")
    with ShapeDB(tmp_path / "old.db") as old:
        old.remove(range(1, 10))
        assert old.check().ok and collection(old) != collection(live)
        assert_finds(old, points, range(10, 21))
    assert ids_in(client, collection(live)) == list(range(2, 31))


def test_an_open_process_notices_that_its_collection_was_replaced(live, client, points):
    client.delete(collection(live), ids=list(range(-1, 25)))
    assert_finds(live, points, range(2, 31))
    client.drop_collection(collection(live))
    assert_finds(live, points, range(2, 31))


def test_exact_does_not_trust_the_server(live, client, points):
    client.delete(collection(live), ids=[7])
    assert live.search(points[6], 1)[0].id != 7
    assert live.search(points[6], 1, exact=True)[0].id == 7
    assert len(live.check().repaired) == 1
    assert_finds(live, points, [7])


def test_a_first_load_resumes_and_inserts_each_shape_once(milvus, client, tmp_path, rng, monkeypatch):
    with ShapeDB(tmp_path / "a.db", "paper") as db:
        db.add_many(rng.normal(size=(9000, 3, 2)))
    sent, cut_off, call = [], [], MilvusCollection._call

    def watched(self, verb, *arguments, **keywords):
        """The real call, but the first attempt at the last batch is cut off."""
        if verb in ("insert", "upsert") and arguments[0][0]["id"] > 0:
            if arguments[0][-1]["id"] == 9000 and not cut_off:
                cut_off.append(verb)
                raise StorageError("cut off")
            sent.append((verb, len(arguments[0])))
        return call(self, verb, *arguments, **keywords)

    monkeypatch.setattr(MilvusCollection, "_call", watched)
    monkeypatch.setattr("shapedb.index.milvus_collection._BYTES_PER_INSERT", 3000 * 64)
    with ShapeDB(tmp_path / "a.db", {"index": {"uri": milvus.uri}}) as db:
        with pytest.raises(StorageError, match="cut off"):
            db.search(np.array([0, 1, 2j]))
        db.remove(5)
        assert len(db.search(np.array([0, 1, 2j]))) == 10
        assert ids_in(client, collection(db)) == [i for i in range(1, 9001) if i != 5]
    assert {verb for verb, _ in sent} == {"insert"} and sum(rows for _, rows in sent) == 9000


def test_a_long_write_is_sent_in_large_batches_and_readers_miss_nothing(milvus, client, tmp_path, points, monkeypatch):
    monkeypatch.setattr("shapedb.index.milvus._SENT_AT_ONCE", 12)
    with ShapeDB(tmp_path / "a.db", {"index": {"uri": milvus.uri}, "describe": {"lookalikes": False}}) as db:
        connection, held = connection_of(db), []
        for start in range(0, 30, 5):
            with connection.store.writing() as writer:
                writer.add([entry_of(Shape(each), connection.store.settings.describe) for each in points[start:][:5]])
            connection.indexes.after_write(finished=False)
            held.append(len(ids_in(client, collection(db))))
        assert held == [5, 5, 5, 20, 20, 20]
        with ShapeDB(tmp_path / "a.db", readonly=True) as reader:
            assert_finds(reader, points, range(1, 31))
