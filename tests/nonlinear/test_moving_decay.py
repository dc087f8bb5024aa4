"""The manual's yield curve with a moving decay, against a Rao-Blackwellised particle filter.

Given the path of the decay the model is linear, so each particle carries an exact Kalman filter.
"""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.special import logsumexp, softmax

import bayes_ss as bs

MONTHS = np.array([3.0, 6, 12, 36, 60, 120])
FIRST_MEAN = np.array([6.0, -3, 0, 0])
FIRST_VARIANCE = np.array([0.25, 0.25, 0.25, 0.01])
DECAY, MEMORY, NOISE = 0.1, 0.8, 0.07
SIGMAS = np.array([0.3, 0.6, 0.8])


def curve(state):
    x = DECAY * pt.exp(state[3]) * MONTHS
    slope = (1 - pt.exp(-x)) / x
    return state[0] + state[1] * slope + state[2] * (slope - pt.exp(-x))


def by_particles(y, drift, particles, rng):
    """The log-likelihood, and the filtered mean and sd of the log decay."""
    log_decay = rng.normal(0, FIRST_VARIANCE[3] ** 0.5, particles)
    mean = np.tile(FIRST_MEAN[:3, None], (particles, 1, 1))
    covariance = np.tile(np.diag(FIRST_VARIANCE[:3]), (particles, 1, 1))
    loglike = 0.0
    moments = []
    for row in y:
        x = DECAY * np.exp(log_decay)[:, None] * MONTHS
        slope = -np.expm1(-x) / x
        loadings = np.stack([np.ones_like(x), slope, slope - np.exp(-x)], axis=2)
        log_weights = np.zeros(particles)
        for value, Z in zip(row, loadings.transpose(1, 0, 2)[:, :, None], strict=True):
            error = value - Z @ mean
            cross = covariance @ Z.mT
            variance = Z @ cross + NOISE**2
            log_weights -= (np.log(2 * np.pi * variance) + error**2 / variance).ravel() / 2
            mean = mean + cross * error / variance
            covariance = covariance - cross * cross.mT / variance
        loglike += logsumexp(log_weights) - np.log(particles)
        weights = softmax(log_weights)
        centre = weights @ log_decay
        moments.append([centre, np.sqrt(weights @ (log_decay - centre) ** 2)])
        kept = rng.choice(particles, particles, p=weights)
        log_decay = MEMORY * log_decay[kept] + rng.normal(0, drift, particles)
        mean = mean[kept]
        covariance = covariance[kept] + np.diag(SIGMAS**2)
    return loglike, *np.transpose(moments)


MOVING = bs.Nonlinear(
    lambda state: [state[0], state[1], state[2], MEMORY * state[3]],
    curve,
    state_covariance=lambda drift: [*SIGMAS**2, drift**2],
    observation_covariance=NOISE**2,
    initial_mean=FIRST_MEAN,
    initial_covariance=FIRST_VARIANCE,
    states=["level", "slope", "curvature", "log_decay"],
    parameters={"drift": bs.Parameter(lower=0, upper=1, start=0.1)},
    name="curve",
)


@pytest.mark.slow
def test_the_unscented_filter_is_close_if_the_decay_moves_slowly():
    y = MOVING.fix(curve_drift=0.1).simulate(40, random_seed=0)
    fit = MOVING.fit(y)  # with no warning
    drift = fit.params["curve_drift"]
    loglike, mean, sd = by_particles(y.to_numpy(), drift, 3000, np.random.default_rng(0))
    found = fit.components("filtered")["curve_log_decay"]
    guided = MOVING.with_filter("guided", 3000).likelihood(y).value(fit.params)
    assert guided == pytest.approx(loglike, abs=0.75)  # both are exact but for their noise
    assert abs(fit.loglike - loglike) < 0.01 * y.size
    assert np.abs((found.mean - mean) / sd).mean() < 0.2
    assert (found.sd / sd).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_fit_warns_where_the_filter_is_far_out():
    y = bs.datasets.load("us_yields").loc["1972":, [f"r{months:.0f}" for months in MONTHS]]
    with pytest.warns(bs.ModelWarning, match="poor approximation"):
        fit = MOVING.fit(y)
    loglike, _, _ = by_particles(
        y.to_numpy(), fit.params["curve_drift"], 1000, np.random.default_rng(0)
    )
    assert abs(fit.loglike - loglike) > 10
