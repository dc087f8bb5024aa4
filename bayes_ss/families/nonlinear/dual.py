"""Online estimation of a nonlinear model's parameters, and its result."""

from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates, label
from bayes_ss.errors import ModelError, is_number
from bayes_ss.families.nonlinear.component import Nonlinear
from bayes_ss.families.nonlinear.dual_filter import Coordinate, DualFilter, Learnt
from bayes_ss.model import Model
from bayes_ss.results import plots
from bayes_ss.results.base import warn_if_changed
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.family import bind, problem_for
from bayes_ss.results.laws import Law, Normal, Sampled
from bayes_ss.storage.files import Saveable
from bayes_ss.storage.stored import TheModel
from bayes_ss.system.checks import require_standalone
from bayes_ss.system.likelihood import plain
from bayes_ss.system.parts import named_parts

_DRAWS = 1000


def _scores() -> Array:
    """Evenly spaced quantiles of the standard normal, as (chain, draw, time, series)."""
    from scipy.special import ndtri

    return np.reshape(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS), (1, -1, 1, 1))


def _marginal_draws(mean: Array, variance: Array) -> Array:
    shape = (1, _DRAWS, *mean.shape)
    scores = np.random.default_rng(0).permuted(np.broadcast_to(_scores(), shape), axis=1)
    return np.asarray(mean + np.sqrt(variance) * scores)


class DualFit(Saveable):
    """Parameters and states, each estimated from the data up to its date.

    Made by ``dual_extended_filter``.
    """

    def __init__(self, model: Model, problem: Any, forgetting: float) -> None:
        self.model, self.forgetting, self._problem = model, forgetting, problem
        entries = problem.stack.entries(problem.arbitrary_values())
        coordinates, points, precisions = [], [], []
        for parameter in problem.free:
            guess = problem.guesses[parameter.name]
            where = problem.stack.feeds[parameter.name.removeprefix(f"{problem.name}_")][0]
            starts, units = (
                np.broadcast_to(v, parameter.shape).flat for v in (guess.starts[0], guess.unit)
            )
            for entry, start, unit in zip(
                range(where.start, where.stop), starts, units, strict=True
            ):
                coordinate = Coordinate(entry, *parameter.domain.support)
                if not coordinate.lower < start < coordinate.upper:
                    raise ModelError(
                        f"{parameter.name} starts on its bound. Give it another start."
                    )
                coordinates.append(coordinate)
                points.append(coordinate.point(start))
                precisions.append(1.0 if coordinate.is_bounded else unit**-2.0)
        self._coordinates = tuple(coordinates)
        self._constants = np.concatenate([entries, precisions, [forgetting]])
        self._carry = self._filter.first_carry(np.array(points), np.array(precisions))
        self._learnt = self._run(0)

    @property
    def _filter(self) -> DualFilter:
        equations, is_angle = self._problem.equations, self._problem.is_angle
        found: DualFilter = equations.build(DualFilter, self._coordinates, is_angle)
        return found

    def _run(self, first: int) -> Learnt:
        problem = self._problem
        self._carry, learnt = self._filter.run(self._constants, problem.rows[first:], self._carry)
        if (failed := ~np.isfinite(np.hstack(learnt)).all(axis=1)).any():
            raise ModelError(
                f"The dual filter fails at {dates(problem.sample.index[first:][failed][:1])}: a "
                "function is not finite there, or a covariance is not valid. Give the parameters "
                "bounds, a better start or a smaller scale."
            )
        return learnt

    def append(self, y: Any, X: Any = None) -> Self:
        """A new result that has learnt from later observations too. Only they are filtered."""
        return self._continued(self._problem.sample.with_data(y, X))

    def _continued(self, sample: Sample) -> Self:
        result, problem = copy(self), self._problem
        result._problem = problem.rebound(sample)
        later = result._run(len(problem.rows))
        result._learnt = Learnt(*map(np.vstack, zip(self._learnt, later, strict=True)))
        return result

    def _to_store(self) -> dict[str, Any]:
        return {
            "model": TheModel(self.model.components, self.model.transform),
            "sample": self._problem.sample,
            "scaled_to": self._problem.scaled_to,
            "forgetting": self.forgetting,
            "check": self.loglike,
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        model, sample, steps = state["model"], state["sample"], state["scaled_to"]
        result = cls(
            model, bind(named_parts(model), sample.head(steps), steps), state["forgetting"]
        )
        result = result._continued(sample)
        warn_if_changed(state["check"], result.loglike)
        return result

    @property
    def params(self) -> dict[str, Any]:
        """The latest estimates by name, with the fixed parameters. ``model.fix`` takes them."""
        stack = self._problem.stack
        entries = self._constants[: stack.size].copy()
        for coordinate, point in zip(self._coordinates, self._learnt.points[-1], strict=True):
            entries[coordinate.entry] = coordinate.value(point)
        return dict(zip(stack.parameters, map(plain, stack.fed(entries).values()), strict=True))

    def paths(self) -> dict[str, Estimate]:
        """Each element of each estimated parameter through time. ``params`` has the last median."""
        return self._paths(slice(None))

    def _paths(self, steps: slice) -> dict[str, Estimate]:
        problem, learnt, found = self._problem, self._learnt, {}
        names = [name for parameter in problem.free for name in parameter.row_names()]
        for j, (name, coordinate) in enumerate(zip(names, self._coordinates, strict=True)):
            moments = learnt.points[steps, [j]], learnt.point_variances[steps, [j]]
            law: Law = Normal(*moments, partial(_marginal_draws, *moments), coordinate.is_bounded)
            if coordinate.is_bounded and coordinate[1:] != (0, np.inf):
                law = Sampled(coordinate.value(law.simulate()))  # type: ignore[union-attr]
            found[name] = Estimate(name, problem.sample.index[steps], None, law)
        return found

    def components(self) -> dict[str, Estimate]:
        """The filtered states. Their spread includes the uncertainty of the parameters."""
        learnt, found = self._learnt, {}
        for j, name in enumerate(self._problem.state_names):
            moments = learnt.states[:, [j]], np.maximum(learnt.state_variances[:, [j]], 0)
            law = Normal(*moments, partial(_marginal_draws, *moments))
            found[name] = Estimate(name, self._problem.sample.index, None, law)
        return found

    def residuals(self) -> Any:
        """Standardised one-step errors, each made before its observation was learnt from."""
        problem = self._problem
        return problem.sample.to_pandas(problem.where_used(self._learnt.residuals), "residual")

    @property
    def loglike(self) -> float:
        """The total log density of the one-step predictions, for choosing ``forgetting``."""
        return float(self._learnt.log_densities.sum() + self._problem.log_jacobian)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The last mean, sd and central interval of each estimated parameter."""
        last = self._paths(slice(-1, None))
        rows = {name: path.to_frame(prob).iloc[0] for name, path in last.items()}
        return pd.DataFrame(rows).T

    def plot_paths(self, *, prob: float = 0.95) -> Any:
        """A Figure of the data and of each parameter's estimate through time."""
        sample = self._problem.sample
        frames = {name: path.to_frame(prob) for name, path in self.paths().items()}
        title = f"Online estimates with {100 * prob:g}% intervals"
        return plots.plot_components(sample.to_pandas(sample.values), sample.name, frames, title)

    def __repr__(self) -> str:
        last = label(self._problem.sample.index[-1])
        return f"Dual extended filter at {last}, forgetting {self.forgetting:g}\n{self.summary()!r}"


def dual_extended_filter(
    model: Model, y: Any, X: Any = None, *, transform: str | None = None, forgetting: float = 1.0
) -> DualFit:
    """Estimate the parameters and the states of a ``Nonlinear`` together, in one pass.

    Each parameter begins at its ``start``. What was learnt is discounted by ``forgetting`` at each
    step, so a value below 1 follows parameters that drift.
    """
    if not (is_number(forgetting) and 0 < forgetting <= 1):
        raise ModelError(f"forgetting must be above 0 and at most 1, not {forgetting!r}.")
    parts = getattr(model, "components", ())
    if not any(isinstance(part, Nonlinear) and part.observation for part in parts):
        raise ModelError(
            "dual_extended_filter needs a Nonlinear with observation and observation_covariance."
        )
    problem = problem_for(model, y, X, transform)
    require_standalone(problem, "dual_extended_filter")
    if not problem.free:
        raise ModelError("The model has no parameter to estimate. Use fit, which filters it.")
    return DualFit(model, problem, float(forgetting))
