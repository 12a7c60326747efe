"""Classifying queries by a model of a database's labels. A model is cached until the labelled shapes change."""

import threading
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from sqlalchemy import select

from shapedb.analysis.grouping import GroupedLabels
from shapedb.analysis.learning.features import FeatureSets, check_learnable, extract_features, full_description
from shapedb.analysis.learning.model import ClassProbabilities, LabelModel
from shapedb.analysis.learning.nearest_neighbour import DEPTH, EXACT_COUNT, NearestByClass
from shapedb.analysis.learning.stored import nearest_in_class, training_set_of
from shapedb.descriptors.measuring import size_of
from shapedb.errors import ShapeDBError
from shapedb.index.indexes import Indexes
from shapedb.matching.method import LandmarkSet, Probe
from shapedb.results import Classification
from shapedb.search.classify import next_class
from shapedb.search.queries import QueryShape, check_comparable, resolve_queries
from shapedb.search.searcher import Search, SearchOptions, open_search, stored_landmark_sets
from shapedb.shape import Shape
from shapedb.storage.reader import Filter, Reader
from shapedb.storage.schema import shapes
from shapedb.support.batches import batches
from shapedb.support.forks import reset_after_fork

# A model takes up to about 15 MB.
_MODELS_KEPT = 4


class DatabaseClassifier:
    """Fits models to a database's labelled shapes when they are first needed, and keeps the most recently used."""

    def __init__(self, indexes: Indexes) -> None:
        self._indexes, self._lock = indexes, threading.Lock()
        #: By options: the database state that a model was fitted to, and the model. The least recently used is first.
        self._models: dict[Hashable, tuple[Any, LabelModel]] = {}
        reset_after_fork(self, DatabaseClassifier._renew_lock)

    def classify(
        self,
        queries: Iterable[QueryShape],
        comparison: SearchOptions,
        among: Filter,
        group_by: str | None,
        max_distance: float | None,
    ) -> list[Classification]:
        """Predict a label for each query.

        Args:
            queries: A stream of any length.
            comparison: The method may be `auto`, which is resolved for each query.
            among: The labelled shapes to learn from and compare with.
            group_by: A metadata key. Shapes with the same value of it stay in one fold while the model is chosen.
            max_distance: A query that is farther than this from its predicted class is unknown. If None, the model
                decides which queries are unknown.

        Returns:
            A classification for each query, in order.
        """
        options = self._indexes.store.settings.describe
        check_learnable(comparison, options)
        answers: list[Classification] = []
        for batch in batches(queries, 256):
            forms, resolved = resolve_queries(self._indexes, [query.shape for query in batch], comparison, among)
            probes = [search_options.probe(form, options) for form, search_options in zip(forms, resolved, strict=True)]
            groups: dict[tuple[SearchOptions, LandmarkSet | None], list[int]] = {}
            for position, (search_options, probe) in enumerate(zip(resolved, probes, strict=True)):
                landmark_set = search_options.matcher.landmark_set(probe.description)
                groups.setdefault((search_options, landmark_set), []).append(position)
            found: dict[int, Classification] = {}
            for (search_options, landmark_set), positions in groups.items():
                group_probes = [probes[position] for position in positions]
                with open_search(self._indexes, search_options, among) as search:
                    check_comparable(search, [forms[position] for position in positions], group_probes)
                    features = [
                        self._features(QueryShape(forms[i], batch[i].size), probes[i], search_options)
                        for i in positions
                    ]
                    classified = self._classify_group(
                        search, landmark_set, group_by, group_probes, features, max_distance
                    )
                found.update(zip(positions, classified, strict=True))
            answers += (found[position] for position in range(len(batch)))
        return answers

    def _features(self, query: QueryShape, probe: Probe, comparison: SearchOptions) -> FeatureSets:
        """The feature sets of a new or a stored shape."""
        shape, size = query
        if not isinstance(shape, Shape):
            return extract_features(shape, size, comparison)
        described = full_description(shape, probe, self._indexes.store.settings.describe)
        return extract_features(described, size_of(shape), comparison)

    def _classify_group(
        self,
        search: Search,
        landmark_set: LandmarkSet | None,
        group_by: str | None,
        probes: Sequence[Probe],
        features: Sequence[FeatureSets],
        max_distance: float | None,
    ) -> list[Classification]:
        """Classify queries that share a method and a landmark set, and so a model."""
        labels = _labels(search, landmark_set)
        model = self._model(search, labels, landmark_set, group_by)
        model.warn_of_limits(features)
        neighbours = [
            NearestByClass.of(ranking, labels) for ranking in search.rank(probes, DEPTH, exact_count=EXACT_COUNT)
        ]
        predictions = model.predict(features, neighbours)
        return [
            _classification(search, *each, max_distance) for each in zip(probes, neighbours, predictions, strict=True)
        ]

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    def _model(
        self, search: Search, labels: dict[int, str], landmark_set: LandmarkSet | None, group_by: str | None
    ) -> LabelModel:
        """The cached model for these options, which is fitted first if it is missing or out of date."""
        # Labels, metadata and sizes can change without a revision, so they are compared too.
        grouped = None if group_by is None else GroupedLabels(search.reader, labels, group_by, group_copies=True)
        groups = grouped and [grouped.group(i)[0] for i in labels]
        state = search.reader.head(), search.settings, labels, groups, _contents_hash(search.reader)
        key = search.comparison, search.among, landmark_set, group_by
        with self._lock:
            if key not in self._models or self._models[key][0] != state:
                grouped = grouped or GroupedLabels(search.reader, labels, None, group_copies=True)
                self._models[key] = state, LabelModel(training_set_of(search, grouped))
            self._models[key] = kept = self._models.pop(key)
            if len(self._models) > _MODELS_KEPT:
                del self._models[next(iter(self._models))]
        return kept[1]


def _contents_hash(reader: Reader) -> int:
    """A hash that changes with the id, the descriptors or the size of any labelled shape."""
    columns = shapes.c.id, shapes.c.checksum, shapes.c.unit, shapes.c.diameter
    rows = reader.connection.execute(select(*columns).where(shapes.c.label.is_not(None)))
    return hash(frozenset(map(tuple, rows)))


def _labels(search: Search, landmark_set: LandmarkSet | None) -> dict[int, str]:
    """The labels, by id, of the shapes that pass the search's filter and have this landmark set."""
    reader, method = search.reader, search.comparison.matcher
    labels = reader.labels()
    if stored := stored_landmark_sets(reader, method, search.among):
        labels = {i: labels[i] for i, own in sorted(stored.items()) if own == landmark_set}
    elif search.among.where:
        labels = {i: labels[i] for i in reader.ids(search.among)}
    if not labels:
        raise ShapeDBError(f"{reader.name}: there is no labelled shape to classify by")
    return labels


def _classification(
    search: Search, probe: Probe, neighbours: NearestByClass, predicted: ClassProbabilities, max_distance: float | None
) -> Classification:
    """The result for one query. As in a vote, an unknown shape has the distance and margin of the likeliest class."""
    winner, *others = predicted.probabilities
    nearest_id, distance = nearest_in_class(search, probe, neighbours, winner)
    rivals = [(label, nearest_in_class(search, probe, neighbours, label)[1]) for label in others[:1]]
    rivals = rivals or [(each.label, each.distance) for each in next_class(search, probe, winner)]
    known = predicted.inlier_score > 0 if max_distance is None else distance <= max_distance
    return Classification(
        label=winner if known else None,
        distance=distance,
        runner_up=rivals[0][0] if rivals else None,
        margin=rivals[0][1] - distance if rivals else None,
        method=search.comparison.method,
        probability=predicted.probabilities[winner] * predicted.inlier_score if known else None,
        nearest_label=winner,
        nearest_id=nearest_id,
    )
