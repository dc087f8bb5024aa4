"""The coordinates in which NUTS moves through the default priors.

Each method is also given the inputs of the random variable, which end with its arguments. Those
are float64, and a value must keep its own type, which under PyTensor's ``floatX`` may be float32.
"""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_ss.system.prior_families import FINE_UNIT, SOFTPLUS_SHARE


class ScaledSoftplus(Transform):
    """Logarithmic near zero and linear above a share of the prior's scale.

    A sigma that may be zero has, as a logarithm, a long flat tail on one side and a wall on the
    other, which makes NUTS slow and divergent. This keeps the tail and removes the wall.
    """

    name = "softplus"

    def backward(self, value: Any, *inputs: Any) -> Any:
        return (SOFTPLUS_SHARE * inputs[-1] * pt.softplus(value)).astype(value.dtype)

    def forward(self, value: Any, *inputs: Any) -> Any:
        ratio = value / (SOFTPLUS_SHARE * inputs[-1])
        return (ratio + pt.log1mexp(-ratio)).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(SOFTPLUS_SHARE * inputs[-1]) - pt.softplus(-value)


class FineLogOdds(Transform):
    """Log-odds in a small unit, for a started beta."""

    name = "finelogodds"

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.sigmoid(FINE_UNIT * value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value / (1 - value)) / FINE_UNIT

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(FINE_UNIT) - pt.softplus(FINE_UNIT * value) - pt.softplus(-FINE_UNIT * value)


class FineLinear(Transform):
    """A small share of the standard deviation as the unit, for a started normal."""

    name = "fine"

    @staticmethod
    def _unit(inputs: tuple[Any, ...]) -> Any:
        *_, sigma, _start = inputs
        return FINE_UNIT * sigma

    def backward(self, value: Any, *inputs: Any) -> Any:
        return (self._unit(inputs) * value).astype(value.dtype)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value / self._unit(inputs)).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, pt.log(self._unit(inputs)))


# By the names that the table of priors uses.
TRANSFORMS = {kind.name: kind() for kind in (ScaledSoftplus, FineLogOdds, FineLinear)}
