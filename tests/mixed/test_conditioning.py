"""Nowcasts, news and conditional forecasts, held to dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.components.catalogue import AHEAD, DATES, Combination, N
from tests.convergence import plumbing_only
from tests.mixed.cases import Mixed
from tests.oracle import join

CLOSE = {"rtol": 1e-6, "atol": 1e-6}
NILE = bs.datasets.load("nile")
LEVEL = bs.LocalLevel(38) + bs.Irregular(123)


def test_nowcasts():
    case = Mixed(("factors", "shifts"), "growth")
    fit = case.fit()
    mean, sd = case.expected(slice(None))
    for found, steps, column in [
        (fit.nowcast(), [N - 1], 0),
        (fit.nowcast(at=["2013-04-15", "2016Q1"]), [29, N + 2], 0),
        (fit.nowcast("m120"), [N - 2, N - 1], 3),
        (fit.nowcast("m12"), [N], 1),
    ]:
        assert list(found.mean.index) == list(DATES[steps])
        assert_allclose(found.mean, mean[steps, column], **CLOSE)
        assert_allclose(found.sd, sd[steps, column], **CLOSE)
    with pytest.raises(bs.DataError, match="4 values in 2015"):
        fit.nowcast(at="2015")
    with pytest.raises(bs.DataError, match="before the data"):
        fit.nowcast(at="2011Q1")


def test_given_values_of_fine_and_coarse_series():
    case = Mixed(("levels", "dynamics"), "sum")
    given = pd.DataFrame({"m12": [np.nan, 2, 1], "m3": [4, np.nan, np.nan]}, DATES[N:])
    forecast = case.fit().forecast(2, given=given)  # the quarter ends after the forecast
    case.oracle.y[N:, 1] = given["m12"]
    case.oracle.y[N + 2, 0] = 4
    mean, sd = case.expected(slice(N, N + 2))
    assert_allclose(forecast.mean, mean, **CLOSE)
    assert_allclose(forecast.sd, sd, **CLOSE)
    assert_allclose(forecast.draws.sel(series="m12")[..., 1], 2)


@pytest.mark.filterwarnings("ignore:The given values lie")  # they are arbitrary
@pytest.mark.parametrize("names", [("damped", "regression"), ("var", "shifts")], ids=str)
@pytest.mark.parametrize("how", ["sum", "mean"])
def test_given_the_total_of_a_period_that_has_begun(names, how):
    case = Combination(names)
    oracle = case.oracle
    count = oracle.y.shape[1]
    y = pd.DataFrame(case.y)[: N - 1].copy()
    y.iloc[N - 3, 0] = oracle.y[N - 3, 0] = oracle.y[N - 1] = np.nan
    fit = case.model.fix(**case.params).fit(y, case.X)
    name = y.columns[0]
    given = pd.Series([5.0, -1.0], pd.period_range("2015Q4", "2016Q1", freq="Q"), name=name)
    forecast = fit.forecast(1 + AHEAD, given=given, given_as=bs.Aggregate(name, "quarter", how))

    fine = oracle.observations
    weights = np.kron(np.eye(2), np.ones(3) / (3 if how == "mean" else 1))
    totals = fine.take(count * np.arange(N - 3, N + 3)).times(weights)
    oracle.observations = join([fine, totals])
    oracle.y = np.append(oracle.y, given)
    mean, covariance = oracle.condition(fine.take(slice(count * (N - 1), None)))
    assert_allclose(np.ravel(forecast.mean), mean, **CLOSE)
    assert_allclose(np.ravel(forecast.sd) ** 2, covariance.diagonal(), **CLOSE)
    draws = forecast.draws.to_numpy().reshape(-1, 4, count)
    assert_allclose(draws[:, 1:, 0] @ weights[0, :3], -1)


def test_given_under_logs_and_what_is_refused():
    model = bs.LocalLevel(0.04) + bs.Irregular(0.1)
    found = model.fit(NILE[:-1], transform="log").forecast(3, given=NILE[-1:])
    assert_allclose(found.mean[1:], model.fit(NILE, transform="log").forecast(2).mean)
    fit = LEVEL.fit(NILE)
    for given, message in [
        (NILE[-1:] + 1, "observed at another value"),
        (pd.Series([1.0], [pd.Timestamp("1972-06")]), "not among the model"),
        (pd.Series([1.0], [pd.Period("1972-01")]), "Give it their dates"),
        (pd.Series({"1972": 1.0, "1973Q1": 1.0}), "all years"),
        ([1.0], "with dates"),
    ]:
        with pytest.raises(bs.DataError, match=message):
            fit.forecast(3, given=given)


def test_a_total_under_logs_beside_paths_that_happen_to_have_it():
    """The steps are so uncertain that a linear total would be far out."""
    y = pd.Series([1.0, 2.0, 1.0], pd.period_range("2000-08", periods=3, freq="M"), name="sales")
    fit = (bs.LocalLevel(0.3) + bs.Irregular(0.8)).fit(y, transform="log", draws=20_000)
    rng = np.random.default_rng(0)
    level = fit.components()["level"]
    levels = rng.normal(0, 0.3, (500_000, 5)).cumsum(axis=1)
    levels += rng.normal(level.mean.iloc[-1], level.sd.iloc[-1], (len(levels), 1))
    logs = levels + rng.normal(0, 0.8, levels.shape)
    is_near = np.abs(np.exp(logs[:, :2]).sum(axis=1) / 9 - 1) < 0.1

    forecast = fit.forecast(5, given=pd.Series({"2000Q4": 10.0}))  # of which 1 is observed
    draws = np.log(forecast.draws[0].to_numpy())
    assert_allclose(np.exp(draws[:, :2]).sum(axis=1), 9)
    assert_allclose(draws.mean(axis=0), logs[is_near].mean(axis=0), atol=0.03)
    assert_allclose(draws.std(axis=0), logs[is_near].std(axis=0), atol=0.03)
    assert_allclose(forecast.components()["level"].mean, levels[is_near].mean(axis=0), atol=0.03)
    with pytest.raises(bs.DataError, match="1 so far"):
        fit.forecast(5, given=pd.Series({"2000Q4": 0.5}))


def test_years_that_would_pass_for_januaries():
    fit = LEVEL.fit(bs.datasets.load("air_passengers"))
    with pytest.warns(bs.ModelWarning, match="index it by periods"):
        fit.forecast(3, given=pd.Series(500.0, pd.date_range("1961", periods=1, freq="YS")))
    with pytest.warns(bs.ModelWarning, match="standard deviations"):
        fit.forecast(3, given=pd.Series({pd.Timestamp("1961"): 6000.0}))


@pytest.mark.parametrize("labels", ["starts", "ends", "periods"])
def test_a_value_for_a_period_is_its_total(labels):
    y = bs.datasets.load("air_passengers")[:"1960-05"]
    y = {"starts": y, "ends": y.resample("ME").sum(), "periods": y.to_period()}[labels]
    fit = LEVEL.fit(y)
    for period, steps, observed in [
        ("1960Q4", slice(4, 7), 0),
        (pd.Period("1960Q2"), slice(0, 1), y.iloc[-2:].sum()),
        ("1960-08", slice(2, 3), 0),
    ]:
        forecast = fit.forecast(7, given=pd.Series({period: 1200.0}))
        assert_allclose(forecast.draws[..., steps].sum("time") + observed, 1200)
    forecast = fit.forecast(7, given=pd.Series({"1960": 6000}))
    assert forecast.mean.sum() + y["1960":].sum() == pytest.approx(6000)
    as_mean = bs.Aggregate(y.name, "year", "mean")
    same = fit.forecast(7, given=pd.Series({"1960": 500}), given_as=as_mean)
    assert_allclose(same.mean, forecast.mean)


def test_news_against_the_dense_oracle(tmp_path):
    case = Mixed(("levels", "dynamics"), "growth")
    oracle = case.oracle
    old = case.y[: N - 2].copy()
    old.iloc[-2:, [0, 2]] = np.nan
    new = case.y.copy()
    new.iloc[50, 0] += 1
    new.iloc[55, 1] -= 2
    new.iloc[54, 3] = np.nan
    news = case.model.fix(**case.params).fit(old, case.X).news(new, at="2016Q1")
    table = news.to_frame()

    def expected(y):
        oracle.y[:N] = y.reindex(case.y.index)
        return case.expected(slice(None))

    for found, y in [(news.before, old), (news.after, new)]:
        mean, sd = expected(y)
        assert_allclose([found.mean, found.sd], [[mean[-1, 0]], [sd[-1, 0]]], **CLOSE)
    change = (news.after.mean - news.before.mean).item()
    assert table["impact"].sum() == pytest.approx(change, abs=1e-10)
    assert table.groupby(level="kind").size().to_dict() == {
        "release": 7,
        "revision": 2,
        "withdrawal": 1,
    }

    revised = new.where(old.notna())
    release = "release", "m36", DATES[N - 1]
    assert table.loc[release, "expected"] == pytest.approx(expected(revised)[0][N - 1, 2])
    for key, y in [(release, new), (("revision", "m3", DATES[50]), revised)]:
        moved = y.copy()
        moved.loc[key[2], key[1]] += 1
        weight = expected(moved)[0][-1, 0] - expected(y)[0][-1, 0]
        assert table.loc[key, "weight"] == pytest.approx(weight, rel=1e-6)
    news.save(tmp_path / "news.nc")
    pd.testing.assert_frame_equal(bs.load(tmp_path / "news.nc").to_frame(), table)
    assert len(news.plot(most=2).get_yticks()) == 3


def test_news_of_regressors_of_nothing_and_of_the_target_itself():
    case = Mixed(("trend", "regression"), "sum")
    model = case.model.fix(**case.params)
    fit = model.fit(case.y[:50], case.X[:50])
    news = fit.news(case.y[45:], case.X + 0.1 * case.X**2, at="2016-01")
    later = model.fit(case.y, case.X + 0.1 * case.X**2).nowcast(at="2016-01")
    assert_allclose(news.after.mean, later.mean)
    impacts = news.to_frame(by="kind")["impact"]
    assert list(impacts.index) == ["release", "regressors"]
    assert impacts.sum() == pytest.approx((news.after.mean - news.before.mean).item())
    with pytest.raises(bs.DataError, match="needs regressors"):
        fit.news(case.y[:50], at="2016-01")

    fit = LEVEL.fit(NILE[:-2])
    assert fit.news(NILE[:-2], at="1975").to_frame().empty
    assert fit.news(NILE, at="1969").to_frame()["weight"].tolist() == [1, 0]


@plumbing_only
@pytest.mark.slow
def test_from_a_posterior():
    model = bs.LocalLevel() + bs.Irregular()
    options = {"draws": 100, "chains": 2, "method": "importance", "progressbar": False}
    posterior = model.sample(NILE[:-2], random_seed=1, **options)
    news = posterior.news(NILE, at="1971", draws=20)
    table = news.to_frame()
    assert table["impact"].sum() == pytest.approx((news.after.mean - news.before.mean).item())
    assert (table["lower"] < table["impact"]).all()
    assert (table["impact"] < table["upper"]).all()
    assert_allclose(posterior.forecast(3, given=NILE[-1:]).draws[..., 1], NILE.iloc[-1])


@plumbing_only
@pytest.mark.slow
def test_totals_under_logs_from_a_posterior():
    y = bs.datasets.load("air_passengers")[:"1960-05"]
    options = {"draws": 100, "chains": 2, "method": "importance", "progressbar": False}
    model = bs.LocalLevel() + bs.Irregular()
    posterior = model.sample(y, transform="log", random_seed=1, **options)
    forecast = posterior.forecast("1961-12", given=pd.Series({"1960": 5500, "1961": 6000}))
    assert_allclose(forecast.aggregate("YS").draws, np.tile([5500, 6000], (2, 100, 1)))
