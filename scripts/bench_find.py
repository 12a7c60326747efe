"""`find` on made-up scenes with all of MPEG-7 stored, beside openfdcm; and on real pictures.

A find is right if it has the class of a placed shape, and their boxes share half of what they cover.
"""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import openfdcm
from benchmarking import data_folder, machine, one_core, print_table, timed
from scenes import BACKGROUNDS, RADII, Placed, background, count_right, overlap, photographed, scenes
from skimage import data

from shapedb import Shape, ShapeDB
from shapedb.moments import normalize, sample_outlines

SCENES, PEER_SCENES, SEED = 45, 9, 2026
# How many of a template's lines openfdcm lays on how many of the picture's.
PEER_SEARCHES = ((4, 4), (6, 20), (10, 60))
# It tries no sizes, so it gets a template for each, and it is told their range.
PEER_RADII = np.geomspace(*RADII, 8)


def percent(count: float, total: float) -> str:
    return f"{100 * count / total:.1f}"


def templates_of(shape: Shape) -> list[np.ndarray]:
    """Rows of x1, y1, x2 and y2, for each size and both mirrorings."""
    ring = normalize(sample_outlines([max(shape.outlines, key=len)])[0]).points
    templates = []
    for radius, side in itertools.product(PEER_RADII, (ring, ring.conj())):
        corners = cv2.approxPolyDP((radius * side).view(float).reshape(-1, 2).astype(np.float32), 1.5, True)[:, 0]
        templates.append(np.hstack([corners, np.roll(corners, 1, axis=0)]).T.copy())
    return templates


def peer_row(pictures: Sequence[tuple[np.ndarray, list[Placed]]], search: tuple[int, int]) -> tuple[float, float]:
    """The share found when it is told which five shapes to look for; and its seconds for one shape in one scene."""
    pool, right, spent = openfdcm.ThreadPool(1), [], []
    for picture, placed in pictures:
        detector = cv2.createLineSegmentDetector()
        lines = np.vstack([detector.detect(plane)[0].reshape(-1, 4) for plane in cv2.split(picture)]).T.copy()
        features = openfdcm.build_cpu_featuremap(lines, openfdcm.Dt3CpuParameters(30, 5.0, 1.5), pool)
        steps = openfdcm.DefaultMatch(), openfdcm.DefaultSearch(*search), openfdcm.BatchOptimize(10, pool)
        for each in placed:
            templates = templates_of(each.shape)
            matches, seconds = timed(partial(openfdcm.search, *steps, features, templates, lines))
            lengths = openfdcm.get_template_lengths(templates)
            boxes = []
            for penalty in (openfdcm.DefaultPenalty(), openfdcm.ExponentialPenalty(tau=1.5)):
                best = min(openfdcm.penalize(penalty, matches, lengths), key=lambda match: match.score)
                corners = best.transform[:, :2] @ templates[best.tmpl_idx][:2] + best.transform[:, 2:]
                boxes.append(cv2.boundingRect(corners.T.astype(np.float32)))
            right.append([overlap(box, each.bbox) >= 0.5 for box in boxes])
            spent.append(seconds)
    return np.mean(right, axis=0).max(), np.mean(spent)


def scene_rows(db: ShapeDB) -> Iterator[list[str]]:
    pictures = list(scenes([db.get(record.id) for record in db.records()], SCENES, SEED))
    db.find(pictures[-1][0])
    answers, spent = zip(*(timed(partial(db.find, picture)) for picture, _ in pictures), strict=True)
    right = sum(count_right(found, placed) for found, (_, placed) in zip(answers, pictures, strict=True))
    yield ["recall", f"{percent(right, sum(len(placed) for _, placed in pictures))}%"]
    yield ["precision", f"{percent(right, sum(map(len, answers)))}%"]
    rng = np.random.default_rng(SEED)
    false = [len(db.find(photographed(background(name), rng))) for name in BACKGROUNDS]
    yield ["false finds on a bare background", f"{np.mean(false):.2f} a picture"]
    yield ["time", f"{np.mean(spent):.1f} s a scene"]
    ours = np.mean(spent[:PEER_SCENES])
    for search in PEER_SEARCHES:
        found, seconds = peer_row(pictures[:PEER_SCENES], search)
        whole = seconds * len(db)
        yield [
            f"openfdcm, {search[0]} x {search[1]} lines",
            f"finds {100 * found:.0f}%; {whole:.0f} s for every template, {whole / ours:.0f} times ours",
        ]


def real_rows(scratch: Path) -> Iterator[list[str]]:
    folder = data_folder()
    with ShapeDB(scratch / "coins.db") as db:
        db.add(Shape(outlines=[np.exp(2j * np.pi * np.arange(90) / 90)]))
        yield ["scikit-image's 24 coins", "a disc", f"{len(db.find(data.coins()))} finds"]
    with ShapeDB(scratch / "objects.db") as db:
        db.ingest(folder / "objects/masks")
        photographs = sorted((folder / "objects/photos").iterdir())[::4]
        firsts = [(db.find(file)[:1], file.stem) for file in photographs]
        right = sum(kind_of(found.name) == kind_of(name) for first, name in firsts for found in first)
        yield real_row("`objects`", "their masks", right, [first for first, _ in firsts])
    yield from leaf_rows(scratch)


def leaf_rows(scratch: Path) -> Iterator[list[str]]:
    species = [sorted(each.iterdir()) for each in sorted((data_folder() / "leafphotos").iterdir())]
    for stored, first_stored in (("their own outlines", 0), ("other leaves of each species", 3)):
        with ShapeDB(scratch / f"leaves{first_stored}.db") as db:
            db.ingest([file for files in species for file in files[first_stored:]], label_from="folder")
            firsts = [(db.find(file)[:1], file.parent.name) for files in species for file in files[:3]]
        right = sum(found.label == label for first, label in firsts for found in first)
        yield real_row("`leafphotos`", stored, right, [first for first, _ in firsts])


def kind_of(name: str) -> str:
    """apple1-000-000 is an apple."""
    return name.partition("-")[0].rstrip("0123456789")


def real_row(pictures: str, stored: str, right: int, firsts: list[list]) -> list[str]:
    none = firsts.count([])
    return [f"{len(firsts)} of {pictures}", stored, f"{right} right, {len(firsts) - none - right} wrong, {none} empty"]


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch, ShapeDB(Path(scratch, "mpeg7.db")) as db:
        db.ingest(data_folder() / "mpeg7", label_from="prefix")
        with one_core():
            print_table([f"{SCENES} scenes", "result"], scene_rows(db))
        print_table(["pictures", "stored", "the first find"], real_rows(Path(scratch)))


if __name__ == "__main__":
    main()
