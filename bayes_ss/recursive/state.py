"""What a recursion remembers, whose size does not grow with the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.recursive import kernels
from bayes_ss.storage.stored import Stored

METHODS = {
    "information": kernels.INFORMATION,
    "usual": kernels.USUAL,
    "corrected": kernels.CORRECTED,
    "ols_start": kernels.OLS_START,
}
_MOST_MAGNIFICATION = 1e4  # removals may cost four digits before the state is rebuilt


class Track(NamedTuple):
    """A recursion's answers, with time as the first axis."""

    residuals: Array
    mean: Array
    spread: Array  # standard errors per unit of sigma
    sigma: Array
    freedom: Array


def default_tau(X: Array) -> float:
    """A penalty ``1 / tau`` of 1e-9 times the mean of ``x'x``.

    The bias falls with tau, while the first steps lose ``log10(tau x'x)`` digits to rounding.
    """
    with np.errstate(divide="ignore", over="ignore"):
        return float(1e9 * len(X) / np.square(X).sum())


@dataclass(frozen=True, eq=False)
class State(Stored):
    method: int
    tau: float
    count: int
    factor: Array  # the triangular square root of the cross products of [X, y]
    b: Array  # the coefficients, in the methods that update V
    V: Array  # the inverse of X'X
    fictitious: Array  # which of the observations that tau I stands for are still in
    wear: float = 1.0  # how far removals may have magnified rounding errors

    @classmethod
    def empty(cls, method: int, tau: float, k: int) -> "State":
        factor = np.zeros((k + 1, k + 1))
        return cls(method, tau, 0, factor, np.zeros(k), tau * np.eye(k), np.ones(k, bool))

    def restarted(self) -> "State":
        return self.empty(self.method, self.tau, len(self.b))

    def after(self, rows: Array, every: bool = False) -> tuple["State", Track]:
        """The state after more rows, and the answers after ``every`` one or only the last."""
        factor, b, V, fictitious = (
            array.copy() for array in (self.factor, self.b, self.V, self.fictitious)
        )
        count, *track = kernels.advance(
            self.method, self.tau, self.count, factor, b, V, fictitious, rows, every
        )
        state = State(self.method, self.tau, count, factor, b, V, fictitious, self.wear)
        return state, Track(*track)

    def without(self, row: Array) -> "State | None":
        """The state without a row that it took in, or None if that cannot be done accurately."""
        factor = self.factor.copy()
        b = self.b.copy()
        V = self.V.copy()
        left = kernels.withdraw(self.method, factor, b, V, row)
        if self.wear > _MOST_MAGNIFICATION * left:
            return None
        return replace(self, count=self.count - 1, factor=factor, b=b, V=V, wear=self.wear / left)

    @cached_property
    def now(self) -> Track:
        """The current answers, without the time axis."""
        track = self.after(np.full((1, len(self.factor)), np.nan))[1]
        return Track(*(values[0] for values in track))

    @cached_property
    def ols(self) -> Track:
        """What least squares gives on the same rows."""
        if self.method == kernels.INFORMATION:
            return self.now
        return replace(self, method=kernels.INFORMATION).now

    @property
    def fits_exactly(self) -> bool:
        return bool(self.factor[-1, -1] <= 1e-14 * np.hypot.reduce(self.factor[:, -1]))

    def differs_from_ols(self) -> Array:
        """Which coefficients lie over a tenth of a standard error from least squares."""
        ols = self.ols
        # Where the fit is exact there is no standard error, so a share of y stands in.
        noise = 1e-7 * np.hypot.reduce(self.factor[:, -1]) if self.fits_exactly else ols.sigma
        close = np.abs(self.now.mean - ols.mean) <= 0.1 * noise * ols.spread
        return ~close & ~np.isnan(ols.mean) & (ols.freedom > 0)
