"""The members that share a model and a transform, and the results that draw their paths."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.auto.members import MemberPriors
from bayes_ss.auto.normal import Posteriors
from bayes_ss.data.sample import Sample
from bayes_ss.errors import ConvergenceWarning, ModelWarning, seed_from
from bayes_ss.model import Model
from bayes_ss.results.estimating import fit_problem
from bayes_ss.results.family import bind, family_of
from bayes_ss.results.fit import Fit
from bayes_ss.results.result import Result
from bayes_ss.results.workings import posterior_at
from bayes_ss.storage.stored import Stored
from bayes_ss.system.parts import named_parts

CHOICES = ["scale", "trend", "seasonal", "short_run"]
_PARTICLES = 1000
_MOST_STEPS_TO_WEIGH = 200  # beyond them a few paths would get all the weight
_NO_PART_OF_THE_SUM = ["slope", "negative_binomial"]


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
        # Among zeros Laplace's method puts the level too high, which weighted paths correct.
        is_weighted = self.is_of_counts and len(sample.index) <= _MOST_STEPS_TO_WEIGH
        # The data have had their warnings, and the choice of a method is not the user's.
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            warnings.simplefilter("ignore", ConvergenceWarning)
            return fit_problem(
                model,
                problem,
                method="laplace" if self.is_of_counts else "exact",
                covariance=None,
                importance_draws=_PARTICLES if is_weighted else None,
                seed=seed,
                paths=paths,
            )

    def results(self, counts: Array, sample: Sample, seed: int, is_future: bool) -> list[Result]:
        """Between them they have so many paths for each point."""
        if not counts.any():
            return []
        if self.is_of_counts:
            return [
                self.fit_of(member, sample, int(count), seed_from([seed, member]))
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
        return [posterior_at(self.model, problem, repeated, seed)]

    def in_data_units(self, paths: Mapping[str, Array]) -> dict[str, Array]:
        """Components that add up to the series, but for the irregular.

        Where they multiply, each is what it adds to those before it.
        """
        paths = {name: own for name, own in paths.items() if name != "irregular"}
        if not (self.is_of_counts or self.model.transform):
            return paths
        logs = paths["level"]
        converted = {"level": np.exp(logs), "slope": np.exp(logs) * np.expm1(paths["slope"])}
        for name, own in paths.items():
            if name not in ["level", *_NO_PART_OF_THE_SUM]:
                converted[name] = np.exp(logs) * np.expm1(own)
                logs = logs + own
        return converted


def _is_normal(model: Model) -> bool:
    return family_of(named_parts(model)).is_linear
