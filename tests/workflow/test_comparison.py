import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import logsumexp

import bayes_ss as bs
from tests.bayes.quadrature import nile_loglike
from tests.models import AIRLINE, LEVEL, QUICK

LEVEL_SIGMA, IRREGULAR_SIGMA = np.meshgrid(np.arange(1.0, 200, 2), np.arange(1.0, 300, 2))


def elpd_of(result):
    return result.elpd if hasattr(result, "elpd") else result.elpd_loo


@pytest.mark.pymc
def test_pointwise_densities_equal_dropping_each_observation(seatbelts):
    y = seatbelts[["front", "rear"]][:30].copy()
    y.iloc[4, 0] = y.iloc[9] = np.nan
    model = (
        bs.LocalLevel(covariance="full")
        + bs.Pulse("1970-01", series="rear")
        + bs.Irregular(covariance="full")
    )
    posterior = model.sample(y, transform="log", **QUICK)
    found = posterior.idata.log_likelihood["y"][1, 7]
    fixed = model.fix(**{name: values[507] for name, values in posterior._draws.values.items()})
    assert found.size == 60 - 3 - 1  # the pulse's observation cannot be predicted
    for label in found["observation"].to_numpy()[::5]:
        fewer = y.copy()
        fewer.loc[tuple(label.split(", "))] = np.nan
        expected = fixed.fit(y, transform="log").loglike - fixed.fit(fewer, transform="log").loglike
        assert found.sel(observation=label) == pytest.approx(expected, abs=1e-8)


@pytest.mark.pymc
def test_loo_matches_brute_force_and_arviz_takes_it_as_it_stands(nile):
    import pymc as pm

    y = nile[:40].mask(np.arange(40) == 12)
    posterior = (
        bs.LocalLevel(pm.HalfNormal.dist(50)) + bs.Irregular(pm.HalfNormal.dist(200))
    ).sample(y, **QUICK | {"draws": 2000})
    level, irregular = LEVEL_SIGMA[::2, ::2].ravel(), IRREGULAR_SIGMA[::2, ::2].ravel()

    def evidence(values):
        """By a plain filter at every point of a grid."""
        values = values[np.isfinite(values).argmax() :]
        mean, variance, total = (
            values[0],
            irregular**2,
            -((level / 50) ** 2 + (irregular / 200) ** 2) / 2,
        )
        for value in values[1:]:
            variance = variance + level**2
            if np.isfinite(value):
                spread = variance + irregular**2
                total = total + stats.norm.logpdf(value, mean, np.sqrt(spread))
                mean, variance = (
                    mean + variance / spread * (value - mean),
                    variance * irregular**2 / spread,
                )
        return logsumexp(total)

    values = y.to_numpy()
    expected = sum(
        evidence(values) - evidence(np.where(np.arange(40) == t, np.nan, values))
        for t in range(40)
        if t != 12
    )
    assert elpd_of(posterior.loo()) == pytest.approx(expected, abs=0.2)
    assert elpd_of(az.loo(posterior.idata)) == pytest.approx(elpd_of(posterior.loo()))
    assert posterior.idata.observed_data["y"].size == 39
    flat = (bs.LocalLevel(0) + bs.Irregular()).sample(y, **QUICK | {"draws": 2000})
    assert az.compare({"flat": flat.idata, "level": posterior.idata}).index[0] == "level"


@pytest.mark.pymc
def test_loo_pit_is_uniform_for_a_true_model():
    y = LEVEL.fix(level_sigma=1, irregular_sigma=0.3).simulate(300, random_seed=0)
    idata = LEVEL.sample(y, **QUICK).idata
    values = az.loo_pit(idata)["y"] if hasattr(az, "psense_summary") else az.loo_pit(idata, y="y")
    assert stats.kstest(np.ravel(values), "uniform").pvalue > 0.05


@pytest.mark.pymc
@pytest.mark.parametrize(
    ("steps", "threshold"), [(1, 0.7), (3, 0.7), (1, -np.inf)], ids=["1", "3", "refit always"]
)
def test_leave_future_out_matches_quadrature(nile, steps, threshold):
    import pymc as pm

    y = nile[: 40 if threshold > 0 else 30]
    model = bs.LocalLevel(pm.HalfNormal.dist(50)) + bs.Irregular(pm.HalfNormal.dist(200))
    result = bs.leave_future_out(
        model, y, start="1891", steps=steps, threshold=threshold, draws=1000, tune=400, chains=2
    )
    prior = -((LEVEL_SIGMA / 50) ** 2 + (IRREGULAR_SIGMA / 200) ** 2) / 2
    evidence = np.array(
        [
            logsumexp(prior + nile_loglike(y[:t], LEVEL_SIGMA, IRREGULAR_SIGMA))
            for t in range(20, len(y) + 1)
        ]
    )
    assert_allclose(
        result.pointwise["elpd"], evidence[steps:] - evidence[:-steps], atol=0.15 * steps
    )
    assert result.pointwise.index[0] == pd.Timestamp("1891")
    assert result.refits == (9 if threshold < 0 else (result.pointwise["pareto_k"] > 0.7).sum())


@pytest.mark.pymc
def test_leave_future_out_refits_after_a_shock():
    y = np.random.default_rng(0).normal(size=50) * np.where(np.arange(50) < 35, 1, 12)
    result = bs.leave_future_out(LEVEL, y, start=30, draws=500, tune=400, chains=2)
    assert not result.pointwise["refit"].loc[:35].any()
    assert result.pointwise["refit"].loc[36:38].any()


def test_an_origin_with_no_scale_leaves_the_others_their_score():
    y = pd.Series([0.0, 0, 0, 0, 2, 0, 4, 0])
    with pytest.warns(bs.ModelWarning, match="leave out 1 of the origins"):
        result = bs.backtest(bs.LocalLevel(0) + bs.Irregular(1), y, steps=1, start=4, every=2)
    assert result.scores()["mase"] == pytest.approx((4 - 2 / 6) / (4 / 5))


def test_backtest_scores(air):
    result = bs.backtest(
        AIRLINE, air, steps=6, start="1959-01", every=10, transform="log", prob=0.8
    )
    assert list(result.forecasts.groupby("origin").size()) == [6, 6, 4]
    row, past = result.forecasts.iloc[8], air[:130]
    logs = AIRLINE.fit(np.log(past)).forecast(3).to_frame().iloc[-1]
    law = stats.lognorm(logs["sd"], scale=np.exp(logs["mean"]))
    crps = (
        integrate.quad(lambda v: law.cdf(v) ** 2, 0, row["actual"])[0]
        + integrate.quad(lambda v: law.sf(v) ** 2, row["actual"], 2000)[0]
    )
    expected = [air.iloc[132], law.median(), *law.interval(0.8), crps, past.diff(12).abs().mean()]
    assert_allclose(
        row[["actual", "median", "lower", "upper", "crps", "scale"]].astype(float),
        expected,
        rtol=1e-6,
    )
    table = result.forecasts
    assert (
        result.scores()["coverage"]
        == table["actual"].between(table["lower"], table["upper"]).mean()
    )
    assert result.scores("step").loc[6, "mase"] == pytest.approx(
        ((table["actual"] - table["median"]).abs() / table["scale"]).xs(6, level="step").mean()
    )
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize("method", ["mle", pytest.param("nuts", marks=pytest.mark.pymc)])
def test_no_origin_sees_later_data(seatbelts, method):
    y, X, options = (
        seatbelts["drivers"][:60],
        seatbelts[["PetrolPrice"]],
        {"draws": 400, "tune": 300, "chains": 2} if method == "nuts" else {},
    )
    spoiled = y.where(np.arange(60) < 54, -1e6)
    before, after = (
        bs.backtest(
            bs.default_model, data, X, steps=2, start="1973-07", every=9, method=method, **options
        ).forecasts
        for data in (y, spoiled)
    )
    assert before.drop(columns=["actual", "crps"]).equals(after.drop(columns=["actual", "crps"]))


def test_crps_of_draws_is_that_of_their_law(nile):
    from bayes_ss.results.laws import Sampled

    law, actual = LEVEL.fit(nile).forecast(2)._law, np.array([[700.0], [1100]])
    spaced = np.array([[law.quantile((i + 0.5) / 2000) for i in range(2000)]])
    assert_allclose(Sampled(spaced).crps(actual), law.crps(actual), rtol=1e-4)
