"""What a regime-switching component declares about its chain and its parameters."""

from collections.abc import Hashable, Sequence

from bayes_ss.families.regimes.parameters import SwitchingParameter
from bayes_ss.families.regimes.transitions import Transitions
from bayes_ss.system.blocks import Block
from bayes_ss.system.parameters import ModelParameter


class RegimeBlock(Block):
    regimes: int
    transitions: Transitions
    switching: list[SwitchingParameter]
    leading: SwitchingParameter | None  # the one that orders the regimes, if any does
    # Coefficients that are parameters and not integrated out, with one regime's labels.
    declared_coefficients: list[tuple[ModelParameter, Sequence[Hashable]]]
