"""What is known at each date of a model with ``HeavyTailed`` or ``Volatile`` sigmas.

A posterior's draws of the factors have seen all the data, so nothing filtered may use them. Here
they are integrated out afresh by a particle filter, at some of the draws of the other parameters.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import most_threads
from bayes_ss.families.distributions import quantile_residuals
from bayes_ss.families.nongaussian.kernels.chain import Unpacked, unpack_chain
from bayes_ss.families.nongaussian.kernels.densities import Data
from bayes_ss.families.nongaussian.kernels.forward import GARCH
from bayes_ss.families.nongaussian.kernels.varying import FilteredScales, Scales, filter_scales
from bayes_ss.families.nongaussian.linear_part import LinearPart, diffuse_start
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.kalman.moments import Conditioning, moments
from bayes_ss.kalman.packed import Packed, pack, system_at
from bayes_ss.kalman.system import KNOWN, STATIONARY, System
from bayes_ss.results.draws import Draws
from bayes_ss.results.laws import Law, Simulated
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.states import Labels, States
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.readouts import Reported, Reporter, by_name
from bayes_ss.system.state_problem import StateProblem
from bayes_ss.system.varying import Varying

_RUNS = 32  # each has its own draw of the parameters
_PARTICLES = 1024
_PARTICLES_UNDER_A_LAW = 256  # where each update takes a quadrature
_LARGEST_RESIDUAL = 1e-300  # as a tail probability
_SIGNAL = "/signal"


class Recursion(NamedTuple):
    """``log_factor[t] = decay * log_factor[t - 1] + spread * shock``, from shocks of zero."""

    decay: float
    spread: float
    start_spread: float = 0.0  # the sd of a normal log factor before the first step
    half_nu: float = np.inf  # finite if the factor is inverse gamma, and not log-normal


@dataclass(frozen=True)
class ParticleScale(Varying, stored=False):
    """A varying scale that the particle filter can follow."""

    def _recursion(self, *values: float) -> Recursion:
        """At these values of its own parameters."""
        raise NotImplementedError

    def _expected_shocks(self, log_factors: Array, *values: float) -> Array:
        """Those that give each step the variance to expect, from its log factor's prediction."""
        raise NotImplementedError

    def _filter(self, problem: StateProblem, draws: Draws) -> "ScaleParticleFilter":
        return ScaleParticleFilter(problem, draws)


def _errors_as_states(system: System) -> Packed:
    """With each series' error as a last state, which is also a last readout."""
    n = len(system.transition_index)
    p, m = system.Z.shape[1:]
    readouts = system.W.shape[1]

    def by_step(matrix: Array) -> Array:
        return matrix[system.transition_index] if len(matrix) > 1 else matrix

    def grown(matrix: Array, *axes: int) -> Array:
        return np.pad(matrix, [(0, p * (axis in axes)) for axis in range(matrix.ndim)])

    Q = grown(np.broadcast_to(by_step(system.Q), (n, m, m)), 1, 2)
    Q[:, m:, m:] = np.roll(system.H, -1, axis=0)
    P1 = grown(system.P1, 0, 1)
    Z = grown(system.Z, 2)
    W = grown(system.W, 1, 2)
    P1[m:, m:] = system.H[0]
    Z[:, :, m:] = W[:, readouts:, m:] = np.eye(p)
    matrices = {
        "d": system.d[..., None],
        "Z": Z,
        "X": system.X,
        "H": np.zeros((1, p, p)),
        "c": grown(by_step(system.c), 1)[..., None],
        "T": grown(by_step(system.T), 1, 2),
        "Q": Q,
        "a1": grown(system.a1, 0)[None, :, None],
        "P1": P1[None],
        "b": system.b[None, :, None],
        "s": system.s[None, :, None],
        "w0": grown(system.w0, 1)[..., None],
        "W": W,
        "Wx": grown(system.Wx, 1),
    }
    return pack(matrices, [], np.append(system.start, [KNOWN] * p), system.flat, np.arange(n), 0)


class ScaleParticleFilter:
    """The factors are taken relative to those of shocks of zero."""

    def __init__(self, problem: StateProblem, draws: Draws) -> None:
        self.problem = problem
        self.draws = draws
        reporter = Reporter(problem)
        self.reported = reporter.outputs() | {_SIGNAL: reporter.total()}
        self.packed = reporter.pack()

    @cached_property
    def _run_values(self) -> list[dict[str, Array]]:
        rows = np.linspace(0, self.draws.count - 1, min(_RUNS, self.draws.count)).astype(int)
        zeros = {latent.name: np.zeros(latent.shape) for latent in self.problem.latent}
        return [
            {name: value[row] for name, value in self.draws.values.items()} | zeros for row in rows
        ]

    def _own_values(self, latent: ModelParameter, values: Mapping[str, Array]) -> list[float]:
        values = self.problem.stack.fixed | dict(values)
        return [float(values[parameter.name]) for parameter in latent.latent[1]]

    def _entries_of(self, latent: ModelParameter) -> Array:
        """Which entries are proportional to this scale's factor."""
        chosen = np.zeros(self.problem.stack.size, bool)
        for term, where in self.problem.stack.terms.items():
            chosen[where] |= latent in term.inputs
        return chosen

    def _scales_the_start(self, latent: ModelParameter) -> bool:
        """A stationary start takes its variance from the shocks into the second step."""
        stack = self.problem.stack
        own = self._entries_of(latent)
        links = [link for links in stack.links for link in links if link.matrix == "Q"]
        return any((stack.start[link.row[own[link.source]]] == STATIONARY).any() for link in links)

    def _unpack(self, entries: Array) -> Unpacked:
        if isinstance(self.problem, LinearPart):
            return self.problem.unpack(entries, self.packed)
        system = system_at(entries, *self.packed)
        noisy = np.arange(len(system.start) + system.H.shape[1])
        return unpack_chain(np.zeros(0), *_errors_as_states(system), noisy)

    def _observations(self, entries: Array) -> tuple[Data, Array]:
        if isinstance(self.problem, LinearPart):
            return self.problem.data, self.problem.phi(entries)
        y = self.problem.y  # whose errors are among the states, so their GARCH variance is zero
        return Data(np.full(y.shape[1], GARCH), y, y, y, y), np.zeros((y.shape[1], 4))

    @cached_property
    def _diffuse_start(self) -> tuple[Array, Array]:
        problem = self.problem
        settles, sizes = diffuse_start(problem)
        errors = 0 if isinstance(problem, LinearPart) else problem.y.shape[1]
        return settles, np.insert(sizes, len(problem.stack.start), np.zeros(errors))

    def _scales(
        self,
        values: Mapping[str, Array],
        roots: list[Array],
        columns: int,
        particles: int,
        rng: np.random.Generator,
    ) -> Scales:
        latents = self.problem.latent
        steps = len(self.problem.y)
        laws = [own.latent[0]._recursion(*self._own_values(own, values)) for own in latents]
        decay, spread, start_spread, half_nu = np.array(laws).T
        decays = np.tile(decay, (steps, 1))
        spreads = np.tile(spread, (steps, 1))
        of_readout = np.full(columns, -1)
        for j, latent in enumerate(latents):
            of_readout[self.reported[latent.name.removesuffix("shocks") + "sd"].rows] = j
            if self._scales_the_start(latent):  # so the second step's factor is drawn at the first
                start_spread[j] = np.hypot(decay[j] * start_spread[j], spread[j])
                decays[1:2, j] = 1.0
                spreads[1:2, j] = 0.0
        before = start_spread * rng.standard_normal((particles, len(latents)))
        return Scales(np.array(roots), decays, spreads, half_nu.copy(), before, of_readout)

    def _run(self, number: int, kind: Conditioning, count: int) -> FilteredScales:
        problem = self.problem
        values = self._run_values[number]
        rng = np.random.default_rng([self.draws.seed, 7, number])
        entries = self.entries(number)
        owned = [self._entries_of(latent) for latent in problem.latent]
        steady = np.where(np.any(owned, axis=0), 0.0, entries)
        roots = [self._unpack(np.where(own, entries, steady)).chain.roots for own in owned]
        _, rows, offset = self._unpack(entries)
        data, phi = self._observations(entries)
        particles = _PARTICLES if (data.codes == GARCH).all() else _PARTICLES_UNDER_A_LAW
        scales = self._scales(values, roots, offset.shape[1], particles, rng)
        model = self._unpack(steady).chain, data, phi, *self._diffuse_start, scales
        return filter_scales(*model, rows, offset, kind == "predicted", count, rng)

    def runs(self, kind: Conditioning = "predicted", draws: int = 0) -> list[FilteredScales]:
        """They share this many draws of the readouts at each date."""
        counts = map(len, np.array_split(np.arange(draws), len(self._run_values)))
        with ThreadPoolExecutor(min(most_threads(), 4)) as pool:
            jobs = [pool.submit(self._run, i, kind, count) for i, count in enumerate(counts)]
            return [job.result() for job in jobs]

    @cached_property
    def _predictions(self) -> list[FilteredScales]:
        return self.runs()

    def entries(self, number: int) -> Array:
        return self.problem.stack.entries(self._run_values[number])

    def residuals(self) -> Array:
        """The normal quantile of each value's place in its prediction, averaged over the runs."""
        problem = self.problem
        found = []
        for number, run in enumerate(self._predictions):
            if isinstance(problem, LawProblem):
                found.append(problem.quantile_residuals(self.entries(number), *run.signal))
            else:
                below, above = run.tails
                found.append(quantile_residuals(below, above, _LARGEST_RESIDUAL))
        return np.where(problem.usable & ~self._diffuse_start[0], np.mean(found, axis=0), np.nan)

    def expected_shocks(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """For these parameters, the shocks that give each step the variance expected before it."""
        log_factors = np.mean([run.log_factors for run in self._predictions], axis=0)
        return {
            latent.name: latent.latent[0]._expected_shocks(own, *self._own_values(latent, values))
            for latent, own in zip(self.problem.latent, log_factors.T, strict=True)
        }

    def states(self, kind: Conditioning) -> "ScaleFilterStates":
        return ScaleFilterStates(self, kind)


class ScaleFilterStates(States[StateProblem]):
    """Filtered or predicted components. Their means and sds use every particle."""

    def __init__(self, scale_filter: ScaleParticleFilter, kind: Conditioning) -> None:
        super().__init__(scale_filter.problem, scale_filter.draws, kind)
        self._filter = scale_filter
        self._runs = scale_filter.runs(kind, self.draws.count)
        self._reported = dict(scale_filter.reported)
        if isinstance(self.problem, LinearProblem):
            for name, own in LinearStates(self.problem, self.draws.centre()).reported.items():
                self._reported.setdefault(name, own)  # the errors, which follow the readouts

    @cached_property
    def _by_name(self) -> dict[str, Reported]:
        return {name: own for name, own in self._reported.items() if name != _SIGNAL}

    @property
    def labels(self) -> Mapping[str, Labels]:
        labels = {name: own.labels for name, own in self._by_name.items()}
        if isinstance(self.problem, LinearPart):
            return {**labels, **self.problem.error_labels}
        return labels

    @cached_property
    def _diffuse(self) -> Array:
        """NaN where the data do not yet determine a readout, and zero elsewhere."""
        problem = self.problem
        entries = self._filter.entries(0)
        mean = moments(self._filter.packed, entries, problem.y, self.kind)[0]
        return np.pad(0 * mean, [(0, 0), (0, self._runs[0].mean.shape[1] - mean.shape[1])])

    def all_paths(self) -> Mapping[str, Array]:
        problem = self.problem
        rng = np.random.default_rng([self.draws.seed, 8])
        found = []
        for number, run in enumerate(self._runs):
            paths = by_name(self._reported, run.draws + self._diffuse)
            if isinstance(problem, LinearPart):
                sds = run.draws[..., -problem.y.shape[1] :]
                entries = self._filter.entries(number)
                paths |= problem.error_paths(paths[_SIGNAL], sds, entries, self.kind, rng)
            found.append(paths)
        # Neighbouring draws come from one particle, which would pass for a slow chain.
        order = rng.permutation(self.draws.count)
        return {name: np.concatenate([own[name] for own in found])[order] for name in found[0]}

    def law(self, name: str, steps: Any = slice(None), logged: bool = False) -> Law:
        sampled = super().law(name, steps, logged)
        if name not in self._by_name:
            return sampled
        means = np.array([run.mean for run in self._runs])
        variance = np.mean([run.variance for run in self._runs], axis=0) + means.var(axis=0)
        mean, variance = (
            self._by_name[name].take(values + self._diffuse)[steps]
            for values in (means.mean(axis=0), variance)
        )
        return Simulated(mean, variance, sampled.draws)
