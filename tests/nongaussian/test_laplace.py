import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayes_ss as bs
from tests.components.catalogue import SEVERAL, SINGLE, Combination, N
from tests.families import conformance
from tests.nongaussian.grid import LAWS, data_for
from tests.oracle import join

KFAS = json.loads((Path(__file__).parents[1] / "reference" / "kfas.json").read_text())
VANS = KFAS.get("cases", KFAS)["g_vankilled_poisson"]
MODEL = bs.LocalLevel() + bs.Seasonal(12, 0) + bs.Regression() + bs.Poisson()
FIXED = MODEL.fix(level_sigma=bs.Variance(VANS["params"]["level"]))


@pytest.fixture
def vans(seatbelts):
    return seatbelts["VanKilled"], seatbelts[["law"]]


def test_the_laplace_likelihood_and_mode_of_kfas(vans):
    fit = FIXED.fit(*vans)
    assert fit.loglike == pytest.approx(VANS["loglik_laplace"], abs=1e-6)
    parts, rows = fit.components(), np.array(VANS["smoothed"]["t"]) - 1
    signal = sum(parts[name].mean for name in ("level", "seasonal", "regression"))
    assert_allclose(signal, VANS["signal_mode"], atol=1e-6)
    for name in ("level", "seasonal"):
        assert_allclose(parts[name].mean.iloc[rows], VANS["smoothed"][name]["mean"], atol=1e-6)
        assert_allclose(parts[name].sd.iloc[rows] ** 2, VANS["smoothed"][name]["variance"], 1e-6)
    assert_allclose(fit.coefficients().iloc[0, :2], [*VANS["coefficients"]["law"].values()], 1e-6)


def test_the_importance_sampler_of_kfas(vans):
    fit, theirs = (
        FIXED.fit(*vans, importance_draws=40_000, random_seed=1),
        VANS["smoothed_importance"],
    )
    one_run = VANS["loglik_importance"]["sd_of_one_run"]
    assert fit.loglike == pytest.approx(VANS["loglik_importance"]["mean"], abs=5 * one_run)
    assert fit.effective_draws > 30_000
    assert fit.pareto_k < 0.5
    for name in ("level", "seasonal"):
        part = fit.components()[name].to_frame().iloc[np.array(theirs["t"]) - 1]
        for key, ours in (("mean", part["mean"]), ("variance", part["sd"] ** 2)):
            # Their errors are for ten times as many paths.
            error = np.sqrt(1 + 10) * np.array(theirs["mc_se"][name][key])
            assert (np.abs(ours - theirs["estimate"][name][key]) < 3 * error).all()
    law, error = (
        theirs["estimate"]["law"]["mean"][0],
        np.sqrt(11) * theirs["mc_se"]["law"]["mean"][0],
    )
    assert fit.coefficients().loc["law", "mean"] == pytest.approx(law, abs=3 * error)


def test_the_maximum_of_kfas(vans):
    fit, best = MODEL.fit(*vans), VANS["mle"]
    assert fit.converged
    assert fit.loglike == pytest.approx(best["loglik"], abs=1e-6)
    assert fit.params["level_sigma"] ** 2 == pytest.approx(best["params"]["level"], rel=1e-3)
    simulated = MODEL.fit(*vans, importance_draws=4000, random_seed=1)
    assert simulated.converged
    assert simulated.loglike == pytest.approx(best["loglik_importance"]["mean"], abs=0.01)
    assert simulated.params == MODEL.fit(*vans, importance_draws=4000, random_seed=1).params
    assert simulated.params["level_sigma"] == pytest.approx(fit.params["level_sigma"], rel=0.01)


@pytest.mark.parametrize("name", [*SINGLE, *SEVERAL])
def test_every_component_against_a_dense_laplace_approximation(name):
    case = Combination((name,))
    model = case.entries[0].component + bs.Poisson()
    params = {key: value for key, value in case.params.items() if "irregular" not in key}
    y = np.round(np.exp(1.5 + np.tanh((case.y - case.y.mean()) / case.y.std())))
    seen = y.notna().to_numpy().ravel()
    counts, signal = y.to_numpy().ravel()[seen], join(case.oracle.signals[:N])
    strengths, directions = np.linalg.eigh(case.oracle.covariance)
    root = signal.noise @ (directions * np.sqrt(np.maximum(strengths, 0)))
    left, sizes, _ = np.linalg.svd(root[seen], full_matrices=False)
    A, flat = np.hstack([signal.flat[seen], left * sizes]), signal.flat.shape[1]
    prior, offset = np.diag(np.arange(A.shape[1]) >= flat), signal.mean[seen]
    x = np.linalg.solve(A.T @ A + prior, A.T @ (np.log(counts) - offset))
    for _ in range(30):
        mean = np.exp(offset + A @ x)
        x += np.linalg.solve(hessian := A.T * mean @ A + prior, A.T @ (counts - mean) - prior @ x)
    expected = stats.poisson.logpmf(counts, mean).sum() - x @ prior @ x / 2
    expected += (flat * np.log(2 * np.pi) - np.linalg.slogdet(hessian)[1]) / 2
    assert model.likelihood(y, case.X).value(params) == pytest.approx(expected, abs=1e-6)
    held = model.fix(**{key: params.pop(key) for key in list(params) if "correlation" in key})
    conformance.assert_gradient(held, y, params, case.X)


@pytest.mark.parametrize("name", LAWS)
def test_the_gradient_of_each_law(name):
    law, params, _ = LAWS[name]
    y = data_for(name)
    X = y.to_frame("x").assign(x=np.cos(np.arange(len(y))))
    model = bs.LocalLevel() + bs.ARIMA((1, 0, 1)) + bs.Regression(prior="normal") + law
    states = {"level_sigma": 0.1, "arima_sigma": 0.15, "regression_scale": 0.3}
    conformance.assert_gradient(model, y, params | states | {"arima_ar": 0.6, "arima_ma": 0.3}, X)


def test_the_gradient_for_intercepts_and_a_known_start():
    own = bs.LinearGaussian(
        lambda z: [z, 0.5],
        lambda a: [[a, 0.2], [0, 0.7]],
        np.diag([0.04, 0.02]),
        state_intercept=lambda c: [c, -c],
        observation_intercept=lambda d: d,
        initial_mean=lambda m: [m, 0],
        initial_covariance=lambda p: [[p, 0.1], [0.1, 1]],
        parameters=dict.fromkeys("zacdmp"),
    )
    params = {
        f"custom_{key}": v for key, v in zip("zacdmp", (0.8, 0.9, 0.05, 0.3, 0.4, 0.6), strict=True)
    }
    conformance.assert_gradient(own + bs.Poisson(), data_for("poisson"), params)


def test_the_mode_under_a_law_that_is_not_log_concave():
    y = data_for("student_t").dropna().reset_index(drop=True)
    y[[0, 20, 21, 40]] += [30, -8, -9, 1e4]
    level = (bs.LocalLevel(0.25) + bs.StudentT(scale=0.7, nu=4)).fit(y).components()["level"].mean

    def loss(x):
        return np.sum(np.diff(x) ** 2) / (2 * 0.25**2) - stats.t.logpdf(y, 4, x, 0.7).sum()

    best = optimize.minimize(loss, np.full(len(y), y.median()), method="L-BFGS-B", tol=1e-13)
    assert loss(level) <= best.fun + 1e-9
    assert_allclose(level, best.x, atol=1e-3)


def test_heavy_tails_reduce_to_the_normal(nile):
    normal = (bs.LocalLevel(38) + bs.Irregular(123)).fit(nile)
    for law in (bs.StudentT(123, 1e9), bs.NormalMixture(123, 0.1, 1)):
        fit = (bs.LocalLevel(38) + law).fit(nile)
        assert fit.loglike == pytest.approx(normal.loglike, abs=1e-6)
        assert_allclose(fit.residuals(), normal.residuals(), atol=1e-5)
        assert_allclose(
            fit.forecast(3).to_frame().iloc[:, :2], normal.forecast(3).to_frame().iloc[:, :2], 1e-6
        )
        for kind in ("smoothed", "filtered", "predicted"):
            assert_allclose(
                fit.components(kind)["level"].sd, normal.components(kind)["level"].sd, 1e-5
            )
