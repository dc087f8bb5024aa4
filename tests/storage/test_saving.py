import datetime
import json
import os
import re
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.storage.files import FORMAT
from bayes_ss.storage.stored import CLASSES
from tests.components.catalogue import AHEAD, SEVERAL, SINGLE, Combination
from tests.convergence import plumbing_only
from tests.storage import examples
from tests.storage.examples import LEVEL, NILE, answers


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def assert_identical(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize(
    "name",
    [*examples.CLASSICAL, *(pytest.param(n, marks=pytest.mark.pymc) for n in examples.BAYESIAN)],
)
def test_every_kind_of_result_comes_back(name, path):
    result = examples.make(name)
    result.save(path)
    model = examples.model_of(name)
    bs.load(path, model=model).save(path)  # what was loaded can be saved again
    loaded = bs.load(str(path), model=model)
    assert type(loaded) is type(result)
    (first, *rest), (expected, *others) = answers(loaded), answers(result)
    assert_identical(first, expected)
    for found, table in zip(rest, others, strict=True):
        pd.testing.assert_frame_equal(found, table, rtol=1e-5)


@pytest.mark.pymc
@pytest.mark.parametrize(
    "file", sorted(examples.FOLDER.glob("format_*/*.nc")), ids=lambda f: f"{f.parent.name}-{f.stem}"
)
def test_stored_files_give_what_they_gave(file):
    expected = json.loads(file.with_name("answers.json").read_text())[file.stem]
    loaded = bs.load(file, model=examples.model_of(file.stem))
    for found, table in zip(examples.as_json(answers(loaded)), expected, strict=True):
        assert found["rows"] == table["rows"]
        assert_allclose(found["values"], table["values"], rtol=1e-5, atol=1e-7)


def test_a_pooled_posterior_describes_itself():
    pooled = bs.load(examples.FOLDER / f"format_{FORMAT}" / "pooled.nc")
    assert "2 series: 'early' and '2'; 2 chains of 20" in repr(pooled)
    assert pooled in {pooled}
    with pytest.raises(bs.ModelError, match="no prior of its own"):
        _ = pooled["early"].sensitivity_idata


def test_each_format_has_stored_files():
    assert all((examples.FOLDER / f"format_{v + 1}" / "fit.nc").exists() for v in range(FORMAT))


def test_each_class_of_the_format_is_in_a_stored_file():
    """A component's keys are its arguments, which the record of the interface guards."""
    for name in bs.__all__:  # a class is known to storage once it has been imported
        getattr(bs, name)
    stored = set()
    for path in (examples.FOLDER / f"format_{FORMAT}").glob("*.nc"):
        with h5py.File(path) as file:
            stored |= set(
                re.findall(r'"type": ?"(\w+)"', f"{file.attrs['model']}{file.attrs['result']}")
            )
    leaves = {
        name
        for name, kind in CLASSES.items()
        if not (kind.__subclasses__() or issubclass(kind, bs.Component))
    }
    assert leaves - stored == set()


@pytest.mark.parametrize("name", [*SINGLE, *SEVERAL])
def test_every_component_comes_back(name, path):
    case = Combination((name,))
    model = case.model.fix(**case.params)
    (fit := model.fit(case.y, case.X)).save(path)
    loaded = bs.load(path, model=model if name == "custom" else None)
    assert loaded.model == model
    assert_identical(loaded.forecast(AHEAD).to_frame(), fit.forecast(AHEAD).to_frame())


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 65, 2, name="step"),
        pd.Index(1990 + np.arange(30) / 12),
        pd.period_range("2001Q2", periods=30, freq="Q-MAR", name="quarter"),
        pd.date_range("2021-03-01", periods=30, tz="Europe/Madrid"),
        pd.date_range("2021-10-30 18:00", periods=30, freq="h", tz="dateutil/Europe/London"),
        pd.date_range(
            "2021", periods=30, freq="15min", tz=datetime.timezone(datetime.timedelta(hours=5.5))
        ),
        pd.date_range("1600", periods=30, freq="YE", unit="s"),
        pd.bdate_range("2021-12-01", periods=30, freq="C", holidays=["2021-12-24", "2022-01-14"]),
        pd.date_range("2021", periods=31, freq="W-WED").delete(4),
        pd.date_range("2021", periods=30, freq="WOM-3FRI"),
        pd.DatetimeIndex(
            list(pd.date_range("2021", periods=30, freq="MS") + pd.Timedelta(days=14))
        ),
        pd.DatetimeIndex(
            [
                d - pd.Timedelta(days=int(i == 5))
                for i, d in enumerate(pd.date_range("2021", periods=30, freq="W-FRI"))
            ]
        ),
        pd.timedelta_range("0s", periods=30, freq="250ms"),
    ],
    ids=lambda index: str(index[1]),
)
@pytest.mark.parametrize("name", [None, "año/€ $x$", ("a", 1)])
def test_dates_and_labels_come_back(index, name, path):
    fit = (bs.LocalLevel(30) + bs.Irregular(100)).fit(
        pd.Series(NILE.to_numpy()[:30], index, name=name)
    )
    fit.save(path)
    loaded = bs.load(path)
    assert loaded.forecast(1).mean.name == fit.forecast(1).mean.name
    assert loaded.residuals().index.name == index.name
    assert type(loaded.residuals().index) is type(fit.residuals().index)
    assert list(loaded.forecast(9).mean.items()) == list(fit.forecast(9).mean.items())
    assert list(map(str, loaded.residuals().index)) == list(map(str, fit.residuals().index))


def test_a_fresh_process_gives_the_identical_forecast(path):
    examples.fit().save(path)
    code = (
        "import sys, bayes_ss as bs; f = bs.load(sys.argv[1]).forecast(3); "
        "print(f.to_frame().to_csv(), f.draws.sum().item()); assert 'pymc' not in sys.modules"
    )
    output = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    forecast = examples.fit().forecast(3)
    assert output.split() == [
        *forecast.to_frame().to_csv().split(),
        str(forecast.draws.sum().item()),
    ]


@pytest.mark.pymc
def test_arviz_opens_the_file(path):
    import arviz as az

    posterior = examples.make("from_pymc")
    posterior.save(path)
    idata = az.from_netcdf(path)
    assert_allclose(
        idata.posterior["scale"].sel(site="b"), posterior.idata.posterior["scale"][..., 1]
    )
    assert "diverging" in idata.sample_stats
    assert list(az.summary(idata, var_names=["level_sigma"]).index) == ["level_sigma"]
    assert idata.observed_data["flow"].sel(time="1871").item() == 1120
    loaded = bs.load(path)
    assert loaded.priors == posterior.priors
    assert loaded.plot_prior_posterior().axes
    for group in ("posterior", "sample_stats", "log_likelihood"):
        assert xr.Dataset(dict(loaded.idata[group].data_vars)).equals(
            xr.Dataset(dict(posterior.idata[group].data_vars))
        )
    with pytest.raises(bs.ModelError, match="PyMC"):
        loaded.model.sample(NILE)


@pytest.mark.pymc
def test_priors_come_back(path):
    import pymc as pm

    priors = [  # PyMC 5 would put whole numbers in single precision
        pm.Exponential.dist(0.02),
        pm.Gamma.dist(2.1, 0.05),
        pm.HalfCauchy.dist(30.1),
        pm.HalfNormal.dist(30.1),
        pm.HalfStudentT.dist(3.1, sigma=30.1),
        pm.InverseGamma.dist(3.1, 50.1),
        pm.LogNormal.dist(3.1, 2.1),
        pm.TruncatedNormal.dist(30.1, 20.1, lower=0),
        pm.Uniform.dist(5.1, 90.1),
        pm.Beta.dist(2.1, 3.1),
        pm.StudentT.dist(3.1, mu=1.1, sigma=2.1),
        pm.Cauchy.dist(1.1, 2.1),
        pm.Laplace.dist(1.1, 2.1),
        pm.Logistic.dist(1.1, 2.1),
    ]
    for prior in priors:
        (bs.LocalLevel(prior) + bs.Irregular(100)).fit(NILE).save(path)
        found, points = bs.load(path).model.components[0].sigma, np.array([0.3, 20.0])
        assert_allclose(*(pm.logp(law, points).eval(mode="FAST_COMPILE") for law in (found, prior)))

    model = bs.LocalLevel(correlation=pm.LKJCorr.dist(2, 4.0)) + bs.Irregular()
    model += bs.Regression(prior=pm.Normal.dist(-100, 20))
    (fit := model.fit(examples.ROAD[["front", "rear"]], examples.ROAD[["law"]])).save(path)
    assert_identical(bs.load(path).coefficients(), fit.coefficients())


@pytest.mark.pymc
@plumbing_only
def test_size_follows_data_plus_draws(path):
    y = (bs.LocalLevel(1) + bs.Irregular(1)).simulate(2000, random_seed=0)
    posterior = LEVEL.sample(y, **examples.QUICK | {"draws": 250})
    assert posterior.idata.log_likelihood["y"].nbytes == 8_000_000
    posterior.components()
    posterior.save(path)
    assert path.stat().st_size < 250_000


def test_a_function_is_asked_for_again(path):
    def build(factor):
        variance = lambda s: factor * s**2  # noqa: E731
        return bs.LinearGaussian(1, 1, variance, parameters={"s": bs.Sigma()}) + bs.Irregular()

    (fit := build(1).fit(NILE)).save(path)
    with pytest.raises(bs.ModelError, match=r"the function <lambda>.*model="):
        bs.load(path)
    with pytest.raises(bs.ModelError, match="'LinearGaussian' and 'Irregular'"):
        bs.load(path, model=LEVEL)
    with pytest.warns(bs.ModelWarning, match="function of the model"):
        bs.load(path, model=build(2))
    assert_identical(
        bs.load(path, model=build(1)).forecast(2).to_frame(), fit.forecast(2).to_frame()
    )


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_an_interrupted_save_leaves_the_old_file(path, monkeypatch, step):
    examples.fit().save(path)
    old = path.read_bytes()

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        LEVEL.fit(NILE).save(path)
    assert path.read_bytes() == old
    assert list(path.parent.iterdir()) == [path]


def test_a_damaged_file_is_refused(path):
    examples.fit().save(path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for place in rng.integers(len(whole) - 48, size=25):
        for broken in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :],
        ):
            path.write_bytes(broken)
            with pytest.raises(bs.DataError, match="damaged"):
                bs.load(path)


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("bayes_ss_format", FORMAT + 1, "newer.*Upgrade"),
        ("result", '{"type": "print", "file": null}', "damaged, or is from a newer"),
        ("result", '{"type": "array", "dtype": "O", "shape": [], "values": 1}', "damaged"),
        ("model", "{", "damaged"),
    ],
)
def test_an_edited_or_newer_file_is_refused(path, attribute, value, message):
    examples.fit().save(path)
    with h5py.File(path, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(bs.DataError, match=message):
        bs.load(path)


def test_other_files_and_bad_paths(path):
    xr.Dataset({"a": ("b", [1])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bs.DataError, match="did not save it"):
        bs.load(path)
    with pytest.raises(FileNotFoundError, match=r"absent.fit\.nc"):
        examples.fit().save(path.parent / "absent" / "fit.nc")
    with pytest.raises(IsADirectoryError):
        examples.fit().save(path.parent)
    with pytest.raises(bs.DataError, match="is a folder"):
        bs.load(path.parent)


@pytest.mark.parametrize(
    "build",
    [
        lambda: bs.Seasonal(10**9),
        lambda: bs.TrigSeasonal(1e30),
        lambda: bs.ARIMA((10**9, 0, 0)),
        lambda: bs.ARIMA((0, 0, 0), (0, 1, 0, 10**6)),
        lambda: bs.TimeVaryingAR(10**9),
        lambda: bs.VAR(10**9).fit(NILE),
    ],
)
def test_a_vast_model_is_refused_at_once(build):
    with pytest.raises(bs.ModelError, match="the limit is 2000"):
        build()
