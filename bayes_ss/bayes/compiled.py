"""Models compiled for nutpie, kept so that the same model on other data compiles nothing."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.type import RandomType

from bayes_ss.bayes.distribution import ScaffoldRV
from bayes_ss.bayes.variables import Variables

_MOST_KEPT = 16


class _CompiledModel(NamedTuple):
    sampler_model: Any  # nutpie's
    shared: list[Variable]
    source: pm.Model  # which must outlive it


_cache: dict[Hashable, _CompiledModel] = {}


def _operation(op: Op) -> object:
    """Our random variables are new Ops in each model, though they are the same function."""
    return (type(op), op.options) if isinstance(op, ScaffoldRV) else op


def _contents(constant: Constant) -> Hashable:
    if constant.data is None or isinstance(constant.data, slice):
        return repr(constant.data)
    return np.asarray(constant.data).tobytes()


def _structure(variables: Variables) -> tuple[object, ...]:
    """Equal for two models only if they differ in nothing but our shared variables."""
    model = variables.model
    observed = model.observed_RVs[0].owner
    entries = observed.op.dist_params(observed)[0]
    roots = [*model.free_RVs, *model.deterministics, *model.potentials, entries]
    numbers: dict[Variable, Hashable] = {
        variable: ("shared", i) for i, variable in enumerate(variables.shared)
    }

    def identify(variable: Variable) -> Hashable:
        if variable in numbers:
            return numbers[variable], variable.type
        if isinstance(variable, Constant):
            return variable.type, _contents(variable)
        return "rng" if isinstance(variable.type, RandomType) else variable

    nodes = []
    for node in toposort(roots):
        nodes.append((_operation(node.op), *map(identify, node.inputs)))
        numbers |= {output: (len(nodes), i) for i, output in enumerate(node.outputs)}
    transforms = tuple(type(model.rvs_to_transforms[variable]) for variable in model.free_RVs)
    named_roots = tuple((root.name, identify(root)) for root in roots)
    return tuple(nodes), transforms, _operation(observed.op), named_roots


@contextmanager
def compiled_model(variables: Variables) -> Iterator[Any]:
    """nutpie's form of the model that these variables are in, with their data."""
    key = _structure(variables)
    # Taken out while in use, so that another thread cannot change its data.
    entry = _cache.pop(key, None)
    if entry is None:
        compiled = nutpie.compile_pymc_model(variables.model)
        entry = _CompiledModel(compiled, variables.shared, variables.model)
    compiled = entry.sampler_model
    for old, new in zip(entry.shared, variables.shared, strict=True):
        old.set_value(new.get_value())  # the initial points read these
    try:
        read = {*compiled.logp_func.get_shared(), *compiled.expand_func.get_shared()}
        data = {variable.name: variable.get_value() for variable in read & set(entry.shared)}
        yield compiled.with_data(**data)
    finally:
        _cache[key] = entry
        if len(_cache) > _MOST_KEPT:
            _cache.pop(next(iter(_cache)), None)
