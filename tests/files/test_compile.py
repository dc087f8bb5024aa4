"""``bayes-ss compile``, and how processes share the work of compiling."""

import os
import subprocess
import sys
from pathlib import Path

from bayes_ss.cli import compiling, main

ROOT = Path(__file__).parents[2]
REGRESSION = """
import bayes_ss as bs
from bayes_ss.recursive.kernels import advance

y = bs.datasets.load("nile")
bs.recursive_least_squares(y, bs.datasets.load("nile").to_frame("x") ** 0)
assert advance.stats.cache_hits and not advance.stats.cache_misses
"""
TAKING_TURNS = """
import sys, time
from pathlib import Path
import numpy as np
from bayes_ss.compiled.turns import sharing_compilation
from bayes_ss.tape.kernels.interpreter import run_tape
from bayes_ss.tape.recording import record

folder = Path(sys.argv[1])
tape = record(lambda x: 2 * x, 1)
(folder / f"{sys.argv[2]}.ready").touch()
while len(list(folder.glob("*.ready"))) < 2:
    time.sleep(0.01)
with sharing_compilation(folder):
    assert run_tape(*tape, np.ones(1)) == 2
print(len(run_tape.stats.cache_misses))
"""


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def output_of(process):
    with process:
        try:
            printed, _ = process.communicate(timeout=600)
        finally:
            process.kill()
    assert process.returncode == 0
    return printed


def test_a_later_process_compiles_nothing(tmp_path):
    printed = output_of(python(tmp_path, "-m", "bayes_ss.cli", "compile", "--only", "recursive"))
    assert "The kernels are ready" in printed
    output_of(python(tmp_path, "-c", REGRESSION))


def test_only_one_of_two_processes_compiles_a_kernel(tmp_path):
    both = [python(tmp_path, "-c", TAKING_TURNS, tmp_path, name) for name in "ab"]
    assert sorted(int(output_of(process)) for process in both) == [0, 1]


def test_with_nowhere_to_keep_the_kernels(monkeypatch, capsys):
    monkeypatch.setattr(compiling, "cache_folder", lambda: None)
    assert main(["compile"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_an_unknown_family(capsys):
    assert main(["compile", "--only", "linera"]) == 2
    assert "linear" in capsys.readouterr().err
