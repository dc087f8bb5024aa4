"""The chances of moving between regimes: constant, or logistic in regressors (Filardo, 1994).

Matrices come with a time axis, of length one if they are constant. That of a step leads into it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, listing
from bayes_ss.families.least_squares import require_regressors
from bayes_ss.families.regimes.domains import TRANSITION
from bayes_ss.families.regimes.parameters import sticky, transition_guess
from bayes_ss.system.blocks import Block
from bayes_ss.system.domains import REAL, Domain, scatter, times, unflatten
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile
from bayes_ss.system.terms import Term, itself
from bayes_ss.system.values import ValueKind, kind_of

# The default prior of the log odds of a move, at the regressors' means and for an sd of each.
_USUAL_LOG_ODDS = -2.0
_LOG_ODDS_SD = 1.5


def _normalised(xp: Any, matrix: Any) -> Any:
    return matrix / matrix.sum(axis=1)[:, None]


def _ergodic(size: int, xp: Any, matrix: Any) -> Any:
    """By Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    matrix = _normalised(xp, matrix)
    rates = [[matrix[i, j] for j in range(size)] for i in range(size)]
    for last in range(size - 1, 0, -1):
        leaving = sum(rates[last][:last])
        for row in rates[:last]:
            row[last] = row[last] / leaving
            row[:last] = [row[j] + row[last] * rates[last][j] for j in range(last)]
    weights = [1 + 0 * rates[0][0]]
    for j in range(1, size):
        weights.append(sum(weights[i] * rates[i][j] for i in range(j)))
    return xp.stack(weights) / sum(weights)


class Transitions:
    """One matrix for all dates. ``fed`` below is the value of ``term``, flattened."""

    is_constant = True

    def __init__(self, block: Block, regimes: int, given: Any) -> None:
        self.regimes = regimes
        self.parameter = self._declare(block, given)

    def _declare(self, block: Block, given: Any) -> ModelParameter:
        axes = dict.fromkeys(("regime", "next_regime"), range(self.regimes))
        name = f"{block.context.name}_transition"
        return block.parameter(name, given, TRANSITION, self._guess, axes)

    def _guess(self, data: Profile) -> Guess:
        return transition_guess(self.regimes)

    @property
    def term(self) -> Term:
        return Term(_normalised, [self.parameter], self.parameter.shape)

    @property
    def ergodic_term(self) -> Term:
        """The ergodic law of the first date's matrix."""
        return Term(partial(_ergodic, self.regimes), [self.parameter], (self.regimes,))

    @property
    def tells_regimes_apart(self) -> bool:
        if self.parameter.kind is not ValueKind.FIXED:
            return False
        matrix = self.parameter.fixed_value
        stays = np.eye(self.regimes, dtype=bool)
        return bool(max(np.ptp(matrix[stays]), np.ptp(matrix[~stays])) > 1e-12)

    def matrices(self, fed: Array) -> Array:
        return fed.reshape(1, self.regimes, self.regimes)

    def typical(self, fed: Array) -> Array:
        """The matrix at the means of any regressors."""
        return self.matrices(fed)[0]

    def pull_back(self, matrices: Array, for_matrices: Array) -> Array:
        """The gradient for ``fed``."""
        return for_matrices.ravel()

    def base_of(self, matrix: Array) -> Array:
        """The base coordinates that give this matrix, whose rows need not sum to one."""
        return TRANSITION.to_base(matrix)

    def renumbered(self, values: Array, order: Array) -> Array:
        """Values of the parameter, each with its own new order of the regimes."""
        rows = np.take_along_axis(values, order[..., :, None], axis=-2)
        return np.take_along_axis(rows, order[..., None, :], axis=-1)

    def renumbered_base(self, base: Array, order: Array) -> Array:
        matrix = TRANSITION.from_base(np, base, self.parameter.shape)
        return self.base_of(self.renumbered(matrix, order))


@dataclass(frozen=True)
class Standardised(Domain):
    """Rows of an intercept and slopes. The base coordinates are those on standardised columns."""

    means: tuple[float, ...] = ()
    sds: tuple[float, ...] = ()

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        mapping = np.diag(1 / np.r_[1, self.sds])
        mapping[1:, 0] = -np.divide(self.means, self.sds)
        return times(unflatten(base, shape), mapping)


class LogisticTransitions(Transitions):
    """The log odds of each move, against staying, are linear in a constant and some columns."""

    is_constant = False

    def __init__(self, block: Block, regimes: int, given: Any, columns: Sequence[Hashable]) -> None:
        context = block.context
        table = context.numbers(columns)
        self.columns = list(table)
        block.columns += self.columns
        lacking = table.isna().any(axis=1).to_numpy()
        # Before the first observation the chain stays in the ergodic law that it starts from.
        has_begun = np.maximum.accumulate(~lacking)
        require_regressors(
            context, self.columns, lacking & has_begun, "The regime moves at each step"
        )
        self.X = np.column_stack([np.ones(len(table)), table.bfill().to_numpy(float)])
        self._first_rows = self.X[: context.steps][has_begun[: context.steps]]
        self._is_move = ~np.eye(regimes, dtype=bool)
        super().__init__(block, regimes, given)

    def _declare(self, block: Block, given: Any) -> ModelParameter:
        name = f"{block.context.name}_transition"
        axes = {
            "move": [f"{i} to {j}" for i, j in np.argwhere(self._is_move)],
            f"{name}_column": ["constant", *self.columns],
        }
        domain = REAL
        if kind_of(given) is ValueKind.DEFAULT:
            domain = Standardised(means=tuple(self._means[1:]), sds=tuple(self._sds[1:]))
        return block.parameter(f"{name}_coefficients", given, domain, self._guess, axes)

    @cached_property
    def _means(self) -> Array:
        return self._first_rows.mean(axis=0)

    @cached_property
    def _sds(self) -> Array:
        """With one for a column that is constant."""
        return np.where(np.ptp(self._first_rows, axis=0) > 0, self._first_rows.std(axis=0), 1.0)

    def require_distinct_columns(self) -> None:
        scores = ((self._first_rows - self._means) / self._sds)[:, 1:]
        if np.linalg.matrix_rank(scores, tol=1e-8) < len(self.columns):
            raise DataError(
                f"The transition_columns {listing(self.columns)} are collinear, with each other "
                "or with the constant that the model adds. Drop one."
            )

    def _guess(self, data: Profile) -> Guess:
        shape = self.parameter.shape
        centre = np.zeros(shape)
        centre[:, 0] = _USUAL_LOG_ODDS
        text = f"Normal({_USUAL_LOG_ODDS:g} or 0, {_LOG_ODDS_SD:g}), on standardised columns"
        prior = Prior("Normal", {"mu": centre, "sigma": _LOG_ODDS_SD}, text)
        unit = np.broadcast_to(1 / self._sds if self.parameter.domain == REAL else 1.0, shape)
        start = self.base_of(sticky(np.full(self.regimes, 0.9)))
        return Guess(prior, [start], unit, rival_modes=True)

    @property
    def term(self) -> Term:
        return itself(self.parameter)

    @property
    def ergodic_term(self) -> Term:
        def ergodic(xp: Any, coefficients: Any) -> Any:
            log_odds = (coefficients * self.X[0]).sum(axis=1)
            square = scatter(xp, log_odds, np.flatnonzero(self._is_move), self._is_move.shape)
            return _ergodic(self.regimes, xp, xp.exp(square))

        return Term(ergodic, [self.parameter], (self.regimes,))

    @property
    def tells_regimes_apart(self) -> bool:
        is_fixed = self.parameter.kind is ValueKind.FIXED
        return is_fixed and bool(np.ptp(self.parameter.fixed_value, axis=0).any())

    def _at(self, X: Array, fed: Array) -> Array:
        # Time is the last axis here, since NumPy is slow to reduce a short one.
        log_odds = np.zeros((self.regimes, self.regimes, len(X)))
        log_odds[self._is_move] = fed.reshape(self.parameter.shape) @ X.T
        odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
        return np.ascontiguousarray((odds / odds.sum(axis=1, keepdims=True)).transpose(2, 0, 1))

    def matrices(self, fed: Array) -> Array:
        return self._at(self.X, fed)

    def typical(self, fed: Array) -> Array:
        return self._at(self._means[None], fed)[0]

    def pull_back(self, matrices: Array, for_matrices: Array) -> Array:
        for_logs = matrices * for_matrices
        totals = np.einsum("tij->ti", for_logs)[..., None]
        for_log_odds = (for_logs - matrices * totals)[:, self._is_move]
        return (for_log_odds.T @ self.X).ravel()

    def base_of(self, matrix: Array) -> Array:
        base = np.zeros(self.parameter.shape)
        base[:, 0] = np.log(matrix / matrix.diagonal()[:, None])[self._is_move]
        return base.ravel()

    def renumbered(self, values: Array, order: Array) -> Array:
        numbers = np.cumsum(self._is_move).reshape(self._is_move.shape) - 1
        moves = numbers[order[..., :, None], order[..., None, :]][..., self._is_move]
        return np.take_along_axis(values, moves[..., None], axis=-2)

    def renumbered_base(self, base: Array, order: Array) -> Array:
        return self.renumbered(base.reshape(self.parameter.shape), order).ravel()
