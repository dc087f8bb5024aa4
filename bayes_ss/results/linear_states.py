"""The components and forecasts of a linear Gaussian model, from the Kalman smoother."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.moments import Conditioning, moments
from bayes_ss.kalman.packed import Packed, system_at
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.results.draws import Draws
from bayes_ss.results.laws import Law, Normal, Sampled
from bayes_ss.results.pointwise import LeaveOneOut, leave_one_out
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.blocks import Block
from bayes_ss.system.costs import paths_gain_by_lanes
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.readouts import Reported, Reporter, by_name

if TYPE_CHECKING:
    from bayes_ss.system.posterior_paths import PosteriorPaths


class LinearStates(States[LinearProblem]):
    """The readouts, the errors and the observations lie side by side as columns.

    So all come from the same run and the same draws. The observations leave out what the blocks in
    ``without`` add.
    """

    is_normal = True

    def __init__(
        self,
        problem: LinearProblem,
        draws: Draws,
        kind: Conditioning = "smoothed",
        first: int = 0,
        without: Sequence[Block] = (),
    ) -> None:
        super().__init__(problem, draws, kind, first)
        reporter = Reporter(problem)
        self.reported = reporter.outputs()
        self._signal = reporter.total()
        self._removed = reporter.total(without) if without else None
        error_states = reporter.error_states()
        self._reporter = reporter
        self.packed = reporter.pack()

        series = len(problem.sample.series)
        nowhere = np.zeros(len(problem.sample.index), bool)
        for block in problem.blocks:
            if block.error_name:
                labels = block.context.series if series > 1 else None
                rows = block.context.rows.tolist()
                columns = np.array([error_states.get(row, reporter.count + row) for row in rows])
                self.reported[block.error_name] = Reported(columns, labels, nowhere)
        self._observations = self._signal._replace(rows=reporter.count + series + np.arange(series))

    @property
    def labels(self) -> Mapping[str, Labels]:
        return {name: reported.labels for name, reported in self.reported.items()}

    def _by_name(self, columns: Array) -> dict[str, Array]:
        return by_name(self.reported | {OBSERVED: self._observations}, columns)

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        means, variances = map(self._by_name, self._column_moments(entries))
        return {name: (mean, variances[name]) for name, mean in means.items()}

    def _column_moments(self, entries: Array) -> tuple[Array, Array]:
        """The mean and variance of every column, for one row of entries."""
        problem = self.problem
        signal = self._signal.rows
        H = system_at(entries, *self.packed).H
        H = np.broadcast_to(H, (len(problem.y), *H.shape[1:]))[self.first :]
        y = problem.sample.transformed[self.first :]
        seen = problem.usable[self.first :] & (self.kind != "predicted")
        seen[:, problem.stack.hidden_sums] = False  # such a value is not that of its own step

        # Where errors are correlated, a missing one is partly known from the others of its date.
        partly = np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1))
        partly = partly[np.tril(H[partly], -1).any(axis=(1, 2))]
        joint = len(partly) > 0 or self._removed is not None
        mean, covariance = moments(
            self.packed, entries, problem.y, self.kind, first=self.first, joint=joint
        )
        variance = covariance.diagonal(0, 1, 2) if joint else covariance[..., 0]
        noise = H.diagonal(0, 1, 2)
        error = np.where(seen, y - mean[:, signal], 0)
        error_variance = np.where(seen, variance[:, signal], noise)

        # An observation is its kept signal plus its error, which is y less the signal if seen.
        kept = mean[:, signal]
        kept_variance = variance[:, signal]
        variance_if_seen = np.zeros(y.shape)
        if self._removed is not None:
            gone = self._removed.rows
            kept = kept - mean[:, gone]
            kept_variance = kept_variance + variance[:, gone] - 2 * covariance[:, signal, gone]
            variance_if_seen = variance[:, gone]
        total_variance = np.where(seen, variance_if_seen, kept_variance + noise)

        for t in partly:
            known = seen[t]
            lost = ~known
            weights = _error_weights(H[t], known)
            cross = covariance[t][:, signal[known]]
            learnt = H[t][np.ix_(known, known)] - cross[signal[known]]
            explained = np.einsum("ij,jk,ik->i", weights, learnt, weights)
            with_kept = cross[signal[lost]]
            if self._removed is not None:
                with_kept = with_kept - cross[self._removed.rows[lost]]
            error[t, lost] = weights @ error[t, known]
            error_variance[t, lost] -= explained
            with np.errstate(invalid="ignore"):  # a signal may still be diffuse
                total_variance[t, lost] -= explained + 2 * (with_kept * weights).sum(axis=1)

        mean = np.hstack([mean, error, kept + error])
        variance = np.hstack([variance, error_variance, total_variance])
        return mean, np.where(np.isnan(mean), np.nan, np.maximum(variance, 0))

    def all_paths(self) -> Mapping[str, Array]:
        if self.kind == "smoothed":
            paths, observations = self._joint_paths()
            every_series = self._observations._replace(rows=np.arange(observations.shape[2]))
            by_component = {name: own.view(paths) for name, own in self.reported.items()}
            return by_component | {OBSERVED: every_series.view(observations)}
        return self._by_name(self._marginal_draws())

    def _joint_paths(self) -> tuple[Array, Array]:
        """The readouts and the errors, side by side, and the observations."""
        problem = self.problem
        draws = self.draws
        first = self.first
        if paths_gain_by_lanes(problem.stack, self.entries):
            drawer = _posterior_paths(self._reporter, self.packed, self.entries, draws.seed)
            is_forecast = first > 0 and np.isnan(problem.y[first:]).all()
            paths = drawer.onward(first) if is_forecast else drawer.smoothed(first)
        else:
            drawn = draw_paths(
                self.packed,
                self.entries,
                problem.y,
                draws=draws.count,
                seed=draws.seed,
                first=first,
            )
            paths = np.concatenate(drawn, axis=2)
        readouts, errors = np.split(paths, [self._reporter.count], axis=2)
        observations = readouts[..., self._signal.rows]
        observations += errors
        if self._removed is not None:
            observations -= readouts[..., self._removed.rows]
        return paths, observations

    def _marginal_draws(self) -> Array:
        """Each date is conditioned on other data, so these have no joint law."""
        rng = np.random.default_rng(self.draws.seed)
        each = self.draws.count // len(self.entries)
        draws = []
        for entries in self.entries:
            mean, variance = self._column_moments(entries)
            draws.append(mean + np.sqrt(variance) * rng.standard_normal((each, *mean.shape)))
        return np.concatenate(draws)

    @classmethod
    def coefficient_law(cls, problem: LinearProblem, draws: Draws) -> Law:
        reporter = Reporter(problem)
        reporter.coefficients()
        entries = draws.entries(problem)
        if not paths_gain_by_lanes(problem.stack, entries):
            return last_readouts(reporter.pack(), entries, problem.y, draws)
        drawer = _posterior_paths(reporter, reporter.pack(), entries, draws.seed)
        last = drawer.onward(len(problem.y) - 1)[..., : reporter.count]
        return Sampled(last.reshape((*draws.shape, 1, -1)))

    @classmethod
    def leave_one_out(cls, problem: LinearProblem, draws: Draws) -> LeaveOneOut:
        return leave_one_out(problem, draws)


def _posterior_paths(
    reporter: Reporter, packed: Packed, entries: Array, seed: int
) -> "PosteriorPaths":
    from bayes_ss.system.posterior_paths import PosteriorPaths  # few results need its kernels

    readouts = reporter.readouts()
    return PosteriorPaths(reporter.stack, readouts, packed, entries, reporter.problem.y, seed)


def _error_weights(H: Array, seen: Array) -> Array:
    """The regression of a row's missing errors on its observed ones."""
    sizes = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1))[seen]
    scale = np.outer(sizes, sizes)
    return H[~seen][:, seen] @ (np.linalg.pinv(H[seen][:, seen] / scale, hermitian=True) / scale)


def last_readouts(packed: Packed, entries: Array, y: Array, draws: Draws) -> Law:
    """Their law at the last step of a Gaussian system, given all the data."""
    last = len(y) - 1

    def simulate() -> Array:
        paths = draw_paths(packed, entries, y, draws=draws.count, seed=draws.seed, first=last)
        return paths.readouts.reshape((*draws.shape, 1, -1))

    if not draws.exact:
        return Sampled(simulate())
    mean, covariance = moments(packed, entries[0], y, "smoothed", first=last)
    return Normal(mean, np.maximum(covariance[..., 0], 0), simulate)
