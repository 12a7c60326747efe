"""Classifying a shape by a vote of its k nearest labelled neighbours."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from shapedb.errors import ShapeDBError
from shapedb.matching.method import Probe
from shapedb.results import Classification
from shapedb.search.ranking import Ranking
from shapedb.search.searcher import Search
from shapedb.support.text import label_text

# This many hits beyond the voters are ranked, to find the runner-up class without a second search.
_LOOK_AHEAD = 24


class LabelledNeighbour(NamedTuple):
    """A stored shape in a query's ranking."""

    label: str
    distance: float
    id: int


def classify(search: Search, probes: Sequence[Probe], k: int, max_distance: float | None) -> list[Classification]:
    """Classify each probe by a vote of its `k` nearest shapes that are within `max_distance`.

    Among classes with equal votes, the one with the nearest shape wins. Raises ShapeDBError if no shape has a label.
    """
    results = []
    for probe, ranking in zip(probes, search.rank(probes, k + _LOOK_AHEAD), strict=True):
        ranked = _labelled(search, ranking)
        if not ranked:
            if search.among.size and search.reader.ids(replace(search.among, size=None), limit=1):
                results.append(
                    Classification(
                        label=None, distance=math.inf, runner_up=None, margin=None, method=search.comparison.method
                    )
                )
                continue
            raise ShapeDBError(f"{search.reader.name}: there is no labelled shape to classify by")
        votes = Counter(label for label, distance, _ in ranked[:k] if max_distance is None or distance <= max_distance)
        winner = votes.most_common(1)[0][0] if votes else ranked[0].label
        _, distance, nearest_id = next(each for each in ranked if each.label == winner)
        other_classes = [each for each in ranked if each.label != winner]
        if not other_classes and len(ranked) == k + _LOOK_AHEAD:
            # Diffusion among the other classes alone would give distances on another scale, so a deeper ranking is
            # used.
            if search.comparison.diffuse:
                wide = search.rank([probe], search.settings.index.shortlist)[0]
                other_classes = [each for each in _labelled(search, wide) if each.label != winner]
            else:
                other_classes = next_class(search, probe, winner)
        results.append(
            Classification(
                label=winner if votes else None,
                distance=distance,
                runner_up=other_classes[0].label if other_classes else None,
                margin=other_classes[0].distance - distance if other_classes else None,
                method=search.comparison.method,
                nearest_label=winner,
                nearest_id=nearest_id,
            )
        )
    return results


def next_class(search: Search, probe: Probe, label: str) -> list[LabelledNeighbour]:
    """The nearest shape that does not have `label`, as a list of one or none."""
    others = replace(search, among=replace(search.among, excluded_label=label), links={})
    return _labelled(others, others.rank([probe], 1)[0])


def _labelled(search: Search, ranking: Ranking) -> list[LabelledNeighbour]:
    rows = search.reader.rows(ranking.ids.tolist())
    labels = [label_text(rows[i].label) or "" for i in ranking.ids.tolist()]
    return list(map(LabelledNeighbour, labels, ranking.distances.tolist(), ranking.ids.tolist()))
