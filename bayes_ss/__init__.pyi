# The public names. Type checkers read this file, and so does __init__.py.

from . import datasets
from .auto.automatic import Auto
from .auto.mixture import Mixture
from .classical.hypotheses import HypothesisTest
from .classical.reduced_form import ReducedForm
from .classical.steady_state import SteadyState
from .components.aggregate import Aggregate
from .components.arima import ARIMA
from .components.base import Component
from .components.calendar import Easter, LeapYear, TradingDays
from .components.continuous import ContinuousLevel, SplineTrend
from .components.correlated import Correlated
from .components.custom import LinearGaussian
from .components.cycle import Cycle
from .components.declared import Parameter, Sigma
from .components.dynamic import DynamicRegression, TimeVaryingAR
from .components.dynamic_factor import DynamicFactor
from .components.factors import CommonTrend
from .components.holidays import Holidays
from .components.interventions import LevelShift, Pulse, SlopeChange, interventions
from .components.irregular import Irregular
from .components.offset import Offset
from .components.regression import Regression
from .components.seasonal import Seasonal, TrigSeasonal
from .components.shrinkage import Hierarchical, Horseshoe, Ridge
from .components.spike_and_slab import SpikeAndSlab
from .components.time_varying import TimeVarying
from .components.trend import LocalLevel, LocalLinearTrend
from .components.var import VAR
from .components.yield_curve import NelsonSiegel
from .errors import ConvergenceWarning, DataError, ModelError, ModelWarning
from .families.nongaussian.counts import Binomial, NegativeBinomial, Poisson
from .families.nongaussian.garch import GARCHIrregular
from .families.nongaussian.robust import NormalMixture, StudentT
from .families.nongaussian.scales import Gamma, StochasticVolatility
from .families.nongaussian.varying import HeavyTailed, Volatile
from .families.nonlinear.component import Nonlinear
from .families.nonlinear.dual import DualFit, dual_extended_filter
from .families.regimes.hidden_markov import HiddenMarkov
from .families.regimes.markov import MarkovAutoregression, MarkovRegression
from .families.regimes.switching import MarkovSwitching
from .families.score_driven.garch import ACD, GARCH
from .families.score_driven.models import (
    ScoreCount,
    ScoreDuration,
    ScoreLocation,
    ScoreLocationScale,
    ScoreScale,
)
from .many.result import ManyFits
from .many.run import fit_many
from .model import Model
from .reading.series import read_series
from .recursive.result import RecursiveFit, recursive_least_squares
from .recursive.stability import StabilityTest
from .results.estimate import Estimate, Forecast
from .results.fit import Fit
from .results.news import News
from .results.posterior import Posterior
from .results.replicates import Replicates
from .results.smoothers import SmoothedStates
from .storage.files import load
from .system.likelihood import Likelihood
from .system.values import Variance
from .version import __version__
from .workflows.backtest import Backtest, backtest
from .workflows.compare import compare
from .workflows.conditional import conditional
from .workflows.defaults import default_model
from .workflows.disaggregation import Disaggregation, disaggregate
from .workflows.future_out import FutureOut, leave_future_out
from .workflows.hp import HPFilter, hp_filter
from .workflows.impact import CausalImpact, causal_impact
from .workflows.pooled_posterior import PooledPosterior
from .workflows.pooling import observe_pooled, sample_pooled

__all__ = [
    "ACD",
    "ARIMA",
    "GARCH",
    "VAR",
    "Aggregate",
    "Auto",
    "Backtest",
    "Binomial",
    "CausalImpact",
    "CommonTrend",
    "Component",
    "ContinuousLevel",
    "ConvergenceWarning",
    "Correlated",
    "Cycle",
    "DataError",
    "Disaggregation",
    "DualFit",
    "DynamicFactor",
    "DynamicRegression",
    "Easter",
    "Estimate",
    "Fit",
    "Forecast",
    "FutureOut",
    "GARCHIrregular",
    "Gamma",
    "HPFilter",
    "HeavyTailed",
    "HiddenMarkov",
    "Hierarchical",
    "Holidays",
    "Horseshoe",
    "HypothesisTest",
    "Irregular",
    "LeapYear",
    "LevelShift",
    "Likelihood",
    "LinearGaussian",
    "LocalLevel",
    "LocalLinearTrend",
    "ManyFits",
    "MarkovAutoregression",
    "MarkovRegression",
    "MarkovSwitching",
    "Mixture",
    "Model",
    "ModelError",
    "ModelWarning",
    "NegativeBinomial",
    "NelsonSiegel",
    "News",
    "Nonlinear",
    "NormalMixture",
    "Offset",
    "Parameter",
    "Poisson",
    "PooledPosterior",
    "Posterior",
    "Pulse",
    "RecursiveFit",
    "ReducedForm",
    "Regression",
    "Replicates",
    "Ridge",
    "ScoreCount",
    "ScoreDuration",
    "ScoreLocation",
    "ScoreLocationScale",
    "ScoreScale",
    "Seasonal",
    "Sigma",
    "SlopeChange",
    "SmoothedStates",
    "SpikeAndSlab",
    "SplineTrend",
    "StabilityTest",
    "SteadyState",
    "StochasticVolatility",
    "StudentT",
    "TimeVarying",
    "TimeVaryingAR",
    "TradingDays",
    "TrigSeasonal",
    "Variance",
    "Volatile",
    "__version__",
    "backtest",
    "causal_impact",
    "compare",
    "conditional",
    "datasets",
    "default_model",
    "disaggregate",
    "dual_extended_filter",
    "fit_many",
    "hp_filter",
    "interventions",
    "leave_future_out",
    "load",
    "observe_pooled",
    "read_series",
    "recursive_least_squares",
    "sample_pooled",
]
