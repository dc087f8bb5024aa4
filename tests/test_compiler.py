"""With Numba's compiler off, every route refuses by name and none gives a number."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import bayes_ss as bs
from bayes_ss.cli import main

ROUTES = """
import contextlib, io
import bayes_ss as bs
from bayes_ss.cli import main

y, counts = bs.datasets.load("nile"), bs.datasets.load("lynx")
level = bs.LocalLevel() + bs.Irregular()
routes = {
    "likelihood": lambda: level.likelihood(y).value({"level_sigma": 38, "irregular_sigma": 123}),
    "fit": lambda: level.fit(y),
    "em": lambda: level.fit(y, method="em"),
    "sample": lambda: level.sample(y),
    "simulate": lambda: (bs.LocalLevel(1) + bs.Irregular(1)).simulate(5),
    "counts": lambda: (bs.LocalLevel() + bs.Poisson()).fit(counts),
    "volatile": lambda: (bs.LocalLevel() + bs.Irregular(bs.Volatile())).sample(y),
    "regimes": lambda: bs.MarkovAutoregression(1, 2).fit(y),
    "switching": lambda: bs.MarkovSwitching(level, 2, "irregular_sigma").fit(y),
    "score": lambda: bs.GARCH().fit(y),
    "recursive": lambda: bs.recursive_least_squares(y, y.shift().bfill().to_frame("lag")),
    "hp": lambda: bs.hp_filter(y, 100).trend,
    "default": lambda: bs.default_model(y).fit(y),
    "backtest": lambda: bs.backtest(level, y, steps=2, every=15),
    "many": lambda: bs.fit_many(level, {"a": y}),
    "load": lambda: bs.load("STORED").forecast(2),
}
for name, route in routes.items():
    try:
        route()
    except bs.ModelError as error:
        assert "NUMBA_DISABLE_JIT" in str(error), (name, error)
    else:
        raise AssertionError(name)
with contextlib.redirect_stderr(io.StringIO()) as said:
    assert main(["demo"]) == 1
assert said.getvalue().startswith("bayes-ss: bayes_ss cannot compute with Numba's compiler")
""".replace("STORED", (Path(__file__).parent / "storage/format_1/fit.nc").as_posix())

FIRST_CALL = """
import os
import bayes_ss as bs

model, y = bs.LocalLevel() + bs.Irregular(), bs.datasets.load("nile")
os.environ["NUMBA_DISABLE_JIT"] = "1"
model.fit(y)
"""


def run(script, folder, **variables):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | variables
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_every_route_refuses(tmp_path):
    done = run(ROUTES, tmp_path, NUMBA_DISABLE_JIT="1")
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.iterdir())


def test_the_configuration_file(tmp_path):
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1\n")
    script = "import bayes_ss as bs; bs.LocalLevel().fit(bs.datasets.load('nile'))"
    assert "ModelError: bayes_ss cannot compute" in run(script, tmp_path).stderr


def test_switched_off_before_a_kernel_is_first_called(tmp_path):
    done = run(FIRST_CALL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert "ModelError: bayes_ss cannot compute" in done.stderr


@pytest.mark.pymc
def test_switched_off_in_a_running_program(monkeypatch, nile, tmp_path, capsys):
    import pymc as pm

    model = bs.LocalLevel() + bs.Irregular()
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "DISABLE_JIT", True)
        with pm.Model(), pytest.raises(bs.ModelError, match="NUMBA_DISABLE_JIT"):
            model.observe("flow", nile)
        assert main(["demo", "--out", str(tmp_path)]) == 1
    assert "NUMBA_DISABLE_JIT" in capsys.readouterr().err
