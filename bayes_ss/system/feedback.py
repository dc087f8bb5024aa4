"""Simulated data that serve as their own regressors."""

from collections.abc import Mapping

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.problem import Problem
from bayes_ss.system.readouts import Reported


def feedback_start(problem: Problem) -> int | None:
    """The step after the last one that has all its lags observed; None without feedback."""
    starts = []
    for block in problem.blocks:
        if block.lags:
            complete = np.flatnonzero(~block.unknown[: problem.steps + 1])
            starts.append(int(complete[-1]) if len(complete) else 0)
    return min(starts, default=None)


def feed_back(
    problem: Problem, reported: Mapping[str, Reported], readouts: Array, y: Array, first: int
) -> None:
    """Redo each autoregression in draws of ``y`` and of the readouts, which begin at ``first``.

    Observed values are the lags where there are any, and before the sample the lags are zero.
    """
    for block in problem.blocks:
        if not block.lags:
            continue
        order = len(block.lags)
        series = block.context.rows[0]
        own = reported[block.context.name].rows[0]
        lags = [reported[name].rows[0] for name in block.lags]
        known = np.append(np.zeros(order), problem.sample.transformed[:, series])
        recent = np.tile(np.nan_to_num(known[first : first + order][::-1]), (len(y), 1))
        for t, observed in enumerate(known[first + order :]):
            effect = (readouts[:, t, lags] * recent).sum(axis=1)
            y[:, t, series] += effect - readouts[:, t, own]
            readouts[:, t, own] = effect
            recent = np.roll(recent, 1, axis=1)
            recent[:, 0] = y[:, t, series] if np.isnan(observed) else observed
