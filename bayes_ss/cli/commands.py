"""The commands. Each checks its input, does its work, writes its files and returns its summary."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

import bayes_ss
from bayes_ss.auto.automatic import Auto
from bayes_ss.auto.mixture import Mixture, sample_in
from bayes_ss.cli import inputs, later
from bayes_ss.cli.compiling import smoothers_meanwhile
from bayes_ss.cli.console import Console, with_first_wait
from bayes_ss.cli.inputs import Observations
from bayes_ss.cli.output import OutputFolder
from bayes_ss.cli.summaries import fit_summary, impact_summary
from bayes_ss.cli.wording import as_line
from bayes_ss.data.calendar import locate
from bayes_ss.data.categories import require_seen
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, ModelError, listing
from bayes_ss.messages import argument_named, message_of
from bayes_ss.model import Model
from bayes_ss.reading.table import Table
from bayes_ss.report import pages, tables
from bayes_ss.report.sections import observed
from bayes_ss.results.estimate import Forecast
from bayes_ss.results.family import problem_for
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.result import Result
from bayes_ss.storage.files import as_bytes
from bayes_ss.system.checks import require_estimable
from bayes_ss.system.parts import as_sum
from bayes_ss.system.problem import Problem
from bayes_ss.workflows.defaults import default_model, seasonal_model
from bayes_ss.workflows.impact import causal_impact
from bayes_ss.workflows.impact_model import default_impact_model
from bayes_ss.workflows.splits import Splits, sample_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAVED = "fit.nc"
_FIT_FILES = ["forecast.csv", "components.csv", SAVED, "report.html"]
_IMPACT_FILES = ["impact.csv", "impact.nc", "report.html"]
_LONGEST_SAMPLED = 5000  # steps, unless --method asks for it
_MOST_PATH_VALUES = 100_000_000  # 800 MB for each component
_CHAINS = 4
_SLOW_FOR_NUTS = 200_000  # steps times the square of the states


def _folder(arguments: Namespace, suffix: str, names: list[str]) -> OutputFolder:
    default = Path(f"{Path(arguments.file).stem}-{suffix}")
    return OutputFolder(
        arguments.out or default, names, [arguments.file, vars(arguments).get("future")]
    )


def _write(folder: OutputFolder, contents: dict[str, bytes], console: Console) -> list[str]:
    console.require_uninterrupted()
    names = folder.write(contents)
    console.say(f"Wrote {listing(names, 9, quote=False)} in {folder.path}")
    return [str(folder.path / name) for name in names]


def _without_windows() -> None:
    import matplotlib

    matplotlib.use("Agg")


def _fit_files(
    result: Result | Mixture, outlook: Forecast | None, source: str, console: Console
) -> dict[str, bytes]:
    _without_windows()
    files: dict[str, bytes] = {}
    if outlook is not None:
        files["forecast.csv"] = tables.as_csv(tables.forecast_table(outlook))
    files["components.csv"] = tables.as_csv(tables.components_table(result))
    files[SAVED] = as_bytes(result)
    report = pages.fit_report(result, outlook, source, console.cautions, console.notes)
    files["report.html"] = report.encode(errors="replace")
    return files


def _model_and_data(
    arguments: Namespace, console: Console
) -> tuple[Model | Auto | None, Observations, pd.DataFrame | None, Table]:
    """The model if one is given, the series, the regressors and the table that holds them."""
    model, named = inputs.given_model(arguments, console)
    table = Table(arguments.file, inputs.reading_options(arguments))
    y, X = inputs.read_data(table, arguments, named, console)
    regressors = [] if X is None else list(X)
    return inputs.with_regression(model, regressors, console), y, X, table


def _picked(model: Model, transform: str | None, console: Console) -> Model:
    logged = ", in logs" if (transform or model.transform) == "log" else ""
    console.note(
        f"Picked the model {as_sum(model)}{logged}. Choose with --model and --log or --no-log."
    )
    return model


def _require_estimable(
    model: Model, y: Observations, X: pd.DataFrame | None, transform: str | None
) -> None:
    problem = problem_for(model, y, X, transform)
    require_estimable(problem, problem.free)


def _sampling(arguments: Namespace, steps: int) -> dict[str, Any]:
    """The arguments for ``sample``, if the draws of so many steps fit in memory."""
    if _CHAINS * arguments.draws * steps > _MOST_PATH_VALUES:
        most = _MOST_PATH_VALUES // (_CHAINS * steps)
        other = ", or --method mle" if "method" in arguments else ""
        raise DataError(
            f"{arguments.draws} draws of {steps} steps would not fit in memory. Use --draws {most} "
            f"or fewer{other}."
        )
    shown = bool(sys.stderr and sys.stderr.isatty())
    return {
        "draws": arguments.draws,
        "chains": _CHAINS,
        "random_seed": arguments.seed,
        "progressbar": shown,
    }


def _quickest_sampler(problem: Problem) -> str:
    from bayes_ss.bayes.methods import suits_importance

    return "importance" if suits_importance(problem) else "nuts"


def _sampling_words(problem: Problem, method: str) -> str:
    if method == "importance" or len(problem.y) * len(problem.stack.start) ** 2 < _SLOW_FOR_NUTS:
        return "Sampling."
    return "Sampling, which may take minutes for so large a model. --method mle is much faster."


def _forecast(
    result: Result | Mixture, dates: pd.Index | None, X: pd.DataFrame | None
) -> Forecast | None:
    if dates is None:
        return None
    return result.forecast(dates, None if X is None else X.loc[dates])


def _will_sample(arguments: Namespace, sample: Sample, console: Console) -> bool:
    if arguments.method:
        return bool(arguments.method != "mle")
    if len(sample.index) <= _LONGEST_SAMPLED:
        return True
    console.note(
        "The series is long, so --method mle is used. To sample, pass --method importance."
    )
    return False


def _estimated(
    model: Model | None,
    y: Observations,
    X: pd.DataFrame | None,
    sample: Sample,
    steps: int,
    arguments: Namespace,
    console: Console,
) -> Result:
    """Of this model or the default one. ``steps`` counts those of the forecast too."""
    transform = inputs.transform(arguments)
    will_sample = _will_sample(arguments, sample, console)
    options = _sampling(arguments, steps) if will_sample else {"random_seed": arguments.seed}
    # The default model is chosen by fitting, so faults are first sought with its simplest form.
    simplest = model or seasonal_model(y, X, bayes_ss.LocalLevel(), bayes_ss.Regression())
    _require_estimable(simplest, y, X, transform)
    console.show_notes(with_first_wait("Choosing a model." if model is None else ""))
    model = model or _picked(default_model(y, X), transform, console)
    if will_sample:
        problem = problem_for(model, y, X, transform)
        method = arguments.method or _quickest_sampler(problem)
        console.say(_sampling_words(problem, method))
        return model.sample(y, X, transform=transform, method=method, **options)
    console.say("Fitting.")
    return model.fit(y, X, transform=transform, **options)


def fit(arguments: Namespace, console: Console) -> str:
    """``bayes-ss fit``: from a file to a saved fit, a forecast and a report."""
    if arguments.id_column:
        from bayes_ss.cli.many import fit_each

        return fit_each(arguments, console)
    folder = _folder(arguments, "fit", _FIT_FILES)
    model, y, X, _ = _model_and_data(arguments, console)
    transform = inputs.transform(arguments)
    sample = sample_for(model or default_model, y, X, transform)
    X = later.with_future(X, arguments, sample.timeline, console)
    dates = later.forecast_dates(sample, X, arguments, console)
    if dates is not None and not arguments.horizon:
        console.note(f"Picked a horizon of {len(dates)} steps. Choose with --horizon.")
    if X is not None and dates is not None:
        require_seen(X.loc[dates], sample.levels)  # before the long work
    steps = len(sample.index) + (0 if dates is None else len(dates))
    result: Result | Mixture
    if isinstance(model, Auto):
        if y.ndim > 1:
            raise DataError("--model auto takes one --column. For many series, use --id-column.")
        options = _sampling(arguments, 0 if dates is None else len(dates))
        console.show_notes(with_first_wait("Weighing models."))
        result = model.sample(y, X, transform=transform, **options)
    else:
        result = _estimated(model, y, X, sample, steps, arguments, console)
    console.require_uninterrupted()
    console.say("Forecasting and drawing the report.")
    outlook = _forecast(result, dates, X)
    files = _fit_files(result, outlook, Path(arguments.file).name, console)
    paths = _write(folder, files, console)
    return fit_summary(result, outlook, paths, console, arguments.json)


def _appended(
    result: Result | Mixture, X: pd.DataFrame | None, arguments: Namespace, console: Console
) -> tuple[Result | Mixture, pd.DataFrame | None]:
    """The result after the observations of ``--data``, and the regressors with that file's."""
    old = observed(result)
    timeline = sample_in(result).timeline
    table = later.following_table(arguments.data, inputs.reading_options(arguments), timeline)
    frame = later.later_data(table, old, X, timeline)
    new = later.new_observations(old, frame[old.columns], table.source)
    inputs.relay(table, console)
    if X is not None:
        X = frame.loc[frame.index > old.index[-1], X.columns].combine_first(X)[X.columns]
    if new.empty:
        console.warn(f"{table.source} has no observation after the saved data, so none was added.")
        return result, X
    how = "and weighed the models afresh" if isinstance(result, Mixture) else "without refitting"
    console.note(f"Added {int(new.notna().any(axis=1).sum())} new observations, {how}.")
    y = new if new.shape[1] > 1 else new.iloc[:, 0]
    return result.append(y, None if X is None else X.reindex(new.index)), X


def _forecast_folder(saved: Path, arguments: Namespace) -> OutputFolder | None:
    if not arguments.out:
        return None
    names = list(_FIT_FILES)
    # With no new data the fit is unchanged, so its own folder can take the new forecast.
    if not arguments.data and (arguments.out / SAVED).resolve() == saved.resolve():
        names.remove(SAVED)
    return OutputFolder(arguments.out, names, [saved, arguments.data, arguments.future])


def _loaded(saved: Path) -> Result | Mixture:
    if not saved.expanduser().exists():
        raise DataError(f"There is no {saved}. Give the {SAVED} that bayes-ss fit wrote.")
    result = bayes_ss.load(saved)
    if not isinstance(result, Result | Mixture):
        raise DataError(
            f"{saved} holds a {type(result).__name__}, not a fit. Give the {SAVED} that bayes-ss "
            "fit wrote."
        )
    return result


def forecast(arguments: Namespace, console: Console) -> str:
    """``bayes-ss forecast``: from a saved fit, after taking in any new data."""
    saved = arguments.saved / SAVED if arguments.saved.is_dir() else arguments.saved
    folder = _forecast_folder(saved, arguments)
    result = _loaded(saved)
    X = sample_in(result).X
    if arguments.data:
        result, X = _appended(result, X, arguments, console)
    refit_due = isinstance(result, Posterior) and result.refit_due
    if refit_due and not any("refit" in warning for warning in console.warnings):
        console.warn("A refit is due. Run bayes-ss fit on all the data.", in_report=False)
    sample = sample_in(result)
    X = later.with_future(X, arguments, sample.timeline, console)
    dates = later.forecast_dates(sample, X, arguments, console)
    saves_new_data = folder is not None and bool(arguments.data)
    if dates is None and not saves_new_data:
        raise DataError(console.warnings[-1])  # which says why there is no forecast
    console.show_notes("Forecasting.")
    outlook = _forecast(result, dates, X)
    paths = []
    if folder:
        paths = _write(folder, _fit_files(result, outlook, saved.name, console), console)
    return fit_summary(result, outlook, paths, console, arguments.json, brief=True)


def impact(arguments: Namespace, console: Console) -> str:
    """``bayes-ss impact``: the effect of an intervention, and its report."""
    folder = _folder(arguments, "impact", _IMPACT_FILES)
    model, y, X, table = _model_and_data(arguments, console)
    if isinstance(model, Auto):
        raise ModelError(
            "impact needs the posterior of one model, and auto is a mixture. Leave out --model, "
            "or name its components."
        )
    if y.ndim > 1:
        raise DataError("impact takes one --column. Give the control series as --regressors.")
    start = inputs.date_argument(arguments.intervention, "--intervention", table)
    end = inputs.date_argument(arguments.end, "--end", table)
    transform = inputs.transform(arguments)
    splits = Splits(model or default_model, y, X, transform, "nuts", {})
    options = _sampling(arguments, len(splits.index))
    first = splits.position(start, "intervention")
    if end is not None:
        last, _ = locate(splits.sample.timeline, end, argument_named("end"), exact=False, last=True)
        if last < first:
            raise DataError(f"--end {end} comes before --intervention {start}. Give a later date.")
    y_before = splits.y.iloc[:first]
    X_before = splits.regressors(0, first)
    try:
        if model is None:
            default = default_impact_model(y_before, X_before, transform)
            model = _picked(default, transform, console)
        _require_estimable(model, y_before, X_before, transform)
    except DataError as error:
        raise DataError(f"Before the intervention: {as_line(message_of(error))}") from None
    options["method"] = _quickest_sampler(problem_for(model, y_before, X_before, transform))
    console.show_notes(with_first_wait(f"Sampling from the {first} steps before the intervention."))
    found = causal_impact(
        y, X, intervention=start, end=end, model=model, transform=transform, **options
    )
    console.require_uninterrupted()
    _without_windows()
    report = pages.impact_report(
        found, splits.y, Path(arguments.file).name, console.cautions, console.notes
    )
    files: dict[str, bytes] = {
        "impact.csv": tables.as_csv(tables.impact_table(found, y)),
        "impact.nc": as_bytes(found),
        "report.html": report.encode(errors="replace"),
    }
    paths = _write(folder, files, console)
    return impact_summary(found, y, paths, console, arguments.json)


def _png(figure: "Figure") -> bytes:
    import matplotlib.pyplot as plt

    file = io.BytesIO()
    figure.savefig(file, dpi=110)
    plt.close(figure)
    return file.getvalue()


@smoothers_meanwhile(["nutpie", "matplotlib.figure"])
def demo(arguments: Namespace, console: Console) -> str:
    """``bayes-ss demo``: the airline model both ways, with pictures."""
    pictures = [
        f"{way}_{kind}.png" for way in ("mle", "nuts") for kind in ("forecast", "components")
    ]
    folder = OutputFolder(arguments.out, _FIT_FILES + pictures)
    y = bayes_ss.datasets.load("air_passengers")
    model = bayes_ss.LocalLinearTrend() + bayes_ss.TrigSeasonal(12, 6) + bayes_ss.Irregular()
    options = _sampling(arguments, len(y))
    console.show_notes(with_first_wait("Fitting."))
    results: dict[str, Result] = {"mle": model.fit(y, transform="log")}
    console.say("Sampling.")
    results["nuts"] = posterior = model.sample(y, transform="log", **options)
    console.require_uninterrupted()
    files = _fit_files(posterior, posterior.forecast(24), "the air_passengers data set", console)
    for way, result in results.items():
        ax = result.forecast(24).plot()
        assert not isinstance(ax, np.ndarray)  # there is one series
        ax.set_title("Maximum likelihood" if way == "mle" else "Posterior by NUTS")
        files[f"{way}_forecast.png"] = _png(cast("Figure", ax.figure))
        files[f"{way}_components.png"] = _png(result.plot_components())
    _write(folder, files, console)
    return "\n\n".join(map(repr, results.values()))
