"""Against stored results of KFAS; see reference/README.md."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.models import AIRLINE, LEVEL, SEATBELTS

CASES = json.loads((Path(__file__).parent / "reference" / "kfas.json").read_text())["cases"]
MODELS = {
    "a_nile": LEVEL,
    "b_nile_missing": LEVEL,
    "c_airpassengers_dummy": AIRLINE,
    "d_airpassengers_trig": bs.LocalLinearTrend() + bs.TrigSeasonal(12) + bs.Irregular(),
    "e_seatbelts_regression": SEATBELTS,
    "f_seatbelts_bivariate": bs.LocalLevel(covariance="full") + bs.Irregular(covariance="full"),
}


def load(name):
    case = CASES[name]
    y = pd.DataFrame(np.array(case["y"], float), columns=case["model"].get("series"))
    return case, y, pd.DataFrame(case["regressors"]) if "regressors" in case else None


def our_names(variances):
    return {f"{name}_sigma": bs.Variance(value) for name, value in variances.items()}


def assert_coefficients(fit, expected, rtol):
    for name, values in expected.items():
        assert_allclose(
            fit.coefficients().loc[name, ["mean", "sd"]], [values["estimate"], values["se"]], rtol
        )


@pytest.mark.parametrize("name", MODELS)
def test_at_given_parameters(name):
    case, y, X = load(name)
    fit = MODELS[name].fix(**our_names(case["params"])).fit(y, X)
    assert fit.loglike == pytest.approx(case["loglik"], rel=1e-9)
    assert (
        fit.residuals().isna().to_numpy().sum()
        == y.isna().to_numpy().sum() + case["n_diffuse_states"]
    )

    rows, components = np.array(case["smoothed"]["t"]) - 1, fit.components()
    for key, expected in case["smoothed"].items():
        component, _, series = key.partition("_")
        if component in components:
            frame = components[component].to_frame().iloc[rows]
            frame = frame.xs(series, axis=1, level=1) if series else frame
            assert_allclose(frame["mean"], expected["mean"], rtol=1e-7)
            assert_allclose(frame["sd"] ** 2, expected["variance"], rtol=1e-7)
        else:
            assert key == "t" or key in case["coefficients"]
    assert_coefficients(fit, case.get("coefficients", {}), 1e-7)
    if "forecast" in case:
        forecast = fit.forecast(12)
        assert_allclose(forecast.mean, case["forecast"]["mean"], rtol=1e-8)
        assert_allclose(forecast.sd**2, case["forecast"]["variance"], rtol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_maximum(name):
    case, y, X = load(name)
    fit = MODELS[name].fit(y, X)
    assert fit.converged
    assert fit.loglike == pytest.approx(case["mle"]["loglik"], abs=1e-6)
    for component, variance in case["mle"]["params"].items():
        sigma = fit.params[f"{component}_sigma"]
        found = np.outer(sigma, sigma) * fit.params.get(f"{component}_correlation", 1)
        assert_allclose(found.squeeze(), variance, rtol=1e-3)
        assert (f"{component}_sigma" in fit.on_boundary) == (variance == 0)
    assert_coefficients(fit, case["mle"].get("coefficients", {}), 1e-4)


def test_shipped_data_are_those_of_r(nile, air, seatbelts):
    assert_allclose(nile, CASES["a_nile"]["y"])
    assert_allclose(np.log(air), CASES["c_airpassengers_dummy"]["y"])
    assert_allclose(np.log(seatbelts["drivers"]), CASES["e_seatbelts_regression"]["y"])
    assert seatbelts["law"].idxmax() == pd.Timestamp("1983-02-01")
