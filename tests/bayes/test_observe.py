"""The components inside a user's own PyMC model."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayes_ss as bs
from tests.bayes.quadrature import assert_matches_quadrature, nile_loglike
from tests.models import AIRLINE, LEVEL

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("error:Numba will use object mode")]
SAMPLING = {"draws": 1000, "tune": 500, "chains": 2, "random_seed": 1, "progressbar": False}


def log_density(model, point, **kwargs):
    return model.compile_logp(jacobian=False, mode="FAST_COMPILE", **kwargs)(point)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_nuts_on_the_nile_matches_quadrature(nile, sampler):
    with pm.Model():
        scale = pm.HalfNormal("scale", 100)
        model = bs.LocalLevel(sigma=scale / 3) + bs.Irregular(sigma=pm.HalfNormal.dist(200))
        model.observe("flow", nile)
        idata = pm.sample(**SAMPLING, nuts_sampler=sampler, cores=2)
        posterior = bs.Posterior.from_pymc(idata, "flow")
    assert_matches_quadrature(posterior, nile, 100 / 3, 200)
    assert "scale" in posterior.idata.posterior
    assert list(idata.observed_data["time"].to_index()) == list(nile.index)


@pytest.mark.filterwarnings("ignore:`find_MAP` will")
def test_find_map(nile):
    with pm.Model():
        (bs.LocalLevel(pm.HalfNormal.dist(30)) + bs.Irregular(pm.HalfNormal.dist(200))).observe(
            "flow", nile
        )
        point = pm.find_MAP(progressbar=False)
    best = optimize.minimize(
        lambda s: ((s / [30, 200]) ** 2).sum() / 2 - nile_loglike(nile, *s), [30, 100]
    )
    assert_allclose([point["level_sigma"], point["irregular_sigma"]], best.x, rtol=1e-3)


def test_predictive_sampling(air):
    y = air.mask(air.index.year == 1955)
    with pm.Model():
        (bs.LocalLinearTrend(slope_sigma=0) + bs.Seasonal(12, 0)).observe("y", y, transform="log")
        prior = pm.sample_prior_predictive(300, random_seed=1)
        idata = pm.sample(
            **SAMPLING | {"draws": 200}, nuts_sampler="nutpie", compute_convergence_checks=False
        )
        replicated = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    for draws, sigma in (
        (prior.prior_predictive["y"], prior.prior["level_sigma"]),
        (replicated.posterior_predictive["y"], idata.posterior["level_sigma"]),
    ):
        assert list(draws["time"].to_index()) == list(air.index)
        assert_allclose(draws.isel(time=0), air.iloc[0])  # the diffuse start comes from the data
        shocks = np.log(draws) - np.log(draws).shift(time=12)
        shocks = (shocks.diff("time") / sigma).dropna("time")
        assert float(shocks.var()) == pytest.approx(2, rel=0.04)


def test_it_is_a_distribution(seatbelts):
    y = seatbelts[["front", "rear"]]
    model = bs.LocalLevel([0.1, 0.2]) + bs.Irregular(0.1)
    with pm.Model():
        variable = model.observe("y", y, transform="log")
    values = np.stack([y, 2 * y, -y])
    expected = [model.fit(v, transform="log").loglike for v in values[:2]]
    assert_allclose(pm.logp(variable, values).eval(mode="FAST_COMPILE"), [*expected, -np.inf])
    resized = pm.distributions.shape_utils.change_dist_size(variable, (3,))
    draws = pm.draw(resized, random_seed=1, mode="FAST_COMPILE")
    assert draws.shape == (3, 192, 2)
    assert len(np.unique(draws[:, 5, 0])) == 3


class ExtrasPrior:
    def create_variable(self, name):
        return pm.Exponential(name, 0.02)


class PrelizPrior:
    def to_pymc(self, name):
        return pm.Exponential(name, 0.02)


@pytest.mark.parametrize("make", [lambda: pm.Exponential.dist(0.02), ExtrasPrior, PrelizPrior])
def test_priors_of_every_form(nile, make):
    prior = make()
    model = bs.LocalLevel(prior) + bs.Irregular(bs.Variance(prior))
    for _ in range(2):  # a prior can be used again
        with pm.Model() as built:
            model.observe("flow", nile)
    point = {"level_sigma_log__": np.log(30), "irregular_variance_log__": np.log(900)}
    expected = nile_loglike(nile, 30, 30) + stats.expon(scale=50).logpdf([30, 900]).sum()
    assert log_density(built, point) == pytest.approx(expected)
    assert model.fit(nile).params == LEVEL.fit(nile).params


def test_real_preliz_priors(seatbelts):
    pz = pytest.importorskip("preliz")
    with pm.Model() as built:
        model = (
            bs.LocalLevel(pz.HalfNormal(50))
            + bs.Regression(prior=pz.Normal(0, 100))
            + bs.Irregular()
        )
        model.observe("y", seatbelts[["front", "rear"]], seatbelts[["law"]])
    assert {k: v.shape for k, v in built.initial_point().items()} == {
        "level_sigma_log__": (2,),
        "irregular_sigma_softplus__": (2,),
    }


def test_a_normal_prior_on_coefficients_is_integrated_out(nile):
    X = np.column_stack([np.ones(100), nile.index.year > 1898])
    fit = (bs.Regression(prior=pm.Normal.dist([1000, 0], 150)) + bs.Irregular(120)).fit(nile, X)
    law = stats.multivariate_normal(X @ [1000, 0], 150**2 * X @ X.T + 120**2 * np.eye(100))
    assert fit.loglike == pytest.approx(law.logpdf(nile))


def test_other_priors_on_coefficients_are_parameters(nile):
    X = np.column_stack([np.ones(100), nile.index.year > 1898])
    model = bs.Regression(prior=pm.Laplace.dist(0, 500)) + bs.Irregular(120)
    with pm.Model() as built:
        model.observe("flow", nile, X)
    beta = np.array([1100.0, -250])
    expected = (
        stats.norm(X @ beta, 120).logpdf(nile).sum() + stats.laplace(0, 500).logpdf(beta).sum()
    )
    assert log_density(built, {"regression_coefficients": beta}) == pytest.approx(expected)
    flat = (bs.Regression() + bs.Irregular(120)).fit(nile, X)
    assert_allclose(model.fit(nile, X).coefficients(), flat.coefficients(), rtol=1e-5)


def test_an_impossible_expression_gives_minus_infinity(nile):
    with pm.Model() as built:
        (bs.LocalLevel(pm.Normal("signed")) + bs.Irregular(100)).observe("flow", nile)
    assert np.isfinite(log_density(built, {"signed": 1.0}))
    assert log_density(built, {"signed": -1.0}) == -np.inf


def test_two_series_in_one_model(nile, air):
    with pm.Model() as built:
        LEVEL.observe("flow", nile)
        AIRLINE.observe("air", air)
    point = built.initial_point()
    values = built.compile_fn(built.replace_rvs_by_values(built.free_RVs), mode="FAST_COMPILE")(
        point
    )
    sigma = {rv.name: float(value) for rv, value in zip(built.free_RVs, values, strict=True)}
    params = {name: sigma.get(f"air_{name}", sigma[name]) for name in AIRLINE.likelihood(air).names}
    assert log_density(built, point, vars=[built["air"]]) == pytest.approx(
        AIRLINE.likelihood(air).value(params)
    )
    assert built.named_vars_to_dims["air"] == ("air_time",)


def test_misuse(nile):
    with pytest.raises(bs.ModelError, match=r"with pm\.Model"):
        LEVEL.observe("flow", nile)
    with pm.Model():
        foreign = bs.LocalLevel(pm.HalfNormal("scale"))
        LEVEL.observe("flow", nile)
        with pytest.raises(bs.ModelError, match="already has a variable 'flow'"):
            LEVEL.observe("flow", nile)
        with pytest.raises(bs.ModelError, match="no series observed as 'flw'"):
            bs.Posterior.from_pymc(None, "flw")
    for method in (foreign.fit, foreign.sample):
        with pytest.raises(bs.ModelError, match="'level_sigma' is a PyMC variable"):
            method(nile)
    for model, message in (
        (foreign, "not in this PyMC model"),
        (bs.LocalLevel(2 * pm.HalfNormal.dist()), "not in this PyMC model"),
        (bs.LocalLevel(pm.Normal.dist()), "allows negative values"),
        (bs.LocalLinearTrend(damping=pm.Uniform.dist(1, 2)), "centre of its prior"),
        (bs.LocalLevel(pm.HalfNormal.dist(shape=3)), "needs one number"),
    ):
        with pm.Model() as built, pytest.raises(bs.ModelError, match=message):
            (bs.Irregular() + model).observe("flow", nile)
        assert not built.named_vars


def test_simulate_draws_from_priors():
    y = bs.Irregular(pm.Uniform.dist(10, 11)).simulate(5000, random_seed=0)
    assert 9.7 < y.std() < 11.3


def trace(**values):
    from bayes_ss.bayes.containers import container

    draws = {name: (("chain", "draw"), np.full((2, 500), value)) for name, value in values.items()}
    return container({"posterior": xr.Dataset(draws, {"chain": [0, 1], "draw": range(500)})})


def test_from_pymc_follows_observe_and_do(nile):
    with pm.Model() as built:
        LEVEL.observe("flow", nile)
    other = nile.to_numpy()[::-1] + 500
    changed = pm.do(pm.observe(built, {"flow": other}), {"level_sigma": 40.0})
    posterior = bs.Posterior.from_pymc(
        trace(irregular_sigma=120.0).sel(chain=1), "flow", model=changed
    )
    expected = LEVEL.fix(level_sigma=40, irregular_sigma=120).fit(other).forecast(1)
    assert posterior.forecast(1).mean.iloc[0] == pytest.approx(expected.mean.iloc[0], abs=25)


def test_two_posteriors_of_one_model_stay_apart(nile):
    model, X = bs.LocalLevel(40) + bs.Regression() + bs.Irregular(120), nile.index.year > 1898
    with pm.Model():
        model.observe("p", nile, X)
        model.observe("q", -nile, X)
        p = bs.Posterior.from_pymc(trace(unused=0.0), "p")
        q = bs.Posterior.from_pymc(p.idata, "q")
    assert abs(xr.corr(*(r.components()["level"].draws[..., 50] for r in (p, q)))) < 0.12
    assert (
        q.idata.posterior["regression_coefficients"].mean()
        < 0
        < q.idata.posterior["q_regression_coefficients"].mean()
    )


def test_labelled_variables_go_by_name_and_a_correlation_may_be_one_number(seatbelts):
    y = seatbelts[["front", "rear"]]
    with pm.Model(coords={"series": ["rear", "front"]}) as built:
        level = bs.LocalLevel(pm.HalfNormal("s", dims="series"), correlation=pm.Uniform.dist(-1, 1))
        (level + bs.Irregular(50)).observe("y", y)
    point = {"s_log__": np.log([10.0, 80.0]), "level_correlation_interval__": np.log(3.0)}
    expected = (bs.LocalLevel({"rear": 10, "front": 80}, correlation=0.5) + bs.Irregular(50)).fit(y)
    assert log_density(built, point, vars=[built["y"]]) == pytest.approx(expected.loglike)


def test_a_prior_that_holds_pm_data_is_not_frozen(nile):
    with pm.Model() as built:
        (bs.Regression(prior=pm.Normal.dist(0, pm.Data("sd", 1.0))) + bs.Irregular(100)).observe(
            "y", nile, np.ones(100)
        )
        before = log_density(built, built.initial_point())
        pm.set_data({"sd": 1000.0})
    assert log_density(built, built.initial_point()) == pytest.approx(before - np.log(1000))


def test_fit_refuses_collinear_columns_whose_prior_it_drops(nile):
    with pytest.raises(bs.DataError, match="collinear"):
        (LEVEL + bs.Regression(prior=pm.Laplace.dist(0, 50))).fit(nile, np.ones(100))
