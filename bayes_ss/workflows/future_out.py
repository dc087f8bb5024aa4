"""Leave-future-out cross-validation, by Bürkner, Gabry and Vehtari's importance sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.errors import ModelError, choice, is_number, seed_from, whole_number
from bayes_ss.results.workings import draws_of, problem_of
from bayes_ss.storage.files import Saveable
from bayes_ss.system.settings import SAMPLING_METHODS
from bayes_ss.workflows.splits import ModelOrRule, Splits


@dataclass(frozen=True, eq=False)
class FutureOut(Saveable):
    """The log predictive densities that ``leave_future_out`` gives."""

    #: by date: its ``elpd``, the ``pareto_k`` of its weights, and whether there was a ``refit``
    pointwise: pd.DataFrame
    steps: int  #: how many values each density is of

    @property
    def elpd(self) -> float:
        """The sum of the log predictive densities."""
        return float(self.pointwise["elpd"].sum())

    @property
    def se(self) -> float:
        """The standard error of ``elpd``. Windows of several steps overlap, which widens it."""
        values = self.pointwise["elpd"].dropna()
        return float(np.sqrt(self.steps * len(values)) * values.std())

    @property
    def refits(self) -> int:
        """How often the posterior was sampled again."""
        return int(self.pointwise["refit"].sum())


def _later_densities(splits: Splits, end: int, seed: int) -> Array:
    """For draws given the first ``end`` steps: each later step's log density given its past."""
    posterior = splits.posterior(end, seed)
    last = len(splits.index)
    old = problem_of(posterior)
    whole = old.sample.with_data(splits.y.iloc[end:], splits.regressors(end, last))
    problem = old.rebound(whole, old.steps)
    problem.warn_of_unestimated(problem.sample.observed_dates(old.steps))
    rows = []
    for entries in draws_of(posterior).extended(problem).entries(problem):
        densities = problem.data_log_densities(entries)[old.steps :]
        rows.append(np.nansum(densities, axis=1))
    return np.array(rows)


def leave_future_out(
    model: ModelOrRule,
    y: Any,
    X: Any = None,
    *,
    start: Any,
    steps: int = 1,
    transform: str | None = None,
    threshold: float = 0.7,
    random_seed: Seed = 0,
    method: str = "nuts",
    **options: Any,
) -> FutureOut:
    """The log density of the next ``steps`` values given the past, at each date from ``start``.

    One posterior is carried forward by Pareto-smoothed weights, and sampled again whenever their
    ``k`` passes ``threshold``.

    Parameters
    ----------
    model : Model or function
        A model, or a function from the data so far to one, such as ``default_model``.
    y : Series, DataFrame or array
        The series, with NaN for missing values.
    X : DataFrame or array, optional
        Regressors, matched to ``y`` by date. Their future values are taken as known.
    start : label of y
        The first date to predict.
    steps : int, default 1
        How many values to predict jointly from each date.
    transform : {"log", "none"}, optional
        As for ``Model.fit``. Densities are in the units of ``y`` either way.
    threshold : float, default 0.7
        The Pareto ``k`` above which to sample again. ``-np.inf`` samples at every date.
    random_seed : int, Generator or None, default 0
        For the sampling. None gives fresh draws.
    method : {"nuts", "importance"}, default "nuts"
        As for ``Model.sample``.
    **options
        Passed to ``Model.sample``.

    Returns
    -------
    FutureOut
        The density at each date, and their sum ``elpd`` with its standard error.
    """
    from scipy.special import logsumexp

    from bayes_ss.bayes.containers import pareto_smooth

    if not (is_number(threshold) or threshold in (np.inf, -np.inf)):
        raise ModelError(f"threshold must be a number, not {threshold!r}.")
    choice(method, "method", SAMPLING_METHODS)
    splits = Splits(model, y, X, transform, method, options)
    seed = seed_from(random_seed)
    steps = whole_number(steps, "steps")
    first = splits.position(start, "start")
    last = len(splits.index) - steps + 1
    if first >= last:
        raise ModelError(f"Fewer than {steps} steps follow start.")
    observed = ~np.isnan(splits.sample.values).all(axis=1)
    rows = []
    sampled_at = first  # the columns of the densities are the steps from here on
    densities = _later_densities(splits, first, seed_from([seed, first]))
    for step in range(first, last):
        weights, k = pareto_smooth(densities[:, : step - sampled_at].sum(axis=1))
        refit = bool(k > threshold) and step > sampled_at
        if refit:
            sampled_at = step
            densities = _later_densities(splits, step, seed_from([seed, step]))
            weights = np.full(len(densities), -np.log(len(densities)))
        since = step - sampled_at
        elpd = logsumexp(weights + densities[:, since : since + steps].sum(axis=1))
        rows.append((elpd if observed[step : step + steps].any() else np.nan, k, refit))
    pointwise = pd.DataFrame(rows, splits.index[first:last], ["elpd", "pareto_k", "refit"])
    return FutureOut(pointwise, steps)
