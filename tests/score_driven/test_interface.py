"""Estimation, the results that all families share, and bad input."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.convergence import converged, plumbing_only
from tests.families import conformance
from tests.score_driven.cases import CASES, data_from, over

EACH_KIND = (
    "ScoreLocation-student_t",
    "ScoreScale-student_t-log",
    "ScoreLocationScale-normal-identity",
    "ScoreCount-negative_binomial-log",
    "ScoreDuration-weibull-log",
    "GARCH-normal",
    "ACD-gamma",
)
COUNTS = pd.Series([3.0, 0, 2, 5, 1, 4, 2, 2], pd.date_range("2020", periods=8, freq="MS"))


@over()
def test_parameters_are_recovered(model, params):
    fit = model.fit(data_from(model, params, 2500))
    table = fit.summary().loc[list(params)]
    assert fit.converged
    assert (np.abs(table["mean"] - list(params.values())) < 3.5 * table["sd"]).all()


@over("ScoreLocationScale-student_t-log", "ScoreCount-negative_binomial-log", "ACD-weibull")
def test_answers(model, params, tmp_path):
    y = data_from(model, params, 300)
    fit = model.fit(y)
    conformance.assert_answers(fit, y, tmp_path)
    fit.forecast(3).save(tmp_path / "forecast.nc")
    assert_allclose(bs.load(tmp_path / "forecast.nc").to_frame(), fit.forecast(3).to_frame())
    assert model.fix(**fit.params).fit(y).loglike == pytest.approx(fit.loglike, rel=1e-12)


@over(*EACH_KIND)
def test_appending(model, params):
    conformance.assert_appends(model, data_from(model, params), params)


@over(*EACH_KIND)
def test_later_data_change_nothing_predicted(model, params):
    y, fixed = data_from(model, params), model.fix(**params)
    conformance.assert_no_look_ahead(fixed, y)
    if not isinstance(model, bs.ScoreLocation | bs.ScoreLocationScale):
        conformance.assert_no_look_ahead(replace(fixed, initial="backcast"), y)


def test_a_quiet_start_does_not_look_ahead():
    y = data_from(*CASES["ACD-exponential"], 200)
    y.iloc[:90] = 0
    conformance.assert_no_look_ahead(bs.ACD(0.2, 0.12, 0.8), y)


def test_predictions_within_the_backcast_are_forecasts_from_the_data_before():
    y, integrated = data_from(*CASES["GARCH-normal"]), bs.GARCH(0.05, 0.2, 0.8, mean=0)
    predicted = integrated.fit(y).components("predicted")["volatility"].mean
    for step in (11, 30, 78, 79, 110):
        expected = integrated.fit(y.iloc[:step]).forecast(1).sd.iloc[0]
        assert predicted.iloc[step] == pytest.approx(expected, rel=1e-12)
    assert predicted.iloc[:11].isna().all()  # with no long-run value, nothing gives a start


@over(*(name for name in EACH_KIND if "Count" not in name))
def test_units_change_nothing_else(model, params):
    y = data_from(model, params, 400)
    fit = model.fit(y)
    for unit, origin in ((1e-9, 0), (1e9, 1e14 * hasattr(model, "nu"))):
        other = model.fit(origin + unit * y)
        assert other.loglike + y.count() * np.log(unit) == pytest.approx(fit.loglike, abs=1e-6)
        found = other.forecast(3).interval()
        assert_allclose((found - origin) / unit, fit.forecast(3).interval(), rtol=1e-4)


def test_light_tails_put_the_shape_on_its_boundary():
    y = np.random.default_rng(0).binomial(12, 0.5, 300)
    for heavy, light, shape in (
        (bs.ScoreCount("negative_binomial"), bs.ScoreCount(), "score_alpha"),
        (bs.GARCH(law="student_t"), bs.GARCH(), "garch_nu"),
    ):
        fit = heavy.fit(y)
        assert fit.converged
        assert shape in fit.on_boundary
        assert fit.loglike == pytest.approx(light.fit(y).loglike, abs=1e-5)


def test_a_student_location_shrugs_off_a_gross_error():
    model, params = CASES["ScoreLocation-student_t"]
    y = data_from(model, params, 500)
    clean, dirty = model.fit(y), model.fit(y.mask(y.index == y.index[200], 1e5))
    gaps = dirty.components()["location"].mean - clean.components()["location"].mean
    assert gaps.abs().max() < 1.5
    assert dirty.residuals().idxmax() == y.index[200]


def test_zero_durations_and_a_quiet_start():
    y = np.floor(data_from(*CASES["ACD-exponential"], 400))
    y.iloc[:90] = 0
    fixed = bs.ScoreDuration(mean=2, gain=0.1, damping=0.9, initial="backcast").fit(y)
    assert np.isfinite(fixed.residuals()).all()
    first = fixed.components()["expected_duration"].mean.iloc[0]
    assert first == pytest.approx(2**0.1 * y.mean() ** 0.9)


def test_names_and_starts():
    model = bs.ScoreLocationScale(
        name="oil",
        mean=1,
        location_gain=0.5,
        location_damping=0.5,
        sigma=bs.Variance(4),
        scale_gain=0.1,
        scale_damping=0.5,
    )
    started = replace(model, location_initial=9, scale_initial=8)
    parts = started.fit(COUNTS).components()
    firsts = {name: part.mean.iloc[0] for name, part in parts.items()}
    assert firsts == pytest.approx({"oil_location": 5, "oil_volatility": 4})
    drawn = model.simulate(5, random_seed=0, initial={"oil_location": 9, "oil_volatility": 8})
    assert_allclose(drawn, started.simulate(5, random_seed=0))


def test_workflows():
    model, params = CASES["GARCH-student_t"]
    y = data_from(model, params, 600)
    fits = {"t": model.fit(y), "normal": bs.GARCH().fit(y), "none": bs.Irregular().fit(y)}
    assert list(bs.compare(fits).index) == list(fits)
    assert fits["t"].lr_test({"garch_nu": 6}).p_value > 0.01
    lower, upper = fits["t"].profile_interval("garch_alpha")
    assert lower < params["garch_alpha"] < upper
    assert bs.backtest(bs.GARCH(), y, steps=50, every=50).scores()["coverage"] > 0.88
    assert np.isfinite(model.prior_predictive(y, draws=50, random_seed=0).check()).all(axis=None)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: bs.ScoreScale("poisson"), "law must be one of 'normal', 'student_t'"),
        (lambda: bs.ScoreCount(link="logit"), "link must be one of"),
        (lambda: bs.GARCH(nu=5), "choose law='student_t'"),
        (lambda: bs.ScoreCount(alpha=5), "choose law='negative_binomial'"),
        (lambda: bs.GARCH(law="student_t", nu=2), "nu of GARCH must be above 2"),
        (lambda: bs.ScoreLocation(sigma=0), "sigma of ScoreLocation must be above 0"),
        (lambda: bs.ScoreCount(mean=0), "mean of ScoreCount must be above 0"),
        (lambda: bs.ScoreScale(damping=1.1), "damping of ScoreScale must be"),
        (lambda: bs.ScoreLocation(initial="backcast"), "initial must be one of 'long_run'"),
        (lambda: bs.ACD(fill_dates="no"), "fill_dates must be True or False"),
        (lambda: bs.GARCH(1, 0.3, 0.7, initial="long_run"), "alpha . beta below 1"),
        (lambda: bs.GARCH(1, 0.3, 0.7, mean=0).simulate(9), "no long-run value"),
        (lambda: bs.ACD(1, 0.9, 0.9, initial=1).simulate(5000), "explodes"),
        (lambda: bs.ACD(1, 0, 0).simulate(9, initial={"level": 1}), "expected_duration"),
        (lambda: bs.ACD(1, 0, 0).simulate(9, initial={"expected_duration": 0}), "positive"),
        (lambda: bs.ACD(0, 1, 0).fit(COUNTS), "reaches zero"),
        (lambda: (bs.LocalLevel() + bs.GARCH()).fit(COUNTS), "LocalLevel cannot be added"),
        (lambda: (bs.ScoreLocation() + bs.GARCH()).fit(COUNTS), "ScoreLocationScale"),
        (lambda: bs.ScoreCount().fit(COUNTS + 1, transform="log"), "Drop transform"),
    ],
)
def test_bad_models(action, words):
    with pytest.raises(bs.ModelError, match=words):
        action()


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: bs.ScoreCount().fit(COUNTS.replace(5, 4.5)), "whole numbers.*2020-04-01"),
        (lambda: bs.ScoreCount().likelihood(COUNTS - 1), "2020-02-01"),
        (lambda: bs.ACD().fit(COUNTS - 1), "from 0 up.*2020-02-01"),
        (lambda: bs.ScoreDuration("weibull").fit(COUNTS), "above 0.*2020-02-01"),
        (lambda: bs.ACD(1, 0.1, 0.5).fit(COUNTS).append(-1), "2020-09-01"),
        (lambda: bs.GARCH().fit(pd.DataFrame({"a": COUNTS, "b": COUNTS})), "one series"),
        (lambda: bs.ScoreCount().fit(COUNTS, COUNTS.to_frame("x")), "no regressors"),
        (lambda: bs.ScoreCount().fit(0 * COUNTS), "constant"),
        (lambda: bs.GARCH().fit(COUNTS.iloc[:3]), "too short"),
    ],
)
def test_bad_data(action, words):
    with pytest.raises(bs.DataError, match=words):
        action()


@pytest.mark.pymc
@over("GARCH-student_t", "ScoreCount-negative_binomial-identity")
def test_sample(model, params, tmp_path):
    y = data_from(model, params, 600)
    posterior = converged(model.sample, y, **conformance.QUICK | {"draws": 1000, "tune": 500})
    table = posterior.summary(0.999).loc[list(params)]
    assert pd.Series(params).between(table["lower"], table["upper"]).all()
    with pytest.warns(bs.ConvergenceWarning, match="effective sample size"):
        few = model.sample(y, **conformance.QUICK | {"draws": 30})
    conformance.assert_answers(few, y, tmp_path)
    assert posterior.posterior_predictive(50).check()["share_above"].between(0, 1).all()


@pytest.mark.pymc
@over("ScoreLocationScale-student_t-log", "ACD-weibull")
def test_observe(model, params):
    conformance.assert_observes(model, data_from(model, params), params)


@plumbing_only
@pytest.mark.slow
def test_sampling_lags_of_a_series_far_from_zero_takes_few_steps():
    y = 500 + bs.GARCH(0.2, 0.4, 0.4, mean=0, lags=1, ar=0.9).simulate(300, random_seed=0)
    options = {"draws": 200, "tune": 200, "chains": 1, "random_seed": 0, "progressbar": False}
    assert bs.GARCH(lags=2).sample(y, **options).idata.sample_stats["tree_depth"].mean() < 5
