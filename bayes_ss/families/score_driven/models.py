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
    mean = values["mean"]
    damping = values[f"{prefix}damping"]
    offset = values.get(f"{prefix}initial", mean) - mean
    return [mean, damping * values[f"{prefix}gain"], damping, offset]


def _moving_size(size: Any, logged: bool, values: Mapping[str, Any], prefix: str = "") -> list[Any]:
    state = np.log(size) if logged else size
    damping = values[f"{prefix}damping"]
    return [(1 - damping) * state, damping * values[f"{prefix}gain"], damping, state]


@dataclass(frozen=True, repr=False)
class ScoreLocation(ScoreComponent):
    """A location that reverts to ``mean``, seen with errors of standard deviation ``sigma``.

    Under ``law="normal"`` it is an ARMA(1, 1) whose MA coefficient is no larger in size than its
    positive AR one, or exponential smoothing if ``damping=1``. Under ``"student_t"`` an outlier
    hardly moves it.

    Parameters
    ----------
    law : {"normal", "student_t"}
        Of the errors.
    mean : float, prior or PyMC expression, optional
        The long-run location.
    gain : float, prior or PyMC expression, optional
        From 0 to 2: the size of the step along the score. At 1 it goes to the observation.
    damping : float, prior or PyMC expression, optional
        From 0 to 1: the share of the distance from the long-run value that lasts a step.
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the errors, under either law.
    nu : float, prior or PyMC expression, optional
        The degrees of freedom, above 2, under ``law="student_t"``.
    initial : "long_run", float, prior or None
        The location just before the data: ``mean``, or a parameter.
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

    _laws = LOCATED_LAWS
    _moves_location = True
    _starts = {"initial": ("long_run",)}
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

    Parameters
    ----------
    law : {"normal", "student_t"}
        Of the errors.
    mean : float, prior or PyMC expression, optional
        The constant mean of the data.
    sigma : float, prior or PyMC expression, optional
        The long-run standard deviation, under either law.
    gain : float, prior or PyMC expression, optional
        From 0 to 1: the size of the step along the score.
    damping : float, prior or PyMC expression, optional
        From 0 to 1: the share of the distance from the long-run value that lasts a step.
    nu : float, prior or PyMC expression, optional
        The degrees of freedom, above 2, under ``law="student_t"``.
    link : {"log", "identity"}
        Whether the recursion is for the logarithm of the variance, or for that itself.
    initial : {"long_run", "backcast"}, float, prior or None
        The standard deviation just before the data: its long-run value, an average of the
        first observations, or a parameter.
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

    _laws = LOCATED_LAWS
    _size_name = "volatility"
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
    """``ScoreLocation`` and ``ScoreScale`` at once, each with its own gain, damping and start.

    Parameters
    ----------
    law : {"normal", "student_t"}
        Of the errors.
    mean, sigma : float, prior or PyMC expression, optional
        The long-run location and standard deviation.
    location_gain, scale_gain : float, prior or PyMC expression, optional
        The size of each step along its score: from 0 to 2, and from 0 to 1.
    location_damping, scale_damping : float, prior or PyMC expression, optional
        From 0 to 1: the share of the distance from the long-run value that lasts a step.
    nu : float, prior or PyMC expression, optional
        The degrees of freedom, above 2, under ``law="student_t"``.
    link : {"log", "identity"}
        Whether the recursion is for the logarithm of the variance, or for that itself.
    location_initial, scale_initial : "long_run", float, prior or None
        The location and the standard deviation just before the data: their long-run values, or
        parameters.
    """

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

    _laws = LOCATED_LAWS
    _moves_location = True
    _size_name = "volatility"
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
    """Positive data whose expected value moves.

    Parameters
    ----------
    mean : float, prior or PyMC expression, optional
        The long-run expected value.
    gain : float, prior or PyMC expression, optional
        From 0 to 1: the size of the step along the score.
    damping : float, prior or PyMC expression, optional
        From 0 to 1: the share of the distance from the long-run value that lasts a step.
    initial : {"long_run", "backcast"}, float, prior or None
        The expected value just before the data: its long-run value, an average of the
        first observations, or a parameter.
    """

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

    Parameters
    ----------
    law : {"poisson", "negative_binomial"}
        Of a count, given its intensity.
    alpha : float, prior or PyMC expression, optional
        Of the negative binomial, whose variance is ``m + m**2 / alpha`` at intensity ``m``.
    link : {"log", "identity"}
        Whether the recursion is for the logarithm of the intensity, or for that itself.
    """

    law: str = "poisson"
    _: KW_ONLY
    alpha: Any = None
    link: str = "identity"  # in logarithms, one event at a low intensity is a vast score
    fill_dates: bool = True

    _laws = COUNT_LAWS
    _size_name = "intensity"


@dataclass(frozen=True, repr=False)
class ScoreDuration(_MovingMean):
    """Times between events, whose expected value reverts to ``mean``.

    Parameters
    ----------
    law : {"exponential", "gamma", "weibull"}
        Of a duration, given its expected value. Only the first allows zeros.
    shape : float, prior or PyMC expression, optional
        Of the gamma or the Weibull law.
    link : {"log", "identity"}
        Whether the recursion is for the logarithm of the expected value, or for that itself.
    """

    law: str = "exponential"
    _: KW_ONLY
    shape: Any = None
    link: str = "log"

    _laws = DURATION_LAWS
    _size_name = "expected_duration"
