"""The distances of many pairs of stored shapes, as `compare` gives them one by one."""

from collections.abc import Sequence

import numpy as np

from shapedb.config import DescribeOptions
from shapedb.descriptors.description import Description
from shapedb.matching.comparison import Comparison
from shapedb.matching.method import Candidates, Pairs
from shapedb.storage.store import Store
from shapedb.support.batches import batches
from shapedb.support.cores import run_in_threads

_PAIRS_AT_ONCE = 512


def pair_distances(store: Store, pairs: Sequence[tuple[int, int]], *, mirror: bool) -> dict[tuple[int, int], float]:
    """The distance by the default method for each pair of ids. Pairs that share their first id should be adjacent.

    A pair of loose points and curves is left out, because `compare` first converts one of them. So is a pair with a
    shape that is not stored.
    """
    found: dict[tuple[int, int], float] = {}
    options, chunks = store.settings.describe, list(batches(pairs, _PAIRS_AT_ONCE))

    def measure(start: int, stop: int) -> None:
        for chunk in chunks[start:stop]:
            with store.reading() as reader:
                described = reader.descriptions(list({shape for pair in chunk for shape in pair}))
            for loose in (False, True):
                alike = {shape: each for shape, each in described.items() if each.loose == loose}
                if chosen := [pair for pair in chunk if pair[0] in alike and pair[1] in alike]:
                    comparison = Comparison(mirror=mirror).resolved(options, loose=loose)
                    found.update(zip(chosen, _both_ways(chosen, alike, comparison, options), strict=True))

    run_in_threads(measure, len(chunks), least=1)
    return found


def _both_ways(
    pairs: list[tuple[int, int]], described: dict[int, Description], comparison: Comparison, options: DescribeOptions
) -> list[float]:
    """The distance of each pair. For a method that mirrors only the query, it is the smaller of the two orders'."""
    method = comparison.matcher
    # Shapes with the same descriptor and geometry are at the same distance from any other, so one stands for all.
    firsts: dict[tuple[bytes, bytes], int] = {}
    standing_for = {
        shape: firsts.setdefault((each.blobs.get(method.descriptor.name, b""), each.geometry), shape)
        for shape, each in described.items()
    }
    distinct, positions = np.unique([[standing_for[a], standing_for[b]] for a, b in pairs], axis=0, return_inverse=True)
    found = np.full(len(distinct), np.inf)
    for queries, others in (distinct.T, distinct.T[::-1]):
        order = np.argsort(queries, kind="stable")
        ids, numbers = np.unique(queries[order], return_inverse=True)
        probes = [comparison.probe(described[shape], options) for shape in ids.tolist()]
        candidates = Candidates.of([described[shape] for shape in others[order].tolist()], method.descriptor)
        listed = Pairs(numbers, np.arange(len(order)))
        distances = method.distances(probes, candidates, listed, comparison.invariances, len(order))
        found[order] = np.minimum(found[order], distances)
        if not probes[0].mirrored_description:
            break
    return list(found[positions.ravel()].tolist())
