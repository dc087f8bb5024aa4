"""Simulated data that feed back into their own model, whose matrices depend on the past.

Given the past such a model is linear and Gaussian (Harvey's conditionally Gaussian form), so the
likelihood needs nothing more. But paths that are drawn where the past is not observed come from
stand-in matrices, and are redone here one step at a time.
"""

from collections.abc import Mapping

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.lags import DrawnPaths
from bayes_ss.system.problem import Problem


def has_feedback(problem: Problem) -> bool:
    return any(block.lags for block in problem.blocks)


def feedback_start(problem: Problem) -> int:
    """The last step, up to the first of a forecast, whose lags are all observed."""
    lacking = np.any([block.unknown for block in problem.blocks if block.lags], axis=0)
    return int(np.flatnonzero(~lacking[: problem.steps + 1]).max(initial=0))


@np.errstate(over="ignore", invalid="ignore")  # drifting coefficients can explode
def feed_back(
    problem: Problem,
    components: Mapping[str, Array],
    y: Array,
    entries: Array,
    first: int,
    rng: np.random.Generator,
) -> None:
    """Redo draws of ``y`` and of the components in place. They begin at the step ``first``.

    Each row of ``entries`` has an equal share of the draws. Observed values are the lags where
    there are any, and before the sample the lags are zero.
    """
    blocks = [(block, block.lags) for block in problem.blocks if block.lags]
    if not blocks:
        return
    order = max(feedback.order for _, feedback in blocks)
    observed = problem.sample.transformed
    earlier = np.vstack([np.zeros((order, observed.shape[1])), observed[:first]])
    past = np.tile(np.nan_to_num(earlier[: -order - 1 : -1]), (len(y), 1, 1))
    fed = [problem.stack.fed(row) for row in entries] if problem.stack.feeds else [{}]
    paths = DrawnPaths(components, fed, first, rng)
    for step in range(first, len(observed)):
        now = y[:, step - first]
        for block, feedback in blocks:
            rows = block.context.rows
            if block.unknown[step]:
                now[:, rows] += feedback.redo(paths, step, past[:, : feedback.order, rows])
        past = np.roll(past, 1, axis=1)
        past[:, 0] = np.where(np.isnan(observed[step]), now, observed[step])
