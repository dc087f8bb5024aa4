"""The sampler for each ``method`` of ``Model.sample``, and the way from one to the other."""

import logging
import time
import timeit
from collections.abc import Mapping

from bayes_ss.aliases import Array
from bayes_ss.bayes.trace import Trace
from bayes_ss.errors import warn
from bayes_ss.messages import keyword
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

_FEW_PARAMETERS = 10
_GRADIENTS_FOR_A_DRAW = 15
_LONG_RUN = 20.0  # seconds of work


def suits_importance(problem: Problem) -> bool:
    """Whether importance sampling is likely to serve, and to be far quicker than NUTS."""
    size = sum(len(parameter.varying) for parameter in problem.free)
    return isinstance(problem, LinearProblem) and not problem.latent and size <= _FEW_PARAMETERS


def _name_the_quicker_way(problem: Problem, settings: Settings) -> None:
    entries = problem.stack.entries(problem.likely_values())
    # CPU time, since other work may delay a call. The first one also loads the kernel.
    timer = timeit.Timer(lambda: problem.log_likelihood(entries, True), timer=time.thread_time)
    calls = timer.repeat(repeat=4, number=1)
    gradients = _GRADIENTS_FOR_A_DRAW * settings.chains * (settings.tune + settings.draws)
    seconds = gradients * min(calls)
    if seconds > _LONG_RUN:
        logging.getLogger("bayes_ss").log(
            logging.WARNING if settings.progressbar else logging.INFO,
            f"NUTS will need about {seconds:.0f} s of CPU time for this model. "
            "method='importance' gives the same posterior, usually 20 times sooner or more.",
        )


def draw_parameters(problem: Problem, starts: Mapping[str, Array], settings: Settings) -> Trace:
    """A ``Sampler``, by the method of the settings."""
    if settings.method == "importance":
        from bayes_ss.bayes.importance import run_importance
        from bayes_ss.bayes.tempering import AdaptationError

        try:
            return run_importance(problem, starts, settings)
        except AdaptationError as failure:
            warn(
                f"Importance sampling handed over to NUTS, since {failure}. "
                + "Pass "
                + keyword("method", "nuts")
                + " to start there."
            )
    elif suits_importance(problem):
        _name_the_quicker_way(problem, settings)
    from bayes_ss.bayes.sampling import run_nuts

    return run_nuts(problem, starts, settings)
