"""The shared distributions, held to SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayes_ss.families import distributions as own

REALS = np.array([-60, -3.5, 0.2, 1, 4, 70])
POSITIVE = np.array([1e-9, 0.3, 2, 7, 90])
COUNTS = np.array([0.0, 1, 4, 11, 12, 90])
WEIBULL = stats.weibull_min(1.4, 0, 2 / special.gamma(1 + 1 / 1.4))
MIXTURE = stats.Mixture(
    [stats.Normal(mu=1, sigma=2), stats.Normal(mu=1, sigma=8)], weights=[0.9, 0.1]
)

WITH_QUANTILES = {
    "normal": (own.NormalDistribution(1, 2), stats.norm(1, 2), REALS),
    "t": (own.StudentTDistribution(1, 2, 7), stats.t(7, 1, 2), REALS),
    "gamma": (own.GammaDistribution(2, 4), stats.gamma(4, 0, 0.5), POSITIVE),
    "weibull": (own.WeibullDistribution(2, 1.4), WEIBULL, POSITIVE),
    "poisson": (own.PoissonDistribution(6), stats.poisson(6), COUNTS),
    "negative binomial": (own.NegativeBinomialDistribution(6, 2), stats.nbinom(2, 0.25), COUNTS),
}
CASES = WITH_QUANTILES | {
    "binomial": (own.BinomialDistribution(12, np.log(3)), stats.binom(12, 0.75), COUNTS),
}


@pytest.mark.parametrize("name", CASES)
def test_both_tails_and_the_moments(name):
    distribution, reference, y = CASES[name]
    below, at_most = distribution.cdf_limits(y)
    assert_allclose(at_most, reference.cdf(y), rtol=1e-11)
    assert_allclose(below, reference.cdf(y - 1 if y is COUNTS else y), rtol=1e-11)
    assert_allclose(distribution.survival(y), reference.sf(y), rtol=1e-11)
    assert_allclose(distribution.moments(), reference.stats(), rtol=1e-12)


def test_the_mixture():
    distribution = own.NormalMixtureDistribution(1, 2, 0.1, 4)
    assert_allclose(distribution.cdf(REALS), MIXTURE.cdf(REALS), rtol=1e-11)
    assert_allclose(distribution.survival(REALS), MIXTURE.ccdf(REALS), rtol=1e-11)
    assert_allclose(distribution.moments(), [MIXTURE.mean(), MIXTURE.variance()])
    draws = distribution.draw(np.random.default_rng(0), (20_000,))
    assert stats.kstest(draws, MIXTURE.cdf).pvalue > 1e-6


@pytest.mark.parametrize("name", WITH_QUANTILES)
def test_quantiles(name):
    distribution, reference, _ = CASES[name]
    assert distribution.quantile(0.9) == pytest.approx(reference.ppf(0.9))


@pytest.mark.parametrize("name", CASES)
def test_the_quantile_residuals_of_draws_are_standard_normal(name):
    distribution = CASES[name][0]
    rng = np.random.default_rng(0)
    draws = distribution.draw(rng, (20_000,))
    below = own.randomise(*distribution.cdf_limits(draws), rng.random(len(draws)))
    assert stats.kstest(own.quantile_residuals(below, 1 - below), "norm").pvalue > 1e-6


def test_a_far_residual_keeps_its_digits():
    z = np.array([-30.0, 30.0])
    assert_allclose(own.quantile_residuals(stats.norm.cdf(z), stats.norm.sf(z)), z)
