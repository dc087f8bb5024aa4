"""The particle filters against the Kalman filter and a grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode
from scipy import stats

import bayes_ss as bs
from tests.nonlinear.cases import (
    PARTICLE,
    SWING,
    SWING_PARAMS,
    latent,
    latent_grid,
    linear_pair,
    swing_data,
    swing_grid,
)

pytestmark = pytest.mark.pymc
few_particles = pytest.mark.filterwarnings("ignore:The particle filter is degenerate")


def estimates(model, y, count, params=None):
    likelihood = model.likelihood(y)
    return np.array([likelihood.value(params, random_seed=seed) for seed in range(count)])


@few_particles
@pytest.mark.parametrize("name", PARTICLE)
@pytest.mark.parametrize("resample_below", [0.5, 1])
def test_likelihood_is_unbiased(name, resample_below):
    """With so few particles the logarithm is plainly biased, and the likelihood is not."""
    ours, exact, y, params = linear_pair(2, states=2, shocks=1, steps=12)
    model = replace(ours, filter=name, particles=12, resample_below=resample_below)
    errors = estimates(model, y, 1500, params) - exact.likelihood(y).value(params)
    assert abs(np.exp(errors).mean() - 1) < 3 * stats.sem(np.exp(errors)) < 0.15
    assert errors.mean() < -3 * stats.sem(errors)


def assert_near(fit, exact, tolerance):
    for kind, (mean, sd) in exact.moments.items():
        found = fit.components(kind)["nonlinear_x"]
        assert np.sqrt(np.mean(((found.mean - mean) / sd) ** 2)) < tolerance
        assert np.sqrt(np.mean((found.sd / sd - 1) ** 2)) < tolerance


@pytest.mark.parametrize("name", PARTICLE)
def test_is_near_the_grid_filter(name):
    fit = SWING.with_filter(name, 20_000).fix(**SWING_PARAMS).fit(y := swing_data())
    assert fit.loglike == pytest.approx(swing_grid(y).loglike, abs=0.25)
    assert_near(fit, swing_grid(y), 0.05)


LAWS = {
    "Poisson": (
        lambda x: pm.Poisson.dist(5 * pt.exp(x)),
        lambda x: stats.poisson(5 * np.exp(x)).pmf,
    ),
    "StudentT": (lambda x: pm.StudentT.dist(3, mu=x, sigma=0.3), lambda x: stats.t(3, x, 0.3).pdf),
    "volatility": (
        lambda x: pm.Normal.dist(0, pt.exp(x / 2)),
        lambda x: stats.norm(0, np.exp(x / 2)).pdf,
    ),
    "Binomial": (
        lambda x: pm.Binomial.dist(10, logit_p=x),
        lambda x: stats.binom(10, 1 / (1 + np.exp(-x))).pmf,
    ),
    "NegativeBinomial": (
        lambda x: pm.NegativeBinomial.dist(mu=pt.exp(x), alpha=4),
        lambda x: stats.nbinom(4, 4 / (4 + np.exp(x))).pmf,
    ),
    "Gamma": (
        lambda x: pm.Gamma.dist(pt.exp(x + 2), 2),
        lambda x: stats.gamma(np.exp(x + 2), 0, 0.5).pdf,
    ),
    "Categorical": (
        lambda x: pm.Categorical.dist(logit_p=x * np.arange(3)),
        lambda x: lambda y: np.exp(x * y) / (1 + np.exp(x) + np.exp(2 * x)),
    ),
    "derived": (lambda x: x + 0.5 * pm.Laplace.dist(0, 1), lambda x: stats.laplace(x, 0.5).pdf),
}


@pytest.mark.parametrize("law", LAWS)
def test_any_law_against_the_grid(law):
    ours, theirs = LAWS[law]
    model = latent(observation_law=lambda state: ours(state[0]), particles=5000)
    y = model.simulate(30, random_seed=1).mask(np.arange(30) == 6)
    exact = latent_grid(y, lambda value, x: theirs(x)(value))
    for name in PARTICLE:
        fit = model.with_filter(name).fit(y)
        assert fit.loglike == pytest.approx(exact.loglike, abs=0.3)
        assert_near(fit, exact, 0.07)


def laplace(mean, rng=None, size=None):
    return rng.laplace(mean, size=size)


DRAWN = {
    "derived": lambda x: x + pm.Laplace.dist(0, 1),
    "Weibull": lambda x: pm.Weibull.dist(2, pt.exp(x)),
    "mixture": lambda x: pm.NormalMixture.dist([0.7, 0.3], mu=[x, -x], sigma=[0.3, 1]),
    "zero-inflated": lambda x: pm.ZeroInflatedPoisson.dist(0.7, pt.exp(x)),
    "censored": lambda x: pm.Censored.dist(pm.Normal.dist(x, 1), 0, None),
    "custom": lambda x: pm.CustomDist.dist(
        x, logp=lambda y, m: -abs(y - m) - np.log(2.0), random=laplace
    ),
    "two alike": lambda x: pm.Normal.dist(x, 1, shape=2),
    "MvStudentT": lambda x: pm.MvStudentT.dist(9, mu=[x, -x], scale=np.eye(2)),
    "Multinomial": lambda x: pm.Multinomial.dist(10, pt.special.softmax(x * np.arange(3))),
}


@pytest.mark.parametrize("law", DRAWN)
def test_laws_draw_and_weigh_as_in_pymc(law):
    model = replace(
        latent(observation_law=lambda state: DRAWN[law](state[0]), particles=20),
        transition=lambda state: state,
        state_covariance=0,
        initial_mean=0.7,
        initial_covariance=0,
    )
    y, mode = model.simulate(1000, random_seed=0).to_numpy(), Mode("py", "fast_compile")
    variable = DRAWN[law](pt.constant(0.7, dtype="float64"))
    theirs = pm.draw(variable, 1000, random_seed=1, mode=mode)
    assert (
        stats.ks_2samp(
            *(d.reshape(1000, -1) @ 2.0 ** np.arange(d[0].size) for d in (y, theirs))
        ).pvalue
        > 0.01
    )
    density = pm.compile([value := variable.type()], pm.logp(variable, value).sum(), mode=mode)
    expected = sum(density(row.astype(variable.dtype)) for row in y[:5])
    assert model.likelihood(y[:5]).value() == pytest.approx(expected, rel=1e-6)


def test_a_log_density_serves_as_its_law_does():
    law = latent(observation_law=lambda state: pm.Poisson.dist(pt.exp(state)))
    y = law.simulate(20, random_seed=0)
    for density in (
        lambda y, state: y * state - pt.exp(state) - pt.gammaln(y + 1),
        lambda y, state: pm.logp(pm.Poisson.dist(pt.exp(state[0])), y),
    ):
        fit = latent(observation_log_density=density).fit(y)
        assert fit.loglike == pytest.approx(law.fit(y).loglike, rel=1e-10)
    assert "bootstrap filter with 1000 particles" in repr(fit)
    with pytest.raises(bs.ModelError, match="observation_law"):
        fit.forecast(2)


def test_laws_of_several_series():
    covariance = np.array([[1, 0.5], [0.5, 2]])
    joint = latent(observation_law=lambda state: pm.MvNormal.dist(state * [1, 2], covariance))
    y = joint.simulate(15, random_seed=0)
    plain = latent(
        observation=lambda state: state * [1, 2],
        observation_covariance=covariance,
        filter="bootstrap",
    )
    assert joint.fit(y).loglike == pytest.approx(plain.fit(y).loglike, rel=1e-10)
    y.iloc[3, 0] = np.nan
    with pytest.raises(bs.DataError, match="Only some series are missing at 3"):
        joint.fit(y)
    apart = latent(
        observation_law=lambda state: [pm.Normal.dist(state), pm.Normal.dist(2 * state[0])]
    )
    assert apart.fit(y).loglike == pytest.approx(
        replace(plain, observation_covariance=1).fit(y).loglike
    )


def test_residuals_and_forecasts_of_counts():
    model = latent(observation_law=lambda state: pm.Poisson.dist(pt.exp(state[0])), particles=500)
    fit = model.fit(y := model.simulate(300, random_seed=2))
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.05
    assert fit.diagnostics().loc["ljung_box", "p_value"] > 0.05
    draws = fit.forecast(40).draws[0, :, -1]
    assert (draws % 1 == 0).all()
    assert draws.mean() == pytest.approx(np.exp(0.16 / 0.19 / 2), abs=0.25)
    pd.testing.assert_series_equal(y, model.simulate(300, random_seed=2))


@pytest.mark.parametrize("shocks", [2, 1])
def test_backward_sampling_has_the_smoother_s_law(shocks):
    """With one shock for two states the transition has no density."""
    ours, exact, y, params = linear_pair(2, states=2, shocks=shocks, steps=15)
    fit, kalman = (
        ours.with_filter("guided", 10_000).fix(**params).fit(y),
        exact.fix(**params).fit(y),
    )
    for name in ("m_0", "m_1"):
        found, law = fit.components()[name], kalman.components()[name]
        assert_allclose((found.mean - law.mean) / law.sd, 0, atol=0.15)
        assert_allclose(found.sd, law.sd, rtol=0.12)
        assert_allclose(*(np.diff(e.draws[0]).std(axis=0) for e in (found, law)), rtol=0.15)


def test_backward_sampling_escapes_the_common_ancestor():
    fit = SWING.with_filter("guided", 300).fix(**SWING_PARAMS).fit(swing_data(600))
    assert len(np.unique(fit.components()["nonlinear_x"].draws[..., 0])) > 100


@few_particles
def test_guiding_helps_where_observations_are_sharp():
    sharp = SWING.fix(**SWING_PARAMS | {"nonlinear_noise": 0.05})
    counts = latent(observation_law=lambda state: pm.Poisson.dist(300 * pt.exp(state[0])))
    for model in (sharp, counts):
        y = model.simulate(30, random_seed=0)
        plain, guided = (estimates(model.with_filter(name, 200), y, 30).std() for name in PARTICLE)
        assert guided < plain / 3


def test_resampling_waits_for_a_low_effective_size():
    model = latent(observation=lambda state: state, observation_covariance=1, filter="bootstrap")
    y = model.simulate(80, random_seed=0).mask(np.arange(80) % 2 == 1)
    effective = model.fit(y).effective_particles().to_numpy()
    seen, gap = effective[::2], effective[1::2]
    assert 0 < (seen < 500).mean() < 1
    assert_allclose(gap, np.where(seen < 500, 1000, seen))


def test_warnings_of_degeneracy():
    model, y = SWING.with_filter("bootstrap", 4000).fix(**SWING_PARAMS), swing_data().copy()
    y.iloc[-2] = 25
    for action in (
        model.fit,
        lambda y: model.likelihood(y).value(),
        lambda y: model.fit(y[:-5]).append(y[-5:]),
    ):
        with pytest.warns(bs.ConvergenceWarning, match="degenerate at .*2005-11-01"):
            action(y)
    still = replace(model, transition=lambda state, pull: state, particles=200).fix(
        nonlinear_shock=0
    )
    fit = replace(still, initial_covariance=4).fit(still.simulate(1500, random_seed=0))
    with pytest.warns(bs.ConvergenceWarning, match="smoothed paths are degenerate"):
        fit.components()


def test_particles_that_leave_a_function_s_range_drop_out():
    model = latent(
        observation=lambda state: pt.sqrt(state),
        observation_covariance=0.25,
        filter="guided",
        particles=5000,
    )
    y = np.array([1.0, 0.7, 1.2, 0.9])
    exact = latent_grid(
        y, lambda value, x: (x > 0) * stats.norm.pdf(value, np.sqrt(np.abs(x)), 0.5)
    )
    assert model.fit(y).loglike == pytest.approx(exact.loglike, abs=0.1)


def test_seeds():
    model, y = SWING.with_filter("bootstrap").fix(**SWING_PARAMS), swing_data()
    first, again, other = (model.fit(y, random_seed=seed).loglike for seed in (5, 5, 6))
    assert first == again == model.likelihood(y).value(random_seed=5) != other
