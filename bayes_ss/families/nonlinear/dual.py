"""Online estimation of a nonlinear model's parameters, and its result."""

from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates, label
from bayes_ss.errors import ModelError, is_number
from bayes_ss.families.nonlinear.component import Nonlinear
from bayes_ss.families.nonlinear.dual_filter import Coordinate, DualFilter, DualRun
from bayes_ss.families.nonlinear.problem import NonlinearProblem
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
from bayes_ss.system.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

    def __init__(self, model: Model, problem: Problem, forgetting: float) -> None:
        assert isinstance(problem, NonlinearProblem)
        self.model = model
        self.forgetting = forgetting
        self._problem = problem
        entries = problem.stack.entries(problem.arbitrary_values())
        coordinates = []
        points = []
        precisions = []
        for parameter in problem.free:
            guess = problem.guesses[parameter.name]
            key = parameter.name.removeprefix(f"{problem.name}_")
            where = problem.stack.feeds[key][0]
            places = range(where.start, where.stop)
            starts = np.broadcast_to(guess.starts[0], parameter.shape).flat
            units = np.broadcast_to(guess.unit, parameter.shape).flat
            for entry, start, unit in zip(places, starts, units, strict=True):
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
        self._estimates = self._run(0)

    @property
    def _filter(self) -> DualFilter:
        problem = self._problem
        return problem.equations.build(DualFilter, self._coordinates, problem.is_angle)

    def _run(self, first: int) -> DualRun:
        problem = self._problem
        self._carry, run = self._filter.run(self._constants, problem.rows[first:], self._carry)
        failed = ~np.isfinite(np.hstack(run)).all(axis=1)
        if failed.any():
            raise ModelError(
                f"The dual filter fails at {dates(problem.sample.index[first:][failed][:1])}: a "
                "function is not finite there, or a covariance is not valid. Give the parameters "
                "bounds, a better start or a smaller scale."
            )
        return run

    def append(self, y: Any, X: Any = None) -> Self:
        """Learn from later observations too. Only they are filtered.

        Parameters
        ----------
        y : Series, DataFrame or array
            The new observations. Without dates they are taken as the next steps.
        X : DataFrame, optional
            The regressors at those dates.

        Returns
        -------
        DualFit
            A new result, of all the data.
        """
        return self._continued(self._problem.sample.with_data(y, X))

    def _continued(self, sample: Sample) -> Self:
        result = copy(self)
        problem = self._problem
        result._problem = problem.rebound(sample)
        later = result._run(len(problem.rows))
        result._estimates = DualRun(*map(np.vstack, zip(self._estimates, later, strict=True)))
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
    def _restore(cls, state: dict[str, Any]) -> Self:
        model = state["model"]
        sample = state["sample"]
        steps = state["scaled_to"]
        problem = bind(named_parts(model), sample.head(steps), steps)
        result = cls(model, problem, state["forgetting"])._continued(sample)
        warn_if_changed(state["check"], result.loglike)
        return result

    @property
    def params(self) -> dict[str, Any]:
        """The latest estimates by name, with the fixed parameters. ``model.fix`` takes them."""
        stack = self._problem.stack
        entries = self._constants[: stack.size].copy()
        for coordinate, point in zip(self._coordinates, self._estimates.points[-1], strict=True):
            entries[coordinate.entry] = coordinate.value(point)
        return dict(zip(stack.parameters, map(plain, stack.fed(entries).values()), strict=True))

    def paths(self) -> dict[str, Estimate]:
        """Each element of each estimated parameter through time.

        Returns
        -------
        dict of Estimate
            By the names in ``summary``. ``params`` has the last median of each.
        """
        return self._paths(slice(None))

    def _paths(self, steps: slice) -> dict[str, Estimate]:
        problem = self._problem
        run = self._estimates
        found = {}
        names = [name for parameter in problem.free for name in parameter.row_names()]
        for j, (name, coordinate) in enumerate(zip(names, self._coordinates, strict=True)):
            moments = run.points[steps, [j]], run.point_variances[steps, [j]]
            normal = Normal(*moments, partial(_marginal_draws, *moments), coordinate.is_bounded)
            law: Law = normal
            is_lognormal = (coordinate.lower, coordinate.upper) == (0, np.inf)
            if coordinate.is_bounded and not is_lognormal:
                law = Sampled(coordinate.value(normal.simulate()))
            found[name] = Estimate(name, problem.sample.index[steps], None, law)
        return found

    def components(self) -> dict[str, Estimate]:
        """The filtered states. Their spread includes the uncertainty of the parameters.

        Returns
        -------
        dict of Estimate
            Each state, as ``<name>_<state>``.
        """
        run = self._estimates
        found = {}
        for j, name in enumerate(self._problem.state_names):
            moments = run.states[:, [j]], np.maximum(run.state_variances[:, [j]], 0)
            law = Normal(*moments, partial(_marginal_draws, *moments))
            found[name] = Estimate(name, self._problem.sample.index, None, law)
        return found

    def residuals(self) -> pd.Series | pd.DataFrame:
        """Standardised one-step errors, each made before its observation was learnt from.

        Returns
        -------
        Series or DataFrame
            Shaped as the data, with NaN where they are missing.
        """
        problem = self._problem
        return problem.sample.to_pandas(problem.where_used(self._estimates.residuals), "residual")

    @property
    def loglike(self) -> float:
        """The total log density of the one-step predictions, for choosing ``forgetting``."""
        return float(self._estimates.log_densities.sum() + self._problem.log_jacobian)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The last mean, sd and central interval of each estimated parameter.

        Parameters
        ----------
        prob : float
            The probability inside the intervals.

        Returns
        -------
        DataFrame
            A row for each element of each estimated parameter.
        """
        last = self._paths(slice(-1, None))
        rows = {name: path.to_frame(prob).iloc[0] for name, path in last.items()}
        return pd.DataFrame(rows).T

    def plot_paths(self, *, prob: float = 0.95) -> "Figure":
        """Plot the data, and each parameter's estimate through time.

        Parameters
        ----------
        prob : float
            The probability inside the bands.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for the data and one for each parameter.
        """
        sample = self._problem.sample
        frames = {name: path.to_frame(prob) for name, path in self.paths().items()}
        title = f"Online estimates with {100 * prob:g}% intervals"
        return plots.plot_components(
            sample.to_pandas(sample.values), str(sample.name), frames, title
        )

    def __repr__(self) -> str:
        last = label(self._problem.sample.index[-1])
        return f"Dual extended filter at {last}, forgetting {self.forgetting:g}\n{self.summary()!r}"


def dual_extended_filter(
    model: Model, y: Any, X: Any = None, *, transform: str | None = None, forgetting: float = 1.0
) -> DualFit:
    """Estimate the parameters and the states of a ``Nonlinear`` together, in one pass.

    Parameters
    ----------
    model : Nonlinear
        With ``observation`` and ``observation_covariance``. Each free parameter begins at its
        ``start``, and priors are not used.
    y : Series, DataFrame or array
        The data, with a column for each series. NaN marks a missing value.
    X : DataFrame, optional
        The regressors, for functions that take ``X``. They are matched to ``y`` by date.
    transform : {"log"}, optional
        With ``"log"`` the model describes the logarithm of ``y``.
    forgetting : float
        Above 0 and at most 1. What was learnt is discounted by this at each step, so a value
        below 1 follows parameters that drift.

    Returns
    -------
    DualFit
        The estimates at each date, from the data up to it.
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
