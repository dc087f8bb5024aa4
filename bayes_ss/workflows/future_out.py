"""Leave-future-out cross-validation, by Bürkner, Gabry and Vehtari's importance sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.errors import ModelError, is_number, seed_from, whole_number
from bayes_ss.results.workings import draws_of, problem_of
from bayes_ss.storage.files import Saveable
from bayes_ss.workflows.splits import ModelOrRule, Splits


@dataclass(frozen=True, eq=False)
class FutureOut(Saveable):
    """``pointwise`` has each date's ``elpd``, the ``pareto_k`` of its weights, and ``refit``."""

    pointwise: pd.DataFrame
    steps: int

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
    posterior, last = splits.fit(end, seed), len(splits.index)
    old = problem_of(posterior)
    problem = old.rebound(
        old.sample.with_data(splits.y.iloc[end:], splits.regressors(end, last)), old.steps
    )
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
    **options: Any,
) -> FutureOut:
    """The log density of the next ``steps`` values given the past, at each date from ``start``.

    One posterior is carried forward by Pareto-smoothed weights, and sampled again whenever their
    ``k`` passes ``threshold``. ``options`` go to ``sample``.
    """
    from scipy.special import logsumexp

    from bayes_ss.bayes.containers import pareto_smooth

    if not (is_number(threshold) or threshold in (np.inf, -np.inf)):
        raise ModelError(f"threshold must be a number, not {threshold!r}.")
    splits, seed, steps = (
        Splits(model, y, X, transform, "nuts", options),
        seed_from(random_seed),
        whole_number(steps, "steps"),
    )
    first, last = splits.position(start, "start"), len(splits.index) - steps + 1
    if first >= last:
        raise ModelError(f"Fewer than {steps} steps follow start.")
    observed, rows = ~np.isnan(splits.sample.values).all(axis=1), []
    fitted, densities = first, _later_densities(splits, first, seed_from([seed, first]))
    for step in range(first, last):
        weights, k = pareto_smooth(densities[:, : step - fitted].sum(axis=1))
        if refit := bool(k > threshold) and step > fitted:
            fitted, densities = step, _later_densities(splits, step, seed_from([seed, step]))
            weights = np.full(len(densities), -np.log(len(densities)))
        elpd = logsumexp(weights + densities[:, step - fitted :][:, :steps].sum(axis=1))
        rows.append((elpd if observed[step : step + steps].any() else np.nan, k, refit))
    return FutureOut(
        pd.DataFrame(rows, splits.index[first:last], ["elpd", "pareto_k", "refit"]), steps
    )
