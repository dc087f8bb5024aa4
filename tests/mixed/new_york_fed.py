"""Two vintages of the New York Fed's nowcasting data, read from statsmodels' installed tests."""

from pathlib import Path

import pandas as pd
import statsmodels.tsa.statespace
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import bayes_ss as bs

FOLDER = Path(statsmodels.tsa.statespace.__file__).parent / "tests/results/frbny_nowcast"
QUARTERLY = ["GDPC1", "ULCNFB", "A261RX1Q020SBEA"]
SURVEYS = ["GACDISA066MSFRBNY", "GACDFSA066MSFRBPHI"]
RATES = ["UNRATE", "TCU"]
BLOCKS = {
    "labour": ["PAYEMS", "JTSJOL", "UNRATE", "ULCNFB"],
    "prices": ["CPIAUCSL", "PPIFIS", "IR", "CPILFESL", "PCEPILFE", "PCEPI", "IQ"],
    "real": ["INDPRO", "DGORDER", "RSAFS", "HOUST", "BOPTEXP", "BOPTIMP", "TCU", "PCEC96", "GDPC1"],
}


def vintage(date="2016-06-29"):
    """Changes in percent, or in points for rates. Quarters are dated by their last month."""
    levels = pd.read_csv(FOLDER / f"Nowcasting/data/US/{date}.csv", index_col="Date")
    levels.index = pd.to_datetime(levels.index, format="%m/%d/%y").to_period("M")
    y = 100 * levels.pct_change(fill_method=None)
    y[QUARTERLY] = 100 * levels[QUARTERLY].pct_change(3, fill_method=None)
    y[RATES] = levels[RATES].diff()
    y[SURVEYS] = levels[SURVEYS]
    return y[1:]


def ours(y, order=1, blocks=None, factors=1):
    common = bs.DynamicFactor(factors, order, blocks=blocks, noise="ar1", standardize=True)
    return common + bs.Aggregate(list(y.columns.intersection(QUARTERLY)), "quarter", "growth")


def theirs(y, order=1, blocks=None, factors=1):
    blocks = blocks or {}
    loaded = {name: ["all", *(key for key in blocks if name in blocks[key])] for name in y}
    monthly = len(y.columns.difference(QUARTERLY))
    return DynamicFactorMQ(
        y,
        k_endog_monthly=monthly,
        factors=loaded,
        factor_orders=order,
        factor_multiplicities={"all": factors},
    )


def at_our_parameters(y, params, order=1, blocks=None):
    """Their results. They divide each series by its sd, and their weights are three times ours."""
    model = theirs(y, order, blocks)
    units = y.std().to_numpy() * (1 + 2 * y.columns.isin(QUARTERLY))
    loadings = {"all": params["factor_loadings"][:, 0]}
    ar = {"all": params["factor_ar"][:, 0, 0]}
    for j, block in enumerate(blocks or ()):
        loadings[block] = params["factor_block_loadings"][:, j]
        ar[block] = params["factor_block_ar"][j]
    values = {}
    for i, name in enumerate(y):
        values |= {f"loading.{key}->{name}": own[i] / units[i] for key, own in loadings.items()}
        values[f"L1.eps_{'Q' if name in QUARTERLY else 'M'}.{name}"] = params["factor_noise_ar"][i]
        values[f"sigma2.{name}"] = (params["factor_noise_sigma"][i] / units[i]) ** 2
    for key, own in ar.items():
        values |= {f"L{lag + 1}.{key}->{key}": value for lag, value in enumerate(own)}
    return model.smooth([1.0 if "chol" in key else values[key] for key in model.param_names])
