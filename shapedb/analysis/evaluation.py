"""Evaluating retrieval and classification on a collection's labels, through the same search that answers queries."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from shapedb.analysis.grouping import GroupedLabels
from shapedb.analysis.learning import validation
from shapedb.analysis.learning.features import check_learnable
from shapedb.analysis.metrics import Evaluation, LabelledQuery, PredictedLabel, ScoreAccumulator
from shapedb.config import DescribeOptions
from shapedb.errors import InputError, ShapeDBError
from shapedb.index.indexes import Indexes
from shapedb.matching.method import LandmarkSet
from shapedb.matching.registry import AUTO
from shapedb.search.queries import resolve_queries, warn_of_left_out
from shapedb.search.searcher import Search, SearchOptions, open_search, stored_landmark_sets
from shapedb.shape import Shape
from shapedb.storage.reader import EVERYTHING, Filter, Reader
from shapedb.support.batches import batches
from shapedb.support.progress import Progress

# How many neighbours are ranked for each query. Diffusion and some methods rank only their shortlist instead.
_DEPTH = 2000
_BATCH = 128
_LABELLED = Filter(labelled=True)


class _EvaluationCase(NamedTuple):
    """A labelled query, with the resolved options by which it is compared."""

    query: LabelledQuery
    comparison: SearchOptions
    #: The held-out shape, or None if the query is a stored shape.
    shape: Shape | None = None


def evaluate(
    indexes: Indexes,
    comparison: SearchOptions,
    held_out: Sequence[Shape] | None,
    errors: list[str],
    sample: int,
    progress: Progress,
    *,
    learn: bool = False,
    group_by: str | None = None,
) -> Evaluation:
    """Score a method by querying with shapes whose labels are known.

    Args:
        indexes: The database's indexes, which also give its store.
        comparison: The search options. The method may be `auto`, which is resolved for each query.
        held_out: Labelled shapes to query with. If None, stored shapes are the queries, and each is left out of its
            own ranking together with its group.
        errors: The messages of held-out files that were refused, which are passed on to the result.
        sample: The most stored shapes to query with.
        progress: Told how many queries are done. With `learn`, each query counts twice.
        learn: Whether a model predicts the labels, instead of the nearest neighbour.
        group_by: A metadata key. Shapes with the same value of it form a group.

    Raises:
        ShapeDBError: Too few labelled shapes can be compared, or all of them are in one group.
    """
    store, options = indexes.store, indexes.store.settings.describe
    if learn:
        check_learnable(comparison, options)
    with store.reading() as reader:
        counts, labels = reader.label_counts(), reader.labels()
        if len(labels) < (2 if held_out is None else 1):
            raise ShapeDBError(f"{store.name}: there are too few labelled shapes; ingest with --label-from")
        if comparison.method != AUTO and (landmark_sets := stored_landmark_sets(reader, comparison.matcher, _LABELLED)):
            labels, held_out, errors = _comparable(reader, comparison, options, landmark_sets, labels, held_out, errors)
        grouped = GroupedLabels(reader, labels, group_by, group_copies=learn)
        if held_out is None and len(grouped.group(next(iter(labels)))) == len(labels):
            raise ShapeDBError(f"{store.name}: the labelled shapes are all one group, so none is left to compare with")
        cases = _stored_cases(reader, labels, sample, comparison, options) if held_out is None else []
    if held_out is not None:
        grouped.warn_of_ungrouped(shape.metadata for shape in held_out)
        for shape, form, resolved in zip(
            held_out, *resolve_queries(indexes, held_out, comparison, _LABELLED), strict=True
        ):
            assert isinstance(form, Shape)
            cases.append(_EvaluationCase(LabelledQuery(None, shape.name, shape.label or ""), resolved, form))

    scores, done, total = ScoreAccumulator(), 0, len(cases) * (2 if learn else 1)

    def advance(count: int) -> None:
        nonlocal done
        progress(done := done + count, total)

    advance(0)
    methods = dict.fromkeys(case.comparison for case in cases)
    for method in methods:
        method_cases = [case for case in cases if case.comparison == method]
        with open_search(indexes, method, _LABELLED if None in counts else EVERYTHING) as search:
            predictions = _rank(search, grouped, method_cases, scores, advance)
            if learn and held_out is None:
                predictions = validation.cross_validate(
                    search, grouped, [case.query.id or 0 for case in method_cases], advance
                )
            elif learn:
                predictions = validation.predict_held_out(
                    search, grouped, [case.shape for case in method_cases if case.shape]
                )
                advance(len(method_cases))
        for case, prediction in zip(method_cases, predictions, strict=True):
            scores.add_prediction(case.query, prediction)
    names = sorted({resolved.method for resolved in methods})
    flags = _flags(comparison, names[0] if len(names) == 1 else AUTO, learn)
    return scores.result("+".join(names), sum(counts.values()), errors, flags)


def _stored_cases(
    reader: Reader, labels: dict[int, str], sample: int, comparison: SearchOptions, options: DescribeOptions
) -> list[_EvaluationCase]:
    """A seeded random sample of the labelled shapes, in the order of their ids."""
    chosen = np.sort(np.random.default_rng(0).permutation(list(labels))[:sample]).tolist()
    rows = reader.rows(chosen)
    return [
        _EvaluationCase(LabelledQuery(i, rows[i].name, labels[i]), comparison.resolved(options, loose=rows[i].loose))
        for i in chosen
    ]


def _rank(
    search: Search,
    grouped: GroupedLabels,
    cases: list[_EvaluationCase],
    scores: ScoreAccumulator,
    advance: Callable[[int], None],
) -> list[PredictedLabel | None]:
    """Add each case's ranking to `scores`, and return the label that its nearest neighbour predicts."""
    comparison, labels, class_sizes = search.comparison, grouped.labels, Counter(grouped.labels.values())
    needed = 2 * max(class_sizes.values())
    shortlist = search.settings.index.shortlist
    depth = max(needed, shortlist if comparison.diffuse else comparison.matcher.ranking_depth(_DEPTH, shortlist))
    predictions: list[PredictedLabel | None] = []
    for batch in batches(cases, _BATCH):
        excluded: list[Collection[int]]
        if shapes := [case.shape for case in batch if case.shape]:
            probes = [comparison.probe(shape, search.settings.describe) for shape in shapes]
            excluded = [grouped.group_for_metadata(shape.metadata) for shape in shapes]
        else:
            probes = search.probes_of(ids := [case.query.id or 0 for case in batch])
            excluded = [set(grouped.group(i)) for i in ids]
        # The other members of a query's group rank first and are then dropped, so the ranking goes that much deeper.
        extra_depth = max(map(len, excluded)) - (0 if shapes else 1)
        rankings = search.rank(probes, min(depth + extra_depth, len(labels)), exact_count=needed + extra_depth)
        for (query, _, _), ranking, excluded_ids in zip(batch, rankings, excluded, strict=True):
            kept = [
                position for position, i in enumerate(ranking.ids.tolist()) if i not in excluded_ids and i in labels
            ]
            ids, distances = ranking.ids[kept].tolist(), ranking.distances[kept]
            relevant_count = class_sizes[query.label] - sum(labels[i] == query.label for i in excluded_ids)
            scores.add_ranking(query, ranking.ids[kept], [labels[i] for i in ids], distances, relevant_count)
            predictions.append(PredictedLabel(labels[ids[0]], ids[0], float(distances[0])) if ids else None)
        advance(len(batch))
    return predictions


def _comparable(
    reader: Reader,
    comparison: SearchOptions,
    options: DescribeOptions,
    landmark_sets: dict[int, LandmarkSet | None],
    labels: dict[int, str],
    held_out: Sequence[Shape] | None,
    errors: list[str],
) -> tuple[dict[int, str], list[Shape] | None, list[str]]:
    """Keep only the shapes that have the commonest landmark set among the stored ones.

    Returns:
        The labels and the held-out shapes that are kept, and `errors` with a message for each other held-out shape.
    """
    method = comparison.matcher
    commonest = Counter(each for each in landmark_sets.values() if each is not None).most_common(1)
    landmark_set, count = commonest[0] if commonest else (None, 0)
    if count < (2 if held_out is None else 1):
        raise InputError(f"{reader.name}: too few labelled shapes can be compared: {method.requirement(landmark_set)}")
    warn_of_left_out(len(labels) - count, "labelled shapes", method, landmark_set)
    kept, refused = [], []
    for shape in held_out or ():
        try:
            if method.landmark_set(comparison.probe(shape, options).description) != landmark_set:
                raise InputError(f"{shape.name}: {method.requirement(landmark_set)}")
            kept.append(shape)
        except InputError as error:
            refused.append(str(error))
    if refused and not kept:
        raise InputError(refused[0])
    return {i: label for i, label in labels.items() if landmark_sets[i] == landmark_set}, kept or None, errors + refused


def _flags(comparison: SearchOptions, method: str, learn: bool) -> list[str]:
    """The command-line options that change what a distance means."""
    given = {
        "--upright": comparison.upright,
        "--mirror": comparison.mirror is True,
        "--no-mirror": comparison.mirror is False,
        "--diffuse": comparison.diffuse,
        "--learn": learn,
    }
    return ["--method", method, *(flag for flag, on in given.items() if on)]
