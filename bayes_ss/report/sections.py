"""The sections that describe a fitted model. One that the model cannot give says so in a line."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from bayes_ss.auto.mixture import Mixture, sample_in
from bayes_ss.errors import DataError, ModelError
from bayes_ss.report import figures, markup, readings
from bayes_ss.report.markup import Reading, paragraph
from bayes_ss.results import plots
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.fit import Fit
from bayes_ss.results.outliers import MOST_EVENTS
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.result import Result
from bayes_ss.results.workings import (
    draws_of,
    element_draws,
    has_appended_data,
    method_of,
    one_step_predictions,
    printout_of,
    problem_of,
    sampled_parameters,
    sampler_statistics,
)
from bayes_ss.system.settings import METHOD_NAMES
from bayes_ss.workflows.splits import Splits

_Item = TypeVar("_Item")

_MOST_PICTURES = 12
_HELD_BACK_DRAWS = 250  # in each chain
_MOST_PREDICTED_DRAWS = 400
_WIDEST_BAND = 3  # times the usual one, so that the first predictions do not set the scale
_CLEAREST_LENGTH = 300
_MOST_CROSSINGS = 120  # of zero, by a seasonal whose shape can still be seen
_CLEAREST_CROSSINGS = 16
_COLUMNS = {
    "lower": "2.5%",
    "upper": "97.5%",
    "r_hat": "R-hat",
    "ess_bulk": "ESS bulk",
    "ess_tail": "ESS tail",
}
_MEANINGS = {
    "level": "where the series stands, apart from its patterns and noise",
    "slope": "the change of the level in one step",
    "seasonal": "the pattern that repeats with the calendar",
    "cycle": "swings whose length and size vary",
    "arima": "movements that carry over from step to step",
    "regression": "the joint effect of the regressors",
    "dynamic": "the joint effect of the regressors whose coefficients change",
    "short": "swings that fade",
    "holidays": "the joint effect of the holidays",
    "irregular": "noise that does not last",
}
_EVENTS = {"pulse": "outlier", "level_shift": "break in level", "slope_change": "break in slope"}


def titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=_COLUMNS)


def without_method_hints(text: str) -> str:
    """A result's printout names a method, which is of no use to the reader of a file."""
    return text.replace(" See rivals().", "")


def observed(result: Result | Mixture) -> pd.DataFrame:
    """The data that a result was fitted to, with a column for each series."""
    sample = sample_in(result)
    return pd.DataFrame(sample.values, sample.index, list(sample.series))


def _caption(name: str) -> str:
    meaning = _MEANINGS.get(name.partition("_")[0])
    if name.startswith("dynamic_"):
        meaning = "that regressor's coefficient"
    return f"{name}: {meaning}." if meaning else name


def _some(items: list[_Item], what: str) -> tuple[list[_Item], list[str]]:
    """As many as are drawn, and a paragraph on the rest if there are more."""
    left = len(items) - _MOST_PICTURES
    if left <= 0:
        return items, []
    return items[:_MOST_PICTURES], [paragraph(f"{left} more {what} are not drawn.")]


def _suits_importance(result: Result) -> bool:
    from bayes_ss.bayes.methods import suits_importance

    return suits_importance(problem_of(result))


def built(builders: Mapping[str, Callable[[], list[str]]]) -> dict[str, list[str]]:
    sections = {}
    for heading, build in builders.items():
        try:
            sections[heading] = build()
        except ModelError:
            sections[heading] = [paragraph("This is not available for this kind of model.")]
        except DataError as error:
            sections[heading] = [paragraph(f"This is not available. {error}")]
    return sections


def _component_views(name: str, frame: pd.DataFrame) -> list[str]:
    """A pattern that repeats too often to be seen is also drawn over its latest cycles."""
    views = [figures.estimate(_caption(name), name, frame)]
    is_positive = frame["mean"].dropna() > 0
    crossings = is_positive.index[is_positive != is_positive.shift()]
    if name.startswith("seasonal") and len(crossings) > _MOST_CROSSINGS:
        latest = frame.loc[crossings[-_CLEAREST_CROSSINGS] :]
        views.append(figures.estimate("The same for the latest data.", name, latest))
    return views


def component_pictures(components: Mapping[str, Estimate]) -> list[str]:
    parts = [
        (name if key is None else f"{name}: {key}", frame)
        for name, estimate in components.items()
        for key, frame in plots.by_series(estimate.to_frame()).items()
    ]
    parts, rest = _some(parts, "components")
    return [picture for name, frame in parts for picture in _component_views(name, frame)] + rest


def _fit_pictures(predictions: Estimate, data: pd.DataFrame) -> list[str]:
    """The data, and the prediction of each value from those before it."""
    frames = plots.by_series(predictions.summary())
    words = (
        "Each value is predicted from those before it, with the parameters estimated from all. "
        "The line begins once the data have settled the level and the patterns."
    )
    parts = [paragraph(words)]
    what = "predicted (median)"
    pairs, rest = _some(list(zip(data, frames.values(), strict=True)), "series")
    for name, frame in pairs:
        width = frame["upper"] - frame["lower"]
        is_settling = (width.isna() | (width > _WIDEST_BAND * width.median())).cummin()
        shown = frame[["median", "lower", "upper"]][data[name].notna() & ~is_settling]
        shown = shown.reindex(data.index)
        views = {"The data and their predictions one step ahead.": len(data)}
        if len(data) > 2 * _CLEAREST_LENGTH:
            views["The same for the latest data."] = _CLEAREST_LENGTH
        parts += [
            figures.estimate(caption, name, shown.tail(count), data[name].tail(count), what)
            for caption, count in views.items()
        ]
    return parts + rest


class Sections:
    """Each section is a list of pieces of HTML."""

    def __init__(self, result: Result, is_member: bool = False) -> None:
        """A member of a mixture is not for the user to change, so its next steps are others."""
        self.result = result
        self._is_member = is_member
        self.data = observed(result)
        self.printout = printout_of(result)
        self.sample = problem_of(result).sample
        self.logged = self.sample.transform == "log"
        self.sampled = isinstance(result, Posterior)

    def facts(self) -> dict[str, str]:
        return {"Fitted by": METHOD_NAMES[method_of(self.result)]} | self.printout.facts

    def splits(self) -> Splits:
        """To fit the model to part of the data: as it was, but never by NUTS, which is slow."""
        sample = self.sample
        is_quick = self.sampled and _suits_importance(self.result)
        method = "importance" if is_quick else "mle"
        options = {"draws": _HELD_BACK_DRAWS} if is_quick else {}
        y = sample.to_pandas(sample.values)
        return Splits(self.result.model, y, sample.X, sample.transform or "none", method, options)

    def all(self) -> dict[str, list[str]]:
        builders = {
            "Fit over the data": self.fit_section,
            "Components": self._components,
            "Parameters": self._parameters,
            "Convergence": self._convergence,
            "Residual checks": self.residuals_section,
            "Outliers and breaks": self._outliers,
        }
        return built(builders)

    def verdict(self) -> list[Reading]:
        residuals = [item for items in self._residual_readings.values() for item in items]
        return readings.verdict([] if self._is_member else self._convergence_readings, residuals)

    def fit_section(self) -> list[str]:
        predictions = one_step_predictions(self.result, _MOST_PREDICTED_DRAWS)
        if predictions is None:
            raise ModelError("The family gives no predictions of single observations.")
        return _fit_pictures(predictions, self.data)

    def _components(self) -> list[str]:
        words = "Each is estimated from all the data, and has a 95% interval."
        if self.logged:
            words += " They describe the logarithm of the data, so 0.01 is about 1%."
        return [paragraph(words), *component_pictures(self.result.components())]

    def _parameters(self) -> list[str]:
        summary = self.printout.summary
        fixed = summary["fixed"].astype(bool)
        table = summary.filter(["mean", "sd", "lower", "upper", "inclusion"]).copy()
        table.loc[fixed, ["sd", "lower", "upper"]] = np.nan
        meaning = ""
        if any("_sigma" in str(name) for name in summary.index):
            meaning = (
                "A sigma is the standard deviation of a component's random change in one step."
            )
        if not isinstance(self.result, Posterior):
            edge = summary.get("on_boundary", False)
            table["note"] = np.select([fixed, fixed | edge], ["fixed", "at the edge"], "")
            words = "These are maximum-likelihood estimates, so they have no priors."
            table = titled(table).rename(columns={"mean": "estimate", "sd": "standard error"})
            return [paragraph(f"{words} {meaning}"), markup.table(table, "parameter")]
        table["prior"] = summary["prior"].fillna("").mask(fixed, "fixed")
        names, rest = _some(
            [parameter.name for parameter in sampled_parameters(self.result)], "parameters"
        )
        try:
            pictures = [figures.prior_and_posterior(self.result, name) for name in names]
        except ModelError:  # the priors were part of the user's own PyMC model
            pictures = []
            rest = []
        words = "Where a posterior looks like its prior, the data say little about it."
        return [
            paragraph(f"{meaning} {words}"),
            markup.table(titled(table), "parameter"),
            markup.panels(pictures),
            *rest,
        ]

    @cached_property
    def _convergence_readings(self) -> list[Reading]:
        result = self.result
        if isinstance(result, Fit):
            if self.printout.summary["fixed"].all():
                return []
            return readings.optimiser_readings(result.converged, result.on_boundary)
        assert isinstance(result, Posterior)
        if has_appended_data(result):  # the draws are now reweighted, and no longer chains
            return [readings.weights_reading(result.effective_draws, result.refit_due)]
        statistics = sampler_statistics(result)
        divergent = int(statistics["diverging"].sum()) if "diverging" in statistics else None
        return readings.sampler_readings(
            self.printout.summary, draws_of(result).shape[0], divergent
        )

    def _convergence(self) -> list[str]:
        if not self._convergence_readings:
            return [paragraph("Nothing was estimated by a search or by sampling.")]
        parts = [markup.readings(self._convergence_readings)]
        parts += [paragraph(without_method_hints(note)) for note in self.printout.notes]
        if isinstance(self.result, Posterior) and not has_appended_data(self.result):
            chains = [
                (row, element_draws(self.result, parameter.name)[..., i])
                for parameter in sampled_parameters(self.result)
                for i, row in enumerate(parameter.row_names())
            ]
            chains, rest = _some(chains, "parameters")
            mixing = self.printout.summary[["r_hat", "ess_bulk", "ess_tail"]].dropna(how="all")
            parts += [
                markup.table(titled(mixing), "parameter"),
                paragraph("The chains, each in a colour, should overlap like bands of noise."),
                markup.panels(figures.trace(name, draws) for name, draws in chains),
                *rest,
            ]
        return parts

    @cached_property
    def _residual_readings(self) -> dict[Hashable, list[Reading]]:
        checks = self.printout.checks
        if checks is None:
            return {}
        several = checks.index.nlevels > 1
        return {
            name: readings.residual_readings(
                checks.loc[name] if several else checks, self._other_scale(name), self._is_member
            )
            for name in self.data
        }

    def _other_scale(self, name: Hashable) -> str | None:
        if self._is_member:
            return None
        if self.logged:
            return "--no-log"
        return "--log" if self.data[name].min() > 0 else None

    def residuals_section(self) -> list[str]:
        if not self._residual_readings:
            self.result.diagnostics()  # raises the reason
        residuals = pd.DataFrame(self.result.residuals()).set_axis(self.data.columns, axis=1)
        words = (
            "If the model is right, its errors in forecasting one step ahead are pure noise. A "
            "test fails when p is under 0.05, as one in twenty does by chance."
        )
        parts = [paragraph(words)]
        names, rest = _some(list(self._residual_readings), "series")
        for name in names:
            if self.data.shape[1] > 1:
                parts.append(markup.subheading(name))
            parts += [markup.readings(self._residual_readings[name])]
            parts += figures.residual_pictures(residuals[name])
        return parts + rest

    def _outliers(self) -> list[str]:
        found = self.result.outliers()
        if found.empty:
            return [paragraph("No outlier or break stands out by more than 3 standard errors.")]
        words = (
            "These stand out by more than 3 standard errors (t). An outlier is one odd value, and "
            "a break is a lasting change. The model does not allow for them; a long series shows "
            "a few by chance."
        )
        if self.logged:
            words += " Sizes are in logs, so 0.1 is about 10%."
        if len(found) == MOST_EVENTS:
            words += f" Only the {MOST_EVENTS} largest are listed."
        table = found.assign(kind=found["kind"].replace(_EVENTS)).set_index("date")
        own = found.groupby("series") if "series" in found else [(self.data.columns[0], found)]
        return [
            paragraph(words),
            markup.table(table, "date", digits=3),
            *(figures.events(name, self.data[name], rows) for name, rows in own),
        ]
