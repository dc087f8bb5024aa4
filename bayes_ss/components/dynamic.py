"""Regression coefficients that drift."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component, labels_from
from bayes_ss.components.disturbances import apply_initial, initial_prior
from bayes_ss.components.regression import typical_sizes
from bayes_ss.components.trend import (
    PERSISTENT,
    UP_TO_ONE,
    damping_domain,
    reverting,
    reverting_as_given,
)
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.system.blocks import Block, require_room
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE
from bayes_ss.system.lags import DrawnPaths, lags_of
from bayes_ss.system.parameters import Guess, Profile, scale_guess
from bayes_ss.system.terms import itself, squared


@dataclass(frozen=True, repr=False)
class _Drifting(Component):
    """Coefficients that are states.

    Parameters
    ----------
    damping : None, float, array-like, prior or PyMC expression, default 1
        The share of a coefficient's distance from its own mean that lasts to the next step,
        from 0 to 1, for all or for each. 1 gives a random walk, and None estimates it.
    initial : (mean, sd), a normal prior or a PyMC variable, optional
        A proper prior for the first values of random-walk coefficients, for all or for each. The
        mean and sd may be PyMC expressions, and a variable on its own is those first values. By
        default they start exactly diffuse.
    """

    damping: Any = field(default=1, kw_only=True)
    initial: Any = field(default=None, kw_only=True)

    domains = {"sigma": SCALE, "damping": UP_TO_ONE}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("initial", initial_prior(self.initial))

    def _arguments(self, name: str) -> dict[str, str]:
        return {
            key: argument
            for key, argument in super()._arguments(name).items()
            if argument == "sigma" or self.damping != 1
        }

    def _drift(self, context: Context, columns: pd.DataFrame, sigma: Any) -> Block:
        """States by series and then by column. A reverting one is measured from its mean."""
        name = context.name
        p = len(context.rows)
        names = list(columns)
        k = len(names)
        values = np.nan_to_num(columns.to_numpy(float))
        axes = context.series_axis | {f"{name}_column": names}
        reverts = reverting_as_given(self.damping, list(axes.values()), f"{name}_damping")
        if self.initial is not None and reverts.any():
            raise ModelError(
                f"initial is for random-walk coefficients, but those of '{name}' revert to a mean."
            )
        labels = context.coefficient_labels([f"{name}_{column}_mean" for column in names])
        block = Block(context, p * k, [labels[i] for i in np.flatnonzero(reverts)])
        block.state_names = [f"{name}_{column}" for column in names] * p
        several = len(context.sample.series) > 1
        block.shock_names = {
            i: f"{label}[{context.series[i // k]}]" if several else label
            for i, label in enumerate(block.state_names)
        }

        block.monitored = range(p * k)

        def guess(data: Profile) -> Guess:
            return scale_guess(
                0.3 * np.outer(data.step, 1 / typical_sizes(values[: context.steps]))
            )

        block.add("Q", 1, squared(block.parameter(f"{name}_sigma", sigma, SCALE, guess, axes)))
        if self.damping == 1:
            block.add("T", np.eye(p * k))
        else:
            damping = block.parameter(
                f"{name}_damping",
                self.damping,
                damping_domain(self.damping),
                lambda _: PERSISTENT,
                axes,
            )
            block.add("T", 1, itself(damping, diagonal=True))
            block.starts("stationary", reverting(damping))
        block.add_regressors("Z", columns)
        block.add_regressors("X", columns, reverts)
        block.report(name)
        for j, column in enumerate(names):
            weights = np.eye(p * k)[j::k]
            block.report(f"{name}_{column}", weights, weights[:, reverts])
        apply_initial(block, self.initial, names if p == 1 else None)
        return block


@dataclass(frozen=True, repr=False)
class DynamicRegression(_Drifting):
    """Coefficients on columns of ``X`` that follow random walks, or revert to a mean.

    Results report each coefficient as ``<name>_<column>``, and their total effect as ``<name>``.

    Parameters
    ----------
    columns : label or list of labels, optional
        The columns of ``X`` to use. By default, all.
    sigma : float, array-like, dict, prior or PyMC expression, optional
        The standard deviation of a coefficient's change in one step, in the units of ``y`` per
        unit of its column. Numbers fix it. By default one is estimated for each column.

    Examples
    --------
    >>> data = np.log(bs.datasets.load("seatbelts")[["drivers", "kms"]])
    >>> model = bs.DynamicRegression("kms") + bs.Irregular()
    >>> "dynamic_kms" in model.fit(data["drivers"], data[["kms"]]).components()
    True
    """

    columns: Sequence[Hashable] | None = None
    sigma: Any = None

    default_name = "dynamic"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("columns", labels_from(self.columns, "columns"))

    def block(self, context: Context) -> Block:
        columns = context.regressors(self.columns)
        block = self._drift(context, columns, self.sigma)
        block.use(columns)
        block.note_unvaried(columns)
        return block


@dataclass(frozen=True)
class _Autoregression:
    """The coefficients' own paths do not depend on the series, so only their effect is redone."""

    order: int
    name: str
    coefficients: Sequence[str]  # by lag and then by series

    def redo(self, paths: DrawnPaths, step: int, past: Array) -> Array:
        column = step - paths.first
        coefficients = np.stack([paths.components[name][:, column] for name in self.coefficients])
        effect = np.einsum("kni,nk->ni", coefficients, past.reshape(len(past), -1))
        paths.components[self.name][:, column] = effect
        return effect


@dataclass(frozen=True, repr=False)
class TimeVaryingAR(_Drifting):
    """Drifting coefficients on the last ``p`` observations, reported as ``<name>_lag1`` and so on.

    Several series are a VAR with drifting coefficients, reported as ``<name>_<series>_lag1`` with a
    column for each equation. For the noise add ``Irregular``, ``StudentT`` or ``GARCHIrregular``.
    An observation whose lags are not all observed is conditioned on, not modelled: the first
    ``p``, and the ``p`` after a gap. Forecasts are simulated, since future lags are unknown.

    Parameters
    ----------
    p : int, default 1
        The number of lags.
    sigma : float, array-like, prior or PyMC expression, optional
        The standard deviation of a coefficient's change in one step.
        Numbers fix it. By default one is estimated for each coefficient.
    """

    p: int = 1
    sigma: Any = None

    default_name = "ar"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("p", whole_number(self.p, "p"))
        require_room(self.p, "TimeVaryingAR")

    def block(self, context: Context) -> Block:
        lags = lags_of(context.sample.transformed[:, context.rows], self.p)
        lags = lags.reshape(len(lags), -1)
        unknown = np.isnan(lags).any(axis=1)
        prefixes = [f"{series}_" for series in context.series] if len(context.rows) > 1 else [""]
        names = [f"{prefix}lag{lag}" for lag in range(1, self.p + 1) for prefix in prefixes]
        columns = pd.DataFrame(np.where(unknown[:, None], 0, lags), columns=names)
        block = self._drift(context, columns, self.sigma)
        block.unknown = unknown
        block.lags = _Autoregression(self.p, context.name, block.state_names[: len(names)])
        return block
