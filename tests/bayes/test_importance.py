"""Importance sampling, held to quadrature. ``tests/validation`` holds it to long runs of NUTS."""

import logging

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import bayes_ss as bs
from bayes_ss.bayes import importance, methods
from bayes_ss.bayes.proposal import Proposal, shares_of
from bayes_ss.bayes.tempering import Adaptation
from tests.convergence import plumbing_only
from tests.models import LEVEL

pytestmark = pytest.mark.filterwarnings("error::bayes_ss.errors.ModelWarning")
IMPORTANCE = {"method": "importance", "random_seed": 1, "progressbar": False}
DEFAULT = bs.LocalLinearTrend(damping=None) + bs.TrigSeasonal(12, 6) + bs.Irregular()


def level_quadrature(y, level_prior, irregular_prior, tops):
    """The marginal laws of both sigmas and the log evidence, by the differenced data's spectrum."""
    changes = np.diff(y)
    count = len(changes)
    angles = np.pi * np.arange(1, count + 1) / (count + 1)
    basis = np.sqrt(2 / (count + 1)) * np.sin(np.outer(angles, np.arange(1, count + 1)))
    level, irregular = ((np.arange(300) + 0.5) * top / 300 for top in tops)
    variances = level[:, None, None] ** 2 + irregular[:, None] ** 2 * (2 - 2 * np.cos(angles))
    log_joint = -0.5 * (np.log(2 * np.pi * variances) + (basis @ changes) ** 2 / variances).sum(2)
    log_joint += level_prior.logpdf(level)[:, None] + irregular_prior.logpdf(irregular)
    mass = special.softmax(log_joint)
    laws = {"level_sigma": (level, mass.sum(1)), "irregular_sigma": (irregular, mass.sum(0))}
    return laws, special.logsumexp(log_joint) + np.log(np.prod(tops) / 300**2)


def assert_matches(posterior, laws):
    """In mean, sd and both 2.5% tails, within four of the standard errors that ArviZ implies."""
    table = posterior.summary()
    for name, (grid, mass) in laws.items():
        draws = posterior.idata.posterior[name].to_numpy().ravel()
        size = table.loc[name, ["ess_bulk", "ess_tail"]].min()
        mean = mass @ grid
        sd = np.sqrt(mass @ (grid - mean) ** 2)
        assert size > 0.3 * len(draws)
        assert abs(draws.mean() - mean) < 4 * sd / np.sqrt(size)
        assert abs(draws.std() / sd - 1) < 4 / np.sqrt(size)
        edges = grid + (grid[1] - grid[0]) / 2
        for tail in (0.025, 0.975):
            share = (
                draws < np.interp(tail, np.append(0, mass.cumsum()), np.append(0, edges))
            ).mean()
            assert abs(share - tail) < 4 * np.sqrt(0.025 / size)


def half_normal_priors(posterior):
    scales = [float(text.split("(")[1].split("=")[-1][:-1]) for text in posterior.priors.values()]
    return [stats.halfnorm(scale=scale) for scale in scales]


@pytest.mark.parametrize("level_sigma", [0.0, 0.4, 30.0])
def test_default_priors_match_quadrature_also_with_a_sigma_near_zero(level_sigma):
    rng = np.random.default_rng(0)
    y = level_sigma * rng.normal(size=80).cumsum() + rng.normal(size=80)
    posterior = LEVEL.sample(y, **IMPORTANCE)
    tops = [1.6 * posterior.idata.posterior[name].max().item() for name in posterior.priors]
    laws, evidence = level_quadrature(y, *half_normal_priors(posterior), tops)
    assert_matches(posterior, laws)
    assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=0.03)
    assert posterior.pareto_k < 0.7


@pytest.mark.pymc
@pytest.mark.parametrize("needs_pymc", [False, True])
def test_the_users_priors_match_quadrature(nile, needs_pymc):
    import pymc as pm

    own = pm.Weibull.dist(2, 30) if needs_pymc else pm.Gamma.dist(2, 0.1)
    law = stats.weibull_min(2, scale=30) if needs_pymc else stats.gamma(2, scale=10)
    model = bs.LocalLevel(own) + bs.Irregular(pm.LogNormal.dist(5, 0.5))
    posterior = model.sample(nile, **IMPORTANCE)
    laws, evidence = level_quadrature(nile, law, stats.lognorm(0.5, scale=np.exp(5)), (150, 220))
    assert_matches(posterior, laws)
    assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=0.03)


@pytest.mark.pymc
def test_two_modes_get_their_shares():
    """A moving average fits as well with its root inside the unit circle as outside."""
    import pymc as pm

    y = pd.Series(np.convolve(np.random.default_rng(0).normal(size=200), [1, 0.4], "valid"))

    model = bs.LinearGaussian(
        design=lambda theta: [[1, theta]],
        transition=[[0, 0], [1, 0]],
        selection=[[1], [0]],
        state_covariance=lambda sigma: sigma**2,
        start="stationary",
        parameters={"theta": pm.Normal.dist(1, 1.5), "sigma": bs.Sigma(pm.HalfNormal.dist(1))},
    )
    posterior = model.sample(y, **IMPORTANCE)
    theta, sigma = np.meshgrid(np.linspace(0, 7, 700), np.linspace(0.1, 1.3, 300))
    angles = np.pi * np.arange(1, 200) / 200
    scores = np.sqrt(2 / 200) * np.sin(np.outer(angles, np.arange(1, 200))) @ y.to_numpy()
    log_joint = stats.norm(1, 1.5).logpdf(theta) + stats.halfnorm().logpdf(sigma)
    for angle, score in zip(angles, scores, strict=True):
        variance = sigma**2 * (1 + theta**2 + 2 * theta * np.cos(angle))
        log_joint -= (np.log(variance) + score**2 / variance) / 2
    outside = special.softmax(log_joint)[theta > 1].sum()
    name = next(name for name in posterior.priors if "theta" in name)
    assert 0.2 < outside < 0.8
    assert (posterior.idata.posterior[name] > 1).mean() == pytest.approx(outside, abs=0.04)


def test_tempering_finds_a_narrow_far_target_and_its_integral():
    law = stats.multivariate_normal([40, -3, 0], np.diag([1e-4, 1, 1e-2]) + 5e-5)
    start = Proposal.around(np.zeros(3), np.ones(3))
    adaptation = Adaptation(lambda points: law.logpdf(points) + 7, start, np.random.default_rng(0))
    adaptation.temper(400)
    adaptation.learn(adaptation.draw(1000))
    drawn = adaptation.draw(4000)
    assert drawn.efficiency > 0.6
    assert drawn.log_integral == pytest.approx(7, abs=0.04)
    assert_allclose(shares_of(drawn.log_ratios) @ drawn.points, law.mean, atol=0.06)


@pytest.mark.parametrize("coordinates", [2, 9])
def test_tempering_keeps_a_lesser_mode(coordinates):
    laws = [stats.multivariate_normal(np.full(coordinates, mean), 0.03**2) for mean in (-0.5, 0.7)]

    def target(points):
        return np.logaddexp(
            np.log(0.85) + laws[0].logpdf(points), np.log(0.15) + laws[1].logpdf(points)
        )

    start = Proposal.around(np.zeros(coordinates), np.ones(coordinates))
    for seed in range(5):
        adaptation = importance.adapted(target, start, start, np.random.default_rng(seed))
        drawn = adaptation.draw(4000)
        assert shares_of(drawn.log_ratios) @ (drawn.points[:, 0] > 0) == pytest.approx(
            0.15, abs=0.04
        )


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(air):
    one, three = (DEFAULT.sample(air, cores=cores, **IMPORTANCE) for cores in (1, 3))
    for name in one.priors:
        assert_array_equal(one.idata.posterior[name], three.idata.posterior[name])


def test_the_result_is_an_ordinary_posterior(air, tmp_path):
    whole = DEFAULT.sample(air, transform="log", **IMPORTANCE)
    assert "importance sampling" in repr(whole)
    assert whole.forecast(12).draws.shape == (4, 1000, 12)
    whole.save(tmp_path / "posterior.nc")
    loaded = bs.load(tmp_path / "posterior.nc")
    assert loaded.log_marginal_likelihood == whole.log_marginal_likelihood
    assert loaded.pareto_k == whole.pareto_k != 0


@pytest.mark.pymc
def test_appended_data_enter_the_marginal_likelihood(nile):
    import pymc as pm

    model = bs.LocalLevel(pm.HalfNormal.dist(0.1)) + bs.Irregular(pm.HalfNormal.dist(0.3))
    first, whole = (model.sample(y, transform="log", **IMPORTANCE) for y in (nile[:-5], nile))
    appended = first.append(nile[-5:])
    assert appended.log_marginal_likelihood == pytest.approx(
        whole.log_marginal_likelihood, abs=0.05
    )


def test_counts_get_the_exact_marginal_likelihood():
    y = np.random.default_rng(0).poisson(3, 12)
    posterior = (bs.LocalLevel() + bs.Poisson()).sample(y, **IMPORTANCE)
    (prior,) = half_normal_priors(posterior)
    levels = np.linspace(-5, 6, 441)
    width = levels[1] - levels[0]
    evidence = 0.0
    for sigma in prior.ppf((np.arange(60) + 0.5) / 60):
        moves = stats.norm(scale=sigma).pdf(levels[:, None] - levels)
        density = np.ones(len(levels))
        for count in y:
            density = (moves / moves.sum(axis=0)) @ (
                density * stats.poisson.pmf(count, np.exp(levels))
            )
        evidence += density.sum() * width / 60
    assert posterior.log_marginal_likelihood == pytest.approx(np.log(evidence), abs=0.04)


@plumbing_only
@pytest.mark.parametrize("limit", ["MOST_PARAMETERS", "_MOST_THINNING"])
def test_it_hands_over_to_nuts_and_says_so(nile, limit, monkeypatch):
    monkeypatch.setattr(importance, limit, 1)
    monkeypatch.setattr(importance, "_EFFECTIVE_SHARE", 100)
    with pytest.warns(bs.ModelWarning, match="handed over to NUTS"):
        posterior = LEVEL.sample(nile, draws=50, tune=50, **IMPORTANCE)
    assert "diverging" in posterior.idata.sample_stats
    with pytest.raises(bs.ModelError, match="method='importance'"):
        _ = posterior.log_marginal_likelihood


@plumbing_only
def test_a_long_run_of_nuts_names_the_quicker_way(nile, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "bayes_ss")
    LEVEL.sample(nile, draws=20, tune=20, progressbar=False)
    assert not caplog.text
    monkeypatch.setattr(methods, "_LONG_RUN", 0)
    LEVEL.sample(nile, draws=20, tune=20, progressbar=False)
    assert "method='importance'" in caplog.text


def test_the_workflows_offer_it(nile, monkeypatch):
    monkeypatch.delattr("bayes_ss.bayes.sampling.run_nuts")
    options = {"method": "importance", "draws": 500}
    assert len(bs.backtest(LEVEL, nile, start="1968", steps=1, **options).scores())
    assert np.isfinite(bs.leave_future_out(LEVEL, nile, start="1968", **options).elpd)
    assert len(bs.causal_impact(nile, intervention="1960", model=LEVEL, **options).summary())
    fits = bs.fit_many(LEVEL, {"a": nile}, workers=1, progressbar=False, **options)
    assert "importance sampling" in repr(fits)
    assert not fits.errors


def test_an_unknown_method_is_refused(nile):
    with pytest.raises(bs.ModelError, match="importance"):
        LEVEL.sample(nile, method="importants")
    with pytest.raises(bs.ModelError, match="importance"):
        bs.leave_future_out(LEVEL, nile, start="1968", method="mle")
