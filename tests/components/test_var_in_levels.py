"""A VAR that need not be stationary, and a yield curve whose factors follow a VAR."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.components.catalogue import nelson_siegel
from tests.convergence import converged
from tests.families import conformance
from tests.oracle import Oracle, join

LEVELS = 100 * np.log(bs.datasets.load("us_macro")[["gdp", "consumption", "invest"]])
YIELDS = bs.datasets.load("us_yields")[["r3", "r12", "r36", "r120"]][-40:]
IN_LEVELS = bs.VAR(2, stationary=False) + bs.Irregular(0.2)
CURVE = bs.NelsonSiegel(dynamics="var") + bs.Irregular(0.2)
CURVE_AR = np.array([[[0.95, 0.05, -0.02], [-0.03, 0.9, 0.04], [0.03, 0.02, 0.8]]])
CASES = {
    "levels": (
        IN_LEVELS.fix(var_correlation=0.5),
        LEVELS.iloc[:40, :2].mask(np.arange(80).reshape(40, 2) % 11 == 7),
        {
            "var_ar": np.array([[[1.1, 0.2], [0.1, 0.9]], [[-0.2, -0.1], [-0.05, 0.06]]]),
            "var_sigma": np.array([1.0, 0.8]),
        },
    ),
    "curve": (
        CURVE,
        YIELDS,
        {"curve_decay": np.array(0.07), "curve_ar": CURVE_AR, "curve_sigma": np.array([0.3, 1, 2])},
    ),
}
each_case = pytest.mark.parametrize(("model", "y", "params"), CASES.values(), ids=CASES)


@pytest.mark.parametrize(("order", "mean"), [(1, None), (3, None), (2, False)])
def test_it_is_least_squares(order, mean):
    from statsmodels.tsa.api import VAR

    theirs = VAR(LEVELS.to_numpy()).fit(order, trend="n" if mean is False else "c")
    fit = bs.VAR(order, mean=mean, stationary=False).fit(LEVELS)
    assert_allclose(fit.params["var_ar"], theirs.coefs, atol=1e-5)
    sigma = fit.params["var_sigma"]
    covariance = np.outer(sigma, sigma) * fit.params["var_correlation"]
    freedom = theirs.nobs - (mean is None)
    assert_allclose(covariance, theirs.resid.T @ theirs.resid / freedom, rtol=1e-5)
    assert_allclose(fit.forecast(8).mean, theirs.forecast(LEVELS.to_numpy(), 8), rtol=1e-7)
    response = fit.impulse_responses(6, orthogonalized=False)["var[consumption]"]
    assert_allclose(response.mean, theirs.ma_rep(6)[:, :, 1], atol=1e-5)
    errors = fit.summary()["sd"][: 9 * order].to_numpy().reshape(order, 3, 3)
    expected = theirs.stderr[-3 * order :].reshape(order, 3, 3).swapaxes(1, 2)
    assert_allclose(errors, expected * np.sqrt(theirs.df_resid / freedom), rtol=1e-3)
    if mean is False:
        assert fit.loglike == pytest.approx(theirs.llf, abs=1e-6)
    else:
        assert_allclose(fit.components()["var_intercept"].mean.iloc[0], theirs.intercept, 1e-5)


def test_an_explosive_root_is_recovered_in_any_units():
    truth = bs.VAR(1, 1.03, 1.0, stationary=False)
    y = truth.simulate(150, initial={"var": 5, "var_intercept": 0.5}, random_seed=1)
    y.iloc[[30, 31, 90]] = np.nan
    for scaled in (y, 1e-8 * y, 1e8 * y):
        fit = bs.VAR(stationary=False).fit(scaled)
        assert fit.params["var_ar"].item() == pytest.approx(1.03, abs=1e-3)


def test_the_curve_against_the_dense_oracle():
    model, y, params = CASES["curve"]
    loadings = nelson_siegel(0.07, [3, 12, 36, 120])[None]
    matrices = {"Z": loadings, "X": loadings, "T": CURVE_AR, "H": 0.04 * np.eye(4)[None]}
    oracle = Oracle(y, matrices | {"Q": np.diag([0.09, 1, 4])[None]}, ["stationary"] * 3, [1] * 3)
    fit = model.fix(**params).fit(y)
    assert fit.loglike == pytest.approx(oracle.loglike(), rel=1e-9)
    slopes = [(state + oracle.beta).take([1]) for state in oracle.states]
    assert_allclose(fit.components()["slope"].mean, oracle.condition(join(slopes))[0], atol=1e-7)
    assert_allclose(fit.yield_curve([36], 2).mean[36], fit.forecast(2).mean["r36"])


@each_case
def test_they_conform(model, y, params):
    conformance.assert_gradient(model, y, params)
    conformance.assert_appends(model, y, params)
    conformance.assert_no_look_ahead(model.fix(**params), y)


@pytest.mark.pymc
@each_case
def test_observe(model, y, params):
    conformance.assert_observes(model, y, params)


@pytest.mark.slow
@each_case
def test_their_results_answer(model, y, params, tmp_path):
    conformance.assert_answers(model.fix(**params).fit(y), y, tmp_path)


@pytest.mark.slow
def test_the_posterior_in_levels_is_near_least_squares():
    y = LEVELS.iloc[:, :2]
    model = bs.VAR(2, stationary=False)
    posterior = converged(model.sample, y, **conformance.QUICK | {"draws": 500})
    ours, theirs = posterior.summary()[:8], model.fit(y).summary()[:8]
    assert_allclose((ours["mean"] - theirs["mean"]) / theirs["sd"], 0, atol=0.3)
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.15)


def test_refusals():
    model = bs.VAR(2, stationary=False)
    with pytest.raises(bs.DataError, match="Start it at 1950-07-01"):
        model.fit(LEVELS.assign(gdp=LEVELS["gdp"][2:]))
    with pytest.raises(bs.ModelError, match="stationary=True"):
        (model + bs.LocalLevel()).fit(LEVELS)
    with pytest.raises(bs.DataError, match="collinear"):
        (model + bs.Regression()).fit(LEVELS, pd.Series(range(len(LEVELS)), LEVELS.index))
    with pytest.raises(bs.ModelError, match="stationary=False"):
        bs.VAR(1, np.eye(3)).fit(LEVELS)
    with pytest.raises(bs.ModelError, match="Drop damping"):
        bs.NelsonSiegel(damping=1, dynamics="var")
    with pytest.raises(bs.ModelError, match="Drop ar"):
        bs.NelsonSiegel(ar=CURVE_AR)
