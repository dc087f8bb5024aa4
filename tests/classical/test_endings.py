"""Where a search ends: never below what it saw, and with every edge and failure reported."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.classical import search
from bayes_ss.classical.climbs import Climbs
from bayes_ss.classical.objective import Objective
from bayes_ss.families.regimes.domains import TRANSITION, Ordered
from bayes_ss.system.domains import SCALE, Correlation
from bayes_ss.system.stationary import Autoregressive, MovingAverage

pytestmark = pytest.mark.filterwarnings("error::bayes_ss.errors.ConvergenceWarning")
NILE, GNP = bs.datasets.load("nile"), bs.datasets.load("us_gnp")


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.fixture
def heights(monkeypatch):
    """Every log-likelihood that a search evaluates outside a compiled climb."""
    seen, evaluate = [], Objective.evaluate

    def spy(self, point, options):
        found = evaluate(self, point, options)
        seen.append(found[0])
        return found

    monkeypatch.setattr(Objective, "evaluate", spy)
    return seen


@pytest.fixture(scope="module")
def growth():
    """The growth model of Gordon, Salmond and Smith, whose unscented filter is chaotic."""
    import pytensor.tensor as pt

    return bs.Nonlinear(
        lambda state, step, a: a * state + 25 * state / (1 + state**2) + 8 * pt.cos(1.2 * step),
        lambda state: state[0] ** 2 / 20,
        state_covariance=lambda q: q**2,
        observation_covariance=lambda r: r**2,
        initial_mean=0,
        initial_covariance=5,
        parameters={"q": bs.Sigma(), "r": bs.Sigma(), "a": bs.Parameter(start=0.5, scale=0.3)},
    )


@pytest.mark.pymc
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("held", [["a"], ["q", "r"]], ids=["sigmas", "slope"])
def test_a_spike_is_no_maximum(growth, held, seed, heights, tmp_path):
    truth = {"nonlinear_q": 10**0.5, "nonlinear_r": 1, "nonlinear_a": 0.5}
    y = growth.fix(**truth).simulate(100, random_seed=seed)
    model = growth.fix(**{f"nonlinear_{key}": truth[f"nonlinear_{key}"] for key in held})
    with pytest.warns(bs.ConvergenceWarning, match="jagged"):
        fit = model.fit(y)
    assert fit.loglike > max(heights) - 2e-3
    fit.save(tmp_path / "fit.nc")
    for result in (fit, bs.load(tmp_path / "fit.nc", model=model)):
        assert not result.converged
        assert result.covariance().isna().all(axis=None)
        assert (result.rivals()["loglike_gap"] > 0).all()
        assert "jagged" in repr(result)


@pytest.mark.pymc
def test_the_sharp_peak_of_a_frequency_is_no_spike():
    import pytensor.tensor as pt

    model = bs.Nonlinear(
        lambda state: 0.5 * state,
        lambda state, step, w: state[0] + 3 * pt.cos(w * step),
        state_covariance=0.1,
        observation_covariance=1,
        initial_mean=0,
        initial_covariance=0.1,
        parameters={"w": bs.Parameter(start=0.7)},
    )
    fit = model.fit(model.fix(nonlinear_w=0.7).simulate(300, random_seed=0))
    assert fit.converged
    assert 0 < fit.summary().loc["nonlinear_w", "sd"] < 1e-3


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (bs.LocalLevel() + bs.Cycle() + bs.Irregular(), NILE),
        (bs.ARIMA((3, 0, 2)), noise(0, 60)),
        (bs.ScoreLocationScale(), noise(1, 200)),
        (bs.GARCH(), noise(2, 200)),
    ],
    ids=["cycle", "arma", "score", "garch"],
)
@pytest.mark.filterwarnings("ignore:.*(edge of stationarity|do not determine)")
def test_nothing_seen_or_listed_is_higher(model, y, heights):
    fit = model.fit(y)
    assert (fit.rivals()["loglike_gap"] > 0).all()
    assert fit.loglike > max(heights) - 2e-3


@pytest.mark.pymc
def test_a_climb_that_ends_on_a_saddle_goes_on(monkeypatch):
    """At zero the gradient vanishes, and a step along either axis goes down."""
    model = bs.Nonlinear(
        lambda state: 0 * state,
        lambda state, step, a, b: state[0] + a * b + (a**2 - b**2) * (step / 49.5 - 1),
        state_covariance=0.5,
        observation_covariance=0.5,
        initial_mean=0,
        initial_covariance=0.5,
        parameters={key: bs.Parameter(start=0) for key in "ab"},
    )
    y = 2 + noise(0, 100)
    y = (y + y[::-1]) / 2  # with no trend at all
    best = model.fit(y).loglike
    monkeypatch.setattr(
        search, "_explore", lambda objective: Climbs([objective.climb(np.zeros(2), 1e-5)])
    )
    assert model.fit(y).loglike == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(("order", "seed"), [(1, 6), (2, 1), (2, 3)])
def test_a_var_with_a_unit_root_says_so(order, seed):
    y = (noise(seed, 150, 2) + 0.2 * (seed > 3)).cumsum(axis=0)
    with pytest.warns(bs.ConvergenceWarning, match="edge of stationarity"):
        fit = bs.VAR(order).fit(y)
    companion = np.vstack([np.hstack(fit.params["var_ar"]), np.eye(2 * order - 2, 2 * order)])
    assert np.abs(np.linalg.eigvals(companion)).max() > 0.9999
    assert not fit.converged
    table = fit.summary()
    assert (table["on_boundary"] == table.index.str.startswith("var_ar")).all()
    assert (table["sd"].isna() == table["on_boundary"]).all()
    assert (fit.rivals()["loglike_gap"] > 0).all()


def test_a_persistent_var_is_not_on_the_edge():
    y = np.zeros((400, 2))
    for t, shock in enumerate(noise(0, 399, 2)):
        y[t + 1] = 0.95 * y[t] + shock
    fit = bs.VAR(1).fit(y)
    assert fit.converged
    assert not fit.on_boundary
    assert fit.summary()["sd"].notna().all()


def test_a_root_on_the_circle_marks_its_whole_polynomial():
    fit = bs.ARIMA((0, 2, 2)).fit(NILE)
    assert np.abs(np.roots([1, *fit.params["arima_ma"]])).max() == pytest.approx(1, abs=1e-6)
    assert fit.on_boundary == ["arima_ma[1]", "arima_ma[2]"]


def test_a_damping_that_only_nears_one_is_on_the_boundary():
    fit = (bs.LocalLevel() + bs.Cycle() + bs.Irregular()).fit(NILE)
    assert fit.params["cycle_damping"] > 1 - 1e-6
    assert "cycle_damping" in fit.on_boundary


def test_the_transitions_on_the_boundary_are_those_that_never_happen():
    """The regimes follow each other in a circle."""
    regimes = np.tile(np.repeat([0, 1, 2], 8), 8)
    fit = bs.HiddenMarkov(3, switching="mean").fit(10 * regimes + noise(0, len(regimes)))
    never = {"regime_transition[0, 2]", "regime_transition[1, 0]", "regime_transition[2, 1]"}
    assert set(fit.on_boundary) == never
    table = fit.summary()
    assert (table["sd"].isna() == table.index.isin(never)).all()
    assert "Also on the boundary: regime_transition[0, 2] and" in repr(fit)
    binomial = np.sqrt(1 / 8 * 7 / 8 / 64)
    assert table.loc["regime_transition[0, 1]", "sd"] == pytest.approx(binomial, rel=0.05)


@pytest.mark.parametrize(
    ("domain", "base", "expected"),
    [
        (TRANSITION, [1, 0.5, 0, 0.5, 0.5, 1], [[1, 1, 0], [0, 1, 0], [0, 1, 0]]),
        (TRANSITION, [0, 0.5], [[1, 0], [0, 0]]),
        (Ordered.of(SCALE), [1, 0, 1], [0, 0, 0]),  # two sigmas are equal, and none is zero
        (Ordered.of(SCALE), [0, 0, 1], [1, 1, 0]),
        (Autoregressive(), [0.5, 0.3, 1, 0.3], [[0, 0], [1, 1]]),
        (Autoregressive(), [1 - 1e-4, 1 - 1e-4], [1, 1]),
        (MovingAverage(), [0.99, 0.3], [0, 0]),
        (Correlation(), [1 - 1e-12, 0.3, 0.2], [[0, 0, 0], [1, 0, 0], [0, 0, 0]]),
        (Correlation(), [0.5, 0.3, 1 - 1e-12], [[0, 0, 0], [1, 0, 0], [1, 1, 0]]),
    ],
)
def test_edges_are_those_of_the_reported_elements(domain, base, expected):
    assert_allclose(domain.on_edge(np.array(base, float), np.shape(expected)), expected)


@pytest.mark.parametrize(
    "model", [bs.GARCH(), bs.GARCH(beta=0.9), bs.LocalLevel(0) + bs.GARCHIrregular()], ids=repr
)
def test_a_persistence_past_one_is_reported(model):
    with pytest.warns(bs.ConvergenceWarning) as caught:
        fit = model.fit(noise(0, 400) * np.exp(np.arange(400) / 60))
    assert any("past the edge of stationarity" in str(item.message) for item in caught)
    assert "_beta is 1." in repr(fit)


def test_values_with_no_likelihood_are_an_edge():
    with pytest.warns(bs.ConvergenceWarning) as caught:
        fit = bs.GARCH(omega=1e-9, initial="long_run").fit(noise(0, 400) * np.linspace(1, 5, 400))
    assert any("lies against values" in str(item.message) for item in caught)
    assert fit.params["garch_alpha"] + fit.params["garch_beta"] == pytest.approx(1, abs=1e-5)
    assert {"garch_alpha", "garch_beta"} <= set(fit.on_boundary)


@pytest.mark.parametrize("method", ["exact", "em", "scoring", "whittle"])
def test_a_ridge_is_reported_by_every_method(method):
    """Two white noises, of which only the sum of the variances is determined."""
    model = bs.LocalLevel() + bs.ARIMA((0, 0, 0)) + bs.Irregular()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(NILE, method=method)
    is_warned = any("do not determine" in str(item.message) for item in caught)
    assert is_warned != bool(fit.on_boundary)  # the search may stop at an end of the ridge


def test_a_parameter_that_an_edge_switches_off_is_noted_without_alarm():
    fit = (bs.LocalLevel() + bs.Cycle(damping=0.5, period_bounds=(20, 30)) + bs.Irregular()).fit(
        pd.Series(np.diff(noise(0, 101)))
    )
    assert "cycle_sigma" in fit.on_boundary
    assert fit.converged
    assert "flat in cycle_period" in repr(fit)


def test_a_degenerate_point_that_was_passed_over_is_noted(tmp_path):
    fit = bs.HiddenMarkov(3).fit(NILE)
    fit.save(tmp_path / "fit.nc")
    for result in (fit, bs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert "higher but degenerate" in " ".join(repr(result).split())
    assert "degenerate" not in repr(bs.HiddenMarkov(switching="mean").fit(GNP))
