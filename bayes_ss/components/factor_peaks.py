"""The rival peaks of a plain factor model's likelihood.

Principal components lead to broad factors. But a factor that follows a few series closely, such as
two near copies or the terms of a sum, often fits better. So each factor in turn is handed to each
of the series that are worst explained, and EM climbs from all those starts, until none is better.
"""

import itertools
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.factor_em import Estimates, FactorMoments, FactorPanel

_BLUR = 0.05  # the variance of a first guess at a factor: EM cannot leave one that has none
_SMOOTHING = 4.0  # steps
_MOST_STEPS = 40
_SETTLED = 0.05  # log-likelihood gained in a step
_STEPS_AHEAD = 10  # a climb is expected to gain at most so many times its last step
_ALIKE = 0.1  # the relative difference in every noise sd, below which two climbs are one
_MOST_LEADERS = 12
_MOST_SUMS = 8
_RIDGE = 0.01  # added to the correlations, which a short panel makes singular
_BETTER = 1.0  # log-likelihood
_NO_NOISE = 0.02  # of a series' sd
_RANDOM_STARTS = 48
_MOST_ROUNDS = 6
_MOST_PEAKS = 8


class FactorPeak(NamedTuple):
    height: float
    estimates: Estimates  # of one start
    factors: Array  # (steps, factors)


def _unit_variance(values: Array) -> Array:
    return values / np.maximum(np.sqrt((values**2).mean(axis=0)), 1e-300)


def principal_factors(panel: FactorPanel, of_changes: bool = False) -> Array:
    """Principal components, taken one block at a time from what the earlier ones leave."""
    rest = panel.values.copy()
    factors = []
    for columns in panel.groups:
        members = panel.loads[:, columns[0]]
        own = np.nan_to_num(rest[:, members])
        measured = np.nan_to_num(np.diff(rest[:, members], axis=0)) if of_changes else own
        sizes = np.sqrt((measured**2).mean(axis=0)) + 1e-6 if of_changes else 1.0
        measured = measured / sizes
        directions = np.linalg.eigh(measured.T @ measured)[1][:, ::-1][:, : len(columns)]
        found = _unit_variance(own / sizes @ directions)
        rest[:, members] -= found @ np.linalg.lstsq(found, own, rcond=None)[0]
        factors.append(found)
    return np.hstack(factors)


def regressed_on(panel: FactorPanel, guesses: Array) -> Estimates:
    """``guesses`` of the factors are (steps, factors, starts)."""
    steps, size, starts = guesses.shape
    variances = np.zeros((steps, size, size, starts)) + _BLUR * np.eye(size)[..., None]
    paths = FactorMoments.around(guesses, variances, np.zeros(variances.shape))
    estimates = panel.maximize(paths, np.zeros((starts, len(panel.loads))))
    return panel.maximize(paths, estimates.rho) if panel.has_ar_noise else estimates


def _repeats(heights: Array, variances: Array) -> Array:
    """Which climbs have about the same noise as one that is higher."""
    sizes = np.log(variances + 1e-3) / 2
    is_alike = np.abs(sizes[:, None] - sizes).max(axis=2) < _ALIKE
    ranks = np.argsort(np.argsort(-heights))
    return (is_alike & (ranks < ranks[:, None])).any(axis=1)


def climbed(panel: FactorPanel, guesses: list[Array], known: list[FactorPeak]) -> list[FactorPeak]:
    """The known peaks and the new ones, the highest first. Hopeless climbs are dropped early.

    EM crawls where a noise is small, so it has Nesterov's momentum, which a fall resets.
    """
    peaks = list(known)
    estimates = last = regressed_on(panel, np.stack(guesses, axis=-1))
    before = np.full(len(guesses), -np.inf)
    last_gains = np.zeros(len(guesses))
    rises = np.full(len(guesses), -1)
    for steps_left in reversed(range(_MOST_STEPS)):
        paths, heights = panel.expect(estimates)
        gains = np.abs(heights - before)
        pace = np.maximum(gains, last_gains / 4)
        all_heights = np.append(heights, [peak.height for peak in peaks])
        variances = np.vstack([estimates.variances, *(peak.estimates.variances for peak in peaks)])
        is_repeat, is_surpassed = np.split(_repeats(all_heights, variances), [len(heights)])
        peaks = [peak for peak, is_old in zip(peaks, is_surpassed, strict=True) if not is_old]
        may_win = heights + _STEPS_AHEAD * pace > all_heights.max() - _BETTER
        is_alive = may_win & (pace > _SETTLED) & ~is_repeat & (steps_left > 0)
        for i in np.flatnonzero(~is_alive & ~is_repeat).tolist():
            peaks.append(FactorPeak(heights[i], estimates.take(i), paths.means[..., i].copy()))
        if not is_alive.any():
            break
        rises = np.where(heights > before, rises + 1, 0)[is_alive]
        stepped = panel.maximize(paths, estimates.rho).take(is_alive)
        estimates = stepped.carried_on(last.take(is_alive), rises / (rises + 3))
        last = stepped
        before = heights[is_alive]
        last_gains = np.nan_to_num(gains[is_alive], posinf=0)
    return sorted(peaks, key=lambda peak: -peak.height)[:_MOST_PEAKS]


def _worst_explained(panel: FactorPanel, peak: FactorPeak) -> Array:
    """The series in the order of what a factor that followed each would explain of the rest."""
    rest = panel.values - peak.factors @ peak.estimates.loadings.T
    before = np.nan_to_num(np.roll(rest, 1, axis=0))
    shocks = rest - peak.estimates.rho * before
    seen = 1.0 - np.isnan(shocks)
    shocks = np.nan_to_num(shocks)
    squares = seen.T @ shocks**2 + 1e-6
    shares = (shocks.T @ shocks) ** 2 / (squares * squares.T)
    np.fill_diagonal(shares, ((shocks * before).sum(axis=0) / squares.diagonal()) ** 2)
    gains = -(seen.T @ seen * np.log1p(-np.minimum(shares, 0.999))).sum(axis=1)
    return np.argsort(-gains)


def _handovers(panel: FactorPanel, peak: FactorPeak) -> list[Array]:
    """The peak's factors, with one of them replaced by one series."""
    from scipy.ndimage import gaussian_filter1d

    loadings, _, _, variances = peak.estimates
    order = _worst_explained(panel, peak)
    forms = [_unit_variance(np.nan_to_num(panel.values))]
    if not panel.has_ar_noise:  # only a factor can then take up a series' slow movements
        forms.append(_unit_variance(gaussian_filter1d(forms[0], _SMOOTHING, axis=0)))
    guesses = []
    for columns in panel.groups:
        # On these axes, a factor that follows a few series closely stands apart from the others.
        scaled = loadings[:, columns] / np.sqrt(variances)[:, None]
        axes = np.linalg.eigh(scaled.T @ scaled)[1]
        factors = peak.factors.copy()
        factors[:, columns] = factors[:, columns] @ axes
        factors = _unit_variance(factors)
        leaders = order[panel.loads[order, columns[0]]][:_MOST_LEADERS]
        for series, j, i in itertools.product(forms, columns, leaders):
            guesses.append(factors.copy())
            guesses[-1][:, j] = series[:, i]
    return guesses


def _sums(panel: FactorPanel, factors: Array) -> list[Array]:
    """With the common factors replaced by a series that others nearly add up to, and by those."""
    common = panel.groups[0]
    series = _unit_variance(np.nan_to_num(panel.values))
    correlation = series.T @ series / len(series)
    precision = np.linalg.inv(correlation + _RIDGE * np.eye(len(correlation)))
    guesses = []
    for i in np.argsort(-precision.diagonal())[:_MOST_SUMS]:
        closest = np.argsort(-np.abs(precision[i]) / np.sqrt(precision.diagonal()))
        guesses.append(factors.copy())
        guesses[-1][:, common] = series[:, closest[: len(common)]]
    return guesses


def random_guesses(panel: FactorPanel, count: int, rng: np.random.Generator) -> list[Array]:
    """Each factor is one of the series that load on it."""
    series = _unit_variance(np.nan_to_num(panel.values))
    members = [np.flatnonzero(own) for own in panel.loads.T]
    return [series[:, [rng.choice(own) for own in members]] for _ in range(count)]


def _improved(panel: FactorPanel, peaks: list[FactorPeak]) -> list[FactorPeak]:
    for _ in range(_MOST_ROUNDS):
        best = peaks[0]
        peaks = climbed(panel, _handovers(panel, best), peaks)
        if peaks[0].height < best.height + _BETTER:
            break
    return peaks


def factor_peaks(panel: FactorPanel) -> list[FactorPeak]:
    """The highest first."""
    principal = principal_factors(panel)
    guesses = [principal, principal_factors(panel, of_changes=True), *_sums(panel, principal)]
    peaks = _improved(panel, climbed(panel, guesses, []))
    rng = np.random.default_rng(0)
    for _ in range(_MOST_ROUNDS):
        best = peaks[0]
        if best.estimates.variances.min() > _NO_NOISE**2:
            break
        # Where one series can lose all its noise others can, and each choice of them is a peak.
        peaks = climbed(panel, random_guesses(panel, _RANDOM_STARTS, rng), peaks)
        if peaks[0].height < best.height + _BETTER:
            break
        peaks = _improved(panel, peaks)
    return peaks
