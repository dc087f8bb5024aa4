"""Each of JAX's samplers against quadrature, and each kind of model under one of them."""

import itertools

import numpy as np
import nutpie
import pymc as pm
import pymc.sampling.jax  # which asks JAX for a device for each chain, before it makes any
import pytest

import bayes_ss as bs
from tests.bayes.every_kind import KINDS, model_of
from tests.bayes.quadrature import assert_matches_quadrature

SAMPLERS = ["numpyro", "blackjax", "nutpie, pytensor", "nutpie, jax"]


def sample(sampler, **options):
    """nutpie takes its gradient from either."""
    name, _, gradient = sampler.partition(", ")
    if name == "nutpie":
        compiled = nutpie.compile_pymc_model(
            pm.modelcontext(None), backend="jax", gradient_backend=gradient
        )
        return nutpie.sample(compiled, chains=2, seed=1, progress_bar=False, **options)
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(nuts_sampler=name, chains=2, random_seed=1, **quiet, **options)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_nile_matches_quadrature(nile, sampler):
    with pm.Model():
        model = bs.LocalLevel(pm.HalfNormal.dist(30)) + bs.Irregular(pm.HalfNormal.dist(200))
        model.observe("flow", nile)
        posterior = bs.Posterior.from_pymc(sample(sampler, draws=1000, tune=500), "flow")
    assert_matches_quadrature(posterior, nile, 30, 200)


@pytest.mark.parametrize(("kind", "sampler"), list(zip(KINDS, itertools.cycle(SAMPLERS))))
def test_every_chain_moves(sampler, kind):
    with model_of(kind) as model:
        posterior = sample(sampler, draws=15, tune=40).posterior
    for variable in model.free_RVs:
        draws = posterior[variable.name].to_numpy()
        assert np.isfinite(draws).all()
        assert (draws.std(axis=1) > 0).all()
