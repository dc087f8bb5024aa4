import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.classical.em import ExpectationMaximization
from bayes_ss.classical.whittle import Whittle
from bayes_ss.results.family import problem_for
from tests.models import AIRLINE, LEVEL, SEATBELTS
from tests.oracle import Oracle
from tests.test_kfas import CASES, MODELS, load, our_names

ARMA = bs.ARIMA((1, 0, 1), mean=True)


@pytest.mark.parametrize("method", ["em", "scoring"])
@pytest.mark.parametrize("name", [*MODELS, "h_lakehuron_arma11"])
def test_every_method_reaches_the_maximum_of_kfas(name, method):
    case, y, X = load(name)
    fit = MODELS.get(name, ARMA).fit(y, X, method=method)
    assert fit.converged
    assert fit.loglike == pytest.approx(case["mle"]["loglik"], abs=1e-6)
    assert fit.on_boundary == MODELS.get(name, ARMA).fit(y, X).on_boundary
    assert len(fit.history) > 2
    assert np.diff(fit.history).min() > -1e-10
    assert fit.history[-1] == pytest.approx(fit.loglike, abs=1e-6)


@pytest.mark.parametrize("method", ["em", "scoring"])
def test_methods_agree_on_a_cycle_with_gaps(method):
    y = np.log(bs.datasets.load("us_macro")["gdp"]).mask(np.arange(204) % 17 == 3)
    model = bs.LocalLinearTrend(level_sigma=0) + bs.Cycle(period_bounds=(8, 48)) + bs.Irregular()
    assert model.fit(y, method=method).loglike == pytest.approx(model.fit(y).loglike, abs=1e-5)


def test_an_em_step_is_the_mean_smoothed_square(nile):
    y = nile[:30].mask(np.isin(np.arange(30), [0, 9, 10]))
    objective, point = (
        ExpectationMaximization(problem_for(LEVEL, y, None, None)),
        np.array([0.7, 0.2]),
    )
    level, irregular = objective.coordinates.elements(point)
    one = np.ones((1, 1, 1))
    oracle = Oracle(
        y, {"Z": one, "T": one, "Q": one * level**2, "H": one * irregular**2}, ["diffuse"]
    )
    expected = [
        np.mean(
            [mean[0] ** 2 + variance[0, 0] for mean, variance in map(oracle.condition, targets)]
        )
        for targets in (oracle.shocks[:-1], np.array(oracle.errors)[y.notna()])
    ]
    assert_allclose(
        objective.coordinates.elements(objective.em_step(point)) ** 2, expected, rtol=1e-9
    )


@pytest.mark.parametrize("seed", range(6))
def test_plain_em_steps_never_lower_the_likelihood(seatbelts, seed):
    rng = np.random.default_rng(seed)
    y = seatbelts[["front", "rear"]][:40].mask(rng.random((40, 2)) < 0.2)
    model = (
        bs.LocalLinearTrend(damping=0.8, covariance="full")
        + bs.Cycle(6, 0.9)
        + bs.ARIMA((0, 0, 1), ma=0.5)
        + bs.Irregular(covariance="full")
    )
    objective = ExpectationMaximization(problem_for(model, y, None, None))
    point, values = np.exp(rng.uniform(-4, 0, objective.coordinates.size)), []
    for _ in range(40):
        values.append(objective.value(point))
        point = objective.em_step(point)
    assert np.diff(values).min() > 0


def test_whittle_is_the_periodogram_likelihood(nile):
    objective, point = Whittle(problem_for(LEVEL, nile, None, None)), np.array([0.3, 0.6])
    level, irregular = objective.coordinates.elements(point)
    fourier = np.fft.fft(np.diff(nile))[1:] / 99**0.5
    spectrum = level**2 + irregular**2 * (2 - 2 * np.cos(2 * np.pi * np.arange(1, 99) / 99))
    leak = np.average(
        fourier, weights=1 / spectrum
    )  # a pulse at the first date is flat in frequency
    terms = np.log(2 * np.pi * spectrum) + np.abs(fourier - leak) ** 2 / spectrum
    assert objective.value(point) == pytest.approx(
        -0.5 * (terms.sum() + np.log((1 / spectrum).sum() / 99))
    )


@pytest.mark.parametrize(
    "extra", [bs.Seasonal(12, 0), bs.Seasonal(12), bs.Pulse(1) + bs.LevelShift(9)], ids=repr
)
def test_whittle_is_sound_when_a_variance_is_zero(extra):
    y = LEVEL.fix(level_sigma=1, irregular_sigma=1).simulate(1205, random_seed=3)
    model = bs.LocalLinearTrend(slope_sigma=0) + extra + bs.Irregular()
    assert model.fit(y, method="whittle").loglike > model.fit(y).loglike - 0.5


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (
            bs.LocalLevel() + bs.Seasonal(4) + bs.Irregular(),
            {"level_sigma": 1, "seasonal_sigma": 0.7, "irregular_sigma": 1},
        ),
        (bs.ARIMA((1, 1, 1)), {"arima_ar": 0.6, "arima_ma": 0.3, "arima_sigma": 2}),
    ],
)
def test_whittle_approaches_the_exact_estimates(model, truth):
    distances, model = [], model + bs.Regression()
    for n in (100, 6400):
        gaps = []
        for seed in range(3):
            X = np.random.default_rng(seed).normal(size=n)
            y = model.fix(**truth).simulate(n, X, initial={"x0": 5}, random_seed=seed)
            exact, whittle = model.fit(y, X).summary(), model.fit(y, X, method="whittle").summary()
            gaps.append(((whittle["mean"] - exact["mean"]) / exact["sd"]).abs().max())
        distances.append(np.mean(gaps))
    assert distances[1] < min(distances[0] / 2, 0.2)  # in standard errors, which shrink too


def test_whittle_takes_missing_ends_but_no_gaps(air):
    y = np.log(air).mask(air.index.year == 1949)
    assert AIRLINE.fit(y, method="whittle").params == pytest.approx(
        AIRLINE.fit(y.dropna(), method="whittle").params
    )
    with pytest.raises(bs.DataError, match=r"without gaps.*1955-03-01"):
        AIRLINE.fit(y.drop("1955-03-01"), method="whittle")


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (bs.ContinuousLevel() + bs.Irregular(), "whittle", "do not change over time"),
        (bs.LocalLevel(initial=(0, 1e3)) + bs.Irregular(), "whittle", "proper priors"),
        (LEVEL + bs.Cycle(damping=1), "whittle", "fixed period"),
        (LEVEL + bs.TrigSeasonal(100, 4), "whittle", "as slow as these"),
        (bs.ARIMA(sigma=100), "em", "needs a variance"),
    ],
)
def test_an_unsuitable_method_says_so(air, model, method, message):
    with pytest.raises(bs.ModelError, match=message):
        model.fit(air, method=method)


def test_whittle_needs_one_series(seatbelts):
    with pytest.raises(bs.ModelError, match="one series"):
        LEVEL.fit(seatbelts[["front", "rear"]], method="whittle")


def test_rival_optima_are_reported(nile):
    t = np.arange(240)
    y = 1.1 * np.sin(t / 5) + np.sin(1.3 * t) + np.random.default_rng(0).normal(size=240) / 2
    model = bs.Cycle(damping=1, sigma=0) + bs.Irregular()
    fit = model.fit(y)
    rival = fit.rivals().iloc[0]
    assert sorted([fit.params["cycle_period"], rival["cycle_period"]]) == pytest.approx(
        [2 * np.pi / 1.3, 10 * np.pi], rel=0.01
    )
    value, gradient = model.likelihood(y).value_and_grad(rival.drop("loglike_gap"))
    assert fit.loglike - value == pytest.approx(rival["loglike_gap"])
    assert_allclose(list(gradient.values()), 0, atol=0.01)
    assert "rivals()" in str(fit)
    assert LEVEL.fit(nile).rivals().empty


@pytest.mark.parametrize("name", MODELS)
def test_marginal_likelihood_matches_kfas(name):
    case, y, X = load(name)
    fit = MODELS[name].fix(**our_names(case["params"])).fit(y, X)
    # KFAS builds its design after decorrelating the errors, which it does for whole rows only.
    # Of the 192 bivariate rows 18 are not whole, and the errors' regression coefficient is 0.8.
    artefact = np.log1p(0.8**2 * 18 * 174 / 192**2) / 2 if y.shape[1] == 2 else 0
    assert fit.marginal_loglike == pytest.approx(case["loglik_marginal"] - artefact, rel=1e-9)


def test_information_criteria_state_their_counts():
    _, y, X = load("e_seatbelts_regression")
    fit, loglike = SEATBELTS.fit(y, X), CASES["e_seatbelts_regression"]["mle"]["loglik"]
    expected = {
        "loglike": loglike,
        "parameters": 3,
        "diffuse": 14,
        "observations": 192,
        "aic": 34 - 2 * loglike,
        "bic": 17 * np.log(192) - 2 * loglike,
    }
    assert fit.information_criteria().to_dict() == pytest.approx(expected)


def test_compare_does_not_depend_on_units(seatbelts):
    def fits(factor):
        y, X = seatbelts["drivers"] * factor, seatbelts[["law", "PetrolPrice"]] / factor
        return {
            "level": LEVEL.fit(y),
            "airline": AIRLINE.fit(y),
            "logs": AIRLINE.fit(y, transform="log"),
            "regression": SEATBELTS.fit(y, X),
        }

    small, large = fits(1e-6), fits(1e6)
    assert (small["level"].aic < small["airline"].aic) != (
        large["level"].aic < large["airline"].aic
    )
    before, after = bs.compare(small), bs.compare(large)
    assert list(before.index) == list(after.index)
    assert_allclose(before["difference"], after["difference"], atol=1e-4)
    assert before.index[-1] == "level"
    assert (before["observations"] == 192 - 14).all()


def test_compare_agrees_with_aic_where_that_is_valid(nile):
    fits = [LEVEL.fit(nile), (bs.LocalLevel(0) + bs.Irregular()).fit(nile)]
    assert bs.compare(fits)["difference"].iloc[1] == pytest.approx(fits[1].aic - fits[0].aic)
    with pytest.raises(bs.DataError, match="other data"):
        bs.compare([fits[0], LEVEL.fit(np.log(nile))])
