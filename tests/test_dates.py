import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_ss as bs

FIXED = bs.LocalLevel(1) + bs.Irregular(1)
REGRESSION = FIXED + bs.Regression()


def noise(index):
    return pd.Series(np.random.default_rng(0).normal(size=len(index)), index)


def undeclared(index):
    return pd.Index(list(index))


LAST_FRIDAY = pd.offsets.LastWeekOfMonth(weekday=4)  # pandas 2 has no name for it
FREQUENCIES = ["D", "B", "W-SUN", "W-WED", "2W", "4W", "MS", "ME", "BMS", "BME", "2MS",
               "QS", "QE", "QS-FEB", "6ME", "YS", "YE", "YS-JUL",
               "SMS", "SME", "h", "15min", "s", "3D", "WOM-3FRI", LAST_FRIDAY]  # fmt: skip
GRIDS = {
    **{freq: pd.date_range("2019-01-01", periods=66, freq=freq) for freq in FREQUENCIES},
    **{
        f"period {freq}": pd.period_range("2019", periods=66, freq=freq)
        for freq in ["Y", "Q", "M", "W", "D", "h"]
    },
    "15th": pd.date_range("2019-01-01", periods=66, freq="MS") + pd.Timedelta(days=14),
    "30th": pd.DatetimeIndex(
        [pd.Timestamp("2019-01-30") + pd.DateOffset(months=k) for k in range(66)]
    ),
    "daily over a clock change": pd.date_range("2021-02-20", periods=66, tz="Europe/Berlin"),
    "clock changes in the forecast": pd.date_range(
        "2021-01-25 09:00", periods=66, tz="Europe/Berlin"
    ),
    "hourly over a clock change": pd.date_range(
        "2021-10-30", periods=66, freq="h", tz="Europe/Berlin"
    ),
    "UTC midnights seen locally": pd.date_range("2021-02-20", periods=66, tz="UTC").tz_convert(
        "America/New_York"
    ),
    "six-hourly by the wall clock": pd.date_range("2021-03-20", periods=66, freq="6h").tz_localize(
        "Europe/Berlin"
    ),
    "monthly in a zone": pd.date_range("2019-01-01", periods=66, freq="MS", tz="America/New_York"),
    "years": pd.Index(np.arange(1950, 2016)),
    "every fifth year": pd.Index(np.arange(1700, 2030, 5)),
    "durations": pd.timedelta_range(0, periods=66, freq="10min"),
}


@pytest.mark.parametrize("absent", [[], [1, 7, 8, 9, 30, 58]], ids=["whole", "gaps"])
@pytest.mark.parametrize("name", GRIDS)
def test_frequency_is_inferred_and_absent_dates_are_missing(name, absent):
    grid = GRIDS[name]
    y = noise(grid[:60])
    y.iloc[absent] = np.nan
    shuffled = y.dropna().sample(frac=1, random_state=0)
    fit, plain = FIXED.fit(shuffled.set_axis(undeclared(shuffled.index))), FIXED.fit(y.to_numpy())
    assert list(fit.components()["level"].mean.index) == list(grid[:60])
    assert_allclose(fit.components()["level"].mean, plain.components()["level"].mean)
    assert list(fit.forecast(6).mean.index) == list(grid[60:])
    assert list(FIXED.fit(y).forecast(6).mean.index) == list(grid[60:])
    assert fit.forecast(2).draws.shape == (1, 1000, 2)


def test_a_weekday_pattern_does_not_slip():
    index, pattern = pd.date_range("2024-01-01", periods=120), np.array([0, 1, 2, 3, 4, 20, 30])
    y = (0.01 * noise(index) + pattern[index.day_of_week]).drop(index[[10, 11, 12, 50, 117]])
    mean = (bs.LocalLevel() + bs.Seasonal(7) + bs.Irregular()).fit(y).forecast(10).mean
    assert_allclose(mean, pattern[mean.index.day_of_week], atol=0.03)


def test_dates_that_holidays_move_keep_their_labels():
    fridays = pd.date_range("2024-01-05", periods=20, freq="W-FRI")
    moved = fridays.where(~np.isin(range(20), [5, 19]), fridays - pd.Timedelta(days=1))
    fit = FIXED.fit(noise(moved).drop(fridays[10]))
    assert list(fit.residuals().index) == list(moved)
    assert fit.forecast(1).mean.index[0] == fridays[-1] + pd.Timedelta(days=7)

    ends = pd.date_range("2024-01-01", periods=14, freq="BME")
    moved = ends.where(ends != "2024-03-29", pd.Timestamp("2024-03-28"))
    assert list(FIXED.fit(noise(moved)).forecast(2).mean.index.month) == [3, 4]


@pytest.mark.parametrize("convert", [str, pd.Timestamp.date, pd.Timestamp.to_pydatetime])
def test_dates_as_objects(convert):
    index = pd.date_range("2020-01-01", periods=10, freq="MS")
    y = noise(pd.Index([convert(date) for date in index], dtype=object))
    assert FIXED.fit(y).forecast(1).mean.index[0] == datetime.datetime(2020, 11, 1)


def test_fractional_years():
    y = noise(np.round(1949 + np.arange(30) / 12, 3)).drop(1950.0)
    assert_allclose(FIXED.fit(y).forecast(2).mean.index, 1949 + np.array([30, 31]) / 12, atol=1e-3)


def test_forecast_for_given_dates(air):
    fit = FIXED.fit(air)
    assert_frame_equal(
        fit.forecast(["1961-03-01", "1962-01-01"]).to_frame(),
        fit.forecast(13).to_frame().iloc[[2, 12]],
        check_freq=False,
    )
    with pytest.raises(bs.DataError, match="1961-03-15"):
        fit.forecast(["1961-03-15"])
    with pytest.raises(bs.DataError, match="after 1960-12-01"):
        fit.forecast(["1960-03-01"])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.to_datetime(["2020-01-01", "2020-02-01", "2020-02-01"]), "duplicate dates: 2020-02-01"),
        (pd.to_datetime(["2020-01-01", None, "2020-03-01"]), "no date in row 1"),
        (
            pd.date_range("2020-01-05", periods=30, freq="W").insert(3, pd.Timestamp("2020-01-20")),
            "2020-01-19 is followed by 2020-01-20.*ContinuousLevel",
        ),
        (pd.Index(["03/01/2008", "04/01/2008", "05/01/2008"]), "pd.to_datetime"),
        (pd.Index([201951, 201952, 202001, 202002]), "weeks written as numbers"),
        (pd.Index([20193, 20194, 20201, 20202]), "quarters written as numbers"),
        (pd.MultiIndex.from_product([[1, 2], [1, 2]]), "MultiIndex"),
    ],
)
def test_bad_dates(index, message):
    with pytest.raises(bs.DataError, match=message):
        FIXED.fit(noise(index))


def test_a_week_of_seven_on_business_days_warns():
    with pytest.warns(bs.ModelWarning, match="period of 5"):
        (FIXED + bs.Seasonal(7, 1)).fit(noise(pd.bdate_range("2024-01-01", periods=40)))


class TestRegressors:
    @pytest.fixture(autouse=True)
    def _data(self, seatbelts):
        self.y, self.X = seatbelts["drivers"][:-6], seatbelts[["PetrolPrice", "kms"]]
        self.past, self.future = self.X[:-6], self.X[-6:]
        self.fit = REGRESSION.fit(self.y, self.past)
        self.expected = self.fit.forecast(6, self.future).to_frame()

    def test_matched_by_name_and_date(self):
        shuffled = self.X.sample(frac=1, random_state=0).iloc[:, ::-1]
        assert_frame_equal(self.fit.forecast(6, shuffled).to_frame(), self.expected)
        assert_frame_equal(REGRESSION.fit(self.y, shuffled).forecast(6).to_frame(), self.expected)

    def test_arrays_go_by_position(self):
        fit = REGRESSION.fit(self.y[::-1], self.past.to_numpy()[::-1])
        assert_frame_equal(
            fit.forecast(6, self.future.to_numpy()).to_frame(), self.expected, check_freq=False
        )

    def test_dates_serve_periods(self):
        forecast = REGRESSION.fit(self.y.to_period(), self.X).forecast(6)
        assert_allclose(forecast.mean, self.expected["mean"])

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda X: None, "'PetrolPrice' and 'kms'.*1984-07-01"),
            (lambda X: X[:4], "no row for 1984-11-01 and 1984-12-01"),
            (lambda X: X[["kms"]], "lacks the column 'PetrolPrice'"),
            (lambda X: X.assign(rain=1), "'rain'"),
            (lambda X: X.assign(kms=X["kms"].shift()), "'kms' of X is missing at 1984-07-01"),
            (lambda X: X.to_numpy(), "by name and date"),
            (lambda X: X.reset_index(drop=True), "indexed by dates but X by numbers"),
            (lambda X: X.tz_localize("UTC"), "time zone"),
        ],
    )
    def test_what_is_absent_is_named(self, change, message):
        with pytest.raises(bs.DataError, match=message):
            self.fit.forecast(6, change(self.future))

    def test_needed_only_where_y_is_observed(self):
        date = self.y.index[20]
        whole = REGRESSION.fit(self.y.drop(date), self.past)
        fit = REGRESSION.fit(self.y.drop(date), self.past.drop(date))
        assert fit.loglike == pytest.approx(whole.loglike)
        assert list(fit.components()["regression"].mean.isna()) == list(self.y.index == date)
        with pytest.raises(bs.DataError, match="no row for 1970-09-01"):
            REGRESSION.fit(self.y, self.past.drop(date))


@pytest.mark.parametrize(
    ("freq", "stray"), [("MS", "14D"), ("h", "30min"), ("W", "3D"), ("QS", "31D")]
)
def test_a_stray_date_does_not_make_the_grid_finer(freq, stray):
    index = pd.date_range("2020-01-01", periods=60, freq=freq)
    with pytest.raises(bs.DataError, match="evenly spaced"):
        FIXED.fit(noise(index).rename({index[50]: index[50] + pd.Timedelta(stray)}))


def test_a_stray_hour_in_daily_data_is_still_that_day():
    index = pd.date_range("2020-01-01", periods=60)
    fit = FIXED.fit(noise(index).rename({index[50]: index[50] + pd.Timedelta("12h")}))
    assert len(fit.residuals()) == 60


def test_a_retail_calendar_has_twelve_steps_a_year():
    index = pd.Timestamp("2020-01-04") + pd.to_timedelta(np.cumsum([28, 28, 35] * 13), unit="D")
    fit = FIXED.fit(noise(index[:36]))
    assert len(fit.residuals()) == 36
    assert_allclose(fit.forecast(index[36:]).sd, FIXED.fit(noise(range(36))).forecast(3).sd)


def test_fractional_years_match_their_regressors():
    X = pd.DataFrame({"x": np.cos(np.arange(72))}, 1990 + np.arange(72) / 12)
    forecast = REGRESSION.fit(noise(X.index[:60]), X).forecast(12)
    assert_allclose(
        forecast.mean, REGRESSION.fit(noise(range(60)), X.reset_index(drop=True)).forecast(12).mean
    )


@pytest.mark.parametrize("freq", ["D", "h"])
def test_iso_strings_whose_offset_changes(freq):
    index = pd.date_range("2021-03-27", periods=60, freq=freq, tz="Europe/London")
    assert len(FIXED.fit(noise([date.isoformat() for date in index])).residuals()) == 60
