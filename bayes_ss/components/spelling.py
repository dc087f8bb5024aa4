"""Components and their arguments in words, much as they would be typed."""

import inspect
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.model import Model
from bayes_ss.pymc_priors import in_words
from bayes_ss.pymc_values import is_distribution, is_symbolic
from bayes_ss.storage.stored import Unstored
from bayes_ss.system.values import ByColumn, ByName, Numbers


def _is_default(value: Any, default: Any) -> bool:
    """Only plain values are compared: an array or a PyMC variable gives no truth value."""
    return value is default or (isinstance(value, float | int | str | tuple) and value == default)


def as_call(value: Any) -> str:
    """A dataclass, with only the arguments that differ from their defaults."""
    shown = []
    for item in sorted(fields(value), key=lambda item: bool(item.kw_only)):
        own = getattr(value, item.name)
        if item.default is MISSING:
            shown.append(spelled(own))
        elif not _is_default(own, item.default):
            shown.append(f"{item.name}={spelled(own)}")
    return f"{type(value).__name__}({', '.join(shown)})"


def spelled(value: Any) -> str:
    """PyTensor would name a prior by its Op, and Python a function by its address."""
    if is_symbolic(value):
        return in_words(value) if is_distribution(value) else value.name or "<a PyMC expression>"
    if isinstance(value, pd.Index | np.ndarray) and value.ndim:
        return f"<{len(value)} {'dates' if isinstance(value, pd.Index) else 'values'}>"
    if inspect.isroutine(value):
        return str(value.__name__)
    if isinstance(value, ByColumn | ByName | dict):
        pairs = value.items() if isinstance(value, dict) else value.items
        return "{" + ", ".join(f"{key!r}: {spelled(own)}" for key, own in pairs) + "}"
    if isinstance(value, tuple):
        items = ", ".join(map(spelled, value))
        return f"({items},)" if len(value) == 1 else f"({items})"
    is_ours = type(value).__module__.startswith("bayes_ss.")
    if is_ours and is_dataclass(value) and not isinstance(value, Model | Numbers | Unstored):
        return as_call(value)
    return repr(value)
