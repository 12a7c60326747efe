"""Preparing a stream of queries: the form, the method and the size filter of each, and the searches that they share."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeVar

from shapedb.descriptors.description import Description, Size
from shapedb.descriptors.measuring import size_of
from shapedb.errors import InputError
from shapedb.index.indexes import Indexes
from shapedb.matching.method import LandmarkSet, Method, Probe
from shapedb.readers.curves import Contour, query_form
from shapedb.search.searcher import Search, SearchOptions, open_search, stored_landmark_sets
from shapedb.shape import Shape
from shapedb.storage.reader import Filter, Reader, SizeRange
from shapedb.support.cores import map_in_threads

AnswerT = TypeVar("AnswerT")
ItemT = TypeVar("ItemT")
Warn = Callable[[str], None]

_LARGEST_BATCH = 32
# Two shapes within this `pm` distance differ only by rounding.
_SAME_SHAPE = 1e-7
# The key says whether the query has a real size.
_SIZE_MISMATCH = {
    True: "the query has a real size, and stored shapes have none; ingest them with --reread, --unit or --pixel-size",
    False: "stored shapes have a real size, and the query has none; give --unit or --pixel-size",
}


class QueryShape(NamedTuple):
    """A query that has been read from its source, or a stored shape with its size."""

    shape: Shape | Description
    size: Size | None = None


def answer_each(
    indexes: Indexes,
    queries: Iterable[Callable[[], QueryShape]],
    answer: Callable[[Search, list[Probe]], list[AnswerT]],
    comparison: SearchOptions,
    among: Filter,
    size_within: float | None,
) -> list[AnswerT]:
    """Answer queries in batches, on all cores. Queries with the same method and filter share one search.

    Args:
        indexes: The database's.
        queries: A stream of any length, of functions that each read a query.
        answer: Given an open search and some probes, returns an answer for each.
        comparison: The method may be `auto`, which is resolved for each query.
        among: The stored shapes to search.
        size_within: If given, only shapes whose diameter is within this share of the query's are searched.

    Returns:
        An answer for each query, in order.
    """
    warnings: list[str] = []

    def answer_batch(readers: list[Callable[[], QueryShape]]) -> list[AnswerT]:
        batch = [read() for read in readers]
        shapes, resolved = resolve_queries(indexes, [query.shape for query in batch], comparison, among)
        filters = [among] * len(batch)
        if size_within is not None:
            filters = _size_filters(indexes, batch, among, size_within, warnings.append)
        groups: dict[tuple[SearchOptions, Filter], list[int]] = {}
        for position, key in enumerate(zip(resolved, filters, strict=True)):
            groups.setdefault(key, []).append(position)
        found: dict[int, AnswerT] = {}
        for (options, allowed), positions in groups.items():
            probes = [options.probe(shapes[position], indexes.store.settings.describe) for position in positions]
            with open_search(indexes, options, allowed, probes) as search:
                check_comparable(search, [shapes[position] for position in positions], probes, warnings.append)
                found.update(zip(positions, answer(search, probes), strict=True))
        return [found[position] for position in range(len(batch))]

    stream = iter(queries)
    try:
        # The first query is answered alone, so that any index is built in this thread, which an interrupt can stop.
        answers = answer_batch(list(islice(stream, 1)))
        for found in map_in_threads(answer_batch, _growing_batches(stream)):
            answers += found
    finally:
        for warning in dict.fromkeys(warnings):
            _warn(warning)
    return answers


def _growing_batches(stream: Iterator[ItemT]) -> Iterator[list[ItemT]]:
    """Small batches at first, so that a few queries use all cores, and then larger ones, which are more efficient."""
    done = 0
    while batch := list(islice(stream, min(2 + done // 8, _LARGEST_BATCH))):
        done += len(batch)
        yield batch


def _warn(message: str) -> None:
    logging.getLogger("shapedb").warning("%s", message)


def resolve_queries(
    indexes: Indexes, queries: Sequence[Shape | Description], comparison: SearchOptions, among: Filter
) -> tuple[list[Shape | Description], list[SearchOptions]]:
    """Choose each query's form and method.

    Points whose order traces a curve are compared as that curve if the stored shapes are mostly outlines.

    Returns:
        The queries in their chosen forms, and for each the options with `auto` resolved.
    """
    options = indexes.store.settings.describe

    @cache
    def among_outlines() -> bool:
        with indexes.store.reading() as reader:
            return reader.mostly_curves(among)

    def is_stored(shape: Shape) -> bool:
        by_moments = SearchOptions(mirror=False).resolved(options, loose=True)
        with open_search(indexes, by_moments, among) as search:
            [nearest] = search.rank([by_moments.probe(shape, options)], 1)
        return bool((nearest.distances < _SAME_SHAPE).any())

    forms, resolved, unordered = [], [], comparison.keeps_points_unordered
    for query in queries:
        loose = query.loose
        if isinstance(query, Contour) or (isinstance(query, Shape) and loose and not unordered):
            query, loose = query_form(query, keep_loose=unordered, among_outlines=among_outlines(), is_stored=is_stored)
        forms.append(query)
        resolved.append(comparison.resolved(options, loose=loose))
    return forms, resolved


def check_comparable(
    search: Search, queries: Sequence[Shape | Description], probes: Sequence[Probe], warn: Warn = _warn
) -> None:
    """Raise InputError for a query that can be compared with no stored shape, and warn if it can with only some."""
    method = search.comparison.matcher
    stored = Counter(stored_landmark_sets(search.reader, method, replace(search.among, size=None)).values())
    landmark_sets = [method.landmark_set(probe.description) for probe in probes]
    for query, landmark_set in zip(queries, landmark_sets, strict=True):
        name = query.name if isinstance(query, Shape) and query.name else "the query"
        if landmark_set is None:
            raise InputError(f"{name}: {method.requirement(None)}")
        if stored and not stored[landmark_set]:
            raise InputError(f"{name}: no stored shape can be compared with it: {method.requirement(landmark_set)}")
    for landmark_set in dict.fromkeys(landmark_sets):
        warn_of_left_out(stored.total() - stored[landmark_set], "stored shapes", method, landmark_set, warn)


def warn_of_left_out(
    count: int, what: str, method: Method, landmark_set: LandmarkSet | None, warn: Warn = _warn
) -> None:
    """Log that `count` of `what` ("stored shapes") cannot be compared with this landmark set, unless that is 0."""
    if count:
        warn(f"left out {count:,} of the {what}: {method.requirement(landmark_set)}")


def _size_filters(
    indexes: Indexes, queries: Sequence[QueryShape], among: Filter, share: float, warn: Warn
) -> list[Filter]:
    """A filter for each query. Millimetres cannot be compared with pixels, so a mix gives a warning or an error."""
    sizes = [size_of(shape) if isinstance(shape, Shape) else size for shape, size in queries]
    ranges = [SizeRange.around(size, share) for size in sizes if size]
    with indexes.store.reading() as reader:
        for has_unit in {each.has_unit for each in ranges}:
            check_sizes_comparable(reader, among, has_unit=has_unit, warn=warn)
    return [replace(among, size=each) for each in ranges]


def check_sizes_comparable(reader: Reader, among: Filter, *, has_unit: bool, warn: Warn = _warn) -> None:
    """Raise InputError if no stored shape has a query's kind of size, real or not. Warn if only some have."""
    comparable, incomparable = (
        reader.ids(replace(among, size=SizeRange(0, 1e300, kind)), limit=1) for kind in (has_unit, not has_unit)
    )
    if incomparable and not comparable:
        raise InputError(f"{reader.name}: sizes cannot be compared: {_SIZE_MISMATCH[has_unit]}")
    if incomparable:
        warn(f"--size-within leaves shapes out: {_SIZE_MISMATCH[has_unit]}")
