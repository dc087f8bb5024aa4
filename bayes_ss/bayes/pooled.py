"""Many series of unequal length in one PyMC model, through one Op."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.replace import vectorize_graph
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_ss.aliases import Array
from bayes_ss.bayes.compat import PortableOp
from bayes_ss.bayes.ops import CACHE_KEY
from bayes_ss.bayes.priors import check_given
from bayes_ss.bayes.variables import Variables
from bayes_ss.compiled.jit import integer, kernel
from bayes_ss.errors import DataError, ModelError
from bayes_ss.kalman.likelihood import GRADIENT, LOG_LIKELIHOOD, call_likelihood
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import Guess, ModelParameter, Prior
from bayes_ss.system.values import ValueKind, without_variance


@kernel
def _each_likelihood(
    entries: Array, y: Array, reals: Array, integers: Array, ends: Array
) -> tuple[Array, Array]:
    count, size = entries.shape
    values, gradient = np.empty(count), np.empty((count, size))
    for g in range(count):
        (a, b, c), (d, e, f) = ends[g], ends[g + 1]
        out = call_likelihood(entries[g], y[a:d], reals[b:e], integers[c:f], integer(GRADIENT))
        values[g] = out[0]
        for j in range(size):
            gradient[g, j] = out[2 + j]
    return values, gradient


class BatchedLogLikelihood(PortableOp):
    """A row of entries for each series to each one's log-likelihood and gradient.

    Data and packed systems lie end to end, so no series is padded to the length of another.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        LOG_LIKELIHOOD.link()
        outputs[0][0], outputs[1][0] = _each_likelihood(*map(np.ascontiguousarray, inputs))

    def output_shapes(self, shapes: Any) -> Any:
        return [shapes[0][:1], shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        constant = [
            grad_undefined(self, i, inputs[i], "The data are constant.") for i in range(1, 5)
        ]
        return [cotangents[0][:, None] * outputs[1], *constant]


@register_funcify_and_cache_key(BatchedLogLikelihood)
def _compile(op: Any, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    LOG_LIKELIHOOD.link()

    @numba_njit
    def batched(entries: Any, y: Any, reals: Any, integers: Any, ends: Any) -> Any:
        return _each_likelihood(
            entries.copy(),
            np.ascontiguousarray(y),
            np.ascontiguousarray(reals),
            np.ascontiguousarray(integers),
            np.ascontiguousarray(ends),
        )

    return batched, f"batched{CACHE_KEY}"


@dataclass(frozen=True, eq=False)
class PooledRecord:
    model: Any
    problems: Mapping[Hashable, LinearProblem]
    names: dict[str, str]
    own: set[str]  # the parameters that have a value for each series
    priors: dict[str, list[str]]

    def __deepcopy__(self, memo: Any) -> "PooledRecord":
        return self

    def __reduce__(self) -> Any:
        return type(None), ()


def _guesses(problems: Mapping[Hashable, LinearProblem], name: str) -> list[Guess]:
    """From every series that is long enough to have a scale, the longest first."""
    found = []
    for problem in sorted(problems.values(), key=lambda problem: -problem.usable.sum()):
        try:
            found.append(problem.guesses[name])
        except DataError:
            continue
    if not found:
        raise DataError(f"Every series is too short or too regular to scale the prior of {name}.")
    return found


def _log_normal(
    variables: Variables, parameter: ModelParameter, guesses: list[Guess], dims: Any, centered: bool
) -> Any:
    """Each series' sigma is log-normal around a typical value that they all inform."""
    sizes = np.log(
        [np.broadcast_to(np.ravel(guess.unit), len(parameter.varying)) for guess in guesses]
    )
    centre, spread = (
        np.reshape(v, parameter.shape)
        for v in (sizes.mean(axis=0) + np.log(0.4), np.sqrt(0.5 + sizes.var(axis=0)))
    )
    name, inner = variables.unused(parameter.name), dims[1:] or None
    typical = pm.LogNormal(f"{name}_typical", centre, 1.0, dims=inner)
    scatter = pm.HalfNormal(f"{name}_spread", spread, dims=inner)
    if centered:
        return pm.LogNormal(name, pt.log(typical), scatter, dims=dims)
    return pm.Deterministic(
        name, typical * pt.exp(scatter * pm.Normal(f"{name}_offset", dims=dims)), dims=dims
    )


def _shared_guess(guesses: list[Guess]) -> Guess:
    prior = guesses[0].prior
    arguments = {
        key: np.median([guess.prior.arguments[key] for guess in guesses], axis=0)
        for key in prior.arguments
    }
    return replace(guesses[0], prior=Prior(prior.family, arguments, prior.text))


def observe_pooled(
    components: Any,
    problems: Mapping[Hashable, LinearProblem],
    name: str,
    shared: set[str],
    centered: bool,
) -> Any:
    """``shared`` names default sigmas that are themselves common to the series."""
    variables, first, keys = Variables(name), next(iter(problems.values())), list(problems)
    model, plans = variables.model, {}
    if model.name_for(name) in model.named_vars:
        raise ModelError(f"The PyMC model already has a variable '{name}'. Use another name.")
    for parameter in first.free:
        given = without_variance(parameter.given)
        if parameter.kind is ValueKind.DEFAULT:
            own = parameter.is_scale and parameter.name not in shared
        else:
            own = (parameter.kind is ValueKind.PRIOR and parameter.name not in shared) or getattr(
                given, "ndim", 0
            ) > len(parameter.shape)
        if own and not parameter.domain.is_elementwise and parameter.kind is not ValueKind.DEFAULT:
            raise ModelError(
                f"{parameter.name} must be shared by the series. Give it one PyMC variable, or "
                "None."
            )
        plans[parameter] = (
            replace(parameter, axes={"series": keys, **parameter.axes}) if own else parameter
        )
        if parameter.kind is not ValueKind.DEFAULT:
            check_given(plans[parameter], model)

    values = {}
    for parameter, planned in plans.items():
        if parameter.kind is not ValueKind.DEFAULT:
            values[parameter.name] = variables.given(planned)
        elif planned is parameter:
            values[parameter.name] = variables.default(
                parameter, _shared_guess(_guesses(problems, parameter.name)), None
            )
        else:
            dims = tuple(variables.dimension(*axis) for axis in planned.axes.items())
            values[parameter.name] = _log_normal(
                variables, parameter, _guesses(problems, parameter.name), dims, centered
            )
            variables.names[parameter.name] = values[parameter.name].name
            variables.priors[parameter.name] = ["pooled log-normal"] * len(parameter.varying)

    # The graph is built for one series and then given a leading axis, so its size never grows.
    one = {p.name: pt.tensor(shape=p.shape, dtype="float64") for p in first.free}
    entries = variables.entries(first.stack, one)
    if one:
        # Shared values get the axis too: PyTensor 2 cannot compile a join of the two kinds.
        batched = {
            one[p.name]: pt.broadcast_to(values[p.name], (len(keys), *p.shape)) for p in first.free
        }
        entries = vectorize_graph(entries, batched)
    parts = [(problem.y, *problem.packed) for problem in problems.values()]
    ends = np.cumsum([[0, 0, 0]] + [list(map(len, part)) for part in parts], axis=0, dtype=np.int64)
    inputs = [
        variables.data(array) for array in (*map(np.concatenate, zip(*parts, strict=True)), ends)
    ]
    each = BatchedLogLikelihood()(pt.broadcast_to(entries, (len(keys), first.stack.size)), *inputs)[
        0
    ]
    jacobians = variables.data([problem.log_jacobian for problem in problems.values()])
    potential = pm.Potential(name, each + jacobians)
    own_names = {p.name for p, planned in plans.items() if planned is not p}
    priors = {p.name: variables.priors[p.name][: len(p.varying)] for p in first.free}
    potential.tag.bayes_ss = PooledRecord(components, problems, variables.names, own_names, priors)
    return potential
