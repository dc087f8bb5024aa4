"""Aggregate, held to dense algebra on every path."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.kalman.lane_smoother import add_smoothed_means
from bayes_ss.kalman.likelihood import ENTRIES_ONLY, GRADIENT, log_likelihood
from bayes_ss.kalman.moments import moments
from bayes_ss.results.family import problem_for
from bayes_ss.system.lanes import LanePlanner
from bayes_ss.system.readouts import Reporter
from tests.components.catalogue import AHEAD, N
from tests.mixed.cases import QUARTER, Mixed
from tests.oracle import Oracle, join

CLOSE = {"rtol": 1e-6, "atol": 1e-6}
CASES = [
    (("trend", "regression"), "sum"),
    (("damped", "waves"), "mean"),
    (("sarima", "shift"), "growth"),
    (("reverting", "cycle"), "growth"),
    (("spline", "arma"), "last"),
    (("custom", "trading"), "sum"),
    (("factors", "shifts"), "growth"),
    (("common", "var"), "mean"),
    (("levels", "cycles"), "sum"),
    (("curve", "dynamics"), "last"),
]
every_case = pytest.mark.parametrize(("names", "how"), CASES, ids=str)
LEVEL = bs.LocalLevel(0.5) + bs.Irregular(0.3)


@every_case
def test_against_the_dense_oracle(names, how):
    case = Mixed(names, how)
    oracle, fit = case.oracle, case.fit()
    assert fit.loglike == pytest.approx(oracle.loglike(), rel=1e-8)
    forecast = fit.forecast(AHEAD)
    for found, expected in zip(
        (forecast.mean, forecast.sd), case.expected(slice(N, None)), strict=True
    ):
        assert_allclose(pd.DataFrame(found), expected, **CLOSE)
    count = oracle.y.shape[1]
    parts = fit.components()
    targets = {
        "aggregate": case.fine.take(count * np.arange(N)),
        "irregular": join(oracle.errors[:N]),
    }
    for name, target in targets.items():
        mean, covariance = oracle.condition(target)
        assert_allclose(np.ravel(parts[name].mean), mean, **CLOSE)
        assert_allclose(np.ravel(parts[name].sd) ** 2, covariance.diagonal(), **CLOSE)
    draws = parts["aggregate"].draws.to_numpy()[0, :20].reshape(20, N)
    assert_allclose(draws[:, 12 - len(QUARTER[how]) : 12] @ QUARTER[how], case.y.iloc[11, 0])


@every_case
def test_gradients_and_the_vector_filter(names, how):
    case = Mixed(names, how)
    problem = problem_for(case.model, case.y, case.X)
    stack = problem.stack
    entries = stack.entries(case.params)
    value, _, gradient, _ = log_likelihood(stack.pack(), entries, problem.y, GRADIENT)
    up, down = (problem.evaluate(entries * (1 + h))[0] for h in (1e-6, -1e-6))
    assert gradient @ entries == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-5)
    assert_allclose(problem.log_likelihoods(np.tile(entries, (8, 1))), value, rtol=1e-9)

    planner = LanePlanner(stack)
    if planner.system.has_constant_design():
        packed = planner.added_to(stack.pack())
        found = log_likelihood(packed, entries, problem.y, GRADIENT | ENTRIES_ONLY)
        assert_allclose(found[2], gradient, rtol=1e-6, atol=1e-6)


def test_a_posteriors_paths_by_the_vector_filter():
    case = Mixed(("damped", "waves"), "growth")
    problem = problem_for(case.model, case.y)
    reporter = Reporter(problem)
    reporter.outputs()
    entries = problem.stack.entries(case.params)
    plan = LanePlanner(problem.stack, reporter.readouts()).plan.flatten()
    paths = np.zeros((8, N, reporter.count + 1))
    add_smoothed_means(
        *plan, np.tile(entries, (8, 1)), problem.y, np.tile(problem.y, (8, 1, 1)), paths
    )
    expected, _ = moments(reporter.pack(), entries, problem.y, "smoothed")
    assert_allclose(paths[0, :, :-1], expected, **CLOSE)


def weights_by_definition(periods, how):
    """For each period. Growth is the change in the mean of the cumulated steps."""
    members = (periods.to_numpy() == periods.unique().to_numpy()[:, None]).astype(float)
    means = members / members.sum(axis=1, keepdims=True)
    if how == "growth":
        return np.diff(means @ np.tri(len(periods)), axis=0, prepend=np.nan)
    return members if how == "sum" else means


@pytest.mark.parametrize("how", ["sum", "mean", "growth"])
@pytest.mark.parametrize("dated", ["start", "end"])
@pytest.mark.parametrize(
    ("step", "over", "last"),
    [("D", "M", "2020-04-30"), ("B", "M", "2020-05-31"), ("W-FRI", "Q", "2021-12-31")],
)
def test_unequal_periods_whose_dates_need_not_be_steps(step, over, last, how, dated):
    index = pd.date_range("2020-01-01", last, freq=step)
    periods = index.to_period(over)
    rng = np.random.default_rng(0)
    weights = weights_by_definition(periods, how)[1:]
    coarse = pd.Series(
        rng.normal(size=len(weights)), periods.unique()[1:].to_timestamp(how=dated).normalize()
    )
    y = pd.DataFrame({"fine": pd.Series(rng.normal(size=len(index)), index), "coarse": coarse})
    model = (
        bs.LocalLevel(0.5, correlation=0.6) + bs.Irregular(0.3) + bs.Aggregate("coarse", over, how)
    )
    fit = model.fit(y)

    Q = 0.25 * np.array([[1, 0.6], [0.6, 1]])
    matrices = {"Z": np.eye(2), "T": np.eye(2), "Q": Q, "H": 0.09 * np.eye(2)}
    oracle = Oracle(
        np.zeros((len(index), 2)), {k: v[None] for k, v in matrices.items()}, ["diffuse"] * 2
    )
    fine = oracle.observations
    oracle.observations = fine.times(
        np.vstack([np.kron(np.eye(len(index)), [1, 0]), np.kron(weights, [0, 1])])
    )
    oracle.y = np.append(y["fine"].dropna(), coarse)
    assert fit.loglike == pytest.approx(oracle.loglike(), rel=1e-8)
    found = fit.components()["aggregate"].mean["coarse"]
    assert list(found.index) == list(index)
    assert_allclose(found, oracle.condition(fine)[0][1::2], **CLOSE)


def test_errors_whose_variance_changes():
    sizes = np.linspace(0.2, 2, 12)
    noise = bs.LinearGaussian(
        1, 0.5, 1, bs.TimeVarying((sizes**2)[:, None, None]), start="stationary"
    )
    y = pd.Series(np.nan, range(12), name="y")
    y[2::3] = [1, -2, 0.5, 3]
    matrices = {
        name: np.full((1, 1, 1), value) for name, value in {"Z": 1, "T": 0.5, "Q": 1}.items()
    }
    oracle = Oracle(y.to_numpy(), matrices | {"H": (sizes**2)[:, None, None]}, ["stationary"])
    oracle.observations = oracle.observations.times(np.kron(np.eye(4), np.ones((3, 3))))
    assert (noise + bs.Aggregate("y", 3)).fit(y).loglike == pytest.approx(oracle.loglike())


def months(**values):
    y = pd.Series(np.nan, pd.date_range("2020-01", periods=12, freq="MS"), name="y")
    for month, value in values.items():
        y[pd.Timestamp(f"{month} 2020")] = value
    return y


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (months(Jan=1, Mar=1, Jun=2), "2020-01-01.*2020-03-01 are in the same one"),
        (months(Mar=1, May=2), "2020-05-01 neither starts nor ends"),
        (months(Mar=1, Jul=2), "2020-07-01 starts one and 2020-03-01 ends one"),
        (months(Mar=1, Jun=2, Sep=3).dropna(), "no finer"),
        (months(Mar=1).rename("z"), "no column 'y'"),
        (months(Mar=1).reset_index(drop=True), "to have dates"),
    ],
)
def test_dates_that_are_refused(y, message):
    with pytest.raises(bs.DataError, match=message):
        (LEVEL + bs.Aggregate("y", "quarter")).fit(y)


def test_models_that_are_refused():
    y = months(Mar=1, Jun=2, Sep=3)
    quarters = bs.Aggregate("y", "quarter")
    with pytest.raises(bs.ModelError, match="logarithm of a sum"):
        (LEVEL + quarters).fit(y, transform="log")
    with pytest.raises(bs.ModelError, match="only for linear Gaussian"):
        (bs.LocalLevel() + bs.Poisson() + quarters).fit(y)
    with pytest.raises(bs.ModelError, match="Two Aggregates"):
        (LEVEL + quarters + bs.Aggregate("y", "year", name="years")).fit(y)
    with pytest.raises(bs.DataError, match="No component describes"):
        quarters.fit(y)
    with pytest.raises(bs.ModelError, match="where periods of '5D' begin"):
        bs.Aggregate("y", "5D")


def test_the_dates_grow_to_whole_periods():
    model = LEVEL + bs.Aggregate("y", "quarter")
    whole = model.fit(months(Mar=1, Jun=2, Sep=4, Dec=3))
    for y in (months(Mar=1, Jun=2, Sep=4, Dec=3)[2:], months(Jan=1, Apr=2, Jul=4, Oct=3)[:-2]):
        for labelled in (y, y.to_period()):
            assert_allclose(model.fit(labelled).forecast(3).mean, whole.forecast(3).mean)
            assert model.fit(labelled).loglike == pytest.approx(whole.loglike)


def test_regressors_are_needed_at_every_step_of_a_period():
    y = months(Mar=1, Jun=2, Sep=4, Dec=3)
    X = pd.DataFrame({"x": np.arange(12.0) ** 2}, y.index)
    model = LEVEL + bs.Regression() + bs.Aggregate("y", "quarter")
    with pytest.raises(bs.DataError, match="no row for 2020-05-01"):
        model.fit(y, X.drop(y.index[4]))
    with pytest.warns(bs.ModelWarning, match="2020-03-01 is left out"):
        fit = model.fit(y[2:], X[2:])
    assert fit.loglike == pytest.approx(model.fit(y[3:], X).loglike)


def test_append_simulate_and_save(tmp_path):
    case = Mixed(("trend", "regression"), "sum")
    model = case.model.fix(**case.params)
    y = case.y.iloc[:, 0]
    whole = model.fit(y[:-3], case.X)  # the last quarter is missing
    later = y[41:].dropna().shift(-2, freq="MS")  # dated at the start
    appended = model.fit(y[:41], case.X).append(later)
    appended.save(tmp_path / "fit.nc")
    for fit in (appended, bs.load(tmp_path / "fit.nc")):
        assert fit.loglike == pytest.approx(whole.loglike)
        assert_allclose(fit.forecast(AHEAD).mean, whole.forecast(AHEAD).mean)
    simulated = model.simulate(y.index, case.X, random_seed=0)
    assert (simulated.notna() == (y.index.month % 3 == 0)).all()


@pytest.mark.pymc
@pytest.mark.slow
def test_observe():
    import pymc as pm

    case = Mixed(("factors",), "growth")
    with pm.Model():
        variable = case.model.fix(**case.params).observe("y", case.y)
    density = pm.logp(variable, case.y.to_numpy()).eval(mode="FAST_COMPILE")
    assert density == pytest.approx(case.oracle.loglike())
    drawn = pm.draw(variable, mode="FAST_COMPILE")
    assert (np.isnan(drawn[:, 0]) == case.y.iloc[:, 0].isna()).all()


@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_weeks_of_hours_dated_by_their_last_day(zone):
    hours = pd.date_range("2021-03-15", "2021-04-11 23:00", freq="h", tz=zone)
    weeks = pd.Series(np.arange(len(hours), dtype=float), hours, name="load").resample("W").sum()
    model = bs.LocalLevel(1) + bs.Aggregate("load", "week")
    found = model.fit(weeks.reindex(hours)).components()["aggregate"].mean
    assert_allclose(found.resample("W").sum(), weeks)
