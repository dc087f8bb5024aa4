"""NUTS over a problem's parameters, with the states integrated out."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import nutpie
import pymc as pm
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.compat import groups_of
from bayes_ss.bayes.compiled import compiled_model
from bayes_ss.bayes.observe import Record, observe
from bayes_ss.system.problem import Problem

# nutpie's names for the statistics that ArviZ's plots look for.
_STATISTICS = {
    "depth": "tree_depth",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    nuts_sampler: str
    progressbar: bool
    seed: int


def run_nuts(
    model: Any, problem: Problem, starts: Mapping[str, Array], settings: Settings
) -> tuple[Record, xr.Dataset, xr.Dataset]:
    """What was sampled, the trace, and the sampler's statistics."""
    common: dict[str, Any] = {
        name: getattr(settings, name)
        for name in ("draws", "tune", "chains", "cores", "target_accept")
    }
    with pm.Model(model=None):
        observed, variables = observe(model, problem, "y", starts, labelled=False)
        if settings.nuts_sampler == "nutpie":
            with compiled_model(variables) as compiled:
                began = time.perf_counter()
                trace = nutpie.sample(
                    compiled,
                    **common,
                    seed=settings.seed,
                    progress_bar=settings.progressbar,
                    save_warmup=False,
                )
        else:
            began = time.perf_counter()
            trace = pm.sample(
                **common,
                nuts_sampler="pymc",
                random_seed=settings.seed,
                progressbar=settings.progressbar,
                compute_convergence_checks=False,
            )
    groups = groups_of(trace)
    statistics = groups["sample_stats"]
    statistics = statistics.rename(
        {
            old: new
            for old, new in _STATISTICS.items()
            if old in statistics and new not in statistics
        }
    )
    numeric = [
        name
        for name, values in statistics.items()
        if values.dtype.kind in "biuf" and values.ndim == 2
    ]
    statistics = statistics[numeric]
    statistics.attrs = {
        "sampler": settings.nuts_sampler,
        "sampling_time": time.perf_counter() - began,
        "tuning_steps": settings.tune,
    }
    return observed.tag.bayes_ss, groups["posterior"], statistics
