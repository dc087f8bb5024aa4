"""What every component shares: its name, its frozen arguments and its early checks."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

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
from bayes_ss.system.values import ValueKind, Variance, VaryingScale, freeze, kind_of, numbers_in


def labels_from(value: Any, argument: str) -> tuple[Hashable, ...] | None:
    """One label or several, as a tuple."""
    if value is None:
        return None
    if np.ndim(value) > 1 or (hasattr(value, "to_frame") and not hasattr(value, "get_loc")):
        raise ModelError(
            f"{argument} takes names, not data. Pass the data to fit, sample or observe."
        )
    labels = (value,) if isinstance(value, str | int) else tuple(value)
    if not labels or len(set(labels)) < len(labels):
        raise ModelError(f"{argument} must list one or more names, each once, not {value!r}.")
    return labels


def refuse_orders(component: object, omega: Any, alpha: Any) -> None:
    """Textbooks write GARCH(1, 1), which here would silently fix two parameters."""
    if all(isinstance(value, int) and value > 0 for value in (omega, alpha)):
        name = type(component).__name__
        raise ModelError(
            f"{name} takes omega, alpha and beta, not orders: "
            + snippet(f"bs.{name}()")
            + f" is of order (1, 1). To hold omega and alpha at these values, write {omega:.1f} "
            f"and {alpha:.1f}."
        )


@dataclass(frozen=True, repr=False)
class Component(Model):
    """The base class of components. A component on its own is a model too.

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
    #: what it needs of the dates: "even", "any", or "continuous" if it measures the gaps itself
    spacing: ClassVar[str] = "even"

    _family: ClassVar[Family] = LINEAR

    def __init_subclass__(cls, **options: Any) -> None:
        """A component inherits its bases' arguments, and so the words that explain them."""
        super().__init_subclass__(**options)
        if cls.__doc__:
            bases = [base for base in cls.__mro__[1:] if issubclass(base, Component)]
            cls.__doc__ = with_parameters_of(cls.__doc__, [base.__doc__ or "" for base in bases])

    def __post_init__(self) -> None:
        if self.name is not None and not (
            isinstance(self.name, str) and self.name and "/" not in self.name
        ):
            raise ModelError(f"name must be some text without a slash, not {self.name!r}.")
        self._set("series", labels_from(self.series, "series"))
        for argument, domain in self.domains.items():
            self._set(argument, self._checked(getattr(self, argument), argument, domain))

    def _to_store(self) -> dict[str, Any]:
        return Stored._to_store(self)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        return cls(**state)

    def _set(self, argument: str, value: Any) -> None:
        object.__setattr__(self, argument, value)

    def _checked(self, given: Any, argument: str, domain: Domain) -> Any:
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
            is_matrix = isinstance(frozen, Variance) and len(numbers) > len(
                getattr(value, "items", np.atleast_1d(value))
            )
            if not is_matrix and not domain.allows(np, numbers):
                raise ModelError(f"{where} must be {domain.requirement}, not {frozen!r}.")
        return frozen

    @property
    def components(self) -> tuple[Any, ...]:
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
            if isinstance(value := getattr(self, argument, None), VaryingScale):
                found |= {
                    key.removesuffix("sigma") + own: f"{argument}.{own}" for own in value._domains
                }
        return found

    def _with_arguments(self, values: Mapping[str, Any]) -> Self:
        changes = {key: value for key, value in values.items() if "." not in key}
        for key, value in values.items():
            argument, _, inner = key.partition(".")
            if isinstance(old := getattr(self, argument), VaryingScale):
                old = changes[argument] if isinstance(changes.get(argument), VaryingScale) else old
                own = {"sigma": values.get(argument, old.sigma)} | ({inner: value} if inner else {})
                changes[argument] = (
                    value if isinstance(value, VaryingScale) else replace(old, **own)
                )
        return replace(self, **changes)

    def _values_by_series(self) -> list[Any]:
        """Arguments that have one element for each series of ``y``."""
        return []

    @property
    def _own_columns(self) -> Sequence[Hashable]:
        """The columns of ``X`` that it takes for itself, which no regression may have."""
        return ()

    @property
    def _takes_regressors(self) -> bool:
        return "columns" in vars(self) or bool(self._named_columns())

    def _named_columns(self) -> list[Hashable]:
        """The columns of ``X`` that its arguments name."""
        holders = ("columns", "shared_columns", "_own_columns")
        return [column for holder in holders for column in getattr(self, holder, None) or ()]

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
