"""The family of score-driven models."""

from bayes_ss.families.score_driven.asymmetric import AsymmetricPosterior, AsymmetricProblem
from bayes_ss.families.score_driven.problem import ScoreProblem
from bayes_ss.families.score_driven.states import ScoreStates
from bayes_ss.results.family import Family
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior

SCORE_DRIVEN = Family(ScoreProblem, ScoreStates, Fit, Posterior)
ASYMMETRIC = Family(AsymmetricProblem, ScoreStates, Fit, AsymmetricPosterior)
