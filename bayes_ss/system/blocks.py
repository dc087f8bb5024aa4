"""What one component contributes: a few states, and its part of each system matrix."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.kalman.system import DIFFUSE, KNOWN, STATIONARY, WIDE
from bayes_ss.system.domains import Domain
from bayes_ss.system.parameters import Guess, Parameter, Profile
from bayes_ss.system.values import Kind

# What the rows and columns of each matrix count. A vector has one column.
AXES = {
    "d": ("series", None),
    "Z": ("series", "states"),
    "X": ("series", "coefficients"),
    "H": ("series", "series"),
    "c": ("states", None),
    "T": ("states", "states"),
    "Q": ("states", "states"),
    "a1": ("states", None),
    "P1": ("states", "states"),
    "b": ("coefficients", None),
    "s": ("coefficients", None),
}
STARTS = {"known": KNOWN, "diffuse": DIFFUSE, "stationary": STATIONARY, "wide": WIDE}


@dataclass(frozen=True, eq=False)
class Context:
    """What a component may know when it builds its block."""

    name: str
    sample: Sample  # continued by missing values when forecasting
    rows: Array  # which of the sample's series the component describes
    steps: int  # how many steps precede the forecast

    @property
    def index(self) -> pd.Index:
        return self.sample.index

    @property
    def series(self) -> list[Hashable]:
        return [self.sample.series[row] for row in self.rows]

    @property
    def series_axis(self) -> dict[str, Sequence[Hashable]]:
        """The axes of a parameter that has one value for each series."""
        return {"series": self.series} if len(self.rows) > 1 else {}

    def regressors(self, columns: Sequence[Hashable] | None) -> pd.DataFrame:
        """Columns of ``X`` on the timeline; NaN only where nothing is observed."""
        X = self.sample.X
        if X is None:
            raise DataError(f"The component '{self.name}' needs regressors. Pass them as X.")
        chosen = []
        for column in X.columns if columns is None else columns:
            if self.sample.X_is_array and isinstance(column, int):
                column = f"x{column}"
            if column not in X.columns:
                raise DataError(
                    f"X has no column '{column}', which '{self.name}' uses. "
                    f"{suggestion(column, X.columns)}"
                )
            chosen.append(column)
        return X[chosen].reindex(self.index)


@dataclass(frozen=True, eq=False)
class Term:
    """Entries that depend on parameters: ``function(xp, *values)``.

    ``xp`` is NumPy or ``pytensor.tensor``. The function is differentiated with complex numbers,
    so it must not use ``abs``, comparisons or casts to float.
    """

    function: Callable[..., Any]
    inputs: Sequence[Parameter]
    shape: tuple[int, ...] = ()  # a vector is a column; three axes put time first
    diagonal: bool = False  # a vector stands for a diagonal matrix

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def is_fixed(self) -> bool:
        return all(parameter.kind is Kind.FIXED for parameter in self.inputs)

    def evaluate(self, xp: Any, values: Mapping[str, Any]) -> Any:
        return self.function(xp, *(values[parameter.name] for parameter in self.inputs))


def _same(xp: Any, value: Any) -> Any:
    return value


def square(xp: Any, value: Any) -> Any:
    return value * value


def itself(parameter: Parameter, diagonal: bool = False) -> Term:
    return Term(_same, [parameter], parameter.shape, diagonal)


def squared(parameter: Parameter) -> Term:
    """The diagonal covariance matrix with these standard deviations."""
    return Term(square, [parameter], parameter.shape, diagonal=True)


class Piece(NamedTuple):
    matrix: str
    pattern: Array  # (time, rows, columns)
    term: Term | None
    at: tuple[int, int]


class Output(NamedTuple):
    """A series that results report. Without weights it is all that the block adds to ``y``."""

    name: str
    weights: Array | None  # (labels, states)
    labels: Sequence[Hashable] | None  # None for a single series


class Block:
    """A component's own small system. Its matrices start at zero and its states diffuse."""

    def __init__(
        self, context: Context, states: int = 0, coefficients: Sequence[Hashable] = ()
    ) -> None:
        self.context = context
        self.sizes = {
            "series": len(context.rows),
            "states": states,
            "coefficients": len(coefficients),
            None: 1,
        }
        self.start = np.full(states, DIFFUSE)
        self.flat = np.ones(len(coefficients), int)
        self.coefficients: list[Any] = list(coefficients)
        self.parameters: list[Parameter] = []
        self.pieces: list[Piece] = []
        self.outputs: list[Output] = []
        self.columns: list[Hashable] = []  # of X, that this block uses
        self.state_names: list[str] = [context.name] * states  # for error messages
        self.error_name: str | None = None  # under which results report the disturbance in H
        self.coefficient_parameter: Parameter | None = None  # if they are not integrated out
        self.coefficient_priors = ["flat"] * len(coefficients)  # in words
        self.constant: tuple[Array, Array] | None = None

    def parameter(
        self,
        name: str,
        value: Any,
        domain: Domain,
        guess: Callable[[Profile], Guess],
        axes: Mapping[str, Sequence[Hashable]] | None = None,
    ) -> Parameter:
        """Declare a parameter. ``guess`` gives its defaults from the block's own series."""
        rows = self.context.rows
        parameter = Parameter(
            name, value, domain, lambda profile: guess(profile.of(rows)), axes or {}
        )
        self.parameters.append(parameter)
        return parameter

    def add(
        self, matrix: str, pattern: Any, term: Term | None = None, at: tuple[int, int] = (0, 0)
    ) -> None:
        """Add ``kron(pattern, term)`` to a matrix, with its first entry at row and column ``at``.

        ``pattern`` is a number, a column, a matrix, or a matrix for each step.
        """
        if matrix not in AXES:
            raise ModelError(
                f"There is no system matrix '{matrix}'. The names are {listing(AXES, 12)}."
            )
        pattern = np.asarray(pattern, float)
        pattern = pattern.reshape(-1, 1) if pattern.ndim < 2 else pattern
        pattern = pattern[None] if pattern.ndim == 2 else pattern
        inner = () if term is None else term.shape * 2 if term.diagonal else term.shape
        inner = inner if len(inner) == 3 else (1, *inner, 1, 1)[:3]
        ends = [at[axis] + pattern.shape[axis + 1] * inner[axis + 1] for axis in (0, 1)]
        limits = [self.sizes[axis] for axis in AXES[matrix]]
        steps = len(self.context.index) if matrix in "dZXHcTQ" else 1
        if any(np.greater(ends, limits)) or not {len(pattern), inner[0]} <= {1, steps}:
            raise ModelError(
                f"'{self.context.name}' puts {max(len(pattern), inner[0])} x {ends[0]} x "
                f"{ends[1]} entries in {matrix}, which has {steps} steps of {limits[0]} x "
                f"{limits[1]}."
            )
        self.pieces.append(Piece(matrix, pattern, term, at))

    def starts(self, kind: str, states: Any = slice(None)) -> None:
        """Say how states start: ``"diffuse"``, ``"stationary"``, or ``"known"`` from a1 and P1."""
        self.start[states] = STARTS[kind]

    def absorbs_constant(self, states: Any = None, coefficients: Any = None) -> None:
        """Give the diffuse states or coefficients that add one to each series for ever.

        Each has a column per series. The data are then centred, which saves digits.
        """
        sizes = self.sizes
        self.constant = (
            np.zeros((sizes["states"], sizes["series"])) if states is None else states,
            np.zeros((sizes["coefficients"], sizes["series"]))
            if coefficients is None
            else coefficients,
        )

    def report(
        self, name: str, weights: Any = None, labels: Sequence[Hashable] | None = None
    ) -> None:
        """Report ``weights @ states`` under ``name``; by default, all that the block adds to y."""
        weights = None if weights is None else np.atleast_2d(weights)
        per_series = len(self.context.sample.series) > 1
        if (
            labels is None
            and per_series
            and (weights is None or len(weights) == self.sizes["series"])
        ):
            labels = self.context.series
        self.outputs.append(Output(name, weights, labels))


class Part(Protocol):
    """A component, as the layers below it see it."""

    @property
    def series(self) -> Sequence[Hashable] | None: ...

    def block(self, context: Context) -> Block: ...

    def check(self, context: Context) -> None: ...
