"""Models like the default one, beside their peers.

Neither pymc-extras nor statsmodels has a damped trend, so theirs is undamped, which is less work.
"""

import logging
import time

import pandas as pd

from tests.benchmarks import setups
from tests.benchmarks.rows import density_with_gradient
from tests.benchmarks.timing import best_times

HORIZON = 28


def extras_model(y, waves):
    import pymc as pm
    import pytensor.tensor as pt
    from pymc_extras.statespace import structural

    parts = structural.LevelTrend(order=2, innovations_order=2, name="trend")
    for number, (period, count) in enumerate(waves.items()):
        parts += structural.FrequencySeasonality(period, count, name=f"waves{number}")
    parts += structural.MeasurementError(name="obs")
    system = parts.build(verbose=False)
    scale = y.diff().std()
    with pm.Model(coords=system.coords) as model:
        for name, facts in system.param_info.items():
            if name.startswith("sigma"):
                pm.HalfNormal(name, scale, shape=facts["shape"])
            else:
                start = 100 * y.var() * pt.eye(system.k_states)
                pm.Deterministic(name, start if name == "P0" else pt.zeros(facts["shape"]))
        system.build_statespace_graph(y.to_frame())
    return model


def density(y, waves):
    import pymc as pm

    with pm.Model() as model:
        setups.damped_model(waves).observe("y", y)
    functions = map(density_with_gradient, [model, extras_model(y, waves)])
    return *best_times(*functions), "pymc-extras"


def maximum_likelihood(y, waves):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    seasonals = [{"period": period, "harmonics": count} for period, count in waves.items()]

    def theirs():
        model = UnobservedComponents(y, "lltrend", freq_seasonal=seasonals)
        return model.fit(disp=False, cov_type="none")

    return *best_times(lambda: setups.damped_model(waves).fit(y), theirs), "statsmodels"


def prophet_forecast(y, **options):
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    model = Prophet(daily_seasonality=False, **options)
    quiet = {"show_progress": False} if options else {}
    model.fit(pd.DataFrame({"ds": y.index, "y": y.to_numpy()}), **quiet)
    return model.predict(model.make_future_dataframe(HORIZON, include_history=False))


def prophet_map():
    y = setups.daily()

    def ours():
        return setups.damped_model(setups.DAILY_WAVES).fit(y).forecast(HORIZON).to_frame()

    return *best_times(ours, lambda: prophet_forecast(y)), "Prophet, MAP"


def prophet_mcmc():
    """Prophet takes the 300 iterations of its manual: 600 draws to our 4,000."""
    y = setups.daily()

    def ours():
        model = setups.damped_model(setups.DAILY_WAVES)
        return model.sample(y, method="importance", progressbar=False).forecast(HORIZON).to_frame()

    began = time.perf_counter()
    prophet_forecast(y, mcmc_samples=300)
    theirs = time.perf_counter() - began
    return *best_times(ours), theirs, "Prophet, MCMC"


ROWS = {
    "damped-density": (
        "PyMC log density with gradient, damped airline",
        10,
        lambda: density(setups.airline(), setups.MONTHLY_WAVES),
    ),
    "daily-density": ("the same, daily", 10, lambda: density(setups.daily(), setups.DAILY_WAVES)),
    "damped-mle": (
        "maximum likelihood, damped airline",
        10,
        lambda: maximum_likelihood(setups.airline(), setups.MONTHLY_WAVES),
    ),
    "daily-mle": (
        "the same, daily",
        10,
        lambda: maximum_likelihood(setups.daily(), setups.DAILY_WAVES),
    ),
    "prophet-map": ("daily fit and forecast", 1, prophet_map),
    "prophet-mcmc": ("daily posterior and forecast", 10, prophet_mcmc),
}
