import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import converged
from tests.nongaussian.grid import LAWS, data_for, grid_filter

every_law = pytest.mark.parametrize("name", LAWS)


@every_law
def test_likelihood_states_and_forecast(name):
    law, params, frozen = LAWS[name]
    y, model = data_for(name), (bs.LocalLevel(0.25) + law).fix(**params)
    grid = grid_filter(np.append(y, np.nan), frozen, 0.25)
    mean, sd = (values[:-1] for values in grid.moments("smoothed"))
    laplace, fit = model.fit(y), model.fit(y, importance_draws=20_000, random_seed=1)
    assert laplace.loglike == pytest.approx(grid.loglike, abs=1.0)
    assert fit.loglike == pytest.approx(grid.loglike, abs=0.04)
    level = fit.components()["level"]
    assert np.abs((level.mean - mean) / sd).max() < 0.08
    assert_allclose(level.sd, sd, rtol=0.08)

    following, chances = frozen(grid.points), grid.predicted[-1]
    centre = chances @ following.mean()
    spread = np.sqrt(chances @ (following.var() + (following.mean() - centre) ** 2))
    forecast = fit.forecast(1)
    assert forecast.mean.item() == pytest.approx(centre, abs=0.02 * spread)
    assert forecast.sd.item() == pytest.approx(spread, rel=0.04)
    for point in forecast.interval(0.6).iloc[0]:
        assert (forecast.draws <= point).mean() == pytest.approx(
            chances @ following.cdf(point), abs=0.05
        )


@every_law
def test_the_filter_and_its_residuals(name):
    law, params, frozen = LAWS[name]
    y, state = data_for(name, ar=0.9), bs.ARIMA((1, 0, 0), ar=0.9, sigma=0.25, mean=False)
    fit, grid = (state + law).fix(**params).fit(y), grid_filter(y, frozen, 0.25, 0.9)
    for kind in ("filtered", "predicted"):
        (mean, sd), found = grid.moments(kind), fit.components(kind)["arima"]
        assert np.abs((found.mean - mean) / sd).max() < 0.15
        assert_allclose(found.sd, sd, rtol=0.15)
    seen, following = y.notna().to_numpy(), frozen(grid.points)
    shares = stats.norm.cdf(fit.residuals())[seen]
    below, at_most = (
        (grid.predicted * following.cdf(y.to_numpy()[:, None] - step)).sum(axis=1)[seen]
        for step in (1e-9, 0)
    )
    assert (shares > below - 0.02).all()
    assert (shares < at_most + 0.02).all()


@pytest.mark.parametrize("name", ["binary", "poisson"])
def test_residuals_of_counts_are_normal(name):
    model = bs.ARIMA((1, 0, 0), ar=0.9, sigma=0.4, mean=False) + LAWS[name][0]
    assert (
        stats.kstest(model.fit(model.simulate(3000, random_seed=0)).residuals(), "norm").pvalue
        > 0.01
    )


def test_a_long_series_turns_importance_sampling_into_a_particle_filter():
    y = data_for("volatility", 2500, 0.6, 0.9)
    model = bs.ARIMA((1, 0, 0), ar=0.9, sigma=0.6, mean=False) + bs.StochasticVolatility()
    grid, fit = (
        grid_filter(y, LAWS["volatility"][2], 0.6, 0.9, 200),
        model.fit(y, importance_draws=2000),
    )
    assert "resampled" in repr(fit)
    laplace_error = abs(model.likelihood(y).value({}) - grid.loglike)
    assert laplace_error > 3
    assert abs(model.fit(y).loglike - grid.loglike) < laplace_error / 2
    assert fit.loglike == pytest.approx(grid.loglike, abs=0.6)
    mean, sd = grid.moments("smoothed")
    assert abs(np.mean((fit.components()["arima"].mean - mean) / sd)) < 0.03


@pytest.mark.pymc
def test_both_routes_to_the_posterior(monkeypatch):
    """``make validate`` does this closely."""
    import pymc as pm

    y, sigmas = data_for("poisson", 30), np.arange(0.04, 1, 0.03)
    heights = [grid_filter(y, LAWS["poisson"][2], s, size=200, reach=3).loglike for s in sigmas]
    weights = np.exp(heights) * stats.gamma.pdf(sigmas, 4, scale=0.05)
    model = bs.LocalLevel(pm.Gamma.dist(4, 20)) + bs.Poisson(3)
    for share in (0.3, 1.0):
        monkeypatch.setattr("bayes_ss.families.nongaussian.posterior._LEAST_SHARE", share)
        posterior = converged(
            model.sample, y, draws=600, tune=200, chains=2, random_seed=1, progressbar=False
        )
        assert ("Metropolis" in repr(posterior)) == (share == 1)
        assert posterior.params["level_sigma"] == pytest.approx(
            np.average(sigmas, weights=weights), abs=0.02
        )


@pytest.mark.pymc
def test_leave_one_out_densities():
    y, frozen = data_for("poisson"), LAWS["poisson"][2]
    posterior = (bs.LocalLevel(0.25) + bs.Poisson(3)).sample(y, draws=2, chains=1)
    whole = grid_filter(y, frozen, 0.25).loglike
    for t in (0, 30, 59):
        expected = whole - grid_filter(y.mask(y.index == y.index[t]), frozen, 0.25).loglike
        found = posterior.idata.log_likelihood["y"].sel(time=y.index[t])
        assert_allclose(found, expected, atol=0.1)
