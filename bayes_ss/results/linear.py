"""The questions that only a linear Gaussian model can answer. Other families refuse them."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.classical.reduced_form import ReducedForm
from bayes_ss.classical.steady_state import SteadyState, steady_state
from bayes_ss.errors import ModelError, flag, whole_number
from bayes_ss.results.base import ResultBase
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.impulse import responses
from bayes_ss.results.laws import Sampled
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.outliers import auxiliary_residuals, find_outliers
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.system.parts import Curve, with_maturities


class LinearTools(ResultBase, stored=False):
    def seasonally_adjusted(self, *, calendar: bool = True) -> Estimate:
        """The data without their seasonal components.

        Parameters
        ----------
        calendar : bool, default True
            Whether trading-day, leap-year and holiday effects are removed too.

        Returns
        -------
        Estimate
            In the data's units. Missing values are estimated.
        """
        kinds = ["seasonal", "calendar"] if flag(calendar, "calendar") else ["seasonal"]
        problem = as_linear(
            self._problem, "seasonally_adjusted", "Any seasonal is among components()."
        )
        without = [block for block in problem.blocks if block.adjustment in kinds]
        if not without:
            raise ModelError(
                "The model has no seasonal component to adjust for. Add a Seasonal or a "
                "TrigSeasonal."
            )
        if any(row in problem.stack.cumulated for block in without for row in block.context.rows):
            raise ModelError(
                "An aggregated series has no values to adjust at most steps. Among components(), "
                "subtract its seasonal from its Aggregate."
            )
        states = LinearStates(problem, self._draws, without=without)
        return Estimate(
            self._sample.name, problem.sample.index, problem.sample.labels, states.observed()
        )

    def impulse_responses(self, steps: int, *, orthogonalized: bool = True) -> dict[str, Estimate]:
        """The effect on the series of each shock to the states.

        Parameters
        ----------
        steps : int
            How many steps after the shock to follow it.
        orthogonalized : bool, default True
            If True a shock is one standard deviation, and correlated ones are separated in the
            order of the series. Otherwise it is one unit, with no other shock.

        Returns
        -------
        dict of Estimate
            By shock, from step 0 to ``steps``. Intervals show the uncertainty of the parameters.
        """
        steps = whole_number(steps, "steps", 0)
        problem = as_linear(self._problem, "impulse_responses")
        draws = self._uncertain_draws()
        orthogonalized = flag(orthogonalized, "orthogonalized")
        drawn = responses(problem, draws.entries(problem), steps, orthogonalized)
        at_estimates = {}
        if self._draws.exact:
            at_estimates = responses(problem, self._draws.entries(problem), steps, orthogonalized)
        index = pd.RangeIndex(steps + 1, name="steps after the shock")
        estimates = {}
        for name, values in drawn.items():
            centre = at_estimates[name][0] if at_estimates else None
            law = Sampled(values.reshape(draws.shape + values.shape[1:]), centre)
            estimates[name] = Estimate(name, index, problem.sample.labels, law)
        return estimates

    def yield_curve(self, maturities: Any, steps: Any = None, X: Any = None) -> Estimate:
        """The ``NelsonSiegel`` curve at any maturities.

        Parameters
        ----------
        maturities : array_like
            In the units of the component's own.
        steps : int or Index, optional
            Steps or dates to forecast. Without them the curve is smoothed, on the data's dates.
        X : DataFrame, Series or array, optional
            The future regressors, as for ``forecast``.

        Returns
        -------
        Estimate
            With a column for each maturity.
        """
        parts = dict(self._problem.parts)
        curves = {name: part for name, part in parts.items() if isinstance(part, Curve)}
        if len(curves) != 1 or np.size(maturities) == 0:
            raise ModelError(
                "yield_curve needs some maturities, and a model with one NelsonSiegel component."
            )
        name, curve = curves.popitem()
        parts[name] = with_maturities(curve, maturities)
        as_linear(self._problem, "yield_curve", "The factors are among components().")
        problem = LinearProblem(parts, self._sample, scaled_to=self._problem.scaled_to)
        first = 0
        rows = np.arange(problem.steps)
        if steps is not None:
            first = problem.steps
            problem, rows = problem.extended(steps, X)
        states = LinearStates(problem, self._draws.extended(problem), first=first)
        output = f"{name}_also_at"
        return Estimate(
            "yield",
            problem.sample.index.take(first + rows),
            states.labels[output],
            states.law(output, rows),
        )

    def auxiliary_residuals(self) -> pd.DataFrame:
        """Standardised smoothed disturbances, at ``params``.

        Returns
        -------
        DataFrame
            A column for each disturbance. A large value in ``irregular`` suggests an outlier, and
            in a state a break at that date.
        """
        problem = as_linear(self._problem, "auxiliary_residuals", "Use residuals().")
        return auxiliary_residuals(problem, self._centre)

    def outliers(self, threshold: float = 3.0) -> pd.DataFrame:
        """Search for outliers and breaks, at ``params``.

        Parameters
        ----------
        threshold : float, default 3.0
            How many standard errors an event must exceed, given those already found.

        Returns
        -------
        DataFrame
            The ``date``, ``kind``, ``size``, ``sd`` and ``t`` of each, and its ``series`` if there
            are several. ``model + bs.interventions(table)`` adds them to the model.
        """
        problem = as_linear(self._problem, "outliers", "Look for large residuals().")
        return find_outliers(problem, self._centre, threshold)

    def reduced_form(self) -> ReducedForm:
        """The equivalent ARIMA process, at ``params``.

        Returns
        -------
        ReducedForm
            Its polynomials, autocovariances and spectrum.
        """
        stack = as_linear(self._problem, "reduced_form").stack
        return ReducedForm(stack.matrices(stack.entries(self._centre)), stack.start)

    def steady_state(self) -> SteadyState:
        """What the Kalman filter settles to, at ``params``.

        Returns
        -------
        SteadyState
            The long-run gain, and the smoothing constants that it implies.
        """
        problem = as_linear(self._problem, "steady_state")
        return steady_state(problem, problem.stack.matrices(problem.stack.entries(self._centre)))
