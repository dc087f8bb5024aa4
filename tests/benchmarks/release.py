"""This code beside the first release, on each of the ``jobs``. It needs the git history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.benchmarks.jobs import JOBS
from tests.benchmarks.timing import duration

FIRST_RELEASE = "c2470c3"
ROOT = Path(__file__).parents[2]


def unpack_release(folder):
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "bayes_ss"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def run_job(name, source, caches):
    """With the package that lies in ``source``: the time to the first result, and for each call."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(source), str(ROOT)]),
        "NUMBA_CACHE_DIR": str(caches / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={caches}",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-P", "-m", "tests.benchmarks.jobs", name]
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def report(names=tuple(JOBS)):
    """Each job begins with empty caches, so its first use compiles all that it needs."""
    print("\nCPU time, and its ratio to the first release's\n")
    print("| job | first use | fresh process, warm cache | each call |\n|" + " --- |" * 4)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        unpack_release(folder)
        for name in names:
            sides = [(ROOT, folder / f"{name}-now"), (folder, folder / f"{name}-then")]
            cold, warm = (
                [run_job(name, source, caches) for source, caches in sides] for _ in range(2)
            )
            first_use = [first for first, _ in cold]
            fresh = [first for first, _ in warm]
            each = [min(one[1], other[1]) for one, other in zip(cold, warm, strict=True)]
            cells = [f"{duration(now)}, {now / then:.2f}" for now, then in (first_use, fresh, each)]
            print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    report(sys.argv[1:] or JOBS)
