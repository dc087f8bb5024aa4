import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayes_ss as bs
from tests.classical.test_inference import assert_size
from tests.models import AIRLINE, LEVEL, QUICK

TRUTH = LEVEL.fix(level_sigma=0.5, irregular_sigma=1)


def test_statistics_match_statsmodels(air):
    y = np.log(air)
    fit = AIRLINE.fit(y)
    variances = [
        fit.params[f"{name}_sigma"] ** 2 for name in ("irregular", "level", "slope", "seasonal")
    ]
    peer = sm.tsa.UnobservedComponents(y, "lltrend", seasonal=12, use_exact_diffuse=True).smooth(
        variances
    )
    table, errors = fit.diagnostics(lags=15), peer.standardized_forecasts_error[0, 13:]
    expected = {
        "ljung_box": acorr_ljungbox(errors, [15], model_df=3).iloc[0],
        "equal_variance": peer.test_heteroskedasticity("breakvar")[0],
        "normality": peer.test_normality("jarquebera")[0, :2],
        "mean": stats.ttest_1samp(errors, 0)[:2],
    }
    assert_allclose(
        table.loc[list(expected), ["statistic", "p_value"]], list(expected.values()), rtol=1e-6
    )
    assert table.loc["ljung_box", "df"] == 12
    # The slope is fixed, so in the end it is known and can be left out.
    endless = sm.tsa.UnobservedComponents(np.zeros(3000), "llevel", seasonal=12, tolerance=0)
    variance, changes = (
        endless.filter(np.delete(variances, 2)).forecasts_error_cov[0, 0, -1],
        y.diff().dropna(),
    )
    squares = [
        ((changes - centre) ** 2).sum()
        for centre in (changes.mean(), changes.groupby(changes.index.month).transform("mean"))
    ]
    assert_allclose(
        table["statistic"][-3:], [variance, *(1 - 131 * variance / np.array(squares))], rtol=1e-7
    )


def assert_sizes(count, level, gaps):
    p_values = []
    for seed in range(count):
        y = TRUTH.simulate(320, random_seed=seed).mask(
            np.random.default_rng(seed).random(320) < gaps
        )
        fit = LEVEL.fit(y[:300])
        p_values.append(
            [*fit.diagnostics()["p_value"].dropna(), fit.predictive_test(y[300:]).p_value]
        )
    for rejected in (np.array(p_values) < level).sum(axis=0):
        assert_size(int(rejected), count, level)


@pytest.mark.slow
def test_each_test_has_its_size():
    assert_sizes(250, 0.1, 0.1)


def test_the_predictive_test(nile):
    fit = LEVEL.fit(nile[:80])
    residuals = LEVEL.fix(**fit.params).fit(nile).residuals()
    result = fit.predictive_test(nile[80:][::-1])
    assert (result.statistic, result.df) == (pytest.approx((residuals[80:] ** 2).mean()), (20, 79))
    assert fit.predictive_test(nile[80:].to_numpy() + 1000).p_value < 0.001 < result.p_value
    with pytest.raises(bs.DataError, match="overlaps the old at 1950-01-01"):
        fit.predictive_test(nile[79:])


def test_several_series_are_cholesky_standardised(seatbelts):
    y, covariance = np.log(seatbelts[["front", "rear"]]), np.array([[0.02, 0.015], [0.015, 0.03]])
    fit = bs.LocalLevel(bs.Variance(covariance)).fit(y)
    assert_allclose(
        fit.residuals()[1:],
        np.linalg.solve(np.linalg.cholesky(covariance), y.diff()[1:].T).T,
        atol=1e-10,
    )
    assert fit.diagnostics().loc[
        ("rear", "prediction_error_variance"), "statistic"
    ] == pytest.approx(0.03)
    assert "level[rear]" in fit.plot_diagnostics("rear").axes[-1].get_title()


def test_auxiliary_residuals_are_t_statistics_of_interventions(nile):
    model = bs.LocalLinearTrend(30, 2) + bs.Irregular(120)
    auxiliary = model.fit(nile).auxiliary_residuals()
    for column, event in (
        ("irregular", bs.Pulse(1900)),
        ("level", bs.LevelShift(1900)),
        ("slope", bs.SlopeChange(1901)),
    ):
        row = (model + event).fit(nile).coefficients().iloc[0]
        assert auxiliary.loc["1900-01-01", column] == pytest.approx(row["mean"] / row["sd"])


def test_the_nile_has_a_shift_in_1899_and_an_outlier_in_1913(nile):
    fit = LEVEL.fit(nile)
    table = fit.outliers()
    assert list(zip(table["date"].dt.year, table["kind"], strict=True)) == [
        (1899, "level_shift"),
        (1913, "pulse"),
    ]
    again = (LEVEL.fix(**fit.params) + bs.interventions(table)).fit(nile)
    assert_allclose(again.coefficients()[["mean", "sd"]], table[["size", "sd"]])
    assert again.outliers().empty
    assert LEVEL + bs.interventions(again.outliers()) == LEVEL


def test_planted_events_are_found_once_each():
    model = bs.LocalLinearTrend(0.1, 0.002) + bs.Irregular(0.5)
    y, t = model.simulate(200, random_seed=2, series=["a", "b"]), np.arange(200)
    y["a"] += 6 * (t == 30) - 5 * (t >= 120)
    y["b"] += 1.5 * np.maximum(t - 79, 0)
    table = model.fit(y).outliers(4)
    assert table[["date", "series", "kind"]].to_numpy().tolist() == [
        [30, "a", "pulse"],
        [80, "b", "slope_change"],
        [120, "a", "level_shift"],
    ]
    assert_allclose((model + bs.interventions(table)).fit(y).coefficients()["mean"], table["size"])


def test_the_printed_summary_and_the_plots(seatbelts):
    y = seatbelts["drivers"].rename("<b>drivers</b>")
    fit = (AIRLINE + bs.Regression()).fit(
        y, pd.DataFrame({"<i>": seatbelts["law"]}), transform="log"
    )
    text, page = str(fit), fit._repr_html_()
    for expected in (
        f"{fit.loglike:.4f}",
        "on boundary",
        "Ljung-Box",
        "1969-01-01 to 1984-12-01",
        f"{fit.coefficients().iloc[0, 0]:.5g}",
    ):
        assert expected in text
        assert expected in page
    assert "<i>" not in page
    assert "&lt;b&gt;drivers" in page
    figure = fit.plot_diagnostics()
    assert_allclose(figure.axes[0].lines[0].get_ydata(), fit.residuals())
    assert len(figure.axes) == 8
    assert "Ljung" not in str(TRUTH.fit([1.0, 2, 4]))


@pytest.mark.pymc
def test_a_posterior_has_the_same_diagnostics(nile):
    posterior, fit = LEVEL.sample(nile[:90], **QUICK), LEVEL.fit(nile[:90])
    assert_allclose(posterior.diagnostics()["p_value"], fit.diagnostics()["p_value"], atol=0.1)
    assert posterior.predictive_test(nile[90:]).statistic == pytest.approx(
        fit.predictive_test(nile[90:]).statistic, rel=0.1
    )
    assert pd.Timestamp("1899") in list(posterior.outliers(2.8)["date"])
    assert len(posterior.plot_diagnostics().axes) == 6
    assert "HalfNormal" in str(posterior)


def test_outliers_say_when_the_list_is_cut_short():
    model = bs.LocalLevel(0.1) + bs.Irregular(1)
    y = model.simulate(400, random_seed=1)
    y.iloc[10:320:10] += 15
    with pytest.warns(bs.ModelWarning, match="stopped at the 30 largest"):
        assert len(model.fit(y).outliers(5)) == 30
    y.iloc[10] -= 15
    assert list(model.fit(y).outliers(5)["date"]) == list(y.index[20:320:10])
