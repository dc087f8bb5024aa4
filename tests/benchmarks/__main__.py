"""Print the benchmarks: all of them, or those named on the command line."""

import os
import platform
import sys
import warnings
from importlib.metadata import version

from tests.benchmarks import (
    backends,
    defaults,
    forecasting,
    growth,
    laws,
    many,
    nonlinear,
    nowcasting,
    reading,
    regimes,
    release,
    rows,
)
from tests.benchmarks.timing import duration

ROWS = rows.ROWS | defaults.ROWS | nonlinear.ROWS | regimes.ROWS
REPORTS = {
    "first-use": rows.first_use,
    "release": release.report,
    "backends": backends.report,
    "laws": laws.report,
    "nowcasting": nowcasting.report,
    "many": many.report,
    "reading": reading.report,
    "growth": growth.report,
    "daily-growth": growth.daily,
    "pooling": growth.pooling,
    "accuracy": forecasting.accuracy,
    "accuracy-tuned": forecasting.accuracy_where_tuned,
    "accuracy-finer": forecasting.accuracy_on_finer_data,
    "convergence": forecasting.convergence,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    packages = [
        "pymc",
        "pytensor",
        "numba",
        "nutpie",
        "pymc-extras",
        "statsmodels",
        "pybuc",
        "statsforecast",
        "prophet",
    ]
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    print("\n| work | bayes_ss | peer | its time | ratio | target |\n|" + " --- |" * 6)
    for key in sys.argv[1:] or [*ROWS, *REPORTS]:
        if key in REPORTS:
            REPORTS[key]()
            continue
        title, target, run = ROWS[key]
        ours, theirs, peer = run()
        cells = [
            title,
            duration(ours),
            peer,
            duration(theirs),
            f"{theirs / ours:,.2f}x",
            f"{target}x" if target else "",
        ]
        print("| " + " | ".join(cells) + " |", flush=True)
