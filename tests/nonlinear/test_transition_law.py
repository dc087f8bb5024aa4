"""State noise that is not normal, against a filter on a grid."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance

pytestmark = pytest.mark.pymc

Y = pd.Series(
    [0.1, -0.3, 0.2, 2.1, 1.8, np.nan, 1.0, 1.3, 0.2, 0.4], pd.date_range("2020", periods=10)
)
JUMPING = bs.Nonlinear(
    transition_law=lambda state, step, scale: pm.StudentT.dist(
        3, mu=0.9 * state[0] - 0.02 * step, sigma=scale
    ),
    observation=lambda state: state,
    observation_covariance=0.4**2,
    initial_mean=0,
    initial_covariance=1,
    parameters={"scale": bs.Sigma()},
)


def on_a_grid():
    """The log-likelihood, and the smoothed means."""
    grid = np.linspace(-10, 10, 401)
    predicted, loglike, joints = [0.05 * stats.norm.pdf(grid)], 0.0, []
    for step, value in enumerate(Y):
        filtered = predicted[-1] * (1 if np.isnan(value) else stats.norm.pdf(value, grid, 0.4))
        loglike += np.log(filtered.sum())
        moves = 0.05 * stats.t.pdf(grid, 3, 0.9 * grid[:, None] - 0.02 * step, 0.3)
        joints.append(filtered[:, None] / filtered.sum() * moves)
        predicted.append(joints[-1].sum(axis=0))
    smoothed = [predicted[-1]]
    for joint, ahead in zip(joints[::-1], predicted[::-1], strict=False):
        smoothed.append(joint @ (smoothed[-1] / ahead))
    return loglike, np.array(smoothed[:0:-1]) @ grid


@pytest.mark.parametrize(("kind", "particles"), [("bootstrap", 20_000), ("guided", 4000)])
def test_student_t_shocks_agree_with_a_grid(kind, particles):
    loglike, means = on_a_grid()
    fit = JUMPING.with_filter(kind, particles).fix(nonlinear_scale=0.3).fit(Y, random_seed=0)
    assert fit.loglike == pytest.approx(loglike, abs=0.15)
    assert_allclose(fit.components()["nonlinear_0"].mean, means, atol=0.06)


@pytest.mark.filterwarnings("ignore:The particle filter is degenerate")
@pytest.mark.slow
def test_guiding_steadies_the_likelihood():
    def noise(kind):
        likelihood = JUMPING.with_filter(kind, 200).likelihood(Y)
        return np.std(
            [likelihood.value({"nonlinear_scale": 0.3}, random_seed=i) for i in range(40)]
        )

    assert noise("guided") < 0.6 * noise("bootstrap")


@plumbing_only
def test_a_state_without_noise_and_states_that_share_a_draw():
    def lagged(state):
        return [pm.Laplace.dist(state[0], 0.3), state[0]]

    def infection(state):
        cases = pm.Binomial.dist(state[0].astype(int), 0.1)
        return [state[0] - cases, state[1] + cases]

    def states(law, observation, start, y):
        model = bs.Nonlinear(
            transition_law=law,
            observation=observation,
            observation_covariance=4,
            initial_mean=start,
            initial_covariance=0,
        )
        parts = model.fit(y, random_seed=0).components()
        return (parts[f"nonlinear_{j}"].draws.to_numpy()[0] for j in range(2))

    level, last = states(lagged, lambda state: state[0], [0, 0], Y)
    assert_allclose(last[:, 1:], level[:, :-1])
    well, ill = states(infection, lambda state: state[1], [50, 0], [0, 4, 10, 13, 17.0])
    assert_allclose(well + ill, 50)
    assert (np.diff(ill) >= 0).all()
    assert ill[:, -1].mean() == pytest.approx(17, abs=1)


@plumbing_only
@pytest.mark.slow
def test_conformance(tmp_path):
    model = JUMPING.with_filter("bootstrap", 300)
    y = model.fix(nonlinear_scale=0.3).simulate(pd.date_range("2020", periods=25), random_seed=0)
    posterior = model.sample(y, **conformance.QUICK | {"draws": 15, "tune": 20})
    conformance.assert_answers(posterior, y, tmp_path, model=model)


def test_refusals_name_what_works():
    with pytest.raises(bs.ModelError, match="filter='bootstrap'"):
        JUMPING.with_filter("unscented")
    with pytest.raises(bs.ModelError, match="state_covariance"):
        bs.dual_extended_filter(JUMPING, Y)
