"""What a forecast leads with."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.results.laws import Sampled

WIDE = bs.LocalLevel(0.1) + bs.Irregular(0.3)


def test_in_logs_it_is_the_median(air, tmp_path):
    forecast = WIDE.fit(air, transform="log").forecast(24)
    expected = np.exp(WIDE.fit(np.log(air)).forecast(24).mean)
    assert_allclose(forecast.point, expected)
    assert (forecast.mean > 1.05 * expected).all()
    assert list(forecast.to_frame()) == ["mean", "sd", "lower", "upper"]
    assert repr(forecast).split()[3] == forecast.summary().columns[0] == "median"
    line = forecast.plot().lines[-1]
    assert line.get_label() == "forecast (median)"
    assert_allclose(line.get_ydata(), expected)
    forecast.aggregate("YS").save(tmp_path / "totals.nc")
    assert bs.load(tmp_path / "totals.nc").point_name == "median"


def test_of_a_normal_law_it_is_the_mean(air):
    forecast = WIDE.fit(air).forecast(2)
    assert list(forecast.summary()) == ["mean", "sd", "lower", "upper", "median"]


@pytest.mark.parametrize(("greatest", "name"), [(3, "mean"), (10_000, "median")])
def test_of_counts_it_is_the_mean_while_that_is_sound(greatest, name):
    counts = [0.0] * 70 + [1.0] * 29 + [greatest]
    law = Sampled(np.reshape(counts, (1, -1, 1, 1)))
    forecast = bs.Forecast("y", pd.RangeIndex(1), None, law, pd.Series([0.0, 1, 0]), dict)
    assert forecast.point_name == name


def test_many_series_keep_their_medians(air, tmp_path):
    fits = bs.fit_many(WIDE, {"a": air}, transform="log", workers=1, out=tmp_path / "out")
    expected = WIDE.fit(air, transform="log").forecast(12).median
    fits.save(tmp_path / "fits.nc")
    assert_allclose(bs.load(tmp_path / "fits.nc").medians["a"], expected)
    assert_allclose(bs.load(tmp_path / "fits.nc").points["a"], expected)
    table = pd.read_parquet(tmp_path / "out" / "forecasts")
    assert list(table) == ["key", "date", "mean", "sd", "lower", "upper", "median", "point"]
    assert_allclose(table["point"], expected)
