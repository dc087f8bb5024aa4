"""Forecasts from a rolling origin, scored against what happened."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.data.calendar import steps_in_year
from bayes_ss.data.categories import unseen_levels
from bayes_ss.errors import DataError, choice, listing, seed_from, warn, whole_number
from bayes_ss.results import plots
from bayes_ss.results.estimate import tails
from bayes_ss.results.workings import law_for_interval, sample_of
from bayes_ss.storage.files import Saveable
from bayes_ss.workflows.splits import ModelOrRule, Splits


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Saveable):
    """What ``backtest`` gives. ``forecasts`` has a row for each origin, step and series."""

    forecasts: pd.DataFrame
    prob: float
    _y: Any

    def scores(self, by: str | None = None) -> Any:
        """MASE, CRPS, coverage and interval score, overall or by step, origin or series."""
        choice(by, "by", [None, "step", "origin", "series"])
        table = self.forecasts.dropna(subset="actual").reset_index()
        actual, outside = table["actual"], 2 / (1 - self.prob)
        misses = (table["lower"] - actual).clip(lower=0) + (actual - table["upper"]).clip(lower=0)
        scores = pd.DataFrame(
            {
                "mase": (table["median"] - actual).abs() / table["scale"],
                "crps": table["crps"],
                "coverage": misses == 0,
                "interval_score": (table["upper"] - table["lower"] + outside * misses)
                / table["scale"],
            }
        )
        return scores.mean() if by is None else scores.groupby(table[by]).mean()

    def __repr__(self) -> str:
        origins = len(self.forecasts.index.unique("origin"))
        scores = self.scores().to_string(float_format="{:.4g}".format)
        return f"Backtest from {origins} origins\n{scores}"

    def plot(self) -> Any:
        """A Figure of the forecasts from each origin over the data, and of the error by step."""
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
            own = self.forecasts.xs(name, level="series")
            span = len(data.loc[own["date"].min() :])
            plots.line(ax, data[name].iloc[-max(2 * span, span + 24) :], plots.DATA, "observed", 1)
            origins = own.index.unique("origin")
            for i, origin in enumerate(
                origins[:: max(1, int(own.index.unique("step").max()) * len(origins) // span)]
            ):
                frame = own.loc[origin].set_index("date")
                plots.line(ax, frame["median"], plots.COLOURS[0], None if i else "forecast")
                plots.band(
                    ax, frame, plots.COLOURS[0], None if i else f"{100 * self.prob:g}% interval"
                )
            plots.finish(ax, data.index, name)
        axes[0].legend(frameon=False, fontsize="small")
        by_step = self.scores("step")["mase"]
        axes[-1].bar(by_step.index, by_step, color=plots.COLOURS[0])
        axes[-1].set(xlabel="steps ahead", ylabel="MASE")
        axes[-1].locator_params(axis="x", integer=True)
        axes[-1].spines[["top", "right"]].set_visible(False)
        return figure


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
    """Refit ``every`` steps from the date ``start`` on, and forecast ``steps`` ahead each time.

    ``start`` is the first date to forecast, by default two thirds of the way through. Each fit,
    its default priors and its MASE scale use earlier data alone; future regressors are taken as
    known. ``period`` is the lag of the naive forecast that scales MASE: by default a year for
    months and quarters, and otherwise 1. ``options`` go to ``fit`` or ``sample``.
    """
    steps, every, seed = (
        whole_number(steps, "steps"),
        whole_number(every, "every"),
        seed_from(random_seed),
    )
    splits, (low, high) = Splits(model, y, X, transform, method, options), tails(prob)
    index, values = splits.index, splits.sample.values
    lag = (
        steps_in_year(splits.sample.timeline) if period is None else whole_number(period, "period")
    )
    first = 2 * len(index) // 3 if start is None else splits.position(start, "start")
    if first <= lag:
        raise DataError(
            f"The first origin has {first} steps before it, too few to scale errors by the change "
            f"over {lag}."
        )
    tables, new_levels = [], list[str]()
    for origin in range(first, len(index), every):
        dates, actual = index[origin : origin + steps], values[origin : origin + steps]
        X_future = splits.regressors(origin, origin + steps)
        wanted = (
            np.ones(len(dates), bool)
            if X_future is None
            else X_future.notna().all(axis=1).to_numpy()
        )
        if not wanted.any():
            continue
        result = splits.fit(origin, seed_from([seed, origin]))
        if sample_of(result).levels:
            for name, unseen in unseen_levels(X_future, sample_of(result).levels).items():
                new_levels += [f"'{level}' of '{name}'" for level in X_future[name][unseen]]
                wanted = wanted & ~unseen.to_numpy()
            if not wanted.any():
                continue
        law = law_for_interval(result.forecast(dates[wanted], X_future), prob)
        scale = np.nanmean(np.abs(values[lag:origin] - values[: origin - lag]), axis=0)
        columns = {
            "actual": actual[wanted],
            "mean": law.mean(),
            "sd": law.sd(),
            "median": law.quantile(0.5),
            "lower": law.quantile(low),
            "upper": law.quantile(high),
            "crps": law.crps(actual[wanted]),
            "scale": scale + 0 * law.mean(),
        }
        rows = pd.MultiIndex.from_product(
            [index[[origin - 1]], 1 + np.flatnonzero(wanted), list(splits.sample.series)],
            names=["origin", "step", "series"],
        )
        tables.append(
            pd.DataFrame(
                {"date": dates[wanted].repeat(values.shape[1])}
                | {key: value.ravel() for key, value in columns.items()},
                rows,
            )
        )
    new = listing(dict.fromkeys(new_levels), 12, quote=False)
    if not tables:
        cause = f"has the new level {new}" if new_levels else "lacks a regressor"
        raise DataError(f"Nothing can be forecast, as every date {cause}. Choose another start.")
    if new_levels:
        warn(f"Forecasts of the level {new} are left out, from origins that had not yet seen it.")
    return Backtest(pd.concat(tables), prob, splits.y)
