"""The ``bayes-ss`` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from bayes_ss import datasets
from bayes_ss.components.irregular import Irregular
from bayes_ss.components.seasonal import Seasonal
from bayes_ss.components.trend import LocalLinearTrend
from bayes_ss.errors import DataError, ModelError, seed_from, whole_number
from bayes_ss.results.result import Result
from bayes_ss.version import __version__


def _progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _report(title: str, result: Result, stem: Path) -> None:
    import matplotlib.pyplot as plt

    print(f"{result}\n", flush=True)
    ax = result.forecast(24).plot()
    ax.set_title(title)
    for name, figure in (("forecast", ax.figure), ("components", result.plot_components())):
        path = stem.with_name(f"{stem.name}_{name}.png")
        figure.savefig(path, dpi=110)
        plt.close(figure)
        _progress(f"Wrote {path}")


def _demo(arguments: argparse.Namespace) -> None:
    import matplotlib

    matplotlib.use("Agg")
    whole_number(arguments.draws, "--draws")
    seed_from(arguments.seed)
    arguments.out.mkdir(parents=True, exist_ok=True)
    y, model = datasets.load("air_passengers"), LocalLinearTrend() + Seasonal(12) + Irregular()
    _progress("Fitting. The first run compiles the kernels, which takes about a minute.")
    fit = model.fit(y, transform="log")
    _report("Maximum likelihood", fit, arguments.out / "mle")
    _progress("Sampling.")
    posterior = model.sample(y, transform="log", draws=arguments.draws, random_seed=arguments.seed)
    _report("Posterior by NUTS", posterior, arguments.out / "nuts")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="bayes-ss", description="Structural time series models.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser(
        "demo", help="fit the airline model by maximum likelihood and by NUTS"
    )
    demo.add_argument("--out", type=Path, default=Path("demo-output"), help="folder for the plots")
    demo.add_argument("--draws", type=int, default=1000, help="draws in each chain")
    demo.add_argument("--seed", type=int, default=1, help="random seed")
    demo.set_defaults(run=_demo)
    arguments = parser.parse_args(argv)
    try:
        arguments.run(arguments)
    except (DataError, ModelError, OSError) as error:
        print(f"bayes-ss: {error}", file=sys.stderr)
        return 1
    return 0
