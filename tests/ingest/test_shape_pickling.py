"""A shape reaches a worker process whole."""

import pickle

import numpy as np
import pytest
from figures import FLAG

from shapedb import Shape
from shapedb.support.shape_pickling import reduce_shape


@pytest.mark.parametrize(
    "shape", [Shape(FLAG, weights=np.abs(FLAG) + 1), Shape(outlines=[FLAG, FLAG[:4] / 9], strokes=[FLAG[:3]], name="a")]
)
def test_every_attribute_survives(shape):
    shape = shape.renamed(label="b", metadata={"c": [1]})
    shape.unit, shape.pixel_size, shape.warnings, shape.mask_confidence = "mm", 0.5, ("d",), 0.9
    rebuild, arguments = pickle.loads(pickle.dumps(reduce_shape(shape)))
    rebuilt = rebuild(*arguments)
    for name in Shape.__slots__:
        np.testing.assert_equal(getattr(rebuilt, name), getattr(shape, name))
    assert rebuilt.points.flags.writeable
