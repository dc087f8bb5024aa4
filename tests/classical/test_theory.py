"""Reduced forms, steady states and the other smoothers."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acovf

import bayes_ss as bs
from tests.components.catalogue import DATES, Combination, N
from tests.models import AIRLINE, LEVEL

MODELS = [
    AIRLINE.fix(level_sigma=0.03, slope_sigma=0.002, seasonal_sigma=0.01, irregular_sigma=0.02),
    bs.LocalLinearTrend(0.03, 0.01, 0.8) + bs.Cycle(9, 0.9, 0.02) + bs.Irregular(0.01),
    bs.LocalLinearTrend(0, 0.01) + bs.TrigSeasonal(12, 2, 0.01),
]


@pytest.mark.parametrize("q", [1e-4, 0.1, 1, 50])
def test_the_local_level(q):
    model = LEVEL.fix(level_sigma=3 * q**0.5, irregular_sigma=3)
    form, steady = model.reduced_form(), model.steady_state()
    theta = -form.ma[0]
    assert (1 - theta) ** 2 / theta == pytest.approx(q, rel=1e-9)
    assert_allclose(form.differencing, [1, -1])
    assert_allclose(form.autocovariances(2), [9 * (q + 2), -9, 0])
    assert steady.smoothing_constants == {"level": pytest.approx(1 - theta)}
    assert steady.prediction_variance == pytest.approx(form.sigma**2)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_equivalent_arima_has_the_same_law(model, air):
    form, y = model.reduced_form(), np.log(air).to_numpy()
    twin = bs.ARIMA(
        (len(form.ar), 0, len(form.ma)),
        ar=form.ar if len(form.ar) else None,
        ma=form.ma,
        sigma=form.sigma,
    )
    # Both are densities of the data given their first values.
    expected = twin.fit(np.convolve(y, form.differencing, "valid")).residuals()
    assert_allclose(model.fit(y).residuals().dropna(), expected, atol=1e-6)
    autocovariances = arma_acovf(np.r_[1, -form.ar], np.r_[1, form.ma], 21, form.sigma**2)
    assert_allclose(form.autocovariances(20), autocovariances, atol=1e-12)
    frequencies = np.linspace(-np.pi, np.pi, 2000, endpoint=False)
    assert 2 * np.pi * np.mean(
        form.spectrum(frequencies) * np.cos(3 * frequencies)
    ) == pytest.approx(autocovariances[3], abs=1e-12)
    assert model.steady_state().prediction_variance == pytest.approx(form.sigma**2, rel=1e-7)


def test_a_fit_with_a_zero_variance(air):
    fit = AIRLINE.fit(air, transform="log")
    form = fit.reduced_form()
    assert_allclose(form.differencing, np.convolve([1, -1], np.r_[1, np.zeros(11), -1]))
    assert 1 + form.ma.sum() == pytest.approx(0, abs=1e-5)  # a fixed slope is over-differenced
    assert fit.steady_state().smoothing_constants["slope"] == pytest.approx(0, abs=1e-12)
    assert fit.steady_state().prediction_variance == pytest.approx(form.sigma**2, rel=1e-5)
    assert LEVEL.fix(level_sigma=2, irregular_sigma=0).reduced_form().spectrum(
        np.pi, differenced=False
    ) == pytest.approx(1 / (2 * np.pi))


def test_smoothing_constants_give_holts_forecasts():
    model = bs.LocalLinearTrend(0.5, 0.2) + bs.Irregular(1)
    y, constants = model.simulate(300, random_seed=0), model.steady_state().smoothing_constants
    holt = sm.tsa.Holt(y, initialization_method="known", initial_level=0, initial_trend=0)
    holt = holt.fit(constants["level"], constants["slope"] / constants["level"], optimized=False)
    assert_allclose(holt.forecast(5), model.fit(y).forecast(5).mean, rtol=1e-9)


def test_what_varies_over_time_has_no_theory():
    for model in (bs.Seasonal(7, 1, duration=24), LEVEL):
        for method in (model.reduced_form, model.steady_state):
            with pytest.raises(bs.ModelError, match=r"change over time|needs a value for"):
                method()


@pytest.mark.parametrize(
    "names",
    [
        ("trend", "seasonal", "regression"),
        ("reverting", "quarters", "damped"),
        ("levels", "seasonals"),
    ],
    ids="+".join,
)
def test_fixed_lag_and_fixed_point_equal_smoothing_of_less_data(names):
    case = Combination(names)
    model = case.model.fix(**case.params)
    fit = model.fit(case.y + 100, case.X)
    lagged, point = fit.fixed_lag(4), fit.fixed_point(DATES[30])
    for end in (30, 34, 40, N - 1):
        shorter = model.fit(case.y[: end + 1] + 100, case.X).components()
        for name in lagged:
            expected = shorter[name].to_frame()
            assert_allclose(
                lagged[name].to_frame().iloc[end - 4], expected.iloc[end - 4], atol=1e-8
            )
            assert_allclose(point[name].to_frame().loc[DATES[end]], expected.iloc[30], atol=1e-8)
    for name in lagged:
        assert_allclose(lagged[name].mean[-4:], fit.components()[name].mean[-4:], atol=1e-8)
        assert_allclose(fit.fixed_lag(0)[name].mean, fit.components("filtered")[name].mean)
        assert_allclose(fit.fixed_lag(500)[name].sd, fit.components()[name].sd, atol=1e-8)
        assert len(fit.fixed_point(DATES[N - 1])[name].mean) == 1


def test_smoothed_states_match_rauch_tung_striebel(nile):
    y, T, Q, z = (
        nile.mask(nile.index.year == 1900).to_numpy(),
        np.array([[1.0, 1], [0, 1]]),
        np.diag([900.0, 4]),
        np.array([1.0, 0]),
    )
    a, P, predicted, filtered = np.array([1000.0, 0]), np.diag([200.0**2, 100]), [], []
    for value in y:
        predicted.append((a, P))
        if not np.isnan(value):
            gain = P @ z / (z @ P @ z + 120**2)
            a, P = a + gain * (value - z @ a), P - np.outer(gain, z @ P)
        filtered.append((a, P))
        a, P = T @ a, T @ P @ T.T + Q
    states = (
        (bs.LocalLinearTrend(30, 2, initial=([1000, 0], [200, 10])) + bs.Irregular(120))
        .fit(y)
        .smoothed_states()
    )
    mean, covariance = filtered[-1]
    for t in range(98, -1, -1):
        J = filtered[t][1] @ T.T @ np.linalg.inv(predicted[t + 1][1])
        assert_allclose(states.lag_one_covariance[t], covariance @ J.T, rtol=1e-8)
        mean, covariance = (
            filtered[t][0] + J @ (mean - predicted[t + 1][0]),
            filtered[t][1] + J @ (covariance - predicted[t + 1][1]) @ J.T,
        )
        assert_allclose(states.mean.iloc[t], mean, rtol=1e-8)
        assert_allclose(states.covariance[t], covariance, rtol=1e-8)
    assert list(states.mean) == ["level", "slope"]
    diffuse = LEVEL.fit(nile)
    assert_allclose(diffuse.smoothed_states().mean["level"], diffuse.components()["level"].mean)


def test_slow_waves_keep_their_digits():
    model = bs.LocalLevel(1) + bs.TrigSeasonal(365.25, 6, 0.01) + bs.Irregular(1)
    at, waves = np.array([0.01, 0.06, 0.2]), 2 * np.pi * np.arange(1, 7)[:, None] / 365.25
    poles = (1 / np.sin((at - waves) / 2) ** 2 + 1 / np.sin((at + waves) / 2) ** 2).sum(axis=0)
    expected = 1 + 1 / (4 * np.sin(at / 2) ** 2) + 1e-4 * poles / 8
    assert_allclose(
        2 * np.pi * model.reduced_form().spectrum(at, differenced=False), expected, rtol=1e-9
    )
    assert model.reduced_form().sigma == pytest.approx(
        model.fit(np.zeros(100_000)).forecast(1).sd.iloc[0], rel=1e-6
    )


def test_a_unit_root_in_the_moving_average_and_tiny_units():
    assert_allclose(bs.ARIMA((0, 1, 1), ma=-1, sigma=2).reduced_form().ma, [-1])
    many = bs.LocalLevel(np.full(25, 1e-8)) + bs.Irregular(1e-8)
    assert_allclose(many.steady_state().gain, np.eye(25) * (5**0.5 - 1) / 2, atol=1e-9)
