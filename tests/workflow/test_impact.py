import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import converged
from tests.models import QUICK

pytestmark = pytest.mark.pymc


def data(seed, drift=0.2):
    rng, index = np.random.default_rng(seed), pd.date_range("1900", periods=100, freq="YS")
    X = pd.DataFrame({"control": 100 + rng.normal(size=100).cumsum()}, index)
    return (
        1.2 * X["control"] + drift * rng.normal(size=100).cumsum() + rng.normal(size=100)
    ).rename("sales"), X


def test_a_known_effect():
    y, X = data(0)
    y["1970":] += 10
    y["1975"] = np.nan
    impact = bs.causal_impact(y, X, intervention=1970, end=1994, **QUICK)
    table, gaps = impact.summary(), y["1970":"1994"].to_numpy() - impact.counterfactual.draws
    assert table.loc["average effect", "lower"] < 10 < table.loc["average effect", "upper"]
    assert impact.tail_probability == 2 / 1001
    assert_allclose(impact.pointwise.draws, gaps)
    assert_allclose(impact.cumulative.draws, gaps.cumsum("time"))
    assert table.loc["total effect", "mean"] == pytest.approx(
        24 * table.loc["average effect", "mean"]
    )
    relative = gaps.sum("time") / impact.counterfactual.draws.where(gaps.notnull()).sum("time")
    assert_allclose(
        table.loc["relative effect", ["lower", "upper"]], relative.quantile([0.025, 0.975])
    )
    assert len(impact.plot().axes) == 3
    assert "1970-01-01 to 1994-01-01" in str(impact)
    # Nothing after the intervention reaches the counterfactual.
    other = bs.causal_impact(y.where(y.index < "1970", 0), X, intervention=1970, end=1994, **QUICK)
    assert other.counterfactual.draws.equals(impact.counterfactual.draws)


def test_the_relative_effect_keeps_its_sign_and_warns_near_zero():
    y, X = data(1)
    rise = 10 * (y.index >= "1970")
    assert (
        bs.causal_impact(-y + rise, X, intervention=1970, **QUICK)
        .summary()
        .loc["relative effect", "lower"]
        > 0
    )
    with pytest.warns(bs.ModelWarning, match="nearly zero"):
        bs.causal_impact(y - 1.2 * X["control"] + rise, intervention=1970, **QUICK)


def assert_false_alarms(count, level, drift):
    options = {"intervention": 1970, "draws": 600, "tune": 200, "chains": 1}
    impacts = (
        converged(bs.causal_impact, *data(seed, drift), **options, random_seed=seed)
        for seed in range(count)
    )
    alarms = sum(impact.tail_probability < level for impact in impacts)
    print(f"\ndrift {drift}: {alarms} false alarms in {count} at {level}")
    assert (
        stats.binomtest(
            alarms, count, level, alternative="two-sided" if drift else "greater"
        ).pvalue
        > 0.01
    )


@pytest.mark.slow
def test_false_alarms():
    assert_false_alarms(50, 0.3, 0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"intervention": 1800}, "must lie after"),
        ({"intervention": 2100}, "must lie after"),
        ({"intervention": 1970, "end": 1960}, "no observation"),
    ],
)
def test_bad_dates(arguments, message):
    with pytest.raises(bs.DataError, match=message):
        bs.causal_impact(*data(0), **arguments)
