"""The laws' estimates and posteriors against a grid filter, with enough draws to see a bias."""

import numpy as np
import pytest
from scipy import stats

import bayes_ss as bs
from tests.convergence import converged
from tests.nongaussian import test_interface, test_propagation
from tests.nongaussian.grid import LAWS, data_for, grid_filter


def test_the_simulated_maximum_is_the_true_one():
    y = data_for("binary", 400, 0.8, 0.9)
    model = bs.ARIMA((1, 0, 0), ar=0.9, mean=False) + bs.Binomial()
    sigmas = np.linspace(0.5, 1.3, 17)
    heights = [grid_filter(y, LAWS["binary"][2], sigma, 0.9, 150, 14).loglike for sigma in sigmas]
    fine = np.linspace(0.5, 1.3, 801)
    best = fine[np.polyval(np.polyfit(sigmas, heights, 5), fine).argmax()]
    fit = model.fit(y, importance_draws=4000)
    assert fit.converged
    assert model.fit(y).params["arima_sigma"] == pytest.approx(best, abs=0.025)
    with pytest.warns(bs.ConvergenceWarning, match="out by"):
        assert abs(model.fit(y, method="laplace").params["arima_sigma"] - best) > 0.05
    assert fit.params["arima_sigma"] == pytest.approx(best, abs=0.025)


def exact_posterior(y, name, sigmas, prior):
    grids = [grid_filter(y, LAWS[name][2], sigma, 0.9, 150, 16) for sigma in sigmas]
    heights = np.array([grid.loglike for grid in grids]) + prior.logpdf(sigmas)
    weights = np.exp(heights - heights.max()) / np.exp(heights - heights.max()).sum()
    mean = weights @ sigmas
    states = grids[0]._replace(smoothed=np.tensordot(weights, [grid.smoothed for grid in grids], 1))
    return mean, np.sqrt(weights @ sigmas**2 - mean**2), *states.moments("smoothed")


@pytest.mark.pymc
@pytest.mark.parametrize("route", ["weights", "particles", "own model"])
def test_the_posterior_is_exact(route, monkeypatch):
    import pymc as pm

    from bayes_ss.families.nongaussian import posterior as module

    y = data_for("binary", 120, 0.8, 0.9)
    model = bs.ARIMA((1, 0, 0), ar=0.9, sigma=pm.Gamma.dist(8, 10), mean=False) + bs.Binomial()
    mean, sd, states, spread = exact_posterior(
        y, "binary", np.arange(0.2, 2, 0.06), stats.gamma(8, 0, 0.1)
    )
    options = {"draws": 1000, "tune": 200, "chains": 2, "random_seed": 1, "progressbar": False}
    if route == "own model":
        with pm.Model():
            model.observe("y", y)
            idata = pm.sample(**options, nuts_sampler="nutpie")
            posterior = bs.Posterior.from_pymc(idata, "y")
        assert abs(idata.posterior["arima_sigma"].mean() - mean) > 0.2 * sd  # Laplace's is off
    else:
        monkeypatch.setattr(module, "_LEAST_SHARE", 0.3 if route == "weights" else 1.0)
        posterior = converged(model.sample, y, **options)
    assert ("Metropolis" in repr(posterior)) == (route == "particles")
    row = posterior.summary().loc["arima_sigma"]
    assert row["mean"] == pytest.approx(mean, abs=0.12 * sd)
    assert row["sd"] == pytest.approx(sd, rel=0.1)
    found = posterior.components()["arima"]
    assert np.abs((found.mean - states) / spread).max() < 0.15
    assert np.mean(found.sd / spread) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("ones", [[0], [20, 21]], ids=str)
def test_binary_data_that_are_nearly_all_zero(ones, recwarn):
    test_interface.test_binary_data_that_are_nearly_all_zero(ones, recwarn)


@pytest.mark.parametrize("seed", range(10))
def test_a_fit_under_small_heavy_tailed_errors(seed):
    test_propagation.assert_at_the_true_maximum(test_propagation.walk_with_small_errors(seed))


@pytest.mark.pymc
@pytest.mark.parametrize("seed", [3, 5, 9])
def test_the_posterior_under_small_heavy_tailed_errors(seed):
    import pymc as pm

    y = test_propagation.walk_with_small_errors(seed)
    scales, shares = np.linspace(0.1, 1.1, 21), (np.arange(20) + 0.5) / 20  # of 2 / nu
    heights = np.array([[test_propagation.exact(y, 1, s, 2 / u) for u in shares] for s in scales])
    prior = np.outer(stats.halfnorm.pdf(scales, 0, 1.5), stats.beta.pdf(shares, 1.5, 2.5))
    weights = np.exp(heights - heights.max()) * prior
    weights /= weights.sum()
    model = bs.LocalLevel(1.0) + bs.StudentT(scale=pm.HalfNormal.dist(1.5))
    posterior = converged(model.sample, y, draws=1000, random_seed=1, progressbar=False)
    draws = posterior.idata.posterior
    heavy = float((draws["student_t_nu"] < 4).mean())
    print(f"P(nu < 4) is {heavy:.2f} for an exact {weights[:, shares > 0.5].sum():.2f}")
    assert heavy == pytest.approx(weights[:, shares > 0.5].sum(), abs=0.05)
    assert draws["student_t_scale"].mean() == pytest.approx(weights.sum(axis=1) @ scales, abs=0.015)
