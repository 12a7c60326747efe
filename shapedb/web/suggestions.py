"""Suggesting labels for unlabelled shapes, in groups that a person can accept at once."""

import threading
from collections import defaultdict
from functools import cache

import numpy as np

from shapedb.analysis import maps
from shapedb.analysis.clusters import cluster_points, merge_copies
from shapedb.analysis.neighbours import NEIGHBOURS, NeighbourGraph
from shapedb.database import ShapeDB
from shapedb.results import Classification
from shapedb.web import listing
from shapedb.web.curation_models import Suggestion, SuggestionGroup, Suggestions
from shapedb.web.models import Browsing
from shapedb.web.searching import class_threshold

# This many unlabelled shapes are compared for one request, which then takes a few seconds.
_AT_ONCE = 120
# This is Lowe's ratio test (2004): a match is likely if its distance is at most 0.8 of the next one's.
_LIKELY_CONFIDENCE = 0.2
_SUGGESTING = threading.Lock()


def suggest(db: ShapeDB, after: int) -> Suggestions:
    """Group the first unlabelled shapes whose ids are above `after`.

    The groups of likely suggestions come first, the most confident of them first. Then come the groups of uncertain
    ones, and last the clusters of the shapes that are near no label.
    """
    waiting = [i for i in listing.selected_ids(db, Browsing(only="unlabelled"))[0] if i > after]
    ids = waiting[:_AT_ONCE]
    shapes = {shape.id: shape for shape in listing.drawn(db, ids)}
    with _SUGGESTING:
        confidences = _confidences(db, list(shapes)) if db.labels() else {}
        clusters = _clusters(db, [i for i in shapes if i not in confidences])
    by_label = defaultdict(list)
    for i, (label, confidence) in sorted(confidences.items(), key=lambda item: -item[1][1]):
        by_label[label, confidence >= _LIKELY_CONFIDENCE].append(Suggestion(**dict(shapes[i]), confidence=confidence))
    groups = [SuggestionGroup(label=label, likely=likely, shapes=group) for (label, likely), group in by_label.items()]
    groups += (
        SuggestionGroup(
            label=None, likely=False, shapes=[Suggestion(**dict(shapes[i]), confidence=None) for i in group]
        )
        for group in clusters
    )
    return Suggestions(groups=groups, next=ids[-1] if len(waiting) > len(ids) else None)


def _confidences(db: ShapeDB, ids: list[int]) -> dict[int, tuple[str, float]]:
    """The nearest label and its confidence, for each of the shapes that is not far from that label's own shapes."""

    @cache
    def threshold(label: str, method: str) -> float | None:
        return class_threshold(db, [], {"label": label, "method": method})

    def confidence(answer: Classification) -> float | None:
        limit = threshold(answer.label or "", answer.method)
        if limit is not None and answer.distance > limit:
            return None
        # With only one label, a shape at the threshold counts as halfway to another.
        rival = answer.distance + answer.margin if answer.margin is not None else limit and 2 * limit
        return None if rival is None else round(1 - answer.distance / rival, 3) if rival else 0.0

    records = list(db.records(ids=ids))
    answers = zip(records, db.classify_many(records), strict=True)
    scored = ((record.id, answer.label or "", confidence(answer)) for record, answer in answers)
    return {i: (label, score) for i, label, score in scored if score is not None}


def _clusters(db: ShapeDB, ids: list[int]) -> list[list[int]]:
    """Cluster shapes as `explore` does. The largest cluster is first, and each starts with its most typical shape."""
    ids = [record.id for record in db.records(ids=ids)]
    if len(ids) < 2:
        return [ids] if ids else []
    distances = db.distances(ids=ids)
    positions = np.argsort(distances + np.diag(np.full(len(ids), np.inf)), axis=1)[:, : min(NEIGHBOURS, len(ids) - 1)]
    graph = NeighbourGraph(positions, np.take_along_axis(distances, positions, axis=1))
    numbers = cluster_points(merge_copies(maps.tsne(maps.affinities(graph), 0), graph), None)[0]
    clusters = (np.flatnonzero(numbers == number) for number in np.unique(numbers))
    return [[ids[at] for at in members[distances[np.ix_(members, members)].sum(1).argsort()]] for members in clusters]
