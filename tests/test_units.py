"""Changing units changes only the units of the answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.results.family import problem_for
from tests.components.catalogue import Combination
from tests.models import AIRLINE, LEVEL, QUICK, SEATBELTS

DAMPED = bs.LocalLinearTrend(damping=None) + bs.Irregular()


def sigmas(result):
    return np.array([value for name, value in result.params.items() if name.endswith("sigma")])


@pytest.fixture
def drivers(seatbelts):
    return seatbelts["drivers"], seatbelts[["PetrolPrice", "law"]]


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
@pytest.mark.parametrize("model", [LEVEL, AIRLINE, SEATBELTS, DAMPED], ids=repr)
def test_units_of_y(drivers, model, factor, shift):
    y, X = drivers[0], drivers[1] if model is SEATBELTS else None
    before, after = model.fit(y, X), model.fit(y * factor + shift, X)
    assert after.on_boundary == before.on_boundary
    assert_allclose(sigmas(after) / factor, sigmas(before), rtol=1e-5)
    assert after.loglike == pytest.approx(
        before.loglike - before.residuals().count() * np.log(factor), abs=1e-7
    )
    old, new = before.components()["level"], after.components()["level"]
    assert_allclose((new.mean - shift) / factor, old.mean, rtol=1e-6)
    assert_allclose(new.sd / factor, old.sd, rtol=1e-5)
    assert_allclose(after.residuals(), before.residuals(), atol=1e-5)


@pytest.mark.parametrize("factors", [(1e-8, 1), (1e8, 1e-8), (1, 1e8)])
def test_units_of_regressors(drivers, factors):
    factors = np.array(factors)
    y, X = drivers
    before, after = SEATBELTS.fit(y, X), SEATBELTS.fit(y, X * factors)
    assert_allclose(sigmas(after), sigmas(before), rtol=1e-6)
    assert_allclose(after.coefficients().mul(factors, axis=0), before.coefficients(), rtol=1e-6)
    assert_allclose(after.residuals(), before.residuals(), atol=1e-6)
    assert after.loglike == pytest.approx(before.loglike - np.log(factors).sum(), abs=1e-8)


def test_units_differ_between_series(seatbelts):
    y, factors = seatbelts[["front", "rear"]], np.array([1e-8, 1e8])
    model = bs.LocalLevel(covariance="full") + bs.Irregular(covariance="full")
    before, after = model.fit(y), model.fit(y * factors)
    assert_allclose(sigmas(after) / factors, sigmas(before), rtol=1e-5)
    assert_allclose(after.forecast(3).sd / factors, before.forecast(3).sd, rtol=1e-5)


def test_a_constant_column_absorbs_a_large_mean(nile):
    X, model = pd.DataFrame({"one": 2.0}, nile.index), bs.Regression() + bs.Irregular()
    fit = model.fit(nile + 1e12, X)
    assert fit.params["irregular_sigma"] == pytest.approx(nile.std(), rel=1e-10)
    assert fit.coefficients().loc["one", "mean"] == pytest.approx(
        (nile.mean() + 1e12) / 2, abs=1e-3
    )


@pytest.mark.parametrize("scales", [(1, 1, 1), (1e-8, 1, 1e8)])
def test_fixed_level_and_nearly_collinear_regressors_give_least_squares(scales):
    rng, scales = np.random.default_rng(0), np.array(scales)
    base = rng.normal(size=(200, 3))
    base[:, 1] = base[:, 0] + 1e-6 * base[:, 1]
    y = 5 + base @ [1, 2, 3] + rng.normal(size=200)
    fit = (bs.LocalLevel(0) + bs.Regression() + bs.Irregular()).fit(y, base * scales)
    Q, R = np.linalg.qr(np.column_stack([np.ones(200), base]))
    coefficients, residuals = np.linalg.solve(R, Q.T @ y), y - Q @ (Q.T @ y)
    sigma = np.sqrt(residuals @ residuals / 196)
    assert fit.params["irregular_sigma"] == pytest.approx(sigma, rel=1e-9)
    assert_allclose(fit.coefficients()["mean"] * scales, coefficients[1:], rtol=1e-8)
    assert_allclose(
        fit.coefficients()["sd"] * scales,
        sigma * np.linalg.norm(np.linalg.inv(R), axis=1)[1:],
        rtol=1e-8,
    )
    assert_allclose(fit.components()["level"].mean, coefficients[0], rtol=1e-8)


@pytest.mark.pymc
@pytest.mark.parametrize(
    ("factor", "shift", "x_factor"), [(1e-8, 0, 1e8), (1e8, 0, 1e-8), (1, 1e9, 1)]
)
def test_default_priors_follow_the_units(drivers, factor, shift, x_factor):
    y, X = drivers
    before = SEATBELTS.sample(y, X, **QUICK).summary()
    after = SEATBELTS.sample(y * factor + shift, X * x_factor, **QUICK).summary()
    units = np.where(after.index.isin(X.columns), factor / x_factor, factor)
    error = before["sd"] * np.sqrt(1 / before["ess_bulk"] + 1 / after["ess_bulk"])
    assert (np.abs(after["mean"] / units - before["mean"]) < 4 * error).all()
    assert_allclose(after["sd"] / units, before["sd"], rtol=0.25)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize(
    "name", ["cycle", "sarima", "reverting", "spline", "custom", "common", "curve"]
)
def test_units_of_every_kind_of_component(name, factor):
    case = Combination((name,))
    before, after = case.model.fit(case.y, case.X), case.model.fit(case.y * factor, case.X)
    assert_allclose(after.forecast(3).to_frame() / factor, before.forecast(3).to_frame(), rtol=1e-4)


@pytest.mark.parametrize("model", [bs.DynamicFactor() + bs.Irregular(), bs.VAR()], ids=repr)
def test_units_of_shared_states(model):
    rng, factors = np.random.default_rng(0), np.array([1e-8, 1, 1e8])
    y = pd.DataFrame(0.5 * rng.normal(size=(60, 1)).cumsum(axis=0) + rng.normal(size=(60, 3)))
    assert_allclose(
        model.fit(y * factors).forecast(3).sd / factors, model.fit(y).forecast(3).sd, rtol=1e-4
    )


@pytest.mark.pymc
def test_default_priors_ignore_the_units_of_a_sampled_coefficient(seatbelts):
    import pymc as pm

    y, X = seatbelts["drivers"], seatbelts[["kms"]]
    model = bs.LocalLevel() + bs.Regression(prior=pm.Laplace.dist(0, 1)) + bs.Irregular()
    plain, scaled = (problem_for(model, y, X * factor, None).profile.step for factor in (1, 1e6))
    assert plain == pytest.approx(scaled)
