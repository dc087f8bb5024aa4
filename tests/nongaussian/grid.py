"""One-state models by brute force, on SciPy's densities."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_ss as bs


class Mixture:
    def __init__(self, centre):
        self.parts = stats.norm(centre, 0.6), stats.norm(centre, 3.0)

    def __getattr__(self, name):
        return lambda *y: sum(
            w * getattr(p, name)(*y) for w, p in zip((0.9, 0.1), self.parts, strict=True)
        )

    def var(self):
        return 0.9 * 0.36 + 0.1 * 9


# Each law with its parameters, and the same law in SciPy for a signal.
LAWS = {
    "poisson": (bs.Poisson(exposure=3), {}, lambda s: stats.poisson(3 * np.exp(s))),
    "negative_binomial": (
        bs.NegativeBinomial(exposure=5),
        {"negative_binomial_alpha": 3.0},
        lambda s: stats.nbinom(3, 3 / (3 + 5 * np.exp(s))),
    ),
    "binomial": (bs.Binomial(4), {}, lambda s: stats.binom(4, special.expit(s))),
    "binary": (bs.Binomial(), {}, lambda s: stats.binom(1, special.expit(s))),
    "gamma": (bs.Gamma(), {"gamma_shape": 2.5}, lambda s: stats.gamma(2.5, scale=np.exp(s) / 2.5)),
    "student_t": (
        bs.StudentT(),
        {"student_t_scale": 0.7, "student_t_nu": 4.0},
        lambda s: stats.t(4, s, 0.7),
    ),
    "mixture": (
        bs.NormalMixture(),
        {"mixture_sigma": 0.6, "mixture_probability": 0.1, "mixture_ratio": 5.0},
        Mixture,
    ),
    "volatility": (bs.StochasticVolatility(), {}, lambda s: stats.norm(0, np.exp(s / 2))),
}


def data_for(name, n=60, sigma=0.25, ar=1.0, seed=3):
    law, params, _ = LAWS[name]
    state = bs.LocalLevel(sigma) if ar == 1 else bs.ARIMA((1, 0, 0), ar=ar, sigma=sigma, mean=False)
    y = (
        (state + law)
        .fix(**params)
        .simulate(pd.date_range("2000", periods=n, freq="MS"), random_seed=seed)
    )
    y.iloc[[10, 11]] = np.nan
    return y


class Gridded(NamedTuple):
    loglike: float
    points: np.ndarray
    predicted: np.ndarray  # (steps, points) probabilities
    filtered: np.ndarray
    smoothed: np.ndarray

    def moments(self, kind):
        mean = getattr(self, kind) @ self.points
        return mean, np.sqrt(getattr(self, kind) @ self.points**2 - mean**2)


def grid_filter(y, law, sigma, ar=1.0, size=500, reach=10):
    """A random walk starts flat, and an autoregression from its stationary law."""
    points, gap = np.linspace(-reach, reach, size, retstep=True)
    step = stats.norm.pdf(points[:, None], ar * points, sigma)
    step /= step.sum(axis=0) if ar < 1 else step[:, size // 2].sum()
    chances = gap * (
        stats.norm.pdf(points, 0, sigma / np.sqrt(1 - ar**2)) if ar < 1 else np.ones(size)
    )
    frozen, total, predicted, filtered = law(points), 0.0, [], []
    density = frozen.pmf if hasattr(getattr(frozen, "dist", None), "pmf") else frozen.pdf
    for row in np.nan_to_num(density(np.asarray(y)[:, None]), nan=1.0):
        predicted.append(chances)
        total += np.log(chances @ row)
        filtered.append(chances * row / (chances @ row))
        chances = step @ filtered[-1]
    smoothed = [filtered[-1]]
    for now, following in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        smoothed.append(now * (step.T @ (smoothed[-1] / np.maximum(following, 1e-300))))
    return Gridded(total, points, *map(np.array, (predicted, filtered, smoothed[::-1])))
