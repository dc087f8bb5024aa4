"""Each benchmark gives our time, the peer's time, and which peer that was."""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache

import numpy as np

from tests.benchmarks import setups
from tests.benchmarks.timing import best_times, duration


def density_with_gradient(model):
    """The function that PyMC's NUTS calls, at the centre of the priors."""
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    start = model.initial_point()
    point = np.concatenate([np.ravel(start[variable.name]) for variable in model.value_vars])
    compiled = function._pytensor_function
    compiled.trust_input = True
    value, gradient = compiled(point)
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()
    return lambda: compiled(point)


def density(y, period):
    # Its other two filters are slower, and the convergent one takes no missing values.
    kinds = ["standard"] if y.hasnans else ["standard", "convergent"]
    models = [setups.our_pymc_model(y, period)] + [
        setups.extras_model(y, period, kind)[0] for kind in kinds
    ]
    ours, *theirs = best_times(*map(density_with_gradient, models))
    return ours, min(theirs), f"pymc-extras, {kinds[np.argmin(theirs)]} filter"


def run_process(name, environment=None):
    began, command = time.perf_counter(), [sys.executable, "-m", "tests.benchmarks.processes", name]
    result = subprocess.run(
        command, env=os.environ | (environment or {}), capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return time.perf_counter() - began, result.stdout


@cache
def cold_and_warm(name):
    """The first run has empty caches, and fills them for the second."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}",
        }
        return [run_process(name, caches)[0] for _ in range(2)]


def whole_process(warm):
    ours, theirs = map(cold_and_warm, ["our_posterior", "extras_posterior"])
    return ours[warm], theirs[warm], "pymc-extras"


def first_use():
    print("\n| program | empty caches | warm caches |\n| --- | --- | --- |")
    for name in ("auto_forecast", "our_fit", "default_posterior"):
        print(f"| {name} |", " | ".join(map(duration, cold_and_warm(name))), "|", flush=True)


def fresh_fit():
    return *best_times(
        lambda: run_process("our_fit"), lambda: run_process("statsmodels_fit"), seconds=10
    ), "statsmodels"


def effective_draws():
    """Seconds of sampling, warm-up included, for each effective draw of the worst parameter."""
    import arviz as az
    import pymc as pm
    import xarray as xr
    from pybuc.buc import BayesianUnobservedComponents

    import bayes_ss as bs

    y = setups.airline()
    peer = BayesianUnobservedComponents(
        y, level=True, trend=True, dummy_seasonal=(12,), stochastic_dummy_seasonal=(True,), seed=1
    )
    peer.sample(10)
    began = time.perf_counter()
    trace = peer.sample(20_000)
    seconds = time.perf_counter() - began
    variances = np.column_stack(
        [trace.response_error_variance[:, 0, 0], trace.state_error_covariance.diagonal(0, 1, 2)]
    )[2000:]
    theirs = seconds / float(
        az.ess(xr.Dataset({"x": (("chain", "draw", "which"), variances[None])}))["x"].min()
    )

    setup = peer.model_setup
    shapes = [
        setup.response_var_shape_post[0, 0] - len(y) / 2,
        *(setup.state_var_shape_post[:, 0] - len(y) / 2),
    ]
    scales = [setup.response_var_scale_prior, *np.ravel(setup.state_var_scale_prior)]
    irregular, level, slope, seasonal = (
        bs.Variance(pm.InverseGamma.dist(*pair)) for pair in zip(shapes, scales, strict=True)
    )
    model = bs.LocalLinearTrend(level, slope) + bs.Seasonal(12, seasonal) + bs.Irregular(irregular)
    posterior = model.sample(y, draws=5000, chains=2, cores=1, random_seed=1, progressbar=False)
    table = posterior.summary()
    # Both must be sampling the same posterior.
    assert abs(table.loc["level_sigma", "mean"] / np.sqrt(variances[:, 1]).mean() - 1) < 0.1
    return (
        posterior.idata.sample_stats.attrs["sampling_time"] / table["ess_bulk"].min(),
        theirs,
        "pybuc",
    )


def maximum_likelihood(y, period):
    def ours():
        return setups.our_model(period).fit(y)

    def theirs():
        return setups.statsmodels_model(y, period).fit(disp=False, cov_type="none")

    return *best_times(ours, theirs), "statsmodels"


def state_paths():
    from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE

    y, sigmas = (
        setups.airline(),
        {"irregular": 0.011, "level": 0.026, "slope": 0.001, "seasonal": 0.008},
    )
    model = setups.our_model(12).fix(**{f"{name}_sigma": value for name, value in sigmas.items()})
    peer = setups.statsmodels_model(y, 12)
    peer.update(np.square(list(sigmas.values())))
    smoother = peer.simulation_smoother(simulation_output=SIMULATION_STATE)

    def ours():
        return [
            part.draws
            for seed in (0, 1)
            for part in model.fit(y, random_seed=seed).components().values()
        ]

    def theirs():
        for _ in range(2000):
            smoother.simulate()

    return *best_times(ours, theirs), "statsmodels"


def factor_gradient():
    from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

    model, params, y = setups.factors()
    likelihood, peer = model.likelihood(y), DynamicFactor(y, 3, 1)
    point = np.r_[params["factor_loadings"].ravel(), np.full(20, 0.25), params["factor_ar"].ravel()]
    assert np.isclose(likelihood.value(params), peer.loglike(point))
    return *best_times(
        lambda: likelihood.value_and_grad(params), lambda: peer.score(point)
    ), "statsmodels"


ROWS = {
    "density": (
        "PyMC log density with gradient, airline",
        40,
        lambda: density(setups.airline(), 12),
    ),
    "missing": ("the same with a tenth missing", 10, lambda: density(setups.airline(True), 12)),
    "weekly": ("the same for 520 weeks, period 52", 100, lambda: density(setups.weekly(), 52)),
    "warm": ("whole process, warm cache", 8, lambda: whole_process(True)),
    "cold": ("whole process, every cache empty", 4, lambda: whole_process(False)),
    "ess": ("sampling time for each effective draw", 500, effective_draws),
    "mle": ("maximum likelihood, airline", 10, lambda: maximum_likelihood(setups.airline(), 12)),
    "weekly-mle": (
        "maximum likelihood, weekly",
        30,
        lambda: maximum_likelihood(setups.weekly(), 52),
    ),
    "paths": ("2,000 smoothed state paths, airline", 10, state_paths),
    "factors": ("likelihood with gradient, 20 series on 3 factors", 20, factor_gradient),
    "fresh": ("`fit` in a fresh process, import included", 1, fresh_fit),
}
