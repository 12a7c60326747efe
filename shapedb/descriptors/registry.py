"""The list of the descriptors that a database stores. Storing, checking and copying all follow this list."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from shapedb.config import DescribeOptions


class Descriptor(NamedTuple):
    """A kind of blob that each shape has. Its name is also the name of its table."""

    name: str
    #: The function that computes it from a shape's stored geometry, as "module.name". None if it needs the source.
    function_path: str | None = None

    def is_kept(self, options: DescribeOptions) -> bool:
        """Whether a database with these settings stores it."""
        return self.function_path is None or options.lookalikes

    def function(self) -> Callable[[Any], bytes]:
        """The function that takes a `Geometry` and returns the blob."""
        return _imported(str(self.function_path))


@cache
def _imported(path: str) -> Callable[[Any], bytes]:
    # Imported on use, since the store must not need Numba.
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"shapedb.descriptors.{module}"), name)  # type: ignore[no-any-return]


MOMENTS = Descriptor("moments")
FEATURES = Descriptor("features", "features.features_of")
GEOMETRY = Descriptor("geometries")
#: In the order in which a checksum takes them.
DESCRIPTORS = (MOMENTS, FEATURES, GEOMETRY)
