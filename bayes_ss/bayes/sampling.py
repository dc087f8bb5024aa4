"""NUTS over a problem's parameters, with the states integrated out.

The quick way gives nutpie the tapes of ``bayes.direct``. Where that cannot serve, the problem is
put into a PyMC model of its own, which is compiled.
"""

import time
import timeit
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.containers import groups_of
from bayes_ss.bayes.direct import DirectModel
from bayes_ss.bayes.pyfunc import nutpie_takes_functions
from bayes_ss.bayes.trace import Trace
from bayes_ss.bayes.warm_start import frame_at_mode, gains_by_warm_start
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

# nutpie's names for the statistics that ArviZ's plots look for.
_STATISTICS = {
    "depth": "tree_depth",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}
_TARGETS = (0.85, 0.98)
# Threads take turns at Python's lock for each gradient, which outweighs a very quick one.
_QUICK_GRADIENT = 3e-5


def _finish(idata: Any, settings: Settings, began: float) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    groups = groups_of(idata)
    found = groups["sample_stats"]
    names = {old: new for old, new in _STATISTICS.items() if old in found and new not in found}
    found = found.rename(names)
    plain = [key for key, item in found.items() if item.dtype.kind in "biuf" and item.ndim == 2]
    statistics = found[plain]
    statistics.attrs = {
        "sampler": settings.nuts_sampler,
        "sampling_time": time.perf_counter() - began,
        "tuning_steps": settings.tune,
        "target_accept": settings.target_accept,
    }
    return groups["posterior"], statistics


def _run_nutpie(compiled: Any, settings: Settings) -> tuple[xr.Dataset, xr.Dataset]:
    began = time.perf_counter()
    idata = nutpie.sample(
        compiled,
        **settings.options(),
        seed=settings.seed,
        progress_bar=settings.progressbar,
        save_warmup=False,
    )
    return _finish(idata, settings, began)


def _gradient_seconds(model: DirectModel) -> float:
    density = model.log_density()
    centre, _ = model.initial
    return min(timeit.repeat(lambda: density(centre.copy()), number=1, repeat=4))


def _sample_directly(
    problem: Problem, starts: Mapping[str, Array], settings: Settings
) -> Trace | None:
    """None if the priors or the installed nutpie need a compiled PyMC model."""
    model = DirectModel.build(problem, starts)
    if model is None:
        return None
    # This also compiles the density, so that no chain waits for it.
    is_quick = _gradient_seconds(model) < _QUICK_GRADIENT
    if is_quick and settings.cores is None:
        settings = replace(settings, cores=1)
    frame = None
    if problem.has_ridge or gains_by_warm_start(problem):
        rng = np.random.default_rng([settings.seed, 9])
        centre, half_width = model.initial
        if problem.has_ridge:  # scattered starts would lie far off it
            half_width = 0 * half_width
        frame = frame_at_mode(model.log_density(), centre, half_width, rng)
    try:
        posterior, statistics = _run_nutpie(model.for_nutpie(frame), settings)
    except Exception:
        if nutpie_takes_functions():
            raise  # the fault is this model's
        return None
    elements, variables = (posterior[name].to_numpy() for name in ("elements", "variables"))
    return model.trace(elements, variables, statistics)


def sample_current_model(settings: Settings) -> Any:
    """``pm.sample``, which gives ArviZ's container."""
    import pymc as pm

    return pm.sample(
        **settings.options(),
        nuts_sampler=settings.nuts_sampler,
        random_seed=settings.seed,
        progressbar=settings.progressbar,
        compute_convergence_checks=False,
        quiet=not settings.progressbar,
    )


def _sample_pymc_model(problem: Problem, starts: Mapping[str, Array], settings: Settings) -> Trace:
    import pymc as pm

    from bayes_ss.bayes.compiled import compiled_model
    from bayes_ss.bayes.observe import add_series, log_prior_of

    with pm.Model(model=None) as model:
        _, variables = add_series(problem, "y", starts)
        if settings.nuts_sampler == "nutpie":
            with compiled_model(variables) as compiled:
                posterior, statistics = _run_nutpie(compiled, settings)
        else:
            began = time.perf_counter()
            posterior, statistics = _finish(sample_current_model(settings), settings, began)
        log_prior = log_prior_of(posterior, model)
    draws = {}
    for parameter in problem.free:
        values = posterior[variables.names[parameter.name]].transpose("chain", "draw", ...)
        shape = values.shape[:2] + parameter.shape
        draws[parameter.name] = values.to_numpy().astype(float).reshape(shape)
    return Trace(draws, variables.priors, statistics, log_prior)


def run_nuts(problem: Problem, starts: Mapping[str, Array], settings: Settings) -> Trace:
    """A ``Sampler``. Unless ``target_accept`` was chosen, a run that diverges is done again."""
    targets = _TARGETS if settings.target_accept is None else (settings.target_accept,)
    for target in targets:
        current = replace(settings, target_accept=target)
        direct = None
        if settings.nuts_sampler == "nutpie":
            direct = _sample_directly(problem, starts, current)
        trace = direct or _sample_pymc_model(problem, starts, current)
        interrupted = trace.statistics.sizes["draw"] < settings.draws
        if interrupted or not trace.statistics["diverging"].any():
            break
    return trace
