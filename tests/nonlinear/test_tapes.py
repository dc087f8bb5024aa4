"""Any PyTensor graph gives, as a tape, the values and derivatives that PyTensor gives."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode
from pytensor.scan import until

from bayes_ss.tape.conversion import subgraphs
from bayes_ss.tape.conversion.draws import Randomness
from bayes_ss.tape.conversion.graphs import convert
from bayes_ss.tape.derivatives import jacobian, pull_back
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import ancestors, exp, flat, inputs

pytestmark = pytest.mark.pymc
MATRIX = np.array([[2.0, 0.3, 0.1], [0.3, 1.5, -0.2], [0.1, -0.2, 1.0]])
UNARY = (
    "exp exp2 expm1 log log2 log10 log1p sqrt sqr reciprocal sin cos tan arcsin arccos arctan sinh "
    "cosh tanh erf erfc gammaln sigmoid softplus deg2rad rad2deg psi tri_gamma"
)


def positive_definite(x):
    return MATRIX + pt.outer(x, x)


def looped(x):
    def body(push, older, old, total, rate):
        return old + rate * pt.sin(older + push), total + old, old * push

    starts = [{"initial": x[:2], "taps": [-2, -1]}, x[2], None]
    return pt.stack(pytensor.scan(body, [x], starts, [x[0]], return_updates=False))


def halved_until_small(x):
    def body(z):
        return z / 2, until(z[0] < 0.2)

    return pytensor.scan(body, outputs_info=[x], n_steps=9, return_updates=False)[-1]


ON_THE_TAPE = {
    "unary": lambda x: pt.concatenate([getattr(pt, name)(x) for name in UNARY.split()]),
    "binary": lambda x: pt.stack(
        [x ** x[0], x**2, x**-1.5, 2**x, x / x[1], pt.arctan2(x - 0.5, -x[2])]
    ),
    "kinks": lambda x: pt.stack(
        [
            abs(x - 0.5),
            pt.maximum(x, 0.5),
            pt.minimum(x, x[0]),
            pt.clip(x, 0.3, 0.6),
            pt.log1mexp(-x),
        ]
    ),
    "rounding": lambda x: (
        x * pt.stack([f(9 * x - 4) for f in (pt.floor, pt.ceil, pt.round, pt.trunc, pt.sign)])
        + (9 * x - 4) % 1.3
        + (9 * x - 4) // 1.3
        + (9 * x - 4).astype("int64")
    ),
    "logic": lambda x: (
        x * pt.stack([(x > 0.4) & (x <= 0.7), (x < 0.3) | ~(x >= 0.6), (x > 0.5) ^ (x[0] > 0.5)])
        + pt.any(x > 0.7)
        + pt.all(x > 0.3)
    ),
    "unused branch is NaN": lambda x: pt.switch(x > 0.5, pt.sqrt(x - 0.5), pt.log(0.5 - x)),
    "ifelse": lambda x: pytensor.ifelse(x[0] > 0.5, x**2, -x),
    "indexing": lambda x: pt.concatenate(
        [
            x[::-1],
            x[[0, 0, 2]],
            x[1:].set(x[0] ** 2),
            x[[1, 1]].inc(x[:2]),
            pt.zeros(4)[1].set(x[2]),
        ]
    ),
    "variable index": lambda x: (x**2)[(3 * x[0]).astype("int64")],
    "shapes": lambda x: pt.concatenate(
        [
            pt.tile(x, 2).reshape((3, 2)).T.ravel(),
            pt.repeat(x, 2),
            pt.roll(x, 1),
            pt.diff(x) / x.size,
        ]
    ),
    "reductions": lambda x: pt.stack(
        [x.prod(), x.max(), x.min(), x.var(), x.cumsum()[1], pt.logsumexp(x), pt.linalg.norm(x)]
    ),
    "softmax": lambda x: pt.special.softmax(x) + pt.special.log_softmax(x),
    "products": lambda x: MATRIX @ pt.diag(x) @ positive_definite(x) + x @ x + pt.eye(3) * x.mean(),
    "polygamma": lambda x: pt.stack([pt.psi(40 * x), pt.psi(-1 - x), pt.polygamma(3, 9 * x + 1)]),
    "erfcx": lambda x: pt.erfcx(pt.stack([x - 2, 20 * x, 100 * x])),
    "loop": looped,
    "einsum": lambda x: pt.einsum("ij,i,k->jk", MATRIX, x, x),
    "cholesky": lambda x: pt.linalg.solve_triangular(
        pt.linalg.cholesky(positive_definite(x)), x, lower=True
    ),
}
THROUGH_PYTENSOR = {
    "special": lambda x: pt.arcsinh(x) + pt.i0(x) * pt.gammainc(2.0, x),
    "linear algebra": lambda x: (
        pt.linalg.solve(positive_definite(x), x) * pt.linalg.det(positive_definite(x))
    ),
    "order": lambda x: pt.sort(x) * x.cumprod() + x[x.argmax()],
    "open loop": halved_until_small,
    "varying size": lambda x: x * (x[x > 0.5] ** 2).sum() + x[: (3 * x[0]).astype("int64")].sum(),
}


def both_forms(function):
    variable, scalars = pt.tensor(dtype="float64", shape=(3,)), inputs(3)
    output = function(variable).ravel()
    reference = pytensor.function([variable], output, mode=Mode("py", "fast_compile"))
    return reference, scalars, convert([output], {variable: scalars})[0]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [*ON_THE_TAPE, *THROUGH_PYTENSOR])
def test_values_and_derivatives(name):
    reference, x, value = both_forms((ON_THE_TAPE | THROUGH_PYTENSOR)[name])
    assert any(node.source for node in ancestors(value)) == (name in THROUGH_PYTENSOR)
    rng = np.random.default_rng(1)
    points, weights = rng.uniform(0.1, 0.9, (5, 3)), rng.normal(size=len(value))
    outputs = flat(value, jacobian(value, x), pull_back(value, x, flat(weights.tolist())))
    found = Program(outputs, flat(), x).scan(np.zeros(0), points)[1]
    in_lanes = Program(outputs, flat(), (), own=x).scan_lanes(
        np.zeros(0), np.zeros((1, 0)), points.T[None]
    )
    assert_allclose(in_lanes[0].T, found, rtol=1e-13)
    for point, row in zip(points, found, strict=True):
        slopes = (
            np.array([reference(point + h) - reference(point - h) for h in 1e-6 * np.eye(3)]) / 2e-6
        )
        assert_allclose(row[: len(value)], reference(point), rtol=1e-12, atol=1e-14)
        assert_allclose(
            row[len(value) :], np.r_[slopes.ravel(), slopes @ weights], rtol=1e-6, atol=1e-7
        )


@pytest.mark.parametrize("seed", range(10))
def test_random_programs_whatever_their_layout(seed):
    """Slots are reused and work is hoisted, across more lanes than run at once."""
    rng = np.random.default_rng(seed)
    parameter, row, own = inputs(3, 2)
    numbers = rng.normal(size=2), rng.normal(size=(3, 2)), rng.normal(size=(3, 2, 700))
    pool = [*zip(parameter, numbers[0], strict=True), (0.5, 0.5)]
    pool += zip(flat(row, own), [*numbers[1].T[..., None], *numbers[2].swapaxes(0, 1)], strict=True)
    moves = [lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b / (1 + a * a + b * b)]
    for _ in range(80):
        (a, u), (b, v) = (pool[i] for i in rng.integers(len(pool), size=2))
        move = moves[rng.integers(3)]
        pool.append((move(a, b), move(u, v)))
    chosen = [pool[i] for i in rng.integers(len(pool), size=8)]
    found = Program([a for a, _ in chosen], parameter, row, own=own).scan_lanes(*numbers)
    for j, (_, expected) in enumerate(chosen):
        assert_allclose(found[:, j], np.broadcast_to(expected, (3, 700)), atol=1e-12)


def test_the_exponential_of_many_lanes_over_its_whole_range():
    values = np.r_[np.linspace(-750, 712, 20_001), np.nan, np.inf, -np.inf, 0, 1e-300, 709.78]
    program = Program(exp((x := inputs(1))[0]), flat(), (), own=x)
    found = program.scan_lanes(np.zeros(0), np.zeros((1, 0)), values[None, None])
    with np.errstate(over="ignore"):
        assert_allclose(found.ravel(), np.exp(values), rtol=5e-16, atol=5e-324)


def test_a_multivariate_draw_whose_parameters_are_symbols():
    variable, mean, seed = pt.tensor(dtype="float64", shape=(3,)), inputs(3), inputs(1)
    rng = pytensor.shared(np.random.default_rng(0))
    law = pt.random.multivariate_normal.make_node(rng, None, variable, MATRIX).outputs[1]
    value = convert([law], {variable: mean, rng: Randomness(seed[0])})[0]
    seeds = np.random.default_rng(0).normal(size=(1, 1, 20_000))
    draws = Program(value, mean, (), own=seed).scan_lanes(np.arange(3.0), np.zeros((1, 0)), seeds)
    assert_allclose(draws[0].mean(axis=1), np.arange(3.0), atol=0.05)
    assert_allclose(np.cov(draws[0]), MATRIX, atol=0.1)


def test_an_operation_in_heavy_use_is_compiled(monkeypatch):
    monkeypatch.setattr(subgraphs, "_INTERPRETED_CALLS", 2)
    _, x, value = both_forms(pt.cumprod)
    points = np.random.default_rng(0).normal(size=(5, 3))
    assert_allclose(Program(value, flat(), x).scan(np.zeros(0), points)[1], points.cumprod(axis=1))
    assert "_compiled" in vars(value[0].source[0])
