"""The Hodrick-Prescott filter, as the smooth-trend model that it is."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.components.irregular import Irregular
from bayes_ss.components.trend import LocalLinearTrend
from bayes_ss.errors import DataError, ModelError, flag, is_number, shown
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.fit import Fit
from bayes_ss.results.workings import public_groups, renamed
from bayes_ss.storage.files import Saveable


@dataclass(frozen=True, eq=False)
class HPFilter(Saveable):
    """A series split in two, as ``hp_filter`` gives it."""

    trend: Estimate  #: the smooth part
    cycle: Estimate  #: the rest
    lamb: float | pd.Series  #: given or estimated; for several series, an estimate for each
    fit: Fit  #: of the underlying model
    one_sided: bool = False  #: whether each date uses only the data up to it

    @classmethod
    def _of(cls, fit: Fit, lamb: float | pd.Series, one_sided: bool) -> "HPFilter":
        parts = fit.components("filtered" if one_sided else "smoothed")
        trend = renamed(parts["level"], "trend")
        cycle = renamed(parts["irregular"], "cycle")
        return cls(trend, cycle, lamb, fit, one_sided)

    def _to_store(self) -> dict[str, Any]:
        return {"fit": self.fit, "lamb": self.lamb, "one_sided": self.one_sided}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "HPFilter":
        return cls._of(**state)

    def _public_groups(self) -> Mapping[str, Any]:
        return public_groups(self.fit)


def hp_filter(y: Any, lamb: float | None, one_sided: bool = False) -> HPFilter:
    """Split a series into a smooth trend and the rest, by the Hodrick-Prescott filter.

    The bands come from a model in which the cycle is white noise, with its variance estimated.

    Parameters
    ----------
    y : Series, DataFrame or array
        The series, with NaN for missing values.
    lamb : float or None
        The penalty on the trend's second differences, such as 1600 for quarterly data. None
        estimates it.
    one_sided : bool, default False
        Whether to use only the data up to each date.

    Returns
    -------
    HPFilter
        With ``trend`` and ``cycle`` as estimates.

    Examples
    --------
    >>> gdp = np.log(bs.datasets.load("us_macro")["gdp"])
    >>> parts = bs.hp_filter(gdp, 1600)
    >>> np.allclose(parts.trend.mean + parts.cycle.mean, gdp)
    True
    """
    model = LocalLinearTrend(level_sigma=0) + Irregular()
    one_sided = flag(one_sided, "one_sided")
    if lamb is None:
        fit = model.fit(y)
        with np.errstate(divide="ignore"):
            ratio = np.divide(fit.params["irregular_sigma"], fit.params["slope_sigma"]) ** 2
        lamb = ratio if np.ndim(ratio) else float(ratio)
    elif is_number(lamb) and lamb >= 0:
        residuals = model.fix(slope_sigma=1, irregular_sigma=lamb**0.5).fit(y).residuals()
        scale = np.sqrt(np.asarray((residuals**2).mean()))
        if np.isnan(scale).any():
            raise DataError("y is too short: hp_filter needs three observations.")
        scale = np.where(scale > 0, scale, 1e-50)  # a straight line has no noise at all
        fit = model.fix(slope_sigma=scale, irregular_sigma=scale * lamb**0.5).fit(y)
    else:
        raise ModelError(
            f"lamb must be a number of at least 0, or None to estimate it, not {shown(lamb)}."
        )
    return HPFilter._of(fit, lamb, one_sided)
