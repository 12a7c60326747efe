"""More candidates for an intricate query in a large collection, from the index of direction moments."""

import numpy as np

from shapedb.index.indexes import Indexes
from shapedb.matching.direction_vectors import SPACE
from shapedb.shape import Integers, Singles
from shapedb.storage.reader import Filter, Reader

# With a filter, the index is asked for this many times more, since some will not pass.
_SPARE_FOR_FILTER = 4


def nearest_in_any_pose(indexes: Indexes, reader: Reader, among: Filter, poses: Singles, count: int) -> Integers:
    """The ids of up to `count` shapes that pass the filter, and are nearest to any of one query's vectors."""
    index = indexes[SPACE]
    if not index.is_at(reader.revision):
        index.sync()
    found = index.search(poses, min(count * (_SPARE_FOR_FILTER if among else 1), index.max_neighbours), exact=False)
    if found is None:
        return np.empty(0, np.int64)
    ids = list(dict.fromkeys(found.ids.ravel()[found.squared_distances.argsort(axis=None, kind="stable")].tolist()))
    passing = set(reader.filter_ids(ids, among) if among else ids) - {-1}
    return np.array([i for i in ids if i in passing][:count], np.int64)
