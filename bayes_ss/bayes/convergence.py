"""R-hat, effective sample sizes and divergences, and a plain warning about them."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.errors import ConvergenceWarning, listing, warn
from bayes_ss.messages import advice, as_lines

MOST_R_HAT = 1.01
LEAST_ESS_PER_CHAIN = 100


def mixing(draws: Array, names: list[str]) -> pd.DataFrame:
    """A row of statistics for each quantity in ``draws``, which is (chain, draw, quantity)."""
    table = pd.DataFrame(np.nan, names, ["ess_bulk", "ess_tail", "r_hat"])
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if draws.shape[1] >= 4 and varies.any():
        data = xr.Dataset({"x": (("chain", "draw", "quantity"), draws[..., varies])})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            for method in ("bulk", "tail"):
                table.loc[varies, f"ess_{method}"] = az.ess(data, method=method)["x"].to_numpy()
            if len(draws) > 1:
                table.loc[varies, "r_hat"] = az.rhat(data)["x"].to_numpy()
    return table


def warn_if_unconverged(table: pd.DataFrame, statistics: xr.Dataset) -> None:
    problems: list[str] = []
    diverging = statistics.get("diverging", np.zeros(0))
    if count := int(diverging.sum()):
        problems.append(
            f"{count} of {diverging.size} draws diverged, so part of the posterior may have been "
            "missed. "
            + advice("avoid_divergences", "Raise target_accept, or use tighter priors")
            + "."
        )
    if (high := table["r_hat"] > MOST_R_HAT).any():
        problems.append(
            f"The chains disagree: R-hat is up to {table['r_hat'].max():.3f}, above "
            f"{MOST_R_HAT}, for {listing(table.index[high])}. "
            + advice("raise_draws", "Raise draws and tune")
            + "; if it stays high, simplify the model."
        )
    least = LEAST_ESS_PER_CHAIN * statistics.sizes["chain"]
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
    if (low := ess < least).any():
        problems.append(
            f"The effective sample size (ESS) is as low as {ess.min():.0f}, under {least}, for "
            f"{listing(table.index[low])}, so their summaries are imprecise. "
            + advice("raise_draws", "Raise draws")
            + "."
        )
    if problems:
        warn(as_lines(problems), ConvergenceWarning)
