"""What the score-driven components share. Each maps its own parameters to the one recursion."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayes_ss.components.base import Component
from bayes_ss.errors import ModelError, choice, flag
from bayes_ss.families.score_driven.family import SCORE_DRIVEN
from bayes_ss.families.score_driven.laws import LAWS, PoissonLaw
from bayes_ss.families.score_driven.roles import SHAPES, Role
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE, Domain
from bayes_ss.system.terms import itself
from bayes_ss.system.values import ValueKind, kind_of, numbers_in, without_variance

LOCATED_LAWS = tuple(name for name, law in LAWS.items() if law.is_located)
COUNT_LAWS = tuple(name for name, law in LAWS.items() if issubclass(law, PoissonLaw))
DURATION_LAWS = tuple(name for name in LAWS if name not in LOCATED_LAWS + COUNT_LAWS)


def fixed_number(value: Any) -> float | None:
    """The number that a frozen argument holds, as it was given, if it is one number."""
    value = without_variance(value)
    numbers = numbers_in(value) if kind_of(value) is ValueKind.FIXED else np.zeros(0)
    return float(numbers[0]) if len(numbers) == 1 else None


@dataclass(frozen=True, repr=False)
class ScoreComponent(Component):
    """A whole model of one series. A subclass has a field ``law``, and one for each role.

    Parameters
    ----------
    fill_dates : bool
        If true, a date that is absent from a regular calendar is a missing value. Otherwise each
        row is one step, as for trading days or events.
    """

    fill_dates: bool = field(default=False, kw_only=True)

    default_name = "score"
    _family = SCORE_DRIVEN

    if TYPE_CHECKING:  # each model has it as a field, in its own place among the arguments
        law = ""

    _laws: ClassVar[tuple[str, ...]]
    _roles: ClassVar[Mapping[str, Role]]  # of the arguments other than the law's shape
    _starts: ClassVar[Mapping[str, tuple[str, ...]]] = {"initial": ("long_run", "backcast")}
    _moves_location: ClassVar[bool] = False
    _size_name: ClassVar[str | None] = None  # under which results report the size, if it moves
    _by_moment: ClassVar[bool] = False  # the size follows the first law's score under every law
    _persistence: ClassVar[Mapping[str, float]] = {}  # arguments whose weighted sum may pass one

    def __post_init__(self) -> None:
        given = vars(self)
        choice(given["law"], "law", self._laws)
        choice(given.get("link", "log"), "link", ["log", "identity"])
        self._set("fill_dates", flag(self.fill_dates, "fill_dates"))
        for argument, rules in self._starts.items():
            if isinstance(given[argument], str):
                choice(given[argument], argument, rules)
        for law in self._laws:
            shape = LAWS[law].shape_argument
            if shape and shape not in self._active_roles and given[shape] is not None:
                raise ModelError(
                    f"law={given['law']!r} has no {shape}. Drop it, or choose law={law!r}."
                )
        super().__post_init__()
        for argument, domain in self.domains.items():
            least = domain.support[0]
            number = fixed_number(given[argument])
            excludes_least = domain.open_lower or domain == SCALE
            if excludes_least and number is not None and number <= least:
                raise ModelError(
                    f"{argument} of {type(self).__name__} must be above {least:g}, not {number:g}."
                )

    @property
    def _active_roles(self) -> dict[str, Role]:
        """Of the arguments that are parameters here: not a start that a rule gives."""
        given = vars(self)
        roles = {
            argument: role
            for argument, role in self._roles.items()
            if not (argument in self._starts and isinstance(given[argument], str))
        }
        shape = LAWS[self.law].shape_argument
        if shape:
            roles[shape] = SHAPES[shape]
        return roles

    @property
    def domains(self) -> dict[str, Domain]:  # type: ignore[override]
        return {argument: role.domain for argument, role in self._active_roles.items()}

    @property
    def spacing(self) -> str:  # type: ignore[override]
        return "any" if self.fill_dates else "continuous"

    @property
    def _is_logged(self) -> bool:
        return vars(self).get("link") == "log"

    def block(self, context: Context) -> Block:
        block = Block(context)
        self._declare(block, self._active_roles)
        return block

    def _declare(self, block: Block, roles: Mapping[str, Role]) -> None:
        for argument, role in roles.items():
            name = f"{block.context.name}_{argument}"
            block.feed(argument, itself(block.parameter(name, getattr(self, argument), *role)))

    def _location_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        """The mean, the gain of the score, the decay, and the offset at step zero."""
        mean = values["mean"] if LAWS[self.law].is_located else 0.0
        return [mean, 0.0, 0.0, 0.0]

    def _size_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        """Omega, the response to the score, the persistence, and the long-run state."""
        raise NotImplementedError
