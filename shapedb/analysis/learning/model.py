"""A model of labelled shapes: the nearest neighbour, or a blend of it and the experts where that proves better."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shapedb.analysis.learning.evidence import SIZE, Evidence, View
from shapedb.analysis.learning.experts import Panel
from shapedb.analysis.learning.neighbours import Near, Nearest, Neighbours
from shapedb.analysis.learning.weighing import FOLDS, deal, fit_weights, pooled
from shapedb.matching.method import Freedom
from shapedb.shape import Integers, Real

# The experts learn from a random sample of this many, since a kernel machine's cost is cubic.
MOST_LEARNED = 2000
# Folds are tried until they have held this many shapes, which is plenty for a dozen weights.
_ENOUGH_TRIED = 600
# The experts leave a class of fewer groups than this to the distances: it cannot be both learned and tried.
_FEWEST_IN_CLASS = 3
#: With fewer shapes tried than this, probabilities rest mostly on the usual weight of the distances.
FEWEST_CALIBRATING = 10


class Lessons(NamedTuple):
    """What a model may draw on. Shapes go by ids."""

    labels: Mapping[int, str]
    #: A shape's group, in order.
    group: Callable[[int], Sequence[int]]
    evidence: Callable[[list[int]], list[Evidence]]
    neighbours: Neighbours
    freedom: Freedom


class Belief(NamedTuple):
    #: Of the classes that have any, the likeliest first, supposing that the shape is of some known class.
    chances: dict[str, float]
    #: From 1 down to 0, for a shape that is unlike any labelled one.
    familiarity: float


class Model:
    """It neither learns from the `hidden` shapes nor is tried on them. It keeps no link to its lessons."""

    def __init__(self, lessons: Lessons, hidden: Collection[int] = frozenset()) -> None:
        every = np.random.default_rng(0).permutation(list(lessons.labels)).tolist()
        ids = [i for i in every if i not in hidden][:MOST_LEARNED]
        truth, groups = [lessons.labels[i] for i in ids], [lessons.group(i)[0] for i in ids]
        sizes = Counter(label for label, _ in set(zip(truth, groups, strict=True)))
        self._classes = sorted(label for label, size in sizes.items() if size >= _FEWEST_IN_CLASS)
        places = {label: place for place, label in enumerate(self._classes)}
        self._codes = np.array([places.get(label, -1) for label in truth])

        folds = deal(truth, groups)
        enough = int(np.searchsorted(np.cumsum(np.bincount(folds, minlength=FOLDS)), _ENOUGH_TRIED))
        nears: dict[int, Near] = {}
        findable: list[bool] = []
        visible = Counter(label for i, label in lessons.labels.items() if i not in hidden)
        for fold in range(min(enough + 1, FOLDS)):
            tried = np.flatnonzero(folds == fold).tolist()
            held = {i for first in {groups[place] for place in tried} for i in lessons.group(first)}
            left = visible - Counter(lessons.labels[i] for i in held if i not in hidden)
            if left:
                nears.update(
                    zip(tried, lessons.neighbours.near([ids[p] for p in tried], held.union(hidden)), strict=True)
                )
                findable += (left[truth[place]] > 0 for place in tried)
        self._nearest = Nearest(list(nears.values()), [truth[place] for place in nears], findable, len(visible))
        self.calibrated = sum(findable) >= FEWEST_CALIBRATING

        self._panels: list[tuple[View, Panel]] = []
        #: By whether a query has a real size. None where the nearest neighbour is as good.
        self._weights: dict[bool, Real | None] = {False: None, True: None}
        if len(self._classes) > 1:
            self._train_experts(lessons.evidence(ids), lessons.freedom, folds, nears)

    @property
    def uses_size(self) -> bool:
        return self._weights[True] is not None and self._panels[-1][0].name == SIZE

    def beliefs(self, shapes: Sequence[Evidence], nears: Sequence[Near]) -> list[Belief]:
        found = [self._nearest.chances(near) for near in nears]
        modelled = set(self._classes)
        for sized, weights in self._weights.items():
            mine = [p for p, near in enumerate(nears) if (SIZE in shapes[p]) == sized and near.label in modelled]
            if weights is None or not mine:
                continue
            evidence = [shapes[place] for place in mine]
            panels = [(view, panel) for view, panel in self._panels if sized or view.name != SIZE]
            experts = [scores for view, panel in panels for scores in panel.scores(view(evidence))]
            blend = pooled(weights, self._stacked([nears[place] for place in mine], experts))
            for place, row in zip(mine, blend, strict=True):
                # The classes that the experts do not know keep the chances that the distances give them.
                rare = {label: chance for label, chance in found[place].items() if label not in modelled}
                found[place] = dict(zip(self._classes, (row * (1 - sum(rare.values()))).tolist(), strict=True)) | rare
        return [
            Belief(dict(sorted(chances.items(), key=lambda pair: -pair[1])), self._nearest.familiarity(near))
            for chances, near in zip(found, nears, strict=True)
        ]

    def _train_experts(
        self, evidence: list[Evidence], freedom: Freedom, folds: Integers, nears: dict[int, Near]
    ) -> None:
        codes, count = self._codes, len(self._classes)
        # Size comes last, so that its experts are easily dropped for a query that has none.
        names = sorted(set.intersection(*map(set, evidence)), key=lambda name: (name == SIZE, name))
        if not names:
            return
        views = [View(name, evidence, freedom) for name in names]
        tables = [view(evidence) for view in views]
        blocks, order, sizeless = [], [], 0
        for fold in sorted({folds[place] for place in nears}):
            taught = (codes >= 0) & (folds != fold)
            tried = np.flatnonzero((folds == fold) & np.isin(codes, codes[taught]))
            if len(tried):
                scores = [
                    Panel(name, table[taught], codes[taught], count).scores(table[tried])
                    for name, table in zip(names, tables, strict=True)
                ]
                blocks.append(
                    self._stacked([nears[place] for place in tried.tolist()], [s for each in scores for s in each])
                )
                order += tried.tolist()
                sizeless = len(blocks[-1]) - (len(scores[-1]) if SIZE in names else 0)
        if not blocks:
            return
        scores_of_all, truth = np.concatenate(blocks, axis=1), codes[order]
        nearest_right = np.array([nears[place].label == self._classes[codes[place]] for place in order])
        self._weights[False] = _if_better(scores_of_all[:sizeless], truth, nearest_right)
        self._weights[True] = _if_better(scores_of_all, truth, nearest_right) if SIZE in names else self._weights[False]
        if any(weights is not None for weights in self._weights.values()):
            self._panels = [
                (view, Panel(view.name, table[codes >= 0], codes[codes >= 0], count))
                for view, table in zip(views, tables, strict=True)
            ]

    def _stacked(self, nears: Sequence[Near], experts: list[Real]) -> Real:
        """Scores by expert, shape and class: the distances', those of the classes' sizes, and the panels'."""
        distances = np.array([[near.distance(label) for label in self._classes] for near in nears])
        commonness = np.broadcast_to(np.log(np.bincount(self._codes[self._codes >= 0])), distances.shape)
        return np.array([self._nearest.scores(distances), commonness, *experts])


def _if_better(scores: Real, truth: Integers, nearest_right: Integers) -> Real | None:
    """The blend's weights, if it is right more often than the nearest neighbour by over one standard error."""
    weights = fit_weights(scores, truth)
    gains = (pooled(weights, scores).argmax(axis=1) == truth).astype(int) - nearest_right
    return weights if gains.sum() > np.sqrt(np.count_nonzero(gains)) else None
