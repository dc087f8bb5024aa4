"""The members that share a model and a transform, and the results that draw their paths."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.auto.counts import gamma_rates
from bayes_ss.auto.members import MemberPriors
from bayes_ss.auto.normal import Posteriors
from bayes_ss.data.sample import Sample
from bayes_ss.errors import ConvergenceWarning, ModelWarning, seed_from
from bayes_ss.model import Model
from bayes_ss.results.estimate import Estimate, Forecast
from bayes_ss.results.estimating import fit_problem
from bayes_ss.results.family import bind, family_of
from bayes_ss.results.fit import Fit
from bayes_ss.results.result import Result
from bayes_ss.results.workings import law_of, posterior_at, sample_of
from bayes_ss.storage.stored import Stored
from bayes_ss.system.parts import named_parts

CHOICES = ["scale", "trend", "seasonal", "short_run"]
_FEWEST_FOR_MOMENTS = 400  # paths of a member for counts
_VAST = 1e200  # a path in logs can overflow, hundreds of years ahead
_LARGEST_RATE = 1e15  # that NumPy can draw counts from
_ERRORS = ["irregular", "negative_binomial"]

ComponentPaths = dict[str, Array]  # by name, as (paths, steps)


@dataclass(frozen=True, eq=False)
class Group(Stored, stored_as="MemberGroup"):
    """Arrays have a row for each member, and a column for each point of its posterior."""

    model: Model
    choices: list[tuple[str, str, str, bool]]  # as `CHOICES` names them
    weights: Array  # in the whole mixture
    modes: dict[str, Array]
    values: dict[str, Array]
    shares: Array  # of each point in its member
    volatilities: Array

    @classmethod
    def of(
        cls, model: Model, members: Sequence[MemberPriors], found: Posteriors, weights: Array
    ) -> Self:
        """Without the members that have no weight."""
        kept = np.flatnonzero(weights).tolist()
        scale = "logs" if model.transform else "levels" if _is_normal(model) else "counts"
        return cls(
            model,
            [(scale, members[i].trend, members[i].seasonal, members[i].short_run) for i in kept],
            weights[kept],
            {name: own[kept] for name, own in found.modes.items()},
            {name: own[kept] for name, own in found.values.items()},
            found.shares[kept],
            found.volatilities[kept],
        )

    @property
    def is_of_counts(self) -> bool:
        return not _is_normal(self.model)

    @property
    def masses(self) -> Array:
        """The weight of each point in the whole mixture."""
        return self.weights[:, None] * self.shares

    def fit_of(self, member: int, sample: Sample, paths: int, seed: int) -> Fit:
        """One member, with its parameters held at their mode."""
        model = self.model.fix(**{name: float(own[member]) for name, own in self.modes.items()})
        problem = bind(named_parts(model), replace(sample, transform=model.transform))
        # The data have had their warnings, and the choice of a method is not the user's.
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            warnings.simplefilter("ignore", ConvergenceWarning)
            return fit_problem(
                model,
                problem,
                method="laplace" if self.is_of_counts else "exact",
                covariance=None,
                importance_draws=None,
                seed=seed,
                paths=paths,
            )

    def portions(
        self, counts: Array, sample: Sample, seed: int, is_future: bool
    ) -> list["Portion"]:
        """Between them they have so many paths for each point."""
        if not counts.any():
            return []
        if self.is_of_counts:
            return [
                self._portion_of_counts(member, int(count), sample, seed_from([seed, member]))
                for member, count in enumerate(counts[:, 0])
                if count
            ]
        problem = bind(named_parts(self.model), replace(sample, transform=self.model.transform))
        values = dict(self.values)
        if is_future:
            values |= {
                p.name: self.volatilities * values[p.name] for p in problem.free if p.is_scale
            }
        repeated = {name: np.repeat(own.ravel(), counts.ravel()) for name, own in values.items()}
        return [Portion(posterior_at(self.model, problem, repeated, seed))]

    def _portion_of_counts(self, member: int, count: int, sample: Sample, seed: int) -> "Portion":
        fit = self.fit_of(member, sample, max(count, _FEWEST_FOR_MOMENTS), seed)
        return PortionOfCounts(fit, count, self.modes["negative_binomial_alpha"][member], seed)


def _is_normal(model: Model) -> bool:
    return family_of(named_parts(model)).is_linear


def _paths_of(estimate: Estimate) -> Array:
    return np.concatenate(law_of(estimate).draws())[..., 0]


def _signal_paths(components: Mapping[str, Estimate]) -> ComponentPaths:
    return {name: _paths_of(own) for name, own in components.items() if name not in _ERRORS}


def total(paths: ComponentPaths) -> Array:
    """The slope is already in the level."""
    return np.sum([own for name, own in paths.items() if name != "slope"], axis=0)


@np.errstate(over="ignore", invalid="ignore")
def _out_of_logs(paths: ComponentPaths) -> ComponentPaths:
    """Each component is what it adds to those before it."""
    logs = paths["level"]
    converted = {"level": np.exp(logs), "slope": np.exp(logs) * np.expm1(paths["slope"])}
    for name, own in paths.items():
        if name not in converted:
            converted[name] = np.exp(logs) * np.expm1(own)
            logs = logs + own
    return converted


@dataclass(frozen=True)
class Portion:
    """Some of a mixture's paths, which one result draws."""

    result: Result

    def components(self, estimates: Mapping[str, Estimate]) -> ComponentPaths:
        """From the result's, in the data's units and without the errors."""
        paths = _signal_paths(estimates)
        return _out_of_logs(paths) if sample_of(self.result).transform else paths

    def observations(self, forecast: Forecast) -> Array:
        """From the result's forecast."""
        with np.errstate(over="ignore"):
            return np.minimum(_paths_of(forecast), _VAST)


@dataclass(frozen=True)
class PortionOfCounts(Portion):
    """The result may have more paths than the ``count`` that are wanted."""

    count: int
    alpha: float
    seed: int

    def components(self, estimates: Mapping[str, Estimate]) -> ComponentPaths:
        paths = _signal_paths(estimates)
        # Bursts in the short run are real, and belong in the mean.
        lasting = total(paths) - paths["short_run"]
        paths["level"] = paths["level"] + np.log(gamma_rates(lasting)) - lasting
        return {name: own[: self.count] for name, own in _out_of_logs(paths).items()}

    def observations(self, forecast: Forecast) -> Array:
        rates = np.clip(total(self.components(forecast.components())), 0, _LARGEST_RATE)
        rng = np.random.default_rng([self.seed, 4])
        return rng.poisson(rng.gamma(self.alpha, rates / self.alpha)).astype(float)
