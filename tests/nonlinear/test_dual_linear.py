"""The dual filter on sums of linear components."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs


def test_equals_the_kalman_filter_that_has_the_parameter_in_its_state():
    """With diffuse states, a late flat coefficient, a stationary part and correlated errors."""
    data = bs.datasets.load("seatbelts")[140:]
    y, X = np.log(data[["front", "rear"]]), data[["law"]]
    y.iloc[[3, 20], 0] = np.nan
    rest = bs.LocalLevel(0.02) + bs.Seasonal(12, sigma=0) + bs.Regression()
    rest += bs.ARIMA(ar=0.5, sigma=0.03) + bs.Irregular(0.05, correlation=0.5)
    trend = bs.TimeVarying(np.outer(np.arange(len(y)) ** 2 / 1e4, [1, 0])[..., None])
    as_state = bs.LinearGaussian(trend, 1, 0, initial_mean=0.1, initial_covariance=0.5**2)
    as_parameter = bs.LinearGaussian(
        [0, 0],
        0,
        0,
        observation_intercept=bs.TimeVarying(lambda slope: slope * trend.values[..., 0]),
        initial_covariance=0,
        parameters={"slope": bs.Parameter(start=0.1, scale=0.5)},
    )
    dual = bs.dual_extended_filter(rest + as_parameter, y, X)
    kalman = (rest + as_state).fit(y, X)
    filtered = kalman.components("filtered")
    assert_allclose(
        dual.paths()["custom_slope"].to_frame(), filtered["custom_0"].to_frame(), atol=1e-8
    )
    assert_allclose(dual.residuals()["front"], kalman.residuals()["front"], atol=1e-7)
    for name in ("level", "seasonal", "regression", "arima"):
        assert_allclose(dual.components()[name].to_frame(), filtered[name].to_frame(), atol=1e-7)


@pytest.mark.pymc
def test_equals_the_filter_of_the_same_model_written_as_nonlinear(nile):
    shared = {
        "state_covariance": lambda shock: shock**2,
        "observation_covariance": lambda noise: noise**2,
        "initial_mean": 1000,
        "initial_covariance": 200**2,
        "parameters": {"shock": bs.Sigma(start=50), "noise": bs.Sigma(start=80)},
        "name": "m",
    }
    models = (
        bs.LinearGaussian(1, 1, **shared),
        bs.Nonlinear(lambda state: state, lambda state: state, **shared),
    )
    ours, theirs = (bs.dual_extended_filter(model, nile, forgetting=0.98) for model in models)
    assert ours.loglike == pytest.approx(theirs.loglike, rel=1e-9)
    assert_allclose(ours.summary(), theirs.summary(), rtol=1e-8)
    assert_allclose(ours.components()["m_0"].to_frame(), theirs.components()["m_0"].to_frame())


@pytest.mark.slow
def test_approaches_maximum_likelihood():
    model = bs.ARIMA((2, 0, 0), mean=True)
    y = 5 + bs.ARIMA((2, 0, 0), ar=[0.9, -0.4], sigma=2).simulate(600, random_seed=0)
    dual = bs.dual_extended_filter(model, y)
    table = model.fit(y).summary().loc[dual.summary().index]
    assert_allclose((dual.summary()["mean"] - table["mean"]) / table["sd"], 0, atol=2)
    assert_allclose(dual.summary()["sd"], table["sd"], rtol=0.25)
    assert model.fix(**dual.params).fit(y).converged


@pytest.mark.slow
def test_an_early_error_does_not_stick_in_a_mean():
    truth = bs.VAR(
        1, ar=[[[0.35, -0.15], [0.05, 0.7]]], sigma=[0.9, 0.6], correlation=0.2, mean=False
    )
    y = 1 + truth.simulate(400, random_seed=1)
    online = bs.dual_extended_filter(bs.VAR(1), y).summary()
    table = bs.VAR(1).fit(y).summary().loc[online.index]
    assert_allclose((online["mean"] - table["mean"]) / table["sd"], 0, atol=2)


def test_appending_and_saving(nile, tmp_path):
    model = bs.LocalLevel() + bs.Irregular()
    first = bs.dual_extended_filter(model, nile[:40])
    at_once, by_parts = first.append(nile[40:]), first.append(nile[40:70]).append(nile[70:])
    by_parts.save(tmp_path / "dual.nc")
    for later in (by_parts, bs.load(tmp_path / "dual.nc")):
        pd.testing.assert_frame_equal(later.summary(), at_once.summary(), rtol=1e-9)
        assert_allclose(later.components()["level"].mean, at_once.components()["level"].mean)
    assert at_once.components()["level"].mean.iloc[-1] == pytest.approx(798, abs=40)


def test_refuses_a_varying_sigma(nile):
    with pytest.raises(bs.ModelError, match="forgetting below 1"):
        bs.dual_extended_filter(bs.LocalLevel(bs.HeavyTailed()) + bs.Irregular(), nile)


def test_a_pass_that_ends_far_from_the_maximum_warns():
    from statsmodels.datasets import danish_data

    rates = 100 * danish_data.load_pandas().data[["ibo", "ide"]]
    model = bs.LocalLevel(0) + bs.TimeVaryingAR(1) + bs.Irregular()
    with pytest.warns(bs.ConvergenceWarning, match="far from the maximum"):
        bs.dual_extended_filter(model, rates)
