"""The two reports: of a fit with its forecast, and of an intervention's effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.auto.mixture import Mixture
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, ModelError, listing
from bayes_ss.report import figures, markup
from bayes_ss.report.earlier import EarlierValues
from bayes_ss.report.held_back import held_back_tests
from bayes_ss.report.markup import Reading, number, paragraph
from bayes_ss.report.mixture_sections import MixtureSections
from bayes_ss.report.outlook import figures_of, outlook_readings, outlook_table, sign_readings
from bayes_ss.report.sections import Sections, titled
from bayes_ss.results import plots
from bayes_ss.results.estimate import Forecast
from bayes_ss.results.result import Result
from bayes_ss.results.workings import dates_of, steps_to_draw
from bayes_ss.workflows.impact import CausalImpact

AnySections = Sections | MixtureSections

_MERE_ROUNDING = 1e12  # a value over its spread
_POINTS = {
    "mean": "The forecast is the mean of what may happen.",
    "median": (
        "The forecast is the median: the outcome is as likely to lie above it as below. Unlike the "
        "mean, it is not pulled up by rare large values. Medians do not add up exactly, so a "
        "total has its own."
    ),
}


def _page(
    title: str,
    body: dict[str, list[str]],
    sections: AnySections,
    source: str,
    findings: list[Reading],
    warnings: Sequence[str],
    choices: Sequence[str],
) -> str:
    cautions = [Reading("Warning", False, text) for text in warnings]
    opening = [
        markup.readings(findings + sections.verdict() + cautions),
        markup.facts({"Source": source} | sections.facts()),
    ]
    chosen = {"What was read and chosen": [markup.bullets(choices)]} if choices else {}
    return markup.page(title, opening, chosen | body)


def _digits(frame: pd.DataFrame) -> int:
    """Enough to tell the ends of an interval apart, however large the values."""
    with np.errstate(all="ignore"):
        ratio = float((4 * frame.iloc[:, 0].abs() / (frame["upper"] - frame["lower"])).max())
    return int(np.clip(np.log10(ratio) + 3, 4, 12)) if 0 < ratio < _MERE_ROUNDING else 4


def _pictures(data: pd.Series, frame: pd.DataFrame, what: str) -> list[str]:
    recent = max(5 * len(frame), 150)
    views = {"The data and the forecast.": data}
    if len(data) > 2 * recent:
        views["The latest data and the forecast."] = data.iloc[-recent:]
    return [
        figures.estimate(caption, data.name, frame, shown, what) for caption, shown in views.items()
    ]


class _ForecastParts(NamedTuple):
    findings: list[Reading]
    overview: list[str]
    table: list[str]


def _forecast_parts(forecast: Forecast, sections: AnySections) -> _ForecastParts:
    data = sections.data
    point = forecast.point_name
    words = _POINTS[point]
    if not sections.sampled:
        words += " The intervals leave out the uncertainty of the parameters."
    parts = _ForecastParts([], [paragraph(words)], [])
    frames = plots.by_series(forecast.summary()).values()
    for column, (name, frame) in enumerate(zip(data, frames, strict=True)):
        heading = [markup.subheading(name)] if data.shape[1] > 1 else []
        found = figures_of(forecast, EarlierValues(data[name], sections.sample.timeline), column)
        digits = _digits(frame)
        parts.findings.extend(outlook_readings(name, found, point, digits))
        parts.findings.extend(sign_readings(data[name], frame))
        parts.overview.extend(heading)
        parts.overview.append(markup.table(titled(outlook_table(found, point)), digits=digits))
        drawn = frame.reindex(steps_to_draw(forecast))
        parts.overview.extend(_pictures(data[name], drawn, f"forecast ({point})"))
        corner = str(frame.index.name or "")
        parts.table.extend([*heading, markup.table(titled(frame), corner, digits)])
    return parts


def _held_back(sections: AnySections, horizon: int) -> tuple[list[Reading], list[str]]:
    """What the test found, and its section."""
    try:
        tests = held_back_tests(sections.splits(), horizon)
    except (DataError, ModelError) as error:
        return [], [paragraph(f"The test could not be run on the earlier data. {error}")]
    parts = []
    for name, test in tests.items():
        parts += [markup.subheading(name)] if len(tests) > 1 else []
        parts += test.section()
    return [reading for test in tests.values() for reading in test.readings()], parts


def fit_report(
    result: Result | Mixture,
    forecast: Forecast | None,
    source: str,
    warnings: Sequence[str] = (),
    choices: Sequence[str] = (),
) -> str:
    """The HTML of a fit and its forecast.

    ``source`` says where the data came from, and ``choices`` what was picked for the user.
    """
    sections = MixtureSections(result) if isinstance(result, Mixture) else Sections(result)
    data = sections.data
    names = listing(data.columns, quote=False)
    if forecast is None:
        caption = "The data. No forecast was made."
        pictures = [figures.estimate(caption, name, None, data[name]) for name in data]
        body = {"Data": pictures} | sections.all()
        return _page(f"Model of {names}", body, sections, source, [], warnings, choices)
    parts = _forecast_parts(forecast, sections)
    tested, test = _held_back(sections, len(dates_of(forecast)))
    first = {"Data and forecast": parts.overview, "Held-back test": test}
    body = first | sections.all() | {"Forecast by date": parts.table}
    findings = parts.findings + tested
    return _page(f"Forecast of {names}", body, sections, source, findings, warnings, choices)


def effect_in_words(impact: CausalImpact) -> str:
    summary = impact.summary()
    index = impact.pointwise.mean.index
    effect = summary.loc["average effect"]
    relative = summary.loc["relative effect"]
    side = "above" if effect["mean"] >= 0 else "below"
    share = f" ({abs(relative['mean']):.1%})" if relative["sd"] < 0.5 else ""
    clear = effect["lower"] > 0 or effect["upper"] < 0
    return (
        f"From {label(index[0])} to {label(index[-1])} the series was on average "
        f"{number(abs(effect['mean']))}{share} {side} what was expected without the intervention. "
        f"The 95% interval of the effect is {number(effect['lower'])} to "
        f"{number(effect['upper'])}, "
        + ("so chance is an unlikely explanation." if clear else "so it may well be chance.")
    )


def impact_report(
    impact: CausalImpact,
    y: pd.Series,
    source: str,
    warnings: Sequence[str] = (),
    choices: Sequence[str] = (),
) -> str:
    """The HTML of an intervention's effect on ``y``, and of the model behind it."""
    sections = Sections(impact.posterior)
    expected = impact.counterfactual.to_frame()
    assumption = (
        "The model is fitted to the data before the intervention, and its forecast stands for what "
        "would have happened without it. The gap is the intervention's effect only if nothing "
        "else changed then, and if the intervention did not affect the control series."
    )
    caption = "The data, and what was expected without the intervention."
    effect = [
        paragraph(assumption),
        figures.estimate(caption, y.name, expected, y.loc[: expected.index[-1]], "expected"),
        *(
            figures.estimate(words, estimate.name, estimate.to_frame(), zero=True)
            for words, estimate in (
                ("The effect at each date, with its 95% interval.", impact.pointwise),
                ("The running total of the effect.", impact.cumulative),
            )
        ),
        markup.table(titled(impact.summary())),
        paragraph(
            "If there were no effect, the chance of a total as far from zero would be "
            f"{impact.tail_probability:.2g}."
        ),
    ]
    finding = Reading("Effect", None, effect_in_words(impact))
    body = {"Effect": effect} | sections.all()
    return _page(f"Effect on {y.name}", body, sections, source, [finding], warnings, choices)
