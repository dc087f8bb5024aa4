import pickle
import warnings

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.bayes.convergence import warn_if_unconverged
from tests.bayes.quadrature import assert_matches_quadrature
from tests.convergence import converged
from tests.models import LEVEL, QUICK, SEATBELTS

pytestmark = pytest.mark.pymc


@pytest.fixture(scope="module")
def posterior():
    data = bs.datasets.load("seatbelts")
    return SEATBELTS.sample(
        data["drivers"][:-6], data[["law", "PetrolPrice"]], transform="log", **QUICK
    )


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_default_priors_match_quadrature(nile, sampler):
    posterior = LEVEL.sample(nile, **QUICK | {"draws": 1500}, nuts_sampler=sampler, cores=1)
    scale = np.sqrt((nile.diff() ** 2).mean())
    assert posterior.priors == dict.fromkeys(posterior.params, f"HalfNormal(sigma={scale:.3g})")
    assert_matches_quadrature(posterior, nile, scale, scale)


def test_a_second_series_compiles_nothing_and_gets_its_own_answer(nile, monkeypatch):
    first = LEVEL.sample(nile, **QUICK)
    monkeypatch.setattr(nutpie, "compile_pymc_model", None)
    other = nile[30:] / 2
    scale = np.sqrt((other.diff() ** 2).mean())
    assert_matches_quadrature(LEVEL.sample(other, **QUICK), other, scale, scale)
    again = LEVEL.sample(nile, **QUICK)
    assert again.params == first.params
    assert again.forecast(3).draws.equals(first.forecast(3).draws)


def test_another_prior_is_not_mistaken_for_a_compiled_one(nile):
    for lower in (10, 50):
        model = bs.LocalLevel(pm.Uniform.dist(lower, lower + 1)) + bs.Irregular(120)
        assert lower < model.sample(nile, **QUICK).params["level_sigma"] < lower + 1


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_arviz_takes_idata_as_it_is(posterior):
    table = az.summary(posterior.idata, round_to=8)
    assert_allclose(table["mean"].astype(float), posterior.summary()["mean"], atol=1e-7)
    assert table.index[-1] == "regression_coefficients[PetrolPrice]"
    assert az.plot_trace(posterior.idata, var_names=["level_sigma"]) is not None
    assert az.plot_pair(posterior.idata) is not None
    assert posterior.idata.observed_data["y"].sizes == {"time": 186}


def test_one_joint_path_per_draw(posterior, seatbelts):
    parts, forecast = posterior.components(), posterior.forecast(6)
    assert parts["level"].draws.shape == (2, 500, 186)
    assert_allclose(
        sum(part.draws for part in parts.values())[1, 9], np.log(seatbelts["drivers"][:-6])
    )
    assert_allclose(
        np.exp(sum(part.draws for part in forecast.components().values())), forecast.draws
    )
    beta = posterior.idata.posterior["regression_coefficients"].to_numpy()
    X = seatbelts[["law", "PetrolPrice"]].to_numpy()
    assert_allclose(parts["regression"].draws, beta @ X[:-6].T)
    assert_allclose(forecast.components()["regression"].draws, beta @ X[-6:].T)
    roughness = parts["level"].draws.diff("time").std("time")
    assert xr.corr(roughness, posterior.idata.posterior["level_sigma"]) > 0.9


def test_it_answers_as_a_fit_does(posterior, seatbelts):
    fit = SEATBELTS.fit(
        seatbelts["drivers"][:-6], seatbelts[["law", "PetrolPrice"]], transform="log"
    )
    assert list(posterior.summary().index) == list(fit.summary().index)
    found, expected = posterior.coefficients(), fit.coefficients()
    assert found.index.equals(expected.index)
    assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.25)
    assert_allclose(found["sd"], expected["sd"], rtol=0.25)
    # Uncertain sigmas widen the intervals, so these are held to the draws and not to the fit.
    draws = posterior.idata.posterior["regression_coefficients"]
    assert_allclose(found[["lower", "upper"]].T, draws.quantile([0.025, 0.975], ["chain", "draw"]))
    assert_allclose(posterior.residuals(), fit.residuals(), atol=0.3)
    ours, theirs = (
        posterior.components("filtered")["seasonal"],
        fit.components("filtered")["seasonal"],
    )
    assert_allclose(ours.mean[24:], theirs.mean[24:], atol=0.02)
    assert ours.mean.isna().equals(theirs.mean.isna())
    assert len(posterior.plot_components().axes) == 5
    assert pickle.loads(pickle.dumps(posterior)).forecast(2).mean.equals(posterior.forecast(2).mean)
    ahead = posterior.forecast(2)
    assert pickle.loads(pickle.dumps(ahead)).draws.equals(ahead.draws)


def test_nothing_to_sample(nile):
    model = LEVEL.fix(level_sigma=40, irregular_sigma=120)
    posterior = model.sample(nile, **QUICK)
    assert_allclose(posterior.forecast(2).sd, model.fit(nile).forecast(2).sd, rtol=0.1)
    assert posterior.summary()["fixed"].all()


def test_a_short_run_warns(nile):
    with pytest.warns(bs.ConvergenceWarning, match="effective sample size") as caught:
        LEVEL.sample(nile, **QUICK | {"draws": 20})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("diverged", "r_hat", "ess", "message"),
    [
        (3, 1.0, 900, "3 of 20 draws diverged"),
        (0, 1.05, 900, "R-hat is up to 1.050.*'a'"),
        (0, 1.0, 150, "as low as 150"),
        (0, 1.0, 900, None),
    ],
)
def test_each_warning(diverged, r_hat, ess, message):
    table = pd.DataFrame({"ess_bulk": 900, "ess_tail": ess, "r_hat": r_hat}, ["a"])
    statistics = xr.Dataset(
        {"diverging": (("chain", "draw"), np.arange(20).reshape(2, 10) < diverged)}
    )
    with (
        pytest.warns(bs.ConvergenceWarning, match=message)
        if message
        else warnings.catch_warnings(action="error")
    ):
        warn_if_unconverged(table, statistics)


def test_a_run_that_diverges_is_redone_with_smaller_steps(nile, monkeypatch):
    monkeypatch.setattr("bayes_ss.bayes.sampling._TARGETS", (0.02, 0.9))
    with pytest.warns(bs.ConvergenceWarning, match="diverged"):
        LEVEL.sample(nile, **QUICK, target_accept=0.02)
    statistics = converged(LEVEL.sample, nile, **QUICK).idata.sample_stats
    assert statistics.attrs["target_accept"] == 0.9
    assert not statistics["diverging"].any()
