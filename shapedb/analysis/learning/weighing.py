"""Folds, and the weights that make calibrated probabilities of scores that were given out of fold."""

from collections.abc import Hashable, Sequence

import numpy as np

from shapedb.shape import Integers, Real

FOLDS = 10
# The weight of the distances where labels say nothing: a class that is 10% farther is about half as likely.
_USUAL_WEIGHT = 0.8
# As strong as a normal prior of variance 1 on each weight. It keeps a flawless score from claiming certainty.
_PENALTY = 0.5
#: A distance is usual up to this quantile of those that were met out of fold.
NEARLY_ALL = 0.99
# Hardly any shape of a known class is this many times as far.
_FADED_AT = 1.5


def deal(labels: Sequence[Hashable], groups: Sequence[Hashable]) -> Integers:
    """A fold for each shape. A group stays together, and each class's groups are dealt round the folds at random.

    scikit-learn's StratifiedGroupKFold refuses collections whose classes are all smaller than the number of folds.
    """
    label_of = dict(zip(groups, labels, strict=True))
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    distinct = list(label_of)
    shuffled = [distinct[place] for place in np.random.default_rng(0).permutation(len(distinct))]
    in_order = sorted(shuffled, key=lambda group: places[label_of[group]])
    folds = {group: place % FOLDS for place, group in enumerate(in_order)}
    return np.array([folds[group] for group in groups])


def pooled(weights: Real, scores: Real) -> Real:
    """softmax(sum of weights[e] scores[e]), for scores by expert, shape and class."""
    logits = np.tensordot(weights, scores, 1)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def fit_weights(scores: Real, truth: Integers, *, least_first: float = 0.0) -> Real:
    """The weights, none negative, under which `pooled` makes the truth likeliest. The first expert is the distances."""
    from scipy.optimize import minimize

    usual, each = _USUAL_WEIGHT * (np.arange(len(scores)) == 0), np.arange(len(truth))
    if not len(truth):
        return np.asarray(usual)

    def loss(weights: Real) -> tuple[float, Real]:
        chances, excess = pooled(weights, scores), weights - usual
        surprise = -np.log(chances[each, truth] + 1e-300).sum()
        chances[each, truth] -= 1
        return surprise + _PENALTY * excess @ excess, np.tensordot(scores, chances, 2) + 2 * _PENALTY * excess

    bounds = [(least_first, None)] + [(0, None)] * (len(scores) - 1)
    return np.asarray(minimize(loss, usual, jac=True, method="L-BFGS-B", bounds=bounds).x)


def fading(distances: Real | float, usual: float) -> Real:
    """1 as far as the `usual` distance, and then falling to 0."""
    return np.asarray(np.interp(distances / usual, (1, _FADED_AT), (1, 0)))
