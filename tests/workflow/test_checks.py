import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from bayes_ss.results.laws import density_peak
from tests.bayes.quadrature import nile_loglike
from tests.models import AIRLINE, LEVEL, QUICK

pytestmark = pytest.mark.pymc


def test_prior_predictive_draws_from_the_priors(nile):
    replicates = (bs.LocalLevel() + bs.Irregular(pm.Uniform.dist(0, 1))).prior_predictive(
        nile, draws=2000, random_seed=0
    )
    sigmas = replicates.draws.diff("time").std("time").to_numpy().ravel()
    assert np.sqrt(np.mean(sigmas**2)) == pytest.approx(
        np.sqrt((nile.diff() ** 2).mean()), rel=0.05
    )
    assert replicates.draws[0, :, 0].median() == pytest.approx(nile.iloc[0], abs=1)
    assert len(replicates.plot_check().axes) == 5


def test_posterior_predictive_finds_what_a_model_lacks(air):
    good, bad = (
        model.sample(air, transform="log", **QUICK).posterior_predictive()
        for model in (AIRLINE, LEVEL)
    )
    assert bad.check().loc["lag 12 correlation of changes", "share_above"] == 0
    assert good.check()["share_above"].between(0.01, 0.99).all()
    assert good.check().loc["sd of changes", "observed"] == pytest.approx(
        np.log(air).diff().std(ddof=0)
    )


def test_posterior_replicates_use_the_posterior_of_shrunk_coefficients():
    X = np.random.default_rng(0).normal(size=(80, 2))
    y = X @ [3, -2] + 0.1 * np.random.default_rng(1).normal(size=80)
    replicates = (
        (bs.Regression(prior="normal") + bs.Irregular())
        .sample(y, X, **QUICK)
        .posterior_predictive()
    )
    assert_allclose(replicates.mean, X @ [3, -2], atol=0.1)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_log_prior_and_sensitivity(nile, sampler):
    model = bs.LocalLevel() + bs.Irregular(pm.Gamma.dist(400.1, 4.1))
    posterior = model.sample(nile, **QUICK, nuts_sampler=sampler, cores=1)
    idata, scale = posterior.sensitivity_idata, np.sqrt((nile.diff() ** 2).mean())
    level, irregular = (
        idata.posterior[name].to_numpy() for name in ("level_sigma", "irregular_sigma")
    )
    assert_allclose(idata.log_prior["level_sigma"], stats.halfnorm(0, scale).logpdf(level))
    assert_allclose(
        posterior.idata.log_prior["irregular_sigma"],
        stats.gamma(400.1, 0, 1 / 4.1).logpdf(irregular),
    )
    assert_allclose(idata.log_likelihood["y"], nile_loglike(nile, level, irregular))
    if hasattr(az, "psense_summary"):
        assert az.psense_summary(idata).loc["irregular_sigma", "prior"] > 0.1


def test_prior_beside_posterior(nile):
    model = bs.LocalLevel(pm.Uniform.dist(0, 100)) + bs.ARIMA()
    own = model.sample(nile, **QUICK | {"target_accept": 0.95})
    with pm.Model():
        model.observe("y", nile)
        theirs = bs.Posterior.from_pymc(own.idata, "y")
    for posterior in (own, theirs):
        figure = posterior.plot_prior_posterior()
        assert [ax.get_xlabel() for ax in figure.axes] == [
            "level_sigma",
            "arima_ar[1]",
            "arima_sigma",
        ]
        assert np.median(figure.axes[0].patches[1].get_data().values) == pytest.approx(
            0.01, rel=0.15
        )
        assert np.median(figure.axes[1].patches[1].get_data().values) == pytest.approx(
            0.5, rel=0.15
        )


def test_point_estimates(air):
    rng = np.random.default_rng(0)
    assert density_peak(rng.gamma(4, size=20_000), (0, np.inf)) == pytest.approx(3, abs=0.25)
    assert density_peak(rng.exponential(size=4000), (0, np.inf)) == pytest.approx(0, abs=0.03)
    posterior = AIRLINE.sample(air, transform="log", **QUICK)
    mean, median, mode = (
        posterior.point_estimates(loss) for loss in ("squared", "absolute", "zero_one")
    )
    assert mode["slope_sigma"] < median["slope_sigma"] < mean["slope_sigma"]
    assert median["level_sigma"] == float(posterior.idata.posterior["level_sigma"].median())
    assert mode["slope_damping"] == 1
    forecast = AIRLINE.fit(air, transform="log").forecast(3)
    assert_allclose(forecast.mode * forecast.mean**2, forecast.median**3)
