"""What a problem must satisfy for each way of estimating it."""

from bayes_ss.errors import ModelError, listing
from bayes_ss.messages import advice
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ValueKind


def require_standalone(problem: Problem, action: str) -> None:
    """Refuse parameters that belong to a user's PyMC model."""
    if tied := [p.name for p in problem.free if p.kind is ValueKind.EXPRESSION]:
        raise ModelError(
            f"{listing(tied)} is a PyMC variable or expression, which {action} cannot use. "
            "Call observe inside that PyMC model, or pass a prior such as "
            "pm.HalfNormal.dist(1) instead."
        )


def require_no_selection(problem: Problem, action: str) -> None:
    """Only the Gibbs sampler knows a spike-and-slab prior."""
    if problem.selections:
        raise ModelError(
            f"The spike-and-slab prior of '{problem.selections[0].name}' does not work with "
            f"{action}. Use prior='horseshoe', or sample a linear Gaussian model."
        )


def require_estimable(problem: Problem, parameters: list[ModelParameter]) -> None:
    """Refuse data that are too short or too regular to say anything about these parameters."""
    if parameters:
        spared = [parameter for block in problem.blocks for parameter in block.needs_priors]
        count = sum(len(p.varying) for p in parameters if p not in spared + problem.latent)
        problem.design.require_observations(problem.y, max(2, count))
        _ = problem.profile


def require_identified_without_priors(problem: Problem) -> None:
    """Maximum likelihood drops the priors that kept sampled coefficients apart."""
    if problem.latent:
        raise ModelError(
            "A HeavyTailed or Volatile sigma has a value at each step, which fit cannot "
            "estimate. Use sample."
        )
    if problem.selections:
        raise ModelError(
            "A spike-and-slab prior averages over subsets of the regressors, "
            + advice("sample_instead", "so fit cannot. Use sample")
            + ", or prior='normal'."
        )
    if needy := [
        p.name for block in problem.blocks for p in block.needs_priors if p in problem.free
    ]:
        raise ModelError(
            f"Only the horseshoe's priors determine {listing(needy)}, "
            + advice("sample_instead", "so fit cannot. Use sample")
            + ", or prior='normal'."
        )
    problem.require_distinct_coefficients({p.name for p in problem.free})
