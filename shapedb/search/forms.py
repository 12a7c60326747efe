"""Queries in the form, loose points or curves, that suits what a database holds."""

from collections.abc import Sequence
from functools import cache

from shapedb.descriptors.description import Description
from shapedb.index.indexes import Indexes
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
        by_moments = SearchOptions(mirror=False).settled(options, loose=True)
        with open_search(indexes, by_moments, among) as search:
            [nearest] = search.rank([by_moments.probe(shape, options)], 1)
        return bool((nearest.distances < _SAME).any())

    forms, settled = [], []
    for query in queries:
        loose = query.loose
        if isinstance(query, Contour) or (isinstance(query, Shape) and loose and not how.keeps_loose):
            query, loose = query_form(
                query, keep_loose=how.keeps_loose, among_outlines=among_outlines(), is_stored=is_stored
            )
        forms.append(query)
        settled.append(how.settled(options, loose=loose))
    return forms, settled
