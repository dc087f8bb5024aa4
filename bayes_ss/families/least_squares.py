"""A mean equation by least squares, which scales the default priors of its parameters."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.regression import typical_sizes
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, listing
from bayes_ss.system.context import Context
from bayes_ss.system.design import Design
from bayes_ss.system.parameters import Guess, Prior, Profile

WIDTH = 2.0  # of a default prior, in standard deviations of the data
_FAR = 2.0  # standard deviations of the regressors


def require_regressors(
    context: Context, columns: Sequence[Hashable], lacking: Array, why: str
) -> None:
    """Regressors may be missing where ``y`` is, unless they bear on later observations."""
    if lacking.any():
        raise DataError(
            f"X, with {listing(columns)}, is missing at {dates(context.index[lacking])}. {why}, "
            "so give it at those dates too."
        )


class LeastSquares:
    def __init__(self, y: Array, X: Array, has_constant: bool) -> None:
        """``y`` is NaN where it is not used. The first column of ``X`` is a constant."""
        self.y = y
        self.X = X
        self.seen = ~np.isnan(y)
        self.has_constant = has_constant

    @cached_property
    def sizes(self) -> Array:
        """How much each column moves."""
        X = self.X[self.seen.any(axis=1)]
        varies = (np.ptp(X, axis=0) > 0) & self.has_constant
        return np.where(varies, X.std(axis=0), typical_sizes(X))

    def solve(self, rows: Array, values: Array, chosen: Array) -> Array:
        """The coefficients of the ``chosen`` columns, and zero for the others."""
        sizes = self.sizes[chosen]
        found = np.zeros(len(chosen))
        found[chosen] = np.linalg.lstsq(self.X[rows][:, chosen] / sizes, values[rows])[0] / sizes
        return found

    @cached_property
    def level(self) -> Array:
        """The coefficients, as (series, columns)."""
        chosen = (np.arange(self.X.shape[1]) > 0) | self.has_constant
        return np.array([self.solve(~np.isnan(y), y, chosen) for y in self.y.T])

    @cached_property
    def residuals(self) -> Array:
        return np.nan_to_num(self.y - self.X @ self.level.T)

    @cached_property
    def spread(self) -> Array:
        return np.sqrt((self.residuals**2).sum(axis=0) / self.seen.sum(axis=0))

    def require_distinct(self, owners: Sequence[tuple[str, Hashable]], estimated: Array) -> None:
        """Refuse collinear columns, among those whose coefficients are estimated."""
        kept = [owner for owner, is_kept in zip(owners, estimated, strict=True) if is_kept]
        Design(self.X[:, None, estimated], np.zeros(1), kept).residuals(self.y)

    def _normal(self, place: slice, unit: Array) -> Guess:
        centre = self.level[:, place].ravel()
        prior = Prior("Normal", {"mu": centre, "sigma": WIDTH * unit})
        return Guess(prior, [centre], unit, rival_modes=True)

    @cached_property
    def centre(self) -> Array:
        """The mean of each column."""
        return self.X[self.seen.any(axis=1)].mean(axis=0)

    @cached_property
    def distance(self) -> float:
        """How many times more uncertain the line is at zero than at the centre."""
        return float(np.linalg.norm(self.centre / self.sizes))

    @property
    def is_far_from_zero(self) -> bool:
        """Some column is then nearly a multiple of the constant."""
        return self.distance > _FAR

    def mean_guess(self, data: Profile) -> Guess:
        """An intercept is as uncertain as the line is at zero."""
        return self._normal(slice(0, 1), self.distance * self.spread)

    def coefficient_guess(self, place: slice, data: Profile) -> Guess:
        return self._normal(place, self.spread / self.sizes[place])
