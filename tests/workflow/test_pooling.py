import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytensor.graph.traversal import ancestors

import bayes_ss as bs
from bayes_ss.bayes.containers import container
from tests.models import LEVEL

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("error:Numba will use object mode")]


def shops(count):
    rng, index = np.random.default_rng(0), pd.date_range("2015", periods=86, freq="MS")
    X, data, effects = (
        pd.DataFrame({"price": rng.normal(size=86)}, index),
        {},
        rng.normal(-2, 0.3, count),
    )
    for i, effect in enumerate(effects):
        n = 4 if i == 0 else rng.integers(20, 80)
        data[f"shop {i}"] = (
            50
            + 0.5 * rng.normal(size=n).cumsum()
            + effect * X["price"][80 - n : 80]
            + rng.normal(size=n)
        )
    data["shop 1"].iloc[3] = np.nan
    return data, X, effects


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_likelihood_is_the_sum_of_the_separate_ones(mode):
    data, X, _ = shops(4)

    def model(sigma, ar, mean):
        return (
            bs.LocalLevel(sigma)
            + bs.ARIMA(ar=ar, sigma=0.03)
            + bs.Regression(prior=bs.Hierarchical(mean, 0.01))
        )

    with pm.Model():
        inputs = [pm.Flat("sigma", shape=4), pm.Flat("ar"), pm.Flat("mean", shape=1)]
        each = bs.observe_pooled(model(*inputs), "y", data, X, transform="log")
    sigma = np.array([0.01, 0.02, 0.03, 0.04])
    values, *slopes = pytensor.function(
        inputs, [each, *pytensor.grad(each.sum(), inputs)], mode=mode
    )(sigma, 0.4, [-0.04])
    separate = [
        model(None, None, None)
        .likelihood(y, X, transform="log")
        .value_and_grad({"level_sigma": s, "arima_ar": 0.4, "regression_mean": -0.04})
        for y, s in zip(data.values(), sigma, strict=True)
    ]
    assert_allclose(values, [value for value, _ in separate], rtol=1e-12)
    own, *common = np.array(
        [np.concatenate([np.ravel(g) for g in gradient.values()]) for _, gradient in separate]
    ).T
    assert_allclose(
        np.concatenate([np.ravel(s) for s in slopes]), [*own, *np.sum(common, axis=1)], rtol=1e-9
    )


def test_the_graph_does_not_grow():
    sizes = []
    for count in (3, 30):
        with pm.Model() as model:
            bs.observe_pooled(LEVEL + bs.Regression(), "y", *shops(count)[:2])
        sizes.append(len(list(ancestors([model.logp()]))))
    assert sizes[0] == sizes[1]


def test_mistakes_name_the_series():
    data, X, _ = shops(3)
    with (
        pm.Model(),
        pytest.raises(bs.DataError, match=r"In the series 'shop 2'.*every value is missing"),
    ):
        bs.observe_pooled(LEVEL, "y", data | {"shop 2": data["shop 2"] * np.nan})
    with pm.Model(), pytest.raises(bs.DataError, match="no regressors for the series 'shop 1'"):
        bs.observe_pooled(LEVEL + bs.Regression(), "y", data, {"shop 0": X})


def test_the_log_likelihood_leaves_out_each_observation_of_each_series(tmp_path):
    data, _, _ = shops(3)
    sigmas = np.random.default_rng(0).uniform(0.4, 0.6, (2, 50, 3))
    with pm.Model():
        sigma = pm.HalfNormal("sigma", shape=3)
        bs.observe_pooled(bs.LocalLevel(sigma) + bs.Irregular(2), "sales", data)
        posterior = xr.Dataset({"sigma": (("chain", "draw", "shop"), sigmas)})
        pooled = bs.PooledPosterior.from_pymc(container({"posterior": posterior}), "sales")
    densities = pooled.idata.log_likelihood["sales"]
    assert densities.shape == (2, 50, sum(y.count() for y in data.values()))
    assert_allclose(pooled.idata.observed_data["sales"], pd.concat(data).dropna())

    y = data["shop 1"]
    date = y.index[5]
    fixed = bs.LocalLevel(sigmas[1, 7, 1]) + bs.Irregular(2)
    expected = fixed.likelihood(y).value() - fixed.likelihood(y.mask(y.index == date)).value()
    found = densities.sel(observation=f"shop 1, {date:%Y-%m-%d}")[1, 7]
    assert found == pytest.approx(expected)
    assert az.loo(pooled.idata, pointwise=True).pareto_k.size == densities.shape[2]

    pooled.save(tmp_path / "pooled.nc")
    assert_allclose(bs.load(tmp_path / "pooled.nc").idata.log_likelihood["sales"], densities)


@pytest.mark.filterwarnings("error::bayes_ss.errors.ModelWarning")
def test_a_forecast_warns_only_of_effects_that_no_series_showed():
    data, X, _ = shops(3)
    dates = X.index
    X = pd.DataFrame({"sale": dates.isin(dates[[70, 81]]), "strike": dates == dates[83]}, dates)
    with pm.Model():
        regression = bs.Regression(prior=bs.Hierarchical(pm.Normal("mean", shape=2), 0.1))
        bs.observe_pooled(bs.LocalLevel(0.5) + regression + bs.Irregular(1), "y", data, X)
        posterior = xr.Dataset({"mean": (("chain", "draw", "column"), np.zeros((1, 5, 2)))})
        pooled = bs.PooledPosterior.from_pymc(container({"posterior": posterior}), "y")
    newest = pooled["shop 0"]  # it opened after the first sale
    newest.forecast(2)
    with pytest.warns(bs.ModelWarning, match="effect of 'strike', so"):
        newest.forecast(4)
