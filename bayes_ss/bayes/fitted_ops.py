"""How a predictive draw learns the inputs that were fitted, after the model's have changed.

PyMC takes a deterministic from the trace only if nothing that it depends on has changed. So the
deterministic that keeps the fitted values, a ``FittedValues``, depends on nothing. The values pass
through a ``Marked`` elsewhere in the model, and a rewrite joins the two when PyMC compiles the
function that fills the trace. Without a trace the deterministic is NaN: nothing has been fitted.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable, optdb
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from bayes_ss.aliases import Array
from bayes_ss.bayes import compat
from bayes_ss.bayes.compat import PortableOp
from bayes_ss.bayes.distribution import SERIES_PRINT_NAME, Batch, ScaffoldRV
from bayes_ss.bayes.ops import PythonOp
from bayes_ss.bayes.variables import random_ancestors
from bayes_ss.errors import ModelError, warn

ALL_VALUES = "/values"  # the mark of a series' values, end to end

# From the fitted values and the current ones, each end to end, to an array of (steps, columns).
DrawFunction = Callable[[Array, Array, np.random.Generator], Array]


class Marked(PortableOp):
    """The identity. It lets a variable be found again in the copy that ``pm.do`` makes.

    ``is_unrecorded`` says that it was random, and that no trace keeps its fitted value.
    """

    __props__ = ("series", "part", "is_unrecorded")

    def __init__(self, series: str, part: str, is_unrecorded: bool = False) -> None:
        self.series = series
        self.part = part
        self.is_unrecorded = is_unrecorded

    def make_node(self, value: TensorVariable) -> Apply:
        return Apply(self, [value], [value.type()])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = inputs[0].copy()

    def output_shapes(self, shapes: Any) -> Any:
        return shapes

    def do_constant_folding(self, *arguments: Any) -> bool:
        return False


class FittedValues(PortableOp):
    """A series' values as they were fitted, end to end; NaN if those are not known."""

    __props__ = ("series", "size")

    def __init__(self, series: str, size: int) -> None:
        self.series = series
        self.size = size

    def make_node(self) -> Apply:
        return Apply(self, [], [pt.tensor(dtype="float64", shape=(self.size,))])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.full(self.size, np.nan)

    def output_shapes(self, shapes: Any) -> Any:
        return [(self.size,)]

    def do_constant_folding(self, *arguments: Any) -> bool:
        return False


def marked_in(variable: TensorVariable, series: str) -> dict[str, TensorVariable]:
    """What was marked for this series among a variable's ancestors, by part."""
    nodes = (found.owner for found in ancestors([variable]) if found.owner)
    marks = (node for node in nodes if isinstance(node.op, Marked) and node.op.series == series)
    return {node.op.part: node.inputs[0] for node in marks}


def _warn_if_set(node: Apply, from_trace: set[Variable]) -> None:
    (value,) = node.inputs
    if from_trace.isdisjoint(ancestors([value])) and not random_ancestors(value):
        warn(
            f"'{node.op.part}' has been set, and the states of '{node.op.series}' are inferred "
            "under its new value. If it was set after sampling and they are to stay as fitted, "
            "use Posterior.from_pymc."
        )


class JoinFittedValues(GraphRewriter):
    """Give each ``FittedValues`` its marked values, or NaN, and drop the marks."""

    def apply(self, fgraph: FunctionGraph) -> None:
        nodes = [node for node in fgraph.apply_nodes if isinstance(node.op, Marked | FittedValues)]
        if not nodes:
            return
        from_trace = {found for found in fgraph.inputs if not isinstance(found, SharedVariable)}
        marks = [node for node in nodes if isinstance(node.op, Marked)]
        sources = {node.op.series: node for node in marks if node.op.part == ALL_VALUES}
        for node in nodes:
            if isinstance(node.op, FittedValues):
                self._fill(fgraph, node, sources.get(node.op.series), bool(from_trace))
        for node in marks:
            if node.op.is_unrecorded:
                _warn_if_set(node, from_trace)
            fgraph.replace(node.outputs[0], node.inputs[0], reason="drop_mark")

    @staticmethod
    def _fill(fgraph: FunctionGraph, node: Apply, source: Apply | None, has_draws: bool) -> None:
        values = pt.constant(np.full(node.op.size, np.nan), dtype="float64")
        if has_draws and source is not None:
            values = source.outputs[0]
        elif has_draws:
            series = node.op.series
            warn(
                f"The trace will not tell which inputs of '{series}' were fitted, so the states "
                "would absorb a change by pm.set_data or pm.do. Sample this model, and keep "
                f"'{series}_fitted' and '{series}_checksum' in var_names."
            )
        fgraph.replace(node.outputs[0], values, reason="join_fitted_values")


if JoinFittedValues.__name__ not in optdb:  # as it is when this module is reloaded
    _TAGS = ("fast_run", "fast_compile", "minimum_compile")
    optdb.register(JoinFittedValues.__name__, JoinFittedValues(), *_TAGS, position=-1)


class ScenarioDraw(PythonOp):
    """One draw of the shape of ``like``, for a seed between 0 and 1."""

    gufunc_signature = "(f),(c),(n,p),()->(n,p)"

    def __init__(self, function: DrawFunction) -> None:
        self.function = function

    def compute(self, fitted: Array, current: Array, like: Array, seed: Array) -> list[Array]:
        return [self.function(fitted, current, np.random.default_rng(int(seed * 2**53)))]


class ScenarioForm(NamedTuple):
    operation: ScenarioDraw
    single: bool  # the variable is a vector
    plain: ScaffoldRV[Any] | None = None  # the same series' variable, which knows no scenario


def _scenario_draws(
    options: ScenarioForm, rng: Variable, batch: Batch, *parameters: TensorVariable
) -> tuple[Variable, TensorVariable]:
    next_rng, seed = compat.draw(pt.random.uniform, size=batch, rng=rng)
    draws = Blockwise(options.operation)(*parameters, seed)
    return next_rng, draws[..., 0] if options.single else draws


class SeriesWithInputsRV(ScaffoldRV[ScenarioForm]):
    """Its parameters are those of ``ScenarioDraw``, and then those of the plain variable."""

    name = "state_space"
    _print_name = SERIES_PRINT_NAME

    @staticmethod
    def core_signature(options: ScenarioForm) -> str:
        assert options.plain is not None
        return "(f),(f),(n,p)," + options.plain.core_signature(options.plain.options)

    @staticmethod
    def draw(
        options: ScenarioForm, rng: Variable, batch: Batch, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        plain = options.plain
        assert plain is not None
        rng, unfitted = plain.draw(plain.options, rng, batch, *parameters[3:])
        rng, fitted = _scenario_draws(options, rng, batch, *parameters[:3])
        return rng, pt.switch(pt.isnan(fitted), unfitted, fitted)

    def log_density(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        assert self.options.plain is not None
        return self.options.plain.log_density(value, *parameters[3:])

    def support_point(self, *parameters: TensorVariable) -> TensorVariable:
        assert self.options.plain is not None
        return self.options.plain.support_point(*parameters[3:])


class ConditionalRV(ScaffoldRV[ScenarioForm]):
    """A path given the data. Its parameters are those of ``ScenarioDraw``."""

    name = "conditional"
    _print_name = ("Conditional", "\\operatorname{Conditional}")

    @staticmethod
    def core_signature(options: ScenarioForm) -> str:
        return "(f),(c),(n,p)->" + ("(n)" if options.single else "(n,p)")

    @staticmethod
    def draw(
        options: ScenarioForm, rng: Variable, batch: Batch, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        return _scenario_draws(options, rng, batch, *parameters)

    def log_density(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        raise ModelError(
            "A variable from bs.conditional has no density, as it has seen the data. Add it "
            "after pm.sample, and draw it with pm.sample_posterior_predictive."
        )

    def support_point(self, *parameters: TensorVariable) -> TensorVariable:
        return pt.zeros(())
