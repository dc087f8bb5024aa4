"""Many series at greater length: workers that are killed, and a model that must be compiled."""

import os
import threading
import warnings

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayes_ss as bs
from bayes_ss import fit_many
from tests.benchmarks.many import MODEL, STEPS, as_long, tourism
from tests.many.cases import LEVEL, assert_equals_single_fits, wait_until, walks


@pytest.fixture
def client():
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        yield client


def test_no_series_is_lost_or_doubled(client, tmp_path):
    series, out = dict(enumerate(tourism().values())), tmp_path / "out"
    rows = as_long(series, len(series))
    rows.assign(year=rows["date"].dt.year).to_parquet(tmp_path / "data", partition_cols=["year"])
    killed = []

    def kill_each(workers):
        for turn, worker in enumerate(workers):
            wait_until(lambda turn=turn: len(list(out.glob("series/*.parquet"))) > 2 * turn)
            os.kill(worker, 9)
            killed.append(worker)

    threading.Thread(target=kill_each, args=[client.run(os.getpid).values()], daemon=True).start()
    result = fit_many(MODEL, tmp_path / "data", steps=STEPS, client=client, out=out)
    assert len(killed) == 2
    assert result.errors == {}
    assert_equals_single_fits(result, series, MODEL, STEPS)
    counts = pd.read_parquet(out / "forecasts")["key"].value_counts()
    assert counts.to_dict() == dict.fromkeys(series, STEPS)


def test_a_series_that_always_kills_its_worker(client):
    series = walks(4)
    data = series | {"fatal": series["s00"]}
    result = fit_many(
        lambda y: os._exit(1) if y.name == "fatal" else LEVEL, data, steps=3, client=client
    )
    assert_equals_single_fits(result, series)
    assert "died" in result.errors["fatal"]


def test_a_worker_compiles_one_structure_once():
    def model(y):
        import pymc as pm

        from bayes_ss.bayes import compiled

        warnings.warn(f"compiled {[id(entry) for entry in compiled._cache.values()]}", stacklevel=1)
        return bs.LocalLevel(pm.Weibull.dist(2, 1)) + bs.Irregular()

    result = fit_many(model, walks(5), "nuts", workers=1, draws=50, tune=100, chains=1)
    first, *later = result.parameters["warnings"].str.extract(r"compiled \[(.*)\]")[0]
    assert (first, len(later), len(set(later))) == ("", 4, 1)
    assert later[0].isdecimal()
