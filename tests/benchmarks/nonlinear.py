"""The unscented filter against filterpy, and the bootstrap filter against particles."""

import json
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from tests.benchmarks import setups
from tests.benchmarks.timing import best_times

PEER_SCRIPT = Path(__file__).with_name("nonlinear_particles_peer.py")


def unscented():
    """A radar's range and bearing. The peer does not even compute the likelihood."""
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    from tests.nonlinear.cases import RADAR_PARAMS, radar

    model, move = radar(scaling=(1, 2, 0)), np.eye(4) + np.eye(4, k=2)
    y = model.fix(**RADAR_PARAMS).simulate(500, random_seed=0)
    likelihood, rows = model.likelihood(y), y.to_numpy()

    def look(x):
        return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])

    def theirs():
        points = MerweScaledSigmaPoints(4, 1, 2, 0)
        peer = UnscentedKalmanFilter(4, 2, 1, look, lambda x, dt: move @ x, points)
        peer.x, peer.P = np.array([59, 39.5, 1, 0.5]), np.diag([9, 9, 0.25, 0.25])
        peer.Q = 0.01 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
        peer.R = np.diag([1, 0.02**2])
        for row in rows:
            peer.predict()
            peer.update(row)
        return peer.x

    states = model.fix(**RADAR_PARAMS).fit(y).components("filtered")
    for j, value in enumerate(theirs()):
        last = states[f"radar_{j}"].to_frame().iloc[-1]
        assert abs(value - last["mean"]) < 0.2 * last["sd"]
    return *best_times(lambda: likelihood.value(RADAR_PARAMS), theirs), "filterpy"


@cache
def particles_python():
    """``particles`` pins NumPy 1, so it gets an environment inside the running one."""
    folder = Path(sys.prefix) / "particles-environment"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (folder / "complete").exists():
        # NumPy 1 has no wheels for later Pythons.
        if shutil.which("uv"):
            commands = [
                ["uv", "venv", "-q", "--clear", "--python", ">=3.11,<3.13", folder],
                ["uv", "pip", "install", "-q", "--python", python, "particles==0.4"],
            ]
        else:
            base = shutil.which("python3.12") or shutil.which("python3.11") or sys.executable
            commands = [
                [base, "-m", "venv", "--clear", folder],
                [python, "-m", "pip", "install", "-q", "particles==0.4"],
            ]
        for command in commands:
            subprocess.run(command, check=True)
        (folder / "complete").touch()
    return python


def bootstrap(count):
    """Stochastic volatility, the peer's own first example."""
    model, params = setups.nonlinear_volatility(count)
    values = {name.removeprefix("nonlinear_"): value for name, value in params.items()}
    likelihood = model.likelihood(y := model.fix(**params).simulate(200, random_seed=0))
    task = json.dumps({"parameters": values, "y": y.tolist(), "particles": count})
    command = [particles_python(), "-I", PEER_SCRIPT]
    peer = json.loads(subprocess.check_output(command, input=task, text=True))
    assert abs(likelihood.value(params) - np.mean(peer["estimates"])) < 30 / np.sqrt(count)
    return best_times(lambda: likelihood.value(params))[0], peer["seconds"], "particles"


ROWS = {
    "unscented": ("unscented filter, 4 states and 500 steps", 20, unscented),
    "bootstrap": ("bootstrap filter, 1,000 particles and 200 steps", 2, lambda: bootstrap(1000)),
    "bootstrap-large": ("the same with 100,000 particles", 2, lambda: bootstrap(100_000)),
}
