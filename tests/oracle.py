"""A state-space model as one joint Gaussian, by dense algebra. It shares no code with the package.

Every quantity is a `Linear`: a mean, plus loadings on independent sources of noise, plus
loadings on the unknowns that have a flat prior. Conditioning is generalised least squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass
class Linear:
    mean: np.ndarray
    noise: np.ndarray
    flat: np.ndarray

    def __add__(self, other):
        if isinstance(other, Linear):
            return Linear(self.mean + other.mean, self.noise + other.noise, self.flat + other.flat)
        return Linear(self.mean + other, self.noise, self.flat)

    def times(self, matrix):
        return Linear(matrix @ self.mean, matrix @ self.noise, matrix @ self.flat)

    def take(self, rows):
        return Linear(self.mean[rows], self.noise[rows], self.flat[rows])


def join(parts):
    return Linear(
        *(np.concatenate([getattr(p, f) for p in parts]) for f in ("mean", "noise", "flat"))
    )


class Oracle:
    """Matrices are (time, rows, columns), with a time axis of length 1 or n; vectors are columns.

    `start` holds "known", "diffuse" or "stationary" for each state.
    """

    def __init__(self, y, matrices, start, flat=()):
        self.y = np.asarray(y, float).reshape(len(y), -1)
        (n, p), m, k = self.y.shape, len(start), len(flat)
        blank = {"d": (p, 1), "X": (p, k), "H": (p, p), "c": (m, 1), "a1": (m, 1), "P1": (m, m)}
        blank |= {"b": (k, 1), "Z": (p, m), "T": (m, m), "Q": (m, m)}
        given = {name: np.zeros((1, *shape)) for name, shape in blank.items()}
        given |= {"s": np.ones((1, k, 1))} | matrices

        def get(name, t=0):
            return given[name][min(t, len(given[name]) - 1)]

        start, flat = np.array(start, str), np.array(flat, bool)
        a1, P1 = get("a1")[:, 0].copy(), get("P1").copy()
        if (steady := start == "stationary").any():
            block = np.ix_(steady, steady)
            P1[block] = linalg.solve_discrete_lyapunov(get("T")[block], get("Q")[block])
            a1[steady] = np.linalg.solve(
                np.eye(steady.sum()) - get("T")[block], get("c")[steady, 0]
            )
        covariances = [P1, np.diag(get("s")[:, 0] ** 2 * ~flat)]
        covariances += [get(name, t) for t in range(n) for name in "HQ"]
        self.covariance = linalg.block_diag(*covariances)
        edges = np.cumsum([0] + [len(c) for c in covariances])
        self.unknowns = (start == "diffuse").sum() + flat.sum()
        identity = np.eye(edges[-1])

        def source(i):
            rows = identity[edges[i] : edges[i + 1]]
            return Linear(np.zeros(len(rows)), rows, np.zeros((len(rows), self.unknowns)))

        loadings = np.eye(m + k)[:, np.concatenate([start == "diffuse", flat])]
        state = Linear(a1, source(0).noise, loadings[:m])
        self.beta = Linear(get("b")[:, 0], source(1).noise, loadings[m:])
        self.errors = [source(2 + 2 * t) for t in range(n)]
        self.shocks = [source(3 + 2 * t) for t in range(n)]
        self.states, self.signals = [], []
        for t in range(n):
            self.states.append(state)
            self.signals.append(
                state.times(get("Z", t)) + self.beta.times(get("X", t)) + get("d", t)[:, 0]
            )
            state = state.times(get("T", t)) + self.shocks[t] + get("c", t)[:, 0]
        self.observations = join([s + e for s, e in zip(self.signals, self.errors, strict=True)])

    def _seen(self, count):
        values = self.y.ravel()
        rows = np.flatnonzero(~np.isnan(values[:count]))
        seen = self.observations.take(rows)
        return seen, values[rows] - seen.mean, seen.noise @ self.covariance @ seen.noise.T

    def loglike(self):
        """The density of the contrasts that are free of the unknowns, times their Jacobian."""
        seen, rest, variance = self._seen(None)
        basis, triangle = np.linalg.qr(seen.flat, mode="complete")
        contrasts = basis[:, self.unknowns :]
        variance, rest = contrasts.T @ variance @ contrasts, contrasts.T @ rest
        log_determinant = np.linalg.slogdet(2 * np.pi * variance)[1]
        jacobian = np.log(np.abs(np.diag(triangle))).sum()
        return -0.5 * (log_determinant + rest @ np.linalg.solve(variance, rest)) - jacobian

    def condition(self, target, count=None):
        """Mean and covariance given the first `count` numbers of y; NaN where undetermined."""
        seen, rest, variance = self._seen(count)
        weights = target.flat @ np.linalg.pinv(seen.flat, rcond=1e-10)
        determined = np.abs(weights @ seen.flat - target.flat).max(axis=1, initial=0) < 1e-8
        contrasts = (
            linalg.null_space(seen.flat.T, rcond=1e-10) if seen.flat.size else np.eye(len(rest))
        )
        error = target.noise - weights @ seen.noise
        cross = error @ self.covariance @ seen.noise.T @ contrasts
        gain = np.linalg.solve(contrasts.T @ variance @ contrasts, cross.T).T
        mean = target.mean + weights @ rest + gain @ contrasts.T @ rest
        covariance = error @ self.covariance @ error.T - gain @ cross.T
        return np.where(determined, mean, np.nan), covariance

    def residuals(self):
        out = np.full(self.y.size, np.nan)
        for i in np.flatnonzero(~np.isnan(self.y.ravel())):
            mean, variance = self.condition(self.observations.take([i]), i)
            if not np.isnan(mean[0]):
                out[i] = (self.y.ravel()[i] - mean[0]) / np.sqrt(variance[0, 0])
        return out.reshape(self.y.shape)
