"""The search of a model that is too large to climb from many starts.

A component gives a quick estimate near each of its rival peaks, with rough standard errors. The
likelihood is climbed from the best of them, and from any other that could still overtake it.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.climbs import BRIEF, ROUGH, SAME, Climbs, escape
from bayes_ss.classical.coordinates import with_coordinate
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.starts import SWITCHED_ON, mirrors
from bayes_ss.errors import DataError, listing
from bayes_ss.system.parameters import Guess, ModelParameter, QuickEstimate
from bayes_ss.system.problem import Problem

_MANY = 40  # coordinates
_LEAST_INFORMED = 0.3  # their share that has a quick estimate
_FAINT = 6  # a sigma within so many standard errors of zero is within three for its variance
_FAINT_SIZES = (0.02, 0.07)  # in the sigma's unit
_AUTOCORRELATIONS = (-0.999, -0.9, -0.5, 0.5, 0.9, 0.999)
_ELSEWHERE = 0.3  # a change in one
_WORTH_A_CLIMB = 0.005  # log-likelihood
_NEAR = 3.0  # in log-likelihood: a start or a brief climb this far below may yet end higher
_MISJUDGED = 5.0  # a climb that gains so much shows that the heights of starts say little
_AS_GOOD = 1.0  # peaks this close in height fit about as well
_MOST_REVIVALS = 4
_EXACT = 1e-7  # the relative error of a relation that holds but for rounding


def has_informed_start(problem: Problem) -> bool:
    """Whether it is too large to climb from many starts, and a component says where to begin."""
    size = sum(len(parameter.varying) for parameter in problem.free)
    if size < _MANY:
        return False
    informed = sum(len(p.varying) for p in problem.free if problem.guesses[p.name].informed)
    return informed >= _LEAST_INFORMED * size


def _is_by_series(parameter: ModelParameter) -> bool:
    """Whether it has one coordinate for each series."""
    return len(parameter.varying) == len(parameter.axes.get("series", ())) > 0


def _is_autocorrelation(parameter: ModelParameter) -> bool:
    """As far as its form shows. A mistake costs only a start."""
    return _is_by_series(parameter) and parameter.domain.lower == -1 == -parameter.domain.upper


def _for_noise(parameter: ModelParameter, guess: Guess, estimate: QuickEstimate) -> Array:
    """The start of another component's parameter, which may describe what the estimate leaves."""
    start = np.ravel(guess.starts[0]) + np.zeros(len(parameter.varying))
    if parameter.is_scale and _is_by_series(parameter):
        known = estimate.noise_sigmas
    elif _is_autocorrelation(parameter):
        known = estimate.noise_autocorrelations
    else:
        return start
    pairs = zip(parameter.axes["series"], start, strict=True)
    return np.array([known.get(label, otherwise) for label, otherwise in pairs])


def _start_at(objective: Objective, estimates: Sequence[QuickEstimate]) -> Peak:
    """With one estimate for each component that has any."""
    coordinates = objective.coordinates
    steps = objective.stack.steps
    base = np.zeros(coordinates.size)
    errors = np.abs(coordinates.unit) / np.sqrt(steps)
    all_ridges = [ridge for own in estimates for ridge in own.ridges]
    ridges = np.zeros((len(all_ridges), coordinates.size))
    for parameter, where in coordinates.slices.items():
        name = parameter.name
        guess = objective.problem.guesses[name]
        if guess.informed:
            own = next(own for own in estimates if name in own.values)
            base[where] = own.values[name]
            errors[where] = own.errors[name]
            for row, ridge in zip(ridges, all_ridges, strict=True):
                row[where] = ridge.get(name, 0.0)
        else:
            base[where] = _for_noise(parameter, guess, estimates[0])
            if parameter.is_scale:
                errors[where] = base[where] / np.sqrt(2 * steps)
    point = objective.pinned(coordinates.from_base(base))
    slopes = np.maximum(np.abs(coordinates.base(point)[1]), 0.1 * np.abs(coordinates.unit))
    root = np.vstack([np.diag(errors), ridges]) / slopes * ~objective.held
    value = objective.value(point)
    return Peak(value, point, False, root.T @ root, [value])


def informed_starts(objective: Objective) -> list[Peak]:
    """At the components' quick estimates, with a guess at the inverse curvature. The best first."""
    guesses = objective.problem.guesses.values()
    finders = dict.fromkeys(guess.informed for guess in guesses if guess.informed)
    choices = [find() for find in finders]
    count = max(map(len, choices))
    combined = [[own[i % len(own)] for own in choices] for i in range(count)]
    starts = [_start_at(objective, estimates) for estimates in combined]
    possible = [start for start in starts if np.isfinite(start.value)]
    return sorted(possible, key=lambda start: -start.value)


def _faint_noises(objective: Objective, point: Array, errors: Array) -> Iterator[tuple[int, int]]:
    """The coordinates of each sigma that may be zero, and of its series' autocorrelation."""
    slices = objective.coordinates.slices
    is_faint = np.abs(point) < np.maximum(_FAINT * errors, SWITCHED_ON)
    sigmas = [p for p in slices if p.is_scale and _is_by_series(p)]
    for sigma, rho in itertools.product(sigmas, filter(_is_autocorrelation, slices)):
        if list(sigma.axes["series"]) != list(rho.axes["series"]):
            continue
        for i in np.flatnonzero(is_faint[slices[sigma]]).tolist():
            j = slices[sigma].start + i
            k = slices[rho].start + i
            if not objective.held[[j, k]].any():
                yield int(j), int(k)


def revivals(objective: Objective, peak: Peak) -> Iterator[Peak]:
    """Starts at which a faint noise has another autocorrelation, and does better than none.

    The likelihood hardly depends on that coefficient, so no climb would move it far.
    """
    if peak.inverse is None:
        return
    for j, k in _faint_noises(objective, peak.point, np.sqrt(np.abs(peak.inverse.diagonal()))):
        off = peak.point.copy()
        if abs(off[j]) > SWITCHED_ON:  # the others make up for its square, which falls half as fast
            off -= peak.inverse[j] / peak.inverse[j, j] * off[j] / 2
        off[j] = 0.0
        trials = []
        for rho, size in itertools.product(_AUTOCORRELATIONS, _FAINT_SIZES):
            trials.append(with_coordinate(off, k, np.arcsin(rho)))
            trials[-1][j] = size * np.sqrt(1 - rho**2)
        values = [objective.value(trial) for trial in trials]
        point = trials[np.argmax(values)]
        is_elsewhere = abs(np.sin(point[k]) - np.sin(peak.point[k])) > _ELSEWHERE
        if is_elsewhere and max(values) > objective.value(off) + _WORTH_A_CLIMB:
            inverse = peak.inverse.copy()
            inverse[[j, k]] = 0.0
            inverse[:, [j, k]] = 0.0
            inverse[[j, k], [j, k]] = (point[j] / 3) ** 2, (np.cos(point[k]) / 3) ** 2
            yield Peak(max(values), point, False, inverse, [])


def _climb_contenders(objective: Objective, starts: Iterable[Peak], peaks: list[Peak]) -> None:
    """Add to ``peaks`` from each start that could overtake them by gaining as others have."""
    most_gained = 0.0
    for start in starts:
        heights = [peak.value for peak in peaks]
        needed = max(heights, default=-np.inf) - _NEAR
        if most_gained < _MISJUDGED and start.value + 2 * most_gained < needed:
            continue
        peak = objective.climb(start.point, BRIEF, start.inverse)
        most_gained = max(most_gained, peak.value - start.value)
        if peak.value > needed and all(abs(peak.value - own) > BRIEF for own in heights):
            peak = escape(objective, objective.climb(peak.point, ROUGH, peak.inverse))
            ends = [objective.climb(own, ROUGH, peak.inverse) for own in mirrors(objective, peak)]
            peak = max([peak, *ends], key=lambda end: end.value)
        peaks.append(peak)


def _refuse_exact_relations(objective: Objective, peak: Peak) -> None:
    """Series that have lost their noise may be tied exactly, and then the climb has no top."""
    problem = objective.problem
    names = [
        name
        for parameter, where in objective.coordinates.slices.items()
        if parameter.is_scale and _is_by_series(parameter)
        for name, size in zip(parameter.axes["series"], peak.point[where], strict=True)
        if abs(size) < SWITCHED_ON
    ]
    rows = sorted({problem.sample.column_of(name) for name in names})
    values = problem.y[:, rows]
    values = values[~np.isnan(values).any(axis=1)]
    if not 1 < len(rows) < len(values) - 1:
        return
    standard = (values - values.mean(axis=0)) / problem.profile.spread[rows]
    _, sizes, directions = np.linalg.svd(standard, full_matrices=False)
    if sizes[-1] < _EXACT * sizes[0]:
        tied = [problem.sample.series[row] for row in np.compress(abs(directions[-1]) > 1e-3, rows)]
        raise DataError(
            f"One of {listing(tied)} is an exact copy or combination of the others, so the "
            "likelihood rises without limit as their noise goes to zero. Drop one of them."
        )


def informed_climbs(objective: Objective) -> Climbs | None:
    """The best peak and the next that is clearly lower. None if every start is impossible."""
    peaks: list[Peak] = []
    _climb_contenders(objective, informed_starts(objective), peaks)
    if not peaks:
        return None
    best, *others = sorted(peaks, key=lambda peak: -peak.value)
    _refuse_exact_relations(objective, best)
    is_misled = peaks[0].value < best.value - _NEAR
    lower = [peak for peak in others if peak.value < best.value - _AS_GOOD]
    for _ in range(_MOST_REVIVALS):
        _climb_contenders(objective, revivals(objective, best), peaks)
        highest = max(peaks, key=lambda peak: peak.value)
        if highest.value < best.value + SAME:
            break
        best = highest
    # To finish every climb would take longer than the search.
    return Climbs([best, *lower[:1]], is_misled)
