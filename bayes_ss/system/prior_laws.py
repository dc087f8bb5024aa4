"""The simple priors as SciPy distributions, for their densities and for draws without PyMC."""

from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.parameters import ModelParameter, Prior


def scipy_law(prior: Prior, count: int) -> Any:
    """The law of ``count`` elements. Arguments are in PyTensor's order."""
    from scipy import stats

    arguments = [np.broadcast_to(np.ravel(value), count) for value in prior.arguments.values()]
    first, last = arguments[0], arguments[-1]
    laws = {
        "Normal": lambda: stats.norm(first, last),
        "Beta": lambda: stats.beta(first, last),
        "Uniform": lambda: stats.uniform(first, last - first),
        "HalfNormal": lambda: stats.halfnorm(0, last),
        "HalfCauchy": lambda: stats.halfcauchy(0, last),
        "HalfStudentT": lambda: stats.t(first, 0, last),  # to be folded
        "Exponential": lambda: stats.expon(0, last),
        "Gamma": lambda: stats.gamma(first, 0, last),
        "InverseGamma": lambda: stats.invgamma(first, 0, last),
        "LogNormal": lambda: stats.lognorm(last, 0, np.exp(first)),
    }
    return laws[prior.family]()


def log_prior(prior: Prior, variable: Array) -> Array:
    """For elements along the last axis."""
    return scipy_law(prior, variable.shape[-1]).logpdf(variable) + np.log(2) * (
        prior.family == "HalfStudentT"
    )


def draw_default(
    parameter: ModelParameter, prior: Prior, count: int, rng: np.random.Generator
) -> Array:
    size, (origin, stretch) = len(parameter.varying), prior.placement(parameter.domain)
    base = origin + stretch * scipy_law(prior, size).rvs((count, size), random_state=rng)
    return parameter.domain.from_base(np, np.clip(base, *parameter.domain.box), parameter.shape)
