"""Gibbs sampling of which coefficients are not zero, with their values integrated out."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.unselected import NormalEquations

_EXCHANGES = 2  # tried in each sweep


def log_bayes_factors(equations: NormalEquations, included: Array) -> Array:
    """For each coefficient, in against out, while the others stay as they are."""
    precision, score = equations
    inside = np.flatnonzero(included)
    cross = precision[inside]
    covariance = np.linalg.inv(cross[:, inside])
    mean = covariance @ score[inside]
    # What is known of each one when it joins the others. The prior alone gives a precision of 1.
    own_precision = np.maximum(precision.diagonal() - (cross * (covariance @ cross)).sum(0), 1)
    own_score = score - mean @ cross
    own_precision[inside] = 1 / covariance.diagonal()
    own_score[inside] = mean * own_precision[inside]
    return (own_score**2 / own_precision - np.log(own_precision)) / 2


def _sweep(
    equations: NormalEquations, log_odds: Array, included: Array, rng: np.random.Generator
) -> None:
    """Draw each indicator in turn. The Bayes factors hold until one of them changes."""
    hurdles = rng.logistic(size=len(included)) - log_odds
    done = 0
    while True:
        wanted = log_bayes_factors(equations, included) > hurdles
        changes = np.flatnonzero(wanted[done:] != included[done:])
        if not len(changes):
            return
        place = done + changes[0]
        included[place] = wanted[place]
        done = place + 1


def _exchange(
    equations: NormalEquations, log_odds: Array, included: Array, rng: np.random.Generator
) -> None:
    """Take one out, and draw the one to fill its place.

    A sweep seldom moves between columns that are nearly alike, since it must pass through a model
    with both or with neither.
    """
    is_open = np.isfinite(log_odds)
    leaving = np.flatnonzero(included & is_open)
    if not len(leaving):
        return
    included[leaving[rng.integers(len(leaving))]] = False
    rivals = np.flatnonzero(~included & is_open)
    log_weights = (log_bayes_factors(equations, included) + log_odds)[rivals]
    included[rivals[np.argmax(log_weights + rng.gumbel(size=len(rivals)))]] = True


def draw_effects(
    equations: NormalEquations, log_odds: Array, included: Array, rng: np.random.Generator
) -> Array:
    """Move on from the subset ``included``, and draw coefficients for the new one.

    ``log_odds`` are those of the prior. An infinite one holds its coefficient in or out.
    """
    included = included.copy()
    _sweep(equations, log_odds, included, rng)
    for _ in range(_EXCHANGES):
        _exchange(equations, log_odds, included, rng)
    inside = np.flatnonzero(included)
    precision = equations.precision[inside][:, inside]
    noise = np.linalg.cholesky(precision) @ rng.standard_normal(len(inside))
    effects = np.zeros(len(included))
    effects[inside] = np.linalg.solve(precision, equations.score[inside] + noise)
    return effects
