"""The EM algorithm, with the exact diffuse start and missing data.

If ``n`` disturbances share a covariance ``S``, their smoothed second moment is
``S + (2 / n) S G S``, where ``G`` is the gradient of the log-likelihood for ``S``. So the
backward pass is the E step, and the M step is in closed form. Other parameters are maximised
on the likelihood itself, as in Liu and Rubin's ECME. Plain EM crawls, above all towards a
variance of zero, so extrapolated points are tried as well and kept only if they are higher.
"""

import math

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.coordinates import with_coordinate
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
        self._variances: dict[int, int] = {}  # by coordinate, how many disturbances have it
        self._covariances: dict[Term, int] = {}  # likewise
        self._has_closed_form = np.zeros(self.coordinates.size, bool)  # in the M step
        self._find_covariances()
        self._find_variances()
        if not self._has_closed_form.any():
            raise ModelError(
                "method='em' needs a variance or a whole covariance matrix to estimate. Use "
                "method='exact'."
            )

    def _coordinates_of(self, term: Term) -> Array:
        return np.r_[tuple(self.coordinates.slices[parameter] for parameter in term.inputs)]

    def _find_covariances(self) -> None:
        """The matrices whose sigmas and correlations are all estimated."""
        for term, where in self.stack.terms.items():
            if term.function is not covariance:
                continue
            domains = (term.inputs[0].domain, Correlation())
            if all(p in self.problem.free and p.domain in domains for p in term.inputs):
                size = term.shape[0]
                identity = np.zeros(self.stack.size)
                identity[where] = np.eye(size).ravel()
                self._covariances[term] = math.ceil(self._disturbances(identity) / size)
                self._has_closed_form[self._coordinates_of(term)] = True

    def _find_variances(self) -> None:
        """The other sigmas that enter the system only by their squares, as variances."""
        coordinates = self.coordinates
        starts = [
            np.broadcast_to(np.ravel(self.problem.guesses[p.name].starts[0]), len(p.varying))
            for p in self.problem.free
        ]
        point = coordinates.from_base(np.concatenate(starts))
        point = np.where(coordinates.is_scale, 1.0, point + 0.1)
        entries = self.stack.entries(coordinates.values(point))
        for j in np.flatnonzero(coordinates.is_scale & ~self._has_closed_form).tolist():
            doubled = self.stack.entries(coordinates.values(with_coordinate(point, j, 2)))
            tripled = self.stack.entries(coordinates.values(with_coordinate(point, j, 3)))
            # From a sigma of 1, its square grows by 3 and by 8.
            if not np.allclose((tripled - entries) * 3, (doubled - entries) * 8, rtol=1e-9, atol=0):
                continue
            count = self._disturbances(doubled - entries)
            if count:
                self._variances[j] = count
                self._has_closed_form[j] = True

    def _disturbances(self, entries: Array) -> int:
        """How many disturbances these entries give variance to, or 0 if they do anything else.

        Too high a count only adds disturbances that the data say nothing of. That is still EM.
        """
        stack = self.stack
        count = 0
        with_them = stack.matrices(entries)
        without = stack.matrices(np.zeros_like(entries))
        for name, matrix in with_them.items():
            change = matrix - without[name]
            if not change.any():
                continue
            if name not in ("H", "Q"):
                return 0
            rank = int(np.linalg.matrix_rank(change, hermitian=True).max())
            if name == "H":
                series = change.any(axis=(0, 1))
                count += rank * int(self.problem.usable[:, series].any(axis=1).sum())
            else:
                count += rank * (stack.steps - 1)
                stationary = stack.start == STATIONARY
                if change[:, stationary].any():  # their start is a disturbance too
                    count += int(stationary.sum())
        return count

    def em_step(self, point: Array) -> Array:
        coordinates = self.coordinates
        stack = self.stack
        values = coordinates.values(point)
        entries = stack.entries(values)
        slopes = self.problem.evaluate(entries, GRADIENT)[2]
        gradient = coordinates.gradient(point, stack.gradient(values, slopes))
        point = point.copy()
        for j, count in self._variances.items():
            point[j] *= np.sqrt(max(1 + point[j] * gradient[j] / count, 0))
        for term, count in self._covariances.items():
            S, G = (vector[stack.terms[term]].reshape(term.shape) for vector in (entries, slopes))
            S = S + 2 / count * S @ G @ S
            sizes = np.sqrt(np.maximum(S.diagonal(), 0))
            divisor = np.where(sizes > 0, sizes, 1)
            partial = Correlation().to_base(S / np.outer(divisor, divisor) + np.diag(sizes == 0))
            where = self._coordinates_of(term)
            base = np.zeros(len(point))
            base[where] = np.append(sizes, partial)
            point[where] = coordinates.from_base(base)[where]
        return point

    def _extrapolated(self, path: list[Array]) -> list[Array]:
        """Varadhan and Roland's SQUAREM steps, in the logs of the sigmas, the longest first."""
        logged = self.coordinates.is_scale & np.all(path, axis=0)
        first, second, third = (
            np.where(logged, np.log(np.abs(np.where(logged, x, 1))), x) for x in path
        )
        first_difference = second - first
        second_difference = third - 2 * second + first
        ratio = np.linalg.norm(first_difference) / max(np.linalg.norm(second_difference), 1e-300)
        lengths = min(ratio, 1e6) / 3.0 ** np.arange(6)
        moves = (
            2 * length * first_difference + length**2 * second_difference
            for length in lengths
            if length > 1
        )
        return [
            np.where(logged, np.exp(np.minimum(first + move, 50)), first + move)
            for move in moves
            if np.abs(move).max() < 5
        ]

    def climb(self, point: Array, tolerance: float, inverse: Array | None = None) -> Peak:
        point = self.coordinates.fold(point)
        history = [self.value(point)]
        if not np.isfinite(history[0]):
            return Peak(history[0], point, False, None, history)
        stalled_rounds = 0
        for _ in range(_MOST_ROUNDS):
            before = history[-1]
            path = [point]
            for _ in range(2):
                point = self.em_step(point)
                path.append(point)
                history.append(self.value(point))
            for trial in map(self.em_step, self._extrapolated(path)):
                value = self.value(trial)
                if value > history[-1]:
                    point = trial
                    history.append(value)
                    break
            # EM never reaches a variance of zero, so one that is heading there is tried at zero.
            is_vanishing = (point > 0) & (point < np.minimum(path[0], 0.1))
            for j in np.flatnonzero(self.coordinates.is_scale & is_vanishing).tolist():
                trial = with_coordinate(point, j, 0)
                value = self.value(trial)
                if value > history[-1] and self.linear_gradient(trial)[j] <= 0:
                    point = trial
                    history.append(value)
            if not self._has_closed_form.all():
                peak = self.ascend(point, tolerance, None, self._has_closed_form, 0)
                point = self.coordinates.fold(peak.point)
                history.append(peak.value)
            gain = history[-1] - before
            stalled_rounds = stalled_rounds + 1 if gain < tolerance else 0
            if stalled_rounds == 2:
                break
        return Peak(history[-1], point, gain < max(tolerance, 1e-8), None, history)
