"""Queries in the form, loose points or curves, that suits what a database holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from shapedb.descriptors.description import Description
from shapedb.index.indexes import Indexes
from shapedb.matching.comparison import Probe
from shapedb.readers.curves import Contour, query_form
from shapedb.search.query import SearchOptions, open_search
from shapedb.shape import Shape
from shapedb.storage.reader import Filter

# The `pm` distance within which two shapes differ only by rounding.
_SAME = 1e-7


def suited(
    indexes: Indexes, queries: Sequence[Shape | Description], how: SearchOptions, among: Filter
) -> tuple[list[Shape | Description], list[SearchOptions]]:
    """Each query as it should be compared, and its settled options."""
    options = indexes.store.settings.describe

    @cache
    def among_outlines() -> bool:
        with indexes.store.reading() as reader:
            return reader.mostly_curves(among)

    def is_stored(shape: Shape) -> bool:
        by_moments = SearchOptions(method="pm", mirror=False)
        with open_search(indexes, by_moments, among) as search:
            [nearest] = search.rank([Probe.of(shape, by_moments, options)], 1)
        return bool((nearest.distances < _SAME).any())

    forms, settled = [], []
    for query in queries:
        method = how.method
        if isinstance(query, Contour) or (isinstance(query, Shape) and query.loose and method != "pm"):
            query, method = query_form(
                query, method, among_outlines=among_outlines(), lookalikes=options.lookalikes, is_stored=is_stored
            )
        forms.append(query)
        own = how if method == how.method else replace(how, method=method)
        settled.append(own.settled(loose=query.loose, lookalikes=options.lookalikes))
    return forms, settled
