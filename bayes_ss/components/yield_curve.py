"""The dynamic Nelson-Siegel model of a yield curve."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.disturbances import CORRELATION, Disturbed
from bayes_ss.components.trend import UP_TO_ONE, damping_domain, reverting, reverting_as_given
from bayes_ss.components.var import add_autoregression
from bayes_ss.errors import ModelError, choice, listing
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE, Domain, Period
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.parts import Curve
from bayes_ss.system.terms import Term, itself
from bayes_ss.system.values import ByName, Numbers, ValueKind, as_array, freeze, kind_of, numbers_in

_FACTORS = ["level", "slope", "curvature"]
_HUMP = 1.7932821  # the curvature loading peaks where decay times maturity is this
_IN_MONTHS = {"d": 1 / 30.4375, "w": 7 / 30.4375, "m": 1.0, "y": 12.0, "": 1.0}
_DAMPING = Guess(Prior("Beta", {"alpha": 8.0, "beta": 1.0}), [0.95, 0.7])


def _loadings(maturities: Array, columns: Array, xp: Any, decay: Any) -> Any:
    x = decay * np.where(maturities > 0, maturities, 1)
    slope = xp.where(maturities > 0, (1 - xp.exp(-x)) / x, 1.0)
    curvature = slope - xp.exp(-decay * maturities)
    return xp.stack([np.ones(len(maturities)), slope, curvature], axis=1)[:, columns]


def _checked_maturities(given: Any) -> Any:
    value = freeze(given, "maturities")
    if kind_of(value) is not ValueKind.FIXED or (numbers_in(value) < 0).any():
        raise ModelError(f"maturities must be numbers of at least 0, not {value!r}.")
    return value


def _read_maturities(series: Sequence[Hashable]) -> Array:
    """From names such as 3, 'r120' or '10Y'. Those with a unit are converted to months."""
    found = [
        re.fullmatch(r"\D*?(\d+(?:\.\d+)?)[ _-]*(?:([dwmy])[a-z]*)?", str(name).lower())
        for name in series
    ]
    parts = [match.groups("") for match in found if match]
    mixes_units = len({bool(unit) for _, unit in parts}) > 1
    is_unnamed = series[0] == "y0"  # the name that an array's first column gets
    if len(parts) < len(series) or mixes_units or is_unnamed:
        raise ModelError(
            f"The maturities of {listing(series)} cannot be read from their names. Pass "
            "maturities=, by name."
        )
    return np.array([float(number) * _IN_MONTHS[unit] for number, unit in parts])


@dataclass(frozen=True, repr=False)
class NelsonSiegel(Disturbed, Curve):
    """Yields as a level, a slope and a curvature, each an AR(1) or together a VAR(1).

    As in Diebold and Li, the slope is short less long. Add ``Irregular`` for pricing errors.
    Results have ``yield_curve(maturities)``.

    Parameters
    ----------
    maturities : array-like or dict, optional
        That of each series, in column order or by name. By default they are read from names
        such as ``r12`` or ``10Y``, and those with a unit become months.
    decay : float, prior or PyMC expression, optional
        The rate at which the loadings decay, per unit of maturity. A number fixes it. By
        default it is estimated, with the curvature's hump among the maturities.
    damping : float, array-like, prior or PyMC expression, optional
        The AR coefficient of each factor, from 0 to 1. 1 gives a random walk. By default it is
        estimated.
    sigma : float, array-like, prior or PyMC expression, optional
        The standard deviation of each factor's noise, in the units of the yields. By default it
        is estimated.
    covariance : {"diagonal", "full"}, default "diagonal"
        ``"full"`` estimates the correlations of the factors' noise.
    correlation : float, matrix, prior or PyMC expression, optional
        Those correlations: one number for every pair, a 3 x 3 matrix, or a prior such as
        ``pm.LKJCorr.dist``. By default ``covariance`` decides.
    dynamics : {"ar", "var"}, default "ar"
        With ``"var"`` each factor depends on the last values of all three, and there is no
        ``damping``. With ``covariance="full"`` too, that is Diebold, Rudebusch and Aruoba's model.
    ar : array-like, prior or PyMC expression, optional
        The 3 x 3 coefficients of that VAR, with a row for each factor's equation. By default they
        are estimated, within the stationary region.
    """

    maturities: Any = None
    decay: Any = None
    damping: Any = None
    sigma: Any = None
    correlation: Any = field(default=None, kw_only=True)
    dynamics: str = field(default="ar", kw_only=True)
    ar: Any = field(default=None, kw_only=True)

    default_name = "curve"
    domains = {
        "decay": Domain(0.0, open_lower=True),
        "damping": UP_TO_ONE,
        "ar": REAL,
        "sigma": SCALE,
        "correlation": CORRELATION,
    }
    holds_level = True
    _also_at = ()  # maturities to report

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.maturities is not None:
            self._set("maturities", _checked_maturities(self.maturities))
        choice(self.dynamics, "dynamics", ["ar", "var"])
        if getattr(self, self._unused) is not None:
            raise ModelError(
                "NelsonSiegel takes damping with dynamics='ar', and ar with dynamics='var'. Drop "
                f"{self._unused}, or change dynamics."
            )

    @property
    def _unused(self) -> str:
        """The argument that belongs to the other dynamics."""
        return "damping" if self.dynamics == "var" else "ar"

    def _arguments(self, name: str) -> dict[str, str]:
        return {key: own for key, own in super()._arguments(name).items() if own != self._unused}

    def _add_dynamics(self, block: Block) -> None:
        name = block.context.name
        dimension = f"{name}_factor"
        if self.dynamics == "var":
            add_autoregression(block, self.ar, 1, _FACTORS, dimension)
            return
        domain = damping_domain(self.damping)
        axes = {dimension: _FACTORS}
        damping = block.parameter(f"{name}_damping", self.damping, domain, lambda _: _DAMPING, axes)
        block.add("T", 1, itself(damping, diagonal=True))
        block.starts("stationary", reverting(damping))

    def _reporting(self, maturities: Any) -> Self:
        """The same curve, which also reports its values at these maturities."""
        curve = replace(self)
        curve._set("_also_at", tuple(numbers_in(_checked_maturities(maturities)).tolist()))
        return curve

    def _values_by_series(self) -> list[Any]:
        is_listed = isinstance(self.maturities, ByName | Numbers)
        return [self.maturities] if is_listed and not self.series else []

    def block(self, context: Context) -> Block:
        name = context.name
        series = context.series
        if self.maturities is None:
            maturities = _read_maturities(series)
        else:
            maturities = as_array(self.maturities, [series], "maturities")
        if len(np.unique(maturities)) < 3:
            raise ModelError("NelsonSiegel needs series at three or more different maturities.")
        labels = [
            factor if name == self.default_name else f"{name}_{factor}" for factor in _FACTORS
        ]
        axes = {f"{name}_factor": _FACTORS}
        reverts = reverting_as_given(self.damping, [_FACTORS], f"{name}_damping")
        block = Block(context, 3, [(name, f"{labels[j]}_mean") for j in np.flatnonzero(reverts)])
        block.state_names = labels
        block.shock_names = dict(enumerate(labels))
        block.monitored = range(3)

        # The hump must lie near the maturities, or the three loadings become collinear.
        bounds = _HUMP / np.array([maturities.max(), maturities[maturities > 0].min()])
        domain = Period(np.log(bounds[0]), np.log(bounds[1]), shortest=np.finfo(float).tiny)
        prior = Prior(
            "Beta", {"alpha": 1.0, "beta": 1.0}, "log-uniform({:.3g}, {:.3g})".format(*bounds)
        )
        starts = domain.lower + np.array([0.4, 0.15, 0.7]) * (domain.upper - domain.lower)
        guess = Guess(prior, list(starts), rival_modes=True)
        decay = block.parameter(f"{name}_decay", self.decay, domain, lambda _: guess)
        self._add_dynamics(block)

        def loadings(at: Array, columns: Array) -> Term:
            return Term(partial(_loadings, at, columns), [decay], (len(at), len(columns)))

        def size(data: Profile) -> Array:
            return np.median(data.step) * np.array([1.5, 2, 4])

        every = np.arange(3)
        means = np.flatnonzero(reverts)
        block.add("Z", 1, loadings(maturities, every))
        block.add("X", 1, loadings(maturities, means))
        block.add("Q", 1, self._disturbance(block, name, self.sigma, self.correlation, size, axes))
        block.report(name)
        for j, label in enumerate(labels):
            block.report(label, np.eye(3)[j], np.eye(3)[j, means], labels=())
        if self._also_at:
            at = np.array(self._also_at)
            block.report(
                f"{name}_also_at", loadings(at, every), loadings(at, means), labels=self._also_at
            )
        return block
