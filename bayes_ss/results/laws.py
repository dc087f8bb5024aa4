"""The ways that an estimate is known: exactly as a normal law, or through draws.

Arrays are (time, series), and draws are (chain, draw, time, series).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.storage.stored import Stored

LOSSES = ["squared", "absolute", "zero_one"]  # whose best guesses are the mean, median and mode
_BINS = 1024


def density_peak(draws: Array, support: tuple[float, float] = (-np.inf, np.inf)) -> float:
    """The mode of a kernel density estimate that is reflected at the ends of the support."""
    from scipy.ndimage import gaussian_filter1d

    low, first, third, high = np.quantile(draws, [0.005, 0.25, 0.75, 0.995])
    if not third > first:
        return float(first)
    width = 0.7 * (third - first) * len(draws) ** (-1 / 7)  # wider than for the density itself
    start = max(low - 4 * width, support[0])
    end = min(high + 4 * width, third + 200 * width, support[1])
    counts, edges = np.histogram(draws, _BINS, (start, end))
    bin_width = edges[1] - edges[0]
    peak = gaussian_filter1d(counts.astype(float), width / bin_width, mode="reflect").argmax()
    # The first bin gives its left edge and the last its right, so a mode can lie on a bound.
    return float(edges[peak] + bin_width * peak / (_BINS - 1))


def _commonest(draws: Array) -> float:
    values, counts = np.unique(draws, return_counts=True)
    if counts.max() >= 0.05 * len(draws):
        return float(values[counts.argmax()])
    return float(np.round(density_peak(draws)))


def _kept(draws: Array | str) -> Array:
    if isinstance(draws, str):
        raise ModelError(draws)
    return draws


class _Lazy(Stored):
    """A law that makes its draws on demand. A file holds them, or the reason that it has none."""

    def _to_store(self) -> dict[str, Any]:
        state = super()._to_store()
        try:
            draws = state.pop("simulate")()
        except ModelError as error:
            draws = str(error)
        return state | {"draws": draws}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        simulate = partial(_kept, state.pop("draws"))
        return super()._restore(state | {"simulate": simulate})

    def __reduce__(self) -> Any:
        return self._restore, (self._to_store(),)  # the states that simulate it hold closures


@dataclass(frozen=True, eq=False)
class Normal(_Lazy):
    """Normal, or log-normal if ``logged``."""

    centre: Array
    variance: Array
    simulate: Callable[[], Array]  # draws of the normal, made only when asked for
    logged: bool = False

    def mean(self) -> Array:
        return np.exp(self.centre + self.variance / 2) if self.logged else self.centre

    def sd(self) -> Array:
        if self.logged:
            return self.mean() * np.sqrt(np.expm1(self.variance))
        return np.sqrt(self.variance)

    def quantile(self, probability: float) -> Array:
        value = self.centre + NormalDist().inv_cdf(probability) * np.sqrt(self.variance)
        return np.exp(value) if self.logged else value

    def mode(self) -> Array:
        return np.exp(self.centre - self.variance) if self.logged else self.centre

    def crps(self, actual: Array) -> Array:
        """The continuous ranked probability score."""
        from scipy.special import ndtr

        sd = np.sqrt(self.variance)
        if self.logged:
            z = (np.log(np.maximum(actual, np.finfo(float).tiny)) - self.centre) / sd
            return actual * (2 * ndtr(z) - 1) - 2 * self.mean() * (
                ndtr(z - sd) + ndtr(sd / 2**0.5) - 1
            )
        z = (actual - self.centre) / sd
        return sd * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - np.pi**-0.5)

    def draws(self) -> Array:
        return np.exp(self.simulate()) if self.logged else self.simulate()


@dataclass(frozen=True, eq=False)
class Sampled(Stored):
    values: Array
    centre: Array | None = None  # a point estimate to report in place of the mean

    @cached_property
    def _is_whole(self) -> bool:
        """Counts, whose quantiles and modes are counts too."""
        if (self.values[:, :1] % 1 > 0).any():  # the first draws settle most cases quickly
            return False
        return not (self.values % 1 > 0).any()

    def mean(self) -> Array:
        return self.values.mean(axis=(0, 1)) if self.centre is None else self.centre

    def sd(self) -> Array:
        is_one_draw = self.values.shape[:2] == (1, 1)
        return self.values.std(axis=(0, 1), ddof=0 if is_one_draw else 1)

    def quantile(self, probability: float) -> Array:
        method: Any = "inverted_cdf" if self._is_whole else "linear"
        return np.quantile(np.concatenate(self.values), probability, axis=0, method=method)

    def mode(self) -> Array:
        peak: Any = _commonest if self._is_whole else density_peak
        return np.apply_along_axis(peak, 0, np.concatenate(self.values))

    def crps(self, actual: Array) -> Array:
        ordered = np.sort(np.concatenate(self.values), axis=0)
        weights = (2 * np.arange(len(ordered)) + 1 - len(ordered)) / len(ordered) ** 2
        return np.abs(ordered - actual).mean(axis=0) - np.tensordot(weights, ordered, 1)

    def draws(self) -> Array:
        return self.values


@dataclass(frozen=True, eq=False)
class Simulated(_Lazy):
    """Exact moments of a law that is not normal. Its shape comes from draws."""

    centre: Array
    variance: Array
    simulate: Callable[[], Array]

    @cached_property
    def _sampled(self) -> Sampled:
        return Sampled(self.simulate())

    def mean(self) -> Array:
        return self.centre

    def sd(self) -> Array:
        return np.sqrt(self.variance)

    def quantile(self, probability: float) -> Array:
        return self._sampled.quantile(probability)

    def mode(self) -> Array:
        return self._sampled.mode()

    def crps(self, actual: Array) -> Array:
        return self._sampled.crps(actual)

    def draws(self) -> Array:
        return self._sampled.values


Law = Normal | Sampled | Simulated
