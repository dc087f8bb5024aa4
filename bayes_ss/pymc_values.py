"""Recognise the values of PyMC and its relatives without importing them.

A *prior object* is another package's recipe for a variable, such as pymc-extras' ``Prior`` or a
PreliZ distribution. They share no base class, so they are known by their methods.
"""

from collections.abc import Callable
from typing import Any


def is_symbolic(value: Any) -> bool:
    """Whether it is a PyTensor variable."""
    return any(base.__module__ == "pytensor.graph.basic" for base in type(value).__mro__)


def belongs_to_a_model(value: Any) -> bool:
    """Whether it is a named variable of a PyMC model, or is computed from one."""
    pending = [value] if is_symbolic(value) else []
    seen = set(pending)
    while pending:
        variable = pending.pop()
        if variable.name and not any(
            base.__name__ == "Constant" for base in type(variable).__mro__
        ):
            return True
        unseen = set(variable.owner.inputs if variable.owner else ()) - seen
        seen |= unseen
        pending += unseen
    return False


def is_labelled_tensor(value: Any) -> bool:
    """Whether it is a variable of ``pymc.dims``, whose axes have names."""
    return any(base.__name__ == "XTensorVariable" for base in type(value).__mro__)


def plain_tensor(variable: Any) -> Any:
    """A PyTensor variable as an ordinary tensor, also if it is of ``pymc.dims``."""
    return variable.values if is_labelled_tensor(variable) else variable


def labelled_source(value: Any) -> Any:
    """The variable of ``pymc.dims`` that ``plain_tensor`` made this from, or else the value."""
    inputs = value.owner.inputs if is_symbolic(value) and value.owner else []
    return inputs[0] if len(inputs) == 1 and is_labelled_tensor(inputs[0]) else value


def variable_maker(prior: Any) -> Callable[[str], Any]:
    """The method by which a prior object adds a named variable to the current PyMC model."""
    return getattr(prior, "create_variable", None) or prior.to_pymc


def is_prior_object(value: Any) -> bool:
    methods = ("create_variable", "to_pymc")
    return any(callable(getattr(value, method, None)) for method in methods)


def has_dims(prior: Any) -> bool:
    """Whether a prior object names dimensions, which only the user's own model has."""
    return bool(getattr(prior, "dims", None))


def is_distribution(value: Any) -> bool:
    """A random variable from ``.dist``. One that belongs to a model has a name."""
    if value.name is not None or value.owner is None:
        return False
    bases = {base.__name__ for base in type(value.owner.op).__mro__}
    return bool(bases & {"RandomVariable", "SymbolicRandomVariable"})
