from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.components.catalogue import SINGLE, Combination
from tests.models import QUICK

VARIANCES = {"alpha": 3.841761e-13, "beta": 0.03556805}


@pytest.fixture
def capm():
    data = bs.datasets.load("capm")  # the source counts trading days, with no gap for a holiday
    return data["stock_excess"].to_numpy(), pd.DataFrame(
        {"alpha": 1.0, "beta": data["market_excess"].to_numpy()}
    )


def test_the_published_capm_table(capm):
    table = pd.read_csv(Path(__file__).parents[1] / "reference" / "capm_filtered.csv")
    initial = (0, {name: np.sqrt(1e7 + variance) for name, variance in VARIANCES.items()})
    model = bs.DynamicRegression(sigma=bs.Variance(VARIANCES), initial=initial)
    fit = (model + bs.Irregular(bs.Variance(0.0005202024))).fit(*capm)
    assert len(table) == 211
    assert_allclose(
        fit.components("predicted")["dynamic"].mean, table["forecast"], atol=1e-6, rtol=0
    )
    for kind in ("predicted", "filtered"):
        for name in VARIANCES:
            assert_allclose(
                fit.components(kind)[f"dynamic_{name}"].mean,
                table[f"{name}_{kind}"],
                atol=1e-6,
                rtol=0,
            )


def test_the_published_capm_variances(capm):
    fit = (bs.DynamicRegression() + bs.Irregular()).fit(*capm)
    assert fit.params["irregular_sigma"] ** 2 == pytest.approx(0.0005202024, rel=1e-4)
    assert_allclose(
        fit.params["dynamic_sigma"] ** 2, list(VARIANCES.values()), rtol=1e-4, atol=1e-12
    )
    assert fit.on_boundary == ["dynamic_sigma[alpha]"]


def test_a_reverting_coefficient_forecasts_its_mean():
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=1100)})
    truth = bs.DynamicRegression(sigma=0.3, damping=0.7) + bs.Irregular(0.2)
    y = truth.simulate(X.index[:1000], X, initial={"dynamic_x_mean": 2}, random_seed=1)
    fit = (bs.DynamicRegression(damping=None) + bs.Irregular()).fit(y, X)
    table = fit.summary()
    assert (np.abs(table["mean"] - [0.3, 0.7, 0.2, 2]) < 3.5 * table["sd"]).all()
    assert fit.forecast(100).components()["dynamic_x"].mean.iloc[-1] == pytest.approx(
        table.loc["dynamic_x_mean", "mean"]
    )


@pytest.mark.parametrize("name", SINGLE)
def test_time_varying_ar_is_a_regression_on_the_past(name):
    case = Combination((name,))
    base, y = case.model.fix(**case.params), case.y
    lags = pd.DataFrame({"lag1": y.shift(1), "lag2": y.shift(2)}).reindex(
        pd.date_range(y.index[0], periods=63, freq="MS")
    )
    lags.iloc[60] = y.iloc[[-1, -2]]
    fit = (base + bs.TimeVaryingAR(2, [0.01, 0.02])).fit(y, case.X)
    twin = base + bs.DynamicRegression(list(lags), [0.01, 0.02], name="ar")
    twin = twin.fit(y.where(lags.notna().all(axis=1)), pd.concat([case.X, lags], axis=1))
    assert fit.loglike == pytest.approx(twin.loglike)
    assert_allclose(fit.components()["ar_lag2"].to_frame(), twin.components()["ar_lag2"].to_frame())
    simulated, exact = fit.forecast(3).to_frame().iloc[0], twin.forecast(1).to_frame().iloc[0]
    assert_allclose(
        simulated[["mean", "sd"]], exact[["mean", "sd"]], atol=4 * exact["sd"] / 1000**0.5
    )


@pytest.mark.parametrize("missing", [0, 2])
def test_time_varying_ar_forecasts_feed_on_themselves(missing):
    coefficients = [0.5, 0.3]
    model = bs.TimeVaryingAR(2, 0, initial=(coefficients, 0)) + bs.Irregular(1)
    y = model.simulate(5000, random_seed=0)
    assert y.autocorr() == pytest.approx(0.5 / 0.7, abs=0.04)
    y.iloc[-4:] = 10.0
    y.iloc[len(y) - missing :] = np.nan
    simulated, exact = (
        model.fit(y).forecast(6),
        bs.ARIMA((2, 0, 0), ar=coefficients, sigma=1).fit(y).forecast(6),
    )
    assert_allclose(simulated.mean, exact.mean, atol=0.2)
    assert_allclose(simulated.sd, exact.sd, rtol=0.1)
    parts = simulated.components()
    assert_allclose(parts["ar"].draws + parts["irregular"].draws, simulated.draws)


@pytest.mark.pymc
def test_time_varying_ar_samples(nile):
    y = nile.mask(nile.index.year == 1900)
    model = bs.LocalLevel(0) + bs.TimeVaryingAR(1) + bs.Irregular()
    ours, theirs = model.sample(y, **QUICK).forecast(4), model.fit(y).forecast(4)
    assert_allclose(ours.median, theirs.median, atol=40)
