"""Online estimation of a model's parameters, and its result."""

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
from bayes_ss.families.nonlinear.dual_filter import (
    DualMethod,
    DualRun,
    NonlinearDualFilter,
    Tracked,
)
from bayes_ss.families.nonlinear.dual_linear import LinearDualFilter
from bayes_ss.families.nonlinear.problem import NonlinearProblem
from bayes_ss.model import Model
from bayes_ss.results import plots
from bayes_ss.results.base import warn_if_changed
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.family import bind, family_of, problem_for
from bayes_ss.results.laws import Law, Normal, Sampled
from bayes_ss.storage.files import Saveable
from bayes_ss.storage.stored import TheModel
from bayes_ss.system.checks import require_no_selection, require_standalone
from bayes_ss.system.likelihood import plain
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import ModelParameter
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
        self.model = model
        self.forgetting = forgetting
        self._problem = problem
        self._tracked = Tracked(problem)
        self._carry = None
        self._estimates = self._run(0)

    def _bound_method(self) -> DualMethod[Any]:
        problem = self._problem
        if isinstance(problem, LinearProblem):
            return LinearDualFilter(problem, self._tracked, self.forgetting)
        assert isinstance(problem, NonlinearProblem)
        return NonlinearDualFilter(problem, self._tracked, self.forgetting)

    def _check_estimates(self) -> None:
        method = self._bound_method()
        if isinstance(method, LinearDualFilter) and self.forgetting == 1:
            assert self._carry is not None
            method.warn_if_far_from_maximum(self._carry)

    def _run(self, first: int) -> DualRun:
        problem = self._problem
        self._carry, run = self._bound_method().run(first, self._carry)
        failed = np.flatnonzero(~np.isfinite(run.points).all(axis=1))
        if len(failed):
            raise ModelError(
                f"The dual filter fails at {dates(problem.sample.index[first + failed[:1]])}: a "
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
        later = result._run(len(problem.y))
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
        result = cls(model, problem, state["forgetting"])
        if len(sample.index) > steps:
            result = result._continued(sample)
        warn_if_changed(state["check"], result.loglike)
        return result

    @property
    def params(self) -> dict[str, Any]:
        """The latest estimates by name, with the fixed parameters. ``model.fix`` takes them."""
        values = self._problem.stack.fixed | self._tracked.values(self._estimates.points[-1])
        return {name: plain(values[name]) for name in self._problem.parameters}

    def paths(self) -> dict[str, Estimate]:
        """Each element of each estimated parameter through time.

        Returns
        -------
        dict of Estimate
            By the names in ``summary``. ``params`` has the last median of each.
        """
        return self._paths(slice(None))

    def _joint_draws(self, parameter: ModelParameter, steps: slice) -> Array:
        """Of its varying elements, for a parameter in which each depends on several coordinates."""
        where = self._tracked.places[parameter]
        points = self._estimates.points[steps, where]
        roots = np.linalg.cholesky(self._covariances[steps, where, where])
        normals = _marginal_draws(0 * points, np.ones(points.shape))
        values = self._tracked.value(parameter, points + (roots @ normals[..., None])[..., 0])
        return values.reshape(*normals.shape[:3], -1)[..., parameter.varying]

    @property
    def _covariances(self) -> Array:
        size = len(self._tracked.coordinates)
        return self._estimates.point_covariances.reshape(-1, size, size)

    def _law(self, j: int, steps: slice) -> Law:
        coordinate = self._tracked.coordinates[j]
        moments = self._estimates.points[steps, [j]], self._covariances[steps, j, [j]]
        normal = Normal(*moments, partial(_marginal_draws, *moments), coordinate.is_bounded)
        is_lognormal = (coordinate.lower, coordinate.upper) == (0, np.inf)
        if coordinate.is_bounded and not is_lognormal:
            return Sampled(coordinate.value(normal.simulate()))
        return normal

    def _paths(self, steps: slice) -> dict[str, Estimate]:
        found = {}
        laws: list[Law]
        for parameter, where in self._tracked.places.items():
            if parameter.domain.is_elementwise:
                laws = [self._law(j, steps) for j in range(where.start, where.stop)]
            else:
                draws = self._joint_draws(parameter, steps)
                laws = [Sampled(own) for own in np.split(draws, draws.shape[-1], axis=-1)]
            for name, law in zip(parameter.row_names(), laws, strict=True):
                found[name] = Estimate(name, self._problem.sample.index[steps], None, law)
        return found

    def components(self) -> dict[str, Estimate]:
        """The filtered states. Their spread includes the uncertainty of the parameters.

        Returns
        -------
        dict of Estimate
            Each component of a sum, or each state of a ``Nonlinear`` as ``<name>_<state>``.
        """
        method = self._bound_method()
        means = method.by_name(self._estimates.states)
        variances = method.by_name(np.maximum(self._estimates.state_variances, 0))
        found = {}
        for name, labels in method.labels.items():
            moments = means[name], variances[name]
            law = Normal(*moments, partial(_marginal_draws, *moments))
            found[name] = Estimate(name, self._problem.sample.index, labels, law)
        return found

    def residuals(self) -> pd.Series | pd.DataFrame:
        """Standardised one-step errors, each made before its observation was learnt from.

        Returns
        -------
        Series or DataFrame
            Shaped as the data, with NaN where they are missing and once for each diffuse state.
        """
        problem = self._problem
        residuals = np.where(problem.usable, self._estimates.residuals, np.nan)
        return problem.sample.to_pandas(residuals, "residual")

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
    """Estimate the parameters and the states together, in one pass.

    Parameters
    ----------
    model : Model
        A sum of linear Gaussian components, or a ``Nonlinear`` with normal noise. Each free
        parameter begins at its ``start`` or its default one, and priors are not used.
    y : Series, DataFrame or array
        The data, with a column for each series. NaN marks a missing value.
    X : DataFrame, optional
        The regressors. They are matched to ``y`` by date.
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
    parts = model.components if isinstance(model, Model) else ()
    has_normal_noise = any(
        isinstance(part, Nonlinear) and part.observation and part.transition for part in parts
    )
    if not (has_normal_noise or (parts and family_of(named_parts(model)).is_linear)):
        raise ModelError(
            "dual_extended_filter needs a sum of linear Gaussian components, or a Nonlinear with "
            "state_covariance and observation_covariance. For other models use fit, and append."
        )
    problem = problem_for(model, y, X, transform)
    require_standalone(problem, "dual_extended_filter")
    require_no_selection(problem, "dual_extended_filter")
    if problem.latent:
        raise ModelError(
            "A HeavyTailed or Volatile sigma has a value at each step, which the dual filter "
            "cannot follow. Use a constant one, with forgetting below 1."
        )
    if not problem.free:
        raise ModelError("The model has no parameter to estimate. Use fit, which filters it.")
    result = DualFit(model, problem, float(forgetting))
    result._check_estimates()
    return result
