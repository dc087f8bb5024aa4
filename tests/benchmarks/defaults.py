"""The defaults, and models like the default one, beside their peers.

Neither pymc-extras nor statsmodels has a damped trend, so theirs is undamped, which is less work.
"""

import logging
import time
from functools import cache, partial

import pandas as pd

import bayes_ss as bs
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


@cache
def prophet_mcmc_seconds():
    """It takes the 300 iterations of its manual: 600 draws to our 4,000."""
    began = time.perf_counter()
    prophet_forecast(setups.daily(), mcmc_samples=300)
    return time.perf_counter() - began


def default_forecast(y, method=None):
    """From the series to the table, with the choice of the model."""
    model = bs.default_model(y)
    result = model.sample(y, method=method, progressbar=False) if method else model.fit(y)
    return result.forecast(HORIZON).to_frame()


def auto_forecast(y):
    return bs.Auto().fit(y).forecast(HORIZON).to_frame()


def beside_ets(forecast):
    from statsforecast.models import AutoETS

    y = bs.datasets.load("air_passengers").astype(float)

    def theirs():
        return AutoETS(season_length=12).forecast(y.to_numpy(), HORIZON, level=[95])

    return *best_times(lambda: forecast(y), theirs), "AutoETS"


def beside_prophet(forecast):
    y = setups.daily()
    return *best_times(lambda: forecast(y), lambda: prophet_forecast(y)), "Prophet, MAP"


def beside_prophet_mcmc(method):
    y = setups.daily()
    default_forecast(y[:60], method)  # loads the kernels
    began = time.perf_counter()
    default_forecast(y, method)
    return time.perf_counter() - began, prophet_mcmc_seconds(), "Prophet, MCMC"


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
    "monthly-auto": ("`Auto` and its forecast, airline", 0.2, lambda: beside_ets(auto_forecast)),
    "monthly-default": (
        "`default_model`, `fit` and forecast, airline",
        1,
        lambda: beside_ets(default_forecast),
    ),
    "monthly-nuts": (
        "the same with `sample`",
        0,
        lambda: beside_ets(partial(default_forecast, method="nuts")),
    ),
    "daily-auto": ("`Auto` and its forecast, daily", 0, lambda: beside_prophet(auto_forecast)),
    "prophet-map": (
        "`default_model`, `fit` and forecast, daily",
        1,
        lambda: beside_prophet(default_forecast),
    ),
    "prophet-nuts": ("the same with `sample`", 1, lambda: beside_prophet_mcmc("nuts")),
    "prophet-mcmc": (
        'the same with `method="importance"`',
        10,
        lambda: beside_prophet_mcmc("importance"),
    ),
}
