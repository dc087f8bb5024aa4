"""The components of ``Auto``'s members, each of whose features a zero switches off.

Only the level starts diffuse. Drifts and seasonal patterns start from normal priors whose widths
are parameters, so they shrink towards nothing when the data hardly show them. All members can then
share one system, and their likelihoods are of the same observations.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component
from bayes_ss.components.calendar_patterns import CalendarCycle
from bayes_ss.components.disturbances import mark_trend
from bayes_ss.components.regression import Regression
from bayes_ss.components.trend import PERSISTENT, UP_TO_ONE
from bayes_ss.data.calendar import elapsed
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import DAMPING, SCALE
from bayes_ss.system.parameters import scale_guess
from bayes_ss.system.terms import Term, itself, squared

_FIRST_SLOPE = 4.0  # its variance, in shocks: about the stationary one at a usual damping


@dataclass(frozen=True, repr=False)
class _Shrunken(Component):
    spacing = "calendar"

    def _variance(self, block: Block, argument: str) -> Term:
        name = f"{block.context.name}_{argument}"
        given = getattr(self, argument)
        return squared(block.parameter(name, given, SCALE, lambda data: scale_guess(data.step)))

    def _persistence(self, block: Block, argument: str) -> Term:
        name = f"{block.context.name}_{argument}"
        given = getattr(self, argument)
        return itself(block.parameter(name, given, self.domains[argument], lambda _: PERSISTENT))


def _gaps(context: Context) -> Array:
    """From each step to the next, in usual steps, as a pattern of (steps, 1, 1)."""
    if context.sample.timeline.even or context.steps < 2:
        return np.ones((1, 1, 1))
    gaps = np.diff(elapsed(context.sample.timeline))
    return np.append(gaps / np.median(gaps[: context.steps - 1]), 1)[:, None, None]


def _marks(context: Context, dates: tuple[Hashable, ...]) -> Array:
    return context.index.isin(dates)[:, None, None]


@dataclass(frozen=True, repr=False)
class ShrunkenTrend(_Shrunken):
    """A level that moves by a steady drift and by a damped slope, and may jump at ``breaks``.

    ``drift`` is the prior sd of the steady drift, and ``break_sigma`` that of a jump.
    """

    sigma: Any = None
    drift: Any = None
    slope_sigma: Any = None
    damping: Any = None
    break_sigma: Any = 0.0
    breaks: tuple[Hashable, ...] = field(default=(), kw_only=True)

    default_name = "level"
    domains = dict.fromkeys(["sigma", "drift", "slope_sigma", "break_sigma"], SCALE) | {
        "damping": UP_TO_ONE
    }
    holds_level = True

    def block(self, context: Context) -> Block:
        level, slope, drift = range(3)
        gaps = _gaps(context)
        block = Block(context, 3)
        block.add("Z", [[1, 0, 0]])
        block.add("T", np.diag([1, 0, 1]))
        block.add("T", gaps * [[1, 1]], at=(level, slope))
        block.add("Q", gaps, self._variance(block, "sigma"))
        block.add("P1", 1, self._variance(block, "drift"), at=(drift, drift))
        slope_noise = self._variance(block, "slope_sigma")
        block.add("Q", gaps, slope_noise, at=(slope, slope))
        block.add("P1", _FIRST_SLOPE, slope_noise, at=(slope, slope))
        block.add("T", 1, self._persistence(block, "damping"), at=(slope, slope))
        if self.breaks:
            steps_before = np.roll(_marks(context, self.breaks), -1, axis=0)
            block.add("Q", steps_before, self._variance(block, "break_sigma"))
        block.starts("known", [slope, drift])
        mark_trend(block, context.name)
        block.report("slope", [[0, 1, 1]])
        block.monitored = [level]
        block.shock_names = {level: context.name, slope: "slope"}
        return block


@dataclass(frozen=True, repr=False)
class ShrunkenSeasonal(_Shrunken):
    """Waves of a day, a week or a year, of which the quicker are expected to be the smaller.

    ``size`` is the prior sd of the pattern, and ``sigma`` the sd of its change in one step.
    """

    period: str
    harmonics: tuple[int, ...]
    size: Any = None
    sigma: Any = None

    default_name = "seasonal"
    domains = {"size": SCALE, "sigma": SCALE}

    def _default_names(self) -> list[str]:
        return ["seasonal", f"seasonal_{self.period}"]

    def block(self, context: Context) -> Block:
        cycle = CalendarCycle(self.period, context, repr(self))
        waves = cycle.centred_waves(self.harmonics)
        numbers = np.array(self.harmonics)
        # A week of hours has its detail near multiples of the day's frequency, and not only at one.
        is_week_of_hours = self.period == "week" and cycle.steps > 7
        roughness = 1 + numbers / 7 if is_week_of_hours else numbers
        shares = 1 / roughness / (1 / roughness).sum()
        # Most of what sets weekdays apart is a weekend's level, which is in the slowest waves.
        sizes = shares / roughness if is_week_of_hours else shares
        widths = np.where(2 * numbers == cycle.steps, 1, 2)
        shares = np.repeat(shares, widths)
        sizes = np.repeat(sizes / sizes.sum(), widths)

        block = Block(context, len(shares))
        block.add("Z", waves[:, None, :])
        block.add("T", np.eye(len(shares)))
        block.add("P1", np.diag(sizes), self._variance(block, "size"))
        block.add("Q", _gaps(context) * np.diag(shares), self._variance(block, "sigma"))
        block.starts("known")
        block.unknown = ~cycle.is_open
        block.unestimated.append(cycle.unestimated(cycle.is_open))
        block.adjustment = "seasonal"
        block.report(context.name)
        return block


@dataclass(frozen=True, repr=False)
class CentredRegression(Regression):
    """On each column less its mean in the data, so that a constant added to it changes nothing."""

    def block(self, context: Context) -> Block:
        columns = context.regressors(self.columns)
        seen = columns[context.estimated_from]
        means = seen.mean().where(seen.max() > seen.min(), 0)
        block = self._regress(context, columns - means, self.prior)
        block.use(columns)
        return block


@dataclass(frozen=True, repr=False)
class ShortRun(_Shrunken):
    """A stationary AR(1), whose ``persistence`` is not negative."""

    sigma: Any = None
    persistence: Any = None

    default_name = "short_run"
    domains = {"sigma": SCALE, "persistence": DAMPING}

    def block(self, context: Context) -> Block:
        block = Block(context, 1)
        block.add("Z", 1)
        block.add("Q", 1, self._variance(block, "sigma"))
        block.add("T", 1, self._persistence(block, "persistence"))
        block.starts("stationary")
        block.report(context.name)
        return block


@dataclass(frozen=True, repr=False)
class OutlyingIrregular(_Shrunken):
    """Normal noise, which has a further sd of ``outlier_sigma`` at the dates of ``outliers``."""

    sigma: Any = None
    outlier_sigma: Any = 0.0
    outliers: tuple[Hashable, ...] = field(default=(), kw_only=True)

    default_name = "irregular"
    domains = {"sigma": SCALE, "outlier_sigma": SCALE}

    def block(self, context: Context) -> Block:
        block = Block(context)
        block.add("H", 1, self._variance(block, "sigma"))
        if self.outliers:
            block.add("H", _marks(context, self.outliers), self._variance(block, "outlier_sigma"))
        block.error_name = context.name
        return block
