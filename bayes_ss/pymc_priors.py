"""PyMC distributions as rows of the table of priors, so that either PyMC can rebuild them.

PyMC is imported only once one of its values has been met. Storage lies below the table and knows
nothing of PyMC, so this module tells it how to write and read these values.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.pymc_values import (
    has_dims,
    is_distribution,
    is_labelled_tensor,
    is_prior_object,
    is_symbolic,
    variable_maker,
)
from bayes_ss.storage.stored import FOREIGN_TYPES, ForeignType, Unstored
from bayes_ss.system.prior_families import FAMILIES, LKJCorrPrior, PriorFamily

_MOST_SHOWN = 6  # numbers of one argument


def family_of_variable(variable: Any) -> type[PriorFamily] | None:
    """The family of a random variable, if it is in the table."""
    operation = type(variable.owner.op).__name__.removesuffix("RV").strip("_")
    return next((family for family in FAMILIES.values() if family.operation == operation), None)


def symbolic_arguments(variable: Any) -> list[Any]:
    """Those of a random variable, without its generator and its size."""
    if family_of_variable(variable) is LKJCorrPrior:  # its other inputs depend on the version
        return list(variable.owner.inputs[-2:])
    return list(variable.owner.op.dist_params(variable.owner))


def constant_arguments(variable: Any) -> list[Array] | None:
    """Those of a random variable; None if any is random or can be set."""
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors

    arguments = symbolic_arguments(variable)
    if not all(found.owner or isinstance(found, Constant) for found in ancestors(arguments)):
        return None
    return [np.asarray(argument.eval(mode="FAST_COMPILE"), float) for argument in arguments]


def recognise(variable: Any) -> PriorFamily | None:
    """A random variable of a family in the table, if its arguments are constant."""
    family = family_of_variable(variable)
    if family is None:
        return None
    arguments = constant_arguments(variable)
    return None if arguments is None else family.from_operation(arguments)


def _numbers_in_words(value: Any) -> str:
    numbers = np.ravel(value)
    if len(set(numbers)) == 1:
        return f"{numbers[0]:g}"
    shown = [f"{number:g}" for number in numbers[:_MOST_SHOWN]]
    if numbers.size > _MOST_SHOWN:
        shown.append("...")
    return f"[{', '.join(shown)}]"


def in_words(variable: Any) -> str:
    """As it would be typed. PyMC's own words hide any argument that it has transformed."""
    from pymc.printing import str_for_dist

    prior = recognise(variable)
    if prior is None:
        return str(str_for_dist(variable)).rpartition(" ~ ")[2]
    arguments = (f"{name}={_numbers_in_words(value)}" for name, value in prior.keywords().items())
    return f"{prior.name}({', '.join(arguments)})"


def _only_variable(prior: Any) -> Any:
    """The one distribution that a prior object of another package stands for, if it is one."""
    import pymc as pm

    if has_dims(prior):
        return None
    with pm.Model(model=None) as model:
        variable = variable_maker(prior)("prior")
    return variable if model.free_RVs == [variable] and not model.potentials else None


def example_of(expression: Any) -> Array:
    """One value that an expression may take. A flat variable has no draws, so it gets any."""
    from pymc.distributions.continuous import FlatRV, HalfFlatRV
    from pymc.distributions.distribution import support_point
    from pytensor.graph.replace import graph_replace
    from pytensor.graph.rewriting.utils import rewrite_graph
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor import TensorType, constant

    if any(map(is_labelled_tensor, ancestors([expression]))):
        expression = rewrite_graph(expression, include=["lower_xtensor"], clone=True)
    rng = np.random.default_rng(0)
    stand_ins = {}
    for found in ancestors([expression]):
        is_flat = found.owner and isinstance(found.owner.op, FlatRV | HalfFlatRV)
        if is_flat and isinstance(found.type, TensorType):
            shape = support_point(found).eval(mode="FAST_COMPILE").shape
            stand_ins[found] = constant(rng.uniform(0.55, 0.75, shape), dtype=found.dtype)
    expression = stand_ins.get(expression, expression)
    expression = graph_replace(expression, stand_ins, strict=False)
    return np.asarray(expression.eval(mode="FAST_COMPILE"), float)


def _example(expression: Any) -> Array | None:
    from pytensor.graph.utils import MissingInputError

    if expression.ndim == 0:
        return np.ones(())
    try:
        return example_of(expression)
    except (MissingInputError, NotImplementedError, ValueError):  # not every law can be drawn
        return None


def _is_from_pymc(value: Any) -> bool:
    return is_symbolic(value) or is_prior_object(value)


def _to_store(value: Any) -> dict[str, Any] | Unstored:
    """The arguments of ``_restore`` for a prior in the table, and a stand-in for anything else."""
    if is_symbolic(value) and not is_distribution(value):
        return Unstored(is_prior=False, example=_example(value))
    variable = value if is_symbolic(value) else _only_variable(value)
    prior = None if variable is None else recognise(variable)
    if prior is None:
        return Unstored(is_prior=True)
    shape = variable.type.shape
    if not shape or None in shape or isinstance(prior, LKJCorrPrior):
        shape = None
    return {"family": prior.name, "arguments": prior.keywords(), "shape": shape}


def _restore(family: str, arguments: Mapping[str, Any], shape: tuple[int, ...] | None) -> Any:
    import pymc as pm

    name = FAMILIES[family].name  # a file may name nothing else of PyMC's
    return getattr(pm, name).dist(**arguments, shape=shape)


FOREIGN_TYPES["distribution"] = ForeignType(_is_from_pymc, _to_store, _restore)
