"""NUTS over a problem's parameters, with the states integrated out."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import nutpie
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.containers import groups_of
from bayes_ss.bayes.direct import DirectModel
from bayes_ss.bayes.pyfunc import nutpie_takes_functions
from bayes_ss.bayes.trace import Trace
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


def _finish(trace: Any, settings: Settings, began: float) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    groups, seconds = groups_of(trace), time.perf_counter() - began
    found = groups["sample_stats"]
    found = found.rename(
        {old: new for old, new in _STATISTICS.items() if old in found and new not in found}
    )
    found = found[
        [name for name, values in found.items() if values.dtype.kind in "biuf" and values.ndim == 2]
    ]
    found.attrs = {
        "sampler": settings.nuts_sampler,
        "sampling_time": seconds,
        "tuning_steps": settings.tune,
        "target_accept": settings.target_accept,
    }
    return groups["posterior"], found


def _run_nutpie(compiled: Any, settings: Settings, **changes: Any) -> tuple[xr.Dataset, xr.Dataset]:
    began, options = time.perf_counter(), settings.options() | changes
    trace = nutpie.sample(
        compiled,
        **options,
        seed=settings.seed,
        progress_bar=settings.progressbar,
        save_warmup=False,
    )
    return _finish(trace, settings, began)


def _sample_directly(
    problem: Problem, starts: Mapping[str, Array], settings: Settings
) -> Trace | None:
    """None if the priors or the installed nutpie need a compiled PyMC model."""
    model = DirectModel.build(problem, starts)
    if model is None:
        return None
    density, times = model.log_density(), []
    for _ in range(4):
        began = time.perf_counter()
        density(model.initial[0].copy())
        times.append(time.perf_counter() - began)
    cores = settings.cores or (1 if min(times) < _QUICK_GRADIENT else None)
    try:
        posterior, statistics = _run_nutpie(model.for_nutpie(), settings, cores=cores)
    except Exception:
        if nutpie_takes_functions():
            raise  # the fault is this model's
        return None
    elements, variables = (posterior[name].to_numpy() for name in ("elements", "variables"))
    return model.trace(elements, variables, statistics)


def sample_current_model(settings: Settings) -> Any:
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
    from bayes_ss.bayes.records import parameter_draws

    with pm.Model(model=None) as model:
        _, variables = add_series(problem, "y", starts, labelled=False)
        if settings.nuts_sampler == "nutpie":
            with compiled_model(variables) as compiled:
                posterior, statistics = _run_nutpie(compiled, settings)
        else:
            began = time.perf_counter()
            posterior, statistics = _finish(sample_current_model(settings), settings, began)
        log_prior = log_prior_of(posterior, model)
    draws = parameter_draws(problem, variables.names, posterior, model)
    return Trace(draws, variables.priors, statistics, log_prior)


def run_nuts(
    model: Any, problem: Problem, starts: Mapping[str, Array], settings: Settings
) -> Trace:
    """Unless the user chose ``target_accept``, a run that diverges is redone with smaller steps."""
    for target in _TARGETS if settings.target_accept is None else [settings.target_accept]:
        current = replace(settings, target_accept=target)
        direct = (
            _sample_directly(problem, starts, current) if current.nuts_sampler == "nutpie" else None
        )
        trace = direct or _sample_pymc_model(problem, starts, current)
        interrupted = trace.statistics.sizes["draw"] < settings.draws
        if interrupted or not trace.statistics["diverging"].any():
            break
    return trace
