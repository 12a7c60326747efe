"""Measure the `usual` of each block of the vector: its median squared distance between two MPEG-7 silhouettes.

The constants are in shapedb/descriptors/vector.py. Changing them changes what is stored, and so needs a new format.
"""

import numpy as np
from benchmarking import data_folder, print_table
from scipy.spatial.distance import pdist

import shapedb
from shapedb.config import DescribeOptions
from shapedb.descriptors.describe import describe
from shapedb.descriptors.features import as_features
from shapedb.descriptors.registry import FEATURES
from shapedb.descriptors.vector import BLOCKS, SCALES


def main() -> None:
    shapes = (shapedb.read(file)[0] for file in sorted((data_folder() / "mpeg7").glob("*.png")))
    vectors = as_features([describe(shape, DescribeOptions()).blobs[FEATURES.name] for shape in shapes])["vector"]
    blocks = np.split(vectors / SCALES, np.cumsum([block.size for block in BLOCKS.values()])[:-1], axis=1)
    fitted = [np.median(pdist(block, "sqeuclidean")) for block in blocks]
    rows = ([name, block.usual, f"{value:.3g}"] for (name, block), value in zip(BLOCKS.items(), fitted, strict=True))
    print_table(["block", "in use", "measured"], rows)


if __name__ == "__main__":
    main()
