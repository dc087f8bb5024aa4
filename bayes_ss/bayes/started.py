"""A beta or normal prior whose chains begin at a chosen point, and close to it.

Where the likelihood has separate modes, a chain stays in the one that it starts in. PyMC's own
``initval`` does not serve: samplers still add a jitter of one unit, and model transformations
such as ``pm.do`` refuse it. So the start is the support point, and the unit is made small.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from bayes_ss.bayes.compat import draw
from bayes_ss.bayes.transforms import TRANSFORMS
from bayes_ss.system.prior_families import PriorFamily


class StartedRV(SymbolicRandomVariable):
    name = "started"
    extended_signature = "[rng],[size],(),(),()->[rng],()"

    def __init__(self, *args: Any, family: str, **kwargs: Any) -> None:
        self.family = family
        self._print_name = (family, f"\\operatorname{{{family}}}")
        super().__init__(*args, **kwargs)

    @classmethod
    def rv_op(cls, *params: Any, family: str, size: Any = None, rng: Any = None) -> Any:
        outer = [normalize_rng_param(rng), normalize_size_param(size), *params]
        rng, size, first, second, _ = inner = [variable.type() for variable in outer]
        outputs = draw(getattr(pt.random, family.lower()), first, second, size=size, rng=rng)
        return cls(inputs=inner, outputs=list(outputs), family=family)(*outer)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        return self.rv_op(*args, family=self.family, **kwargs)


@_logprob.register(StartedRV)
def _log_density(
    op: StartedRV, values: Any, rng: Any, size: Any, *params: Any, **kwargs: Any
) -> Any:
    return getattr(pm, op.family).logp(values[0], *params[:2])


@_support_point.register(StartedRV)
def _start(op: StartedRV, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    return pt.full_like(rv, params[2])


def started(name: str, prior: PriorFamily, start: Any, dims: tuple[str, ...] | None) -> Any:
    """Add the variable to the current model. The prior's arguments are PyTensor variables."""
    assert prior.started_transform is not None
    variable = StartedRV.rv_op(*prior.keywords().values(), start, family=prior.name)
    transform = TRANSFORMS[prior.started_transform]
    return pm.modelcontext(None).register_rv(variable, name, dims=dims, default_transform=transform)
