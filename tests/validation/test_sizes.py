"""The size of each test at the usual 5%, from more replications than `make test` can afford."""

import pytest

import bayes_ss as bs
from tests.classical.test_diagnostics import assert_sizes
from tests.classical.test_inference import TESTS, assert_size, rejections
from tests.models import LEVEL


@pytest.mark.parametrize("test", TESTS)
def test_hypothesis_tests(test):
    inside = rejections(
        test, {"arima_ar": 0.5}, bs.ARIMA(), bs.ARIMA(ar=0.5, sigma=1), 200, 1000, 0.05
    )
    truth = LEVEL.fix(level_sigma=0, irregular_sigma=1)
    boundary = rejections(test, {"level_sigma": 0}, LEVEL, truth, 60, 1000, 0.05, bootstrap=39)
    print(f"\n{test}: of 1,000, {inside} rejected inside the range and {boundary} on the boundary")
    assert_size(inside, 1000, 0.05)
    assert_size(boundary, 1000, 0.05)


def test_residual_tests():
    assert_sizes(1000, 0.05, 0.0)
