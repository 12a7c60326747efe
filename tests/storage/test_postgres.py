"""PostgreSQL as people run it: pooled, shared with other applications, in old encodings, and with time limits."""

import time

import pytest
import services
from figures import FLAG, cloud

from shapedb import Shape, ShapeDB, StorageError
from shapedb.config import Settings
from shapedb.storage.store import Store

psycopg = pytest.importorskip("psycopg")
pytestmark = pytest.mark.xdist_group("services")


def run(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def test_pgbouncer_in_transaction_mode(new_postgres, samples):
    with services.pgbouncer(new_postgres()) as url, ShapeDB(url) as first, ShapeDB(url) as second:
        assert first.ingest(samples).added == 40
        for turn in range(12):  # The driver would prepare a statement at its sixth use.
            for db in (first, second):
                added = db.add(FLAG[: 3 + turn % 7], label=str(turn))
                assert added in [hit.id for hit in db.search(FLAG, label=str(turn))]


@pytest.mark.oldest
@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_old_encodings_keep_text_or_say_why_not(new_postgres, encoding):
    with ShapeDB(new_postgres(f"ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")) as db:
        db.add(FLAG, "érable", "é", {"lieu": "Orléans"})
        [hit] = db.search(FLAG, label="é", where={"lieu": "Orléans"})
        assert (hit.name, hit.metadata) == ("érable", {"lieu": "Orléans"})
        if encoding == "LATIN1":
            with pytest.raises(StorageError, match="UTF8"):
                db.add(FLAG, label="楓")
        else:
            assert db.search(FLAG, label="楓") == [] and db.relabel(1, "楓") and db.labels() == {"楓": 1}


def test_another_applications_migrations_are_left_alone(new_postgres):
    run(url := new_postgres(), "CREATE TABLE alembic_version AS SELECT '0001' AS version_num")
    for expected in (1, 2):
        with ShapeDB(url) as db:
            assert db.add(FLAG) == expected
    assert run(url, "SELECT * FROM alembic_version") == [("0001",)]


def test_waiting_for_a_lock_has_a_limit(new_postgres):
    store = Store(url := new_postgres(), create=Settings())
    with store.writing() as holder, ShapeDB(f"{url}?options=-c%20lock_timeout%3D200") as db:
        assert holder.connection.exec_driver_sql("SHOW lock_timeout").scalar() == "1min"
        with pytest.raises(StorageError, match="held a lock"):
            db.add(FLAG)
    store.close()


def test_no_transaction_is_open_while_an_index_trains(new_postgres, rng, caplog):
    url, open_transactions = new_postgres(), []

    def look(record):
        time.sleep(0.05)
        query = (
            "SELECT count(*) FROM pg_stat_activity WHERE state = 'idle in transaction' AND datname = current_database()"
        )
        open_transactions.extend(run(url, query)[0])

    with ShapeDB(url) as db:
        db.add_many(Shape(cloud(rng, 4)) for _ in range(1100))
    with caplog.at_level("INFO", "shapedb"), ShapeDB(url, {"index": {"flat_limit": 1000}}, readonly=True) as db:
        caplog.handler.addFilter(look)
        assert len(db.search(FLAG, method="fast")) == 10
        caplog.handler.removeFilter(look)
    assert open_transactions == [0]


def test_a_name_longer_than_a_btree_takes_is_stored_and_found(new_postgres, rng):
    name = rng.bytes(4000).hex()
    with ShapeDB(new_postgres()) as db:
        assert [db.add(FLAG, name)] == [record.id for record in db.records(name=name)]
