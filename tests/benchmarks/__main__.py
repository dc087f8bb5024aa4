"""Print the table of timings: every row, or those named on the command line."""

import os
import platform
import sys
import warnings
from importlib.metadata import version

from tests.benchmarks import growth
from tests.benchmarks.rows import ROWS
from tests.benchmarks.timing import duration

warnings.simplefilter("ignore")
packages = ["pymc", "pytensor", "numba", "nutpie", "pymc-extras", "statsmodels", "pybuc"]
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
print(", ".join(f"{name} {version(name)}" for name in packages))
print("\n| work | bayes_ss | peer | its time | ratio | target |\n|" + " --- |" * 6)
for key in sys.argv[1:] or [*ROWS, "growth"]:
    if key == "growth":
        growth.report()
        continue
    title, target, run = ROWS[key]
    ours, theirs, peer = run()
    cells = [title, duration(ours), peer, duration(theirs), f"{theirs / ours:.3g}x", f"{target}x"]
    print("| " + " | ".join(cells) + " |", flush=True)
