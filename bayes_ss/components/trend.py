"""Levels and trends on evenly spaced dates."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.disturbances import CORRELATION, Evolving, apply_initial, mark_trend
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import DAMPING, SCALE, Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Prior
from bayes_ss.system.terms import itself
from bayes_ss.system.values import ValueKind, kind_of, numbers_in

UP_TO_ONE = Domain(0.0, 1.0)

PERSISTENT = Guess(Prior("Beta", {"alpha": 8.0, "beta": 2.0}), [0.9, 0.4, 0.99])


def damping_domain(damping: Any) -> Domain:
    """A damping of one, and so a diffuse start, is possible only as a fixed value."""
    return UP_TO_ONE if kind_of(damping) is ValueKind.FIXED else DAMPING


def reverting(damping: ModelParameter) -> Array:
    """Which elements of a damping are below one."""
    return np.ravel(
        damping.fixed_value < 1 if damping.kind is ValueKind.FIXED else np.ones(damping.shape, bool)
    )


@dataclass(frozen=True, repr=False)
class LocalLevel(Evolving):
    """A random walk: ``level[t + 1] = level[t] + noise``, with standard deviation ``sigma``."""

    sigma: Any = None
    correlation: Any = field(default=None, kw_only=True)

    default_name = "level"
    domains = {"sigma": SCALE, "correlation": CORRELATION}
    holds_level = True

    def block(self, context: Context) -> Block:
        block, name = self._states(context, [1.0], [[1.0]]), context.name
        block.add(
            "Q",
            1,
            self._disturbance(block, name, self.sigma, self.correlation, lambda data: data.step),
        )
        mark_trend(block, name)
        apply_initial(block, self.initial)
        return block


@dataclass(frozen=True, repr=False)
class LocalLinearTrend(Evolving):
    """A level that moves by a slope, each with its own noise::

        level[t + 1] = level[t] + slope[t] + noise
        slope[t + 1] = damping * slope[t] + noise

    ``damping=None`` estimates it. A damped slope reverts to zero, and starts from its
    stationary law. With ``name="trend"`` the parts are ``trend_level`` and ``trend_slope``.
    """

    level_sigma: Any = None
    slope_sigma: Any = None
    damping: Any = 1
    level_correlation: Any = field(default=None, kw_only=True)
    slope_correlation: Any = field(default=None, kw_only=True)

    default_name = "level"
    domains = {
        "level_sigma": SCALE,
        "slope_sigma": SCALE,
        "damping": UP_TO_ONE,
        "level_correlation": CORRELATION,
        "slope_correlation": CORRELATION,
    }

    holds_level = True

    def _prefix(self, name: str) -> str:
        return "" if name == self.default_name else f"{name}_"

    def _arguments(self, name: str) -> dict[str, str]:
        return {
            self._prefix(name) + key.replace("damping", "slope_damping"): key
            for key in self.domains
        }

    def block(self, context: Context) -> Block:
        p, prefix = len(context.rows), self._prefix(context.name)
        level, slope = f"{prefix}level", f"{prefix}slope"
        block = self._states(context, [1.0, 0.0], [[1.0, 1.0], [0.0, 0.0]])
        block.add(
            "Q",
            1,
            self._disturbance(
                block, level, self.level_sigma, self.level_correlation, lambda data: data.step
            ),
        )
        damped = (
            kind_of(self.damping) is not ValueKind.FIXED or (numbers_in(self.damping) < 1).any()
        )
        share = 0.3 if damped else 0.1  # a damped slope needs larger shocks to move as far
        noise = self._disturbance(
            block, slope, self.slope_sigma, self.slope_correlation, lambda data: share * data.step
        )
        block.add("Q", 1, noise, at=(p, p))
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
