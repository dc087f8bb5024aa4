import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import bayes_ss as bs
from bayes_ss.bayes import gibbs
from bayes_ss.results.workings import problem_of
from tests.convergence import converged, plumbing_only
from tests.families.conformance import QUICK, assert_answers

N = 50
SELECTED = bs.Regression(prior="spike-and-slab")
MODEL = bs.LocalLevel() + SELECTED + bs.Irregular()


def ten_columns():
    """Two are nearly alike, one drifts as the level does, and some effects are marginal."""
    rng = np.random.default_rng(3)
    values = rng.normal(size=(N + 3, 10))
    values[:, 1] = values[:, 0] + 0.1 * values[:, 1]
    values[:, 2] = 0.3 * values[:, 2].cumsum()
    dates = pd.date_range("2010-01-01", periods=N + 3, freq="MS")
    signal = values[:, :5] @ [1.0, 0.0, 0.6, -0.4, 0.25] + 0.2 * rng.normal(size=N + 3).cumsum()
    y = pd.Series(20 + signal + rng.normal(size=N + 3), dates, name="y")[:N]
    y.iloc[7] = np.nan
    return y, pd.DataFrame(values * 10.0 ** np.arange(-4, 6), dates).add_prefix("x")


def enumerated(y, X, chances, sigmas, scales):
    """Over all subsets and a grid of the two parameters, by dense algebra on the differences.

    Gives the log posterior as (sigma, scale, subset), without the parameters' priors, the
    coefficients' means given those three, and the subsets.
    """
    seen = y.notna().to_numpy()
    sizes = X[:N][seen].std(ddof=0).to_numpy()
    steps = np.flatnonzero(seen)
    D = np.diff(np.eye(len(steps)), axis=0)
    data, columns = D @ y[seen], D @ X[:N][seen].to_numpy() / sizes
    subsets = np.array(list(itertools.product([0, 1], repeat=10)))
    log_prior = stats.bernoulli(chances).logpmf(subsets).sum(axis=1)
    values, means = [], []
    for sigma in sigmas:
        covariance = 0.2**2 * np.diag(np.diff(steps)) + sigma**2 * D @ D.T
        weighted = np.linalg.solve(covariance, columns).T
        masked = subsets[:, :, None] * (weighted @ columns) * subsets[:, None]
        strengths, directions = np.linalg.eigh(masked)
        scores = np.einsum("sj,sjk->sk", subsets * (weighted @ data), directions)
        variances = 1 / (strengths + scales[:, None, None] ** -2.0)
        gain = scores**2 * variances + np.log(variances / scales[:, None, None] ** 2)
        without = stats.multivariate_normal(cov=covariance).logpdf(data)
        values.append(without + gain.sum(axis=2) / 2 + log_prior)
        means.append(np.einsum("sjk,csk->csj", directions, scores * variances) / sizes)
    return np.array(values), np.array(means), subsets


@pytest.mark.parametrize("candidates", [pytest.param(30, marks=pytest.mark.slow), 3])
def test_it_matches_full_enumeration(candidates, monkeypatch):
    monkeypatch.setattr(gibbs, "_CANDIDATES", candidates)
    monkeypatch.setattr(gibbs, "_VISITS_PER_INCLUSION", candidates / 10)
    y, X = ten_columns()
    model = bs.LocalLevel(0.2) + bs.Regression(prior=bs.SpikeAndSlab(3)) + bs.Irregular()
    posterior = converged(model.sample, y, X, **QUICK | {"draws": 2000})

    guesses = problem_of(posterior).guesses
    sigmas, scales = np.linspace(0.55, 1.9, 20), np.geomspace(0.03, 30, 20)
    values, means, subsets = enumerated(y, X, 0.3, sigmas, scales)
    values += guesses["irregular_sigma"].prior.direct().log_density(sigmas)[:, None, None]
    values += stats.norm(np.log(y.std(ddof=0))).logpdf(np.log(scales))[:, None]
    weights = softmax(values)
    table = posterior.coefficients()
    assert_allclose(table["inclusion"], weights.sum(axis=(0, 1)) @ subsets, atol=0.045)
    assert table["inclusion"].between(0.2, 0.8).sum() >= 3
    assert_allclose((table["mean"] - np.tensordot(weights, means, 3)) / table["sd"], 0, atol=0.1)
    found = posterior.params
    assert found["irregular_sigma"] == pytest.approx(weights.sum(axis=(1, 2)) @ sigmas, rel=0.015)
    log_scale = np.log(posterior.idata.posterior["regression_scale"]).mean().item()
    assert log_scale == pytest.approx(weights.sum(axis=(0, 2)) @ np.log(scales), abs=0.07)


def test_with_every_column_forced_in_it_is_a_ridge():
    """For two series, with nothing else to sample, and beside a regression of the usual kind."""
    y, X = ten_columns()
    y, X = pd.DataFrame({"a": y, "b": y[::-1].to_numpy()}), X[["x0", "x3", "x4"]]
    rest = bs.LocalLevel([0.2, 0.3]) + bs.Regression("x0", name="flat") + bs.Irregular([1, 2])
    forced = bs.SpikeAndSlab(inclusion=1, scale=[0.3, 0.1])
    ours = (rest + bs.Regression(["x3", "x4"], forced)).sample(y, X, **QUICK | {"draws": 800})
    exact = (rest + bs.Regression(["x3", "x4"], bs.Ridge([0.3, 0.1]))).fit(y, X)
    table, expected = ours.coefficients(), exact.coefficients()
    assert table.index.equals(expected.index)
    assert (table["inclusion"] == 1).all()
    assert_allclose((table["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.1)
    assert_allclose(table["sd"], expected["sd"], rtol=0.07)
    forecast = exact.forecast(3)
    assert_allclose((ours.forecast(3).mean - forecast.mean) / forecast.sd, 0, atol=0.1)


@pytest.mark.slow
@plumbing_only
def test_its_posterior_answers_like_any_other(tmp_path):
    y, X = ten_columns()
    prior = bs.SpikeAndSlab(2, inclusion={"x8": 1, "x0": 0})
    model = bs.LocalLevel() + bs.Regression(prior=prior) + bs.Irregular()
    posterior = model.sample(y[:-2], X, **QUICK)
    table = posterior.coefficients()
    assert table["inclusion"][["x8", "x0"]].tolist() == [1, 0]
    assert table["inclusion"]["x1"] > 0.95  # it stands in for x0
    assert posterior.summary()["r_hat"][table.index].isna().equals(table["inclusion"] < 0.05)
    assert list(posterior.params) == ["level_sigma", "regression_scale", "irregular_sigma"]
    assert_allclose(posterior.components()["regression"].mean, X[: N - 2] @ table["mean"])
    draws = posterior.idata.posterior["regression_coefficients"]
    assert_allclose((draws != 0).mean(["chain", "draw"]), table["inclusion"])
    bars = posterior.plot_inclusion(4).axes[0]
    likeliest = table["inclusion"].nlargest(4)
    assert [label.get_text() for label in bars.get_yticklabels()] == list(likeliest.index)
    assert posterior.posterior_predictive(50).check()["share_above"].notna().all()
    assert_answers(posterior.append(y[-2:]), y, tmp_path)

    again = model.sample(1e3 * y[:-2], X / 7, **QUICK | {"cores": 2})
    assert_allclose(again.coefficients()["mean"], 7e3 * table["mean"], rtol=1e-5)


def test_prior_draws_follow_the_expected_size():
    y, X = ten_columns()
    model = bs.Regression(prior=bs.SpikeAndSlab(2, scale=3)) + bs.Irregular(1e-9)
    series = model.prior_predictive(y, X, draws=2000, random_seed=1).draws.to_numpy()[0]
    sizes = X[:N][y.notna()].std(ddof=0)
    effects = np.linalg.lstsq(X[:N] / sizes, series.T)[0]
    is_included = np.abs(effects) > 1e-6
    assert is_included.sum(axis=0).mean() == pytest.approx(2, abs=0.1)
    assert effects[is_included].std() == pytest.approx(3, rel=0.05)


@plumbing_only
def test_causal_impact_selects_controls():
    y, X = ten_columns()
    y.iloc[40:] += 5
    impact = bs.causal_impact(y, X, intervention=y.index[40], prior="spike-and-slab", **QUICK)
    assert impact.posterior.coefficients()["inclusion"][["x0", "x1"]].sum() > 0.95
    effect = impact.summary().loc["average effect"]
    assert 0 < effect["lower"] < 5 < effect["upper"]
    with pytest.raises(bs.ModelError, match="your own model"):
        bs.causal_impact(y, X, intervention=y.index[40], prior="spike-and-slab", model=MODEL)


def test_fit_many_names_the_sampler():
    y, X = ten_columns()
    options = {"draws": 20, "tune": 20, "chains": 2, "workers": 1, "progressbar": False}
    fits = bs.fit_many(MODEL, {"a": y}, "nuts", X={"a": X}, steps=0, random_seed=0, **options)
    assert not fits.errors
    assert "fitted by Gibbs sampling" in repr(fits)
    assert "divergences" not in fits.parameters


def test_chains_that_disagree_on_a_column_are_reported():
    from bayes_ss.results.inclusion import warn_if_inclusion_is_unsettled

    draws = np.ones((4, 100, 2))
    draws[0, :, 1] = 0
    with pytest.warns(bs.ConvergenceWarning, match="whether to include 'b'"):
        warn_if_inclusion_is_unsettled(draws, ["a", "b"])


def with_prior(**arguments):
    return bs.LocalLevel() + bs.Regression(prior=bs.SpikeAndSlab(**arguments)) + bs.Irregular()


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (MODEL.fit, "Use sample"),
        (lambda y, X: MODEL.observe("y", y, X), "horseshoe"),
        (lambda y, X: MODEL.latent("y", y.index, X), "horseshoe"),
        (lambda y, X: MODEL.simulate(y.index, X), "prior_predictive"),
        (lambda y, X: bs.sample_pooled(MODEL, {"a": y, "b": y}, X), "horseshoe"),
        (lambda y, X: bs.MarkovSwitching(MODEL, 2, ["level_sigma"]).sample(y, X), "horseshoe"),
        ((bs.LocalLevel() + SELECTED + bs.StudentT()).sample, "with StudentT"),
        ((bs.LocalLevel(bs.HeavyTailed()) + SELECTED + bs.Irregular()).sample, "HeavyTailed"),
        (with_prior(expected=11).sample, "only 10 columns"),
        (with_prior(inclusion={"x10": 1}).sample, "no regressor"),
        (lambda y, X: with_prior(inclusion=2), "from 0 to 1"),
        (lambda y, X: with_prior(expected=2, inclusion=0.5), "Drop expected"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(bs.ModelError, match=words):
        action(*ten_columns())
