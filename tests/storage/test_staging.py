"""Writers that load their blobs into PostgreSQL side by side, and still commit their ids in order."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from figures import cloud
from services import wait_for

from shapedb import Shape, ShapeDB
from shapedb.config import DescribeOptions, Settings
from shapedb.descriptors.describe import entry_of
from shapedb.storage.journal import Recording
from shapedb.storage.schema import BLOBS
from shapedb.storage.store import Store

pytestmark = pytest.mark.xdist_group("services")


@pytest.fixture
def url(new_postgres):
    return new_postgres()


@pytest.fixture
def store(url):
    with closing(Store(url, create=Settings())) as opened:
        yield opened


@pytest.fixture
def entries(rng):
    return [entry_of(Shape(cloud(rng, 5), name=str(number)), DescribeOptions()) for number in range(12)]


def add(store, entries):
    with store.writing(Recording("add"), adding=entries) as writer:
        return writer.add(entries)


def assert_whole(url, store, names_by_id):
    with store.reading() as reader:
        assert {reader.count(table) for table in BLOBS.values()} == {len(names_by_id)}
    with ShapeDB(url) as db:
        assert {record.id: record.name for record in db.records()} == names_by_id
        report = db.check()
        assert (report.problems, report.repaired) == ([], [])


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_writer_loads_while_another_holds_the_lock(url, store, entries, is_killed):
    def value(query):
        with store.reading() as reader:
            return reader.connection.exec_driver_sql(query).scalar()

    with ThreadPoolExecutor(1) as pool:
        with suppress(KeyboardInterrupt), store.writing(adding=entries[:5]) as first:
            first.add(entries[:5])
            second = pool.submit(add, store, entries[5:])
            waits_with_blobs_written = """
                SELECT count(*) FROM pg_locks AS waiting JOIN pg_locks AS held USING (pid)
                WHERE NOT waiting.granted AND held.relation = 'geometries'::regclass AND held.mode = 'RowExclusiveLock'
            """
            wait_for(lambda: value(waits_with_blobs_written), 30)
            if is_killed:
                first.connection.invalidate()
                raise KeyboardInterrupt
        assert second.result() == list(range(1, 8) if is_killed else range(6, 13))
    assert_whole(url, store, dict(enumerate(map(str, range(5 * is_killed, 12)), 1)))


def test_a_writer_may_add_fewer_shapes_than_it_announced_but_not_more(url, store, entries):
    with store.writing(adding=entries):
        pass
    with store.writing(adding=entries) as writer:
        assert writer.add(entries[4:6]) + writer.add(entries[:1]) == [1, 2, 3]
    with pytest.raises(ValueError, match="only 2 shapes"), store.writing(adding=entries[:2]) as writer:
        writer.add(entries)
    assert_whole(url, store, {1: "4", 2: "5", 3: "0"})


def test_many_writers_commit_in_order_and_each_can_be_undone(url, store, entries):
    def write(seed):
        stored = {}
        for turn in range(seed, seed + 12):
            batch = entries[turn % 7 :][: 1 + turn % 5]
            with store.writing(Recording("add"), commit=turn % 6 > 0, adding=batch if turn % 4 else ()) as writer:
                highest, ids = max(writer.ids(), default=0), writer.add(batch)
                assert ids[0] == highest + 1
            if turn % 6:
                stored.update(zip(ids, (entry.name for entry in batch), strict=True))
        return stored

    with ThreadPoolExecutor(5) as pool:
        assert_whole(url, store, {i: name for stored in pool.map(write, range(5)) for i, name in stored.items()})
    with ShapeDB(url) as db:
        assert len(db.history()) == 50
        for _ in range(50):
            db.undo()
    assert_whole(url, store, {})
