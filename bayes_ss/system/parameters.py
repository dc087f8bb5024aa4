"""A named parameter, with what is known of it before estimation."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.inputs import Input
from bayes_ss.errors import ModelError, listing
from bayes_ss.system.domains import SCALE, Domain
from bayes_ss.system.prior_families import FAMILIES, DirectPrior, PriorFamily
from bayes_ss.system.values import ValueKind, Variance, as_array, kind_of

OWN_VARIABLE = "/"  # among a posterior's priors, begins the name of a variable of the user's


@dataclass(frozen=True, eq=False)
class Profile:
    """The data less a least-squares fit of the model's diffuse part. Defaults are scaled to it.

    A component is given one, for its own series, and never makes one.
    """

    residuals: Array  #: (steps, series), NaN where missing
    step: Array  #: the root mean square of each series' changes
    spread: Array  #: the root mean square of each series' residuals
    unexplained: Array  # how large the irregular can be: `step` if any state moves, else `spread`

    def of(self, rows: Array) -> "Profile":
        """That of the series at these positions."""
        return Profile(
            self.residuals[:, rows], self.step[rows], self.spread[rows], self.unexplained[rows]
        )

    def correlation_of_steps(self) -> Array:
        """Among the series' changes, shrunk a little so that it is never singular."""
        changes = np.nan_to_num(np.diff(self.residuals, axis=0)) / self.step
        products = changes.T @ changes + np.eye(len(self.step))
        return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))


@dataclass(frozen=True, eq=False)
class Prior:
    """A default prior: a PyMC distribution by name, for a domain's base coordinates.

    Parameters
    ----------
    family
        The name of PyMC's class. ``"Beta"`` is stretched between the domain's bounds, and
        ``"HalfNormal"`` starts at its bound.
    arguments
        PyMC's keywords, each with one number or with one for every element.
    text
        Describes it in a summary, if the family and its arguments would not.

    Examples
    --------
    >>> from bayes_ss.extend import Prior
    >>> Prior("Beta", {"alpha": 2.0, "beta": 2.0}).family
    'Beta'
    """

    family: str
    arguments: Mapping[str, Any]
    text: str | None = None

    @property
    def family_type(self) -> type[PriorFamily]:
        """Its class in the table of priors, or their base if only PyMC knows it."""
        return FAMILIES.get(self.family, PriorFamily)

    def direct(self) -> DirectPrior | None:
        """The distribution with its arguments; None if it needs PyMC."""
        family = self.family_type
        return family.from_keywords(self.arguments) if issubclass(family, DirectPrior) else None

    def placement(self, domain: Domain) -> tuple[float, float]:
        """The base coordinate is the first of these, plus the second times the variable."""
        return self.family_type.placement(domain)

    def variable_at(self, base: Array, domain: Domain) -> Array:
        """The variable for these base coordinates, moved to where a chain can start."""
        origin, stretch = self.placement(domain)
        return self.family_type.interior((base - origin) / stretch)

    def describe(self, count: int) -> list[str]:
        """In words, for each of ``count`` elements."""
        columns = [
            [f"{key}={number:.3g}" for number in np.broadcast_to(np.ravel(value), count)]
            for key, value in self.arguments.items()
        ]
        return [
            self.text or f"{self.family}({', '.join(row)})" for row in zip(*columns, strict=True)
        ]


class QuickEstimate(NamedTuple):
    """Of a whole component, near a peak of the likelihood. In base coordinates, by parameter."""

    values: Mapping[str, Array]
    errors: Mapping[str, Array]  # about the standard error of each, given the others
    ridges: Sequence[Mapping[str, Array]]  # about a standard error, of many that move together
    noise_sigmas: Mapping[Hashable, float]  # by series, of an AR(1) for what it leaves
    noise_autocorrelations: Mapping[Hashable, float]


@dataclass(frozen=True, eq=False)
class Guess:
    """The defaults for a parameter, in its domain's base coordinates.

    Parameters
    ----------
    prior
        Its prior, unless the user gives one.
    starts
        Starting values for the optimiser, the likeliest first.
    unit
        The size of an ordinary change, if the domain is not bounded.
    rival_modes
        Whether the starts lie in separate modes, so that chains must begin at the best.
    together
        Further starts, tried at the same time as other parameters' own.
    informed
        Gives quick estimates of the whole component, one for each rival peak. If a model has
        dozens of numbers to estimate and many have these, the search begins with them alone.
    """

    prior: Prior
    starts: Sequence[Any]
    unit: Any = 1.0
    rival_modes: bool = False
    together: Sequence[Any] = ()
    informed: Callable[[], Sequence[QuickEstimate]] | None = None


def scale_guess(size: Any) -> Guess:
    """The defaults for a standard deviation.

    Parameters
    ----------
    size
        What it is unlikely to be much above: one number, or one for each element.

    Returns
    -------
    Guess
        A half-normal prior of that scale, and a start at 0.3 of it.

    Examples
    --------
    >>> from bayes_ss.extend import scale_guess
    >>> scale_guess(10.0).starts
    [3.0]
    """
    return Guess(Prior("HalfNormal", {"sigma": size}), [0.3 * size], size)


@dataclass(frozen=True, eq=False)
class ModelParameter:
    """A parameter as a block declared it."""

    name: str
    given: Any  # the user's frozen value
    domain: Domain
    guess: Callable[[Profile], Guess]
    axes: Mapping[str, Sequence[Hashable]] = field(default_factory=dict)  # labels by dimension
    latent: Any = None  # if it has a value for each step: its law, their parameters, the sigma
    input: Input | None = None  # if the user's PyMC model supplies it, with a row for each date
    is_twin: bool = False  # it holds the current value of another, in a scenario
    is_selected: bool = False  # a spike-and-slab prior's, which results show as coefficients

    @cached_property
    def kind(self) -> ValueKind:
        return kind_of(self.given)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def varying(self) -> Array:
        """Flat positions of the elements that are estimated."""
        return self.domain.varying(self.shape)

    @property
    def is_latent(self) -> bool:
        return self.latent is not None

    @property
    def is_reported(self) -> bool:
        """Whether it is a parameter to the user, in tables and in degrees of freedom."""
        return not (self.is_latent or self.is_twin or self.is_selected or self.input is not None)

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
        if positions is None:
            positions = self.varying
        return [labels[position] for position in positions]

    def row_names(self, positions: Array | None = None) -> list[str]:
        labels = self.element_labels(positions)
        return [f"{self.name}[{label}]" if self.shape else self.name for label in labels]


def draw_default(
    parameter: ModelParameter, prior: Prior, count: int, rng: np.random.Generator
) -> Array:
    """``count`` values of a parameter from its default prior, along a first axis."""
    distribution = prior.direct()
    if distribution is None:
        raise ModelError(
            f"The default prior of {parameter.name}, a {prior.family} with "
            f"{listing(prior.arguments)}, can be used only inside PyMC. Give the parameter a "
            f"prior such as pm.{prior.family}.dist(...), or call observe and draw from that model."
        )
    domain = parameter.domain
    size = len(parameter.varying)
    origin, stretch = prior.placement(domain)
    base = origin + stretch * distribution.flattened(size).draw((count, size), rng)
    return domain.from_base(np, np.clip(base, *domain.box), parameter.shape)
