"""Read a user's own matrices: numbers, PyTensor expressions or functions of parameters."""

import inspect
import warnings
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.components.declared import Parameter
from bayes_ss.components.time_varying import TimeVarying, input_of
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.messages import snippet
from bayes_ss.pymc_priors import example_of
from bayes_ss.pymc_values import is_symbolic, plain_tensor
from bayes_ss.storage.stored import Unstored
from bayes_ss.system.blocks import Block
from bayes_ss.system.domains import REAL
from bayes_ss.system.parameters import Guess, ModelParameter, Prior
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ValueKind, freeze, kind_of

# Among the values that a matrix is a function of, these ask for one step, on some paths' pasts.
PAST = "/past"
STEP = "/step"


def takes_past(given: Any, declared: Container[str]) -> bool:
    """Whether a matrix is a function of the latest observations."""
    is_function = callable(given) and not _contains_symbolic(given)
    return is_function and "past" in inspect.signature(given).parameters and "past" not in declared


def _contains_symbolic(value: Any) -> bool:
    return is_symbolic(value) or (
        isinstance(value, list | tuple) and any(map(_contains_symbolic, value))
    )


def _as_matrix(xp: Any, value: Any) -> Any:
    """Nested lists may mix numbers and tensors."""
    if xp is np:
        return np.asarray(value)
    if isinstance(value, list | tuple):
        return xp.stack([_as_matrix(xp, item) for item in value])
    return xp.cast(plain_tensor(value), "float64")


def freeze_matrix(
    given: Any, argument: str, declared: Mapping[str, Parameter]
) -> tuple[Any, list[str]]:
    """An immutable form of a matrix, and the parameters that it uses."""
    if isinstance(given, TimeVarying):
        if argument.startswith("initial"):
            raise ModelError(f"{argument} cannot vary over time.")
        if takes_past(given.values, declared):
            raise ModelError(f"{argument} takes past, so it gives one step. Drop TimeVarying.")
        values, names = freeze_matrix(given.values, argument, declared)
        return TimeVarying(values, given.index), names
    if _contains_symbolic(given):
        import pytensor.tensor as pt

        return freeze(given if is_symbolic(given) else _as_matrix(pt, given), argument), []
    if not callable(given):
        is_labelled = isinstance(given, pd.Series | pd.DataFrame)  # matrices go by position
        return freeze(given.to_numpy() if is_labelled else given, argument), []
    if takes_past(given, declared) and argument.startswith("initial"):
        raise ModelError(f"{argument} cannot take past.")
    arguments = inspect.signature(given).parameters
    names = [
        name
        for name, item in arguments.items()
        if name in declared or (name not in ("xp", "past") and item.default is item.empty)
    ]
    for name in names:
        if name not in declared:
            raise ModelError(
                f"The function for {argument} takes '{name}', which is not in parameters. "
                f"{suggestion(name, declared)}"
            )
    return given, names


@dataclass(frozen=True, eq=False)
class Matrix:
    """``function(xp, values by name)`` gives (time, rows, columns)."""

    function: Callable[[Any, Mapping[str, Any]], Any]
    inputs: Mapping[ModelParameter, Array]  # with a value to try

    @cached_property
    def example(self) -> Array:
        return np.asarray(
            self.function(np, {p.name: value for p, value in self.inputs.items()}), float
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.example.shape[1:]

    def masked(self, mask: Array) -> "Matrix":
        return Matrix(lambda xp, values: self.function(xp, values) * mask, self.inputs)

    def between(self, outer: "Matrix") -> "Matrix":
        """``outer @ self @ outer.T``"""

        def product(xp: Any, values: Mapping[str, Any]) -> Any:
            left = outer.function(xp, values)
            half = (left[..., None] * self.function(xp, values)[:, None]).sum(axis=2)
            return (half[:, :, None] * left[:, None]).sum(axis=3)

        return Matrix(product, {**self.inputs, **outer.inputs})

    def add_to(self, block: Block, letter: str) -> None:
        if not self.inputs:
            block.add(letter, self.example)
            return
        names = [parameter.name for parameter in self.inputs]
        term = Term(
            lambda xp, *values: self.function(xp, dict(zip(names, values, strict=True))),
            list(self.inputs),
            self.example.shape,
        )
        block.add(letter, 1, term)


class _UserFunction:
    """Calls a user's function, and stands in for a complex step where it cannot take one."""

    def __init__(
        self,
        function: Callable[..., Any],
        argument: str,
        trial: Mapping[str, Array],
        pasts: Array | None,
    ) -> None:
        """With ``pasts``, as (steps, lags, series), it is called for each step."""
        self.pasts = pasts
        self.function = function
        self.argument = argument
        self.wants_xp = "xp" in inspect.signature(function).parameters
        self.analytic = all(self._takes_complex_step(trial, name) for name in trial)

    def on_pasts(self, xp: Any, values: Mapping[str, Any], pasts: Array | None) -> Any:
        given = {name: value[()] if xp is np else value for name, value in values.items()}
        if self.wants_xp:
            given["xp"] = xp
        if pasts is None:
            return _as_matrix(xp, self.function(**given))
        pasts = pasts[..., 0] if pasts.shape[2] == 1 else pasts
        return _as_matrix(xp, [self.function(past=past, **given) for past in pasts])

    def _call(self, xp: Any, values: Mapping[str, Any]) -> Any:
        return self.on_pasts(xp, values, self.pasts)

    def _difference(self, values: Mapping[str, Array], name: str, direction: Array) -> Array:
        step = 1e-6 * (np.abs(values[name] * direction).max() or 1)
        up, down = (
            self._call(np, {**values, name: np.asarray(values[name] + h * direction)})
            for h in (step, -step)
        )
        return (up - down) / (2 * step)

    def _takes_complex_step(self, trial: Mapping[str, Array], name: str) -> bool:
        direction = np.random.default_rng(0).uniform(0.5, 1, trial[name].shape)
        expected = self._difference(trial, name, direction)
        stepped = {**trial, name: np.asarray(trial[name] + 1e-100j * direction)}
        try:
            with warnings.catch_warnings(action="error"):
                found = self._call(np, stepped).imag * 1e100
        except (TypeError, ValueError, Warning):
            return False
        return bool(np.abs(found - expected).max() <= 1e-5 * np.abs(expected).max())

    def __call__(self, xp: Any, values: Mapping[str, Any]) -> Any:
        if xp is not np:
            try:
                return self._call(xp, values)
            except (TypeError, ValueError, NotImplementedError) as error:
                raise ModelError(
                    f"The function for {self.argument} does not work on PyTensor values "
                    f"({error}). Build it from nested lists and arithmetic, and take functions "
                    "such as exp from an argument named xp."
                ) from error
        stepped = [name for name, value in values.items() if np.iscomplexobj(value)]
        if self.analytic or not stepped:
            return self._call(np, values)
        real = {name: np.asarray(np.real(value)) for name, value in values.items()}
        step = np.imag(values[stepped[0]])
        value = self._call(np, real)
        derivative = self._difference(real, stepped[0], step / step.max())
        return value + 1j * step.max() * derivative


def _source(
    given: Any,
    argument: str,
    declared: Mapping[str, tuple[ModelParameter, Array]],
    block: Block,
    pasts: Array | None = None,
) -> Matrix:
    """The matrix in whatever shape it was given."""
    if isinstance(given, TimeVarying):
        if kind_of(given.values) is not ValueKind.EXPRESSION:
            return _source(given.values, argument, declared, block)
        name = f"{block.context.name}_{argument}"
        found = input_of(block.context, name, given.values, given.index)
        parameter = block.input_parameter(name, found)
        return Matrix(lambda xp, values: values[name], {parameter: found.example})
    if kind_of(given) is ValueKind.PRIOR:
        raise ModelError(
            f"{argument} cannot be a prior. Make it a function of a parameter that has this prior."
        )
    if kind_of(given) is ValueKind.EXPRESSION:
        stored = isinstance(given, Unstored)
        name = f"{block.context.name}_{argument}"
        example = np.asarray(given.example if stored else example_of(given), float)
        guess = Guess(Prior("Normal", {}), [example], np.abs(example).max() or 1.0)
        axes = {f"{name}_dim_{i}": range(length) for i, length in enumerate(example.shape)}
        parameter = block.parameter(name, given, REAL, lambda _: guess, axes)
        return Matrix(lambda xp, values: values[name], {parameter: example})
    if not callable(given):
        return Matrix(lambda xp, values: np.asarray(given), {})
    keys = [key for key in inspect.signature(given).parameters if key in declared]
    function = _UserFunction(given, argument, {key: declared[key][1] for key in keys}, pasts)

    def evaluate(xp: Any, values: Mapping[str, Any]) -> Any:
        own = {key: values[declared[key][0].name] for key in keys}
        if pasts is not None and PAST in values:
            return function.on_pasts(xp, own, values[PAST])
        return function(xp, own)

    return Matrix(evaluate, dict(declared[key] for key in keys))


def read_matrix(
    given: Any,
    argument: str,
    shape: Sequence[int | None],
    declared: Mapping[str, tuple[ModelParameter, Array]],
    block: Block,
    pasts: Array | None = None,
) -> Matrix | None:
    """Check a matrix or vector against ``shape``, in which None is any length.

    ``pasts`` has each step's argument ``past``, for a function that takes it.
    """
    if given is None:
        return None
    timed = isinstance(given, TimeVarying) or pasts is not None
    source = _source(given, argument, declared, block, pasts)
    found = source.example.shape[1:] if timed else source.example.shape
    if len(found) == len(shape):
        core = found
    else:  # a number or a vector may stand for a matrix that has one row or one column
        known = int(np.prod([length or 1 for length in shape]))
        core = tuple(length or max(int(np.prod(found)) // known, 1) for length in shape)
    long_axes = [length for length in core if length != 1]
    if (
        [length for length in found if length != 1] != long_axes
        or len(found) > 2
        or any(a not in (None, b) for a, b in zip(shape, core, strict=True))
    ):
        expected = " x ".join("any" if length is None else str(length) for length in shape)
        if timed:
            raise ModelError(f"{argument} has shape {found} at each step, but must be {expected}.")
        hint = " If its first axis is time, wrap it in " + snippet("bs.TimeVarying") + "."
        raise ModelError(f"{argument} has shape {found}, but must be {expected}." + hint)
    if timed and source.example.ndim == 0:
        raise ModelError(f"{argument} is TimeVarying, so it needs a time axis.")
    rows = None
    if isinstance(given, TimeVarying):
        dated = next((parameter.input for parameter in source.inputs), None)
        rows = given._rows(block.context, len(source.example), argument, dated)
    length = len(source.example) if timed else 1
    layout = core if len(core) == 2 else (*core, 1)  # a vector is a column

    def laid_out(xp: Any, values: Mapping[str, Any]) -> Any:
        whole = source.function(xp, values).reshape((-1 if PAST in values else length, *layout))
        if rows is None:
            return whole
        return whole[rows[[values[STEP]]] if STEP in values else rows]

    matrix = Matrix(laid_out, source.inputs)
    if argument.endswith("covariance"):
        _check_covariance(matrix, argument)
    return matrix


def _check_covariance(matrix: Matrix, argument: str) -> None:
    values = matrix.example
    sizes = np.sqrt(np.abs(values.diagonal(0, 1, 2)))
    sizes = np.where(sizes > 0, sizes, 1)
    standard = values / (sizes[:, :, None] * sizes[:, None, :])
    if np.abs(standard - standard.swapaxes(1, 2)).max() > 1e-10:
        raise ModelError(f"{argument} is not symmetric.")
    if not matrix.inputs and np.linalg.eigvalsh(standard).min() < -1e-10:
        raise ModelError(f"{argument} is not positive semi-definite.")
