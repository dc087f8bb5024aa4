"""The dual extended filter."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.nonlinear.cases import SWING, SWING_PARAMS, latent, swing_data

pytestmark = pytest.mark.pymc


def test_equals_the_kalman_filter_that_has_the_parameters_in_its_state(nile):
    nile.iloc[10] = np.nan
    model = bs.Nonlinear(
        lambda state, b: 0.7 * state + b[0],
        lambda state, b: state + b[1],
        state_covariance=1500,
        observation_covariance=15000,
        initial_mean=0,
        initial_covariance=900,
        parameters={"b": bs.Parameter(shape=2, start=[0, 900], scale=100)},
    )
    kalman = bs.LinearGaussian(
        [1, 0, 1],
        [[0.7, 1, 0], [0, 1, 0], [0, 0, 1]],
        np.diag([1500, 0, 0]),
        15000,
        initial_mean=[0, 0, 900],
        initial_covariance=np.diag([900, 1e4, 1e4]),
    ).fit(nile)
    dual, filtered = bs.dual_extended_filter(model, nile), kalman.components("filtered")
    assert dual.loglike == pytest.approx(kalman.loglike, abs=1e-8)
    assert_allclose(dual.residuals(), kalman.residuals(), atol=1e-8)
    for j, path in enumerate([*dual.components().values(), *dual.paths().values()]):
        assert_allclose(path.to_frame(), filtered[f"custom_{j}"].to_frame(), atol=1e-8)


@pytest.mark.parametrize("start", [0.1, 0.5, 3])
def test_approaches_maximum_likelihood(start):
    parameters = {
        "pull": bs.Parameter(lower=-1, upper=1),
        "shock": bs.Sigma(start=start),
        "noise": bs.Sigma(start=start),
    }
    model, y = replace(SWING, filter="extended", parameters=parameters), swing_data(2000)
    dual, table = bs.dual_extended_filter(model, y), model.fit(y).summary()
    assert_allclose((dual.summary()["mean"] - table["mean"]) / table["sd"], 0, atol=2)
    assert_allclose(dual.summary()["sd"], table["sd"], rtol=0.25)
    assert model.fix(**dual.params).fit(y).converged


def test_forgetting_follows_a_change():
    halves = (
        SWING.fix(**SWING_PARAMS | {"nonlinear_pull": pull}).simulate(618, random_seed=1)
        for pull in (0.5, -0.5)
    )
    model = SWING.fix(nonlinear_shock=0.5, nonlinear_noise=0.6)
    y = np.concatenate(list(halves))
    steady, nimble = (bs.dual_extended_filter(model, y, forgetting=f) for f in (1, 0.99))
    assert_allclose(nimble.paths()["nonlinear_pull"].mean.iloc[[617, -1]], [0.5, -0.5], atol=0.25)
    assert nimble.loglike > steady.loglike + 20


def test_appending_and_saving(tmp_path):
    parameters = {"pull": bs.Parameter(lower=0, upper=1), "shock": bs.Sigma(scale=1), "noise": 0.6}
    model, y = replace(SWING, parameters=parameters), swing_data()
    first, whole = (bs.dual_extended_filter(model, data, forgetting=0.98) for data in (y[:40], y))
    first.append(y[40:55]).append(y[55:]).save(tmp_path / "dual.nc")
    for later in (first.append(y[40:]), bs.load(tmp_path / "dual.nc", model=model)):
        pd.testing.assert_frame_equal(later.summary(), whole.summary(), check_exact=True)
        assert later.params == whole.params
    assert len(first.residuals()) == 40
    assert "nonlinear_shock" in repr(whole)
    assert len(whole.plot_paths().axes) == 3
    plt.close("all")


def test_refusals():
    y = swing_data()
    for model, options, text in [
        (SWING, {"forgetting": 0}, "forgetting"),
        (SWING.fix(**SWING_PARAMS), {}, "no parameter"),
        (bs.GARCH(), {}, "or a Nonlinear"),
        (latent(observation_log_density=lambda y: -(y**2)), {}, "observation_covariance"),
        (replace(SWING, observation=lambda state: state**0.5), {}, "fails at 200"),
    ]:
        with pytest.raises(bs.ModelError, match=text):
            bs.dual_extended_filter(model, y, **options)
