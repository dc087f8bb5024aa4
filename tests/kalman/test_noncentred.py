"""Paths from noise, against the dense joint law and against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_ss.kalman.noncentred import NONCENTRED, readouts_from_noise, readouts_gradient
from bayes_ss.kalman.packed import Link, pack
from bayes_ss.kalman.system import DIFFUSE
from tests.kalman.random_systems import random_case

READOUT = {"d": "w0", "Z": "W", "X": "Wx"}


def packed_with_signal(case, changes):
    """Each entry multiplies one of these changes to a matrix."""
    links = []
    for source, (name, change) in enumerate(changes.items()):
        index = np.indices(change.shape).reshape(3, -1)
        sources = np.full(change.size, source)
        links.append(Link(READOUT.get(name, name), *index, sources, change.ravel()))
    matrices = case.matrices | {new: case.matrices[old] for old, new in READOUT.items()}
    NONCENTRED.link()
    return pack(matrices, links, case.start, case.flat, case.transition_index, len(changes))


def every_place(case):
    n, p = case.y.shape
    return np.arange(len(case.flat) + len(case.start) + n * (p + len(case.start)))


def acting_places(case):
    """Without the last column of a singular root, which holds the root of a rounding error."""
    acts = [np.ones(len(case.flat) + len(case.start))]
    for name in "HQ":
        size = len(case.at(name, 0))
        rank = np.linalg.matrix_rank(case.at(name, 0))
        acts.append(np.tile(np.arange(size) < rank, len(case.y)))
    return np.flatnonzero(np.concatenate(acts))


@pytest.mark.parametrize("seed", range(20))
def test_the_path_has_the_law_of_the_model(seed):
    case = random_case(seed)
    packed = packed_with_signal(case, {})
    places = every_place(case)

    def path(noise):
        return readouts_from_noise(np.zeros(0), noise, places, *packed, case.y.shape[1]).ravel()

    mean = path(np.zeros(len(places)))
    loadings = np.column_stack([path(unit) - mean for unit in np.eye(len(places))])
    unknown = [*len(case.flat) + np.flatnonzero(case.start == DIFFUSE), *np.flatnonzero(case.flat)]
    root = np.delete(loadings, unknown, axis=1)
    oracle = case.oracle()
    law = oracle.observations
    covariance = law.noise @ oracle.covariance @ law.noise.T
    assert_allclose(mean, law.mean, atol=1e-9)
    assert_allclose(loadings[:, unknown], law.flat, atol=1e-9)
    assert_allclose(root @ root.T, covariance, atol=1e-9 * covariance.max())


@pytest.mark.parametrize("seed", range(20))
def test_the_gradient_is_that_of_differences(seed):
    case = random_case(seed)
    rng = np.random.default_rng(seed)
    changes = {}
    for name, matrix in case.matrices.items():
        change = rng.normal(size=matrix.shape)
        if name in ("H", "Q", "P1"):  # to first order, this keeps the rank of a singular one
            change = change[..., :1] * matrix
            change = change + change.swapaxes(1, 2)
        changes[name] = change * (matrix != 0) if name in ("T", "a1") else change
    packed = packed_with_signal(case, changes)
    places = acting_places(case)
    entries = np.zeros(len(changes))
    noise = rng.normal(size=len(places))
    weights = rng.normal(size=case.y.shape)

    def total(entries, noise):
        return (
            weights * readouts_from_noise(entries, noise, places, *packed, len(weights.T))
        ).sum()

    for_entries, for_noise = readouts_gradient(entries, noise, places, *packed, weights)
    step = 1e-9 if seed % 4 > 1 else 1e-6  # the square of a step must not raise a rank
    steps = step * np.eye(len(entries))
    expected = np.array([total(h, noise) - total(-h, noise) for h in steps]) / (2 * step)
    assert_allclose(for_entries, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())
    direction = rng.normal(size=len(noise))
    change = total(entries, noise + direction) - total(entries, noise)
    assert for_noise @ direction == pytest.approx(change)


def test_an_impossible_covariance_gives_nan():
    case = random_case(0)
    packed = packed_with_signal(case, {"Q": case.matrices["Q"]})
    places = every_place(case)
    arguments = np.array([-2.0]), np.ones(len(places)), places, *packed
    assert np.isnan(readouts_from_noise(*arguments, case.y.shape[1])).all()
    assert np.isnan(np.hstack(readouts_gradient(*arguments, np.ones(case.y.shape)))).all()
