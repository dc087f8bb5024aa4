"""The components, coefficients and forecasts of a model with a law."""

from collections.abc import Iterator, Mapping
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
from bayes_ss.results.pointwise import LeaveOneOut
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.readouts import Reported, Reporter, by_name

_SIGNAL, _COEFFICIENTS = "/signal", "/coefficients"
_BATCH = 256  # paths whose readouts are held at once
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


class LawStates(States[LawProblem]):
    """Smoothed states are weighted paths if the draws have ``PARTICLES``, and else Laplace's."""

    def __init__(
        self, problem: LawProblem, draws: Draws, kind: Conditioning = "smoothed", first: int = 0
    ) -> None:
        super().__init__(problem, draws, kind, first)
        reporter = Reporter(problem)
        self._reported = reporter.outputs() | {_SIGNAL: reporter.total()}
        if first == len(problem.y) - 1:
            nowhere = np.zeros(len(problem.y), bool)
            self._reported[_COEFFICIENTS] = Reported(reporter.coefficients(), None, nowhere)
        self._readouts, smoothed = reporter.readouts(), kind == "smoothed"
        self._packed = (
            problem.stack.pack(self._readouts) if smoothed else problem.with_noise(self._readouts)
        )
        self._is_weighted = smoothed and (PARTICLES in draws.values or not draws.exact)
        self._laws: dict[str, list[int]] = problem.rows_by_law

    @property
    def labels(self) -> Mapping[str, Labels]:
        own = {name: r.labels for name, r in self._reported.items() if not name.startswith("/")}
        return own | dict(self.problem.error_labels)

    def _by_name(self, readouts: Array) -> dict[str, Array]:
        return by_name(self._reported, readouts[..., self.first - len(self.problem.y) :, :])

    def _approximation(self, entries: Array) -> Approximation:
        if not (found := Approximation(self.problem, entries, self._packed)).exists:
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
        values, draws = self.draws.values, self.draws
        particles = values[PARTICLES][row] if PARTICLES in values else 4 * draws.count
        return Importance(
            approximation, int(particles), int(values[SEED][row]) if SEED in values else draws.seed
        )

    def _readout_paths(self, row: int, count: int, rng: np.random.Generator) -> Array:
        if self.kind != "smoothed":  # each date is conditioned on other data: there is no joint law
            mean, variance = self._normal_moments(self.entries[row])
            return mean + np.sqrt(variance) * rng.standard_normal((count, *mean.shape))
        approximation = self._approximation(self.entries[row])
        if self._is_weighted:
            importance = self._importance(approximation, row)
            normals = importance.normals_of(
                rng.permutation(importance.weights.resample(rng, count))
            )
        else:
            normals = rng.standard_normal((len(approximation.chain.root), count))
        return approximation.paths(normals, approximation.means())

    def _seen(self, row: int) -> Array:
        return self.problem.series[row].data.y[self.first :] + (
            np.nan if self.kind == "predicted" else 0
        )

    def all_paths(self) -> Mapping[str, Array]:
        draws, (choosing, noise) = self.draws, np.random.default_rng(self.draws.seed).spawn(2)
        rows = range(len(self.entries) if self.problem.free or draws.exact else 1)
        readouts = [
            self._readout_paths(row, draws.count // len(rows), choosing)[:, self.first :].copy()
            for row in rows
        ]
        paths = self._by_name(np.concatenate(readouts))
        signals = np.split(paths[_SIGNAL], len(rows))
        drawn, shown = np.concatenate(
            [
                self.problem.observe(signals[row], self.entries[row], self.kind, noise, self.first)
                for row in rows
            ],
            axis=1,
        )
        return (
            paths | {name: shown[..., own] for name, own in self._laws.items()} | {OBSERVED: drawn}
        )

    def _law_moments(self, signals: Array, phi: Array) -> Iterator[tuple[str, Array, Array]]:
        """Given signals of (count, steps, series), the moments of what the laws report."""
        shown, observed = np.zeros((2, 2, *signals.shape))
        for row, (_, law, data, _) in enumerate(self.problem.series):
            signal, size, y = (
                law._bounded(signals[..., row]),
                data.size[self.first :],
                self._seen(row),
            )
            observed[0, ..., row], observed[1, ..., row] = law._moments(signal, size, phi[row])
            if law._is_additive:
                shown[0, ..., row] = np.where(np.isnan(y), 0, y - signal)
                shown[1, ..., row] = np.where(np.isnan(y), observed[1, ..., row], 0)
            else:
                shown[0, ..., row] = law._reported(signal, size, phi[row])
        yield OBSERVED, observed[0], observed[1]
        for name, rows in self._laws.items():
            yield name, shown[0][..., rows], shown[1][..., rows]

    def _weighted_batches(self, entries: Array) -> Iterator[tuple[Array, dict[str, Array]]]:
        approximation = self._approximation(entries)
        importance, centre = self._importance(approximation, 0), approximation.means()
        shares = importance.weights.shares
        for chosen in np.array_split(np.arange(len(shares)), -(-len(shares) // _BATCH)):
            yield (
                shares[chosen],
                self._by_name(approximation.paths(importance.normals_of(chosen), centre)),
            )

    @np.errstate(invalid="ignore")  # a signal is NaN while it is diffuse
    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        found, phi = {}, self.problem.phi(entries)
        batches: Any = self._weighted_batches(entries)
        if not self._is_weighted:
            mean, variance = map(self._by_name, self._normal_moments(entries))
            found = {name: (mean[name], np.maximum(variance[name], 0)) for name in mean}
            signals = mean[_SIGNAL] + _NODES[:, None, None] * np.sqrt(found[_SIGNAL][1])
            batches = [(_NODE_WEIGHTS / _NODE_WEIGHTS.sum(), {_SIGNAL: signals})]
        sums: dict[str, list[Any]] = {}
        for shares, paths in batches:
            parts = [(name, values, 0.0) for name, values in paths.items()]
            for name, values, spread in (*parts, *self._law_moments(paths[_SIGNAL], phi)):
                origin, first, second = sums.setdefault(name, [values[len(values) // 2], 0.0, 0.0])
                sums[name][1] = first + np.tensordot(shares, values - origin, 1)
                sums[name][2] = second + np.tensordot(shares, (values - origin) ** 2 + spread, 1)
        return {name: (a + b, np.maximum(c - b * b, 0)) for name, (a, b, c) in sums.items()} | found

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
            if (absent := np.isnan(data.size[self.first :][steps])).any():
                raise DataError(
                    f"{law._size_argument} is missing at {dates(index[absent])}. A forecast needs "
                    "it at every date."
                )
            if (
                law._is_exponential
                and (wide := self.law(_SIGNAL, steps).sd()[:, row] > WIDEST_SIGNAL).any()
            ):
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
        values, own = super().log_likelihoods(problem, draws), draws.values
        if PARTICLES not in own or (problem.is_propagated and not draws.exact):
            return values
        for row, entries in enumerate(draws.entries(problem)):
            seed = own[SEED][row] if SEED in own else draws.seed
            values[row] += log_ratio(problem, entries, int(own[PARTICLES][row]), int(seed))
        return values

    @classmethod
    def leave_one_out(cls, problem: LawProblem, draws: Draws) -> LeaveOneOut:
        """Each observation's own Gaussian term is taken out of the approximation (a cavity)."""
        rng, densities, replicates = np.random.default_rng([draws.seed, 1]), [], []
        for entries in draws.entries(problem):
            own = Approximation(problem, entries)
            mean, variance = own.mode.signal, own.signal_variances()
            rest = 1 - variance * own.mode.terms[WEIGHT]
            variance = np.where(rest > 1e-9, variance, np.inf) / np.maximum(rest, 1e-9)
            mean = mean - np.nan_to_num(variance, posinf=0) * own.mode.terms[SLOPE]
            found = predictive_densities(problem.data, own.phi, mean, variance)
            densities.append(found + problem.constants(own.phi))
            signal = mean + np.sqrt(np.nan_to_num(variance, posinf=0)) * rng.standard_normal(
                mean.shape
            )
            replicates.append(problem.draw(signal + problem.centring.series, entries, rng))
        kept = np.isfinite(densities).all(axis=0)
        values = [
            np.array(rows)[:, kept].reshape(*draws.shape, -1) for rows in (densities, replicates)
        ]
        if problem.sample.transform == "log":
            values = [values[0] - problem.sample.transformed[kept], np.exp(values[1])]
        return LeaveOneOut(kept, *values)
