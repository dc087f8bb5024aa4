"""What one component contributes: a few states, and its part of each system matrix.

A matrix is a sum of Kronecker products, each of a constant pattern and a small term that depends
on parameters. So a level for many series, or a seasonal with many harmonics, states its one
variance once, and only the terms are computed again when the parameters change.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.inputs import Input, regressor_input
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.kalman.system import DIFFUSE, KNOWN, STATIONARY, WIDE
from bayes_ss.storage.stored import Unstored
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, Domain
from bayes_ss.system.lags import Feedback
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile
from bayes_ss.system.selection import Selection
from bayes_ss.system.shocks import Shock
from bayes_ss.system.terms import Term, same
from bayes_ss.system.unestimated import Unestimated
from bayes_ss.system.values import VaryingScale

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
    "w0": ("outputs", None),
    "W": ("outputs", "states"),
    "Wx": ("outputs", "coefficients"),
}
OBSERVATION = ("d", "Z", "X")
TRANSITION = ("c", "T", "Q")
START = ("a1", "P1", "b", "s")
READOUT = ("w0", "W", "Wx")
_VARY_IN_TIME = ("d", "Z", "X", "H", "c", "T", "Q", "w0")
STARTS = {"known": KNOWN, "diffuse": DIFFUSE, "stationary": STATIONARY, "wide": WIDE}
# Memory grows with the square of these counts, and time at least as fast.
_MOST = {"states": 2000, "coefficients": 10_000}
_PRIOR_ALONE = "it comes from its prior alone. Check that prior, or fit on data in which it varies."


def require_room(count: int, owner: str, what: str = "states") -> None:
    """Refuse a model that is too large, before its matrices are built."""
    if count > _MOST[what]:
        raise ModelError(
            f"{owner} has {count} {what}, and the limit is {_MOST[what]}. Use a TrigSeasonal with "
            "a few harmonics for a long period, and fewer lags, regressors or series."
        )


class Contribution(NamedTuple):
    """``kron(pattern, term)``, and where it is added."""

    matrix: str
    pattern: Array  # (time, rows, columns)
    term: Term | None
    rows: Array  # of the block's matrix, for each row of the product
    columns: Array
    times: Array | None = None  # for each step, the product's time that serves it; -1 for none

    @property
    def is_constant(self) -> bool:
        """Whether it is the same at every step."""
        has_varying_term = self.term is not None and self.term.layout[0] > 1
        return len(self.pattern) == 1 and not has_varying_term and self.times is None


class Output(NamedTuple):
    """A series that results report."""

    name: str
    rows: Array | None  # of W and Wx; None for all that the block adds to y
    labels: Sequence[Hashable] | None  # None for a single series


def _with_time_axis(pattern: Any) -> Array:
    """As (time, rows, columns). A number or a vector is a column."""
    array = np.asarray(pattern, float)
    if array.ndim < 2:
        return array.reshape(1, -1, 1)
    return array[None] if array.ndim == 2 else array


def _positions(at: Any, count: int) -> Array:
    """From a list of them, or from the first."""
    return np.asarray(at) if np.ndim(at) else at + np.arange(count)


class Block:
    """A component's own small system. Its matrices start at zero and its states diffuse.

    Parameters
    ----------
    context
        What the component's ``block`` method was given.
    states
        How many states it has.
    coefficients
        A label for each constant regression coefficient, which the filter integrates out.

    Examples
    --------
    A random walk with steps of unit variance:

    >>> from dataclasses import dataclass
    >>> from bayes_ss.extend import Block
    >>> @dataclass(frozen=True, repr=False)
    ... class UnitWalk(bs.Component):
    ...     default_name = "walk"
    ...     def block(self, context):
    ...         block = Block(context, states=1)
    ...         for matrix in ("Z", "T", "Q"):
    ...             block.add(matrix, 1)
    ...         block.report(context.name)
    ...         return block
    >>> fit = (UnitWalk() + bs.Irregular()).fit(bs.datasets.load("nile"))
    >>> list(fit.params)
    ['irregular_sigma']
    """

    def __init__(
        self, context: Context, states: int = 0, coefficients: Sequence[Hashable] = ()
    ) -> None:
        require_room(states, f"'{context.name}'")
        require_room(len(coefficients), f"'{context.name}'", "coefficients")
        self.context = context
        self.sizes = {
            "series": len(context.rows),
            "states": states,
            "coefficients": len(coefficients),
            "outputs": 0,
            None: 1,
        }
        self.start = np.full(states, DIFFUSE)
        self.flat = np.ones(len(coefficients), int)
        self.coefficients: list[Any] = list(coefficients)
        self.parameters: list[ModelParameter] = []
        self.pieces: list[Contribution] = []
        self.shown: list[Contribution] | None = None  # its reported effect, if not the fitted one
        self.feeds: dict[str, Term] = {}
        self.varying: dict[ModelParameter, VaryingScale] = {}
        self.log_priors: list[Term] = []  # each adds to the prior of its first input
        self.outputs: list[Output] = []
        self.columns: list[Hashable] = []  # of X, or their dummies, that this block uses
        self.state_names: list[str] = [context.name] * states  # for error messages
        self.error_name: str | None = None  # under which results report the disturbance in H
        self.error_states: dict[int, int] = {}  # by series of y, where a state holds that instead
        self.coefficient_parameter: ModelParameter | None = None  # if they are not integrated out
        self.column_parameters: dict[ModelParameter, Array] = {}  # or some: with their positions
        self.coefficient_priors = ["flat"] * len(coefficients)  # in words
        self.selection: Selection | None = None  # coefficients with a spike-and-slab prior
        self.constant: tuple[Array, Array] | None = None
        self.shock_names: dict[int, str] = {}  # by state, where the default name will not do
        self.shocks: dict[str, Shock] = {}  # that are more than a sigma on one state
        self.correlated: dict[str, Shock] = {}  # of other blocks; their states follow its own
        self.needs_priors: Sequence[ModelParameter] = ()  # that the data alone do not determine
        self.monitored: Sequence[int] = ()  # states whose auxiliary residuals are reported
        self.breaks: dict[int, str] = {}  # by state, the intervention that its shock amounts to
        self.period: int | None = None  # of a seasonal with a whole number of steps
        self.adjustment: str | None = None  # "seasonal" or "calendar", if it is to be adjusted for
        self.unknown = np.zeros(len(context.index), bool)  # steps that lack a regressor
        self.lags: Feedback | None = None  # if its matrices depend on the last values of y
        self.unestimated: list[Unestimated] = []
        self.varied: set[Hashable] = set()  # the columns whose effects the data do show

    @property
    def coefficient_owners(self) -> list["Block"]:
        """The blocks that the coefficients are named after, unless they are a parameter."""
        return [self] if self.coefficients and self.coefficient_parameter is None else []

    @property
    def coefficient_parameters(self) -> Mapping[ModelParameter, Array]:
        """The parameters that are coefficients, each with its positions among those."""
        if self.coefficient_parameter is None:
            return self.column_parameters
        return {self.coefficient_parameter: np.arange(len(self.coefficients))}

    @property
    def with_errors(self) -> list[int]:
        """The positions, among its own series, of those that it gives an error in ``H``."""
        rows = (piece.rows for piece in self.pieces if piece.matrix == "H")
        return sorted({int(row) for own in rows for row in own})

    def input_parameter(self, name: str, found: Input) -> ModelParameter:
        """Declare an input. It is a parameter to the system, but not in results."""
        example = found.example
        given = Unstored(is_prior=False) if found.expression is None else found.expression
        guess = Guess(Prior("Normal", {}), [example], np.abs(example).max() or 1.0)
        axes = {f"{name}_dim_{i}": range(length) for i, length in enumerate(example.shape)}
        parameter = ModelParameter(name, given, REAL, lambda _: guess, axes, input=found)
        self.parameters.append(parameter)
        return parameter

    def input_term(self, name: str, found: Input, shape: tuple[int, int]) -> Term:
        """Declare an input, each of whose rows is a matrix of this shape."""
        parameter = self.input_parameter(name, found)
        return Term(same, [parameter], (len(np.atleast_1d(found.example)), *shape))

    def add_by_date(
        self, matrix: str, pattern: Any, term: Term, rows: Array, columns: Any = 0
    ) -> None:
        """As ``add``, where ``rows`` says which of the term's times serves each step, or -1."""
        self.add(matrix, pattern, replace(term, shape=term.layout[1:]), at=(0, columns))
        self.pieces[-1] = self.pieces[-1]._replace(term=term, times=rows)

    def add_regressors(self, matrix: str, regressors: pd.DataFrame, kept: Any = True) -> None:
        """Put columns of ``X`` in ``X`` or ``Z``, with a copy for each series.

        ``kept`` marks the copies that are wanted, by series and then by column.
        """
        context = self.context
        identity = np.eye(len(context.rows))
        count = regressors.shape[1]
        kept = np.broadcast_to(kept, len(identity) * count)
        places = np.cumsum(kept) - 1
        numbers = np.nan_to_num(regressors.to_numpy(float))
        for j, found in context.inputs_among(regressors).items():
            name = regressor_input(found.column)
            rows = context.sample.rows_in(found.index, len(found.example), name)
            if found.replaced is not None:
                rows[context.index.isin(found.replaced)] = -1
            numbers[rows >= 0, j] = 0
            declared = [parameter for parameter in self.parameters if parameter.name == name]
            parameter = declared[0] if declared else self.input_parameter(name, found)
            term = Term(same, [parameter], (len(found.example), 1, 1))
            own = kept[j::count]
            self.add_by_date(matrix, identity[:, own], term, rows, places[j::count][own])
        self.add(matrix, np.kron(identity, numbers[:, None, :])[..., kept])

    def parameter(
        self,
        name: str,
        value: Any,
        domain: Domain,
        guess: Callable[[Profile], Guess],
        axes: Mapping[str, Sequence[Hashable]] | None = None,
    ) -> ModelParameter:
        """Declare a parameter.

        Parameters
        ----------
        name
            Its full name, which begins with ``context.name``.
        value
            The component's argument for it: None, numbers, a prior or a PyMC expression.
        domain
            The values that it may take.
        guess
            Gives its defaults from the ``Profile`` of the block's own series.
        axes
            The labels along each of its dimensions, by name. By default it is a scalar.

        Returns
        -------
        ModelParameter
            An input for terms.
        """
        rows = self.context.rows
        given = value.sigma if isinstance(value, VaryingScale) else value
        parameter = ModelParameter(
            name, given, domain, lambda profile: guess(profile.of(rows)), axes or {}
        )
        self.parameters.append(parameter)
        if isinstance(value, VaryingScale):
            self.varying[parameter] = value
        return parameter

    def add(
        self, matrix: str, pattern: Any, term: Term | None = None, at: tuple[Any, Any] = (0, 0)
    ) -> None:
        """Add ``kron(pattern, term)`` to a matrix.

        Parameters
        ----------
        matrix
            Its letter in the state-space form, such as ``"Z"``, ``"T"``, ``"Q"`` or ``"H"``.
        pattern
            A number, a column, a matrix, or a matrix for each step.
        term
            The part that depends on parameters. Without one, the pattern itself is added.
        at
            The first row and column to fill, or lists of all of them.
        """
        if matrix not in AXES:
            raise ModelError(f"There is no system matrix '{matrix}'. {suggestion(matrix, AXES)}")
        pattern = _with_time_axis(pattern)
        term_steps, term_rows, term_columns = term.layout if term else (1, 1, 1)
        height = pattern.shape[1] * term_rows
        width = pattern.shape[2] * term_columns
        row_at, column_at = at
        rows = _positions(row_at, height)
        columns = _positions(column_at, width)
        most_rows, most_columns = (self.sizes[axis] for axis in AXES[matrix])
        steps = len(self.context.index) if matrix in _VARY_IN_TIME else 1
        fits = (
            (len(rows), len(columns)) == (height, width)
            and (rows < most_rows).all()
            and (columns < most_columns).all()
            and {len(pattern), term_steps} <= {1, steps}
        )
        if not fits:
            raise ModelError(
                f"'{self.context.name}' puts {max(len(pattern), term_steps)} x {height} x {width} "
                f"entries at {at} in {matrix}, which is {steps} x {most_rows} x {most_columns}."
            )
        self.pieces.append(Contribution(matrix, pattern, term, rows, columns))

    def correlate(self, shocks: Mapping[str, Shock], covariances: Term) -> None:
        """Add to ``Q`` at the states of other blocks' shocks, taken in turn."""
        self.correlated = dict(shocks)
        states = self.sizes["states"] + np.arange(covariances.shape[0])
        self.pieces.append(Contribution("Q", np.ones((1, 1, 1)), covariances, states, states))

    def feed(self, key: str, term: Term) -> None:
        """Put a term among the entries for a family's own kernels, even if it is fixed."""
        self.feeds[key] = term

    def starts(self, kind: str, states: Any = slice(None)) -> None:
        """Say how states start.

        Parameters
        ----------
        kind
            ``"diffuse"``, ``"stationary"``, or ``"known"`` from the matrices ``a1`` and ``P1``.
        states
            Their positions in the block. By default all of them.
        """
        self.start[states] = STARTS[kind]

    def absorbs_constant(self, states: Any = None, coefficients: Any = None) -> None:
        """Give the diffuse states or coefficients that add one to each series for ever.

        The data are then centred, which saves digits.

        Parameters
        ----------
        states
            Their starting values, as (states, series). By default zeros.
        coefficients
            Their values, as (coefficients, series). By default zeros.
        """
        if states is None:
            states = np.zeros((self.sizes["states"], self.sizes["series"]))
        if coefficients is None:
            coefficients = np.zeros((self.sizes["coefficients"], self.sizes["series"]))
        self.constant = states, coefficients

    def report(
        self,
        name: str,
        states: Any = None,
        coefficients: Any = None,
        labels: Sequence[Hashable] | None = None,
        offset: Term | None = None,
    ) -> None:
        """Report a series among a result's components: by default, all that the block adds.

        Parameters
        ----------
        name
            The name to report it under.
        states, coefficients
            Weights on those, as matrices or terms, with a row for each series of the block or for
            each of ``labels``.
        labels
            Of the rows. ``()`` is one plain series.
        offset
            A term that is added to the weighted sum.
        """
        rows = None
        given: dict[str, Any] = {"W": states, "Wx": coefficients, "w0": offset}
        for matrix, weights in given.items():
            if weights is None:
                continue
            term = weights if isinstance(weights, Term) else None
            pattern = np.atleast_2d(1 if term else weights)
            if rows is None:
                count = term.layout[1] if term else len(pattern)
                rows = self.sizes["outputs"] + np.arange(count)
                self.sizes["outputs"] += count
            self.add(matrix, pattern, term, at=(rows, 0))
        if labels is None:
            labels = self.context.series if len(self.context.sample.series) > 1 else ()
        reported = self.sizes["series"] if rows is None else len(rows)
        if reported != max(len(labels), 1):
            raise ModelError(f"The report '{name}' needs a label for each row of its weights.")
        self.outputs.append(Output(name, rows, labels or None))

    def use(self, regressors: pd.DataFrame) -> Array:
        """Note columns of ``X`` as used, so that a forecast asks for them.

        Parameters
        ----------
        regressors
            From ``context.regressors``.

        Returns
        -------
        ndarray
            Their values as (steps, columns), with zero where they are missing.
        """
        self.columns += list(regressors)
        self.unknown |= regressors.isna().any(axis=1).to_numpy()
        return np.nan_to_num(regressors.to_numpy(float))

    def note_unvaried(self, regressors: pd.DataFrame) -> None:
        """Note the columns whose coefficients the data leave at their prior.

        Such a column is zero wherever a series is observed, or constant beside a level.
        """
        context = self.context
        values = regressors.to_numpy(float)
        for seen in context.observed.T:
            if not seen.any():
                continue
            usual = values[seen][0] if context.has_level else 0
            departs = np.abs(values - usual) > 0
            self.varied.update(regressors.columns[departs[seen].any(axis=0)])
            for j in np.flatnonzero(departs.any(axis=0) & ~departs[seen].any(axis=0)):
                acting = context.index[departs[:, j]]
                self.unestimated.append(Unestimated(regressors.columns[j], acting, _PRIOR_ALONE))
