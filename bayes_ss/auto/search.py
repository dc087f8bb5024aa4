"""From a series to its weighted members."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.auto.counts import are_small_counts, count_posteriors
from bayes_ss.auto.events import Events, more_events
from bayes_ss.auto.groups import Group
from bayes_ss.auto.members import MemberPriors, Menu, cycle_period, seasonals_for
from bayes_ss.auto.normal import NormalMembers, Posteriors
from bayes_ss.auto.zeros import Zeros
from bayes_ss.compiled.jit import most_threads
from bayes_ss.components.cycle import Cycle
from bayes_ss.components.holidays import Holidays
from bayes_ss.components.shrunken import (
    CentredRegression,
    OutlyingIrregular,
    ShortRun,
    ShrunkenSeasonal,
    ShrunkenTrend,
)
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, warn
from bayes_ss.families.nongaussian.counts import NegativeBinomial
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.model import Model
from bayes_ss.results.family import bind
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.system.parts import named_parts
from bayes_ss.system.problem import Problem

# No member is the true model, and one-step errors judge long forecasts only roughly. So the weights
# take the marginal likelihood to a power, at which the data count for this many observations.
_LARGEST_POWER = 1 / 8
_MOST_EFFECTIVE = 15
_LEAST_WEIGHT = 0.02  # of the largest
_ROUNDS = 3
_FEWEST_FOR_LOGS = 6  # observations. With fewer, their intervals are vast.
_HOPELESS = 5.0  # the log of the odds against a transform, beyond which it gets no members


class Pilot(NamedTuple):
    """One flexible member at its mode, from which the others start and the events are found."""

    problem: LinearProblem
    values: dict[str, Array]
    logs: dict[str, float]  # of the parameters, without their common scale
    log_evidence: float

    @classmethod
    def of(
        cls, problem: LinearProblem, menu: Menu, near: Mapping[str, float], threads: int
    ) -> "Pilot":
        member = NormalMembers(problem, [menu.pilot().priors], threads)
        mode = member.modes(near)
        values = {name: own[0] for name, own in member.at_modes(mode).items()}
        logs = member.table.logs(0, mode.points[0])
        return cls(problem, values, logs, member.laplace_evidence(mode)[0])


@dataclass(frozen=True)
class MemberSearch:
    sample: Sample
    holidays: Holidays | None
    transform: str | None
    are_counts: bool
    cores: int | None = None

    @property
    def threads(self) -> int:
        return self.cores or most_threads()

    @cached_property
    def _observed(self) -> Array:
        return self.sample.values[~np.isnan(self.sample.values)]

    @cached_property
    def _shared(self) -> list[Model]:
        """The components between the trend and the noise."""
        shared: list[Model] = [*seasonals_for(self.sample, self.are_counts)]
        if not self.are_counts and (period := cycle_period(self.sample)):
            shared.append(Cycle(period))
        if self.holidays is not None:
            shared.append(self.holidays)
        if self.sample.X is not None:
            shared.append(CentredRegression(prior="normal"))
        return [*shared, ShortRun()]

    @cached_property
    def _menu(self) -> Menu:
        parts = named_parts(Model(*self._shared))
        periods = {
            name: part.period for name, part in parts.items() if isinstance(part, ShrunkenSeasonal)
        }
        return Menu.of(self.sample, periods, self.are_counts, "cycle" in parts)

    def _model(self, transform: str | None, events: Events) -> Model:
        breaks = tuple(self.sample.index[sorted(events.breaks)])
        outliers = tuple(self.sample.index[sorted(events.outliers)])
        trend = ShrunkenTrend(break_sigma=None if breaks else 0, breaks=breaks)
        noise = OutlyingIrregular(None, None if outliers else 0, outliers=outliers)
        law = NegativeBinomial() if self.are_counts else noise
        return Model(trend, *self._shared, law, transform=transform)

    def _problem(self, transform: str | None, events: Events) -> Problem:
        parts = named_parts(self._model(transform, events))
        return bind(parts, replace(self.sample, transform=transform))

    def _linear(self, transform: str | None, events: Events) -> LinearProblem:
        return as_linear(self._problem(transform, events), "Auto")

    def _transforms(self) -> list[str | None]:
        if self.transform is not None:
            return ["log" if self.transform == "log" else None]
        suits_logs = self._observed.min() > 0 and np.ptp(self._observed) > 0
        return [None, "log"] if suits_logs and len(self._observed) >= _FEWEST_FOR_LOGS else [None]

    @property
    def _power(self) -> float:
        return min(_LARGEST_POWER, _MOST_EFFECTIVE / len(self._observed))

    def _tempered(self, log_evidence: Array, members: Sequence[MemberPriors]) -> Array:
        return self._power * log_evidence + np.log([member.odds for member in members])

    def _first_guess(self) -> dict[str, float]:
        """Seasonals are often far larger than the noise, which the climb would be slow to learn."""
        changes = np.abs(np.diff(self._observed))
        if not changes.any() or self._menu.days >= 1:
            return {}
        return {"seasonal_day_size": np.log(3 * self._observed.std() / changes.mean())}

    def _pilots(self, events: Events) -> dict[str | None, Pilot]:
        """By transform, the likeliest first."""
        pilots = {}
        near = self._first_guess()
        for transform in self._transforms():
            problem = self._linear(transform, events)
            pilots[transform] = Pilot.of(problem, self._menu, near, self.threads)
            near = pilots[transform].logs
        return dict(sorted(pilots.items(), key=lambda item: -item[1].log_evidence))

    def _events_found(self) -> tuple[Events, dict[str | None, Pilot]]:
        """One event can hide another, so the search is repeated."""
        events = Events()
        pilots = self._pilots(events)
        transform, pilot = next(iter(pilots.items()))
        problem = pilot.problem
        for _ in range(_ROUNDS):
            count = len(events)
            events, are_gross = more_events(problem, pilot.values, events)
            if len(events) == count:
                break
            if are_gross:
                pilots = self._pilots(events)
                transform, pilot = next(iter(pilots.items()))
                events = events.on_scale(bool(transform), self.sample.values[:, 0])
            problem = self._linear(transform, events)
        return events, pilots

    def _normal_posteriors(self) -> tuple[dict[str | None, Posteriors], Events]:
        events, pilots = self._events_found()
        highest = max(pilot.log_evidence for pilot in pilots.values())
        priors = [member.priors for member in self._menu.normal()]
        found = {}
        for transform, pilot in pilots.items():
            if self._power * (highest - pilot.log_evidence) > _HOPELESS:
                continue
            problem = self._linear(transform, events) if events else pilot.problem
            members = NormalMembers(problem, priors, self.threads)
            found[transform] = members.posteriors(members.modes(pilot.logs))
        return found, events

    def _warn_of_last_value(self) -> None:
        date = label(self.sample.observed_dates()[-1])
        warn(
            f"The last value, {self._observed[-1]:.6g} at {date}, is far from what the earlier "
            "ones imply. Most forecast paths take it for an outlier, and some for a lasting "
            "change. Correct it if it is a mistake."
        )

    def run(self) -> tuple[list[Group], Events]:
        found: dict[str | None, Posteriors]
        if self.are_counts:
            events = Events()  # the law has a long tail of its own
            members = self._menu.counts()
            priors = [member.priors for member in members]
            problem = self._problem(None, events)
            assert isinstance(problem, LawProblem)
            found = {None: count_posteriors(problem, priors)}
        else:
            members = self._menu.normal()
            found, events = self._normal_posteriors()
            if events.last_surprise:
                self._warn_of_last_value()

        logs = np.array([self._tempered(own.log_evidence, members) for own in found.values()])
        if not np.isfinite(logs.max()):
            raise DataError("No member of Auto can describe these data. Check their values.")
        weights = np.exp(logs - logs.max())
        weights[weights < _LEAST_WEIGHT] = 0
        weights /= weights.sum()
        groups = [
            Group.of(self._model(transform, events), members, posteriors, own)
            for (transform, posteriors), own in zip(found.items(), weights, strict=True)
            if own.any()
        ]
        return groups, events


def find_members(
    sample: Sample, holidays: Holidays | None, transform: str | None, cores: int | None = None
) -> tuple[list[Group], Events, Zeros]:
    """``transform`` is None to try both logs and levels."""
    zeros = Zeros.of_calendar(sample)
    are_counts = transform != "log" and are_small_counts(zeros.hidden_in(sample))
    if not are_counts:
        zeros = zeros.with_strays(sample)
    search = MemberSearch(zeros.hidden_in(sample), holidays, transform, are_counts, cores)
    return *search.run(), zeros
