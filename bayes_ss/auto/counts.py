"""The members of a system with a law for counts, each by Laplace's method at its mode."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.auto.normal import Posteriors
from bayes_ss.auto.priors import Priors, PriorTable
from bayes_ss.data.cycles import is_within_days, steps_in_cycles
from bayes_ss.data.sample import Sample
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.kalman.likelihood import GRADIENT

_LARGEST_MEDIAN = 10  # above it, a normal law in levels or logs describes counts as well
_LEAST_DISPERSION = 0.5  # their variance over their mean, which is one for Poisson's
_FEWEST_CHANGES = 50
_MANY_ZEROS = 0.3
_FEWEST_LUMPS = 3
_SCATTERED = 0.4
_FLAT_ENOUGH = 0.1  # the gradient of the log posterior, for each prior sd
_MOST_STEPS = 25
_FARTHEST = 6.0  # in prior sds
_LARGEST_VARIANCE = 9.0  # of a log rate, beyond which the cube below fails


def _is_intermittent(values: Array) -> bool:
    """Whether there are many zeros, which come and go rather than fill one stretch."""
    is_zero = values == 0
    share = is_zero.mean()
    changes = np.mean(is_zero[1:] != is_zero[:-1])
    changes_by_chance = 2 * share * (1 - share)
    return bool(share >= _MANY_ZEROS and changes >= _SCATTERED * changes_by_chance)


def _noise_variance(sample: Sample) -> float:
    """By the changes over one step, or over a cycle if a seasonal makes those smaller."""
    timeline = sample.timeline
    series = pd.Series(sample.values[:, 0])
    cycles = steps_in_cycles(timeline, timeline.opening) if timeline.opening else {}
    changes = [series.diff(round(steps)).dropna() for steps in cycles.values()]
    changes = [own for own in changes if len(own) >= _FEWEST_CHANGES]
    return float(min((own**2).mean() / 2 for own in [series.dropna().diff(), *changes]))


def are_small_counts(sample: Sample) -> bool:
    """Whether the observations are better described by a law for counts."""
    values = sample.values[~np.isnan(sample.values)]
    are_whole = (values >= 0).all() and (values % 1 == 0).all()
    if not are_whole or np.ptp(values) == 0:
        return False
    if _noise_variance(sample) < _LEAST_DISPERSION * values.mean():
        return False
    is_small = np.median(values[values > 0]) <= _LARGEST_MEDIAN
    are_zeros_the_nights = is_within_days(sample.timeline)
    if not is_small and (are_zeros_the_nights or np.count_nonzero(values) < _FEWEST_LUMPS):
        return False
    return bool(is_small) or _is_intermittent(values)


def _mode(problem: LawProblem, table: PriorTable, member: int) -> tuple[Array, float]:
    """The point, and the log of the marginal likelihood."""
    from scipy.optimize import minimize

    size = len(table.names)
    owners = np.full(size + 1, member)
    nudge = 1e-6

    def cost(point: Array) -> tuple[float, Array]:
        if np.abs(point).max() > _FARTHEST:
            return np.inf, point
        values = table.values(owners, point + nudge * np.eye(size + 1, size, -1))
        entries = problem.stack.entries_by_draw(values, size + 1)
        value, _, gradient = problem.evaluate(entries[0], GRADIENT)
        return point @ point / 2 - value, point - (entries[1:] - entries[0]) @ gradient / nudge

    options = {"gtol": _FLAT_ENOUGH, "maxiter": _MOST_STEPS}
    found = minimize(cost, np.zeros(size), jac=True, method="BFGS", options=options)
    log_volume = min(np.linalg.slogdet(found.hess_inv)[1] / 2, 0)
    return found.x, log_volume - found.fun


def count_posteriors(problem: LawProblem, members: Sequence[Priors]) -> Posteriors:
    """With one point for each member."""
    table = PriorTable(members, [parameter.name for parameter in problem.free])
    rough = problem.roughly()
    points, log_evidence = zip(*(_mode(rough, table, i) for i in range(len(members))), strict=True)
    modes = table.values(np.arange(len(members)), np.array(points))
    values = {name: own[:, None] for name, own in modes.items()}
    ones = np.ones((len(members), 1))
    return Posteriors(modes, np.array(log_evidence), values, ones, ones)


def gamma_rates(logs: Array) -> Array:
    """Rates, from Laplace's normal paths of their logarithms, as (paths, steps).

    Given counts, a rate is nearly gamma, and the mode of its log is the log of its mean. Taken as
    log-normal, the mean would be too high among zeros, and would climb with the horizon. So each
    step's normal becomes a gamma with that mean, by Wilson and Hilferty's cube.
    """
    centres = logs.mean(axis=0)
    variances = np.maximum(logs.var(axis=0), np.finfo(float).tiny)
    scores = (logs - centres) / np.sqrt(variances)
    variances = np.minimum(variances, _LARGEST_VARIANCE)
    cubes = np.maximum(1 - variances / 9 + scores * np.sqrt(variances) / 3, 1e-3) ** 3
    return np.exp(centres) * cubes / cubes.mean(axis=0)
