"""A script of the kind that people write, with no main guard, and a way to kill it part way."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

from tests.many.cases import wait_until, walks

# The last series waits for a gate, so the script is sure to be unfinished when it is killed.
SCRIPT = """
import os, sys, time
sys.path.insert(0, {root!r})
from bayes_ss import fit_many
from tests.many.cases import LEVEL, walks

def model(y):
    while y.name == "s19" and not os.path.exists({gate!r}):
        time.sleep(0.05)
    return LEVEL

if {address!r}:
    from distributed import Client
    where = dict(client=Client({address!r}))
else:
    where = dict(workers=1)
fit_many(model, walks(20), steps=3, out={out!r}, progressbar=False, **where)
"""


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def kill_part_way(folder, address=None):
    """The series, and how many of them were written."""
    out, gate, script = folder / "out", folder / "gate", folder / "script.py"
    root = str(Path(__file__).parents[2])
    script.write_text(SCRIPT.format(root=root, gate=str(gate), address=address, out=str(out)))
    with subprocess.Popen([sys.executable, script]) as driver:
        try:
            wait_until(lambda: driver.poll() is not None or any(out.glob("series/*.parquet")))
            assert driver.poll() is None
            children = psutil.Process(driver.pid).children(recursive=True)
        finally:
            driver.kill()
    wait_until(lambda: all(map(has_ended, children)), 30)
    gate.touch()
    return walks(20), len(pd.read_parquet(out / "series"))
