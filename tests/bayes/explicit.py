"""One model twice: with its level integrated out, and in plain PyMC with explicit states."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayes_ss as bs
from bayes_ss.bayes.containers import container

N = 30
AHEAD = 6
DATES = pd.date_range("2015", periods=N + AHEAD, freq="MS")
_RNG = np.random.default_rng(0)
SPEND = _RNG.uniform(5, 15, N + AHEAD)
SALES = pd.Series(50 + 2 * SPEND[:N] + _RNG.normal(size=N), DATES[:N], name="sales")
DRIFT = 0.3
DRAWS = 300
EFFECTS = _RNG.normal(2, 0.06, DRAWS)  # stand for posterior draws of the coefficient
FAST = {"mode": "FAST_COMPILE"}


def trace_of(model, **draws):
    """What a sampler would return for these draws of the free variables."""
    variables = {
        name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(np.ndim(own) - 1))), [own])
        for name, own in draws.items()
    }
    posterior = xr.Dataset(
        variables, {"chain": [0], "draw": range(len(next(iter(draws.values()))))}
    )
    if model.deterministics:
        computed = pm.compute_deterministics(
            posterior, model=model, progressbar=False, compile_kwargs=dict(FAST)
        )
        posterior = posterior.merge(computed)
    data = {
        own.name: (model.named_vars_to_dims.get(own.name) or f"{own.name}_dim_0", own.get_value())
        for own in model.data_vars
    }
    coords = {dim: list(labels) for dim, labels in model.coords.items()}
    constant = xr.Dataset(data)
    constant = constant.assign_coords({dim: coords[dim] for dim in constant.dims if dim in coords})
    return container({"posterior": posterior, "constant_data": constant})


def predicted(idata, model, name):
    """Draws along the first axis."""
    found = pm.sample_posterior_predictive(
        idata,
        model,
        var_names=[name],
        predictions=True,
        random_seed=1,
        progressbar=False,
        compile_kwargs=dict(FAST),
    )
    return found.predictions[name].to_numpy()[0]


def integrated(mean=lambda b, spend: (bs.Offset(b * spend, DATES, name="media"), None)):
    """``mean`` gives the component for the effect of spending, and its ``X``."""
    with pm.Model() as model:
        effect, X = mean(pm.HalfNormal("b", 3), pm.Data("spend", SPEND))
        noise = bs.Irregular(pm.HalfNormal("noise", 2))
        (bs.LocalLevel(DRIFT) + effect + noise).observe("sales", SALES, X)
    return model, trace_of(model, b=EFFECTS, noise=np.ones(DRAWS))


def _levels():
    """An exact draw of the level for each coefficient, by dense algebra."""
    differences = np.diff(np.eye(N), axis=0) / DRIFT
    covariance = np.linalg.inv(differences.T @ differences + np.eye(N))
    means = (SALES.to_numpy() - np.outer(EFFECTS, SPEND[:N])) @ covariance
    return means + np.random.default_rng(1).multivariate_normal(np.zeros(N), covariance, DRAWS)


def explicit():
    with pm.Model() as model:
        media = pm.Deterministic("media", pm.HalfNormal("b", 3) * pm.Data("spend", SPEND))
        noise = pm.HalfNormal("noise", 2)
        level = pm.GaussianRandomWalk("level", 0, DRIFT, init_dist=pm.Flat.dist(), steps=N - 1)
        pm.Normal("sales", level + media[:N], noise, observed=SALES.to_numpy())
        idata = trace_of(model, b=EFFECTS, noise=np.ones(DRAWS), level=_levels())
        later = level[-1] + pm.Normal("shocks", 0, DRIFT, shape=AHEAD).cumsum()
        pm.Normal("ahead", later + media[N:], noise)
    return model, idata


def assert_same_law(draws, reference):
    """At each date the means agree to 4.5 standard errors, and so do the logs of the sds."""
    sd = reference.std(axis=0)
    error = np.sqrt(1 / len(draws) + 1 / len(reference))
    assert np.abs((draws.mean(axis=0) - reference.mean(axis=0)) / sd).max() < 4.5 * error
    assert np.abs(np.log(draws.std(axis=0) / sd)).max() < 4.5 * error / np.sqrt(2)
