"""Accuracy and time beside OpenCV's matchShapes and Hu moments, mahotas's Zernike moments, pyefd and shape contexts.

Each peer is scored in several forms, and the best for each data set is reported and timed. The shape context needs
OpenCV's contrib build: pip install --force-reinstall --no-deps opencv-contrib-python-headless
"""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from benchmarking import data_folder, machine, median_ms, one_core, print_table
from peers import contour_of, fourier_of, log_hu_of, zernike_of

import shapedb
from shapedb import ShapeDB
from shapedb.moments import sample_outlines

SETS = {"mpeg7": "prefix", "leaves50": "folder", "kimia216": "folder"}
OURS = {
    "`pm`": {"method": "pm"},
    "`fast`": {"method": "fast"},
    "`refined`": {"method": "refined"},
    "`refined --diffuse`": {"method": "refined", "diffuse": True},
}
#: From a described query to its distances from all stored shapes.
Scan = Callable[[np.ndarray], np.ndarray]


def vector_scans(vectors: list[np.ndarray]) -> Iterator[Scan]:
    def scan(query: np.ndarray, stored: np.ndarray, power: float, spread: np.ndarray, order: int) -> np.ndarray:
        return np.linalg.norm(stored - query**power / spread, order, axis=1)

    for power, whitened, order in itertools.product((1, 0.5), (False, True), (2, 1)):
        spread = (np.array(vectors) ** power).std(axis=0) + 1e-6 if whitened else np.ones(1)
        yield partial(scan, stored=np.array(vectors) ** power / spread, power=power, spread=spread, order=order)


def brief_contour_of(file: Path) -> np.ndarray:
    """matchShapes takes the moments again in every call, so it gets contours without their redundant points."""
    return cv2.approxPolyDP(contour_of(file), 0.7, True)


def hu_scans(contours: list[np.ndarray]) -> Iterator[Scan]:
    for mode in (cv2.CONTOURS_MATCH_I1, cv2.CONTOURS_MATCH_I2, cv2.CONTOURS_MATCH_I3):
        yield lambda query, mode=mode: np.array([cv2.matchShapes(query, other, mode, 0) for other in contours])


def hu_vector_scans(vectors: list[np.ndarray]) -> Iterator[Scan]:
    """The higher Hu moments are mostly noise, so each number of leading ones is tried."""
    for count in range(2, 8):
        for scan in vector_scans([np.abs(vector[:count]) for vector in vectors]):
            yield lambda query, scan=scan, count=count: scan(np.abs(query[:count]))


PEERS = {
    "OpenCV `matchShapes`": (brief_contour_of, hu_scans),
    "OpenCV log-Hu moments, stored": (log_hu_of, hu_vector_scans),
    "mahotas Zernike, degree 12, 48 pixels": (zernike_of, vector_scans),
    "pyefd, order 15": (fourier_of, vector_scans),
}


def scores(matrix: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """Bull's-eye and leave-one-out accuracy, for classes of one size."""
    np.fill_diagonal(matrix, -1)
    same, size = labels[matrix.argsort(axis=1, kind="stable")] == labels[:, None], np.sum(labels == labels[0])
    return same[:, : 2 * size].sum() / size / len(labels), same[:, 1].mean()


def measure(folder: Path, label_from: str, scratch: Path) -> dict[str, tuple[float, float, float]]:
    """For each method: bull's-eye, accuracy, and one core's milliseconds from a file to its ten nearest."""
    found, searches = {}, {}
    with ShapeDB(scratch / f"{folder.name}.db") as db:
        db.ingest(folder, label_from=label_from)
        records = list(db.records())
        files, labels = [folder / record.name for record in records], np.array([record.label for record in records])
        for name, options in OURS.items():
            result = db.evaluate(**options)
            found[name], searches[name] = (result.bullseye, result.accuracy), partial(db.search, **options)
        for name, (describe, scans) in PEERS.items():
            described = list(map(describe, files))
            forms = [(scores(np.array(list(map(scan, described))), labels), scan) for scan in scans(described)]
            found[name], best = max(forms, key=lambda form: form[0])
            searches[name] = lambda file, scan=best, describe=describe: np.argsort(scan(describe(file)))[:10]
        with one_core():
            # The methods take turns, so that all meet the same load on the machine.
            turns = [
                [median_ms(search, files[start::88]) for search in searches.values()] for start in range(0, 88, 11)
            ]
        return {name: (*found[name], time) for name, time in zip(searches, np.median(turns, axis=0), strict=True)}


def one_shot(folder: Path, scratch: Path) -> Iterator[list[str]]:
    """20 characters of one alphabet by one drawer, against the same by another; 20 runs for each alphabet."""
    rng, right = np.random.default_rng(7), {method: [] for method in ("pm", "fast", "refined")}
    alphabets = sorted({character.name.split("__")[0] for character in folder.glob("*__*")})
    for alphabet, run in itertools.product(alphabets, range(20)):
        characters = rng.choice(sorted(folder.glob(f"{alphabet}__*")), 20, replace=False)
        drawers = rng.choice(20, 2, replace=False) + 1
        known, unknown = ([next(each.glob(f"*_{drawer:02}.png")) for each in characters] for drawer in drawers)
        with ShapeDB(scratch / f"{alphabet}{run}.db") as db:
            db.ingest(known, label_from="folder")
            for method, results in right.items():
                found = db.search_many(unknown, 1, method=method, upright=True)
                results += [hits[0].label == file.parent.name for hits, file in zip(found, unknown, strict=True)]
    for method, results in right.items():
        yield [f"`{method} --upright`", f"{100 * np.mean(results):.1f}", len(results)]


def against_shape_context(folder: Path, scratch: Path) -> Iterator[list[str]]:
    """Four shapes of every fifth class: few, since a shape context takes so long. Each is a query among the rest."""
    names = sorted({file.stem.rpartition("-")[0] for file in folder.glob("*.png")})[::5]
    files = [file for name in names for file in sorted(folder.glob(f"{name}-*.png"))[::5]]
    labels, context = np.repeat(names, 4), cv2.createShapeContextDistanceExtractor()
    shapes = [shapedb.Shape(outlines=[max(shapedb.read(file)[0].outlines, key=len)]) for file in files]
    # It is given the shapes upright, since it does not allow for turns itself.
    upright = (shapedb.normalize(shape).shape.outlines for shape in shapes)
    forms = {"as they lie": [shape.outlines for shape in shapes], "upright": list(upright)}
    rows = []
    with one_core(), ShapeDB(scratch / "few.db") as db:
        db.add_many(shapes, labels=labels)
        ours = median_ms(lambda shape: db.search(shape, len(shapes)), shapes) / len(shapes)
        yield ["`refined`", f"{100 * db.evaluate().accuracy:.1f}", f"{ours:.2f}"]
        for form, outlines in forms.items():
            points = [
                (100 * sample_outlines(rings, 100)[0]).astype("c8").view("f4").reshape(-1, 1, 2) for rings in outlines
            ]
            matrix, pairs = np.zeros((len(files), len(files))), list(itertools.combinations(range(len(files)), 2))

            def fill(pair: tuple[int, int], matrix: np.ndarray = matrix, points: list[np.ndarray] = points) -> None:
                matrix[pair] = matrix[pair[::-1]] = context.computeDistance(points[pair[0]], points[pair[1]])

            time = median_ms(fill, pairs)
            rows.append((scores(matrix, labels)[1], time, form))
    accuracy, time, form = max(rows)
    yield [f"OpenCV shape context, 100 points, {form}", f"{100 * accuracy:.1f}", f"{time:.1f}"]


def main() -> None:
    data = data_folder()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        results = [measure(data / name, label_from, Path(scratch)) for name, label_from in SETS.items()]
        rows = (
            [method, *(f"{100 * each[method][0]:.1f} / {100 * each[method][1]:.1f}" for each in results), f"{time:.1f}"]
            for method, (_, _, time) in results[0].items()
        )
        print_table(["method", *SETS, "ms from file to ten hits"], rows)
        print_table(["Omniglot", "right, %", "trials"], one_shot(data / "omniglot", Path(scratch)))
        if hasattr(cv2, "createShapeContextDistanceExtractor"):
            print_table(["56 outlines", "right, %", "ms a pair"], against_shape_context(data / "mpeg7", Path(scratch)))
        else:
            print("The shape context is left out: this OpenCV is not the contrib build.")


if __name__ == "__main__":
    main()
