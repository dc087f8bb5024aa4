"""The same question has the same kind of answer in every family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.families.conformance import QUICK

RNG, DATES = np.random.default_rng(0), pd.date_range("2000-01-01", periods=40, freq="MS")
X = pd.DataFrame(RNG.normal(size=(40, 2)), DATES, ["price", "rain"])
Y = (5 + X @ [1, -2] + RNG.normal(size=40)).rename("sales")
CHAIN = [[0.9, 0.1], [0.2, 0.8]]
LEVEL = bs.LocalLevel(0.1) + bs.Irregular(1)


def switching(model, what):
    return bs.MarkovSwitching(LEVEL + model, 2, what, CHAIN)


def markov(**arguments):
    return bs.MarkovRegression(mean=[4, 6], sigma=1, transition=CHAIN, **arguments)


@pytest.mark.parametrize(
    "model",
    [
        markov(coefficients=[[1], [3]], shared_columns="rain", shared_coefficients=-2),
        switching(
            bs.Regression("price") + bs.Regression("rain", -2, name="weather"),
            {"regression_coefficients": [[1], [3]]},
        ),
    ],
)
def test_switching_coefficients_come_by_regime(model):
    means = model.fit(Y, X).coefficients()["mean"]
    assert means.index.names == ["regime", "regressor"]
    assert means.to_dict() == {(0, "price"): 1, (0, "rain"): -2, (1, "price"): 3, (1, "rain"): -2}


def test_coefficients_that_do_not_switch_come_as_in_a_linear_model():
    effects = bs.Regression("price", 1) + bs.Regression("rain", name="weather")
    linear = (LEVEL + effects).fit(Y, X).coefficients()
    same = switching(effects, {"irregular_sigma": [1, 1]}).fit(Y, X).coefficients()
    pd.testing.assert_frame_equal(same[["mean", "sd"]], linear[["mean", "sd"]])
    fit = markov(switching="mean").fit(Y, X)
    assert fit.coefficients().index.equals(linear.index)
    assert_allclose(fit.coefficients()["mean"], fit.params["regime_coefficients"])


def test_coefficients_keep_their_names_inside_a_switching_model():
    effects = bs.Regression("price") + bs.Regression("rain", name="weather")
    posterior = switching(effects, {"irregular_sigma": [1, 2]}).sample(Y, X, **QUICK)
    draws, means = posterior.idata.posterior, posterior.coefficients()["mean"]
    assert_allclose(
        draws["regression_coefficients"].sel(regression_column="price").mean(), means["price"]
    )
    assert_allclose(draws["weather_coefficients"].sel(weather_column="rain").mean(), means["rain"])


@pytest.mark.filterwarnings("error")
def test_a_posterior_with_nothing_sampled_prints_without_a_warning():
    assert "fixed" in repr(LEVEL.sample(Y, **QUICK))
