import numpy as np
from numpy.testing import assert_allclose

from bayes_ss.bayes.warm_start import frame_at_mode

STARTS = np.zeros(2), np.full(2, 3.0)


def test_a_normal_density_becomes_standard():
    mean = np.array([1.0, -2.0])
    precision = np.array([[50.0, 6.0], [6.0, 1.0]])

    def normal(point):
        gradient = precision @ (mean - point)
        return gradient @ (point - mean) / 2, gradient

    frame = frame_at_mode(normal, *STARTS, np.random.default_rng(0))
    steps = np.array([0.5, 1.5])
    value, gradient = frame.within(normal)(steps)
    assert_allclose([value, *gradient], [-1.25, *-steps], atol=0.03)


def test_chains_stay_scattered_if_there_are_two_modes():
    def two_wells(point):
        return -((point**2 - 1) ** 2).sum(), -4 * point * (point**2 - 1)

    assert frame_at_mode(two_wells, *STARTS, np.random.default_rng(0)) is None
