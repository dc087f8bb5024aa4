"""A model bound to data. Both ways of fitting start from here.

Each family of models has a subclass of `Problem`. Its components declare their parameters in
blocks, and the stacked blocks turn values of those into a vector of *entries*: the numbers that the
family's kernels need. The optimiser, the samplers, ``observe``, storage and the results then need
only the four abstract methods here, all of which take the entries.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import cached_property, partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.inputs import Input
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, ModelError
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.messages import message_of
from bayes_ss.storage.detaching import detached
from bayes_ss.system.aggregation import stacked
from bayes_ss.system.building import build_blocks
from bayes_ss.system.design import Design, profile_of
from bayes_ss.system.parameters import Guess, ModelParameter, Profile
from bayes_ss.system.parts import Part
from bayes_ss.system.selection import Selection
from bayes_ss.system.stack import Stack, arbitrary_fractions
from bayes_ss.system.unestimated import warn_of_unestimated
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape
from bayes_ss.tape.recording import Tape

# The log-likelihood, the common factor of the variances if it was concentrated out, the gradient.
Evaluated = tuple[float, float, Array]
TapedLikelihood = Callable[[Array], Evaluated]


class Problem(ABC):
    """Densities are those of ``sample.transformed``, and arrays are (steps, series)."""

    learnt_elsewhere: frozenset[Hashable] = frozenset()  # effects that other pooled series show

    def __init__(
        self,
        parts: Mapping[str, Part],
        sample: Sample,
        steps: int | None = None,
        scaled_to: int | None = None,
    ) -> None:
        """``steps`` is the length of the data, if ``sample`` continues into a forecast.

        ``scaled_to`` is their length at estimation, if more have been appended since.
        """
        self.parts = dict(parts)
        self.sample = sample
        self.steps = len(sample.index) if steps is None else steps
        self.scaled_to = scaled_to or self.steps
        is_first_estimate = steps is None and scaled_to is None
        self.blocks = build_blocks(self.parts, sample, self.scaled_to, is_first_estimate)
        self.restack()
        if unread := {name: own for name, own in self.inputs.items() if name not in sample.inputs}:
            self.sample = sample.with_inputs(unread)  # later problems are outside the PyMC model

    # What each family gives.

    @abstractmethod
    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        """The value, and its gradient for the entries if asked. Impossible ones give ``-inf``."""

    @abstractmethod
    def log_densities(self, entries: Array) -> Array:
        """Of each value given those before it; NaN where it is not used."""

    @abstractmethod
    def residuals(self, entries: Array) -> Array:
        """One-step errors that are standard normal under the model; NaN where there is none."""

    @abstractmethod
    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        """New data. ``initial`` has diffuse states and flat coefficients, by name."""

    # What a family may change.

    def replicate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None = None
    ) -> Array:
        """New data on the same dates, whose diffuse part starts at its estimate.

        Coefficients with a proper prior are drawn from it, unless a posterior gives them.
        """
        return self.simulate(entries, rng, {})

    def evaluate(self, entries: Array, options: int = 0, y: Array | None = None) -> Evaluated:
        """For the optimiser, with the options of ``kalman.likelihood``.

        Only the linear model can take other data as ``y``, or concentrate out a common scale.
        """
        assert y is None or y is self.y
        if np.isfinite(entries).all():
            value, gradient = self.log_likelihood(entries, bool(options & GRADIENT))
            if np.isfinite(value):
                return float(value), 1.0, gradient
        return -np.inf, 1.0, np.zeros(len(entries))

    def log_likelihoods(self, entries: Array, threads: int = 1) -> Array:
        """The value for each row of entries, on at most this many threads."""
        return np.array([self.evaluate(row)[0] for row in entries])

    def on_tape(self, tape: Tape, options: int, y: Array | None = None) -> TapedLikelihood:
        """``evaluate`` at the input of a tape that gives the entries, and then a number to add."""
        return partial(self.through, tape, options)

    def through(self, tape: Tape, options: int, point: Array) -> Evaluated:
        results = run_tape(*tape, point)
        value, scale, gradient = self.evaluate(results[:-1], options)
        value += results[-1]
        if not np.isfinite(value):
            return -np.inf, scale, np.zeros(len(point))
        if not options & GRADIENT:
            return value, scale, np.zeros(len(point))
        return value, scale, pull_back(*tape, point, np.append(gradient, 1.0))

    @property
    def is_discrete(self) -> bool:
        """Whether the likelihood is a probability of counts, and not a density."""
        return False

    def with_joint_prior(
        self, draws: dict[str, Array], rng: np.random.Generator
    ) -> dict[str, Array]:
        """From independent prior draws, if the blocks' ``log_priors`` tie some to others."""
        return draws

    @property
    def has_ridge(self) -> bool:
        """Whether some parameters may be so correlated that NUTS needs other coordinates."""
        return False

    @property
    def is_smooth(self) -> bool:
        """Whether the likelihood cannot be jagged in the parameters, so that no fit need look."""
        return False

    @cached_property
    def working(self) -> Array:
        """The data on the scale of the components, or a rough stand-in for that."""
        return self.sample.transformed

    def require_identified(self) -> None:  # noqa: B027
        """Refuse a model that has no likelihood for these data, whatever its parameters."""

    def require_distinct_coefficients(self, estimated: Collection[str]) -> None:
        """Check the design as if the coefficients among these parameters had flat priors."""
        chosen = np.zeros(len(self.stack.flat), bool)
        for block, place in zip(self.blocks, self.stack.places, strict=True):
            for parameter, positions in block.coefficient_parameters.items():
                chosen[place["coefficients"][positions]] = parameter.name in estimated
        if chosen.any():
            entries = self.stack.entries(self.arbitrary_values())
            Design.of(self.stack, entries, chosen).residuals(self.y)

    def refuse_impossible(self, where: str) -> NoReturn:
        """Say why the likelihood may be zero."""
        raise ModelError(f"The data are impossible {where}. Free or change the fixed values.")

    # The blocks, and the data.

    def restack(self) -> None:
        """Stack the blocks. Call it again only after editing those of a problem not yet used."""
        self.stack: Stack = stacked(self.blocks, len(self.sample.index), len(self.sample.series))
        self.free: list[ModelParameter] = self.stack.free
        self.parameters: dict[str, ModelParameter] = self.stack.parameters

    def __reduce__(self) -> Any:
        arguments = (self.parts, self.sample, self.steps, self.scaled_to)  # no closures
        return type(self), detached(arguments)

    def rebound(self, sample: Sample, steps: int | None = None) -> Self:
        """The same model on data that begin at the same date."""
        problem = type(self)(self.parts, sample, steps, self.scaled_to)
        problem.learnt_elsewhere = self.learnt_elsewhere
        return problem

    def seeing(self, sample: Sample) -> Self:
        """With other values on the same steps, and the same blocks. Only for one not yet used."""
        self.sample = sample
        return self

    def extended(self, steps: Any, X: Any) -> tuple[Self, Array]:
        """The problem continued by missing values, and which of the new steps were asked for."""
        future, rows = self.sample.timeline.future(steps)
        problem = self.rebound(self.sample.with_future(future, rows, X), self.steps)
        problem.warn_of_unestimated(future[rows])
        return problem, rows

    def warn_of_unestimated(self, wanted: pd.Index) -> None:
        """Name the effects that act at these dates, though the data could not show them."""
        effects = [effect for block in self.blocks for effect in block.unestimated]
        unknown = [effect for effect in effects if effect.name not in self.learnt_elsewhere]
        warn_of_unestimated(unknown, wanted)

    @cached_property
    def usable(self) -> Array:
        """Which values of the sample enter the likelihood: not those whose lags are missing."""
        usable = ~np.isnan(self.sample.values)
        for block in self.blocks:
            usable[np.ix_(block.unknown, block.context.rows)] = False
        return usable

    @cached_property
    def y(self) -> Array:
        """The data as the kernels take them."""
        return np.ascontiguousarray(np.where(self.usable, self.working, np.nan))

    @cached_property
    def log_jacobian(self) -> float:
        """What turns the density of the transformed data into that of the data."""
        logged = self.sample.transform == "log"
        return -float(self.sample.transformed[self.usable].sum()) if logged else 0.0

    def data_log_densities(self, entries: Array) -> Array:
        """``log_densities`` in the data's units, whatever the transform."""
        logged = self.sample.transform == "log"
        return self.log_densities(entries) - (self.sample.transformed if logged else 0)

    # The parameters, and the scales of the data from which their defaults come.

    @property
    def latent(self) -> list[ModelParameter]:
        """The parameters that have a value for each step."""
        return [parameter for parameter in self.free if parameter.is_latent]

    @property
    def inputs(self) -> dict[str, Input]:
        """The dated values that the user's PyMC model supplies, by the name of their parameter."""
        return {p.name: p.input for p in self.free if p.input is not None and not p.is_twin}

    @property
    def selections(self) -> list[Selection]:
        """The regressions that have a spike-and-slab prior."""
        return [block.selection for block in self.blocks if block.selection]

    @property
    def coefficient_labels(self) -> list[Any]:
        """Of the coefficients that the filter carries, and then of those that are selected."""
        labels = [label for block in self.blocks for label in block.coefficients]
        return labels + [label for selection in self.selections for label in selection.labels]

    @property
    def coefficient_names(self) -> list[str]:
        """As rows of a summary."""
        labels = self.coefficient_labels
        return (
            [f"{label[1]}[{label[0]}]" for label in labels]
            if len(self.sample.series) > 1
            else labels
        )

    def arbitrary_values(self) -> dict[str, Array]:
        """Valid values of the free parameters with no special relation between them."""
        fractions = arbitrary_fractions(sum(len(parameter.varying) for parameter in self.free))
        values = {}
        for parameter in self.free:
            if parameter.input is not None:
                values[parameter.name] = parameter.input.example
                continue
            lower, upper = parameter.domain.box
            lower = lower if np.isfinite(lower) else min(0.0, upper - 1)
            width = upper - lower if np.isfinite(upper) else 1.0
            count = len(parameter.varying)
            base = lower + width * (0.55 + 0.2 * fractions[:count])
            fractions = fractions[count:]
            base *= not (parameter.is_latent or parameter.domain.is_arbitrary_at_zero)
            values[parameter.name] = parameter.domain.from_base(np, base, parameter.shape)
        return values

    def likely_values(self, profile: Profile | None = None) -> dict[str, Array]:
        """The optimiser's first start, for these data or for those of ``profile``."""
        values = {}
        for p in self.free:
            start = (p.guess(profile) if profile else self.guesses[p.name]).starts[0]
            values[p.name] = p.domain.from_base(np, np.ravel(start) + 0.0 * p.varying, p.shape)
        return values

    @cached_property
    def guesses(self) -> dict[str, Guess]:
        return {parameter.name: parameter.guess(self.profile) for parameter in self.free}

    @cached_property
    def design(self) -> Design:
        return Design.of(self.stack, self.stack.entries(self.arbitrary_values()))

    @cached_property
    def design_residuals(self) -> Array:
        """The data less their least-squares fit on the diffuse part."""
        try:
            return self.design.residuals(self.y)
        except DataError as error:
            if not self.sample.aggregations or self.usable.sum() < self.design.unknowns:
                raise
            hint = (
                " An Aggregate hides any pattern within its periods, so limit a seasonal of the "
                "fine steps to the other series, with series=."
            )
            raise DataError(message_of(error) + hint) from None

    @cached_property
    def profile(self) -> Profile:
        moving = np.zeros(len(self.sample.series), bool)
        for block, constants, links in zip(
            self.blocks, self.stack.constants, self.stack.links, strict=True
        ):
            moving[block.context.rows] |= any(
                link.matrix == "Q" and len(link.weight) for link in constants + links
            )
        residuals = self.design_residuals.copy()
        for row, weights in self.sample.weights.items():  # the components describe single steps
            residuals[:, row] /= weights.noise_gain()
        return profile_of(residuals, self.working, self.sample.series, moving)
