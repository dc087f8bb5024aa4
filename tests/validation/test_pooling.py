import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from tests.convergence import converged
from tests.models import LEVEL, QUICK
from tests.workflow.test_pooling import shops


def test_a_short_series_borrows_from_the_others():
    data, X, effects = shops(15)
    pooled = converged(bs.sample_pooled, LEVEL + bs.Regression(), data, X, **QUICK)
    for name, truth in (
        ("level_sigma_typical", 0.5),
        ("irregular_sigma_typical", 1),
        ("regression_mean", -2),
        ("regression_sd", 0.3),
    ):
        draws = pooled.idata.posterior[name]
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < 0.7
    table = pd.concat({key: posterior.coefficients() for key, posterior in pooled.items()})
    assert (np.abs(table["mean"] - effects) < 3.5 * table["sd"]).all()
    assert table["sd"].iloc[0] < 0.45
    assert pooled["shop 0"].components()["level"].mean.index.equals(data["shop 0"].index)
    assert pooled["shop 3"].params["level_sigma"] == pytest.approx(
        float(pooled.idata.posterior["level_sigma"].sel(series="shop 3").mean())
    )
    forecasts = pooled.forecast(3)
    assert forecasts["shop 2"].mean.index[0] == X.index[80]
    assert (
        abs(
            np.corrcoef(*(np.ravel(forecasts[key].draws[..., 2]) for key in ("shop 2", "shop 3")))[
                0, 1
            ]
        )
        < 0.15
    )
