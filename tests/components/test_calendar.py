import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs

PATTERN = np.array([0, 1, 2, 3, 4, 20, 30.0])


def noise(index, size=1.0):
    return pd.Series(size * np.random.default_rng(0).normal(size=len(index)), index)


def regressor(component, index, steps=0):
    """The component's effect when its coefficients are one, carried `steps` into the future."""
    fit = (component + bs.Irregular(1)).fit(noise(index[: len(index) - steps]))
    parts = [fit.components()] + ([fit.forecast(steps).components()] if steps else [])
    return pd.concat([next(iter(part.values())).mean for part in parts])


@pytest.mark.parametrize("last", range(7))
def test_weekdays_and_a_holiday_forecast_on_the_right_days(last):
    index = pd.date_range("2019-01-01", "2022-12-10")
    thanksgiving = pd.to_datetime(["2019-11-28", "2020-11-26", "2021-11-25", "2022-11-24"])
    truth = pd.Series(
        100
        + PATTERN[index.day_of_week]
        - 50 * index.isin(thanksgiving)
        + 15 * index.isin(thanksgiving + pd.Timedelta(days=1)),
        index,
    )
    y = (truth + noise(index, 0.1))[: f"2022-11-{10 + last}"].drop(index[[40, 41, 700]])
    model = (
        bs.LocalLevel()
        + bs.Seasonal(7)
        + bs.Holidays("US", "thanksgiving day", window=(0, 1))
        + bs.Irregular()
    )
    fit = model.fit(y)
    assert_allclose(fit.forecast(20).mean, truth[fit.forecast(20).mean.index], atol=0.3)
    assert list(fit.coefficients().index) == ["Thanksgiving Day", "Thanksgiving Day +1"]


def test_all_holidays_with_overlapping_windows():
    index = pd.date_range("2020-01-01", "2022-12-20")
    model = bs.LocalLevel(0) + bs.Holidays("DE-BY", window=(-1, 1)) + bs.Irregular(0.1)
    fit = model.fit(noise(index, 0.1) - 9 * ((index.month == 12) & (index.day == 26)))
    assert fit.forecast(10).mean.idxmin() == pd.Timestamp("2022-12-26")
    assert "Epiphany" in fit.coefficients().index
    assert "Christmas Day +1" not in fit.coefficients().index


@pytest.mark.parametrize(
    ("index", "stamp", "expected"),
    [
        (pd.date_range("2021-01-01", periods=6, freq="MS"), "end", {2: 5 / 8, 3: 3 / 8}),
        (pd.date_range("2021-01-01", periods=6, freq="ME"), "end", {2: 5 / 8, 3: 3 / 8}),
        (pd.date_range("2020-10-01", periods=4, freq="QE"), "end", {1: 5 / 8, 2: 3 / 8}),
        (pd.period_range("2020Q4", periods=4, freq="Q"), "end", {1: 5 / 8, 2: 3 / 8}),
        (pd.date_range("2021-03-14", periods=6, freq="W"), "end", {2: 2 / 8, 3: 6 / 8}),
        (pd.date_range("2021-03-14", periods=6, freq="W"), "start", {1: 1 / 8, 2: 7 / 8}),
        (pd.date_range("2021-04-01", periods=6, tz="Asia/Tokyo"), "end", {0: 1, 1: 1, 2: 1}),
        (pd.date_range("2021-04-03", periods=6, freq="12h"), "end", {0: 1, 1: 1}),
    ],
)
def test_easter_2021_at_each_frequency(index, stamp, expected):
    """The window is 27 March to 3 April."""
    found = regressor(bs.Easter(prior=1, stamp=stamp), index, 2)
    assert_allclose(found, [expected.get(i, 0) for i in range(len(index))])


def test_own_events_and_one_trading_day_contrast():
    index = pd.date_range("2021-01-01", periods=8)
    assert_allclose(
        regressor(bs.Holidays({"sale": ["2021-01-02", "2021-01-08"]}, prior=1), index, 2),
        [0, 1, 0, 0, 0, 0, 0, 1],
    )
    months = pd.period_range("2021-01", periods=3, freq="M")  # 21, 20 and 23 weekdays
    assert_allclose(regressor(bs.TradingDays("weekend", prior=1), months), [-4, 0, 3])


@pytest.mark.parametrize(
    "index",
    [pd.date_range("1897", periods=6, freq=f) for f in ("YS", "YE")]
    + [pd.period_range("1897", periods=6, freq="Y"), pd.RangeIndex(1897, 1903)],
)
@pytest.mark.parametrize("date", [1899, "1899"])
def test_interventions_by_year(index, date):
    for component, expected in (
        (bs.Pulse, [0, 0, 1, 0, 0, 0]),
        (bs.LevelShift, [0, 0, 1, 1, 1, 1]),
        (bs.SlopeChange, [0, 0, 1, 2, 3, 4]),
    ):
        for steps in (2, 4):  # inside the data, and in the future
            assert_allclose(regressor(component(date, prior=1), index, steps), expected)


def test_the_seat_belt_law_as_an_intervention(seatbelts):
    base, y = bs.LocalLevel() + bs.Seasonal(12, 0) + bs.Irregular(), np.log(seatbelts["drivers"])
    dated, dummy = (
        (base + bs.LevelShift("1983-02")).fit(y),
        (base + bs.Regression()).fit(y, seatbelts[["law"]]),
    )
    assert_allclose(dated.coefficients(), dummy.coefficients())
    assert list((base + bs.Pulse("1974-01") + bs.Pulse("1975-01")).fit(y).components())[2:4] == [
        "pulse_1974-01",
        "pulse_1975-01",
    ]


@pytest.mark.parametrize("zone", [None, "Europe/Madrid"])
@pytest.mark.parametrize("first", ["2024-03-04 00:00", "2024-03-06 13:00"])
def test_weekday_in_hourly_data(first, zone):
    index = pd.date_range(first, periods=24 * 30, freq="h", tz=zone)
    truth = pd.Series(PATTERN[index.day_of_week], index)
    model = bs.LocalLevel() + bs.Seasonal(7, duration=24) + bs.Irregular()
    forecast = model.fit((truth + noise(index, 0.1))[:-200]).forecast(200)
    assert_allclose(forecast.mean, truth[-200:], atol=0.2)


def test_long_seasons_without_dates_count_from_the_start():
    truth = np.tile(np.repeat([1.0, -3, 2], 5), 6)
    assert_allclose(
        (bs.Seasonal(3, 0, duration=5) + bs.Irregular(1)).fit(truth[:-8]).forecast(8).mean,
        truth[-8:],
    )


def test_a_long_dummy_seasonal_warns_first():
    with pytest.warns(bs.ModelWarning, match=r"364 states.*TrigSeasonal\(365"):
        bs.Seasonal(365)


@pytest.mark.parametrize(
    ("make", "freq", "message"),
    [
        (lambda: bs.Pulse("2020-03-15"), "MS", "between the dates 2020-03-01 and 2020-04-01"),
        (lambda: bs.LevelShift("2031"), "MS", "outside the data"),
        (lambda: bs.Pulse("soon"), "MS", "not like the labels"),
        (bs.TradingDays, "D", "needs monthly"),
        (bs.Easter, None, "needs y to have dates"),
        (lambda: bs.Holidays("XX"), "D", "no calendar 'XX'"),
        (lambda: bs.Holidays("US", "Chrismas Day"), "D", "Did you mean 'Christmas Day'"),
        (
            lambda: bs.Holidays("US", "Christmas Day"),
            "D",
            "cannot show the effect of 'Christmas Day'",
        ),
        (lambda: bs.Easter(window=(1, -1)), "D", "window must be"),
    ],
)
def test_mistakes(make, freq, message):
    index = pd.date_range("2020-01-01", periods=40, freq=freq) if freq else range(40)
    with pytest.raises((bs.DataError, bs.ModelError), match=message):
        (make() + bs.Irregular()).fit(noise(index))
