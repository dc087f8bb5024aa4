"""The commands and their options."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from bayes_ss.cli import commands, compiling
from bayes_ss.cli.console import Console
from bayes_ss.cli.later import MOST_STEPS
from bayes_ss.data.timeline import last_time
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.reading.grid import FREQUENCIES
from bayes_ss.version import __version__

Command: TypeAlias = Callable[[argparse.Namespace, Console], str]


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    """It raises its complaints, where argparse would print the usage and exit."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later option could break a script

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        found, unknown = super().parse_known_args(args, namespace)
        if unknown and unknown[0].startswith("--"):
            option = unknown[0].partition("=")[0]
            known = [name for name in self._option_string_actions if name.startswith("--")]
            raise UsageError(f"There is no option {option}. {suggestion(option, known)}")
        if unknown:
            self.error(f"'{unknown[0]}' is not expected; put quotes around a value with spaces")
        for option in ("workers", "scheduler"):
            if getattr(found, option, None) is not None and not getattr(found, "id_column", True):
                self.error(f"--{option} is for many series, and needs --id-column")
        return found, unknown


def _whole(least: int, most: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isdecimal() and len(text) < 30 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(
                f"'{text}' is not a whole number from {least} to {most}"
            )
        return int(text)

    return convert


def _horizon(text: str) -> int | str:
    if not re.match(r"\d{4}[-/Qq]", text):
        return _whole(1, MOST_STEPS)(text)
    try:
        last_time(text, None)
    except ModelError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a date such as 2027-12") from None
    return text


def _add_columns(command: argparse.ArgumentParser, regressors: str) -> None:
    names: dict[str, Any] = {"action": "extend", "nargs": "+", "default": [], "metavar": "NAME"}
    command.add_argument("file", metavar="FILE", help="CSV, TSV, Excel or Parquet")
    command.add_argument(
        "--column", action="append", default=[], metavar="NAME", help="the series to model"
    )
    command.add_argument("--regressors", **names, help=f"{regressors}, as a,b or a b")
    command.add_argument(
        "--model", metavar="TEXT", help='auto, or such as "trend + seasonal(12) + irregular"'
    )
    command.add_argument(
        "--log", action=argparse.BooleanOptionalAction, help="model the logarithm, or do not"
    )


def _add_sampling(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--draws",
        type=_whole(10, 100_000),
        default=1000,
        metavar="N",
        help="draws in each of four chains (default: 1000)",
    )
    command.add_argument(
        "--seed", type=_whole(0, 2**64), default=1, metavar="N", help="random seed (default: 1)"
    )


def _add_horizon(command: argparse.ArgumentParser) -> None:
    command.add_argument("--future", metavar="FILE", help="the regressors at the dates to forecast")
    command.add_argument(
        "--horizon",
        type=_horizon,
        metavar="N",
        help="steps to forecast, or an end date such as 2027-12 (default: by the dates' frequency, "
        "or as far as the regressors go)",
    )


def _add_many(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("many series, from a long table or a Parquet folder")
    group.add_argument(
        "--id-column",
        action="append",
        metavar="NAME",
        help="the column that tells the series apart, or several, as store,item",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=_whole(1, 1024), metavar="N", help="processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster to do the work")


def _add_output_and_reading(command: argparse.ArgumentParser, default: str) -> None:
    command.add_argument("--out", type=Path, metavar="DIR", help=f"folder to write to ({default})")
    command.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    add = command.add_argument_group("how the file is written, if it cannot be told").add_argument
    add("--date-column", metavar="NAME", help="the column of dates, or several, as year,month")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year")
    add("--date-format", metavar="FORMAT", help="a strptime pattern, such as %%d/%%m/%%Y")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--missing", action="append", metavar="TEXT", help="another mark of a missing value")
    add("--delimiter", metavar="CHARACTER", help="what separates cells, or 'tab'")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--header-row", type=_whole(0, 10**9), metavar="N", help="the row of names; 0 for none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or number")
    add("--frequency", choices=FREQUENCIES, help="the rows to read, if there are several kinds")
    add("--year-start", type=_whole(1, 12), metavar="N", help="the first month of 2018/19 Q1")


def parser() -> argparse.ArgumentParser:
    root = _Parser(prog="bayes-ss", description="Structural time series, from a file to a report.")
    root.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    choices = root.add_subparsers(required=True, title="commands", metavar="COMMAND")

    def command(run: Command, words: str) -> argparse.ArgumentParser:
        added = choices.add_parser(
            run.__name__, help=words, description=f"{words[0].upper()}{words[1:]}."
        )
        added.set_defaults(run=run)
        return added

    fit = command(commands.fit, "fit a model to a file, forecast and write a report")
    _add_columns(fit, "columns that explain the series")
    fit.add_argument(
        "--method",
        choices=["nuts", "importance", "mle"],
        type=str.lower,
        help="a sampler, or maximum likelihood (default: importance where it serves, else nuts; "
        "but mle for very long or many series)",
    )
    _add_many(fit)
    _add_horizon(fit)
    _add_sampling(fit)
    _add_output_and_reading(fit, "default: the file's name with -fit")

    forecast = command(commands.forecast, "forecast from a saved fit, with or without new data")
    forecast.add_argument("saved", type=Path, metavar="SAVED", help="a fit.nc, or its folder")
    forecast.add_argument("--data", metavar="FILE", help="new observations to take in first")
    _add_horizon(forecast)
    _add_output_and_reading(forecast, "default: only print")

    impact = command(commands.impact, "estimate the effect of an intervention")
    _add_columns(impact, "control series that the intervention did not affect")
    impact.add_argument(
        "--intervention", required=True, metavar="DATE", help="the first date that it affected"
    )
    impact.add_argument("--end", metavar="DATE", help="the last date to count")
    _add_sampling(impact)
    _add_output_and_reading(impact, "default: the file's name with -impact")

    demo = command(commands.demo, "fit the airline model by maximum likelihood and by NUTS")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("demo-output"),
        metavar="DIR",
        help="folder to write to (default: demo-output)",
    )
    _add_sampling(demo)

    ahead = command(compiling.compile, "compile the kernels now, as for an image or a cluster")
    ahead.add_argument(
        "--only",
        nargs="+",
        choices=list(compiling.JOBS),
        metavar="FAMILY",
        help=f"families of models, from {', '.join(compiling.JOBS)} (default: all)",
    )
    ahead.add_argument(
        "--workers", type=_whole(1, 1024), metavar="N", help="processes (default: one a core)"
    )
    return root
