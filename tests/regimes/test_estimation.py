"""The search, the order of the regimes, and what every family must do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from bayes_ss.families.regimes.domains import TRANSITION, Ordered
from bayes_ss.results.family import problem_for
from bayes_ss.system.domains import DAMPING, REAL, SCALE, Domain
from bayes_ss.system.stationary import Autoregressive
from tests.families import conformance

GNP = bs.datasets.load("us_gnp")
STICKY = np.array([[0.9, 0.1], [0.2, 0.8]])
X = pd.DataFrame(
    {"x": np.random.default_rng(0).normal(size=138)},
    pd.date_range(GNP.index[0], periods=138, freq="QS"),
)
LEVEL = bs.MarkovSwitching(bs.LocalLevel() + bs.Regression() + bs.Irregular(), 2, "irregular_sigma")
MODELS = {
    "hidden": (bs.HiddenMarkov(), None),
    "regression": (bs.MarkovRegression(), X),
    "autoregression": (bs.MarkovAutoregression(1, 2), None),
    "kim": (LEVEL, X),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_answers_every_question(name, tmp_path):
    (model, regressors), y = MODELS[name], GNP.iloc[:60].mask(np.arange(60) == 30)
    fit = model.fit(y, regressors)
    assert fit.converged
    conformance.assert_answers(fit, y, tmp_path)
    conformance.assert_appends(model, y, fit.params, regressors)
    assert fit.most_likely_regimes().index.equals(y.index)
    assert len(fit.plot_regimes().axes) == 3
    assert fit.append(GNP.iloc[60:62]).regime_probabilities().shape == (62, 2)


@pytest.mark.parametrize("name", [*MODELS, "trend"])
def test_later_data_change_nothing_filtered(name):
    trend = bs.LocalLinearTrend() + bs.Seasonal(4) + bs.Irregular()
    model, regressors = MODELS.get(name, (bs.MarkovSwitching(trend, 2, "level_sigma"), None))
    y = GNP.iloc[:60].mask(np.arange(60) == 20)
    fixed = model.fix(**model.fit(y, regressors).params)
    conformance.assert_no_look_ahead(fixed, y, regressors)
    first, second = (fixed.fit(data, regressors) for data in (y, y + 50 * (np.arange(60) >= 30)))
    for kind, end in (("filtered", 30), ("predicted", 31)):
        ours, theirs = first.regime_probabilities(kind), second.regime_probabilities(kind)
        assert_allclose(ours.iloc[:end], theirs.iloc[:end], atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_units_change_nothing(name):
    (model, regressors), y = MODELS[name], GNP.iloc[:60]
    fit = model.fit(y, regressors)
    scaled = model.fit(1e-7 * (y + 1e4), None if regressors is None else 1e5 * regressors)
    assert_allclose(scaled.regime_probabilities(), fit.regime_probabilities(), atol=1e-4)
    assert_allclose(scaled.forecast(2).mean * 1e7 - 1e4, fit.forecast(2).mean, atol=1e-4)


def test_logs():
    logged, plain = bs.HiddenMarkov().fit(np.exp(GNP), transform="log"), bs.HiddenMarkov().fit(GNP)
    assert logged.loglike == pytest.approx(plain.loglike - GNP.sum())
    means = np.exp(plain.params["regime_mean"] + plain.params["regime_sigma"] ** 2 / 2)
    assert_allclose(logged.forecast(2).mean, plain.forecast_regimes(2) @ means, rtol=0.1)
    inside = bs.MarkovSwitching(bs.Model(bs.LocalLevel(0.1), transform="log"), 2, "level_sigma")
    fixed = inside.fix(level_sigma=[0.5, 2], regime_transition=STICKY)
    assert "in logs" in repr(fixed.fit(np.exp(GNP)))


@pytest.mark.parametrize("seed", range(2))
def test_three_regimes_with_a_rare_one_are_found(seed):
    transition = [[0.7, 0.2, 0.1], [0.02, 0.93, 0.05], [0.02, 0.08, 0.9]]
    truth = bs.MarkovAutoregression(1, 3, [-5, 0, 2], [0.5], 0.6, transition)
    y = truth.simulate(250, random_seed=seed)
    fit = bs.MarkovAutoregression(1, 3).fit(y)
    assert fit.loglike > truth.fit(y).loglike
    means = fit.summary().iloc[:3]
    assert (abs(means["mean"] - [-5, 0, 2]) < np.minimum(4 * means["sd"], 1)).all()


def test_the_first_parameter_that_switches_orders_the_regimes():
    y = bs.HiddenMarkov(2, [1, -1], [0.5, 2], STICKY).simulate(300, random_seed=0)
    by_mean, by_sigma = (
        bs.HiddenMarkov(switching=s).fit(y) for s in (["mean", "sigma"], ["sigma", "mean"])
    )
    assert by_mean.params["regime_mean"][0] < 0 < by_sigma.params["regime_mean"][0]
    for key, value in by_mean.params.items():
        assert_allclose(np.flip(by_sigma.params[key]), value, atol=1e-5)
    pinned = bs.HiddenMarkov(sigma=[0.5, 2]).fit(y)  # fixed values name the regimes instead
    assert_allclose(pinned.params["regime_mean"], [1, -1], atol=0.4)
    assert np.diff(bs.HiddenMarkov(mean=0).fit(y).params["regime_sigma"]) > 0


@pytest.mark.parametrize(
    "each", [REAL, SCALE, DAMPING, Domain(upper=2.0), Autoregressive()], ids=repr
)
def test_ordered_domains_rise_and_invert(each):
    rng, domain = np.random.default_rng(0), Ordered.of(each)
    rows = rng.uniform(0.05, 0.9, (4, 2))
    assert (np.diff(domain.from_base(np, rows[:, 0], (4, 1))[:, 0]) > 0).all()
    rows[:, 0].sort()
    assert_allclose(
        domain.from_base(np, domain.to_base(rows), (4, 2)), each.from_base(np, rows, (2,))
    )


def test_the_default_prior_of_the_transition_is_dirichlet():
    from bayes_ss.results.replicates import prior_draws

    drawn = prior_draws(problem_for(bs.HiddenMarkov(3), GNP, None, None), 2000, 0).values
    for i, j in np.ndindex(3, 3):
        law = stats.beta(8, 2) if i == j else stats.beta(1, 9)
        assert stats.kstest(drawn["regime_transition"][:, i, j], law.cdf).pvalue > 1e-3
    matrix = drawn["regime_transition"][0]
    assert_allclose(TRANSITION.from_base(np, TRANSITION.to_base(matrix), (3, 3)), matrix)
    assert (np.diff(drawn["regime_mean"]) > 0).all()


def test_a_spike_is_neither_returned_nor_used_in_a_test():
    y = bs.HiddenMarkov(2, [0, 2], [1, 1.5], STICKY).simulate(80, random_seed=1)
    model = bs.HiddenMarkov(3)
    fit = model.fit(y)
    assert fit.converged
    assert fit.params["regime_sigma"].min() > 0.3
    spike = {"regime_mean": [0, 2, y.max()], "regime_sigma": [1, 1.5, 1e-30]}
    assert (
        model.likelihood(y).value(fit.params | spike | {"regime_transition": 1 / 3}) > fit.loglike
    )
    assert 0 < fit.lr_test({"regime_sigma[0]": 1}).statistic < 10
    lower, upper = fit.profile_interval("regime_sigma[0]")
    assert 0.1 < lower < fit.params["regime_sigma"][0] < upper


def test_repeated_values_give_a_warning():
    y = GNP.mask(np.arange(135) % 9 < 3, 0.0)
    with pytest.warns(bs.ConvergenceWarning, match="about 45 observations with no noise"):
        fit = bs.HiddenMarkov().fit(y)
    assert fit.converged
    assert fit.params["regime_sigma"].min() > 0.3
    with pytest.warns(bs.ConvergenceWarning) as caught:
        fit = bs.HiddenMarkov(mean=[0, 1], switching="mean").fit(np.arange(60) // 7 % 2)
    assert "These estimates are such a spike" in str(caught[0].message)
    assert not fit.converged


def test_a_sigma_of_zero_is_a_boundary_when_other_noise_remains(nile):
    fit = bs.MarkovSwitching(bs.LocalLevel() + bs.Irregular(), 2, "level_sigma").fit(nile)
    assert fit.converged
    assert "level_sigma[0]" in fit.on_boundary
    assert abs(fit.regime_probabilities()[1].idxmax().year - 1899) <= 1  # when the flow fell


def test_tests_and_backtests_work():
    model = bs.MarkovAutoregression(1, 2)
    fit, held = model.fit(GNP), model.fix(regime_ar=0).fit(GNP)
    expected = 2 * (fit.loglike - held.loglike)
    assert fit.lr_test({"regime_ar": 0}).statistic == pytest.approx(expected, abs=1e-5)
    assert np.isfinite(bs.backtest(model, GNP, steps=2, start=GNP.index[-2]).scores()).all()


def test_simulation_has_the_models_moments():
    y = bs.MarkovAutoregression(1, 2, [0, 3], [0.6], 1, STICKY).simulate(20_000, random_seed=0)
    assert_allclose(
        [y.mean(), y.var(), y.cov(y.shift())], [1, 2 + 1 / 0.64, 1.4 + 0.6 / 0.64], rtol=0.08
    )
    walk = bs.MarkovSwitching(bs.LocalLevel(), 2, {"level_sigma": [1, 3]}, STICKY)
    y = walk.simulate(20_000, random_seed=0, initial={"level": 7})
    assert y[0] == 7
    assert y.diff().var() == pytest.approx(11 / 3, rel=0.08)


def test_impossible_values_give_minus_infinity():
    params = {
        "regime_mean": [0, 1],
        "regime_ar": [0.3],
        "regime_sigma": 1,
        "regime_transition": STICKY,
    }
    for y in (GNP, GNP.mask(np.arange(135) == 9)):
        likelihood = bs.MarkovAutoregression().likelihood(y)
        assert np.isfinite(likelihood.value(params | {"regime_mean": [1, 0]}))
        for key, value in [
            ("sigma", 0),
            ("ar", 1.2),
            ("transition", 1.1 * STICKY),
            ("mean", np.nan),
        ]:
            assert likelihood.value_and_grad(params | {f"regime_{key}": value})[0] == -np.inf


PLAIN = bs.LocalLevel() + bs.Irregular()
REFUSED = [
    (lambda: bs.HiddenMarkov(1), "regimes must be a whole number of at least 2"),
    (lambda: bs.MarkovAutoregression(-1), "order must be"),
    (lambda: bs.MarkovAutoregression(20, 3), "histories of regimes"),
    (lambda: bs.HiddenMarkov(switching=["variance"]), "no 'variance' that can switch"),
    (lambda: bs.HiddenMarkov(switching=True), "switching must list"),
    (lambda: bs.HiddenMarkov(transition=STICKY.T), "each row sums to one"),
    (lambda: bs.HiddenMarkov(3, transition=STICKY), "needs shape"),
    (lambda: bs.HiddenMarkov(transition=[[0.9, 0.1], [0, 1]]), "Give initial_probabilities"),
    (lambda: bs.HiddenMarkov(initial_probabilities=[1, 1]), "sum to one"),
    (lambda: bs.HiddenMarkov(sigma=[1, -1]), "at least 0"),
    (lambda: bs.HiddenMarkov(correlation=0.5).fit(GNP), "several series"),
    (lambda: bs.HiddenMarkov().fit(GNP, X), "No component uses"),
    (lambda: bs.HiddenMarkov().fit(0 * GNP), "constant"),
    (lambda: bs.HiddenMarkov().fit(GNP[:4]), "too short"),
    (lambda: bs.HiddenMarkov().fit(GNP, method="em"), "method"),
    (lambda: bs.MarkovAutoregression(sigma=[1, 2]).fit(GNP), "name it in switching"),
    (lambda: bs.MarkovAutoregression(4).fit(GNP[:3]), "4 consecutive"),
    (lambda: bs.MarkovAutoregression(0, switching="ar").fit(GNP), "order is 0"),
    (lambda: bs.MarkovAutoregression().fit(X.assign(z=X.x**2)), "one series"),
    (lambda: (bs.MarkovAutoregression() + bs.Irregular()).fit(GNP), "Irregular cannot be added"),
    (lambda: bs.MarkovRegression().fit(GNP), "needs regressors"),
    (lambda: bs.MarkovRegression().fit(GNP, X.assign(one=1)), "collinear"),
    (lambda: bs.MarkovSwitching(PLAIN), "switching must name"),
    (lambda: bs.MarkovSwitching(PLAIN, 2, "level_sgma"), "Did you mean 'level_sigma'"),
    (lambda: bs.MarkovSwitching(bs.HiddenMarkov(), 2, "x"), "linear Gaussian model"),
    (lambda: bs.MarkovSwitching(PLAIN, 2, {"level_sigma": [1, 2, 3]}).fit(GNP), "needs shape"),
    (lambda: (LEVEL + bs.Seasonal(4)).fit(GNP, X), "Put it in the model"),
    (
        lambda: bs.MarkovSwitching(bs.TimeVaryingAR(), 2, "ar_sigma").fit(GNP),
        "MarkovAutoregression",
    ),
    (lambda: bs.MarkovSwitching(bs.Cycle(damping=1), 2, "cycle_period").fit(GNP), "initial="),
]


@pytest.mark.parametrize(("action", "message"), REFUSED, ids=[text for _, text in REFUSED])
def test_bad_input(action, message):
    with pytest.raises((bs.ModelError, bs.DataError), match=message):
        action()
