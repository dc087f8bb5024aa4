"""The coordinates in which NUTS moves through the default priors."""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_ss.system.parameters import SOFTPLUS_SHARE


class ScaledSoftplus(Transform):
    """Logarithmic near zero and linear above a share of the prior's scale.

    A sigma that may be zero has, as a logarithm, a long flat tail on one side and a wall on the
    other, which makes NUTS slow and divergent. This keeps the tail and removes the wall.
    """

    name = "softplus"

    def backward(self, value: Any, *inputs: Any) -> Any:
        return SOFTPLUS_SHARE * inputs[-1] * pt.softplus(value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        ratio = value / (SOFTPLUS_SHARE * inputs[-1])
        return ratio + pt.log1mexp(-ratio)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(SOFTPLUS_SHARE * inputs[-1]) - pt.softplus(-value)


SOFTPLUS = ScaledSoftplus()
