import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import converged, plumbing_only
from tests.families import conformance
from tests.nongaussian.grid import LAWS, data_for

LEVEL, AR = bs.LocalLevel(), bs.ARIMA((1, 0, 0), mean=True)
every_law = pytest.mark.parametrize("name", [name for name in LAWS if name != "binary"])


@every_law
def test_fit(name, tmp_path):
    (law, params, _), y = LAWS[name], data_for(name, 100)
    model, params = LEVEL + law, params | {"level_sigma": 0.25}
    fit = model.fit(y)
    assert fit.converged
    assert fit.loglike >= model.likelihood(y).value(params)
    conformance.assert_answers(fit, y, tmp_path)
    conformance.assert_appends(model, y, params)
    conformance.assert_no_look_ahead(model.fix(**params), y)
    if name in ("poisson", "negative_binomial", "binomial"):
        forecast = fit.forecast(3)
        for values in (forecast.draws, forecast.interval(), forecast.median, forecast.mode):
            assert (np.asarray(values) % 1 == 0).all()


@pytest.mark.pymc
@plumbing_only
@every_law
def test_sample_and_observe(name, tmp_path):
    (law, params, _), y = LAWS[name], data_for(name, 25)
    conformance.assert_observes(LEVEL + law, y, params | {"level_sigma": 0.25})
    posterior = (LEVEL + law).sample(y, **conformance.QUICK | {"draws": 20, "tune": 40})
    conformance.assert_answers(posterior, y, tmp_path)
    assert posterior.idata.log_likelihood["y"].shape == (2, 20, 23)
    assert np.isfinite(posterior.posterior_predictive(20).draws).all()
    assert posterior.append(y.to_numpy()[-1:]).forecast(1).mean.index[0] == pd.Timestamp("2002-03")


def test_a_simulated_fit_is_saved(tmp_path):
    y = data_for("poisson")
    fit = (LEVEL + bs.Poisson(3)).fit(y, importance_draws=500, random_seed=4)
    conformance.assert_answers(fit, y, tmp_path)
    loaded = bs.load(tmp_path / "result.nc")
    assert (loaded.loglike, loaded.pareto_k) == (fit.loglike, fit.pareto_k)


def test_exposure_in_each_form():
    y = data_for("poisson")
    dates = y.index.append(y.index[-3:].shift(3))
    exposure = pd.Series(np.linspace(1, 9, 63), dates)
    X = pd.DataFrame({"people": exposure, "x": np.cos(np.arange(63))})
    states = bs.LocalLevel(0.2) + bs.Regression()
    offset = (states + bs.Regression("people", 1, name="offset")).components
    expected = bs.Model(offset[0], bs.Regression("x"), offset[2], bs.Poisson()).fit(
        y, X.assign(people=np.log(exposure))
    )
    for law, columns in (
        (bs.Poisson("people"), X),
        (bs.Poisson(exposure[::-1]), X[["x"]]),
        (bs.Poisson(exposure.to_numpy()), X[["x"]]),
    ):
        fit = (states + law).fit(y, columns)
        assert fit.loglike == pytest.approx(expected.loglike)
        assert_allclose(fit.forecast(3).mean, expected.forecast(3).mean)
        with pytest.raises(bs.DataError, match="2005-04-01"):
            fit.forecast(4)


def test_a_law_for_each_series():
    y = pd.DataFrame({"a": data_for("poisson"), "b": data_for("gamma")})
    laws = bs.Poisson(3, series="a"), bs.Gamma(2.5, series="b")
    both = sum(laws, bs.LocalLevel(0.25)).fit(y)
    apart = [(bs.LocalLevel(0.25) + law).fit(y[list(law.series)]) for law in laws]
    assert both.loglike == pytest.approx(sum(fit.loglike for fit in apart))
    assert_allclose(both.forecast(2).sd["b"], apart[1].forecast(2).sd)
    assert_allclose(both.components()["poisson"].mean["a"], apart[0].components()["poisson"].mean)


@pytest.mark.parametrize("name", ["gamma", "student_t", "mixture", "volatility"])
@pytest.mark.parametrize("factor", [1e-8, 1e9])
def test_units_change_nothing(name, factor):
    y, model = data_for(name, 100), LEVEL + LAWS[name][0]
    plain, scaled = model.fit(y), model.fit(factor * y)
    assert_allclose(scaled.residuals(), plain.residuals(), atol=1e-3)
    assert_allclose(scaled.forecast(2).sd, factor * plain.forecast(2).sd, rtol=1e-3)


@pytest.mark.parametrize(
    ("law", "value", "message"),
    [
        (bs.Poisson(), -1, "negative"),
        (bs.NegativeBinomial(), 1.5, "not a whole number"),
        (bs.Binomial(50), 51, "exceeds its trials"),
        (bs.Gamma(), 0, "zero or negative"),
    ],
)
def test_data_outside_the_support_are_refused_by_date(law, value, message):
    y = data_for("binomial") + 1
    fit = (LEVEL + law).fit(y)
    with pytest.raises(bs.DataError, match=f"{message} at 2005-01-01"):
        fit.append([value])
    y.iloc[5] = value
    with pytest.raises(bs.DataError, match=f"{message} at 2000-06-01"):
        (LEVEL + law).fit(y)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bs.Poisson(), {}, "needs components"),
        (LEVEL + bs.StudentT() + bs.Irregular(), {}, "both the observation noise"),
        (LEVEL + bs.Poisson() + bs.Gamma(), {}, "both the observation noise"),
        (LEVEL + bs.Poisson(), {"transform": "log"}, "Drop transform"),
        (LEVEL + bs.Poisson(), {"method": "em"}, "method must be"),
        (LEVEL + bs.Poisson(), {"method": "quasi"}, "for StochasticVolatility"),
        (LEVEL + bs.Poisson(), {"importance_draws": 0}, "importance_draws must be"),
        (LEVEL + bs.Irregular(), {"importance_draws": 100}, "law such as Poisson"),
    ],
)
def test_bad_models_are_refused(model, options, message):
    with pytest.raises(bs.ModelError, match=message):
        model.fit(data_for("poisson") + 1, **options)


@pytest.mark.parametrize("law", [bs.StudentT(), bs.NormalMixture()], ids=repr)
@pytest.mark.parametrize("size", [5e3, 1e9])
@pytest.mark.parametrize("at", [0, 50, 99])
def test_a_gross_outlier_barely_moves_the_level(nile, law, size, at):
    spoilt = nile + size * (np.arange(100) == at)
    clean, fit = (LEVEL + bs.Irregular()).fit(nile.mask(spoilt != nile)), (LEVEL + law).fit(spoilt)
    ours, theirs = fit.components()["level"], clean.components()["level"]
    assert fit.converged
    assert np.abs((ours.mean - theirs.mean) / theirs.sd).max() < 1.5
    held = fit.model.fix(**fit.params).fit(nile.mask(spoilt != nile)).components()["level"]
    assert np.abs((ours.mean - held.mean) / held.sd).max() < 0.1


@pytest.mark.parametrize("ones", [[20], [49], [3, 30]], ids=str)
def test_binary_data_that_are_nearly_all_zero(ones, recwarn):
    y = np.isin(np.arange(50), ones) * 1.0
    fit = (LEVEL + bs.Binomial()).fit(y)
    warned = any(w.category is bs.ConvergenceWarning for w in recwarn)
    assert np.isfinite(fit.loglike)
    assert warned or (
        fit.params["level_sigma"] < 2 and fit.components()["binomial"].mean.mean() < 0.15
    )


@pytest.mark.pymc
def test_their_posterior_is_sensible():
    posterior = converged(
        (LEVEL + bs.Binomial()).sample, np.eye(50)[20], **conformance.QUICK | {"draws": 800}
    )
    assert 0.005 < posterior.components()["binomial"].mean.mean() < 0.04
    assert posterior.forecast(1).mean.item() < 0.1


def test_a_signal_with_no_finite_estimate_is_refused():
    with pytest.raises(bs.DataError, match="always zero"):
        (LEVEL + bs.Poisson()).fit(np.zeros(50))
    y = data_for("poisson") + 1
    with pytest.raises(bs.DataError, match=r"2000-03-01, 2001-03-01.*always zero"):
        (LEVEL + bs.Seasonal(12, 0) + bs.Poisson()).fit(y.mask(y.index.month == 3, 0))
    proper = (bs.LocalLevel(0.1, initial=(0, 2)) + bs.Poisson()).fit(np.zeros(50))
    assert proper.forecast(1).mean.item() < 0.1


@pytest.mark.parametrize(
    "law", [bs.Poisson(), bs.NegativeBinomial(), bs.Binomial(10**10)], ids=repr
)
@pytest.mark.parametrize("size", [5e6, 1e9])
def test_counts_in_the_millions(law, size):
    y = (bs.LocalLevel(0.03) + bs.Poisson(size)).simulate(150, random_seed=0)
    fit, logs = (LEVEL + law).fit(y), (LEVEL + bs.Irregular()).fit(y, transform="log")
    assert fit.converged
    assert_allclose(fit.forecast(2).to_frame(), logs.forecast(2).to_frame(), rtol=0.08)
    assert 0.9 < fit.residuals().std() < 1.1


@pytest.mark.parametrize("alpha", [0.5, 300, 1e5])
def test_the_negative_binomial_on_both_sides_of_large_counts(alpha):
    y = np.array([9950.0, 9999, 10000, 10100, 10030])
    level = bs.LocalLevel(0, initial=(np.log(1e4), 1e-9))
    fit = (level + bs.NegativeBinomial(alpha)).fit(y)
    exact = stats.nbinom.logpmf(y, alpha, alpha / (alpha + 1e4)).sum()
    assert fit.loglike == pytest.approx(exact, abs=1e-7)
    params = {"level_sigma": 0.01, "negative_binomial_alpha": alpha}
    conformance.assert_gradient(LEVEL + bs.NegativeBinomial(), y[2:], params)


def test_rounding_does_not_roughen_the_likelihood_of_huge_counts():
    y = (bs.LocalLevel(0.03) + bs.Poisson(1e9)).simulate(150, random_seed=0)
    alphas = 5e7 * (1 + 1e-6 * np.arange(10))
    heights = [(bs.LocalLevel(0.03) + bs.NegativeBinomial(a)).fit(y).loglike for a in alphas]
    assert np.ptp(heights) < 3e-6


def test_returns_that_are_exactly_zero():
    model = AR + bs.StochasticVolatility()
    y = model.fix(arima_ar=0.95, arima_sigma=0.25).simulate(1000, random_seed=0)
    clean, rounded = model.fit(y), model.fit(y.round(1))
    assert (y.round(1) == 0).sum() > 30
    errors = clean.summary()["sd"]
    assert (np.abs(rounded.summary()["mean"] - clean.summary()["mean"]) < 0.5 * errors).all()
    with pytest.warns(bs.ModelWarning, match="exactly zero"):
        model.likelihood(y.mask(np.arange(1000) % 5 == 0, 0))
    with pytest.warns(bs.ModelWarning, match="mean=True"):
        (bs.ARIMA((1, 0, 0)) + bs.StochasticVolatility()).likelihood(y / 100)
    with pytest.raises(bs.DataError, match="exactly zero"):
        model.fit(0 * y)


def test_the_quasi_likelihood_against_statsmodels(tmp_path):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    model = bs.ARIMA((1, 0, 0), mean=False) + bs.StochasticVolatility()
    y = model.fix(arima_ar=0.95, arima_sigma=0.3).simulate(1500, random_seed=0)
    fit = model.fit(y, method="quasi")
    theirs = SARIMAX(np.log(y**2) + 1.2703628, order=(1, 0, 0), measurement_error=True)
    with theirs.fix_params({"var.measurement_error": np.pi**2 / 2}):
        best = theirs.fit(
            [0.9, 0.1], method="nm", maxiter=500, xtol=1e-8, disp=False, cov_type="robust_approx"
        )
    ar, sigma = fit.summary()["mean"]
    assert_allclose([ar, sigma**2], best.params[["ar.L1", "sigma2"]], rtol=1e-4)
    assert "sandwich" in repr(fit)
    scores, point = theirs.score_obs(best.params.to_numpy())[:, [0, 2]], best.params.to_numpy()
    bread = np.linalg.inv(len(y) * theirs.hessian(point)[np.ix_([0, 2], [0, 2])])
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert_allclose(fit.summary()["sd"] * [1, 2 * sigma], expected, rtol=0.01)
    conformance.assert_answers(fit, y, tmp_path)


def test_counts_that_never_change():
    fit = (LEVEL + bs.Poisson()).fit(np.full(30, 4))
    assert fit.params["level_sigma"] == 0
    assert fit.components()["level"].mean.iloc[0] == pytest.approx(np.log(4))


def test_the_sigma_of_a_t_is_its_standard_deviation(nile):
    by_sd, by_scale = (
        bs.LocalLevel(30) + law for law in (bs.StudentT(120), bs.StudentT(scale=120 * 0.6**0.5))
    )
    params = {"student_t_nu": 5.0}
    assert by_sd.likelihood(nile).value(params) == pytest.approx(
        by_scale.likelihood(nile).value(params), rel=1e-10
    )
    conformance.assert_gradient(by_sd, nile, params)
    assert by_sd.likelihood(nile).value({"student_t_nu": 1.5}) == -np.inf
    errors = (bs.LocalLevel(0) + bs.StudentT()).fix(student_t_sigma=2, student_t_nu=8)
    assert errors.simulate(20_000, random_seed=0).std() == pytest.approx(2, rel=0.03)
    with pytest.raises(bs.ModelError, match="above 2"):
        bs.StudentT(1, nu=2)
    with pytest.raises(bs.ModelError, match="Give one of them"):
        bs.StudentT(1, scale=1)


def test_a_gaussian_model_of_counts_is_scored_by_rounding():
    y = data_for("binary", 80)
    fits = {
        "counts": (LEVEL + bs.Binomial()).fit(y),
        "normal": (bs.LocalLevel(0.0, initial=(0.5, 1e-6)) + bs.Irregular(0.3)).fit(y),
        "t": (bs.LocalLevel(0.1) + bs.StudentT(scale=0.4, nu=30)).fit(y),
    }
    with pytest.warns(bs.ModelWarning, match="probabilities of counts.*cannot be done for 't'"):
        table = bs.compare(fits)
    chances = np.where(y.dropna()[1:] == 0, 0.5, stats.norm.cdf(1 / 0.3) - 0.5)
    assert table.loc["normal", "loglike"] == pytest.approx(np.log(chances).sum())
    assert table.index[-1] == "t"
    assert np.isnan(table.loc["t", "aic"])


@pytest.mark.pymc
@pytest.mark.parametrize(
    "build",
    [
        lambda states: states + bs.Poisson(),
        lambda states: states + bs.GARCHIrregular(10, 0.1, 0.5),
        lambda states: bs.MarkovSwitching(
            states + bs.Irregular(), 2, {"irregular_sigma": [4, 6]}, [[0.9, 0.1], [0.1, 0.9]]
        ),
    ],
    ids=["law", "garch", "regimes"],
)
def test_replicates_keep_shrunk_coefficients(build):
    X = pd.DataFrame({"on": np.arange(60) % 2})
    y = pd.Series(np.random.default_rng(0).poisson(15 + 25 * X["on"]))
    model = build(bs.LocalLevel(0) + bs.Regression(prior=bs.Ridge(10)))
    draws = model.sample(y, X, draws=20, chains=1).posterior_predictive().draws.to_numpy()
    assert_allclose(draws[0, :, 1::2].mean(axis=1) - draws[0, :, ::2].mean(axis=1), 25, atol=10)


@pytest.mark.pymc
def test_the_prior_predictive_of_a_garch_irregular_does_not_explode(nile):
    draws = (LEVEL + bs.GARCHIrregular()).prior_predictive(nile, draws=60, random_seed=0).draws
    assert draws.sizes["draw"] > 30
    assert np.abs(draws).max() < 100 * nile.max()
