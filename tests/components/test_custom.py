import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.kalman.random_systems import STARTS, random_case
from tests.models import LEVEL, QUICK

ARGUMENTS = {
    "Z": "design",
    "T": "transition",
    "Q": "state_covariance",
    "H": "observation_covariance",
    "d": "observation_intercept",
    "c": "state_intercept",
    "a1": "initial_mean",
    "P1": "initial_covariance",
}


@pytest.mark.parametrize("seed", [s for s in range(1, 20) if s % 5])
def test_any_system_matches_the_oracle(seed):
    case, arguments = random_case(seed), {}
    start = [STARTS[kind] for kind in case.start]
    for letter, argument in ARGUMENTS.items():
        matrix = (
            case.matrices[letter][..., 0] if letter in ("d", "c", "a1") else case.matrices[letter]
        )
        if "known" in start or not argument.startswith("initial"):
            arguments[argument] = matrix[0] if len(matrix) == 1 else bs.TimeVarying(matrix)
    case.flat = case.flat[:0]
    case.matrices |= {
        "X": case.matrices["X"][..., :0],
        "b": np.zeros((1, 0, 1)),
        "s": np.zeros((1, 0, 1)),
    }
    fit, oracle = bs.LinearGaussian(**arguments, start=start).fit(case.y), case.oracle()
    assert fit.loglike == pytest.approx(oracle.loglike(), rel=1e-8)
    assert fit.components()["custom_0"].mean[3] == pytest.approx(
        oracle.condition(oracle.states[3])[0][0]
    )


def filled_in(sigma):
    matrix = np.zeros((1, 1))
    matrix[0, 0] = sigma**2  # drops an imaginary part
    return matrix


@pytest.mark.parametrize(
    "function",
    [
        lambda sigma: [[sigma**2]],
        lambda sigma, xp: xp.exp(2 * xp.log(sigma + 1e-300)),
        lambda sigma: math.pow(sigma, 2),
        lambda sigma: abs(sigma) ** 2,
        filled_in,
    ],
)
def test_any_function_of_named_parameters_can_be_fitted(nile, function):
    fit = bs.LinearGaussian(
        1,
        1,
        function,
        lambda h: h,
        parameters={"sigma": bs.Sigma(), "h": bs.Parameter(lower=0, start=1e4)},
    ).fit(nile)
    expected = LEVEL.fit(nile)
    assert fit.loglike == pytest.approx(expected.loglike, abs=1e-8)
    assert_allclose(fit.summary().iloc[0, :2], expected.summary().iloc[0, :2], rtol=1e-3)
    assert_allclose(
        fit.components()["custom_error"].mean, expected.components()["irregular"].mean, atol=1e-2
    )


def test_an_estimated_start(nile):
    model = bs.LinearGaussian(1, 1, 1500, 15000, start="estimated", states="level")
    fit, diffuse = (
        model.fit(nile),
        bs.LinearGaussian(1, 1, 1500, 15000).fit(nile).components()["custom_0"],
    )
    assert_allclose(
        fit.summary().loc["custom_initial_state[level]", ["mean", "sd"]].astype(float),
        diffuse.to_frame().iloc[0, :2],
        rtol=1e-5,
    )
    assert model.fix(**fit.params).fit(nile).components()["custom_level"].sd.iloc[0] == 0


def test_a_time_axis_by_date_serves_forecasts(nile):
    x = pd.Series(np.linspace(1, 2, 103), pd.date_range("1871", periods=103, freq="YS"))
    fit = (bs.LinearGaussian(bs.TimeVarying(x[::-1]), 1, 900) + bs.Irregular()).fit(nile)
    assert_allclose(
        fit.forecast(3).to_frame(),
        (bs.DynamicRegression(sigma=30) + bs.Irregular()).fit(nile, x).forecast(3).to_frame(),
    )
    with pytest.raises(
        bs.DataError, match="design varies over time but has no value for 1974-01-01"
    ):
        fit.forecast(4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": np.ones((100, 1, 2))}, "wrap it in bs.TimeVarying"),
        ({"design": [1, 0, 0]}, r"design has shape \(3,\), but must be 1 x 2"),
        ({"state_covariance": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"state_covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"start": "stationary"}, "unit circle"),
        ({"start": ["stationary", "diffuse"]}, "depends on one that does not"),
        ({"start": ["diffuse"]}, "one entry for each"),
        ({"start": "known"}, "need initial_mean"),
        ({"design": lambda z: [1, z]}, "takes 'z', which is not in parameters"),
        ({"parameters": {"z": None}}, "No matrix is a function of the parameter 'z'"),
    ],
)
def test_mistakes(nile, arguments, message):
    base = {"design": [1, 0], "transition": [[1, 1], [0, 1]], "state_covariance": np.eye(2)}
    with pytest.raises(bs.ModelError, match=message):
        bs.LinearGaussian(**base | arguments).fit(nile)


def test_a_function_that_leaves_the_covariances_gives_minus_infinity(nile):
    model = bs.LinearGaussian(
        [1, 0], [[1, 1], [0, 1]], lambda c: [[1, c], [c, 1]], 1e4, parameters={"c": None}
    )
    assert np.isfinite(model.likelihood(nile).value({"custom_c": 0.9}))
    assert model.likelihood(nile).value({"custom_c": 1.1}) == -np.inf


@pytest.mark.pymc
def test_pytensor_expressions(nile):
    import pymc as pm

    late = np.arange(102) >= 28
    with pm.Model() as built:
        q, h = pm.HalfNormal("q", 50), pm.HalfNormal("h", 200, shape=2)
        bs.LinearGaussian(1, 1, [[q**2]], bs.TimeVarying(h[late.astype(int)] ** 2)).observe(
            "y", nile
        )
        posterior = bs.Posterior.from_pymc(pm.sample(**QUICK, nuts_sampler="nutpie"), "y")
    point = {"q_log__": np.log(40), "h_log__": np.log([150.0, 100])}
    expected = bs.LinearGaussian(1, 1, 1600, bs.TimeVarying(np.where(late, 100, 150) ** 2)).fit(
        nile
    )
    assert built.compile_logp(built["y"], mode="FAST_COMPILE")(point) == pytest.approx(
        expected.loglike
    )
    assert_allclose(posterior.forecast(2).mean, expected.forecast(2).mean, rtol=0.05)
    with pm.Model(), pytest.raises(bs.ModelError, match="does not work on PyTensor"):
        bs.LinearGaussian(1, 1, filled_in, parameters={"sigma": bs.Sigma()}).observe("y", nile)
