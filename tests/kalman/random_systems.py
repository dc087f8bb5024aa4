"""Seeded small systems: several series, time-varying, partly missing, with mixed starts."""

from dataclasses import dataclass

import numpy as np

from bayes_ss.kalman.packed import Link, pack
from tests.oracle import Oracle

STARTS = ["known", "diffuse", "stationary", "known"]
NO_ENTRIES = np.zeros(0)


@dataclass
class Case:
    y: np.ndarray
    matrices: dict
    start: np.ndarray
    flat: np.ndarray
    transition_index: np.ndarray

    def at(self, name, t):
        matrix = self.matrices[name]
        return matrix[(self.transition_index[t] if name in "cTQ" else t) % len(matrix)]

    def oracle(self, **changes):
        y = changes.pop("y", self.y)
        matrices = self.matrices | changes
        matrices |= {
            name: matrices[name][self.transition_index % len(matrices[name])] for name in "cTQ"
        }
        return Oracle(y, matrices, [STARTS[s] for s in self.start], self.flat)

    def packed(self, free=()):
        """Read out every state and coefficient. Each element of a `free` matrix is an entry."""
        m, k = len(self.start), len(self.flat)
        identity = np.eye(m + k)[None]
        readouts = {"w0": np.zeros((1, m + k, 1)), "W": identity[..., :m], "Wx": identity[..., m:]}
        links, count = [], 0
        for name in free:
            index = np.indices(self.matrices[name].shape).reshape(3, -1)
            size = index.shape[1]
            links.append(Link(name, *index, count + np.arange(size), np.ones(size)))
            count += size
        return pack(
            self.matrices | readouts, links, self.start, self.flat, self.transition_index, count
        )


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, p, m, k = rng.integers(12, 20), rng.integers(1, 4), rng.integers(1, 5), rng.integers(0, 3)
    if seed % 10 == 9:  # wider than one vector register
        n, m = 24, 10
    start, flat = rng.integers(0, 4, m), rng.integers(0, 2, k)

    def normal(*shape, varying=True):
        return rng.normal(size=(n if varying and rng.random() < 0.4 else 1, *shape))

    def covariance(size, rank):
        root = normal(size, rank)
        return root @ root.transpose(0, 2, 1) / max(rank, 1)

    T = normal(m, m) * (rng.random((m, m)) < 0.7) * 0.4 / np.sqrt(m) + 0.7 * np.eye(m)
    steady = start == 2
    T[:, steady[:, None] & ~steady] = 0
    T[:, steady] *= 0.9 / max(
        0.9, np.abs(np.linalg.eigvals(T[0][np.ix_(steady, steady)])).max(initial=0)
    )
    Q, H = covariance(m, m + 1), covariance(p, p + 1)
    if seed % 4 == 1:
        H = H * np.eye(p)
    elif seed % 4 == 2:  # a singular H, or none at all
        H = covariance(p, p - 1)
    elif seed % 4 == 3:
        Q = covariance(m, m - 1)
    root = rng.normal(size=(m, m + 1)) * (start == 0)[:, None]
    matrices = {
        "d": normal(p, 1),
        "Z": normal(p, m),
        "X": rng.normal(size=(n, p, k)),
        "H": H,
        "c": normal(m, 1),
        "T": T,
        "Q": Q,
        "a1": normal(m, 1, varying=False) * ~steady[:, None],
        "P1": (root @ root.T + np.diag(rng.uniform(0, 9, m) * (start == 3)))[None],
        "b": normal(k, 1, varying=False),
        "s": np.where(flat, 1, rng.uniform(0.5, 2, k))[None, :, None],
    }
    y = rng.normal(size=(n, p)) * 2
    y[rng.random((n, p)) < 0.15] = np.nan
    y[: seed % 3] = np.nan
    y[7] = np.nan
    transition_index = np.arange(n) // 2 % 3 if seed % 5 == 0 else np.arange(n)
    return Case(y, matrices, start, flat, transition_index)
