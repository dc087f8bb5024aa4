"""Print the table of timings: every row, or those named on the command line."""

import os
import platform
import sys
import warnings
from importlib.metadata import version

from tests.benchmarks.rows import ROWS
from tests.benchmarks.timing import duration

warnings.simplefilter("ignore")
packages = ["pymc", "pytensor", "numba", "nutpie", "pymc-extras", "statsmodels"]
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
print(", ".join(f"{name} {version(name)}" for name in packages))
print("\n| work | bayes_ss | peer | its time | ratio |\n| --- | --- | --- | --- | --- |")
for key in sys.argv[1:] or ROWS:
    title, run = ROWS[key]
    ours, theirs, peer = run()
    print(
        f"| {title} | {duration(ours)} | {peer} | {duration(theirs)} | {theirs / ours:.1f}x |",
        flush=True,
    )
