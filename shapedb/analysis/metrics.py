"""Retrieval scores, summed one query at a time."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from shapedb.shape import Real

RECALLS = np.linspace(0.05, 1, 20)
# The shares that a threshold accepts and rejects rightly add up to 1 by chance, and to this where it tells something.
_USEFUL = 1.3


@dataclass(frozen=True, kw_only=True)
class ClassScore:
    label: str
    queries: int
    accuracy: float
    bullseye: float | None


@dataclass(frozen=True, kw_only=True)
class Confusion:
    """How many queries with `label` were taken for `predicted`."""

    label: str
    predicted: str
    count: int


@dataclass(frozen=True, kw_only=True)
class Mistake:
    """A query that was given another label, whose nearest stored shape is `nearest_id`.

    `id` is None for a held-out query.
    """

    id: int | None
    name: str
    label: str
    predicted: str
    nearest_id: int
    distance: float


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Scores from 0 to 1. docs/matching.md defines them."""

    method: str
    shapes: int
    queries: int
    accuracy: float
    bullseye: float
    map: float
    #: The `max_distance` that best tells known classes from unknown ones; None with only one class.
    max_distance: float | None
    known_accepted: float | None
    unknown_rejected: float | None
    classes: list[ClassScore]
    #: Every pair that was confused, the commonest first.
    confusions: list[Confusion]
    #: The nearest, and so the most confident, first.
    mistakes: list[Mistake]
    recall: list[float]
    precision: list[float]
    #: Held-out files that were refused.
    errors: list[str] = field(default_factory=list)
    #: The command line's options for which `max_distance` holds.
    options: list[str] = field(default_factory=list)
    #: Whether the answers were a model's. `bullseye`, `map` and `precision` are always those of the plain distances.
    learned: bool = False
    #: With `learn`: the mean gap between the answers' probabilities and the share of them that are right.
    calibration_error: float | None = None


def threshold_advice(result: Evaluation) -> str:
    if result.max_distance is None:
        return "There are too few classes, or too few shapes in each, to suggest a --max-distance."
    parted = (result.known_accepted or 0) + (result.unknown_rejected or 0) >= _USEFUL
    return (
        f"Suggested --max-distance {result.max_distance:.3g} for {' '.join(result.options) or result.method}: "
        f"it keeps {result.known_accepted:.0%} of the right answers, and calls {result.unknown_rejected:.0%} of the "
        f"shapes of an unseen class unknown.{'' if parted else ' The classes overlap too much for it to be of use.'}"
    )


class Query(NamedTuple):
    id: int | None
    name: str
    label: str


class Answer(NamedTuple):
    """The label that a query was given, and that class's nearest stored shape."""

    predicted: str
    nearest_id: int
    distance: float
    probability: float | None = None


class Tally:
    def __init__(self) -> None:
        self._right: dict[str, list[bool]] = defaultdict(list)
        self._bullseyes: dict[str, list[float]] = defaultdict(list)
        self._average_precisions: list[float] = []
        self._curve = np.zeros(len(RECALLS))
        self._mistakes: list[Mistake] = []
        self._known: list[float] = []
        self._unknown: list[float] = []
        self._claims: list[tuple[float, bool]] = []

    def add_ranking(self, query: Query, labels: Sequence[str], distances: Real, findable: int) -> None:
        """Count a ranking without the query, which could have held `findable` shapes of its class."""
        own = int(query.id is not None)
        relevant = np.array([label == query.label for label in labels], bool)
        if size := findable + own:
            self._bullseyes[query.label].append((own + relevant[: 2 * size - own].sum()) / size)
        if findable:
            precisions = np.zeros(findable)
            places = np.flatnonzero(relevant)
            precisions[: len(places)] = np.arange(1, len(places) + 1) / (places + 1)
            self._average_precisions.append(precisions.mean())
            best_beyond = np.maximum.accumulate(precisions[::-1])[::-1]
            self._curve += best_beyond[np.ceil(RECALLS * len(precisions) - 1e-9).astype(int) - 1]
        # Were the query's class not stored, its nearest neighbour would be the first of another.
        self._unknown += distances[~relevant][:1].tolist()

    def add_answer(self, query: Query, answer: Answer | None) -> None:
        right = answer is not None and answer.predicted == query.label
        self._right[query.label].append(right)
        if answer is None:
            return
        if answer.probability is not None:
            self._claims.append((answer.probability, right))
        if right:
            self._known.append(answer.distance)
        else:
            found = {"predicted": answer.predicted, "nearest_id": answer.nearest_id, "distance": answer.distance}
            self._mistakes.append(Mistake(**query._asdict(), **found))  # type: ignore[arg-type]

    def result(self, method: str, shapes: int, errors: list[str], options: list[str]) -> Evaluation:
        pairs = Counter((mistake.label, mistake.predicted) for mistake in self._mistakes)
        threshold, accepted, rejected = _best_threshold(np.sort(self._known), np.sort(self._unknown))
        return Evaluation(
            method=method,
            shapes=shapes,
            queries=sum(map(len, self._right.values())),
            accuracy=_mean([right for results in self._right.values() for right in results]),
            bullseye=_mean([share for shares in self._bullseyes.values() for share in shares]),
            map=_mean(self._average_precisions),
            max_distance=threshold,
            known_accepted=accepted,
            unknown_rejected=rejected,
            classes=[
                ClassScore(
                    label=label,
                    queries=len(right),
                    accuracy=_mean(right),
                    bullseye=_mean(self._bullseyes[label]) if label in self._bullseyes else None,
                )
                for label, right in sorted(self._right.items())
            ],
            confusions=[Confusion(label=a, predicted=b, count=count) for (a, b), count in pairs.most_common()],
            mistakes=sorted(self._mistakes, key=lambda mistake: mistake.distance),
            recall=RECALLS.round(2).tolist(),
            precision=(self._curve / max(len(self._average_precisions), 1)).tolist(),
            errors=errors,
            options=options,
            learned=bool(self._claims),
            calibration_error=calibration_error(*np.array(self._claims).T) if self._claims else None,
        )


def calibration_error(probabilities: Real, right: Real) -> float:
    """The expected calibration error: |sum of probabilities - number right| in each tenth of the scale, per answer.

    >>> calibration_error(np.array([0.75, 0.75, 1.0, 1.0]), np.array([1, 0, 1, 1]))
    0.125
    """
    tenths = np.minimum(probabilities * 10, 9).astype(int)
    return float(np.abs(np.bincount(tenths, probabilities - right)).sum() / len(right))


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else 0.0


def _best_threshold(known: Real, unknown: Real) -> tuple[float, float, float] | tuple[None, None, None]:
    """The distance with the most known queries below it and unknown ones above, and those two shares."""
    if not len(known) or not len(unknown):
        return None, None, None
    values = np.unique(np.concatenate([known, unknown]))
    candidates = np.append((values[1:] + values[:-1]) / 2, values[-1])
    accepted = np.searchsorted(known, candidates, "right") / len(known)
    rejected = 1 - np.searchsorted(unknown, candidates, "right") / len(unknown)
    best = np.argmax(accepted + rejected)
    return float(candidates[best]), float(accepted[best]), float(rejected[best])
