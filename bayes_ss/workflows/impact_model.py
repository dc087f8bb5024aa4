"""The default model of ``causal_impact``, chosen from the data before the intervention.

A wandering level beside white noise takes autocorrelated noise for lasting changes, and its
forecasts then fan out until no effect shows. AR(1) noise cures that only if the level's prior also
favours a steady level, since a short series cannot rule out a slow drift. But such a prior raises
false alarms when the level does drift. So it is used only where a test finds the autocorrelation.
"""

import warnings
from typing import Any

import pandas as pd

from bayes_ss.components.arima import ARIMA
from bayes_ss.components.irregular import Irregular
from bayes_ss.components.regression import Regression
from bayes_ss.components.shrinkage import Ridge
from bayes_ss.components.trend import LocalLevel
from bayes_ss.data.sample import Sample
from bayes_ss.errors import ConvergenceWarning, DataError, ModelWarning
from bayes_ss.model import Model
from bayes_ss.results.fit import Fit
from bayes_ss.workflows.defaults import seasonal_model

_LEAST_GAIN = 1.353  # of log-likelihood, for a one-sided likelihood-ratio test at 5%
_FEWEST_ERRORS = 20  # one-step errors, under which the test is not made
_AR_NOISE = ARIMA((1, 0, 0), name="irregular")  # so that results keep the irregular's names


def _replaced(model: Model, replacements: dict[type[Model], Model]) -> Model:
    """The model with other components in place of those of these classes."""
    return Model(*(replacements.get(type(part), part) for part in model.components))


def _fit_if_autocorrelated(model: Model, y: pd.Series, X: Any, transform: str | None) -> Fit | None:
    """The fit with AR(1) noise for the irregular, if its coefficient is significantly positive."""
    with warnings.catch_warnings():  # sampling gives those that bear on the chosen model
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ModelWarning)
        try:
            white = model.fit(y, X, transform=transform)
            if white.residuals().notna().to_numpy().sum() < _FEWEST_ERRORS:
                return None
            fit = _replaced(model, {Irregular: _AR_NOISE}).fit(y, X, transform=transform)
        except DataError:  # sampling will say so, unless the data fall short only for this test
            return None
    is_positive = fit.params["irregular_ar"].item() > 0
    return fit if is_positive and fit.loglike - white.loglike > _LEAST_GAIN else None


def _steady_level(fit: Fit, observations: int) -> LocalLevel:
    """A level whose drift is probably small, though its prior's long tail allows any."""
    import pymc as pm

    params = fit.params
    long_run_sd = params["irregular_sigma"] / (1 - params["irregular_ar"].item())
    # At this sigma the drift over all the data equals the standard error of their mean.
    negligible = min(long_run_sd / observations, params["irregular_sigma"])
    return LocalLevel(pm.HalfCauchy.dist(max(negligible, params["level_sigma"]) / 2))


def default_impact_model(
    y: Any, X: Any = None, transform: str | None = None, prior: Any = None
) -> Model:
    """Controls should carry the trend, so a level is enough. Many of them get a horseshoe."""
    many = X is not None and pd.get_dummies(X, drop_first=True).shape[1] > max(y.count() / 10, 2)
    if prior is None and many:
        prior = "horseshoe"
    model = seasonal_model(y, X, LocalLevel(), Regression(prior=prior))
    if not Sample.read(y, X).timeline.even:  # an autoregression needs steps of one length
        return model
    # Some priors can only be sampled, so a ridge stands in for any in the test.
    tested = model if prior is None else _replaced(model, {Regression: Regression(prior=Ridge())})
    fit = _fit_if_autocorrelated(tested, y, X, transform)
    if fit is None:
        return model
    return _replaced(model, {LocalLevel: _steady_level(fit, y.count()), Irregular: _AR_NOISE})
