import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.replace import vectorize_graph

from bayes_ss.bayes.linear_ops import KalmanLogLikelihood
from tests.kalman.random_systems import random_case
from tests.kalman.test_against_dense import slope

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("error:Numba will use object mode")]
CASE = random_case(4)
T = CASE.matrices["T"]


def graph():
    factor, y = pt.dscalar(), pt.dmatrix()
    return factor, y, KalmanLogLikelihood()(factor * T.ravel(), y, *CASE.packed(["T"]))[0]


def dense(factor, y=CASE.y):
    return CASE.oracle(T=(1 + factor) * T, y=y).loglike()


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_value_and_gradient(mode):
    factor, y, value = graph()
    function = pytensor.function([factor, y], [value, *pt.grad(3 * value, [factor, y])], mode=mode)
    found, for_factor, for_y = function(-0.1, np.asfortranarray(CASE.y))
    assert found == pytest.approx(dense(-0.1), rel=1e-10)
    assert for_factor == pytest.approx(3 * slope(lambda h: dense(h - 0.1)), rel=1e-6)
    assert for_y.sum() == pytest.approx(3 * slope(lambda h: dense(-0.1, CASE.y + h)), rel=1e-6)
    assert function(np.nan, CASE.y)[0] == -np.inf
    with pytest.raises(ValueError, match="shape of this model"):
        function(0.0, CASE.y[1:])


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_vectorized(mode):
    factor, y, value = graph()
    factors, ys = pt.dvector(), pt.dtensor3()
    values = vectorize_graph(value, {factor: factors, y: ys})
    function = pytensor.function([factors, ys], [values, pt.grad(values.sum(), factors)], mode=mode)
    pairs = [(-0.1, CASE.y), (-0.3, 2 * CASE.y), (0.0, CASE.y + 1)]
    found, gradient = function(*map(np.array, zip(*pairs, strict=True)))
    assert_allclose(found, [dense(*pair) for pair in pairs], rtol=1e-10)
    assert_allclose(
        gradient, [slope(lambda h, f=f, y=y: dense(f + h, y)) for f, y in pairs], rtol=1e-6
    )


def test_the_compiled_op_is_cacheable():
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    node = graph()[2].owner
    assert node.op.cache_key() in numba_funcify_and_cache_key(node.op, node=node)[1]
