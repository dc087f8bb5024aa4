"""The states of a nonlinear model, as the results report them."""

from collections.abc import Mapping
from itertools import groupby
from typing import TypeVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import dates
from bayes_ss.errors import ConvergenceWarning, warn
from bayes_ss.families.nonlinear.gaussian import Moments
from bayes_ss.families.nonlinear.particle_problem import ParticleProblem
from bayes_ss.families.nonlinear.problem import GaussianProblem, NonlinearProblem
from bayes_ss.results.states import OBSERVED, Labels, States

_FEW_ANCESTORS = 10

SomeNonlinear = TypeVar("SomeNonlinear", bound=NonlinearProblem)


class _NonlinearStates(States[SomeNonlinear]):
    """Each state, and under the model's own name the observation function of them."""

    @property
    def labels(self) -> Mapping[str, Labels]:
        problem = self.problem
        signal = {problem.name: problem.sample.labels} if problem.model.observation else {}
        return signal | dict.fromkeys(problem.state_names)

    def _states(self, entries: Array, count: int, rng: np.random.Generator) -> Array:
        """As (step, state, lane). For a forecast, those at the last step before it."""
        raise NotImplementedError

    def _by_series(self, values: Array) -> Array:
        values = self.problem.in_data_order(values)
        values[self.problem.blocks[0].unknown[self.first :]] = np.nan
        return values

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        problem = self.problem
        simulator = self.problem.simulator
        first = self.first
        states = self._states(entries, count, rng)
        rows = problem.rows[first:]
        found = {}
        if first:
            states = simulator.path_after(entries, problem.rows[first - 1 : -1], states[0], rng)
            found[OBSERVED] = self._by_series(simulator.observed(entries, rows, states, rng))
        if problem.model.observation:
            found[problem.name] = self._by_series(simulator.signal(entries, rows, states))
        found |= {name: states[:, [j]] for j, name in enumerate(problem.state_names)}
        return {name: values.transpose(2, 0, 1) for name, values in found.items()}

    def all_paths(self) -> Mapping[str, Array]:
        """Draws that repeat, as Metropolis's do, share a run of the filter."""
        rng = np.random.default_rng(self.draws.seed)
        paths_per_draw = self.draws.count // len(self.entries)
        repeats = [list(rows) for _, rows in groupby(self.entries, np.ndarray.tobytes)]
        found = [self.paths(rows[0], paths_per_draw * len(rows), rng) for rows in repeats]
        paths = {name: np.concatenate([part[name] for part in found]) for name in found[0]}
        if self.first:
            self._warn_if_not_finite(paths[OBSERVED])
        return paths

    def _warn_if_not_finite(self, forecasts: Array) -> None:
        known = ~self.problem.blocks[0].unknown[self.first :]
        is_finite = np.isfinite(forecasts[:, known]).all(axis=(1, 2))
        if not is_finite.all():
            warn(
                f"{(~is_finite).sum()} of the {self.draws.count} forecast paths are not finite: "
                "the state explodes, or leaves the range of a function or a covariance.",
                ConvergenceWarning,
            )

    def _by_state(self, mean: Array, variance: Array) -> dict[str, tuple[Array, Array]]:
        names = enumerate(self.problem.state_names)
        return {name: (mean[:, [j]], np.maximum(variance[:, [j]], 0)) for j, name in names}


class GaussianStates(_NonlinearStates[GaussianProblem]):
    is_normal = True

    def _states(self, entries: Array, count: int, rng: np.random.Generator) -> Array:
        method = self.problem.filter
        rows = self.problem.rows[: self.first or None]
        run = method.run(entries, rows)
        if self.first:
            return method.draws(run.filtered[-1:], count, rng)
        if self.kind == "smoothed":
            return method.paths(entries, rows, run.filtered, count, rng)
        return method.draws(getattr(run, self.kind), count, rng)

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        """A forecast has none: it is simulated, since the approximation worsens with each step."""
        if self.first:
            return {}
        method = self.problem.filter
        rows = self.problem.rows
        run = method.run(entries, rows)
        if self.kind == "smoothed":
            laws = method.smooth(entries, rows, run.filtered)
        else:
            laws = getattr(run, self.kind)
        mean, covariance = Moments.unpacked(laws, method.size)
        signal, variance = map(self._by_series, method.signal(entries, rows, laws))
        found = {self.problem.name: (signal, np.maximum(variance, 0))}
        return found | self._by_state(mean, covariance.diagonal(0, 1, 2))


class ParticleStates(_NonlinearStates[ParticleProblem]):
    def _states(self, entries: Array, count: int, rng: np.random.Generator) -> Array:
        problem = self.problem
        rng = np.random.default_rng(rng.integers(2**63))  # a fit's filter has the same seed
        seed = None if self.draws.exact else rng
        run = problem.particles(entries, seed, self.first or None)
        if self.first or self.kind == "filtered":
            return run.draws(count, rng)
        if self.kind == "predicted":
            return problem.predicted(entries, run, count, rng)
        picks = problem.filter.smooth(entries, problem.rows, run, count, rng)
        if self.draws.exact:
            self._warn_if_coalesced(picks)
        return run.at(picks)

    def _warn_if_coalesced(self, picks: Array) -> None:
        distinct = 1 + np.count_nonzero(np.diff(np.sort(picks, axis=1), axis=1), axis=1)
        few = distinct < _FEW_ANCESTORS
        if few.any():
            warn(
                f"The smoothed paths are degenerate at {dates(self.problem.sample.index[few])}: "
                f"they pass through as few as {distinct.min()} of the particles, so their spread "
                "is too small. Use more particles, or give every state some noise of its own.",
                ConvergenceWarning,
            )

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        if self.first or self.kind != "filtered":
            return {}
        return self._by_state(*self.problem.particles(entries).moments())
