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
        """The data without their seasonal components, in the data's units.

        Trading-day, leap-year and holiday effects go too, unless ``calendar`` is False.
        Missing values are estimated.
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
        states = LinearStates(problem, self._draws, without=without)
        return Estimate(
            self._sample.name, problem.sample.index, problem.sample.labels, states.observed()
        )

    def impulse_responses(self, steps: int, *, orthogonalized: bool = True) -> dict[str, Estimate]:
        """For each shock to the states, its effect on the series from step 0 to ``steps``.

        A shock is one standard deviation, and correlated ones are separated in the order of
        the series. With ``orthogonalized=False`` it is one unit, with no other shock.
        """
        steps = whole_number(steps, "steps", 0)
        problem = as_linear(self._problem, "impulse_responses")
        draws, orthogonalized = self._uncertain_draws(), flag(orthogonalized, "orthogonalized")
        found = responses(problem, draws.entries(problem), steps, orthogonalized)
        centres = (
            responses(problem, self._draws.entries(problem), steps, orthogonalized)
            if self._draws.exact
            else {}
        )
        index = pd.RangeIndex(steps + 1, name="steps after the shock")
        return {
            name: Estimate(
                name,
                index,
                problem.sample.labels,
                Sampled(
                    values.reshape(draws.shape + values.shape[1:]),
                    centres[name][0] if centres else None,
                ),
            )
            for name, values in found.items()
        }

    def yield_curve(self, maturities: Any, steps: Any = None, X: Any = None) -> Estimate:
        """The ``NelsonSiegel`` curve at any maturities: smoothed, or forecast for ``steps``."""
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
        first, rows = 0, np.arange(problem.steps)
        if steps is not None:
            first, (problem, rows) = problem.steps, problem.extended(steps, X)
        states = LinearStates(problem, self._draws.extended(problem), first=first)
        output = f"{name}_also_at"
        return Estimate(
            "yield",
            problem.sample.index.take(first + rows),
            states.labels[output],
            states.law(output, rows),
        )

    def auxiliary_residuals(self) -> pd.DataFrame:
        """Standardised smoothed disturbances, a column for each, at ``params``.

        A large one in ``irregular`` suggests an outlier, and in a state a break at that date.
        """
        problem = as_linear(self._problem, "auxiliary_residuals", "Use residuals().")
        return auxiliary_residuals(problem, self._centre)

    def outliers(self, threshold: float = 3.0) -> pd.DataFrame:
        """Likely outliers and breaks, at ``params``: their date, kind, size, sd and t.

        ``model + bs.interventions(table)`` adds them to the model.
        """
        problem = as_linear(self._problem, "outliers", "Look for large residuals().")
        return find_outliers(problem, self._centre, threshold)

    def reduced_form(self) -> ReducedForm:
        """The equivalent ARIMA process at ``params``, with its autocovariances and spectrum."""
        stack = as_linear(self._problem, "reduced_form").stack
        return ReducedForm(stack.matrices(stack.entries(self._centre)), stack.start)

    def steady_state(self) -> SteadyState:
        """The filter's long-run gain at ``params``, and the smoothing constants that it implies."""
        problem = as_linear(self._problem, "steady_state")
        return steady_state(problem, problem.stack.matrices(problem.stack.entries(self._centre)))
