"""The machinery that the families share, on a model whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from bayes_ss.results.family import problem_for
from tests.convergence import plumbing_only
from tests.families import conformance
from tests.families.toy import Toy

Y = pd.Series(
    np.random.default_rng(0).normal(1, 2, 40), pd.date_range("2020", periods=40, freq="MS")
)
Y.iloc[7] = np.nan
PARAMS = {"toy_mean": 0.7, "toy_sigma": 1.5}


def exact_moments(sigma_prior):
    """Of the mean and sigma, by quadrature."""
    mean, sigma = np.meshgrid(np.linspace(-2, 4, 200), np.linspace(0.5, 4, 200))
    density = stats.norm.logpdf(Y.dropna().to_numpy()[:, None, None], mean, sigma).sum(axis=0)
    weights = np.exp(density) * stats.norm.pdf(mean, 0, 1) * sigma_prior.pdf(sigma)
    centres = [np.average(grid, weights=weights) for grid in (mean, sigma)]
    spreads = [np.sqrt(np.cov(grid.ravel(), aweights=weights.ravel())) for grid in (mean, sigma)]
    return np.array(centres), np.array(spreads)


def test_fit(tmp_path):
    fit = Toy().fit(Y)
    assert_allclose(list(fit.params.values()), [Y.mean(), Y.std(ddof=0)], rtol=1e-6)
    assert fit.summary()["sd"].iloc[0] == pytest.approx(Y.std(ddof=0) / np.sqrt(39), rel=1e-4)
    assert fit.covariance("sandwich").iloc[0, 0] == pytest.approx(Y.var(ddof=0) / 39, rel=1e-4)
    expected = 39 * np.log((Y**2).mean() / Y.var(ddof=0))
    assert fit.lr_test({"toy_mean": 0}).statistic == pytest.approx(expected, rel=1e-6)
    assert Toy(mean=0).fit(Y).params["toy_sigma"] == pytest.approx(np.sqrt((Y**2).mean()))
    conformance.assert_answers(fit, Y, tmp_path, model=Toy())
    conformance.assert_gradient(Toy(), Y, PARAMS)
    conformance.assert_appends(Toy(), Y, PARAMS)
    assert Toy(1, 2).simulate(4000, random_seed=0).std() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("action", ["outliers", "reduced_form", "smoothed_states", "steady_state"])
def test_what_needs_a_linear_model_says_so(action):
    with pytest.raises(bs.ModelError, match="only for linear Gaussian"):
        getattr(Toy().fit(Y), action)()


@pytest.mark.pymc
@plumbing_only
def test_sample(tmp_path):
    posterior = Toy().sample(Y, **conformance.QUICK)
    conformance.assert_answers(posterior, Y, tmp_path, model=Toy())
    assert posterior.posterior_predictive(50).check()["share_above"].between(0, 1).all()
    assert set(posterior.idata.posterior) == set(PARAMS)


@pytest.mark.pymc
def test_observe():
    import pymc as pm

    conformance.assert_observes(Toy(), Y, PARAMS)
    with pm.Model():
        Toy(pm.Normal("m"), pm.HalfNormal.dist(1)).observe("y", Y)
        idata = pm.sample(
            500, tune=300, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False
        )
        posterior = bs.Posterior.from_pymc(idata, "y")
        new = pm.sample_posterior_predictive(
            idata, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    centres, spreads = exact_moments(stats.halfnorm(0, 1))
    assert_allclose(posterior.summary()["mean"] / spreads, centres / spreads, atol=0.2)
    assert new.posterior_predictive["y"].std() == pytest.approx(centres[1], rel=0.05)


@pytest.mark.pymc
@pytest.mark.parametrize("family", ["common", "unusual"])
def test_metropolis_with_a_noisy_unbiased_likelihood_is_exact(family):
    import pymc as pm

    from bayes_ss.bayes.metropolis import Metropolis
    from bayes_ss.system.settings import Settings

    prior, law = {
        "common": (pm.HalfNormal.dist(1), stats.halfnorm(0, 1)),
        "unusual": (pm.Weibull.dist(3, 1.5), stats.weibull_min(3, 0, 1.5)),
    }[family]
    problem = problem_for(Toy(pm.Normal.dist(), prior), Y, None, None)

    def noisy(entries, seed):
        size = 0.4 * min(entries[1], 3)  # noise that varies would bias a sampler that refreshed it
        return problem.evaluate(entries)[0] + np.random.default_rng(seed).normal(
            -(size**2) / 2, size
        )

    settings = Settings(3000, 500, 2, 1, None, "nutpie", False, 1)
    trace = Metropolis(noisy)(problem, {}, settings)
    centres, spreads = exact_moments(law)
    draws = np.array(list(trace.draws.values())).reshape(2, -1)
    assert_allclose(draws.mean(axis=1) / spreads, centres / spreads, atol=0.12)
    assert_allclose(draws.std(axis=1), spreads, rtol=0.1)
