"""Generated photographs of the sample shapes on a table, with their true masks, for the page's tests and pictures."""

from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from shapedb.pictures.samples import as_image, sample

COLOURS = {
    "oak": (70, 110, 45),
    "maple": (175, 70, 35),
    "fish": (55, 95, 125),
    "key": (150, 115, 35),
    "gear": (75, 80, 90),
    "wrench": (60, 65, 75),
    "star": (190, 95, 45),
    "moon": (100, 70, 120),
}


def _mottled(rng, size, cells):
    return cv2.resize(rng.normal(size=(cells, cells)).astype(np.float32), (size, size), interpolation=cv2.INTER_CUBIC)


def specimen(kind, rng, size=200, tagged=False):
    """An RGB picture of one shape of a kind, its true mask, and the column and row of its tag's centre or None.

    A `tagged` specimen has a blue paper tag against it, which a segmenter takes for a part of it.
    """
    side = 2 * size  # It is drawn large and then shrunk, for smooth edges.
    margin = round(side * (0.2 if tagged else rng.uniform(0.1, 0.15)))
    mask = np.pad(~np.asarray(as_image(sample(kind, rng), side - 2 * margin)), margin)
    image = np.array([222, 212, 192]) * rng.uniform(0.9, 1.03) + 7 * _mottled(rng, side, 4)[..., None]
    shadow = cv2.GaussianBlur(np.roll(mask, (side // 90, side // 120), (0, 1)), (0, 0), side / 90) / 255
    image *= 1 - 0.25 * shadow[..., None]
    tag = None
    if tagged:
        rows, columns = np.nonzero(cv2.erode(mask, np.ones((side // 16,) * 2, np.uint8)))
        x, y = int(columns.max()), int(rows[columns.argmax()])
        cv2.rectangle(image, (x, y - side // 14), (x + side // 4, y + side // 14), (35, 70, 170), cv2.FILLED)
        tag = (x + side // 5) // 2, y // 2
    shading = rng.uniform(0.85, 1.15) + 0.1 * _mottled(rng, side, 6) + 0.05 * _mottled(rng, side, 40)
    image = np.where(mask[..., None], np.array(COLOURS[kind]) * shading[..., None], image)
    image, mask = (cv2.resize(each, (size, size), interpolation=cv2.INTER_AREA) for each in (image, mask))
    return (image + rng.normal(0, 2.5, image.shape)).clip(0, 255).astype(np.uint8), mask > 127, tag


def write_specimens(folder: Path, kinds, each, rng, size=200):
    """Write `each` photographs of every kind in random order, as IMG_N.jpg. Returns each file name's kind."""
    folder.mkdir(parents=True, exist_ok=True)
    order = rng.permutation(list(kinds) * each).tolist()
    truth = {f"IMG_{number:04}.jpg": kind for number, kind in enumerate(order, 1)}
    for name, kind in truth.items():
        Image.fromarray(specimen(kind, rng, size)[0]).save(folder / name, quality=92)
    return truth
