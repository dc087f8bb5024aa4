"""What the regime-switching components share: the chain, and the order of the regimes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_ss.aliases import returning
from bayes_ss.components.base import Component, labels_from
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.chain import long_run
from bayes_ss.families.regimes.domains import ROUNDING, TRANSITION
from bayes_ss.families.regimes.parameters import SwitchingParameter
from bayes_ss.families.regimes.results import RegimeFit, RegimePosterior
from bayes_ss.families.regimes.transitions import LogisticTransitions, Transitions
from bayes_ss.system.domains import REAL
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ValueKind, as_array, freeze, kind_of

CHAIN_DOMAINS = {"transition": TRANSITION, "transition_coefficients": REAL}
_MOST_HISTORIES = 4096  # time and memory grow in proportion


def require_few_histories(regimes: int, length: int, remedy: str) -> None:
    if length * np.log(regimes) > np.log(_MOST_HISTORIES + 0.5):
        raise ModelError(
            f"The filter would follow {regimes}^{length} histories of regimes, and the limit is "
            f"{_MOST_HISTORIES}. Use fewer regimes, or " + remedy + "."
        )


@dataclass(frozen=True, repr=False)
class RegimeComponent(Component):
    """A model with a hidden chain. Each subclass has the fields ``regimes`` and ``transition``.

    Parameters
    ----------
    initial_probabilities : sequence of float, optional
        The probability of each regime at the first date. By default it is the chain's ergodic
        law, which needs every regime to be reachable from every other.
    transition_columns : label or sequence of labels, optional
        Columns of ``X`` on which the transition probabilities depend, as in Filardo (1994). The
        row of a date sets the move into that date, so lag a leading indicator yourself.
    transition_coefficients : array, prior or PyMC expression, optional
        They take the place of ``transition``. A row for each move (0 to 1, 0 to 2, ..., 1 to 0,
        ...) gives its log odds against staying: a constant, and then a slope on each of
        ``transition_columns``. By default they are estimated.
    """

    initial_probabilities: Any = field(default=None, kw_only=True)
    transition_columns: Sequence[Hashable] | None = field(default=None, kw_only=True)
    transition_coefficients: Any = field(default=None, kw_only=True)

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
        self._check_transition_arguments()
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

    @property
    def _own_columns(self) -> Sequence[Hashable]:
        return self.transition_columns or ()

    def _check_transition_arguments(self) -> None:
        self._set("transition_columns", labels_from(self.transition_columns, "transition_columns"))
        if self.transition_columns and self._transition is not None:
            raise ModelError(
                "With transition_columns there is no one transition matrix. Give "
                "transition_coefficients in place of transition."
            )
        if not self.transition_columns and self.transition_coefficients is not None:
            raise ModelError(
                "transition_coefficients need transition_columns: the columns of X that they "
                "multiply."
            )

    def _transitions(self, block: RegimeBlock) -> Transitions:
        if not self.transition_columns:
            return Transitions(block, self._regimes, self._transition)
        given = self.transition_coefficients
        return LogisticTransitions(block, self._regimes, given, self.transition_columns)

    def _starts_in_any_regime_alike(self) -> bool:
        if self.initial_probabilities is None:
            return True
        axes = [range(self._regimes)]
        return np.ptp(as_array(self.initial_probabilities, axes, "initial_probabilities")) < 1e-12

    def _declare(
        self, block: RegimeBlock, singles: Sequence[ModelParameter], switching: Mapping[str, Any]
    ) -> dict[str, ModelParameter]:
        """Add the chain and the parameters. Those named in ``switching`` differ by regime."""
        regimes = self._regimes
        found = {single.name: single for single in singles}
        own = [SwitchingParameter.of(found[key], switching[key], regimes) for key in switching]
        free = [i for i, parameter in enumerate(own) if parameter.kind is not ValueKind.FIXED]
        block.transitions = self._transitions(block)
        are_named = block.transitions.tells_regimes_apart or any(p.tells_regimes_apart for p in own)
        block.leading = None
        if free and not are_named and self._starts_in_any_regime_alike():
            first = own[free[0]]
            block.leading = first.with_order(first.kind is ValueKind.DEFAULT)
            own[free[0]] = block.leading
        found |= {parameter.name: parameter for parameter in own}
        block.regimes = regimes
        block.switching = own
        block.parameters = [*found.values(), block.transitions.parameter]
        return found

    def _feed_chain(self, block: RegimeBlock) -> None:
        """Call it last: the kernels look for the chain at the end of the entries."""
        regimes = self._regimes
        block.feed("transition", block.transitions.term)
        if self.initial_probabilities is None:
            block.feed("initial", block.transitions.ergodic_term)
        else:
            first = as_array(self.initial_probabilities, [range(regimes)], "initial_probabilities")
            block.feed("initial", Term(lambda xp: first / first.sum(), [], (regimes,)))
