import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(20101)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SHAPEDB_DATA"):
        pytest.skip("SHAPEDB_DATA does not name the folder of public data sets")
    return Path(os.environ["SHAPEDB_DATA"]).resolve()
