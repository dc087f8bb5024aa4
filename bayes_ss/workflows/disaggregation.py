"""Temporal disaggregation. Each classical method is a model of the fine steps, and their sums."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.components.base import Component
from bayes_ss.components.dynamic import DynamicRegression
from bayes_ss.components.offset import Offset
from bayes_ss.components.regression import Regression
from bayes_ss.components.trend import LocalLevel
from bayes_ss.data.fine_dates import on_fine_dates
from bayes_ss.data.periods import HOWS, StepWeights
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, ModelError, choice, flag, is_number, shown, warn
from bayes_ss.kalman.filter import FilterOutput, run_filter
from bayes_ss.kalman.packed import system_at
from bayes_ss.model import Model
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.family import problem_for
from bayes_ss.results.laws import Law
from bayes_ss.results.workings import law_of
from bayes_ss.system.aggregation import CumulatorBlock
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE, Domain
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.system.parameters import Guess, Prior, scale_guess
from bayes_ss.system.terms import itself, squared

_METHODS = ["chow-lin", "fernandez", "litterman", "denton"]
_RHO = Domain(-1.0, 1.0, open_lower=True, open_upper=True)
# In artanh(rho), from 0.99999, which days can need, to -0.76. Nearer -1 the totals are persistent
# again, but the steps swing from one side to the other.
_SEARCHED = np.linspace(6, -1, 36)


@dataclass(frozen=True, repr=False)
class _Residual(Component, stored=False):
    """A stationary AR(1), or the running sum of one that starts from zero."""

    rho: Any = None
    sigma: Any = None
    is_summed: bool = False

    default_name = "residual"
    domains = {"rho": _RHO, "sigma": SCALE}

    def block(self, context: Context) -> Block:
        size = 1 + self.is_summed  # the sum, if any, comes first
        block = Block(context, size)
        guess = Guess(Prior("Beta", {"alpha": 1.0, "beta": 1.0}), [0.5])
        rho = block.parameter("residual_rho", self.rho, _RHO, lambda _: guess)
        sigma = block.parameter(
            "residual_sigma", self.sigma, SCALE, lambda data: scale_guess(data.step)
        )
        block.add("Z", 1)
        block.add("T", np.ones(size), itself(rho), at=(0, size - 1))
        block.add("Q", np.ones((size, size)), squared(sigma))
        if self.is_summed:
            block.add("T", 1)
            block.add("P1", np.ones((size, size)), squared(sigma))
        block.starts("known" if self.is_summed else "stationary")
        return block


@dataclass(frozen=True, repr=False)
class _Sums(Component, stored=False):
    """An ``Aggregate`` of numbered steps, whose periods may differ in length."""

    weights: StepWeights = field(compare=False)

    default_name = "aggregate"

    def block(self, context: Context) -> Block:
        return CumulatorBlock(context, [self.weights])


class Disaggregation(Estimate):
    """A series at finer dates, as ``disaggregate`` gives it.

    ``rho`` is the autocorrelation of the residuals or of their changes, or None if the method has
    none. ``coefficients`` is the table of the regression, as in ``Fit.coefficients``.
    """

    def __init__(
        self, name: Any, index: pd.Index, law: Law, rho: float | None, coefficients: pd.DataFrame
    ) -> None:
        super().__init__(name, index, None, law)
        self.rho = rho
        self.coefficients = coefficients

    def _to_store(self) -> dict[str, Any]:
        own = {"rho": self.rho, "coefficients": self.coefficients}
        return {"name": self.name, "index": self._index, "law": self._law} | own


def _filtered(problem: LinearProblem, values: dict[str, float]) -> FilterOutput:
    entries = problem.stack.entries({name: np.array(value) for name, value in values.items()})
    system = system_at(entries, *problem.stack.pack())
    return run_filter(system, problem.y, len(problem.y), False)


def _best_rho(problem: LinearProblem) -> float:
    """By the likelihood with the coefficients maximised out, as is usual, and not integrated."""
    from scipy.optimize import minimize_scalar

    count = problem.usable.sum()

    def deviance(point: float) -> float:
        found = _filtered(problem, {"residual_rho": np.tanh(point), "residual_sigma": 1.0})
        of_coefficients = np.log(found.C.diagonal()).sum()
        squares = max(found.squares, np.finfo(float).tiny)
        return float(count * np.log(squares) - 2 * (found.log_constant - of_coefficients))

    deviances = np.array([deviance(point) for point in _SEARCHED])
    is_peak = np.append(deviances[:-1] <= deviances[1:], False)
    is_peak[1:] &= deviances[1:] <= deviances[:-1]
    if not is_peak.any():
        warn(
            "The likelihood rises as rho nears -1, where the steps would alternate wildly, so rho "
            "is set to 0. Pass rho to choose it."
        )
        return 0.0
    # End values an even number of steps apart cannot tell the sign, so a tie goes to the positive.
    best = int(np.argmax(is_peak & (deviances <= deviances[is_peak].min() + 1e-9)))
    bounds = _SEARCHED[best + 1], _SEARCHED[max(best - 1, 0)]
    found = minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    return float(np.tanh(found.x))


def _denton(X: pd.DataFrame, proportional: bool) -> tuple[Model, pd.DataFrame | None, str]:
    """The model, its regressors, and the name of its sigma."""
    if X.shape[1] > 1:
        raise ModelError(
            f"method='denton' follows one indicator, but X has {X.shape[1]}. Keep one, or use "
            "method='fernandez'."
        )
    if X.shape[1] == 0:
        return LocalLevel(), None, "level_sigma"
    indicator = X.iloc[:, 0]
    if not proportional:
        return LocalLevel() + Offset(indicator.reset_index(drop=True)), None, "level_sigma"
    if (indicator <= 0).any():
        raise DataError(
            f"X is zero or negative at {dates(X.index[indicator <= 0])}, so the series cannot be "
            "kept in proportion to it. Pass proportional=False."
        )
    return DynamicRegression(), X, "dynamic_sigma"


def _with_constant(X: pd.DataFrame) -> pd.DataFrame:
    """Unless it has one."""
    is_constant = (X.nunique() == 1) & (X.iloc[0] != 0)
    if is_constant.any():
        return X
    return pd.concat([pd.Series(1.0, X.index, name="constant"), X], axis=1)


def disaggregate(
    y: Any,
    X: Any = None,
    *,
    to: Any = None,
    how: str = "sum",
    method: str = "chow-lin",
    over: Any = None,
    rho: float | None = None,
    proportional: bool = True,
    random_seed: Seed = 0,
    draws: int = 1000,
) -> Disaggregation:
    """Spread a series over finer dates, so that those add up to it.

    Parameters
    ----------
    y : Series or array
        A value for each period, dated at its start or its end, with NaN for missing ones.
    X : DataFrame, Series or array, optional
        Indicators at the finer dates. Where they reach beyond ``y``, so does the result. A day
        without a row, such as a holiday, gets no share of its period.
    to : str, DateOffset or int, optional
        Without ``X``, the finer frequency, such as ``"MS"`` or ``"day"``. For data without dates,
        the number of steps in a period.
    how : {"sum", "mean", "last", "growth"}, default "sum"
        What each value of ``y`` is of its steps, as in ``Aggregate``.
    method : {"chow-lin", "fernandez", "litterman", "denton"}, default "chow-lin"
        The first three regress on ``X`` and a constant. Their residuals are an AR(1), a random
        walk, and a random walk whose changes are an AR(1). ``"denton"`` keeps the movements of at
        most one indicator, in Cholette's form.
    over : str or DateOffset, optional
        The period of ``y``, as in ``Aggregate``, where its dates leave that in doubt: for fiscal
        years, for instance.
    rho : float, optional
        The coefficient of the AR(1). By default it is estimated by maximum likelihood, as the
        highest peak above -0.75.
    proportional : bool, default True
        Whether ``"denton"`` smooths the ratio to the indicator, or else the difference.
    random_seed : int, Generator or None, default 0
        For the draws. It changes no estimate.
    draws : int, default 1000
        How many paths ``Estimate.draws`` has.

    Returns
    -------
    Disaggregation
        An ``Estimate`` whose mean and draws all add up to ``y``. Its intervals take ``rho`` and the
        size of the residuals as known.

    Examples
    --------
    >>> macro = bs.datasets.load("us_macro")
    >>> yearly = macro["gdp"].resample("YS").mean()
    >>> quarterly = bs.disaggregate(yearly, macro[["invest"]], how="mean")
    >>> np.allclose(quarterly.mean.resample("YS").mean(), yearly)
    True
    """
    choice(how, "how", HOWS)
    choice(method, "method", _METHODS)
    has_rho = method in ("chow-lin", "litterman")
    if rho is not None and not has_rho:
        raise ModelError(f"method='{method}' has no rho. Drop it, or use 'chow-lin'.")
    if rho is not None and not (is_number(rho) and -1 < rho < 1):
        raise ModelError(f"rho must lie between -1 and 1, not {shown(rho)}.")
    if not flag(proportional, "proportional") and method != "denton":
        raise ModelError("proportional is for method='denton'. Drop it.")
    fine = on_fine_dates(y, X, to, over, how)
    name = fine.y.name
    if method == "denton":
        model, regressors, sigma = _denton(fine.X, proportional)
    else:
        residual = _Residual(rho if has_rho else 0.0, is_summed=method != "chow-lin")
        model, regressors, sigma = residual + Regression(), _with_constant(fine.X), "residual_sigma"
    model += _Sums(fine.weights)
    regressors = None if regressors is None else regressors.reset_index(drop=True)

    problem = as_linear(problem_for(model, fine.y, regressors), "disaggregate")
    problem.design.require_observations(problem.y, len(problem.free))
    values = {}
    if has_rho and rho is None:
        rho = values["residual_rho"] = _best_rho(problem)
    found = _filtered(problem, values | {sigma: 1.0})
    values[sigma] = np.sqrt(found.squares / found.freedom) or 1e-50  # an exact fit has no noise

    fit = model.fix(**values).fit(fine.y, regressors, random_seed=random_seed, draws=draws)
    law = law_of(fit.components()["aggregate"])
    return Disaggregation(name, fine.labels, law, rho, fit.coefficients())
