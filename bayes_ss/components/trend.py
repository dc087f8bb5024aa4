"""Levels and trends on evenly spaced dates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import optional_term
from bayes_ss.components.disturbances import CORRELATION, Evolving, apply_initial, mark_trend
from bayes_ss.errors import ModelError, is_number, shown
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import DAMPING, REAL, SCALE, Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile
from bayes_ss.system.terms import Term, itself, squared
from bayes_ss.system.values import ValueKind, as_array, is_zero, kind_of, numbers_in

UP_TO_ONE = Domain(0.0, 1.0)

PERSISTENT = Guess(Prior("Beta", {"alpha": 8.0, "beta": 2.0}), [0.9, 0.4, 0.99])


def damping_domain(damping: Any) -> Domain:
    """A damping of one, and so a diffuse start, is possible only as a fixed value."""
    return UP_TO_ONE if kind_of(damping) is ValueKind.FIXED else DAMPING


def reverting(damping: ModelParameter) -> Array:
    """Which elements of a damping are below one."""
    if damping.kind is ValueKind.FIXED:
        return np.ravel(damping.fixed_value < 1)
    return np.ones(damping.shape, bool).ravel()


def reverting_as_given(damping: Any, axes: Sequence[Sequence[Hashable]], name: str) -> Array:
    """The same, before the parameter ``name`` is declared."""
    if kind_of(damping) is ValueKind.FIXED:
        return as_array(damping, axes, name).ravel() < 1
    return np.ones([len(axis) for axis in axes], bool).ravel()


def _drift_guess(data: Profile) -> Guess:
    changes = np.ma.masked_invalid(np.diff(data.residuals, axis=0))
    centre = changes.mean(axis=0).filled(0.0)
    return Guess(Prior("Normal", {"mu": centre, "sigma": 2 * data.step}), [centre], data.step)


@dataclass(frozen=True, repr=False)
class LocalLevel(Evolving):
    """A random walk: ``level[t + 1] = level[t] + drift + noise``.

    Parameters
    ----------
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the noise, in the units of ``y``. A number fixes it, and 0
        gives a constant level. By default it is estimated.
    drift : None, float, prior or PyMC expression, default 0
        The mean change in a step. None makes it a parameter to estimate, which can switch in
        ``MarkovSwitching``. ``LocalLinearTrend(slope_sigma=0)`` integrates a drift out instead.

    Examples
    --------
    >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
    >>> round(fit.params["level_sigma"])
    38
    """

    sigma: Any = None
    correlation: Any = field(default=None, kw_only=True)
    drift: Any = field(default=0, kw_only=True)

    default_name = "level"
    domains = {"sigma": SCALE, "correlation": CORRELATION, "drift": REAL}
    holds_level = True

    def __post_init__(self) -> None:
        self._set("drift", optional_term(self.drift, "drift", "LocalLevel"))
        super().__post_init__()

    def _to_store(self) -> dict[str, Any]:
        """Without a drift of zero, so that earlier releases can open the file."""
        state = super()._to_store()
        if is_zero(self.drift):
            del state["drift"]
        return state

    def block(self, context: Context) -> Block:
        block = self._states(context, [1.0], [[1.0]])
        name = context.name
        noise = self._disturbance(block, name, self.sigma, self.correlation, lambda data: data.step)
        block.add("Q", 1, noise)
        if not is_zero(self.drift):
            axes = context.series_axis
            drift = block.parameter(f"{name}_drift", self.drift, REAL, _drift_guess, axes)
            block.add("c", 1, itself(drift))
        mark_trend(block, name)
        apply_initial(block, self.initial)
        return block


@dataclass(frozen=True, repr=False)
class LocalLinearTrend(Evolving):
    """A level that moves by a slope, each with its own noise::

        level[t + 1] = level[t] + slope[t] + noise
        slope[t + 1] = damping * slope[t] + noise

    With ``name="trend"`` the parts are reported as ``trend_level`` and ``trend_slope``.

    Parameters
    ----------
    level_sigma : float, prior or PyMC expression, optional
        The standard deviation of the level's noise, in the units of ``y``. A number fixes it,
        and 0 gives a smooth trend. By default it is estimated.
    slope_sigma : float, prior or PyMC expression, optional
        The same for the slope, in the units of ``y`` per step. 0 gives a constant drift.
    damping : None, float, prior or PyMC expression, default 1
        The share of the slope that lasts to the next step, from 0 to 1. None estimates it. A
        damped slope reverts to zero, and starts from its stationary law.
    level_correlation, slope_correlation : float, matrix, prior or PyMC expression, optional
        The correlations of each noise between several series: one number for every pair, a
        matrix, or a prior such as ``pm.LKJCorr.dist``. By default ``covariance`` decides.
    slope_limit : float, optional
        The most that an estimated ``slope_sigma`` may be, for one series. In smooth hourly data an
        unlimited slope follows each swing, and long forecasts then carry the last one on.

    Examples
    --------
    >>> model = bs.LocalLinearTrend(level_sigma=0) + bs.Irregular()
    >>> list(model.fit(bs.datasets.load("nile")).params)
    ['level_sigma', 'slope_sigma', 'slope_damping', 'irregular_sigma']
    """

    level_sigma: Any = None
    slope_sigma: Any = None
    damping: Any = 1
    level_correlation: Any = field(default=None, kw_only=True)
    slope_correlation: Any = field(default=None, kw_only=True)
    slope_limit: float | None = field(default=None, kw_only=True)

    default_name = "level"
    domains = {
        "level_sigma": SCALE,
        "slope_sigma": SCALE,
        "damping": UP_TO_ONE,
        "level_correlation": CORRELATION,
        "slope_correlation": CORRELATION,
    }

    holds_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        limit = self.slope_limit
        if not (limit is None or (is_number(limit) and limit > 0)):
            raise ModelError(f"slope_limit must be a positive number, not {shown(limit)}.")

    def _limited_noise(self, block: Block, slope: str, limit: float) -> Term:
        if len(block.context.rows) > 1:
            raise ModelError("slope_limit is for one series. Fix slope_sigma, or give it a prior.")
        guess = Guess(Prior("Beta", {"alpha": 1.0, "beta": 2.0}), [0.3 * limit])
        return squared(block.parameter(f"{slope}_sigma", None, Domain(0.0, limit), lambda _: guess))

    def _prefix(self, name: str) -> str:
        return "" if name == self.default_name else f"{name}_"

    def _arguments(self, name: str) -> dict[str, str]:
        return {
            self._prefix(name) + key.replace("damping", "slope_damping"): key
            for key in self.domains
        }

    def block(self, context: Context) -> Block:
        p = len(context.rows)
        prefix = self._prefix(context.name)
        level = f"{prefix}level"
        slope = f"{prefix}slope"
        block = self._states(context, [1.0, 0.0], [[1.0, 1.0], [0.0, 0.0]])
        level_noise = self._disturbance(
            block, level, self.level_sigma, self.level_correlation, lambda data: data.step
        )
        block.add("Q", 1, level_noise)
        damped = (
            kind_of(self.damping) is not ValueKind.FIXED or (numbers_in(self.damping) < 1).any()
        )
        share = 0.3 if damped else 0.1  # a damped slope needs larger shocks to move as far
        if self.slope_limit and self.slope_sigma is None:
            slope_noise = self._limited_noise(block, slope, self.slope_limit)
        else:
            slope_noise = self._disturbance(
                block,
                slope,
                self.slope_sigma,
                self.slope_correlation,
                lambda data: share * data.step,
            )
        block.add("Q", 1, slope_noise, at=(p, p))
        damping = block.parameter(
            f"{slope}_damping",
            self.damping,
            damping_domain(self.damping),
            lambda _: PERSISTENT,
            context.series_axis,
        )
        block.add("T", 1, itself(damping, diagonal=True), at=(p, p))
        block.starts("stationary", p + np.flatnonzero(reverting(damping)))
        mark_trend(block, level, slope)
        apply_initial(block, self.initial)
        return block
