"""Accuracy and time beside OpenCV's matchShapes, mahotas's Zernike moments, pyefd and shape contexts.

Each peer is tried in several ways, and gets the best one for each data set. The shape context needs OpenCV's
contrib build: pip install --force-reinstall --no-deps opencv-contrib-python-headless
"""

import itertools
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import mahotas
import numpy as np
import pyefd
from benchmarking import data_folder, machine, one_core, print_table, seconds
from PIL import Image
from scipy.spatial.distance import cdist

import shapedb
from shapedb import ShapeDB
from shapedb.config import DescribeOptions
from shapedb.descriptors.describe import describe
from shapedb.experiments.finding import degrees_off, noise
from shapedb.matching.comparison import Candidates, Comparison, Probe, distances
from shapedb.moments import normalize, orient, sample_outlines

SETS = {"mpeg7": "prefix", "leaves50": "folder", "kimia216": "folder"}
OURS = {
    "`pm`": {"method": "pm"},
    "`fast`": {"method": "fast"},
    "`refined`": {"method": "refined"},
    "`refined --diffuse`": {"method": "refined", "diffuse": True},
}


def mask_of(file: Path) -> np.ndarray:
    mask = np.asarray(Image.open(file).convert("L")) > 127
    border = np.concatenate([mask[0], mask[-1], mask[:, 0], mask[:, -1]])
    return (mask ^ (border.mean() > 0.5)).astype(np.uint8)


def contour_of(file: Path) -> np.ndarray:
    return max(cv2.findContours(mask_of(file), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=cv2.contourArea)


def zernike_of(file: Path) -> np.ndarray:
    """On the filled outer contour, shrunk to 128 pixels, which is far quicker than the full size."""
    contour = contour_of(file) - 0.0
    contour -= contour.min(axis=0)
    mask = cv2.fillPoly(np.zeros((129, 129), np.uint8), [np.int32(contour * 16 * 128 / contour.max())], 1, shift=4)
    rows, columns = np.nonzero(mask)
    return mahotas.features.zernike_moments(mask, np.hypot(rows - rows.mean(), columns - columns.mean()).max(), 12)


def fourier_of(file: Path) -> np.ndarray:
    return np.abs(pyefd.elliptic_fourier_descriptors(contour_of(file)[:, 0], order=15, normalize=True)).ravel()[3:]


def vector_distances(vectors: list[np.ndarray]) -> Iterator[np.ndarray]:
    for form in (np.array(vectors), np.sqrt(vectors)):
        for scaled, metric in itertools.product((form, form / (form.std(axis=0) + 1e-6)), ("euclidean", "cityblock")):
            yield cdist(scaled, scaled, metric)


def hu_distances(contours: list[np.ndarray]) -> Iterator[np.ndarray]:
    # matchShapes takes the moments again in every call, so it gets contours without their redundant points.
    brief = [cv2.approxPolyDP(contour, 0.7, True) for contour in contours]
    for mode in (cv2.CONTOURS_MATCH_I1, cv2.CONTOURS_MATCH_I2, cv2.CONTOURS_MATCH_I3):
        yield np.array([[cv2.matchShapes(a, b, mode, 0) for b in brief] for a in brief])


PEERS = {
    "OpenCV `matchShapes`": (contour_of, hu_distances),
    "mahotas Zernike, degree 12": (zernike_of, vector_distances),
    "pyefd, order 15": (fourier_of, vector_distances),
}


def scores(matrix: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """Bull's-eye and leave-one-out accuracy, for classes of one size."""
    np.fill_diagonal(matrix, -1)
    same, size = labels[matrix.argsort(axis=1, kind="stable")] == labels[:, None], np.sum(labels == labels[0])
    return same[:, : 2 * size].sum() / size / len(labels), same[:, 1].mean()


def measure(folder: Path, label_from: str, scratch: Path) -> dict[str, tuple[float, float, float, float]]:
    """For each method: bull's-eye, accuracy, and one core's seconds to describe a file and to rank for it."""
    found = {}
    with ShapeDB(scratch / f"{folder.name}.db") as db:
        with one_core():
            describing = seconds(lambda: db.ingest(folder, label_from=label_from, jobs=1)) / len(db)
        records = list(db.records())
        for name, options in OURS.items():
            with one_core():
                ranking = statistics.median(seconds(lambda r=r, o=options: db.search(r, **o)) for r in records[::47])
            result = db.evaluate(**options)
            found[name] = result.bullseye, result.accuracy, describing, ranking
    labels = np.array([record.label for record in records])
    for name, (describer, matrices) in PEERS.items():
        with one_core():
            start = time.perf_counter()
            described = [describer(folder / record.name) for record in records]
            middle = time.perf_counter()
            ways = [scores(matrix, labels) for matrix in matrices(described)]
            ranking = (time.perf_counter() - middle) / len(ways)
        found[name] = *max(ways), (middle - start) / len(labels), ranking / len(labels)
    return found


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


def alignment(folder: Path) -> Iterator[list[str]]:
    """Pairs of outer outlines. Ours includes preparing each outline, and both mirror images."""
    outlines = [max(shapedb.read(file)[0].outlines, key=len) for file in sorted(folder.glob("*.png"))[::7]]
    described = [describe(shapedb.Shape(outlines=[outline]), DescribeOptions()) for outline in outlines]
    how, places = Comparison(method="refined", mirror=True), np.arange(len(described))
    candidates = Candidates.of(described, how)
    contours = [sample_outlines([ring], 100)[0].astype("c8").view("f4").reshape(-1, 1, 2) for ring in outlines]
    context = cv2.createShapeContextDistanceExtractor()
    with one_core():
        times = [
            seconds(lambda d=d: distances([Probe(d)], candidates, 0 * places, places, how)) for d in described[::5]
        ]
        theirs = statistics.median(
            seconds(lambda a=a, b=b: context.computeDistance(a, b)) for a, b in itertools.pairwise(contours)
        )
    ours = statistics.median(times) / len(places)
    yield [f"{1e6 * ours:.0f} µs", f"{1000 * theirs:.1f} ms", f"{theirs / ours:.0f} times faster"]


def angles(folder: Path) -> Iterator[list[str]]:
    """How often PMA's angle is right to 5 degrees, up to the fold, for outlines of unit RMS radius."""
    rng = np.random.default_rng(0)
    outlines = (max(shapedb.read(file)[0].outlines, key=len) for file in sorted(folder.glob("*.png")))
    shapes = [normalize(sample_outlines([outline])[0]).points for outline in outlines]
    clean = [orient(points) for points in shapes]
    sure = np.array([found.confidence >= 0.5 for found in clean])
    for sigma in (0, 0.02, 0.05):
        right = []
        for points, (angle, fold, _), turn in zip(shapes, clean, rng.uniform(0, 7, len(shapes)), strict=True):
            found = orient((points + sigma * noise(rng, len(points))) * np.exp(1j * turn)).angle
            right.append(degrees_off(found - angle - turn, max(fold, 1)) < 5)
        yield [sigma, *(f"{100 * np.mean(right, where=among):.1f}" for among in (True, sure, ~sure))]


def main() -> None:
    data = data_folder()
    print(machine())
    print_table(["noise", "angle right, %", "with confidence from 0.5", "below 0.5"], angles(data / "mpeg7"))
    if hasattr(cv2, "createShapeContextDistanceExtractor"):
        print_table(["`refined`, a pair", "OpenCV shape context, 100 points", "ratio"], alignment(data / "mpeg7"))
    else:
        print("The shape context is left out: this OpenCV is not the contrib build.")
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Omniglot", "right, %", "trials"], one_shot(data / "omniglot", Path(scratch)))
        results = [measure(data / name, label_from, Path(scratch)) for name, label_from in SETS.items()]
    rows = (
        [
            method,
            *(f"{100 * result[method][0]:.1f} / {100 * result[method][1]:.1f}" for result in results),
            *(f"{1000 * time:.1f}" for time in results[0][method][2:]),
        ]
        for method in results[0]
    )
    print_table(["method", *SETS, "ms to describe", "ms to search"], rows)


if __name__ == "__main__":
    main()
