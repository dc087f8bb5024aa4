"""The families of models with regimes: under Hamilton's filter, under Kim's, and for counts."""

from bayes_ss.families.regimes.counts import CountProblem, CountStates
from bayes_ss.families.regimes.hamilton import HamiltonProblem
from bayes_ss.families.regimes.kim import KimProblem
from bayes_ss.families.regimes.kim_states import KimStates
from bayes_ss.families.regimes.results import RegimeFit, RegimePosterior
from bayes_ss.families.regimes.states import HamiltonStates
from bayes_ss.results.family import Family

HAMILTON = Family(HamiltonProblem, HamiltonStates, RegimeFit, RegimePosterior)
COUNTS = Family(CountProblem, CountStates, RegimeFit, RegimePosterior)
KIM = Family(KimProblem, KimStates, RegimeFit, RegimePosterior)
