import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from tests.models import AIRLINE, LEVEL, SEATBELTS

Y = bs.datasets.load("air_passengers")
X = pd.DataFrame(np.random.default_rng(0).normal(size=(144, 2)), Y.index, ["a", "b"])
TREND = AIRLINE + bs.Regression()

BAD_DATA = {
    "every value is missing": (LEVEL, Y * np.nan, None),
    "'b' of y has no observations": (LEVEL, X.assign(b=np.nan), None),
    "y is constant": (AIRLINE, Y * 0 + 0.1, None),
    "y has no noise": (AIRLINE, 1e9 + 0.1 * np.arange(50), None),
    "infinite at 1949-03-01": (LEVEL, Y.replace(132, np.inf), None),
    "too short: it has 13": (AIRLINE, Y[:13], None),
    "too short for Seasonal": (AIRLINE, Y[:5], None),
    "too short: it has 2": (LEVEL, Y[:2], None),
    "y is empty": (LEVEL, [], None),
    "not a number at 1949-01-01: 'n/a'": (LEVEL, Y.astype(object).replace(112, "n/a"), None),
    "set_index": (LEVEL, Y.reset_index(), None),
    r"shape \(2, 3, 4\)": (LEVEL, np.ones((2, 3, 4)), None),
    "not a NoneType": (LEVEL, None, None),
    "component 'level' and the column 'one' are collinear": (SEATBELTS, Y, X.assign(one=1)),
    "column 'a', the column 'b' and the column 'c' are": (
        SEATBELTS,
        Y,
        X.assign(c=1e-8 * X.a - 3e-8 * X.b),
    ),
    "'slope' and the column 't' are collinear": (TREND, Y, X.assign(t=np.arange(144))),
    "'seasonal' and the column 'may' are collinear": (TREND, Y, X.assign(may=Y.index.month == 5)),
    "column 'late' is zero": (SEATBELTS, Y[:100], X.assign(late=np.arange(144) > 120)),
    "'seasonal_12' and the component 'seasonal_4'": (AIRLINE + bs.Seasonal(4), Y, None),
    "season is never observed": (AIRLINE, Y.where(Y.index.month != 8), None),
    "needs regressors": (SEATBELTS, Y, None),
    "No component uses the column 'a' and 'b'": (LEVEL, Y, X),
    "No component uses the column 'b'": (LEVEL + bs.Regression("a"), Y, X),
    "no column 'price'": (LEVEL + bs.Regression(["a", "b", "price"]), Y, X),
    "X has 100 rows but y has 144": (SEATBELTS, Y, X.to_numpy()[:100]),
    "several columns named 'a'": (SEATBELTS, Y, X.set_axis(["a", "a"], axis=1)),
    "No component describes the column 'b'": (bs.LocalLevel(series="a"), X, None),
}


@pytest.mark.parametrize("method", ["fit", "sample"])
@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data(message, method):
    model, y, regressors = BAD_DATA[message]
    with pytest.raises(bs.DataError, match=message):
        getattr(model, method)(y, regressors)


@pytest.mark.parametrize("data", [Y, X])
def test_data_are_not_taken_for_dates(data):
    for call in (LEVEL.fit(Y).forecast, bs.GARCH(1, 0.1, 0.8, mean=0).simulate):
        with pytest.raises(bs.DataError, match=r"Pass their \.index"):
            call(data)


def test_log_needs_positive_data():
    with pytest.raises(bs.DataError, match="zero or negative at 1949-11-01"):
        LEVEL.fit(Y - 104, transform="log")


BAD_MODELS = {
    "sigma of LocalLevel must be at least 0": lambda: bs.LocalLevel(-1),
    "must be finite": lambda: bs.Irregular(np.nan),
    "not 'big'": lambda: bs.Irregular("big"),
    "at least 0, not Variance": lambda: bs.Irregular(bs.Variance(-1)),
    "only for a sigma": lambda: bs.LocalLinearTrend(damping=bs.Variance(0.5)),
    "damping of LocalLinearTrend must be at least 0 and at most 1": lambda: bs.LocalLinearTrend(
        damping=1.1
    ),
    "use TrigSeasonal": lambda: bs.Seasonal(52.18),
    "at least 2, not 1": lambda: bs.Seasonal(1),
    "harmonics go up to 6": lambda: bs.TrigSeasonal(12, 7),
    "each once": lambda: bs.TrigSeasonal(12, [1, 1]),
    "takes names, not data": lambda: bs.Regression(X),
    "both called 'level'.*name=": lambda: bs.LocalLevel() + bs.LocalLinearTrend(),
    "both called 'seasonal_12'": lambda: bs.Seasonal(12) + bs.TrigSeasonal(12),
    "brackets": lambda: bs.LocalLevel() + bs.Irregular,
    "Did you mean 'level_sigma'": lambda: LEVEL.fix(levl_sigma=1),
    "needs one number": lambda: bs.LocalLevel([1, 2]).fit(Y),
    "needs the names 'a' and 'b'": lambda: bs.LocalLevel({"a": 1, "c": 2}).fit(X),
    "a correlation matrix": lambda: bs.LocalLevel(correlation=1.5).fit(X),
    "has no noise": lambda: (bs.LocalLevel(0) + bs.Seasonal(12, 0)).fit(Y),
    "both the observation noise": lambda: (LEVEL + bs.Irregular(name="more")).fit(Y),
    "initial must be": lambda: bs.LocalLevel(initial=3),
    "transform must be one of": lambda: LEVEL.fit(Y, transform="sqrt"),
    "method must be one of": lambda: LEVEL.fit(Y, method="newton"),
    "draws must be": lambda: LEVEL.sample(Y, draws=0),
    "random_seed must be": lambda: LEVEL.sample(Y, random_seed=-1),
    "steps must be": lambda: LEVEL.fit(Y).forecast(0),
    "kind must be": lambda: LEVEL.fit(Y).components("smooth"),
    "prob must": lambda: LEVEL.fit(Y).forecast(1).interval(95),
    "lacks 'irregular_sigma'": lambda: LEVEL.likelihood(Y).value({"level_sigma": 1}),
    "held fixed at 1": lambda: bs.LocalLevel(1).likelihood(Y).value({"level_sigma": 2}),
    "needs a value or a prior for 'level_sigma'": lambda: LEVEL.simulate(10),
    "GARCH takes omega, alpha and beta, not orders": lambda: bs.GARCH(1, 1),
    "ACD takes omega": lambda: bs.ACD(2, 1),
    "GARCHIrregular takes omega": lambda: bs.GARCHIrregular(1, 1),
    "is a sigma, not a component": lambda: bs.LocalLevel() + bs.HeavyTailed(),
    "initial must be a dict": lambda: bs.LocalLevel(1).simulate(5, initial=3),
    "series must be a list": lambda: bs.LocalLevel(1).simulate(5, series=2),
    "an end date such as": lambda: LEVEL.fit(Y).forecast("soon"),
    "ax must be Matplotlib Axes": lambda: LEVEL.fit(Y).forecast(1).plot(0.9),
    "needs data. Ask a fit": TREND.reduced_form,
    "needs constant sigmas": bs.LocalLevel(bs.Volatile(1, 1)).steady_state,
    r"default_model, not this Series\.$": lambda: bs.backtest(Y, LEVEL, steps=1),
    "Pass bs.LocalLevel.., with": lambda: bs.backtest(bs.LocalLevel, Y, steps=1),
    "must return one, not this Fit": lambda: bs.backtest(LEVEL.fit, Y, steps=1),
    "fit, which takes no 'draws'": lambda: bs.backtest(LEVEL, Y, steps=1, draws=9),
    "Did you mean 'chains'": lambda: bs.causal_impact(Y, intervention="1960", chain=2),
    "model must be a model, such as": lambda: bs.sample_pooled(X, LEVEL),
}


@pytest.mark.parametrize("message", BAD_MODELS)
def test_bad_models_and_arguments(message):
    with pytest.raises(bs.ModelError, match=message):
        BAD_MODELS[message]()


def test_errors_come_before_any_compiling_and_fit_needs_no_pymc():
    script = """
import sys, numba.core.event, bayes_ss as bs
model, y = bs.LocalLevel() + bs.Regression() + bs.Irregular(), bs.datasets.load("nile")
with numba.core.event.install_recorder("numba:compiler_lock") as recorder:
    try:
        model.sample(y, y * 0 + 1)
        sys.exit("no error")
    except bs.DataError:
        assert not recorder.buffer
fit = model.fit(y, y.index.year > 1898)
fit.summary(), fit.components()["level"].interval()
assert not {"pymc", "pytensor", "arviz", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bs.VAR(mean=0),
        lambda: bs.DynamicFactor(mean="no"),
        lambda: bs.CommonTrend(drift=0.1),
        lambda: bs.hp_filter(Y, 1600, "two"),
    ],
)
def test_a_switch_takes_no_value(call):
    with pytest.raises(bs.ModelError, match="must be True or False"):
        call()


def test_a_sigma_takes_no_bounds_that_it_would_ignore():
    with pytest.raises(TypeError, match="upper"):
        bs.Sigma(upper=1)
