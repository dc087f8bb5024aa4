"""The default model of ``causal_impact``, chosen from the data before the intervention.

A wandering level beside white noise takes autocorrelated noise for lasting changes, and its
forecasts then fan out until no effect shows. AR(1) noise cures that only if the level's prior also
favours a slow drift, since a short series can hardly tell the two apart. For the same reason the
prior must not favour no drift at all: one that hides in the noise would raise false alarms.

So would a trend that the controls do not carry, since a level forecasts no growth.
"""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.components.arima import ARIMA
from bayes_ss.components.irregular import Irregular
from bayes_ss.components.regression import Regression
from bayes_ss.components.shrinkage import Ridge
from bayes_ss.components.trend import LocalLevel, LocalLinearTrend
from bayes_ss.data.sample import Sample
from bayes_ss.errors import ConvergenceWarning, DataError, ModelWarning
from bayes_ss.model import Model
from bayes_ss.results.fit import Fit
from bayes_ss.workflows.defaults import seasonal_model

# Of log-likelihood, for likelihood-ratio tests at 5%: one-sided, and two-sided.
_GAIN_OF_AR = 1.353
_GAIN_OF_A_DRIFT = 1.921
# One-step errors, under which a test is not made.
_ERRORS_FOR_AR = 20
_ERRORS_FOR_A_DRIFT = 8
# The scale of the level's steps, as a share of all the shocks. Less raises false alarms under a
# hidden drift, and more loses power without one.
_SLOW_DRIFT = 0.15
_STEADY_SLOPE = 0.01  # the same for a slope, whose steps add up twice over
_AR_NOISE = ARIMA((1, 0, 0), name="irregular")  # so that results keep the irregular's names


def _replaced(model: Model, replacements: dict[type[Model], Model]) -> Model:
    """The model with other components in place of those of these classes."""
    return Model(*(replacements.get(type(part), part) for part in model.components))


def _form_of(model: Model, has_ar: bool, has_drift: bool) -> Model:
    """The model as it is tested. A drift is a parameter, so the likelihoods can be compared."""
    noise = _AR_NOISE if has_ar else Irregular()
    return _replaced(
        model, {LocalLevel: LocalLevel(drift=None if has_drift else 0), Irregular: noise}
    )


def _score(fit: Fit) -> float:
    """The log-likelihood, less what each addition must gain to be significant."""
    params = fit.params
    score = fit.loglike - (_GAIN_OF_A_DRIFT if "level_drift" in params else 0)
    if "irregular_ar" not in params:
        return score
    return score - _GAIN_OF_AR if params["irregular_ar"].item() > 0 else -np.inf


def _best_fit(model: Model, y: pd.Series, X: Any, transform: str | None) -> Fit | None:
    """Among those with and without AR(1) noise and a drift. None if the data are too few."""
    with warnings.catch_warnings():  # sampling gives those that bear on the chosen model
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ModelWarning)
        fits = []
        for has_drift, has_ar in itertools.product((False, True), repeat=2):
            try:
                fit = _form_of(model, has_ar, has_drift).fit(y, X, transform=transform)
            except DataError:  # sampling will say so, unless the data fall short only for a test
                continue
            errors = fit.residuals().notna().to_numpy().sum()
            if errors >= (_ERRORS_FOR_AR if has_ar else _ERRORS_FOR_A_DRIFT):
                fits.append(fit)
    return max(fits, key=_score, default=None)


def _small_sigma(fit: Fit, share: float, nu: float) -> Any:
    """A prior at about this share of all the shocks, whose long tail allows any value."""
    import pymc as pm

    shocks = np.hypot(fit.params["level_sigma"], fit.params["irregular_sigma"])
    return pm.HalfStudentT.dist(nu=nu, sigma=share * shocks)


def default_impact_model(
    y: Any, X: Any = None, transform: str | None = None, prior: Any = None
) -> Model:
    """A level, with a slope and AR(1) noise if the data ask. Many controls get a horseshoe."""
    many = X is not None and pd.get_dummies(X, drop_first=True).shape[1] > max(y.count() / 10, 2)
    if prior is None and many:
        prior = "horseshoe"
    model = seasonal_model(y, X, LocalLevel(), Regression(prior=prior))
    if not Sample.read(y, X).timeline.even:  # an autoregression needs steps of one length
        return model
    # Some priors can only be sampled, so a ridge stands in for any in the test.
    tested = model if prior is None else _replaced(model, {Regression: Regression(prior=Ridge())})
    fit = _best_fit(tested, y, X, transform)
    if fit is None:
        return model
    has_ar = "irregular_ar" in fit.params
    level_sigma = _small_sigma(fit, _SLOW_DRIFT, nu=3) if has_ar else None
    trend: Model = LocalLevel(level_sigma)
    if "level_drift" in fit.params:
        trend = LocalLinearTrend(level_sigma, _small_sigma(fit, _STEADY_SLOPE, nu=2))
    return _replaced(model, {LocalLevel: trend, Irregular: _AR_NOISE if has_ar else Irregular()})
