"""The Ops under JAX."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymc.sampling.jax import get_jaxified_graph

from tests.bayes.every_kind import model_of

pytestmark = pytest.mark.pymc


def random_points(model, count):
    start = model.initial_point()
    rng = np.random.default_rng(0)
    centres = [start[variable.name] for variable in model.value_vars]
    return [centre + rng.uniform(-0.3, 0.3, (count, *centre.shape)) for centre in centres]


@pytest.mark.parametrize("kind", ["cycle", "pooled", "regimes", "latent"])
def test_a_batch_of_densities_and_gradients_is_that_of_pytensor(kind):
    model = model_of(kind)
    logp = model.logp()
    in_jax = get_jaxified_graph(model.value_vars, [logp])
    points = random_points(model, 2)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda x: in_jax(*x)[0])))(points)
    expected = model.compile_fn(
        [logp, model.dlogp()], inputs=model.value_vars, mode="FAST_COMPILE", point_fn=False
    )
    for row in range(2):
        value, gradient = expected(*(np.asarray(point[row]) for point in points))
        assert values[row] == pytest.approx(value, rel=1e-10)
        assert_allclose(np.hstack([slope[row].ravel() for slope in slopes]), gradient, rtol=1e-7)


def test_a_second_derivative_is_not_taken_for_zero():
    model = model_of("level")
    gradient = get_jaxified_graph(model.value_vars, [model.dlogp()])
    second = jax.grad(lambda x: gradient(*x)[0][0])([0.1, 0.2])
    assert np.isnan(second).all()


SCRIPT = """
import sys
import pymc as pm
from tests.bayes.every_kind import model_of

model = model_of("level")
logp = model.compile_logp(mode="FAST_COMPILE")
logp(model.initial_point())
assert "jaxlib" not in sys.modules  # ArviZ puts a lazy stand-in for jax itself there

options = {"draws": 20, "tune": 40, "chains": 2, "progressbar": False, "random_seed": 1}
options["compute_convergence_checks"] = False
for sampler in ("numpyro", "blackjax"):
    idata = pm.sample(model=model, nuts_sampler=sampler, **options)
    sigma = idata.posterior["level_sigma"].to_numpy()
    assert sigma.shape == (2, 20) and sigma.std(axis=1).all() and 0.3 < sigma.mean() < 2, sigma
"""


@pytest.mark.slow
def test_jax_is_imported_only_to_sample_and_runs_chains_on_several_devices():
    """In a process of its own, since JAX makes its devices only once."""
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=600)
