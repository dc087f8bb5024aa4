"""GARCH against the arch package, on its own daily returns of the S&P 500."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance

RETURNS = 100 * sp500.load()["Adj Close"].pct_change().dropna()
LAWS = {"normal": "normal", "student_t": "t"}
TIGHT = {"disp": "off", "options": {"ftol": 1e-14, "maxiter": 1000}, "show_warning": False}


@pytest.mark.parametrize("law", LAWS)
def test_likelihood_and_volatility_from_the_default_start(law):
    values = {"omega": 0.03, "alpha": 0.09, "beta": 0.88} | ({"nu": 7} if law != "normal" else {})
    theirs = arch_model(RETURNS, mean="Zero", dist=LAWS[law]).fix(list(values.values()))
    ours = bs.GARCH(mean=0, law=law, **values).fit(RETURNS)
    assert ours.loglike == pytest.approx(theirs.loglikelihood, rel=1e-12)
    volatility = ours.components()["volatility"].mean
    assert volatility.index.equals(RETURNS.index)
    assert_allclose(volatility, theirs.conditional_volatility, rtol=1e-12)


@pytest.mark.parametrize("law", LAWS)
def test_estimates_errors_and_forecasts_from_the_same_start(law):
    y = RETURNS.loc[:"2012"]
    model, peer = bs.GARCH(law=law, initial=1.5), arch_model(y, dist=LAWS[law])
    ours = model.fit(y)
    for kind, their_kind in (("hessian", "classic"), ("sandwich", "robust")):
        theirs = peer.fit(backcast=1.5**2, cov_type=their_kind, **TIGHT)
        assert_allclose(np.sqrt(np.diag(ours.covariance(kind))), theirs.std_err, rtol=2e-3)
    assert ours.loglike == pytest.approx(theirs.loglikelihood, abs=1e-6)
    assert_allclose(ours.summary().query("not fixed")["mean"], theirs.params, rtol=1e-4)

    names = model.likelihood(y).names
    same = model.fix(**dict(zip(names, theirs.params, strict=True))).fit(y)
    assert same.loglike == pytest.approx(theirs.loglikelihood, rel=1e-12)
    forecast, expected = same.forecast(30), theirs.forecast(horizon=30)
    assert_allclose(forecast.sd**2, expected.variance.iloc[-1], rtol=1e-10)
    assert_allclose(forecast.mean, expected.mean.iloc[-1], rtol=1e-12)


def test_the_defaults_of_both_agree():
    ours, theirs = bs.GARCH().fit(RETURNS), arch_model(RETURNS).fit(**TIGHT)
    assert_allclose(list(ours.params.values()), theirs.params, rtol=1e-3)
    assert ours.loglike == pytest.approx(theirs.loglikelihood, abs=0.01)


def test_acd_is_garch_of_the_square_roots():
    durations = bs.ACD(0.2, 0.12, 0.8).simulate(2000, random_seed=0)
    theirs = arch_model(np.sqrt(durations), mean="Zero").fit(**TIGHT)
    assert_allclose(list(bs.ACD().fit(durations).params.values()), theirs.params, rtol=1e-4)


X = pd.DataFrame(
    {"monday": RETURNS.index.day_of_week == 0, "january": RETURNS.index.month == 1},
    RETURNS.index,
    dtype=float,
)
VALUES = {"mean": 0.03, "omega": 0.05, "alpha": 0.04, "gamma": 0.1, "beta": 0.85}
VALUES |= {"ar": np.array([0.5, -0.2]), "coefficients": np.array([-0.1, 0.2])}
PARAMS = {f"garch_{key}": value for key, value in VALUES.items()}


@pytest.mark.parametrize("law", LAWS)
def test_a_mean_equation_and_asymmetry(law):
    y = RETURNS.loc["2011":"2014"]
    model = bs.GARCH(law=law, lags=2, gamma=None, initial=1.2)
    ours = model.fit(y, X)
    peer = arch_model(y, X.loc[y.index], mean="ARX", lags=2, o=1, dist=LAWS[law])
    theirs = peer.fit(backcast=1.2**2, **TIGHT)
    assert ours.loglike == pytest.approx(theirs.loglikelihood, abs=1e-5)
    order = ["mean", "ar", "coefficients", "omega", "alpha", "gamma", "beta", "nu"]
    estimates = np.hstack([ours.params.get(f"garch_{key}", []) for key in order])
    assert_allclose(estimates, theirs.params, rtol=1e-3, atol=1e-4)
    assert_allclose(ours.coefficients()["mean"], theirs.params[list(X)], atol=1e-4)

    future = X.loc["2015":][:10]
    forecast = ours.forecast(future.index)
    expected = theirs.forecast(horizon=10, x=dict(future.items()))
    assert_allclose(forecast.mean, expected.mean.iloc[-1], atol=2e-4)
    assert_allclose(forecast.sd**2, expected.variance.iloc[-1], rtol=1e-3)


def test_asymmetry_from_the_default_start():
    theirs = arch_model(RETURNS, mean="Zero", o=1).fix([0.03, 0.02, 0.15, 0.88])
    ours = bs.GARCH(0.03, 0.02, 0.88, mean=0, gamma=0.15).fit(RETURNS)
    assert ours.loglike == pytest.approx(theirs.loglikelihood, rel=1e-12)


def test_asymmetry_of_either_sign():
    """Shares give alpha = 0, and so their mirror image gives alpha + gamma = 0."""
    y = RETURNS.loc["2011":"2014"]
    fit = bs.GARCH(gamma=None).fit(y)
    with pytest.warns(bs.ConvergenceWarning, match="an edge"):
        mirrored = bs.GARCH(gamma=None).fit(-y)
    assert mirrored.loglike == pytest.approx(fit.loglike, abs=1e-3)
    assert mirrored.params["garch_gamma"] == pytest.approx(-fit.params["garch_gamma"], abs=1e-3)


@plumbing_only
@pytest.mark.slow
def test_a_mean_equation_conforms(tmp_path):
    y = RETURNS[:120].asfreq("B").ffill()
    regressors = X.asfreq("B").ffill()[:130]
    y.iloc[[30, -2]] = np.nan
    model = bs.GARCH(lags=2, gamma=None)
    fit = model.fix(**PARAMS).fit(y, regressors, random_seed=0)
    forecast = fit.forecast(4)
    assert_allclose(forecast.draws.mean(("chain", "draw")), forecast.mean, atol=0.12)
    assert_allclose(forecast.draws.std(("chain", "draw")), forecast.sd, rtol=0.1)
    conformance.assert_gradient(model, y, PARAMS, regressors)
    conformance.assert_answers(fit, y, tmp_path)
    conformance.assert_appends(model, y, PARAMS, regressors)
    conformance.assert_no_look_ahead(model.fix(**PARAMS), y.ffill(), regressors)
    posterior = model.sample(y, regressors, **conformance.QUICK | {"draws": 30, "tune": 60})
    conformance.assert_answers(posterior, y, tmp_path)
    assert np.isfinite(posterior.posterior_predictive().check()).all(axis=None)


def test_a_simulated_mean_equation_is_recovered():
    y = bs.GARCH(lags=2, gamma=None).fix(**PARAMS).simulate(X.index, X, random_seed=0)
    theirs = arch_model(y, X, mean="ARX", lags=2, o=1).fit(**TIGHT)
    truth = [0.03, 0.5, -0.2, -0.1, 0.2, 0.05, 0.04, 0.1, 0.85]
    assert_allclose((theirs.params - truth) / theirs.std_err, 0, atol=3)


@pytest.mark.pymc
def test_observe_with_a_mean_equation():
    conformance.assert_observes(bs.GARCH(lags=2, gamma=None), RETURNS[:50], PARAMS, X)
