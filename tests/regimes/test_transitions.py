"""Transition probabilities that depend on regressors."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance
from tests.regimes import enumeration

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(7, 2)), columns=["lead", "rain"])
Y = pd.Series(RNG.normal(size=5))
COEFFICIENTS = RNG.normal(size=(6, 3))
MEANS, SIGMAS = np.array([-1.0, 0.2, 1.0]), np.array([0.5, 1.0, 1.5])


def matrices(coefficients):
    log_odds = np.zeros((len(X), 3, 3))
    log_odds[:, ~np.eye(3, dtype=bool)] = coefficients[:, 0] + X.to_numpy() @ coefficients[:, 1:].T
    return special.softmax(log_odds, axis=2)


@pytest.fixture(scope="module")
def filardo():
    """Industrial production, and the last month's change of the leading indicator."""
    table = pd.read_csv(files("statsmodels") / "tsa/regime_switching/tests/results/mar_filardo.csv")
    table.index = pd.date_range("1948-02", periods=len(table), freq="MS")
    return table.assign(lead=table["dmdlleading"].shift()).iloc[1:]


def test_filardos_estimates_and_probabilities(filardo):
    """Against the EViews results that statsmodels ships."""
    model = bs.MarkovAutoregression(4, transition_columns="lead")
    fit = model.fit(filardo["dlip"], filardo[["lead"]])
    assert fit.loglike == pytest.approx(-586.5718, abs=1e-4)
    assert_allclose(fit.params["regime_mean"], [-0.865888, 0.517298], atol=1e-3)
    expected = [[-1.6493936, 0.9945672], [-4.35941747, -1.7702123]]
    assert_allclose(fit.params["regime_transition_coefficients"], expected, atol=2e-3)
    later = filardo.iloc[4:]
    for kind in ("filtered", "smoothed"):
        assert_allclose(fit.regime_probabilities(kind)[1][4:], later[f"{kind}_0"], atol=1e-3)
    leaving = fit.transition_probabilities()[0, 1][4:]
    assert_allclose(1 / leaving, later["duration1"], rtol=1e-2)

    moved = model.fit(filardo["dlip"], 1e3 + 20 * filardo[["lead"]])
    assert moved.loglike == pytest.approx(fit.loglike, abs=1e-5)
    assert_allclose(moved.expected_durations()["mean"], fit.expected_durations()["mean"], 1e-2)


@pytest.mark.parametrize("missing", [[], [2]])
def test_an_autoregression_equals_the_sum_over_all_paths(missing):
    y = Y.mask(Y.index.isin(missing))
    model = bs.MarkovAutoregression(1, 3, switching=["mean", "sigma"], transition_columns=list(X))
    params = {"mean": MEANS, "ar": np.array([0.4]), "sigma": SIGMAS}
    params = {f"regime_{key}": value for key, value in params.items()}
    params["regime_transition_coefficients"] = COEFFICIENTS
    fit = model.fix(**params).fit(y, X)
    means = np.tile(MEANS[:, None], 6)
    density = enumeration.autoregression_density(
        np.append(y, np.nan), means, np.full((3, 1), 0.4), SIGMAS
    )
    exact = enumeration.enumerate_paths(matrices(COEFFICIENTS)[:6], 6, density)
    assert fit.loglike == pytest.approx(exact.loglike, rel=1e-9)
    tolerance = 0.03 if missing else 1e-12
    assert_allclose(fit.regime_probabilities(), exact.probabilities[:5], atol=tolerance)
    ahead = exact.probabilities[5]
    assert_allclose(fit.forecast_regimes(2), [ahead, ahead @ matrices(COEFFICIENTS)[6]], atol=1e-9)
    forecast = fit.forecast(2)
    assert_allclose(forecast.draws.mean(("chain", "draw")), forecast.mean, atol=0.15)
    conformance.assert_gradient(model, y, params, X)


def test_kims_filter_equals_the_sum_over_all_paths():
    inner = bs.LocalLevel() + bs.Irregular(1)
    model = bs.MarkovSwitching(inner, 3, "level_sigma", memory=5, transition_columns=list(X))
    params = {"level_sigma": SIGMAS, "regime_transition_coefficients": COEFFICIENTS}
    exact = enumeration.enumerate_paths(
        matrices(COEFFICIENTS)[:5],
        5,
        lambda path: enumeration.local_level(Y.to_numpy(), path, SIGMAS, np.ones(3))[0],
    )
    fit = model.fix(**params).fit(Y, X)
    assert fit.loglike == pytest.approx(exact.loglike, rel=1e-9)
    assert_allclose(fit.regime_probabilities(), exact.probabilities, atol=1e-9)
    assert np.isfinite(fit.components("predicted")["level"].mean[1:]).all()
    conformance.assert_gradient(model, Y, params, X)


def test_renumbering_the_regimes_keeps_the_chain():
    model = bs.HiddenMarkov(3, MEANS, SIGMAS, transition_columns=list(X))
    fit = model.fix(regime_transition_coefficients=COEFFICIENTS).fit(Y, X)
    order = np.array([2, 0, 1])
    moved = fit._problem.block.transitions.renumbered(COEFFICIENTS, order)
    assert_allclose(matrices(moved), matrices(COEFFICIENTS)[:, order][:, :, order])


@plumbing_only
@pytest.mark.slow
def test_conformance(filardo, tmp_path):
    y, lead = filardo["dlip"][:150], filardo[["lead"]][:153]
    model = bs.HiddenMarkov(switching="mean", transition_columns="lead")
    fit = model.fit(y, lead)
    conformance.assert_answers(fit, y, tmp_path)
    conformance.assert_appends(model, y, fit.params, lead)
    conformance.assert_no_look_ahead(model.fix(**fit.params), y, lead)
    posterior = model.sample(y, lead, **conformance.QUICK | {"draws": 40, "tune": 60})
    assert_allclose(posterior.forecast_regimes(3).sum(axis=1), 1)
    assert_allclose(posterior.transition_probabilities()[0].sum(axis=1), 1)


@pytest.mark.pymc
def test_observe():
    model = bs.HiddenMarkov(3, MEANS, SIGMAS, transition_columns=list(X))
    conformance.assert_observes(model, Y, {"regime_transition_coefficients": COEFFICIENTS}, X)


@pytest.mark.parametrize(
    ("arguments", "regressors", "message"),
    [
        ({"transition": np.full((2, 2), 0.5)}, X, "in place of transition"),
        ({}, X.assign(rain=1.0), "collinear"),
        ({}, X.drop(2), "moves at each step"),
        ({}, None, "needs regressors"),
    ],
)
def test_bad_input(arguments, regressors, message):
    with pytest.raises((bs.ModelError, bs.DataError), match=message):
        bs.HiddenMarkov(transition_columns=list(X), **arguments).fit(Y.drop(2), regressors)
