"""The family of models whose observations have a law, such as ``Poisson``, and that of leverage."""

from bayes_ss.families.nongaussian.fit import LawFit
from bayes_ss.families.nongaussian.leverage import LeverageProblem
from bayes_ss.families.nongaussian.leverage_states import LeverageStates
from bayes_ss.families.nongaussian.posterior import LawPosterior
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.families.nongaussian.states import LawStates
from bayes_ss.results.family import Family
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior

LAW_FAMILY = Family(LawProblem, LawStates, LawFit, LawPosterior)
LEVERAGE = Family(LeverageProblem, LeverageStates, Fit, Posterior)
