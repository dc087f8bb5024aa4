"""Copies that hold no part of a PyMC model, whose variables ``pickle`` cannot write.

A result needs only their draws, so each is replaced by what stands for it in a file.
"""

import copy
from typing import Any, TypeVar

from bayes_ss.pymc_values import belongs_to_a_model
from bayes_ss.storage.stored import FOREIGN_TYPES, Stored

Value = TypeVar("Value")


def detached(value: Value) -> Value:
    """Of a model, a sample, or a tuple or dict of them."""
    found: Any = value
    if belongs_to_a_model(value):
        found = FOREIGN_TYPES["distribution"].to_store(value)
    elif type(found) is tuple:
        found = tuple(map(detached, found))
    elif type(found) is dict:
        found = {key: detached(item) for key, item in found.items()}
    elif isinstance(value, Stored):
        found = copy.copy(value)
        vars(found).update(detached(vars(value)))
    return found
