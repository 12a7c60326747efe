"""Write the test fixture of a new format version: a small database, and the answers that it must go on giving."""

import json
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from shapedb import Shape, ShapeDB
from shapedb.moments import sample_outlines
from shapedb.pictures.samples import KINDS, sample
from shapedb.shape import coordinates
from shapedb.storage.schema import FORMAT


def main() -> None:
    target = Path(__file__).parents[1] / "tests" / "formats" / f"{FORMAT}.sqlite"
    if target.exists():
        sys.exit(f"{target} exists, and a released format's fixture never changes")
    rng = np.random.default_rng(1)
    cloud = rng.normal(size=(30, 2)).round(3)
    outlines = [sample_outlines(sample(kind, rng).outlines, 60)[0] for kind in ("fish", "wrench")]
    queries = [{"outlines": [coordinates(outline).round(3).tolist()]} for outline in outlines]
    queries.append({"points": (cloud + rng.normal(0, 0.02, cloud.shape)).round(3).tolist()})
    with tempfile.TemporaryDirectory() as folder, ShapeDB(Path(folder, "a.db")) as db:
        db.add_many(sample(kind, rng).renamed(f"{kind}-{n}", metadata={"n": n}) for kind in KINDS for n in (1, 2))
        db.add(cloud, "cloud")
        db.add(Shape(cloud, weights=rng.uniform(size=30)), "weighted", "żółć")
        db.add(Shape(strokes=[cloud[:4]]), "stroke")
        last = db.add(cloud[:9])
        db.remove([3, last])
        db.backup(target)
        searches = [
            {"query": query, "method": method, "hits": list(map(asdict, db.search(Shape(**query), 3, method=method)))}
            for query in queries
            for method in ("pm", "fast", "refined")
        ]
        answers = {"records": list(map(asdict, db.records())), "searches": searches, "next_id": last + 1}
    target.with_suffix(".json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    main()
