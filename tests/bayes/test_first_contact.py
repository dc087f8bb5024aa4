"""What a PyMC user tries first: graphs, float32, and variables of every form."""

import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.shape_utils import change_dist_size

import bayes_ss as bs
from bayes_ss.bayes.linear_ops import kalman_simulation
from tests.bayes.every_kind import KINDS, TABLE, Y, model_of

pytestmark = pytest.mark.pymc
SIGMAS = {"north": 0.5, "south": 2.0}
BACKWARDS = {"shop": ["south", "north"]}


def likelihood_at(model, **point):
    """Of the data alone, at these values of the free variables."""
    values = {model.rvs_to_values[model[name]].name: value for name, value in point.items()}
    terms = model.observed_RVs + model.potentials
    return model.compile_logp(terms, mode="FAST_COMPILE")(values)


def separately(sigmas):
    models = {key: bs.LocalLevel(sigma) + bs.Irregular(1) for key, sigma in sigmas.items()}
    return sum(model.likelihood(TABLE[key]).value() for key, model in models.items())


def observe_together(sigma):
    (bs.LocalLevel(sigma) + bs.Irregular(1)).observe("y", TABLE)


def observe_pooled(sigma):
    bs.observe_pooled(bs.LocalLevel(sigma) + bs.Irregular(1), "y", TABLE)


both_ways = pytest.mark.parametrize("observe", [observe_together, observe_pooled])


@pytest.mark.parametrize("kind", KINDS)
def test_the_model_graph_joins_each_variable_to_the_next(kind):
    model = model_of(kind)
    dot = pm.model_to_graphviz(model).source
    mermaid = pm.model_to_mermaid(model)
    for variable in model.free_RVs:
        assert f"{variable.name} -> " in dot
        assert f"{variable.name} --> " in mermaid
    assert "-> y\n" in dot


@pytest.mark.parametrize("kind", ["cycle", "several", "pooled", "counts", "regimes"])
def test_float32_gives_the_same_density_and_gradient(kind):
    def at_the_start():
        model = model_of(kind)
        point = model.initial_point()
        outputs = [model.logp(), model.dlogp()]
        function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
        return function(point), {value.dtype.name for value in point.values()}

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        expected, _ = at_the_start()
        with pytensor.config.change_flags(floatX="float32"):
            found, dtypes = at_the_start()
    assert dtypes == {"float32"}
    assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-3, atol=1e-4)


def test_float32_draws_a_batch_of_series():
    with pytensor.config.change_flags(floatX="float32"):
        batch = change_dist_size(model_of("level")["y"], 2)
        assert np.isfinite(pm.draw(batch, mode="FAST_COMPILE")).all()
    (node,) = (node for node in batch.owner.op.fgraph.apply_nodes if node.op == kalman_simulation)
    assert {variable.dtype for variable in node.inputs} == {"float64", "int64"}


@pytest.mark.parametrize("flat", [pm.Flat, pmd.Flat])
def test_a_flat_variable_inside_a_matrix(flat):
    def model(phi):
        return bs.LinearGaussian([1, 0], [[phi, 1], [0, 0.5]], np.eye(2), start="stationary")

    with pm.Model() as own:
        model(flat("phi")).observe("y", Y)
    assert likelihood_at(own, phi=0.3) == pytest.approx(model(0.3).likelihood(Y).value())


@both_ways
def test_a_vector_of_data_gives_each_series_its_sigma(observe):
    with pm.Model(coords=BACKWARDS) as model:
        observe(pm.Data("sigma", [2.0, 0.5], dims="shop"))
        assert likelihood_at(model) == pytest.approx(separately(SIGMAS))
        pm.set_data({"sigma": [3.0, 0.5]})
        assert likelihood_at(model) == pytest.approx(separately(SIGMAS | {"south": 3}))


def test_a_sigma_for_each_date_is_refused_with_a_remedy_that_works():
    errors = np.linspace(1, 2, len(Y))

    def noise(variances):
        return bs.LinearGaussian(1, 1, 1, bs.TimeVarying(variances))

    with pm.Model() as model:
        sigma = pm.Data("sigma", errors)
        with pytest.raises(bs.ModelError, match=r"needs one number.*\(30,\).*TimeVarying"):
            (bs.LocalLevel() + bs.Irregular(sigma)).observe("y", Y)
        with pytest.raises(bs.ModelError, match=r"needs shape \(2,\).*\(30,\)"):
            observe_together(sigma)
        assert list(model.named_vars) == ["sigma"]
        noise(sigma**2).observe("y", Y)
    assert likelihood_at(model) == pytest.approx(noise(errors**2).likelihood(Y).value())


EXPRESSIONS = {
    "arithmetic": lambda: 2 * pm.math.exp(pm.Flat("x", dims="shop")) / 2,
    "sum": lambda: pm.math.exp(pm.Flat("x", dims="shop") * np.full((2, 1), 0.5)).prod(axis=0),
    "product": lambda: pm.math.exp(pm.Flat("x", dims="shop")[:, None] @ np.ones(1)),
    "dims": lambda: pmd.math.exp(pmd.Flat("x", dims="shop")),
}


@both_ways
@pytest.mark.parametrize("form", EXPRESSIONS)
def test_an_expression_is_matched_by_its_labels(observe, form):
    with pm.Model(coords=BACKWARDS) as model:
        observe(EXPRESSIONS[form]())
    assert likelihood_at(model, x=np.log([2, 0.5])) == pytest.approx(separately(SIGMAS))


def test_series_are_picked_from_more_labels_and_axes_are_put_in_order():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), TABLE.index, ["a", "b"])
    effects = pd.DataFrame([[1.0, 2], [3, 4]], ["north", "south"], ["a", "b"])
    level = bs.LocalLevel(1) + bs.Irregular(1)
    with pm.Model(coords=BACKWARDS | {"column": ["b", "a"]}) as model:
        turned = pm.Data("effects", [[4.0, 2], [3, 1]], dims=("column", "shop"))
        (level + bs.Regression(prior=turned)).observe("y", TABLE, X)
    expected = (level + bs.Regression(prior=effects)).likelihood(TABLE, X).value()
    assert likelihood_at(model) == pytest.approx(expected)
    with pm.Model(coords={"shop": ["south", "east", "north"]}) as model:
        observe_pooled(pm.Data("sigma", [2.0, 9, 0.5], dims="shop"))
    assert likelihood_at(model) == pytest.approx(separately(SIGMAS))


@both_ways
def test_labels_that_cannot_be_followed_are_not_passed_over(observe):
    coords = BACKWARDS | {"branch": ["north", "south"], "other": ["north", "east"]}
    with pm.Model(coords=coords) as model:
        by_shop, by_branch, by_other = (pm.HalfNormal(f"by_{dim}", dims=dim) for dim in coords)
        with pytest.raises(bs.ModelError, match="different orders"):
            observe(by_shop * by_branch)
        with pytest.raises(bs.ModelError, match="lacks 'south'"):
            observe(by_other)
        assert len(model.named_vars) == 3
        with pytest.warns(bs.ModelWarning, match="in another order"):
            observe(by_shop.cumsum())


def test_a_distribution_of_pymc_dims_needs_a_name():
    with pm.Model(), pytest.raises(bs.ModelError, match="Create it with a name"):
        observe_together(pmd.HalfNormal.dist(1, dim_lengths={}))


@pytest.mark.parametrize("family", [pm, pmd])
def test_a_variable_that_is_a_parameter_has_one_row(family):
    with pm.Model():
        (bs.LocalLevel(family.HalfNormal("drift", 1)) + bs.Irregular(1)).observe("y", Y)
        posterior = bs.Posterior.from_pymc({"drift": 0.5, "level_sigma": 0.5}, "y")
    assert list(posterior.summary().index) == ["level_sigma", "irregular_sigma"]


def test_an_expression_in_a_sum_is_pointed_to_an_offset():
    with pm.Model():
        effect = pm.Normal("effect")
    for left, right in ((bs.LocalLevel(), effect), (effect, bs.LocalLevel())):
        with pytest.raises(bs.ModelError, match=r"bs\.Offset"):
            left + right


@pytest.mark.parametrize("y", [Y, TABLE], ids=["one series", "several"])
def test_a_sampled_regressor_with_a_flat_coefficient_warns(y):
    spend = np.linspace(1, 2, len(y))
    with pm.Model():
        X = {"tv": spend ** pm.Beta("power", 2, 2), "price": pm.Data("price", np.sin(9 * spend))}
        noise = bs.LocalLevel(1) + bs.Irregular(1)
        with pytest.warns(bs.ModelWarning, match="In X, 'tv' depends"):
            (noise + bs.Regression()).observe("flat", y, X)
        proper = bs.Regression(prior={"tv": pm.Normal.dist(0, 1), "price": None})
        (noise + proper).observe("proper", y, X)
