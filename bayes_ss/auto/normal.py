"""The posteriors of all the members of one linear Gaussian system, found together.

The common scale of the variances is integrated out exactly, which leaves a few ratios. Fisher's
scoring finds each member's mode in a handful of steps: the vector filter gives the one-step errors
at a point and at its neighbours in one pass, and so both the gradient and the information. Points
around the mode are then weighted, for the posterior and the marginal likelihood.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.auto.priors import Priors, PriorTable
from bayes_ss.data.calendar import is_dated, usual_days
from bayes_ss.data.cycles import is_within_days, steps_in_shortest_cycle
from bayes_ss.kalman.batch import FilteredRows
from bayes_ss.system.linear import LinearProblem

_MOST_OBSERVATIONS = 6000  # the latest. Earlier ones inform the states, but not the parameters.
_NUDGE = 1e-4
_MOST_STEPS = 12
_LONGEST_STEP = 1.5  # in the log of a parameter
_RETREAT = 0.3  # of a step that led downhill
_SMALL_GAIN = 0.2  # of log density, as the next step promises it
_MANY_POINTS = 32
_FEW_POINTS = 8
_CHEAP = 2e5  # observations times squared states
_WIDENING = 1.15  # of the points around a mode
_FAR_BELOW = 8.0  # in log weight
_LEAST_FREEDOM = 3.0
# Of the weights of past errors in the size of future ones, and the weight of their overall size.
_HALF_LIFE = 20.0
_HALF_LIFE_IN_DAYS = 3.0
_OVERALL_WEIGHT = 4.0
_FREEDOM_OF_A_SPELL = 1.5
_LONGEST_SPELL = 26  # steps, so that weekly data count half years
_SPREAD_OF_A_CONSTANT = 0.05  # as a share of its value, after one observation


class Modes(NamedTuple):
    """A row for each member."""

    points: Array
    heights: Array  # of the log posterior
    information: Array  # with the prior's
    scales: Array  # the common one of the sigmas
    squares: Array  # of the standardised errors at each observation, whose mean is about one


class Posteriors(NamedTuple):
    """Weighted values of the parameters, as (members, points), in the units of the data."""

    modes: dict[str, Array]  # one for each member
    log_evidence: Array  # up to a constant that depends only on the number of observations
    values: dict[str, Array]
    shares: Array
    volatilities: Array  # factors that take the sigmas to the size of future errors


@cache
def _even_normals(count: int, size: int) -> Array:
    """Points that fill a standard normal evenly: a Kronecker sequence, and its mirror image."""
    root = 2.0
    for _ in range(50):  # to the root of x ** (size + 1) = x + 1
        root = (1 + root) ** (1 / (size + 1))
    uniforms = 0.5 + np.outer(7 * np.arange(1, count // 2 + 1), root ** -np.arange(1, size + 1))
    ranks = (uniforms % 1).argsort(axis=0).argsort(axis=0)
    normals = np.vectorize(NormalDist().inv_cdf)((ranks + 0.5) / len(ranks))
    return np.vstack([normals, -normals]) / normals.std(axis=0)


def _even_chi_squares(count: int, freedom: float) -> Array:
    """Over their degrees of freedom, in an order that no coordinate of the points follows."""
    from scipy.special import chdtri

    ranks = (np.arange(count) * (5**0.5 - 1) / 2 % 1).argsort()
    return chdtri(freedom, (ranks + 0.5) / count) / freedom


class NormalMembers:
    """Members of one problem, in all of which the level alone is diffuse."""

    def __init__(self, problem: LinearProblem, members: Sequence[Priors], threads: int) -> None:
        self.problem = problem
        self.table = PriorTable(members, [parameter.name for parameter in problem.free])
        self._scales = [parameter.name for parameter in problem.free if parameter.is_scale]
        self._threads = threads
        seen = np.flatnonzero(problem.usable[:, 0])[-_MOST_OBSERVATIONS:]
        self._predicted = seen[1:]
        values = problem.sample.transformed[seen, 0]
        self._log_jacobian = -values[1:].sum() if problem.sample.transform else 0.0
        is_constant = np.ptp(values) == 0
        if is_constant:
            size = 1.0 if problem.sample.transform else abs(values[0])
            self._unit = _SPREAD_OF_A_CONSTANT * size or np.finfo(float).eps
        else:
            self._unit = np.abs(np.diff(values)).mean()
        self._least_squares = 1.0 if is_constant else 0.0  # in place of errors that it never made
        self._y = np.full(problem.y.shape, np.nan)
        self._y[seen] = problem.y[seen] / self._unit

    @property
    def freedom(self) -> int:
        return len(self._predicted)

    def _filter(
        self, members: Array, points: Array, with_errors: bool
    ) -> tuple[FilteredRows, Array]:
        """Also the log-likelihood, with the common scale integrated out."""
        entries = self.problem.stack.entries_by_draw(
            self.table.values(members, points), len(points)
        )
        found = self.problem.batch.filtered(entries, self._y, with_errors, self._threads)
        without_squares = found.log_likelihoods + found.squares / 2
        found = found._replace(squares=found.squares + self._least_squares)
        values = without_squares - self.freedom / 2 * np.log(found.squares)
        return found, np.where(np.isfinite(values), values, -np.inf)

    def _scored(self, members: Array, points: Array) -> tuple[Modes, Array]:
        """What is known at these points, and the gradient of the log posterior there."""
        size = points.shape[1]
        is_run = np.column_stack([np.ones(len(members), bool), self.table.is_free[members]])
        owners, nudged = np.nonzero(is_run)
        nudges = _NUDGE * np.eye(size + 1, size, -1)[nudged]
        found, values = self._filter(members[owners], points[owners] + nudges, True)
        centre = np.flatnonzero(nudged == 0)
        neighbours = np.repeat(centre[:, None], size, axis=1)  # a fixed parameter changes nothing
        neighbours[self.table.is_free[members]] = np.flatnonzero(nudged > 0)
        gradient = (values[neighbours] - values[centre, None]) / _NUDGE - points

        errors = found.errors[:, self._predicted]
        precisions = found.precisions[:, self._predicted]
        variances = found.squares[centre] / max(self.freedom, 1)
        weights = np.sqrt(precisions[centre] / variances[:, None])
        of_errors = (errors[neighbours] - errors[centre, None]) * weights[:, None] / _NUDGE
        of_precisions = (precisions[neighbours] / precisions[centre, None] - 1) / _NUDGE
        of_precisions -= of_precisions.sum(axis=2, keepdims=True) / max(self.freedom, 1)
        slopes = np.concatenate([of_errors, of_precisions / 2**0.5], axis=2)
        information = slopes @ slopes.transpose(0, 2, 1) + np.eye(size)

        heights = values[centre] - (points**2).sum(axis=1) / 2
        heights[~np.isfinite(gradient).all(axis=1)] = -np.inf
        scales = self._unit * np.sqrt(variances)
        squares = (errors[centre] * weights) ** 2
        return Modes(points.copy(), heights, information, scales, squares), gradient

    @np.errstate(all="ignore")  # at points that the filter cannot take, which are then left
    def modes(self, near: Mapping[str, float]) -> Modes:
        """Climb from these logs of the parameters, or else from the priors' medians."""
        climbing = np.arange(len(self.table.centres))
        points = self.table.points_near(near)
        best, gradient = self._scored(climbing, points)
        steps = -points / _RETREAT  # from an impossible start, to the medians
        is_higher = np.isfinite(best.heights)
        for _ in range(_MOST_STEPS):
            risen = climbing[is_higher]
            gradient = gradient[is_higher]
            newton = np.linalg.solve(best.information[risen], gradient[..., None])[..., 0]
            lengths = np.abs(newton * self.table.spreads[risen]).max(axis=1, keepdims=True)
            steps[climbing] *= _RETREAT
            steps[risen] = newton / np.maximum(lengths / _LONGEST_STEP, 1)
            climbing = np.setdiff1d(climbing, risen[(newton * gradient).sum(1) < 2 * _SMALL_GAIN])
            if not len(climbing):
                break
            found, gradient = self._scored(climbing, best.points[climbing] + steps[climbing])
            is_higher = found.heights > best.heights[climbing]
            for kept, new in zip(best, found, strict=True):
                kept[climbing[is_higher]] = new[is_higher]
        best.information[~np.isfinite(best.heights)] = np.eye(points.shape[1])
        return best

    def _in_data_units(self, members: Array, points: Array, scales: Array) -> dict[str, Array]:
        values = self.table.values(members, points)
        return values | {name: scales * values[name] for name in self._scales}

    def at_modes(self, modes: Modes) -> dict[str, Array]:
        return self._in_data_units(np.arange(len(modes.points)), modes.points, modes.scales)

    def laplace_evidence(self, modes: Modes) -> Array:
        """In the data's units, so that logs and levels can be compared."""
        log_volumes = -np.linalg.slogdet(modes.information)[1] / 2
        return modes.heights + log_volumes + self._log_jacobian - self.freedom * np.log(self._unit)

    def _recent_variance(self, modes: Modes) -> tuple[Array, float]:
        """As a multiple of the overall one, and its degrees of freedom.

        The size of a series' errors changes, so older ones are discounted (West and Harrison).
        There are also calm and wild years, or weeks or days, of which a short series has seen few.
        """
        timeline = self.problem.sample.timeline
        in_days = _HALF_LIFE_IN_DAYS / usual_days(timeline) if is_dated(timeline) else 0
        weights = 0.5 ** (np.arange(self.freedom)[::-1] / max(_HALF_LIFE, in_days))
        total = weights.sum() + _OVERALL_WEIGHT
        weights = (weights + _OVERALL_WEIGHT / max(self.freedom, 1)) / total
        if self._least_squares:
            return np.ones(len(modes.squares)), max(self.freedom, _LEAST_FREEDOM)
        shares = modes.squares / modes.squares.mean(axis=1, keepdims=True)
        spell = steps_in_shortest_cycle(timeline)
        if not is_within_days(timeline):
            spell = min(spell, _LONGEST_SPELL)
        spells_seen = max(self.freedom, 1) / spell
        freedom = 1 / (float(weights @ weights) + 1 / (_FREEDOM_OF_A_SPELL * spells_seen))
        return shares @ weights, max(freedom, _LEAST_FREEDOM)

    @np.errstate(all="ignore")
    def posteriors(self, modes: Modes) -> Posteriors:
        """A costly system has too few points to weigh, but enough data for Laplace's method."""
        members, size = modes.points.shape
        is_cheap = self.freedom * self.problem.batch.plan.states**2 < _CHEAP
        count = _MANY_POINTS if is_cheap else _FEW_POINTS
        normals = _even_normals(count, size)
        widths = np.where(self.table.is_free & is_cheap, _WIDENING, 1.0)
        roots = widths[:, :, None] * np.linalg.cholesky(np.linalg.inv(modes.information))
        points = modes.points[:, None] + normals @ roots.transpose(0, 2, 1)
        owners = np.repeat(np.arange(members), count)
        found, values = self._filter(owners, np.concatenate(points), False)

        log_ratios = values.reshape(members, count) - modes.heights[:, None]
        log_ratios += ((normals**2).sum(axis=1) - (points**2).sum(axis=2)) / 2
        log_ratios += np.log(widths).sum(axis=1, keepdims=True)
        highest = log_ratios.max(axis=1, keepdims=True)
        ratios = np.exp(log_ratios) if is_cheap else 1.0 * (log_ratios > highest - _FAR_BELOW)
        log_evidence = self.laplace_evidence(modes) + np.log(ratios.mean(axis=1))

        overall = _even_chi_squares(count, max(self.freedom, _LEAST_FREEDOM))
        variances = found.squares / max(self.freedom, 1) / np.tile(overall, members)
        recent, freedom = self._recent_variance(modes)
        future = recent[:, None] * overall / _even_chi_squares(count, freedom)
        drawn = self._in_data_units(owners, np.concatenate(points), self._unit * variances**0.5)
        return Posteriors(
            self.at_modes(modes),
            np.where(np.isfinite(log_evidence), log_evidence, -np.inf),
            {name: own.reshape(members, count) for name, own in drawn.items()},
            np.nan_to_num(ratios / ratios.sum(axis=1, keepdims=True)),
            future**0.5,
        )
