"""Components and their sums, as the rest of the package sees them.

A component's hooks have private names, since its public ones are a promise to users. This module
declares them, and is the only one outside the components that calls them.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, Self, TypeVar, cast

from numpy.typing import ArrayLike

from bayes_ss.data.periods import Aggregation
from bayes_ss.errors import ModelError
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context


class Part(Protocol):
    """What gives a problem one of its blocks."""

    @property
    def series(self) -> Sequence[Hashable] | None: ...

    @property
    def spacing(self) -> str:
        """What it needs of the dates: "even" steps, "continuous" time, a "calendar" or "any"."""

    @property
    def holds_level(self) -> bool: ...

    @property
    def holds_constant(self) -> bool: ...

    @property
    def _own_columns(self) -> Sequence[Hashable]:
        """The columns of ``X`` that it takes for itself, which no regression may have."""

    @property
    def _has_link(self) -> bool:
        """Whether its series depend on the signal in another way than by an added error."""

    def block(self, context: Context) -> Block: ...

    def check(self, context: Context) -> None: ...


class DeclaredFamily(Protocol):
    """``results.family.Family``, as far as this layer knows it."""

    @property
    def is_linear(self) -> bool: ...


class Member(Part, Protocol):
    """A component of a model."""

    @property
    def name(self) -> str | None: ...

    @property
    def _family(self) -> DeclaredFamily: ...

    @property
    def _takes_regressors(self) -> bool: ...

    @property
    def _selects_regressors(self) -> bool: ...

    def _default_names(self) -> list[str]: ...

    def _all_arguments(self, name: str) -> dict[str, str]: ...

    def _with_arguments(self, values: Mapping[str, Any]) -> Self: ...

    def _values_by_series(self) -> list[Any]: ...

    def _named_columns(self) -> list[Hashable]: ...


SomeMember = TypeVar("SomeMember", bound=Member)


class Curve(ABC):
    """A component that describes a yield curve, and so has a value at any maturity."""

    @abstractmethod
    def _reporting(self, maturities: ArrayLike) -> Part:
        """The same curve, with the output ``<name>_also_at`` for these maturities."""


class Aggregating(ABC):
    """A component that makes columns of ``y`` stand for periods."""

    @abstractmethod
    def _aggregations(self) -> list[Aggregation]: ...


class Correlating(ABC):
    """A component that correlates the disturbances of others, and so is built after them."""

    @abstractmethod
    def _may_name(self, component: str) -> bool: ...


class Sum(Protocol):
    """A model."""

    @property
    def components(self) -> tuple[Any, ...]: ...

    @property
    def transform(self) -> str | None: ...


def as_sum(model: Sum) -> str:
    """As it would be typed, without its transform."""
    return " + ".join(map(repr, model.components))


def named_parts(model: Sum) -> dict[str, Member]:
    """The components by name. Those that share a default name take their longer one."""
    members: tuple[Member, ...] = model.components
    choices = [[member.name] if member.name else member._default_names() for member in members]
    counts = Counter(options[0] for options in choices)
    names = [options[-1] if counts[options[0]] > 1 else options[0] for options in choices]
    parameters = [
        key
        for name, member in zip(names, members, strict=True)
        for key in arguments_of(member, name)
    ]
    for keys in (names, parameters):
        if repeated := [key for key, count in Counter(keys).items() if count > 1]:
            raise ModelError(
                f"Two components are both called '{repeated[0]}'. Tell them apart with name=."
            )
    return dict(zip(names, members, strict=True))


def arguments_of(member: Member, name: str) -> dict[str, str]:
    """From the name of each parameter of a component called ``name`` to its argument."""
    return member._all_arguments(name)


def with_arguments(member: SomeMember, values: Mapping[str, Any]) -> SomeMember:
    return member._with_arguments(values)


def with_maturities(curve: Curve, maturities: ArrayLike) -> Part:
    return curve._reporting(maturities)


def parameter_names(model: Sum) -> list[str]:
    return [key for name, part in named_parts(model).items() for key in arguments_of(part, name)]


def with_parameters(model: Sum, values: Mapping[str, Any]) -> dict[str, Member]:
    """The components by name, with these parameters replaced."""
    changed = {}
    for name, member in named_parts(model).items():
        arguments = arguments_of(member, name)
        own = {arguments[key]: values[key] for key in arguments if key in values}
        changed[name] = with_arguments(member, own)
    return changed


def values_by_series(model: Sum) -> list[Any]:
    """The arguments that have one element for each series of ``y``."""
    members: tuple[Member, ...] = model.components
    return [value for member in members for value in member._values_by_series()]


def named_columns(model: Sum) -> list[Hashable]:
    """The columns of ``X`` that its arguments name."""
    members: tuple[Member, ...] = model.components
    return [column for member in members for column in member._named_columns()]


def reserved_columns(parts: Mapping[str, Part]) -> list[Hashable]:
    """The columns of ``X`` that no regression may have, such as an exposure."""
    return [column for part in parts.values() for column in part._own_columns]


def noise_in_signal(
    name: str, parts: Mapping[str, Part], series: Sequence[Hashable]
) -> list[Hashable]:
    """The series for which an irregular of this name cannot be the error of the observations.

    Those are correlated only with each other, and a law such as ``Poisson`` leaves no room for one.
    """
    if any(isinstance(part, Correlating) and part._may_name(name) for part in parts.values()):
        return list(series)
    return [label for part in parts.values() if part._has_link for label in part.series or series]


def takes_regressors(member: Member) -> bool:
    """Whether it can use columns of ``X``, named or not."""
    return member._takes_regressors


def selects_regressors(member: Member) -> bool:
    """Whether it has a spike-and-slab prior."""
    return member._selects_regressors


def declared_family(part: Part) -> DeclaredFamily:
    """Of a component."""
    return cast(Member, part)._family


def family_part(parts: Mapping[str, Part]) -> Part:
    """The first component that makes a model other than linear Gaussian."""
    return next(part for part in parts.values() if not declared_family(part).is_linear)


def aggregations_in(model: object) -> list[Aggregation] | None:
    """Those of an Aggregate, or of a list of them; None for anything else."""
    members = model if isinstance(model, list | tuple) else [model]
    aggregating = [member for member in members if isinstance(member, Aggregating)]
    if len(aggregating) < len(members):
        return None
    return [own for member in aggregating for own in member._aggregations()]


def aggregations_of(parts: Mapping[str, Part]) -> tuple[Aggregation, ...]:
    """Those by which the data must be read."""
    aggregating = [part for part in parts.values() if isinstance(part, Aggregating)]
    found = tuple(own for part in aggregating for own in part._aggregations())
    if found and not all(declared_family(part).is_linear for part in parts.values()):
        raise ModelError(
            "Aggregate is only for linear Gaussian models, not for one with "
            f"{type(family_part(parts)).__name__}. Use Irregular as the noise."
        )
    for name, count in Counter(own.series for own in found).items():
        if count > 1:
            raise ModelError(f"Two Aggregates name the series '{name}'. Keep one.")
    return found


def follows_calendar(parts: Mapping[str, Part]) -> bool:
    """Such a model knows the slots that are never observed, and gives them no values."""
    return any(part.spacing == "calendar" for part in parts.values())


def needs_grid(parts: Mapping[str, Part]) -> bool:
    """A model in continuous time takes the dates as they are, with none filled in."""
    needs = {part.spacing for part in parts.values()}
    return "even" in needs or "continuous" not in needs
