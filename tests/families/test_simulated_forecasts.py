"""Forecasts that are not normal: their far quantiles, their draws and their means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ss as bs

NOISE = bs.LocalLevel(0.0, initial=(0, 1e-6)) + bs.StudentT(scale=1.0, nu=4)
Y = np.random.default_rng(0).standard_t(4, 20)


@pytest.mark.parametrize("seed", range(3))
def test_a_far_quantile_rests_on_more_paths(seed):
    forecast = NOISE.fit(Y, random_seed=seed).forecast(1)
    lower, upper = forecast.interval(0.98).iloc[0]
    assert (-lower, upper) == pytest.approx([stats.t.ppf(0.99, 4)] * 2, rel=0.05)
    assert forecast.draws.sizes["draw"] == 1000


def test_a_quantile_beyond_all_the_paths_warns():
    with pytest.warns(bs.ModelWarning, match="Raise draws"):
        NOISE.fit(Y, draws=10).forecast(1).interval(0.999)


def test_the_draws_of_a_fit_can_be_raised_and_are_saved(tmp_path):
    fit = NOISE.fit(Y, draws=5000)
    fit.save(tmp_path / "fit.nc")
    for result in (fit, bs.load(tmp_path / "fit.nc"), fit.append([0.5])):
        assert result.forecast(2).draws.shape == (1, 5000, 2)
    with pytest.raises(bs.ModelError, match="draws"):
        NOISE.fit(Y, draws=0)


@pytest.mark.parametrize("seed", range(3))
def test_lumpy_counts_get_a_sound_mean_or_a_warning(seed, recwarn):
    rng = np.random.default_rng(seed)
    y = (rng.random(60) < 0.3) * rng.poisson(8, 60)
    mean = (bs.LocalLevel() + bs.Poisson()).fit(y).forecast(1).mean.item()
    assert mean < 3 * y.mean() or any("rare vast" in str(w.message) for w in recwarn)
    recwarn.clear()
    assert (bs.LocalLevel() + bs.NegativeBinomial()).fit(y).forecast(1).mean.item() < 2 * y.mean()
    assert not recwarn


def test_a_log_normal_mean_far_above_its_median_warns(nile):
    fit = (bs.LocalLevel(0.5) + bs.Irregular(0.1)).fit(nile, transform="log")
    fit.forecast(4)
    with pytest.warns(bs.ModelWarning, match="rare vast values decide"):
        fit.forecast(30)


def test_growth_is_no_reason_to_warn(recwarn):
    y = np.exp(0.1 * np.arange(50) + 0.05 * np.random.default_rng(0).normal(size=50))
    forecast = (bs.LocalLinearTrend() + bs.Irregular()).fit(y, transform="log").forecast(20)
    assert forecast.mean.iloc[-1] > 10 * y.mean()
    assert not recwarn


def test_many_series_and_backtests_have_the_same_far_quantiles():
    exact, y = stats.t.ppf(0.01, 4), pd.Series(Y)
    many = bs.fit_many(NOISE, {"a": y}, steps=1, prob=0.98, draws=2000, workers=1)
    assert many.forecasts["lower"].item() == pytest.approx(exact, rel=0.05)
    table = bs.backtest(NOISE, y, start=18, steps=1, prob=0.98, draws=2000).forecasts
    assert list(table["lower"]) == pytest.approx([exact] * 2, rel=0.05)
