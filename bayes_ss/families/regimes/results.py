"""The questions about regimes that a fit and a posterior both answer."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.classical.hypotheses import HypothesisTest
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.restricted import Restriction
from bayes_ss.classical.search import Maximum, maximize, sampler_starts
from bayes_ss.errors import ConvergenceWarning, ModelError, choice, warn
from bayes_ss.families.regimes.chain import Chain, log_of, log_sum, long_run
from bayes_ss.families.regimes.labels import (
    aligned,
    are_interchangeable,
    better_order,
    has_ordered_prior,
    in_order,
    warn_of_weak_order,
)
from bayes_ss.families.regimes.plots import plot_regimes
from bayes_ss.families.regimes.search import GuidedProblem
from bayes_ss.families.regimes.spikes import fewest_observations, spike_width
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.results.draws import Draws
from bayes_ss.results.estimate import draws_on, tails
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.result import COLUMNS, Result
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_AVERAGED = 1000  # draws, for probabilities
_MOST_CANDIDATES = 200  # draws, for the likeliest path


class RegimeResult(Result, stored=False):
    _problem: GuidedProblem
    _estimated_on: GuidedProblem

    @property
    def _regimes(self) -> pd.Index:
        return pd.RangeIndex(self._problem.regimes, name="regime")

    def _chains(self, draws: Draws) -> Iterator[Chain]:
        return map(self._problem.chain, draws.entries(self._problem))

    def coefficients(self, prob: float = 0.95) -> pd.DataFrame:
        """The regression coefficients, by regime if any of them switch.

        Parameters
        ----------
        prob : float, default 0.95
            The probability inside the central interval.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper`` for each regressor. If any coefficient
            switches, the index starts with the regime, and a shared coefficient repeats.
        """
        integrated = super().coefficients(prob)
        declared = self._problem.block.declared_coefficients
        if not declared:
            return integrated
        summary = self.summary(prob)[COLUMNS]
        regimes = len(self._regimes)
        blocks = [summary.loc[p.row_names()].to_numpy() for p, _ in declared]
        labels = [label for _, own in declared for label in own]
        index = self._regressor_index([*labels, *integrated.index])

        def table(regime: int) -> pd.DataFrame:
            rows = [
                block.reshape(regimes, -1, len(COLUMNS))[regime] if "regime" in p.axes else block
                for block, (p, _) in zip(blocks, declared, strict=True)
            ]
            return pd.DataFrame(np.vstack([*rows, integrated]), index, COLUMNS)

        if any("regime" in p.axes for p, _ in declared):
            return pd.concat({regime: table(regime) for regime in self._regimes}, names=["regime"])
        return table(0)

    def regime_probabilities(self, kind: Conditioning = "smoothed") -> pd.DataFrame:
        """The probability of each regime at each date.

        A posterior averages over up to 1,000 draws of its parameters, which have seen all the data.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}, default "smoothed"
            Given all the data, the data up to each date, or the data before it.

        Returns
        -------
        DataFrame
            A row for each date and a column for each regime, counted from 0.
        """
        choice(kind, "kind", ["smoothed", "filtered", "predicted"])
        total = np.zeros((len(self._sample.index), len(self._regimes)))
        count = 0
        for chain in self._chains(self._draws.thinned(_MOST_AVERAGED)):
            total += chain.probabilities(kind)
            count += 1
        return pd.DataFrame(total / count, self._sample.index, self._regimes)

    def forecast_regimes(self, steps: Any, X: Any = None) -> pd.DataFrame:
        """The probability of each regime in the future.

        Parameters
        ----------
        steps : int or sequence of dates
            How many steps ahead, or which later dates.
        X : DataFrame, Series or array, optional
            With ``transition_columns``, the future regressors, unless the first ``X`` had them.

        Returns
        -------
        DataFrame
            A row for each date and a column for each regime.
        """
        future, rows = self._sample.timeline.future(steps)
        problem = self._problem
        if not problem.block.transitions.is_constant:
            problem = problem.extended(steps, X)[0]
        draws = self._draws.thinned(_MOST_AVERAGED)
        chances = np.array([chain.probabilities("filtered")[-1:] for chain in self._chains(draws)])
        ahead = np.array(
            [problem.chain_of(row)[0][-len(future) :] for row in draws.entries(problem)]
        )
        means = []
        for step in range(len(future)):
            chances = chances @ ahead[:, min(step, ahead.shape[1] - 1)]
            means.append(chances.mean(axis=(0, 1)))
        index = future.take(rows).rename(self._sample.index.name)
        return pd.DataFrame(np.array(means)[rows], index, self._regimes)

    def transition_probabilities(self) -> pd.DataFrame:
        """The chance of each move into each date, which varies with any ``transition_columns``.

        Returns
        -------
        DataFrame
            A row for each date, and a column for each pair of ``regime`` and ``next_regime``. A
            posterior averages over up to 1,000 draws.
        """
        problem = self._problem
        entries = self._draws.thinned(_MOST_AVERAGED).entries(problem)
        total = np.zeros((len(self._sample.index), len(self._regimes) ** 2))
        for row in entries:
            total += problem.chain_of(row)[0].reshape(-1, total.shape[1])
        pairs = pd.MultiIndex.from_product([self._regimes] * 2, names=["regime", "next_regime"])
        return pd.DataFrame(total / len(entries), self._sample.index, pairs)

    def most_likely_regimes(self) -> pd.Series:
        """The single likeliest path, which need not take the likeliest regime at each date.

        A posterior finds that of each of 200 draws, and keeps the likeliest over all of them.

        Returns
        -------
        Series
            The regime at each date, by Viterbi's algorithm.
        """
        draws = self._draws.thinned(_MOST_CANDIDATES)
        paths = np.unique([chain.likeliest() for chain in self._chains(draws)], axis=0)
        if len(paths) > 1:
            logs = np.transpose([chain.log_probability(paths) for chain in self._chains(draws)])
            paths = paths[[log_sum(logs).argmax()]]
        return pd.Series(paths[0], self._sample.index, name="regime")

    def regime_paths(self) -> "xr.DataArray":
        """Whole paths of regimes, drawn given all the data.

        Returns
        -------
        DataArray
            The regime, over ``chain``, ``draw`` and ``time``.
        """
        draws = self._draws
        rng = np.random.default_rng(self._draws.seed)
        each = draws.count if draws.exact else 1
        paths = np.array([chain.draw("smoothed", each, rng) for chain in self._chains(draws)])
        return draws_on(self._sample.index, paths.reshape(*draws.shape, -1, 1), None, "regime")

    def _chain_table(self, function: Callable[[Array, Array], Array], prob: float) -> pd.DataFrame:
        """Summarise a function of the transition matrix and the law of the first regime."""
        ends = tails(prob)
        problem = self._estimated_on

        def at(draws: Draws) -> Array:
            entries = draws.entries(problem)
            matrices = map(problem.block.transitions.typical, entries[:, problem.chain_places])
            return function(np.array(list(matrices)), entries[:, -problem.regimes :])

        centre = at(self._draws)
        spread = at(self._uncertain_draws())
        # No sd: a duration's tail is so heavy that one draw would decide it.
        columns = [centre.mean(axis=0), *np.quantile(spread, ends, axis=0, method="nearest")]
        return pd.DataFrame(np.transpose(columns), self._regimes, ["mean", "lower", "upper"])

    def ergodic_probabilities(self, prob: float = 0.95) -> pd.DataFrame:
        """The long-run share of time in each regime.

        Any ``transition_columns`` are held at their means.

        Parameters
        ----------
        prob : float, default 0.95
            The probability inside the central interval.

        Returns
        -------
        DataFrame
            ``mean``, ``lower`` and ``upper`` for each regime.
        """

        def shares(transition: Array, initial: Array) -> Array:
            return (initial[:, None] @ long_run(transition))[:, 0]

        return self._chain_table(shares, prob)

    def expected_durations(self, prob: float = 0.95) -> pd.DataFrame:
        """How many steps a spell of each regime lasts, on average.

        Any ``transition_columns`` are held at their means.

        Parameters
        ----------
        prob : float, default 0.95
            The probability inside the central interval.

        Returns
        -------
        DataFrame
            ``mean``, ``lower`` and ``upper`` for each regime. One that is never left has infinity.
        """

        def durations(transition: Array, initial: Array) -> Array:
            is_move = 1 - np.eye(len(self._regimes))
            leaving = (transition * is_move).sum(axis=2)
            return np.exp(-log_of(leaving))

        return self._chain_table(durations, prob)

    def plot_regimes(self, kind: Conditioning = "smoothed") -> "Figure":
        """Plot the data and each regime's probability.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}, default "smoothed"
            Which probabilities, as for ``regime_probabilities``.

        Returns
        -------
        Figure
            The data, shaded where a regime other than the commonest is more likely than not, and
            then a panel for each regime.
        """
        chances = self.regime_probabilities(kind)
        title = f"{kind.capitalize()} probabilities of the regimes"
        data = self._sample.to_pandas(self._sample.values)
        return plot_regimes(data, self._sample.name, chances, title)


class RegimeFit(RegimeResult, Fit, stored=False):
    """A ``Fit`` of a regime-switching model, which also answers questions about the regimes."""

    @classmethod
    def _estimate(
        cls,
        model: Sum,
        problem: Problem,
        seed: int,
        method: str = "exact",
        covariance: str | None = None,
        importance_draws: int | None = None,
    ) -> Fit:
        refused = method != "exact" or importance_draws is not None
        if refused or covariance in ("expected", "harvey") or not problem.free:
            return super()._estimate(model, problem, seed, method, covariance, importance_draws)
        assert isinstance(problem, GuidedProblem)
        search = problem.search
        remedy = "Use fewer regimes, or fix the sigmas."
        if search.ranked[0].is_spike:
            warn(
                "Every start led to a spike: a regime's variance shrinks to nothing around about "
                f"{search.widest_spike:.0f} observations, where the likelihood has no maximum. "
                f"These estimates are such a spike. {remedy}",
                ConvergenceWarning,
            )
        elif search.widest_spike >= fewest_observations(problem):
            warn(
                f"One regime can fit about {search.widest_spike:.0f} observations with no noise, "
                "as when a value repeats, and there the likelihood has no bound. These estimates "
                "are the best maximum away from that spike. Set such values to NaN if they stand "
                "for no data.",
                ConvergenceWarning,
            )
        return super()._estimate(model, problem, seed, method, covariance)

    def _testable(self, names: Collection[str]) -> Problem:
        for name in set(names) & set(self._problem.coefficient_names):
            raise ModelError(
                f"The coefficient '{name}' is integrated out of a switching model, so it cannot be "
                "tested. See its interval in coefficients()."
            )
        problem = super()._testable(names)
        self._refuse_spike(maximize(Objective(problem)))
        return problem

    def _test(
        self, name: str, null: Mapping[str, Any], bootstrap: int | None, seed: Seed
    ) -> HypothesisTest:
        test = super()._test(name, null, bootstrap, seed)
        if name == "likelihood ratio":
            self._refuse_spike(Restriction(self._problem, null).maximize())
        return test

    def _refuse_spike(self, found: Maximum) -> None:
        """The search gives a spike only if it found nothing else, and no test can use one."""
        problem = self._problem
        entries = problem.stack.entries(Objective(problem).coordinates.values(found.point))
        if spike_width(problem, entries, found.converged):
            raise ModelError(
                "The search for this test met a spike, where a regime's variance vanishes. Fit the "
                "model with the values held by fix, and compare the two loglike."
            )


class RegimePosterior(RegimeResult, Posterior, stored=False):
    """A ``Posterior`` of a regime-switching model, which also answers questions about regimes."""

    @classmethod
    def _sampled(cls, model: Sum, problem: Problem, settings: Settings) -> Posterior:
        from bayes_ss.bayes.methods import draw_parameters

        assert isinstance(problem, GuidedProblem)
        is_ordered = has_ordered_prior(problem)
        needs_frame = problem.has_ridge and settings.method == "nuts"
        if is_ordered and needs_frame and are_interchangeable(problem):
            # An order would fold the ridge where two regimes meet, and no frame could follow it.
            is_ordered = False
            trace = draw_parameters(problem.unordered, problem.search.unordered_starts, settings)
        else:
            trace = draw_parameters(problem, sampler_starts(problem), settings)
        if are_interchangeable(problem):
            trace = trace._replace(draws=in_order(problem, trace.draws))
            is_whole = trace.statistics.sizes["draw"] == settings.draws  # not interrupted
            if is_whole and better_order(problem, trace.draws):
                # Chains that were held to a weak order have missed a part of the posterior.
                if is_ordered:
                    starts = problem.search.unordered_starts
                    trace = draw_parameters(problem.unordered, starts, settings)
                best = int(trace.statistics["lp"].to_numpy().argmax())
                trace = trace._replace(draws=aligned(problem, trace.draws, best))
        return cls._from_trace(model, problem, trace, settings.seed)

    def _after_pymc(self) -> Posterior:
        """The draws belong to the user's own model, so they cannot be numbered afresh."""
        self._warn_of_weak_order()
        return self

    def _warn_if_unconverged(self) -> None:
        super()._warn_if_unconverged()
        if not are_interchangeable(self._problem):
            self._warn_of_weak_order()

    def _warn_of_weak_order(self) -> None:
        draws = {name: values[None] for name, values in self._draws.values.items()}
        warn_of_weak_order(self._problem, draws)
