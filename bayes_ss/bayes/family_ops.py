"""The law of a series under any other family, as a PyMC distribution.

Its Ops hold the problem and call its compiled kernels through Python.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from bayes_ss.aliases import Array
from bayes_ss.bayes import compat
from bayes_ss.bayes.distribution import SERIES_PRINT_NAME, Batch, ScaffoldRV
from bayes_ss.bayes.ops import LogDensityOp, PythonOp
from bayes_ss.errors import DataError
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.problem import Problem


class FamilyLogLikelihood(PythonOp, LogDensityOp):
    """The log-likelihood, and its gradient for the entries."""

    gufunc_signature = "(e),(n,p)->(),(e)"
    why_first_order = "This likelihood has first derivatives only, for its parameters."
    why_no_gradient = why_first_order

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def compute(self, entries: Array, y: Array) -> tuple[float, Array]:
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


class FamilySimulation(PythonOp):
    """New data of the shape of ``y``, for a seed between 0 and 1."""

    gufunc_signature = "(e),(n,p),()->(n,p)"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def compute(self, entries: Array, y: Array, seed: Array) -> list[Array]:
        rng = np.random.default_rng(int(seed * 2**53))
        data = self.problem.simulate(np.array(entries), rng, {})
        return [np.exp(data) if self.problem.sample.transform == "log" else data]


def _is_single(problem: Problem) -> bool:
    return len(problem.sample.series) == 1


class FamilyRV(ScaffoldRV[Problem]):
    """Its parameters are the entries, and data that give the shape and a central value."""

    name = "state_space"
    _print_name = SERIES_PRINT_NAME

    def __init__(self, *arguments: Any, options: Problem, **keywords: Any) -> None:
        # One Op for every graph of this variable, so that PyTensor merges repeated calls.
        self.likelihood = Blockwise(FamilyLogLikelihood(options))
        super().__init__(*arguments, options=options, **keywords)

    @staticmethod
    def core_signature(options: Problem) -> str:
        return "(e),(n,p)->" + ("(n)" if _is_single(options) else "(n,p)")

    @staticmethod
    def draw(
        options: Problem, rng: Variable, batch: Batch, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        entries, y = parameters
        next_rng, seed = compat.draw(pt.random.uniform, size=batch, rng=rng)
        data = Blockwise(FamilySimulation(options))(entries, y, seed)
        return next_rng, data[..., 0] if _is_single(options) else data

    def log_density(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        entries, _ = parameters
        y = value[..., None] if _is_single(self.options) else value
        return self.likelihood(entries, y)[0]

    def support_point(self, *parameters: TensorVariable) -> TensorVariable:
        _, y = parameters
        return y[..., 0] if _is_single(self.options) else y
