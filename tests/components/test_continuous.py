import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import make_smoothing_spline

import bayes_ss as bs

RNG = np.random.default_rng(0)
TIMES = np.cumsum(RNG.exponential(size=80) + 0.01)
VALUES = np.sin(TIMES / 5) + 0.2 * RNG.normal(size=80)


@pytest.mark.parametrize("times", [TIMES, np.cumsum(RNG.integers(1, 4, 80))], ids=["real", "whole"])
@pytest.mark.parametrize("penalty", [0.01, 3, 1e4])
def test_the_spline_is_scipys_smoothing_spline(times, penalty):
    fit = (bs.SplineTrend(0.2 / penalty**0.5) + bs.Irregular(0.2)).fit(pd.Series(VALUES, times))
    spline = make_smoothing_spline(times, VALUES, lam=penalty)
    assert_allclose(fit.components()["spline"].mean, spline(times), atol=1e-7)
    assert_allclose(fit.components()["spline_slope"].mean, spline(times, 1), atol=1e-7)
    ahead = np.array([0.5, 7])
    assert_allclose(
        fit.forecast(times[-1] + ahead).mean,
        spline(times[-1]) + ahead * spline(times[-1], 1),
        atol=1e-6,
    )


@pytest.mark.parametrize("factor", [1e-7, 1e7])
def test_the_unit_of_time_changes_only_units(factor):
    model = bs.SplineTrend() + bs.Irregular()
    before, after = (
        model.fit(pd.Series(VALUES, TIMES)),
        model.fit(pd.Series(VALUES, TIMES * factor)),
    )
    assert after.params["spline_sigma"] * factor**1.5 == pytest.approx(
        before.params["spline_sigma"], rel=1e-5
    )
    assert_allclose(
        after.components()["spline"].to_frame(), before.components()["spline"].to_frame(), atol=1e-6
    )


@pytest.mark.parametrize(("unit", "hours"), [(None, 24), ("1h", 1), ("h", 1)])
def test_a_continuous_level_is_brownian_motion(unit, hours):
    y = pd.Series(VALUES, pd.Timestamp("2024-01-01") + pd.to_timedelta(TIMES, unit="h"))
    fit = bs.ContinuousLevel(0.3, unit=unit).fit(y)
    assert fit.loglike == pytest.approx(
        stats.norm(0, 0.3 * np.sqrt(np.diff(TIMES) / hours)).logpdf(np.diff(VALUES)).sum()
    )
    assert fit.forecast([y.index[-1] + pd.Timedelta(hours=4 * hours)]).sd.iloc[0] == pytest.approx(
        0.6
    )
    assert len(fit.forecast(3).mean) == 3


@pytest.mark.parametrize(
    "component",
    [bs.LocalLevel(), bs.Seasonal(4), bs.Cycle(), bs.ARIMA(), bs.TimeVaryingAR()],
    ids=repr,
)
def test_other_components_refuse_uneven_dates(component):
    with pytest.raises(bs.DataError, match=r"evenly spaced.*ContinuousLevel or SplineTrend"):
        (component + bs.Irregular()).fit(pd.Series(VALUES, TIMES))
