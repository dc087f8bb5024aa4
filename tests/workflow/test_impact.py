import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from bayes_ss.workflows.impact_model import default_impact_model
from tests.convergence import converged, plumbing_only
from tests.models import QUICK
from tests.workflow.impact_cases import Case

pytestmark = pytest.mark.pymc

FEW = {"draws": 100, "tune": 100, "chains": 1, "random_seed": 1}


def data(seed):
    rng, index = np.random.default_rng(seed), pd.date_range("1900", periods=100, freq="YS")
    X = pd.DataFrame({"control": 100 + rng.normal(size=100).cumsum()}, index)
    return (1.2 * X["control"] + 0.2 * rng.normal(size=100).cumsum() + rng.normal(size=100)).rename(
        "sales"
    ), X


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


@pytest.mark.slow
def test_false_alarms():
    options = {"intervention": 1970, "draws": 600, "tune": 200, "chains": 1}
    impacts = [
        converged(bs.causal_impact, *data(seed), **options, random_seed=seed) for seed in range(50)
    ]
    alarms = sum(impact.tail_probability < 0.3 for impact in impacts)
    assert stats.binomtest(alarms, 50, 0.3).pvalue > 0.01


def has_ar_noise(model):
    return any(isinstance(part, bs.ARIMA) for part in model.components)


def test_an_effect_in_autocorrelated_noise_is_found_under_the_same_names(tmp_path):
    y, _, date = Case(ar=0.7).draw(1)
    y[date:] += 3
    impact = converged(bs.causal_impact, y, intervention=date, **QUICK)
    white_model = bs.LocalLevel() + bs.Irregular()
    white = converged(bs.causal_impact, y, intervention=date, model=white_model, **QUICK)
    assert impact.tail_probability < 0.05 < white.tail_probability
    assert list(impact.posterior.components()) == list(white.posterior.components())
    assert set(impact.posterior.summary().index) > set(white.posterior.summary().index)
    impact.save(tmp_path / "impact.nc")
    assert bs.load(tmp_path / "impact.nc").fitted.mean.equals(impact.fitted.mean)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (Case(ar=0.7, before=150), True),
        (Case(ar=0.7, before=150, controls=1, is_seasonal=True), True),
        (Case(ar=0.7, before=150, controls=20), True),
        (Case(), False),
        (Case(ar=-0.7), False),
        (Case(drift=0.5, controls=1), False),
    ],
)
def test_the_default_has_ar_noise_only_if_the_data_show_it(case, expected):
    y, X, _ = case.draw(0)
    model = default_impact_model(y, X)
    assert has_ar_noise(model) == expected
    assert ("orseshoe" in repr(model)) == (case.controls == 20)


@pytest.mark.parametrize("case", [Case(growth=0.2), Case(growth=0.2, ar=0.7, before=150)])
def test_the_default_has_a_slope_for_a_trend_that_no_control_carries(case):
    y, _, _ = case.draw(0)
    assert isinstance(default_impact_model(y).components[0], bs.LocalLinearTrend)
    X = pd.DataFrame({"market": np.arange(len(y)) + 9 * np.sin(np.arange(len(y)))}, y.index)
    carried = y + case.growth * 9 * np.sin(np.arange(len(y)))
    assert isinstance(default_impact_model(carried, X).components[0], bs.LocalLevel)


def test_short_or_uneven_data_keep_white_noise():
    y, _, _ = Case(ar=0.7, before=150).draw(0)
    for steps in (3, 5, 20):
        assert not has_ar_noise(default_impact_model(y.iloc[:steps]))
    times = np.random.default_rng(0).uniform(0.5, 1.5, len(y)).cumsum()
    assert not has_ar_noise(default_impact_model(y.set_axis(times)))
    assert has_ar_noise(default_impact_model(y.mask(np.arange(len(y)) % 9 == 4)))


@plumbing_only
def test_the_levels_prior_follows_the_units_and_the_transform():
    y, _, date = Case(ar=0.7, before=150).draw(0)

    def prior_scale(values, transform=None):
        impact = bs.causal_impact(values, intervention=date, transform=transform, **FEW)
        level = impact.posterior.model.components[0]
        return level.sigma.owner.inputs[-1].eval()

    scale = prior_scale(y)
    assert prior_scale(1e6 * y) == pytest.approx(1e6 * scale, rel=1e-3)
    assert prior_scale(np.exp(y / 100), "log") == pytest.approx(scale / 100, rel=1e-3)


@plumbing_only
@pytest.mark.parametrize("transform", [None, "log"])
def test_the_fit_before_the_event_is_the_one_step_prediction(transform):
    y, _, date = Case(drift=0.5).draw(0)
    y /= 10
    y.iloc[20] = np.nan
    given = np.exp(y) if transform else y
    walk = bs.LocalLevel(0.05)
    options = {"intervention": date, "transform": transform, "random_seed": 1}
    impact = bs.causal_impact(given, model=walk, **options)
    draws = impact.fitted.draws
    draws = np.log(draws) if transform else draws
    # A random walk is predicted by its last known value.
    expected = y.iloc[:70].ffill().shift()
    assert_allclose(draws.mean(["chain", "draw"]), expected, atol=0.01)
    assert_allclose(draws.std(["chain", "draw"])[20:22], [0.05, 0.05 * 2**0.5], rtol=0.1)

    top, middle, _ = impact.plot().axes
    (prediction,) = (line for line in top.lines if line.get_label() == "one-step prediction")
    (errors,) = (line for line in middle.lines if line.get_label() == "one-step error")
    assert prediction.get_ydata()[-1] == impact.fitted.mean.iloc[-1]
    assert errors.get_ydata()[-1] == given.iloc[69] - impact.fitted.mean.iloc[-1]


@plumbing_only
def test_the_fit_of_counts_is_in_counts():
    y = pd.Series(np.random.default_rng(0).poisson(20, 60))
    model = bs.LocalLevel(0) + bs.Poisson()
    fitted = bs.causal_impact(y, intervention=50, model=model, random_seed=1).fitted
    assert np.isnan(fitted.mean.iloc[0])
    assert fitted.mean.iloc[-1] == pytest.approx(y.iloc[:49].mean(), abs=0.5)
    assert fitted.sd.iloc[-1] == pytest.approx(y.iloc[:49].mean() ** 0.5, rel=0.1)


@plumbing_only
def test_a_family_without_one_step_predictions_is_plotted_without_them():
    y, _, date = Case().draw(0)
    impact = bs.causal_impact(y, intervention=date, model=bs.ScoreLocation(), **FEW)
    assert impact.fitted is None
    assert len(impact.plot().axes) == 3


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
