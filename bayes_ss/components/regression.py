"""Regressors with constant coefficients, which the filter integrates out."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component, labels_from
from bayes_ss.components.disturbances import normal_prior
from bayes_ss.components.shrinkage import CoefficientPrior, Hierarchical, Horseshoe, Ridge
from bayes_ss.components.spike_and_slab import SpikeAndSlab
from bayes_ss.errors import ModelError, choice, listing
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.parts import Member
from bayes_ss.system.terms import Term, itself
from bayes_ss.system.values import ByColumn, ByName, ValueKind, as_array, kind_of

_NAMED = {"normal": Ridge(), "horseshoe": Horseshoe(), "spike-and-slab": SpikeAndSlab()}


def typical_sizes(values: Array) -> Array:
    """The root mean square of each column where it is not zero, or one."""
    counts = np.count_nonzero(values, axis=0)
    return np.where(counts > 0, np.sqrt((values**2).sum(axis=0) / np.maximum(counts, 1)), 1.0)


def _column_sizes(values: Array, context: Context) -> Array:
    """The sd of each column in the data, by which a prior is made free of its units."""
    seen = values[context.estimated_from]
    seen = seen if len(seen) else values
    return np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), typical_sizes(seen))


def _holds_priors(prior: Any) -> bool:
    is_dict = isinstance(prior, Mapping)
    return is_dict and any(kind_of(own) is not ValueKind.FIXED for own in prior.values())


def _normal_in_words(mean: Array, sd: Array) -> list[str]:
    return [f"Normal(mu={m:.3g}, sigma={s:.3g})" for m, s in zip(mean, sd, strict=True)]


def _coefficient_guess(sizes: Array, data: Profile) -> Guess:
    unit = np.outer(data.spread, 1 / sizes)
    return Guess(Prior("Normal", {"mu": 0.0, "sigma": unit}), [0.0], unit)


def _set_column_prior(block: Block, name: str, prior: Any, positions: Array, size: Array) -> None:
    """For one column, whose coefficient in each series lies at ``positions``."""
    context = block.context
    series = [context.series]
    texts = ["flat"] * len(positions)
    block.flat[positions] = prior is None
    if moments := normal_prior(prior, name):
        mean, sd = (as_array(item, series, name) for item in moments)
        block.add("b", mean, at=(positions, 0))
        block.add("s", sd, at=(positions, 0))
        texts = _normal_in_words(mean, sd)
    elif prior is not None:
        guess = partial(_coefficient_guess, size)
        parameter = block.parameter(name, prior, REAL, guess, context.series_axis)
        block.add("b", 1, itself(parameter), at=(positions, 0))
        block.column_parameters[parameter] = positions
        texts = ["fixed" if parameter.kind is ValueKind.FIXED else "sampled"] * len(positions)
    for position, text in zip(positions, texts, strict=True):
        block.coefficient_priors[position] = text


def _set_column_priors(block: Block, columns: pd.DataFrame, priors: ByColumn) -> None:
    context = block.context
    names = list(columns)
    given = dict(priors.items)
    if set(given) != set(names):
        raise ModelError(
            f"The prior of '{context.name}' needs the names {listing(names, 12)}, but has "
            f"{listing(given, 12)}. Give None to a column whose prior is to be flat."
        )
    sizes = typical_sizes(np.nan_to_num(columns.to_numpy(float)))
    for j, column in enumerate(names):
        positions = j + len(names) * np.arange(len(context.rows))
        _set_column_prior(block, f"{context.name}_{column}", given[column], positions, sizes[j])
    uncertain = [name for name in names if kind_of(given[name]) is not ValueKind.FIXED]
    block.note_unvaried(columns[[name for name in uncertain if given[name] is not None]])


@dataclass(frozen=True, repr=False)
class Effects(Component):
    """A regression on columns that a subclass supplies.

    Parameters
    ----------
    prior : float, array-like, dict, str, prior or PyMC expression, optional
        For the coefficients, which are in the units of ``y`` per unit of their regressor. The
        default is flat. That, or a normal distribution, is integrated out exactly, under ``fit``
        too. So are ``"normal"``, ``"horseshoe"``, ``Ridge``, ``Horseshoe`` and ``Hierarchical``,
        which shrink the coefficients. ``"spike-and-slab"``, or ``SpikeAndSlab``, selects among
        them under ``sample``. Numbers fix them. Any other prior or PyMC expression
        makes them the parameter ``<name>_coefficients``. A dict gives each column its own None,
        number, prior or expression; one that is a parameter is called ``<name>_<column>``.
    """

    spacing = "any"

    @property
    def _prior(self) -> Any:
        """Each subclass has a field ``prior``, placed after its own arguments."""
        return vars(self)["prior"]

    @property
    def _selects_regressors(self) -> bool:
        return isinstance(self._prior, SpikeAndSlab)

    @property
    def _is_learnt(self) -> bool:
        """Whether the data are expected to show the coefficients."""
        is_composite = isinstance(self._prior, CoefficientPrior | ByColumn)
        return is_composite or kind_of(self._prior) is not ValueKind.FIXED

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self._prior, str):
            choice(self._prior, "prior", _NAMED)
            self._set("prior", _NAMED[self._prior])
        elif _holds_priors(self._prior):
            items = self._prior.items()
            checked = ((key, self._checked(own, f"prior[{key!r}]", REAL)) for key, own in items)
            self._set("prior", ByColumn(tuple(checked)))
        elif not isinstance(self._prior, CoefficientPrior | ByColumn):
            self._set("prior", self._checked(self._prior, "prior", REAL))

    def _arguments(self, name: str) -> dict[str, str]:
        if isinstance(self._prior, CoefficientPrior):
            return {f"{name}_{argument}": argument for argument in self._prior._domains}
        if isinstance(self._prior, ByColumn):
            return {f"{name}_{column}": f"prior[{column}]" for column, _ in self._prior.items}
        return {f"{name}_coefficients": "prior"}

    def _with_arguments(self, values: Mapping[str, Any]) -> Self:
        if isinstance(self._prior, CoefficientPrior) and "prior" not in values:
            values = {"prior": replace(self._prior, **values)}
        elif isinstance(self._prior, ByColumn) and "prior" not in values:
            items = self._prior.items
            values = {"prior": {key: values.get(f"prior[{key}]", own) for key, own in items}}
        return super()._with_arguments(values)

    def _regress(self, context: Context, columns: pd.DataFrame, prior: Any) -> Block:
        names = list(columns)
        series = context.series
        p = len(context.rows)
        values = np.nan_to_num(columns.to_numpy(float))
        if isinstance(prior, SpikeAndSlab):
            block = Block(context)
            prior._select(block, names, values, _column_sizes(values, context))
            block.note_unvaried(columns)
            block.report(context.name)
            return block

        block = Block(context, coefficients=context.coefficient_labels(names))
        block.add_regressors("X", columns)
        block.report(context.name)
        if isinstance(prior, ByColumn):
            _set_column_priors(block, columns, prior)
            return block
        if prior is None:
            is_constant = (np.ptp(values, axis=0) == 0) & (values[0] != 0)
            is_constant[list(context.inputs_among(columns))] = False  # it may change
            intercept = np.flatnonzero(is_constant)[:1]
            if len(intercept):
                weights = np.eye(len(names))[:, intercept] / values[0, intercept]
                block.absorbs_constant(coefficients=np.kron(np.eye(p), weights))
            return block

        block.flat[:] = 0
        if self._is_learnt:
            block.note_unvaried(columns)
        if isinstance(prior, CoefficientPrior):
            prior._apply(block, names, _column_sizes(values, context))
            return block
        if moments := normal_prior(prior, "prior"):
            mean, sd = (
                _spread(item, series, names, f"prior of '{context.name}'") for item in moments
            )
            block.add("b", mean)
            block.add("s", sd)
            block.coefficient_priors = _normal_in_words(mean, sd)
            return block

        guess = partial(_coefficient_guess, typical_sizes(values))
        axes = context.series_axis | {f"{context.name}_column": names}
        parameter = block.parameter(f"{context.name}_coefficients", prior, REAL, guess, axes)
        block.add("b", 1, Term(lambda xp, value: value.ravel(), [parameter], (p * len(names),)))
        block.coefficient_parameter = parameter
        if parameter.kind is ValueKind.FIXED:
            block.coefficient_priors = ["fixed"] * len(block.flat)
        return block


def has_flat_prior(component: Member) -> bool:
    """Whether it has constant coefficients, and no prior was given for them."""
    return isinstance(component, Effects) and component._prior is None


def has_hierarchical_prior(component: Member) -> bool:
    return isinstance(component, Effects) and isinstance(component._prior, Hierarchical)


def _spread(value: Any, series: list[Hashable], names: list[Hashable], argument: str) -> Array:
    """One number for each coefficient, from one for all, one per column, or a table."""
    if isinstance(value, ByName) or np.ndim(value) < 2:
        return np.tile(as_array(value, [names], argument), len(series))
    return as_array(value, [series, names], argument).ravel()


@dataclass(frozen=True, repr=False)
class Regression(Effects):
    """Constant coefficients on columns of ``X``. Results give them in ``coefficients()``.

    Parameters
    ----------
    columns : label or list of labels, optional
        The columns of ``X`` to use. By default, all. A column of categories becomes dummies.

    Examples
    --------
    >>> data = bs.datasets.load("seatbelts")
    >>> model = bs.LocalLevel() + bs.Seasonal(12, 0) + bs.Regression("law") + bs.Irregular()
    >>> fit = model.fit(data["drivers"], data[["law"]], transform="log")
    >>> fit.coefficients().iloc[:, 0].round(2).to_dict()
    {'law': -0.24}
    """

    columns: Sequence[Hashable] | None = None
    prior: Any = None

    default_name = "regression"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("columns", labels_from(self.columns, "columns"))

    def block(self, context: Context) -> Block:
        columns = context.regressors(self.columns)
        block = self._regress(context, columns, self.prior)
        block.use(columns)
        return block
