"""A component from the user's own matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component, labels_from
from bayes_ss.components.conditional import Past, require_no_gaps, with_feedback
from bayes_ss.components.declared import declare, read_declared, with_values
from bayes_ss.components.matrices import Matrix, freeze_matrix, read_matrix, takes_past
from bayes_ss.components.time_varying import TimeVarying
from bayes_ss.errors import ModelError, choice, listing, whole_number
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.terms import itself

_STARTS = ["diffuse", "stationary", "known", "estimated"]
_REQUIRED = ("design", "transition", "state_covariance")
_DYNAMICS = ("transition", "state_covariance", "selection", "state_intercept")
_MATRICES = (
    *_REQUIRED,
    "observation_covariance",
    "selection",
    "observation_intercept",
    "state_intercept",
    "initial_mean",
    "initial_covariance",
)


@dataclass(frozen=True, repr=False)
class LinearGaussian(Component):
    """Any linear Gaussian system::

        y[t]         = observation_intercept + design @ state[t] + noise
        state[t + 1] = state_intercept + transition @ state[t] + selection @ noise

    Each matrix is an array, a PyTensor expression, or a function whose arguments are named in
    ``parameters``; wrap one in ``TimeVarying`` if its first axis is time. A number or a vector
    serves for a matrix with one row or one column. A function may also take ``past``, the latest
    observations, and then gives the matrix of one step.

    Parameters
    ----------
    design : matrix of shape (series, states)
        The weights of the states in each series.
    transition : matrix of shape (states, states)
        Takes the states to the next step.
    state_covariance : matrix of shape (shocks, shocks)
        The covariance of the states' noise.
    observation_covariance : matrix of shape (series, series), optional
        The covariance of the noise on ``y``. By default there is none.
    selection : matrix of shape (states, shocks), optional
        How the shocks enter the states. By default each state has its own.
    observation_intercept : vector with an element for each series, optional
        Added to ``y``. By default, zero.
    state_intercept : vector with an element for each state, optional
        Added to the states at each step. By default, zero.
    start : {"diffuse", "stationary", "known", "estimated"} or a list of them, optional
        How all the states start, or each. The default is ``"known"`` if ``initial_mean`` or
        ``initial_covariance`` is given, and otherwise ``"diffuse"``.
    initial_mean, initial_covariance : vector and matrix over all the states, optional
        The normal law of the states that start ``"known"``. One that is left out is zero.
    parameters : dict, optional
        From each argument of the functions to a ``Parameter``, a ``Sigma`` or a bare value.
        Results call it ``<name>_<argument>``.
    states : list of str, optional
        Names for the states, which are reported as ``<name>_<state>``. By default, 0, 1, ...
    initial_state : array-like, prior or PyMC expression, optional
        The first values of the states that start ``"estimated"``. Numbers fix them.
    lags : int, default 1
        The length of ``past``, which has a column for each series if there are several.
        ``past[0]`` is ``y[t - 1]`` in the first equation above, and ``y[t]`` in the second. The
        first ``lags`` observations are conditioned on, and forecasts are simulated.

    Examples
    --------
    A local level, written out:

    >>> system = bs.LinearGaussian(
    ...     design=1,
    ...     transition=1,
    ...     state_covariance=lambda drift: drift**2,
    ...     observation_covariance=lambda noise: noise**2,
    ...     parameters={"drift": bs.Sigma(), "noise": bs.Sigma()},
    ... )
    >>> round(system.fit(bs.datasets.load("nile")).params["custom_drift"])
    38
    """

    design: Any
    transition: Any
    state_covariance: Any
    observation_covariance: Any = None
    selection: Any = field(default=None, kw_only=True)
    observation_intercept: Any = field(default=None, kw_only=True)
    state_intercept: Any = field(default=None, kw_only=True)
    start: str | Sequence[str] | None = field(default=None, kw_only=True)
    initial_mean: Any = field(default=None, kw_only=True)
    initial_covariance: Any = field(default=None, kw_only=True)
    parameters: Any = field(default=(), kw_only=True)
    states: Sequence[str] | None = field(default=None, kw_only=True)
    initial_state: Any = field(default=None, kw_only=True)
    lags: int = field(default=1, kw_only=True)

    default_name = "custom"
    domains = {"initial_state": REAL}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("parameters", read_declared(self.parameters))
        declared = dict(self.parameters)
        self._set("states", labels_from(self.states, "states"))
        used: set[str] = set()
        for argument in _MATRICES:
            matrix, names = freeze_matrix(getattr(self, argument), argument, declared)
            if matrix is None and argument in _REQUIRED:
                raise ModelError(f"LinearGaussian needs a {argument}.")
            self._set(argument, matrix)
            used |= set(names)
        if unused := [key for key in declared if key not in used]:
            raise ModelError(f"No matrix is a function of the parameter {listing(unused)}.")
        given = self.initial_mean is not None or self.initial_covariance is not None
        default_start = "known" if given else "diffuse"
        start = default_start if self.start is None else self.start
        self._set("start", start if isinstance(start, str) else tuple(start))
        for kind in self._kinds:
            choice(kind, "start", _STARTS)
        if given and "known" not in self._kinds:
            raise ModelError(
                "initial_mean and initial_covariance are only for states that start 'known'."
            )
        if "known" in self._kinds and not given:
            raise ModelError("States that start 'known' need initial_mean or initial_covariance.")
        self._set("lags", whole_number(self.lags, "lags"))
        if self.lags > 1 and not self._taking_past:
            raise ModelError("lags is given, but no matrix is a function with an argument past.")
        if self._moves_by_past and "stationary" in self._kinds:
            raise ModelError(
                "States that move by the past have no stationary law. Start them 'diffuse' or "
                "'known'."
            )

    @property
    def _taking_past(self) -> list[str]:
        declared = dict(self.parameters)
        return [name for name in _MATRICES if takes_past(getattr(self, name), declared)]

    @property
    def _moves_by_past(self) -> bool:
        return any(name in _DYNAMICS for name in self._taking_past)

    def check(self, context: Context) -> None:
        super().check(context)
        if self._moves_by_past:
            require_no_gaps(context, len(context.index))

    @property
    def _kinds(self) -> Sequence[str]:
        """The kinds of start that occur."""
        if isinstance(self.start, str):
            return (self.start,)
        return self.start or ()

    @property
    def spacing(self) -> str:  # type: ignore[override]
        """Dynamics that vary over time may be the user's own account of uneven steps."""
        dynamics = (self.transition, self.state_covariance)
        return "any" if any(isinstance(matrix, TimeVarying) for matrix in dynamics) else "even"

    def _arguments(self, name: str) -> dict[str, str]:
        keys = [key for key, _ in self.parameters]
        if "estimated" in self._kinds:
            keys.append("initial_state")
        return {f"{name}_{key}": key for key in keys}

    def _with_arguments(self, values: Mapping[str, Any]) -> Self:
        declared = with_values(self.parameters, values)
        return replace(
            self, parameters=declared, initial_state=values.get("initial_state", self.initial_state)
        )

    def block(self, context: Context) -> Block:
        name = context.name
        p = len(context.rows)
        holder = Block(context)  # the number of states is known only once the matrices are read
        declared = {key: declare(value, holder, f"{name}_{key}") for key, value in self.parameters}
        past = Past.of(context, self.lags)
        pasts = {key: past.onward if key in _DYNAMICS else past.values for key in self._taking_past}

        def read(argument: str, *shape: int | None) -> Matrix | None:
            given = getattr(self, argument)
            return read_matrix(given, argument, shape, declared, holder, pasts.get(argument))

        transition = read("transition", None, None)
        assert transition is not None
        m = transition.shape[0]
        selection = read("selection", m, None)
        shocks = selection.shape[1] if selection else m
        noise = read("state_covariance", shocks, shocks)
        assert noise is not None
        design = read("design", p, m)
        assert design is not None
        matrices = {
            "Z": design,
            "T": transition,
            "Q": noise.between(selection) if selection else noise,
            "H": read("observation_covariance", p, p),
            "d": read("observation_intercept", p),
            "c": read("state_intercept", m),
        }
        kinds = np.array([self.start] * m if isinstance(self.start, str) else self._kinds)
        states = self.states or range(m)
        if transition.shape != (m, m) or len(kinds) != m or len(states) != m:
            raise ModelError(
                f"transition has shape {transition.shape}. It must be square, and start and "
                "states need one entry for each of its rows."
            )
        block = Block(context, m)
        block.parameters = holder.parameters
        present = {letter: matrix for letter, matrix in matrices.items() if matrix}
        if pasts:
            present = with_feedback(block, present, past, self._moves_by_past)
        for letter, matrix in present.items():
            matrix.add_to(block, letter)
        self._start(
            block, kinds, transition, read("initial_mean", m), read("initial_covariance", m, m)
        )
        self._estimate_start(block, kinds == "estimated", design, states)
        block.state_names = [f"{name}_{state}" for state in states]
        block.shock_names = dict(enumerate(block.state_names))
        block.monitored = range(m)
        block.error_name = f"{name}_error" if matrices["H"] else None
        block.report(name)
        for j, label in enumerate(block.state_names):
            block.report(label, np.eye(m)[j], labels=())
        return block

    @staticmethod
    def _start(
        block: Block,
        kinds: Array,
        transition: Matrix,
        mean: Matrix | None,
        covariance: Matrix | None,
    ) -> None:
        stationary = kinds == "stationary"
        known = kinds == "known"
        T = transition.example[0]
        if T[np.ix_(stationary, ~stationary)].any():
            raise ModelError(
                "A state that starts 'stationary' depends on one that does not. Start it 'diffuse'."
            )
        if stationary.any() and not transition.inputs:
            roots = np.linalg.eigvals(T[np.ix_(stationary, stationary)])
            if np.abs(roots).max() > 1 - 1e-12:
                raise ModelError(
                    "The states that start 'stationary' have a root on or outside the unit circle. "
                    "Start them 'diffuse'."
                )
        block.starts("stationary", stationary)
        block.starts("known", known | (kinds == "estimated"))
        if mean:
            mean.masked(known[:, None]).add_to(block, "a1")
        if covariance:
            covariance.masked(np.outer(known, known)).add_to(block, "P1")
            if not covariance.inputs:
                linked = (covariance.example[0] != 0) & known & ~np.eye(len(kinds), dtype=bool)
                block.starts("wide", known & ~linked.any(axis=1))

    def _estimate_start(
        self, block: Block, chosen: Array, design: Matrix, states: Sequence[str | int]
    ) -> None:
        if not chosen.any():
            return
        context = block.context
        Z = design.example

        def guess(data: Profile) -> Guess:
            y = context.sample.transformed[:, context.rows]
            first = int((~np.isnan(y)).any(axis=1).argmax())
            start = np.linalg.lstsq(Z[first % len(Z)][:, chosen], np.nan_to_num(y[first]))[0]
            # A state's unit is the change in it that moves some series by a typical step.
            effect = (np.sqrt((Z**2).mean(axis=0)) / data.step[:, None]).max(axis=0)[chosen]
            unit = 1 / np.where(effect > 0, effect, 1 / data.step.max())
            return Guess(Prior("Normal", {"mu": start, "sigma": 10 * unit}), [start], 3 * unit)

        axes = {f"{context.name}_estimated": [states[j] for j in np.flatnonzero(chosen).tolist()]}
        parameter = block.parameter(
            f"{context.name}_initial_state", self.initial_state, REAL, guess, axes
        )
        block.add("a1", 1, itself(parameter), at=(np.flatnonzero(chosen), 0))
