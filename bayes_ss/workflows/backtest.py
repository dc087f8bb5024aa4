"""Forecasts from a rolling origin, scored against what happened."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.auto.mixture import sample_in
from bayes_ss.data.calendar import steps_in_year
from bayes_ss.data.categories import unseen_levels
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, choice, listing, seed_from, warn, whole_number
from bayes_ss.results import plots
from bayes_ss.results.estimate import tails
from bayes_ss.results.workings import law_for_interval
from bayes_ss.storage.files import Saveable
from bayes_ss.workflows.splits import ModelOrRule, Splits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Saveable):
    """Forecasts from a rolling origin beside what happened, as ``backtest`` gives them."""

    #: a row for each origin, step and series, with its ``date``, the ``actual`` value, the
    #: forecast's ``mean``, ``sd``, ``median``, ``lower``, ``upper`` and ``crps``, and the
    #: ``scale`` of MASE
    forecasts: pd.DataFrame
    prob: float  #: the probability of the interval from ``lower`` to ``upper``
    _y: pd.Series | pd.DataFrame

    def scores(self, by: str | None = None) -> pd.Series | pd.DataFrame:
        """The mean scores of the forecasts whose outcome is observed.

        Parameters
        ----------
        by : {"step", "origin", "series"}, optional
            What to give a row each. By default all forecasts are averaged together.

        Returns
        -------
        Series or DataFrame
            ``mase``, ``crps``, ``coverage`` and ``interval_score``; with ``by``, as columns.
            CRPS is in the units of ``y``, and the interval score is scaled as MASE is.
        """
        choice(by, "by", [None, "step", "origin", "series"])
        table = self.forecasts.dropna(subset="actual").reset_index()
        actual = table["actual"]
        misses = (table["lower"] - actual).clip(lower=0) + (actual - table["upper"]).clip(lower=0)
        width = table["upper"] - table["lower"]
        penalty = 2 / (1 - self.prob) * misses
        scale = table["scale"].where(table["scale"] > 0)
        scores = pd.DataFrame(
            {
                "mase": (table["median"] - actual).abs() / scale,
                "crps": table["crps"],
                "coverage": misses == 0,
                "interval_score": (width + penalty) / scale,
            }
        )
        return scores.mean() if by is None else scores.groupby(table[by]).mean()

    def __repr__(self) -> str:
        origins = len(self.forecasts.index.unique("origin"))
        scores = self.scores().to_string(float_format="{:.4g}".format)
        return f"Backtest from {origins} origins\n{scores}"

    def _plot_series(self, ax: "Axes", observed: pd.Series) -> None:
        own = self.forecasts.xs(observed.name, level="series")
        span = len(observed.loc[own["date"].min() :])
        plots.line(ax, observed.iloc[-max(2 * span, span + 24) :], plots.DATA, "observed", 1)
        origins = own.index.unique("origin")
        horizon = int(own.index.unique("step").max())
        stride = max(1, horizon * len(origins) // span)  # so that the forecasts hardly overlap
        for i, origin in enumerate(origins[::stride]):
            frame = own.loc[origin].set_index("date")
            is_in_legend = i == 0
            words = "forecast (median)" if is_in_legend else None
            plots.line(ax, frame["median"], plots.COLOURS[0], words)
            words = f"{100 * self.prob:g}% interval" if is_in_legend else None
            plots.band(ax, frame, plots.COLOURS[0], words)
        plots.finish(ax, observed.index, observed.name)

    def plot(self) -> "Figure":
        """Draw the forecasts over the data, and the error by step.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each series, and one of MASE.
        """
        import matplotlib.pyplot as plt

        data = self._y.to_frame() if self._y.ndim == 1 else self._y
        count = data.shape[1]
        figure, axes = plt.subplots(
            count + 1,
            figsize=(9, 3 * count + 2),
            height_ratios=[3] * count + [2],
            layout="constrained",
        )
        for ax, name in zip(axes, data, strict=False):
            self._plot_series(ax, data[name])
        axes[0].legend(frameon=False, fontsize="small")
        by_step = self.scores("step")["mase"]
        axes[-1].bar(by_step.index, by_step, color=plots.COLOURS[0])
        axes[-1].set(xlabel="steps ahead", ylabel="MASE")
        axes[-1].locator_params(axis="x", integer=True)
        axes[-1].spines[["top", "right"]].set_visible(False)
        return figure


def _warn_of_no_scale(forecasts: pd.DataFrame, lag: int) -> None:
    """As when an item has not yet sold."""
    origins = forecasts[~(forecasts["scale"] > 0)].index.unique("origin")
    if len(origins):
        warn(
            f"Up to {label(origins[-1])} the data show no change at a lag of {lag}, so errors have "
            f"no scale. MASE and the interval score leave out {len(origins)} of the origins. "
            "Choose a later start or another period, or read CRPS."
        )


def backtest(
    model: ModelOrRule,
    y: Any,
    X: Any = None,
    *,
    steps: int,
    start: Any = None,
    every: int = 1,
    method: str = "mle",
    transform: str | None = None,
    prob: float = 0.95,
    period: int | None = None,
    random_seed: Seed = 0,
    **options: Any,
) -> Backtest:
    """Refit a model at a rolling origin, and score its forecasts against what happened.

    Each fit, its default priors and its MASE scale use earlier data alone.

    Parameters
    ----------
    model : Model, Auto or function
        A model or ``Auto()``, or a function from the data so far to one, such as ``default_model``.
    y : Series, DataFrame or array
        The series, with NaN for missing values.
    X : DataFrame or array, optional
        Regressors, matched to ``y`` by date. Their future values are taken as known.
    steps : int
        How far ahead to forecast from each origin. As in ``forecast``, a model that follows the
        calendar does not count closed times, and nor does a function.
    start : label of y, optional
        The first date to forecast. By default, two thirds of the way through.
    every : int, default 1
        The number of steps between origins.
    method : {"mle", "nuts", "importance"}, default "mle"
        Whether to estimate by ``fit``, or by either method of ``sample``.
    transform : {"log", "none"}, optional
        As for ``Model.fit``. Scores are in the units of ``y`` either way.
    prob : float, default 0.95
        The probability of the central intervals that are scored.
    period : int, optional
        The lag of the naive forecast that scales MASE. By default it is a year for months and
        quarters, and otherwise 1.
    random_seed : int, Generator or None, default 0
        For all sampling and simulation. None gives fresh draws.
    **options
        Passed to ``fit`` or ``sample``.

    Returns
    -------
    Backtest
        The forecasts, with ``scores`` and ``plot``.

    Examples
    --------
    >>> model = bs.LocalLevel() + bs.Irregular()
    >>> test = bs.backtest(model, bs.datasets.load("nile"), steps=2, start="1961", every=2)
    >>> test.scores("step").columns.tolist()
    ['mase', 'crps', 'coverage', 'interval_score']
    """
    steps = whole_number(steps, "steps")
    every = whole_number(every, "every")
    seed = seed_from(random_seed)
    splits = Splits(model, y, X, transform, method, options)
    low, high = tails(prob)
    index = splits.index
    values = splits.sample.values
    lag = (
        steps_in_year(splits.sample.timeline) if period is None else whole_number(period, "period")
    )
    first = 2 * len(index) // 3 if start is None else splits.position(start, "start")
    if first <= lag:
        raise DataError(
            f"The first origin has {first} steps before it, too few to scale errors by the change "
            f"over {lag}."
        )
    tables = []
    new_levels: list[str] = []
    open_steps = np.flatnonzero(splits.is_open)
    for place in range(np.searchsorted(open_steps, first), len(open_steps), every):
        ahead = open_steps[place : place + steps]
        origin = int(open_steps[place - 1]) + 1 if place else first
        dates = index[ahead]
        actual = values[ahead]
        X_future = splits.regressors(origin, ahead[-1] + 1)
        X_future = None if X_future is None else X_future.loc[dates]
        wanted = np.ones(len(dates), bool)
        if X_future is not None:
            wanted = X_future.notna().all(axis=1).to_numpy()
        if not wanted.any():
            continue
        result = splits.fit(origin, seed_from([seed, origin]))
        levels = sample_in(result).levels
        if levels and X_future is not None:
            for name, unseen in unseen_levels(X_future, levels).items():
                new_levels += [f"'{level}' of '{name}'" for level in X_future[name][unseen]]
                wanted = wanted & ~unseen.to_numpy()
            if not wanted.any():
                continue
        law = law_for_interval(result.forecast(dates[wanted], X_future), prob)
        past = values[open_steps[:place]] if lag == 1 else values[:origin]
        scale = np.nanmean(np.abs(past[lag:] - past[:-lag]), axis=0)
        mean = law.mean()
        columns = {
            "actual": actual[wanted],
            "mean": mean,
            "sd": law.sd(),
            "median": law.quantile(0.5),
            "lower": law.quantile(low),
            "upper": law.quantile(high),
            "crps": law.crps(actual[wanted]),
            "scale": np.broadcast_to(scale, mean.shape),
        }
        rows = pd.MultiIndex.from_product(
            [index[[origin - 1]], 1 + np.flatnonzero(wanted), list(splits.sample.series)],
            names=["origin", "step", "series"],
        )
        flat = {key: value.ravel() for key, value in columns.items()}
        tables.append(pd.DataFrame({"date": dates[wanted].repeat(values.shape[1]), **flat}, rows))
    new = listing(dict.fromkeys(new_levels), 12, quote=False)
    if not tables:
        cause = f"has the new level {new}" if new_levels else "lacks a regressor"
        raise DataError(f"Nothing can be forecast, as every date {cause}. Choose another start.")
    if new_levels:
        warn(f"Forecasts of the level {new} are left out, from origins that had not yet seen it.")
    forecasts = pd.concat(tables)
    _warn_of_no_scale(forecasts, lag)
    return Backtest(forecasts, prob, splits.y)
