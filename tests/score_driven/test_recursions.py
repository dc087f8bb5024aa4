"""Likelihoods, gradients, components and residuals against independent ones."""

from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.families import conformance
from tests.score_driven import oracle
from tests.score_driven.cases import CASES, data_from, over


@over()
def test_against_numerical_scores(model, params):
    y = data_from(model, params, 50)
    locations, sizes, densities = oracle.run(model, params, y)
    fit = model.fix(**params).fit(y)
    assert fit.loglike == pytest.approx(np.nansum(densities), rel=1e-9)
    for kind in ("smoothed", "filtered", "predicted"):
        if kind == "filtered" and isinstance(model, bs.GARCH | bs.ACD):
            sizes = oracle.predicted_sizes(model, params, y)
        expected = {"location": locations, "volatility": np.sqrt(sizes)}
        for name, part in fit.components(kind).items():
            assert_allclose(part.mean, expected.get(name, sizes), rtol=1e-8)
            assert (part.sd == 0).all()

    shape = list(params.values())[-1]
    family, arguments = oracle.law_at(model.law, shape, locations, sizes)
    shares, upper = stats.norm.cdf(fit.residuals()), family.cdf(y, *arguments)
    if isinstance(model, bs.ScoreCount):
        assert ((family.cdf(y - 1, *arguments) < shares) & (shares < upper)).sum() == y.count()
    else:
        assert_allclose(shares, upper, rtol=1e-7)


@over()
def test_gradient_from_every_start(model, params):
    y, rng = data_from(model, params), np.random.default_rng(1)
    params = {key: value * rng.uniform(0.85, 1) for key, value in params.items()}
    for argument, rules in model._starts.items():
        for rule in rules:
            conformance.assert_gradient(replace(model, **{argument: rule}), y, params, rel=1e-6)
        start = {f"{model.default_name}_{argument}": 2.2}
        conformance.assert_gradient(replace(model, **{argument: None}), y, params | start, rel=1e-6)


@over()
def test_residuals_of_simulated_data_are_white_and_normal(model, params):
    fixed = model.fix(**params)
    residuals = fixed.fit(fixed.simulate(20_000, random_seed=3)).residuals()
    assert stats.kstest(residuals, "norm").pvalue > 1e-3
    assert max(abs(residuals.autocorr()), abs((residuals**2).autocorr())) < 0.03


@pytest.mark.parametrize("initial", ["long_run", "backcast", 1.7])
@pytest.mark.parametrize(
    ("usual", "general", "shape"),
    [
        (bs.GARCH(mean=0.3), bs.ScoreScale(mean=0.3), {}),
        (bs.ACD(), bs.ScoreDuration(), {}),
        (bs.ACD(law="gamma"), bs.ScoreDuration("gamma"), {"shape": 1.8}),
    ],
    ids=["GARCH", "ACD", "gamma ACD"],
)
def test_special_cases_equal_the_general_model(usual, general, shape, initial):
    omega, alpha, beta = 0.2, 0.12, 0.8
    usual = replace(usual, initial=initial, **shape)
    general = replace(general, initial=initial, link="identity", **shape)
    level = omega / (1 - alpha - beta)
    level = {"sigma": np.sqrt(level)} if isinstance(usual, bs.GARCH) else {"mean": level}
    pair = (
        replace(usual, omega=omega, alpha=alpha, beta=beta),
        replace(general, gain=alpha / (alpha + beta), damping=alpha + beta, **level),
    )
    assert_allclose(*(model.simulate(50, random_seed=0) for model in pair), rtol=1e-10)
    y = data_from(pair[0], {}, 600)
    first, second = (model.fit(y) for model in pair)
    assert first.loglike == pytest.approx(second.loglike, rel=1e-13)
    assert_allclose(first.forecast(8).to_frame(), second.forecast(8).to_frame(), rtol=1e-10)
    assert usual.fit(y).loglike == pytest.approx(general.fit(y).loglike, abs=1e-7)


@pytest.mark.parametrize("law", ["normal", "student_t"])
def test_location_and_scale_together_nest_each_alone(law):
    y = data_from(*CASES[f"ScoreLocationScale-{law}-log"])
    common = {"mean": 2.5, "sigma": 1.2} | ({"nu": 5} if law == "student_t" else {})
    for alone, gains in ((bs.ScoreLocation, (0.2, 0)), (bs.ScoreScale, (0, 0.2))):
        both = bs.ScoreLocationScale(
            law,
            location_gain=gains[0],
            scale_gain=gains[1],
            location_damping=0.8,
            scale_damping=0.8,
            **common,
        )
        expected = alone(law, gain=0.2, damping=0.8, **common).fit(y).loglike
        assert both.fit(y).loglike == pytest.approx(expected, rel=1e-13)


def test_an_undamped_normal_location_is_exponential_smoothing(nile):
    fit = bs.ScoreLocation(mean=nile.iloc[0], gain=0.3, damping=1, sigma=140).fit(nile)
    smoothed = nile.ewm(alpha=0.3, adjust=False).mean()
    assert_allclose(fit.components()["location"].mean.iloc[1:], smoothed.iloc[:-1], rtol=1e-12)
    assert_allclose(fit.forecast(4).sd, 140 * np.sqrt(1 + 0.09 * np.arange(4)), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "limit", "shape"),
    [
        ("ScoreLocationScale-student_t-log", "ScoreLocationScale-normal-log", "score_nu"),
        ("ScoreCount-negative_binomial-log", "ScoreCount-poisson-log", "score_alpha"),
    ],
)
def test_a_vast_shape_keeps_the_digits_of_its_limit(name, limit, shape):
    model, params = CASES[limit]
    y = data_from(model, params)
    likelihood, expected = CASES[name][0].likelihood(y), model.likelihood(y).value(params)
    assert likelihood.value(params | {shape: 1e14}) == pytest.approx(expected, rel=1e-12)
    # The likelihood is smooth in the reciprocal of the shape.
    slope = (likelihood.value(params | {shape: 1e6}) - expected) * 1e6
    found = likelihood.value_and_grad(params | {shape: 1e9})[1][shape]
    assert -found * 1e18 == pytest.approx(slope, rel=1e-3)


def test_huge_counts_keep_their_digits():
    y, means = 10**12, (10**12 + 2_000_000, 10**12 - 500_000)
    likelihood = bs.ScoreCount(gain=0, damping=0).likelihood([y])
    first, second = (likelihood.value({"score_mean": float(mean)}) for mean in means)
    with localcontext(prec=40):
        expected = y * (Decimal(means[0]) / means[1]).ln() - means[0] + means[1]
    assert first - second == pytest.approx(float(expected), rel=1e-8)


@over()
def test_impossible_values_give_minus_infinity(model, params):
    likelihood = model.likelihood(data_from(model, params))
    for name in params:
        is_free = name.endswith("mean") and hasattr(model, "nu")
        edge = {"nu": [2.0], "sigma": [0.0], "shape": [0.0]}.get(name.partition("_")[2], [])
        for value in [np.nan, np.inf, *edge] + [-0.1] * (not is_free):
            found, gradient = likelihood.value_and_grad(params | {name: value})
            assert found == -np.inf, (name, value)
            assert not any(gradient.values())


def test_a_long_run_start_needs_a_stationary_process():
    model, params = CASES["GARCH-normal"]
    y = data_from(model, params)
    for beta in (0.88, 0.95):
        assert np.isfinite(model.likelihood(y).value(params | {"garch_beta": beta}))
        assert (
            bs.GARCH(initial="long_run").likelihood(y).value(params | {"garch_beta": beta}) < -1e300
        )
