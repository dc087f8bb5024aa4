"""Put a model's path into the current PyMC model, as a function of variables that are sampled.

Its arrays are constants. Posterior predictive sampling would take shared ones for changed data,
and draw again every variable that depends on the path.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes import compat
from bayes_ss.bayes.distribution import Batch, ScaffoldRV
from bayes_ss.bayes.observe import current_model
from bayes_ss.bayes.path_ops import PathFromNoise
from bayes_ss.bayes.priors import check_given
from bayes_ss.bayes.variables import Variables
from bayes_ss.compiled.switch import require_compiler
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import ModelError
from bayes_ss.system.explicit import ExplicitPath
from bayes_ss.system.readouts import Reporter
from bayes_ss.system.stack import Stack
from bayes_ss.system.values import ValueKind


class DiffuseRV(ScaffoldRV[None]):
    """A flat prior whose draws are its parameter.

    ``pm.Flat`` refuses to be drawn, so a model that held it would have no graph.
    """

    name = "diffuse"
    _print_name = ("Flat", "\\operatorname{Flat}")

    @staticmethod
    def core_signature(options: None) -> str:
        return "()->()"

    @staticmethod
    def draw(
        options: None, rng: Variable, batch: Batch, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        return compat.draw(pt.random.normal, *parameters, 0, size=batch, rng=rng)

    def log_density(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.zeros_like(value)

    def support_point(self, *parameters: TensorVariable) -> TensorVariable:
        return parameters[0]


class LinearCoordinates(Transform):
    """Samplers move through ``matrix @ value``. Its Jacobian is constant, so is left out."""

    name = "orthogonal"

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value, self.matrix.T).astype(value.dtype)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value, np.linalg.inv(self.matrix).T).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value)


def _vector(stack: Stack, letter: str, entries: TensorVariable) -> TensorVariable:
    """The system's ``b`` or ``s``."""
    constants, links = stack.assembled
    vector = pt.constant(constants[letter].ravel())
    for link in links:
        if link.matrix == letter:
            vector = pt.inc_subtensor(vector[link.row], link.weight * entries[link.source])
    return vector


class _PathVariables:
    """Making one adds the free variables. Its methods add what follows from them."""

    def __init__(self, path: ExplicitPath, name: str) -> None:
        self.path = path
        self.name = name
        self.problem = path.problem
        self.variables = Variables(name)
        self.entries = self.variables.entries(path.stack, self.variables.of(path.problem, {}))
        unknown_places = path.unknown_places()
        noise_places = path.noise_places()
        self.places = np.concatenate([unknown_places, noise_places])
        parts = [pt.zeros((0,), "float64")]
        if len(unknown_places):
            parts.append(self._unknowns())
        if len(noise_places):
            parts.append(pm.Normal(self.variables.unused(f"{name}_noise"), shape=len(noise_places)))
        self.noise = pt.concatenate(parts)

    def _unknowns(self) -> TensorVariable:
        labels = self.path.unknown_labels()
        return self.variables.model.register_rv(
            DiffuseRV.rv_op(np.zeros(len(labels)), options=None),
            self.variables.unused(f"{self.name}_diffuse"),
            dims=(self.variables.dimension(f"{self.name}_unknown", labels),),
            default_transform=LinearCoordinates(self.path.unknowns_to_units()),
        )

    def _readouts(self, reporter: Reporter) -> TensorVariable:
        steps = self.path.stack.steps
        blank = np.zeros((steps, reporter.count))
        readouts = PathFromNoise()(self.entries, self.noise, self.places, *reporter.pack(), blank)
        is_whole = np.array_equal(self.path.rows, np.arange(steps))
        return readouts if is_whole else readouts[self.path.rows]

    def _dated(
        self, name: str, values: TensorVariable, labels: Sequence[Hashable] | None
    ) -> TensorVariable:
        """From (steps, labels), or from one column if there are no labels."""
        sample = self.problem.sample
        time = self.variables.dimension("time", time_coordinate(sample.index[self.path.rows]))
        if labels is None:
            return pm.Deterministic(name, values[:, 0], dims=time)
        dimension = "series" if tuple(labels) == sample.series else f"{name}_label"
        return pm.Deterministic(
            name, values, dims=(time, self.variables.dimension(dimension, labels))
        )

    def add_total(self) -> TensorVariable:
        reporter = Reporter(self.problem)
        total = reporter.total()
        return self._dated(self.name, self._readouts(reporter), total.labels)

    def add_components(self) -> None:
        """They have an Op of their own, which the log density and its gradient do not need."""
        reporter = Reporter(self.problem)
        reporter.total()  # the first readouts take the errors
        outputs = reporter.outputs()
        readouts = self._readouts(reporter)
        for key, output in outputs.items():
            name = self.variables.unused(f"{self.name}_{key}")
            self._dated(name, readouts[:, output.rows], output.labels)

    def add_coefficients(self) -> None:
        """Under the names that ``Posterior.idata`` gives them."""
        stack = self.path.stack
        own = np.flatnonzero(self.places < len(stack.flat))
        standard = pt.zeros(stack.flat.shape, "float64")
        standard = pt.set_subtensor(standard[self.places[own]], self.noise[own])
        beta = _vector(stack, "b", self.entries) + _vector(stack, "s", self.entries) * standard
        several = len(self.problem.sample.series) > 1
        for block, place in zip(self.problem.blocks, stack.places, strict=True):
            if not block.coefficient_owners:
                continue
            keys = block.coefficients
            labels = [", ".join(map(str, key)) if several else str(key) for key in keys]
            pm.Deterministic(
                self.variables.unused(f"{block.context.name}_coefficients"),
                beta[place["coefficients"]],
                dims=self.variables.dimension(f"{block.context.name}_column", labels),
            )


def add_path(path: ExplicitPath, name: str, components: bool) -> TensorVariable:
    """Add the parameters, the noise and the path, and give the path."""
    require_compiler()
    model = current_model(None, "Call latent inside `with pm.Model():`.")
    # A refusal must leave the caller's model as it was.
    is_taken = model.name_for(name) in model.named_vars or name in model.coords
    if is_taken or name in ("time", "series", *path.problem.parameters):
        raise ModelError(f"The name '{name}' is in use in the PyMC model. Choose another.")
    for parameter in path.problem.free:
        if parameter.kind is not ValueKind.DEFAULT:
            check_given(parameter, model)
    variables = _PathVariables(path, name)
    total = variables.add_total()
    variables.add_coefficients()
    if components:
        variables.add_components()
    return total
