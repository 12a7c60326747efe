"""Shapes that are unlike all others, and labels that their neighbours contradict."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shapedb.analysis.neighbours import COPIES, Neighbours
from shapedb.shape import Real

#: An outlier is at least this many times as far from its neighbours as is usual.
OUTLYING = 1.5
# It is also this many interquartile ranges above the upper quartile, which is Tukey's rule for the far out.
_FENCE = 3
# A gap is the mean distance to this many neighbours, so that two odd shapes do not hide each other.
_GAP_NEIGHBOURS = 3
# A shape's gap is set against those of this many neighbours.
_PEERS = 10

#: How many of the nearest labelled shapes vote on a label.
VOTERS = 5
_MAJORITY = VOTERS // 2 + 1
# A vote counts against a label only if the same vote is right for this share of the other shapes that get it.
_RELIABLE = 0.75
# And only if the shape is as near to that class as its own members are, give or take this factor.
_SLACK = 1.5


class Vote(NamedTuple):
    """The label that most of a shape's voters have, how many have it, and the place of the nearest of those."""

    label: str
    votes: int
    nearest: int
    distance: float
    #: How many voters have the shape's own label, and whether the nearest has.
    own_votes: int
    nearest_agrees: bool


def isolation(neighbours: Neighbours) -> Real:
    """Each shape's gap, over the median gap of its neighbours or of the whole sample, whichever is larger."""
    count, k = neighbours.places.shape
    if k <= _GAP_NEIGHBOURS:  # Too few shapes for any gap to be usual.
        return np.ones(count)
    gaps = neighbours.distances[:, :_GAP_NEIGHBOURS].mean(axis=1)
    around = np.median(gaps[neighbours.places[:, :_PEERS]], axis=1)
    return np.asarray(gaps / np.maximum(around, max(float(np.median(gaps)), COPIES)))


def outlying(isolations: Real) -> list[bool]:
    lower, upper = np.percentile(isolations, [25, 75])
    return [bool(each >= max(OUTLYING, upper + _FENCE * (upper - lower))) for each in isolations]


def agreement(neighbours: Neighbours, labels: Sequence[str | None]) -> float | None:
    """The share of labelled shapes whose nearest labelled neighbour has their label, which another must have."""
    sizes = Counter(labels)
    nearest = (next((labels[i] for i in row if labels[i]), None) for row in neighbours.places.tolist())
    same = [own == other for own, other in zip(labels, nearest, strict=True) if own and other and sizes[own] > 1]
    return sum(same) / len(same) if same else None


def judgeable(labels: Sequence[str | None]) -> bool:
    """Whether most labelled shapes are in classes that are large enough to win a vote."""
    sizes = Counter(filter(None, labels))
    return 2 * sum(size for size in sizes.values() if size > _MAJORITY) >= sizes.total()


def suggestions(neighbours: Neighbours, labels: Sequence[str | None]) -> dict[int, Vote]:
    """By place: a label for each shape that plainly lies within a class, and has another label or none."""
    votes = {place: vote for place in range(len(labels)) if (vote := _vote(neighbours, labels, place))}
    cast = Counter(vote.label for place, vote in votes.items() if labels[place])
    members = defaultdict(list)
    for place, vote in votes.items():
        if vote.label == labels[place]:
            members[vote.label].append(vote.distance)
    reach = {label: _SLACK * max(*distances, COPIES) for label, distances in members.items()}

    def stands(vote: Vote, own: str | None) -> bool:
        if vote.label == own or vote.distance > reach.get(vote.label, -1):
            return False
        # One voter may be wrong in the same way, so one does not save a label unless it is the nearest.
        outvoted = vote.own_votes == 0 or (vote.votes == VOTERS - 1 and not vote.nearest_agrees)
        return outvoted and len(members[vote.label]) >= _RELIABLE * (cast[vote.label] - bool(own))

    return {place: vote for place, vote in votes.items() if stands(vote, labels[place])}


def _vote(neighbours: Neighbours, labels: Sequence[str | None], place: int) -> Vote | None:
    row = zip(neighbours.places[place].tolist(), neighbours.distances[place].tolist(), strict=True)
    voters = [(label, other, distance) for other, distance in row if (label := labels[other])][:VOTERS]
    counts = Counter(label for label, _, _ in voters)
    for label, other, distance in voters:
        if counts[label] >= _MAJORITY:
            return Vote(
                label, counts[label], other, distance, counts[labels[place] or ""], voters[0][0] == labels[place]
            )
    return None
