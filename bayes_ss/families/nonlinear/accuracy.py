"""Whether a Gaussian filter's likelihood is far from the model's own.

Two Gaussian filters agree when the model is nearly linear, and comparing them costs little. If they
do not, a particle filter tells whether the chosen one is at fault. An error that both make
goes unseen.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import warn
from bayes_ss.families.nonlinear.gaussian import GaussianFilter
from bayes_ss.families.nonlinear.particles import ParticleFilter
from bayes_ss.families.nonlinear.problem import GaussianProblem
from bayes_ss.messages import snippet

_MOST_STEPS = 1000  # that are compared
_PARTICLES = 1000
_RUNS = 3
_FAR = 10.0  # in log-likelihood, beyond the noise of the particles


def _by_particles(problem: GaussianProblem, entries: Array, rows: Array) -> Array:
    guided = problem.equations.build(ParticleFilter, "guided", problem.is_angle)
    rng = np.random.default_rng(0)
    runs = (guided.run(entries, rows, _PARTICLES, 0.5, rng, 0) for _ in range(_RUNS))
    return np.array([run.log_densities.sum() for run in runs])


def warn_if_far_out(problem: GaussianProblem, entries: Array) -> None:
    rows = problem.rows[:_MOST_STEPS]
    other = "unscented" if problem.filter_name == "extended" else "extended"
    rival = problem.equations.build(GaussianFilter, other, problem.model.scaling, problem.is_angle)
    with np.errstate(all="ignore"):
        own = problem.filter.run(entries, rows).log_densities.sum()
        if abs(own - rival.run(entries, rows).log_densities.sum()) < _FAR:
            return
        estimates = _by_particles(problem, entries, rows)
        gap = abs(own - estimates.mean())
        if not gap > _FAR + 2 * np.ptp(estimates):
            return
    warn(
        f"The {problem.filter_name.replace('_', '-')} filter is a poor approximation here: at "
        f"these estimates its log-likelihood is about {gap:.0f} from a particle filter's. The "
        "estimates and states may be far out. Use "
        + snippet("model.with_filter('guided').sample(y)")
        + "."
    )
