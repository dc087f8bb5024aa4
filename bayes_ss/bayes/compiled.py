"""Models compiled for nutpie, kept so that the same model on other data compiles nothing."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import nutpie
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayes_ss.bayes.started import StartedRV
from bayes_ss.bayes.variables import Variables

_KEPT = 16
_cache: dict[Hashable, tuple[Any, list[Any], Any]] = {}


def _structure(variables: Variables) -> Any:
    """Equal for two models only if they differ in nothing but our shared variables."""
    model, observed = variables.model, variables.model.observed_RVs[0]
    roots = [*model.free_RVs, *model.deterministics, *model.potentials, observed.owner.inputs[2]]
    numbers: dict[Any, Hashable] = {v: ("shared", i) for i, v in enumerate(variables.shared)}

    def identify(variable: Any) -> Hashable:
        if variable in numbers:
            return numbers[variable], variable.type
        if isinstance(variable, Constant):
            data = variable.data
            return variable.type, None if data is None else repr(data) if isinstance(
                data, slice
            ) else np.asarray(data).tobytes()
        return "rng" if "Random" in type(variable.type).__name__ else variable

    nodes = []
    for node in toposort(roots):
        nodes.append(
            (
                node.op.family if isinstance(node.op, StartedRV) else node.op,
                *map(identify, node.inputs),
            )
        )
        numbers |= {output: (len(nodes), i) for i, output in enumerate(node.outputs)}
    transforms = [type(model.rvs_to_transforms[variable]) for variable in model.free_RVs]
    operation = observed.owner.op  # that of another family holds its data
    flags = operation.single, operation.logged, getattr(operation, "problem", None)
    return (*nodes,), (*transforms,), flags, tuple((root.name, identify(root)) for root in roots)


@contextmanager
def compiled_model(variables: Variables) -> Iterator[Any]:
    key = _structure(variables)
    # Taken out while in use, so that another thread cannot change its data.
    entry = _cache.pop(key, None)
    if entry is None:
        compiled = nutpie.compile_pymc_model(variables.model)
        entry = compiled, variables.shared, variables.model
    compiled, shared, _ = entry
    for old, new in zip(shared, variables.shared, strict=True):
        old.set_value(new.get_value())  # the initial points read these
    try:
        used = {*compiled.logp_func.get_shared(), *compiled.expand_func.get_shared()} & {*shared}
        yield compiled.with_data(**{variable.name: variable.get_value() for variable in used})
    finally:
        _cache[key] = entry
        if len(_cache) > _KEPT:
            _cache.pop(next(iter(_cache)), None)
