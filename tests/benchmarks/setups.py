"""The same data, models and priors for this package and for its peers."""

import gzip
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

# Scales of the half-normal priors.
PRIORS = {"level": 0.04, "slope": 0.004, "seasonal": 0.02, "irregular": 0.04}


def airline(missing=False):
    path = Path(__file__).parents[2] / "bayes_ss" / "datasets" / "air_passengers.csv"
    y = np.log(pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0].asfreq("MS"))
    if missing:
        y.iloc[np.random.default_rng(0).choice(len(y), len(y) // 10, replace=False)] = np.nan
    return y


def weekly():
    rng, n = np.random.default_rng(0), 520
    level = 5 + np.cumsum(0.02 * rng.normal(size=n) + np.cumsum(3e-4 * rng.normal(size=n)))
    pattern = 0.2 * rng.normal(size=52) + np.cumsum(0.01 * rng.normal(size=(10, 52)), axis=0)
    index = pd.date_range("2010-01-03", periods=n, freq="W")
    return pd.Series(level + pattern.ravel() + 0.03 * rng.normal(size=n), index, name="y")


def calendar_series(steps, freq, periods, missing=0.0):
    """A wandering level, waves of these periods that change slowly, and noise with memory."""
    rng = np.random.default_rng(0)
    y = 20 + np.cumsum(0.05 * rng.normal(size=steps))
    for period in periods:
        for harmonic in (1, 2, 3):
            angle = 2 * np.pi * harmonic * np.arange(steps) / period + rng.uniform(0, 6)
            y += (2 / harmonic + np.cumsum(0.01 * rng.normal(size=steps))) * np.cos(angle)
    y += np.convolve(rng.normal(size=steps + 2), [0.5, 0.25, 0.1], "valid")
    y[rng.choice(steps, int(missing * steps), replace=False)] = np.nan
    return pd.Series(y, pd.date_range("2008-01-01", periods=steps, freq=freq), name="y")


def daily():
    """Four years less 2% of the days. They are real if ``SERIES`` names a ``series.json.gz``."""
    if "SERIES" not in os.environ:
        return calendar_series(1461, "D", (7, 365.25), missing=0.02)
    with gzip.open(os.environ["SERIES"]) as file:
        record = next(r for r in json.load(file) if r["freq"] == "D" and len(r["y"]) >= 1461)
    y = np.array(record["y"][:1461], float)
    y[np.random.default_rng(0).choice(1461, 29, replace=False)] = np.nan
    return pd.Series(y, pd.date_range(record["start"], periods=1461), name="y")


# The harmonics of each period.
MONTHLY_WAVES = {12: 6}
DAILY_WAVES = {7: 3, 365.25: 6}


def damped_model(waves):
    """What ``default_model`` is like: a damped trend, trigonometric seasonals and an irregular."""
    import bayes_ss as bs

    seasonals = [bs.TrigSeasonal(period, count) for period, count in waves.items()]
    return bs.Model(bs.LocalLinearTrend(damping=None), *seasonals, bs.Irregular())


def our_model(period, priors=False):
    import bayes_ss as bs

    sigma = dict.fromkeys(PRIORS)
    if priors:
        import pymc as pm

        sigma = {name: pm.HalfNormal.dist(scale) for name, scale in PRIORS.items()}
    trend = bs.LocalLinearTrend(sigma["level"], sigma["slope"])
    return trend + bs.Seasonal(period, sigma["seasonal"]) + bs.Irregular(sigma["irregular"])


def our_pymc_model(y, period):
    import pymc as pm

    with pm.Model() as model:
        our_model(period, priors=True).observe("y", y)
    return model


def extras_model(y, period, filter_type):
    """pymc-extras has no diffuse start. A fixed wide one spares it 13 more parameters."""
    import pymc as pm
    import pytensor.tensor as pt
    from pymc_extras.statespace import structural

    parts = structural.LevelTrend(order=2, innovations_order=2, name="trend")
    parts += structural.TimeSeasonality(season_length=period, name="seasonal")
    parts += structural.MeasurementError(name="obs")
    system = parts.build(verbose=False, filter_type=filter_type)
    with pm.Model(coords=system.coords) as model:
        pm.Deterministic("P0", pt.eye(period + 1) * 100.0)
        pm.Deterministic("initial_trend", pt.zeros(2))
        pm.Deterministic("params_seasonal", pt.zeros(period - 1))
        pm.HalfNormal("sigma_trend", [PRIORS["level"], PRIORS["slope"]])
        pm.HalfNormal("sigma_seasonal", PRIORS["seasonal"])
        pm.HalfNormal("sigma_obs", PRIORS["irregular"])
        system.build_statespace_graph(y.to_frame())
    return model, system


def statsmodels_model(y, period):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    return UnobservedComponents(y, "lltrend", seasonal=period)


def factors():
    """Twenty series on three factors: the model, its parameters and data."""
    import bayes_ss as bs

    loadings, ar = (
        np.tril(np.random.default_rng(0).uniform(0.3, 1, (20, 3))),
        np.diag([0.8, 0.5, 0.3]),
    )
    params = {
        "factor_loadings": loadings,
        "factor_ar": ar[None],
        "irregular_sigma": np.full(20, 0.5),
    }
    model = bs.DynamicFactor(3, mean=False) + bs.Irregular()
    y = model.fix(**params).simulate(200, random_seed=0)
    return model, params, y


def nonlinear_volatility(count):
    """The model under a bootstrap filter of this many particles, and its parameters."""
    import pymc as pm
    import pytensor.tensor as pt

    import bayes_ss as bs

    model = bs.Nonlinear(
        lambda state, mu, rho: mu + rho * (state - mu),
        observation_law=lambda state: pm.Normal.dist(0, pt.exp(state / 2)),
        state_covariance=lambda sigma: sigma**2,
        initial_mean=lambda mu: mu,
        initial_covariance=lambda rho, sigma: sigma**2 / (1 - rho**2),
        parameters={"mu": None, "rho": bs.Parameter(lower=-1, upper=1), "sigma": bs.Sigma()},
        particles=count,
    )
    values = {"mu": -1.0, "rho": 0.95, "sigma": 0.2}
    params = {f"nonlinear_{key}": value for key, value in values.items()}
    return model, params


def returns():
    import bayes_ss as bs

    y = 100 * np.log(bs.datasets.load("exchange_rates")["mark"]).diff().dropna().to_numpy()
    return y - y.mean()


def pooled_model(count):
    import pymc as pm

    import bayes_ss as bs

    rng = np.random.default_rng(0)
    walks = {key: rng.normal(size=rng.integers(60, 180)).cumsum() for key in range(count)}
    with pm.Model() as model:
        bs.observe_pooled(bs.LocalLevel() + bs.Seasonal(12) + bs.Irregular(), "y", walks)
    return model
