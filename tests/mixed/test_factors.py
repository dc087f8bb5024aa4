"""The nowcasting factor model, beside statsmodels' DynamicFactorMQ on the New York Fed's data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.classical import informed
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.starts import trial_points
from bayes_ss.components.factor_em import Estimates, FactorPanel
from bayes_ss.results.family import problem_for
from tests.mixed.new_york_fed import BLOCKS, at_our_parameters, ours, theirs, vintage

JUNE = vintage()["2011":]
JULY = vintage("2016-07-29")["2011":]
SMALL = ["PAYEMS", "UNRATE", "INDPRO", "CPIAUCSL", "GDPC1"]


@pytest.fixture(scope="module")
def pair():
    rng = np.random.default_rng(0)
    sizes = JUNE.std().to_numpy()
    is_member = np.array([[name in own for own in BLOCKS.values()] for name in JUNE])
    params = {
        "factor_loadings": sizes[:, None] * rng.uniform(-0.3, 0.6, (29, 1)),
        "factor_ar": np.array([[[0.5]], [[0.2]]]),
        "factor_block_loadings": sizes[:, None] * rng.uniform(-0.3, 0.6, (29, 3)) * is_member,
        "factor_block_ar": rng.uniform(-0.4, 0.4, (3, 2)),
        "factor_noise_ar": rng.uniform(-0.6, 0.8, 29),
        "factor_noise_sigma": sizes * rng.uniform(0.4, 0.9, 29),
    }
    fit = ours(JUNE, 2, BLOCKS).fix(**params).fit(JUNE)
    return fit, at_our_parameters(JUNE, params, 2, BLOCKS)


def test_likelihood_factors_and_nowcast(pair):
    fit, peer = pair
    assert fit.loglike == pytest.approx(peer.llf - np.log(JUNE.std()) @ JUNE.count(), rel=1e-10)
    factor = fit.components()["factor_labour"].mean[JUNE.index]
    assert_allclose(factor, peer.factors.smoothed["labour"], atol=1e-8)
    expected = peer.get_prediction("2016-09", "2016-09")
    found = fit.nowcast("GDPC1", at="2016Q3")
    assert_allclose(found.mean, expected.predicted_mean["GDPC1"])
    assert_allclose(found.sd, expected.se_mean["GDPC1"])


def test_news(pair):
    fit, peer = pair
    later = peer.apply(JULY, k_endog_monthly=26)
    expected = peer.news(
        later, impact_date="2016-09", impacted_variable="GDPC1", revisions_details_start=0
    )
    news = fit.news(JULY, at="2016Q3")
    assert_allclose(news.before.mean, expected.prev_impacted_forecasts["GDPC1"])
    assert_allclose(news.after.mean, expected.post_impacted_forecasts["GDPC1"])
    table = news.to_frame()
    for kind, details in [
        ("release", expected.details_by_impact),
        ("revision", expected.revision_details_by_impact),
    ]:
        details = details.droplevel([0, 1]).swaplevel()
        assert len(details) > 10
        rest = table.loc[kind].drop(details.index)  # statsmodels hides the smallest
        assert (rest["impact"].abs() < 1e-10).all()
        own = table.loc[kind].loc[details.index, ["observed", "weight", "impact"]]
        observed = "observed" if kind == "release" else "revised"
        assert_allclose(own, details[[observed, "weight", "impact"]], atol=1e-9)


@pytest.mark.slow
def test_fit_climbs_higher_than_em():
    fit = ours(JUNE).fit(JUNE)
    model = theirs(JUNE)
    peer = model.fit(disp=False, em_initialization=False)
    assert fit.converged
    assert fit.loglike > peer.llf - np.log(JUNE.std()) @ JUNE.count()
    assert fit.summary()["sd"].notna().all()
    assert "'INDPRO' and 'TCU' move" in " ".join(repr(fit).split())


def near_sum():
    """Two broad factors, and a series that is nearly the sum of two unrelated ones."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(120, 2)) @ rng.normal(0, 0.7, (2, 12)) + rng.normal(size=(120, 12))
    y[:, [3, 7]] = rng.normal(size=(120, 2))
    y[:, 11] = y[:, 3] + y[:, 7] + rng.normal(0, 0.05, 120)
    return pd.DataFrame(y).add_prefix("y")


@pytest.mark.slow
def test_factors_that_follow_a_sum_are_found():
    y = near_sum()
    model = bs.DynamicFactor(2, noise="ar1", standardize=True)
    objective = Objective(problem_for(model, y, None, None))
    principal = objective.climb(trial_points(objective)[0], 1e-5)
    fit = model.fit(y)
    assert fit.loglike > principal.value + 50
    assert fit.params["factor_noise_sigma"][[3, 7, 11]].max() < 0.1
    with pytest.raises(bs.DataError, match="'y3', 'y7' and 'y11' is an exact"):
        model.fit(y.assign(y11=y["y3"] + y["y7"]))


@pytest.mark.slow
def test_a_search_that_is_misled_says_so(monkeypatch, tmp_path):
    """The starts are made to look best in the wrong order."""
    starts = informed.informed_starts

    def the_worst_first(objective):
        return sorted(starts(objective), key=lambda own: objective.climb(own.point, 0.1).value)

    monkeypatch.setattr(informed, "informed_starts", the_worst_first)
    with pytest.warns(bs.ConvergenceWarning, match="may be a higher one"):
        fit = bs.DynamicFactor(2, noise="ar1", standardize=True).fit(near_sum())
    assert fit.rivals()["loglike_gap"].iloc[0] > 50
    fit.save(tmp_path / "fit.nc")
    assert "may be a higher one" in " ".join(repr(bs.load(tmp_path / "fit.nc")).split())


@pytest.mark.slow
def test_em_has_the_likelihood_of_the_filter():
    y = near_sum().iloc[:30, :5]
    y.iloc[:7, 2] = y.iloc[-3:, 4] = np.nan
    panel = FactorPanel(y.to_numpy(), 1, np.array([[0, 1, 1, 0, 1]], bool).T, has_ar_noise=True)
    rng = np.random.default_rng(1)
    loadings = rng.uniform(0.2, 1, (5, 2)) * panel.loads
    phi = np.array([0.7, -0.3])
    rho, sigma = rng.uniform(0.2, 0.9, (2, 5))
    estimates = Estimates(loadings[None], np.diag(phi)[None], rho[None], sigma[None] ** 2)
    common, own = np.split(loadings * np.sqrt(1 - phi**2), 2, axis=1)
    model = bs.DynamicFactor(
        loadings=common, ar=[[[0.7]]], mean=False, blocks={"own": ["y1", "y2", "y4"]}, noise="ar1"
    ).fix(
        factor_block_loadings=own,
        factor_block_ar=[[-0.3]],
        factor_noise_ar=rho,
        factor_noise_sigma=sigma,
    )
    constant = y.count().sum() * np.log(2 * np.pi) / 2
    assert panel.expect(estimates)[1] - constant == pytest.approx(model.fit(y).loglike)


@pytest.mark.slow
def test_the_noise_may_be_another_component():
    factor = bs.DynamicFactor(standardize=True) + ours(JUNE).components[1]
    found = (factor + bs.ARIMA((1, 0, 0))).fit(JUNE)
    assert found.loglike == pytest.approx(ours(JUNE).fit(JUNE).loglike, abs=1e-4)


@pytest.mark.slow
def test_units_signs_and_later_vintages(tmp_path):
    y = JUNE[SMALL]
    blocks = {"labour": ["UNRATE", "PAYEMS"]}
    model = ours(y, blocks=blocks).fix(factor_noise_ar=0.1, factor_noise_sigma=y.std() / 2)
    fit = model.fit(y)
    assert fit.params["factor_block_loadings"][1, 0] > 0
    assert not fit.params["factor_block_loadings"][2:].any()
    moved = model.fix(factor_noise_sigma=500 * y.std()).fit(1000 * y + 7)
    assert_allclose(moved.nowcast().mean, 1000 * fit.nowcast().mean + 7, rtol=1e-4)

    later = model.fix(**fit.params).fit(JULY[SMALL])
    assert_allclose(later.nowcast(at="2016Q3").mean, fit.news(JULY[SMALL], at="2016Q3").after.mean)
    fit.save(tmp_path / "fit.nc")
    assert_allclose(bs.load(tmp_path / "fit.nc").nowcast().mean, fit.nowcast().mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": ["PAYEMS", "UNRATE"]}, "must be a dict"),
        ({"blocks": {"one": ["PAYEMS"]}}, "two or more"),
        ({"blocks": {"labour": ["PAYEMS", "UNRAT"]}}, "UNRATE"),
        ({"noise_ar": 0.5}, "noise is not"),
        ({"noise": "ar1", "noise_ar": 1}, "below 1"),
        ({"mean": True, "standardize": True}, "Drop one"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises((bs.ModelError, bs.DataError), match=message):
        bs.DynamicFactor(**options).fit(JUNE[SMALL])
