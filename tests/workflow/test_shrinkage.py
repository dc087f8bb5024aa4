import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.fast_paths.test_tape import assert_same_posterior
from tests.models import LEVEL, QUICK


def sparse_data(n=100, k=20, seed=0):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-3, 4, k)
    X, beta = pd.DataFrame(rng.normal(size=(n + 2, k)) * units).add_prefix("x"), np.zeros(k)
    beta[[3, 11]] = 2, -1
    y = 50 + 0.1 * rng.normal(size=n).cumsum() + (X @ (beta / units))[:n] + rng.normal(size=n)
    return y, X, beta, units


@pytest.mark.pymc
@pytest.mark.parametrize(("n", "k"), [(100, 20), (40, 50)])
def test_the_horseshoe_finds_two_effects_among_many(n, k):
    y, X, beta, units = sparse_data(n, k)
    posterior = (LEVEL + bs.Regression(prior="horseshoe")).sample(y, X, **QUICK)
    table = posterior.coefficients().mul(units, axis=0)
    assert list(table.index[table["lower"] * table["upper"] > 0]) == ["x3", "x11"]
    assert_allclose(table["mean"], beta, atol=4 / n**0.5)
    assert_allclose(
        posterior.forecast(2).components()["regression"].mean,
        X[n:] @ posterior.coefficients()["mean"],
    )


def test_the_normal_prior_is_ridge_regression_with_an_estimated_penalty():
    y, X, _, _ = sparse_data()
    y, X, model = y - 50, X[:100], bs.Regression(prior="normal") + bs.Irregular()
    fit, Z = model.fit(y, X), (X / X.std(ddof=0)).to_numpy()
    scale, sigma = fit.params["regression_scale"], fit.params["irregular_sigma"]
    assert fit.loglike == pytest.approx(
        stats.multivariate_normal(cov=scale**2 * Z @ Z.T + sigma**2 * np.eye(100)).logpdf(y)
    )
    assert_allclose(
        fit.coefficients()["mean"] * X.std(ddof=0),
        np.linalg.solve(Z.T @ Z + (sigma / scale) ** 2 * np.eye(20), Z.T @ y),
    )
    assert model.fix(**fit.params).fit(y, X).loglike == pytest.approx(fit.loglike)


def test_the_horseshoes_variances_and_its_refusal_to_fit():
    y, X, _, _ = sparse_data(30, 12)
    model, local = bs.Regression(prior="horseshoe") + bs.Irregular(2), np.geomspace(0.1, 100, 12)
    Z, variances = (
        (X[:30] / X[:30].std(ddof=0)).to_numpy(),
        0.3**2 * 4 * local**2 / (4 + 0.3**2 * local**2),
    )
    value = model.likelihood(y, X).value(
        {"regression_scale": 0.3, "regression_local": local, "regression_slab": 4}
    )
    assert value == pytest.approx(
        stats.multivariate_normal(cov=Z * variances @ Z.T + 4 * np.eye(30)).logpdf(y)
    )
    with pytest.raises(bs.ModelError, match="Use sample"):
        model.fit(y, X)


@pytest.mark.pymc
@pytest.mark.parametrize("prior", ["horseshoe", "normal", bs.Hierarchical()], ids=str)
def test_they_are_the_same_under_observe(seatbelts, prior):
    assert_same_posterior(
        LEVEL + bs.Regression(prior=prior),
        np.log(seatbelts[["front", "rear"]][:30]),
        seatbelts[["PetrolPrice", "kms"]] * [100, 1e-3],
    )
