"""An offset of plain numbers: the same as taking it from the data, matched by date."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.convergence import plumbing_only
from tests.models import LEVEL, QUICK

DATES = pd.date_range("2015", periods=60, freq="MS")
N = 48
RNG = np.random.default_rng(0)
EFFECT = pd.Series(RNG.normal(0, 5, len(DATES)), DATES)
REST = pd.Series(np.cumsum(RNG.normal(size=len(DATES))) + RNG.normal(size=len(DATES)), DATES)
Y = (EFFECT + REST).rename("y")
FIXED = bs.LocalLevel(1) + bs.Irregular(1)


def test_fit_forecast_append_and_save(tmp_path):
    shuffled = EFFECT.sample(frac=1, random_state=0)
    model = LEVEL + bs.Offset(shuffled, name="known")
    fit = model.fit(Y[:N].drop(DATES[10]))
    plain = LEVEL.fit(REST[:N].drop(DATES[10]))
    assert fit.loglike == pytest.approx(plain.loglike)
    assert fit.params == pytest.approx(plain.params, rel=1e-4)
    assert list(fit.summary().index) == list(plain.summary().index)
    assert_allclose(fit.components()["known"].mean, EFFECT[:N])
    assert_allclose(fit.forecast(12).mean, plain.forecast(12).mean + EFFECT[N:], rtol=1e-4)

    fit.append(Y[N:54]).save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert loaded.model == model
    expected = plain.append(REST[N:54]).forecast(6).mean + EFFECT[54:]
    assert_allclose(loaded.forecast(6).mean, expected, rtol=1e-4)
    for too_far in (lambda: loaded.forecast(7), lambda: fit.append(np.zeros(13))):
        with pytest.raises(bs.DataError, match="'known' has no value for 2020-01-01"):
            too_far()


@pytest.mark.pymc
@plumbing_only
def test_sample_has_the_priors_and_the_draws_of_the_rest():
    posterior = (LEVEL + bs.Offset(EFFECT)).sample(Y[:N], **QUICK)
    plain = LEVEL.sample(REST[:N], **QUICK)
    assert posterior.priors == plain.priors
    lift = posterior.forecast(12).mean - plain.forecast(12).mean
    assert_allclose(lift, EFFECT[N:], atol=1)


def test_under_a_law_it_is_the_log_of_an_exposure():
    counts = pd.Series(np.random.default_rng(1).poisson(np.exp(2 + EFFECT / 10)), DATES)
    exposure = np.exp(EFFECT / 10).to_frame("size")
    fit = (bs.LocalLevel(0.1) + bs.Offset(EFFECT / 10) + bs.Poisson()).fit(counts[:N])
    exposed = (bs.LocalLevel(0.1) + bs.Poisson(exposure="size")).fit(counts[:N], exposure)
    assert fit.loglike == pytest.approx(exposed.loglike)
    assert_allclose(fit.forecast(6).mean, exposed.forecast(6).mean, rtol=1e-6)


def test_columns_go_by_name_and_a_vector_or_a_number_serves_each_series():
    effects = pd.DataFrame({"b": -EFFECT, "spare": 0.0, "a": EFFECT})
    rest = pd.DataFrame({"a": REST, "b": REST[::-1].to_numpy()})
    expected = FIXED.fit(rest).loglike
    assert (FIXED + bs.Offset(effects)).fit(rest + effects[["a", "b"]]).loglike == pytest.approx(
        expected
    )
    assert (FIXED + bs.Offset(EFFECT)).fit(rest.add(EFFECT, axis=0)).loglike == pytest.approx(
        expected
    )
    noise = bs.Irregular(1)
    assert (noise + bs.Offset(3)).fit(rest + 3).loglike == pytest.approx(noise.fit(rest).loglike)


def test_undated_numbers_follow_the_rows_of_y():
    kept = DATES.delete(10)
    y = Y[kept][:N]
    expected = FIXED.fit(REST[kept][:N])
    exact = FIXED + bs.Offset(EFFECT[kept][:N].to_numpy())
    assert exact.fit(y).loglike == pytest.approx(expected.loglike)
    with pytest.warns(bs.ModelWarning, match="those of y, and then later steps"):
        longer = (FIXED + bs.Offset(EFFECT[kept].to_numpy())).fit(y)
    assert_allclose(longer.forecast(3).mean, expected.forecast(3).mean + EFFECT[kept][N : N + 3])
    with pytest.raises(bs.DataError, match="Give the Offset an index"):
        bs.backtest(exact, y, steps=1)


def test_simulate():
    y = (bs.Offset(EFFECT) + bs.Irregular(1e-9)).simulate(DATES, random_seed=0)
    assert_allclose(y, EFFECT, atol=1e-7)
    with pytest.raises(bs.DataError, match="no value for"):
        (bs.Offset(EFFECT[:N]) + bs.Irregular(1)).simulate(DATES)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.Offset(None), "takes numbers"),
        (lambda: bs.Offset("price"), "must be None, numbers"),
        (lambda: bs.Offset([1.0, np.inf]), "infinite"),
        (lambda: bs.Offset(EFFECT[5:]), "no value for 2015-01-01"),
        (lambda: bs.Offset(EFFECT.mask(DATES[3] == DATES)), "no value for 2015-04-01"),
        (lambda: bs.Offset(np.zeros(5), DATES), "5 steps, but its index has 60"),
        (lambda: bs.Offset(np.zeros((60, 3))), "3 columns"),
        (lambda: bs.Offset(pd.DataFrame({"a": EFFECT, "b": 0.0})), "no column for the series 'y'"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((bs.ModelError, bs.DataError), match=message):
        (FIXED + make()).fit(Y)
