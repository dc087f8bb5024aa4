"""The scaffold of this package's PyMC random variables.

PyMC wants of each a graph that draws it, a way to rebuild that for another size, and entries in
its tables of log densities and support points. A subclass of ``ScaffoldRV`` states only what is
its own, and is made by ``rv_op(*parameters, options=...)``. ``bayes.started`` is the shortest
example.
"""

from collections.abc import Hashable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorType, TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from bayes_ss.bayes.ops import core_axes
from bayes_ss.errors import DataError
from bayes_ss.system.what_if import wrong_length

OptionsType = TypeVar("OptionsType", bound=Hashable)
Batch = tuple[TensorVariable, ...]  # the lengths of the leading axes

SERIES_PRINT_NAME = ("StateSpace", "\\operatorname{StateSpace}")


class ScaffoldRV(SymbolicRandomVariable, Generic[OptionsType]):
    """A random variable of tensor ``parameters``, and of ``options`` that are not tensors.

    Each parameter may have leading axes beyond those of its signature, and they broadcast.
    """

    def __init__(self, *arguments: Any, options: OptionsType, **keywords: Any) -> None:
        self.options = options
        parameters, value = self.core_signature(options).split("->")
        self.extended_signature = f"[rng],[size],{parameters}->[rng],{value}"
        super().__init__(*arguments, **keywords)

    @staticmethod
    def core_signature(options: OptionsType) -> str:
        """The axes of the parameters and of one value, such as ``(e),(n,p)->(n)``."""
        raise NotImplementedError

    @staticmethod
    def draw(
        options: OptionsType, rng: Variable, batch: Batch, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        """The next generator, and a value for each element of the batch. See ``compat.draw``."""
        raise NotImplementedError

    def log_density(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """One for each element of the batch. A variable that is only drawn needs none."""
        raise NotImplementedError(f"{self.name} can be drawn, but has no log density.")

    def support_point(self, *parameters: TensorVariable) -> TensorVariable:
        """A central value, at which chains start. It is broadcast to the variable's shape."""
        raise NotImplementedError(f"{self.name} can be drawn, but has no starting value.")

    @classmethod
    def rv_op(
        cls, *parameters: Any, options: OptionsType, size: Any = None, rng: Variable | None = None
    ) -> TensorVariable:
        """A new variable, which is in no model yet."""
        size = normalize_size_param(size)
        outer = [normalize_rng_param(rng), size, *map(pt.as_tensor, parameters)]
        inner = [variable.type() for variable in outer]
        inner_rng, inner_size, *inner_parameters = inner
        if rv_size_is_none(size):
            batch = _batch_of(inner_parameters, cls.core_signature(options))
        else:
            batch = tuple(inner_size[i] for i in range(size.type.shape[0]))
        outputs = cls.draw(options, inner_rng, batch, *inner_parameters)
        return cls(inputs=inner, outputs=list(outputs), options=options)(*outer)

    def rebuild_rv(self, *parameters: Any, **keywords: Any) -> TensorVariable:
        return self.rv_op(*parameters, options=self.options, **keywords)

    def __eq__(self, other: Any) -> bool:
        """PyTensor compares only the graphs that draw, and an option may change the density."""
        return super().__eq__(other) is True and self.options == other.options

    def __hash__(self) -> int:
        return super().__hash__()


class SeriesType(TensorType):
    """Equal to the plain type that it is made from. It tells ``pm.observe`` why data do not fit."""

    def __init__(self, plain: TensorType, data_shape: tuple[int, ...]) -> None:
        super().__init__(plain.dtype, plain.shape)
        self._plain = plain
        self._data_shape = data_shape

    def filter_variable(self, other: Any, allow_convert: bool = True) -> TensorVariable:
        if not isinstance(other, Variable) and np.shape(other) != self._data_shape:
            raise DataError(wrong_length(self._data_shape, f"the shape {np.shape(other)}"))
        return self._plain.filter_variable(other, allow_convert)

    def clone(self, *arguments: Any, **keywords: Any) -> TensorType:
        return self._plain.clone(*arguments, **keywords)

    def is_super(self, other: Any) -> bool:
        return bool(self._plain.is_super(other))

    def __eq__(self, other: object) -> bool:
        return bool(self._plain == (other._plain if isinstance(other, SeriesType) else other))

    def __hash__(self) -> int:
        return hash(self._plain)


def _batch_of(parameters: Sequence[TensorVariable], signature: str) -> Batch:
    """The parameters' leading axes, broadcast together."""
    axes = core_axes(signature.partition("->")[0])
    leading = [
        parameter.sum(axis=tuple(range(-len(own), 0))) if own else parameter
        for parameter, own in zip(parameters, axes, strict=True)
    ]
    return tuple(pt.broadcast_shape(*leading))


@_logprob.register(ScaffoldRV)
def _log_density(
    op: ScaffoldRV[Any], values: Any, rng: Variable, size: Variable, *parameters: Any, **_: Any
) -> TensorVariable:
    return op.log_density(values[0], *parameters)


@_support_point.register(ScaffoldRV)
def _central_value(
    op: ScaffoldRV[Any], rv: TensorVariable, rng: Variable, size: Variable, *parameters: Any
) -> TensorVariable:
    return pt.full_like(rv, op.support_point(*parameters))
