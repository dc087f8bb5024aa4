"""Where Laplace's approximation is far out, against a filter on a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_ss as bs
from bayes_ss.families.nongaussian.propagated import PropagatedProblem
from bayes_ss.results.family import problem_for
from tests.convergence import converged
from tests.families import conformance
from tests.nongaussian.grid import LAWS, data_for, grid_filter

MODEL = bs.LocalLevel() + bs.StudentT()


def walk_with_small_errors(seed, n=200):
    rng = np.random.default_rng(seed)
    return pd.Series(np.cumsum(rng.normal(size=n)) + 0.5 * rng.standard_t(3, n))


def exact(y, sigma, scale, nu, gap=0.08):
    """The log-likelihood of a random walk with Student's t errors."""
    points = np.arange(y.min() - 8, y.max() + 8, gap)
    step = stats.norm.pdf(np.arange(-90, 91) * gap, 0, sigma)
    chances, total = np.full(len(points), gap), 0.0
    for row in stats.t.pdf(y.to_numpy()[:, None], nu, points, scale):
        total += np.log(chances @ row)
        chances = np.convolve(chances * row / (chances @ row), step / step.sum(), "same")
    return total


def assert_at_the_true_maximum(y):
    fit = MODEL.fit(y)
    best = optimize.minimize(
        lambda own: -exact(y, own[0], own[1], 1 / own[2]),
        [0.9, 0.55, 0.3],
        bounds=[(0.3, 2), (0.1, 2), (0.001, 0.5)],
        options={"ftol": 1e-6},
    )
    reached = exact(y, *fit.params.values())
    assert fit.converged
    assert reached > -best.fun - 0.02
    assert fit.loglike == pytest.approx(reached, abs=0.15)
    return fit


@pytest.mark.filterwarnings("ignore:Importance sampling has failed")
def test_fit_leaves_the_normal_tails_that_laplace_prefers(tmp_path):
    y = walk_with_small_errors(5, 100)
    with pytest.warns(bs.ConvergenceWarning, match="Laplace's approximation is out by"):
        assert MODEL.fit(y, method="laplace").params["student_t_nu"] > 100
    fit = assert_at_the_true_maximum(y)
    assert fit.method == "propagation"
    assert "expectation propagation" in repr(fit)
    assert MODEL.fit(y, importance_draws=500).params == fit.params
    conformance.assert_answers(fit, y, tmp_path)
    assert bs.load(tmp_path / "result.nc").loglike == fit.loglike
    conformance.assert_appends(MODEL, y, fit.params)


@pytest.mark.parametrize("name", LAWS)
def test_every_law_is_close_to_the_grid(name):
    (law, params, frozen), y = LAWS[name], data_for(name, 100, 0.8, 0.9)
    model = bs.ARIMA((1, 0, 0), ar=0.9, sigma=0.8, mean=False) + law
    fit, grid = model.fix(**params).fit(y, method="propagation"), grid_filter(y, frozen, 0.8, 0.9)
    assert fit.loglike == pytest.approx(grid.loglike, abs=0.25)
    (mean, sd), found = grid.moments("smoothed"), fit.components()["arima"]
    assert np.abs((found.mean - mean) / sd).mean() < 0.02
    assert np.mean(found.sd / sd) == pytest.approx(1, abs=0.02)


def test_the_gradient_of_the_entries_agrees_with_that_of_the_coordinates():
    problem = PropagatedProblem.of(problem_for(MODEL, walk_with_small_errors(0, 30)))
    entries = problem.stack.entries(problem.likely_values())
    direction = entries * np.array([0.5, -1.0, 2.0])
    up, down = (problem.evaluate(entries + h * direction)[0] for h in (1e-4, -1e-4))
    slope = problem.log_likelihood(entries, True)[1] @ direction
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-4)


@pytest.mark.pymc
@pytest.mark.slow
def test_the_posterior_of_nu_is_the_true_one(tmp_path):
    y, shares = walk_with_small_errors(5, 100), (np.arange(20) + 0.5) / 20  # of 2 / nu
    weights = np.exp([exact(y, 1, 0.4, 2 / u) for u in shares]) * stats.beta.pdf(shares, 1.5, 2.5)
    model = bs.LocalLevel(1.0) + bs.StudentT(scale=0.4)
    posterior = converged(model.sample, y, draws=1000, tune=200, chains=2, random_seed=0)
    found = (2 / posterior.idata.posterior["student_t_nu"]).mean()
    assert found == pytest.approx(np.average(shares, weights=weights), abs=0.025)
    assert "Metropolis-Hastings" in repr(posterior)
    assert np.isnan(posterior.pareto_k)
    assert posterior.effective_draws == posterior.summary()["ess_bulk"].min()
    posterior.save(tmp_path / "posterior.nc")
    loaded = bs.load(tmp_path / "posterior.nc")
    assert loaded.forecast(1).to_frame().equals(posterior.forecast(1).to_frame())


def test_an_outlier_that_starts_the_filter_is_named(nile):
    fit = (bs.LocalLevel(40) + bs.StudentT(scale=110, nu=8)).fit(
        nile + 1e4 * (nile.index.year == 1871)
    )
    with pytest.warns(bs.ModelWarning, match="1871-01-01.*look ahead"):
        assert fit.residuals().abs().max() < 4


def test_a_likelihood_ratio_is_that_of_two_fits():
    y = walk_with_small_errors(5, 100)
    fit = MODEL.fit(y)
    null = MODEL.fix(student_t_nu=30).fit(y, method="propagation")
    statistic = fit.lr_test({"student_t_nu": 30}).statistic
    assert statistic == pytest.approx(2 * (fit.loglike - null.loglike), abs=1e-4)
