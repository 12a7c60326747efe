"""How surely a shape that lies on a picture's edges is there, and which of several rivals are.

    score = sqrt(fit information / (information + needed))

`fit` is the share of the outline that has edges along it. `information` is how unlikely those are by chance, in nats:
the outline is as many chords as it takes to follow it, and each needs an edge of its own. So a plain shape, a small
one, and one on a busy ground must fit better. More is needed the more shapes there are to choose from.
"""

import heapq
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from shapedb.matching.parts.evidence import best_stretches
from shapedb.matching.parts.fitting import placed
from shapedb.matching.parts.traces import Trace, dashes
from shapedb.matching.scene.checking import nearest_edges, settled_on_edges, tolerance_for
from shapedb.matching.scene.edges import Edges
from shapedb.shape import Real, coordinates

# In pixels: the step along an outline, and half of the chord that gives its tangent.
_STEP, _REACH = 2.0, 2.5
# A stretch matches while its mean agreement is above this, and gains this many pixels for each of its ends.
_AGREEING, _BREAK = 0.4, 2.5
# Curvatures, a pixel: the least, since a long straight edge still says something; and the most that blur leaves.
_CURVATURES = (0.001, 0.2)
# A point meets the edges in this many pixels for each of its tolerance. No edge is rarer than _RAREST.
_SEARCHED, _RAREST = 8, 0.03
# The information that is needed with one shape stored, and what each factor of e in their number adds.
_NEEDED, _NEEDED_BY_CHOICE = 8.0, 2.3
# A shape claims the edges within this share of its radius, which takes in a rim or the other side of a drawn line.
_CLAIM, _LEAST_CLAIM = 0.15, 3.0
# A symmetric shape fits as well mirrored, but for noise. An unwanted mirror image must fit clearly better.
_MIRRORED, _UNWANTED = 0.99, 0.92


class Sighting:
    """A stored shape at turn z + move. `owner` is twice its id, plus 1 if `trace` is its mirror image."""

    def __init__(self, owner: int, trace: Trace, edges: Edges, turn: complex, move: complex, choices: int) -> None:
        tolerance = tolerance_for(turn)
        shape = dashes(trace, _STEP / abs(turn), _REACH / abs(turn))
        self.owner, self._needed = owner, _NEEDED + _NEEDED_BY_CHOICE * math.log(choices)
        self.turn, self.move = settled_on_edges(shape, edges, turn, move, np.array([2, 1.3, 1]) * tolerance)
        self._outline = outline = placed(shape, self.turn, self.move)
        agreement = np.exp(-nearest_edges(outline, edges, 1.4 * tolerance)[1] / 2)
        matched, bends = np.zeros(len(agreement), bool), np.empty(len(agreement))
        for ring in map(slice, outline.offsets, outline.offsets[1:]):
            best_stretches((agreement[ring] - _AGREEING) * outline.step, _BREAK, matched[ring])
            bends[ring] = np.abs(np.roll(outline.tangents[ring], 1) - np.roll(outline.tangents[ring], -1))
        # A chord of length l leaves an arc of curvature k by k l² / 8.
        self._chords = outline.step * np.sqrt((bends / (2 * outline.step)).clip(*_CURVATURES) / (8 * tolerance))
        chance = 1 - np.exp(-_SEARCHED * tolerance * edges.density_at(outline.points, outline.tangents))
        self._surprise = -np.log(np.maximum(chance, _RAREST))
        self._agreement = agreement * matched
        self.score = self._score(self._agreement)

    @property
    def mirrored(self) -> bool:
        return self.owner % 2 == 1

    def _score(self, agreement: Real) -> float:
        fit = agreement @ self._chords / self._chords.sum()
        information = (agreement * self._surprise) @ self._chords
        return math.sqrt(fit * information / (information + self._needed))

    def score_beside(self, others: Sequence["Sighting"]) -> float:
        """Without the edges that the others explain. Two things that touch each keep half of the edge between them."""
        own, left = self._outline, np.ones(len(self._agreement))
        for other in others:
            if abs(other.move - self.move) < self._extent + other._extent + _LEAST_CLAIM:
                reach = max(_LEAST_CLAIM, _CLAIM * min(abs(self.turn), abs(other.turn)))
                gaps, places = other._tree.query(coordinates(own.points))
                along = (own.tangents * other._outline.tangents[places].conj()).real
                left[(gaps < reach) & (along > 0.7)] = 0
                left[(gaps < _LEAST_CLAIM) & (along < -0.7)] *= 0.5
        return self._score(self._agreement * left)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(coordinates(self._outline.points))

    @cached_property
    def _extent(self) -> float:
        return float(np.abs(self._outline.points - self.move).max())


def best_explanation(sightings: Sequence[Sighting], least: float, *, mirror: bool) -> list[tuple[float, Sighting]]:
    """Again and again, the sighting with the best score beside those before it, while that is at least `least`.

    Without `mirror`, mirror images still claim their edges, so that a left part is not taken for a poor right one.
    """
    handicap = _MIRRORED if mirror else _UNWANTED

    def entry(score: float, place: int, beside: int) -> tuple[float, int, float, int]:
        return -score * (handicap if sightings[place].mirrored else 1), place, score, beside

    waiting = sorted(entry(each.score, place, 0) for place, each in enumerate(sightings) if each.score >= least)
    chosen: list[tuple[float, Sighting]] = []
    while waiting:
        _, place, score, beside = heapq.heappop(waiting)
        if beside == len(chosen):
            chosen.append((score, sightings[place]))
        elif (score := sightings[place].score_beside([each for _, each in chosen])) >= least:
            heapq.heappush(waiting, entry(score, place, len(chosen)))  # Scores only fall, so the others can wait.
    return sorted(chosen, key=lambda pair: -pair[0])
