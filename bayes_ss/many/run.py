"""``fit_many``: check the arguments, and join the data, the workers and the output."""

import os
import sys
import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_ss.aliases import Seed
from bayes_ss.auto.automatic import Auto
from bayes_ss.compiled.switch import require_compiler
from bayes_ss.data.timeline import EndDate, as_time_index, last_time
from bayes_ss.errors import (
    DataError,
    ModelError,
    choice,
    listing,
    seed_from,
    suggestion,
    whole_number,
)
from bayes_ss.many.result import ManyFits
from bayes_ss.model import Model
from bayes_ss.results.estimate import tails
from bayes_ss.storage.stored import is_storable
from bayes_ss.system.parts import selects_regressors, takes_regressors
from bayes_ss.system.settings import Settings
from bayes_ss.version import __version__
from bayes_ss.workflows.defaults import default_model
from bayes_ss.workflows.splits import ModelOrRule, refuse_needless_draws, require_model_or_rule

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from bayes_ss.many.columns import Names, Naming
    from bayes_ss.many.job import Job
    from bayes_ss.many.tables import SeriesSource

_OPTIONS = {
    "mle": ["draws", "importance_draws"],
    "nuts": ["draws", "tune", "chains", "target_accept", "nuts_sampler"],
    "importance": ["draws", "chains"],
}


def _checked_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """A mistake here would otherwise come back as an error for every series."""
    if np.ndim(method) or isinstance(method, Mapping):
        raise ModelError("The third argument of fit_many is method. Name the regressors: X=...")
    choice(method, "method", _OPTIONS)
    for name in sorted(options.keys() - _OPTIONS[method]):
        other = [key for key, names in _OPTIONS.items() if name in names]
        known = [*(fit_many.__kwdefaults__ or ()), *_OPTIONS[method]]
        hint = f"It is for method='{other[0]}'." if other else suggestion(name, known)
        raise ModelError(f"fit_many cannot use the argument '{name}'. {hint}")
    if method != "mle":
        settings = Settings.checked(**options)
        return {name: getattr(settings, name) for name in sorted(options)}
    return {
        name: whole_number(value, name, 10) for name, value in options.items() if value is not None
    }


def _takes_regressors(model: ModelOrRule) -> bool:
    """A function may give a model that does, and a class of the caller's may do anything."""
    return not isinstance(model, Model) or any(
        takes_regressors(part) or not is_storable(part) for part in model.components
    )


def _method_used(model: ModelOrRule, method: str) -> str:
    """A spike-and-slab prior has its own sampler, whichever was asked for."""
    selects = isinstance(model, Model) and any(map(selects_regressors, model.components))
    return "gibbs" if selects and method != "mle" else method


def _pickled(job: "Job") -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise ModelError(
            f"The model cannot be sent to the workers ({error}). Open files and connections "
            "inside its function, not outside."
        ) from error


def _is_dask_frame(data: object) -> bool:
    dask = sys.modules.get("dask.dataframe")  # whoever has one has imported it
    return dask is not None and isinstance(data, dask.DataFrame)


def _source(
    data: Any, X: Any, naming: "Naming", client: "Client | None", out: Path | None
) -> "SeriesSource":
    from bayes_ss.many.tables import in_memory, require_no_regressors_apart

    is_path = isinstance(data, str | os.PathLike)
    if not (is_path or _is_dask_frame(data)):
        return in_memory(data, X, naming)
    from bayes_ss.many.partitions import DaskFrame, Parquet, partitioned

    require_no_regressors_apart(X)
    if is_path and out and out.is_relative_to(Path(data).expanduser().resolve()):
        raise DataError(f"The output would become part of {data}. Choose a folder outside it.")
    return partitioned(Parquet(data) if is_path else DaskFrame(data), naming, client)


def _require_distinct(keys: Sequence[Hashable]) -> None:
    from bayes_ss.many.keys import key_text

    if not keys:
        raise DataError("data holds no series.")
    seen: set[str] = set()
    for key in keys:
        text = key_text(key)
        if text in seen:
            raise DataError(f"Two series have the key {listing([key])}. Give each its own.")
        seen.add(text)


def fit_many(
    model: ModelOrRule,
    data: Any,
    method: str = "mle",
    steps: Any = None,
    random_seed: Seed = 0,
    client: "Client | None" = None,
    *,
    out: str | os.PathLike[str] | None = None,
    X: "pd.DataFrame | pd.Series | Mapping[Any, pd.DataFrame] | None" = None,
    id_column: "Names" = None,
    date_column: Hashable = None,
    value_column: Hashable = None,
    regressors: "Names" = None,
    transform: str | None = None,
    prob: float = 0.95,
    workers: int | None = None,
    progressbar: bool = True,
    **options: Any,
) -> ManyFits:
    """Fit and forecast each series by itself. One that fails goes to ``errors``.

    A result depends only on the series, its key and ``random_seed``.

    Parameters
    ----------
    model : Model, Auto or callable
        The model of every series. Or a function of ``y``, or of ``y`` and ``X``, that gives each
        its own, such as ``default_model``. With ``Auto()`` the method makes no difference, and
        ``parameters`` has the total weight of each kind of member.
    data : mapping, DataFrame, Dask DataFrame or path
        A mapping from key to Series, or a wide DataFrame with a column for each series. Or a long
        table with a row for each series and date: a DataFrame, a Dask DataFrame or the path of a
        Parquet data set. Its columns are found by their names and types unless they are given.
    method : {"mle", "nuts", "importance"}
        Maximum likelihood, as ``fit``, or either method of ``sample``.
    steps : int, date or list of dates, optional
        How many steps follow each series' last observation, the date at which all end, or the dates
        to forecast; 0 for none. By default it suits the frequency, or reaches as far as the
        regressors do.
    random_seed : int, Generator or None
        With its key, it gives each series a seed of its own.
    client : dask.distributed.Client, optional
        Its cluster does the work, in place of this machine's cores.
    out : str or path, optional
        A folder to which results are written as they finish. Another call with it fits only the
        series that are new, unfinished or changed.
    X : DataFrame or mapping, optional
        Regressors for a mapping or a wide table: one DataFrame for all the series, or a mapping
        from key to DataFrame. It includes the dates to forecast.
    id_column : label or list of labels, optional
        The columns of a long table that tell the series apart.
    date_column : label, optional
        The column of dates.
    value_column : label, optional
        The column of a long table that holds the observations.
    regressors : list of labels, optional
        The regressors in a long table; by default its other columns of numbers. Their future
        values go in rows where the observation is blank.
    transform : {"log", "none"}, optional
        Whether to model the logarithm of each series; by default as its model says.
    prob : float
        The probability within the forecasts' intervals.
    workers : int, optional
        The number of processes on this machine; by default one for each core.
    progressbar : bool
        Whether to show progress on standard error.
    **options
        ``draws`` and ``importance_draws`` for ``"mle"``. ``draws``, ``tune``, ``chains``,
        ``target_accept`` and ``nuts_sampler`` for ``"nuts"``.

    Returns
    -------
    ManyFits
        Its ``forecasts``, ``parameters`` and ``errors`` are by key.

    Examples
    --------
    >>> nile = bs.datasets.load("nile")
    >>> data = {"early": nile.iloc[:50], "late": nile.iloc[50:]}
    >>> model = bs.LocalLevel() + bs.Irregular()
    >>> fits = bs.fit_many(model, data, steps=3, workers=1, progressbar=False)
    >>> fits.forecasts.loc["late"].shape
    (3, 4)
    """
    from bayes_ss.many.batches import Run
    from bayes_ss.many.columns import Naming
    from bayes_ss.many.fingerprints import fingerprint
    from bayes_ss.many.job import Job
    from bayes_ss.many.keys import key_text
    from bayes_ss.many.pools import ClusterPool, LocalPool, require_client
    from bayes_ss.many.stores import FolderStore, MemoryStore
    from bayes_ss.system.unestimated import warn_of_many

    require_compiler()
    require_model_or_rule(model)
    options = _checked_options(method, options)
    refuse_needless_draws(model, method, options)
    choice(transform, "transform", [None, "none", "log"])
    tails(prob)
    if np.ndim(steps):
        steps = as_time_index(steps, "steps")
    elif isinstance(steps, EndDate):
        last_time(steps, None)  # or else a wrong one would be an error for every series
    elif steps is not None:
        steps = whole_number(steps, "steps", 0)
    workers = None if workers is None else whole_number(workers, "workers")
    if client is not None:
        require_client(client)
        if workers:
            raise ModelError("workers is for the local cores. With a client, scale its cluster.")
    folder = None if out is None else FolderStore(out)
    seed = seed_from(random_seed)
    if folder and random_seed is None:  # any seed will do, so the earlier one does
        seed = folder.earlier.get("seed", seed)
    job = Job(model, method, steps, transform, float(prob), seed, options)
    if folder:
        # A function of the caller's may depend on anything, so the model that it gives is used.
        settled = isinstance(model, Model | Auto) or model is default_model
        left_out: dict[str, Any] = {} if settled else {"model": None}
        settings = fingerprint(__version__, replace(job, **left_out))
        job = replace(job, settings=settings, model_is_settled=settled)
    naming = Naming(id_column, date_column, value_column, regressors, _takes_regressors(model))
    sent = _pickled(job)

    with ExitStack() as stack:
        source = _source(data, X, naming, client, folder.path if folder else None)
        stack.enter_context(closing(source))
        _require_distinct(source.keys)
        memory = MemoryStore()
        if folder:
            stack.enter_context(folder)
            folder.begin(map(key_text, source.keys), method=method, prob=float(prob), seed=seed)
        pool = LocalPool(workers, model) if client is None else ClusterPool(client)
        run = Run(sent, source, pool, folder or memory, progressbar)
        run.complete()
        listed = source.listed
        results = folder.finish() if folder else memory
    errors = {key: run.errors[key] for key in listed if key in run.errors}
    keys = [key for key in listed if key not in errors]
    if not keys:
        warnings.warn("Every series failed. The first: " + errors[listed[0]], stacklevel=2)
    warn_of_many({key: run.unestimated[key] for key in keys if key in run.unestimated})
    is_auto = isinstance(model, Auto)
    used = _method_used(model, method)
    return ManyFits(used, keys, errors, run.reused, run.unconverged, results, is_auto)
