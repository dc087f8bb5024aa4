"""A real cluster of two processes on the loopback address."""

import json
import socket

import dask
import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayes_ss as bs
from bayes_ss import fit_many
from bayes_ss.cli import main
from bayes_ss.many.tables import Long
from tests.many.cases import (
    LEVEL,
    QUIET,
    assert_each_once,
    assert_equals_single_fits,
    assert_same,
    dying_once,
    long,
    walks,
)
from tests.many.driver import kill_part_way

SERIES = walks(20)
SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,  # or Dask would hide a single death
    "distributed.deploy.lost-worker-timeout": "1h",  # or it drops a worker that is slow to restart
}


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set(SETTINGS),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=60,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


@pytest.fixture
def fit(client):
    def run(data, model=LEVEL, **options):
        client.wait_for_workers(2, timeout=120)
        return fit_many(model, data, steps=3, client=client, progressbar=False, **options)

    return run


def test_the_cluster_gives_single_fits_and_what_the_local_cores_give(fit):
    data = SERIES | {"bad": SERIES["s00"][:1]}
    result = fit(data)
    assert_equals_single_fits(result, SERIES)
    assert_same(result, fit_many(LEVEL, data, steps=3, **QUIET))
    assert_same(result, fit(long(data)))


@pytest.mark.parametrize("form", ["dask", "by year", "by id"])
def test_partitioned_data_stay_on_the_workers(form, fit, client, tmp_path, monkeypatch):
    series = dict(enumerate(SERIES.values()))
    rows, data = long(series), tmp_path / "data"
    rows.assign(year=rows["date"].dt.year.astype(str)).to_parquet(
        data, partition_cols=["id" if form == "by id" else "year"]
    )
    if form == "dask":
        data = dd.read_parquet(data)
    # The workers have the class as it was.
    monkeypatch.setattr(Long, "take", lambda *_: pytest.fail("Rows came to the caller."))
    result = fit(data, out=tmp_path / "out")
    assert_equals_single_fits(result, series)
    assert list(result.parameters.index) == list(series)
    assert fit(data, out=tmp_path / "out").reused == 20


def test_no_partition_holds_every_series(client):
    from bayes_ss.many.columns import Naming
    from bayes_ss.many.partitions import DaskFrame, partitioned

    source = partitioned(DaskFrame(dd.from_pandas(long(SERIES), npartitions=1)), Naming(), client)
    assert sorted(source.keys) == list(SERIES)
    assert max(map(len, source.groups)) < len(SERIES) / 2


def test_a_worker_is_killed_with_the_data_that_it_held(fit, tmp_path):
    data = dd.from_pandas(long(SERIES), npartitions=3)
    result = fit(data, dying_once("s11", tmp_path / "died"), out=tmp_path / "out")
    assert (tmp_path / "died").exists()
    assert_equals_single_fits(result, SERIES)
    assert_each_once(tmp_path / "out", SERIES)


@pytest.mark.slow
def test_the_driver_is_killed_and_restarted(fit, client, tmp_path):
    series, kept = kill_part_way(tmp_path, client.scheduler.address)
    result = fit(series, lambda y: LEVEL, out=tmp_path / "out")
    assert 0 < result.reused == kept < len(series)
    assert_equals_single_fits(result, series)
    assert_each_once(tmp_path / "out", series)


def test_the_command_on_a_cluster(client, tmp_path, capsys):
    long(SERIES).to_parquet(tmp_path / "data.parquet")
    words = ["fit", str(tmp_path / "data.parquet"), "--id-column", "id", "--json"]
    words += ["--model", "level + irregular", "--horizon", "3", "--out", str(tmp_path / "out")]
    assert main([*words, "--scheduler", client.scheduler.address]) == 0
    assert json.loads(capsys.readouterr().out)["fitted"] == 20
    assert_each_once(tmp_path / "out", SERIES)
    found = pd.read_parquet(tmp_path / "out" / "forecasts").set_index(["key", "date"])
    assert found.loc["s07", "mean"].tolist() == LEVEL.fit(SERIES["s07"]).forecast(3).mean.tolist()
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        assert main([*words, "--scheduler", f"tcp://127.0.0.1:{port}"]) == 1
    assert "No Dask scheduler answers" in capsys.readouterr().err


def test_workers_are_for_the_local_cores(client):
    with pytest.raises(bs.ModelError, match="scale its cluster"):
        fit_many(LEVEL, SERIES, client=client, workers=2)
