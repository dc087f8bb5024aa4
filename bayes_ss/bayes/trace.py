"""What a sampler takes and gives.

A sampler is a function of the type ``Sampler``, and ``Posterior`` makes a result of its ``Trace``.
One that needs no gradient gets the priors and its trace from ``bayes.unconstrained``.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings


class Trace(NamedTuple):
    """The draws of one run. Every array and dataset has the axes chain and draw first."""

    draws: dict[str, Array]  # by parameter
    priors: dict[str, list[str]]  # by parameter, in words for each varying element
    statistics: xr.Dataset  # ArviZ's sample_stats
    log_prior: xr.Dataset  # without what the blocks add to it


class Sampler(Protocol):
    def __call__(self, problem: Problem, starts: Mapping[str, Array], settings: Settings) -> Trace:
        """Draw the free parameters from their posterior.

        ``starts`` has base coordinates for the parameters whose chains must begin in one mode.
        """
