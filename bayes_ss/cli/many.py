"""``bayes-ss fit --id-column``: every series of a long table, into a folder of Parquet files."""

import logging
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_ss.auto.automatic import Auto
from bayes_ss.cli import inputs
from bayes_ss.cli.console import Console, with_first_wait
from bayes_ss.cli.long_files import read_long
from bayes_ss.cli.wording import as_line
from bayes_ss.errors import DataError
from bayes_ss.many.result import ManyFits, fitted_count, unconverged_count
from bayes_ss.many.run import fit_many
from bayes_ss.many.stores import FolderStore
from bayes_ss.report.tables import as_json
from bayes_ss.version import __version__
from bayes_ss.workflows.defaults import default_model

if TYPE_CHECKING:
    from distributed import Client

_CHAINS = 4  # as --draws counts them


def _client(address: str | None) -> "AbstractContextManager[Client | None]":
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise DataError(
            "--scheduler needs Dask. Run: pip install 'dask[dataframe,distributed]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client: AbstractContextManager[Client] = Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "'dask scheduler' printed, such as tcp://host:8786."
        ) from None
    return client


def _document(result: ManyFits, method: str, out: Path, console: Console) -> str:
    return as_json(
        {
            "version": __version__,
            "method": method,
            "fitted": fitted_count(result),
            "reused": result.reused,
            "unconverged": unconverged_count(result),
            "errors": [{"key": key, "message": text} for key, text in result.errors.items()],
            "folder": str(out),
            "notes": console.notes,
            "warnings": console.warnings,
        }
    )


def fit_each(arguments: Namespace, console: Console) -> str:
    """Fit every series of the file, and return the summary to print."""
    out = arguments.out or Path(f"{Path(arguments.file).resolve().stem}-fit")
    FolderStore(out)  # refuses one that cannot be continued, before a long file is read
    model, named = inputs.given_model(arguments, console)
    data = read_long(arguments, named, console)
    model = inputs.with_regression(model, data["regressors"] or [], console)
    if not isinstance(data["data"], str):
        del data["regressors"]
    if model is None:
        console.note("Each series gets its default model. Choose with --model.")
    is_auto = isinstance(model, Auto)
    method = "mle" if is_auto else arguments.method or "mle"
    options = {} if method == "mle" else {"draws": arguments.draws}
    if is_auto:
        options = {"draws": _CHAINS * arguments.draws}
    with _client(arguments.scheduler) as client:
        if client and max(client.nthreads().values(), default=1) > 1:
            console.warn("Only one thread of each worker is used. Start them with --nthreads 1.")
        if client and not client.nthreads():
            console.warn("The cluster has no workers yet. The work waits for them.")
        console.show_notes(with_first_wait("Fitting." if method == "mle" else "Sampling."))
        result = fit_many(
            model or default_model,
            **data,
            method=method,
            steps=arguments.horizon,
            random_seed=arguments.seed,
            client=client,
            out=out,
            transform=inputs.transform(arguments),
            workers=arguments.workers,
            **options,
        )
    result.errors = {key: as_line(text) for key, text in result.errors.items()}
    if not fitted_count(result):
        key, text = next(iter(result.errors.items()))
        raise DataError(f"Every series failed. The first is {key!r}: {text}")
    if result.errors:
        console.warn(f"{len(result.errors):,} series failed. {out / 'series'} has the reasons.")
    if not any((out.expanduser() / "forecasts").glob("*.parquet")):
        console.warn(
            "There is no forecast, since it needs later values of the regressors. Give them with "
            "--future FILE."
        )
    console.say(f"The results are in {out}")
    if arguments.json:
        return _document(result, "auto" if is_auto else result.method, out, console)
    return repr(result)
