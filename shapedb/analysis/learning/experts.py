"""Small classifiers of one view each. Their scores are on about the scale of a log probability."""

import numpy as np

from shapedb.analysis.learning.evidence import HARMONICS, LANDMARKS, ROUGHNESS, SIZE, VECTOR
from shapedb.errors import require
from shapedb.shape import Integers, Real

# For each view: the shrinkages of its discriminants, and whether it has a kernel machine. Wider views need more.
_PANELS = {
    VECTOR: ((0.15, 0.5), True),
    ROUGHNESS: ((0.03,), True),
    HARMONICS: ((0.1,), False),
    LANDMARKS: ((0.05, 0.4), True),
    SIZE: ((0.0,), True),
}
# Classes of exact copies have no spread of their own, so they get this share of the variance of all shapes.
_LEAST_VARIANCE = 1e-4
# Differences below this are the rounding of what is stored.
_ROUNDING = 1e-4
# The kernel falls to 1/e at this multiple of the median squared distance.
_KERNEL_WIDTH, _RIDGE = 2.0, 0.1
# From a kernel machine's scores, which are 0 to 1, to the scale of the others.
_KERNEL_GAIN = 10.0


class Panel:
    """Linear discriminants with shrunk covariance, and kernel ridge regression. `labels` are below `classes`."""

    def __init__(self, view: str, rows: Real, labels: Integers, classes: int) -> None:
        shrinkages, has_kernel = _PANELS[view]
        members = np.eye(classes)[labels]
        self._centre, self._shares = rows.mean(axis=0), members.mean(axis=0)
        rows = rows - self._centre
        self._fit_discriminants(rows, members, shrinkages)
        # Halfway to standardized: small measures get a say, and noise is not blown up.
        spreads = rows.std(axis=0)
        self._scales = np.sqrt(spreads + spreads.mean() / 20 + _ROUNDING)
        self._machine = None
        if has_kernel:
            squared = require("sklearn.metrics", "learn").euclidean_distances(rows / self._scales, squared=True)
            usual = max(np.median(squared), squared.mean() / 10, _ROUNDING)
            machine = require("sklearn.kernel_ridge", "learn").KernelRidge
            self._machine = machine(alpha=_RIDGE, kernel="rbf", gamma=1 / (_KERNEL_WIDTH * usual))
            self._machine.fit(rows / self._scales, members - self._shares)

    def scores(self, rows: Real) -> list[Real]:
        """For each expert, a score for each row and class."""
        from scipy.special import log_softmax

        rows = rows - self._centre
        # A discriminant is far too sure of itself in many dimensions, so only the logarithm of its odds counts.
        found = [-np.log1p(-log_softmax(rows @ slopes + offsets, axis=1)) for slopes, offsets in self._discriminants]
        if self._machine is not None:
            fitted = self._machine.predict(rows / self._scales).reshape(len(rows), -1)
            found.append(_KERNEL_GAIN * (fitted + self._shares))
        return found

    def strangeness(self, rows: Real) -> Real:
        """The Mahalanobis distance from each row to the nearest mean of a class."""
        rows = rows - self._centre
        slopes, offsets = self._discriminants[0]
        nearest = (rows @ slopes + offsets - self._priors)[:, self._shares > 0].max(axis=1)
        return np.asarray(np.sqrt(np.maximum((rows @ self._precision * rows).sum(axis=1) - 2 * nearest, 0)))

    def _fit_discriminants(self, rows: Real, members: Real, shrinkages: tuple[float, ...]) -> None:
        # Not scikit-learn's class, which takes a covariance of each class: far slower with hundreds of them.
        shrunk = require("sklearn.covariance", "learn").shrunk_covariance
        means = members.T @ rows / np.maximum(members.sum(axis=0), 1)[:, None]
        within = rows - members @ means
        floor = _LEAST_VARIANCE * rows.var(axis=0).mean() + _ROUNDING**2
        covariance = within.T @ within / len(rows) + floor * np.eye(rows.shape[1])
        self._priors = np.log(np.maximum(self._shares, 1e-12))
        self._precision = np.linalg.inv(shrunk(covariance, shrinkages[0]))
        slopes = [self._precision @ means.T, *(np.linalg.solve(shrunk(covariance, s), means.T) for s in shrinkages[1:])]
        self._discriminants = [(each, self._priors - (means.T * each).sum(axis=0) / 2) for each in slopes]
