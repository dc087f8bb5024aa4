"""Compile kernels ahead of need, side by side in other processes.

Numba compiles a kernel for the types of its first call, so each job makes ordinary calls on a
little data. ``compiled.turns`` keeps two processes from compiling the same kernel.
"""

import contextlib
import importlib
import tempfile
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, as_completed
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ss as bs
from bayes_ss.classical import bfgs
from bayes_ss.cli.console import Console, cache_folder, is_first_run
from bayes_ss.errors import ModelError
from bayes_ss.model import Model
from bayes_ss.results.draws import Draws
from bayes_ss.results.family import problem_for
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.result import Result
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape, run_tape_on_rows
from bayes_ss.tape.recording import record

Job = Callable[[], object]


def _airline() -> pd.Series:
    return np.log(bs.datasets.load("air_passengers"))


def _growth() -> pd.Series:
    return bs.datasets.load("us_gnp")


def _seasonal(damping: float | None = 1) -> Model:
    return bs.LocalLinearTrend(damping=damping) + bs.Seasonal(12) + bs.Irregular()


def _ask(result: Result) -> None:
    """What a report asks of any result."""
    result.summary()
    result.residuals()
    for estimate in (*result.components().values(), result.forecast(2)):
        estimate.to_frame()
        _ = estimate.draws


def _fit_and_sample(model: Model, y: pd.Series) -> None:
    _ask(model.fit(y))
    _ask(model.sample(y, draws=20, tune=20, chains=2, progressbar=False))


def _airline_problem() -> LinearProblem:
    return as_linear(problem_for(_seasonal(), _airline(), None), "compile")


def tapes() -> None:
    """What a search and a sampler need besides the filter."""
    point = np.ones(1)
    tape = record(np.square, 1)
    assert tape is not None
    run_tape(*tape, point)
    run_tape_on_rows(*tape, point[None])
    pull_back(*tape, point, point)
    bfgs.advance(bfgs.Ascent.starting_at(point, np.eye(1)), 0.0, point, 1.0)


def batches() -> None:
    problem = _airline_problem()
    problem.log_likelihoods(problem.stack.entries(problem.likely_values())[None])


def smoothers() -> None:
    """The general filter first, since nearly every other kernel waits for it."""
    problem = _airline_problem()
    values = {name: value[None] for name, value in problem.likely_values().items()}
    states = LinearStates(problem, Draws(values, (1, 1), exact=True, seed=0))
    problem.residuals(states.entries[0])
    states.all_paths()
    states.observed()


def structural_models() -> None:
    for model in (_seasonal(), _seasonal(damping=None)):
        _fit_and_sample(model, _airline())


def importance_sampling() -> None:
    """With enough draws that their paths come from the vector filter."""
    _ask(_seasonal(damping=None).sample(_airline(), method="importance", progressbar=False))


def automatic() -> None:
    for y in (_airline(), bs.datasets.load("seatbelts")["VanKilled"]):
        mixture = bs.Auto().fit(y)
        mixture.forecast(2)
        mixture.components()


def simulation() -> None:
    fit = _seasonal().fit(_airline(), method="em")
    fit.outliers()
    _seasonal().fix(**fit.params).simulate(20, random_seed=0)


def counts() -> None:
    vans = bs.datasets.load("seatbelts")["VanKilled"]
    _fit_and_sample(bs.LocalLevel() + bs.Poisson(), vans)


def heavy_tails() -> None:
    _fit_and_sample(bs.LocalLevel() + bs.StudentT(), _growth())
    model = bs.LocalLevel() + bs.Irregular(bs.Volatile())
    _ask(model.sample(_growth()[:30], draws=20, tune=20, chains=2, progressbar=False))


def autoregressions() -> None:
    _fit_and_sample(bs.MarkovAutoregression(1, 2), _growth())


def switching_states() -> None:
    model = bs.MarkovSwitching(bs.LocalLevel() + bs.Irregular(), 2, "irregular_sigma")
    _fit_and_sample(model, _growth()[:40])


def garch() -> None:
    _fit_and_sample(bs.GARCH(), _growth())


def nonlinear_filters() -> None:
    for method in ("unscented", "bootstrap"):
        model = bs.Nonlinear(
            lambda state: 0.9 * state,
            lambda state: state,
            state_covariance=0.1,
            observation_covariance=1.0,
            initial_mean=0.0,
            initial_covariance=1.0,
            filter=method,
        )
        _ask(model.fit(_growth()[:30]))


def least_squares() -> None:
    y = _growth()
    fit = bs.recursive_least_squares(y[1:], y.shift()[1:].to_frame("lag"))
    fit.remove(y.index[1])


# The longest jobs come first.
JOBS: dict[str, list[Job]] = {
    "linear": [smoothers, importance_sampling, structural_models, simulation],
    "nongaussian": [counts, heavy_tails],
    "regimes": [switching_states, autoregressions],
    "nonlinear": [nonlinear_filters],
    "score-driven": [garch],
    "recursive": [least_squares],
    "auto": [automatic],
}


def _work(job: Job, locks: Path) -> None:
    from bayes_ss.compiled.turns import sharing_compilation

    with sharing_compilation(locks), warnings.catch_warnings(action="ignore"):
        job()


def _cores() -> int:
    from loky import cpu_count  # it knows the limits of a container

    from bayes_ss.compiled.jit import most_threads

    return min(cpu_count(), most_threads())


@contextlib.contextmanager
def _side_by_side(jobs: Iterable[Job], workers: int) -> Iterator[list[Future[None]]]:
    """Start the jobs. Inside, this process takes turns with them; on leaving, they are stopped."""
    from loky import ProcessPoolExecutor

    from bayes_ss.compiled.turns import sharing_compilation
    from bayes_ss.many.machine import ONE_THREAD

    with tempfile.TemporaryDirectory() as folder, sharing_compilation(Path(folder)):
        pool = ProcessPoolExecutor(workers, env=ONE_THREAD)
        try:
            yield [pool.submit(_work, job, Path(folder)) for job in jobs]
        finally:
            pool.shutdown(kill_workers=True)  # Numba writes each file of its cache atomically


@contextlib.contextmanager
def smoothers_meanwhile(modules: Sequence[str]) -> Iterator[None]:
    """On a first run, another core compiles what results need while this one compiles the fit.

    The fit soon has to wait for the filter, so the tapes and the ``modules`` come first.
    """
    if not (is_first_run() and cache_folder() and _cores() > 1):
        yield
        return
    with _side_by_side([smoothers, batches], workers=1):
        for name in modules:
            importlib.import_module(name)
        tapes()
        yield


def compile(arguments: Namespace, console: Console) -> str:
    """``bayes-ss compile``: fill the cache, so that no later process has to wait for a kernel."""
    folder = cache_folder()
    if folder is None:
        raise ModelError(
            "There is no folder in which compiled kernels can be kept. Set NUMBA_CACHE_DIR to one "
            "that can be written."
        )
    families = [name for name in JOBS if name in (arguments.only or JOBS)]
    jobs = [job for name in families for job in JOBS[name]]
    workers = min(arguments.workers or _cores(), len(jobs))
    console.show_notes(f"Compiling the kernels of these models: {', '.join(families)}.")
    began = time.perf_counter()
    with _side_by_side(jobs, workers) as started:
        for count, job in enumerate(as_completed(started), 1):
            job.result()
            console.say(f"{count} of {len(jobs)} done.")
    return f"The kernels are ready, after {time.perf_counter() - began:.0f} s."
