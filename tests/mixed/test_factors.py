"""The nowcasting factor model, beside statsmodels' DynamicFactorMQ on the New York Fed's data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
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
