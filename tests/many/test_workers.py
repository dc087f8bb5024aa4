"""Bad series, dying workers, and how workers share a machine."""

import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss import fit_many
from bayes_ss.many import machine
from tests.many.cases import LEVEL, QUIET, assert_equals_single_fits, dying_once, long, walks

SERIES = walks(6)


def test_a_bad_series_stops_nothing(capfd):
    y = SERIES["s01"]
    bad = {
        "twice": (pd.concat([y, y[-1:]]), "duplicate dates"),
        "blank": (y * np.nan, "no observations"),
        "empty": (y[:0], "no observations"),
        "short": (y[:2], "observations"),
        "constant": (y * 0 + 1, ""),
        "infinite": (y.where(y < y.max(), np.inf), "infinite"),
        "text": (y.astype(object).where(y < y.max(), "n/a"), "not a number"),
        "two": (pd.DataFrame({"a": y, "b": y}), "2 columns"),
        "nothing": (None, "must be a Series"),
        "lock": (threading.Lock(), "pickle"),
        "raises": (y, "ZeroDivisionError: division by zero"),
        "exits": (y, "SystemExit"),
        "no model": (y, "must return one"),
    }

    def model(y):
        warnings.warn(f"about {y.name}", stacklevel=1)
        special = {"raises": lambda: 1 / 0, "exits": sys.exit, "no model": lambda: None}
        return special.get(y.name, lambda: LEVEL)()

    data = {key: case[0] for key, case in bad.items()} | SERIES
    result = fit_many(model, data, steps=3, workers=2)
    assert_equals_single_fits(result, SERIES)
    assert list(result.errors) == list(bad)
    for key, (_, words) in bad.items():
        assert words in result.errors[key]
    assert result.parameters["warnings"].tolist() == [f"about {key}" for key in SERIES]
    said = capfd.readouterr().err
    assert "19 of 19 series, 13 failed" in said
    assert "about" not in said


def test_rows_with_no_id_and_a_run_with_no_success():
    rows = long(SERIES)
    result = fit_many(LEVEL, pd.concat([rows, rows[:2].assign(id=None)]), steps=3, **QUIET)
    assert_equals_single_fits(result, SERIES)
    assert "blank in 'id'" in result.errors[None]
    with pytest.warns(UserWarning, match="Every series failed"):
        result = fit_many(LEVEL, {"a": [1.0]}, **QUIET)
    assert (len(result.forecasts), len(result.parameters)) == (0, 0)


def test_a_worker_is_killed_once(tmp_path):
    result = fit_many(dying_once("s03", tmp_path / "died"), SERIES, steps=3, **QUIET)
    assert (tmp_path / "died").exists()
    assert_equals_single_fits(result, SERIES)


def test_a_series_that_always_kills_its_worker():
    data = {"fatal": SERIES["s00"]} | SERIES
    result = fit_many(
        lambda y: os._exit(1) if y.name == "fatal" else LEVEL, data, steps=3, workers=1
    )
    assert_equals_single_fits(result, SERIES)
    assert "died" in result.errors["fatal"]


def test_a_model_that_cannot_travel():
    lock = threading.Lock()
    with pytest.raises(bs.ModelError, match="cannot be sent"):
        fit_many(lambda y: lock and LEVEL, SERIES, **QUIET)


def test_workers_use_one_thread_and_last_from_run_to_run():
    def model(y):
        from threadpoolctl import threadpool_info

        threads = {pool["num_threads"] for pool in threadpool_info()}
        raise ValueError(f"{threads} {os.environ['BAYES_SS_THREADS']} {os.getpid()}")

    with pytest.warns(UserWarning, match="Every series"):
        said = {text for _ in range(3) for text in fit_many(model, SERIES, **QUIET).errors.values()}
    assert len(said) <= 2
    assert all(text.startswith("ValueError: {1} 1 ") for text in said)


def test_waiting_workers_see_a_changed_environment(monkeypatch):
    def model(y):
        return LEVEL.fix(level_sigma=float(os.environ.get("LEVEL_SIGMA", 1)))

    before = fit_many(model, SERIES, **QUIET).parameters["level_sigma"]
    monkeypatch.setenv("LEVEL_SIGMA", "2")
    assert {*before, *fit_many(model, SERIES, **QUIET).parameters["level_sigma"]} == {1, 2}


def test_the_first_worker_compiles_alone_and_the_rest_go_together(tmp_path, monkeypatch):
    kernel = SimpleNamespace(stats=SimpleNamespace(cache_path=tmp_path))
    monkeypatch.setattr(machine, "run_tape", kernel)
    monkeypatch.setattr(machine, "_compiled", set())
    compiled, together = [], threading.Barrier(2, timeout=60)

    def work(number):
        with machine.one_compiler("a fit"):
            if compiled:
                together.wait()
            else:
                time.sleep(0.2)
                compiled.append(number)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert len(compiled) == 1
