"""After ``pm.set_data`` or ``pm.do`` the states stay as fitted, and the changes act on top."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.model.fgraph import clone_model

import bayes_ss as bs
from bayes_ss.bayes.containers import container, groups_of
from tests.bayes.explicit import (
    AHEAD,
    DATES,
    DRAWS,
    DRIFT,
    EFFECTS,
    FAST,
    SALES,
    SPEND,
    N,
    assert_same_law,
    explicit,
    integrated,
    predicted,
    trace_of,
)

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("ignore:.*(frozen|freez)")]
PLAN = SPEND[::-1] / 2


def with_plan(model):
    model = clone_model(model)
    pm.set_data({"spend": PLAN}, model)
    return model


CHANGES = {
    "set_data": with_plan,
    "do": lambda model: pm.do(model, {"b": 0.0}),
    "set_data, and do with a sigma": lambda model: pm.do(
        with_plan(model), {"b": 1.0, "noise": 3.0}
    ),
}
MEANS = {
    "offset": lambda b, spend: (bs.Offset(b * spend, DATES, name="media"), None),
    "regression": lambda b, spend: (bs.Regression(prior={"spend": b}, name="media"), spend),
}


def flat(estimate):
    return estimate.draws.to_numpy().reshape(-1, len(estimate.mean))


@pytest.fixture(scope="module")
def plain():
    return explicit()


@pytest.mark.parametrize(
    ("mean", "call"),
    [("offset", "set_data"), ("offset", "do"), ("regression", "set_data, and do with a sigma")],
)
def test_against_explicit_states(plain, mean, call):
    change = CHANGES[call]
    ours = integrated(MEANS[mean])
    reference, explicit_trace = change(plain[0]), plain[1]
    past = predicted(explicit_trace, reference, "sales")
    future = predicted(explicit_trace, reference, "ahead")
    model, idata = change(ours[0]), ours[1]

    posterior = bs.Posterior.from_pymc(idata, "sales", model=model)
    assert_same_law(flat(posterior.forecast(AHEAD)), future)
    assert_same_law(
        flat(posterior.components()["level"]), explicit_trace.posterior["level"].to_numpy()[0]
    )
    media = pm.draw(pm.do(reference, {"b": 1.0})["media"], **FAST)[:N]
    effects = EFFECTS if "b" in map(str, model.free_RVs) else model["b"].eval(**FAST)
    assert_allclose(posterior.components()["media"].mean, np.mean(effects) * media, atol=1e-9)

    replicates = predicted(idata, model, "sales")
    assert_same_law(replicates[:, :1], past[:, :1])  # after which they have new shocks
    assert replicates.mean() == pytest.approx(past.mean(), abs=0.6)
    with model:
        bs.conditional("ahead", "sales", steps=AHEAD)
        bs.conditional("again", "sales")
    assert_same_law(predicted(idata, model, "ahead"), future)
    assert_same_law(predicted(idata, model, "again"), past)


def test_a_sampler_keeps_what_was_fitted_and_a_change_may_follow_conditional():
    model, _ = integrated()
    with model:
        idata = pm.sample(60, tune=100, chains=1, random_seed=1, progressbar=False)
        bs.conditional("ahead", "sales", steps=AHEAD)
    options = {"var_names": ["sales", "ahead"], "random_seed": 1, "progressbar": False}
    before, after = (
        pm.sample_posterior_predictive(idata, own, **options).posterior_predictive
        for own in (model, pm.do(model, {"b": 0.0}))
    )
    effect = float(idata.posterior["b"].mean())
    assert float((before - after)["sales"].mean()) == pytest.approx(
        effect * SPEND[:N].mean(), abs=1.5
    )
    assert_allclose((before - after)["ahead"].mean(["chain", "draw"]), effect * SPEND[N:], atol=1.5)


def test_a_changed_drift_acts_only_after_the_data():
    with pm.Model() as model:
        (bs.LocalLevel(pm.HalfNormal("drift")) + bs.Irregular(1)).observe("y", SALES)
    idata = trace_of(model, drift=np.full(2000, DRIFT))
    changed = pm.do(model, {"drift": 2.0})
    forecast = bs.Posterior.from_pymc(idata, "y", model=changed).forecast(4)
    level = (bs.LocalLevel(DRIFT) + bs.Irregular(1)).fit(SALES).components()["level"]
    assert_allclose(forecast.sd**2, level.sd.iloc[-1] ** 2 + 4 * np.arange(1, 5) + 1, rtol=0.12)
    assert_allclose(forecast.mean, level.mean.iloc[-1], atol=0.35)
    with changed:
        bs.conditional("ahead", "y", steps=4)
    with pytest.warns(bs.ModelWarning, match="'level_sigma' has been set"):
        predicted(trace_of(model, drift=np.ones(2)), changed, "ahead")


@pytest.mark.parametrize("prior", [None, lambda: pm.Normal.dist(0, 10)])
def test_a_coefficient_that_is_integrated_out_keeps_its_posterior(prior):
    regression = bs.Regression(prior=prior and prior())
    components = bs.LocalLevel(0) + regression + bs.Irregular(1)
    with pm.Model() as model:
        components.observe("y", SALES, pm.Data("spend", SPEND[:N]))
        pm.Normal("unrelated")
    idata = trace_of(model, unrelated=np.zeros(DRAWS))
    pm.set_data({"spend": SPEND[:N] + 1000}, model)
    effects = (predicted(idata, model, "y").mean(axis=1) - SALES.mean()) / 1000
    (mean, sd, *_) = components.fit(SALES, SPEND[:N]).coefficients().iloc[0]
    assert effects.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(DRAWS))
    assert effects.std() == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize("dates", [None, DATES, DATES[N:]], ids=["undated", "longer", "future"])
def test_a_plan_may_bring_later_dates(dates, tmp_path):
    with pm.Model(coords={"date": DATES[:N]}) as model:
        spend = pm.Data("spend", SPEND[:N], dims=None if dates is None else "date")
        media = bs.Offset(pm.HalfNormal("b", 3) * spend)
        (bs.LocalLevel(DRIFT) + media + bs.Irregular(1)).observe("sales", SALES)
        idata = trace_of(model, b=EFFECTS)
        with pytest.raises(bs.DataError, match="'offset' has no value for 2017-07-01"):
            bs.conditional("ahead", "sales", steps=AHEAD)
        if dates is None:
            pm.set_data({"spend": SPEND})
        else:
            pm.set_data({"spend": SPEND[-len(dates) :]}, coords={"date": dates})
        bs.conditional("ahead", "sales", steps=AHEAD, component="offset")
        posterior = bs.Posterior.from_pymc(idata, "sales")
    expected = np.outer(EFFECTS, SPEND[N:])
    assert_allclose(predicted(idata, model, "ahead"), expected)
    posterior.save(tmp_path / "posterior.nc")
    for own in (posterior, bs.load(tmp_path / "posterior.nc")):
        assert_allclose(flat(own.forecast(AHEAD).components()["offset"]), expected)


def test_a_scenario_is_saved_pickled_and_appended_to(tmp_path):
    model, idata = integrated()
    changed = cloudpickle.loads(cloudpickle.dumps(with_plan(model)))
    posterior = bs.Posterior.from_pymc(idata, "sales", model=changed)
    assert "'media' changed after sampling" in repr(posterior)
    as_fitted = bs.Posterior.from_pymc(idata, "sales", model=model)
    assert_allclose(posterior.residuals(), as_fitted.residuals())
    forecast = posterior.forecast(AHEAD)
    posterior.save(tmp_path / "posterior.nc")
    for copy in (bs.load(tmp_path / "posterior.nc"), pickle.loads(pickle.dumps(posterior))):
        assert_allclose(copy.forecast(AHEAD).mean, forecast.mean)
    assert_allclose(pickle.loads(pickle.dumps(forecast)).mean, forecast.mean)
    later = posterior.append(forecast.mean[:2]).forecast(AHEAD - 2)
    assert_allclose(later.mean, forecast.mean[2:], atol=0.4)


def test_a_trace_without_the_fitted_values():
    model, idata = integrated()
    groups = groups_of(idata)
    bare = container(groups | {"posterior": groups["posterior"][["b", "noise"]]})
    changed = pm.do(with_plan(model), {"b": 1.0})
    whole, rebuilt = (bs.Posterior.from_pymc(own, "sales", model=changed) for own in (idata, bare))
    assert_allclose(rebuilt.forecast(AHEAD).mean, whole.forecast(AHEAD).mean)
    with pytest.warns(bs.ModelWarning, match="which inputs of 'sales' were fitted"):
        predicted(bare, changed, "sales")


def test_data_that_are_set_after_sampling_leave_the_states_as_fitted():
    components = bs.LocalLevel(DRIFT) + bs.Irregular(1)
    with pm.Model() as model:
        components.observe("y", pm.Data("sales", np.zeros(N) + SPEND[:N]))
        pm.Normal("unrelated")
        pm.set_data({"sales": SALES.to_numpy()})
        idata = trace_of(model, unrelated=np.zeros(DRAWS))
        pm.set_data({"sales": np.zeros(N)})
        posterior = bs.Posterior.from_pymc(idata, "y")
        bs.conditional("level", "y", component="level")
    level = components.fit(SALES).components()["level"]
    assert_same_law(flat(posterior.components()["level"]), flat(level))
    assert_same_law(predicted(idata, model, "level"), flat(level))
    assert predicted(idata, model, "y")[:, 0].mean() == pytest.approx(level.mean.iloc[0], abs=0.3)


def test_under_a_law():
    counts = pd.Series(np.random.default_rng(0).poisson(np.exp(3 + SPEND[:N] / 10)), DATES[:N])
    with pm.Model() as model:
        media = bs.Offset(pm.HalfNormal("b") * pm.Data("spend", SPEND))
        law = bs.NegativeBinomial(pm.HalfNormal("alpha", 1000))
        (bs.LocalLevel(0) + media + law).observe("y", counts)
    idata = trace_of(model, b=np.full(100, 0.1), alpha=np.full(100, 1e4))
    rate = counts.sum() / np.exp(SPEND[:N] / 10).sum()
    with with_plan(model) as changed:
        forecast = bs.Posterior.from_pymc(idata, "y").forecast(AHEAD)
        bs.conditional("ahead", "y", steps=AHEAD)
        bs.conditional("again", "y")
    expected = rate * np.exp(PLAN / 10)
    assert_allclose(forecast.mean, expected[N:], rtol=0.08)
    for name, rows in (("ahead", slice(N, None)), ("again", slice(N)), ("y", slice(N))):
        assert_allclose(predicted(idata, changed, name).mean(axis=0), expected[rows], rtol=0.08)
    with pytest.raises(bs.ModelError, match="cannot differ between the data and a scenario"):
        bs.Posterior.from_pymc(idata, "y", model=pm.do(model, {"alpha": 1.0}))


def test_a_changed_start_has_no_effect_and_says_so():
    with pm.Model() as model:
        level = bs.LocalLevel(DRIFT, initial=pm.Normal("start", 70, 10))
        (level + bs.Irregular(1)).observe("y", SALES)
    idata = trace_of(model, start=np.full(5, 70.0))
    with pytest.warns(bs.ModelWarning, match="'level_initial' has changed"):
        posterior = bs.Posterior.from_pymc(idata, "y", model=pm.do(model, {"start": 0.0}))
    assert posterior.components()["level"].mean.iloc[0] == pytest.approx(70)


def test_conditional_of_several_series_in_logs(seatbelts):
    y = seatbelts[["front", "rear"]][:24]
    components = bs.LocalLevel([0.02, 0.05]) + bs.Irregular([0.1, 0.2], correlation=0.8)
    with pm.Model() as model:
        components.observe("y", y, transform="log")
        ahead = bs.conditional("ahead", "y", steps=3)
        again = bs.conditional("again", "y")
    fit = components.fit(y, transform="log")
    assert model.coords[model.named_vars_to_dims["ahead"][0]] == tuple(fit.forecast(3).mean.index)
    ahead, again = (np.log(own) for own in pm.draw([ahead, again], DRAWS, random_seed=1, **FAST))
    assert_same_law(ahead, np.log(fit.forecast(3).draws.to_numpy()[0]))
    errors = (again - again.mean(axis=0)).reshape(-1, 2)
    variances = (fit.components()["level"].sd ** 2).mean().to_numpy() + np.array([0.01, 0.04])
    assert_allclose(errors.var(axis=0), variances, rtol=0.1)
    assert np.corrcoef(errors.T)[0, 1] > 0.7


def test_misuse_of_conditional():
    model, _ = integrated()
    with pytest.raises(bs.ModelError, match="inside the `with` block"):
        bs.conditional("ahead", "sales")
    with model:
        for arguments, message in (
            ({"observed": "sale"}, "no series observed as 'sale'"),
            ({"name": "spend"}, "already has a variable 'spend'"),
            ({"component": "levl"}, "no component 'levl'"),
            ({"steps": -1}, "steps"),
            ({"steps": 1.5}, "steps"),
        ):
            with pytest.raises(bs.ModelError, match=message):
                bs.conditional(**{"name": "ahead", "observed": "sales"} | arguments)
        bs.conditional("ahead", "sales", steps=2)
    with pytest.raises(bs.ModelError, match="has no density"):
        model.logp()


@pytest.mark.parametrize("mean", ["table", "shared X", "own X", "numbers"])
def test_pooled_series_follow_their_own_inputs(mean, tmp_path):
    table = pd.DataFrame({"south": SPEND[::-1], "north": SPEND}, DATES)
    if mean == "shared X":
        table["south"] = SPEND
    data = {"north": SALES, "south": SALES[4:] + 9}
    fixed = bs.LocalLevel(DRIFT) + bs.Irregular(1)
    with pm.Model(coords={"date": DATES, "shop": list(table)}) as model:
        spend = pm.Data("spend", table, dims=("date", "shop"))
        b = pm.Flat("b")
        effect, X = {
            "table": (bs.Offset(b * spend), None),
            "shared X": (bs.Regression(prior=b), spend[:, 0]),
            "own X": (bs.Regression(prior=b), {"south": spend[:, 0], "north": spend[:, 1]}),
            "numbers": (bs.Offset(2 * table), None),
        }[mean]
        bs.observe_pooled(fixed + effect, "y", data, X)
    fits = {key: fixed.fit(y - 2 * table[key][y.index]) for key, y in data.items()}
    log_likelihood = model.compile_logp(model.potentials, **FAST)({"b": 2.0})
    assert log_likelihood == pytest.approx(sum(fit.loglike for fit in fits.values()))

    idata = trace_of(model, b=np.full(DRAWS, 2.0))
    pm.set_data({"spend": table.to_numpy() / 2}, model)
    bs.PooledPosterior.from_pymc(idata, "y", model=model).save(tmp_path / "pooled.nc")
    pooled = pickle.loads(pickle.dumps(bs.load(tmp_path / "pooled.nc")))
    for key, forecast in pooled.forecast(AHEAD).items():
        effect = table[key][N:] * (2 if mean == "numbers" else 1)
        assert_allclose(forecast.mean, fits[key].forecast(AHEAD).mean + effect, atol=0.35)


@pytest.mark.filterwarnings("ignore:Intervention expression references")
def test_other_forms_of_do():
    model, idata = integrated()
    as_fitted = bs.Posterior.from_pymc(idata, "sales", model=model).forecast(AHEAD).mean
    effect = EFFECTS.mean() * SPEND[N:]
    for changed, share in (
        (pm.do(model, {"b": model["b"] / 2}), 0.5),
        (pm.do(model, {"spend": 0 * SPEND}, prune_vars=True), 1),
        (pm.do(model, {"b": 0.0}, make_interventions_shared=False), 1),
    ):
        forecast = bs.Posterior.from_pymc(idata, "sales", model=changed).forecast(AHEAD)
        assert_allclose(as_fitted - forecast.mean, share * effect)
