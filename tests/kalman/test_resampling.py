import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bayes_ss.compiled.jit import kernel
from bayes_ss.compiled.resampling import resample_systematic


@kernel
def resample(weights, uniform, parents):
    resample_systematic(weights, weights.sum(), uniform, parents)


@pytest.mark.parametrize("count", [1, 7, 40, 300])
@pytest.mark.parametrize("uniform", [0.0, 0.37, 0.999])
def test_each_point_picks_the_weight_that_it_falls_on(count, uniform):
    weights = np.random.default_rng(count).exponential(size=40)
    weights[::3] = 0  # the first and the last among them
    parents = np.zeros(count, np.int64)
    resample(weights, uniform, parents)
    points = (np.arange(count) + uniform) / count * weights.sum()
    assert_array_equal(parents, np.searchsorted(weights.cumsum(), points, side="right"))
    assert weights[parents].all()
