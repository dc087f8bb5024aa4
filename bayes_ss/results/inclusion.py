"""What a posterior says of the regressors that a spike-and-slab prior chose among."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ConvergenceWarning, listing, warn
from bayes_ss.messages import advice
from bayes_ss.results import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SELDOM = 0.05  # a column included less often has too few draws for R-hat to mean anything
_LARGEST_ERROR = 0.05  # of an inclusion probability, from the number of draws


def warn_if_inclusion_is_unsettled(coefficients: Array, names: list[str]) -> None:
    """R-hat would be large for any column that is seldom included, and to no purpose."""
    if coefficients.shape[1] < 2:
        return
    halves = np.array_split(coefficients != 0, 2, axis=1)
    shares = np.concatenate([half.mean(axis=1) for half in halves])
    errors = shares.std(axis=0, ddof=1) / np.sqrt(len(shares))
    if unsettled := [names[j] for j in np.flatnonzero(errors > _LARGEST_ERROR)]:
        warn(
            f"The chains disagree on whether to include {listing(unsettled)}: the probabilities "
            f"have standard errors of up to {errors.max():.2f}. "
            + advice("raise_draws", "Raise draws and tune")
            + ".",
            ConvergenceWarning,
        )


def plot_inclusion(coefficients: Array, names: list[str], chances: Array, most: int) -> "Figure":
    """From draws as (draw, coefficient), and the prior probabilities."""
    import matplotlib.pyplot as plt

    positive = (coefficients > 0).mean(axis=0)
    negative = (coefficients < 0).mean(axis=0)
    shown = np.argsort(-(positive + negative), kind="stable")[:most]
    places = np.arange(len(shown))
    figure, (bars, sizes) = plt.subplots(
        1,
        2,
        figsize=(9, max(1.4 + 0.25 * len(shown), 3)),
        width_ratios=[2, 1],
        layout="constrained",
    )
    bars.barh(places, positive[shown], color=plots.COLOURS[0], label="positive")
    bars.barh(
        places, negative[shown], left=positive[shown], color=plots.COLOURS[1], label="negative"
    )
    bars.plot(chances[shown], places, "|", color=plots.DATA, label="prior", clip_on=False)
    bars.set_yticks(places, [plots.plain(names[j]) for j in shown])
    bars.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6), xlabel="inclusion probability")
    bars.legend(
        frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1)
    )

    counts, draws = np.unique(np.count_nonzero(coefficients, axis=1), return_counts=True)
    sizes.bar(counts, draws / draws.sum(), color=plots.DATA)
    sizes.set(xlabel=f"regressors included, of {len(names)}", ylabel="probability")
    sizes.locator_params(axis="x", integer=True, min_n_ticks=1)
    for ax in (bars, sizes):
        ax.spines[["top", "right"]].set_visible(False)
    return figure
