"""The components, coefficients and forecasts of a model with a law."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, ModelError, warn
from bayes_ss.families.nongaussian.base import WIDEST_SIGNAL
from bayes_ss.families.nongaussian.importance import (
    PARTICLES,
    SEED,
    Approximation,
    Importance,
    log_ratio,
)
from bayes_ss.families.nongaussian.kernels.forward import predictive_densities
from bayes_ss.families.nongaussian.kernels.laplace import SLOPE, WEIGHT
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.kalman.moments import Conditioning, moments
from bayes_ss.results.draws import Draws
from bayes_ss.results.laws import Law, Normal
from bayes_ss.results.pointwise import LeaveOneOut, refuse_feedback
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.readouts import Reported, Reporter, by_name

_SIGNAL = "/signal"
_COEFFICIENTS = "/coefficients"
_BATCH = 256  # paths whose readouts are held at once
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


class _WeightedMoments:
    """Sums over batches of paths, taken about one of the paths so that no digits are lost."""

    def __init__(self, origin: Array) -> None:
        self._origin = origin
        self._first = np.zeros(origin.shape)
        self._second = np.zeros(origin.shape)

    def add(self, shares: Array, means: Array, variances: Array) -> None:
        departures = means - self._origin
        self._first = self._first + np.tensordot(shares, departures, 1)
        self._second = self._second + np.tensordot(shares, departures**2 + variances, 1)

    def mean_and_variance(self) -> tuple[Array, Array]:
        return self._origin + self._first, np.maximum(self._second - self._first**2, 0)


class LawStates(States[LawProblem]):
    """Smoothed states are weighted paths if the draws have ``PARTICLES``, and else normal."""

    def __init__(
        self, problem: LawProblem, draws: Draws, kind: Conditioning = "smoothed", first: int = 0
    ) -> None:
        super().__init__(problem, draws, kind, first)
        reporter = Reporter(problem)
        self._reported = reporter.outputs() | {_SIGNAL: reporter.total()}
        if first == len(problem.y) - 1:
            nowhere = np.zeros(len(problem.y), bool)
            self._reported[_COEFFICIENTS] = Reported(reporter.coefficients(), None, nowhere)
        readouts = reporter.readouts()
        smoothed = kind == "smoothed"
        self._packed = problem.stack.pack(readouts) if smoothed else problem.with_noise(readouts)
        wants_weights = PARTICLES in draws.values or not draws.exact
        self._is_weighted = smoothed and wants_weights and problem.usable.any()

    @property
    def labels(self) -> Mapping[str, Labels]:
        own = {name: r.labels for name, r in self._reported.items() if not name.startswith("/")}
        return own | dict(self.problem.error_labels)

    def _by_name(self, readouts: Array) -> dict[str, Array]:
        return by_name(self._reported, readouts[..., self.first - len(self.problem.y) :, :])

    def _approximation(self, entries: Array) -> Approximation:
        found = Approximation(self.problem, entries, self._packed)
        if not found.exists:
            raise ModelError("The states have no mode at these parameters. Use tighter priors.")
        return found

    def _normal_moments(self, entries: Array) -> tuple[Array, Array]:
        if self.kind == "smoothed":
            approximation = self._approximation(entries)
            return approximation.means(), approximation.variances()
        found = self.problem.forward(entries)
        mean, covariance = moments(
            self._packed, np.append(entries, found.noise), found.pseudo_observation, self.kind
        )
        return mean, np.where(np.isnan(mean), np.nan, np.maximum(covariance[..., 0], 0))

    def _importance(self, approximation: Approximation, row: int) -> Importance:
        values = self.draws.values
        particles = values[PARTICLES][row] if PARTICLES in values else 4 * self.draws.count
        seed = values[SEED][row] if SEED in values else self.draws.seed
        return Importance(approximation, int(particles), int(seed))

    def _readout_paths(self, row: int, count: int, rng: np.random.Generator) -> Array:
        if self.kind != "smoothed":  # each date is conditioned on other data: there is no joint law
            mean, variance = self._normal_moments(self.entries[row])
            return mean + np.sqrt(variance) * rng.standard_normal((count, *mean.shape))
        approximation = self._approximation(self.entries[row])
        if self._is_weighted:
            importance = self._importance(approximation, row)
            chosen = rng.permutation(importance.weights.resample(rng, count))
            normals = importance.normals_of(chosen)
        else:
            normals = rng.standard_normal((len(approximation.chain.root), count))
        return approximation.paths(normals, approximation.means())

    def all_paths(self) -> Mapping[str, Array]:
        problem = self.problem
        draws = self.draws
        for_states, for_errors = np.random.default_rng(draws.seed).spawn(2)
        distinct = len(self.entries) if problem.free or draws.exact else 1
        readouts = [
            self._readout_paths(row, draws.count // distinct, for_states)[:, self.first :].copy()
            for row in range(distinct)
        ]
        paths = self._by_name(np.concatenate(readouts))
        observed = [
            problem.observe(signal, self.entries[row], self.kind, for_errors, self.first)
            for row, signal in enumerate(np.split(paths[_SIGNAL], distinct))
        ]
        paths[OBSERVED], shown = np.concatenate(observed, axis=1)
        return paths | {name: shown[..., rows] for name, rows in problem.rows_by_law.items()}

    def _law_moments(self, signals: Array, phi: Array) -> Iterator[tuple[str, Array, Array]]:
        """Given signals of (count, steps, series), the moments of what the laws report."""
        shown, observed = np.zeros((2, 2, *signals.shape))
        for row, (_, law, data, _) in enumerate(self.problem.series):
            signal = law._bounded(signals[..., row])
            size = data.size[self.first :]
            observed[0, ..., row], observed[1, ..., row] = law._moments(signal, size, phi[row])
            if law._is_additive:
                y = data.y[self.first :]
                is_unseen = np.isnan(y) | (self.kind == "predicted")
                shown[0, ..., row] = np.where(is_unseen, 0, y - signal)
                shown[1, ..., row] = np.where(is_unseen, observed[1, ..., row], 0)
            else:
                shown[0, ..., row] = law._reported(signal, size, phi[row])
        yield OBSERVED, observed[0], observed[1]
        for name, rows in self.problem.rows_by_law.items():
            yield name, shown[0][..., rows], shown[1][..., rows]

    def _weighted_batches(self, entries: Array) -> Iterator[tuple[Array, dict[str, Array]]]:
        approximation = self._approximation(entries)
        importance = self._importance(approximation, 0)
        centre = approximation.means()
        shares = importance.weights.shares
        for chosen in np.array_split(np.arange(len(shares)), math.ceil(len(shares) / _BATCH)):
            paths = approximation.paths(importance.normals_of(chosen), centre)
            yield shares[chosen], self._by_name(paths)

    @np.errstate(invalid="ignore")  # a signal is NaN while it is diffuse
    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        """What the laws report is averaged over weighted paths, or over a normal signal."""
        normal = {}
        batches: Iterable[tuple[Array, dict[str, Array]]]
        if self._is_weighted:
            batches = self._weighted_batches(entries)
        else:
            mean, variance = map(self._by_name, self._normal_moments(entries))
            normal = {name: (mean[name], np.maximum(variance[name], 0)) for name in mean}
            signals = mean[_SIGNAL] + _NODES[:, None, None] * np.sqrt(normal[_SIGNAL][1])
            batches = [(_NODE_WEIGHTS / _NODE_WEIGHTS.sum(), {_SIGNAL: signals})]
        phi = self.problem.phi(entries)
        sums: dict[str, _WeightedMoments] = {}
        for shares, paths in batches:
            parts = [(name, values, np.zeros(())) for name, values in paths.items()]
            parts += self._law_moments(paths[_SIGNAL], phi)
            for name, means, variances in parts:
                if name not in sums:
                    sums[name] = _WeightedMoments(means[len(means) // 2])
                sums[name].add(shares, means, variances)
        return {name: own.mean_and_variance() for name, own in sums.items()} | normal

    def law(self, name: str, steps: Any = slice(None), logged: bool = False) -> Law:
        if self.draws.exact and not self._is_weighted and name in self._reported:
            mean, variance = (values[steps] for values in self._moments[name])
            return Normal(mean, variance, partial(self._simulate, name, steps))
        return super().law(name, steps, logged)

    def observed(self, steps: Any = slice(None)) -> Law:
        if self.first:
            self._check_forecast(steps)
        return super().observed(steps)

    def _check_forecast(self, steps: Any) -> None:
        index = self.problem.sample.index[self.first :][steps]
        for row, (_, law, data, _) in enumerate(self.problem.series):
            absent = np.isnan(data.size[self.first :][steps])
            if absent.any():
                raise DataError(
                    f"{law._size_argument} is missing at {dates(index[absent])}. A forecast needs "
                    "it at every date."
                )
            if not law._is_exponential:
                continue
            wide = self.law(_SIGNAL, steps).sd()[:, row] > WIDEST_SIGNAL
            if wide.any():
                warn(
                    f"At {dates(index[wide])} the forecast's log scale has an sd above "
                    f"{WIDEST_SIGNAL:g}, so rare vast values make its mean and sd useless. Use its "
                    "median and interval, or a damped or stationary signal."
                )

    @classmethod
    def coefficient_law(cls, problem: LawProblem, draws: Draws) -> Law:
        return cls(problem, draws, first=len(problem.y) - 1).law(_COEFFICIENTS)

    @classmethod
    def log_likelihoods(cls, problem: LawProblem, draws: Draws) -> Array:
        values = super().log_likelihoods(problem, draws)
        own = draws.values
        if PARTICLES not in own or (problem.is_propagated and not draws.exact):
            return values
        for row, entries in enumerate(draws.entries(problem)):
            seed = own[SEED][row] if SEED in own else draws.seed
            values[row] += log_ratio(problem, entries, int(own[PARTICLES][row]), int(seed))
        return values

    @classmethod
    def leave_one_out(cls, problem: LawProblem, draws: Draws) -> LeaveOneOut:
        """Each observation's own Gaussian term is taken out of the approximation (a cavity)."""
        refuse_feedback(problem)
        rng = np.random.default_rng([draws.seed, 1])
        densities = []
        replicates = []
        for entries in draws.entries(problem):
            own = Approximation(problem, entries)
            mean = own.mode.signal
            variance = own.signal_variances()
            rest = 1 - variance * own.mode.terms[WEIGHT]
            variance = np.where(rest > 1e-9, variance, np.inf) / np.maximum(rest, 1e-9)
            mean = mean - np.nan_to_num(variance, posinf=0) * own.mode.terms[SLOPE]
            found = predictive_densities(problem.data, own.phi, mean, variance)
            densities.append(found + problem.constants(own.phi))
            sd = np.sqrt(np.nan_to_num(variance, posinf=0))
            signal = mean + sd * rng.standard_normal(mean.shape)
            replicates.append(problem.draw(signal + problem.centring.series, entries, rng))
        kept = np.isfinite(densities).all(axis=0)
        log_density = np.array(densities)[:, kept].reshape(*draws.shape, -1)
        replicated = np.array(replicates)[:, kept].reshape(*draws.shape, -1)
        if problem.sample.transform == "log":
            log_density = log_density - problem.sample.transformed[kept]
            replicated = np.exp(replicated)
        return LeaveOneOut(kept, log_density, replicated)
