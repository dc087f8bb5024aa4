"""The EM algorithm, with the exact diffuse start and missing data.

If ``n`` disturbances share a covariance ``S``, their smoothed second moment is
``S + (2 / n) S G S``, where ``G`` is the gradient of the log-likelihood for ``S``. So the
backward pass is the E step, and the M step is in closed form. Other parameters are maximised
on the likelihood itself, as in Liu and Rubin's ECME. Plain EM crawls, above all towards a
variance of zero, so extrapolated points are tried as well and kept only if they are higher.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.errors import ModelError
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.kalman.system import STATIONARY
from bayes_ss.system.domains import Correlation
from bayes_ss.system.problem import Problem
from bayes_ss.system.terms import Term, covariance

_MOST_ROUNDS = 1000


class ExpectationMaximization(Objective):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        coordinates, stack = self.coordinates, self.stack
        self._variances: dict[int, int] = {}  # by coordinate, how many disturbances have it
        self._covariances: dict[Term, int] = {}
        point = coordinates.from_base(
            np.concatenate(
                [
                    np.broadcast_to(np.ravel(problem.guesses[p.name].starts[0]), len(p.varying))
                    for p in problem.free
                ]
            )
        )
        point = np.where(coordinates.is_scale, 1.0, point + 0.1)
        entries = stack.entries(coordinates.values(point))
        self._closed = np.zeros(len(point), bool)
        for term, where in stack.terms.items():
            if term.function is covariance and all(
                p in problem.free and p.domain in (term.inputs[0].domain, Correlation())
                for p in term.inputs
            ):
                own = np.zeros(stack.size)
                own[where] = np.eye(term.shape[0]).ravel()
                self._covariances[term] = -(-self._disturbances(own) // term.shape[0])
                self._closed[np.r_[tuple(coordinates.slices[p] for p in term.inputs)]] = True
        for j in np.flatnonzero(coordinates.is_scale & ~self._closed).tolist():
            doubled, tripled = (
                stack.entries(coordinates.values(np.where(np.arange(len(point)) == j, k, point)))
                for k in (2, 3)
            )
            if np.allclose(
                (tripled - entries) * 3, (doubled - entries) * 8, rtol=1e-9, atol=0
            ) and (count := self._disturbances(doubled - entries)):
                self._variances[j], self._closed[j] = count, True
        if not self._closed.any():
            raise ModelError(
                "method='em' needs a variance or a whole covariance matrix to estimate. Use "
                "method='exact'."
            )

    def _disturbances(self, entries: Array) -> int:
        """How many disturbances these entries give variance to, or 0 if they do anything else.

        Too high a count only adds disturbances that the data say nothing of. That is still EM.
        """
        stack, count = self.stack, 0
        with_them, without = stack.matrices(entries), stack.matrices(0 * entries)
        for name, matrix in with_them.items():
            if (change := matrix - without[name]).any():
                if name not in ("H", "Q"):
                    return 0
                rank = int(np.linalg.matrix_rank(change, hermitian=True).max())
                if name == "H":
                    count += rank * int(
                        self.problem.usable[:, change.any(axis=(0, 1))].any(axis=1).sum()
                    )
                else:
                    steady = stack.start == STATIONARY
                    count += rank * (stack.steps - 1) + int(steady.sum() * change[:, steady].any())
        return count

    def em_step(self, point: Array) -> Array:
        coordinates, stack = self.coordinates, self.stack
        values = coordinates.values(point)
        entries = stack.entries(values)
        slopes = self.problem.evaluate(entries, GRADIENT)[2]
        gradient, point = coordinates.gradient(point, stack.gradient(values, slopes)), point.copy()
        for j, count in self._variances.items():
            point[j] *= np.sqrt(max(1 + point[j] * gradient[j] / count, 0))
        for term, count in self._covariances.items():
            S, G = (vector[stack.terms[term]].reshape(term.shape) for vector in (entries, slopes))
            S = S + 2 / count * S @ G @ S
            sizes = np.sqrt(np.maximum(S.diagonal(), 0))
            divisor = np.where(sizes > 0, sizes, 1)
            partial = Correlation().to_base(S / np.outer(divisor, divisor) + np.diag(sizes == 0))
            where, base = (
                np.r_[tuple(coordinates.slices[p] for p in term.inputs)],
                np.zeros(len(point)),
            )
            base[where] = np.append(sizes, partial)
            point[where] = coordinates.from_base(base)[where]
        return point

    def _extrapolated(self, path: list[Array]) -> list[Array]:
        """Varadhan and Roland's SQUAREM steps, in the logs of the sigmas, the longest first."""
        logged = self.coordinates.is_scale & np.all(path, axis=0)
        first, second, third = (
            np.where(logged, np.log(np.abs(np.where(logged, x, 1))), x) for x in path
        )
        speed, bend = second - first, third - 2 * second + first
        ratio = min(np.linalg.norm(speed) / max(np.linalg.norm(bend), 1e-300), 1e6)
        moves = (
            2 * length * speed + length**2 * bend
            for length in ratio / 3.0 ** np.arange(6)
            if length > 1
        )
        return [
            np.where(logged, np.exp(np.minimum(first + move, 50)), first + move)
            for move in moves
            if np.abs(move).max() < 5
        ]

    def climb(self, point: Array, tolerance: float, inverse: Array | None = None) -> Peak:
        point = self.coordinates.fold(point)
        history, quiet, gain = [self.value(point)], 0, np.inf
        for _ in range(_MOST_ROUNDS if np.isfinite(history[0]) else 0):
            before, path = history[-1], [point]
            for _ in range(2):
                path.append(point := self.em_step(point))
                history.append(self.value(point))
            for trial in map(self.em_step, self._extrapolated(path)):
                if (value := self.value(trial)) > history[-1]:
                    point = trial
                    history.append(value)
                    break
            for j in np.flatnonzero(
                self.coordinates.is_scale & (point > 0) & (point < np.minimum(path[0], 0.1))
            ):
                trial = np.where(np.arange(len(point)) == j, 0, point)
                if (value := self.value(trial)) > history[-1] and self.linear_gradient(trial)[
                    j
                ] <= 0:
                    point = trial
                    history.append(value)
            if not self._closed.all():
                peak = self.ascend(point, tolerance, None, self._closed, 0)
                point = self.coordinates.fold(peak.point)
                history.append(peak.value)
            gain = history[-1] - before
            quiet = quiet + 1 if gain < tolerance else 0
            if quiet == 2:
                break
        return Peak(history[-1], point, gain < max(tolerance, 1e-8), None, history)
