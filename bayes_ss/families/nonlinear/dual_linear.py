"""The dual filter for a sum of linear components, whose state filter is Kalman's own.

It runs one filter for each coordinate of the parameters, with a tiny imaginary step in that one.
The imaginary parts then carry the derivatives along in time. The constant coefficients and the
observation errors join the states, so that the series can be taken one at a time, and the start
is exactly diffuse (Koopman and Durbin, 2000).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ConvergenceWarning, ModelError, warn
from bayes_ss.families.nonlinear.dual_filter import DualRun, Tracked
from bayes_ss.kalman.system import DIFFUSE, STATIONARY
from bayes_ss.results.states import Labels
from bayes_ss.system.blocks import TRANSITION
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.readouts import Reporter, by_name

_STEP = 1e-30
_DOUBLINGS = 40  # of the number of terms in a stationary sum
_LARGEST_LOG_RATIO = 2.0  # of a variance, for a step of one in the logarithm of a sigma
_MOST_ERROR = 1e-3  # of a log density, against the general filter's
_FALSE_ALARMS = 1e-4  # the size of the score test of the last estimates
_CHECKED_STEPS = 10  # after the diffuse ones

Matrices = Mapping[str, Array]  # each with a first axis for the filters


class _Carry(NamedTuple):
    """The filtered law of the states, and the estimate with its precision."""

    mean: Array  # (filters, size), before centring
    covariance: Array
    flat: Array  # (filters, size, unknowns): the directions that are still diffuse
    point: Array
    precision: Array


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _slopes(values: Array) -> Array:
    return values.imag / _STEP


class LinearDualFilter:
    def __init__(self, problem: LinearProblem, tracked: Tracked, forgetting: float) -> None:
        self.problem = problem
        self.tracked = tracked
        self.forgetting = forgetting
        stack = problem.stack
        reporter = Reporter(problem)
        self._reported = reporter.outputs()
        self._constants, links = stack.assemble(reporter.readouts())
        self._links = [link for link in links if len(link.weight)]
        self._states = len(stack.start)
        self._size = self._states + len(stack.flat)  # the errors follow
        self._is_unknown = np.append(stack.start == DIFFUSE, stack.flat == 1)
        self._centre = np.append(problem.centring.states, problem.centring.coefficients)
        self._first_entries = stack.entries(tracked.values(tracked.first_point))
        self._is_diffuse = problem.usable & np.isnan(problem.residuals(self._first_entries))
        # Free of units, by each unknown's effect on the observations that settle them all.
        effects = np.linalg.norm(problem.design.columns[self._is_diffuse], axis=0)
        self._first_flat = np.zeros(self._size)
        self._first_flat[self._is_unknown] = 1 / effects

    @property
    def labels(self) -> Mapping[str, Labels]:
        return {name: own.labels for name, own in self._reported.items()}

    def by_name(self, values: Array) -> Mapping[str, Array]:
        return by_name(self._reported, values)

    def _entries(self, point: Array) -> Array:
        stepped = self.tracked.values(point + 1j * _STEP * np.eye(len(point)))
        rows = ({name: value[j] for name, value in stepped.items()} for j in range(len(point)))
        return np.array([self.problem.stack.entries(row) for row in rows], complex)

    def _matrices(self, entries: Array, t: int) -> Matrices:
        """Those of an observation at step ``t``, and of the move into it."""
        into = self.problem.stack.transition_index[max(t - 1, 0)]
        times = {}
        found = {}
        for name, constant in self._constants.items():
            times[name] = min(into if name in TRANSITION else t, len(constant) - 1)
            found[name] = constant[times[name]] + np.zeros((len(entries), 1, 1), complex)
        for link in self._links:
            now = link.time == times[link.matrix]
            cells = np.arange(len(entries))[:, None], link.row[now], link.column[now]
            np.add.at(found[link.matrix], cells, link.weight[now] * entries[:, link.source[now]])
        return found

    def _start(self, system: Matrices) -> tuple[Array, Array, Array]:
        m = self._states
        is_stationary = self.problem.stack.start == STATIONARY
        within = np.outer(is_stationary, is_stationary)
        power = system["T"] * within
        mean = system["c"] * is_stationary[:, None]
        covariance = system["Q"] * within
        for _ in range(_DOUBLINGS):
            mean = mean + power @ mean
            covariance = covariance + power @ covariance @ _transposed(power)
            power = power @ power
        whole_mean = np.zeros((len(mean), self._size), complex)
        whole_mean[:, :m] = (mean + system["a1"])[..., 0]
        whole = np.diag(~self._is_unknown) + np.zeros((len(mean), 1, 1), complex)
        whole[:, :m, :m] = covariance + system["P1"]
        flat = np.diag(self._first_flat)[:, self._is_unknown]
        return whole_mean, whole, flat + np.zeros((len(mean), 1, 1), complex)

    def _predict(
        self, system: Matrices, mean: Array, covariance: Array, flat: Array
    ) -> tuple[Array, Array, Array]:
        m = self._states
        T = np.eye(self._size) + np.zeros((len(mean), 1, 1), complex)
        T[:, :m, :m] = system["T"]
        mean = (T @ mean[..., None])[..., 0]
        mean[:, :m] += system["c"][..., 0]
        covariance = T @ covariance @ _transposed(T)
        covariance[:, :m, :m] += system["Q"]
        return mean, (covariance + _transposed(covariance)) / 2, T @ flat

    @staticmethod
    def _linear(system: Matrices, *names: str) -> tuple[Array, Array]:
        """The offsets and weights of a function of the states and the scaled coefficients."""
        offset, on_states, on_coefficients = (system[name] for name in names)
        weights = np.concatenate([on_states, on_coefficients * _transposed(system["s"])], axis=2)
        return (offset + on_coefficients @ system["b"])[..., 0], weights

    def _update(self, system: Matrices, t: int, carry: _Carry) -> tuple[_Carry, Array, Array]:
        """Also gives each series' error and its variance, which are NaN where it has none."""
        size = self._size
        count = len(carry.mean)
        y = self.problem.y[t]
        offsets, weights = self._linear(system, "d", "Z", "X")
        weights = np.concatenate([weights, np.tile(np.eye(len(y)), (count, 1, 1))], axis=2)
        mean = np.hstack([carry.mean, np.zeros((count, len(y)))])
        covariance = np.zeros((count, size + len(y), size + len(y)), complex)
        covariance[:, :size, :size] = carry.covariance
        covariance[:, size:, size:] = system["H"]
        flat = carry.flat
        errors, variances = np.full((2, count, len(y)), np.nan, complex)
        for i in np.flatnonzero(~np.isnan(y)):
            z = weights[:, i]
            error = y[i] - offsets[:, i] - (z * mean).sum(axis=1)
            cross = (covariance @ z[..., None])[..., 0]
            variance = (z * cross).sum(axis=1)
            if self._is_diffuse[t, i]:  # the limit of a vast variance
                reach = z[:, None, :size] @ flat
                gain = np.zeros(z.shape, complex)
                gain[:, :size] = (flat @ _transposed(reach) / (reach @ _transposed(reach)))[..., 0]
                flat = flat - gain[:, :size, None] * reach
                rest = cross - gain * variance[:, None]
                covariance = covariance - rest[..., None] * gain[:, None]
            else:
                gain = cross / variance[:, None]
                errors[:, i] = error
                variances[:, i] = variance
            mean = mean + gain * error[:, None]
            covariance = covariance - gain[..., None] * cross[:, None]
        filtered = carry._replace(
            mean=mean[:, :size], covariance=covariance[:, :size, :size], flat=flat
        )
        return filtered, errors, variances

    def _learn(self, system: Matrices, carry: _Carry, errors: Array, variances: Array) -> _Carry:
        """A step of Fisher scoring, which also moves the states as their derivatives say."""
        seen = ~np.isnan(errors[0])
        sd = np.sqrt(variances[0, seen].real)
        scores = errors[0, seen].real / sd
        of_errors = _slopes(errors[:, seen]) / sd
        of_variances = _slopes(variances[:, seen]) / sd**2
        score = of_variances @ (scores**2 - 1) / 2 - of_errors @ scores
        # Forgetting leads back to the first precision, so that a quiet spell cannot empty it.
        first = np.diag(self.tracked.first_precisions)
        precision = self.forgetting * carry.precision + (1 - self.forgetting) * first
        precision = precision + of_errors @ of_errors.T + of_variances @ of_variances.T / 2
        change = np.linalg.solve(precision, score)
        change /= np.abs(change[self.tracked.is_bounded]).max(initial=1.0)  # as in `DualFilter`
        mean = carry.mean + change @ _slopes(carry.mean)
        covariance = self._rescaled(system, carry.covariance, change)
        return _Carry(mean, covariance, carry.flat, carry.point + change, precision)

    def _rescaled(self, system: Matrices, covariance: Array, change: Array) -> Array:
        """A state without noise would keep for ever the variance that early parameters gave it.

        So that follows the change too, in logarithms, which keep it positive.
        """
        variances = covariance.diagonal(0, 1, 2)
        is_moved = variances[0].real > 0
        is_moved[: self._states] &= system["Q"][0].diagonal() == 0
        log_ratios = change @ _slopes(variances) / np.where(is_moved, variances[0].real, np.inf)
        factors = np.exp(np.clip(log_ratios, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO) / 2)
        return covariance * np.outer(factors, factors)

    def _row(
        self,
        system: Matrices,
        t: int,
        before: Array,
        carry: _Carry,
        errors: Array,
        variances: Array,
    ) -> DualRun:
        """``before`` is the precision that the step began with."""
        of_errors = np.nan_to_num(_slopes(errors))
        sds = np.sqrt(variances[0].real + (of_errors * np.linalg.solve(before, of_errors)).sum(0))
        residuals = errors[0].real / sds
        densities = np.nan_to_num(-(np.log(2 * np.pi) + residuals**2) / 2 - np.log(sds))
        point_covariance = np.linalg.inv(carry.precision)
        offsets, weights = self._linear(system, "w0", "W", "Wx")
        readouts = offsets + (weights @ carry.mean[..., None])[..., 0]
        own = weights[0].real
        spread = (own @ carry.covariance[0].real * own).sum(axis=1)
        spread += (_slopes(readouts) * (point_covariance @ _slopes(readouts))).sum(axis=0)
        means = readouts[0].real
        if self._is_diffuse[t + 1 :].any():
            flat = np.abs(carry.flat[0].real)
            reach = np.abs(own @ carry.flat[0].real).max(axis=1)
            scale = np.abs(own) @ np.maximum(flat.max(axis=1), self._first_flat)
            means[reach > 1e-7 * scale] = np.nan
        return DualRun(
            carry.point, point_covariance.ravel(), means, spread + 0 * means, residuals, densities
        )

    def _step(self, entries: Array, t: int, carry: _Carry) -> tuple[Matrices, _Carry, Array, Array]:
        system = self._matrices(entries, t)
        laws = self._predict(system, *carry[:3]) if t else self._start(system)
        return system, *self._update(system, t, _Carry(*laws, carry.point, carry.precision))

    def _require_accurate_start(self, carry: _Carry) -> None:
        """While nothing is learnt the densities must be those of the general filter."""
        last_diffuse = np.flatnonzero(self._is_diffuse.any(axis=1)).max(initial=0)
        entries = self._first_entries[None] + 0j
        densities = self.problem.log_densities(self._first_entries)
        for t, expected in enumerate(densities[: last_diffuse + _CHECKED_STEPS]):
            _, carry, (errors,), (variances,) = self._step(entries, t, carry)
            found = -(np.log(2 * np.pi * variances) + errors**2 / variances) / 2
            if (np.abs(found - expected) > _MOST_ERROR).any():
                raise ModelError(
                    "The first observations tell the diffuse states apart too poorly for the dual "
                    "filter, as with many harmonics of a long period. Use fewer, or give them a "
                    "proper start with initial=(mean, sd)."
                )

    def warn_if_far_from_maximum(self, carry: _Carry) -> None:
        """A score test on the exact likelihood, since a poor start can mislead the whole pass."""
        from scipy.special import chdtri

        entries = self._entries(carry.point)
        _, for_entries = self.problem.log_likelihood(entries[0].real.copy(), True)
        score = _slopes(entries) @ for_entries
        if score @ np.linalg.solve(carry.precision, score) > chdtri(len(score), _FALSE_ALARMS):
            warn(
                "One pass has left the estimates far from the maximum of the likelihood, so their "
                "sds are too small. Use fit, or more data. If the parameters drift, set "
                "forgetting below 1.",
                ConvergenceWarning,
            )

    @np.errstate(all="ignore")  # the caller looks for values that are not finite
    def run(self, first: int, carry: _Carry | None) -> tuple[_Carry, DualRun]:
        if carry is None:
            nothing = np.zeros(0)
            precision = np.diag(self.tracked.first_precisions)
            carry = _Carry(nothing, nothing, nothing, self.tracked.first_point, precision)
            self._require_accurate_start(carry)
        else:  # longer data have another centre
            carry = carry._replace(mean=carry.mean - self._centre)
        rows = []
        for t in range(first, len(self.problem.y)):
            before = carry.precision
            system, carry, errors, variances = self._step(self._entries(carry.point), t, carry)
            carry = self._learn(system, carry, errors, variances)
            rows.append(self._row(system, t, before, carry, errors, variances))
            if not np.isfinite(carry.point).all():
                break
        run = DualRun(*map(np.array, zip(*rows, strict=True)))
        return carry._replace(mean=carry.mean + self._centre), run
