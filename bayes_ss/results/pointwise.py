"""Each observation's law given all the others, which the smoother gives exactly.

With Durbin and Koopman's ``u`` and ``D``, its mean is ``y - u / D`` and its variance ``1 / D``.
One-step prediction terms would not do: they condition on the past alone.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.kalman.moments import smoothing_errors
from bayes_ss.results.draws import Draws
from bayes_ss.system.feedback import has_feedback
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem


class LeaveOneOut(NamedTuple):
    kept: Array  # (steps, series): observed, and predictable from the others
    log_density: Array  # (chain, draw, kept), in the data's units
    replicates: Array  # a draw from each of those laws


def refuse_feedback(problem: Problem) -> None:
    if has_feedback(problem):
        raise ModelError(
            "In a TimeVaryingAR, or with matrices that take past, an observation also sets the "
            "matrices of later ones, so it cannot be left out. Use bs.leave_future_out."
        )


def leave_one_out(problem: LinearProblem, draws: Draws) -> LeaveOneOut:
    refuse_feedback(problem)
    usable = problem.usable
    entries = draws.entries(problem)
    u, D = np.empty((2, len(entries), usable.sum()))
    for row, values in enumerate(entries):
        found = smoothing_errors(problem.packed, values, problem.y)
        u[row] = found.u[usable]
        D[row] = found.D.diagonal(0, 1, 2)[usable]
    # An observation with a pulse of its own tells nothing, and the others tell nothing of it.
    precision = np.zeros(usable.shape)
    precision[usable] = np.median(D, axis=0)
    kept = precision > 1e-10 * precision.max(axis=0)
    u = u[:, kept[usable]]
    D = D[:, kept[usable]]
    y = problem.sample.transformed[kept]
    log_density = -0.5 * (np.log(2 * np.pi / D) + u * u / D)
    noise = np.random.default_rng([draws.seed, 1]).standard_normal(u.shape)
    replicates = y - u / D + noise / np.sqrt(D)
    if problem.sample.transform == "log":
        log_density = log_density - y
        replicates = np.exp(replicates)
    shape = (*draws.shape, -1)
    return LeaveOneOut(kept, log_density.reshape(shape), replicates.reshape(shape))
