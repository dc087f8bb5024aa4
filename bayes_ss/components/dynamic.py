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
from bayes_ss.components.trend import PERSISTENT, UP_TO_ONE, damping_domain, reverting
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.system.blocks import Block, require_room
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE
from bayes_ss.system.parameters import Guess, Profile, scale_guess
from bayes_ss.system.terms import itself, squared
from bayes_ss.system.values import ValueKind, as_array, kind_of


@dataclass(frozen=True, repr=False)
class _Drifting(Component):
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

    def _drift(self, context: Context, names: list[Hashable], values: Array, sigma: Any) -> Block:
        """States by series and then by column. A reverting one is measured from its mean."""
        name, p, k = context.name, len(context.rows), len(names)
        axes = context.series_axis | {f"{name}_column": names}
        fixed = kind_of(self.damping) is ValueKind.FIXED
        reverts = (
            as_array(self.damping, list(axes.values()), f"{name}_damping").ravel() < 1
            if fixed
            else np.ones(p * k, bool)
        )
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
        rows = np.kron(np.eye(p), values[:, None, :])
        block.add("Z", rows)
        block.add("X", rows[..., reverts])
        block.report(name)
        for j, column in enumerate(names):
            weights = np.eye(p * k)[j::k]
            block.report(f"{name}_{column}", weights, weights[:, reverts])
        apply_initial(block, self.initial, names if p == 1 else None)
        return block


@dataclass(frozen=True, repr=False)
class DynamicRegression(_Drifting):
    """Coefficients on ``columns`` of ``X`` that follow random walks, with a ``sigma`` each.

    With ``damping`` below one, or None to estimate it, each reverts to a mean of its own.
    Results report each coefficient as ``<name>_<column>``, and their total effect as ``<name>``.
    """

    columns: Sequence[Hashable] | None = None
    sigma: Any = None

    default_name = "dynamic"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("columns", labels_from(self.columns, "columns"))

    def block(self, context: Context) -> Block:
        columns = context.regressors(self.columns)
        block = self._drift(
            context, list(columns), np.nan_to_num(columns.to_numpy(float)), self.sigma
        )
        block.use(columns)
        block.note_unvaried(columns)
        return block


@dataclass(frozen=True, repr=False)
class TimeVaryingAR(_Drifting):
    """Drifting coefficients on the last ``p`` observations, reported as ``<name>_lag1`` and so on.

    Add ``Irregular`` for the noise. An observation whose lags are not all observed is
    conditioned on, not modelled: the first ``p``, and the ``p`` after a gap. Forecasts are
    simulated, since future lags are unknown.
    """

    p: int = 1
    sigma: Any = None

    default_name = "ar"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("p", whole_number(self.p, "p"))
        require_room(self.p, "TimeVaryingAR")

    def block(self, context: Context) -> Block:
        if len(context.rows) > 1:
            raise ModelError(
                "TimeVaryingAR describes one series. Name it with series=, or use VAR."
            )
        y = pd.Series(context.sample.transformed[:, context.rows[0]])
        lags = np.column_stack([y.shift(lag) for lag in range(1, self.p + 1)])
        unknown = np.isnan(lags).any(axis=1)
        names: list[Hashable] = [f"lag{lag}" for lag in range(1, self.p + 1)]
        block = self._drift(context, names, np.where(unknown[:, None], 0, lags), self.sigma)
        block.unknown, block.lags = unknown, block.state_names
        return block
