"""Stochastic volatility with Student-t errors and with leverage, against dense quadrature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance

MEAN, PERSISTENCE, SIGMA = -0.5, 0.9, 0.35
SIGNAL = {"arima_mean": MEAN, "arima_ar": np.array([PERSISTENCE]), "arima_sigma": SIGMA}
GRID = np.linspace(-6, 6, 481) + MEAN


def case(nu, leverage, steps=40):
    law = bs.StochasticVolatility("student_t" if nu else "normal", leverage=None if leverage else 0)
    params = SIGNAL | {
        f"volatility_{k}": v for k, v in {"nu": nu, "leverage": leverage}.items() if v
    }
    model = bs.ARIMA((1, 0, 0), mean=None) + law
    y = model.fix(**params).simulate(pd.date_range("2020", periods=steps), random_seed=1)
    y.iloc[7] = np.nan
    return model, params, y


def quadrature(y, nu, leverage):
    """The log-likelihood, and the predicted and smoothed probabilities of the log variance."""
    errors = stats.t(nu, 0, np.sqrt(1 - 2 / nu)) if nu else stats.norm()
    gap, sds = GRID[1] - GRID[0], np.exp(GRID / 2)
    predicted = [gap * stats.norm.pdf(GRID, MEAN, SIGMA / np.sqrt(1 - PERSISTENCE**2))]
    loglike, joints = 0.0, []
    for value in y:
        filtered, centres, sd = predicted[-1], MEAN + PERSISTENCE * (GRID - MEAN), SIGMA
        if not np.isnan(value):
            filtered = filtered * errors.pdf(value / sds) / sds
            centres, sd = centres + SIGMA * leverage * value / sds, SIGMA * np.sqrt(1 - leverage**2)
        loglike += np.log(filtered.sum())
        moves = np.exp(-(((GRID - centres[:, None]) / sd) ** 2) / 2) * gap / sd / np.sqrt(2 * np.pi)
        joints.append(filtered[:, None] / filtered.sum() * moves)
        predicted.append(joints[-1].sum(axis=0))
    smoothed = [predicted[-1]]
    for joint, ahead in zip(joints[::-1], predicted[::-1], strict=False):
        smoothed.append(joint @ (smoothed[-1] / np.maximum(ahead, 1e-300)))
    return loglike, np.array(predicted), np.array(smoothed[:0:-1])


@pytest.mark.parametrize("nu", [None, 5.0])
@pytest.mark.slow
def test_leverage_equals_dense_quadrature(nu):
    model, params, y = case(nu, -0.6)
    fit = model.fix(**params).fit(y, random_seed=0)
    loglike, predicted, smoothed = quadrature(y, nu, -0.6)
    assert fit.loglike == pytest.approx(loglike, abs=1e-6)
    signal = fit.components()["arima"]
    assert_allclose(signal.mean, smoothed @ GRID, atol=1e-5)
    assert_allclose(signal.draws.mean(("chain", "draw")), signal.mean, atol=0.08)
    assert_allclose(signal.draws.std(("chain", "draw")), signal.sd, rtol=0.12)
    volatility = fit.components("predicted")["volatility"]
    assert_allclose(volatility.mean, predicted[:-1] @ np.exp(GRID / 2), rtol=1e-5)
    assert_allclose(volatility.draws.mean(("chain", "draw")), volatility.mean, rtol=0.06)
    forecast = fit.forecast(3)
    assert forecast.sd.iloc[0] ** 2 == pytest.approx(predicted[-1] @ np.exp(GRID), rel=1e-5)
    ahead = forecast.components()["volatility"]
    assert_allclose(ahead.draws.mean(("chain", "draw")), ahead.mean, rtol=0.05)
    conformance.assert_gradient(model, y, params)


def test_student_t_errors_agree_with_quadrature(tmp_path):
    model, params, y = case(5.0, 0)
    loglike, _, smoothed = quadrature(y, 5.0, 0)
    fit = model.fix(**params).fit(y, importance_draws=4000, random_seed=0)
    assert fit.loglike == pytest.approx(loglike, abs=0.02)
    assert_allclose(fit.components()["arima"].mean, smoothed @ GRID, atol=0.04)
    conformance.assert_gradient(model, y, params)
    conformance.assert_answers(model.fix(**params).fit(y), y, tmp_path)


@pytest.mark.slow
def test_leverage_is_recovered(tmp_path):
    truth, params, y = case(None, -0.6, 800)
    model = bs.ARIMA((1, 0, 0), mean=True) + bs.StochasticVolatility(leverage=None)
    fit = model.fit(y)
    row = fit.summary().loc["volatility_leverage"]
    assert row["lower"] < -0.6 < row["upper"] < 0
    assert stats.kstest(truth.fix(**params).fit(y).residuals().dropna(), "norm").pvalue > 0.01
    short = y[:60]
    conformance.assert_answers(model.fix(**fit.params).fit(short), short, tmp_path)
    conformance.assert_appends(model, short, fit.params)


@pytest.mark.slow
def test_leverage_does_not_look_ahead():
    model, params, y = case(None, -0.6)
    first, second = (model.fix(**params).fit(own) for own in (y, y.mask(y.index > y.index[20], 3)))
    assert_allclose(first.residuals()[:21], second.residuals()[:21])
    before, after = (fit.components("predicted")["volatility"].mean for fit in (first, second))
    assert_allclose(before[:22], after[:22])
    assert before.iloc[22] != after.iloc[22]


@plumbing_only
@pytest.mark.slow
def test_a_posterior_with_leverage_answers(tmp_path):
    model, _, y = case(5.0, -0.6)
    posterior = model.sample(y, **conformance.QUICK | {"draws": 30, "tune": 50})
    conformance.assert_answers(posterior, y, tmp_path)


@pytest.mark.pymc
@pytest.mark.parametrize("leverage", [0, -0.6])
@pytest.mark.slow
def test_observe(leverage):
    model, params, y = case(5.0, leverage)
    conformance.assert_observes(model, y, params)


def test_refusals_name_what_works():
    y = case(None, -0.6)[2]
    with pytest.raises(bs.ModelError, match=r"must be an AR\(1\)"):
        (bs.LocalLevel() + bs.StochasticVolatility(leverage=None)).fit(y)
    with pytest.raises(bs.ModelError, match="law='student_t'"):
        bs.StochasticVolatility(nu=5)
    with pytest.raises(bs.ModelError, match="below 1"):
        bs.StochasticVolatility(leverage=1)
