"""Covariances, hypothesis tests and profile intervals. `make validate` has larger size checks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from statsmodels.tsa.arima_process import arma_acovf

import bayes_ss as bs
from tests.bayes.quadrature import nile_loglike
from tests.models import AIRLINE, LEVEL

TESTS = ["lr_test", "wald_test", "lm_test"]


def fisher_information(covariance, at):
    """Of a zero-mean normal, by dense algebra."""
    inverse = np.linalg.inv(covariance(at))
    slopes = [
        inverse @ (covariance(at + h) - covariance(at - h)) / (2 * h.sum())
        for h in 1e-5 * np.diag(at)
    ]
    return np.array([[np.trace(a @ b) / 2 for a in slopes] for b in slopes])


@pytest.mark.parametrize(("n", "rtol"), [(100, 1e-5), (500, 0.02)], ids=["exact", "simulated"])
def test_expected_information(n, rtol):
    y = (
        LEVEL.fix(level_sigma=1, irregular_sigma=2)
        .simulate(n, random_seed=0)
        .mask(np.arange(n) % 9 == 4)
    )
    fit, gaps = LEVEL.fit(y), np.diff(y.dropna().index)

    def of_changes(sigma):
        return sigma[0] ** 2 * np.diag(gaps) + sigma[1] ** 2 * linalg.toeplitz(
            np.r_[2, -1, np.zeros(len(gaps) - 2)]
        )

    expected = np.linalg.inv(fisher_information(of_changes, np.array(list(fit.params.values()))))
    assert_allclose(fit.covariance("expected"), expected, rtol=rtol)


def test_expected_information_of_an_arma():
    fit = bs.ARIMA((1, 0, 1)).fit(
        bs.ARIMA((1, 0, 1), ar=0.6, ma=0.4, sigma=2).simulate(60, random_seed=0)
    )
    information = fisher_information(
        lambda v: linalg.toeplitz(arma_acovf([1, -v[0]], [1, v[1]], 60, v[2] ** 2)),
        fit.summary()["mean"].to_numpy(),
    )
    assert_allclose(fit.covariance("expected"), np.linalg.inv(information), rtol=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("hessian", "approx"), ("opg", "opg"), ("harvey", "oim"), ("sandwich", "robust_approx")],
)
def test_covariances_match_statsmodels(nile, ours, theirs):
    fit = LEVEL.fit(nile / 100, covariance=ours)
    sigma = np.array([fit.params["irregular_sigma"], fit.params["level_sigma"]])
    peer = sm.tsa.UnobservedComponents(nile / 100, "llevel", use_exact_diffuse=True).smooth(
        sigma**2, cov_type=theirs
    )
    expected = peer.cov_params().to_numpy() / np.outer(2 * sigma, 2 * sigma)
    assert_allclose(fit.covariance().iloc[::-1, ::-1], expected, rtol=1e-4)
    assert_allclose(fit.summary()["sd"] ** 2, expected.diagonal()[::-1], rtol=1e-4)


@pytest.mark.parametrize("kind", ["hessian", "expected", "harvey", "opg", "sandwich"])
def test_a_boundary_estimate_has_no_covariance(air, kind):
    errors = np.sqrt(np.diag(AIRLINE.fit(air, transform="log").covariance(kind)))
    assert list(np.isnan(errors)) == [False, True, False, False]


def test_the_three_tests_have_their_textbook_forms_in_a_regression():
    rng, n = np.random.default_rng(0), 50
    X = pd.DataFrame({"one": 1.0, "a": rng.normal(size=n), "b": rng.normal(size=n)})
    y = 3 + 0.3 * X["a"] + rng.normal(size=n)
    fit, null = (bs.Regression() + bs.Irregular()).fit(y, X), {"a": 0, "b": 0.1}
    full, restricted = sm.OLS(y, X).fit().ssr, sm.OLS(y - 0.1 * X["b"], X["one"]).fit().ssr
    count = n - 1  # the intercept stays integrated out
    assert fit.lr_test(null).statistic == pytest.approx(count * np.log(restricted / full), rel=1e-6)
    assert fit.wald_test(null).statistic == pytest.approx(count * (restricted / full - 1), rel=1e-4)
    assert fit.lm_test(null).statistic == pytest.approx(count * (1 - full / restricted), rel=1e-4)
    assert fit.lr_test(null).p_value == pytest.approx(
        stats.chi2(2).sf(count * np.log(restricted / full)), rel=1e-5
    )


def test_one_coefficient_of_a_polynomial():
    y = bs.ARIMA((2, 0, 0), ar=[0.5, 0.2], sigma=1).simulate(150, random_seed=0)
    fit, likelihood = bs.ARIMA((2, 0, 0)).fit(y), bs.ARIMA((2, 0, 0)).likelihood(y)
    assert fit.lr_test({"arima_ar[2]": 0}).statistic == pytest.approx(
        2 * (fit.loglike - bs.ARIMA().fit(y).loglike), abs=1e-6
    )
    for end in fit.profile_interval("arima_ar[1]"):
        best = optimize.minimize(
            lambda v, end=end: -likelihood.value({"arima_ar": [end, v[0]], "arima_sigma": v[1]}),
            [0.1, 1],
            method="Nelder-Mead",
            tol=1e-9,
        )
        assert 2 * (fit.loglike + best.fun) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-4)


def test_profile_intervals(nile, air):
    fit = LEVEL.fit(nile)
    for end in fit.profile_interval("level_sigma", 0.9):
        best = optimize.minimize_scalar(lambda s, end=end: -nile_loglike(nile, end, s), (50, 200))
        assert 2 * (fit.loglike + best.fun) == pytest.approx(stats.chi2(1).ppf(0.9), abs=1e-4)
    lower, upper = AIRLINE.fit(air, transform="log").profile_interval("slope_sigma")
    assert lower == 0 < upper
    fixed = (bs.LocalLevel(40) + bs.LevelShift(1899) + bs.Irregular(120)).fit(nile)
    assert_allclose(
        fixed.profile_interval("level_shift_1899"), fixed.coefficients().iloc[0, 2:], rtol=1e-6
    )


def rejections(test, null, model, truth, n, count, level, **options):
    p_values = [
        getattr(model.fit(truth.simulate(n, random_seed=seed)), test)(
            null, random_seed=10_000 + seed, **options
        ).p_value
        for seed in range(count)
    ]
    return int((np.array(p_values) <= level).sum())


def assert_size(rejected, count, level):
    assert stats.binomtest(rejected, count, level).pvalue > 0.002


@pytest.mark.slow
@pytest.mark.parametrize("test", TESTS)
def test_size_inside_the_range(test):
    assert_size(
        rejections(test, {"arima_ar": 0.5}, bs.ARIMA(), bs.ARIMA(ar=0.5, sigma=1), 200, 150, 0.2),
        150,
        0.2,
    )


@pytest.mark.slow
@pytest.mark.parametrize("test", TESTS)
def test_size_on_the_boundary(test):
    truth = LEVEL.fix(level_sigma=0, irregular_sigma=1)
    assert_size(
        rejections(test, {"level_sigma": 0}, LEVEL, truth, 40, 100, 0.2, bootstrap=19), 100, 0.2
    )


@pytest.mark.parametrize("test", TESTS)
def test_a_variance_against_zero_is_bootstrapped(nile, test):
    result = getattr(LEVEL.fit(nile), test)({"level_sigma": 0})
    assert result.reference == "parametric bootstrap, 499 replications"
    assert result.p_value < 0.06


@pytest.mark.parametrize(
    ("null", "message"),
    [
        ({"levl_sigma": 1}, "Did you mean 'level_sigma'"),
        ({"level_sigma": -1}, "at least 0"),
        ({"slope_damping": 0.5}, "held fixed"),
        ({}, "null must be"),
        (
            {"level_sigma": 0, "slope_sigma": 0, "irregular_sigma": 0},
            "impossible at every starting point",
        ),
    ],
)
def test_bad_nulls(nile, null, message):
    with pytest.raises(bs.ModelError, match=message):
        (bs.LocalLinearTrend() + bs.Irregular()).fit(nile).lr_test(null)


def test_sandwich_errors_of_coefficients_are_whites():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"one": 1.0, "x": rng.normal(size=80)})
    y = 2 + 0.3 * X["x"] + rng.normal(size=80) * X["x"] ** 2
    fit = (bs.Regression() + bs.Irregular()).fit(y, X, covariance="sandwich")
    assert_allclose(fit.coefficients()["sd"], sm.OLS(y, X).fit(cov_type="HC0").bse, rtol=1e-5)
