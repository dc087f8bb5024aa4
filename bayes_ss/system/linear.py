"""The linear Gaussian model, bound to data."""

from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.kalman.likelihood import ENTRIES_ONLY, GRADIENT, LOG_LIKELIHOOD, log_likelihood
from bayes_ss.kalman.moments import innovations
from bayes_ss.kalman.packed import Packed
from bayes_ss.kalman.simulate import simulate
from bayes_ss.messages import snippet
from bayes_ss.system.aggregation import at_period_ends_only
from bayes_ss.system.collapsed import CollapsedPanel, collapsed_panel
from bayes_ss.system.costs import gains_by_regression, may_gain_by_lanes
from bayes_ss.system.differencing import banded_plan
from bayes_ss.system.observed_var import ObservedVAR, is_observed_var
from bayes_ss.system.parts import family_part
from bayes_ss.system.problem import Evaluated, Problem, TapedLikelihood
from bayes_ss.system.simulation import draw_linear_data
from bayes_ss.system.state_problem import StateProblem
from bayes_ss.tape.kernels.likelihood import taped_likelihood
from bayes_ss.tape.recording import Tape

if TYPE_CHECKING:
    from bayes_ss.kalman.batch import BatchFilter
    from bayes_ss.system.lanes import LanePlanner


class LinearProblem(StateProblem):
    """The linear Gaussian model, whose likelihood is the Kalman filter's."""

    has_independent_errors = True

    @property
    def is_smooth(self) -> bool:
        return True

    @cached_property
    def packed(self) -> Packed:
        """With the plan of a fast path for the likelihood and its gradient, if one serves."""
        banded = banded_plan(self.stack, self.design, self.y) if self.free else None
        packed = self.stack.pack(plan=banded)
        if banded or not may_gain_by_lanes(self.stack):
            return packed
        return self._lanes.added_to(packed) if self._lanes.gains_on_gradient() else packed

    @cached_property
    def _lanes(self) -> "LanePlanner":
        from bayes_ss.system.lanes import LanePlanner  # whose number types slow other compiling

        return LanePlanner(self.stack)

    @cached_property
    def batch(self) -> "BatchFilter":
        from bayes_ss.kalman.batch import BatchFilter

        return BatchFilter(self._lanes.plan, self.stack.pack())

    @cached_property
    def _shortcut(self) -> ObservedVAR | CollapsedPanel | None:
        """A fast path that runs in NumPy."""
        if not gains_by_regression(self.stack):
            return None
        if is_observed_var(self.stack, self.y):
            return ObservedVAR(self.stack, self.design, self.y)
        return collapsed_panel(self.stack, self.y)

    def is_one_kernel(self, y: Array | None = None) -> bool:
        """Whether the quickest likelihood of these data is the one that compiled code can call."""
        return self._shortcut is None or not (y is None or y is self.y)

    def log_likelihoods(self, entries: Array, threads: int = 1) -> Array:
        return self.batch.log_likelihoods(entries, self.y, threads)

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        value, _, slopes = self.evaluate(entries, GRADIENT if gradient else 0)
        return value, slopes

    def evaluate(self, entries: Array, options: int = 0, y: Array | None = None) -> Evaluated:
        y = self.y if y is None else y
        if y is self.y and self._shortcut:
            found = self._shortcut.evaluate(entries, options)
            if found:
                return found
        return log_likelihood(self.packed, entries, y, options | ENTRIES_ONLY)[:3]

    def on_tape(self, tape: Tape, options: int, y: Array | None = None) -> TapedLikelihood:
        """One kernel runs both the tape and the filter."""
        if not self.is_one_kernel(y):
            return super().on_tape(tape, options)
        LOG_LIKELIHOOD.link()
        return partial(taped_likelihood, *tape, self.y if y is None else y, *self.packed, options)

    def log_densities(self, entries: Array) -> Array:
        return innovations(self.packed, entries, self.y).log_densities()

    def residuals(self, entries: Array) -> Array:
        return innovations(self.packed, entries, self.y).errors

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        return draw_linear_data(self, entries, rng, initial)

    def replicate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None = None
    ) -> Array:
        noise = self.noise_for(self.packed, entries, rng, coefficients)
        data = simulate(self.packed, entries, self.y, noise) + self.centring.series
        return at_period_ends_only(self.sample, data)

    def with_errors(self, signal: Array, entries: Array, rng: np.random.Generator) -> Array:
        covariances = self.stack.matrices(entries)["H"]
        sizes = np.sqrt(covariances.diagonal(0, 1, 2))[..., None]
        divisors = np.where(sizes > 0, sizes, 1)
        strengths, directions = np.linalg.eigh(covariances / divisors / divisors.swapaxes(1, 2))
        roots = sizes * directions * np.sqrt(np.maximum(strengths, 0))[:, None, :]
        return signal + (roots @ rng.standard_normal((*signal.shape, 1)))[..., 0]

    def refuse_impossible(self, where: str) -> NoReturn:
        raise ModelError(
            f"The data are impossible {where}: some observation has no variance, or a stationary "
            "start does not exist. Add "
            + snippet("bs.Irregular()")
            + ", or free or change the fixed values."
        )


def as_linear(problem: Problem, action: str, instead: str | None = None) -> LinearProblem:
    """The problem, if it is linear and Gaussian. Otherwise refuse, and say what to do instead."""
    if isinstance(problem, LinearProblem):
        return problem
    if not instead:
        noise = snippet("bs.Irregular()")
        instead = "Ask it of a sum of ordinary components, with " + noise + " as noise."
    raise ModelError(
        f"{action} is only for linear Gaussian models, not for one with "
        f"{type(family_part(problem.parts)).__name__}. " + instead
    )
