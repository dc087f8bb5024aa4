"""What the package imports is what it declares."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
NEVER_IMPORTED = {
    "blackjax",  # a sampler that PyMC calls
    "numpyro",  # likewise
    "h5netcdf",  # xarray's engine for saving
    "requests",  # held to a version that accepts our chardet
}


def names(requirements):
    return {re.match(r"[\w.-]+", text)[0].lower().replace("_", "-") for text in requirements}


def imported_by(folder):
    """The distributions that any import statement names, also inside a function."""
    modules = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    packages = {module.partition(".")[0] for module in modules}
    packages -= {*sys.stdlib_module_names, "bayes_ss", "tests"}
    installed = packages_distributions()
    return names(installed.get(package, [package])[0] for package in packages)


def test_the_package_imports_what_it_declares_and_nothing_else():
    declared = names(PROJECT["dependencies"] + EXTRAS["dask"] + EXTRAS["jax"] + EXTRAS["xls"])
    assert imported_by(ROOT / "bayes_ss") == declared - NEVER_IMPORTED


def test_the_tests_import_only_what_is_declared():
    declared = names(PROJECT["dependencies"]).union(*map(names, EXTRAS.values()))
    peers = {"particles"}  # a benchmark runs it in an environment of its own
    assert imported_by(ROOT / "tests") - peers <= declared


def test_every_dependency_has_a_floor_for_ci_to_try():
    assert [text for text in PROJECT["dependencies"] if not re.match(r"[\w-]+>=\d", text)] == []


def test_requests_accepts_our_chardet():
    subprocess.run([sys.executable, "-W", "error", "-c", "import chardet, requests"], check=True)


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_bytes()) for path in (ROOT / "bayes_ss").rglob("*.py")]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert sorted(name for name in set(names) if names.count(name) > 1) == []
