"""Models whose matrices depend on past observations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance

DATES = pd.date_range("2000", periods=60, freq="MS")
AR = bs.TimeVaryingAR(1, 0.02, initial=(0.6, 0.1))
Y = (AR + bs.Irregular(1)).simulate(DATES, random_seed=0)
NOISES = {
    "garch": (bs.GARCHIrregular(), {"omega": 0.3, "alpha": 0.2, "beta": 0.5}),
    "student_t": (bs.StudentT(), {"scale": 0.8, "nu": 6.0}),
}


def with_noise(key, rest=AR):
    noise, values = NOISES[key]
    return rest + noise, {f"{noise.default_name}_{name}": value for name, value in values.items()}


@pytest.mark.parametrize("key", NOISES)
def test_other_errors_equal_a_regression_on_the_lag(key, tmp_path):
    """With a gap, after which one value is conditioned on."""
    y = Y.mask(Y.index == DATES[20])
    model, params = with_noise(key)
    regression = with_noise(key, bs.DynamicRegression(sigma=0.02, initial=(0.6, 0.1)))[0]
    lag = y.shift(freq="MS").rename("lag").reindex(DATES.union(DATES.shift(1)))
    expected = regression.fix(**params).fit(y.where(lag.notna()), lag, random_seed=0)
    fit = model.fix(**params).fit(y, random_seed=0)
    assert fit.loglike == pytest.approx(expected.loglike, rel=1e-7)
    assert_allclose(fit.residuals(), expected.residuals(), atol=1e-6)
    assert_allclose(
        fit.components()["ar_lag1"].mean, expected.components()["dynamic_lag"].mean, 1e-5
    )

    forecast = fit.forecast(2)
    one_step = expected.forecast(1)
    assert forecast.mean.iloc[0] == pytest.approx(one_step.mean.iloc[0], abs=0.1)
    assert forecast.sd.iloc[0] == pytest.approx(one_step.sd.iloc[0], rel=0.1)
    first, second = forecast.draws.to_numpy().reshape(-1, 2).T
    parts = {name: own.draws.to_numpy()[0, :, 1] for name, own in forecast.components().items()}
    assert_allclose(second, parts["ar_lag1"] * first + parts[NOISES[key][0].default_name])

    conformance.assert_gradient(model, y, params, rel=1e-4)
    conformance.assert_answers(fit, y, tmp_path)
    conformance.assert_appends(model, y, params)


@pytest.mark.parametrize("key", NOISES)
def test_simulation_with_other_errors_feeds_back(key):
    model, params = with_noise(key, bs.TimeVaryingAR(1, 0, initial=(0.6, 0)))
    y = model.fix(**params).simulate(2000, random_seed=0)
    assert y.autocorr() == pytest.approx(0.6, abs=0.05)


@plumbing_only
@pytest.mark.parametrize(
    "noise", [bs.Irregular(), bs.StudentT(nu=6), bs.GARCHIrregular(None, 0.1, 0.5)]
)
@pytest.mark.slow
def test_predictive_checks_feed_back(noise):
    posterior = (bs.TimeVaryingAR(1, 0.001) + noise).sample(Y, **conformance.QUICK | {"draws": 40})
    paths = posterior.posterior_predictive().draws.to_numpy().reshape(-1, len(Y))
    assert (paths[:, 0] == Y.iloc[0]).all()
    slope = (paths[:, 1:] * paths[:, :-1]).sum(axis=1) / (paths[:, :-1] ** 2).sum(axis=1)
    assert np.median(slope) == pytest.approx(Y.autocorr(), abs=0.12)
    with pytest.raises(bs.ModelError, match="leave_future_out"):
        posterior.loo()


def test_a_var_that_does_not_drift_is_least_squares(tmp_path):
    y = 100 * bs.datasets.load("us_macro")[["gdp", "cpi"]].pct_change()[1:61]
    fit = (bs.TimeVaryingAR(2, 0) + bs.Irregular(1)).fit(y, random_seed=0)
    lags = pd.concat([y.shift(1), y.shift(2)], axis=1)[2:]
    expected = np.linalg.lstsq(lags, y[2:])[0]
    names = ["ar_gdp_lag1", "ar_cpi_lag1", "ar_gdp_lag2", "ar_cpi_lag2"]
    assert_allclose([fit.components()[name].mean.iloc[-1] for name in names], expected, atol=1e-8)
    next_one = np.r_[y.iloc[-1], y.iloc[-2]] @ expected
    after_it = np.r_[next_one, y.iloc[-1]] @ expected
    assert_allclose(fit.forecast(2).mean, [next_one, after_it], atol=0.12)
    conformance.assert_answers(fit, y, tmp_path)


def test_a_design_from_the_past_is_the_autoregression():
    custom = bs.LinearGaussian(lambda past: past, np.eye(2), 0.02**2 * np.eye(2), 1, lags=2)
    y = Y.mask(Y.index == DATES[20])
    ours, built_in = custom.fit(y), (bs.TimeVaryingAR(2, 0.02) + bs.Irregular(1)).fit(y)
    assert ours.loglike == pytest.approx(built_in.loglike, rel=1e-10)
    assert_allclose(ours.forecast(4).mean, built_in.forecast(4).mean, atol=0.2)
    assert_allclose(ours.forecast(4).sd, built_in.forecast(4).sd, rtol=0.15)


THRESHOLD = bs.LinearGaussian(
    design=1,
    transition=lambda past, low, high: low if past[0] < 0 else high,
    state_covariance=lambda past: 0.5 + 0.2 * past[0] ** 2,
    observation_covariance=lambda past, noise: noise**2 * (1 + abs(past[0])),
    initial_covariance=1,
    parameters={"low": bs.Parameter(), "high": bs.Parameter(), "noise": bs.Sigma()},
)
VALUES = {"custom_low": -0.3, "custom_high": 0.8, "custom_noise": 0.5}


def test_dynamics_from_the_past_equal_a_filter_by_hand(tmp_path):
    mean, variance, loglike = 0.0, 1.0, 0.0
    for before, value in itertools.pairwise(Y):
        total = variance + 0.25 * (1 + abs(before))
        loglike += stats.norm.logpdf(value, mean, np.sqrt(total))
        mean, variance = mean + variance / total * (value - mean), variance - variance**2 / total
        slope = -0.3 if value < 0 else 0.8
        mean, variance = slope * mean, slope**2 * variance + 0.5 + 0.2 * value**2
    fit = THRESHOLD.fix(**VALUES).fit(Y, random_seed=0)
    assert fit.loglike == pytest.approx(loglike, rel=1e-10)

    rng = np.random.default_rng(0)
    state, value, paths = rng.normal(mean, np.sqrt(variance), 20_000), Y.iloc[-1], []
    for _ in range(3):
        value = rng.normal(state, 0.5 * np.sqrt(1 + abs(value)))
        state = rng.normal(np.where(value < 0, -0.3, 0.8) * state, np.sqrt(0.5 + 0.2 * value**2))
        paths.append(value)
    assert_allclose(fit.forecast(3).mean, np.mean(paths, axis=1), atol=0.12)
    assert_allclose(fit.forecast(3).sd, np.std(paths, axis=1), rtol=0.1)
    conformance.assert_gradient(THRESHOLD, Y, VALUES)
    conformance.assert_appends(THRESHOLD, Y, VALUES)
    conformance.assert_answers(fit, Y, tmp_path, model=THRESHOLD.fix(**VALUES))


@plumbing_only
@pytest.mark.slow
def test_dynamics_from_the_past_are_simulated_and_estimated():
    y = THRESHOLD.fix(**VALUES).simulate(300, random_seed=0)
    table = THRESHOLD.fit(y).summary()
    assert_allclose((table["mean"] - pd.Series(VALUES)) / table["sd"], 0, atol=3)
    posterior = THRESHOLD.sample(y[:40], **conformance.QUICK | {"draws": 20, "tune": 50})
    assert np.isfinite(posterior.forecast(3).to_frame()).all(axis=None)
    assert np.isfinite(posterior.posterior_predictive().check()).all(axis=None)


@pytest.mark.pymc
def test_observe():
    import pymc as pm

    with pm.Model() as held:
        THRESHOLD.fix(custom_high=0.8, custom_noise=0.5).observe("y", Y)
    density = held.compile_logp(held.observed_RVs)({"custom_low": -0.3})
    assert density == pytest.approx(THRESHOLD.likelihood(Y).value(VALUES), rel=1e-10)
    model, params = with_noise("student_t")
    conformance.assert_observes(model, Y, params)


def test_refusals_name_what_works():
    with pytest.raises(bs.DataError, match="only the observation matrices"):
        THRESHOLD.fit(Y.drop(DATES[20]))
    with pytest.raises(bs.ModelError, match="ScoreCount"):
        (AR + bs.Poisson()).fit(Y.abs().round())
    with pytest.raises(bs.ModelError, match="no stationary law"):
        bs.LinearGaussian(1, lambda past: past[0], 1, start="stationary")


def test_a_forecast_whose_paths_explode_warns():
    y = bs.ARIMA(ar=0.8, sigma=1, mean=False).simulate(60, random_seed=0)
    fit = (bs.TimeVaryingAR(1, 0.1) + bs.Irregular(1)).fit(y)
    fit.forecast(3)
    with pytest.warns(bs.ModelWarning, match="some paths explode"):
        fit.forecast(40)
