"""What every model can do, and what this one refuses."""

import pickle
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.convergence import converged
from tests.families import conformance
from tests.nonlinear.cases import (
    GAUSSIAN,
    PARTICLE,
    RADAR_PARAMS,
    SWING,
    SWING_PARAMS,
    latent,
    linear_pair,
    months,
    radar,
    swing_data,
    swing_grid,
)

pytestmark = pytest.mark.pymc
FIXED = SWING.fix(**SWING_PARAMS)


def test_fit(tmp_path):
    conformance.assert_answers(SWING.fit(y := swing_data()), y, tmp_path, model=SWING)
    conformance.assert_appends(SWING, y, SWING_PARAMS)
    ours, exact, y, _ = linear_pair(0, steps=60)
    assert_allclose(*(model.fit(y).summary()[["mean", "sd"]] for model in (ours, exact)), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The particle filter is degenerate")  # at the changed data
@pytest.mark.parametrize("name", GAUSSIAN + PARTICLE)
def test_later_data_change_nothing_filtered(name):
    conformance.assert_no_look_ahead(FIXED.with_filter(name), swing_data())


def test_fit_with_particles(tmp_path):
    model, y = FIXED.with_filter("guided"), swing_data()
    conformance.assert_answers(model.fit(y, random_seed=4), y, tmp_path, model=model)
    conformance.assert_appends(model, y, SWING_PARAMS)


@pytest.mark.slow
def test_sample():
    posterior = converged(
        SWING.sample, y := swing_data(), **conformance.QUICK | {"draws": 1000, "tune": 500}
    )
    table = SWING.fit(y).summary()
    assert_allclose((posterior.summary()["mean"] - table["mean"]) / table["sd"], 0, atol=0.7)
    assert posterior.components()["nonlinear_x"].draws.shape == (
        2,
        posterior.idata.posterior.sizes["draw"],
        60,
    )
    assert posterior.posterior_predictive(20).check()["share_above"].between(0, 1).all()


def test_observe():
    conformance.assert_observes(SWING, swing_data(), SWING_PARAMS)


def test_particle_metropolis_against_quadrature(tmp_path):
    y = swing_data()[:25]
    model = SWING.with_filter("bootstrap", 60).fix(nonlinear_shock=0.5, nonlinear_noise=0.6)
    posterior = converged(
        model.sample, y, draws=1000, tune=300, chains=2, cores=1, random_seed=1, progressbar=False
    )
    pulls = np.linspace(-1, 1.5, 26)
    weights = np.exp([swing_grid(y, pull, points=61).loglike - pull**2 / 2 for pull in pulls])
    mean, sd = np.average(pulls, weights=weights), np.sqrt(np.cov(pulls, aweights=weights, ddof=0))
    table = az.summary(posterior.idata, round_to=6).astype(float)
    assert table["mean"].item() == pytest.approx(mean, abs=0.15 * sd)
    assert table["sd"].item() == pytest.approx(sd, rel=0.12)
    assert 0.1 < posterior.likelihood_noise() < 2
    with pytest.warns(bs.ConvergenceWarning, match="effective sample size"):
        quick = model.sample(y, draws=30, tune=30, chains=2, random_seed=1, progressbar=False)
    conformance.assert_answers(quick, y, tmp_path, model=model)


def test_a_noisy_likelihood_is_reported():
    model = SWING.with_filter("bootstrap", 4).fix(nonlinear_shock=0.5, nonlinear_noise=0.2)
    with pytest.warns(bs.ConvergenceWarning) as caught:
        model.sample(swing_data(), draws=10, tune=10, chains=1, random_seed=0, progressbar=False)
    assert any("chains stick" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", GAUSSIAN + PARTICLE)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_nothing(name, unit):
    scaled = replace(
        SWING,
        transition=lambda state, step, pull: unit * SWING.transition(state / unit, step, pull),
        observation=lambda state: unit * SWING.observation(state / unit),
        initial_mean=0.5 * unit,
        initial_covariance=0.5 * unit**2,
    )
    fits, y = [], swing_data()
    for model, size in ((SWING, 1), (scaled, unit)):
        held = {"nonlinear_pull": 0.4, "nonlinear_shock": 0.5 * size, "nonlinear_noise": 0.6 * size}
        fits.append(
            model.with_filter(name, 4000).fix(**held if name in PARTICLE else {}).fit(y * size)
        )
    assert fits[1].loglike + y.count() * np.log(unit) == pytest.approx(fits[0].loglike, abs=1e-6)
    plain, other = (fit.components()["nonlinear_x"].to_frame() for fit in fits)
    assert_allclose(other / unit, plain, atol=1e-4)


def test_logs_column_order_and_pickles():
    y = swing_data()
    logged = FIXED.fit(np.exp(y), transform="log")
    assert logged.loglike == pytest.approx(FIXED.fit(y).loglike - y.sum())
    assert_allclose(np.log(logged.forecast(2).draws), FIXED.fit(y).forecast(2).draws)
    assert (
        bs.compare({"a": SWING.fit(y), "b": (bs.LocalLevel() + bs.Irregular()).fit(y)}).index[0]
        == "a"
    )
    model = radar().fix(**RADAR_PARAMS)
    fit = model.fit(y := model.simulate(15, random_seed=0))
    swapped = model.fit(y[["bearing", "range"]])
    for answer in (
        lambda f: f.residuals(),
        lambda f: f.forecast(2).mean,
        lambda f: f.components()["radar"].sd,
    ):
        pd.testing.assert_frame_equal(answer(swapped), answer(fit), check_like=True)
    plain = replace(FIXED, state_covariance=1, observation_covariance=1, parameters={"pull": 0.4})
    fit = plain.with_filter("bootstrap").fit(swing_data(), random_seed=3)
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).residuals(), fit.residuals())


@pytest.mark.parametrize("model", [SWING, FIXED.with_filter("guided")], ids=["unscented", "guided"])
def test_backtest(model):
    y = swing_data()
    scores = bs.backtest(model, y, steps=2, start=y.index[52]).scores()
    assert np.isfinite(scores["crps"]).all()


@pytest.mark.parametrize("name", GAUSSIAN + PARTICLE)
def test_impossible_values(name):
    model, y = SWING.with_filter(name), swing_data()
    assert model.likelihood(y).value(SWING_PARAMS | {"nonlinear_noise": -1.0}) == -np.inf
    for change in (
        {"state_covariance": lambda shock: shock - 1},
        {"observation_covariance": lambda noise: noise - 0.61},
        {"initial_covariance": lambda noise: -noise},
        {"observation": lambda state, noise: state * pt.log(-noise)},
    ):
        assert replace(model, **change).likelihood(y).value(SWING_PARAMS) == -np.inf
        with pytest.raises(bs.ModelError, match="impossible, first at 2001"):
            replace(model, **change).fix(**SWING_PARAMS).fit(y)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"transition": 0.9}, "transition must be a function"),
        ({"transition": lambda stat, pull: stat}, "Did you mean 'state'"),
        ({"transition": lambda state: state}, "No function takes the parameter 'pull'"),
        ({"transition": lambda state, pull: [pull, state[0]]}, "must give 1 numbers"),
        ({"observation": lambda state: state if state[0] > 0 else 0}, "pt.switch"),
        ({"observation": lambda state: state[3]}, "observation"),
        ({"observation": lambda state: state + pm.Normal.dist()}, "random or outside"),
        ({"observation": lambda state: state * pt.dscalar()}, "random or outside"),
        ({"observation": lambda step: pt.as_tensor(np.ones(70))[2 * step]}, "out of bounds"),
        ({"observation": None}, "exactly one of"),
        ({"initial_mean": None}, "needs initial_mean"),
        ({"initial_mean": [0, 1]}, "states has 1 names"),
        (
            {"initial_mean": np.zeros(51), "states": None, "observation": lambda state: state[0]},
            "at most 50",
        ),
        ({"initial_covariance": np.eye(2)}, "must be 1 x 1"),
        ({"initial_covariance": -1}, "not positive semi-definite"),
        ({"initial_covariance": pm.HalfNormal.dist()}, "in parameters"),
        ({"parameters": {"step": 1}}, "cannot be called"),
        ({"columns": ["a"]}, "no function has an argument X"),
        ({"filter": "kalman"}, "filter must be one of"),
        ({"particles": 1}, "particles must be"),
        ({"resample_below": 500}, "resample_below"),
        ({"scaling": (1, 2)}, "scaling must be"),
        ({"scaling": (1, 0, -1)}, "negative variance"),
    ],
)
def test_bad_models(change, text):
    with pytest.raises(bs.ModelError, match=text):
        replace(FIXED, **change).fit(swing_data())


def test_what_cannot_be_done_says_what_can():
    y, noisy = swing_data(), SWING.with_filter("bootstrap")
    counts = latent(observation_law=lambda state: pm.Poisson.dist(pt.exp(state)))
    for action, text in [
        (lambda: noisy.fit(y), "Use sample.*unscented"),
        (lambda: noisy.observe("y", y), "Use sample"),
        (lambda: noisy.likelihood(y).value_and_grad(SWING_PARAMS), "Use sample"),
        (lambda: noisy.sample(y, target_accept=0.9), "for NUTS"),
        (lambda: counts.with_filter("extended"), "filter='bootstrap'"),
        (lambda: counts.fit([1, -1, 2]), "impossible, first at 1"),
        (lambda: latent(observation_law=lambda state: state).fit(y), "PyMC distribution"),
        (lambda: (SWING + bs.Irregular()).fit(y), "whole model"),
        (lambda: FIXED.simulate(5, initial={"x": 1}), "initial_mean"),
        (lambda: FIXED.fix(nonlinear_pull=1e200).simulate(5), "not finite"),
        (lambda: replace(SWING, initial_covariance=lambda noise: -noise).fit(y), "starting values"),
        (
            lambda: radar(initial_covariance=np.tri(4)).fix(**RADAR_PARAMS).simulate(3),
            "not symmetric",
        ),
    ]:
        with pytest.raises(bs.ModelError, match=text):
            action()


def test_bad_data():
    y = swing_data().dropna()
    X = pd.DataFrame({"push": 1.0}, y.index)
    seen = replace(FIXED, observation=lambda state, X: state + X)
    assert seen.fit(y, X).components()["nonlinear"].mean.isna().sum() == 3
    for action, text in [
        (
            lambda: replace(FIXED, transition=lambda state, X, pull: X).fit(y, X),
            "'push' of X.*2001-10-01",
        ),
        (lambda: seen.fit(y), "needs regressors"),
        (lambda: FIXED.fit(y, X), "No component uses"),
        (lambda: FIXED.fit(np.ones((9, 2))), "describes 1 series"),
        (lambda: replace(FIXED, angles="bearing").fit(y), "no column 'bearing'"),
        (
            lambda: latent(observation_law=lambda state: pm.Poisson.dist(pt.exp(state))).fit(
                pd.Series([1, 2.5, 3], months(3))
            ),
            "whole number at 2001-02-01",
        ),
    ]:
        with pytest.raises(bs.DataError, match=text):
            action()
