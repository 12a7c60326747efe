"""Measure the `usual` of each block of the vector: its mean squared distance between two MPEG-7 silhouettes.

The constants are in shapedb/descriptors/vector.py. Changing them changes what is stored, and so needs a new format.
"""

import numpy as np
from benchmarking import data_folder, print_table

import shapedb
from shapedb.config import DescribeOptions
from shapedb.descriptors.describe import describe
from shapedb.descriptors.features import as_features
from shapedb.descriptors.registry import FEATURES
from shapedb.descriptors.vector import BLOCKS, SCALES


def main() -> None:
    shapes = (shapedb.read(file)[0] for file in sorted((data_folder() / "mpeg7").glob("*.png")))
    vectors = as_features([describe(shape, DescribeOptions()).blobs[FEATURES.name] for shape in shapes])["vector"]
    # The mean squared difference of two independent draws is twice their variance.
    usual = 2 * (vectors / SCALES).var(axis=0)
    fitted = np.add.reduceat(usual, np.cumsum([0, *(block.size for block in BLOCKS.values())])[:-1])
    rows = ([name, block.usual, f"{value:.3g}"] for (name, block), value in zip(BLOCKS.items(), fitted, strict=True))
    print_table(["block", "in use", "measured"], rows)


if __name__ == "__main__":
    main()
