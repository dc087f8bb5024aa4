"""The log-likelihood as a function of named parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, listing, suggestion
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ValueKind, freeze, kind_of


def plain(value: Array) -> Any:
    """A float for a scalar, and otherwise an array of the caller's own."""
    return float(value) if np.ndim(value) == 0 else np.array(value)


class Likelihood:
    """The log-likelihood of one model for one data set, as ``Model.fit`` maximises it.

    Parameters go in and come out as dicts by name. Impossible values give ``-inf``.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __repr__(self) -> str:
        return (
            f"Likelihood of {self._problem.sample.name}; free parameters: {listing(self.names, 12)}"
        )

    @property
    def names(self) -> list[str]:
        """The parameters that are not held fixed."""
        return [parameter.name for parameter in self._problem.free]

    def value(self, params: Mapping[str, Any] | None = None) -> float:
        """The log-likelihood at given values of the free parameters.

        Parameters
        ----------
        params : dict, optional
            A number or an array for each of ``names``. A fixed parameter may be there too, at its
            fixed value, so a fit's ``params`` serve. Not needed if nothing is free.

        Returns
        -------
        float
            Of the data in their own units, or ``-inf`` for impossible values.
        """
        return self._evaluate(self._read(params), 0)[0]

    def value_and_grad(
        self, params: Mapping[str, Any] | None = None
    ) -> tuple[float, dict[str, Any]]:
        """The log-likelihood and its gradient.

        Parameters
        ----------
        params : dict, optional
            A number or an array for each of ``names``. A fixed parameter may be there too, at its
            fixed value, so a fit's ``params`` serve. Not needed if nothing is free.

        Returns
        -------
        value : float
            As from ``value``.
        gradient : dict
            The derivative for each free parameter, in its shape. It is zero at ``-inf``.
        """
        values = self._read(params)
        value, for_entries = self._evaluate(values, GRADIENT)
        if not np.isfinite(value):
            return value, {name: plain(np.zeros(v.shape)) for name, v in values.items()}
        gradient = self._problem.stack.gradient(values, for_entries)
        return value, {name: plain(slopes) for name, slopes in gradient.items()}

    def _are_allowed(self, values: Mapping[str, Array]) -> bool:
        return all(
            np.isfinite(values[p.name]).all() and p.domain.allows(np, values[p.name])
            for p in self._problem.free
        )

    def _evaluate(self, values: dict[str, Array], options: int) -> tuple[float, Array]:
        problem = self._problem
        if not self._are_allowed(values):
            return -np.inf, np.zeros(0)
        with np.errstate(all="ignore"):
            entries = problem.stack.entries(values)
        total, _, gradient = problem.evaluate(entries, options)
        return total + problem.log_jacobian, gradient

    def _read(self, params: Mapping[str, Any] | None) -> dict[str, Array]:
        if params is not None and not isinstance(params, Mapping | pd.Series | pd.DataFrame):
            raise ModelError(f"params must be a dict with the keys {listing(self.names, 12)}.")
        parameters = self._problem.parameters
        values = {}
        for name, given in ({} if params is None else params).items():
            if name not in parameters:
                raise ModelError(
                    f"The model has no parameter '{name}'. {suggestion(name, parameters)}"
                )
            parameter = parameters[name]
            if not isinstance(given, float | np.ndarray):  # these may be NaN, which gives -inf
                given = freeze(given, name)
                if kind_of(given) is not ValueKind.FIXED:
                    raise ModelError(f"{name} must be a number here, not {given!r}.")
            value = parameter.read(given)
            if parameter.kind is not ValueKind.FIXED:
                values[name] = value
            elif not np.allclose(value, parameter.fixed_value, rtol=1e-12, atol=0):
                raise ModelError(
                    f"{name} is held fixed at {parameter.fixed_value}, so it cannot be {value}. "
                    "Leave it as None in the model to vary it."
                )
        if absent := [name for name in self.names if name not in values]:
            raise ModelError(f"params lacks {listing(absent, 12)}.")
        return values
