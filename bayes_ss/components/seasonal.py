"""Patterns that repeat with a known period and drift slowly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components import seasonal_checks as checks
from bayes_ss.components.calendar_patterns import CalendarCycle
from bayes_ss.components.disturbances import CORRELATION, Evolving, apply_initial
from bayes_ss.data.calendar import season_numbers
from bayes_ss.data.clock import CYCLES
from bayes_ss.errors import DataError, ModelError, is_number, shown, warn, whole_number
from bayes_ss.messages import Y
from bayes_ss.system.blocks import Block, require_room
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE
from bayes_ss.system.terms import Term

_COSTLY_STATES = 120


@dataclass(frozen=True, repr=False)
class _Periodic(Evolving):
    period: Any

    default_name = "seasonal"
    domains = {"sigma": SCALE, "correlation": CORRELATION}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._is_named and self.period not in CYCLES:
            raise ModelError(
                f"period of {type(self).__name__} must be a number of steps, or 'day', 'week' or "
                f"'year', not {shown(self.period)}."
            )

    @property
    def _is_named(self) -> bool:
        return isinstance(self.period, str)

    @property
    def spacing(self) -> str:  # type: ignore[override]
        """A period in steps needs even dates, and one that is named reads the calendar."""
        return "calendar" if self._is_named else "even"

    def _default_names(self) -> list[str]:
        return ["seasonal", f"seasonal_{self.period if self._is_named else int(self.period)}"]

    @property
    def _size(self) -> int:
        """The number of states for one series, if the period is in steps."""
        raise NotImplementedError

    @property
    def _steps_per_season(self) -> int:
        return 1

    def _named(self, cycle: str) -> str:
        """The like component for a cycle of the calendar, as it is typed."""
        raise NotImplementedError

    def _in_steps(self, context: Context) -> Block:
        raise NotImplementedError

    def _on_calendar(self, context: Context, cycle: CalendarCycle) -> Block:
        raise NotImplementedError

    def _check_size(self, size: int, remedy: str) -> None:
        require_room(size, repr(self))
        if size > _COSTLY_STATES:
            warn(
                f"{self!r} has {size} states, and time grows with their square: it will be "
                f"slow, about {round((size / 20) ** 2, -1):.0f} times slower than {remedy}."
            )

    def check(self, context: Context) -> None:
        super().check(context)
        if self._is_named:
            cycle = CalendarCycle(self.period, context, repr(self))
            checks.warn_if_closed_apart(cycle, repr(self))
            self._check_on_calendar(cycle)
        else:
            self._check_in_steps(context)

    def _check_on_calendar(self, cycle: CalendarCycle) -> None:
        raise NotImplementedError

    def _check_in_steps(self, context: Context) -> None:
        observed = int((~np.isnan(context.sample.values)).sum())
        if 0 < observed < self._size and self.initial is None:  # before building large matrices
            raise DataError(
                Y + f" is too short for {self!r}: it has {observed} observations, and the seasonal "
                f"alone needs {self._size}. Use more data, or a TrigSeasonal with fewer "
                "harmonics."
            )
        slip = checks.find_slip(context, self.period, self._steps_per_season)
        if slip and slip.is_astray.any():
            checks.warn_of_slip(slip, context.sample.timeline, repr(self), self._named(slip.cycle))

    def block(self, context: Context) -> Block:
        if self._is_named:
            block = self._on_calendar(context, CalendarCycle(self.period, context, repr(self)))
        else:
            block = self._in_steps(context)
            self._note_later_slip(block)
        block.adjustment = "seasonal"
        block.report(context.name)
        return block

    def _note_later_slip(self, block: Block) -> None:
        context = block.context
        if len(context.index) == context.steps:
            return
        slip = checks.find_slip(context, self.period, self._steps_per_season)
        if slip and slip.cycle != "year" and not slip.is_astray[: context.steps].any():
            later = checks.later_slip(slip, context, repr(self), self._named(slip.cycle))
            block.unestimated.append(later)

    def _still_states(self, cycle: CalendarCycle, loadings: Array, is_known: Array) -> Block:
        """A block whose states stay where they are, and whose ``Z`` follows the calendar."""
        block = self._states(cycle.context, loadings[:, None, :], np.eye(loadings.shape[1]))
        block.monitored = ()  # no one state stands for the pattern
        block.unknown = ~is_known
        block.unestimated.append(cycle.unestimated(is_known))
        return block


@dataclass(frozen=True, repr=False)
class Seasonal(_Periodic):
    """An effect for each season. Any ``period`` in a row sum to noise.

    Parameters
    ----------
    period : int or {"day", "week", "year"}
        The number of seasons, at least 2: 12 for monthly data. A word reads the season from each
        date's local clock: its time of day, its weekday, or its step of the year (its month, in
        daily data). That suits any dates, and seasons that are never observed get no value.
    sigma : float, prior or PyMC expression, optional
        The standard deviation of that noise, in the units of ``y``. A number fixes it, and 0
        gives a pattern that never changes. By default it is estimated.
    duration : int, default 1
        The number of steps that a season lasts: ``Seasonal(7, duration=24)`` is the weekday in
        hourly data. Seasons that fit the clock or the calendar change with it, and others count
        their steps from the first date. It is only for a period that is a number.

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
        self._set("duration", whole_number(self.duration, "duration"))
        if self._is_named:
            if self.duration > 1:
                raise ModelError(
                    f"The seasons of a {self.period} last as long as the calendar says. Drop "
                    "duration, or give the period as a number."
                )
            return
        if isinstance(self.period, float) and self.period > 2 and self.period % 1:
            raise ModelError(
                f"period of Seasonal must be a whole number. For {self.period}, use TrigSeasonal."
            )
        self._set("period", whole_number(self.period, "period of Seasonal", 2))
        self._check_size(self._size, self._smoother)

    @property
    def _smoother(self) -> str:
        return f"TrigSeasonal({self.period!r}, harmonics=10), which suits a smooth pattern"

    @property
    def _size(self) -> int:
        return int(self.period) - 1

    @property
    def _steps_per_season(self) -> int:
        return self.duration

    def _named(self, cycle: str) -> str:
        return f"Seasonal({cycle!r})"

    def _check_on_calendar(self, cycle: CalendarCycle) -> None:
        self._check_size(int(cycle.is_season.sum()) - 1, self._smoother)

    def _noise(self, block: Block) -> Term:
        return self._disturbance(
            block, block.context.name, self.sigma, self.correlation, lambda data: 0.5 * data.step
        )

    def _in_steps(self, context: Context) -> Block:
        transition = np.eye(self._size, k=-1)
        transition[0] = -1
        changes = np.ones((1, 1, 1))
        if self.duration > 1:
            seasons = season_numbers(context.sample.timeline, self.duration)
            changes = np.append(np.diff(seasons) != 0, False)[:, None, None]
            transition = np.where(changes, transition, np.eye(self._size))
        block = self._states(context, np.eye(self._size)[0], transition)
        block.add("Q", changes, self._noise(block))
        block.period = self.period * self.duration
        apply_initial(block, self.initial)
        return block

    def _on_calendar(self, context: Context, cycle: CalendarCycle) -> Block:
        seasons = cycle.seasons()
        if self.initial is not None:
            seasons = seasons.as_first_effects()
        block = self._still_states(cycle, seasons.loadings, seasons.is_known)
        noise = self._noise(block)
        series = len(context.rows)
        for entries, shock in zip(seasons.entries.T, seasons.shocks.T, strict=True):
            moved = np.flatnonzero(shock)
            pattern = entries[:, None, None] * np.outer(shock[moved], shock[moved])
            states = (series * moved[:, None] + np.arange(series)).ravel()
            block.add("Q", pattern, noise, at=(states, states))
        if self.initial is None:
            block.starts("known", slice(-series, None))  # all the effects total zero
        apply_initial(block, self.initial)
        return block


@dataclass(frozen=True, repr=False)
class TrigSeasonal(_Periodic):
    """A sum of sine waves whose coefficients drift.

    Parameters
    ----------
    period : float or {"day", "week", "year"}
        The length of the pattern in steps, any number from 2 up: 365.25 for a year of days. A word
        reads the phase from each date's local clock. That suits any dates, and times that are
        never observed get no value.
    harmonics : int or list of int, optional
        How many of the lowest frequencies to use, or a list of their numbers. By default, all:
        half the steps in a period. Fewer give a smoother pattern and a quicker fit.
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the noise on each coefficient, in the units of ``y``. A number
        fixes it, and 0 gives a pattern that never changes. By default it is estimated.

    Examples
    --------
    Two seasonals name themselves by their periods.

    >>> model = bs.TrigSeasonal(7) + bs.TrigSeasonal(365.25, harmonics=6)
    >>> model.fix(seasonal_365_sigma=0)
    TrigSeasonal(7) + TrigSeasonal(365.25, harmonics=6, sigma=0.0)
    >>> model = bs.TrigSeasonal("day", 4) + bs.Seasonal("week")
    >>> model.fix(seasonal_week_sigma=0)
    TrigSeasonal('day', harmonics=4) + Seasonal('week', sigma=0.0)
    """

    harmonics: int | Sequence[int] | None = None
    sigma: Any = None
    correlation: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._is_named:
            self._set("period", self._checked_period())
        if np.ndim(self.harmonics) > 0:  # type: ignore[arg-type]
            chosen = tuple(sorted(whole_number(j, "Each harmonic") for j in self.harmonics))  # type: ignore[union-attr]
            if not chosen or len(set(chosen)) < len(chosen):
                raise ModelError(
                    f"harmonics must list one or more numbers, each once, not {self.harmonics!r}."
                )
            self._set("harmonics", chosen)
        elif self.harmonics is not None:
            self._set("harmonics", whole_number(self.harmonics, "harmonics"))
        if self._is_named:
            return
        highest = self._numbers(self.period)[-1]
        if highest > self.period / 2:
            raise ModelError(
                f"harmonics go up to {int(self.period // 2)} for a period of {self.period}, "
                f"not to {highest}: higher ones repeat lower ones."
            )
        self._check_size(self._size, "with harmonics=10")

    def _checked_period(self) -> float:
        if not (is_number(self.period) and self.period >= 2):
            raise ModelError(
                f"period of TrigSeasonal must be a number of at least 2, not {self.period!r}."
            )
        return int(self.period) if self.period == int(self.period) else float(self.period)

    def _numbers(self, steps: float) -> Sequence[int]:
        """Of the harmonics, for a period of so many steps."""
        if isinstance(self.harmonics, Sequence):
            return self.harmonics
        return range(1, 1 + (self.harmonics or max(int(steps // 2), 1)))

    def _numbers_on(self, cycle: CalendarCycle) -> Sequence[int]:
        """Without those that are too quick for the steps to show."""
        numbers = self._numbers(cycle.steps)
        if cycle.timeline.step is not None:
            most = max(int(cycle.steps // 2), 1)
            numbers = [number for number in numbers[:most] if number <= most]
        if not numbers:
            raise DataError(
                f"The harmonics of {self!r} are too quick for a {self.period} of "
                f"{cycle.steps:g} steps. Choose lower ones."
            )
        require_room(2 * len(numbers), repr(self))
        return numbers

    @property
    def _size(self) -> int:
        highest = self._numbers(self.period)[-1]
        # The length of a vast range overflows.
        count = len(self.harmonics) if isinstance(self.harmonics, Sequence) else highest
        has_period_two = 2 * highest == self.period  # that wave has no second state
        return 2 * count - 1 if has_period_two else 2 * count

    def _named(self, cycle: str) -> str:
        harmonics = "" if self.harmonics is None else f", {self.harmonics}"
        return f"TrigSeasonal({cycle!r}{harmonics})"

    def _check_in_steps(self, context: Context) -> None:
        super()._check_in_steps(context)
        if self.initial is None:
            numbers = self._numbers(self.period)
            checks.warn_if_barely_determined(context, self.period, numbers, repr(self))

    def _check_on_calendar(self, cycle: CalendarCycle) -> None:
        numbers = self._numbers_on(cycle)
        self._check_size(2 * len(numbers), "with harmonics=10")
        if self.initial is None:
            checks.warn_if_cycle_is_barely_seen(cycle, numbers, repr(self))

    def _add_noise(self, block: Block, harmonics: int, period: float, gaps: Array) -> None:
        # Over one period, the pattern then drifts about as far as a dummy seasonal's would.
        share = 0.5 * np.sqrt(2 / (harmonics * period))
        noise = self._disturbance(
            block, block.context.name, self.sigma, self.correlation, lambda data: share * data.step
        )
        size = block.sizes["states"] // block.sizes["series"]
        block.add("Q", gaps[:, None, None] * np.eye(size), noise)

    def _in_steps(self, context: Context) -> Block:
        size = self._size
        numbers = self._numbers(self.period)
        transition = np.zeros((size + 1, size + 1))
        for i, number in enumerate(numbers):
            angle = 2 * np.pi * number / self.period
            is_right_angle = 4 * number == self.period  # where np.cos is not exactly zero
            cosine = 0.0 if is_right_angle else np.cos(angle)
            sine = np.sin(angle)
            transition[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = [[cosine, sine], [-sine, cosine]]
        first_of_each_pair = 1.0 - np.arange(size) % 2
        block = self._states(context, first_of_each_pair, transition[:size, :size])
        self._add_noise(block, len(numbers), self.period, np.ones(1))
        block.monitored = ()  # no one harmonic stands for it
        block.period = self.period if isinstance(self.period, int) else None
        apply_initial(block, self.initial)
        return block

    def _on_calendar(self, context: Context, cycle: CalendarCycle) -> Block:
        numbers = self._numbers_on(cycle)
        block = self._still_states(cycle, cycle.waves(numbers), cycle.is_open)
        self._add_noise(block, len(numbers), cycle.steps, cycle.gaps())
        apply_initial(block, self.initial)
        return block
