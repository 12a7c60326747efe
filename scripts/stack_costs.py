"""What one shape costs on PostgreSQL and Milvus, as JSON. `bench_stack.py costs` runs this for each of two versions.

Usage: stack_costs.py POSTGRES_URL MILVUS_URI OUTLINES. The PostgreSQL database must be empty. OUTLINES is a .npy file
with a row of complex vertices for each shape; the first ten are the queries, and are not stored.
"""

import importlib.util
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmarking import median_ms, one_core, seconds, timed

from shapedb import Shape, ShapeDB
from shapedb.config import DescribeOptions, Settings
from shapedb.descriptors.describe import entry_of
from shapedb.index.indexes import Indexes
from shapedb.storage.store import Store

QUERIES = 10
COMMIT_SHAPES = 2000
#: The release of format 0004 has no history and no staging, and has another name for `after_write`.
IS_OLD = importlib.util.find_spec("shapedb.storage.staging") is None


def write(store: Store, entries: list) -> float:
    """Store the entries as `add_many` does. Returns the seconds for which the write lock was held."""
    if not IS_OLD:
        from shapedb.storage.journal import Recording

        recording = Recording("add")
    locked = 0.0
    for start in range(0, len(entries), COMMIT_SHAPES):
        batch = entries[start : start + COMMIT_SHAPES]
        with store.writing() if IS_OLD else store.writing(recording, adding=batch) as writer:
            taken = time.perf_counter()
            writer.add(batch)
        locked += time.perf_counter() - taken
    return locked


def main(url: str, uri: str, outlines: str) -> None:
    shapes = [Shape(outlines=[outline]) for outline in np.load(outlines)]
    queries, shapes = shapes[:QUERIES], shapes[QUERIES:]
    entry_of(shapes[0], DescribeOptions())
    with one_core():
        entries, describing = timed(lambda: [entry_of(shape, DescribeOptions()) for shape in shapes])
    store = Store(url, create=Settings().updated({"index": {"uri": uri}}))
    (locked, writing), indexes = timed(lambda: write(store, entries)), Indexes(store)
    for space in indexes.spaces:
        indexes[space]  # Importing the client is not part of the load.
    loading = seconds(lambda: (indexes.keep_up if IS_OLD else indexes.after_write)(finished=True))
    with store.reading() as reader:
        total = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
        stored = int(reader.connection.exec_driver_sql(total).scalar_one())
    with ShapeDB(url) as db, tempfile.TemporaryDirectory() as scratch:
        searches = {
            f"a `{method}` query, ms": median_ms(lambda one, method=method: db.search(one, method=method), queries)
            for method in ("pm", "fast", "refined")
        }
        copying = seconds(lambda: db.copy(Path(scratch, "copy.db")))
    steps = {
        "describing, one core": describing,
        "writing to PostgreSQL": writing,
        "of that, holding the write lock": locked,
        "loading Milvus": loading,
        "copying to SQLite": copying,
    }
    sizes = {
        "PostgreSQL's tables and indexes, bytes a shape": stored / len(shapes),
        "vectors and ids in Milvus, bytes a shape": sum(4 * space.dimensions + 8 for space in indexes.spaces),
    }
    print(json.dumps({f"{step}, ms a shape": 1000 * t / len(shapes) for step, t in steps.items()} | searches | sizes))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 4 else sys.exit(__doc__)
