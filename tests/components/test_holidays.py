"""Holidays keep their effect when their names change, and effects with no estimate are named."""

import re
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.components.holiday_names import PublicCalendar, public_calendar

LEVEL = bs.LocalLevel(0.01) + bs.Irregular(0.1)


def series(start, end, dips=()):
    """100, and 40 on the days of ``dips``."""
    index = pd.date_range(start, end)
    noise = 0.1 * np.random.default_rng(0).normal(size=len(index))
    return pd.Series(100 - 60 * index.isin(pd.to_datetime(list(dips))) + noise, index)


def days_named(code, years, pattern):
    table = holidays.country_holidays(code, years=years, language="en_US")
    return [day for day in sorted(table) if re.search(pattern, table[day])]


@pytest.mark.parametrize(
    ("code", "pattern", "name", "years"),
    [
        ("AE", r"Eid al-Fitr(?! Holiday)", "Eid al-Fitr", range(2022, 2041)),
        ("CN", "substituted", "Day off", range(2022, 2025)),
        ("NZ", "(Queen|King)'s Birthday", "Queen's Birthday", range(2020, 2024)),
        ("JP", "Physical Education|Sports Day", "Sports Day", range(2017, 2024)),
    ],
)
def test_a_holiday_keeps_its_effect_under_another_name(code, pattern, name, years):
    dips = days_named(code, years, pattern)
    y, end = series(str(years[0]), f"{years[-1]}-12-31", dips), f"{years[1]}-12-31"
    forecast = (LEVEL + bs.Holidays(code, name)).fit(y[:end]).forecast(len(y) - len(y[:end]))
    assert (forecast.mean < 50).any()
    assert_allclose(forecast.mean, y[forecast.mean.index], atol=1)


@pytest.mark.slow
def test_no_calendar_keeps_a_mark_or_a_date_in_a_name():
    for country, parts in (
        holidays.list_supported_countries(False) | holidays.list_supported_financial(False)
    ).items():
        for code in [country, *(f"{country}-{part}" for part in parts)]:
            calendar = PublicCalendar(code)
            for name in calendar.days(range(2022, 2033)):
                assert not re.search(r"estimated|\d/\d|;", calendar.plain_name(name)), code


def test_holidays_that_follow_by_another_rule_stay_apart():
    calendar = public_calendar("US")
    names = {calendar.plain_name(name) for name in calendar.days(range(1990, 2030))}
    assert len(set(map(calendar.holiday, names))) == len(names)


def test_names_are_english_on_any_machine_and_may_be_given_in_another_language(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "uk")
    public_calendar.cache_clear()
    fit = (LEVEL + bs.Holidays("DE", ["karfreitag"])).fit(series("2022", "2022-06-01"))
    assert list(fit.coefficients().index) == ["Good Friday"]


def test_a_file_of_the_first_release_keeps_its_estimates_and_forecasts_bridge_days():
    fit = bs.load(Path(__file__).parent / "format_1/bridge_days.nc")
    assert "Day off (substituted from 02/04/2024)" in fit.coefficients().index
    bridges = pd.to_datetime(days_named("CN", [2024], "substituted"))
    assert_allclose(fit.forecast(bridges[bridges > "2024-07"]).mean, 40, atol=1.5)


def test_a_saved_fit_keeps_its_names(tmp_path):
    fit = (LEVEL + bs.Holidays("CN")).fit(series("2023", "2023-12-31"))
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bs.load(tmp_path / "fit.nc").coefficients(), fit.coefficients())


def test_an_unseen_holiday_is_named_only_when_it_is_met(tmp_path):
    y = series("2022-08-01", "2022-12-31")
    y["2022-11-24"] = np.nan
    fit = (LEVEL + bs.Holidays("US")).fit(y[:"2022-12-10"])
    fit.forecast(14)
    fit.forecast(["2022-12-28"])
    with pytest.warns(bs.ModelWarning, match="'Christmas Day', so at 2022-12-25 it is taken as"):
        fit.forecast(15)
    with pytest.warns(bs.ModelWarning, match="'Thanksgiving"):
        fit.forecast(["2023-11-23"])
    with pytest.warns(bs.ModelWarning, match="'Christmas Day'"):
        later = fit.append(y["2022-12-11":])
    later.save(tmp_path / "fit.nc")
    with pytest.warns(bs.ModelWarning, match="New Year's Day"):
        bs.load(tmp_path / "fit.nc").forecast(1)


def test_an_unseen_day_in_lieu_borrows_the_effect_of_its_holiday():
    y = series("2018", "2019-12-31", ["2018-07-04", "2019-07-04"])
    fit = (LEVEL + bs.Holidays("US")).fit(y)
    with pytest.warns(bs.ModelWarning, match=r"Independence Day \(observed\).*holiday itself"):
        assert_allclose(fit.forecast(["2020-07-02", "2020-07-03"]).mean, [100, 40], atol=1)


def test_holidays_that_part_are_named():
    calendar = {"a": ["2022-01-10", "2022-02-05", "2022-02-10"], "b": ["2022-01-10", "2022-02-05"]}
    fit = (LEVEL + bs.Holidays(calendar)).fit(series("2022", "2022-01-31"))
    fit.forecast(6)
    with pytest.warns(bs.ModelWarning, match="'b', so at 2022-02-10 it is not told apart"):
        fit.forecast(12)


def test_the_end_of_a_calendar_is_reported(monkeypatch):
    days = PublicCalendar.days
    monkeypatch.setattr(
        PublicCalendar, "days", lambda self, years: days(self, range(years[0], 2101))
    )
    fit = (LEVEL + bs.Holidays("US", "Labor Day")).fit(series("2022", "2022-12-31"))
    with pytest.warns(bs.ModelWarning, match="lists none that year"):
        fit.forecast(["2101-09-05"])


Y = series("2022", "2022-02-09")
PROMO = pd.DataFrame({"promo": np.r_[np.zeros(42), 1.0]}, pd.date_range("2022", periods=43))
RIDGE = bs.Ridge(1.0)


@pytest.mark.parametrize(
    ("part", "X", "name"),
    [
        (bs.Regression(prior=RIDGE), PROMO, "promo"),
        (bs.Regression(prior=RIDGE), 1 - PROMO, "promo"),
        (bs.Holidays({"fair": ["2022-02-12"]}, "fair", prior=RIDGE), None, "fair"),
        (bs.Easter(window=(-64, -1), prior=RIDGE), None, "easter"),
        (bs.LevelShift("2022-02-12", prior=RIDGE), None, "level_shift_2022-02-12"),
    ],
)
def test_an_effect_that_rests_on_its_prior_is_named(part, X, name):
    fit = (LEVEL + part).fit(Y, X)
    fit.forecast(2)
    with pytest.warns(bs.ModelWarning, match=f"'{name}', so at 2022-02-12 it comes from its prior"):
        fit.forecast(3)


def test_a_given_size_or_appended_evidence_needs_no_warning():
    (LEVEL + bs.Regression(prior=2.0)).fit(Y, PROMO).forecast(3)
    X = pd.DataFrame({"promo": np.r_[np.zeros(39), 1, 1]}, PROMO.index[:41])
    (LEVEL + bs.Regression(prior=RIDGE)).fit(Y[:-1], X).append(Y[-1:]).forecast(1)


@pytest.mark.slow
def test_workflows_pass_the_warning_on():
    y, model = series("2022-08-01", "2022-12-26"), LEVEL + bs.Holidays("US")
    with pytest.warns(bs.ModelWarning, match="Christmas Day"):
        bs.backtest(model, y, steps=3, start="2022-12-23", every=5)
    with pytest.warns(bs.ModelWarning, match="1 series met.*In 'b'.*Christmas Day"):
        bs.fit_many(model, {"a": y[:-20], "b": y[:-5]}, steps=5, workers=1, progressbar=False)
    with pytest.warns(bs.ModelWarning, match="Christmas Day"):
        bs.leave_future_out(model, y, start="2022-12-24", draws=50, chains=1, cores=1)
    switching = bs.MarkovSwitching(model, switching={"irregular_sigma": [0.1, 0.2]})
    fit = switching.fix(regime_transition=[[0.9, 0.1], [0.1, 0.9]]).fit(y[:-5])
    with pytest.warns(bs.ModelWarning, match="Christmas Day"):
        fit.forecast(5)
