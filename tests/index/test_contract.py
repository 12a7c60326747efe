"""What every store and every index must do."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from figures import blob, cloud

from shapedb import Shape, ShapeDB, StorageError

pytestmark = pytest.mark.xdist_group("services")


@pytest.fixture(params=["sqlite+faiss", "sqlite+milvus", "postgres+faiss", "postgres+milvus"])
def location(request, tmp_path):
    store, index = request.param.split("+")
    place = request.getfixturevalue("new_postgres")() if store == "postgres" else str(tmp_path / "a.db")
    uri = request.getfixturevalue("milvus").uri if index == "milvus" else ""
    ShapeDB(place, {"index": {"uri": uri}}).close()
    return place


def test_answers_are_those_of_the_default_stack(location, stocked, samples):
    queries = sorted(samples.glob("*/*-3.png"))
    with ShapeDB(location) as db, ShapeDB(stocked) as default:
        assert [db.ingest(samples, label_from="folder").added for _ in range(2)] == [40, 0]
        assert list(db.records()) == list(default.records())
        for options in ({"method": "pm"}, {"method": "fast", "exact": True}, {}, {"diffuse": True}, {"label": "key"}):
            assert db.search_many(queries, **options) == default.search_many(queries, **options)
        assert db.search(queries[0], method="partial") == default.search(queries[0], method="partial")
        assert db.classify(queries[0], 3) == default.classify(queries[0], 3)
        assert db.check().ok and db.check().repaired == []


def test_a_long_lived_reader_follows_additions_and_removals(location, rng):
    first, second = cloud(rng, 9), cloud(rng, 9)
    with ShapeDB(location) as writer, ShapeDB(location, readonly=True) as reader:
        assert reader.search(first) == []
        assert writer.add_many([first, second]) == [1, 2]
        assert [hit.id for hit in reader.search(second)] == [2, 1]
        assert writer.remove([2, 99]) == 1
        assert writer.add(second) == 3
        assert [hit.id for hit in reader.search(second)] == [3, 1]
        with pytest.raises(StorageError, match="read-only"):
            reader.remove(1)
    with ShapeDB(location) as again:
        assert [hit.id for hit in again.search(second, method="fast")] == [3, 1]


def test_filters_compare_json_values_by_type(location, rng):
    values = [1, 1.5, "1", True, None, "it's 100%_", [1]]
    with ShapeDB(location) as db:
        db.add_many(Shape(cloud(rng, 5), metadata={'a."b': value}) for value in values)
        for shape_id, value in enumerate(values[:-1], 1):
            assert [hit.id for hit in db.search(cloud(rng, 5), where={'a."b': value})] == [shape_id]


def test_k_beyond_what_an_index_returns_at_once(location, rng):
    with ShapeDB(location) as db:
        db.add_many(cloud(rng, 5) for _ in range(30))
        assert len(db.search(cloud(rng, 5), 100_000)) == 30


_CLIENTS = {"milvus": "pymilvus", "postgres": "psycopg"}
_WRITER = """
import gc, importlib, pathlib, sys, numpy as np, shapedb.database
rng = np.random.default_rng(int(sys.argv[2]))
for library in sys.argv[4:]:
    importlib.import_module(library)
shapedb.compare(rng.normal(size=(8, 2)), next(pathlib.Path(sys.argv[3]).glob("*/*.png")), method="fast")
gc.freeze()  # Or each scans all that it has loaded, as it works and as it exits.
print("loaded", flush=True)
input()
with shapedb.ShapeDB(sys.argv[1]) as db:
    db.ingest(sys.argv[3], jobs=1)
    for turn in range(40):
        ids = db.add_many(rng.normal(size=(3, 8, 2))) if turn % 10 == 0 else [db.add(rng.normal(size=(8, 2)))]
        print(*ids)
"""


def test_writers_and_readers_at_once_lose_and_double_nothing(location, samples, rng, request):
    libraries = [library for word, library in _CLIENTS.items() if word in request.node.name]
    commands = ([sys.executable, "-c", _WRITER, location, str(seed), samples, *libraries] for seed in range(3))
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    writers = [subprocess.Popen(command, text=True, **pipes) for command in commands]
    # They start together once all have loaded. Until then, busy readers would only take their cores.
    assert [writer.stdout.readline() for writer in writers] == ["loaded\n"] * 3
    for writer in writers:
        print(file=writer.stdin, flush=True)
    query = Shape(outlines=[blob(rng)])
    with ShapeDB(location) as db:

        def keep_searching(method):
            counts = [0]
            while any(writer.poll() is None for writer in writers):
                counts.append(len(db.search(query, 500, method=method)))
            return counts == sorted(counts)

        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(keep_searching, ["pm", "pm", "fast", "fast"]))
        outputs = [writer.communicate() for writer in writers]
        assert [errors for _, errors in outputs] == [""] * 3
        acknowledged = [int(word) for printed, _ in outputs for word in printed.split()]
        assert len(set(acknowledged)) == len(acknowledged) == 3 * 48 == len(db) - 40
        found = np.sort([hit.id for hit in db.search(query, 500, method="pm")])
        assert found.tolist() == list(range(1, len(db) + 1))
