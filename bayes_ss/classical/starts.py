"""The points that the search climbs from: first ones, and variations on the best peak so far."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.coordinates import with_coordinate
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.system.domains import Loadings
from bayes_ss.system.parameters import Guess, ModelParameter, QuickEstimate
from bayes_ss.system.problem import Problem

_MANY = 40  # coordinates
_LEAST_INFORMED = 0.3  # their share that has a quick estimate
_FAINT = 6  # a sigma within so many standard errors of zero is within three for its variance
_FAINT_SIZES = (0.02, 0.07)  # in the sigma's unit
_AUTOCORRELATIONS = (-0.999, -0.9, -0.5, 0.5, 0.9, 0.999)
_WORTH_A_CLIMB = 0.005  # log-likelihood
_MOST_SWITCHES = 12
_SWITCHED_ON = 0.005  # the coordinate of a sigma, above which it is worth switching off


def trial_points(objective: Objective) -> list[Array]:
    """The default start, and then distinct, seeded variations on each parameter's own starts."""
    coordinates = objective.coordinates
    guesses = objective.problem.guesses
    rng = np.random.default_rng(0)
    count = 1 + 4 * sum(len(guess.starts) for guess in guesses.values())
    bases = np.zeros((count, coordinates.size))
    choices = []
    for parameter, where in coordinates.slices.items():
        starts = guesses[parameter.name].starts
        bases[:, where] = np.ravel(starts[0])
        if len(starts) > 1:
            choices.append((where, starts))
    log_factors = np.zeros_like(bases)
    for trial in range(1, count):
        for where, starts in choices:
            bases[trial, where] = np.ravel(starts[int(rng.integers(len(starts)))])
        log_factors[trial] = rng.uniform(-3, 1, coordinates.size)
    points = coordinates.from_base(bases) * np.exp(log_factors * coordinates.is_scale)
    return list({point.tobytes(): point for point in points}.values())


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
    is_faint = np.abs(point) < np.maximum(_FAINT * errors, _SWITCHED_ON)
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
        if abs(off[j]) > _SWITCHED_ON:  # the other coordinates make up for it
            off -= peak.inverse[j] / peak.inverse[j, j] * off[j] / 2
        off[j] = 0.0
        trials = []
        for rho, size in itertools.product(_AUTOCORRELATIONS, _FAINT_SIZES):
            trials.append(with_coordinate(off, k, np.arcsin(rho)))
            trials[-1][j] = size * np.sqrt(1 - rho**2)
        values = [objective.value(trial) for trial in trials]
        point = trials[np.argmax(values)]
        is_elsewhere = abs(np.sin(point[k]) - np.sin(peak.point[k])) > 0.3
        if is_elsewhere and max(values) > objective.value(off) + _WORTH_A_CLIMB:
            inverse = peak.inverse.copy()
            inverse[[j, k]] = 0.0
            inverse[:, [j, k]] = 0.0
            inverse[[j, k], [j, k]] = (point[j] / 3) ** 2, (np.cos(point[k]) / 3) ** 2
            yield Peak(max(values), point, False, inverse, [])


def switches(objective: Objective, peak: Peak, default: Array) -> Iterator[Array]:
    """Points near ``peak`` with one variance switched off or on, or one parameter restarted."""
    coordinates = objective.coordinates
    point = np.abs(peak.point)
    scales = np.flatnonzero(coordinates.is_scale & ~objective.held)
    smallest = scales[np.argsort(point[scales])][:_MOST_SWITCHES].tolist()
    if coordinates.is_scale.sum() < 2:  # no other variance could take over
        smallest = []
    for j in smallest:
        moved = peak.point.copy()
        moved[scales] = np.maximum(point[scales], 0.02)  # an ascent cannot leave zero
        if point[j] > _SWITCHED_ON:
            yield with_coordinate(moved, j, 0.0)
        if point[j] < 0.5 * point[scales].max():
            moved[scales] *= 0.3
            moved[j] = 1.5 * max(1.0, point[scales].max())
            yield moved
    for parameter, where in coordinates.slices.items():
        starts = objective.problem.guesses[parameter.name].starts
        if parameter.is_scale or len(starts) < 2:
            continue
        for start in starts:
            base = np.zeros(coordinates.size)
            base[where] = np.ravel(start)
            moved = np.where(coordinates.is_scale, np.maximum(point, 0.3 * default), peak.point)
            moved[where] = coordinates.from_base(base)[where]
            yield moved


def mirrors(objective: Objective, peak: Peak) -> Iterator[Array]:
    """A leading loading cannot pass through zero, but the rest of its column can change sign."""
    coordinates = objective.coordinates
    for parameter, where in coordinates.slices.items():
        if isinstance(parameter.domain, Loadings) and not parameter.domain.unit_diagonal:
            rows, columns = np.unravel_index(parameter.varying, parameter.shape)
            base = coordinates.base(peak.point)[0]
            is_zero = np.abs(base / coordinates.unit)[where] < 1e-3
            for j in columns[(rows == columns) & is_zero]:
                mirrored = base.copy()
                mirrored[where] *= np.where(columns == j, -1, 1)
                mirrored[where] += 0.01 * coordinates.unit[where] * (rows == j) * (columns == j)
                moved = peak.point.copy()
                moved[where] = coordinates.from_base(mirrored)[where]
                yield moved


def joint_starts(objective: Objective, default: Array) -> Iterator[Array]:
    """Starts at which several parameters move together, as the two sides of an ARMA do."""
    coordinates = objective.coordinates
    guesses = objective.problem.guesses
    for i in range(max(len(guess.together) for guess in guesses.values())):
        base = coordinates.base(default)[0]
        for parameter, where in coordinates.slices.items():
            together = guesses[parameter.name].together
            if i < len(together):
                base[where] = together[i]
        yield coordinates.from_base(base)
