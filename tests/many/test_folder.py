"""The output folder: what a rerun keeps, and what it must not."""

import json
import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss import ManyFits, fit_many
from bayes_ss.many.fingerprints import fingerprint
from bayes_ss.many.keys import key_text
from bayes_ss.many.stores import FORMAT, FolderStore
from tests.many.cases import (
    LEVEL,
    QUIET,
    assert_each_once,
    assert_equals_single_fits,
    assert_same,
    walks,
)
from tests.many.driver import kill_part_way

SERIES = walks(8)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def fit(out):
    def run(data=SERIES, model=LEVEL, **options):
        return fit_many(model, data, **{"steps": 3, "out": out} | QUIET | options)

    return run


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*/*")}


def test_a_rerun_writes_nothing(fit, out):
    data = SERIES | {"bad": SERIES["s00"][:1]}
    first, written = fit(data), files(out)
    second = fit(dict(reversed(data.items())), random_seed=None)
    assert (first.reused, second.reused, files(out)) == (0, 8, written)
    assert "forecasts" not in vars(second)
    assert_same(second, fit(data, out=None))
    assert json.loads((out / "bayes_ss.json").read_text())["complete"]


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_folder_of_each_format_is_read_and_continued(fit, out, number):
    """Each was written by ``fit`` from these data, and is never written again."""
    data = {key: SERIES[key] for key in ("s00", "s01")} | {"bad": SERIES["s00"][:1]}
    shutil.copytree(Path(__file__).parent / f"format_{number}", out)
    with FolderStore(out) as folder:
        folder.begin(map(key_text, data))
        found = ManyFits("mle", ["s00", "s01"], {}, 0, 0, folder.finish())
    assert len(folder.held) == 3
    expected = fit(data, out=None)
    pd.testing.assert_frame_equal(found.forecasts, expected.forecasts, rtol=1e-5)
    names = ["level_sigma", "irregular_sigma", "loglike", "seed"]
    pd.testing.assert_frame_equal(found.parameters[names], expected.parameters[names], rtol=1e-4)
    tables = ("forecasts", "parameters", "series")
    columns = {name: set(pd.read_parquet(out / name)) for name in tables}
    assert_same(fit(), fit(out=None))
    assert_each_once(out, SERIES)
    assert all(columns[name] <= set(pd.read_parquet(out / name)) for name in tables)


def test_changed_new_and_removed_series(fit, out):
    before = fit()
    data = {key: y for key, y in SERIES.items() if key != "s02"}
    data["s03"] = data["s03"].where(data["s03"] < data["s03"].max(), 40.0)
    data["s04"] = data["s04"].shift(1, freq="MS")
    data["new"] = SERIES["s05"]
    result = fit(data | {"s06": data["s06"][:1]})
    assert (result.reused, list(result.errors)) == (4, ["s06"])
    result = fit(data)
    assert result.reused == 7
    assert_equals_single_fits(result, data)
    assert_each_once(out, data)
    assert_equals_single_fits(before, SERIES)


@pytest.mark.parametrize(
    "change",
    [
        {"model": bs.LocalLevel(sigma=1) + bs.Irregular()},
        {"steps": 4},
        {"prob": 0.5},
        {"transform": "log"},
        {"random_seed": 1},
    ],
)
def test_other_settings_reuse_nothing(fit, out, change):
    fit()
    result = fit(**change)
    assert result.reused == 0
    assert_same(result, fit(out=None, **change))
    assert_each_once(out, SERIES, change.get("steps", 3))


def test_a_function_is_judged_by_the_models_that_it_gives(fit):
    fit(model=lambda y: LEVEL)
    assert fit(model=lambda y: LEVEL.fix(level_sigma=1) if y.name == "s01" else LEVEL).reused == 7


def test_changed_regressors(fit):
    dates = pd.date_range("2015", periods=60, freq="MS")
    X = pd.DataFrame({"price": np.sin(np.arange(60))}, dates)
    model = LEVEL + bs.Regression()
    assert [fit(model=model, X=x).reused for x in (X, X.copy(), 2 * X)] == [0, 8, 0]


def test_broken_and_half_written_parts_are_redone_and_other_files_stay(fit, out):
    for count in (2, 4, 6, 8):
        fit(dict(list(SERIES.items())[:count]))
    parts = sorted(path.name for path in (out / "series").iterdir())
    earlier = fit()
    (out / "series" / parts[0]).unlink()  # as a kill between two files leaves it
    (out / "forecasts" / parts[-1]).write_bytes(b"PAR1")
    litter = out / "series" / f".{parts[0]}.0123456789ab.partial"
    own = [out / "notes.txt", out / "series" / "_mine.parquet", out / "series" / ".x.partial"]
    for path in (litter, *own):
        path.write_text("text")
    with pytest.raises(bs.DataError, match="have changed"):
        _ = earlier.forecasts
    result = fit()
    assert 4 <= result.reused < 8
    assert_equals_single_fits(result, SERIES)
    assert_each_once(out, SERIES)
    assert all(path.exists() for path in own)
    assert not litter.exists()


def test_folders_that_are_refused(fit, out):
    with FolderStore(out), pytest.raises(bs.DataError, match="Another run"):
        fit()
    with pytest.raises(bs.DataError, match="would become part"):
        fit(out.parent)
    for text, words in (("mine", "not written by"), ('{"bayes_ss_folder_format": 2}', "newer")):
        (out / "bayes_ss.json").write_text(text)
        with pytest.raises(bs.DataError, match=words):
            fit()
        assert (out / "bayes_ss.json").read_text() == text


def test_an_interrupted_run_keeps_what_it_finished(fit, monkeypatch):
    finished = []

    def show(self, done, failed, last=False):
        if done >= 2 and not last:
            finished.append(done)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("bayes_ss.progress.Progress.show", show)
        with pytest.raises(KeyboardInterrupt):
            fit()
    assert [fit().reused] == finished


def test_a_killed_script_is_continued(tmp_path):
    series, kept = kill_part_way(tmp_path)
    result = fit_many(lambda y: LEVEL, series, steps=3, out=tmp_path / "out", **QUIET)
    assert 0 < result.reused == kept < len(series)
    assert_equals_single_fits(result, series)
    assert_each_once(tmp_path / "out", series)


CODE = """
import numpy as np
import bayes_ss as bs
from bayes_ss.many.fingerprints import fingerprint

RATE, WORDS = 0.5, {"a", "b", "c"}

def helper(x):
    return helper(x - 1) * np.cos(RATE) if x else len(WORDS)

def build(size):
    return lambda x, power=2: helper(x) * size**power

class Mine(bs.LocalLevel):
    def _default_names(self):
        return ["mine"]

found = fingerprint(build(3), Mine() + bs.Irregular())
"""


def fingerprint_after(code):
    exec(code, space := {"__name__": "__main__"})
    return space["found"]


@pytest.mark.parametrize(
    "edit",
    [
        ("0.5", "0.6"),
        ("cos", "sin"),
        ("(3)", "(4)"),
        ("=2", "=3"),
        ("mine", "m"),
        ("Mine()", "Mine(1)"),
    ],
)
def test_a_fingerprint_sees_edits_to_code(edit):
    assert fingerprint_after(CODE) == fingerprint_after("\n" + CODE)
    assert fingerprint_after(CODE) != fingerprint_after(CODE.replace(*edit))


def test_a_fingerprint_is_the_same_in_another_process():
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output(
        [sys.executable, "-c", CODE + "print(found)"],
        env=environment,
        cwd=Path(__file__).parents[2],
    )
    assert printed.decode().strip() == fingerprint_after(CODE)


def test_what_cannot_be_seen_is_never_reused():
    opaque = partial(print, threading.Lock())
    assert fingerprint(opaque) != fingerprint(opaque)


@pytest.mark.pymc
def test_fingerprints_of_priors():
    import pymc as pm

    def of_each():
        priors = [pm.HalfNormal.dist(1), pm.HalfNormal.dist(2), pm.Exponential.dist(1)]
        priors += [pm.Weibull.dist(2, 1), pm.Weibull.dist(2, 3)]
        priors += [pm.Truncated.dist(pm.Gamma.dist(shape, 1), upper=5) for shape in (2, 3)]
        return [fingerprint(bs.LocalLevel(prior)) for prior in priors]

    assert of_each() == of_each()
    assert len(set(of_each())) == 7
