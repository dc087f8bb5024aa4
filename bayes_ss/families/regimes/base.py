"""What the regime-switching components share: the chain, and the order of the regimes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_ss.aliases import returning
from bayes_ss.components.base import Component
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.chain import long_run
from bayes_ss.families.regimes.domains import ROUNDING, TRANSITION
from bayes_ss.families.regimes.parameters import SwitchingParameter, transition_guess
from bayes_ss.families.regimes.results import RegimeFit, RegimePosterior
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ValueKind, as_array, freeze, kind_of

_MOST_HISTORIES = 4096  # time and memory grow in proportion


def require_few_histories(regimes: int, length: int, remedy: str) -> None:
    if length * np.log(regimes) > np.log(_MOST_HISTORIES + 0.5):
        raise ModelError(
            f"The filter would follow {regimes}^{length} histories of regimes, and the limit is "
            f"{_MOST_HISTORIES}. Use fewer regimes, or " + remedy + "."
        )


def _normalised(xp: Any, matrix: Any) -> Any:
    return matrix / matrix.sum(axis=1)[:, None]


def _ergodic(size: int, xp: Any, matrix: Any) -> Any:
    """By Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    matrix = _normalised(xp, matrix)
    rates = [[matrix[i, j] for j in range(size)] for i in range(size)]
    for last in range(size - 1, 0, -1):
        leaving = sum(rates[last][:last])
        for row in rates[:last]:
            row[last] = row[last] / leaving
            row[:last] = [row[j] + row[last] * rates[last][j] for j in range(last)]
    weights = [1 + 0 * rates[0][0]]
    for j in range(1, size):
        weights.append(sum(weights[i] * rates[i][j] for i in range(j)))
    return xp.stack(weights) / sum(weights)


@dataclass(frozen=True, repr=False)
class RegimeComponent(Component):
    """A model with a hidden chain. Each subclass has the fields ``regimes`` and ``transition``.

    Parameters
    ----------
    initial_probabilities : sequence of float, optional
        The probability of each regime at the first date. By default it is the chain's ergodic
        law, which needs every regime to be reachable from every other.
    """

    initial_probabilities: Any = field(default=None, kw_only=True)

    default_name = "regime"

    if TYPE_CHECKING:
        fit = returning(RegimeFit, Component.fit)
        sample = returning(RegimePosterior, Component.sample)

    @property
    def _regimes(self) -> int:
        return int(vars(self)["regimes"])

    @property
    def _transition(self) -> Any:
        return vars(self)["transition"]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("regimes", whole_number(vars(self)["regimes"], "regimes", 2))
        require_few_histories(self._regimes, 2, "a model without regimes")
        axis = range(self._regimes)
        if self.initial_probabilities is not None:
            given = freeze(self.initial_probabilities, "initial_probabilities")
            is_fixed = kind_of(given) is ValueKind.FIXED
            first = as_array(given, [axis], "initial_probabilities") if is_fixed else np.zeros(1)
            if first.min() < 0 or abs(first.sum() - 1) > ROUNDING:
                raise ModelError(
                    f"initial_probabilities must be {len(axis)} numbers of at least 0 that sum to "
                    f"one, not {given!r}."
                )
            self._set("initial_probabilities", given)
        if kind_of(self._transition) is ValueKind.FIXED:
            matrix = as_array(self._transition, [axis, axis], "transition")
            if not TRANSITION.allows(np, matrix):
                raise ModelError(
                    f"transition must be {TRANSITION.requirement}, not {self._transition!r}. Row "
                    "i holds the chances of moving from regime i."
                )
            if self.initial_probabilities is None and long_run(matrix).min() < 1e-200:
                raise ModelError(
                    "With this transition some regime cannot be reached from another, so the chain "
                    "has no ergodic law over all the regimes to start from. Give "
                    "initial_probabilities."
                )

    def _has_interchangeable_regimes(self, switching: Sequence[SwitchingParameter]) -> bool:
        axis = range(self._regimes)
        identity = np.eye(self._regimes, dtype=bool)
        groups = []
        if self.initial_probabilities is not None:
            groups.append(as_array(self.initial_probabilities, [axis], "initial_probabilities"))
        if kind_of(self._transition) is ValueKind.FIXED:
            matrix = as_array(self._transition, [axis, axis], "transition")
            groups += [matrix[identity], matrix[~identity]]
        if any(parameter.tells_regimes_apart for parameter in switching):
            return False
        return all(np.ptp(group) < 1e-12 for group in groups)

    def _declare(
        self, block: RegimeBlock, singles: Sequence[ModelParameter], switching: Mapping[str, Any]
    ) -> dict[str, ModelParameter]:
        """Add the chain and the parameters. Those named in ``switching`` differ by regime."""
        regimes = self._regimes
        found = {single.name: single for single in singles}
        own = [SwitchingParameter.of(found[key], switching[key], regimes) for key in switching]
        free = [i for i, parameter in enumerate(own) if parameter.kind is not ValueKind.FIXED]
        block.leading = None
        if free and self._has_interchangeable_regimes(own):
            first = own[free[0]]
            block.leading = first.with_order(first.kind is ValueKind.DEFAULT)
            own[free[0]] = block.leading
        found |= {parameter.name: parameter for parameter in own}
        block.regimes = regimes
        block.switching = own
        block.parameters = list(found.values())
        block.transition = block.parameter(
            f"{block.context.name}_transition",
            self._transition,
            TRANSITION,
            lambda _: transition_guess(regimes),
            {"regime": range(regimes), "next_regime": range(regimes)},
        )
        return found

    def _feed_chain(self, block: RegimeBlock) -> None:
        """Call it last: the kernels look for the chain at the end of the entries."""
        regimes = self._regimes
        block.feed("transition", Term(_normalised, [block.transition], (regimes, regimes)))
        if self.initial_probabilities is None:
            block.feed("initial", Term(partial(_ergodic, regimes), [block.transition], (regimes,)))
        else:
            first = as_array(self.initial_probabilities, [range(regimes)], "initial_probabilities")
            block.feed("initial", Term(lambda xp: first / first.sum(), [], (regimes,)))
