"""Answering a stream of queries: each in the form, by the method and among the sizes that suit it."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from shapedb.descriptors.description import Description, Size
from shapedb.descriptors.measuring import size_of
from shapedb.errors import InputError
from shapedb.index.indexes import Indexes
from shapedb.matching.method import Probe
from shapedb.search.comparable import check_comparable
from shapedb.search.forms import suited
from shapedb.search.query import Search, SearchOptions, open_search
from shapedb.shape import Shape
from shapedb.storage.reader import Filter, SizeRange
from shapedb.support.batches import batches

Answer = TypeVar("Answer")

# By whether the query has a real size.
_UNLIKE = {
    True: "the query has a real size, and stored shapes have none; ingest them with --reread, --unit or --pixel-size",
    False: "stored shapes have a real size, and the query has none; give --unit or --pixel-size",
}


class Subject(NamedTuple):
    """A query that has been read; or a stored shape, with its size."""

    figure: Shape | Description
    size: Size | None = None


def answer_each(
    indexes: Indexes,
    subjects: Iterable[Subject],
    answer: Callable[[Search, list[Probe]], list[Answer]],
    how: SearchOptions,
    among: Filter,
    size_within: float | None,
) -> list[Answer]:
    """Queries that share their options and their filter share a search."""
    answers: list[Answer] = []
    for batch in batches(subjects, 256):
        figures, settled = suited(indexes, [subject.figure for subject in batch], how, among)
        filters = [among] * len(batch) if size_within is None else _sized(indexes, batch, among, size_within)
        groups: dict[tuple[SearchOptions, Filter], list[int]] = {}
        for place, key in enumerate(zip(settled, filters, strict=True)):
            groups.setdefault(key, []).append(place)
        found: dict[int, Answer] = {}
        for (own, allowed), places in groups.items():
            probes = [own.probe(figures[place], indexes.store.settings.describe) for place in places]
            with open_search(indexes, own, allowed, probes) as search:
                check_comparable(search, [figures[place] for place in places], probes)
                found.update(zip(places, answer(search, probes), strict=True))
        answers += (found[place] for place in range(len(batch)))
    return answers


def _sized(indexes: Indexes, subjects: Sequence[Subject], among: Filter, share: float) -> list[Filter]:
    """Millimetres cannot be compared with pixels, so such shapes are left out, and never in silence."""
    sizes = [size_of(figure) if isinstance(figure, Shape) else size for figure, size in subjects]
    ranges = [SizeRange.around(size, share) for size in sizes if size]
    with indexes.store.reading() as reader:
        for real in {each.real for each in ranges}:
            like, unlike = (
                reader.ids(replace(among, size=SizeRange(0, 1e300, kind)), limit=1) for kind in (real, not real)
            )
            if unlike and not like:
                raise InputError(f"{reader.name}: sizes cannot be compared: {_UNLIKE[real]}")
            if unlike:
                logging.getLogger("shapedb").warning("--size-within leaves shapes out: %s", _UNLIKE[real])
    return [replace(among, size=each) for each in ranges]
