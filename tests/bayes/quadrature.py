"""The local level's posterior on a grid, from the spectrum of its differences' covariance."""

import numpy as np
from scipy import fft


def nile_loglike(y, level, irregular):
    changes = np.diff(y)
    # The covariance is tridiagonal Toeplitz, so the sine transform makes it diagonal.
    angles = np.pi * np.arange(1, len(y)) / len(y)
    variances = np.square(level)[..., None] + np.square(irregular)[..., None] * (
        2 - 2 * np.cos(angles)
    )
    return -0.5 * (
        np.log(2 * np.pi * variances) + fft.dst(changes, 1, norm="ortho") ** 2 / variances
    ).sum(-1)


def assert_matches_quadrature(posterior, y, level_scale, irregular_scale):
    """Both priors are half-normal."""
    level, irregular = np.meshgrid(np.arange(0.5, 200), np.arange(0.5, 250))
    log_density = (
        nile_loglike(y, level, irregular)
        - ((level / level_scale) ** 2 + (irregular / irregular_scale) ** 2) / 2
    )
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    for name, values in (("level_sigma", level), ("irregular_sigma", irregular)):
        row, mean = posterior.summary().loc[name], (weights * values).sum()
        sd = np.sqrt((weights * (values - mean) ** 2).sum())
        assert abs(row["mean"] - mean) < 4 * sd / np.sqrt(row["ess_bulk"])
        assert abs(row["sd"] - sd) < 4 * sd / np.sqrt(row["ess_tail"])

    # The plain filter from the first observation gives the last level at every grid point.
    mean, variance = np.asarray(y)[0], irregular**2
    for value in np.asarray(y)[1:]:
        gain = (variance + level**2) / (variance + level**2 + irregular**2)
        mean, variance = mean + gain * (value - mean), gain * irregular**2
    centre = (weights * mean).sum()
    for estimate, extra in (
        (posterior.components()["level"], 0),
        (posterior.forecast(5), 5 * level**2 + irregular**2),
    ):
        sd = np.sqrt((weights * (variance + extra + (mean - centre) ** 2)).sum())
        error = 4 * sd / np.sqrt(posterior.summary()["ess_bulk"].min())
        assert abs(estimate.mean.iloc[-1] - centre) < error
        assert abs(estimate.sd.iloc[-1] - sd) < error
