"""Ridge penalties for groups of features, chosen one group after another by cross-validation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorsel._typing import Floats

PENALTIES = np.array([1, 0.1, 1e-2, 1e-3, 1e-5])  # of a feature's variance
LEAST_GAIN = 0.002  # of the loss, for a group to be taken


class Stepwise(NamedTuple):
    penalties: Floats  # by group; infinite for one that is left out
    first: Floats  # each fold's loss with the first group alone
    last: Floats  # and with all that were taken
    directions: float  # how many independent targets the first group's errors are worth


def stepwise(
    grams: Floats, rows: Floats, sizes: Sequence[int], first_penalty: float, *, wary: bool = False
) -> Stepwise:
    """`grams` (fold, column, column) are of a constant, groups of those `sizes`, and the targets.

    Each fold has so many `rows`. A group that is taken is regressed out of the columns after it,
    in each fold's training and test matrices, so that a trial solves only for its own group.
    If `wary`, none is taken at the cost of the last fold.
    """
    folds = _Folds(grams.sum(axis=0) - grams, grams.copy(), len(grams[0]) - 1 - sum(sizes))
    folds, training_rows = folds.without(1, np.zeros(len(rows))), rows.sum() - rows
    chosen, directions = np.full(len(sizes), np.inf), 1.0
    losses: list[Floats] = []
    for group, size in enumerate(sizes):
        penalties = PENALTIES if group else np.r_[PENALTIES, max(first_penalty, 1e-10)]
        trials = folds.losses(size, penalties[:, None] * training_rows)
        if wary and group:
            trials[trials[:, -1] > losses[-1][-1]] = np.inf
        best = int(trials.sum(axis=1).argmin())
        if group and not trials[best].sum() < (1 - LEAST_GAIN) * losses[-1].sum():
            folds = folds.skipping(size)
            continue
        chosen[group], folds = penalties[best], folds.without(size, penalties[best] * training_rows)
        losses.append(trials[best])
        directions = directions if group else folds.directions()
    return Stepwise(chosen, losses[0], losses[-1], directions)


class _Folds(NamedTuple):
    """Each fold's Gram matrices of the columns that are left, the next group's coming first."""

    training: Floats
    test: Floats
    n_targets: int

    def _inverse(self, size: int, ridge: Floats) -> Floats:
        return np.linalg.inv(self.training[:, :size, :size] + ridge[..., None, None] * np.eye(size))

    def losses(self, size: int, ridges: Floats) -> Floats:
        """The targets' squared test error with the next group, for ridges (trial, fold)."""
        targets = slice(-self.n_targets, None)
        weights = self._inverse(size, ridges) @ self.training[:, :size, targets]
        excess = self.test[:, :size, :size] @ weights - 2 * self.test[:, :size, targets]
        before = np.einsum("fii->f", self.test[:, targets, targets])
        return before + np.einsum("lfqr,lfqr->lf", weights, excess)

    def without(self, size: int, ridge: Floats) -> "_Folds":
        """With the next group regressed out, in place."""
        cross = self.training[:, :size, size:]
        weights = self._inverse(size, ridge) @ cross
        half = self.test[:, :size, size:] - self.test[:, :size, :size] @ weights / 2
        rest = self.skipping(size)
        for fold, (training, test) in enumerate(zip(rest.training, rest.test, strict=True)):
            training -= np.dot(cross[fold].T, weights[fold])  # one fold's fits in the cache
            change = np.dot(half[fold].T, weights[fold])
            test -= change
            test -= change.T
        return rest

    def directions(self) -> float:
        """The effective rank of what is left of the targets."""
        left = self.test[:, -self.n_targets :, -self.n_targets :].sum(axis=0)
        return max(1.0, float(np.trace(left) ** 2 / max(np.vdot(left, left), 1e-300)))

    def skipping(self, size: int) -> "_Folds":
        return _Folds(self.training[:, size:, size:], self.test[:, size:, size:], self.n_targets)
