"""Our side of each benchmark, written so that the first release can run it too.

``python -m tests.benchmarks.jobs NAME`` prints the CPU seconds from the start of the process to
the end of the first call, and then the least for one call. A job that returns a number has its
time divided by that, which is how one asks for the time for each effective draw.
"""

import copy
import inspect
import json
import sys
import time
import warnings

import numpy as np
import psutil

import bayes_ss as bs
from tests.benchmarks import setups
from tests.benchmarks.rows import density_with_gradient

_LONG_CALL = 150  # seconds, in which compiling is lost, so that one call is enough
SAMPLING = {"chains": 2, "random_seed": 1, "progressbar": False}
SIGMAS = {f"{name}_sigma": scale / 2 for name, scale in setups.PRIORS.items()}


def density(y, period):
    return density_with_gradient(setups.our_pymc_model(y, period))


def fit(model, y, X=None):
    return lambda: model.fit(y, X)


def posterior(model, y, X=None, **options):
    def run():
        found = model.sample(y, X, **SAMPLING | options)
        return found.components(), found.forecast(12) if X is None else None

    return run


def effective_draw(waves, y, method):
    """Of the worst parameter, with a forecast. The first release has only NUTS."""
    model = setups.damped_model(waves)
    options = {"method": method} if "method" in inspect.signature(model.sample).parameters else {}

    def run():
        found = model.sample(y, random_seed=1, progressbar=False, **options)
        found.forecast(28).to_frame()
        return float(found.summary()["ess_bulk"].min())

    return run


def paths():
    model = setups.our_model(12).fix(**SIGMAS)
    y = setups.airline()
    return lambda: [part.draws for part in model.fit(y).components().values()]


def gradient(model, params, y):
    likelihood = model.likelihood(y)
    return lambda: likelihood.value_and_grad(params)


def long_gradient(has_gaps):
    model = setups.our_model(12)
    y = model.fix(**SIGMAS).simulate(100_000, random_seed=0)
    if has_gaps:
        y.iloc[5::11] = np.nan
    return gradient(model, SIGMAS, y)


def value(model, params, steps):
    likelihood = model.likelihood(model.fix(**params).simulate(steps, random_seed=0))
    return lambda: [likelihood.value(params)]


def unscented():
    from tests.nonlinear.cases import RADAR_PARAMS, radar

    return value(radar(scaling=(1, 2, 0)), RADAR_PARAMS, 500)


def bootstrap(particles):
    return value(*setups.nonlinear_volatility(particles), 200)


def vans():
    data = bs.datasets.load("seatbelts")
    model = bs.LocalLevel() + bs.Seasonal(12, 0) + bs.Regression() + bs.Poisson()
    return posterior(model, data["VanKilled"], data[["law"]], draws=500, tune=500)


def volatility():
    model = bs.ARIMA((1, 0, 0), mean=True) + bs.StochasticVolatility()
    return posterior(model, setups.returns()[:500], draws=300, tune=300)


def many():
    series = {key: setups.airline().iloc[key:] for key in range(40)}
    model = setups.our_model(12)
    return lambda: bs.fit_many(model, series, steps=24, workers=1, progressbar=False)


def many_by_default():
    series = {key: setups.airline().iloc[key:] for key in range(40)}
    return lambda: bs.fit_many(bs.default_model, series, steps=24, workers=1, progressbar=False)


def default_fit(y):
    return lambda: bs.default_model(y).fit(y)


def daily_model():
    """The first release's default for days."""
    seasonals = bs.Seasonal(7) + bs.TrigSeasonal(365.25, 6)
    return bs.LocalLinearTrend(damping=None) + seasonals + bs.Irregular()


def daily_fit(y):
    return lambda: daily_model().fit(y)


def hourly_fit():
    y = setups.calendar_series(8760, "h", (24, 168))
    model = setups.damped_model({24: 6, 168: 3})
    return lambda: model.fit(y)


def days(count, missing=0.0):
    return setups.calendar_series(count, "D", (7, 365.25), missing)


def report():
    from bayes_ss.report.pages import fit_report

    y = days(6000)
    result = daily_model().fit(y)
    outlook = result.forecast(28)
    return lambda: fit_report(copy.copy(result), outlook, "days.csv", [])


def volatile_capm():
    data = bs.datasets.load("capm")
    model = bs.DynamicRegression() + bs.Irregular(bs.Volatile())
    options = SAMPLING | {"draws": 300, "tune": 300}
    return lambda: model.sample(data["stock_excess"], data[["market_excess"]], **options)


def six_series():
    data = bs.datasets.load("us_macro")
    data[["gdp", "consumption", "invest", "cpi"]] = 100 * np.log(data.iloc[:, :4])
    return fit(bs.VAR(4), data.diff().dropna())


def pooled():
    return density_with_gradient(setups.pooled_model(100))


JOBS = {
    "mle": lambda: fit(setups.our_model(12), setups.airline()),
    "weekly-mle": lambda: fit(setups.our_model(52), setups.weekly()),
    "posterior": lambda: posterior(setups.our_model(12), setups.airline()),
    "airline-nuts": lambda: effective_draw(setups.MONTHLY_WAVES, setups.airline(), "nuts"),
    "airline-importance": lambda: effective_draw(
        setups.MONTHLY_WAVES, setups.airline(), "importance"
    ),
    "daily-nuts": lambda: effective_draw(setups.DAILY_WAVES, setups.daily(), "nuts"),
    "daily-importance": lambda: effective_draw(setups.DAILY_WAVES, setups.daily(), "importance"),
    "density": lambda: density(setups.airline(), 12),
    "missing": lambda: density(setups.airline(True), 12),
    "weekly": lambda: density(setups.weekly(), 52),
    "paths": paths,
    "factors": lambda: gradient(*setups.factors()),
    "long": lambda: long_gradient(False),
    "long-gaps": lambda: long_gradient(True),
    "pooled": pooled,
    "many": many,
    "many-default": many_by_default,
    "daily-mle": lambda: daily_fit(days(1461, missing=0.02)),
    "daily-default": lambda: default_fit(days(1461, missing=0.02)),
    "hourly-mle": hourly_fit,
    "long-mle": lambda: daily_fit(days(6000)),
    "long-default": lambda: default_fit(days(6000)),
    "long-report": report,
    "volatile": volatile_capm,
    "var": six_series,
    "vans": vans,
    "volatility": volatility,
    "garch": lambda: fit(bs.GARCH(), setups.returns()),
    "markov": lambda: fit(bs.MarkovAutoregression(4, 2), bs.datasets.load("us_gnp")),
    "unscented": unscented,
    "bootstrap": lambda: bootstrap(1000),
    "bootstrap-large": lambda: bootstrap(100_000),
}


def cpu_time():
    """Of this process and of its workers."""
    workers = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(worker.cpu_times()[:2]) for worker in workers)


def divisor_of(answer):
    return answer if isinstance(answer, float) else 1.0


def least_cpu_time(run, seconds=2.0):
    """Quick calls are timed in batches, which the clock can resolve."""
    least = np.inf
    count = 1
    end = cpu_time() + seconds
    while cpu_time() < end:
        began = cpu_time()
        answers = [run() for _ in range(count)]
        each = (cpu_time() - began) / count
        least = min(least, each / divisor_of(answers[0]))
        count = max(1, int(0.05 / each))
    return least


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = JOBS[sys.argv[1]]()
    began = cpu_time()
    answer = job()
    first = cpu_time()
    is_long = first - began > _LONG_CALL
    each = (first - began) / divisor_of(answer) if is_long else least_cpu_time(job)
    print(json.dumps([first, each]))
