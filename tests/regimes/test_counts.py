"""Hidden Markov models for counts, against the sum over all paths and a published fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance
from tests.regimes.enumeration import enumerate_paths

CHAIN = np.array([[0.8, 0.2], [0.35, 0.65]])
MEANS, ALPHAS = np.array([[1.0, 6.0], [4.0, 2.0]]), np.array([3.0, 0.7])
Y = pd.DataFrame({"a": [0, 2, 7, np.nan, 3, 0, 1], "b": [5, 9, 1, 0, np.nan, 4, 5]})
CASES = {
    "poisson": ({}, lambda means: stats.poisson(means)),
    "negative_binomial": (
        {"regime_alpha": ALPHAS},
        lambda means: stats.nbinom(ALPHAS, ALPHAS / (ALPHAS + means)),
    ),
}
# Earthquakes of magnitude 7 or more in each year from 1900 to 2006: the US Geological Survey's
# counts, as hmmlearn's Poisson example lists them.
EARTHQUAKES = (
    "13 14 8 10 16 26 32 27 18 32 36 24 22 23 22 18 25 21 21 14 8 11 14 23 18 17 19 20 22 19 13 26 "
    "13 14 22 24 21 22 26 21 23 24 27 41 31 27 35 26 28 36 39 21 17 22 17 19 15 34 10 15 22 18 15 "
    "20 15 22 19 16 30 27 29 23 20 16 21 21 25 16 18 15 18 14 10 15 8 15 6 11 8 7 18 16 13 12 13 "
    "20 15 16 12 18 15 16 13 15 16 11 11"
)


@pytest.mark.parametrize("law", CASES)
def test_everything_equals_the_sum_over_all_paths(law):
    own, distribution = CASES[law]
    params = {"regime_mean": MEANS, "regime_transition": CHAIN} | own
    model = bs.HiddenMarkov(law=law)
    fit = model.fix(**params).fit(Y)
    exact = enumerate_paths(CHAIN, 7, lambda path: np.nansum(distribution(MEANS[path]).logpmf(Y)))
    assert fit.loglike == pytest.approx(exact.loglike, rel=1e-12)
    assert_allclose(fit.regime_probabilities(), exact.probabilities, atol=1e-12)
    assert_array_equal(fit.most_likely_regimes(), exact.paths[exact.log_joint.argmax()])
    entries = fit._draws.entries(fit._problem)[0]
    assert np.nansum(fit._problem.log_densities(entries)) == pytest.approx(exact.loglike)
    conformance.assert_gradient(model, Y, params)

    ahead = exact.probabilities[-1] @ CHAIN @ CHAIN
    mean = ahead @ MEANS
    forecast = fit.forecast(2)
    assert_allclose(forecast.mean.iloc[-1], mean)
    variance = ahead @ (distribution(MEANS).var() + MEANS**2) - mean**2
    assert_allclose(forecast.sd.iloc[-1] ** 2, variance)
    assert_allclose(forecast.draws.mean(("chain", "draw")), forecast.mean, rtol=0.15)


def test_the_earthquakes_of_zucchini_and_macdonald(tmp_path):
    """The stationary model in Table 4.2 of their book of 2009, as lecture slides reprint it."""
    y = pd.Series(map(float, EARTHQUAKES.split()), pd.period_range("1900", "2006", freq="Y"))
    model = bs.HiddenMarkov(3, law="poisson")
    fit = model.fit(y)
    assert fit.loglike == pytest.approx(-329.46028, abs=1e-5)
    assert_allclose(fit.params["regime_mean"], [13.146, 19.721, 29.714], atol=2e-3)
    conformance.assert_answers(fit, y, tmp_path)
    conformance.assert_appends(model, y, fit.params)
    conformance.assert_no_look_ahead(model.fix(**fit.params), y)


def test_residuals_of_simulated_counts_are_standard_normal():
    model = bs.HiddenMarkov(mean=[0, 5], transition=CHAIN, law="negative_binomial", alpha=2)
    residuals = model.fit(model.simulate(3000, random_seed=0)).residuals()
    assert stats.kstest(residuals, "norm").pvalue > 0.01


@plumbing_only
@pytest.mark.slow
def test_a_posterior_answers(tmp_path):
    truth = bs.HiddenMarkov(mean=[1, 9], transition=CHAIN, law="poisson")
    y = truth.simulate(pd.date_range("2020", periods=60), random_seed=0)
    settings = conformance.QUICK | {"draws": 40, "tune": 60}
    posterior = bs.HiddenMarkov(law="negative_binomial").sample(y, **settings)
    conformance.assert_answers(posterior, y, tmp_path)


@pytest.mark.pymc
def test_observe():
    params = {"regime_mean": MEANS, "regime_transition": CHAIN}
    conformance.assert_observes(bs.HiddenMarkov(law="poisson"), Y, params)


@pytest.mark.parametrize(
    ("arguments", "y", "message"),
    [
        ({}, Y + 0.5, "not a whole number"),
        ({"sigma": 1}, Y, "has no sigma"),
        ({"alpha": 1}, Y, "law='negative_binomial'"),
        ({"mean": [-1, 2]}, Y, "at least 0"),
    ],
)
def test_bad_input(arguments, y, message):
    with pytest.raises((bs.ModelError, bs.DataError), match=message):
        bs.HiddenMarkov(law="poisson", **arguments).fit(y)
