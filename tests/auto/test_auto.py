"""``Auto`` as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs

AIR = bs.datasets.load("air_passengers").astype(float)
AUTO = bs.Auto()


def dated(values, freq="MS"):
    return pd.Series(values, pd.date_range("2015-01-05", periods=len(values), freq=freq), float)


def median(y, steps=12):
    return AUTO.fit(y, draws=1000).forecast(steps).median


@pytest.fixture(scope="module")
def best():
    return AUTO.sample(AIR[:-12], draws=500, random_seed=1, progressbar=False)


def test_it_finds_the_logs_trend_and_season_of_the_airline_data(best):
    table = best.summary()
    assert table["weight"].sum() == pytest.approx(1)
    assert list(best.weights.index) == list(best.members)
    assert best.weights.is_monotonic_decreasing
    assert table["weight"][table["scale"] == "logs"].sum() > 0.8
    assert table["weight"][table["seasonal"] == "none"].sum() == 0
    forecast = best.forecast("1960-12")
    assert forecast.draws.shape == (4, 500, 12)
    assert_allclose(forecast.median, AIR[-12:], rtol=0.12)
    assert best.members[best.weights.index[0]].model.transform == "log"
    assert best.weights.index[0] in repr(best)


def test_paths_are_joint(best):
    forecast = best.forecast(12)
    total = forecast.aggregate("YS").sd.iloc[0]
    assert 1.5 * np.sqrt((forecast.sd**2).sum()) < total < forecast.sd.sum()


def test_components_add_up_in_each_draw(best):
    forecast = best.forecast(5)
    for parts, whole in ((best.components(), AIR[:-12]), (forecast.components(), forecast.draws)):
        total = sum(own.draws for name, own in parts.items() if name != "slope")
        assert_allclose(total, np.broadcast_to(whole, total.shape))
    smoothed = best.components()
    assert smoothed["irregular"].mean.abs().mean() < 0.02 * AIR.mean()
    assert smoothed["seasonal"].mean["1959"].idxmax().month in (7, 8)
    assert len(best.plot_components().axes) == 1 + len(smoothed)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(best, factor):
    scaled = AUTO.sample(factor * AIR[:-12], draws=500, random_seed=1)
    assert_allclose(scaled.weights[best.weights.index], best.weights, rtol=1e-3)
    assert_allclose(scaled.forecast(3).median / factor, best.forecast(3).median, rtol=3e-3)


def test_a_seed_gives_the_same_paths_on_any_cores(best):
    again = AUTO.sample(AIR[:-12], draws=500, random_seed=1, cores=1)
    assert again.forecast(3).draws.equals(best.forecast(3).draws)
    assert pickle.loads(pickle.dumps(best)).forecast(3).draws.equals(best.forecast(3).draws)


def test_append_is_a_fit_of_all_the_data(best):
    whole = AUTO.sample(AIR, draws=500, random_seed=1)
    assert best.append(AIR[-12:]).forecast(3).draws.equals(whole.forecast(3).draws)
    assert best.forecast(1).mean.index[0] == AIR.index[-12]


def test_a_transform_keeps_to_its_members():
    for transform, scale in (("log", "logs"), ("none", "levels")):
        assert set(AUTO.fit(AIR[:40], transform=transform).summary()["scale"]) == {scale}


@pytest.mark.parametrize(
    "values", [[5] * 30, [0] * 30, [-2.5] * 3, [7.5], [70.5, 71], [70, 72, 71]], ids=str
)
def test_constant_and_very_short_series(values):
    forecast = AUTO.fit(dated(values), draws=1000).forecast(3)
    assert_allclose(forecast.median, values[-1], rtol=0.02, atol=1e-12)
    assert_allclose(forecast.interval(), values[-1], rtol=1, atol=1e-12)


def test_series_without_noise_are_continued():
    t = np.arange(72)
    for whole in (3.0 + 2 * t, 1.05**t, 10 * np.sin(t * np.pi / 6)):
        assert_allclose(median(dated(whole[:60])), whole[60:], rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(("step", "factor"), [(0, 10), (70, 1000), (100, 0.01), (142, 10)])
def test_a_mistyped_value_changes_little(step, factor):
    y = AIR.copy()
    y.iloc[step] *= factor
    found = AUTO.fit(y, draws=1000)
    assert found.outliers().set_index("date")["kind"][y.index[step]] == "outlier"
    assert_allclose(found.forecast(12).mean, median(AIR), rtol=0.03)


def test_a_wild_last_value_warns_and_is_covered_both_ways():
    y = AIR.copy()
    y.iloc[-1] *= 10
    with pytest.warns(bs.ModelWarning, match="last value, 4320 at 1960-12-01"):
        forecast = AUTO.fit(y).forecast(12)
    assert_allclose(forecast.median, median(AIR), rtol=0.06)
    assert (forecast.interval()["upper"] > 8 * forecast.median).all()


def test_a_recent_break_is_followed():
    y = AIR.copy()
    y.iloc[-5:] *= 2
    found = AUTO.fit(y, draws=1000)
    assert found.outliers().query("kind == 'break'")["date"].tolist() == [y.index[-5]]
    assert_allclose(found.forecast(12).median, 2 * median(AIR), rtol=0.04)


def test_frequent_dips_widen_only_the_lower_end():
    rng = np.random.default_rng(0)
    y = dated(100 + rng.normal(size=300) - 12 * (rng.random(300) < 0.06), "D")
    ends = AUTO.fit(y).forecast(7).interval()
    assert (ends["lower"] < 92).all()
    assert (ends["upper"] < 103).all()


def test_intermittent_counts_get_whole_paths_of_the_right_size():
    y = dated(np.random.default_rng(1).negative_binomial(1, 0.6, 60))
    found = AUTO.fit(y)
    assert set(found.summary()["scale"]) == {"counts"}
    forecast = found.forecast(6)
    assert (forecast.draws % 1 == 0).all()
    assert_allclose(forecast.mean, y.mean(), rtol=0.5)
    assert (forecast.draws == 0).mean() == pytest.approx((y == 0).mean(), abs=0.12)


@pytest.mark.parametrize(
    "values", [[0] * 20 + [1] * 20, [0] * 20 + [500] + [0] * 20], ids=["step", "spike"]
)
def test_zeros_that_are_not_intermittent_get_no_count_law(values):
    assert_allclose(median(dated(values)), values[-1], atol=0.5)


def test_holidays_and_regressors():
    rng = np.random.default_rng(2)
    dates = pd.date_range("2022-01-03", "2024-07-10")
    X = pd.DataFrame({"price": rng.normal(size=len(dates))}, dates)
    is_fourth = (dates.month == 7) & (dates.day == 4)
    signal = 100 + 5 * (dates.day_of_week == 5) - 3 * X["price"] - 20 * is_fourth
    y = (signal + rng.normal(size=len(dates)))[:"2024-06-26"]
    found = bs.Auto("US").fit(y, X, draws=500)
    assert_allclose(found.forecast(14).median, signal[-14:], atol=3)
    with pytest.raises(bs.DataError, match="regressors"):
        found.forecast(15)


def test_opening_hours_across_a_change_of_the_clocks():
    hours = pd.date_range("2024-03-04", "2024-04-06", freq="h", tz="Europe/Berlin")
    hours = hours[(hours.day_of_week < 5) & (hours.hour >= 8) & (hours.hour < 18)]
    signal = pd.Series(50 + 30.0 * (hours.hour == 12) + 10 * (hours.day_of_week == 4), hours)
    y = signal + np.random.default_rng(0).normal(size=len(hours))
    forecast = median(y[:-50], 50)
    assert forecast.index.equals(hours[-50:])
    assert (forecast - signal[-50:]).abs().mean() < 1.5


def test_it_stands_for_a_model_in_backtest_and_fit_many():
    test = bs.backtest(AUTO, AIR, steps=12, start="1960", every=12)
    assert test.scores()["mase"] < 0.8
    fits = bs.fit_many(AUTO, {"air": AIR}, steps=12, workers=1, progressbar=False)
    assert_allclose(fits.medians["air"], median(AIR), rtol=0.02)
    assert fits.parameters.loc["air", "weight_logs"] > 0.8
    assert "fitted by Auto" in repr(fits)


def test_bad_input_is_refused():
    with pytest.raises(bs.DataError, match="one series"):
        AUTO.fit(pd.DataFrame({"a": AIR, "b": AIR}))
    with pytest.raises(bs.ModelError, match="Narnia"):
        bs.Auto("Narnia")
    with pytest.raises(bs.ModelError, match="takes no 'chain'"):
        AUTO.sample(AIR, chain=2)
    with pytest.raises(bs.ModelError, match="backtest"):
        bs.leave_future_out(AUTO, AIR, start="1960")
    with pytest.raises(bs.ModelError, match="brackets"):
        bs.backtest(bs.Auto, AIR, steps=1)


def test_a_few_lumps_of_demand_give_a_small_mean():
    values = np.zeros(45)
    values[[22, 38, 44]] = 16, 4, 4
    forecast = AUTO.fit(dated(values)).forecast(6)
    assert (forecast.median == 0).all()
    assert forecast.mean.between(0.2, 3).all()
