"""Patterns that repeat with a known period and drift slowly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pandas import offsets

from bayes_ss.components.disturbances import CORRELATION, Evolving, apply_initial
from bayes_ss.data.calendar import season_numbers
from bayes_ss.errors import DataError, ModelError, is_number, warn, whole_number
from bayes_ss.messages import Y
from bayes_ss.system.blocks import Block, require_room
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE

_COSTLY_STATES = 120


@dataclass(frozen=True, repr=False)
class _Periodic(Evolving):
    period: Any

    default_name = "seasonal"
    domains = {"sigma": SCALE, "correlation": CORRELATION}

    def _default_names(self) -> list[str]:
        return ["seasonal", f"seasonal_{int(self.period)}"]

    @property
    def _size(self) -> int:
        """The number of states for one series."""
        raise NotImplementedError

    @property
    def _steps_per_season(self) -> int:
        return 1

    def _warn_if_costly(self, remedy: str) -> None:
        require_room(self._size, repr(self))
        if self._size > _COSTLY_STATES:
            warn(
                f"{self!r} has {self._size} states, and time grows with their square: it will be "
                f"slow, about {round((self._size / 20) ** 2, -1):.0f} times slower than {remedy}."
            )

    def check(self, context: Context) -> None:
        super().check(context)
        observed = int((~np.isnan(context.sample.values)).sum())
        if 0 < observed < self._size and self.initial is None:  # before building large matrices
            raise DataError(
                Y + f" is too short for {self!r}: it has {observed} observations, and the seasonal "
                f"alone needs {self._size}. Use more data, or a TrigSeasonal with fewer "
                "harmonics."
            )
        is_weekly = self.period == 7 and self._steps_per_season == 1
        if is_weekly and type(context.sample.timeline.step) is offsets.BusinessDay:
            warn(
                "The dates are business days, so a week is 5 steps and a period of 7 will not "
                "follow the weekdays. Use a period of 5."
            )


@dataclass(frozen=True, repr=False)
class Seasonal(_Periodic):
    """An effect for each season. Any ``period`` in a row sum to noise.

    Parameters
    ----------
    period : int
        The number of seasons, at least 2: 12 for monthly data.
    sigma : float, prior or PyMC expression, optional
        The standard deviation of that noise, in the units of ``y``. A number fixes it, and 0
        gives a pattern that never changes. By default it is estimated.
    duration : int, default 1
        The number of steps that a season lasts: ``Seasonal(7, duration=24)`` is the weekday in
        hourly data. Seasons that fit the clock or the calendar change with it, and others count
        their steps from the first date.

    Examples
    --------
    >>> model = bs.LocalLinearTrend() + bs.Seasonal(12) + bs.Irregular()
    >>> fit = model.fit(bs.datasets.load("air_passengers"), transform="log")
    >>> fit.components()["seasonal"].mean["1960"].idxmax().month_name()
    'July'
    """

    sigma: Any = None
    duration: int = field(default=1, kw_only=True)
    correlation: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.period, float) and self.period > 2 and self.period % 1:
            raise ModelError(
                f"period of Seasonal must be a whole number. For {self.period}, use TrigSeasonal."
            )
        self._set("period", whole_number(self.period, "period of Seasonal", 2))
        self._set("duration", whole_number(self.duration, "duration"))
        self._warn_if_costly(
            f"TrigSeasonal({self.period}, harmonics=10), which suits a smooth pattern"
        )

    @property
    def _size(self) -> int:
        return int(self.period) - 1

    @property
    def _steps_per_season(self) -> int:
        return self.duration

    def block(self, context: Context) -> Block:
        transition = np.eye(self._size, k=-1)
        transition[0] = -1
        changes = np.ones((1, 1, 1))
        if self.duration > 1:
            seasons = season_numbers(context.sample.timeline, self.duration)
            changes = np.append(np.diff(seasons) != 0, False)[:, None, None]
            transition = np.where(changes, transition, np.eye(self._size))
        block = self._states(context, np.eye(self._size)[0], transition)
        noise = self._disturbance(
            block, context.name, self.sigma, self.correlation, lambda data: 0.5 * data.step
        )
        block.add("Q", changes, noise)
        block.adjustment = "seasonal"
        block.period = self.period * self.duration
        block.report(context.name)
        apply_initial(block, self.initial)
        return block


@dataclass(frozen=True, repr=False)
class TrigSeasonal(_Periodic):
    """A sum of sine waves whose coefficients drift.

    Parameters
    ----------
    period : float
        The length of the pattern in steps, any number from 2 up: 365.25 for a year of days.
    harmonics : int or list of int, optional
        How many of the lowest frequencies to use, or a list of their numbers. By default, all
        ``period // 2``. Fewer give a smoother pattern and a quicker fit.
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the noise on each coefficient, in the units of ``y``. A number
        fixes it, and 0 gives a pattern that never changes. By default it is estimated.

    Examples
    --------
    Two seasonals name themselves by their periods.

    >>> model = bs.TrigSeasonal(7) + bs.TrigSeasonal(365.25, harmonics=6)
    >>> model.fix(seasonal_365_sigma=0)
    TrigSeasonal(7) + TrigSeasonal(365.25, harmonics=6, sigma=0.0)
    """

    harmonics: int | Sequence[int] | None = None
    sigma: Any = None
    correlation: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (is_number(self.period) and self.period >= 2):
            raise ModelError(
                f"period of TrigSeasonal must be a number of at least 2, not {self.period!r}."
            )
        self._set(
            "period", int(self.period) if self.period == int(self.period) else float(self.period)
        )
        if np.ndim(self.harmonics) > 0:  # type: ignore[arg-type]
            chosen = tuple(sorted(whole_number(j, "Each harmonic") for j in self.harmonics))  # type: ignore[union-attr]
            if not chosen or len(set(chosen)) < len(chosen):
                raise ModelError(
                    f"harmonics must list one or more numbers, each once, not {self.harmonics!r}."
                )
            self._set("harmonics", chosen)
        elif self.harmonics is not None:
            self._set("harmonics", whole_number(self.harmonics, "harmonics"))
        if self._numbers[-1] > self.period / 2:
            raise ModelError(
                f"harmonics go up to {int(self.period // 2)} for a period of {self.period}, "
                f"not to {self._numbers[-1]}: higher ones repeat lower ones."
            )
        self._warn_if_costly("with harmonics=10")

    @property
    def _numbers(self) -> Sequence[int]:
        if isinstance(self.harmonics, Sequence):
            return self.harmonics
        return range(1, 1 + (self.harmonics or int(self.period // 2)))

    @property
    def _size(self) -> int:
        highest = self._numbers[-1]
        # The length of a vast range overflows.
        count = len(self.harmonics) if isinstance(self.harmonics, Sequence) else highest
        has_period_two = 2 * highest == self.period  # that wave has no second state
        return 2 * count - 1 if has_period_two else 2 * count

    def block(self, context: Context) -> Block:
        size = self._size
        transition = np.zeros((size + 1, size + 1))
        for i, number in enumerate(self._numbers):
            angle = 2 * np.pi * number / self.period
            is_right_angle = 4 * number == self.period  # where np.cos is not exactly zero
            cosine = 0.0 if is_right_angle else np.cos(angle)
            sine = np.sin(angle)
            transition[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = [[cosine, sine], [-sine, cosine]]
        first_of_each_pair = 1.0 - np.arange(size) % 2
        block = self._states(context, first_of_each_pair, transition[:size, :size])
        # Over one period, the pattern then drifts about as far as a dummy seasonal's would.
        share = 0.5 * np.sqrt(2 / (len(self._numbers) * self.period))
        noise = self._disturbance(
            block, context.name, self.sigma, self.correlation, lambda data: share * data.step
        )
        block.add("Q", np.eye(size), noise)
        block.adjustment = "seasonal"
        block.monitored = ()  # no one harmonic stands for it
        block.period = self.period if isinstance(self.period, int) else None
        block.report(context.name)
        apply_initial(block, self.initial)
        return block
