import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma2ma, arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import levinson_durbin

import bayes_ss as bs
from bayes_ss.classical.objective import Objective
from bayes_ss.results.family import problem_for
from bayes_ss.system.stationary import Autoregressive, MovingAverage, VectorAutoregressive
from tests.models import QUICK
from tests.test_kfas import CASES

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.mark.parametrize(
    ("order", "seasonal", "coefficients"),
    [
        ((0, 1, 1), (0, 1, 1, 12), {"ma": [-0.4], "seasonal_ma": [-0.55]}),
        ((2, 1, 1), (1, 1, 0, 12), {"ar": [0.3, -0.2], "ma": [0.5], "seasonal_ar": [-0.4]}),
        (
            (3, 2, 2),
            (2, 0, 1, 4),
            {
                "ar": [0.3, -0.2, 0.1],
                "ma": [-1.1, 0.3],
                "seasonal_ar": [0.2, 0.1],
                "seasonal_ma": [0.3],
            },
        ),
        ((0, 1, 0), (0, 0, 0, 0), {}),
    ],
)
def test_likelihood_and_forecasts_match_statsmodels(air, order, seasonal, coefficients):
    y = np.log(air).mask(np.isin(np.arange(144), [30, 31, 100]))
    fit = bs.ARIMA(order, seasonal, sigma=0.04, **coefficients).fit(y)
    peer = SARIMAX(y, order=order, seasonal_order=seasonal, use_exact_diffuse=True)
    peer.ssm.tolerance = 0  # it would otherwise stop updating its covariances early
    peer = peer.filter(np.concatenate([*coefficients.values(), [0.04**2]]))
    diffuse = order[1] + seasonal[1] * seasonal[3]
    assert fit.loglike == pytest.approx(peer.llf + diffuse / 2 * np.log(2 * np.pi), rel=1e-8)
    assert_allclose(fit.forecast(15).mean, peer.forecast(15), rtol=1e-8)
    assert_allclose(fit.forecast(15).sd, peer.get_forecast(15).se_mean, rtol=1e-6)


def test_the_airline_model_has_its_maximum(air):
    fit = bs.ARIMA((0, 1, 1), (0, 1, 1, 12)).fit(np.log(air))
    peer = SARIMAX(
        np.log(air), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), simple_differencing=True
    )
    peer = peer.fit(disp=False, method="nm", maxiter=2000, xtol=1e-9, cov_type="approx")
    assert fit.loglike == pytest.approx(peer.llf, abs=1e-5)
    assert_allclose(fit.summary()["mean"][:2], peer.params[:2], rtol=1e-4)
    assert_allclose(fit.summary()["sd"][:2], peer.bse[:2], rtol=1e-2)


def test_lake_huron_matches_kfas():
    case = CASES["h_lakehuron_arma11"]
    model, rows = bs.LocalLevel(0) + bs.ARIMA((1, 0, 1)), np.array(case["smoothed"]["t"]) - 1
    fit = model.fix(arima_ar=0.75, arima_ma=0.3, arima_sigma=bs.Variance(0.5)).fit(case["y"])
    assert fit.loglike == pytest.approx(case["loglik"], rel=1e-9)
    for estimate, expected, steps in (
        (fit.components()["level"], case["smoothed"]["constant"], rows),
        (fit.components()["arima"], case["smoothed"]["arma"], rows),
        (fit.forecast(12), case["forecast"], slice(None)),
    ):
        assert_allclose(estimate.mean.iloc[steps], expected["mean"], rtol=1e-7)
        assert_allclose(estimate.sd.iloc[steps] ** 2, expected["variance"], rtol=1e-7)
    best, expected = bs.ARIMA((1, 0, 1), mean=True).fit(case["y"]), case["mle"]
    assert best.loglike == pytest.approx(expected["loglik"], abs=1e-6)
    assert_allclose(
        best.summary()["mean"][:3] ** np.array([1, 1, 2]),
        list(expected["params"].values()),
        rtol=1e-4,
    )
    assert_allclose(
        best.coefficients().iloc[0, :2],
        list(expected["coefficients"]["constant"].values()),
        rtol=1e-4,
    )


@pytest.mark.parametrize("seed", range(5))
def test_polynomials_are_stationary_by_construction(seed):
    rng = np.random.default_rng(seed)
    partial = rng.uniform(-0.95, 0.95, 4)
    ar = Autoregressive().from_base(np, partial, (4,))
    assert_allclose(
        levinson_durbin(arma_acovf(np.r_[1, -ar], [1], 5), 4, isacov=True)[2][1:],
        partial,
        atol=1e-8,
    )
    assert np.abs(np.roots(np.r_[1, MovingAverage().from_base(np, partial, (4,))])).max() < 1

    from statsmodels.tsa.statespace.tools import constrain_stationary_multivariate_python

    free = 2 * rng.normal(size=(3, 2, 2))
    expected = constrain_stationary_multivariate_python(list(free), np.eye(2))[0]
    assert_allclose(
        VectorAutoregressive().from_base(np, free.ravel(), free.shape), expected, atol=1e-9
    )


def test_overdifferencing_ends_on_the_boundary():
    fit = bs.ARIMA((0, 1, 1)).fit(np.random.default_rng(1).normal(size=200))
    assert fit.on_boundary == ["arima_ma[1]"]
    assert fit.params["arima_ma"] == pytest.approx(-1)


def test_impulse_responses_are_the_psi_weights(nile):
    fit = bs.ARIMA((1, 1, 1), ar=0.5, ma=0.3, sigma=2).fit(nile)
    expected = arma2ma([1, -1.5, 0.5], [1, 0.3], 9)
    assert_allclose(fit.impulse_responses(8)["arima"].mean, 2 * expected)
    assert_allclose(fit.impulse_responses(8, orthogonalized=False)["arima"].mean, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ar": 1.0}, "not stationary"),
        ({"ar": [0.1, 0.2]}, "order asks for 1"),
        ({"ma": 0.5}, "order asks for 0"),
        ({"order": (1, 0)}, r"\(p, d, q\)"),
        ({"seasonal_order": (1, 0, 0, 1)}, "period"),
        ({"order": (0, 1, 0), "mean": True}, "drift"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bs.ModelError, match=message):
        bs.ARIMA(**arguments)


@pytest.mark.pymc
def test_posterior_of_an_ar_matches_quadrature_and_priors_stay_inside():
    import pymc as pm

    y = pd.Series(bs.ARIMA(ar=0.8, sigma=1).simulate(40, random_seed=0))
    posterior = bs.ARIMA(sigma=1).sample(y, **QUICK)
    grid = np.linspace(-0.999, 0.999, 2000)
    squares = (1 - grid**2) * y[0] ** 2 + (
        (y.to_numpy()[1:] - grid[:, None] * y.to_numpy()[:-1]) ** 2
    ).sum(1)
    weights, row = np.sqrt(1 - grid**2) * np.exp(-squares / 2), posterior.summary().iloc[0]
    assert (
        abs(row["mean"] - weights @ grid / weights.sum()) < 4 * row["sd"] / row["ess_bulk"] ** 0.5
    )

    with pm.Model() as model:
        bs.ARIMA((3, 0, 2), ma=pm.Normal.dist(0, 1), sigma=1).observe("y", y)
    for ar in pm.draw(model["arima_ar"], 200, random_seed=0, mode="FAST_COMPILE"):
        assert np.abs(np.roots(np.r_[1, -ar])).max() < 1
    density = model.compile_logp(mode="FAST_COMPILE")
    assert np.isfinite(density(model.initial_point() | {"arima_ma": np.array([1.2, 0.5])}))
    assert density(model.initial_point() | {"arima_ma": np.array([1.2, 0.1])}) == -np.inf


@pytest.mark.parametrize("seed", range(8))
def test_random_starts_find_no_better_peak(seed):
    y = bs.ARIMA((2, 0, 1), ar=[0.5, -0.3], ma=[-0.6], sigma=1).simulate(100, random_seed=seed)
    objective, rng = (
        Objective(problem_for(bs.ARIMA((2, 0, 2)), y, None, None)),
        np.random.default_rng(0),
    )
    best = max(objective.climb(rng.uniform(-1.5, 1.5, 5), 1e-8).value for _ in range(30))
    assert bs.ARIMA((2, 0, 2)).fit(y).loglike > best - 1e-3


def test_a_mean_that_is_a_parameter_gives_the_estimates_of_statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    nile = bs.datasets.load("nile")[:30]
    theirs = ARIMA(nile.to_numpy(float), order=(1, 0, 0)).fit(method="innovations_mle")
    fit = bs.ARIMA((1, 0, 0), mean=None).fit(nile)
    assert fit.loglike == pytest.approx(theirs.llf, abs=1e-5)
    assert fit.params["arima_ar"] == pytest.approx(theirs.arparams, abs=1e-3)
    assert bs.ARIMA((1, 0, 0), mean=True).fit(nile).params["arima_ar"] > theirs.arparams + 0.02
