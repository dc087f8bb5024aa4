"""Long statistical checks of the nonlinear filters and samplers."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.nonlinear.cases import PARTICLE, SWING, SWING_PARAMS, latent, latent_grid, linear_pair


# Few particles on purpose: the estimate must be unbiased however noisy it is.
@pytest.mark.filterwarnings("ignore:The particle filter is degenerate")
@pytest.mark.parametrize("name", PARTICLE)
def test_likelihood_of_counts_is_unbiased(name):
    model = latent(observation_law=lambda state: pm.Poisson.dist(5 * pt.exp(state)))
    y = model.simulate(20, random_seed=0)
    exact = latent_grid(y, lambda value, x: stats.poisson.pmf(value, 5 * np.exp(x))).loglike
    likelihood = model.with_filter(name, 40).likelihood(y)
    ratios = np.exp([likelihood.value(random_seed=seed) - exact for seed in range(20_000)])
    assert abs(ratios.mean() - 1) < 3 * stats.sem(ratios) < 0.03


@pytest.mark.parametrize(("name", "particles"), [("bootstrap", 300), ("guided", 100)])
def test_particle_metropolis_equals_nuts_on_the_exact_likelihood(name, particles):
    ours, exact, y, _ = linear_pair(2, states=2, shocks=2, steps=60)
    options = {"draws": 2000, "random_seed": 1, "progressbar": False}
    found, expected = (m.sample(y, **options) for m in (ours.with_filter(name, particles), exact))
    table, truth = found.summary(), expected.summary()
    assert_allclose((table["mean"] - truth["mean"]) / truth["sd"], 0, atol=0.12)
    assert_allclose(table["sd"], truth["sd"], rtol=0.1)
    state, law = found.components()["m_0"], expected.components()["m_0"]
    assert_allclose((state.mean - law.mean) / law.sd, 0, atol=0.15)
    assert_allclose(state.sd, law.sd, rtol=0.1)


def test_intervals_of_the_unscented_fit_cover_the_truth():
    model, covered = SWING.with_filter("unscented"), []
    truth = np.array(list(SWING_PARAMS.values()))
    for seed in range(200):
        table = model.fit(model.fix(**SWING_PARAMS).simulate(300, random_seed=seed)).summary()
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.05)
