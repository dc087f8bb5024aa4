"""The sum of the components as an explicit PyMC variable."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode
from scipy import stats

import bayes_ss as bs
from bayes_ss.bayes.containers import container
from tests.components import catalogue
from tests.models import LEVEL

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("error:Numba will use object mode")]
PYTHON = Mode("py", None)
DATES = catalogue.DATES[:24]


def affine_map(model, name="x"):
    """The mean of the path, and its loadings on the noise and on the flat unknowns."""
    sizes = {variable: variable.type.shape[0] for variable in model.free_RVs}
    function = pytensor.function(list(sizes), model[name], mode=PYTHON)
    zeros = [np.zeros(size) for size in sizes.values()]
    mean = function(*zeros).ravel()
    loadings = dict.fromkeys([f"{name}_noise", f"{name}_diffuse"], np.zeros((len(mean), 0)))
    for i, (variable, size) in enumerate(sizes.items()):
        paths = [function(*zeros[:i], unit, *zeros[i + 1 :]).ravel() for unit in np.eye(size)]
        loadings[variable.name] = (np.array(paths) - mean).T
    return mean, *loadings.values()


def integrated(y, mean, root, flat, sigma):
    """The log density of ``y = path + sigma * error``, with noise and unknowns integrated out."""
    seen = ~np.isnan(y)
    rest = (y - mean)[seen]
    flat = flat[seen]
    covariance = root[seen] @ root[seen].T + sigma**2 * np.eye(len(rest))
    information = flat.T @ np.linalg.solve(covariance, flat)
    best = np.linalg.solve(information, flat.T @ np.linalg.solve(covariance, rest))
    volume = -0.5 * np.linalg.slogdet(information / (2 * np.pi))[1]
    return stats.multivariate_normal(flat @ best, covariance).logpdf(rest) + volume


@pytest.mark.parametrize("name", [*catalogue.SINGLE, *catalogue.SEVERAL])
def test_with_a_normal_likelihood_it_is_the_observed_model(name):
    case = catalogue.Combination((name,))
    component = case.entries[0].component.fix(**case.entries[0].params)
    y = pd.DataFrame(case.y)
    own = [key for key in y if key in (component.components[0].series or y)]
    with pm.Model() as explicit:
        component.latent("x", y.index, case.X, series=own)
    with pm.Model() as marginal:
        (component + bs.Irregular(0.4)).observe("y", y[own], case.X)
    mean, root, flat = affine_map(explicit)
    found = integrated(y[own].to_numpy().ravel(), mean, root, flat, 0.4)
    assert found == pytest.approx(marginal.logp().eval(mode=PYTHON), rel=1e-8)


def test_proper_starts_priors_on_coefficients_and_an_irregular_are_part_of_the_path():
    case = catalogue.Combination(("level", "regression"))
    effect = bs.Regression(prior=pm.Normal.dist(1, 3))
    model = bs.LocalLinearTrend(0.5, 0, initial=([5, 0.1], [2, 0.3])) + effect + bs.Irregular(0.4)
    with pm.Model() as explicit:
        model.latent("x", case.y.index, case.X)
    found = integrated(case.y.to_numpy(), *affine_map(explicit), 0)
    assert found == pytest.approx(model.likelihood(case.y, case.X).value())


@pytest.mark.parametrize(
    ("model", "count"),
    [
        (bs.LocalLinearTrend(0, 1), 23),
        (bs.Seasonal(4, 1, duration=3), 7),
        (bs.ARIMA((0, 1, 2), sigma=1, ma=[0.5, 0.2]), 3 + 23),
        (bs.LocalLevel(1, initial=(0, 0)) + bs.Irregular(1), 23 + 24),
    ],
)
def test_there_is_no_noise_for_shocks_that_cannot_occur(model, count):
    with pm.Model() as explicit:
        model.latent("x", DATES)
    assert explicit["x_noise"].type.shape == (count,)


def test_the_compiled_gradient_is_that_of_differences():
    model = (
        bs.LocalLinearTrend(damping=None)
        + bs.ARIMA((1, 0, 1))
        + bs.Regression("a", "normal")
        + bs.Irregular(bs.HeavyTailed())
    )
    with pm.Model() as own:
        pm.Poisson("y", pt.exp(model.latent("x", DATES, catalogue.X[["a"]])), observed=range(24))
    function = own.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    size = sum(value.size for value in own.initial_point().values())
    point = np.random.default_rng(0).uniform(-0.5, 0.5, size)
    expected = [
        (function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(size)
    ]
    assert_allclose(function(point)[1], expected, rtol=1e-5, atol=1e-5)


def test_the_path_follows_the_dates_as_given():
    model = bs.LocalLevel(1, initial=(0, 1)) + bs.Regression(prior=2)
    steps = np.array([5, 0, 1, 2, 3, 8, 9])
    X = catalogue.X[["a"]]
    for dates, regressors in ((DATES[steps], X), (len(steps), X.iloc[steps])):
        with pm.Model() as own:
            model.latent("x", dates, regressors)
        mean, root, _ = affine_map(own)
        assert list(own.coords["time"]) == list(DATES[steps])
        assert_allclose(mean, 2 * X["a"].iloc[steps])
        assert_allclose(root @ root.T, 1 + np.minimum.outer(steps, steps))


def test_components_and_coefficients_are_kept_by_name():
    X = catalogue.X[["a", "b"]]
    model = (
        bs.LocalLinearTrend(0, 0)
        + bs.Regression("a")
        + bs.Regression("b", pm.Normal.dist(1, 3), name="rain")
    )
    with pm.Model() as own:
        model.latent("x", DATES, X, components=True)
    assert own.coords["x_unknown"] == ("level", "slope", "a")
    names = ["x", "x_level", "x_slope", "x_rain", "regression_coefficients", "rain_coefficients"]
    function = pytensor.function(own.free_RVs, [own[name] for name in names], mode=PYTHON)
    found = dict(zip(names, function([10, 0.5, -2], [2]), strict=True))
    assert_allclose(found["x_level"], 10 + 0.5 * np.arange(24))
    assert_allclose(found["x_slope"], 0.5)
    assert_allclose([found["regression_coefficients"], found["rain_coefficients"]], [[-2], [7]])
    assert_allclose(found["x_rain"], 7 * X["b"][:24])
    assert_allclose(found["x"], found["x_level"] + X[:24] @ [-2, 7])


def prior_scale(variable):
    return variable.owner.inputs[-1].eval(mode=PYTHON)


def test_default_sigmas_are_scaled_to_the_end_of_the_path():
    model = bs.LocalLinearTrend() + bs.Irregular()
    with pm.Model() as own:
        model.latent("x", 101, scale=30)
    assert prior_scale(own["level_sigma"]) == pytest.approx(30 / 10)
    assert prior_scale(own["slope_sigma"]) == pytest.approx(30 / np.linalg.norm(np.arange(100)))
    assert prior_scale(own["irregular_sigma"]) == pytest.approx(30)
    with pm.Model() as own:
        LEVEL.latent("x", 101, series=["a", "b"], scale={"b": 50, "a": 1})
    assert_allclose(prior_scale(own["level_sigma"]), [0.1, 5])
    assert own.named_vars_to_dims["x"] == ("time", "series")


@pytest.mark.parametrize("name", [*catalogue.SINGLE, *catalogue.SEVERAL])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_component_has_default_priors_without_data(name):
    case = catalogue.Combination((name,))
    with pm.Model() as own:
        case.model.latent("x", case.y.index, case.X, series=list(pd.DataFrame(case.y)))
    assert np.isfinite(own["x"].eval(mode=PYTHON)).all()


def test_prior_predictive_paths_have_the_models_law_and_start_at_zero_if_diffuse():
    with pm.Model() as own:
        bs.LocalLevel(2, initial=(10, 1)).latent("proper", 5)
        bs.LocalLevel(2).latent("diffuse", 5)
    own = cloudpickle.loads(cloudpickle.dumps(own))
    options = {"random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    prior = pm.sample_prior_predictive(2000, model=own, **options).prior.isel(chain=0)
    assert_allclose(prior["proper"].mean("draw"), 10, atol=0.4)
    assert_allclose(prior["proper"].var("draw"), 1 + 4 * np.arange(5), rtol=0.15)
    assert_allclose(prior["diffuse"].var("draw"), 4 * np.arange(5), rtol=0.15)


def test_posterior_predictive_sampling_keeps_the_path_that_was_drawn():
    with pm.Model():
        path = bs.LocalLevel(pm.HalfNormal.dist(1)).latent("x", 3)
        effect = pm.Normal("effect", path)
        pm.Normal("y", path + effect + pm.Data("lift", 0.0), 1e-9, observed=np.zeros(3))
        pm.set_data({"lift": 20})
        values = {
            "level_sigma": 2.0,
            "x_diffuse": [5.0],
            "x_noise": [1.0, -3],
            "effect": [1.0, 1, 1],
        }
        posterior = xr.Dataset(
            {
                name: xr.DataArray(
                    [[value]], dims=["chain", "draw", f"{name}_axis"][: 2 + np.ndim(value)]
                )
                for name, value in values.items()
            },
            {"chain": [0], "draw": [0], "x_unknown": ["level"]},
        ).rename(x_diffuse_axis="x_unknown")
        drawn = pm.sample_posterior_predictive(
            container({"posterior": posterior}),
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )
    assert_allclose(drawn.posterior_predictive["y"][0, 0], [26, 28, 22])


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (bs.LocalLevel() + bs.Poisson(), {}, "only for linear Gaussian"),
        (bs.TimeVaryingAR(), {}, "use the observed series"),
        (LEVEL, {"name": "taken"}, "in use"),
        (LEVEL, {"name": "time"}, "in use"),
        (LEVEL, {"name": 3}, "takes a name first"),
        (LEVEL, {"scale": 0}, "scale must be a positive number"),
        (LEVEL, {"scale": None}, "scale must be a positive number"),
        (LEVEL, {"scale": [1, 2]}, "scale needs"),
        (LEVEL, {"index_or_length": pd.Series(1.0, DATES)}, "not data"),
        (bs.LocalLevel() + bs.Irregular(pm.Normal.dist()), {}, "allows negative"),
        (LEVEL + bs.Regression(), {}, "needs regressors"),
        (LEVEL + bs.Regression(), {"X": pd.DataFrame({"one": 1.0}, DATES)}, "collinear"),
        (bs.Seasonal(12), {"index_or_length": 5}, "too short"),
    ],
)
def test_a_refusal_leaves_the_model_as_it_was(model, arguments, message):
    with pm.Model() as own:
        pm.Normal("taken")
        with pytest.raises((bs.ModelError, bs.DataError), match=message):
            model.latent(**{"name": "x", "index_or_length": DATES} | arguments)
    assert list(own.named_vars) == ["taken"]


def test_it_needs_a_pymc_model():
    with pytest.raises(bs.ModelError, match="Call latent inside"):
        LEVEL.latent("x", 10)


def test_a_regressor_of_the_pymc_model_is_matched_by_date():
    price = catalogue.X["a"][:24]
    steps = [9, 3, 4, 5, 7]
    with pm.Model(coords={"date": DATES}) as own:
        X = {"price": pm.Data("price", price, dims="date")}
        (bs.LocalLevel() + bs.Regression()).latent("x", DATES[steps], X)
        pm.set_data({"price": price + 1})
    function = pytensor.function(own.free_RVs, own["x"], mode=PYTHON)
    assert_allclose(function(1, [10, -2], np.zeros(6)), 10 - 2 * (price.iloc[steps] + 1))


def test_an_offset_of_the_pymc_model_is_part_of_the_path():
    spend = np.arange(24.0)
    with pm.Model() as own:
        media = bs.Offset(2 * pm.Data("spend", spend), DATES)
        (bs.LocalLevel() + media).latent("x", DATES[3:])
        pm.set_data({"spend": spend + 1})
    function = pytensor.function(own.free_RVs, own["x"], mode=PYTHON)
    assert_allclose(function(1, [10], np.zeros(20)), 10 + 2 * (spend[3:] + 1))
