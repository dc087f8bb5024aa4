"""The two reports: of a fit with its forecast, and of an intervention's effect."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bayes_ss.data.timeline import label
from bayes_ss.errors import listing
from bayes_ss.report import figures, markup
from bayes_ss.report.markup import Reading, number, paragraph
from bayes_ss.report.sections import Sections, titled
from bayes_ss.results import plots
from bayes_ss.results.estimate import Forecast
from bayes_ss.results.result import Result
from bayes_ss.results.workings import method_of
from bayes_ss.system.settings import METHOD_NAMES
from bayes_ss.workflows.impact import CausalImpact

_MOST_ROWS = 400


def _opening(
    sections: Sections,
    source: str,
    findings: list[Reading],
    warnings: Sequence[str],
    choices: Sequence[str],
) -> list[str]:
    printout = sections.printout
    known = {"Source": source, "Fitted by": METHOD_NAMES[method_of(sections.result)]}
    cautions = [Reading("Warning", False, text) for text in warnings]
    return [
        markup.readings(findings + sections.verdict() + cautions),
        markup.facts(known | printout.facts),
        markup.titled_list("What was read and chosen", choices),
    ]


def _digits(frame: pd.DataFrame) -> int:
    """Enough to tell the ends of an interval apart, however large the values."""
    with np.errstate(all="ignore"):
        ratio = float((frame["mean"].abs() / frame["sd"]).max())
    return int(np.clip(np.log10(ratio) + 3, 4, 12)) if 0 < ratio < np.inf else 4


def _outlook(name: Hashable, frame: pd.DataFrame) -> Reading:
    digits = _digits(frame)
    mean, lower, upper = (number(frame[key].iloc[-1], digits) for key in ("mean", "lower", "upper"))
    words = f"At {label(frame.index[-1])}, {name} is expected to be {mean}"
    return Reading("Forecast", None, f"{words}, with a 95% interval of {lower} to {upper}.")


def _forecast(name: Hashable, data: pd.Series, frame: pd.DataFrame | None) -> list[str]:
    if frame is None:
        return [figures.estimate("The data. No forecast was made.", name, None, data)]
    recent = max(5 * len(frame), 150)
    views = {"The data and the forecast.": data}
    if len(data) > 2 * recent:
        views["The latest data and the forecast."] = data.iloc[-recent:]
    parts = [
        figures.estimate(caption, name, frame, shown, "forecast")
        for caption, shown in views.items()
    ]
    corner = str(frame.index.name or "")
    parts.append(markup.table(titled(frame.iloc[:_MOST_ROWS]), corner, _digits(frame)))
    if len(frame) > _MOST_ROWS:
        parts.append(
            paragraph(f"These are the first {_MOST_ROWS} steps; forecast.csv has them all.")
        )
    return parts


def fit_report(
    result: Result,
    forecast: Forecast | None,
    source: str,
    warnings: Sequence[str] = (),
    choices: Sequence[str] = (),
) -> str:
    """The HTML of a fit and its forecast.

    ``source`` says where the data came from, and ``choices`` what was picked for the user.
    """
    sections = Sections(result)
    data = sections.data
    frames = {}
    if forecast is not None:
        frames = dict(zip(data, plots.by_series(forecast.to_frame()).values(), strict=True))
    first = []
    if frames and not sections.sampled:
        first += [paragraph("The intervals leave out the uncertainty of the parameters.")]
    for name in data:
        if data.shape[1] > 1:
            first.append(markup.subheading(name))
        first += _forecast(name, data[name], frames.get(name))
    outlook = [_outlook(name, frame) for name, frame in frames.items()]
    return markup.page(
        f"{'Forecast' if frames else 'Model'} of {listing(data.columns, quote=False)}",
        _opening(sections, source, outlook, warnings, choices),
        {"Data and forecast": first} | sections.all(),
    )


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
    return markup.page(
        f"Effect on {y.name}",
        _opening(sections, source, [finding], warnings, choices),
        {"Effect": effect} | sections.all(),
    )
