"""What each check says, in plain words."""

import math
from typing import NamedTuple

import pandas as pd

from bayes_ss.report.markup import Reading, number

_LEVEL = 0.05


class _TestWords(NamedTuple):
    """Each outcome has a heading and a text."""

    name: str
    passed: tuple[str, str]
    failed: tuple[str, str]
    next_step: str
    next_step_for_auto: str


_TESTS = {
    "ljung_box": _TestWords(
        "Ljung-Box",
        ("No pattern found", "The errors show no clear autocorrelation."),
        (
            "A pattern is left",
            "The errors are correlated, so the model misses something, such as a season or a "
            "cycle, and its intervals may be off.",
        ),
        "See the correlogram. If the first bars stand out, give --model an arima(1,0,0), or one of "
        "higher order; if a later one does, a seasonal of that period. For a forecast alone, try "
        "--model auto.",
        "If the held-back test passed, this matters little. If not, give what drives the series as "
        "--regressors, or any holidays that affect it, as in auto('US').",
    ),
    "equal_variance": _TestWords(
        "H",
        ("Steady spread", "The errors show no clear change in size from early to late."),
        (
            "Changing spread",
            "The errors are {larger} late in the series than early, so forecast intervals may be "
            "too {narrow}.",
        ),
        "{rescale} only the later data, whose errors are more like those to come.",
        "See whether the intervals held in the held-back test. If not, fit only the later data.",
    ),
    "normality": _TestWords(
        "Bowman-Shenton",
        ("Normal shape", "The errors show no clear skew or heavy tails."),
        (
            "Not normal",
            "The errors are skewed or have unusual tails, often because of outliers. Intervals "
            "may misjudge the extremes.",
        ),
        "Check the dates under Outliers and breaks. Blank a wrong value, and for a real event add "
        "pulse('DATE') or level_shift('DATE') to --model.",
        "Check the dates under Outliers and breaks. Blank a wrong value, and give events that will "
        "recur as holidays or --regressors.",
    ),
    "mean": _TestWords(
        "t",
        ("No bias found", "One-step forecasts are not steadily too high or too low."),
        ("Biased", "One-step forecasts tend to be too {low}. The trend may not suit the data."),
        "Give --model an undamped trend, written trend, or add level_shift('DATE') at a break.",
        "See the bias in the held-back test, which is that of all the members together.",
    ),
}
_RIVALS = {
    "r_squared_drift": "a random walk with drift",
    "r_squared_seasonal": "a random walk with a mean change for each season",
}


def residual_readings(
    checks: pd.DataFrame, other_scale: str | None = None, is_auto: bool = False
) -> list[Reading]:
    """For one series' rows of ``diagnostics()``. ``other_scale`` is an option that may be tried."""
    rescale = f"Try {other_scale}, or fit" if other_scale else "Fit"
    found = []
    for key, row in checks.iterrows():
        statistic = row["statistic"]
        p_value = row["p_value"]
        if key in _TESTS and math.isfinite(p_value):
            test = _TESTS[key]
            heading, words = test.passed if p_value >= _LEVEL else test.failed
            words = words.format(
                larger="larger" if statistic > 1 else "smaller",
                narrow="narrow" if statistic > 1 else "wide",
                low="low" if statistic > 0 else "high",
            )
            chance = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
            evidence = f"{test.name} statistic {number(statistic, 3)}, {chance}."
            good = bool(p_value >= _LEVEL)
            step = test.next_step_for_auto if is_auto else test.next_step.format(rescale=rescale)
            found.append(Reading(heading, good, f"{words} {evidence}", "" if good else step))
        elif key == "prediction_error_variance" and statistic >= 0:
            words = f"A one-step error has a standard deviation of {number(statistic**0.5, 3)}"
            found.append(Reading("Size of errors", None, f"{words}, on the model's scale."))
        elif key in _RIVALS and math.isfinite(statistic):
            side = "below" if statistic >= 0 else "above"
            words = f"The variance of the errors is {abs(statistic):.0%} {side} that of"
            found.append(Reading("Against a simple rule", None, f"{words} {_RIVALS[key]}."))
    return found


def sampler_readings(summary: pd.DataFrame, chains: int, divergent: int | None) -> list[Reading]:
    from bayes_ss.bayes.convergence import LEAST_ESS_PER_CHAIN, MOST_R_HAT

    found = []
    r_hat = summary["r_hat"].dropna()
    if len(r_hat):
        good = bool(r_hat.max() <= MOST_R_HAT)
        words = (
            f"The largest R-hat is {r_hat.max():.3f}, for {r_hat.idxmax()}; it should be at most "
            f"{MOST_R_HAT}."
        )
        heading = "The chains agree" if good else "The chains disagree"
        step = "" if good else "Raise --draws, or simplify the model."
        found.append(Reading(heading, good, words, step))
    sizes = summary[["ess_bulk", "ess_tail"]].min(axis=1).dropna()
    if len(sizes):
        least = LEAST_ESS_PER_CHAIN * chains
        good = bool(sizes.min() >= least)
        words = (
            f"The draws of {sizes.idxmin()} are worth {sizes.min():.0f} independent ones, the "
            f"fewest of any parameter; {least} are enough."
        )
        step = "" if good else "Raise --draws before relying on the intervals."
        found.append(Reading("Enough draws" if good else "Too few draws", good, words, step))
    if divergent:
        words = (
            f"The sampler lost its path in {divergent} of the draws, and may have missed part of "
            "the posterior."
        )
        step = "Drop a component whose sigma is near zero, or try --method importance."
        found.append(Reading("Divergences", False, words, step))
    elif divergent == 0:
        found.append(Reading("No divergences", True, "The sampler never lost its path."))
    return found


def weights_reading(effective_draws: float, refit_due: bool) -> Reading:
    words = f"Reweighted for the new data, the draws are worth {effective_draws:.0f} equal ones."
    if refit_due:
        return Reading("A refit is due", False, words, "Run bayes-ss fit on all the data.")
    return Reading("No refit is due", True, words)


def optimiser_readings(converged: bool, on_boundary: list[str]) -> list[Reading]:
    stopped = "The estimates may not be the best."
    step = "Try a model with fewer parameters, or sample with --method importance."
    found = [
        Reading("The search converged", True, "It ended at a peak of the likelihood.")
        if converged
        else Reading("The search did not converge", False, stopped, step)
    ]
    if on_boundary:
        words = (
            f"{', '.join(on_boundary)}. Such an estimate has no standard error. A sigma of zero "
            "means that its component does not change at random."
        )
        found.append(Reading("At the edge of the allowed range", None, words))
    return found


def verdict(convergence: list[Reading], residuals: list[Reading]) -> list[Reading]:
    """The checks in a line each, for the top of the page."""
    found = []
    for heading, items in (("Convergence", convergence), ("Residual checks", residuals)):
        judged = [item for item in items if item.good is not None]
        if failed := [item for item in judged if not item.good]:
            names = "; ".join(dict.fromkeys(item.heading.lower() for item in failed))
            each = {item.heading: item.next_step for item in failed}
            lines = "".join(f"\n{name}: {step}" for name, step in each.items())
            steps = lines if len(each) > 1 else failed[0].next_step
            words = f"{len(failed)} of {len(judged)} failed: {names}."
            found.append(Reading(heading, False, words, steps))
        elif judged:
            found.append(Reading(heading, True, "No problem was found."))
    return found
