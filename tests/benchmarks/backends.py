"""The CPU time of a log density with its gradient, under Numba and under JAX."""

import time

import numpy as np

import bayes_ss as bs
from tests.benchmarks import setups
from tests.benchmarks.rows import density_with_gradient
from tests.benchmarks.timing import duration

_CALLS = 200


def _cpu_time(function):
    """The least for one run, summed over every thread."""
    function()
    times = []
    for _ in range(7):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


def _under_numba(model):
    density = density_with_gradient(model)
    return _cpu_time(lambda: [density() for _ in range(_CALLS)]) / _CALLS


def _under_jax(model):
    """Within a compiled loop, as a sampler calls it."""
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    gradient = jax.grad(get_jaxified_logp(model))

    def climb(_, point):
        return jax.tree.map(lambda value, slope: value + 1e-12 * slope, point, gradient(point))

    loop = jax.jit(lambda point: jax.lax.fori_loop(0, _CALLS, climb, point))
    start = model.initial_point()
    point = [start[variable.name] for variable in model.value_vars]
    return _cpu_time(lambda: jax.block_until_ready(loop(point))) / _CALLS


def _counts_around(model, steps):
    import pymc as pm

    with pm.Model() as own:
        pm.Poisson("y", pm.math.exp(model.latent("x", steps)), observed=np.ones(steps))
    return own


def report():
    air = np.log(bs.datasets.load("air_passengers"))
    structural = bs.LocalLinearTrend() + bs.Seasonal(12)
    models = {
        "observe, airline": setups.our_pymc_model(air, 12),
        "the same with a tenth missing": setups.our_pymc_model(
            air.mask(np.arange(144) % 10 == 5), 12
        ),
        "latent, 13 states and 144 Poisson counts": _counts_around(structural, 144),
        "the same with 1,440 counts": _counts_around(structural, 1440),
    }
    print("\n| log density with gradient | Numba | JAX |\n| --- | --- | --- |")
    for title, model in models.items():
        times = duration(_under_numba(model)), duration(_under_jax(model))
        print("| " + " | ".join([title, *times]) + " |", flush=True)
