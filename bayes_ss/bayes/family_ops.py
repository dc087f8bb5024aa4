"""The law of a series under any other family, as a PyMC distribution.

Its Ops hold the problem and call its compiled kernels through Python.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.utils import normalize_size_param

from bayes_ss.aliases import Array
from bayes_ss.bayes.compat import PortableOp, draw
from bayes_ss.errors import DataError
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.problem import Problem


class _FamilyOp(PortableOp):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def do_constant_folding(self, *arguments: Any) -> bool:
        return False


class FamilyLogLikelihood(_FamilyOp):
    """``(entries, y)`` to the log-likelihood and its gradient for the entries."""

    gufunc_signature = "(e),(n,p)->(),(e)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.cast(value, "float64") for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type()])

    def _evaluate(self, entries: Array, y: Array) -> tuple[float, Array]:
        problem = self.problem
        if not np.array_equal(problem.sample.values, y, equal_nan=True):  # as after pm.observe
            try:
                problem = problem.rebound(replace(problem.sample, values=y.copy()))
                problem.require_identified()
            except DataError:
                return -np.inf, np.zeros(len(entries))
            self.problem = problem
        value, _, gradient = problem.evaluate(np.array(entries), GRADIENT)
        return value + problem.log_jacobian, gradient

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        for output, result in zip(outputs, self._evaluate(*inputs), strict=True):
            output[0] = np.array(result, float)

    def output_shapes(self, shapes: Any) -> Any:
        return [(), shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        reason = "This likelihood has first derivatives only, for its parameters."
        refused = [grad_not_implemented(self, i, inputs[i], reason) for i in (0, 1)]
        if isinstance(cotangents[1].type, DisconnectedType):
            return [cotangents[0] * outputs[1], refused[1]]
        return refused


class FamilySimulation(_FamilyOp):
    """``(entries, y, seed)`` to new data of the shape of ``y``, for a seed between 0 and 1."""

    gufunc_signature = "(e),(n,p),()->(n,p)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.cast(value, "float64") for value in inputs]
        return Apply(self, tensors, [tensors[1].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        rng = np.random.default_rng(int(inputs[2] * 2**53))
        data = self.problem.simulate(np.array(inputs[0]), rng, {})
        outputs[0][0] = np.exp(data) if self.problem.sample.transform == "log" else data

    def output_shapes(self, shapes: Any) -> Any:
        return [shapes[1]]


@numba_funcify.register(_FamilyOp)
def _through_python(op: Any, node: Any = None, **kwargs: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of object mode, which is meant
        return generate_fallback_impl(op, node, **kwargs)


class FamilyRV(SymbolicRandomVariable):
    """Its parameters are the entries, and data that give the shape and a central value."""

    name = "state_space"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")

    def __init__(self, *args: Any, problem: Problem, **kwargs: Any) -> None:
        self.problem, self.single = problem, len(problem.sample.series) == 1
        self.logged = problem.sample.transform == "log"
        self.likelihood = Blockwise(FamilyLogLikelihood(problem))
        self.extended_signature = f"[rng],[size],(e),(n,p)->[rng],({'n' if self.single else 'n,p'})"
        super().__init__(*args, **kwargs)

    @classmethod
    def rv_op(cls, *params: Any, problem: Problem, size: Any = None, rng: Any = None) -> Any:
        outer = [normalize_rng_param(rng), normalize_size_param(size), *map(pt.as_tensor, params)]
        rng, size, entries, y = inner = [variable.type() for variable in outer]
        if rv_size_is_none(outer[1]):
            batch = pt.broadcast_shape(entries.sum(axis=-1), y[..., 0, 0])
        else:
            batch = tuple(size[i] for i in range(size.type.shape[0]))
        following, seed = draw(pt.random.uniform, size=batch, rng=rng)
        data = Blockwise(FamilySimulation(problem))(entries, y, seed)
        outputs = [following, data[..., 0] if len(problem.sample.series) == 1 else data]
        return cls(inputs=inner, outputs=outputs, problem=problem)(*outer)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        return self.rv_op(*args, problem=self.problem, **kwargs)


@_logprob.register(FamilyRV)
def _log_density(
    op: FamilyRV, values: Any, rng: Any, size: Any, *params: Any, **kwargs: Any
) -> Any:
    return op.likelihood(params[0], values[0][..., None] if op.single else values[0])[0]


@_support_point.register(FamilyRV)
def _central_value(op: FamilyRV, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    return pt.full_like(rv, params[1][..., 0] if op.single else params[1])
