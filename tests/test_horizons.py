"""Long horizons work where dates and memory allow, and are refused at once where they do not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs

LEVEL = bs.LocalLevel(1) + bs.Irregular(1)
VALUES = np.random.default_rng(0).normal(size=30)
YEARS = pd.date_range("1975", periods=30, freq="YS", unit="ns")
Y = pd.Series(VALUES, YEARS)


@pytest.mark.parametrize(
    ("index", "steps", "last"),
    [
        (YEARS, 400, "2404-01-01"),
        (YEARS.tz_localize("Europe/London"), 400, "2404-01-01"),
        (pd.DatetimeIndex(YEARS.to_numpy() + np.timedelta64(14, "D")), 400, "2404-01-15"),
        (pd.date_range("2262", periods=30, unit="ns"), 365, "2263-01-30"),
        (pd.DatetimeIndex(list(pd.date_range("2262", periods=30, freq="36h"))), 240, "2263-02-08"),
        (pd.period_range("1975", periods=30, freq="Y"), 400, "2404"),
        (pd.timedelta_range("0D", periods=30, freq="365D", unit="ns"), 400, "156585 days"),
    ],
)
def test_dates_pass_the_range_of_nanoseconds(index, steps, last, tmp_path):
    X = pd.DataFrame({"x": np.arange(30.0) % 3}, index)
    forecast = LEVEL.fit(Y.set_axis(index)).forecast(steps)
    end = forecast.mean.index[-1:]
    assert str(end[0]).startswith(last)
    assert_allclose(forecast.sd, LEVEL.fit(VALUES).forecast(steps).sd)

    fit = (LEVEL + bs.Regression()).fit(Y.set_axis(index), X)
    fit.append(pd.Series([1.0], end), pd.DataFrame({"x": [1.0]}, end)).save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").components()["level"].mean.index[-1] == end[0]
    later = LEVEL.fit(Y.set_axis(index)).append(pd.Series([1.0], end))
    assert later.forecast(1).mean.index[0] > end[0]


def test_far_dates_may_be_asked_for_and_have_a_calendar():
    fit = (LEVEL + bs.LeapYear(prior=4.0)).fit(Y)
    assert_allclose(np.diff(fit.forecast(["2300-01-01", "2400-01-01"]).mean), 4)
    assert fit.forecast(["9990-01-01"]).mean.index[0].year == 9990


def test_continuous_time_spans_more_than_nanoseconds_can():
    fit = (bs.ContinuousLevel(1) + bs.Irregular(1)).fit(Y)
    variances = fit.forecast(["2250-01-01", "2251-01-01"]).sd ** 2
    assert_allclose(np.diff(variances), 365)


def test_nanoseconds_that_matter_are_not_rounded_away():
    with pytest.raises(bs.DataError, match="cannot pass the year 2262"):
        LEVEL.fit(Y.set_axis(pd.date_range(YEARS[0] + pd.Timedelta(1), periods=30))).forecast(10**6)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: LEVEL.fit(VALUES).forecast(100_000_000), "the limit is 10,000,000"),
        (lambda: LEVEL.fit(Y).forecast(8000), "at most 7,995"),
        (lambda: LEVEL.fit(VALUES).forecast([10**12]), "more than 10,000,000 steps"),
        (lambda: LEVEL.sample(VALUES).forecast(1_000_000), "GB of memory"),
        (lambda: LEVEL.simulate(10**9), "the limit is"),
        (lambda: LEVEL.fit(Y).impulse_responses(10**9), "the limit is"),
        (lambda: LEVEL.reduced_form().autocovariances(10**12), "the limit is"),
        (lambda: bs.fit_many(LEVEL, {"a": Y}, steps=10**9), "the limit is"),
    ],
)
def test_too_far_is_refused(action, message):
    with pytest.raises(bs.ModelError, match=message):
        action()


def test_a_backtest_stops_where_the_data_do():
    assert len(bs.backtest(LEVEL, Y, steps=10**30, start="2003").forecasts) == 3
