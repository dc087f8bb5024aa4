"""The posterior of overdispersed counts beside a normal series."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from tests.convergence import converged
from tests.families import conformance
from tests.nongaussian.test_with_irregular import BOTH, PARAMS, data_for


def test_the_posterior_covers_the_truth_and_answers(tmp_path):
    y = data_for(BOTH, pd.date_range("2000", periods=100, freq="MS"))
    posterior = converged(BOTH.sample, y, **conformance.QUICK | {"draws": 400})
    table = posterior.summary().query("not fixed")
    truth = np.concatenate(list(PARAMS[BOTH].values()))
    assert_allclose((table["mean"] - truth) / table["sd"], 0, atol=3)
    conformance.assert_answers(posterior, y, tmp_path)
