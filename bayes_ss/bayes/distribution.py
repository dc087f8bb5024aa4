"""The law of a whole series, with the states integrated out, as a PyMC distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from bayes_ss.bayes.compat import draw
from bayes_ss.bayes.ops import kalman_log_likelihood, kalman_simulation


class StateSpaceRV(SymbolicRandomVariable):
    """Its parameters are the Ops' inputs, the centre of the data and the size of the noise."""

    name = "state_space"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")

    def __init__(self, *args: Any, single: bool, logged: bool, **kwargs: Any) -> None:
        self.single, self.logged = single, logged
        self.extended_signature = (
            f"[rng],[size],(e),(n,p),(r),(i),(p),()->[rng],({'n' if single else 'n,p'})"
        )
        super().__init__(*args, **kwargs)

    @classmethod
    def rv_op(
        cls, *params: Any, single: bool, logged: bool, size: Any = None, rng: Any = None
    ) -> Any:
        outer = [normalize_rng_param(rng), normalize_size_param(size), *map(pt.as_tensor, params)]
        inner = [variable.type() for variable in outer]
        rng, size, entries, y, reals, integers, centre, noise_size = inner
        if rv_size_is_none(outer[1]):
            batch = pt.broadcast_shape(
                entries.sum(axis=-1), y[..., 0, 0], reals[..., 0], centre[..., 0]
            )
        else:
            batch = tuple(size[i] for i in range(size.type.shape[0]))
        following, noise = draw(pt.random.normal, size=(*batch, pt.max(noise_size)), rng=rng)
        data = kalman_simulation(entries, y, reals, integers, noise) + centre[..., None, :]
        data = pt.exp(data) if logged else data
        outputs = [following, data[..., 0] if single else data]
        return cls(inputs=inner, outputs=outputs, single=single, logged=logged)(*outer)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        return self.rv_op(*args, single=self.single, logged=self.logged, **kwargs)


@_logprob.register(StateSpaceRV)
def _log_density(
    op: StateSpaceRV, values: Any, rng: Any, size: Any, *params: Any, **kwargs: Any
) -> Any:
    entries, _, reals, integers, centre, _ = params
    y, log_jacobian = values[0][..., None] if op.single else values[0], 0.0
    if op.logged:
        log_jacobian = -pt.log(pt.switch(y > 0, y, 1.0)).sum(axis=(-2, -1))
        y = pt.switch(y <= 0, -np.inf, pt.log(y))  # NaN would pass for a missing value
    return (
        kalman_log_likelihood(entries, y - centre[..., None, :], reals, integers)[0] + log_jacobian
    )


@_support_point.register(StateSpaceRV)
def _central_value(op: StateSpaceRV, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    centre = pt.exp(params[4]) if op.logged else params[4]
    return pt.full_like(rv, centre if op.single else centre[..., None, :])
