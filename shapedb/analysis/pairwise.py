"""Distances between described shapes, all in memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from shapedb.config import DescribeOptions
from shapedb.descriptors.description import Description
from shapedb.errors import InputError
from shapedb.matching.comparison import Comparison
from shapedb.matching.method import Candidates, Pairs, Probe
from shapedb.matching.selective import Selective
from shapedb.search.ranking import Ranking
from shapedb.shape import Real
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

# The side of a block of the matrix. The shapes of two such blocks fit the cache of what `refined` works out.
_BLOCK = 256
# Bounds the memory of a ranking's pairs.
_PAIRS_AT_ONCE = 1 << 18


def distance_matrix(
    shapes: Sequence[Description], how: Comparison, options: DescribeOptions, progress: Progress
) -> Real:
    """What `compare` gives for each pair, by a settled method."""
    probes, matrix = [how.probe(shape, options) for shape in shapes], np.zeros((len(shapes), len(shapes)))
    # Where only the query is mirrored, each of a pair takes its turn.
    both_ways = any(probe.mirror_image for probe in probes)
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(shapes), _BLOCK)]
    todo = [(rows, columns) for rows in blocks for columns in blocks if both_ways or rows.start <= columns.start]
    for done, (rows, columns) in enumerate(todo):
        progress(done, len(todo))
        block = matrix[rows, columns]
        wanted = np.ones(block.shape, bool)
        pairs = Pairs(*np.nonzero(np.triu(wanted, 1) if rows == columns and not both_ways else wanted))
        if len(pairs.first):
            others = Candidates.of(shapes[columns], how.matcher.descriptor)
            block[pairs] = how.matcher.distances(probes[rows], others, pairs, how.freedom, _BLOCK)
    progress(len(todo), len(todo))
    np.fill_diagonal(matrix, 0)
    return np.minimum(matrix, matrix.T) if both_ways else matrix + matrix.T


def rankings(
    probes: Sequence[Probe], shapes: Sequence[Description], how: Comparison, k: int, worked_out: int
) -> Iterator[Ranking]:
    """Each probe's nearest `k`, with their places for ids. Beyond the first `worked_out`, estimates will do."""
    others, places = Candidates.of(shapes, how.matcher.descriptor), np.arange(len(shapes))
    for batch in batches(probes, max(1, _PAIRS_AT_ONCE // len(shapes))):
        pairs = Pairs(np.repeat(np.arange(len(batch)), len(shapes)), np.tile(places, len(batch)))
        found = how.matcher.distances(batch, others, pairs, how.freedom, worked_out)
        yield from (Ranking.of(places, row, k) for row in found.reshape(len(batch), -1))


def check_alike(shapes: Sequence[Description], names: Sequence[str], how: Comparison, model: Description) -> None:
    """Refuse the first shape that a settled method cannot compare with the `model`."""
    method = how.matcher
    if isinstance(method, Selective):
        kind = method.kind_of_shape(model)
        for shape, name in zip(shapes, names, strict=True):
            if kind is None or method.kind_of_shape(shape) != kind:
                raise InputError(f"{name}: {method.needs(kind)}")
