"""A worker leaves when its parent is killed."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.many.cases import wait_until
from tests.many.driver import has_ended

# As on Windows, the standard library's workers get something of their parent's to wait on.
SCRIPT = """
import multiprocessing, os, sys, time
import loky.backend
from bayes_ss.many.pools import _start_worker

def work(like_windows):
    if like_windows:
        os.getppid = lambda first=os.getppid(): first
    _start_worker()
    time.sleep(0.5)  # time enough to leave too early
    print(os.getpid(), flush=True)
    time.sleep(120)

if __name__ == "__main__":
    like_windows = sys.argv[1] == "Windows"
    library = multiprocessing.get_context("spawn") if like_windows else loky.backend.get_context()
    worker = library.Process(target=work, args=[like_windows])
    worker.start()
    worker.join()
"""


@pytest.mark.parametrize("system", ["this one", "Windows"])
def test_a_worker_leaves_with_its_parent(tmp_path, system):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, script, system]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as parent:
        try:
            worker = psutil.Process(int(parent.stdout.readline()))
        finally:
            parent.kill()
    try:
        wait_until(lambda: has_ended(worker), 20)
    finally:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
