"""Suggesting labels for unlabelled shapes, in groups that a person can accept at once.

Early on, most classes have no label yet, so the nearest label is often wrong. The unlabelled shapes are therefore
clustered together with their nearest labelled ones, and a cluster with no labelled shape counts as a class of its own.
"""

import threading
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from shapedb.analysis import maps
from shapedb.analysis.clusters import cluster_points, merge_copies
from shapedb.analysis.neighbours import NEIGHBOURS, NeighbourGraph
from shapedb.database import ShapeDB
from shapedb.errors import InputError
from shapedb.results import Record
from shapedb.shape import Integers, Real
from shapedb.web import listing
from shapedb.web.curation_models import Suggestion, SuggestionGroup, Suggestions
from shapedb.web.models import Browsing
from shapedb.web.searching import class_threshold

# This many unlabelled shapes are compared for one request, which then takes a few seconds.
_AT_ONCE = 120
# This is Lowe's ratio test (2004): a match is likely if its distance is at most 0.8 of the next one's.
_LIKELY_CONFIDENCE = 0.2
# Each unlabelled shape brings this many shapes of its nearest label into the clustering.
_ANCHORS = 3
_SUGGESTING = threading.Lock()


class _NearestLabel(NamedTuple):
    label: str
    distance: float
    #: To the nearest shape of another label. Infinite if there is no other.
    rival_distance: float


def suggest(db: ShapeDB, after: int) -> Suggestions:
    """Group the first unlabelled shapes whose ids are above `after`.

    The groups of likely suggestions come first, the most confident of them first. Then come the clusters of the shapes
    that are near no label, the largest first, and last the groups of uncertain suggestions.
    """
    waiting = [i for i in listing.selected_ids(db, Browsing(only="unlabelled"))[0] if i > after]
    shapes = {shape.id: shape for shape in listing.drawn(db, waiting[:_AT_ONCE])}
    with _SUGGESTING:
        confidences, clusters = _suggest_or_cluster(db, list(db.records(ids=list(shapes))))
    by_label = defaultdict(list)
    for i, (label, confidence) in sorted(confidences.items(), key=lambda item: -item[1][1]):
        by_label[label, confidence >= _LIKELY_CONFIDENCE].append(Suggestion(**dict(shapes[i]), confidence=confidence))
    groups = [SuggestionGroup(label=label, likely=likely, shapes=group) for (label, likely), group in by_label.items()]
    for cluster in sorted(clusters, key=len, reverse=True):
        members = [Suggestion(**dict(shapes[i]), confidence=None) for i in cluster]
        groups.append(SuggestionGroup(label=None, likely=False, shapes=members))
    groups.sort(key=lambda group: (not group.likely, group.label is not None))
    return Suggestions(groups=groups, next=waiting[_AT_ONCE - 1] if len(waiting) > _AT_ONCE else None)


def _suggest_or_cluster(db: ShapeDB, records: list[Record]) -> tuple[dict[int, tuple[str, float]], list[list[int]]]:
    """The label and its confidence for some of the shapes, by id; and the others' clusters, the most typical first."""
    if not records:
        return {}, []
    nearest, anchors = _nearest_labels(db, records) if db.labels() else ({}, set())
    unlabelled = {record.id for record in records}
    ids = sorted(unlabelled | anchors)
    distances = db.distances(ids=ids)
    if len(distances) != len(ids):
        raise InputError("shapes were removed while they were compared; try again")
    numbers = _cluster_numbers(distances)
    is_unnamed = ~np.isin(numbers, numbers[np.isin(ids, list(anchors))])
    confidences, left = {}, defaultdict(list)
    for at, i in enumerate(ids):
        if found := nearest.get(i):
            rival = min(
                found.rival_distance, np.delete(distances[at], at)[np.delete(is_unnamed, at)].min(initial=np.inf)
            )
            if found.distance <= rival:
                # With no rival at all, nothing says how near is near.
                confidences[i] = found.label, round(1 - found.distance / rival, 3) if 0 < rival < np.inf else 0.0
        if i in unlabelled and i not in confidences:
            left[numbers[at]].append(at)
    by_typicality = (np.array(group)[distances[np.ix_(group, group)].sum(axis=1).argsort()] for group in left.values())
    return confidences, [[ids[at] for at in group] for group in by_typicality]


def _nearest_labels(db: ShapeDB, records: list[Record]) -> tuple[dict[int, _NearestLabel], set[int]]:
    """The nearest label of each shape that is not far from that label's own; and the ids of the nearest labelled."""

    @cache
    def threshold(label: str, method: str) -> float:
        return class_threshold(db, [], {"label": label, "method": method}) or np.inf

    nearest, by_label = {}, defaultdict(list)
    for record, answer in zip(records, db.classify_many(records), strict=True):
        if answer.label is not None and answer.distance <= threshold(answer.label, answer.method):
            rival_distance = np.inf if answer.margin is None else answer.distance + answer.margin
            nearest[record.id] = _NearestLabel(answer.label, answer.distance, rival_distance)
            by_label[answer.label].append(record)
    searches = (db.search_many(group, _ANCHORS, label=label) for label, group in by_label.items())
    return nearest, {hit.id for search in searches for hits in search for hit in hits}


def _cluster_numbers(distances: Real) -> Integers:
    """Each shape's cluster, as `explore` finds them, from the matrix of their distances."""
    count = len(distances)
    positions = np.argsort(distances + np.diag(np.full(count, np.inf)), axis=1)[:, : min(NEIGHBOURS, count - 1)]
    graph = NeighbourGraph(positions, np.take_along_axis(distances, positions, axis=1))
    return cluster_points(merge_copies(maps.tsne(maps.affinities(graph), 0), graph), None)[0]
