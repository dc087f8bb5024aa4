"""Seasonals named by the calendar, closed slots, and the warnings for a period in steps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pandas.tseries.holiday import USFederalHolidayCalendar

import bayes_ss as bs

FIXED = bs.LocalLevel(0.3) + bs.Irregular(1)
WEEKDAYS = np.array([-10, -5, 0, 0, 10, 20, 35])


def noise(index):
    return pd.Series(np.random.default_rng(0).normal(size=len(index)), index)


def shop(weeks=6, zone=None, freq="30min", start="2024-01-01"):
    """Open from 9 to 16, but only until 13 on Saturdays, and closed on Sundays."""
    index = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(weeks=weeks), freq=freq)
    closing = np.array([16, 16, 16, 16, 16, 13, 0])[index.day_of_week]
    index = index[(index.hour >= 9) & (index.hour < closing)]
    hours = np.asarray(index.hour + index.minute / 60)
    truth = 50 + 30 * np.exp(-((hours - 12.5) ** 2) / 3) + WEEKDAYS[index.day_of_week]
    return truth + noise(index.tz_localize(zone))


def rmse(forecast, y):
    assert list(forecast.mean.index) == list(y.index)
    return np.sqrt(np.mean((forecast.mean.to_numpy() - y.to_numpy()) ** 2))


TWINS = [
    ("D", bs.Seasonal("week", 0.5), bs.Seasonal(7, 0.5)),
    ("B", bs.Seasonal("week", 0.5), bs.Seasonal(5, 0.5)),
    ("6h", bs.Seasonal("week", 0.5), bs.Seasonal(7, 0.5, duration=4)),
    ("3h", bs.Seasonal("day", 0.5), bs.Seasonal(8, 0.5)),
    ("ME", bs.Seasonal("year", 0.5), bs.Seasonal(12, 0.5)),
    ("D", bs.TrigSeasonal("week", sigma=0.2), bs.TrigSeasonal(7, sigma=0.2)),
    ("h", bs.TrigSeasonal("day", [1, 12], 0.2), bs.TrigSeasonal(24, [1, 12], 0.2)),
    ("QS", bs.TrigSeasonal("year", 6, 0.2), bs.TrigSeasonal(4, 2, 0.2)),
    (
        "QS",
        bs.Seasonal("year", 0.5, initial=([1, 2, 4], [1, 0.5, 2])),
        bs.Seasonal(4, 0.5, initial=([1, 2, 4], [1, 0.5, 2])),
    ),
]


@pytest.mark.parametrize(("freq", "named", "counted"), TWINS, ids=str)
def test_on_even_dates_a_name_is_the_same_model_as_a_number(freq, named, counted):
    y = noise(pd.date_range("2021-02-03 06:00", periods=90, freq=freq))
    y.iloc[[5, 40, 41]] = np.nan
    ours = (FIXED + named).fit(y)
    theirs = (FIXED + counted).fit(y)
    assert ours.loglike == pytest.approx(theirs.loglike)
    assert_frame_equal(ours.forecast(15).to_frame(), theirs.forecast(15).to_frame())
    assert_frame_equal(
        ours.components()["seasonal"].to_frame(), theirs.components()["seasonal"].to_frame()
    )


def test_several_series_are_the_same_model_too():
    values = np.random.default_rng(0).normal(size=(40, 2))
    y = pd.DataFrame(values, pd.date_range("2024", periods=40), ["a", "b"])
    ours, theirs = (
        (FIXED + bs.Seasonal(period, [0.5, 1], correlation=0.6)).fit(y) for period in ("week", 7)
    )
    assert ours.loglike == pytest.approx(theirs.loglike)


@pytest.mark.parametrize("named", [bs.Seasonal("week", 0.5), bs.TrigSeasonal("week", 2, 0.2)])
def test_leaving_dates_out_is_the_same_as_missing_them(named):
    y = noise(pd.date_range("2024", periods=80)).sample(frac=0.7, random_state=1)
    rows = (bs.ContinuousLevel(0.3) + bs.Irregular(1) + named).fit(y)
    assert rows.loglike == pytest.approx((FIXED + named).fit(y).loglike)


def test_fixed_waves_on_uneven_dates_are_least_squares():
    seconds = np.sort(np.random.default_rng(0).integers(0, 20 * 86_400, 120))
    y = noise(pd.Timestamp("2024-03-20", tz="Europe/Berlin") + pd.to_timedelta(seconds, "s"))
    angles = 2 * np.pi * (y.index.hour + y.index.minute / 60 + y.index.second / 3600) / 24
    X = np.column_stack([np.ones(120), np.cos(angles), np.sin(angles)])
    model = bs.ContinuousLevel(0) + bs.TrigSeasonal("day", 1, 0) + bs.Irregular(1)
    expected = X[100:] @ np.linalg.lstsq(X[:100], y[:100])[0]
    assert_allclose(model.fit(y[:100]).forecast(y.index[100:]).mean, expected)


@pytest.fixture(scope="module")
def opening_hours():
    y = shop()
    return y, bs.default_model(y[:-78]).fit(y[:-78])


def test_a_count_of_steps_follows_the_opening_hours(opening_hours):
    y, fit = opening_hours
    assert rmse(fit.forecast(78), y[-78:]) < 1.2
    assert list(fit.forecast("2024-02-10").mean.index) == list(y.index[-78:])
    assert fit.append(y.to_numpy()[-78:-10]).forecast(1).mean.index[0] == y.index[-10]


def test_closed_slots_get_no_values_and_do_not_move_the_level(opening_hours):
    y, fit = opening_hours
    adjusted = fit.seasonally_adjusted().mean.dropna()
    assert list(adjusted.index) == list(y.index[:-78])
    assert adjusted.mean() == pytest.approx(y[:-78].mean(), abs=0.1)
    assert fit.components()["level"].mean.mean() == pytest.approx(y.mean(), abs=0.2)
    with pytest.warns(bs.ModelWarning, match="2024-02-10 14:00:00 there is no value"):
        forecast = fit.forecast(["2024-02-10 12:00", "2024-02-10 14:00"])
    assert forecast.mean.isna().tolist() == [False, True]


def test_blank_rows_are_closed_too_and_saving_keeps_that(opening_hours, tmp_path):
    y, fit = opening_hours
    blank = fit.model.fix(**fit.params).fit(y[:-78].asfreq("30min"))
    blank.append(y[-78:-20]).save(tmp_path / "fit.nc")
    assert_frame_equal(
        bs.load(tmp_path / "fit.nc").forecast(30).to_frame(),
        fit.append(y[-78:-20]).forecast(30).to_frame(),
    )


def test_swings_within_opening_hours_do_not_widen_later_days():
    y = shop(4)
    y += bs.ARIMA((1, 0, 0), ar=[0.8], sigma=2).simulate(len(y), random_seed=0).to_numpy()
    forecast = bs.default_model(y).fit(y).forecast(78)
    assert forecast.sd.iloc[-1] == pytest.approx(np.sqrt(1 + 4 / (1 - 0.8**2)), rel=0.3)


def test_a_file_with_changing_offsets_keeps_its_local_clock(tmp_path):
    y = shop(3, "America/Chicago", "h", start="2024-03-04").rename("sales").rename_axis("time")
    y.to_csv(tmp_path / "sales.csv")
    assert list(bs.read_series(tmp_path / "sales.csv").index.hour) == list(y.index.hour)


def test_a_backtest_counts_open_steps(opening_hours):
    y, fit = opening_hours
    test = bs.backtest(fit.model.fix(**fit.params), y, steps=39, every=39, start=y.index[-78])
    assert list(test.forecasts["date"]) == list(y.index[-78:])


def test_one_exception_does_not_open_a_day_and_chance_does_not_close_one():
    model = FIXED + bs.Seasonal("week", 0)
    y = noise(pd.date_range("2024-01-01", periods=140))
    one_sunday = y[(y.index.day_of_week < 6) | (y.index == "2024-01-14")]
    assert 6 not in model.fit(one_sunday).forecast(14).mean.index.day_of_week
    sparse = noise(pd.date_range("2024", periods=336, freq="h")).sample(frac=0.7, random_state=0)
    assert (np.diff(model.fit(sparse).forecast(168).mean.index) == pd.Timedelta("1h")).all()


def test_one_outage_is_no_closed_season():
    y = noise(pd.date_range("2023", "2024-03-15"))
    y["2023-05":"2023-06"] = np.nan
    assert len((FIXED + bs.Seasonal("week", 0)).fit(y).forecast("2024-06").mean["2024-05":]) == 61


def test_a_closed_season_of_the_year():
    index = pd.date_range("2020", "2023-12-31")
    index = index[(index.day_of_year >= 136) & (index.day_of_year <= 260)]
    y = 100 + 30 * np.sin((index.day_of_year.to_numpy() - 136) / 40) + noise(index)
    fit = bs.default_model(y[:"2022"]).fit(y[:"2022"])
    forecast = fit.forecast("2023").mean
    assert abs(len(forecast) - 125) <= 1
    assert (forecast - y).std() < 1.5


@pytest.mark.parametrize("freq", ["h", "2h"])
def test_opening_hours_across_a_change_of_the_clocks(freq):
    y = shop(5, "Europe/London", freq, start="2024-03-04")
    past = y[:"2024-03-30"]
    assert rmse(bs.default_model(past).fit(past).forecast("2024-04-06"), y[len(past) :]) < 1.5


def test_daylight_saving_does_not_move_a_peak():
    index = pd.date_range("2024-03-16", "2024-04-02", freq="h", tz="Europe/London")
    y = (5 * np.exp(-((index.hour.to_numpy() - 8) ** 2) / 4.5) + 0.1 * noise(index))[:"2024-03-30"]
    with_offsets = y.reindex(index).set_axis([date.isoformat() for date in index])
    for data in (y, with_offsets):
        fit = bs.default_model(data).fit(data)
        assert fit.forecast(48).mean[-24:].idxmax().hour == 8
        assert {"seasonal_24_sigma", "seasonal_7_sigma"} <= set(fit.params)
    counted = (FIXED + bs.TrigSeasonal(24, 3, 0)).fit(y)
    with pytest.warns(bs.ModelWarning, match=r"2024-03-31 02:00.*TrigSeasonal\('day', 3\)"):
        counted.forecast(48)


WORKING_DAYS = pd.date_range(
    "2023", "2023-12-31", freq=pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
)


def test_business_days_that_skip_holidays():
    truth = pd.Series(WEEKDAYS[WORKING_DAYS.day_of_week], WORKING_DAYS)
    y = (truth + noise(WORKING_DAYS))[:-40]
    assert rmse(bs.default_model(y).fit(y).forecast(40), truth[-40:]) < 0.4


DAYS = pd.date_range("2024", periods=90)


@pytest.mark.parametrize(
    ("seasonal", "index", "cycle"),
    [
        (bs.Seasonal(5, 0), WORKING_DAYS, "week"),
        (bs.Seasonal(6, 0), DAYS[DAYS.day_of_week < 6], "week"),
        (bs.Seasonal(14, 0), shop().index, "day"),
        (bs.Seasonal(24, 0), pd.date_range("2024-03-28", periods=150, freq="h", tz="CET"), "day"),
        (bs.TrigSeasonal(52, 2, 0), pd.date_range("2010", periods=520, freq="W"), "year"),
        (bs.TrigSeasonal(252, 2, 0), pd.bdate_range("2020", periods=600), "year"),
    ],
    ids=["holidays", "sundays", "hours", "daylight saving", "weeks", "trading days"],
)
def test_a_number_warns_when_it_slips(seasonal, index, cycle):
    with pytest.warns(bs.ModelWarning, match=f"seems meant for the {cycle}"):
        (FIXED + seasonal).fit(noise(index))


def test_series_with_different_opening_hours_warn():
    y = pd.DataFrame({"a": noise(DAYS), "b": noise(DAYS[DAYS.day_of_week < 6])})
    with pytest.warns(bs.ModelWarning, match="'b' is never observed.*2024-01-07"):
        (FIXED + bs.TrigSeasonal("week", 1, 0)).fit(y)


def test_waves_warn_when_barely_determined():
    with pytest.warns(bs.ModelWarning, match="barely determined.*'day'"):
        (FIXED + bs.TrigSeasonal(48, 3, 0)).fit(shop())
    with pytest.warns(bs.ModelWarning, match="barely determined.*whole year"):
        (FIXED + bs.TrigSeasonal("year", 2, 0)).fit(noise(DAYS))
    closed_sundays = noise(DAYS[DAYS.day_of_week < 6])
    assert (FIXED + bs.TrigSeasonal(7, 2, 0)).fit(closed_sundays).forecast(7).sd.max() < 3


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("'day', 'week' or 'year', not 'month'", lambda: bs.Seasonal("month")),
        ("Drop duration", lambda: bs.Seasonal("week", duration=24)),
        ("to have dates", lambda: (FIXED + bs.Seasonal("week")).fit(noise(range(30)))),
        ("different parts of the day", lambda: (FIXED + bs.TrigSeasonal("day")).fit(noise(DAYS))),
        ("too quick", lambda: (FIXED + bs.TrigSeasonal("week", [5])).fit(noise(DAYS))),
    ],
)
def test_what_is_refused(message, call):
    with pytest.raises((bs.ModelError, bs.DataError), match=message):
        call()
