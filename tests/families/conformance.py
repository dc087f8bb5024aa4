"""What every family of models must do. Each family's tests call these with their own data."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.system.parts import named_parts

QUICK = {"draws": 100, "tune": 150, "chains": 2, "random_seed": 1, "progressbar": False}


def assert_gradient(model, y, params, X=None, rel=1e-5):
    """Against central differences, along a random direction for each parameter."""
    likelihood, rng = model.likelihood(y, X), np.random.default_rng(0)
    gradient = likelihood.value_and_grad(params)[1]
    for name in likelihood.names:
        direction = params[name] * rng.uniform(0.5, 1, np.shape(params[name]))
        up, down = (
            likelihood.value(params | {name: params[name] + h * direction}) for h in (1e-5, -1e-5)
        )
        expected = pytest.approx((up - down) / 2e-5, rel=rel, abs=1e-6)
        assert np.sum(gradient[name] * direction) == expected, name


def assert_answers(result, y, folder, future=None, model=None):
    """For regular dates. ``future`` has three rows of regressors, and ``model`` goes to load."""
    forecast = result.forecast(3, future)
    assert forecast.mean.index[0] > y.index[-1]
    if getattr(y.index, "freq", None):
        assert forecast.mean.index.freq == y.index.freq
    assert np.isfinite(forecast.to_frame()).all(axis=None)
    assert forecast.draws.dims[:3] == ("chain", "draw", "time")
    assert all(len(part.mean) == 3 for part in forecast.components().values())
    for kind in ("smoothed", "filtered", "predicted"):
        for part in result.components(kind).values():
            assert part.mean.index.equals(y.index)
            assert np.isfinite(part.to_frame().iloc[-1]).all()
    assert not np.any(result.residuals().notna() & y.isna())
    assert np.isfinite(result.summary()["mean"]).all()
    checks, coefficients = result.diagnostics(), result.coefficients()
    assert checks["p_value"].notna().any()
    assert set(checks.dtypes) == set(coefficients.dtypes) == {np.dtype(float)}
    assert coefficients.index.names[-1] == "regressor"
    assert (
        ("series" in checks.index.names) == ("series" in coefficients.index.names) == (y.ndim > 1)
    )
    assert type(result.model.components[0]).__name__ in repr(result)
    assert result.plot_components().axes
    assert result.plot_diagnostics().axes
    plt.close("all")

    result.save(folder / "result.nc")
    loaded = bs.load(folder / "result.nc", model=model)
    assert type(loaded) is type(result)
    pd.testing.assert_frame_equal(
        loaded.forecast(3, future).to_frame(), forecast.to_frame(), check_exact=True
    )
    pd.testing.assert_frame_equal(loaded.summary(), result.summary(), rtol=1e-4)


def assert_appends(model, y, params, X=None):
    """New data give what one pass over all the data gives."""
    fixed = model.fix(**params)
    appended, whole = fixed.fit(y.iloc[:-5], X).append(y.iloc[-5:]), fixed.fit(y, X)
    assert appended.loglike == pytest.approx(whole.loglike, rel=1e-9)
    for name, part in whole.components().items():
        assert_allclose(appended.components()[name].mean, part.mean, rtol=1e-6, atol=1e-8)


def assert_observes(model, y, params, X=None):
    """In a user's PyMC model the density and its gradient are those of ``likelihood``."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    likelihood = model.likelihood(y, X)
    with pm.Model():
        inputs = {
            key: pm.Flat(f"my_{key}", shape=np.shape(params[key])) for key in likelihood.names
        }
        variable = sum(
            m._with_arguments(
                {a: inputs[key] for key, a in m._arguments(name).items() if key in inputs}
            )
            for name, m in named_parts(model).items()
        ).observe("y", y, X)
    density = pm.logp(variable, y.to_numpy(float))
    outputs = [density, *pt.grad(density, list(inputs.values()))]
    mode = pytensor.compile.mode.Mode("py", None)
    found = pytensor.function(list(inputs.values()), outputs, mode=mode)(*map(params.get, inputs))
    value, gradient = likelihood.value_and_grad(params)
    assert found[0] == pytest.approx(value, rel=1e-10)
    for key, slopes in zip(inputs, found[1:], strict=True):
        assert_allclose(slopes, gradient[key], rtol=1e-7, atol=1e-8)


def assert_no_look_ahead(model, y, X=None, answer=None):
    """With every parameter fixed, later data change nothing that is filtered or predicted.

    ``answer(y)`` gives the result, by default from ``fit``.
    """
    answer = answer or (lambda data: model.fit(data, X))
    cut = len(y) // 2
    changed = y.copy()
    # Values that the series has had are valid for any law. These move its median and spread.
    changed.iloc[cut:] = y.max()
    changed.iloc[cut::3] = y.min()
    first, second = answer(y), answer(changed)
    assert not np.allclose(first.residuals().iloc[cut:], second.residuals().iloc[cut:])

    assert_allclose(first.residuals().iloc[:cut], second.residuals().iloc[:cut], 1e-7, 1e-9)
    for kind, end in (("filtered", cut), ("predicted", cut + 1)):
        for name, part in first.components(kind).items():
            ours, theirs = part.to_frame(), second.components(kind)[name].to_frame()
            assert_allclose(
                ours.iloc[:end], theirs.iloc[:end], 1e-7, 1e-9, err_msg=f"{kind} {name}"
            )
