"""A switching intercept beside lags of the series, and a switching drift."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance
from tests.regimes.enumeration import enumerate_paths, normal_density

CHAIN = np.array([[0.8, 0.2], [0.35, 0.65]])
MEANS, SLOPES = np.array([-1.0, 1.5]), np.array([[0.5], [-0.3]])
AR, SIGMAS = np.array([[0.9, -0.3], [0.2, 0.4]]), np.array([0.6, 1.1])
VALUES = {"mean": MEANS, "coefficients": SLOPES, "ar": AR, "sigma": SIGMAS}
PARAMS = {f"regime_{key}": value for key, value in (VALUES | {"transition": CHAIN}).items()}
RNG = np.random.default_rng(0)
X, Y = pd.DataFrame({"x": RNG.normal(size=10)}), pd.Series(RNG.normal(0, 2, 7))


def law_after_two(y, path):
    """The mean and covariance of all later values, given the first two and the regimes."""
    lags = np.eye(len(y))
    for t in range(2, len(y)):
        lags[t, t - 2 : t] = -AR[path[t], ::-1]
    inverse = np.linalg.inv(lags)[2:]
    intercepts = MEANS[path] + SLOPES[path, 0] * X["x"].to_numpy()
    loading = inverse[:, 2:] * SIGMAS[path[2:]]
    return inverse @ np.r_[y[:2], intercepts[2:]], loading @ loading.T


@pytest.mark.parametrize("missing", [[], [3]])
def test_likelihood_and_forecasts_equal_the_sum_over_all_paths(missing):
    y = Y.mask(Y.index.isin(missing))
    whole = np.r_[y, [np.nan] * 3]
    seen = ~np.isnan(whole[2:])
    moments = []

    def log_density(path):
        mean, covariance = law_after_two(whole, path)
        errors, within = (whole[2:] - mean)[seen], covariance[np.ix_(seen, seen)]
        gain = np.linalg.solve(within, covariance[seen, -3:]).T
        ahead = mean[-3:] + gain @ errors
        spread = (covariance[-3:, -3:] - gain @ covariance[seen, -3:]).diagonal()
        moments.append([ahead, spread + ahead**2])
        return normal_density(errors, within)

    exact = enumerate_paths(CHAIN, 10, log_density)
    mean, square = np.tensordot(exact.weights, moments, 1)
    model = bs.MarkovRegression(lags=2, switching=list(VALUES))
    fit = model.fix(**PARAMS).fit(y, X)
    assert fit.loglike == pytest.approx(exact.loglike, rel=1e-10)
    forecast = fit.forecast(3)
    assert_allclose(forecast.mean, mean, rtol=1e-8)
    assert_allclose(forecast.sd**2, square - mean**2, rtol=1e-8)
    assert_allclose(forecast.draws.mean(("chain", "draw")), mean, atol=0.2)
    conformance.assert_gradient(model, pd.Series(np.r_[y, 1, -2, 0.5]), PARAMS, X)


@pytest.mark.slow
def test_lags_give_the_estimates_of_lagged_regressors(tmp_path):
    y = bs.datasets.load("us_gnp")
    model = bs.MarkovRegression(lags=1)
    fit = model.fit(y)
    by_hand = bs.MarkovRegression(switching="mean").fit(y[1:], y.shift()[1:].rename("lag"))
    assert fit.loglike == pytest.approx(by_hand.loglike, abs=1e-6)
    assert_allclose(fit.params["regime_ar"], by_hand.params["regime_coefficients"], atol=1e-3)
    conformance.assert_answers(fit, y, tmp_path)
    conformance.assert_appends(model, y, fit.params)
    conformance.assert_no_look_ahead(model.fix(**fit.params), y)


def test_regressors_are_needed_within_a_gap():
    with pytest.raises(bs.DataError, match="bears on all later values"):
        bs.MarkovRegression(lags=2).fit(Y.drop(3), X.drop(3))


def test_a_switching_drift_is_a_switching_mean_of_the_changes(tmp_path):
    growth = bs.datasets.load("us_gnp")
    level = growth.cumsum()
    fit = bs.MarkovSwitching(bs.LocalLevel(), 2, "level_drift").fit(level)
    of_changes = bs.HiddenMarkov(switching="mean").fit(growth[1:])
    assert fit.loglike == pytest.approx(of_changes.loglike, abs=1e-6)
    assert_allclose(fit.params["level_drift"], of_changes.params["regime_mean"], atol=1e-3)
    expected = level.iloc[-1] + of_changes.forecast(4).mean.cumsum()
    assert_allclose(fit.forecast(4).mean, expected, atol=1e-2)
    conformance.assert_answers(fit, level, tmp_path)


def test_a_constant_drift_is_the_mean_change():
    level = bs.datasets.load("us_gnp").cumsum()
    fit = bs.LocalLevel(drift=None).fit(level)
    changes = level.diff()
    assert fit.params["level_drift"] == pytest.approx(changes.mean(), rel=1e-5)
    assert fit.params["level_sigma"] == pytest.approx(changes.std(ddof=0), rel=1e-5)
    assert "level_drift" not in bs.LocalLevel().fit(level).params


@plumbing_only
@pytest.mark.slow
@pytest.mark.parametrize("switching", [["mean"], ["mean", "ar"], ["sigma", "mean"]])
def test_sampling_a_series_far_from_zero(switching):
    """Its intercept is very uncertain, but no regime's line can lie far from the data."""
    y = 500 + bs.ARIMA(ar=0.7, sigma=1, mean=False).simulate(100, random_seed=0)
    model = bs.MarkovRegression(lags=1, switching=switching)
    posterior = model.sample(y, draws=300, tune=300, chains=2, random_seed=0, progressbar=False)
    assert posterior.idata.sample_stats["tree_depth"].mean() < 6
    assert 0.8 < posterior.forecast(1).sd.item() < 1.4


@plumbing_only
@pytest.mark.slow
def test_the_posterior_does_not_depend_on_the_origin_of_a_regressor():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.normal(size=80)})
    y = np.repeat([0, 2], 40) + np.repeat([1, 2], 40) * X["price"] + rng.normal(0, 0.5, 80)
    model = bs.MarkovRegression(switching=["coefficients", "mean"])
    options = {"method": "importance", "draws": 300, "random_seed": 0, "progressbar": False}
    near, far = (model.sample(y, X + origin, **options) for origin in (0, 4))
    assert far.log_marginal_likelihood == pytest.approx(near.log_marginal_likelihood, abs=0.3)
    assert_allclose(
        far.params["regime_coefficients"], near.params["regime_coefficients"], atol=0.03
    )


def test_the_prior_predictive_stays_near_data_that_are_far_from_zero():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.normal(1000, 1, 50)})
    y = X["price"] + rng.normal(size=50)
    drawn = bs.MarkovRegression().prior_predictive(y, X, random_seed=0)
    assert drawn.sd.max() < 10
