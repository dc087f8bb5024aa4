"""Predictive checks: whole series simulated afresh, beside the real one."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.results import plots
from bayes_ss.results.diagnostics import season_length
from bayes_ss.results.draws import Draws
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.family import bind, family_of
from bayes_ss.results.feedback import replicates_with_feedback
from bayes_ss.results.laws import Sampled
from bayes_ss.storage.stored import TheModel
from bayes_ss.system.feedback import has_feedback
from bayes_ss.system.parameters import draw_default
from bayes_ss.system.parts import named_parts
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ValueKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPLODED = 1e150  # a path that passes it has no finite variance to compare
_SHOWN = 12  # replicates in a plot


def prior_draws(problem: Problem, count: int, seed: int) -> Draws:
    rng = np.random.default_rng([seed, 2])
    values = {
        p.name: draw_default(p, problem.guesses[p.name].prior, count, rng)
        for p in problem.free
        if p.kind is ValueKind.DEFAULT and not (p.is_latent or p.is_selected)
    }
    values |= {own.effects.name: own.draw_effects(count, rng) for own in problem.selections}
    if given := [p for p in problem.free if p.kind is not ValueKind.DEFAULT]:
        from bayes_ss.bayes.priors import draw_from_priors

        values |= draw_from_priors(given, seed, count)
    values = problem.with_joint_prior(values, rng)
    return Draws(values, (1, count), exact=False, seed=seed).extended(problem)


def _autocorrelation(changes: Array, lag: int) -> Array:
    products = changes[..., lag:] * changes[..., :-lag]
    return np.nanmean(products, axis=-1) / np.nanmean(changes**2, axis=-1)


def _statistics(season: int) -> dict[str, Callable[[Array], Array]]:
    """Of a series' changes, less their mean: levels that wander have no stable statistics."""
    found: dict[str, Callable[[Array], Array]] = {
        "sd of changes": lambda changes: np.nanstd(changes, axis=-1),
        "largest change, in sds": lambda changes: (
            np.nanmax(np.abs(changes), axis=-1) / np.nanstd(changes, axis=-1)
        ),
        "lag 1 correlation of changes": lambda changes: _autocorrelation(changes, 1),
    }
    lag = season if season > 1 else 2
    return found | {
        f"lag {lag} correlation of changes": lambda changes: _autocorrelation(changes, lag)
    }


class Replicates(Estimate):
    """Series simulated on the data's dates, one for each draw of the parameters.

    Diffuse states and flat coefficients start at their estimates from the data.
    """

    def __init__(
        self, problem: Problem, draws: Draws, title: str, coefficients: Array | None = None
    ) -> None:
        """``coefficients`` has a row for each draw; without it they come from their prior."""
        rng = np.random.default_rng([draws.seed, 3])
        if has_feedback(problem):
            paths = replicates_with_feedback(family_of(problem.parts).states, problem, draws)
            is_usable = np.abs(paths) < _EXPLODED
            rows = list(paths[(is_usable | ~problem.usable).all(axis=(1, 2))])
        else:
            rows = [
                problem.replicate(entries, rng, None if coefficients is None else coefficients[i])
                for i, entries in enumerate(draws.entries(problem))
            ]
        rows = [row for row in rows if not np.isnan(row).all()]  # a prior may reach outside
        if not rows:
            raise ModelError("No draw from the priors gave valid parameters.")
        self._hold(problem, np.array(rows), title)

    def _hold(self, problem: Problem, simulated: Array, title: str) -> None:
        self._problem = problem
        self._simulated = simulated
        self._title = title
        sample = problem.sample
        values = np.exp(simulated) if sample.transform == "log" else simulated
        super().__init__(sample.name, sample.index, sample.labels, Sampled(values[None]))

    def _to_store(self) -> dict[str, Any]:
        state = {"model": TheModel(list(self._problem.parts.values())), "title": self._title}
        return state | {"sample": self._problem.sample, "simulated": self._simulated}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        replicates = cls.__new__(cls)
        problem = bind(named_parts(state["model"]), state["sample"])
        replicates._hold(problem, state["simulated"], state["title"])
        return replicates

    def _compared(self, row: int) -> dict[str, tuple[float, Array]]:
        """Each statistic of one series, in the data and in replicates with the same gaps."""
        observed = self._problem.sample.transformed[:, row]
        simulated = np.where(np.isnan(observed), np.nan, self._simulated[..., row])
        both = np.vstack([observed, simulated])
        weights = self._problem.sample.weights.get(row)
        changes = np.diff(both if weights is None else both[:, weights.is_end])
        changes -= np.nanmean(changes, axis=1, keepdims=True)
        season = season_length(self._problem, row) if weights is None else 1
        statistics = _statistics(season if 2 * season < len(observed) else 1)
        with np.errstate(all="ignore"):  # a replicate of counts may never change
            values = {
                name: np.nan_to_num(function(changes)) for name, function in statistics.items()
            }
        return {name: (value[0], value[1:]) for name, value in values.items()}

    def check(self) -> pd.DataFrame:
        """Compare statistics of the series' changes with those of the replicates.

        Returns
        -------
        DataFrame
            For each statistic its ``observed`` value, its 95% range in the replicates (``lower``
            and ``upper``) and their ``share_above`` it. A share near 0 or 1 shows something that
            the model does not reproduce.
        """
        series = self._problem.sample.series
        tables = {}
        for row, name in enumerate(series):
            statistics = {
                key: [own, *np.quantile(others, [0.025, 0.975]), np.mean(others > own)]
                for key, (own, others) in self._compared(row).items()
            }
            tables[name] = pd.DataFrame(statistics, ["observed", "lower", "upper", "share_above"]).T
        return pd.concat(tables, names=["series"]) if len(series) > 1 else tables[series[0]]

    def plot_check(self, series: Hashable = None) -> "Figure":
        """Draw some replicates beside the data, and each statistic of ``check`` among theirs.

        Parameters
        ----------
        series : hashable, optional
            Which of several series to show. By default the first.

        Returns
        -------
        Figure
            The series on the model's scale, above a histogram for each statistic.
        """
        import matplotlib.pyplot as plt

        sample = self._problem.sample
        row = sample.column_of(series)
        series = sample.series[row]
        figure, axes = plt.subplot_mosaic(
            "AAAA;BCDE", figsize=(11, 6), height_ratios=[3, 2], layout="constrained"
        )
        stride = max(1, len(self._simulated) // _SHOWN)
        paths = self._simulated[::stride, :, row][:_SHOWN]
        lines = axes["A"].plot(
            plots.positions(sample.index), paths.T, color=plots.COLOURS[0], alpha=0.4, linewidth=0.7
        )
        lines[0].set_label("replicates")
        plots.line(
            axes["A"], pd.Series(sample.transformed[:, row], sample.index), plots.DATA, "observed"
        )
        plots.finish(
            axes["A"], sample.index, f"log {series}" if sample.transform == "log" else series
        )
        axes["A"].legend(frameon=False, title=None)
        for key, (name, (own, others)) in zip("BCDE", self._compared(row).items(), strict=True):
            axes[key].hist(others, 25, color=plots.COLOURS[0], alpha=0.5)
            axes[key].axvline(own, color=plots.DATA)
            axes[key].set(xlabel=name, yticks=[])
            axes[key].spines[["top", "right", "left"]].set_visible(False)
        figure.suptitle(self._title)
        return figure
