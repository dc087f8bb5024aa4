"""A small PyMC model for each Op and each family."""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_ss as bs
from tests.models import LEVEL
from tests.nonlinear.cases import SWING

_RNG = np.random.default_rng(0)
DATES = pd.date_range("2020-01-01", periods=30, freq="MS")
TABLE = pd.DataFrame(10 + _RNG.normal(size=(30, 2)).cumsum(axis=0), DATES, ["north", "south"])
Y = TABLE["north"].mask(DATES[4] == DATES)
CHANGES = pd.Series(_RNG.normal(size=30), DATES)
COUNTS = pd.Series(_RNG.poisson(4, 30), DATES)


def counts_around(model):
    pm.Poisson("y", pm.math.exp(model.latent("log_rate", DATES)), observed=COUNTS, dims="time")


KINDS = {
    "level": lambda: LEVEL.observe("y", Y),
    "cycle": lambda: (LEVEL + bs.Cycle()).observe("y", Y, transform="log"),
    "several": lambda: bs.VAR().observe("y", TABLE),
    "heavy tails": lambda: (bs.LocalLevel() + bs.Irregular(bs.HeavyTailed())).observe("y", Y),
    "pooled": lambda: bs.observe_pooled(LEVEL, "y", TABLE),
    "counts": lambda: (bs.LocalLevel() + bs.Poisson()).observe("y", COUNTS),
    "garch": lambda: (bs.LocalLevel() + bs.GARCHIrregular()).observe("y", Y),
    "score driven": lambda: bs.ScoreLocationScale().observe("y", CHANGES),
    "regimes": lambda: bs.MarkovAutoregression().observe("y", CHANGES),
    "switching": lambda: bs.MarkovSwitching(LEVEL, 2, "irregular_sigma").observe("y", Y),
    "nonlinear": lambda: SWING.observe("y", CHANGES),
    "latent": lambda: counts_around(bs.LocalLinearTrend(damping=None) + bs.ARIMA((1, 0, 1))),
}


def model_of(kind):
    with pm.Model() as model:
        KINDS[kind]()
    return model
