"""Sampling with the regimes summed out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.convergence import converged, plumbing_only
from tests.families import conformance
from tests.regimes.test_estimation import GNP, LEVEL, STICKY, X

pytestmark = pytest.mark.pymc
LONG = conformance.QUICK | {"draws": 1000, "tune": 500, "cores": 1}
SHORT = conformance.QUICK | {"draws": 40, "tune": 100}


@plumbing_only
@pytest.mark.parametrize(
    ("model", "X", "leading"),
    [(bs.MarkovAutoregression(2, 2), None, "regime_mean"), (LEVEL, X, "irregular_sigma")],
    ids=["hamilton", "kim"],
)
def test_a_posterior_answers_every_question(model, X, leading, tmp_path):
    y = GNP.iloc[:40]
    posterior = model.sample(y, X, **SHORT)
    conformance.assert_answers(posterior, y, tmp_path)
    assert (posterior.idata.posterior[leading].diff("regime") > 0).all()
    assert posterior.posterior_predictive(20).check()["share_above"].between(0, 1).all()
    chances, paths = posterior.regime_probabilities(), posterior.regime_paths()
    assert paths.shape == (2, 40, 40)
    assert_allclose(paths.mean(["chain", "draw"]), chances[1], atol=0.2)
    for kind in ("filtered", "predicted"):
        assert_allclose(posterior.regime_probabilities(kind).sum(axis=1), 1)
    assert posterior.most_likely_regimes().isin([0, 1]).all()
    matrices = posterior._draws.values["regime_transition"]
    leaving = matrices[:, [0, 1], [1, 0]]
    assert_allclose(posterior.expected_durations()["mean"], (1 / leaving).mean(axis=0))
    shares = leaving[:, ::-1] / leaving.sum(axis=1, keepdims=True)
    assert_allclose(posterior.ergodic_probabilities()["mean"], shares.mean(axis=0))
    assert_allclose(posterior.forecast_regimes(300).iloc[-1], shares.mean(axis=0), atol=1e-3)
    assert posterior.plot_regimes().axes


@pytest.mark.parametrize("prior", ["default", "exchangeable"])
def test_ordered_means_have_the_posterior_that_quadrature_gives(prior):
    import pymc as pm

    y = GNP.iloc[:30]
    centre, width = (y.mean(), 2 * y.std(ddof=0)) if prior == "default" else (0, 1)
    given = None if prior == "default" else pm.Normal.dist(0, 1)
    model = bs.HiddenMarkov(2, given, 0.8, [[0.8, 0.2], [0.2, 0.8]], switching="mean")
    table = model.sample(y, **conformance.QUICK | {"draws": 1000, "tune": 400}).summary()
    grid, likelihood = np.linspace(-3, 4, 50), model.likelihood(y)
    points = np.array([(low, high) for low in grid for high in grid if low < high])
    weights = np.exp([likelihood.value({"regime_mean": point}) for point in points])
    weights *= stats.norm.pdf(points, centre, width).prod(axis=1)
    sd = np.sqrt(np.cov(points.T, aweights=weights).diagonal())
    assert_allclose(table["mean"][:2] / sd, np.average(points, 0, weights) / sd, atol=0.12)
    assert_allclose(table["sd"][:2], sd, rtol=0.12)


def test_a_prior_that_tells_the_regimes_apart_names_them():
    import pymc as pm

    model = bs.HiddenMarkov(mean=pm.Normal.dist([1.2, -0.4], 0.2), switching="mean")
    assert_allclose(
        converged(model.sample, GNP, **LONG).params["regime_mean"], [1.2, -0.4], atol=0.2
    )


@pytest.mark.parametrize("prior", ["default", "exchangeable"])
def test_labels_do_not_switch_when_only_the_volatility_differs(prior):
    import pymc as pm

    y = bs.HiddenMarkov(2, 0, [1, 5], STICKY).simulate(300, random_seed=1)
    model = bs.HiddenMarkov(mean=None if prior == "default" else pm.Normal.dist(0, 3))
    values = converged(model.sample, y, **LONG)._draws.values
    means, sigmas = (np.diff(values[name]) for name in ("regime_mean", "regime_sigma"))
    assert len(np.unique(np.sign(sigmas))) == 1
    assert means.mean() > 0
    assert (means < 0).mean() > 0.03  # the part that an order on the means would cut off


def test_a_weak_order_that_cannot_be_mended_is_reported():
    import pymc as pm

    y = bs.HiddenMarkov(2, 0, [1, 5], STICKY).simulate(300, random_seed=1)
    model = bs.HiddenMarkov(sigma=pm.HalfNormal.dist([2, 10]))
    with pytest.warns(bs.ConvergenceWarning) as caught:
        model.sample(y - y[y.abs() < 2].mean(), **SHORT)
    assert any("more clearly in regime_sigma" in str(item.message) for item in caught)


def test_observe():
    params = {
        "regime_mean": np.array([-0.3, 1.1]),
        "regime_ar": np.array([0.2]),
        "regime_sigma": 0.8,
    }
    chain = {"regime_transition": STICKY}
    conformance.assert_observes(bs.MarkovAutoregression(), GNP, params | chain)
    params = {"level_sigma": 0.3, "irregular_sigma": np.array([0.5, 1.5])}
    conformance.assert_observes(LEVEL, GNP, params | chain, X)
