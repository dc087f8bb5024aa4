"""A beta or normal prior whose chains begin at a chosen point, and close to it.

Where the likelihood has separate modes, a chain stays in the one that it starts in. PyMC's own
``initval`` does not serve: samplers still add a jitter of one unit, and model transformations
such as ``pm.do`` refuse it. So the start is the support point, and the unit is made small.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayes_ss.bayes import compat
from bayes_ss.bayes.distribution import Batch, ScaffoldRV
from bayes_ss.bayes.transforms import TRANSFORMS
from bayes_ss.system.prior_families import PriorFamily


class StartedRV(ScaffoldRV[str]):
    """Its option is the family's name, and its parameters are two arguments and the start."""

    name = "started"

    def __init__(self, *arguments: Any, options: str, **keywords: Any) -> None:
        self._print_name = (options, f"\\operatorname{{{options}}}")
        super().__init__(*arguments, options=options, **keywords)

    @staticmethod
    def core_signature(options: str) -> str:
        return "(),(),()->()"

    @staticmethod
    def draw(
        options: str, rng: Variable, batch: Batch, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        *arguments, _start = parameters
        return compat.draw(getattr(pt.random, options.lower()), *arguments, size=batch, rng=rng)

    def log_density(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        *arguments, _start = parameters
        return getattr(pm, self.options).logp(value, *arguments)

    def support_point(self, *parameters: TensorVariable) -> TensorVariable:
        *_, start = parameters
        return start


def started(
    name: str, prior: PriorFamily, start: TensorVariable, dims: tuple[str, ...] | None
) -> TensorVariable:
    """Add the variable to the current model. The prior's arguments are PyTensor variables."""
    assert prior.started_transform is not None
    variable = StartedRV.rv_op(*prior.keywords().values(), start, options=prior.name)
    transform = TRANSFORMS[prior.started_transform]
    return pm.modelcontext(None).register_rv(variable, name, dims=dims, default_transform=transform)
