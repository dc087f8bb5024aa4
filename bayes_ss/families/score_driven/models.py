"""The general models, in terms of a long-run value, a gain and a damping.

Whatever moves takes a step along the scaled score, and then reverts:

    next = long_run + damping * (current + gain * score - long_run)

In this form each parameter has a range of its own, and no constraint ties them together.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bayes_ss.families.score_driven import roles
from bayes_ss.families.score_driven.base import (
    COUNT_LAWS,
    DURATION_LAWS,
    LOCATED_LAWS,
    ScoreComponent,
)


def _moving_location(values: Mapping[str, Any], prefix: str = "") -> list[Any]:
    mean, damping = values["mean"], values[f"{prefix}damping"]
    offset = values.get(f"{prefix}initial", mean) - mean
    return [mean, damping * values[f"{prefix}gain"], damping, offset]


def _moving_size(size: Any, logged: bool, values: Mapping[str, Any], prefix: str = "") -> list[Any]:
    state, damping = np.log(size) if logged else size, values[f"{prefix}damping"]
    return [(1 - damping) * state, damping * values[f"{prefix}gain"], damping, state]


@dataclass(frozen=True, repr=False)
class ScoreLocation(ScoreComponent):
    """A location that reverts to ``mean``, seen with errors of standard deviation ``sigma``.

    Under ``law="normal"`` it is an ARMA(1, 1), or exponential smoothing if ``damping=1``. Under
    ``"student_t"``, with ``nu`` degrees of freedom, an outlier hardly moves it. ``initial`` is
    the location just before the data: ``"long_run"``, or any parameter value.
    """

    law: str = "normal"
    _: KW_ONLY
    mean: Any = None
    gain: Any = None
    damping: Any = None
    sigma: Any = None
    nu: Any = None
    initial: Any = "long_run"
    fill_dates: bool = True

    _laws, _moves_location, _starts = LOCATED_LAWS, True, {"initial": ("long_run",)}
    _roles = {
        "mean": roles.LOCATION,
        "gain": roles.LOCATION_GAIN,
        "damping": roles.DAMPING,
        "sigma": roles.SIGMA_ABOUT_LOCATION,
        "initial": roles.LOCATION,
    }

    def _location_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        return _moving_location(values)

    def _size_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        return [values["sigma"] ** 2, 0.0, 0.0, 0.0]


@dataclass(frozen=True, repr=False)
class ScoreScale(ScoreComponent):
    """A standard deviation that reverts to ``sigma``, about a constant ``mean``.

    ``law`` is ``"normal"`` or ``"student_t"``. The recursion is for the logarithm of the
    variance, or with ``link="identity"`` for the variance. ``initial`` is the standard deviation
    just before the data: ``"long_run"``, ``"backcast"``, or any parameter value.
    """

    law: str = "normal"
    _: KW_ONLY
    mean: Any = None
    sigma: Any = None
    gain: Any = None
    damping: Any = None
    nu: Any = None
    link: str = "log"
    initial: Any = "long_run"

    _laws, _size_name = LOCATED_LAWS, "volatility"
    _roles = {
        "mean": roles.CONSTANT_MEAN,
        "sigma": roles.SIGMA,
        "gain": roles.GAIN,
        "damping": roles.DAMPING,
        "initial": roles.SIGMA,
    }

    def _size_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        return _moving_size(values["sigma"] ** 2, self._is_logged, values)


@dataclass(frozen=True, repr=False)
class ScoreLocationScale(ScoreComponent):
    """``ScoreLocation`` and ``ScoreScale`` at once, each with its own gain, damping and start."""

    law: str = "normal"
    _: KW_ONLY
    mean: Any = None
    location_gain: Any = None
    location_damping: Any = None
    sigma: Any = None
    scale_gain: Any = None
    scale_damping: Any = None
    nu: Any = None
    link: str = "log"
    location_initial: Any = "long_run"
    scale_initial: Any = "long_run"

    _laws, _moves_location, _size_name = LOCATED_LAWS, True, "volatility"
    _starts = {"location_initial": ("long_run",), "scale_initial": ("long_run",)}
    _roles = {
        "mean": roles.LOCATION,
        "location_gain": roles.LOCATION_GAIN,
        "location_damping": roles.DAMPING,
        "sigma": roles.SIGMA_ABOUT_LOCATION,
        "scale_gain": roles.GAIN,
        "scale_damping": roles.DAMPING,
        "location_initial": roles.LOCATION,
        "scale_initial": roles.SIGMA_ABOUT_LOCATION,
    }

    def _location_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        return _moving_location(values, "location_")

    def _size_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        return _moving_size(values["sigma"] ** 2, self._is_logged, values, "scale_")


@dataclass(frozen=True, repr=False)
class _MovingMean(ScoreComponent):
    mean: Any = field(default=None, kw_only=True)
    gain: Any = field(default=None, kw_only=True)
    damping: Any = field(default=None, kw_only=True)
    initial: Any = field(default="long_run", kw_only=True)

    _roles = {
        "mean": roles.POSITIVE_MEAN,
        "gain": roles.GAIN,
        "damping": roles.DAMPING,
        "initial": roles.POSITIVE_MEAN,
    }

    def _size_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        return _moving_size(values["mean"], self._is_logged, values)


@dataclass(frozen=True, repr=False)
class ScoreCount(_MovingMean):
    """Counts whose expected value, the intensity, reverts to ``mean``.

    ``law`` is ``"poisson"``, or ``"negative_binomial"`` with variance ``m + m**2 / alpha`` at
    intensity ``m``. ``link="log"`` puts the recursion on the logarithm of the intensity.
    ``initial`` is the intensity just before the data: ``"long_run"``, ``"backcast"``, or any
    parameter value.
    """

    law: str = "poisson"
    _: KW_ONLY
    alpha: Any = None
    link: str = "identity"  # in logarithms, one event at a low intensity is a vast score
    fill_dates: bool = True

    _laws, _size_name = COUNT_LAWS, "intensity"


@dataclass(frozen=True, repr=False)
class ScoreDuration(_MovingMean):
    """Times between events, whose expected value reverts to ``mean``.

    ``law`` is ``"exponential"``, or ``"gamma"`` or ``"weibull"`` with a ``shape``. The recursion
    is for the logarithm of the expected duration, or with ``link="identity"`` for that itself.
    ``initial`` is its value just before the data: ``"long_run"``, ``"backcast"``, or any
    parameter value.
    """

    law: str = "exponential"
    _: KW_ONLY
    shape: Any = None
    link: str = "log"

    _laws, _size_name = DURATION_LAWS, "expected_duration"
