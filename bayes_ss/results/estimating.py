"""From a problem to its result, by the estimator or the sampler of the problem's family."""

from bayes_ss.results.family import family_of
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.system.checks import require_no_selection
from bayes_ss.system.parts import Sum, family_part
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings


def fit_problem(
    model: Sum,
    problem: Problem,
    *,
    method: str,
    covariance: str | None,
    importance_draws: int | None,
    seed: int,
    paths: int,
) -> Fit:
    """Maximise the likelihood, and warn if the search did not converge.

    ``paths`` is how many the fit simulates when it is asked for draws.
    """
    fit_class = family_of(problem.parts).fit
    fit = fit_class._estimate(model, problem, seed, method, covariance, importance_draws)
    fit._estimation.warn_if_unconverged()
    return fit._with_paths(paths)


def sample_problem(model: Sum, problem: Problem, settings: Settings) -> Posterior:
    """Draw the free parameters, and warn if the chains did not converge.

    With none free there is nothing to sample, and the draws differ only in their paths.
    """
    family = family_of(problem.parts)
    if not family.is_linear:
        require_no_selection(problem, type(family_part(problem.parts)).__name__)
    if problem.latent:
        require_no_selection(problem, "a HeavyTailed or Volatile sigma")
    if not problem.free:
        family.fit._estimate(model, problem, settings.seed)  # refuses impossible values
        shape = (settings.chains, settings.draws)
        return family.posterior(model, problem, {}, shape, {}, {}, settings.seed)

    posterior = family.posterior._sampled(model, problem, settings)
    posterior._warn_if_unconverged()
    return posterior
