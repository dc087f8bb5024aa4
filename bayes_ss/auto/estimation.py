"""From a series to its weighted members."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.auto.counts import are_small_counts, count_posteriors
from bayes_ss.auto.events import Events, find_events
from bayes_ss.auto.groups import Group
from bayes_ss.auto.members import Member, Menu, seasonals_for
from bayes_ss.auto.normal import NormalMembers, Posteriors
from bayes_ss.compiled.jit import most_threads
from bayes_ss.components.holidays import Holidays
from bayes_ss.components.regression import Regression
from bayes_ss.components.shrunken import (
    OutlyingIrregular,
    ShortRun,
    ShrunkenSeasonal,
    ShrunkenTrend,
)
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError
from bayes_ss.families.nongaussian.counts import NegativeBinomial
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


@dataclass(frozen=True)
class Estimation:
    """``transform`` is None to try both logs and levels."""

    sample: Sample
    holidays: Holidays | None
    transform: str | None
    cores: int | None = None

    @property
    def threads(self) -> int:
        return self.cores or most_threads()

    @cached_property
    def _observed(self) -> Array:
        return self.sample.values[~np.isnan(self.sample.values)]

    @cached_property
    def _are_counts(self) -> bool:
        return self.transform != "log" and are_small_counts(self._observed)

    @cached_property
    def _shared(self) -> list[Model]:
        """The components between the trend and the noise."""
        shared: list[Model] = [*seasonals_for(self.sample)]
        if self.holidays is not None:
            shared.append(self.holidays)
        if self.sample.X is not None:
            shared.append(Regression(prior="normal"))
        return [*shared, ShortRun()]

    @cached_property
    def _menu(self) -> Menu:
        parts = named_parts(Model(*self._shared))
        periods = {
            name: part.period for name, part in parts.items() if isinstance(part, ShrunkenSeasonal)
        }
        return Menu.of(self.sample, periods, self._are_counts)

    def _model(self, transform: str | None, events: Events) -> Model:
        trend = ShrunkenTrend(break_sigma=None if events.breaks else 0, breaks=events.breaks)
        noise = OutlyingIrregular(None, None if events.outliers else 0, outliers=events.outliers)
        law = NegativeBinomial() if self._are_counts else noise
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
        return [None, "log"] if suits_logs else [None]

    def _tempered(self, log_evidence: Array, members: Sequence[Member]) -> Array:
        power = min(_LARGEST_POWER, _MOST_EFFECTIVE / len(self._observed))
        return power * log_evidence + np.log([member.odds for member in members])

    def _normal_posteriors(self) -> tuple[dict[str | None, Posteriors], Events]:
        pilot = [self._menu.pilot().priors]
        pilots = {
            transform: NormalMembers(self._linear(transform, Events()), pilot, self.threads)
            for transform in self._transforms()
        }
        modes = {transform: own.modes({}) for transform, own in pilots.items()}
        best = max(pilots, key=lambda key: pilots[key].laplace_evidence(modes[key])[0])
        values = {name: own[0] for name, own in pilots[best].at_modes(modes[best]).items()}
        events = find_events(pilots[best].problem, values, partial(self._linear, best))

        priors = [member.priors for member in self._menu.normal()]
        found = {}
        for transform, own in pilots.items():
            has_events = events.outliers or events.breaks
            problem = self._linear(transform, events) if has_events else own.problem
            members = NormalMembers(problem, priors, self.threads)
            near = own.table.logs(0, modes[transform].points[0])
            found[transform] = members.posteriors(members.modes(near))
        return found, events

    def run(self) -> tuple[list[Group], Events]:
        found: dict[str | None, Posteriors]
        if self._are_counts:
            events = Events()  # the law has a long tail of its own
            members = self._menu.counts()
            priors = [member.priors for member in members]
            found = {None: count_posteriors(self._problem(None, events), priors)}
        else:
            members = self._menu.normal()
            found, events = self._normal_posteriors()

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
