"""The smallest family: independent normals. The linear model gives the same answers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.components.base import Component
from bayes_ss.results.family import Family
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.states import OBSERVED, States
from bayes_ss.system.blocks import Block
from bayes_ss.system.domains import REAL, SCALE
from bayes_ss.system.parameters import Guess, Prior, scale_guess
from bayes_ss.system.problem import Problem
from bayes_ss.system.terms import itself


class ToyStates(States):
    labels = {"mean": None}

    def paths(self, entries, count, rng):
        shape = count, len(self.problem.y) - self.first, 1
        return {"mean": np.full(shape, entries[0]), OBSERVED: rng.normal(*entries, shape)}


class ToyProblem(Problem):
    def residuals(self, entries):
        return (self.y - entries[0]) / entries[1]

    def log_densities(self, entries):
        return -0.5 * self.residuals(entries) ** 2 - np.log(entries[1] * np.sqrt(2 * np.pi))

    def log_likelihood(self, entries, gradient):
        if entries[1] <= 0:
            return -np.inf, 0 * entries
        z = self.residuals(entries)[self.usable]
        slopes = np.array([z.sum(), (z * z - 1).sum()]) / entries[1]
        return self.log_densities(entries)[self.usable].sum(), slopes

    def simulate(self, entries, rng, initial):
        return rng.normal(*entries, self.y.shape)


@dataclass(frozen=True, repr=False)
class Toy(Component):
    mean: Any = None
    sigma: Any = None

    default_name = "toy"
    domains = {"mean": REAL, "sigma": SCALE}
    _family = Family(ToyProblem, ToyStates, Fit, Posterior)

    def block(self, context):
        def around_zero(data):
            return Guess(Prior("Normal", {"mu": 0.0, "sigma": data.spread}), [0.0], data.spread)

        block, name = Block(context), context.name
        block.feed("mean", itself(block.parameter(f"{name}_mean", self.mean, REAL, around_zero)))
        sigma = block.parameter(f"{name}_sigma", self.sigma, SCALE, lambda d: scale_guess(d.step))
        block.feed("sigma", itself(sigma))
        return block
