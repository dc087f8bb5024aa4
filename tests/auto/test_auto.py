"""``Auto`` as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from bayes_ss.auto.counts import gamma_rates
from bayes_ss.auto.zeros import Zeros
from bayes_ss.data.sample import Sample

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


def daily(values):
    return pd.Series(values, pd.date_range("2021-01-04", periods=len(values)), float)


def sales(count, seed=0):
    return daily(100 * np.exp(np.random.default_rng(seed).normal(0, 0.1, count)))


def test_a_weekday_that_is_always_zero_stays_so():
    y = sales(140)
    y[y.index.day_of_week == 6] = 0
    found = AUTO.fit(y, draws=400)
    assert "logs" in set(found.summary()["scale"])
    forecast = found.forecast(7)
    assert (forecast.draws[..., 6] == 0).all()
    assert_allclose(forecast.median[:6], 100, rtol=0.06)
    for parts, series in [(found.components(), y), (forecast.components(), forecast.mean)]:
        assert_allclose(
            sum(own.mean for key, own in parts.items() if key != "slope"), series, atol=1e-9
        )
    assert (found.components()["closed"].mean < -90).sum() == 20


def test_one_zero_does_not_cost_the_logs(best):
    y = AIR[:-12].copy()
    y.iloc[50] = 0
    found = AUTO.fit(y)
    assert y.index[50] in set(found.outliers()["date"])
    assert_allclose(found.forecast(12).median, best.forecast(12).median, rtol=0.02)
    assert found.forecast(12).draws.min() > 0


def test_stray_zeros_recur_as_often_and_last_as_long():
    y = sales(200)
    for first in range(10, 200, 20):
        y.iloc[first : first + 4] = 0
    is_zero = AUTO.fit(y, draws=2000).forecast(30).draws.to_numpy()[0] == 0
    assert is_zero[:, 15:].mean() == pytest.approx(0.2, abs=0.04)
    assert is_zero[:, 1:][is_zero[:, :-1]].mean() == pytest.approx(0.75, abs=0.03)


def test_a_series_that_has_ended_does_not_resume():
    y = sales(100)
    y.iloc[-15:] = 0
    assert AUTO.fit(y, draws=400).forecast(7).median.max() < 10


def test_sparse_counts_have_no_closed_months():
    for seed in range(20):
        y = dated(np.random.default_rng(seed).poisson(0.3, 48))
        assert not Zeros.of_calendar(Sample.read(y).with_opening())


def test_the_mean_of_counts_does_not_climb_without_a_trend():
    rng = np.random.default_rng(3)
    y = daily(rng.poisson(np.repeat([0.1, 2, 0.3, 3, 0.2], 30)))
    means = AUTO.fit(y).forecast(70).mean
    assert means[-14:].mean() == pytest.approx(means[:14].mean(), rel=0.15)


@pytest.mark.parametrize("shape", [2, 4, 50])
def test_rates_are_nearly_the_gamma_of_laplaces_normal(shape):
    """The log of a gamma with mean 2 has its mode at log 2, and a curvature of its shape there."""
    shares = (np.arange(2000) + 0.5) / 2000
    logs = stats.norm.ppf(shares, np.log(2), shape**-0.5)
    exact = stats.gamma.ppf(shares, shape, scale=2 / shape)
    assert_allclose(gamma_rates(logs[:, None])[200:-20, 0], exact[200:-20], rtol=0.02)


def test_a_volatile_spell_is_not_a_run_of_events():
    sizes = np.repeat([1, 5], [160, 40])
    series = sizes * np.random.default_rng(4).normal(size=(6, 200))
    counts = [len(AUTO.fit(y, draws=100).outliers()) for y in series]
    assert np.mean(counts) < 3  # by the calm values alone, some 15 would be outliers


def test_a_price_that_moves_by_steps_may_move_again():
    found = AUTO.fit(dated([9.99] * 20 + [10.99] * 20), draws=1000)
    last = found.forecast(12).summary().iloc[-1]
    assert found.outliers().empty
    assert last["median"] == pytest.approx(10.99, abs=0.2)
    assert last["upper"] > 11.5


def test_a_cycle_outside_the_calendar_is_continued():
    wave = 10 * np.sin(2 * np.pi * np.arange(90) / 9.5)
    y = pd.Series(wave + np.random.default_rng(5).normal(size=90))[:80]
    found = AUTO.fit(y, draws=1000)
    assert found.summary()["trend"].iloc[0] == "cycle"
    assert_allclose(found.forecast(10).median, wave[80:], atol=3)


def test_a_constant_added_to_a_regressor_changes_nothing():
    rng = np.random.default_rng(6)
    X = dated(rng.normal(size=30)).to_frame("x")
    y = (2 * X["x"] + rng.normal(size=30))[:24]
    first, second = (AUTO.fit(y, X + shift, draws=400).forecast(6).summary() for shift in (0, 1e4))
    assert_allclose(first, second, atol=1e-4)


def test_paths_in_logs_stay_near_the_range_of_the_data():
    y = dated(np.exp(np.random.default_rng(7).normal(0, 0.7, 40).cumsum()))
    forecast = AUTO.fit(y, draws=1000).forecast(600)
    assert np.isfinite(forecast.draws).all()
    assert forecast.interval()["upper"].iloc[23] < 12 * y.max()


def test_a_long_list_of_members_is_cut_short_in_print():
    found = AUTO.fit(dated(np.random.default_rng(8).normal(50, 5, 40)), draws=100)
    assert f"and {len(found.weights) - 8} more" in repr(found)
    with pytest.raises(KeyError, match="go by the names"):
        found.members[0]
    with pytest.raises(bs.ModelError, match="Pass regressors as X"):
        AUTO + bs.Regression()
