"""`duplicates` on building footprints, half of them copies, against the ingest of the same footprints.

Usage: bench_duplicates.py [SIZE ...]. Both are timed as whole commands, and `duplicates` also as a call in Python.
Up to 5,000 footprints, the groups are checked against a comparison of all pairs.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarking import SHAPEDB, machine, print_table, run_process, timed
from footprints import footprints, write_geopackage

from shapedb import ShapeDB
from shapedb.database import connection_of
from shapedb.descriptors.registry import GEOMETRY
from shapedb.matching.copies import decode_all, join_copies
from shapedb.support.disjoint_sets import union

MOST_FOR_ALL_PAIRS = 5000
TOLERANCE = 0.05


def groups_of_all_pairs(db: ShapeDB) -> list[list[int]]:
    with connection_of(db).store.reading() as reader:
        blobs = dict(sorted(reader.blobs(GEOMETRY, reader.ids()).items()))
    numbers = {blob: number for number, blob in enumerate(dict.fromkeys(blobs.values()))}
    geometries, groups = decode_all([list(numbers)]), np.arange(len(numbers))
    first, second = map(np.ascontiguousarray, np.triu_indices(len(numbers), 1))
    joined = join_copies(geometries, first, second, groups.copy(), TOLERANCE, False)
    union(groups, first[joined], second[joined])
    members: dict[int, list[int]] = {}
    for shape, blob in blobs.items():
        members.setdefault(groups[numbers[blob]], []).append(shape)
    return [group for group in members.values() if len(group) > 1]


def measure(count: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        file, database = write_geopackage(Path(folder, "town.gpkg"), footprints(count)), Path(folder, "town.db")
        ingest, _ = run_process([*SHAPEDB, "ingest", database, file])
        command, memory = run_process([*SHAPEDB, "duplicates", database, "--format", "csv"])
        with ShapeDB(database, readonly=True) as db:
            found, call = timed(lambda: db.duplicates(tolerance=TOLERANCE))
            groups = [[record.id for record in group] for group in found]
            agreement = "not run"
            if count <= MOST_FOR_ALL_PAIRS:
                expected = groups_of_all_pairs(db)
                agreement = f"{sum(group in groups for group in expected):,} of {len(expected):,} are the same"
    return [
        f"{count:,}",
        f"{ingest:.1f} s",
        f"{command:.1f} s ({command / ingest:.2f} of the ingest), {memory:,.0f} MB",
        f"{call:.1f} s ({call / ingest:.2f})",
        f"{len(groups):,}, of {sum(map(len, groups)):,} shapes",
        agreement,
    ]


def main(*sizes: str) -> None:
    measure(50)  # Compiles the kernels.
    print(machine())
    header = ["footprints", "`ingest`", "`duplicates`", "`db.duplicates()`", "groups", "groups from all pairs"]
    print_table(header, map(measure, map(int, sizes or (5000, 50_000))))


if __name__ == "__main__":
    main(*sys.argv[1:])
