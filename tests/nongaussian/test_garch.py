import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.families import conformance

PARAMS = {"irregular_omega": 0.1, "irregular_alpha": 0.2, "irregular_beta": 0.7, "level_sigma": 0.2}
MODEL = bs.LocalLevel() + bs.GARCHIrregular()
Y = MODEL.fix(**PARAMS).simulate(150, random_seed=0)
Y.iloc[40] = np.nan


def test_against_the_filter_of_the_paper():
    """Harvey, Ruiz and Sentana put the error in the state. A vast variance stands for diffuse."""
    a, P, h, total, sds, Z = np.zeros(2), np.diag([1e9, 0.0]), 1.0, 0.0, [], np.ones(2)
    for t, y in enumerate(Y):
        a[1], P[1], P[:, 1] = 0, 0, 0
        P += np.diag([0.04, h])
        sds.append(np.sqrt(h))
        if not np.isnan(y):
            F, error = Z @ P @ Z, y - Z @ a
            total += stats.norm.logpdf(error, 0, np.sqrt(F)) if t else 0
            a, P = a + P @ Z * error / F, P - np.outer(P @ Z, P @ Z) / F
        h = 0.1 + 0.2 * (a[1] ** 2 + P[1, 1]) + 0.7 * h
    fit = MODEL.fix(**PARAMS).fit(Y)
    assert fit.loglike == pytest.approx(total, abs=1e-5)
    assert_allclose(fit.components()["irregular_sd"].mean, sds, rtol=1e-6)
    forecast = fit.forecast(30)
    assert forecast.sd.iloc[0] ** 2 == pytest.approx(P[0, 0] + 0.04 + h)
    assert np.mean(forecast.draws[0].std("draw").values / forecast.sd) == pytest.approx(1, abs=0.04)


def test_without_garch_it_is_the_linear_model(seatbelts):
    states = bs.LocalLinearTrend(20, 1) + bs.Seasonal(12, 5) + bs.Regression()
    y, X = seatbelts["drivers"], seatbelts[["kms", "law"]] * [1e4, 1e-5]
    linear = (states + bs.Irregular(100)).fit(y, X)
    fit = (states + bs.GARCHIrregular(1e4, 0, 0)).fit(y, X)
    assert fit.loglike == pytest.approx(linear.loglike)
    assert_allclose(fit.coefficients(), linear.coefficients())
    # The forward filter's own diffuse start shows in the residuals of a law.
    heavy = (states + bs.StudentT(100, 1e9)).fit(y, X)
    assert_allclose(heavy.residuals(), linear.residuals(), atol=1e-3)


def test_estimates_and_the_interface(tmp_path):
    fit = MODEL.fit(MODEL.fix(**PARAMS).simulate(3000, random_seed=1))
    table = fit.summary()
    assert fit.converged
    assert all(
        abs(table["mean"][key] - value) < 3 * table["sd"][key] for key, value in PARAMS.items()
    )
    conformance.assert_gradient(MODEL, Y, PARAMS)
    conformance.assert_answers(MODEL.fit(Y), Y, tmp_path)
    conformance.assert_appends(MODEL, Y, PARAMS)
    conformance.assert_no_look_ahead(MODEL.fix(**PARAMS), Y)


@pytest.mark.pymc
@plumbing_only
def test_sample_and_observe(tmp_path):
    conformance.assert_observes(MODEL, Y, PARAMS)
    posterior = MODEL.sample(Y[:50], **conformance.QUICK | {"draws": 20, "tune": 40})
    conformance.assert_answers(posterior, Y[:50], tmp_path)
