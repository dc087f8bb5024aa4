"""An Irregular in a model with a law: overdispersion, or the error of a normal series."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.families import conformance
from tests.nongaussian.grid import grid_filter

DATES = pd.date_range("2000", periods=40, freq="MS")
COUNTS = bs.Poisson(5, series="count")
SHARED = bs.DynamicFactor(1, 1, loadings=[[0.3], [0.6]], ar=0.8, mean=False)
BESIDE = SHARED + COUNTS + bs.Irregular(series="price")
BOTH = bs.LocalLevel(correlation=0.6) + COUNTS + bs.Irregular()
OVERDISPERSED = bs.LocalLevel() + bs.Irregular() + bs.Poisson(5)
PARAMS = {
    BESIDE: {"irregular_sigma": np.array(0.5)},
    BOTH: {"level_sigma": np.array([0.1, 0.4]), "irregular_sigma": np.array([0.3, 0.5])},
    OVERDISPERSED: {"level_sigma": np.array(0.15), "irregular_sigma": np.array(0.4)},
}
each_model = pytest.mark.parametrize("model", PARAMS, ids=["beside", "both", "overdispersed"])


def data_for(model, dates=DATES):
    series = None if model is OVERDISPERSED else ["count", "price"]
    y = model.fix(**PARAMS[model]).simulate(dates, series=series, random_seed=2)
    return y.mask(np.arange(y.size).reshape(y.shape) % 13 == 6)


def assert_matches_the_grid(fit, name, exact):
    assert fit.loglike == pytest.approx(exact.loglike, abs=0.04)
    for kind, tolerance in (("smoothed", 0.08), ("filtered", 0.15)):
        mean, sd = exact.moments(kind)
        found = fit.components(kind)[name]
        assert_allclose((found.mean - mean) / sd, 0, atol=tolerance)
        assert_allclose(found.sd, sd, rtol=tolerance)


def test_a_normal_series_beside_counts_against_a_grid():
    y = data_for(BESIDE)

    def both(factor):
        counts = stats.poisson(5 * np.exp(0.3 * factor)).pmf(y[["count"]])
        prices = stats.norm(0.6 * factor, 0.5).pdf(y[["price"]])
        joint = np.nan_to_num(counts, nan=1) * np.nan_to_num(prices, nan=1)
        return SimpleNamespace(pdf=lambda _: joint)

    fit = BESIDE.fix(**PARAMS[BESIDE]).fit(y, importance_draws=8000)
    assert_matches_the_grid(fit, "factor_1", grid_filter(y["count"], both, 1.0, 0.8))


def test_overdispersion_against_a_grid():
    y = data_for(OVERDISPERSED)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def lognormal_mixture(signal):
        law = stats.poisson(5 * np.exp(signal[:, None] + 0.4 * nodes))
        return SimpleNamespace(pdf=lambda y: law.pmf(y[..., None]) @ weights / weights.sum())

    model = bs.ARIMA(ar=0.9, sigma=0.15) + bs.Irregular(0.4) + bs.Poisson(5)
    fit = model.fit(y, importance_draws=20_000)
    assert_matches_the_grid(fit, "arima", grid_filter(y, lognormal_mixture, 0.15, 0.9, reach=4))


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_unrelated_series_are_as_if_fitted_apart(unit):
    """The normal one has a gross outlier at its start, which its law must take at its word."""
    y = data_for(BOTH) * [1, unit]
    y.iloc[0, 1] += 8 * unit
    together = (bs.LocalLevel() + bs.Irregular() + COUNTS).fit(y, method="laplace")
    counts = OVERDISPERSED.fit(y["count"], method="laplace")
    prices = (bs.LocalLevel() + bs.Irregular()).fit(y["price"])
    assert together.loglike == pytest.approx(counts.loglike + prices.loglike, abs=1e-5)
    close = {"rtol": 1e-3, "atol": 1e-3 * unit}
    for kind in ("smoothed", "filtered"):
        for name, part in prices.components(kind).items():
            found = together.components(kind)[name]
            assert_allclose(found.mean["price"], part.mean, **close)
            assert_allclose(found.sd["price"], part.sd, **close)
    assert_allclose(together.residuals()["price"], prices.residuals(), atol=5e-3)
    assert_allclose(together.forecast(3).sd["price"], prices.forecast(3).sd, **close)
    extra = together.components()["irregular_signal"].mean["count"]
    assert_allclose(extra, counts.components()["irregular"].mean, atol=1e-3)


@each_model
def test_it_conforms(model):
    y, params = data_for(model), PARAMS[model]
    conformance.assert_gradient(model, y, params)
    conformance.assert_appends(model, y, params)
    conformance.assert_no_look_ahead(model.fix(**params), y)


@pytest.mark.pymc
def test_observe():
    conformance.assert_observes(BOTH, data_for(BOTH), PARAMS[BOTH])


@pytest.mark.slow
def test_a_fit_answers(tmp_path):
    y = data_for(BOTH)
    conformance.assert_answers(BOTH.fit(y), y, tmp_path)


def test_a_signal_with_no_mean_is_reported():
    with pytest.warns(bs.ModelWarning, match="mean zero"):
        (bs.Irregular() + bs.Poisson()).fit(data_for(OVERDISPERSED))


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (0, "Irregular"),
        (bs.Irregular(covariance="full"), "cannot correlate"),
        (bs.Irregular(bs.HeavyTailed(), series="price"), "StudentT"),
        (bs.Irregular(series="price") + bs.StudentT(series="price"), "both the observation noise"),
    ],
)
def test_refusals(noise, words):
    with pytest.raises(bs.ModelError, match=words):
        (bs.LocalLevel() + COUNTS + noise).sample(data_for(BOTH))
