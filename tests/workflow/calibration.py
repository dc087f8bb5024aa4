"""Simulation-based calibration: the truth's rank among posterior draws must be uniform.

Truths are simulated here by plain recursions. Starts are proper, since a flat one has no draws.
"""

import warnings

import numpy as np
import pymc as pm
from scipy import stats

import bayes_ss as bs
from tests.convergence import converged

N, RANKS = 48, 19


def half_normal(rng, scale):
    return scale * abs(rng.normal())


def structural(rng):
    scales = {"level_sigma": 0.5, "slope_sigma": 0.1, "seasonal_sigma": 0.3, "irregular_sigma": 1}
    truth = {name: half_normal(rng, scale) for name, scale in scales.items()}
    a, b, c, d = truth.values()
    slope = rng.normal() + np.cumsum(np.r_[0, b * rng.normal(size=N - 1)])
    level = rng.normal() + np.cumsum(np.r_[0, slope[:-1] + a * rng.normal(size=N - 1)])
    seasonal = list(rng.normal(size=3))
    for _ in range(N - 1):
        seasonal.append(-sum(seasonal[-3:]) + c * rng.normal())
    states = {"level": level, "slope": slope, "seasonal": np.array(seasonal[2:])}
    a, b, c, e = (pm.HalfNormal.dist(scale) for scale in scales.values())
    model = (
        bs.LocalLinearTrend(a, b, initial=(0, 1))
        + bs.Seasonal(4, c, initial=(0, 1))
        + bs.Irregular(e)
    )
    return model, level + states["seasonal"] + d * rng.normal(size=N), None, truth, states


def cycle(rng):
    period, damping, sigma, noise = (
        rng.uniform(6, 12),
        rng.beta(8, 2),
        half_normal(rng, 1),
        half_normal(rng, 1),
    )
    wave = [sigma / np.sqrt(1 - damping**2) * complex(*rng.normal(size=2))]
    for _ in range(N - 1):
        wave.append(
            damping * np.exp(2j * np.pi / period) * wave[-1] + sigma * complex(*rng.normal(size=2))
        )
    model = bs.Cycle(
        pm.Uniform.dist(6, 12), pm.Beta.dist(8, 2), pm.HalfNormal.dist(1)
    ) + bs.Irregular(pm.HalfNormal.dist(1))
    truth = {
        "cycle_period": period,
        "cycle_damping": damping,
        "cycle_sigma": sigma,
        "irregular_sigma": noise,
    }
    return model, np.real(wave) + noise * rng.normal(size=N), None, truth, {"cycle": np.real(wave)}


def arma(rng):
    """Its default priors are uniform for one lag. The state is checked inside a gap."""
    (ar, ma), sigma = rng.uniform(-1, 1, 2), half_normal(rng, 1)
    pure = [sigma * rng.normal() / np.sqrt(1 - ar**2)]
    for _ in range(N):
        pure.append(ar * pure[-1] + sigma * rng.normal())
    x = np.array(pure[1:]) + ma * np.array(pure[:-1])
    truth = {"arima_ar": ar, "arima_ma": ma, "arima_sigma": sigma}
    return (
        bs.ARIMA((1, 0, 1), sigma=pm.HalfNormal.dist(1)),
        np.where(np.isin(np.arange(N), [N // 2, N - 1]), np.nan, x),
        None,
        truth,
        {"arima": x},
    )


def dynamic_regression(rng):
    sigma, noise, X = half_normal(rng, 0.3), half_normal(rng, 1), rng.normal(size=N)
    beta = rng.normal() + np.cumsum(np.r_[0, sigma * rng.normal(size=N - 1)])
    model = bs.DynamicRegression(sigma=pm.HalfNormal.dist(0.3), initial=(0, 1)) + bs.Irregular(
        pm.HalfNormal.dist(1)
    )
    return (
        model,
        beta * X + noise * rng.normal(size=N),
        X,
        {"dynamic_sigma": sigma, "irregular_sigma": noise},
        {"dynamic_x0": beta},
    )


def _level(rng, scale, steps=N):
    sigma = half_normal(rng, scale)
    return sigma, rng.normal() + np.cumsum(np.r_[0, sigma * rng.normal(size=steps - 1)])


def poisson(rng):
    sigma, level = _level(rng, 0.3)
    model = bs.LocalLevel(pm.HalfNormal.dist(0.3), initial=(0, 1)) + bs.Poisson()
    return model, rng.poisson(np.exp(level)), None, {"level_sigma": sigma}, {"level": level}


def student_t(rng):
    (sigma, level), noise = _level(rng, 0.5), half_normal(rng, 1)
    model = bs.LocalLevel(pm.HalfNormal.dist(0.5), initial=(0, 1)) + bs.StudentT(
        scale=pm.HalfNormal.dist(1), nu=4
    )
    truth = {"level_sigma": sigma, "student_t_scale": noise}
    return model, level + noise * rng.standard_t(4, N), None, truth, {"level": level}


def volatility(rng):
    ar, sigma = rng.beta(8, 2), half_normal(rng, 0.7)
    h = [sigma * rng.normal() / np.sqrt(1 - ar**2)]
    for _ in range(N - 1):
        h.append(ar * h[-1] + sigma * rng.normal())
    state = bs.ARIMA((1, 0, 0), ar=pm.Beta.dist(8, 2), sigma=pm.HalfNormal.dist(0.7), mean=False)
    y, truth = np.exp(np.array(h) / 2) * rng.normal(size=N), {"arima_ar": ar, "arima_sigma": sigma}
    return state + bs.StochasticVolatility(), y, None, truth, {"arima": np.array(h)}


MODELS = [structural, cycle, arma, dynamic_regression, poisson, student_t, volatility]


def assert_calibrated(make, count, method="nuts"):
    ranks = {}
    for seed in range(count):
        model, y, X, truth, states = make(np.random.default_rng(seed))
        options = {"draws": 20 * RANKS, "tune": 200, "chains": 1, "progressbar": False}
        options["method"] = method
        # Series drawn from the prior may look unsuited to their own model.
        with warnings.catch_warnings(action="ignore", category=bs.ModelWarning):
            posterior = converged(model.sample, y, X, **options, random_seed=seed)
        found = {name: (value, posterior._draws.values[name]) for name, value in truth.items()}
        for name, path in states.items():
            found |= {
                f"{name}[{t}]": (path[t], posterior.components()[name].draws[0, :, t])
                for t in (N // 2, N - 1)
            }
        for name, (value, draws) in found.items():
            thinned = np.ravel(draws).reshape(RANKS, -1)[:, 0]
            ranks.setdefault(name, []).append(int((thinned < value).sum()))
    bins = 10 if count >= 100 else 4
    p_values = {
        name: stats.chisquare(
            np.bincount(np.array(values) * bins // (RANKS + 1), minlength=bins)
        ).pvalue
        for name, values in ranks.items()
    }
    print(
        f"\n{make.__name__}: {len(p_values)} quantities, least p-value {min(p_values.values()):.3f}"
    )
    assert min(p_values.values()) > 0.01 / len(p_values), p_values
