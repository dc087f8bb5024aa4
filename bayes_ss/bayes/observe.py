"""Put a problem into the current PyMC model."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes.distribution import SeriesType
from bayes_ss.bayes.family_ops import FamilyRV
from bayes_ss.bayes.fitted_ops import (
    ALL_VALUES,
    DrawFunction,
    FittedValues,
    Marked,
    ScenarioDraw,
    ScenarioForm,
    SeriesWithInputsRV,
)
from bayes_ss.bayes.inputs import dates_along
from bayes_ss.bayes.linear_ops import SeriesForm, StateSpaceRV
from bayes_ss.bayes.priors import check_given
from bayes_ss.bayes.records import SeriesRecord
from bayes_ss.bayes.resizing import fitted_rows, with_length
from bayes_ss.bayes.variables import Variables, random_ancestors
from bayes_ss.compiled.switch import require_compiler
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates, time_coordinate
from bayes_ss.errors import DataError, ModelError, listing, shown, warn
from bayes_ss.kalman.simulate import noise_size
from bayes_ss.pymc_priors import in_words
from bayes_ss.pymc_values import labelled_source
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import OWN_VARIABLE
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.scenario import parameters_of_the_mean
from bayes_ss.system.values import ValueKind
from bayes_ss.system.what_if import DATA, FlatValues, observed_values, wrong_length


def current_model(model: pm.Model | None, remedy: str) -> pm.Model:
    """The given model, or else that of the enclosing ``with`` block."""
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise ModelError(f"There is no PyMC model here. {remedy}")
    return model


def _distribution(
    problem: Problem, entries: TensorVariable, variables: Variables
) -> TensorVariable:
    sample = problem.sample
    if not isinstance(problem, LinearProblem):
        return FamilyRV.rv_op(entries, variables.data(sample.values), options=problem)
    aggregated = tuple(row in sample.weights for row in range(len(sample.series)))
    arrays = (problem.y, *problem.packed, problem.centring.series)
    return StateSpaceRV.rv_op(
        entries,
        *map(variables.data, arrays),
        noise_size(problem.y.shape, len(problem.stack.start), len(problem.stack.flat)),
        options=SeriesForm(
            single=len(sample.series) == 1,
            logged=sample.transform == "log",
            aggregated=aggregated if any(aggregated) else (),
        ),
    )


def require_unused(name: str, model: pm.Model) -> None:
    if model.name_for(name) in model.named_vars:
        raise ModelError(f"The PyMC model already has a variable '{name}'. Use another name.")


def _checked_model(problem: Problem, name: str) -> pm.Model:
    """Every refusal comes first, to leave the caller's model as it was."""
    require_compiler()  # PyTensor would wrap the kernels in plain Python
    model = current_model(None, "Call observe inside `with pm.Model():`.")
    require_unused(name, model)
    for parameter in problem.free:
        if parameter.kind is not ValueKind.DEFAULT:
            check_given(parameter, model)
    return model


def _numbers_observed(problem: Problem, variables: Variables) -> TensorVariable:
    """As a shared variable the data keep their NaN; PyMC would impute those of an array."""
    data = observed_values(problem)
    return variables.data(data if problem.sample.labels else data[:, 0])


def add_series(
    problem: Problem, name: str, starts: Mapping[str, Array]
) -> tuple[TensorVariable, Variables]:
    """The observed variable, in a model of this package's own, which holds no labels.

    ``starts`` has base coordinates for the parameters whose chains must begin in one mode.
    """
    model = _checked_model(problem, name)
    variables = Variables(name, labelled=False)
    entries = variables.entries(problem.stack, variables.of(problem, starts))
    distribution = _distribution(problem, entries, variables)
    observed = _numbers_observed(problem, variables)
    return model.register_rv(distribution, name, observed=observed), variables


def dimension_names(dims: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """The argument ``dims``, checked."""
    if dims is None:
        return None
    names = tuple(dims) if isinstance(dims, list | tuple) else (dims,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f"dims must be a name, or a tuple of names, not {shown(dims)}.")
    return tuple(map(str, names))


def _warn_of_padding(sample: Sample) -> None:
    if np.isnan(sample.values[-1]).all():
        warn(
            "y ends in missing values. PyMC's predictive draws of it are whole new series, so at "
            "those dates they are not forecasts. Leave them out, and use bs.conditional."
        )


def _warn_of_flat_coefficients(problem: Problem) -> None:
    """Integrating one out divides the likelihood by the size of its column."""
    sampled = {found.column for found in problem.inputs.values() if found.is_random}
    columns = [
        label[-1] if isinstance(label, tuple) else label
        for block in problem.blocks
        for label, is_flat in zip(block.coefficients, block.flat, strict=True)
        if is_flat
    ]
    if biased := [column for column in dict.fromkeys(columns) if column in sampled]:
        warn(
            f"In X, {listing(biased)} depends on a random variable and has a coefficient with a "
            "flat prior. The posterior then favours whatever shrinks the column. Give a prior, as "
            "in bs.Regression(prior=pm.Normal.dist(0, scale))."
        )


def _axes(sample: Sample) -> dict[str, Sequence[Hashable]]:
    axes = {"time": time_coordinate(sample.index)}
    return axes | {"series": sample.labels} if sample.labels else axes


def _check_dims(dims: Sequence[str], sample: Sample, model: pm.Model) -> None:
    axes = _axes(sample)
    if len(dims) != len(axes) or len(set(dims)) < len(dims):
        raise ModelError(f"dims needs one name for {' and one for '.join(axes)}, not {dims!r}.")
    for dim, (axis, labels) in zip(dims, axes.items(), strict=True):
        if dim in model.named_vars and dim not in model.coords:
            raise ModelError(f"The PyMC model has a variable '{dim}'. Use another name in dims.")
        if dim not in model.coords:
            continue
        own = dates_along(dim, model) if axis == "time" else model.coords[dim]
        length = int(model.dim_lengths[dim].eval(mode="FAST_COMPILE"))
        if axis == "time" and own is not None:
            own = time_coordinate(sample.timeline.comparable(own, f"the dimension '{dim}'"))
        if length != len(labels) or (own is not None and list(own) != list(labels)):
            raise DataError(
                f"The dimension '{dim}' must have the {len(labels)} labels that y has for its "
                f"{axis}, in order and with absent dates filled in: {dates(labels)}. Change its "
                "coords, or use another name."
            )


def _added_dims(dims: Sequence[str] | None, sample: Sample, variables: Variables) -> list[str]:
    axes = _axes(sample)
    if dims is None:
        return [variables.dimension(name, labels) for name, labels in axes.items()]
    for dim, labels in zip(dims, axes.values(), strict=True):
        if dim not in variables.model.coords:
            variables.dimension(dim, labels)
    return list(dims)


def _symbolic_observed(y: TensorVariable, problem: Problem) -> TensorVariable:
    """``pm.Data`` on the timeline, with NaN at the dates that it lacks."""
    sample = problem.sample
    shape = sample.values.shape
    rows = np.arange(shape[0]) if sample.given is None else sample.given
    message = wrong_length(shape, "another length")
    data = with_length(pt.cast(y, "float64"), pt.eq(y.shape[0], len(rows)), message)
    data = data.reshape((len(rows), shape[1]))
    if sample.given is not None:
        data = pt.set_subtensor(pt.as_tensor(np.full(shape, np.nan))[rows], data)
    is_unused = np.isnan(observed_values(problem)) & ~np.isnan(sample.values)
    if is_unused.any():
        data = pt.switch(is_unused, np.nan, data)
    return data if sample.labels else data[:, 0]


def _has_inputs(problem: Problem, values: Iterable[TensorVariable], model: pm.Model) -> bool:
    """Whether the user supplies data, or something that the states would absorb a change in."""
    if not set(model.root.data_vars).isdisjoint(ancestors(values, model.root.basic_RVs)):
        return True
    of_the_mean = parameters_of_the_mean(problem.blocks)
    given = (p.name for p in problem.free if p.kind is not ValueKind.DEFAULT)
    return bool(problem.inputs) or not of_the_mean.isdisjoint(given)


def _with_inputs(
    plain: TensorVariable,
    values: Sequence[TensorVariable],
    draw: DrawFunction,
    flat: FlatValues,
    sample: Sample,
    variables: Variables,
) -> tuple[TensorVariable, str]:
    """The distribution that follows scenarios, and the deterministic that tells it what was fit."""
    name = variables.observed
    series = variables.model.name_for(name)
    current = pt.concatenate([pt.cast(value, "float64").ravel() for value in values])
    current = pt.specify_shape(current, flat.size)
    fitted = pm.Deterministic(variables.unused(f"{name}_fitted"), FittedValues(series, flat.size)())
    # The values must be among what the sampler computes for its trace.
    marked = Marked(series, ALL_VALUES)(current)
    pm.Deterministic(variables.unused(f"{name}_checksum"), pt.nan_to_num(marked).sum())
    options = ScenarioForm(ScenarioDraw(draw), sample.labels is None, plain.owner.op)
    like = np.zeros(sample.values.shape)
    _rng, _size, *parameters = plain.owner.inputs
    distribution = SeriesWithInputsRV.rv_op(fitted, current, like, *parameters, options=options)
    return distribution, fitted.name


def observe(
    model: Sum,
    problem: Problem,
    name: str,
    starts: Mapping[str, Array],
    replicate: Callable[[Problem, FlatValues], DrawFunction],
    y: TensorVariable | None = None,
    dims: Sequence[str] | None = None,
) -> TensorVariable:
    """Add the series to a user's own PyMC model, with a record for ``Posterior.from_pymc``.

    ``replicate`` makes the function that draws it in a scenario. ``y`` is given if it is symbolic.
    """
    pymc_model = _checked_model(problem, name)
    sample = problem.sample
    if dims is not None:
        _check_dims(dims, sample, pymc_model)
    _warn_of_padding(sample)
    _warn_of_flat_coefficients(problem)
    series = pymc_model.name_for(name)
    earlier = list(pymc_model.root.free_RVs)
    variables = Variables(name)
    values = variables.of(problem, starts)
    marked = dict(values)
    for key, found in problem.inputs.items():
        marked[key] = fitted_rows(key, found, Marked(series, key)(found.expression))
    distribution = _distribution(problem, variables.entries(problem.stack, values), variables)
    shapes = {parameter.name: parameter.shape for parameter in problem.free}
    if y is None:
        observed = _numbers_observed(problem, variables)
    else:
        observed = marked[DATA] = _symbolic_observed(y, problem)
        shapes[DATA] = sample.values.shape
    flat = FlatValues(shapes)
    fitted = None
    if y is not None or _has_inputs(problem, values.values(), pymc_model):
        in_order = [marked[key] for key in shapes]
        draw = replicate(problem, flat)
        distribution, fitted = _with_inputs(distribution, in_order, draw, flat, sample, variables)
    distribution.type = SeriesType(distribution.type, sample.values.shape[: distribution.ndim])
    added = tuple(_added_dims(dims, sample, variables))
    variable = pymc_model.register_rv(distribution, name, observed=observed, dims=added)
    given = [labelled_source(p.given) for p in problem.free if p.input is None]
    others = [rv for rv in earlier if not any(rv is value for value in given)]
    priors = variables.priors | _own_priors(values.values(), others, variables)
    sampled = frozenset(key for key, value in values.items() if random_ancestors(value))
    record = SeriesRecord(model, variables.names, priors, problem, series, flat, fitted, sampled)
    record.attach(variable)
    return variable


def _own_priors(
    values: Iterable[TensorVariable], candidates: Sequence[TensorVariable], variables: Variables
) -> dict[str, list[str]]:
    """Of the user's variables that the values depend on, unless one is itself a parameter."""
    reached = set(ancestors(values, variables.model.root.observed_RVs))
    parameters = variables.names.values()
    own = (rv for rv in candidates if rv in reached and rv.name not in parameters)
    return {OWN_VARIABLE + rv.name: [in_words(rv)] for rv in own}


def log_prior_of(posterior: xr.Dataset, model: pm.Model) -> xr.Dataset:
    """The log prior density of each free variable, at each draw."""
    points = {variable: variable.type() for variable in model.free_RVs}
    terms = [pm.logp(variable, point, warn_rvs=False).sum() for variable, point in points.items()]
    terms = graph_replace(terms, points, strict=False)
    batches = {}
    for variable, point in points.items():
        draws = posterior[variable.name].transpose("chain", "draw", ...).to_numpy()
        batches[point] = pt.constant(draws.reshape(-1, *draws.shape[2:]))
    values = pytensor.function([], vectorize_graph(terms, batches), mode="FAST_COMPILE")()
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    by_name = {
        variable.name: (("chain", "draw"), value.reshape(shape))
        for variable, value in zip(points, values, strict=True)
    }
    return xr.Dataset(by_name, posterior[["chain", "draw"]].coords)
