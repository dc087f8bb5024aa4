"""Disturbances that are correlated across components, and with the observation noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import bayes_ss as bs
from tests.components.catalogue import rotation
from tests.convergence import plumbing_only
from tests.families import conformance
from tests.oracle import Oracle, join

LEVEL = bs.LocalLevel() + bs.Irregular()
TREND_AND_CYCLE = bs.LocalLinearTrend(slope_sigma=0) + bs.ARIMA((2, 0, 0), name="cycle")
DATES = pd.date_range("2000", periods=43, freq="QS")

# The states are a level, a slope, two of a cycle, two of an ARMA(1, 1) and the irregular.
MODEL = (
    bs.Correlated(["irregular", "level", "arima", "cycle"])
    + bs.LocalLinearTrend()
    + bs.Cycle(7, 0.9)
    + bs.ARIMA((1, 0, 1))
    + bs.Irregular()
)
CORRELATION = np.array(
    [[1, 0.5, -0.3, 0.2], [0.5, 1, -0.6, 0.1], [-0.3, -0.6, 1, 0.4], [0.2, 0.1, 0.4, 1]]
)
SIZES = {"level_sigma": 0.5, "slope_sigma": 0.1, "cycle_sigma": 0.3, "irregular_sigma": 0.4}
PARAMS = {name: np.array(value) for name, value in SIZES.items()} | {
    "arima_ar": np.array([0.6]),
    "arima_ma": np.array([0.5]),
    "arima_sigma": np.array(0.7),
}
GIVEN = MODEL.fix(disturbance_correlation=CORRELATION)


@pytest.fixture(scope="module")
def y():
    values = GIVEN.fix(**PARAMS).simulate(DATES[:40], random_seed=1)
    return values.mask(np.isin(np.arange(40), [0, 20, 21]))


def test_against_the_dense_oracle(y):
    R = np.zeros((7, 4))
    R[6, 0], R[0, 1], R[4:6, 2], R[2, 3] = 0.4, 0.5, [0.7, 0.35], 0.3
    matrices = {
        "Z": [[1, 0, 1, 0, 1, 0, 1]],
        "T": block_diag([[1, 1], [0, 1]], 0.9 * rotation(7), [[0.6, 1], [0, 0]], 0),
        "Q": R @ CORRELATION @ R.T + np.diag([0, 0.01, 0, 0.09, 0, 0, 0]),
    }
    oracle = Oracle(
        y.reindex(DATES),
        {name: np.array([matrix], float) for name, matrix in matrices.items()},
        ["diffuse"] * 2 + ["stationary"] * 5,
    )
    fit = GIVEN.fix(**PARAMS).fit(y)
    assert fit.loglike == pytest.approx(oracle.loglike(), rel=1e-9)
    pairs = [(fit.forecast(3), oracle.signals[40:])]
    for name, j in {"level": 0, "cycle": 2, "arima": 4, "irregular": 6}.items():
        pairs.append((fit.components()[name], [state.take([j]) for state in oracle.states[:40]]))
    for estimate, targets in pairs:
        mean, covariance = oracle.condition(join(targets))
        assert_allclose(estimate.mean, mean, atol=1e-7)
        assert_allclose(estimate.sd**2, covariance.diagonal(), atol=1e-7)


def test_a_single_source_is_an_integrated_moving_average():
    nile = bs.datasets.load("nile")
    single = (LEVEL + bs.Correlated(correlation=1)).fit(nile)
    arima = bs.ARIMA((0, 1, 1)).fit(nile)
    sigma = single.params["level_sigma"] + single.params["irregular_sigma"]
    ma = -single.params["irregular_sigma"] / sigma
    assert single.loglike == pytest.approx(arima.loglike, abs=1e-7)
    assert_allclose([sigma, ma], [arima.params["arima_sigma"], *arima.params["arima_ma"]], 1e-4)
    assert_allclose(single.reduced_form().ma, ma)
    assert_allclose(single.forecast(3).to_frame(), arima.forecast(3).to_frame(), rtol=1e-5)
    smoothed = nile.ewm(alpha=1 + ma, adjust=False).mean()
    assert_allclose(single.components("filtered")["level"].mean[-20:], smoothed[-20:], rtol=1e-9)


def test_trend_and_cycle_are_the_beveridge_nelson_decomposition():
    gdp = 100 * np.log(bs.datasets.load("us_macro")["gdp"])
    fit = (TREND_AND_CYCLE + bs.Correlated()).fit(gdp)
    assert fit.params["disturbance_correlation"][0, 1] < -0.8
    form = fit.reduced_form()
    time = pd.Series(range(600), pd.date_range(gdp.index[0], periods=600, freq="QS"), name="time")
    same = bs.ARIMA((2, 1, 2)) + bs.Regression()
    arima = same.fit(gdp, time)
    assert fit.loglike == pytest.approx(arima.loglike, abs=1e-6)
    assert_allclose(form.ar, arima.params["arima_ar"], rtol=1e-3)
    twice_differenced = np.convolve([1, -1], [1, *arima.params["arima_ma"]])  # for the drift
    assert_allclose(form.ma, twice_differenced[1:], rtol=1e-3)

    # The trend is where the series is heading, less the drift on the way.
    for end in (60, len(gdp)):
        far = same.fix(**arima.params).fit(gdp[:end], time)
        drift = far.coefficients()["mean"].item()
        trend = far.forecast(300).mean.iloc[-1] - 300 * drift
        assert fit.components("filtered")["level"].mean.iloc[end - 1] == pytest.approx(trend, 1e-6)


def test_for_several_series_it_can_be_a_components_own_covariance():
    y = np.log(bs.datasets.load("seatbelts")[["front", "rear"]][:60])
    level, noise = bs.LocalLevel([0.1, 0.2]), bs.Irregular([0.05, 0.1])
    apart = bs.Correlated("level", 0.7, name="a") + bs.Correlated(
        ["irregular[rear]", "irregular[front]"], -0.4
    )
    own = level.fix(level_correlation=0.7) + noise.fix(irregular_correlation=-0.4)
    assert (level + noise + apart).fit(y).loglike == pytest.approx(own.fit(y).loglike, rel=1e-10)


def test_it_conforms(y):
    conformance.assert_gradient(GIVEN, y, PARAMS)
    conformance.assert_appends(GIVEN, y, PARAMS)
    conformance.assert_no_look_ahead(GIVEN.fix(**PARAMS), y)


@pytest.mark.pymc
def test_observe(y):
    conformance.assert_observes(MODEL, y, PARAMS | {"disturbance_correlation": CORRELATION})


@pytest.mark.slow
@plumbing_only
def test_its_results_answer(y, tmp_path):
    model = bs.LocalLevel() + bs.ARIMA() + bs.Irregular(0.3) + bs.Correlated(["level", "irregular"])
    conformance.assert_answers(GIVEN.fix(**PARAMS).fit(y), y, tmp_path)
    conformance.assert_answers(model.sample(y, **conformance.QUICK), y, tmp_path)


def test_a_correlation_that_the_data_cannot_show_is_reported():
    with pytest.warns(bs.ConvergenceWarning, match="do not determine"):
        (LEVEL + bs.Correlated()).fit(bs.datasets.load("nile"))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: bs.Correlated("level", "irregular"), "list of names"),
        (lambda: bs.Correlated(LEVEL), "list of names"),
        (lambda: LEVEL + bs.Correlated(["level", "irregula"]), "it has 'level'"),
        (lambda: LEVEL + bs.Correlated("level"), "two or more"),
        (lambda: LEVEL + bs.Correlated(correlation=1.1), "correlation matrix"),
        (lambda: LEVEL + bs.TrigSeasonal(4) + bs.Correlated(["level", "seasonal"]), "waves"),
        (lambda: bs.LocalLevel(bs.Volatile()) + bs.ARIMA() + bs.Correlated(), "two or more"),
        (lambda: LEVEL + bs.Correlated() + bs.Correlated(name="again"), "two correlation"),
    ],
)
def test_refusals(y, build, words):
    with pytest.raises(bs.ModelError, match=words):
        build().sample(y)
