"""The components, coefficients and forecasts of a switching state-space model."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes import smoother
from bayes_ss.families.regimes.chain import pick
from bayes_ss.families.regimes.filtering import at_steps, draw_states
from bayes_ss.families.regimes.kim import KimProblem
from bayes_ss.families.regimes.states import mixed
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.results.draws import Draws
from bayes_ss.results.laws import Law
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.readouts import Reported, Reporter, by_name

_COEFFICIENTS = "/coefficients"


class KimStates(States[KimProblem]):
    """Everything reported is a linear function of the states, given the regime."""

    def __init__(
        self, problem: KimProblem, draws: Draws, kind: Conditioning = "smoothed", first: int = 0
    ) -> None:
        super().__init__(problem, draws, kind, first)
        inner = problem.block.inner
        series = problem.sample.series
        reporter = Reporter(inner)
        self.reported = reporter.outputs()
        self.signal = reporter.total()
        coefficients = reporter.coefficients()
        never = np.zeros_like(self.signal.unknown)
        self.packed = reporter.pack()
        count = reporter.count
        for block in inner.blocks:
            if not block.error_name:
                continue
            labels = block.context.series if len(series) > 1 else None
            self.reported[block.error_name] = Reported(count + block.context.rows, labels, never)
        self.hidden = {
            OBSERVED: self.signal._replace(rows=count + len(series) + np.arange(len(series))),
            _COEFFICIENTS: Reported(coefficients[problem.detailed.carried], None, never),
        }

    @cached_property
    def labels(self) -> Mapping[str, Labels]:
        return {name: reported.labels for name, reported in self.reported.items()}

    @property
    def _steps(self) -> Array:
        return np.arange(self.first, len(self.problem.sample.index))

    def _readouts(self, entries: Array) -> tuple[Array, Array]:
        """Offsets and weights, by regime: of the readouts, the errors and the observations."""
        layout = self.problem.detailed
        rows = self.signal.rows
        offsets = []
        weights = []
        for own in layout.by_regime(entries, self.packed):
            offset = own.w0 + own.Wx @ own.b
            weight = layout.weights(own, own.W, own.Wx, np.zeros((offset.shape[1], len(rows))))
            errors = np.zeros_like(weight[:, rows]) + np.eye(weight.shape[2])[-len(rows) :]
            offsets.append(np.hstack([offset, 0 * offset[:, rows], offset[:, rows]]))
            weights.append(np.hstack([weight, errors, weight[:, rows] + errors]))
        return np.array(offsets), np.array(weights)

    def _by_name(self, values: Array) -> dict[str, Array]:
        return by_name(self.reported | self.hidden, values)

    def _parts(self, entries: Array) -> tuple[Array, Array, Array]:
        """The chances, means and variances of a mixture at each step."""
        kind = "filtered" if self.first else self.kind  # no data follow `first`
        parts = getattr(smoother, kind)(self.problem.detailed_run(entries))
        offsets, weights = self._readouts(entries)
        weights = at_steps(self.problem.detailed.in_filter_basis(weights), self._steps)
        laws = parts.laws[self.first :].swapaxes(0, 1)
        own = weights[parts.regimes]
        means = at_steps(offsets, self._steps)[parts.regimes]
        means = means + (own @ laws[..., -1, :, None])[..., 0]
        variances = np.maximum((own @ laws[..., :-1, :] * own).sum(axis=-1), 0)
        flat = parts.flat[self.first :]
        early = weights[:, : len(flat)]
        reach = np.abs(early @ flat)
        size = np.abs(early) @ np.abs(flat)
        unknown = reach.max(axis=(0, 3), initial=0) > 1e-7 * size.max(axis=(0, 3), initial=0)
        means[:, : len(flat)][:, unknown] = np.nan
        return parts.chances[self.first :], means, variances

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        is_smoothing = self.kind == "smoothed" and not self.first
        if is_smoothing and self.problem.detailed.elimination.is_ill_conditioned:
            return {}  # the smoother's variances would have no digits left, so draws serve
        means, variances = map(self._by_name, mixed(*self._parts(entries)))
        return {name: (means[name], variances[name]) for name in means}

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        problem = self.problem
        steps = np.arange(len(self._steps))
        if self.kind != "smoothed":  # each date is conditioned on other data, so has its own law
            chances, means, variances = self._parts(entries)
            chosen = pick(chances, rng.random((count, len(steps)))), steps
            noise = rng.standard_normal(means[chosen].shape)
            return self._by_name(means[chosen] + np.sqrt(variances[chosen]) * noise)
        regimes = problem.chain(entries).draw("smoothed", count, rng)
        layout = problem.detailed
        states = layout.draw_given(layout.system(entries), regimes, self.first, rng)
        offsets, weights = (at_steps(array, self._steps) for array in self._readouts(entries))
        values = np.zeros((*states.shape[:2], offsets.shape[2]))
        for j in range(problem.regimes):
            own = offsets[j] + (weights[j] @ states[..., None])[..., 0]
            values += own * (regimes[:, self.first :, None] == j)
        return self._by_name(values)

    @classmethod
    def coefficient_law(cls, problem: KimProblem, draws: Draws) -> Law:
        return _LastStates(problem, draws, "filtered", len(problem.y) - 1).law(_COEFFICIENTS)


class _LastStates(KimStates):
    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        """Joint draws, straight from the last filtered law."""
        run = self.problem.detailed_run(entries)
        offsets, weights = self._readouts(entries)
        weights = at_steps(self.problem.detailed.in_filter_basis(weights), self._steps)
        histories = pick(run.chain.filtered[-1], rng.random(count))
        states = draw_states(run.found.laws[-1, histories], rng)
        regimes = run.chain.regime_of[histories]
        return self._by_name(
            offsets[regimes, -1:] + np.einsum("ntom,nm->nto", weights[regimes], states)
        )
