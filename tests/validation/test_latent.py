"""Sampled latent paths: against the model with its states integrated out, and against the truth."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special

import bayes_ss as bs

SAMPLING = {"chains": 2, "random_seed": 1, "progressbar": False, "nuts_sampler": "nutpie"}
DATES = pd.date_range("2010-01-01", periods=120, freq="MS")
X = pd.DataFrame({"price": 5 + np.random.default_rng(0).normal(size=120)}, DATES)


def sample(**options):
    idata = pm.sample(**SAMPLING | options, target_accept=0.98)
    steps = float(idata.sample_stats["n_steps"].mean())
    diverging = float(idata.sample_stats["diverging"].mean())
    print(f"\n{steps:.0f} steps a draw, {diverging:.1%} divergent")
    assert diverging < 0.01
    return idata


def assert_same_law(first, second):
    """In mean and in sd, to within Monte Carlo error. Each is (chain, draw, ...)."""
    first, second = (
        xr.Dataset({"x": (("chain", "draw", "element"), np.atleast_3d(draws))})
        for draws in (first, second)
    )
    for method, statistic in (("mean", xr.Dataset.mean), ("sd", xr.Dataset.std)):
        error = np.hypot(*(az.mcse(own, method=method)["x"] for own in (first, second)))
        gap = statistic(first, ("chain", "draw")) - statistic(second, ("chain", "draw"))
        largest = float(np.abs(gap["x"] / error).max())
        print(f"{method}: {largest:.1f} standard errors apart at most")
        assert largest < 4


def nile():
    return bs.LocalLevel(pm.HalfNormal.dist(50)), 120, bs.datasets.load("nile"), None


def level_autoregression_and_price():
    truth = bs.LocalLevel(0.1) + bs.ARIMA(ar=0.7, sigma=0.6) + bs.Regression(prior=-2)
    y = (truth + bs.Irregular(1)).simulate(DATES, X, random_seed=1)
    cycle = bs.ARIMA(ar=pm.Beta.dist(8, 3), sigma=pm.Gamma.dist(12, 20))
    model = bs.LocalLevel(pm.HalfNormal.dist(0.2)) + cycle + bs.Regression()
    return model, 1, y.mask(DATES.year == 2015), X


@pytest.mark.parametrize("case", [nile, level_autoregression_and_price])
def test_a_normal_likelihood_gives_the_posterior_of_observe(case):
    model, size, y, X = case()
    seen = y.notna().to_numpy()
    with pm.Model():
        (model + bs.Irregular(pm.Gamma.dist(10, 10 / size))).observe("y", y, X)
        marginal = bs.Posterior.from_pymc(sample(draws=2000), "y")
    with pm.Model():
        path = model.latent("x", y.index, X, components=True)
        pm.Normal("y", path[seen], pm.Gamma("irregular_sigma", 10, 10 / size), observed=y[seen])
        explicit = sample(draws=2000).posterior
    for name in [*marginal.params, *["regression_coefficients"] * (X is not None)]:
        assert_same_law(explicit[name], marginal.idata.posterior[name])
    assert_same_law(explicit["x_level"], marginal.components()["level"].draws)


def censored(path, truth, rng):
    y = np.minimum(truth + 0.5 * rng.normal(size=len(truth)), np.quantile(truth, 0.7))
    pm.Censored("y", pm.Normal.dist(path, pm.Gamma("noise", 4, 8)), upper=y.max(), observed=y)


def zero_inflated(path, truth, rng):
    y = rng.poisson(np.exp(truth)) * (rng.random(len(truth)) < 0.7)
    pm.ZeroInflatedPoisson("y", pm.Beta("open", 2, 2), pm.math.exp(path), observed=y)


def ordinal(path, truth, rng):
    cutpoints = np.array([0.0, 1, 2, 3])
    y = np.searchsorted(cutpoints, truth + special.logit(rng.random(len(truth))))
    pm.OrderedLogistic("y", path, cutpoints, observed=y, compute_p=False)


@pytest.mark.parametrize("likelihood", [censored, zero_inflated, ordinal])
def test_default_priors_recover_the_path_under_another_likelihood(likelihood):
    truth = bs.LocalLevel(0.1) + bs.TrigSeasonal(12, 1, 0.02) + bs.Regression(prior=-0.5)
    truth = truth.simulate(DATES, X, initial={"level": 4, "seasonal": [0.7, 0]}, random_seed=2)
    truth = truth.to_numpy()
    model = bs.LocalLinearTrend() + bs.TrigSeasonal(12, 1) + bs.Regression()
    with pm.Model():
        likelihood(model.latent("x", DATES, X), truth, np.random.default_rng(1))
        idata = sample(draws=500, tune=700)
        replicates = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        assert pm.sample_prior_predictive(200, random_seed=1).prior["x"].std() < 10
    path = idata.posterior["x"]
    lower, upper = path.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
    covered = np.mean((lower < truth) & (truth < upper))
    print(f"{covered:.0%} of the true path is within its 95% band")
    assert covered > 0.85
    assert np.std(path.mean(("chain", "draw")) - truth) < 0.6 * truth.std()
    assert az.rhat(idata)["x"].max() < 1.03
    means = replicates.posterior_predictive["y"].mean("y_dim_0")
    assert 0.02 < (means > idata.observed_data["y"].mean()).mean() < 0.98
