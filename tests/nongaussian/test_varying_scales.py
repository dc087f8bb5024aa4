import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from bayes_ss.system.domains import SCALE
from tests.components.catalogue import SEVERAL, SINGLE, Combination, N
from tests.convergence import converged
from tests.families import conformance
from tests.nongaussian.grid import grid_filter
from tests.oracle import Oracle

OPTIONS = {"draws": 500, "tune": 300, "chains": 2, "random_seed": 1, "progressbar": False}


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, entry in (SINGLE | SEVERAL).items()
        if entry.component.domains.get("sigma") == SCALE
    ],
)
def test_given_its_factors_any_disturbance_is_the_dense_model(name):
    case, z = Combination((name,)), np.random.default_rng(0).normal(size=N)
    component, noise = case.model.components
    (stem,) = (key.removesuffix("sigma") for key in case.entries[0].params if key.endswith("sigma"))
    model = component._with_arguments({"sigma": bs.Volatile(volatility=0.3, persistence=0.8)})
    model += noise._with_arguments({"sigma": bs.HeavyTailed(nu=8)})
    h = [0.3 * z[0] / 0.6]
    for shock in z[1:]:
        h.append(0.8 * h[-1] + 0.3 * shock)
    matrices = {key: value.copy() for key, value in case.matrices.items()}
    matrices["Q"][: N - 1] *= np.exp(h[1:])[:, None, None]
    matrices["H"][:N] *= 0.75 * np.exp(z[::-1] / 2)[:, None, None]
    oracle = Oracle(case.oracle.y, matrices, case.entries[0].start, np.ones(matrices["X"].shape[2]))
    params = case.params | {f"{stem}shocks": z, "irregular_shocks": z[::-1].copy()}
    assert model.likelihood(case.y, case.X).value(params) == pytest.approx(
        oracle.loglike(), rel=1e-8
    )


def test_simulated_shocks_follow_their_laws():
    jumps = bs.LocalLevel(bs.HeavyTailed(2, nu=3)).simulate(5000, random_seed=0).diff().dropna()
    assert stats.kstest(jumps, stats.t(3, 0, 2 / stats.t.std(3)).cdf).pvalue > 0.01
    noise = bs.Irregular(bs.Volatile()).fix(
        irregular_sigma=2, irregular_volatility=0.6, irregular_persistence=0.8
    )
    logs = np.log(noise.simulate(20_000, random_seed=0) ** 2)
    assert logs.mean() == pytest.approx(np.log(4) - 1.27, abs=0.08)
    assert logs.autocorr() * logs.var() == pytest.approx(0.8, abs=0.15)


def test_mistakes_are_refused(nile):
    with pytest.raises(bs.ModelError, match="Use sample"):
        (bs.LocalLevel(bs.HeavyTailed()) + bs.Irregular()).fit(nile)
    with pytest.raises(bs.ModelError, match="only for the sigma"):
        bs.Cycle(damping=bs.Volatile())
    with pytest.raises(bs.ModelError, match="nu of HeavyTailed must be above 2"):
        bs.HeavyTailed(nu=2)
    with pytest.raises(bs.ModelError, match="at least 0"):
        bs.LocalLevel(bs.Volatile(-1))


@pytest.mark.pymc
def test_heavy_tailed_errors_give_the_exact_posterior():
    y = (bs.LocalLevel(0.3) + bs.StudentT(scale=0.5, nu=3)).simulate(30, random_seed=2)
    posterior = converged(
        (bs.LocalLevel(0.3) + bs.Irregular(bs.HeavyTailed(0.8))).sample, y, **OPTIONS
    )
    shares = (np.arange(30) + 0.5) / 30  # of 2 / nu
    nus = 1 / (1e-3 + 0.499 * shares)
    grids = [
        grid_filter(y, lambda s, nu=nu: stats.t(nu, s, 0.8 / stats.t.std(nu)), 0.3, size=200)
        for nu in nus
    ]
    weights = np.exp([grid.loglike for grid in grids]) * stats.beta.pdf(shares, 1.5, 2.5)
    weights /= weights.sum()
    assert (1 / posterior.idata.posterior["irregular_nu"]).mean() == pytest.approx(
        weights @ (1 / nus), abs=0.015
    )
    exact = grids[0]._replace(smoothed=np.tensordot(weights, [grid.smoothed for grid in grids], 1))
    (mean, sd), level = exact.moments("smoothed"), posterior.components()["level"]
    assert np.abs((level.mean - mean) / sd).max() < 0.2
    assert_allclose(level.sd, sd, rtol=0.15)

    draw, log_prior = (
        posterior.idata[group].isel(chain=1, draw=3) for group in ("posterior", "log_prior")
    )
    half = float(draw["irregular_nu"]) / 2
    factors = np.exp(draw["irregular_shocks"] / np.sqrt(half)).to_numpy()
    expected = stats.invgamma.logpdf(factors, half, scale=half) + np.log(factors / np.sqrt(half))
    assert float(log_prior["irregular_shocks"]) == pytest.approx(expected.sum(), rel=1e-7)


@pytest.mark.pymc
def test_a_level_can_jump(tmp_path):
    noise = np.random.default_rng(0).normal(size=50)
    y = pd.Series(noise + 12 * (np.arange(50) >= 25), pd.date_range("2000", periods=50, freq="YS"))
    model = bs.LocalLevel(bs.HeavyTailed(nu=2.1)) + bs.Irregular()
    posterior = converged(model.sample, y, **OPTIONS)
    parts = posterior.components()
    changes = parts["level"].mean.diff().abs()
    assert changes["2025"].item() > 10
    assert changes.drop(changes.idxmax()).max() < 0.7
    assert parts["level_sd"].mean.idxmax().year == 2025
    assert list(posterior.params) == ["level_sigma", "level_nu", "irregular_sigma"]
    conformance.assert_answers(posterior, y, tmp_path)
    assert posterior.append([12.0]).components()["level_sd"].mean.notna().sum() == 51
    assert posterior.posterior_predictive(10).draws.shape == (1, 10, 50)


@pytest.mark.pymc
def test_stock_and_watson_finds_a_calmer_period():
    model = bs.LocalLevel(bs.Volatile(volatility=0.2)) + bs.Irregular(bs.Volatile(volatility=0.4))
    y = np.random.default_rng(0).normal(size=80) * np.repeat([3, 0.5], 40)
    posterior = converged(model.sample, y, **OPTIONS)
    sd = posterior.components()["irregular_sd"].mean
    assert 2 < sd.iloc[:30].mean() < 4
    assert 0.3 < sd.iloc[-25:].mean() < 0.8
    assert posterior.forecast(1).sd.item() < 1.2


@pytest.mark.pymc
def test_the_pymc_model_has_student_t_factors():
    import pymc as pm

    y, z = np.array([0.3, -1.0, 4.0, 0.5]), np.array([0.1, -0.7, 2.0, 0.4])
    with pm.Model() as model:
        bs.Irregular(bs.HeavyTailed(1.0, nu=pm.Flat("nu"))).observe("y", y)
    found = model.compile_logp(mode="FAST_COMPILE")({"nu": 5.0, "irregular_shocks": z})
    factors = np.exp(z * np.sqrt(0.4))
    prior = stats.invgamma.logpdf(factors, 2.5, scale=2.5) + np.log(factors * np.sqrt(0.4))
    assert found == pytest.approx(
        (prior + stats.norm.logpdf(y, 0, np.sqrt(factors) / stats.t.std(5))).sum(), rel=1e-7
    )
