import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT, log_likelihood
from bayes_ss.kalman.moments import innovations, moments, smoothing_errors
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.kalman.simulate import noise_size, simulate
from tests.kalman.random_systems import NO_ENTRIES, random_case
from tests.oracle import join

CLOSE = {"rtol": 1e-7, "atol": 1e-8}


@pytest.fixture(params=range(40))
def case(request):
    return random_case(request.param)


def test_log_likelihood(case):
    value = log_likelihood(case.packed(), NO_ENTRIES, case.y)[0]
    assert value == pytest.approx(case.oracle().loglike(), rel=1e-9)


@pytest.mark.parametrize("kind", ["smoothed", "filtered", "predicted"])
def test_moments(case, kind):
    oracle, p = case.oracle(), case.y.shape[1]
    joint = moments(case.packed(), NO_ENTRIES, case.y, kind, joint=True)
    for t, state in enumerate(oracle.states):
        count = {"smoothed": None, "filtered": (t + 1) * p, "predicted": t * p}[kind]
        mean, covariance = oracle.condition(join([state, oracle.beta]), count)
        known = ~np.isnan(mean)
        assert_allclose(joint.mean[t], mean, **CLOSE)
        assert_allclose(joint.covariance[t][known][:, known], covariance[known][:, known], **CLOSE)
        assert np.isinf(joint.covariance[t].diagonal()[~known]).all()
    tail = moments(case.packed(), NO_ENTRIES, case.y, kind, first=5)
    assert_allclose(tail.mean, joint.mean[5:], **CLOSE)
    assert_allclose(tail.covariance[..., 0], joint.covariance[5:].diagonal(0, 1, 2), **CLOSE)


def test_residuals(case):
    found, oracle = innovations(case.packed(), NO_ENTRIES, case.y), case.oracle()
    residuals = found.errors
    assert np.nansum(found.log_densities()) == pytest.approx(oracle.loglike(), rel=1e-9)
    assert_allclose(residuals, oracle.residuals(), **CLOSE)
    assert np.isnan(residuals).sum() == np.isnan(case.y).sum() + oracle.unknowns


def test_disturbance_smoother(case):
    oracle = case.oracle()
    u, D, r, N = smoothing_errors(case.packed(), NO_ENTRIES, case.y, joint=True)
    for name, targets, error, variance in (("H", oracle.errors, u, D), ("Q", oracle.shocks, r, N)):
        for t, target in enumerate(targets):
            V = case.at(name, t)
            mean, covariance = oracle.condition(target)
            assert_allclose(V @ error[t], mean, **CLOSE)
            assert_allclose(V - V @ variance[t] @ V, covariance, **CLOSE)
    diagonal = smoothing_errors(case.packed(), NO_ENTRIES, case.y).N
    assert_allclose(diagonal[..., 0], N.diagonal(0, 1, 2), **CLOSE)


def slope(function, step=1e-4):
    """A five-point central difference."""
    near, far = (function(h) - function(-h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)


@pytest.mark.parametrize("name", ["d", "Z", "X", "H", "c", "T", "Q", "a1", "P1", "b", "s", "y"])
def test_gradient_of_every_matrix(case, name):
    rng = np.random.default_rng(0)
    packed = case.packed([] if name == "y" else [name])
    base = case.y if name == "y" else case.matrices[name]
    entries = NO_ENTRIES if name == "y" else np.zeros(base.size)
    _, _, for_entries, for_y = log_likelihood(packed, entries, case.y, GRADIENT)
    gradient = for_y if name == "y" else for_entries.reshape(base.shape)
    steady, known = case.start == 2, np.isin(case.start, (0, 3))
    for _ in range(2):
        direction = rng.normal(size=base.shape)
        if name in ("H", "Q", "P1"):
            direction = (direction + direction.transpose(0, 2, 1)) / 10
        if name == "T":
            direction[:, steady[:, None] & ~steady] = 0
        if name == "P1":
            direction *= known[:, None] & known
        if name == "s":
            direction *= (case.flat == 0)[:, None]
        # A long step keeps the oracle's rounding out of the difference where curvature allows.
        step = 1e-4 if name in "ZXHTQ" else 3e-3
        expected = slope(lambda h, d=direction: case.oracle(**{name: base + h * d}).loglike(), step)
        assert (gradient * direction).sum() == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_concentrated_likelihood(case):
    case.flat[:], case.matrices["s"][:] = 1, 1
    free = ["T", "d"]
    packed, size = case.packed(free), sum(case.matrices[name].size for name in free)
    value, scale, gradient, _ = log_likelihood(
        packed, np.zeros(size), case.y, GRADIENT | CONCENTRATE
    )

    def rescaled(factor):
        return {name: factor * case.matrices[name] for name in ("H", "Q", "P1")}

    assert value == pytest.approx(case.oracle(**rescaled(scale)).loglike(), rel=1e-9)
    assert abs(slope(lambda h: case.oracle(**rescaled(scale * (1 + h))).loglike())) < 1e-6
    case.matrices |= rescaled(scale)
    plain = log_likelihood(case.packed(free), np.zeros(size), case.y, GRADIENT)[2]
    assert_allclose(gradient, plain, **CLOSE)


def assert_normal_sample(draws, mean, covariance):
    """Every mean and covariance, at all lags, within 5.5 standard errors."""
    count, variance = len(draws), np.maximum(covariance.diagonal(), 0)
    assert np.all(np.abs(draws.mean(0) - mean) <= 5.5 * np.sqrt(variance / count) + 1e-7)
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert np.all(np.abs(np.cov(draws.T) - covariance) <= 5.5 * error + 1e-7)


@pytest.mark.parametrize("shared", [True, False], ids=["one system", "one system per draw"])
@pytest.mark.parametrize("seed", range(12))
def test_simulation_smoother(seed, shared):
    case, draws = random_case(seed), 10_000
    oracle = case.oracle()
    entries = np.zeros((1 if shared else draws, 0))
    paths = draw_paths(case.packed(), entries, case.y, draws=draws, seed=seed)
    sample = np.concatenate(paths, axis=2).reshape(draws, -1)
    steps = [join([a, oracle.beta, e]) for a, e in zip(oracle.states, oracle.errors, strict=True)]
    assert_normal_sample(sample, *oracle.condition(join(steps)))


@pytest.mark.parametrize("seed", range(8))
def test_simulation_is_linear_in_noise_with_the_right_moments(seed):
    case = random_case(seed)
    oracle, packed, nothing = case.oracle(), case.packed(), np.full_like(case.y, np.nan)
    size = noise_size(case.y.shape, len(case.start), len(case.flat))
    mean = simulate(packed, NO_ENTRIES, nothing, np.zeros(size)).ravel()
    root = np.array([simulate(packed, NO_ENTRIES, nothing, z).ravel() - mean for z in np.eye(size)])
    y = oracle.observations
    assert_allclose(mean, y.mean, **CLOSE)
    assert_allclose(root.T @ root, y.noise @ oracle.covariance @ y.noise.T, **CLOSE)

    first = join([oracle.states[0], oracle.beta])
    unknown = np.concatenate([case.start == 1, case.flat == 1])
    estimate = (oracle.condition(first)[0] - first.mean)[unknown]
    anchored = simulate(packed, NO_ENTRIES, case.y, np.zeros(size)).ravel()
    assert_allclose(anchored, y.mean + y.flat @ estimate, **CLOSE)


@pytest.mark.parametrize(
    ("name", "factor"), [("H", -1), ("Q", -1), ("T", 50), ("T", np.nan), ("d", np.inf)]
)
def test_impossible_values_give_minus_infinity(name, factor):
    case = next(c for c in map(random_case, range(0, 99, 4)) if (c.start == 2).any())
    case.matrices[name] = factor * case.matrices[name]
    size = case.matrices["Q"].size
    value, _, gradient, _ = log_likelihood(case.packed(["Q"]), np.zeros(size), case.y, GRADIENT)
    assert value == -np.inf
    assert not gradient.any()
