"""What every component shares: its name, its frozen arguments and its early checks."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_ss.components.docstrings import with_parameters_of
from bayes_ss.components.spelling import as_call
from bayes_ss.errors import DataError, ModelError
from bayes_ss.messages import snippet
from bayes_ss.model import Model
from bayes_ss.results.family import Family
from bayes_ss.results.linear_family import LINEAR
from bayes_ss.storage.stored import Stored
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE, Domain
from bayes_ss.system.values import (
    ByName,
    ValueKind,
    Variance,
    VaryingScale,
    freeze,
    kind_of,
    numbers_in,
)


def labels_from(value: Any, argument: str) -> tuple[Hashable, ...] | None:
    """One label or several, as a tuple."""
    if value is None:
        return None
    if np.ndim(value) > 1 or isinstance(value, pd.Series):
        raise ModelError(
            f"{argument} takes names, not data. Pass the data to fit, sample or observe."
        )
    labels = (value,) if isinstance(value, str | int) else tuple(value)
    if not labels or len(set(labels)) < len(labels):
        raise ModelError(f"{argument} must list one or more names, each once, not {value!r}.")
    return labels


def refuse_orders(component: Model, omega: Any, alpha: Any) -> None:
    """Textbooks write GARCH(1, 1), which here would silently fix two parameters."""
    if all(isinstance(value, int) and value > 0 for value in (omega, alpha)):
        name = type(component).__name__
        raise ModelError(
            f"{name} takes omega, alpha and beta, not orders: "
            + snippet(f"bs.{name}()")
            + f" is of order (1, 1). To hold omega and alpha at these values, write {omega:.1f} "
            f"and {alpha:.1f}."
        )


def optional_term(given: Any, argument: str, owner: str) -> Any:
    """The frozen value of a parameter that zero leaves out. Users also take it for a switch."""
    if isinstance(given, bool | np.bool_):
        return None if given else 0.0
    return freeze(given, f"{argument} of {owner}")


@dataclass(frozen=True, repr=False)
class Component(Model):
    """The base class of components. A component on its own is a model too.

    A subclass is a frozen dataclass that lists its parameters in ``domains`` and defines ``block``.

    Parameters
    ----------
    name : str, optional
        Replaces the default name in results, and in the names of parameters.
    series : label or list of labels, optional
        The columns of ``y`` that the component describes. By default, all.
    """

    name: str | None = field(default=None, kw_only=True)
    series: Sequence[Hashable] | None = field(default=None, kw_only=True)

    default_name: ClassVar[str]  #: in results and parameters, unless ``name`` is given
    domains: ClassVar[Mapping[str, Domain]] = {}  #: of the arguments that are parameters
    #: what it needs of the dates: "even", "any", "continuous" if it measures the gaps itself, or
    #: "calendar" if it reads their clock
    spacing: ClassVar[str] = "even"

    _family: ClassVar[Family] = LINEAR

    def __init_subclass__(cls, **options: Any) -> None:
        """A component inherits its bases' arguments, and so the words that explain them."""
        super().__init_subclass__(**options)
        if cls.__doc__:
            lineage = [base for base in cls.__mro__ if issubclass(base, Component)]
            arguments = {name for base in lineage for name in inspect.get_annotations(base)}
            inherited = [base.__doc__ for base in lineage[1:] if base.__doc__]
            cls.__doc__ = with_parameters_of(cls.__doc__, inherited, arguments)

    def __post_init__(self) -> None:
        is_usable = isinstance(self.name, str) and self.name != "" and "/" not in self.name
        if self.name is not None and not is_usable:
            raise ModelError(f"name must be some text without a slash, not {self.name!r}.")
        self._set("series", labels_from(self.series, "series"))
        for argument, domain in self.domains.items():
            self._set(argument, self._checked(getattr(self, argument), argument, domain))

    def _to_store(self) -> dict[str, Any]:
        return Stored._to_store(self)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def _set(self, argument: str, value: Any) -> None:
        object.__setattr__(self, argument, value)

    def _checked(self, given: Any, argument: str, domain: Domain) -> Any:
        """A parameter's value, frozen. Numbers outside its domain are refused."""
        where = f"{argument} of {type(self).__name__}"
        frozen = value = freeze(given, where)
        if isinstance(value, VaryingScale):
            if domain != SCALE or not self._family.is_linear:
                raise ModelError(
                    f"{type(value).__name__} is only for the sigma of a normal disturbance, not "
                    f"for {where}."
                )
            value = value.sigma
        if isinstance(value, Variance):
            if domain != SCALE:
                raise ModelError(f"Variance is only for a sigma, not for {where}.")
            value = value.value
        if kind_of(value) is ValueKind.FIXED and domain.is_elementwise:
            numbers = numbers_in(value)
            rows = value.items if isinstance(value, ByName) else np.atleast_1d(value)
            is_matrix = isinstance(frozen, Variance) and len(numbers) > len(rows)
            if not is_matrix and not domain.allows(np, numbers):
                raise ModelError(f"{where} must be {domain.requirement}, not {frozen!r}.")
        return frozen

    @property
    def components(self) -> tuple["Component", ...]:
        """The component alone, since it is a sum of one."""
        return (self,)

    @property
    def holds_level(self) -> bool:
        """Whether the component can take on any constant level."""
        return False

    @property
    def holds_constant(self) -> bool:
        """Whether it gives the series a level or a mean, so that dummies need not."""
        return self.holds_level or vars(self).get("mean", False) is not False

    def _default_names(self) -> list[str]:
        """The default name, then the one to use beside another component that has it."""
        return [self.default_name]

    def _arguments(self, name: str) -> dict[str, str]:
        """From the name of each parameter to the argument that sets it."""
        return {f"{name}_{argument}": argument for argument in self.domains}

    def _all_arguments(self, name: str) -> dict[str, str]:
        """With those of a sigma that varies, as in ``{"level_nu": "sigma.nu"}``."""
        found = self._arguments(name)
        for key, argument in list(found.items()):
            value = getattr(self, argument, None)
            if isinstance(value, VaryingScale):
                stem = key.removesuffix("sigma")
                found |= {stem + own: f"{argument}.{own}" for own in value._domains}
        return found

    def _with_arguments(self, values: Mapping[str, Any]) -> Self:
        """A copy with these arguments, among which ``"sigma.nu"`` is one of a varying sigma."""
        changes = {key: value for key, value in values.items() if "." not in key}
        for key, value in values.items():
            argument, _, inner = key.partition(".")
            scale = getattr(self, argument)
            if not isinstance(scale, VaryingScale):
                continue
            if isinstance(value, VaryingScale):
                changes[argument] = value
                continue
            if isinstance(changes.get(argument), VaryingScale):
                scale = changes[argument]
            own = {"sigma": values.get(argument, scale.sigma)}
            if inner:
                own[inner] = value
            changes[argument] = replace(scale, **own)
        return replace(self, **changes)

    def _values_by_series(self) -> list[Any]:
        """Arguments that have one element for each series of ``y``."""
        return []

    @property
    def _own_columns(self) -> Sequence[Hashable]:
        """The columns of ``X`` that it takes for itself, which no regression may have."""
        return ()

    @property
    def _has_link(self) -> bool:
        """Whether its series depend on the signal in another way than by an added error."""
        return False

    @property
    def _takes_regressors(self) -> bool:
        return "columns" in vars(self) or bool(self._named_columns())

    @property
    def _selects_regressors(self) -> bool:
        return False

    def _named_columns(self) -> list[Hashable]:
        """The columns of ``X`` that its arguments name.

        They are found by the argument's name, so that a user's component needs no hook.
        """
        arguments = vars(self)
        columns = arguments.get("columns") or ()
        shared_columns = arguments.get("shared_columns") or ()
        return [*columns, *shared_columns, *self._own_columns]

    def check(self, context: Context) -> None:
        """Refuse, or warn of, data that do not suit the component.

        Parameters
        ----------
        context : bayes_ss.extend.Context
            The dates, series and regressors that the component is given.
        """
        timeline = context.sample.timeline
        if self.spacing == "even" and not timeline.even:
            raise DataError(
                f"{type(self).__name__} needs evenly spaced dates, but {timeline.unevenness()}. "
                "Correct or resample the dates, or use ContinuousLevel or SplineTrend, which "
                "allow any spacing."
            )

    def block(self, context: Context) -> Block:
        """The component's states, parameters and matrices for these data.

        Parameters
        ----------
        context : bayes_ss.extend.Context
            The dates, series and regressors that the component is given.

        Returns
        -------
        bayes_ss.extend.Block
            The component's share of the state-space system.
        """
        raise NotImplementedError(f"{type(self).__name__} must define block(context).")

    def __repr__(self) -> str:
        return as_call(self)
