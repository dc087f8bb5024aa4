"""The work on one series, and on a batch of them. This is what runs in the workers."""

import inspect
import pickle
import time
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.auto.automatic import Auto
from bayes_ss.auto.mixture import Mixture, sample_in
from bayes_ss.data.foreign import is_foreign
from bayes_ss.data.reach import require_few_steps
from bayes_ss.data.tables import as_regressors, as_table, on_one_index
from bayes_ss.data.timeline import EndDate
from bayes_ss.errors import ConvergenceWarning, DataError, ModelError
from bayes_ss.many.fingerprints import fingerprint
from bayes_ss.many.horizon import default_steps
from bayes_ss.many.keys import key_text, series_seed
from bayes_ss.many.machine import on_one_core, one_compiler
from bayes_ss.many.outcome import Outcome, reason_for
from bayes_ss.many.records import as_ticks
from bayes_ss.many.tables import BatchData
from bayes_ss.messages import Y
from bayes_ss.model import Model
from bayes_ss.results.estimate import tails
from bayes_ss.results.family import family_of
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.result import Result
from bayes_ss.results.workings import (
    coefficient_table,
    dates_of,
    law_for_interval,
    parameter_table,
    problem_of,
    sample_of,
    sampler_statistics,
)
from bayes_ss.system.parts import as_sum, named_parts
from bayes_ss.workflows.splits import ModelOrRule, model_for

# These speak of the code and come once in a process, so they would fall on an arbitrary series.
_NOT_OF_THE_SERIES = (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning)


def _is_tidy(y: object) -> bool:
    return (
        isinstance(y, pd.Series)
        and y.dtype == np.float64
        and isinstance(y.index, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex)
        and y.index.is_monotonic_increasing
        and y.index.is_unique
    )


def _has_dates(steps: int | EndDate | pd.Index | None) -> bool:
    """Only a count of zero asks for no forecast."""
    return not isinstance(steps, int) or steps > 0


def _prepared(key: Hashable, y: Any, X: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    """Floats in order of date, from the first observation to the last, named by the key."""
    if X is not None and (is_foreign(y) or is_foreign(X)):
        y, X = on_one_index(y, X)
    if not _is_tidy(y):
        table = as_table(y.rename("y") if isinstance(y, pd.Series) else y, Y)
        if table.shape[1] > 1:
            raise DataError(f"y has {table.shape[1]} columns. Give each a key of its own.")
        y = table.iloc[:, 0].sort_index()
    seen = np.flatnonzero(~np.isnan(y.to_numpy()))
    if not len(seen):
        raise DataError(Y + " has no observations: every value is missing.")
    y = y.iloc[seen[0] : seen[-1] + 1]
    y.name = key
    return y, None if X is None else as_regressors(X).sort_index()


def _orders_of_levels(X: pd.DataFrame | None) -> list[list[str]]:
    """The first level is the reference, so another order gives other coefficients."""
    kinds = [] if X is None else X.dtypes
    return [list(kind.categories) for kind in kinds if isinstance(kind, pd.CategoricalDtype)]


def _estimates(result: Result) -> dict[str, float]:
    """The ``mean`` of ``summary()``, without the cost of its other columns."""
    problem = problem_of(result)
    values = result.params
    found: dict[str, float] = {}
    coefficients = [p for block in problem.blocks for p in block.coefficient_parameters]
    for name, parameter in problem.parameters.items():
        if name in values and parameter not in coefficients:
            elements = np.ravel(values[name])[parameter.varying].tolist()
            found.update(zip(parameter.row_names(), elements, strict=True))
    if names := problem.coefficient_names:
        means = coefficient_table(result)["mean"]
        found.update(zip(map(str, names), means.tolist(), strict=True))
    return found


def _weights_by_kind(members: pd.DataFrame) -> dict[str, float]:
    kinds = {
        "logs": members["scale"] == "logs",
        "counts": members["scale"] == "counts",
        "trend": members["trend"] != "none",
        "seasonal": members["seasonal"] != "none",
        "short_run": members["short_run"],
    }
    return {f"weight_{kind}": members["weight"][own].sum() for kind, own in kinds.items()}


def _mixing(posterior: Posterior) -> dict[str, float]:
    table = parameter_table(posterior)
    statistics = sampler_statistics(posterior)
    return {
        "r_hat": float(table["r_hat"].max()),
        "ess": float(table[["ess_bulk", "ess_tail"]].min(axis=None)) if len(table) else np.nan,
        "divergences": int(np.sum(statistics.get("diverging", 0))),
    }


@dataclass(frozen=True)
class Job:
    """What is done to every series. Its fields are part of each fingerprint."""

    model: ModelOrRule
    method: str
    steps: int | EndDate | pd.Index | None
    transform: str | None
    prob: float
    seed: int
    options: dict[str, Any]
    settings: str | None = None  # the fingerprint of all this, if results are kept
    model_is_settled: bool = True  # the fingerprint covers whatever model a series gets

    def __post_init__(self) -> None:
        if isinstance(self.steps, int):  # or else it would come back as an error for every series
            require_few_steps(self.steps, "steps")

    @cached_property
    def _takes_regressors(self) -> bool:
        """Whether the function that gives the model has a second argument."""
        assert not isinstance(self.model, Model | Auto)
        try:
            inspect.signature(self.model).bind(None, None)
        except TypeError:
            return False
        return True

    def _model_for(self, y: pd.Series, X: pd.DataFrame | None) -> Model | Auto:
        if isinstance(self.model, Model | Auto):
            return self.model
        # Copies, since the function might change its arguments.
        X = X.copy() if X is not None and self._takes_regressors else None
        with one_compiler(getattr(self.model, "__qualname__", "function")):
            return model_for(self.model, y.copy(), X)

    def _forecast(self, result: Result | Mixture, outcome: Outcome) -> None:
        steps = default_steps(sample_in(result)) if self.steps is None else self.steps
        if _has_dates(steps):
            forecast = result.forecast(steps)
            law = law_for_interval(forecast, self.prob)  # to_frame would take too long
            ends = map(law.quantile, tails(self.prob))
            centres = {"mean": law.mean(), "median": law.quantile(0.5)}
            columns = [centres["mean"], law.sd(), *ends, centres["median"]]
            outcome.forecast = np.hstack([*columns, centres[forecast.point_name]])
            outcome.date_type, outcome.date_ticks = as_ticks(dates_of(forecast))

    def _estimated(
        self,
        model: Model,
        y: pd.Series,
        X: pd.DataFrame | None,
        seed: int,
        caught: list[warnings.WarningMessage],
    ) -> tuple[Result, dict[str, Any]]:
        """The result, and how well its search or its sampler converged."""
        options: dict[str, Any] = self.options | {"transform": self.transform, "random_seed": seed}
        if self.method == "mle":
            fit = model.fit(y, X, **options)
            return fit, {"converged": bool(fit.converged), "loglike": float(fit.loglike)}
        before = len(caught)
        posterior = model.sample(y, X, **options, method=self.method, cores=1, progressbar=False)
        doubted = any(warning.category is ConvergenceWarning for warning in caught[before:])
        return posterior, {"converged": not doubted, **_mixing(posterior)}

    def _mix(
        self, auto: Auto, y: pd.Series, X: pd.DataFrame | None, seed: int, outcome: Outcome
    ) -> None:
        options = {name: self.options[name] for name in ("draws", "chains") if name in self.options}
        if self.method == "mle" and "draws" in options:
            options["chains"] = 1
        mixture = auto.sample(y, X, transform=self.transform, random_seed=seed, cores=1, **options)
        self._forecast(mixture, outcome)
        outcome.estimates = _weights_by_kind(mixture.summary())
        outcome.facts = {
            "converged": True,
            "observations": int(y.count()),
            "model": repr(auto),
            "transform": self.transform or "auto",
            "seed": seed,
        }

    def _fit(
        self,
        key: Hashable,
        data: BatchData,
        known: str | None,
        caught: list[warnings.WarningMessage],
    ) -> Outcome | None:
        y, X = _prepared(key, *data[key])
        model = None if self.model_is_settled else self._model_for(y, X)
        inputs = key_text(key), y, X, model, *_orders_of_levels(X)
        outcome = Outcome(fingerprint(self.settings, *inputs) if self.settings else "")
        if outcome.fingerprint == known:
            return None
        model = model or self._model_for(y, X)
        seed = series_seed(key, self.seed)
        if isinstance(model, Auto):
            with one_compiler("Auto"):
                self._mix(model, y, X, seed, outcome)
            return outcome
        family = family_of(named_parts(model)).problem.__name__
        with one_compiler(f"{self.method} {family} {_has_dates(self.steps)}"):
            result, facts = self._estimated(model, y, X, seed, caught)
            outcome.estimates = _estimates(result)
            self._forecast(result, outcome)
        outcome.facts = facts | {
            "observations": int(problem_of(result).usable.sum()),
            "model": as_sum(model),
            "transform": sample_of(result).transform or "none",
            "seed": seed,
        }
        return outcome

    def run(self, key: Hashable, data: BatchData, known: str | None) -> Outcome | None:
        """None if the result with the fingerprint ``known`` still holds."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert caught is not None
            try:
                outcome = self._fit(key, data, known, caught)
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # sys.exit and the sampler's panics are no Exception
                return failure(key, reason_for(error))
        if outcome:
            said = [
                str(warning.message)
                for warning in caught
                if not issubclass(warning.category, _NOT_OF_THE_SERIES)
            ]
            outcome.facts["warnings"] = "\n".join(dict.fromkeys(said))
        return outcome


def failure(key: Hashable, message: str) -> Outcome:
    """Its fingerprint matches no fit, so a rerun tries the series again."""
    encodable = message.encode(errors="backslashreplace").decode()
    if encodable != message:  # it has a lone surrogate, which Parquet cannot hold
        message = encodable
    return Outcome(fingerprint(key_text(key), message), message)


@lru_cache(maxsize=4)
def _unpickled(job: bytes) -> Job:
    try:
        found: Job = pickle.loads(job)
    except Exception as error:
        raise ModelError(
            f"A worker cannot load the model ({reason_for(error)}). Install the same packages "
            "and modules of your own on every worker."
        ) from error
    return found


def fit_batch(job: bytes, data: BatchData, wanted: bytes) -> tuple[list[Outcome | None], float]:
    """The outcomes, and the seconds taken. ``wanted`` has each key and its known fingerprint."""
    with on_one_core():
        work = _unpickled(job)
        began = time.perf_counter()
        outcomes = [work.run(key, data, known) for key, known in pickle.loads(wanted)]
        return outcomes, time.perf_counter() - began
