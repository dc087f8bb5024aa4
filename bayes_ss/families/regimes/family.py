"""The families of models with regimes: under Hamilton's filter, and under Kim's."""

from bayes_ss.families.regimes.hamilton import HamiltonProblem
from bayes_ss.families.regimes.kim import KimProblem
from bayes_ss.families.regimes.kim_states import KimStates
from bayes_ss.families.regimes.results import RegimeFit, RegimePosterior
from bayes_ss.families.regimes.states import HamiltonStates
from bayes_ss.results.family import Family

HAMILTON = Family(HamiltonProblem, HamiltonStates, RegimeFit, RegimePosterior)
KIM = Family(KimProblem, KimStates, RegimeFit, RegimePosterior)
