"""Starting values for a factor model: principal components, and the peaks of a plainer model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.factor_em import Estimates, FactorPanel
from bayes_ss.components.factor_peaks import factor_peaks, principal_factors, regressed_on
from bayes_ss.data.periods import StepWeights
from bayes_ss.system.domains import Loadings
from bayes_ss.system.parameters import QuickEstimate

_SEARCHED = np.linspace(3, -3, 41)  # in artanh of an autocorrelation
_TINY = 1e-8  # a variance, in standardised data
_NUDGE = 1e-4  # of a standard error, for a derivative


def principal_loadings(values: Array, count: int) -> Array:
    """Loadings of the leading principal components, rotated to be lower triangular."""
    values = values - np.nanmean(values, axis=0)
    sizes = np.sqrt(np.nanmean(values**2, axis=0))
    sizes = np.where(sizes > 0, sizes, 1)
    standard = np.nan_to_num(values) / sizes
    correlation = standard.T @ standard / len(values) + 1e-3 * np.eye(len(sizes))
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    loadings = (eigenvectors * np.sqrt(eigenvalues))[:, ::-1][:, :count]
    lower = np.linalg.qr(loadings.T)[1].T
    return sizes[:, None] * lower * np.where(lower.diagonal() < 0, -1, 1)


def changes(residuals: Array) -> Array:
    """Between consecutive observations, so that a sparse series has some too."""
    changes = np.full(residuals.shape, np.nan)
    for j, column in enumerate(residuals.T):
        seen = np.flatnonzero(~np.isnan(column))
        changes[seen[1:], j] = np.diff(column[seen])
    return changes


def _as_observed(factors: Array, weights: StepWeights | None) -> Array:
    """Aggregated like a series, and scaled as its residuals are."""
    if weights is None:
        return factors
    sums = np.zeros((weights.next_end[-1] + 1, factors.shape[1]))
    np.add.at(sums, weights.end, weights.now[:, None] * factors)
    np.add.at(sums, weights.next_end, weights.carried[:, None] * factors)
    return sums[: len(factors)] / weights.noise_gain()


def _noise_of_steps(rest: Array, weights: StepWeights, is_ar: bool) -> tuple[float, float]:
    """The AR(1) coefficient and shock variance behind an aggregate, by Whittle's likelihood.

    That often has a peak for each sign of the coefficient, so it is searched on a grid.
    """
    end = weights.end[len(weights.end) // 2]
    is_own = weights.end == end
    usual = np.append(weights.carried[weights.next_end == end], weights.now[is_own])
    length = int(is_own.sum())
    rho = np.tanh(_SEARCHED if is_ar else np.zeros(1))[:, None]
    cosines = np.cos(2 * np.pi * np.fft.fftfreq(length * len(rest)))
    gains = np.abs(np.fft.fft(usual / weights.noise_gain(), len(cosines))) ** 2
    fine = gains / (1 + rho**2 - 2 * rho * cosines)
    spectra = fine.reshape(len(rho), length, len(rest)).mean(axis=1)
    variances = (np.abs(np.fft.fft(rest)) ** 2 / spectra).mean(axis=1) / len(rest) + _TINY
    best = np.argmin(np.log(variances) + np.log(spectra).mean(axis=1))
    return float(rho[best, 0]), float(variances[best])


def _stationary_covariance(transition: Array) -> Array:
    from scipy.linalg import solve_discrete_lyapunov

    return solve_discrete_lyapunov(transition, np.eye(len(transition)))


@dataclass(frozen=True, eq=False)
class FactorStarts:
    """For one ``DynamicFactor``, whose parameters' names begin with ``name``."""

    name: str
    series: Sequence[Hashable]
    residuals: Array
    weights: Sequence[StepWeights | None]
    common: int
    order: int
    blocks: Array  # marks the members of each, as (series, blocks)
    has_ar_noise: bool

    @cached_property
    def _sizes(self) -> Array:
        sizes = np.nanstd(self.residuals, axis=0)
        return np.where(sizes > 0, sizes, 1)

    @cached_property
    def _panel(self) -> FactorPanel:
        values = (self.residuals - np.nanmean(self.residuals, axis=0)) / self._sizes
        return FactorPanel(values, self.common, self.blocks, self.has_ar_noise)

    @cached_property
    def _principal(self) -> Estimates:
        factors = principal_factors(self._panel)
        estimates = regressed_on(self._panel, factors[..., None]).take(0)
        return self._with_aggregates(estimates, factors)

    @property
    def principal(self) -> dict[str, Array]:
        """Base coordinates by parameter, from principal components."""
        return self._base(self._identified(self._principal, self._principal.shocks))

    def quick_estimates(self) -> list[QuickEstimate]:
        """From principal components, and at each of the highest peaks that EM finds."""
        peaks = factor_peaks(self._panel)
        if not self.has_ar_noise:  # another component may give each series an autoregression
            peaks += factor_peaks(replace(self, has_ar_noise=True)._panel)[: len(peaks) // 2 + 1]
        found = [self._with_aggregates(peak.estimates, peak.factors) for peak in peaks]
        return [self._quick(estimates) for estimates in (self._principal, *found)]

    def _with_aggregates(self, estimates: Estimates, factors: Array) -> Estimates:
        """EM takes an aggregate for the value of its last step. This regresses it on the sums."""
        panel = self._panel
        loadings = estimates.loadings.copy()
        rho = estimates.rho.copy()
        variances = estimates.variances.copy()
        for i, weights in enumerate(self.weights):
            seen = ~np.isnan(panel.values[:, i])
            if weights is None or seen.sum() <= 2 * panel.loads[i].sum():
                continue
            regressors = _as_observed(factors[:, panel.loads[i]], weights)[seen]
            own = np.linalg.lstsq(regressors, panel.values[seen, i], rcond=None)[0]
            loadings[i, panel.loads[i]] = own
            rest = panel.values[seen, i] - regressors @ own
            rho[i], variances[i] = _noise_of_steps(rest, weights, self.has_ar_noise)
        return Estimates(loadings, estimates.transition, rho, variances)

    def _identified(self, estimates: Estimates, shocks: Array) -> Estimates:
        """For factors whose shocks are independent with unit variance, and triangular loadings."""
        k = self.common
        axes = np.linalg.cholesky(shocks)
        rotation, triangle = np.linalg.qr((estimates.loadings[:k] @ axes[:, :k]).T)
        axes[:, :k] = axes[:, :k] @ rotation * np.where(triangle.diagonal() < 0, -1, 1)
        transition = np.linalg.solve(axes, estimates.transition @ axes)
        return estimates._replace(loadings=estimates.loadings @ axes, transition=transition)

    def _by_parameter(
        self, loadings: Array, ar: Array, block_ar: Array, rho: Array, sigmas: Array
    ) -> dict[str, Array]:
        """The coefficients are those of every lag, along a first axis."""
        k = self.common
        loadings = self._sizes[:, None] * loadings
        found = {
            "loadings": loadings[:, :k].ravel()[Loadings().varying((len(loadings), k))],
            "ar": ar.ravel(),
            "block_loadings": loadings[:, k:][self.blocks],
            "block_ar": block_ar.T.ravel(),
            "noise_ar": rho,
            "noise_sigma": self._sizes * sigmas,
        }
        return {f"{self.name}_{argument}": values for argument, values in found.items()}

    def _base(self, identified: Estimates) -> dict[str, Array]:
        k = self.common
        loadings, transition, rho, variances = identified
        spread = _stationary_covariance(transition[:k, :k])
        is_first_lag = np.arange(self.order) == 0
        ar = transition[:k, :k] @ np.linalg.cholesky(spread)  # undoes Ansley and Kohn's map
        block_ar = np.outer(is_first_lag, transition.diagonal()[k:])
        ar = np.multiply.outer(is_first_lag, ar)
        return self._by_parameter(loadings, ar, block_ar, rho, np.sqrt(variances))

    def _quick(self, estimates: Estimates) -> QuickEstimate:
        """The standard errors are those that would hold if the factors were observed."""
        identified = self._identified(estimates, estimates.shocks)
        loadings, transition, rho, variances = identified
        spread = _stationary_covariance(transition)
        shocks = np.eye(len(transition))
        k = self.common
        steps = len(self.residuals)
        counts = (~np.isnan(self.residuals)).sum(axis=0)
        with_last = (transition @ spread).diagonal()
        whitened = np.outer(1 + rho**2, spread.diagonal()) - 2 * np.outer(rho, with_last)
        of_loadings = np.sqrt((variances / counts)[:, None] / whitened)
        of_ar = np.tile(spread.diagonal()[:k] / steps**0.5, (self.order, k, 1))
        of_block_ar = np.tile((steps * spread.diagonal()[k:]) ** -0.5, (self.order, 1))
        of_rho = np.sqrt((1 - rho**2) / counts)
        of_sigmas = np.sqrt(variances / (2 * counts))
        errors = self._by_parameter(of_loadings, of_ar, of_block_ar, of_rho, of_sigmas)

        # What identifies the factors is uncertain too, and moves all their loadings together.
        nudged = []
        for i, j in zip(*np.nonzero(self._panel.joined), strict=True):
            if i < j:
                moved = loadings.copy()
                moved[i, j] += _NUDGE * of_loadings[i, j]
                nudged.append(self._identified(identified._replace(loadings=moved), shocks))
            else:
                moved = shocks.copy()
                moved[i, j] = moved[j, i] = moved[i, j] + _NUDGE * ((1 + (i == j)) / steps) ** 0.5
                nudged.append(self._identified(identified, moved))
        values = self._base(identified)
        ridges = [
            {name: (base[name] - values[name]) / _NUDGE for name in values}
            for base in map(self._base, nudged)
        ]
        sigmas = dict(zip(self.series, self._sizes * np.sqrt(variances), strict=True))
        autocorrelations = dict(zip(self.series, rho, strict=True))
        return QuickEstimate(values, errors, ridges, sigmas, autocorrelations)
