"""PyMC distributions by family and arguments, so that either PyMC can rebuild them."""

from typing import Any

import numpy as np

from bayes_ss.storage.stored import Unstored

# From the name of PyTensor's operation to PyMC's class, and its names for the arguments in order.
_FAMILIES = {
    "Beta": ("Beta", "alpha", "beta"),
    "Cauchy": ("Cauchy", "alpha", "beta"),
    "Exponential": ("Exponential", "scale"),
    "Gamma": ("Gamma", "alpha", "1/beta"),
    "HalfCauchy": ("HalfCauchy", "beta"),
    "HalfNormal": ("HalfNormal", "zero", "sigma"),
    "HalfStudentT": ("HalfStudentT", "nu", "sigma"),
    "InvGamma": ("InverseGamma", "alpha", "beta"),
    "LKJCorr": ("LKJCorr", "n", "eta"),
    "Laplace": ("Laplace", "mu", "b"),
    "LogNormal": ("LogNormal", "mu", "sigma"),
    "Logistic": ("Logistic", "mu", "s"),
    "Normal": ("Normal", "mu", "sigma"),
    "StudentT": ("StudentT", "nu", "mu", "sigma"),
    "TruncatedNormal": ("TruncatedNormal", "mu", "sigma", "lower", "upper"),
    "Uniform": ("Uniform", "lower", "upper"),
}


def _arguments(variable: Any) -> list[Any] | None:
    """Of a distribution that depends on nothing else."""
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors

    operation = variable.owner.op
    own = "LKJCorr" in type(operation).__name__
    inputs = variable.owner.inputs[-2:] if own else operation.dist_params(variable.owner)
    if any(not (found.owner or isinstance(found, Constant)) for found in ancestors(inputs)):
        return None
    return [np.asarray(argument.eval(mode="FAST_COMPILE"), float) for argument in inputs]


def _variable_of(prior: Any) -> Any:
    """The one distribution that a prior object of another package stands for, if it is one."""
    import pymc as pm

    if getattr(prior, "dims", None):
        return None
    with pm.Model(model=None) as model:
        variable = (getattr(prior, "create_variable", None) or prior.to_pymc)("prior")
    return variable if model.free_RVs == [variable] and not model.potentials else None


def _example(variable: Any) -> Any:
    from pytensor.graph.utils import MissingInputError

    try:
        return np.asarray(variable.eval(mode="FAST_COMPILE"), float)
    except (MissingInputError, NotImplementedError, ValueError):  # a flat prior has no draws
        return None


def describe(value: Any, is_prior: bool) -> dict[str, Any] | Unstored:
    """The arguments of ``distribution``, for a prior of a common family."""
    if not is_prior:
        return Unstored(False, _example(value) if value.ndim else np.ones(()))
    variable = value if hasattr(value, "owner") else _variable_of(value)
    name = "" if variable is None else type(variable.owner.op).__name__.removesuffix("RV")
    if name.strip("_") not in _FAMILIES or (numbers := _arguments(variable)) is None:
        return Unstored(True)
    family, *names = _FAMILIES[name.strip("_")]
    if len(names) != len(numbers):
        return Unstored(True)
    arguments = dict(zip(names, numbers, strict=True))
    if np.any(arguments.pop("zero", 0)):
        return Unstored(True)
    if "1/beta" in arguments:
        arguments["beta"] = 1 / arguments.pop("1/beta")
    if family == "LKJCorr":
        arguments = {"n": int(numbers[0].item()), "eta": numbers[1].item()}
    shape = None if family == "LKJCorr" or None in variable.type.shape else variable.type.shape
    return {"family": family, "arguments": arguments, "shape": shape or None}


def in_words(variable: Any) -> str:
    """As it would be typed. PyMC's own words hide any argument that it has transformed."""
    from pymc.printing import str_for_dist

    if isinstance(found := describe(variable, True), Unstored):
        return str(str_for_dist(variable)).rpartition(" ~ ")[2]

    def numbers(value: Any) -> str:
        if len(set(flat := np.ravel(value))) == 1:
            return f"{flat[0]:g}"
        return f"[{', '.join(f'{x:g}' for x in flat[:6])}{', ...' * (flat.size > 6)}]"

    arguments = (f"{name}={numbers(value)}" for name, value in found["arguments"].items())
    return f"{found['family']}({', '.join(arguments)})"


def distribution(family: str, arguments: dict[str, Any], shape: Any) -> Any:
    import pymc as pm

    known = {names[0]: getattr(pm, names[0]) for names in _FAMILIES.values()}
    return known[family].dist(**arguments, shape=shape)
