"""The family of sums of ordinary components, with normal errors."""

from bayes_ss.results.family import Family
from bayes_ss.results.fit import Fit
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.posterior import Posterior
from bayes_ss.system.linear import LinearProblem

LINEAR = Family(LinearProblem, LinearStates, Fit, Posterior)
