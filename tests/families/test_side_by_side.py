"""The same question has the same kind of answer in every family."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.families.conformance import QUICK, assert_no_look_ahead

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


@pytest.mark.parametrize("member", ["seasonally_adjusted", "outliers", "steady_state"])
def test_a_refusal_says_what_to_do_instead(member):
    fit = bs.GARCH(1, 0.1, 0.8, mean=5).fit(Y)
    with pytest.raises(bs.ModelError, match=r"only for linear Gaussian .* GARCH\. \w"):
        getattr(fit, member)()


def drifting(**options):
    return bs.Nonlinear(
        lambda state: state,
        lambda state: state,
        state_covariance=0.1,
        observation_covariance=lambda noise: noise**2,
        initial_mean=5.0,
        initial_covariance=1.0,
        parameters={"noise": bs.Sigma()},
        **options,
    )


def test_load_refuses_a_model_that_estimates_something_else(tmp_path):
    free, held = drifting(), drifting().fix(nonlinear_noise=2)
    for saved, given in ((free, held), (held, free)):
        saved.fit(Y).save(tmp_path / "fit.nc")
        with pytest.raises(bs.ModelError, match="estimates 'nonlinear_noise'"):
            bs.load(tmp_path / "fit.nc", model=given)


def test_load_notices_another_model_under_the_dual_filter(tmp_path):
    bs.dual_extended_filter(drifting(), Y).save(tmp_path / "dual.nc")
    with pytest.warns(bs.ModelWarning, match="when this was saved"):
        bs.load(tmp_path / "dual.nc", model=replace(drifting(), state_covariance=5.0))


@pytest.mark.filterwarnings("ignore:The particle filter is degenerate")
def test_a_lazy_result_warns_at_the_callers_line():
    fit = drifting(filter="bootstrap", particles=10).fix(nonlinear_noise=2).fit(Y)
    with pytest.warns(bs.ConvergenceWarning, match="smoothed paths") as caught:
        fit.components()["nonlinear"].to_frame()
    assert {warning.filename for warning in caught} == {__file__}


def test_the_kalman_filter_does_not_look_ahead(nile):
    model = bs.LocalLinearTrend(30, 1) + bs.Cycle(12, 0.8, 20) + bs.Irregular(120)
    assert_no_look_ahead(model, nile)
