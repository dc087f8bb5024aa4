"""The law of a whole series under a linear Gaussian model, with the states integrated out.

The packed system, ``reals`` and ``integers``, is an input like the data, so the Ops hold no model.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import optdb
from pytensor.graph import graph_inputs
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from bayes_ss.aliases import Array
from bayes_ss.bayes import compat
from bayes_ss.bayes.distribution import SERIES_PRINT_NAME, Batch, ScaffoldRV
from bayes_ss.bayes.ops import CompiledOp, LogDensityOp
from bayes_ss.compiled.jit import integer
from bayes_ss.kalman.likelihood import (
    ENTRIES_ONLY,
    GRADIENT,
    LANE_SOCKET,
    LOG_LIKELIHOOD,
    call_likelihood,
    log_likelihood,
)
from bayes_ss.kalman.packed import Packed
from bayes_ss.kalman.simulate import SIMULATE, call_simulate, simulate


class KalmanLogLikelihood(CompiledOp, LogDensityOp):
    """The log-likelihood, and its gradients for the entries and for ``y``."""

    gufunc_signature = "(e),(n,p),(r),(i)->(),(e),(n,p)"
    input_dtypes = {3: "int64"}
    why_no_gradient = "The packed system is constant."
    options: ClassVar[int] = GRADIENT

    def compute(
        self, entries: Array, y: Array, reals: Array, integers: Array
    ) -> tuple[float, Array, Array]:
        packed = Packed(reals, integers)
        value, _, for_entries, for_y = log_likelihood(packed, entries, y, self.options)
        return value, for_entries, for_y

    def for_numba(self) -> Callable[..., Any]:
        LOG_LIKELIHOOD.link()
        options = self.options

        def kalman_log_likelihood(entries: Array, y: Array, reals: Array, integers: Array) -> Any:
            out = call_likelihood(
                np.ascontiguousarray(entries),
                np.ascontiguousarray(y),
                np.ascontiguousarray(reals),
                np.ascontiguousarray(integers),
                integer(options),
            )
            split = 2 + len(entries)
            return out[:1].reshape(()), out[2:split], out[split:].reshape(y.shape)

        return kalman_log_likelihood


class KalmanEntriesGradient(KalmanLogLikelihood):
    """The same where nothing uses the gradient for ``y``, so that the vector filter may serve."""

    options = GRADIENT | ENTRIES_ONLY

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_another_process, (LANE_SOCKET.is_filled,)


def _in_another_process(had_vector_filter: bool) -> KalmanEntriesGradient:
    if had_vector_filter:
        from bayes_ss.kalman.lane_gradient import LANE_GRADIENT

        LANE_SOCKET.plug_in(LANE_GRADIENT)
    return KalmanEntriesGradient()


@node_rewriter([KalmanLogLikelihood])
def _drop_data_gradient(graph: FunctionGraph, node: Apply) -> list[Variable] | None:
    """JAX takes its gradient after the rewrites, so a graph with none must have fixed data."""
    _, for_entries, for_y = node.outputs
    if isinstance(node.op, KalmanEntriesGradient) or graph.clients[for_y]:
        return None
    sources = graph_inputs([node.inputs[1]])
    are_data_fixed = all(isinstance(source, Constant | SharedVariable) for source in sources)
    if graph.clients[for_entries] or are_data_fixed:
        return list(KalmanEntriesGradient()(*node.inputs))
    return None


if "bayes_ss_entries_gradient" not in optdb:  # as after a reload
    # PyTensor takes the Op out of its `Blockwise` at position 60.
    optdb.register(
        "bayes_ss_entries_gradient", in2out(_drop_data_gradient), "fast_run", position=61
    )


class KalmanSimulation(CompiledOp):
    """New data of the shape of ``y``, from standard normal noise."""

    gufunc_signature = "(e),(n,p),(r),(i),(z)->(n,p)"
    input_dtypes = {3: "int64"}

    def compute(
        self, entries: Array, y: Array, reals: Array, integers: Array, noise: Array
    ) -> list[Array]:
        return [simulate(Packed(reals, integers), entries, y, noise)]

    def for_numba(self) -> Callable[..., Any]:
        SIMULATE.link()

        def kalman_simulation(
            entries: Array, y: Array, reals: Array, integers: Array, noise: Array
        ) -> Array:
            return call_simulate(
                np.ascontiguousarray(entries),
                np.ascontiguousarray(y),
                np.ascontiguousarray(reals),
                np.ascontiguousarray(integers),
                np.ascontiguousarray(noise),
            )

        return kalman_simulation


# These broadcast over leading axes.
kalman_log_likelihood = Blockwise(KalmanLogLikelihood())
kalman_simulation = Blockwise(KalmanSimulation())


class SeriesForm(NamedTuple):
    """How the variable differs from the matrix that the filter takes."""

    single: bool  # it is a vector
    logged: bool  # the model is of its logarithm
    aggregated: tuple[bool, ...] = ()  # by series, if any: it is drawn only where it was observed


class StateSpaceRV(ScaffoldRV[SeriesForm]):
    """Its parameters are the likelihood's inputs, the data's centre and the size of the noise."""

    name = "state_space"
    _print_name = SERIES_PRINT_NAME

    @staticmethod
    def core_signature(options: SeriesForm) -> str:
        return "(e),(n,p),(r),(i),(p),()->" + ("(n)" if options.single else "(n,p)")

    @staticmethod
    def draw(
        options: SeriesForm, rng: Variable, batch: Batch, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        entries, y, reals, integers, centre, noise_size = parameters
        length = noise_size[(0,) * noise_size.ndim]  # a batch has only copies of it
        next_rng, noise = compat.draw(pt.random.normal, size=(*batch, length), rng=rng)
        noise = noise.astype("float64")  # whatever floatX is
        data = kalman_simulation(entries, y, reals, integers, noise) + centre[..., None, :]
        if options.logged:
            data = pt.exp(data)
        if options.aggregated:
            data = pt.switch(pt.isnan(y) & np.array(options.aggregated), np.nan, data)
        return next_rng, data[..., 0] if options.single else data

    def log_density(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        entries, _, reals, integers, centre, _ = parameters
        y = value[..., None] if self.options.single else value
        log_jacobian = 0.0
        if self.options.logged:
            log_jacobian = -pt.log(pt.switch(y > 0, y, 1.0)).sum(axis=(-2, -1))
            y = pt.switch(y <= 0, -np.inf, pt.log(y))  # NaN would pass for a missing value
        centred = y - centre[..., None, :]
        return kalman_log_likelihood(entries, centred, reals, integers)[0] + log_jacobian

    def support_point(self, *parameters: TensorVariable) -> TensorVariable:
        *_, centre, _noise_size = parameters
        if self.options.logged:
            centre = pt.exp(centre)
        return centre if self.options.single else centre[..., None, :]
