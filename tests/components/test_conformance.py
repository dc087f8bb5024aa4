"""Every component, and every pair that makes sense, through the whole interface.

`make validate` also samples each of them; here a few large models cover every component once.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.results.linear_family import LINEAR
from bayes_ss.system.parts import named_parts
from tests.components.catalogue import AHEAD, DATES, SEVERAL, SINGLE, Combination, N, combinations
from tests.convergence import converged, plumbing_only
from tests.models import QUICK
from tests.oracle import join

CLOSE = {"rtol": 1e-6, "atol": 1e-7}
every_combination = pytest.mark.parametrize("names", combinations(), ids="+".join)


def test_the_catalogue_lacks_no_component():
    public = {
        value
        for value in (getattr(bs, name) for name in bs.__all__)
        if isinstance(value, type) and issubclass(value, bs.Component) and value._family is LINEAR
    }
    listed = {type(entry.component) for entry in (SINGLE | SEVERAL).values()}
    # The past of y is TimeVaryingAR's regressor, so test_dynamic.py pairs it with the others.
    # An Offset has no matrices of its own: test_offset.py holds it to a model of y less the offset.
    # An Aggregate changes what is observed: tests/mixed joins it to each entry.
    apart = {bs.Aggregate, bs.Component, bs.Irregular, bs.Offset, bs.TimeVaryingAR}
    # Correlated acts on other components: test_correlated.py holds it to the oracle.
    assert public - listed == apart | {bs.Correlated}


def assert_matches(estimate, oracle, targets):
    mean, covariance = oracle.condition(join(targets))
    assert_allclose(np.ravel(estimate.mean), mean, **CLOSE)
    assert_allclose(np.ravel(estimate.sd) ** 2, covariance.diagonal(), **CLOSE)


@every_combination
def test_against_the_dense_oracle(names):
    case = Combination(names)
    oracle, fit = case.oracle, case.model.fix(**case.params).fit(case.y, case.X)
    assert fit.loglike == pytest.approx(oracle.loglike(), rel=1e-8)
    forecast = fit.forecast(AHEAD)
    assert list(forecast.mean.index) == list(DATES[N:])
    assert_matches(
        forecast,
        oracle,
        [s + e for s, e in zip(oracle.signals[N:], oracle.errors[N:], strict=True)],
    )
    assert_matches(fit.components()["irregular"], oracle, oracle.errors[:N])

    first, p = case.entries[0], oracle.y.shape[1]
    rows = (
        [list(case.y).index(name) for name in first.component.series]
        if first.component.series
        else slice(None)
    )
    Z, X = (first.matrix(name, p)[:, rows] for name in "ZX")
    own = [
        oracle.states[t].take(range(Z.shape[2])).times(Z[t])
        + oracle.beta.take(range(X.shape[2])).times(X[t])
        for t in range(N + AHEAD)
    ]
    name = next(iter(fit.components()))
    assert_matches(fit.components()[name], oracle, own[:N])
    assert_matches(forecast.components()[name], oracle, own[N:])


@every_combination
def test_gradient_and_fit(names):
    case = Combination(names)
    likelihood, rng = case.model.likelihood(case.y, case.X), np.random.default_rng(0)
    value, gradient = likelihood.value_and_grad(case.params)
    direction = {key: v * rng.normal(size=v.shape) for key, v in case.params.items()}
    direction |= {key: 1 - np.eye(4) for key in direction if key.endswith("correlation")}
    up, down = (
        likelihood.value({key: v + h * direction[key] for key, v in case.params.items()})
        for h in (1e-6, -1e-6)
    )
    assert sum((gradient[key] * d).sum() for key, d in direction.items()) == pytest.approx(
        (up - down) / 2e-6, rel=1e-5, abs=1e-6
    )

    if names[0] in SINGLE or len(names) == 1:  # `make validate` fits the larger pairs
        assert_fits(case, value)


def assert_fits(case, true_value):
    with warnings.catch_warnings(record=True, action="always") as said:
        fit = case.model.fit(case.y, case.X)
    # With 40 parameters for 240 values, a VAR's likelihood can rise all the way to a unit root.
    assert fit.converged or "has no maximum" in str(said[-1].message)
    assert fit.loglike >= true_value
    assert case.model.fix(**fit.params).fit(case.y, case.X).loglike == pytest.approx(fit.loglike)
    assert fit.summary()["mean"].notna().all()


@pytest.mark.pymc
@every_combination
def test_observe(names):
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    case = Combination(names)
    with pm.Model():
        # Variables for every parameter, as a user's own model would supply them.
        inputs = {
            key: pm.Flat(f"my_{key}", shape=value.shape) for key, value in case.params.items()
        }
        members = named_parts(case.model)
        model = sum(
            m._with_arguments(
                {a: inputs[key] for key, a in m._arguments(name).items() if key in inputs}
            )
            for name, m in members.items()
        )
        variable = model.observe("y", case.y, case.X)
    density = pm.logp(variable, case.y.to_numpy())
    outputs = [density, *pt.grad(density, list(inputs.values()))]
    found = pytensor.function(
        list(inputs.values()), outputs, mode=pytensor.compile.mode.Mode("py", None)
    )(*case.params.values())
    value, gradient = case.model.likelihood(case.y, case.X).value_and_grad(case.params)
    assert found[0] == pytest.approx(value, rel=1e-12)
    for key, slopes in zip(inputs, found[1:], strict=True):
        assert_allclose(slopes, gradient[key], rtol=1e-9, atol=1e-9)


def assert_every_answer_is_finite(case, posterior):
    assert np.isfinite(case.model.likelihood(case.y, case.X).value(posterior.params))
    assert np.isfinite(posterior.forecast(AHEAD).draws).all()
    assert all(np.isfinite(part.draws).all() for part in posterior.components().values())
    assert all(draws.std() > 0 for draws in posterior.idata.posterior.values())
    assert posterior.summary()["mean"].notna().all()


def assert_samples(names, draws=1000):
    """With default priors, the forecast is about that of the true parameters."""
    case = Combination(names)
    posterior = converged(case.model.sample, case.y, case.X, **QUICK | {"draws": draws})
    ours, truth = (
        posterior.forecast(AHEAD),
        case.model.fix(**case.params).fit(case.y, case.X).forecast(AHEAD),
    )
    assert np.abs(np.ravel((ours.mean - truth.mean) / truth.sd)).max() < 2
    assert_allclose(np.log(ours.sd / truth.sd), 0, atol=0.9)
    assert_every_answer_is_finite(case, posterior)


@pytest.mark.pymc
@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        ("spline", "waves", "dynamic", "custom", "trading", "leap"),
        ("sarima", "quarters", "reverting", "holiday"),
        ("curve", "cycles"),
    ],
    ids="+".join,
)
def test_sample(names):
    assert_samples(names)


# These take minutes to converge, so `make validate` judges their posteriors.
SLOW_TO_MIX = [
    ("damped", "cycle", "seasonal", "regression", "pulse", "shift", "kink", "easter"),
    ("common", "var"),
    ("levels", "factors"),
]


@pytest.mark.pymc
@plumbing_only
@pytest.mark.parametrize("names", SLOW_TO_MIX, ids="+".join)
def test_a_short_run_answers(names):
    case = Combination(names)
    posterior = case.model.sample(case.y, case.X, **QUICK | {"draws": 50, "tune": 100})
    assert_every_answer_is_finite(case, posterior)
