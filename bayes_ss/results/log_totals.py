"""Paths of a model in logarithms, given totals of the values themselves.

A total is not linear in the logarithms, but their mean, weighted by each step's expected share,
nearly fixes it. A path drawn given that mean moves linearly with it, so Newton's method finds the
mean at which the path has the total exactly. The path's weight is then the density of that mean,
over the slope of the total in it. Each draw keeps one of a few such paths, by Metropolis's rule.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.reach import require_memory
from bayes_ss.errors import DataError, seed_from, warn
from bayes_ss.kalman.moments import smoothing_means
from bayes_ss.results.draws import Draws
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.states import OBSERVED
from bayes_ss.system.linear import LinearProblem

_REWEIGHTINGS = 3
_MOST_NEWTON_STEPS = 30
_EXACT = 1e-11  # in the logarithm of a total
_MOST_PROPOSALS = 30
_FEW = 1e-3  # the share of draws that may have refused every proposal
_MANY = 0.05  # and the share that draws a warning

Paths = Mapping[str, Array]
# From the weight of each step of each total, and the weighted means, which may be NaN.
GivenMeans = Callable[[Sequence[Array], Array], LinearProblem]


class Total(NamedTuple):
    """What some unobserved steps of one series add up to."""

    row: int
    steps: Array
    amount: float


class LogTotalStates(LinearStates):
    """Its problem is the linear one that is given the weighted means."""

    is_normal = False

    def __init__(
        self, given_means: GivenMeans, totals: Sequence[Total], draws: Draws, first: int
    ) -> None:
        self._totals = totals
        self._earliest = min(first, *(int(own.steps[0]) for own in totals))
        self._log_amounts = np.log([own.amount for own in totals])
        shares, means = self._linearised(given_means, draws.thinned(1))
        super().__init__(given_means(shares, means), draws, first=first)
        self._raised = [given_means(shares, means + unit) for unit in np.eye(len(totals))]

    def _logs(self, observed: Array) -> list[Array]:
        """Of each total's steps, from an array that ends with the axes of steps and series."""
        return [observed[..., own.steps - self._earliest, own.row] for own in self._totals]

    def _linearised(self, given_means: GivenMeans, draws: Draws) -> tuple[list[Array], Array]:
        """The shares and the weighted means, on a typical path that has the totals."""
        from scipy.special import logsumexp, softmax

        shares = [np.ones(len(own.steps)) for own in self._totals]
        means = np.full(len(shares), np.nan)
        for _ in range(_REWEIGHTINGS):
            states = LinearStates(given_means(shares, means), draws, first=self._earliest)
            logs = self._logs(states.moments(states.entries[0])[OBSERVED][0])
            shares = [softmax(own) for own in logs]
            gaps = [share @ own - logsumexp(own) for share, own in zip(shares, logs, strict=True)]
            means = self._log_amounts + gaps
        return shares, means

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        return {}

    def _drawn(self, problem: LinearProblem, draws: Draws) -> Paths:
        return LinearStates(problem, draws, first=self._earliest).all_paths()

    def _responses(self) -> dict[str, Array]:
        """Of the paths to each mean, along a second axis. The same noise cancels between two."""
        draws = replace(self.draws, shape=(1, len(self.entries)))
        before = self._drawn(self.problem, draws)
        steps = len(self.problem.y) - self._earliest
        numbers = sum(own.size for own in before.values()) * len(self._totals) // steps
        require_memory(steps, 2 * numbers, "A forecast given these totals")
        after = [self._drawn(problem, draws) for problem in self._raised]
        return {name: np.stack([own[name] - before[name] for own in after], 1) for name in before}

    def _log_density(self) -> tuple[Array, Array]:
        """Its gradient and its Hessian in the means, for each row of entries."""
        ends = [own.steps[-1] for own in self._totals], [own.row for own in self._totals]
        data = [problem.y for problem in (self.problem, *self._raised)]
        packed = self.problem.stack.pack()
        slopes = -np.array(
            [[smoothing_means(packed, row, y)[0][ends] for y in data] for row in self.entries]
        )
        return slopes[:, 0], slopes[:, 1:] - slopes[:, :1]

    def _shifts(self, observed: Array, responses: Array) -> tuple[Array, Array]:
        """Of the means, that give each path the totals; and the log Jacobian, or NaN if none do."""
        from scipy.special import logsumexp, softmax

        pairs = list(zip(self._logs(observed), self._logs(responses), strict=True))
        shifts = np.zeros((len(observed), len(pairs)))
        errors = np.zeros(shifts.shape)
        jacobian = np.zeros((*shifts.shape, len(pairs)))
        for _ in range(_MOST_NEWTON_STEPS):
            for i, (logs, response) in enumerate(pairs):
                moved = logs + (shifts[:, None] @ response)[:, 0]
                errors[:, i] = logsumexp(moved, axis=1) - self._log_amounts[i]
                jacobian[:, i] = (response @ softmax(moved, axis=1)[..., None])[..., 0]
            is_solved = np.abs(errors).max(axis=1) < _EXACT
            if is_solved.all():
                break
            shifts -= (np.linalg.pinv(jacobian) @ errors[..., None])[..., 0].clip(-1, 1)
        return shifts, np.where(is_solved, np.linalg.slogdet(jacobian)[1], np.nan)

    def all_paths(self) -> Paths:
        responses = self._responses()
        gradient, hessian = self._log_density()

        def proposal(number: int) -> tuple[dict[str, Array], Array]:
            draws = replace(self.draws, seed=seed_from([self.draws.seed, 11, number]))
            paths = self._drawn(self.problem, draws)
            shifts, log_jacobian = self._shifts(paths[OBSERVED], responses[OBSERVED])
            slopes = gradient + (shifts[:, None] @ hessian)[:, 0] / 2
            moved = {
                name: own + np.einsum("...j,...jtc->...tc", shifts, responses[name])
                for name, own in paths.items()
            }
            return moved, np.nan_to_num((slopes * shifts).sum(axis=1) - log_jacobian, nan=-np.inf)

        rng = np.random.default_rng(self.draws.seed)
        kept, log_weights = proposal(0)
        has_moved = np.zeros(len(log_weights), bool)
        for number in range(1, _MOST_PROPOSALS):
            paths, proposed = proposal(number)
            is_accepted = proposed + rng.standard_exponential(len(proposed)) > log_weights
            log_weights[is_accepted] = proposed[is_accepted]
            for name, own in kept.items():
                own[is_accepted] = paths[name][is_accepted]
            has_moved |= is_accepted
            if (~has_moved).mean() <= _FEW and np.isfinite(log_weights).all():
                break
        _report_poor_proposals(log_weights, (~has_moved).mean())
        return {name: own[:, self.first - self._earliest :] for name, own in kept.items()}


def _report_poor_proposals(log_weights: Array, stuck: float) -> None:
    remedy = "Check the totals, give fewer of them, or model the levels."
    if not np.isfinite(log_weights).all():
        raise DataError(f"No path of the model's logarithms was found with these totals. {remedy}")
    if stuck > _MANY:
        warn(
            "The given totals leave their steps so uncertain, or lie so far from their forecasts, "
            f"that the draws have not settled. They add up, but their spread is rough. {remedy}"
        )
