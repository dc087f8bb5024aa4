import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.kalman import likelihood
from tests.components.catalogue import AHEAD, SEVERAL, SINGLE, Combination

LEVEL = bs.LocalLevel() + bs.Irregular()
SAMPLING = {"random_seed": 1, "progressbar": False}


def assert_same(appended, whole, steps=AHEAD):
    assert appended.loglike == pytest.approx(whole.loglike, rel=1e-9)
    ours, theirs = appended.forecast(steps), whole.forecast(steps)
    # A year may be inferred as twelve months where dates are absent.
    pd.testing.assert_frame_equal(
        ours.to_frame(), theirs.to_frame(), rtol=1e-7, atol=1e-8, check_freq=False
    )
    for found, expected in ((ours, theirs), (appended, whole)):
        for name, part in expected.components().items():
            assert_allclose(found.components()[name].to_frame(), part.to_frame(), 1e-6, 1e-6)
    assert_allclose(appended.coefficients(), whole.coefficients(), rtol=1e-7)


@pytest.mark.parametrize("name", [*SINGLE, *SEVERAL])
def test_appending_equals_one_pass(name):
    case = Combination((name,))
    model, y = case.model.fix(**case.params), case.y
    appended = model.fit(y.iloc[:50], case.X).append(y.iloc[50:51]).append(y.iloc[51:])
    assert_same(appended, model.fit(y, case.X))


@pytest.mark.parametrize(
    "model",
    [
        bs.ARIMA((2, 1, 1), (0, 1, 1, 12)),  # its last states are known exactly
        bs.LocalLinearTrend() + bs.Seasonal(12) + bs.Irregular(),
        bs.TimeVaryingAR(2) + bs.Irregular(),
        bs.Irregular(),
    ],
    ids=repr,
)
def test_a_fit_keeps_its_estimates(air, model):
    fit = model.fit(air.iloc[:120], transform="log")
    before, appended = fit.forecast(2).mean, fit.append(air.iloc[120:])
    assert_same(appended, model.fix(**fit.params).fit(air, transform="log"))
    pd.testing.assert_frame_equal(appended.covariance(), fit.covariance())
    assert "first 120 steps" in repr(appended)
    assert fit.forecast(2).mean.equals(before)


@pytest.mark.parametrize(
    "form",
    [lambda y: y.rename(None), lambda y: y.rename("other"), pd.Series.to_frame, np.array, list],
)
def test_the_new_data_need_no_name_or_dates(nile, form):
    fit = LEVEL.fit(nile.iloc[:90])
    assert_same(fit.append(form(nile.iloc[90:])), LEVEL.fix(**fit.params).fit(nile))


def test_one_number_and_absent_dates(nile):
    fit, gappy = LEVEL.fit(nile.iloc[:90]), nile.drop(nile.index[91:94])
    appended = fit.append(nile.iloc[90]).append(gappy.iloc[91:])
    assert_same(appended, LEVEL.fix(**fit.params).fit(gappy))


def test_new_regressors_may_reach_into_the_forecast(seatbelts):
    model, y, X = LEVEL + bs.Regression(), seatbelts["drivers"], seatbelts[["kms"]]
    fit = model.fit(y.iloc[:150], X.iloc[:150])
    whole = model.fix(**fit.params).fit(y.iloc[:170], X)
    assert_same(fit.append(y.iloc[150:170], X.iloc[150:]), whole)
    with pytest.raises(bs.DataError, match="no row for 1981-07-01"):
        fit.append(y.iloc[150:170])


def test_bad_new_data_are_refused(nile):
    fit = LEVEL.fit(nile.iloc[:90], transform="log")
    with pytest.raises(bs.DataError, match="overlaps the old at 1960-01-01"):
        fit.append(nile.iloc[89:])
    with pytest.raises(bs.DataError, match="zero or negative at 1961-01-01"):
        fit.append([0.0])
    with pytest.raises(bs.DataError, match="1961-06-01 is not a later date"):
        fit.append(pd.Series([900.0], pd.to_datetime(["1961-06-01"])))


def test_only_the_new_steps_are_filtered(monkeypatch):
    from bayes_ss.results import linear_states
    from bayes_ss.system import continuation

    model = bs.LocalLevel(1) + bs.Seasonal(4, 0.1) + bs.Irregular(1)
    fit, lengths = model.fit(model.simulate(5000, random_seed=0)).append([1.0]), []

    def watch(module, name, position):
        function = getattr(module, name)

        def watched(*arguments, **options):
            lengths.append(len(arguments[position]))
            return function(*arguments, **options)

        monkeypatch.setattr(module, name, watched)

    watch(likelihood, "call_likelihood", 1)
    watch(continuation, "moments", 2)
    watch(linear_states, "moments", 2)
    assert np.isfinite(fit.append([1.0, 2.0]).forecast(2).mean).all()
    assert lengths == [3, 3, 3]


@pytest.mark.pymc
def test_a_reweighted_posterior_is_that_of_all_the_data(nile):
    import pymc as pm

    model = bs.LocalLevel(pm.HalfNormal.dist(100)) + bs.Irregular(pm.HalfNormal.dist(200))
    early, whole = (model.sample(y, **SAMPLING) for y in (nile.iloc[:60], nile))
    appended = early.append(nile.iloc[60:80]).append(nile.iloc[80:])
    assert not appended.refit_due
    assert 400 < appended.effective_draws < 3500
    old, new, expected = (result.summary() for result in (early, appended, whole))
    assert np.abs((old["mean"] - expected["mean"]) / expected["sd"]).max() > 0.5
    assert np.abs((new["mean"] - expected["mean"]) / expected["sd"]).max() < 0.15
    ours, theirs = appended.forecast(3), whole.forecast(3)
    assert_allclose(ours.mean, theirs.mean, atol=0.1 * theirs.sd.max())
    assert_allclose(ours.sd, theirs.sd, rtol=0.06)
    idata = appended.idata
    assert idata.log_likelihood["y"].shape == (4, 1000, 100)
    assert idata.posterior["level_sigma"].mean() == pytest.approx(new["mean"].iloc[0])
    expected = -0.5 * (idata.posterior["level_sigma"] / 100) ** 2
    assert np.ptp((idata.log_prior["level_sigma"] - expected).to_numpy()) < 1e-9

    with pytest.warns(bs.ConvergenceWarning, match="A refit is due"):
        assert early.append(np.tile([0.0, 3000.0], 5)).refit_due


def test_loading_does_not_repeat_every_addition(nile, tmp_path, monkeypatch):
    from bayes_ss.results import appending

    monkeypatch.setattr(appending, "_MOST_REPLAYED", 3)
    fit, passes = LEVEL.fit(nile.iloc[:80]), []
    for value in nile.iloc[80:]:
        fit = fit.append(value)
    fit.save(tmp_path / "fit.nc")
    up_to = appending.Appended.up_to
    monkeypatch.setattr(appending.Appended, "up_to", lambda *a: passes.append(1) or up_to(*a))
    assert_same(bs.load(tmp_path / "fit.nc"), fit)
    assert len(passes) <= 3


def test_one_row_of_several_series(seatbelts):
    y = seatbelts[["front", "rear"]]
    fit = LEVEL.fit(y.iloc[:-1])
    for row in (y.iloc[-1], y.iloc[-1].rename(None)[::-1]):
        assert fit.append(row).loglike == fit.append(y.iloc[-1:]).loglike


def test_a_holiday_that_the_first_data_lacked_is_reported():
    y = pd.Series(
        np.random.default_rng(0).normal(size=150), pd.date_range("2022-08-01", periods=150)
    )
    fit = (LEVEL + bs.Holidays("US")).fit(y.iloc[:140])
    with pytest.warns(bs.ModelWarning, match="Christmas Day"):
        fit.append(y.iloc[140:])
