"""The effect of an intervention, against a forecast from the time before it."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.components.regression import Regression
from bayes_ss.components.trend import LocalLevel
from bayes_ss.data.calendar import locate
from bayes_ss.data.categories import levels_in, require_seen
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, seed_from, warn
from bayes_ss.messages import Y
from bayes_ss.model import Model
from bayes_ss.results import plots
from bayes_ss.results.estimate import Estimate, Forecast, tails
from bayes_ss.results.laws import Sampled
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.workings import law_of
from bayes_ss.storage.files import Saveable
from bayes_ss.workflows.defaults import seasonal_model
from bayes_ss.workflows.splits import Splits


class CausalImpact(Saveable):
    """Every figure comes from the same joint draws of ``counterfactual``.

    ``pointwise``, ``cumulative`` and ``relative`` are estimates over the dates after the
    intervention. ``relative`` is the cumulative effect over the size of the cumulative
    counterfactual, so it has the effect's sign. Dates where ``y`` is missing are left out of sums.
    ``posterior`` is that of the model, given the data before the intervention.
    """

    def __init__(self, y: pd.Series, posterior: Posterior, counterfactual: Forecast) -> None:
        self.posterior, self.counterfactual, self._y = posterior, counterfactual, y
        index, paths = counterfactual.mean.index, law_of(counterfactual).draws()
        self._actual = actual = y[index].to_numpy()[:, None]
        self._expected = np.nancumsum(paths + 0 * actual, axis=2)
        self._effect = np.nancumsum(actual - paths, axis=2)
        with np.errstate(all="ignore"):
            relative = self._effect / np.abs(self._expected)
        self.pointwise = Estimate("effect", index, None, Sampled(actual - paths))
        self.cumulative = Estimate("cumulative effect", index, None, Sampled(self._effect))
        self.relative = Estimate("relative effect", index, None, Sampled(relative))

    def _warn_if_relative_is_unstable(self) -> None:
        total = self._expected[:, :, -1]
        positive = (total > 0).all() and (self._y.dropna() > 0).all()
        if abs(total.mean()) < 3 * total.std() and not positive:
            warn(
                "The counterfactual sums to nearly zero, so the relative effect means little. "
                "Use the absolute one."
            )

    def _to_store(self) -> dict[str, Any]:
        return {"y": self._y, "posterior": self.posterior, "counterfactual": self.counterfactual}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        return cls(**state)

    def _public_groups(self) -> Any:
        return self.posterior._public_groups()

    @property
    def tail_probability(self) -> float:
        """The chance of a cumulative effect as far from zero, either way, if there were none."""
        total = self._effect[:, :, -1]
        return float(
            min(2 * (1 + min((total >= 0).sum(), (total <= 0).sum())) / (1 + total.size), 1)
        )

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Averages and totals over the period after the intervention."""
        count, effect = (~np.isnan(self._actual)).sum(), self._effect[:, :, -1].ravel()
        totals = {
            "actual": np.full(2, np.nansum(self._actual)),
            "counterfactual": self._expected[:, :, -1].ravel(),
            "effect": effect,
        }
        rows = {
            f"{word} {name}": values / divisor
            for word, divisor in (("average", count), ("total", 1))
            for name, values in totals.items()
        }
        rows["relative effect"] = effect / np.abs(totals["counterfactual"])
        table = [
            [values.mean(), values.std(ddof=1), *np.quantile(values, tails(prob))]
            for values in rows.values()
        ]
        return pd.DataFrame(table, list(rows), ["mean", "sd", "lower", "upper"])

    def plot(self, *, prob: float = 0.95) -> Any:
        """A Figure of the data with the counterfactual, the effect and its running sum."""
        figure, axes = plots.panels(3, 2.3)
        plots.line(axes[0], self._y, plots.DATA, "observed", 1)
        names = [self._y.name, "effect", "cumulative effect"]
        for ax, estimate, name in zip(
            axes, (self.counterfactual, self.pointwise, self.cumulative), names, strict=True
        ):
            frame = estimate.to_frame(prob)
            plots.line(ax, frame["mean"], plots.COLOURS[0], "counterfactual")
            plots.band(ax, frame, plots.COLOURS[0], f"{100 * prob:g}% interval")
            ax.axvline(
                plots.positions(frame.index)[0],
                color=plots.COLOURS[1],
                linestyle="--",
                linewidth=1,
                label="intervention",
            )
            if ax is not axes[0]:
                ax.axhline(0, color=plots.DATA, linewidth=0.6)
            plots.finish(ax, frame.index, name, ax is axes[-1])
        axes[0].margins(y=0.15)
        axes[0].legend(frameon=False, fontsize="small", ncols=4, loc="upper left")
        figure.align_ylabels()
        return figure

    def __repr__(self) -> str:
        index, table = (
            self.pointwise.mean.index,
            self.summary().to_string(float_format="{:.5g}".format),
        )
        heading = f"Causal impact, {label(index[0])} to {label(index[-1])}"
        return f"{heading}\n{table}\nTwo-sided tail probability: {self.tail_probability:.3g}"


def default_impact_model(y: Any, X: Any = None) -> Model:
    """Controls should carry the trend, so a level is enough. Many of them get a horseshoe."""
    many = X is not None and pd.get_dummies(X, drop_first=True).shape[1] > max(y.count() / 10, 2)
    return seasonal_model(y, X, LocalLevel(), Regression(prior="horseshoe" if many else None))


def causal_impact(
    y: Any,
    X: Any = None,
    *,
    intervention: Any,
    end: Any = None,
    model: Model | None = None,
    transform: str | None = None,
    random_seed: Seed = None,
    **options: Any,
) -> CausalImpact:
    """Compare ``y`` from the date ``intervention`` on with its forecast from the dates before.

    ``X`` holds control series that the intervention did not affect. ``end`` is the last date to
    count. The default model has a level, the seasonals that the dates imply, and a regression
    on ``X``. ``options`` go to ``sample``.
    """
    splits = Splits(model or default_impact_model, y, X, transform, "nuts", options)
    if splits.y.ndim > 1:
        raise DataError("causal_impact takes one series as y. Pass the control series as X.")
    first, last = splits.position(intervention, "intervention"), len(splits.index)
    if end is not None:
        position, hit = locate(splits.sample.timeline, end, "end", exact=False, last=True)
        last = position + hit
    after = splits.y.iloc[first:last]
    if after.isna().all():
        raise DataError(Y + f" has no observation from {label(intervention)} on, up to the end.")
    dates, controls = after.index, splits.regressors(first, last)
    if controls is not None:
        dates = dates[controls.notna().all(axis=1)]
        before = splits.y.iloc[:first].dropna().index
        require_seen(controls, levels_in(splits.regressors(0, first), before))  # before sampling
    result = splits.fit(first, seed_from(random_seed))
    impact = CausalImpact(splits.y.iloc[:last], result, result.forecast(dates, controls))
    impact._warn_if_relative_is_unstable()
    return impact
