"""The coordinates in which NUTS moves a random walk in a log variance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.bayes.direct import DirectModel
from bayes_ss.families.nongaussian.wavelets import steps_of_walk
from bayes_ss.results.family import problem_for
from bayes_ss.results.workings import sampler_statistics
from bayes_ss.system.varying import Varying
from bayes_ss.tape.kernels.interpreter import run_tape


@pytest.mark.parametrize("steps", [1, 2, 3, 8, 13, 50])
@pytest.mark.parametrize("volatility", [0.0, 0.3, 5.0])
def test_the_jacobian_is_the_determinant(steps, volatility):
    origin, log_jacobian = steps_of_walk(np.zeros(steps), volatility, 0.7)
    columns = [steps_of_walk(row, volatility, 0.7)[0] - origin for row in np.eye(steps)]
    assert_allclose(np.linalg.slogdet(columns)[1], log_jacobian, atol=1e-10)


@pytest.mark.parametrize("scale", [bs.Volatile(), bs.Volatile(1.5), bs.Volatile(volatility=0.2)])
def test_the_density_is_that_of_the_shocks_after_a_change_of_variables(scale, monkeypatch):
    rng = np.random.default_rng(0)
    problem = problem_for(bs.LocalLevel() + bs.Irregular(scale), rng.normal(size=11), None)
    model = DirectModel.build(problem, {})
    monkeypatch.setattr(bs.Volatile, "_shocks_at", Varying._shocks_at)
    plain = DirectModel.build(problem, {})

    def shocks(point):
        return run_tape(*model.elements, point)[-11:]

    for point in rng.normal(size=(3, len(model.initial[0]))):
        same = np.append(point[:-11], shocks(point))
        jacobian = [shocks(point + step) - shocks(point) for step in np.eye(len(point))[-11:]]
        expected = plain.log_density()(same)[0] + np.linalg.slogdet(jacobian)[1]
        assert_allclose(model.log_density()(point)[0], expected, rtol=1e-10)
        assert_allclose(run_tape(*model.variables, point), run_tape(*plain.variables, same))


@pytest.mark.filterwarnings("ignore::bayes_ss.ConvergenceWarning")
def test_nuts_takes_few_steps():
    """With the shocks themselves as coordinates it takes over a hundred."""
    data = bs.datasets.load("capm")
    model = bs.Regression() + bs.Irregular(bs.Volatile())
    options = {"draws": 50, "tune": 200, "chains": 1, "target_accept": 0.85, "random_seed": 0}
    found = model.sample(
        data["stock_excess"], data[["market_excess"]], **options, progressbar=False
    )
    assert sampler_statistics(found)["n_steps"].mean() < 40
