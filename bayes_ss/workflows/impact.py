"""The effect of an intervention, against a forecast from the time before it."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.data.calendar import locate
from bayes_ss.data.categories import levels_in, require_seen
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, ModelError, choice, seed_from, warn
from bayes_ss.messages import Y
from bayes_ss.model import Model
from bayes_ss.results import plots
from bayes_ss.results.estimate import Estimate, Forecast, tails
from bayes_ss.results.laws import Sampled
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.workings import law_of, one_step_predictions, public_groups
from bayes_ss.storage.files import Saveable
from bayes_ss.system.settings import SAMPLING_METHODS
from bayes_ss.workflows.impact_model import default_impact_model
from bayes_ss.workflows.splits import Splits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FITTED_DRAWS = 1000  # each needs a run of the filter


def _without_wide_start(frame: pd.DataFrame) -> pd.DataFrame:
    """The first predictions rest on very few data, and would set the scale of a plot."""
    width = frame["upper"] - frame["lower"]
    is_settled = width <= 1.5 * width.median()
    return frame[is_settled.cummax()]


def _draw(ax: "Axes", frame: pd.DataFrame, colour: str, label: str, width: float = 1.5) -> None:
    plots.line(ax, frame["mean"], colour, label, width)
    plots.band(ax, frame, colour, None)


class CausalImpact(Saveable):
    """The effect of an intervention, as ``causal_impact`` gives it.

    Every figure comes from the same joint draws. Dates where ``y`` is missing are left out of sums.

    Attributes
    ----------
    counterfactual : Forecast
        What would have followed without the intervention.
    pointwise : Estimate
        The effect at each date: ``y`` less the counterfactual.
    cumulative : Estimate
        Its running sum.
    relative : Estimate
        That sum over the size of the counterfactual's, so it has the effect's sign.
    posterior : Posterior
        That of the model, given the data before the intervention.
    """

    def __init__(self, y: pd.Series, posterior: Posterior, counterfactual: Forecast) -> None:
        self.posterior = posterior
        self.counterfactual = counterfactual
        self._y = y
        index = counterfactual.mean.index
        paths = law_of(counterfactual).draws()
        actual = y[index].to_numpy()[:, None]
        self._actual = actual
        self._expected = np.nancumsum(np.where(np.isnan(actual), np.nan, paths), axis=2)
        self._effect = np.nancumsum(actual - paths, axis=2)
        with np.errstate(all="ignore"):
            relative = self._effect / np.abs(self._expected)
        self.pointwise = Estimate("effect", index, None, Sampled(actual - paths))
        self.cumulative = Estimate("cumulative effect", index, None, Sampled(self._effect))
        self.relative = Estimate("relative effect", index, None, Sampled(relative))

    def _warn_if_relative_is_unstable(self) -> None:
        total = self._expected[:, :, -1]
        positive = (total > 0).all() and (self._y.dropna() >= 0).all()
        if abs(total.mean()) < 3 * total.std() and not positive:
            warn(
                "The counterfactual sums to nearly zero, so the relative effect means little. "
                "Use the absolute one."
            )

    def _to_store(self) -> dict[str, Any]:
        return {"y": self._y, "posterior": self.posterior, "counterfactual": self.counterfactual}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def _public_groups(self) -> Mapping[str, Any]:
        return public_groups(self.posterior)

    @cached_property
    def fitted(self) -> Estimate | None:
        """Each value before the intervention, as predicted from its controls and the earlier ones.

        It is in the units of ``y``, and NaN until the data determine the level, the seasonals and
        the coefficients. It is None if the model's family gives no such predictions.
        """
        return one_step_predictions(self.posterior, _MOST_FITTED_DRAWS)

    @property
    def tail_probability(self) -> float:
        """The chance of a cumulative effect as far from zero, either way, if there were none."""
        total = self._effect[:, :, -1]
        rarer_side = min((total >= 0).sum(), (total <= 0).sum())
        return float(min(2 * (1 + rarer_side) / (1 + total.size), 1))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Averages and totals over the period after the intervention.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the central intervals.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper``, for the average and the total of the actual
            values, the counterfactual and the effect, and for the relative effect.
        """
        count = (~np.isnan(self._actual)).sum()
        effect = self._effect[:, :, -1].ravel()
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

    def plot(self, *, prob: float = 0.95) -> "Figure":
        """Draw the data with the counterfactual, the effect and its running sum.

        Before the intervention it shows ``fitted`` and its errors, which should scatter about zero.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the bands.

        Returns
        -------
        matplotlib.figure.Figure
            With three panels.
        """
        figure, axes = plots.panels(3, 2.3)
        plots.line(axes[0], self._y, plots.DATA, "observed", 1)
        if self.fitted is not None:
            self._plot_fit(axes[0], axes[1], self.fitted.to_frame(prob))
        names = [self._y.name, "effect", "cumulative effect"]
        estimates = [self.counterfactual, self.pointwise, self.cumulative]
        for ax, estimate, name in zip(axes, estimates, names, strict=True):
            frame = estimate.to_frame(prob)
            _draw(ax, frame, plots.COLOURS[0], "counterfactual")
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
        axes[0].legend(
            title=f"Bands are {100 * prob:g}% intervals",
            title_fontsize="small",
            frameon=False,
            fontsize="small",
            ncols=4,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
        )
        figure.align_ylabels()
        return figure

    def _plot_fit(self, data_axes: "Axes", effect_axes: "Axes", fitted: pd.DataFrame) -> None:
        fitted = _without_wide_start(fitted)
        y = self._y.reindex(fitted.index)
        errors = pd.DataFrame(
            {"mean": y - fitted["mean"], "lower": y - fitted["upper"], "upper": y - fitted["lower"]}
        )
        _draw(data_axes, fitted, plots.COLOURS[2], "one-step prediction", 1)
        _draw(effect_axes, errors, plots.COLOURS[2], "one-step error", 1)

    def __repr__(self) -> str:
        index = self.pointwise.mean.index
        table = self.summary().to_string(float_format="{:.5g}".format)
        heading = f"Causal impact, {label(index[0])} to {label(index[-1])}"
        return f"{heading}\n{table}\nTwo-sided tail probability: {self.tail_probability:.3g}"


def causal_impact(
    y: Any,
    X: Any = None,
    *,
    intervention: Any,
    end: Any = None,
    model: Model | None = None,
    transform: str | None = None,
    random_seed: Seed = None,
    method: str = "nuts",
    prior: Any = None,
    **options: Any,
) -> CausalImpact:
    """Compare ``y`` from the date ``intervention`` on with its forecast from the dates before.

    Parameters
    ----------
    y : Series or array
        One series, before and after the intervention, with NaN for missing values.
    X : DataFrame or array, optional
        Control series that the intervention did not affect, matched to ``y`` by date.
    intervention : label of y
        The first date under the intervention.
    end : label of y, optional
        The last date to count. By default, the end of ``y``.
    model : Model, optional
        By default a level, the seasonals that the dates imply, a regression on ``X`` and an
        irregular. That is AR(1) if the data before the intervention show autocorrelated noise, and
        the level has a slope if they show a trend. Many controls get a horseshoe prior.
    transform : {"log", "none"}, optional
        As for ``Model.fit``. Effects are in the units of ``y`` either way.
    random_seed : int or Generator, optional
        For the sampling. By default the draws are fresh.
    method : {"nuts", "importance"}, default "nuts"
        As for ``Model.sample``.
    prior : str or prior, optional
        That of the default model's regression, as for ``Regression``. With ``"spike-and-slab"``,
        ``posterior.coefficients()`` says which controls are used.
    **options
        Passed to ``Model.sample``.

    Returns
    -------
    CausalImpact
        The counterfactual and the effects, with ``summary`` and ``plot``.

    Examples
    --------
    >>> y = bs.datasets.load("nile")[:"1910"]
    >>> model = bs.LocalLevel(0) + bs.Irregular()
    >>> impact = bs.causal_impact(y, intervention="1899", model=model, random_seed=1)
    >>> bool(impact.summary().loc["average effect", "upper"] < 0)
    True
    """
    choice(method, "method", SAMPLING_METHODS)
    if prior is not None and (model is not None or X is None):
        raise ModelError(
            "prior is for the default model's regression on the controls X. Pass those, or give "
            "the prior to a Regression in your own model."
        )
    default = partial(default_impact_model, transform=transform, prior=prior)
    splits = Splits(model or default, y, X, transform, method, options)
    if splits.y.ndim > 1:
        raise DataError("causal_impact takes one series as y. Pass the control series as X.")
    first, last = splits.position(intervention, "intervention"), len(splits.index)
    if end is not None:
        position, hit = locate(splits.sample.timeline, end, "end", exact=False, last=True)
        last = position + 1 if hit else position
    after = splits.y.iloc[first:last]
    if after.isna().all():
        raise DataError(Y + f" has no observation from {label(intervention)} on, up to the end.")
    is_wanted = splits.is_open[first:last]
    controls = splits.regressors(first, last)
    if controls is not None:
        is_wanted = is_wanted & controls.notna().all(axis=1).to_numpy()
        before = splits.y.iloc[:first].dropna().index
        require_seen(controls, levels_in(splits.regressors(0, first), before))  # before sampling
    dates = after.index[is_wanted]
    result = splits.posterior(first, seed_from(random_seed))
    impact = CausalImpact(splits.y.iloc[:last], result, result.forecast(dates, controls))
    impact._warn_if_relative_is_unstable()
    return impact
