"""Errors and warnings, and the checks of plain arguments that raise them."""

import difflib
import functools
import inspect
import operator
import os
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

# Lazy results warn from inside a cached_property, whose frame lies between two of ours.
_NOT_THE_CALLER = (os.path.dirname(__file__) + os.sep, functools.__file__, "<string>")


class ModelError(ValueError):
    """The model or an argument is not valid. The message gives the cause and the remedy."""


class DataError(ValueError):
    """The data cannot be used as they are."""


class ModelWarning(UserWarning):
    """The model will run, but is probably not what was meant."""


class ConvergenceWarning(UserWarning):
    """The sampler or the optimiser gave a result that should not be trusted as it stands."""


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """Warn at the caller's line, outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_NOT_THE_CALLER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def shown(value: Any) -> str:
    """A wrong argument, as a message quotes it. A series or a result would fill the screen."""
    text = repr(value)
    return text if "\n" not in text and len(text) <= 200 else f"this {type(value).__name__}"


def listing(items: Iterable[Any], most: int = 5, quote: bool = True) -> str:
    """``'a', 'b' and 'c'``, cut short after ``most`` items."""
    words = [f"'{item}'" if quote else str(item) for item in items]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most} more"]
    halves = [", ".join(words[:-1]), *words[-1:]]
    return " and ".join(half for half in halves if half) or "none"


def suggestion(word: Any, choices: Iterable[Any]) -> str:
    """A sentence that offers the closest choice, or else lists them."""
    choices = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(word), choices, n=1, cutoff=0.75)
    return f"Did you mean '{close[0]}'?" if close else f"The choices are {listing(choices, 12)}."


def whole_number(value: Any, argument: str, least: int = 1) -> int:
    """Check an argument that counts something."""
    is_whole_float = isinstance(value, float) and value.is_integer()
    try:
        number = int(value) if is_whole_float else operator.index(value)
    except TypeError:
        number = least - 1
    if number < least or isinstance(value, bool):
        raise ModelError(
            f"{argument} must be a whole number of at least {least}, not {shown(value)}."
        )
    return number


def is_number(value: Any) -> bool:
    """Whether it is one finite real number, and not a truth value."""
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def choice(value: Any, argument: str, choices: Iterable[Any]) -> None:
    """Check an argument that picks one of a few options."""
    choices = list(choices)
    if not (value is None or isinstance(value, str)) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ModelError(f"{argument} must be one of {options}, not {shown(value)}.")


def seed_from(random_seed: Any) -> int:
    """One integer from any ``random_seed``: None, a whole number or a NumPy generator."""
    try:
        return int(np.random.default_rng(random_seed).integers(2**31))
    except (TypeError, ValueError):
        raise ModelError(
            "random_seed must be None, a whole number of at least 0 or a NumPy generator, not "
            f"{shown(random_seed)}."
        ) from None


def flag(value: Any, argument: str) -> bool:
    """Check an argument that is a switch. A number there would be meant as a value."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{argument} must be True or False, not {shown(value)}.")
    return bool(value)
