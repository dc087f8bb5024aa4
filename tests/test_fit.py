"""Maximum likelihood and the results that it gives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess3

import bayes_ss as bs
from tests.models import AIRLINE, LEVEL, SEATBELTS


@pytest.mark.parametrize(
    "model",
    [LEVEL, AIRLINE, bs.LocalLinearTrend(0, damping=None) + bs.Seasonal(12) + bs.Irregular()],
    ids=repr,
)
def test_standard_errors_match_a_numerical_hessian(seatbelts, model):
    y = np.log(seatbelts["front"])
    fit, likelihood = model.fit(y), model.likelihood(y)
    table = fit.summary().query("not fixed and not on_boundary")
    estimates = table["mean"].to_numpy()

    def value(factors):
        return likelihood.value(
            fit.params | dict(zip(table.index, estimates * factors, strict=True))
        )

    hessian = approx_hess3(np.ones(len(table)), value, 1e-3)
    assert_allclose(table["sd"], estimates * np.sqrt(np.linalg.inv(-hessian).diagonal()), rtol=1e-3)


def test_a_variance_ends_at_exactly_zero(air):
    fit = AIRLINE.fit(air, transform="log")
    assert fit.params["slope_sigma"] == 0
    assert fit.on_boundary == ["slope_sigma"]
    assert fit.summary().loc["slope_sigma", "on_boundary"]
    assert np.isnan(fit.summary().loc["slope_sigma", "sd"])


@pytest.mark.parametrize("seed", range(10))
def test_no_start_finds_a_better_optimum(seed):
    rng = np.random.default_rng(seed)
    model = bs.LocalLinearTrend() + bs.Irregular()
    # A wave that the model lacks makes rival peaks: it can go to the level, slope or irregular.
    y = 3 * np.sin(np.arange(60) / rng.uniform(1, 3)) + rng.normal(size=60) * rng.uniform(0.1, 2)
    likelihood = model.likelihood(y)

    def loss(logs):
        value, gradient = likelihood.value_and_grad(
            dict(zip(likelihood.names, np.exp(logs), strict=True))
        )
        return -value, -np.exp(logs) * list(gradient.values())

    best = max(
        -optimize.minimize(loss, rng.uniform(-5, 1, 3), jac=True, method="L-BFGS-B").fun
        for _ in range(12)
    )
    assert model.fit(y).loglike >= best - 1e-6


@pytest.mark.parametrize("kind", ["smoothed", "filtered", "predicted"])
def test_components_and_residuals_match_statsmodels(air, kind):
    y = np.log(air).mask(np.isin(np.arange(144), [40, 41, 90]))
    variances = {"irregular": 2e-4, "level": 7e-4, "slope": 1e-6, "seasonal": 6e-5}
    fit = AIRLINE.fix(**{f"{k}_sigma": bs.Variance(v) for k, v in variances.items()}).fit(y)
    peer = sm.tsa.UnobservedComponents(y, "lltrend", seasonal=12, use_exact_diffuse=True).smooth(
        list(variances.values())
    )
    first = 0 if kind == "smoothed" else 13
    for i, name in enumerate(["level", "slope", "seasonal"]):
        estimate = fit.components(kind)[name]
        assert_allclose(
            estimate.mean[first:], getattr(peer, f"{kind}_state")[i, first:144], atol=1e-9
        )
        assert_allclose(
            estimate.sd[first:] ** 2, getattr(peer, f"{kind}_state_cov")[i, i, first:144], rtol=1e-7
        )
        assert estimate.mean.isna().sum() == {"smoothed": 0, "filtered": 12, "predicted": 13}[kind]
    expected = pd.Series(peer.standardized_forecasts_error[0], y.index).where(y.notna())
    assert_allclose(fit.residuals()[13:], expected[13:], atol=1e-8)
    irregular = fit.components()["irregular"]
    assert_allclose(irregular.mean, peer.smoothed_measurement_disturbance[0], atol=1e-9)
    assert_allclose(irregular.sd**2, peer.smoothed_measurement_disturbance_cov[0, 0], rtol=1e-7)


@pytest.mark.parametrize("flip", [False, True])
def test_a_late_step_dummy_costs_one_residual(seatbelts, flip):
    X = seatbelts[["PetrolPrice"]].assign(law=1 - seatbelts["law"] if flip else seatbelts["law"])
    residuals = SEATBELTS.fit(seatbelts["drivers"], X, transform="log").residuals()
    assert list(np.flatnonzero(residuals.isna())) == [*range(13), 169]
    assert (residuals**2).mean() == pytest.approx(1)


def test_log_forecasts_are_log_normal_in_the_datas_units(air):
    logs, forecast = (
        AIRLINE.fit(np.log(air)).forecast(24),
        AIRLINE.fit(air, transform="log").forecast(24),
    )
    law = stats.lognorm(logs.sd, scale=np.exp(logs.mean))
    assert_allclose(forecast.to_frame(0.8).T, [law.mean(), law.std(), *law.interval(0.8)])
    assert_allclose(forecast.median, law.median())
    assert_allclose(forecast.draws.mean(("chain", "draw")), law.mean(), rtol=0.02)
    assert_allclose(sum(forecast.components()[k].mean for k in ("level", "seasonal")), logs.mean)


def test_forecast_draws_are_joint_paths(nile):
    forecast = LEVEL.fix(level_sigma=40, irregular_sigma=20).fit(nile).forecast(30)
    changes = forecast.draws.diff("time").to_numpy()
    assert changes.var() == pytest.approx(40**2 + 2 * 20**2, rel=0.04)
    parts = forecast.components()
    assert_allclose(parts["level"].draws + parts["irregular"].draws, forecast.draws)


def test_components_sum_to_the_data(seatbelts):
    y = seatbelts["drivers"]
    parts = SEATBELTS.fit(y, seatbelts[["law"]]).components().values()
    assert_allclose(sum(part.mean for part in parts), y)
    assert_allclose(sum(part.draws for part in parts)[0, 7], y)


def test_a_long_series_stays_exact():
    n = 200_000
    y = np.random.default_rng(0).normal(size=n) + 1e-3 * np.arange(n)
    fit = (bs.LocalLinearTrend(0, 0) + bs.Irregular(1)).fit(y)
    slope = fit.components()["slope"]
    assert_allclose(slope.mean, np.polyfit(np.arange(n), y, 1)[0], rtol=1e-9)
    assert_allclose(slope.sd, np.sqrt(12 / (n**3 - n)), rtol=1e-9)


def test_plots_show_the_estimates(air):
    fit = AIRLINE.fit(air.to_period().rename("$ per $"), transform="log")
    forecast = fit.forecast(12)
    ax = forecast.plot()
    assert_allclose(ax.lines[1].get_ydata(), forecast.median)
    assert (
        ax.collections[-1].get_paths()[0].vertices[:, 1].max() == forecast.interval()["upper"].max()
    )
    figure = fit.plot_components()
    figure.canvas.draw()
    assert [a.get_ylabel() for a in figure.axes] == [
        r"log \$ per \$",
        "level",
        "slope",
        "seasonal",
        "irregular",
    ]


def test_several_series(seatbelts):
    y, X = seatbelts[["front", "rear"]], seatbelts[["law"]]
    fit = SEATBELTS.fit(y[:-2], X)
    alone = SEATBELTS.fit(y["rear"][:-2], X)
    assert_allclose(fit.coefficients().loc["rear"], alone.coefficients(), rtol=1e-4)
    assert_allclose(
        fit.forecast(2).interval()["upper"]["rear"],
        alone.forecast(2).interval()["upper"],
        rtol=1e-5,
    )
    assert fit.forecast(2).draws.dims == ("chain", "draw", "time", "series")
    assert {"level_sigma[front]", "law[rear]"} <= set(fit.summary().index)
    assert len(fit.forecast(2).plot()) == 2
    assert len(fit.plot_components().axes) == 5
