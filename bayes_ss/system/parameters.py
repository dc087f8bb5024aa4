"""A named parameter, with what is known of it before estimation."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.system.domains import SCALE, Domain
from bayes_ss.system.values import ValueKind, Variance, as_array, kind_of

# A sampler sees a sigma on a log scale below this share of its prior's scale, and linearly above.
SOFTPLUS_SHARE = 0.15
# How far chains start from a given start, in log-odds or in prior standard deviations.
FINE_UNIT = 0.05


@dataclass(frozen=True, eq=False)
class Profile:
    """The data less a least-squares fit of the model's diffuse part. Defaults are scaled to it."""

    residuals: Array  #: (steps, series), NaN where missing
    step: Array  #: the root mean square of each series' changes
    spread: Array  #: the root mean square of each series' residuals
    unexplained: Array  # how large the irregular can be: `step` if any state moves, else `spread`

    def of(self, rows: Array) -> "Profile":
        return Profile(
            self.residuals[:, rows], self.step[rows], self.spread[rows], self.unexplained[rows]
        )

    def correlation_of_steps(self) -> Array:
        changes = np.nan_to_num(np.diff(self.residuals, axis=0)) / self.step
        products = changes.T @ changes + np.eye(len(self.step))
        return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))


@dataclass(frozen=True, eq=False)
class Prior:
    """A PyMC distribution by name, for a domain's base coordinates.

    ``Beta`` is stretched between the domain's bounds, and ``HalfNormal`` starts at its bound.
    ``text`` describes it in a summary, if the family and its arguments would not.
    """

    family: str
    arguments: Mapping[str, Any]
    text: str | None = None

    def placement(self, domain: Domain) -> tuple[float, float]:
        """The base coordinate is the first of these, plus the second times the variable."""
        if self.family == "Beta":
            return domain.lower, domain.upper - domain.lower
        if self.family == "HalfNormal":
            return (domain.lower, 1) if np.isfinite(domain.lower) else (domain.upper, -1)
        return 0, 1

    def variable_at(self, base: Array, domain: Domain) -> Array:
        """The variable for these base coordinates, kept off the ends of a beta's range."""
        origin, stretch = self.placement(domain)
        variable = (base - origin) / stretch
        return np.clip(variable, 0.01, 0.99) if self.family == "Beta" else variable

    def describe(self, count: int) -> list[str]:
        """In words, for each element."""
        columns = [
            [f"{key}={number:.3g}" for number in np.broadcast_to(np.ravel(value), count)]
            for key, value in self.arguments.items()
        ]
        return [
            self.text or f"{self.family}({', '.join(row)})" for row in zip(*columns, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Guess:
    """Defaults for a parameter, in base coordinates: its prior, and ``starts`` for the optimiser.

    ``unit`` is the size of an ordinary change, if the domain is not bounded. With ``rival_modes``
    the starts lie in separate modes, so chains begin at the best. ``together`` has further starts,
    tried at the same time as other parameters' own.
    """

    prior: Prior
    starts: Sequence[Any]  # the likeliest first
    unit: Any = 1.0
    rival_modes: bool = False
    together: Sequence[Any] = ()


def scale_guess(size: Any) -> Guess:
    """For a standard deviation that is unlikely to be much above ``size``."""
    return Guess(Prior("HalfNormal", {"sigma": size}), [0.3 * size], size)


@dataclass(frozen=True, eq=False)
class ModelParameter:
    name: str
    given: Any  # the user's frozen value
    domain: Domain
    guess: Callable[[Profile], Guess]
    axes: Mapping[str, Sequence[Hashable]] = field(default_factory=dict)  # labels by dimension
    latent: Any = None  # if it has a value for each step: its law, and the parameters of that

    @cached_property
    def kind(self) -> ValueKind:
        return kind_of(self.given)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @cached_property
    def varying(self) -> Array:
        return self.domain.varying(self.shape)

    @property
    def is_latent(self) -> bool:
        return self.latent is not None

    @property
    def is_scale(self) -> bool:
        return self.domain == SCALE

    def read(self, value: Any) -> Array:
        """A frozen, fixed value as an array of this parameter's shape, not yet checked."""
        axes = list(self.axes.values())
        if not isinstance(value, Variance):
            return as_array(value, axes, self.name)
        if not self.is_scale:
            raise ModelError(f"Variance is only for a sigma, not for {self.name}.")
        variance = as_array(value.value, axes, self.name)
        return np.asarray(np.sign(variance) * np.sqrt(np.abs(variance)))

    @cached_property
    def fixed_value(self) -> Array:
        value = self.read(self.given)
        if not self.domain.allows(np, value):
            raise ModelError(f"{self.name} must be {self.domain.requirement}, not {self.given!r}.")
        return value

    def element_labels(self, positions: Array | None = None) -> list[str]:
        """``front``, or ``rear, front`` in a matrix; by default for each varying element."""
        labels = [", ".join(map(str, key)) for key in itertools.product(*self.axes.values())]
        return [labels[position] for position in (self.varying if positions is None else positions)]

    def row_names(self, positions: Array | None = None) -> list[str]:
        labels = self.element_labels(positions)
        return [f"{self.name}[{label}]" if self.shape else self.name for label in labels]
