"""Partial pooling: many series that learn their variances and coefficients from each other."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.components.offset import Offset
from bayes_ss.components.regression import has_flat_prior, has_hierarchical_prior
from bayes_ss.components.shrinkage import Hierarchical
from bayes_ss.data.foreign import by_column, is_foreign
from bayes_ss.data.tables import as_table
from bayes_ss.errors import DataError, ModelError, flag, listing, shown
from bayes_ss.model import Model
from bayes_ss.results.family import problem_in_pymc
from bayes_ss.system.checks import require_no_selection
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.system.parts import arguments_of, named_parts, with_arguments
from bayes_ss.system.settings import Settings
from bayes_ss.workflows.pooled_posterior import PooledPosterior, regressors_of

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


def _elements(problem: LinearProblem) -> list[tuple[str, object]]:
    return [(parameter.name, parameter.element_labels()) for parameter in problem.free]


def _named(model: Model, y: Any, key: Hashable) -> Any:
    """An offset finds a series' column by the series' name, which must then be its key."""
    if not any(isinstance(component, Offset) for component in model.components):
        return y
    table = as_table(y, "y")
    if table.shape[1] > 1:
        return y
    return table.set_axis([key], axis=1)


def _bind_each(
    model: Model, data: Any, X: Any, transform: str | None
) -> dict[Hashable, LinearProblem]:
    data = by_column(data, "data") if is_foreign(data) else data
    if not isinstance(data, Mapping | pd.DataFrame) or len(data.keys()) < 2:
        raise DataError(
            "data must be a dict of two or more series, or a DataFrame with a column for each."
        )
    problems = {}
    first = None
    for key, y in data.items():
        try:
            problem = problem_in_pymc(
                model, _named(model, y, key), regressors_of(X, key), transform
            )
        except DataError as error:
            raise DataError(f"In the series '{key}': {error}") from None
        problem = as_linear(
            problem, "Pooling", "Observe each series in one pm.Model, with shared priors."
        )
        require_no_selection(problem, "pooling")
        problems[key] = problem
        if problem.latent:
            raise ModelError(
                "A HeavyTailed or Volatile sigma cannot be pooled. Sample each series."
            )
        first = first or problem
        if len(problem.sample.series) > 1:
            raise DataError(f"The series '{key}' has several columns. Give each a key of its own.")
        for column, levels in problem.sample.levels.items():
            usual = first.sample.levels.get(column, levels)
            if levels != usual:
                raise DataError(
                    f"Column '{column}' of X has the levels {listing(levels, 12)} in the series "
                    f"'{key}', but {listing(usual, 12)} in the first. Merge levels until every "
                    "series has them all."
                )
        for name, found in problem.inputs.items():
            if found.example.shape != first.inputs.get(name, found).example.shape:
                raise DataError(
                    f"'{name}' has another number of rows in the series '{key}' than in the first. "
                    "Give these PyMC variables the same dates, and fill those that a series lacks."
                )
        if _elements(problem) != _elements(first):
            raise DataError(
                f"The series '{key}' has other regressors than the first, or has them in another "
                "order."
            )
        values = first.arbitrary_values()
        if not np.array_equal(problem.stack.entries(values), first.stack.entries(values)):
            raise ModelError(
                "This model's parameters mean something else in each series, so it cannot be "
                "pooled."
            )
    return problems


def observe_pooled(
    model: Model,
    name: str,
    data: Any,
    X: Any = None,
    *,
    transform: str | None = None,
    centered: bool = False,
) -> "TensorVariable":
    """Add many series, each following ``model``, to the current ``pm.Model``.

    By default each sigma is log-normal across the series, each constant coefficient is normal
    across them, and other parameters are shared.

    Parameters
    ----------
    model : Model
        A linear Gaussian model of one series. Among its parameters, a PyMC variable with one
        more axis, the first, gives each series its own value.
    name : str
        The name of the term in the PyMC model, for ``PooledPosterior.from_pymc``.
    data : dict of Series, or DataFrame
        Two or more series of any lengths, by key or by column.
    X : DataFrame, PyMC expression or dict of them, optional
        Regressors, for all the series or for each by its key.
    transform : {"log", "none"}, optional
        As for ``Model.fit``. Take logs of series that differ in size.
    centered : bool, default False
        Whether to sample each series' sigmas directly, and not as offsets from the typical one.
        That samples better when every series is long.

    Returns
    -------
    TensorVariable
        The ``pm.Potential`` that holds each series' log-likelihood.
    """
    from bayes_ss.bayes import observe, pooled

    if not isinstance(model, Model):
        raise ModelError(
            f"model must be a model, such as bs.LocalLevel() + bs.Irregular(), not {shown(model)}."
        )
    observe.current_model(None, "Call observe_pooled inside `with pm.Model():`.")
    members = [
        with_arguments(member, {"prior": Hierarchical()}) if has_flat_prior(member) else member
        for member in model.components
    ]
    model = Model(*members, transform=model.transform)
    shared = {
        key
        for part_name, member in named_parts(model).items()
        if has_hierarchical_prior(member)
        for key in arguments_of(member, part_name)
    }
    problems = _bind_each(model, data, X, transform)
    return pooled.observe_pooled(model, problems, name, shared, flag(centered, "centered"))


def sample_pooled(
    model: Model,
    data: Any,
    X: Any = None,
    *,
    transform: str | None = None,
    centered: bool = False,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool = True,
    cores: int | None = None,
    target_accept: float | None = None,
    nuts_sampler: str = "nutpie",
) -> PooledPosterior:
    """Sample many series that learn their variances and coefficients from each other.

    This is ``observe_pooled`` in a PyMC model of its own, sampled as by ``Model.sample``.

    Parameters
    ----------
    model : Model
        A linear Gaussian model of one series.
    data : dict of Series, or DataFrame
        Two or more series of any lengths, by key or by column.
    X : DataFrame or dict of DataFrames, optional
        Regressors, for all the series or for each by its key.
    transform : {"log", "none"}, optional
        As for ``Model.fit``. Take logs of series that differ in size.
    centered : bool, default False
        As for ``observe_pooled``. True samples better when every series is long.
    draws : int, default 1000
        How many draws to keep from each chain.
    tune : int, default 1000
        How many steps each chain takes first, to adapt the sampler.
    chains : int, default 4
        The number of independent chains.
    random_seed : int or Generator, optional
        For the parameters, the states and the forecasts. By default the draws are fresh.
    progressbar : bool, default True
        Whether to show progress.
    cores : int, optional
        How many chains run at once. By default it is chosen automatically.
    target_accept : float, optional
        The acceptance rate that tuning aims at; a higher one takes smaller steps. By default, 0.9.
    nuts_sampler : {"nutpie", "pymc"}, default "nutpie"
        Whose NUTS to use.

    Returns
    -------
    PooledPosterior
        A ``Posterior`` for each series, by its key.
    """
    settings = Settings.checked(
        draws, tune, chains, cores, target_accept, nuts_sampler, progressbar, random_seed
    )
    import pymc as pm

    from bayes_ss.bayes import containers, convergence, sampling

    with pm.Model(model=None):
        observe_pooled(model, "y", data, X, transform=transform, centered=centered)
        idata = sampling.sample_current_model(replace(settings, target_accept=target_accept or 0.9))
        posterior = PooledPosterior.from_pymc(idata, "y", random_seed=settings.seed)
    groups = containers.groups_of(idata)
    kept = {
        name: values.to_numpy().reshape(*values.shape[:2], -1)
        for name, values in groups["posterior"].items()
        if not name.endswith(("__", "_offset"))
    }
    names = [
        f"{name}[{i}]" if values.shape[2] > 1 else name
        for name, values in kept.items()
        for i in range(values.shape[2])
    ]
    convergence.warn_if_unconverged(
        convergence.mixing(np.concatenate(list(kept.values()), axis=2), names),
        groups["sample_stats"],
    )
    return posterior
