"""Scoring a collection through the same search that answers queries."""

from collections.abc import Sequence

import numpy as np

from shapedb.analysis.metrics import Evaluation, Query, Tally
from shapedb.descriptors.description import Description
from shapedb.errors import ShapeDBError
from shapedb.index.indexes import Indexes
from shapedb.search.forms import suited
from shapedb.search.query import SearchOptions, open_search
from shapedb.shape import Shape
from shapedb.storage.reader import EVERYTHING, Filter
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

# How deep a method ranks, unless it ranks a shortlist, as diffusion does too.
_DEPTH = 2000
_BATCH = 128


def evaluate(
    indexes: Indexes,
    how: SearchOptions,
    held_out: Sequence[Shape] | None,
    errors: list[str],
    sample: int,
    progress: Progress,
) -> Evaluation:
    """Query with labelled `held_out` shapes, or else with up to `sample` stored ones, each left out in turn."""
    store, settings = indexes.store, indexes.store.settings
    with store.reading() as reader:
        counts, labels = reader.label_counts(), reader.labels()
        sizes = {label: count for label, count in counts.items() if label is not None}
        if len(labels) < (2 if held_out is None else 1):
            raise ShapeDBError(f"{store.name}: there are too few labelled shapes; ingest with --label-from")
        queries: list[tuple[Query, Shape | Description | None, bool]]
        if held_out is None:
            chosen = np.sort(np.random.default_rng(0).permutation(list(labels))[:sample]).tolist()
            rows = reader.rows(chosen)
            queries = [(Query(i, rows[i].name, labels[i]), None, rows[i].loose) for i in chosen]
        else:
            queries = [(Query(None, s.name, s.label or ""), s, s.loose) for s in held_out]
    tally, done = Tally(sizes), 0
    settled = [how.settled(settings.describe, loose=loose) for _, _, loose in queries]
    if held_out is not None:
        forms, settled = suited(indexes, held_out, how, Filter(labelled=True))
        queries = [(query, form, form.loose) for (query, _, _), form in zip(queries, forms, strict=True)]
    for method in dict.fromkeys(settled):
        depth = settings.index.shortlist if method.matcher.shortlisted or method.diffuse else _DEPTH
        depth = min(max(depth, 2 * max(sizes.values())), len(labels))
        with open_search(indexes, method, Filter(labelled=True) if None in counts else EVERYTHING) as search:
            mine = [query for query, own in zip(queries, settled, strict=True) if own == method]
            for batch in batches(mine, _BATCH):
                progress(done, len(queries))
                if held_out is None:
                    probes = search.probes_of([query.id or 0 for query, _, _ in batch])
                else:
                    probes = [method.probe(shape, settings.describe) for _, shape, _ in batch if shape]
                for (query, _, _), ranking in zip(
                    batch, search.rank(probes, depth, worked_out=2 * max(sizes.values())), strict=True
                ):
                    kept = [place for place, i in enumerate(ranking.ids.tolist()) if i != query.id and i in labels]
                    ids = ranking.ids[kept].tolist()
                    tally.add(query, ids, [labels[i] for i in ids], ranking.distances[kept])
                done += len(batch)
    progress(done, len(queries))
    return tally.result("+".join(sorted({own.method for own in settled})), sum(counts.values()), errors)
