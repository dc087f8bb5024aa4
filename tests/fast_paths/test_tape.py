"""Recorded maps, held to NumPy and to PyMC."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.bayes.direct import DirectModel
from bayes_ss.classical.objective import Objective
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.results.family import problem_for
from bayes_ss.tape import symbols
from bayes_ss.tape.derivatives import jacobian
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape
from bayes_ss.tape.program import Program
from bayes_ss.tape.recording import record
from bayes_ss.tape.symbols import flat, inputs
from tests.components.catalogue import SEVERAL, SINGLE, Combination
from tests.kalman.test_against_dense import slope

NAMES = [name for name, entry in (SINGLE | SEVERAL).items() if entry.params]


def everything(x):
    a, b, c = x
    return [
        np.exp(a) - np.log(b) / c,
        2 - np.sqrt(b) ** c,
        np.sin(a) * np.cos(-c) + 0 * b,
        np.tanh(1 / a) + abs(a) ** 3,
        2**a,
        4.0,
        b,
    ]


def test_every_operation():
    tape, point, weights = record(everything, 3), np.array([-0.7, 1.3, 0.4]), np.arange(1.0, 8)
    assert_allclose(run_tape(*tape, point), everything(point), rtol=1e-14)
    expected = [slope(lambda h, e=e: weights @ everything(point + h * e)) for e in np.eye(3)]
    assert_allclose(pull_back(*tape, point, weights), expected, rtol=1e-9)


def test_a_program_has_the_same_values_and_derivatives():
    """Its derivatives come from the rules for symbols, and a tape's from those for numbers."""

    def function(x):
        return flat(everything(x), (x[0] * x[1]).softplus())

    point, weights, x = np.array([-0.7, 1.3, 0.4]), np.arange(1.0, 9), inputs(3)
    tape = record(function, 3)
    outputs = flat(function(x), jacobian(function(x), x) @ weights)
    found = Program(outputs, flat(), x).scan(np.zeros(0), point[None])[1][0]
    assert_allclose(found[:8], run_tape(*tape, point), rtol=1e-14)
    assert_allclose(found[7], np.logaddexp(0, -0.7 * 1.3), rtol=1e-14)
    assert_allclose(found[8:], pull_back(*tape, point, weights), rtol=1e-13)


def test_numpys_functions_take_what_has_been_folded_to_a_number():
    def function(x):
        masked = x * np.array([1.0, 0.0, 2.0])
        return np.exp(-masked) + np.sqrt(masked + 4) + np.tanh(1 / masked)

    point = np.array([0.3, 0.5, 0.7])
    with np.errstate(divide="ignore"):
        assert_allclose(run_tape(*record(function, 3), point), function(point), rtol=1e-14)


def test_a_repeated_operation_is_recorded_once_and_too_many_not_at_all(monkeypatch):
    monkeypatch.setattr(symbols, "_MOST_COLLECTED", 10)
    assert len(record(lambda x: [x[0] * x[1] for _ in range(20)], 2).code) == 1
    assert record(lambda x: x[0] * np.arange(20.0), 2) is None


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] if x[0] > 0 else 1,
        lambda x: x[0] if x[0] else 1,
        lambda x: x[0] == 0,
        lambda x: float(x[0]),
        np.arctan,
        lambda x: symbols.floor(x[0]),
        lambda x: np.linalg.inv(x[None]),
    ],
)
def test_what_needs_a_value_is_not_recorded(function):
    assert record(function, 1) is None


@pytest.mark.parametrize("name", NAMES)
def test_the_optimisers_tape(name):
    case = Combination((name,))
    taped = Objective(problem_for(case.model, case.y, case.X, None))
    plain, rng = Objective(taped.problem), np.random.default_rng(0)
    plain.tape = None
    assert taped.tape
    for size in (1, 1, 1e-2):
        point = rng.uniform(-1, 1, taped.coordinates.size) * size ** (
            rng.random(taped.coordinates.size) < 0.3
        )
        ours, theirs = taped.evaluate(point, GRADIENT), plain.evaluate(point, GRADIENT)
        assert ours[0] == pytest.approx(theirs[0], rel=1e-9)
        assert_allclose(ours[2], theirs[2], rtol=1e-7, atol=1e-9 * np.abs(theirs[2]).max())


def assert_same_posterior(model, y, X=None):
    """The direct density is PyMC's, once each is divided by the Jacobian of its own coordinates."""
    import pymc as pm
    import pytensor

    from bayes_ss.bayes.observe import add_series

    problem = problem_for(model, y, X, None)
    direct = DirectModel.build(problem, {})
    with pm.Model() as built:
        names = add_series(problem, "y", {})[1].names
    values = built.replace_rvs_by_values([built[name] for name in names.values()])
    flat = pytensor.tensor.concatenate([value.ravel() for value in values])
    mode = pytensor.compile.mode.Mode("py", None)
    function = pytensor.function(built.value_vars, [built.logp(), flat], mode=mode)
    shapes = [built.initial_point()[v.name].shape for v in built.value_vars]
    splits = np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1]

    def theirs(point):
        return function(
            *(
                part.reshape(shape)
                for part, shape in zip(np.split(point, splits), shapes, strict=True)
            )
        )

    def jacobian(elements, point):
        return np.array(
            [slope(lambda h, e=e: elements(point + h * e), 1e-3) for e in np.eye(len(point))]
        ).T

    density, gaps = direct.log_density(), []
    for point in np.random.default_rng(0).uniform(-1, 1, (3, direct.initial.shape[1])):
        target, twin = run_tape(*direct.elements, point), point.copy()
        for _ in range(60):  # PyMC's point for the same parameters
            if np.abs(gap := target - theirs(twin)[1]).max() < 1e-12:
                break
            twin += np.clip(np.linalg.lstsq(jacobian(lambda z: theirs(z)[1], twin), gap)[0], -1, 1)
        assert np.abs(gap).max() < 1e-9
        ours = (
            jacobian(lambda z: run_tape(*direct.elements, z), point),
            jacobian(lambda z: theirs(z)[1], twin),
        )
        volumes = [np.log(np.linalg.svd(matrix, compute_uv=False)).sum() for matrix in ours]
        value, gradient = density(point)
        gaps.append((value - volumes[0] - theirs(twin)[0] + volumes[1], abs(value)))
        assert gradient.sum() == pytest.approx(
            slope(lambda h, z=point: density(z + h)[0]), rel=1e-7
        )
    assert np.ptp(np.array(gaps)[:, 0]) < 1e-9 * np.array(gaps)[:, 1].max()


@pytest.mark.pymc
@pytest.mark.parametrize(
    "name",
    [
        *["damped", "cycle", "sarima", "reverting", "custom", "common", "curve"],
        pytest.param("var", marks=pytest.mark.slow),
    ],
)
def test_default_priors_are_those_of_the_pymc_model(name):
    case = Combination((name,))
    assert_same_posterior(case.model, case.y, case.X)


@pytest.mark.pymc
@pytest.mark.parametrize("variance", [False, True])
@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        ("HalfNormal", [2]),
        ("Exponential", [2]),
        ("HalfCauchy", [3]),
        ("HalfStudentT", [4, 0.5]),
        ("Gamma", [2, 3]),
        ("InverseGamma", [3, 2]),
        ("LogNormal", [0.3, 0.7]),
    ],
)
def test_a_users_priors_are_those_of_the_pymc_model(nile, family, arguments, variance):
    import pymc as pm

    prior = getattr(pm, family).dist(*arguments)
    trend = bs.LocalLinearTrend(
        bs.Variance(prior) if variance else prior, pm.Uniform.dist(0.1, 0.4), pm.Beta.dist(2, 3)
    )
    custom = bs.LinearGaussian(
        lambda z: z, 0.5, 1, start="stationary", parameters={"z": pm.Normal.dist(3, 2)}
    )
    assert_same_posterior(trend + custom, nile / 100)


@pytest.mark.pymc
def test_a_prior_that_reaches_outside_goes_through_pymc(nile):
    import pymc as pm

    problem = problem_for(bs.LocalLinearTrend(1, 1, pm.HalfNormal.dist(0.5)), nile, None, None)
    assert DirectModel.build(problem, {}) is None
