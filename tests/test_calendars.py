"""Calendars whose steps differ in length, forecasts to a date, and their totals."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_ss as bs

FIXED = bs.LocalLevel(1) + bs.Irregular(1)


def noise(index):
    return pd.Series(np.random.default_rng(0).normal(size=len(index)), index)


def each_year(dates_in):
    return pd.DatetimeIndex(np.concatenate([dates_in(str(year)) for year in range(2013, 2025)]))


def restarting(freq, count=None):
    return each_year(lambda year: pd.date_range(year, f"{year}-12-31", freq=freq)[:count])


def restarting_on(day, freq, count):
    return each_year(lambda year: pd.date_range(f"{year}-{day}", periods=count, freq=freq))


def pentads(year):
    days = pd.date_range(year, f"{year}-12-31")
    return days[(days.month != 2) | (days.day != 29)][::5]


def dekads(year):
    days = pd.date_range(year, f"{year}-12-31")
    return days[days.day.isin([10, 20]) | days.is_month_end]


def fiscal(weeks, long_period):
    """Period ends, in years that end on the Saturday nearest to 31 January."""
    offset = pd.offsets.FY5253(weekday=5, startingMonth=1, variation="nearest")
    year_ends = pd.date_range("2011", "2025-03", freq=offset)
    lengths = np.tile(weeks, (len(year_ends) - 1, 1))
    lengths[:, long_period] += np.diff(year_ends) > pd.Timedelta(weeks=52)
    return year_ends[0] + pd.to_timedelta(7 * np.cumsum(lengths), "D")


CALENDARS = {
    "16 days": (restarting("16D"), 23),
    "4 days": (restarting("4D"), 92),
    "52 weeks": (restarting("7D", 52), 52),
    "53 weeks": (restarting("7D"), 53),
    "weeks from July": (restarting_on("07-01", "7D", 52), 52),
    "tax weeks": (restarting_on("04-06", "7D", 53), 53),
    "16 days from October": (restarting_on("10-01", "16D", 23), 23),
    "pentads": (each_year(pentads), 73),
    "dekads": (each_year(dekads), 36),
    "4-4-5": (fiscal([4, 4, 5] * 4, 11), 12),
    "4-5-5": (fiscal([4, 4, 5] * 4, 10), 12),
    "5-4-4": (fiscal([5, 4, 4] * 4, 2), 12),
    "13 x 4": (fiscal([4] * 13, 12), 13),
    "quarters": (fiscal([13] * 4, 0), 4),
    "12-12-12-16": (fiscal([12, 12, 12, 16], 3), 4),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_calendar_is_found_and_continued(name):
    index, per_year = CALENDARS[name]
    y = noise(index[: -3 * per_year])
    y.iloc[[3, 17, 18]] = np.nan
    fit = (FIXED + bs.Seasonal("year", 0.1)).fit(y.dropna())
    by_rows = (FIXED + bs.Seasonal(per_year, 0.1)).fit(y.to_numpy())
    forecast = fit.forecast(3 * per_year)
    assert list(forecast.mean.index) == list(index[-3 * per_year :])
    assert list(fit.residuals().index) == list(y.index)
    assert_allclose(forecast.to_frame(), by_rows.forecast(3 * per_year).to_frame())


@pytest.mark.parametrize("name", ["16 days", "53 weeks", "4-4-5", "13 x 4"])
def test_the_default_keeps_the_season_through_saving(name, tmp_path):
    index, per_year = CALENDARS[name]
    is_fiscal = per_year <= 13  # its season follows the periods, and not the sun
    phases = np.arange(len(index)) / per_year if is_fiscal else index.day_of_year.to_numpy() / 365
    y = 10 * np.cos(2 * np.pi * phases) + 0.5 * noise(index)
    past = y[-6 * per_year : -per_year]
    bs.default_model(past).fit(past).save(tmp_path / "fit.nc")
    errors = bs.load(tmp_path / "fit.nc").forecast(per_year).mean - y[-per_year:]
    assert np.sqrt(np.mean(errors.to_numpy() ** 2)) < 0.9


@pytest.mark.parametrize("name", ["4-4-5", "5-4-4", "13 x 4"])
def test_later_dates_may_bring_the_first_53rd_week(name):
    index, per_year = CALENDARS[name]
    y = noise(index[2 * per_year : 8 * per_year])
    model = FIXED + bs.Seasonal(per_year, 0.1)
    fit = model.fit(y[: 4 * per_year])
    by_rows = model.fit(y.to_numpy()[: 4 * per_year])
    assert_allclose(fit.forecast(y.index[-3:]).mean, by_rows.forecast(2 * per_year).mean[-3:])
    later = y[4 * per_year : -1].copy()
    later.iloc[0] = np.nan
    assert_allclose(
        fit.append(later.dropna()).forecast(y.index[-1:]).mean,
        by_rows.append(later.to_numpy()).forecast(1).mean,
    )


@pytest.mark.parametrize("freq", ["W-FRI", "ME"])
def test_later_dates_may_be_moved_by_holidays_too(freq):
    usual = pd.date_range("2020", periods=24, freq=freq)
    index = usual - pd.to_timedelta(np.resize([0, 0, 0, 0, 1, 0, 0, 0, 0, 2], 24), "D")
    y = noise(index)
    fit = FIXED.fit(y[:12])
    forecast = fit.forecast(index[[14, 19]]).sd
    assert list(forecast.index) == list(index[[14, 19]])
    assert_allclose(forecast, fit.forecast(8).sd.iloc[[2, 7]])
    later = fit.append(y[12:20]).forecast(4).mean
    assert list(later.index) == list(usual[20:])
    assert_allclose(later, FIXED.fit(y[:20]).forecast(4).mean)
    with pytest.raises(bs.DataError, match="not a later date"):
        fit.forecast(usual[14:15] + pd.Timedelta(days=3))


@pytest.mark.parametrize(("freq", "moved"), [("BME", "2024-03-28"), ("BMS", "2024-03-04")])
def test_the_first_holiday_may_come_after_the_data(freq, moved):
    index = pd.date_range("2023", "2024-04-30", freq=freq)
    fit = FIXED.fit(noise(index[:-2])).append(noise(pd.DatetimeIndex([moved])))
    assert list(fit.forecast(1).mean.index) == [index[-1]]


@pytest.mark.parametrize("rows", [slice(0, 39), slice(38, 60)], ids=["last", "first"])
def test_a_day_with_no_midnight(rows):
    days = pd.date_range("2024-08-01", periods=70)
    index = days.tz_localize("America/Santiago", nonexistent="shift_forward")
    fit = FIXED.fit(noise(index[rows]).drop(index[rows][5]))
    assert list(fit.residuals().index) == list(index[rows])
    assert list(fit.forecast(3).mean.index) == list(index[rows.stop :][:3])


def test_the_same_few_times_each_day():
    index = pd.date_range("2024", periods=48 * 12, freq="30min")
    index = index[index.strftime("%H:%M").isin(["08:00", "12:30", "19:00"])]
    fit = (FIXED + bs.Seasonal("day", 0)).fit(noise(index[:-5]))
    assert list(fit.forecast(5).mean.index) == list(index[-5:])


@pytest.mark.parametrize(
    ("index", "end", "count"),
    [
        (pd.date_range("2020", periods=20, freq="ME"), "2021-12", 4),
        (pd.date_range("2020", periods=20, freq="MS"), "2022", 16),
        (pd.date_range("2020", periods=20, freq="MS"), pd.Timestamp("2021-11-15"), 3),
        (pd.period_range("2020", periods=20, freq="Q"), pd.Period("2025Q3"), 3),
        (pd.date_range("2020", periods=20, freq="h", tz="Asia/Tokyo"), "2020-01-02", 28),
        (pd.date_range("2020", periods=20, freq="h"), datetime.date(2020, 1, 1), 4),
        (pd.date_range("2020", periods=20, freq="h", tz="CET"), "2020-01-01 21:00Z", 3),
    ],
)
def test_forecast_to_an_end_date(index, end, count):
    fit = FIXED.fit(noise(index))
    assert_frame_equal(fit.forecast(end).to_frame(), fit.forecast(count).to_frame())


def test_an_end_in_words_covers_its_whole_month():
    fit = FIXED.fit(noise(pd.date_range("2024", periods=100)))
    assert fit.forecast("September 2024").mean.index[-1] == pd.Timestamp("2024-09-30")
    with pytest.raises(bs.ModelError, match="two ways"):
        fit.forecast("05/06/2024")


def test_an_end_date_that_cannot_serve(air):
    with pytest.raises(bs.DataError, match="the next is 1961-01-01"):
        FIXED.fit(air).forecast("1960-12")
    with pytest.raises(bs.DataError, match="indexed by numbers"):
        FIXED.fit(air.to_numpy()).forecast("1962")


class TestAggregate:
    y = noise(pd.date_range("2020", "2022-08", freq="MS"))

    def test_against_the_covariance_of_a_random_walk(self):
        fit = FIXED.fit(self.y, draws=20_000)
        level = fit.components()["level"].to_frame().iloc[-1]
        ahead = np.arange(1, 17)
        covariance = level["sd"] ** 2 + np.minimum.outer(ahead, ahead) + np.eye(16)
        totals = fit.forecast("2023").aggregate("YS")
        assert list(totals.mean.index.year) == [2022, 2023]
        assert_allclose(totals.mean, [self.y["2022"].sum() + 4 * level["mean"], 12 * level["mean"]])
        assert_allclose(totals.sd**2, [covariance[:4, :4].sum(), covariance[4:, 4:].sum()], 0.01)
        means = fit.forecast("2023").aggregate("year", how="mean")
        assert_allclose(means.to_frame(), totals.to_frame() / 12)

    def test_draws_are_sums_in_the_units_of_the_data(self, tmp_path):
        y = np.exp(self.y).to_period()
        forecast = (bs.LocalLevel(0.1) + bs.Irregular(0.5)).fit(y, transform="log").forecast(4)
        forecast.save(tmp_path / "forecast.nc")
        totals = bs.load(tmp_path / "forecast.nc").aggregate("Q")
        assert list(totals.mean.index.astype(str)) == ["2022Q3", "2022Q4"]
        assert_allclose(totals.draws[0, :, 0], y[-2:].sum() + forecast.draws[0, :, 0])
        assert_allclose(totals.draws[0, :, 1], forecast.draws[0, :, 1:].sum("time"))
        assert_allclose(totals.mean.iloc[1], forecast.mean[1:].sum())

    def test_closed_days_are_not_lacking(self):
        days = pd.date_range("2024-01-01", "2024-03-12")
        y = noise(days[days.day_of_week < 6])
        forecast = (FIXED + bs.Seasonal("week", 0)).fit(y).forecast("2024-03")
        expected = pd.concat([y["2024-03":], forecast.mean]).mean()
        assert forecast.aggregate("MS", "mean").mean.tolist() == pytest.approx([expected])

    def test_a_part_of_a_period_never_passes_for_the_whole(self):
        fit = FIXED.fit(self.y)
        with pytest.warns(bs.ModelWarning, match="That period is left out"):
            assert len(fit.forecast(12).aggregate("YS").mean) == 1
        with pytest.raises(bs.DataError, match="before its period does"):
            fit.forecast(2).aggregate("YS")
        with pytest.warns(bs.ModelWarning, match="leave out 2022-09-01 and 2022-10-01"):
            fit.forecast(["2022-11-01", "2022-12-01"]).aggregate("YS")
        with pytest.warns(bs.ModelWarning, match="leave out 2022-03-01"):
            FIXED.fit(self.y.drop("2022-03-01")).forecast(4).aggregate("YS")
        with pytest.warns(bs.ModelWarning, match="came before 2022-03-01"):
            FIXED.fit(self.y["2022-03":]).forecast(4).aggregate("YS")

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [(["often"], "pandas frequency"), (["W"], "shorter than a step"), (["YS", "max"], "how")],
    )
    def test_bad_arguments(self, arguments, message):
        with pytest.raises(bs.ModelError, match=message):
            FIXED.fit(self.y).forecast(4).aggregate(*arguments)
