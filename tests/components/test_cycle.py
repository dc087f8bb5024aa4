import itertools

import numpy as np
import pytest

import bayes_ss as bs
from tests.models import QUICK


@pytest.mark.parametrize(("period", "damping"), [(3.3, 0.97), (11, 0.95), (40, 0.98), (17, 1)])
def test_the_period_is_found_beside_a_trend(period, damping):
    model = bs.LocalLevel() + bs.Cycle(damping=1 if damping == 1 else None) + bs.Irregular()
    truth = model.fix(
        level_sigma=0.2,
        cycle_period=period,
        cycle_damping=damping,
        cycle_sigma=0.4,
        irregular_sigma=0.7,
    )
    y = truth.simulate(400, random_seed=1)
    fit = model.fit(y)
    assert fit.loglike >= truth.fit(y).loglike
    assert fit.params["cycle_period"] == pytest.approx(
        period, abs=3 * fit.summary().loc["cycle_period", "sd"]
    )


def two_waves():
    t = np.arange(240)
    return (
        2 * np.sin(2 * np.pi * t / 30)
        + np.sin(2 * np.pi * t / 5)
        + np.random.default_rng(0).normal(size=240) / 2
    )


def test_bounds_pick_the_cycle():
    model = bs.Cycle(period_bounds=(3, 8)) + bs.Cycle(period_bounds=(12, 60)) + bs.Irregular()
    fit = model.fit(two_waves())
    assert [fit.params[f"cycle_{key}_period"] for key in ("3_8", "12_60")] == pytest.approx(
        [5, 30], rel=0.02
    )
    assert model.fix(**fit.params).fit(two_waves()).params == fit.params
    assert model.likelihood(two_waves()).value(fit.params | {"cycle_3_8_period": 9}) == -np.inf
    with pytest.raises(bs.ModelError, match="outside period_bounds"):
        model.fix(cycle_3_8_period=9)


@pytest.mark.pymc
@pytest.mark.slow
def test_every_chain_starts_in_the_best_mode():
    import pymc as pm

    model, y = bs.Cycle(damping=1, sigma=0) + bs.Irregular(), two_waves()
    assert model.sample(y, **QUICK | {"chains": 6}).summary().loc[
        "cycle_period", ["lower", "upper"]
    ].tolist() == pytest.approx([30, 30], rel=0.02)
    with pm.Model() as built:
        model.observe("y", y)
        idata = pm.sample(**QUICK, nuts_sampler="nutpie")
    assert abs(idata.posterior["cycle_period"] - 30).max() < 1
    assert "cycle_period" in pm.do(built, {"irregular_sigma": 1.0}).named_vars


def test_the_order_of_components_does_not_change_the_maximum():
    y = np.log(bs.datasets.load("us_macro")["gdp"])
    parts = [bs.LocalLinearTrend(level_sigma=0), bs.Cycle(), bs.Irregular()]
    values = [sum(order).fit(y).loglike for order in itertools.permutations(parts)]
    assert np.ptp(values) < 1e-6
