"""Structural time series and state-space models, Bayesian and classical."""

from bayes_ss import datasets
from bayes_ss.components.base import Component
from bayes_ss.components.irregular import Irregular
from bayes_ss.components.regression import Regression
from bayes_ss.components.seasonal import Seasonal, TrigSeasonal
from bayes_ss.components.trend import LocalLevel, LocalLinearTrend
from bayes_ss.errors import ConvergenceWarning, DataError, ModelError, ModelWarning
from bayes_ss.model import Model
from bayes_ss.results.estimate import Estimate, Forecast
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.system.likelihood import Likelihood
from bayes_ss.system.values import Variance
from bayes_ss.version import __version__

__all__ = [
    "Component",
    "ConvergenceWarning",
    "DataError",
    "Estimate",
    "Fit",
    "Forecast",
    "Irregular",
    "Likelihood",
    "LocalLevel",
    "LocalLinearTrend",
    "Model",
    "ModelError",
    "ModelWarning",
    "Posterior",
    "Regression",
    "Seasonal",
    "TrigSeasonal",
    "Variance",
    "__version__",
    "datasets",
]
