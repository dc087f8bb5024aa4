"""The family of models whose observations have a law, such as ``Poisson``."""

from bayes_ss.families.nongaussian.fit import LawFit
from bayes_ss.families.nongaussian.posterior import LawPosterior
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.families.nongaussian.states import LawStates
from bayes_ss.results.family import Family

LAW_FAMILY = Family(LawProblem, LawStates, LawFit, LawPosterior)
