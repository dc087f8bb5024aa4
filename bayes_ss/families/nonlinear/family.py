"""The families of nonlinear models: under a Gaussian filter, and under a particle filter."""

from bayes_ss.families.nonlinear.particle_problem import ParticleProblem
from bayes_ss.families.nonlinear.problem import GaussianProblem
from bayes_ss.families.nonlinear.results import (
    GaussianFit,
    GaussianPosterior,
    ParticleFit,
    ParticlePosterior,
)
from bayes_ss.families.nonlinear.states import GaussianStates, ParticleStates
from bayes_ss.results.family import Family

GAUSSIAN = Family(GaussianProblem, GaussianStates, GaussianFit, GaussianPosterior)
PARTICLE = Family(ParticleProblem, ParticleStates, ParticleFit, ParticlePosterior)
