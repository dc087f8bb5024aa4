"""Install the package as a new user would, and use it away from the checkout.

    python tests/newcomer.py [wheel | git | lowest] [other requirements ...]

There is no display, and nothing can be cached beside the installed code. Any warning is a failure.
``lowest`` installs the wheel with the lowest declared version of each dependency.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SALES = "Ventas;\n\nMes;Unidades\n" + "".join(
    f"01.{month % 12 + 1:02}.{2015 + month // 12};{100 + month + month * 37 % 11},5\n"
    for month in range(60)
)


def lowest_requirements():
    """Pins, since a resolver would pass over a floor that cannot be installed."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [requirement.replace(">=", "==", 1) for requirement in project["dependencies"]]


def main(source, others, folder):
    environment = {
        key: value
        for key, value in os.environ.items()
        if key not in ("DISPLAY", "MPLBACKEND", "NUMBA_CACHE_DIR", "PYTHONPATH")
    } | {"XDG_CACHE_HOME": str(folder / "cache")}

    def run(*command, quiet=True):
        print("$", *(Path(word).name for word in map(str, command)), flush=True)
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode or (
            quiet and re.search("warning|traceback", done.stderr, re.IGNORECASE)
        ):
            sys.exit(done.stdout[-3000:] + done.stderr[-3000:])
        return done.stdout

    run(sys.executable, "-m", "venv", "venv")
    python, command = folder / "venv/bin/python", folder / "venv/bin/bayes-ss"
    if source == "wheel":
        run(python, "-m", "pip", "wheel", "--no-deps", ROOT, quiet=False)
    package = next(folder.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(python, "-m", "pip", "install", package, *others, quiet=False)

    (installed,) = folder.glob("venv/lib/*/site-packages/bayes_ss")
    assert (installed / "py.typed").exists()
    for cache in list(installed.rglob("__pycache__")):  # unlike permissions, this also stops root
        cache.rename(folder / f"bytecode-{abs(hash(cache))}")
        cache.touch()

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (folder / "readme.py").write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    )
    (folder / "ventas.csv").write_text(SALES, encoding="cp1252")
    assert "level_sigma" in run(python, "readme.py")
    assert list((folder / "cache").rglob("*.nbi")), "The kernels were not cached."
    run(command, "demo", "--out", "demo")
    run(command, "fit", "ventas.csv", "--out", "ventas")
    assert "2020-01-01" in run(command, "forecast", "ventas/fit.nc", "--horizon", "2")
    for name in ("demo/report.html", "ventas/report.html", "ventas/forecast.csv"):
        assert (folder / name).stat().st_size > 100
    print("All of it worked.")


if __name__ == "__main__":
    source, *others = sys.argv[1:] or ["wheel"]
    if source == "lowest":
        source, others = "wheel", [*lowest_requirements(), *others]
    with tempfile.TemporaryDirectory() as folder:
        main(source, others, Path(folder))
