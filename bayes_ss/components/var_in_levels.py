"""A vector autoregression with any roots, as for data in levels.

It has no stationary law to start from, so it starts diffuse. The states are in Harvey's form: the
series, and then what the past adds to each of their next values. The first observations fix those
one for one, whatever the coefficients, so the likelihood is that of the rest given them. With lags
as the states it would depend on the determinant of the last matrix, and have no maximum.

A mean does not exist at a unit root, so the equations have intercepts, which are constant states.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, ModelError
from bayes_ss.messages import Y
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import Domain, times, unflatten
from bayes_ss.system.parameters import Guess, Prior
from bayes_ss.system.terms import Term

_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 0.5}, "normal around a random walk")
_RIDGE = 1e-6  # of each lag's size, so that collinear ones can still be whitened


@dataclass(frozen=True, eq=False, kw_only=True)
class AroundRandomWalk(Domain):
    """Any coefficient matrices, of shape (lags, size, size).

    Lags of series in levels are nearly collinear. So the base coordinates are the regression of
    each series' change, in ``units``, on uncorrelated combinations of the lags with unit variance.
    """

    units: Array
    whitening: Array

    is_arbitrary_at_zero = True

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        order, size, _ = shape
        departure = times(unflatten(base, (size, order * size)), self.whitening)
        side_by_side = np.eye(size, order * size) + self.units[:, None] * departure
        return unflatten(side_by_side, (order, size)).swapaxes(-3, -2)


def _least_squares(values: Array, order: int, has_intercept: bool) -> tuple[Domain, Array]:
    """The domain that suits these data, and the estimate in it. Gaps are filled by lines."""
    values = pd.DataFrame(values).interpolate(limit_area="inside").dropna().to_numpy()
    steps, size = values.shape
    count = order * size
    if steps <= order + count + 1:
        return AroundRandomWalk(units=np.ones(size), whitening=np.eye(count)), np.zeros(1)
    lags = np.hstack([values[order - lag : steps - lag] for lag in range(1, order + 1)])
    changes = np.diff(values, axis=0)[order - 1 :]
    if has_intercept:
        lags = lags - lags.mean(axis=0)
        changes = changes - changes.mean(axis=0)
    sizes, units = (np.sqrt((own**2).mean(axis=0)) for own in (lags, changes))
    sizes, units = (np.where(own > 0, own, 1) for own in (sizes, units))
    rows = np.vstack([lags / np.sqrt(len(lags)), _RIDGE * np.diag(sizes)])
    triangle = np.linalg.qr(rows / sizes, mode="r")
    whitening = np.linalg.inv(triangle).T / sizes
    estimate = (changes / units).T @ lags @ whitening.T / len(lags)
    return AroundRandomWalk(units=units, whitening=whitening), estimate.ravel()


def check_start(context: Context, order: int) -> None:
    """Refuse what would tie the diffuse start to the coefficients, and so bias them."""
    if context.has_level:
        raise ModelError(
            f"'{context.name}' sets the level of its series, as another component does. Drop that "
            "one, or give the VAR stationary=True."
        )
    is_complete = context.observed.all(axis=1)
    if is_complete[:order].all() or not context.observed.any():
        return
    runs = np.flatnonzero(np.convolve(is_complete, np.ones(order), "valid") == order)
    remedy = f"Start it at {label(context.index[runs[0]])}, or give" if len(runs) else "Give"
    raise DataError(
        Y + f" has gaps in its first {order} steps, on which a VAR that need not be stationary "
        f"is conditioned. {remedy} the VAR stationary=True."
    )


def block_in_levels(context: Context, ar: Any, order: int, has_intercept: bool) -> Block:
    """With all of the transition but its noise."""
    size = len(context.rows)
    count = order * size
    name = context.name
    block = Block(context, count + size * has_intercept)
    values = context.sample.transformed[: context.steps, context.rows]
    domain, estimate = _least_squares(values, order, has_intercept)
    axes: dict[str, Any] = {f"{name}_ar_lag": range(1, order + 1)}
    axes |= {"series": context.series, "other_series": context.series}
    parameter = block.parameter(f"{name}_ar", ar, domain, lambda _: Guess(_PRIOR, [estimate]), axes)
    block.add("T", 1, Term(lambda xp, a: a.reshape((count, size)), [parameter], (count, size)))
    block.add("T", np.eye(count, k=size))
    block.report(name)
    block.state_names[size:] = [f"{name}_past"] * (count - size)
    if has_intercept:
        block.add("T", np.eye(size), at=(0, count))
        block.add("T", np.eye(size), at=(count, count))
        block.state_names += [f"{name}_intercept"] * size
        block.report(f"{name}_intercept", np.eye(size, count + size, count))
    return block
