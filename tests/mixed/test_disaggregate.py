"""Each method beside its textbook formula in dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import bayes_ss as bs

MACRO = bs.datasets.load("us_macro")["1970":"1989"]
X = MACRO[["invest", "unemp"]]
YEARLY = MACRO["gdp"]["1972":"1988"].resample("YS").sum()
N = len(X)
SUMS = np.kron(np.eye(20), np.ones(4))[2:-1]
DIFFERENCES = np.eye(N) - np.eye(N, k=-1)


def covariance(method, rho):
    if method == "chow-lin":
        return rho ** np.abs(np.subtract.outer(range(N), range(N))) / (1 - rho**2)
    whitening = (np.eye(N) - rho * np.eye(N, k=-1)) @ DIFFERENCES
    return np.linalg.inv(whitening.T @ whitening)


def least_squares(method, rho):
    """The estimate, its sd, and the deviance."""
    S = covariance(method, rho)
    fine = np.column_stack([np.ones(N), X])
    design = SUMS @ fine
    precision = np.linalg.inv(SUMS @ S @ SUMS.T)
    spread = np.linalg.inv(design.T @ precision @ design)
    beta = spread @ design.T @ precision @ YEARLY
    rest = YEARLY.to_numpy() - design @ beta
    gain = S @ SUMS.T @ precision
    squares = rest @ precision @ rest
    left = fine - gain @ design
    variance = np.diag(S - gain @ SUMS @ S + left @ spread @ left.T) * squares / (len(rest) - 3)
    deviance = len(rest) * np.log(squares) - np.linalg.slogdet(precision)[1]
    return fine @ beta + gain @ rest, np.sqrt(variance), deviance


@pytest.mark.parametrize("method", ["chow-lin", "fernandez", "litterman"])
def test_regression_methods(method):
    found = bs.disaggregate(YEARLY, X, method=method, draws=50)
    if method != "fernandez":
        best = minimize_scalar(lambda rho: least_squares(method, rho)[2], bounds=(0, 0.99999))
        assert found.rho == pytest.approx(best.x, abs=1e-4)
    mean, sd, _ = least_squares(method, found.rho or 0)
    assert found.mean.index.equals(X.index)
    assert_allclose(found.mean, mean, rtol=1e-7)
    assert_allclose(found.sd, sd, rtol=1e-6)
    assert_allclose(found.draws[0].to_numpy() @ SUMS.T, np.tile(YEARLY, (50, 1)), rtol=1e-10)
    assert list(found.coefficients.index) == ["constant", "invest", "unemp"]


@pytest.mark.parametrize("proportional", [True, False])
def test_denton_is_the_smoothest_that_adds_up(proportional):
    x = X["invest"].to_numpy()
    roughness = DIFFERENCES[1:] / (x if proportional else 1)
    penalty = roughness.T @ roughness
    system = np.block([[penalty, SUMS.T], [SUMS, np.zeros((17, 17))]])
    expected = np.linalg.solve(system, np.append(penalty @ x, YEARLY))[:N]
    found = bs.disaggregate(YEARLY, X["invest"], method="denton", proportional=proportional)
    assert_allclose(found.mean, expected, rtol=1e-8)


@pytest.mark.parametrize("method", ["chow-lin", "denton"])
@pytest.mark.parametrize("how", ["sum", "mean", "last"])
def test_days_of_months_without_indicators(method, how):
    y = bs.datasets.load("air_passengers")["1952"]
    found = bs.disaggregate(y, to="day", how=how, method=method).mean
    assert len(found) == 366
    assert_allclose(found.resample("MS").agg(how), y, rtol=1e-9)


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
def test_holidays_get_no_share(how):
    days = pd.bdate_range("2018", "2019-03-31")
    days = days[~days.strftime("%m-%d").isin(["01-01", "07-04", "12-24", "12-25", "08-31"])]
    rng = np.random.default_rng(0)
    x = pd.Series(100 + rng.normal(size=len(days)).cumsum(), days)
    y = (x * rng.uniform(1, 2, len(x))).resample("MS").agg(how)
    sums = pd.DataFrame(np.eye(len(x)), days).resample("MS").agg(how).to_numpy()
    roughness = np.diff(np.eye(len(x)), axis=0) / x.to_numpy()
    system = np.block([[roughness.T @ roughness, sums.T], [sums, np.zeros((15, 15))]])
    expected = np.linalg.solve(system, np.append(0 * x, y))[: len(x)]
    found = bs.disaggregate(y, x, how=how, method="denton").mean
    assert found.index.equals(days)
    assert_allclose(found, expected, rtol=1e-7)
    if how == "sum":
        with pytest.warns(bs.ModelWarning, match="2018-01-02, which is taken for a holiday"):
            bs.disaggregate(y, x[1:], rho=0.5)
        with pytest.warns(bs.ModelWarning, match="Unless those are closed times"):
            bs.disaggregate(y, x.drop(days[25:35]), rho=0.5)
        with pytest.raises(bs.DataError, match="drop those rows if they are holidays"):
            bs.disaggregate(y, x.asfreq("B"))


def test_any_way_of_dating_gives_the_same(tmp_path):
    whole = X["1972":"1988"]
    expected = bs.disaggregate(YEARLY, whole, rho=0.8)
    at_ends = YEARLY.resample("YE").sum()
    for y, indicators, options in [
        (at_ends, whole, {}),
        (YEARLY.to_period(), whole.to_period(), {}),
        (YEARLY.to_period(), whole.resample("QE").last(), {}),
        (YEARLY.reindex(whole.index), whole, {}),
        (YEARLY.shift(9, freq="MS"), whole, {"over": "year"}),
        (YEARLY.shift(3, freq="MS").asfreq("YS-APR"), whole.shift(1, freq="QS"), {}),
        (YEARLY.to_numpy(), whole.to_numpy(), {"to": 4}),
    ]:
        assert_allclose(bs.disaggregate(y, indicators, rho=0.8, **options).mean, expected.mean)
    months = bs.disaggregate(YEARLY.to_period(), to="M", rho=0.8).mean.index
    assert months.equals(pd.period_range("1972-01", "1988-12", freq="M"))
    expected.save(tmp_path / "quarters.nc")
    for copy in (bs.load(tmp_path / "quarters.nc"), pickle.loads(pickle.dumps(expected))):
        assert copy.rho == 0.8
        assert_allclose(copy.draws, expected.draws)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((YEARLY,), {}, "either X"),
        ((YEARLY, X["1972-04":]), {}, "does not cover the whole period of y at 1972-01-01"),
        ((YEARLY, X[:"1988-07"]), {}, "does not cover the whole period of y at 1988-01-01"),
        ((YEARLY, X.drop(X.index[30])), {}, "no row for 1977-07-01"),
        ((YEARLY.shift(9, freq="MS"), X), {}, "do not say which periods"),
        ((MACRO["gdp"],), {"to": "year"}, "no finer"),
        ((YEARLY, X), {"method": "denton"}, "one indicator"),
        ((YEARLY, -X["invest"]), {"method": "denton"}, "zero or negative"),
        ((YEARLY[:3], X), {}, "too short"),
        ((YEARLY, X), {"rho": 1}, "between -1 and 1"),
    ],
)
def test_what_is_refused(arguments, options, message):
    with pytest.raises((bs.DataError, bs.ModelError), match=message):
        bs.disaggregate(*arguments, **options)


def test_missing_ends_a_frequency_beside_indicators_and_mondays():
    y = pd.Series([np.nan, 8, 12, 11, 16, np.nan], pd.period_range("2000", periods=6, freq="Y"))
    quarters = bs.disaggregate(y, to="Q", method="denton").mean
    assert quarters.index.equals(pd.period_range("2000Q1", "2005Q4", freq="Q"))
    assert_allclose(bs.disaggregate(y, quarters, to="Q", method="denton").mean, quarters)
    with pytest.raises(bs.ModelError, match="not of the frequency"):
        bs.disaggregate(y, quarters, to="M")
    weeks = y.set_axis(pd.date_range("2024-01-01", periods=6, freq="W-MON")).fillna(9)
    with pytest.warns(bs.ModelWarning, match="Mondays"):
        bs.disaggregate(weeks, to="day", method="denton")
    days = bs.disaggregate(weeks, to="day", method="denton", over="week").mean
    assert days["2024-01-08":"2024-01-14"].sum() == pytest.approx(8)
