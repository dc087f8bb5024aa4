"""Harvey's stochastic cycle: two states that rotate by a fixed angle, shrink, and take noise.

The likelihood has many peaks in the period, so the search starts from the periodogram's.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.disturbances import CORRELATION, Evolving, apply_initial
from bayes_ss.components.trend import UP_TO_ONE, damping_domain, reverting
from bayes_ss.errors import DataError, ModelError, is_number
from bayes_ss.messages import Y
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE, Domain, Period
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ValueKind, kind_of

_DAMPING = Guess(Prior("Beta", {"alpha": 4.0, "beta": 1.0}), [0.9, 0.6, 0.99], rival_modes=True)


def _rotation(xp: Any, period: Any, damping: Any) -> Any:
    cosine, sine = xp.cos(2 * np.pi / period), xp.sin(2 * np.pi / period)
    return damping * (cosine * np.eye(2) + sine * np.array([[0.0, 1.0], [-1.0, 0.0]]))


def periodogram_peaks(residuals: Array, shortest: float, longest: float) -> list[float]:
    """Likely periods: the highest peaks for the series, and for its changes if it wanders."""
    length = 8 * len(residuals)
    periods = length / np.arange(1, length // 2 + 1)
    allowed = (periods >= shortest) & (periods <= longest)
    peaks = []
    for values in (np.diff(residuals, axis=0), residuals):
        power = np.abs(np.fft.rfft(np.nan_to_num(values), length, axis=0))[1:] ** 2
        power = (power / np.maximum(power.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
        padded = np.pad(power, 1)
        found = np.flatnonzero(allowed & (power >= padded[:-2]) & (power >= padded[2:]))
        peaks.append(periods[found[np.argsort(-power[found])[:3]]])
    chosen: list[float] = []
    spread = np.geomspace(shortest, longest, 6)[1:-1]
    of_changes, of_series = peaks
    for period in [*of_series[:1], *of_changes, *of_series[1:], *spread]:
        if all(abs(1 / period - 1 / other) > 1 / len(residuals) for other in chosen):
            chosen.append(period)
    return chosen


@dataclass(frozen=True, repr=False)
class Cycle(Evolving):
    """A wave whose phase and height drift. Several series share its period and its damping.

    Parameters
    ----------
    period : float, prior or PyMC expression, optional
        Its length in steps, at least 2. A number fixes it. By default it is estimated.
    damping : float, prior or PyMC expression, optional
        The factor by which it shrinks each step, from 0 to 1. By default it is estimated. A
        damped cycle starts from its stationary law, and one with ``damping=1`` starts diffuse.
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the noise on each of its two states, in the units of ``y``.
        By default it is estimated.
    period_bounds : (shortest, longest), optional
        Limits for an estimated period, in steps. By default, 2 and the length of the data.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(0, 0.3, 120)
    >>> y = np.sin(2 * np.pi * np.arange(120) / 11) + noise
    >>> fit = (bs.Cycle(period_bounds=(6, 32)) + bs.Irregular()).fit(y)
    >>> round(fit.params["cycle_period"])
    11
    """

    period: Any = None
    damping: Any = None
    sigma: Any = None
    period_bounds: tuple[float, float] | None = field(default=None, kw_only=True)
    correlation: Any = field(default=None, kw_only=True)

    default_name = "cycle"
    domains = {
        "period": Domain(2.0),
        "damping": UP_TO_ONE,
        "sigma": SCALE,
        "correlation": CORRELATION,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        bounds = self.period_bounds
        if bounds is None:
            return
        if not (np.shape(bounds) == (2,) and is_number(bounds[0]) and 2 <= bounds[0] < bounds[1]):
            raise ModelError(
                f"period_bounds must be (shortest, longest), from 2 up, not {bounds!r}."
            )
        self._set("period_bounds", (float(bounds[0]), float(bounds[1])))
        # An estimate on a bound may have been rounded to just outside it.
        shortest, longest = bounds[0] * (1 - 1e-12), bounds[1] * (1 + 1e-12)
        if isinstance(self.period, float) and not shortest <= self.period <= longest:
            raise ModelError(f"The period {self.period:g} lies outside period_bounds={bounds!r}.")

    def _default_names(self) -> list[str]:
        # A period that `fix` sets must not rename the cycle, so bounds come first.
        if self.period_bounds:
            return ["cycle", "cycle_{:.0f}_{:.0f}".format(*self.period_bounds)]
        if isinstance(self.period, float):
            return ["cycle", f"cycle_{int(self.period)}"]
        return ["cycle"]

    def _period_domain(self, steps: int) -> Period:
        shortest, longest = self.period_bounds or (2.0, np.inf)
        # At a period of 2 the second state drops out, and a diffuse likelihood has a pole.
        lower = max(shortest, 2 + 4 / max(steps, 4))
        upper = longest if np.isfinite(longest) else max(steps, 2 * lower)
        if lower >= upper and kind_of(self.period) is not ValueKind.FIXED:
            raise DataError(Y + f" is too short to estimate a period within {self.period_bounds}.")
        return Period(np.log(lower), np.log(upper), shortest=shortest, longest=longest)

    def block(self, context: Context) -> Block:
        name = context.name
        p = len(context.rows)
        domain = self._period_domain(context.steps)
        block = self._states(context, [1.0, 0.0])
        bounds = np.exp([domain.lower, domain.upper])

        def guess(data: Profile) -> Guess:
            text = "log-uniform({:.3g}, {:.3g})".format(*bounds)
            starts = np.log(periodogram_peaks(data.residuals, *bounds))
            return Guess(
                Prior("Beta", {"alpha": 1.0, "beta": 1.0}, text), list(starts), rival_modes=True
            )

        period = block.parameter(f"{name}_period", self.period, domain, guess)
        damping = block.parameter(
            f"{name}_damping", self.damping, damping_domain(self.damping), lambda _: _DAMPING
        )
        rotation = Term(_rotation, [period, damping], (2, 2))
        for series in range(p):
            states = [series, p + series]
            block.add("T", 1, rotation, at=(states, states))
        noise = self._disturbance(
            block, name, self.sigma, self.correlation, lambda data: 0.7 * data.step
        )
        block.add("Q", np.eye(2), noise)
        if reverting(damping).all():
            block.starts("stationary")
        block.report(name)
        apply_initial(block, self.initial)
        return block
