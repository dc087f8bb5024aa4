"""The points that the search climbs from: first ones, and variations on the best peak so far."""

from collections.abc import Iterator

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.coordinates import with_coordinate
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.system.domains import Loadings

_MOST_SWITCHES = 12
SWITCHED_ON = 0.005  # the coordinate of a sigma, above which it is worth switching off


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
        if point[j] > SWITCHED_ON:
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
