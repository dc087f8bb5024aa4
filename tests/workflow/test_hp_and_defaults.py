import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bayes_ss as bs
from tests.models import AIRLINE

GDP = 100 * np.log(bs.datasets.load("us_macro")["gdp"])


def penalised_least_squares(y, lamb):
    seen, differences = ~np.isnan(y), np.diff(np.eye(len(y)), 2, axis=0)
    system = np.vstack([np.eye(len(y))[seen], lamb**0.5 * differences])
    return np.linalg.lstsq(system, np.r_[y[seen], np.zeros(len(differences))])[0]


@pytest.mark.parametrize("lamb", [6.25, 1600, 129_600, 1e9])
@pytest.mark.parametrize("gaps", [[], [0, 50, 51, 52, 203]])
def test_hp_trend_is_penalised_least_squares(lamb, gaps):
    y = GDP.mask(np.isin(np.arange(len(GDP)), gaps))
    result = bs.hp_filter(y, lamb)
    assert_allclose(
        result.trend.mean, penalised_least_squares(y.to_numpy(), lamb), rtol=0, atol=1e-8
    )
    assert_allclose((result.trend.mean + result.cycle.mean)[y.notna()], y.dropna())
    assert (result.fit.residuals() ** 2).mean() == pytest.approx(1)


def test_one_sided_hp_uses_only_the_past():
    expected = [penalised_least_squares(GDP.to_numpy()[: t + 1], 1600)[-1] for t in range(40)]
    assert_allclose(bs.hp_filter(GDP, 1600, one_sided=True).trend.mean[:40], expected, atol=1e-8)


def test_hp_estimates_lambda_and_takes_a_straight_line():
    y = (bs.LocalLinearTrend(0, 0.1) + bs.Irregular(1)).simulate(5000, random_seed=0)
    assert bs.hp_filter(y, None).lamb == pytest.approx(100, rel=0.25)
    assert_allclose(bs.hp_filter(np.arange(9.0), 1600).trend.mean, np.arange(9), atol=1e-12)
    with pytest.raises(bs.ModelError, match="lamb must be"):
        bs.hp_filter(y, -1)


def test_seasonal_adjustment(air):
    y = air.mask(air.index == "1955-07-01")
    fit = (AIRLINE + bs.Easter()).fit(y, transform="log")
    parts, adjusted = fit.components(), fit.seasonally_adjusted()
    assert_allclose(
        adjusted.median[y.notna()],
        (y / np.exp(parts["seasonal"].mean + parts["easter"].mean)).dropna(),
    )
    assert_allclose(adjusted.draws, np.exp(parts["level"].draws + parts["irregular"].draws))
    assert_allclose(adjusted.draws.std(("chain", "draw")), adjusted.sd, rtol=0.12)
    plain = fit.seasonally_adjusted(calendar=False)
    assert_allclose(
        np.log(plain.interval()["upper"])[y.notna()],
        (np.log(y) - parts["seasonal"].interval()["lower"]).dropna(),
    )
    with pytest.raises(bs.ModelError, match="no seasonal"):
        bs.LocalLevel().fit(y).seasonally_adjusted()


@pytest.mark.parametrize(
    ("freq", "n", "periods"),
    [
        ("YS", 30, []),
        ("QE", 30, [4]),
        ("MS", 60, [12]),
        ("MS", 18, []),
        ("MS", 5, []),
        ("WOM-3FRI", 40, [12]),
        ("5MS", 30, []),
        ("50min", 90, [28]),
        ("W", 60, []),
        ("W", 160, [52]),
        ("D", 60, [7]),
        ("D", 800, [7, 365]),
        ("B", 60, [5]),
        ("h", 100, [24]),
        ("h", 400, [24, 7]),
        ("30min", 200, [48]),
    ],
)
def test_default_model(freq, n, periods):
    y = pd.Series(
        np.random.default_rng(0).normal(size=n).cumsum(),
        pd.date_range("2020", periods=n, freq=freq),
    )
    model = bs.default_model(y)
    assert [int(part.period) for part in model.components if hasattr(part, "period")] == periods
    assert model.fit(y).forecast(3).sd.gt(0).all()


def test_default_model_copes_with_closed_sundays_uneven_dates_and_regressors(seatbelts):
    index = pd.date_range("2020", periods=100)
    y = pd.Series(np.random.default_rng(0).normal(size=100), index)
    assert bs.Seasonal("week") in bs.default_model(y[index.day_of_week < 6]).components
    assert (
        bs.default_model(y.set_axis(np.arange(100) ** 1.5)) == bs.ContinuousLevel() + bs.Irregular()
    )
    assert bs.Regression() in bs.default_model(seatbelts["drivers"], seatbelts[["law"]]).components


def test_default_model_chooses_logs_or_levels(air):
    model = bs.default_model(air)
    assert (model + bs.Easter()).fix(slope_damping=0.9).transform == "log"
    plain = bs.Model(*model.components)
    assert model != plain
    assert model.fit(air).loglike == plain.fit(air, transform="log").loglike
    assert model.fit(air, transform="none").loglike == plain.fit(air).loglike
    additive = 15 + 5 * np.arange(144) + 3 * np.random.default_rng(0).normal(size=144) + 0 * air
    assert bs.default_model(additive).transform is bs.default_model(air - 200).transform is None


def test_the_default_for_hours_keeps_its_names_and_lets_a_swing_fade():
    rng = np.random.default_rng(0)
    hours = pd.date_range("2024-01-01", periods=24 * 23, freq="h")
    wave = np.sin(2 * np.pi * hours.hour.to_numpy() / 24)
    usual = 100 + np.where(hours.day_of_week < 5, 20, 10) * wave
    swing = lfilter([1], [1, -1.5, 0.56], rng.normal(size=len(hours)) / 2)
    swing[-54:-48] += np.arange(1, 7) * 1.5  # the data end on a smooth rise
    y = pd.Series(usual + swing, hours)[:-48]
    fit = bs.default_model(y).fit(y)
    released = ["level_sigma", "slope_sigma", "slope_damping", "irregular_sigma"]
    assert {*released, "seasonal_24_sigma", "seasonal_7_sigma"} <= set(fit.params)
    assert fit.params["slope_sigma"] <= fit.model.components[0].slope_limit
    departures = (fit.forecast(48).mean - usual[-48:]).to_numpy()
    assert departures[0] > 5
    assert np.abs(departures[24:]).mean() < departures[0] / 2


def test_a_slope_limit_binds_and_is_checked():
    y = np.cumsum(np.cumsum(np.random.default_rng(0).normal(size=60)))
    limited = (bs.LocalLinearTrend(slope_limit=0.1) + bs.Irregular()).fit(y)
    at_the_limit = (bs.LocalLinearTrend(slope_sigma=0.1) + bs.Irregular()).fit(y)
    assert limited.loglike == pytest.approx(at_the_limit.loglike, abs=1e-3)
    with pytest.raises(bs.ModelError, match="slope_limit must be a positive"):
        bs.LocalLinearTrend(slope_limit=0)
