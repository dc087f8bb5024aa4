"""Answers by summing over every path of regimes, with dense normal densities and no filter."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats


class Enumerated(NamedTuple):
    paths: np.ndarray
    log_joint: np.ndarray  # of each path and the data

    @property
    def loglike(self):
        return special.logsumexp(self.log_joint)

    @property
    def weights(self):
        return special.softmax(self.log_joint)

    @property
    def probabilities(self):
        return np.tensordot(self.weights, np.eye(self.paths.max() + 1)[self.paths], 1)


def ergodic(transition):
    vector = linalg.null_space(np.transpose(transition) - np.eye(len(transition)))[:, 0]
    return vector / vector.sum()


def enumerate_paths(transition, steps, log_density, initial=None):
    """``transition`` is one matrix, or the matrix into each step."""
    regimes = np.shape(transition)[-1]
    transition = np.broadcast_to(transition, (steps, regimes, regimes))
    initial = ergodic(transition[0]) if initial is None else np.asarray(initial)
    paths = np.array(list(itertools.product(range(regimes), repeat=steps)))
    moves = transition[np.arange(1, steps), paths[:, :-1], paths[:, 1:]]
    prior = initial[paths[:, 0]] * moves.prod(axis=1)
    paths, prior = paths[prior > 0], prior[prior > 0]
    return Enumerated(paths, np.log(prior) + [log_density(path) for path in paths])


def autoregression_law(y, path, means, ar, sigma):
    """Of the values after the first few, which are given. ``means`` is (regimes, steps)."""
    order, steps = ar.shape[1], np.arange(len(y))
    level, lags = means[path, steps], np.eye(len(y))
    for t in steps[order:]:
        lags[t, t - order : t] = -ar[path[t], ::-1]
    inverse = np.linalg.inv(lags)
    loading = inverse[order:, order:] * sigma[path[order:]]
    return (level + inverse[:, :order] @ (y - level)[:order])[order:], loading @ loading.T


def autoregression_density(y, means, ar, sigma):
    def log_density(path):
        mean, covariance = autoregression_law(y, path, means, ar, sigma)
        rest = y[ar.shape[1] :]
        seen = ~np.isnan(rest)
        return normal_density((rest - mean)[seen], covariance[np.ix_(seen, seen)])

    return log_density


def normal_density(errors, covariance):
    squares = errors @ np.linalg.solve(covariance, errors)
    return -(np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2


def local_level(y, path, level_sigma, irregular_sigma):
    """The density of the changes, and the smoothed level's mean and variance."""
    steps, noise = len(y), irregular_sigma[path] ** 2
    changes = np.diff(np.eye(steps), axis=0)
    covariance = changes * noise @ changes.T + np.diag(level_sigma[path[1:]] ** 2)
    posterior = np.linalg.inv(changes.T / level_sigma[path[1:]] ** 2 @ changes + np.diag(1 / noise))
    return normal_density(changes @ y, covariance), posterior @ (y / noise), posterior.diagonal()


def textbook_kim(y, level_sigma, irregular_sigma, transition):
    """Kim's (1994) filter for a local level, which the first observation starts."""
    mean, variance, chances = np.full(2, y[0]), irregular_sigma**2, ergodic(transition)
    loglike, filtered = 0.0, [chances]
    for value in y[1:]:
        ahead = variance[:, None] + level_sigma**2
        total = ahead + irregular_sigma**2
        joint = chances[:, None] * transition * stats.norm.pdf(value, mean[:, None], total**0.5)
        loglike, chances = loglike + np.log(joint.sum()), joint.sum(axis=0) / joint.sum()
        means, shares = (
            mean[:, None] + ahead / total * (value - mean[:, None]),
            joint / joint.sum(0),
        )
        mean = (shares * means).sum(axis=0)
        variance = (shares * (ahead - ahead**2 / total + (means - mean) ** 2)).sum(axis=0)
        filtered.append(chances)
    return loglike, np.array(filtered)
